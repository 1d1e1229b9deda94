"""What every contract offers, and the checks that they share."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from .. import checks
from ..checks import Floats
from ..errors import InputError
from ..models import Model
from .payoffs import Floating, Payoff, Struck, check_payoff
from .timeline import Timeline

LONGEST_MATURITY = 100.0
MOST_DATES = 10_000  # every trading day of almost 40 years


class Contract(ABC):
    """Frozen data with a `payoff` and a `maturity`, which can state itself as timelines."""

    if TYPE_CHECKING:  # a subclass has these as fields or as properties

        @property
        def payoff(self) -> Payoff: ...

        @property
        def maturity(self) -> float: ...

    @abstractmethod
    def timelines(self, model: Model) -> list[Timeline]:
        """The dates and events, on the model's assets."""

    @property
    def is_never_a_debt(self) -> bool:
        """Whether the holder can never owe anything, so that the price is at least 0."""
        return isinstance(self.payoff, Struck | Floating)

    def expiring(self, maturity: float) -> "Contract":
        """The same contract with another maturity, if that has a meaning."""
        raise InputError("maturities is given, but only a European or a barrier contract takes it")


@dataclass(frozen=True, eq=False)
class Expiring(Contract):
    """A payoff, and a maturity in years from today."""

    payoff: Payoff
    maturity: float

    def __post_init__(self) -> None:
        check_payoff(self.payoff)
        checks.assign(self, maturity=checks.number("maturity", self.maturity, 0.0, LONGEST_MATURITY))


def check_dates(field: str, value: Any, latest: float = LONGEST_MATURITY) -> Floats:
    """Times from today up to `latest`, in rising order."""
    dates = np.atleast_1d(checks.array(field, value, 0.0, latest, longest=MOST_DATES))
    if (np.diff(dates) <= 0).any():
        checks.refuse(field, dates, "a list of times, each later than the one before")
    return dates
