"""Merton's jump diffusion."""

from dataclasses import dataclass, field

import numpy as np

from ...checks import Floats
from ...operators.spike import Spike
from .base import HIGHEST_INTENSITY, Levy

_NARROWEST_DENSITY = 1e-4  # below this sigma_j, rounding in z − mu_j spoils samples of the density


@dataclass(frozen=True, kw_only=True)
class Merton(Levy):
    """Merton's jump diffusion of one asset: a volatility `sigma`, and `lam` jumps a year.

    The log-jumps are normal, with the mean `mu_j` and the standard deviation `sigma_j`. At 0 they have one size.

    Arguments are given by keyword. `rate` and `dividend` are continuously compounded, and default to 0.
    """

    sigma: float = field()
    lam: float
    mu_j: float
    sigma_j: float

    def __post_init__(self) -> None:
        super().__post_init__()
        self._check("lam", 0.0, HIGHEST_INTENSITY)
        self._check("mu_j", -20.0, 5.0)
        self._check("sigma_j", 0.0, 3.0)

    @property
    def landmarks(self) -> Floats:
        return self.mu_j + self.sigma_j * np.arange(-11.0, 15.0)

    def density(self, z: Floats, tilt: float = 0.0) -> Floats:
        if self.sigma_j < _NARROWEST_DENSITY:
            return np.zeros_like(z)
        exponent = tilt * z - ((z - self.mu_j) / self.sigma_j) ** 2 / 2
        return self.lam * np.exp(exponent) / (np.sqrt(2 * np.pi) * self.sigma_j)

    def spike(self, tilt: float = 0.0) -> Spike | None:
        if self.sigma_j >= _NARROWEST_DENSITY:
            return None
        shift = tilt * self.sigma_j**2
        rate = self.lam * np.exp(tilt * (self.mu_j + shift / 2))
        return Spike(rate, self.mu_j + shift, abs(self.sigma_j))  # a difference in sigma_j may straddle 0
