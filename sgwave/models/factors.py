"""Risk factors: the named entries of a model's parameters, and the derivatives of its coefficients in them."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Generic, NamedTuple, TypeVar

import numpy as np

from ..checks import Floats
from ..marketdata.curves import Curve

Moved = TypeVar("Moved")
Value = TypeVar("Value", float, Floats)

SPOTS = ("spot", "spots")
STATES = ("v0", "y0")
YIELDS = ("dividend", "dividends")
SKEW = "skew"  # of a smile: its volatility at 90% of the forward less that at 110%


class RiskFactor(NamedTuple):
    """One number of a model. Its `kind` is the name of a parameter, or `SKEW`.

    The `entry` holds its asset, the two assets of a correlation, or none. Of a curve, one `knot` moves, or else all.
    """

    kind: str
    entry: tuple[int, ...] = ()
    knot: int | None = None

    @property
    def place(self) -> int:
        """Its number among the quotes of its kind."""
        return self.entry[0] if self.entry else 0


@dataclass(frozen=True, eq=False)
class Direction(Generic[Moved]):
    """A risk factor, and the process with that factor lowered and raised by `step`."""

    factor: RiskFactor
    step: float
    below: Moved
    above: Moved

    @property
    def parameter(self) -> str:
        """The factor's kind."""
        return self.factor.kind

    @property
    def entry(self) -> tuple[int, ...]:
        """The factor's assets."""
        return self.factor.entry

    @property
    def knot(self) -> int | None:
        """The factor's knot."""
        return self.factor.knot

    def slope(self, coefficient: Callable[[Moved], Value]) -> Value:
        """The derivative of one of the process's coefficients. No solve is differenced."""
        return (coefficient(self.above) - coefficient(self.below)) / (2 * self.step)


class Exposure(NamedTuple):
    """What each risk factor of one kind does to the law at some time. It belongs to one of the `assets`.

    `slopes` are those of the integral of the rate or yield. For a volatility each is a row: the derivative of the
    asset's row of the covariance, with its diagonal entry halved.
    """

    assets: Floats
    slopes: Floats


def knot_count(quote: object) -> int:
    """How many values a number or a curve has."""
    return len(quote.times) if isinstance(quote, Curve) else 1


def shifts_of(quote: object, by_knot: bool) -> Floats:
    """The moves of a number or of a curve's values that a sensitivity has entries for, as rows."""
    return np.eye(knot_count(quote)) if by_knot else np.ones((1, knot_count(quote)))


def shift_of(quote: object, knot: int | None) -> Floats:
    """The move of one knot, or of all."""
    if knot is None:
        return np.ones(knot_count(quote))
    return np.where(np.arange(knot_count(quote)) == knot, 1.0, 0.0)
