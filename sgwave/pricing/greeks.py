"""From a price's derivatives to the Greeks and sensitivities, under every model."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from ..checks import Floats
from ..errors import InputError
from ..markets import Direction, LognormalMarket, Market
from ..solvers.refinement import Figures
from .readings import Reading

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
    """

    market: Market
    names: tuple[str, ...] = ()
    paid_at: float | None = None

    @staticmethod
    def names_of(greeks: Sequence[str], sensitivities: Sequence[str] = ()) -> tuple[str, ...]:
        """The names of these figures."""
        return (*greeks, *(SENSITIVITY + parameter for parameter in sensitivities))

    def variable(self, name: str) -> str:
        """What a figure is the derivative in: a parameter, "time", "volatility" through the states, or "gamma"."""
        vega = self.market.vega_parameter or "volatility"
        return {"delta": "spots", "vega": vega, "theta": "time", "rho": "rate"}.get(
            name, name.removeprefix(SENSITIVITY)
        )

    @cached_property
    def variables(self) -> tuple[str, ...]:
        """Those of all the figures, each once."""
        return tuple(dict.fromkeys(map(self.variable, self.names)))

    def _needs_columns(self, variable: str) -> bool:
        if variable in (*SPOTS, *STATES, "volatility", "gamma", "time"):
            return False
        if variable == "correlation" and self.market.count == 1:
            return False
        commutes = variable in ("rate", *YIELDS) or isinstance(self.market, LognormalMarket)
        return not (commutes and self.paid_at is not None)

    @cached_property
    def directions(self) -> list[Direction[Any]]:
        """The entries of the parameters that need columns of their own."""
        if "correlation" in self.variables and self.market.count > 1 and not hasattr(self.market.model, "correlation"):
            raise InputError(
                "greeks has correlation, which this model lacks; ask for the sensitivities to theta and eta"
            )
        solved = filter(self._needs_columns, self.variables)
        entries = [(parameter, entry) for parameter in solved for entry in self.market.entries(parameter)]
        if len(entries) > MOST_DIRECTIONS:
            raise InputError(
                f"greeks and sensitivities have {len(entries):,} entries that each need a solution of their own; at "
                f"most {MOST_DIRECTIONS:,} are allowed"
            )
        return [self.market.direction(parameter, entry) for parameter, entry in entries]

    @cached_property
    def order(self) -> int:
        """The highest derivative in the spots that the figures need. See `Readable`."""
        read = [variable for variable in self.variables if not self._needs_columns(variable)]
        return max((2 if variable in _SECOND_ORDER else 1 for variable in read), default=0)

    def of(self, reading: Reading, points: Floats) -> Figures:
        """The price and each figure, as arrays (strikes, points, …)."""
        figures = {"price": reading.value}
        if reading.by_maturity is not None:
            figures[BY_MATURITY] = reading.by_maturity
        count = self.market.count
        shapes = {"delta": (count,), "vega": (count,), "gamma": (count, count), "correlation": (count, count)}
        for name in self.names:
            variable = self.variable(name)
            shape = self.market.shape_of(variable) if name.startswith(SENSITIVITY) else shapes.get(name, ())
            found = self._solved(variable, reading) if self._needs_columns(variable) else None
            found = self._read(variable, reading, points) if found is None else found
            figures[name] = found.reshape(reading.value.shape + shape)
        return figures

    def _solved(self, parameter: str, reading: Reading) -> Floats:
        found = np.zeros(self.market.shape_of(parameter) + reading.value.shape)
        for k, way in enumerate(self.directions):
            if way.parameter == parameter:
                found[way.entry] = found[way.entry[::-1]] = reading.sensitivities[..., k]
        return np.moveaxis(found, (-2, -1), (0, 1))

    def _read(self, variable: str, reading: Reading, points: Floats) -> Floats:
        market, time = self.market, self.paid_at or 0.0
        spots = market.spots * np.exp(points[:, : market.count])
        if variable in SPOTS:
            return reading.gradient / spots
        if variable in STATES:
            return reading.state_slopes * [variable in asset.parameters for asset in market.assets]
        if variable == "volatility":
            return reading.state_slopes * market.state_per_volatility(points[:, market.count :])
        if variable == "time":
            return reading.theta
        if variable == "gamma":
            return curvature_of(reading) / spots[:, :, None] / spots[:, None, :]
        if variable == "rate":
            return time * (reading.gradient.sum(axis=-1) - reading.value)
        if variable in YIELDS:
            return -time * reading.gradient
        if not isinstance(market, LognormalMarket):  # the correlation of a single asset
            return np.zeros_like(reading.value)
        if variable == "vols":
            return time * (curvature_of(reading) * market.correlation) @ market.vols
        return time * curvature_of(reading) * (np.outer(market.vols, market.vols) - np.diag(market.vols**2))


def curvature_of(reading: Reading) -> Floats:
    """SᵢSⱼΓᵢⱼ."""
    return reading.hessian - reading.gradient[..., None] * np.eye(reading.gradient.shape[-1])


def with_theta(market: LognormalMarket, reading: Reading) -> Reading:
    """The reading with the theta that the Black-Scholes equation gives, if it has a Hessian."""
    if reading.hessian is None:
        return reading
    diffusion = (curvature_of(reading) * market.covariance_today).sum(axis=(-2, -1)) / 2
    theta = market.rate(0.0, 0.0) * reading.value - reading.gradient @ market.carry(0.0, 0.0) - diffusion
    return replace(reading, theta=theta)
