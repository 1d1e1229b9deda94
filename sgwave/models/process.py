"""What every model's process answers. Nothing in `pricing` reads a model's rate or dividends."""

import copy
from abc import ABC, abstractmethod
from dataclasses import dataclass, field, replace
from enum import StrEnum
from functools import cached_property
from itertools import combinations
from typing import Any, ClassVar, Protocol, Self, runtime_checkable

import numpy as np

from ..checks import Floats
from ..errors import InputError
from ..marketdata.curves import Curve
from ..marketdata.piecewise import Piecewise
from .factors import SKEW, YIELDS, Direction, Exposure, RiskFactor, shift_of, shifts_of

Time = Floats | float

QUOTED = ("rate", "dividend", "dividends", "vols")  # the parameters that may hold curves


class Family(StrEnum):
    """The kind of equation that a model has, by which engines make their offers."""

    LOGNORMAL = "Black-Scholes"
    COPULA = "the copula"
    LOCAL = "local volatility"
    FACTORS = "stochastic volatility"
    LEVY = "a Lévy model"
    BNS = "BNS"
    CLAYTON = "the Clayton copula"


@runtime_checkable
class Model(Protocol):
    """What `price` and `Result` need of any model."""

    @property
    def spots(self) -> Floats:
        """Today's price of each asset."""

    @property
    def names(self) -> tuple[str, ...] | None:
        """The assets' names, if they have any."""

    @property
    def rate(self) -> float | Curve:
        """The rate that discounts."""

    @property
    def parameters(self) -> tuple[str, ...]:
        """What `sensitivities` may name."""

    def process(self) -> "Process":
        """Its coefficients between any two times."""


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
class Process(ABC):
    """Times are years from today. A *point* is a row of the moves of the log-spots, followed by any `states`.

    If it `holds_escrow`, its `spots` are the model's less their escrow, and do not fall on ex-dates.
    """

    model: Model
    holds_escrow: bool = field(default=False, kw_only=True)

    family: ClassVar[Family]
    has_jumps: ClassVar[bool] = False
    has_normal_drivers: ClassVar[bool] = False  # each price at a date is a function of its own normal
    has_independent_moves: ClassVar[bool] = False  # how the log-spots move does not depend on any state or spot
    vega_parameter: ClassVar[str | None] = None  # if none, vega is in the volatility that today's states give

    @cached_property
    def spots(self) -> Floats:
        """Today's price of each asset."""
        return self.model.spots

    @cached_property
    def escrow(self) -> Floats:
        """What the model's spots hold beside `spots`."""
        return self.escrow_at(0.0, just_before=True)

    def escrow_at(self, time: float, *, just_before: bool = False) -> Floats:
        """What is left of that at a time."""
        return np.zeros(self.count)

    @property
    def rate_in_carry(self) -> float:
        """1, or 0 where the rate only discounts."""
        return 1.0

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

    def quotes(self, parameter: str) -> Any:
        """The number or curve of each entry of a parameter, or nothing if it can hold no curve."""
        if parameter not in QUOTED or parameter not in self.model.parameters:
            return ()
        if self._is_of_assets(parameter):
            return [getattr(asset, parameter) for asset in self.assets]
        quotes = getattr(self.model, parameter)
        return quotes if isinstance(quotes, tuple | np.ndarray) else [quotes]

    def has_curve(self, parameter: str) -> bool:
        """Whether any entry of a parameter is a curve."""
        quotes = self.quotes(parameter)
        return not isinstance(quotes, np.ndarray) and any(isinstance(quote, Curve) for quote in quotes)

    @cached_property
    def _rates(self) -> Piecewise:
        return Piecewise.of(self.model.rate)

    @cached_property
    def _yields(self) -> Piecewise:
        return Piecewise.of_each(self.quotes("dividend"))

    @property
    def _coefficients(self) -> dict[str, Piecewise]:
        """Those that may change with time, by the model's name for them."""
        return {"rate": self._rates, "dividend": self._yields}

    @cached_property
    def knots(self) -> Floats:
        """The times after today at which a coefficient, or its derivative in a knot, may jump."""
        return np.unique(np.concatenate([coefficient.knots for coefficient in self._coefficients.values()]))

    def cuts(self, start: float, end: float) -> list[float]:
        """The two times and the knots between them, in rising order. From each to the next nothing changes."""
        return [start, *self.knots[(start < self.knots) & (self.knots < end)].tolist(), end]

    def wander(self, time: float) -> Floats:
        """How far each log-forward strays, up to a time, from the straight line to where it then is."""
        knots = np.array(self.cuts(0.0, time)[1:-1])
        if not len(knots):
            return np.zeros(self.count)
        return np.asarray(np.abs(self.carried(0.0, knots) - np.outer(knots, self.carry(0.0, time))).max(axis=0))

    def varying(self, time: float) -> str | None:
        """The name of a parameter whose coefficient changes before a time, if there is one."""
        return next((name for name, values in self._coefficients.items() if not values.is_constant(time)), None)

    def rate(self, start: float, end: float) -> float:
        """The mean short rate between two times. If they are equal, it is the rate just after them."""
        return float(self._rates.mean(start, end))

    def carry(self, start: float, end: float) -> Floats:
        """The mean rate at which each forward grows between two times."""
        return self._rates.mean(start, end) - self._yields.mean(start, end)

    def carried(self, start: float, end: Time) -> Floats:
        """The logarithm of each forward's growth between two times, without cash dividends, after any axes of `end`."""
        return np.asarray(self._rates.integral(start, end)[..., None] - self._yields.integral(start, end))

    def discount(self, start: float, end: Time) -> Any:
        """What 1 paid at `end` is worth at `start`."""
        return np.exp(-self._rates.integral(start, end))

    def growth(self, powers: Floats, start: float, end: Time) -> Floats:
        """log E exp(p · x) for each row p of `powers`, where x is the move of the log-spots between the times.

        It is exact where `knows_growth`. The rows come after any axes of `end`.
        """
        return self.carried(start, end) @ powers.T + self._convexity_between(powers, start, end)

    def _convexity_between(self, powers: Floats, start: float, end: Time) -> Floats:
        return np.multiply.outer(end - start, self.convexity(powers))

    def convexity(self, powers: Floats) -> Floats:
        """How much faster the mean of each product of powers grows today than the same product of forwards."""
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
        """The shape of the sensitivity to a parameter, where each curve shifts as a whole."""
        if self._is_of_assets(parameter) or parameter in ("dividends", "vols", SKEW):
            return (self.count,)
        return np.shape(getattr(self.model, parameter))

    def _is_of_assets(self, parameter: str) -> bool:
        """Whether the assets of a model hold this parameter, rather than the model itself."""
        return hasattr(self.model, "assets") and not hasattr(self.model, parameter)

    def _entries(self, parameter: str) -> list[tuple[int, ...]]:
        """The entries of a parameter that can move. Those of a correlation matrix move with their mirror images."""
        if parameter == "correlation" and not hasattr(self.model, parameter):
            raise InputError(
                "greeks has correlation, which this model lacks; ask for the sensitivities to theta and eta"
            )
        shape = self.shape_of(parameter)
        if self._is_of_assets(parameter):
            return [(i,) for i, asset in enumerate(self.assets) if parameter in asset.parameters]
        return list(combinations(range(shape[0]), 2) if len(shape) == 2 else np.ndindex(shape))

    def risk_factors(self, kind: str, by_knot: bool = False, horizon: float = np.inf) -> list[RiskFactor]:
        """Those of one kind. Knots that shape only times past the `horizon` are left out."""
        factors = []
        for entry in self._entries(kind):
            whole = RiskFactor(kind, entry)
            quote = self.quotes(kind)[whole.place] if by_knot else None
            if isinstance(quote, Curve):
                felt = min(len(quote.times), int(np.searchsorted(quote.times, horizon)) + 1)
                factors += [RiskFactor(kind, entry, knot) for knot in range(felt)]
            else:
                factors.append(whole)
        return factors

    def commutes(self, kind: str) -> bool:
        """Whether risk factors of this kind act on a single payment's price as its own derivatives do.

        That is so where the derivative of the generator commutes with the generator.
        """
        return self.has_normal_drivers or kind in ("rate", *YIELDS)

    def moves_forwards(self, kind: str) -> bool:
        """Whether risk factors of this kind change the forwards, and with them an escrow."""
        return kind in YIELDS or kind == ("rate" if self.rate_in_carry else "vols")

    def step(self, parameter: str, value: float) -> float:
        """How far to move a parameter each way. Any step is exact for coefficients that are quadratic in it."""
        return 1e-5

    def exposure(self, parameter: str, time: float, by_knot: bool = False) -> Exposure:
        """That to the rate or the yields, from today to a time."""
        quotes = self.quotes(parameter)
        if not self.has_curve(parameter):
            return Exposure(np.arange(len(quotes)), np.full(len(quotes), time))
        slopes = [Piecewise.response(quote, shifts_of(quote, by_knot)).integral(0.0, time) for quote in quotes]
        return Exposure(np.repeat(np.arange(len(quotes)), list(map(len, slopes))), np.concatenate(slopes))

    def carry_by_vols(self, time: float, by_knot: bool = False) -> Floats:
        """What each entry of the exposure to the volatilities does to the logarithm of its asset's forward."""
        return np.zeros(self.count)

    def vol_products(self, start: float, end: float) -> Floats:
        """The integral of the product of each two volatilities: the covariance's derivative in the correlations."""
        deviations = np.sqrt(self.covariance(start, end).diagonal())
        return np.outer(deviations, deviations)

    def direction(self, factor: RiskFactor) -> Direction[Self]:
        """The process with a risk factor moved a little each way."""
        if self.has_curve(factor.kind):
            return self._curve_direction(factor)
        is_of_asset = self._is_of_assets(factor.kind)
        owner = self.assets[factor.place] if is_of_asset else self.model
        place = () if is_of_asset else factor.entry
        values = np.array(getattr(owner, factor.kind), float)
        step = self.step(factor.kind, float(values[place]))

        def moved(move: float) -> Any:
            other = values.copy()
            other[place] = other[place[::-1]] = values[place] + move
            return self._with(factor, other if other.ndim else float(other))

        return Direction(factor, step, moved(-step), moved(step))

    def _curve_direction(self, factor: RiskFactor) -> Direction[Self]:
        """The coefficient itself moves, along its derivative in the quotes, since it is not quadratic in those."""
        quotes = self.quotes(factor.kind)
        quote = quotes[factor.place]
        is_vol = factor.kind == "vols"
        coefficient = Piecewise.of(quote, is_vol)
        response = Piecewise.response(quote, shift_of(quote, factor.knot)[None], is_vol)
        step = self.step(factor.kind, 0.0)

        def moved(move: float) -> Any:
            other: Any = Piecewise(coefficient.knots, coefficient.values + move * response.values[:, 0])
            if factor.entry and not self._is_of_assets(factor.kind):
                other = (*quotes[: factor.place], other, *quotes[factor.place + 1 :])
            return self._with(factor, other)

        return Direction(factor, step, moved(-step), moved(step))

    def _with(self, factor: RiskFactor, value: object) -> Self:
        """The process with this value of the factor's field, in the model or in the factor's asset."""
        if not self._is_of_assets(factor.kind):
            return replace(self, model=changed(self.model, factor.kind, value))
        assets = list(self.assets)
        assets[factor.place] = changed(assets[factor.place], factor.kind, value)
        return replace(self, model=changed(self.model, "assets", tuple(assets)))
