"""Contracts that differ in when they may be exercised."""

from dataclasses import dataclass

from .. import checks
from .payoffs import Payoff, check_payoff

LONGEST_MATURITY = 100.0


def check_maturity(field: str, value: object) -> float:
    """A time in years from today."""
    return checks.number(field, value, 0.0, LONGEST_MATURITY)


@dataclass(frozen=True, eq=False)
class European:
    """Pays at `maturity`, in years."""

    payoff: Payoff
    maturity: float

    def __post_init__(self) -> None:
        check_payoff(self.payoff)
        checks.assign(self, maturity=check_maturity("maturity", self.maturity))
