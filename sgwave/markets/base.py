"""What every market answers. Nothing in `pricing` reads a model's rate or dividends."""

import copy
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from itertools import combinations
from typing import Any, ClassVar, Generic, Self, TypeVar

import numpy as np

from ..checks import Floats
from ..errors import InputError
from ..models import Model

Time = Floats | float
Moved = TypeVar("Moved")
Value = TypeVar("Value", float, Floats)


@dataclass(frozen=True, eq=False)
class Direction(Generic[Moved]):
    """One entry of a parameter, and the market with that entry lowered and raised by `step`."""

    parameter: str
    entry: tuple[int, ...]
    step: float
    below: Moved
    above: Moved

    def slope(self, coefficient: Callable[[Moved], Value]) -> Value:
        """The derivative of one of the market's coefficients. No solve is differenced."""
        return (coefficient(self.above) - coefficient(self.below)) / (2 * self.step)


def changed(model: Any, name: str, value: object) -> Any:
    """A copy with one field set. It is not checked, so that a difference may straddle a parameter's bound."""
    other = copy.copy(model)
    object.__setattr__(other, name, value)
    return other


def check_spread(spread: float, least: float, most: float) -> None:
    """Refuse a standard deviation of a log-price that no mesh suits. At 0 there is nothing to solve."""
    if spread and not least <= spread <= most:
        raise InputError(
            f"model and maturity give a log-price a standard deviation of {spread:.3g}; it must be from {least:g} to "
            f"{most:g}"
        )


@dataclass(frozen=True, eq=False)
class Market(ABC):
    """Times are years from today. A *point* is a row of the moves of the log-spots, followed by any `states`."""

    model: Model

    has_jumps: ClassVar[bool] = False
    vega_parameter: ClassVar[str | None] = None  # if none, vega is in the volatility that today's states give

    @cached_property
    def spots(self) -> Floats:
        """Today's price of each asset."""
        return self.model.spots

    @property
    def count(self) -> int:
        """The number of assets."""
        return len(self.spots)

    @property
    def assets(self) -> tuple[Any, ...]:
        """The one-asset models that make up the model."""
        return tuple(getattr(self.model, "assets", [self.model]))

    @property
    def states(self) -> Floats:
        """Today's value of each volatility factor."""
        return np.zeros(0)

    @property
    def today(self) -> Floats:
        """Today's point."""
        return np.concatenate([np.zeros(self.count), self.states])

    @cached_property
    def _yields(self) -> Floats:
        return np.array([asset.dividend for asset in self.assets])

    def rate(self, start: float, end: float) -> float:
        """The mean short rate between two times."""
        return self.model.rate

    def carry(self, start: float, end: float) -> Floats:
        """The mean rate at which each forward grows between two times."""
        return self.model.rate - self._yields

    def discount(self, start: float, end: Time) -> Any:
        """What 1 paid at `end` is worth at `start`."""
        return np.exp(-self.model.rate * (end - start))

    def growth(self, powers: Floats, start: float, end: Time) -> Floats:
        """log E exp(p · x) for each row p of `powers`, where x is the move of the log-spots between the times.

        It is exact where `knows_growth`. The rows come after any axes of `end`.
        """
        return np.multiply.outer(end - start, powers @ (self.model.rate - self._yields) + self.convexity(powers))

    def convexity(self, powers: Floats) -> Floats:
        """How much faster the mean of each product of powers grows than the same product of forwards."""
        return np.zeros(len(powers))

    def knows_growth(self, is_linear: bool) -> bool:
        """Whether `growth` is exact, for terms that are or are not plain amounts of one asset."""
        return is_linear

    @abstractmethod
    def covariance(self, start: float, end: float) -> Floats:
        """That of the moves of the log-spots between two times. Under stochastic volatility it is approximate."""

    def deviations(self, time: float) -> Floats:
        """The standard deviation of each log-spot at a time."""
        return np.sqrt(self.covariance(0.0, time).diagonal())

    def is_certain(self, powers: Floats, time: float) -> bool:
        """Whether no product of the spots to these powers has any variance up to a time."""
        return not (powers * self.deviations(time)).any()

    def reach(self, time: float) -> Floats:
        """The covariance whose standard deviations measure the surface of a contract with this maturity."""
        return self.covariance(0.0, time)

    def state_ranges(self, time: float, radius: float) -> Floats | None:
        """The lowest and highest value of each state on such a surface, (states, 2), if it covers more than today's."""
        return None

    def state_per_volatility(self, states: Floats) -> Floats:
        """How far each state moves for one unit of its asset's volatility."""
        return np.ones_like(states)

    def shape_of(self, parameter: str) -> tuple[int, ...]:
        """The shape of the sensitivity to a parameter."""
        if self._is_of_assets(parameter):
            return (self.count,)
        return np.shape(getattr(self.model, parameter))

    def _is_of_assets(self, parameter: str) -> bool:
        """Whether the assets of a model hold this parameter, rather than the model itself."""
        return hasattr(self.model, "assets") and not hasattr(self.model, parameter)

    def entries(self, parameter: str) -> list[tuple[int, ...]]:
        """The entries of a parameter that can move. Those of a correlation matrix move with their mirror images."""
        shape = self.shape_of(parameter)
        if self._is_of_assets(parameter):
            return [(i,) for i, asset in enumerate(self.assets) if parameter in asset.parameters]
        return list(combinations(range(shape[0]), 2) if len(shape) == 2 else np.ndindex(shape))

    def step(self, parameter: str, value: float) -> float:
        """How far to move a parameter each way. Any step is exact for coefficients that are quadratic in it."""
        return 1e-5

    def direction(self, parameter: str, entry: tuple[int, ...]) -> Direction[Self]:
        """The market with one entry of a parameter moved."""
        is_of_asset = self._is_of_assets(parameter)
        owner = self.assets[entry[0]] if is_of_asset else self.model
        place = () if is_of_asset else entry
        values = np.array(getattr(owner, parameter), float)
        step = self.step(parameter, float(values[place]))

        def moved(move: float) -> Any:
            other = values.copy()
            other[place] = other[place[::-1]] = values[place] + move
            model = changed(owner, parameter, other if other.ndim else float(other))
            if is_of_asset:
                assets = tuple(model if i == entry[0] else asset for i, asset in enumerate(self.assets))
                model = changed(self.model, "assets", assets)
            return type(self)(model)

        return Direction(parameter, entry, step, moved(-step), moved(step))
