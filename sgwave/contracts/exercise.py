"""Contracts that differ in when they may be exercised."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from .. import checks
from .payoffs import Payoff, check_payoff

LONGEST_MATURITY = 100.0
MOST_DATES = 10_000  # every trading day of almost 40 years


@dataclass(frozen=True, eq=False)
class Expiring:
    """A payoff, and a maturity in years from today."""

    payoff: Payoff
    maturity: float

    def __post_init__(self) -> None:
        check_payoff(self.payoff)
        checks.assign(self, maturity=checks.number("maturity", self.maturity, 0.0, LONGEST_MATURITY))


@dataclass(frozen=True, eq=False)
class European(Expiring):
    """Pays at `maturity`, in years."""


@dataclass(frozen=True, eq=False)
class American(Expiring):
    """May be exercised at any time up to `maturity`, today included."""


@dataclass(frozen=True, eq=False)
class Bermudan:
    """May be exercised on the `dates`, in years and in rising order. The last is the maturity, and 0 is today."""

    payoff: Payoff
    dates: Any

    def __post_init__(self) -> None:
        check_payoff(self.payoff)
        dates = np.atleast_1d(checks.array("dates", self.dates, 0.0, LONGEST_MATURITY, longest=MOST_DATES))
        if (np.diff(dates) <= 0).any():
            checks.refuse("dates", dates, "a list of times, each later than the one before")
        checks.assign(self, dates=dates)

    @property
    def maturity(self) -> float:
        """The last date."""
        return float(self.dates[-1])
