"""Contracts that depend on the path before maturity."""

from dataclasses import dataclass
from typing import Any

from .. import checks
from ..errors import InputError
from .exercise import Expiring


@dataclass(frozen=True, eq=False)
class Barrier(Expiring):
    """Knocked "in" or "out" when a spot touches `lower` or `upper`, watched continuously. There is no rebate.

    Each barrier is one level for all assets, or a list with one for each.
    """

    knock: str
    lower: Any = None
    upper: Any = None

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.lower is None and self.upper is None:
            raise InputError("lower and upper are both missing; a barrier needs at least one")
        levels = {
            name: None if value is None else checks.array(name, value, 0.0, above=True)
            for name, value in (("lower", self.lower), ("upper", self.upper))
        }
        lower, upper = levels.values()
        if lower is not None and upper is not None:
            if lower.ndim and upper.ndim and lower.shape != upper.shape:
                checks.refuse("upper", upper, "as long as lower")
            if (upper <= lower).any():
                checks.refuse("upper", upper, "above lower")
        knock = checks.choice("knock", self.knock, ("in", "out"))
        checks.assign(self, knock=knock, **levels)


@dataclass(frozen=True, eq=False)
class Lookback(Expiring):
    """Pays on the maximum or minimum of the spot, watched continuously. `extremum` is that so far, by default the spot.

    A `Vanilla` call pays on the maximum and a put on the minimum. See `Floating` for the other two.
    """

    extremum: float | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        extremum = None if self.extremum is None else checks.number("extremum", self.extremum, 0.0, above=True)
        checks.assign(self, extremum=extremum)


@dataclass(frozen=True, eq=False)
class Compound(Expiring):
    """A call or put, expiring at `outer_maturity`, on the European option with this payoff and `maturity`."""

    outer_maturity: float
    outer_strike: float
    outer_kind: str

    def __post_init__(self) -> None:
        super().__post_init__()
        checks.assign(
            self,
            outer_maturity=checks.number("outer_maturity", self.outer_maturity, 0.0, self.maturity),
            outer_strike=checks.number("outer_strike", self.outer_strike),
            outer_kind=checks.choice("outer_kind", self.outer_kind, ("call", "put")),
        )
