"""What every contract offers, and the checks that they share."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from .. import checks
from ..checks import Floats
from ..errors import InputError
from ..models import Model
from ..times import check_time
from .payoffs import Floating, Payoff, Struck, check_payoff
from .timeline import Timeline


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

    def probabilities(self, chances: Callable[[], Mapping[Hashable, Floats]]) -> dict[str, Floats] | None:
        """What it reports of the `chances()` of its events' outcomes, as arrays with a first axis for the strikes."""
        return None

    @property
    def call_times(self) -> list[float]:
        """The times that the chances of a "call" in its `probabilities` belong to."""
        return []

    def expected_life(self, chances: Callable[[], Mapping[Hashable, Floats]]) -> Floats | None:
        """The mean time from today to its call or else its maturity, for each strike, if it reports such chances."""
        found = self.probabilities(chances)
        return None if found is None else self.maturity - found["call"] @ (self.maturity - np.array(self.call_times))

    def expiring(self, maturity: float) -> "Contract":
        """The same contract with another maturity, if that has a meaning."""
        raise InputError("maturities is given, but only a European or a barrier contract takes it")


@dataclass(frozen=True, eq=False)
class Expiring(Contract):
    """A payoff, and a maturity: years from today, or a date."""

    payoff: Payoff
    maturity: Any

    def __post_init__(self) -> None:
        check_payoff(self.payoff)
        checks.assign(self, maturity=check_time("maturity", self.maturity))
