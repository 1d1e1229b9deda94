"""From a price's derivatives to the Greeks and sensitivities, under every model."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from ..checks import Floats
from ..errors import InputError
from ..marketdata.curves import Curve
from ..models import CopulaProcess, Direction, EquityProcess, LognormalProcess, Process
from ..models.process import Exposure
from .derivatives import Derivatives
from .estimate import Figures

GREEKS = ("delta", "gamma", "vega", "theta", "rho", "correlation")
MOST_DIRECTIONS = 1000
SENSITIVITY = "sensitivity to "  # with a parameter's name, the name of a figure: "theta" and "rho" can be either
BY_MATURITY = "price at further maturities"

SPOTS, STATES, YIELDS = ("spot", "spots"), ("v0", "y0"), ("dividend", "dividends")
_SECOND_ORDER = ("gamma", "time", "vols", "correlation")


@dataclass(frozen=True, eq=False)
class Greeks:
    """The figures that are wanted beside the price, and what a solve must give for them.

    A parameter's sensitivity solves ũ' + A ũ = −Ã u with ũ(0) = 0 (Hilber, Schwab, Winter 2008, Table 1), in further
    columns of the solve. But where Ã commutes with A up to a single payment at `paid_at`, ũ = −T Ã u needs only the
    derivatives of u. That is so for rates and dividends, and under Black-Scholes for every parameter.

    A Greek shifts each curve as a whole. A sensitivity has an entry for each knot, and those of all assets in one row.
    Knots that shape only times past the `horizon` need no column.
    """

    process: Process
    names: tuple[str, ...] = ()
    paid_at: float | None = None
    horizon: float = np.inf

    @staticmethod
    def names_of(greeks: Sequence[str], sensitivities: Sequence[str] = ()) -> tuple[str, ...]:
        """The names of these figures."""
        return (*greeks, *(SENSITIVITY + parameter for parameter in sensitivities))

    def variable(self, name: str) -> str:
        """What a figure is the derivative in: a parameter, "time", "volatility" through the states, or "gamma"."""
        vega = self.process.vega_parameter or "volatility"
        return {"delta": "spots", "vega": vega, "theta": "time", "rho": "rate"}.get(
            name, name.removeprefix(SENSITIVITY)
        )

    @cached_property
    def variables(self) -> tuple[str, ...]:
        """Those of all the figures, each once."""
        return tuple(dict.fromkeys(map(self.variable, self.names)))

    def is_by_knot(self, name: str) -> bool:
        """Whether a figure has an entry for each knot."""
        return name in self.names and name.startswith(SENSITIVITY) and self.process.has_curve(self.variable(name))

    def exposure(self, name: str) -> Exposure:
        """That of a figure in the rate, the yields or the volatilities, up to the single payment."""
        return self.process.exposure(self.variable(name), self.paid_at or 0.0, self.is_by_knot(name))

    def carry_by_vols(self, name: str) -> Floats:
        """What the entries of a figure in the volatilities do to the log-forwards of a quanto."""
        assert isinstance(self.process, EquityProcess)
        return self.process.carry_by_vols(self.paid_at or 0.0, self.is_by_knot(name))

    def _knots(self, parameter: str, entry: tuple[int, ...]) -> Sequence[int | None]:
        """Those that move one by one. A Greek is then their sum."""
        if not self.is_by_knot(SENSITIVITY + parameter):
            return [None]
        quote = self.process.quotes(parameter)[entry[0] if entry else 0]
        if not isinstance(quote, Curve):
            return [None]
        return range(min(len(quote.times), int(np.searchsorted(quote.times, self.horizon)) + 1))

    def _places(self, parameter: str) -> Floats:
        """Where each entry of a parameter starts in a figure by knot, and last that figure's length."""
        counts = [len(quote.times) if isinstance(quote, Curve) else 1 for quote in self.process.quotes(parameter)]
        return np.cumsum([0, *counts])

    def by_asset(self, parameter: str, row: Floats) -> list[Any]:
        """A figure by knot as a list with an array for each asset that has a curve, and a number for each other."""
        parts = zip(self.process.quotes(parameter), np.split(row, self._places(parameter)[1:-1]), strict=True)
        return [part if isinstance(quote, Curve) else float(part[0]) for quote, part in parts]

    def _needs_columns(self, variable: str) -> bool:
        if variable in (*SPOTS, *STATES, "volatility", "gamma", "time"):
            return False
        if variable == "correlation" and self.process.count == 1:
            return False
        commutes = variable in ("rate", *YIELDS) or isinstance(self.process, LognormalProcess | CopulaProcess)
        return not (commutes and self.paid_at is not None)

    @cached_property
    def directions(self) -> list[Direction[Any]]:
        """The entries of the parameters that need columns of their own."""
        if (
            "correlation" in self.variables
            and self.process.count > 1
            and not hasattr(self.process.model, "correlation")
        ):
            raise InputError(
                "greeks has correlation, which this model lacks; ask for the sensitivities to theta and eta"
            )
        solved = filter(self._needs_columns, self.variables)
        entries = [
            (parameter, entry, knot)
            for parameter in solved
            for entry in self.process.entries(parameter)
            for knot in self._knots(parameter, entry)
        ]
        if len(entries) > MOST_DIRECTIONS:
            raise InputError(
                f"greeks and sensitivities have {len(entries):,} entries that each need a solution of their own; at "
                f"most {MOST_DIRECTIONS:,} are allowed"
            )
        return [self.process.direction(*entry) for entry in entries]

    @cached_property
    def order(self) -> int:
        """The highest derivative in the spots that the figures need. See `Readable`."""
        read = [variable for variable in self.variables if not self._needs_columns(variable)]
        return max((2 if variable in _SECOND_ORDER else 1 for variable in read), default=0)

    def of(self, reading: Derivatives, points: Floats) -> Figures:
        """The price and each figure, as arrays (strikes, points, …)."""
        figures = {"price": reading.value}
        if reading.by_maturity is not None:
            figures[BY_MATURITY] = reading.by_maturity
        count = self.process.count
        shapes = {"delta": (count,), "vega": (count,), "gamma": (count, count), "correlation": (count, count)}
        for name in self.names:
            variable = self.variable(name)
            shape = self.process.shape_of(variable) if name.startswith(SENSITIVITY) else shapes.get(name, ())
            found = self._solved(name, reading) if self._needs_columns(variable) else self._read(name, reading, points)
            figures[name] = found if self.is_by_knot(name) else found.reshape(reading.value.shape + shape)
        return figures

    def _solved(self, name: str, reading: Derivatives) -> Floats:
        parameter = self.variable(name)
        places = self._places(parameter) if self.is_by_knot(name) else None
        shape = self.process.shape_of(parameter) if places is None else (places[-1],)
        found = np.zeros(shape + reading.value.shape)
        for k, way in enumerate(self.directions):
            if way.parameter != parameter:
                continue
            if places is None:
                found[way.entry] = found[way.entry[::-1]] = found[way.entry] + reading.sensitivities[..., k]
            else:
                found[places[way.entry[0] if way.entry else 0] + (way.knot or 0)] = reading.sensitivities[..., k]
        return np.moveaxis(found, (-2, -1), (0, 1))

    def _read(self, name: str, reading: Derivatives, points: Floats) -> Floats:
        process, variable = self.process, self.variable(name)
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
        if variable == "rate":
            by_forwards = process.rate_in_carry * reading.gradient.sum(axis=-1)
            return (by_forwards - reading.value)[..., None] * self.exposure(name).slopes
        if variable in YIELDS:
            assets, slopes = self.exposure(name)
            return -reading.gradient[..., assets] * slopes
        if isinstance(process, CopulaProcess):
            return self._of_copula(name, reading)
        if not isinstance(process, LognormalProcess):  # the correlation of a single asset
            return np.zeros_like(reading.value)
        if variable == "vols":
            exposure = self.exposure(name)
            by_forwards = reading.gradient[..., exposure.assets] * self.carry_by_vols(name)
            return along_rows(curvature_of(reading), exposure) + by_forwards
        return curvature_of(reading) * process.vol_products(0.0, self.paid_at or 0.0) * (1 - np.eye(process.count))

    def _of_copula(self, name: str, reading: Derivatives) -> Floats:
        """A figure in the volatilities or the correlation. What needed no solve depends on neither."""
        count = self.process.count
        if self.variable(name) == "correlation":
            slopes = reading.correlation_slopes
            return np.zeros((*reading.value.shape, count, count)) if slopes is None else slopes
        assets, rows = self.exposure(name)
        found = reading.gradient[..., assets] * self.carry_by_vols(name)
        if reading.variance_slopes is None:
            return found
        return found + 2 * reading.variance_slopes[..., assets] * rows[np.arange(len(assets)), assets]


def along_rows(curvature: Floats, exposure: Exposure) -> Floats:
    """What the exposure to the volatilities makes of SᵢSⱼΓᵢⱼ."""
    return np.einsum("...ej,ej->...e", curvature[..., exposure.assets, :], exposure.slopes)


def curvature_of(reading: Derivatives) -> Floats:
    """SᵢSⱼΓᵢⱼ."""
    return reading.hessian - reading.gradient[..., None] * np.eye(reading.gradient.shape[-1])


def with_theta(process: LognormalProcess, reading: Derivatives) -> Derivatives:
    """The reading with the theta that the Black-Scholes equation gives, if it has a Hessian."""
    if reading.hessian is None:
        return reading
    diffusion = (curvature_of(reading) * process.covariance_today).sum(axis=(-2, -1)) / 2
    theta = process.rate(0.0, 0.0) * reading.value - reading.gradient @ process.carry(0.0, 0.0) - diffusion
    return replace(reading, theta=theta)
