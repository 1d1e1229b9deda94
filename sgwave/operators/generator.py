"""Translation-invariant operators in one dimension."""

import math
from dataclasses import dataclass

import numpy as np

from ..spaces.bsplines import gauss_rule
from ..spaces.hp import legendre
from .tails import Tails

_ORDERS = 16  # of the polynomial that stands for an exponential


@dataclass(frozen=True)
class Generator:
    """u ↦ diffusion u'' + drift u' − decay u, plus each weight times the fully compensated jumps of its tails.

    The derivative of a generator in a parameter has the same form.
    """

    diffusion: float
    drift: float
    decay: float
    jumps: tuple[tuple[float, Tails], ...] = ()

    def loss(self, x: float, sign: float) -> float:
        """Minus the operator on max(1 − exp(−sign x), 0), at an x where that is positive. Jumps need `sign` = 1."""
        height = math.exp(-sign * x)
        local = self.decay * (1.0 - height) + (self.diffusion - sign * self.drift) * height
        return local - sum(weight * _gain_by_jumps(tails, x) for weight, tails in self.jumps)


def _gain_by_jumps(tails: Tails, x: float) -> float:
    """∫ u''(x + z) k₂(z) dz, where u'' is a unit mass at 0, and −exp(−x) past it."""
    nodes, weights = gauss_rule(_ORDERS)
    series = (weights * np.exp(x * (nodes - 1.0))) @ legendre(nodes, _ORDERS) * (2.0 * np.arange(_ORDERS) + 1.0)
    downward = x * series @ tails.moments(np.zeros(1), np.array([x]), _ORDERS)[0, :, 1]
    upward = math.exp(-x) * tails.integral(lambda z: np.exp(-z))[0]
    return float(tails(np.array(x))[1] - downward - upward)
