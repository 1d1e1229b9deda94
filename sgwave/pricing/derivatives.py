"""A price and its derivatives at some points."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any, Protocol

import numpy as np

from ..checks import Floats


@dataclass(frozen=True)
class Derivatives:
    """Arrays (strikes, points, …). What was not asked for is None. A single strike stands for all."""

    value: Floats
    gradient: Any = None  # in the log-spots
    hessian: Any = None  # in the log-spots
    state_slopes: Any = None  # in the volatility factors
    theta: Any = None  # in calendar time
    sensitivities: Any = None  # in each direction of the parameters
    by_maturity: Any = None  # the value with each further maturity
    variance_slopes: Any = None  # under a copula, in each asset's total variance at the money
    correlation_slopes: Any = None  # and in each correlation
    skew_slopes: Any = None  # and in each asset's skew at the maturity

    def _parts(self) -> list[Any]:
        return list(vars(self).values())

    def mapped(self, function: Callable[[Floats], Floats]) -> "Derivatives":
        """A function of each part."""
        mapped: list[Any] = [None if part is None else function(part) for part in self._parts()]
        return Derivatives(*mapped)

    def merged(self, other: "Derivatives", merge: Callable[[Floats, Floats], Floats]) -> "Derivatives":
        """A function of each part of both readings, where both have it."""
        pairs = zip(self._parts(), other._parts(), strict=True)
        merged: list[Any] = [None if mine is None or theirs is None else merge(mine, theirs) for mine, theirs in pairs]
        return Derivatives(*merged)

    def __add__(self, other: "Derivatives") -> "Derivatives":
        return self.merged(other, np.add)

    def __sub__(self, other: "Derivatives") -> "Derivatives":
        return self.merged(other, np.subtract)

    def times(self, factor: Floats | float) -> "Derivatives":
        """The product with a number, or with one for each strike and point that has no derivatives."""
        return self.mapped(lambda part: _spread(factor, part) * part)

    def where(self, chosen: Floats, otherwise: "Derivatives") -> "Derivatives":
        """This reading at the chosen strikes and points, and the other one elsewhere."""
        return self.merged(otherwise, lambda mine, theirs: np.where(_spread(chosen, mine), mine, theirs))

    def times_asset(self, amounts: Floats) -> "Derivatives":
        """The product with a multiple of the spot of a model's only asset, by the product rule."""
        gradient = hessian = None
        if self.gradient is not None:
            gradient = self.gradient + self.value[..., None]
        if self.hessian is not None:
            hessian = self.hessian + (gradient + self.gradient)[..., None]
        return Derivatives(self.value, gradient, hessian, *self._parts()[3:]).times(amounts)


def _spread(factor: Floats | float, part: Floats) -> Floats:
    """Something of shape (strikes, points), broadcast against a part."""
    return np.atleast_2d(factor).reshape(np.atleast_2d(factor).shape + (1,) * (part.ndim - 2))


class Readable(Protocol):
    """A function of today's spots and states."""

    def read(self, points: Floats, order: int) -> Derivatives:
        """The value and sensitivities at points. Order 1 adds the slopes, and order 2 the Hessian and theta."""


@dataclass(frozen=True)
class ReadOnce:
    """A `Readable` that stands only for the points of its task, and holds no vectors."""

    reading: Derivatives

    def read(self, points: Floats, order: int) -> Derivatives:
        """The one reading."""
        return self.reading


@dataclass(frozen=True)
class Valuation:
    """A contract's value: the weighted sum of its `parts`. The other fields describe the largest solve in it."""

    parts: Sequence[tuple[float, Readable]]
    unknowns: int = 0
    backend: str = "cpu"
    details: dict[str, Any] = field(default_factory=dict)  # plain JSON types
    has_theta: bool = True

    def read(self, points: Floats, order: int) -> Derivatives:
        """See `Readable`."""
        readings = ((weight, part.read(points, order)) for weight, part in self.parts)
        first, *others = (reading if weight == 1 else reading.times(weight) for weight, reading in readings)
        return sum(others, first)
