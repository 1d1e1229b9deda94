"""What each figure is allowed to miss by."""

from dataclasses import dataclass, replace

import numpy as np

from ..checks import Floats
from ..models.factors import SPOTS
from .estimate import Figures
from .greeks import BY_MATURITY, Greeks

FIRST_ORDER, SECOND_ORDER = 30.0, 100.0  # a Greek is promised to this many times `rtol`, relative to its largest entry
SURFACE_SLACK = 30.0  # the surface is promised to this many times the tolerance of today's price
NEIGHBOUR_SLACK = 2.0  # for points that are watched only because two errors may agree by chance at today's
DEFAULT_ATOL = 1e-9  # of the payoff's size
ROUNDING = 2e-14  # of the payoff's size, in a solve with dense matrices
_LEAST_MOVE = 0.1  # of a spot, over which a delta or gamma that is nearly 0 must still predict the price
_FARTHEST_MOVE = 100.0  # of time, in years, or of a parameter
_TINY = 1e-300


def slack_of(variable: str) -> float:
    """How many times `rtol` a derivative in this variable may be off."""
    return SECOND_ORDER if variable in ("gamma", "correlation") else FIRST_ORDER


@dataclass(frozen=True)
class Tolerance:
    """`size` is that of the payoff, and `given_atol` the caller's own, if any.

    Figures are either today's, at the first point, or those of the surface around prices that are known `today`.
    `share` is the part of the tolerance that one solve may use.
    """

    rtol: float
    given_atol: float | None
    size: float
    today: Floats | None = None
    share: float = 1.0

    @property
    def atol(self) -> float:
        """The absolute tolerance of a price."""
        return DEFAULT_ATOL * self.size if self.given_atol is None else self.given_atol

    @property
    def least(self) -> float:
        """The least error that this solve is allowed on a price."""
        return self.share * self.atol

    def times(self, share: float) -> "Tolerance":
        """A part of this one."""
        return replace(self, share=self.share * share)

    def of_price(self, prices: Floats) -> Floats:
        """The error allowed on each of today's prices."""
        return np.maximum(self.share * np.maximum(self.rtol * np.abs(prices), self.atol), _TINY)

    def of_derivative(self, variable: str, largest: Floats, unit: Floats | float) -> Floats:
        """The error allowed on a derivative with this largest entry. `unit` turns `atol` into its dimension."""
        return np.maximum(self.share * slack_of(variable) * np.maximum(self.rtol * largest, self.atol * unit), _TINY)

    def allowed(self, figures: Figures, greeks: Greeks) -> Figures:
        """The error allowed on each entry of figures of shape (strikes, points, …)."""
        allowed = {}
        for name, values in figures.items():
            if name in ("price", BY_MATURITY):
                error = self._of_prices(values)
            else:
                variable = greeks.variable(name)
                prices = figures["price"][:, 0] if self.today is None else self.today
                floor = self.floor_of(variable, prices, greeks).reshape(-1, *[1] * (values.ndim - 1))
                error = np.maximum(self._of_greek(values, variable, float(greeks.process.spots.max())), floor)
            allowed[name] = np.broadcast_to(error, values.shape)
        return allowed

    def floor_of(self, variable: str, prices: Floats, greeks: Greeks) -> Floats:
        """The error that a derivative may always have: over a large move, it costs each price only its tolerance.

        A spot moves by a standard deviation, but at least by a tenth. Time and the parameters have no such scale, so
        they are given a move that none will make.
        """
        if variable != "gamma" and variable not in SPOTS:
            return self.of_price(prices) / _FARTHEST_MOVE
        process = greeks.process
        deviations = process.deviations(greeks.horizon) if 0 < greeks.horizon < np.inf else 0.0
        move = float((process.spots * np.maximum(deviations, _LEAST_MOVE)).max())
        return self.of_price(prices) / (move**2 if variable == "gamma" else move)

    def _of_prices(self, prices: Floats) -> Floats:
        if self.today is not None:
            return SURFACE_SLACK * self.of_price(self.today)[:, None]
        allowed = self.of_price(np.maximum(np.abs(prices), np.abs(prices[:, :1])))
        allowed[:, 1:] *= NEIGHBOUR_SLACK
        return allowed

    def _of_greek(self, values: Floats, variable: str, spot: float) -> Floats:
        largest = np.abs(values).max(axis=tuple(range(2, values.ndim)), keepdims=True)
        anywhere = largest.max(axis=1, keepdims=True)
        if self.today is None:
            largest[:, 1:] = NEIGHBOUR_SLACK * anywhere
        else:
            largest = anywhere
        unit = spot**-2 if variable == "gamma" else 1 / spot if variable in SPOTS else 1.0
        return self.of_derivative(variable, largest, unit)


def rounding_error(tolerance: Tolerance, prices: Floats) -> Floats:
    """What no change between two solves shows."""
    return ROUNDING * np.maximum(tolerance.size, np.abs(prices))
