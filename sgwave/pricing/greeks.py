"""The one way from a price's derivatives to the Greeks and sensitivities, under every model and for every engine."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from ..checks import Floats
from ..errors import InputError
from ..marketdata.curves import Curve
from ..models import DiffusionProcess, Direction, Process, RiskFactor
from ..models.factors import SKEW, SPOTS, STATES, YIELDS, knot_count
from .derivatives import Derivatives
from .estimate import Figures

GREEKS = ("delta", "gamma", "vega", "theta", "rho", "correlation")
MOST_DIRECTIONS = 1000
SENSITIVITY = "sensitivity to "  # with a parameter's name, the name of a figure: "theta" and "rho" can be either
BY_MATURITY = "price at further maturities"

_OF_THE_POINT = (*SPOTS, *STATES, "volatility", "gamma", "time")  # derivatives of the solution, in no coefficient
_SECOND_ORDER = ("gamma", "time", "vols", "correlation")


@dataclass(frozen=True, eq=False)
class Greeks:
    """The figures that are wanted beside the price, and what a solve must give for them.

    Each is a label on the derivatives in the risk factors of one kind. A Greek shifts each curve as a whole. A
    sensitivity has an entry for each knot up to the `horizon`, and those of all assets in one row.

    The derivative in a factor solves ũ' + A ũ = −Ã u (Hilber, Schwab, Winter 2008, Table 1), by a tangent column or
    a transposed pass. But where Ã commutes with A up to a single payment at `paid_at`, ũ = −T Ã u is read off u.

    With an escrow the price is u(spots − escrow), and time and whatever moves the forwards also move today's escrow.
    `moves_levels` says that they move the timeline's amounts and levels as well, which no column follows.
    """

    process: Process
    names: tuple[str, ...] = ()
    paid_at: float | None = None
    horizon: float = np.inf
    moves_levels: bool = False

    @staticmethod
    def names_of(greeks: Sequence[str], sensitivities: Sequence[str] = ()) -> tuple[str, ...]:
        """The names of these figures."""
        return (*greeks, *(SENSITIVITY + parameter for parameter in sensitivities))

    def variable(self, name: str) -> str:
        """What a figure is the derivative in: a kind of factor, "time", "volatility" through the states, or "gamma"."""
        vega = self.process.vega_parameter or "volatility"
        variables = {"delta": "spots", "vega": vega, "theta": "time", "rho": "rate"}
        return variables.get(name, name.removeprefix(SENSITIVITY))

    @cached_property
    def variables(self) -> tuple[str, ...]:
        """Those of all the figures, each once."""
        return tuple(dict.fromkeys(map(self.variable, self.names)))

    def is_by_knot(self, name: str) -> bool:
        """Whether a figure has an entry for each knot."""
        return name in self.names and name.startswith(SENSITIVITY) and self.process.has_curve(self.variable(name))

    def _starts(self, kind: str) -> Floats:
        """Where each quote of a kind starts in a figure by knot, and last that figure's length."""
        return np.cumsum([0, *map(knot_count, self.process.quotes(kind))])

    def by_asset(self, kind: str, row: Floats) -> list[Any]:
        """A figure by knot as a list with an array for each asset that has a curve, and a number for each other."""
        parts = zip(self.process.quotes(kind), np.split(row, self._starts(kind)[1:-1]), strict=True)
        return [part if isinstance(quote, Curve) else float(part[0]) for quote, part in parts]

    def _is_read_off(self, variable: str) -> bool:
        if variable in _OF_THE_POINT or (variable == "correlation" and self.process.count == 1):
            return True
        return self.paid_at is not None and self.process.commutes(variable)

    def _factors(self, kinds: Sequence[str]) -> list[RiskFactor]:
        """Where a kind is wanted by knot, its Greek is their sum."""
        each = (self.process.risk_factors(kind, self.is_by_knot(SENSITIVITY + kind), self.horizon) for kind in kinds)
        return [factor for factors in each for factor in factors]

    @cached_property
    def directions(self) -> list[Direction[Any]]:
        """The risk factors that a solve must give the derivatives in, as `Derivatives.sensitivities`."""
        factors = self._factors([variable for variable in self.variables if not self._is_read_off(variable)])
        if len(factors) > MOST_DIRECTIONS:
            raise InputError(
                f"greeks and sensitivities have {len(factors):,} entries that each need a solution of their own; at "
                f"most {MOST_DIRECTIONS:,} are allowed"
            )
        return list(map(self.process.direction, factors))

    @cached_property
    def _escrow_slopes(self) -> dict[RiskFactor, Floats]:
        """The derivative of today's escrow in each wanted factor that moves it."""
        process = self.process
        names = [name for name in self.names if process.holds_escrow and process.moves_forwards(self.variable(name))]
        if names and self.moves_levels:
            raise InputError(
                f"greeks and sensitivities have {names[0]}, which moves the escrow of cash_dividends on each of the "
                "contract's dates; that needs one asset with the adaptive method on the CPU, or dividend_model 'spot'"
            )
        factors = self._factors(list(dict.fromkeys(map(self.variable, names))))
        return {factor: process.direction(factor).slope(lambda moved: moved.escrow) for factor in factors}

    @cached_property
    def order(self) -> int:
        """The highest derivative in the spots that the figures need. See `Readable`."""
        read = list(filter(self._is_read_off, self.variables))
        needs_gradient = bool(self._escrow_slopes or read)
        if any(variable in _SECOND_ORDER for variable in read):
            return 2
        return 1 if needs_gradient else 0

    def of(self, reading: Derivatives, points: Floats) -> Figures:
        """The price and each figure, as arrays (strikes, points, …)."""
        figures = {"price": reading.value}
        if reading.by_maturity is not None:
            figures[BY_MATURITY] = reading.by_maturity
        for name in self.names:
            if self._is_read_off(self.variable(name)):
                found = self._read(name, reading, points).reshape(reading.value.shape + self._shape(name))
            else:
                found = self._labelled(name, [way.factor for way in self.directions], reading.sensitivities)
            if self.process.holds_escrow and reading.gradient is not None:
                found = self._with_escrow(name, found, reading, points)
            figures[name] = found
        return figures

    def _shape(self, name: str) -> tuple[int, ...]:
        if self.is_by_knot(name):
            return (int(self._starts(self.variable(name))[-1]),)
        if name.startswith(SENSITIVITY):
            return self.process.shape_of(self.variable(name))
        return (self.process.count,) * {"delta": 1, "vega": 1, "gamma": 2, "correlation": 2}.get(name, 0)

    def _labelled(self, name: str, factors: Sequence[RiskFactor], slopes: Floats) -> Floats:
        """A figure, from the derivatives (strikes, points, factors) in some factors."""
        kind = self.variable(name)
        starts = self._starts(kind) if self.is_by_knot(name) else None
        shape = self.process.shape_of(kind) if starts is None else (starts[-1],)
        found = np.zeros(shape + slopes.shape[:2])
        for column, factor in enumerate(factors):
            if factor.kind == kind:
                entry = factor.entry if starts is None else (starts[factor.place] + (factor.knot or 0),)
                found[entry] = found[entry[::-1]] = found[entry] + slopes[..., column]
        return np.moveaxis(found, (-2, -1), (0, 1)).reshape(slopes.shape[:2] + self._shape(name))

    def _with_escrow(self, name: str, found: Floats, reading: Derivatives, points: Floats) -> Floats:
        process = self.process
        deltas = reading.gradient / (process.spots * np.exp(points))
        if name == "theta":
            is_exercised = self.moves_levels & (reading.theta == 0)  # what is taken today does not age
            return np.where(is_exercised, 0.0, found - deltas @ (process.carry(0.0, 0.0) * process.escrow))
        if not process.moves_forwards(self.variable(name)):
            return found
        slopes = -deltas @ np.column_stack(list(self._escrow_slopes.values()))
        return found + self._labelled(name, list(self._escrow_slopes), slopes)

    def _read(self, name: str, reading: Derivatives, points: Floats) -> Floats:
        process = self.process
        variable = self.variable(name)
        spots = process.spots * np.exp(points[:, : process.count])
        if variable in SPOTS:
            return reading.gradient / spots
        if variable in STATES:
            return reading.state_slopes * [variable in asset.parameters for asset in process.assets]
        if variable == "volatility":
            return reading.state_slopes * process.state_per_volatility(points[:, process.count :])
        if variable == "time":
            return reading.theta
        if variable == "gamma":
            return curvature_of(reading) / spots[:, :, None] / spots[:, None, :]
        if variable == "correlation":
            return self._by_correlations(reading)
        time = self.paid_at or 0.0
        assets, slopes = process.exposure(variable, time, self.is_by_knot(name))
        if variable == "rate":
            return (process.rate_in_carry * reading.gradient.sum(axis=-1) - reading.value)[..., None] * slopes
        if variable in YIELDS:
            return -reading.gradient[..., assets] * slopes
        if variable == SKEW:  # what needed no solve does not depend on it
            by_skews = 0 * reading.gradient if reading.skew_slopes is None else reading.skew_slopes
            return by_skews[..., assets] * slopes
        by_forwards = reading.gradient[..., assets] * process.carry_by_vols(time, self.is_by_knot(name))
        if reading.variance_slopes is None:
            return by_forwards + np.einsum("...ej,ej->...e", curvature_of(reading)[..., assets, :], slopes)
        return by_forwards + 2 * reading.variance_slopes[..., assets] * slopes[np.arange(len(assets)), assets]

    def _by_correlations(self, reading: Derivatives) -> Floats:
        count = self.process.count
        if count == 1:
            return np.zeros_like(reading.value)
        if reading.correlation_slopes is not None:
            return reading.correlation_slopes
        return curvature_of(reading) * self.process.vol_products(0.0, self.paid_at or 0.0) * (1 - np.eye(count))


def curvature_of(reading: Derivatives) -> Floats:
    """SᵢSⱼΓᵢⱼ."""
    return reading.hessian - reading.gradient[..., None] * np.eye(reading.gradient.shape[-1])


def with_theta(process: DiffusionProcess, reading: Derivatives) -> Derivatives:
    """The reading with the theta that the Black-Scholes equation gives, if it has a Hessian."""
    if reading.hessian is None:
        return reading
    diffusion = (curvature_of(reading) * process.covariance_today).sum(axis=(-2, -1)) / 2
    theta = process.rate(0.0, 0.0) * reading.value - reading.gradient @ process.carry(0.0, 0.0) - diffusion
    return replace(reading, theta=theta)
