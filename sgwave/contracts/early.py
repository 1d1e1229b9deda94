"""Contracts that may be exercised before maturity."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from .. import checks
from .exercise import LONGEST_MATURITY, check_maturity
from .payoffs import Payoff, check_payoff

MOST_DATES = 5000


@dataclass(frozen=True, eq=False)
class American:
    """May be exercised at any time up to `maturity`, today included."""

    payoff: Payoff
    maturity: float

    def __post_init__(self) -> None:
        check_payoff(self.payoff)
        checks.assign(self, maturity=check_maturity("maturity", self.maturity))


@dataclass(frozen=True, eq=False)
class Bermudan:
    """May be exercised on the `dates`, in years and in rising order. The last is the maturity, and 0 is today."""

    payoff: Payoff
    dates: Any

    def __post_init__(self) -> None:
        check_payoff(self.payoff)
        dates = np.atleast_1d(checks.array("dates", self.dates, 0.0, LONGEST_MATURITY))
        if len(dates) > MOST_DATES or (np.diff(dates) <= 0).any():
            checks.refuse("dates", dates, f"at most {MOST_DATES} times, each later than the one before")
        checks.assign(self, dates=dates)

    @property
    def maturity(self) -> float:
        """The last date."""
        return float(self.dates[-1])
