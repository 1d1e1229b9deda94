"""A function of the spots on one date, as a sum of terms that have not been projected yet.

Each term keeps its own waves, and any box and dividend that it has met on that date. So a date costs one projection,
nothing is blurred before a choice is made on it, and what two states share cancels exactly.
"""

from collections.abc import Hashable, Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, cast

import numpy as np

from ...backends import Vector
from ...checks import Floats
from ...contracts.aggregates import Box
from ...contracts.timeline import NOTHING, Amount, Where
from ...pricing.layers import key_of
from ...spaces.waves import WaveAxis
from .charts import Chart
from .steps import unfallen
from .walls import SoftWalls, inside


@dataclass(frozen=True, eq=False)
class WaveBasis:
    """Products of waves in some coordinates, at a `time` of a `lane`, times the weight of any `walls`.

    A tensor holds their coefficients, or with `at_nodes` the values at their nodes. It is 0 outside the `ranges`.
    It belongs to the start of the stage with this `number`, or with `at_nodes` to its end.
    """

    number: int
    time: float
    lane: float
    axes: tuple[WaveAxis, ...]
    ranges: Floats
    coordinates: Chart
    walls: SoftWalls | None = None
    at_nodes: bool = False

    @cached_property
    def support(self) -> Floats:
        """The ranges, within any walls that are closed."""
        return inside(self.ranges, self.walls)

    def holds(self, places: Floats) -> Floats:
        """Whether each place lies in the support of its axis."""
        return np.asarray((self.support[:, :1] < places) & (places < self.support[:, 1:]))


@dataclass(frozen=True, eq=False)
class Tensor:
    """Its `entries` have a row for each strike."""

    basis: WaveBasis
    entries: Vector


class Payout(NamedTuple):
    """An amount at a time, on one side of a level of the aggregate. What was a `Constant` keeps its slopes."""

    time: float
    amount: Amount
    where: Where
    slopes: Floats | float = 0.0


class Constant(NamedTuple):
    """Cash for each strike, discounted to today. The transposed pass wants its `slopes`: (strikes, directions)."""

    worth: Floats | float
    slopes: Floats | float = 0.0


@dataclass(frozen=True, eq=False)
class Choice:
    """The amount less what is given up for it, where that is positive."""

    time: float
    amount: Amount
    given_up: "Terms"


class Summand(NamedTuple):
    """A multiple of its source, read after the spots have fallen by any `drops`, where they were within any `box`."""

    weight: float
    source: Tensor | Payout | Constant | Choice
    box: Box | None = None
    drops: Floats | None = None

    @property
    def place(self) -> Hashable:
        """It is equal for terms with the same box and drops."""
        return key_of(Where(box=self.box)) if self.box else None, id(self.drops)

    def within(self, box: Box) -> "Summand":
        """Where the spots are also in this box."""
        return self._replace(box=box if self.box is None else box.within(self.box))

    def before(self, drops: Floats) -> "Summand":
        """Before a dividend."""
        if self.box is None:
            return self._replace(drops=drops)
        return self._replace(drops=drops, box=Box(unfallen(self.box.lower, drops), unfallen(self.box.upper, drops)))


Terms = tuple[Summand, ...]


def times(terms: Iterable[Summand], factor: float) -> Terms:
    """A multiple."""
    return tuple(Summand(factor * weight, *rest) for weight, *rest in terms)  # type: ignore[arg-type]


def merged(terms: Iterable[Summand]) -> Terms:
    """The same sum with each source once in each place, and without what cancels."""
    found: dict[Hashable, Summand] = {}
    for term in terms:
        weight, source = term[:2]
        if isinstance(source, Constant):
            earlier = cast(Constant, found[None].source) if None in found else Constant(0.0)
            total = Constant(earlier.worth + weight * source.worth, earlier.slopes + weight * source.slopes)
            found[None] = Summand(1.0, total)
        elif isinstance(source, Payout):
            key: Hashable = (source.time, key_of(source.where), term.place)
            other = cast(Payout, found[key].source) if key in found else Payout(source.time, NOTHING, source.where)
            units = other.amount.units + weight * source.amount.units
            amount = Amount(units, other.amount.cash + weight * source.amount.cash)
            payout = Payout(source.time, amount, source.where, other.slopes + weight * source.slopes)
            found[key] = Summand(1.0, payout, term.box, term.drops)
        else:
            key = (source, term.place)
            found[key] = term._replace(weight=weight + found[key].weight) if key in found else term
    return tuple(filter(_is_something, found.values()))


def _is_something(term: Summand) -> bool:
    if isinstance(term.source, Constant):
        return bool(np.any(term.source.worth))
    if isinstance(term.source, Payout):
        return bool(term.source.amount.units or np.any(term.source.amount.cash))
    return bool(term.weight)
