"""The one number that a payoff compares with its strike, as a function of the market's spots."""

from dataclasses import dataclass
from functools import cached_property
from typing import Literal

import numpy as np

from ..checks import LARGEST, Floats
from ..errors import InputError
from ..models import Model
from .payoffs import (
    BestOf,
    Cash,
    Floating,
    Geometric,
    Payoff,
    PayoffFunction,
    WorstOf,
    call_payoff,
    initials_of,
    weights_of,
)

_LARGEST_EXPONENT = 200.0


@dataclass(frozen=True, eq=False)
class Box:
    """Each log-spot has moved from today's by more than `lower` and less than `upper`. A side may be infinite."""

    lower: Floats
    upper: Floats

    def holds(self, moves: Floats) -> Floats:
        """Whether the moves along the last axis lie inside."""
        return np.asarray(((self.lower < moves) & (moves < self.upper)).all(axis=-1))

    def within(self, other: "Box") -> "Box":
        """The part that lies in both."""
        return Box(np.maximum(self.lower, other.lower), np.minimum(self.upper, other.upper))


@dataclass(frozen=True, eq=False)
class Aggregate:
    """The sum, maximum or minimum of the terms sizes[k] exp(powers[k] · x), where x holds the moves of the log-spots.

    A basket has one term for each asset with a weight, a geometric payoff a single one, and cash none. For a payoff
    written in Python the terms are the spots, and the aggregate is that `function` of them.
    """

    sizes: Floats
    powers: Floats
    rule: Literal["sum", "max", "min", "function"] = "sum"
    function: PayoffFunction | None = None

    @property
    def size(self) -> float:
        """About how large the aggregate is, before its terms cancel."""
        if self.rule == "function":
            together = np.linspace(-0.5, 0.5, 21)[:, None] * np.ones(len(self.sizes))
            return float(np.abs(self.at(together)).max()) or 1.0
        if self.rule == "min":
            return float(self.sizes.min())
        return float(np.abs(self.sizes).sum() if self.rule == "sum" else self.sizes.mean())

    @cached_property
    def is_linear(self) -> bool:
        """Whether each term is an amount of one asset, whose forward is known in any model."""
        return bool(((self.powers == 0) | (self.powers == 1)).all() and (self.powers.sum(axis=1) <= 1).all())

    @cached_property
    def is_extreme(self) -> bool:
        """Whether it is the highest or the lowest of amounts of each asset, as that of a single asset is."""
        is_single = self.rule == "sum" and self.powers.tolist() == [[1.0]] and self.sizes[0] > 0
        return self.rule in ("max", "min") or bool(is_single)

    @property
    def inward(self) -> float:
        """The side of an extreme on which all the terms lie: above a minimum, and below a maximum."""
        return -1.0 if self.rule == "max" else 1.0

    def all_beyond(self, level: float) -> Box:
        """Where an extreme lies on its `inward` side of a level, and so each of its terms does."""
        with np.errstate(divide="ignore"):
            edges, far = np.log(max(level, 0.0) / self.sizes), np.full(len(self.sizes), np.inf)
        return Box(edges, far) if self.inward > 0 else Box(-far, edges)

    def counted(self, terms: Floats) -> Floats:
        """Which of the terms along the last axis add up to the aggregate: all, or only the extreme one."""
        if self.rule in ("sum", "function"):
            return np.ones(terms.shape, bool)
        extreme = terms.argmax(axis=-1) if self.rule == "max" else terms.argmin(axis=-1)
        return extreme[..., None] == np.arange(len(self.sizes))

    def of_terms(self, terms: Floats) -> Floats:
        """The aggregate of the terms along the last axis."""
        if self.function is not None:
            return call_payoff(self.function, terms.reshape(-1, len(self.sizes))).reshape(terms.shape[:-1])
        return (terms * self.counted(terms)).sum(axis=-1)

    def at(self, moves: Floats) -> Floats:
        """The aggregate at the moves of the log-spots along the last axis."""
        return self.of_terms(self.sizes * np.exp(np.minimum(moves @ self.powers.T, 300.0)))


@dataclass(frozen=True, eq=False)
class Averaging:
    """An aggregate's values on some dates are added with these `weights`.

    If it `is_geometric`, the weights are powers of how much the aggregate has grown since today.
    """

    weights: Floats
    is_geometric: bool = False


def aggregate_of(payoff: Payoff, model: Model) -> Aggregate:
    """What the payoff depends on, in the model's assets."""
    spots = model.spots / initials_of(payoff, len(model.spots), model.names)
    if spots.min() < 1 / LARGEST or spots.max() > LARGEST:
        raise InputError("initial puts a spot's performance beyond 1e100 or below 1e-100, which is out of range")
    assets = np.eye(len(spots))
    if isinstance(payoff, Floating):
        raise InputError("payoff is floating, which only a lookback or an Asian takes: its strike comes from the path")
    if isinstance(payoff, Cash):
        return Aggregate(np.zeros(0), assets[:0])
    if callable(payoff):
        return Aggregate(spots, assets, "function", payoff)
    if isinstance(payoff, BestOf | WorstOf) and len(spots) > 1:
        return Aggregate(spots, assets, "max" if isinstance(payoff, BestOf) else "min")
    weights = weights_of(payoff, len(spots), model.names)
    if not isinstance(payoff, Geometric):
        return Aggregate((weights * spots)[weights != 0], assets[weights != 0])
    exponent = weights @ np.log(spots)
    if abs(exponent) > _LARGEST_EXPONENT:
        raise InputError(f"weights put the geometric aggregate near exp({exponent:.3g}), which is out of range")
    return Aggregate(np.exp([exponent]), weights[None])
