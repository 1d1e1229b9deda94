"""The solves that quotes need. Pricing lies above market data, so `sgwave.entry.vanillas` hands them in."""

from collections.abc import Sequence
from typing import Any, NamedTuple, Protocol

from ...checks import Floats


class Americans(NamedTuple):
    """Calls or puts at several strikes, on a spot of 1 under Black-Scholes. `side` is 1 for calls and −1 for puts."""

    side: float
    strikes: Floats
    maturity: float
    vol: float
    rate: float
    dividend: float


class Pricer(Protocol):
    """What the solver does for a smile."""

    def americans(self, batch: Sequence[Americans]) -> list[Floats]:
        """The prices of each."""

    def puts(self, smile: Any, market: dict[str, Any], strikes: Floats, maturity: float) -> Floats:
        """The prices of European puts under the local volatility of this smile, with the model's other arguments."""


_handed_in: list[Pricer] = []


def hand_in(pricer: Pricer) -> None:
    """Importing the package does this once."""
    _handed_in[:] = [pricer]


def pricer() -> Pricer:
    """The one that was handed in."""
    return _handed_in[0]
