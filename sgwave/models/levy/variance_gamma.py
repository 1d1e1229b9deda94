"""The variance gamma model."""

from dataclasses import dataclass, field

import numpy as np

from ...checks import Floats
from ...errors import InputError
from .base import HIGHEST_INTENSITY, Levy


@dataclass(frozen=True, kw_only=True)
class VarianceGamma(Levy):
    """The variance gamma model of one asset.

    The log-price is a Brownian motion with the drift `theta` and the volatility `sigma`, on a gamma clock whose
    variance is `nu` a year. `nu` (`theta` + `sigma`² / 2) must be below 1.

    Arguments are given by keyword. `rate` and `dividend` are continuously compounded, and default to 0.
    """

    sigma: float = field()
    nu: float
    theta: float

    def __post_init__(self) -> None:
        super().__post_init__()
        self._check("sigma", 1e-4)
        self._check("nu", 1 / HIGHEST_INTENSITY, 100.0)
        self._check("theta", -10.0, 10.0)
        if (growth := self.nu * (self.theta + self.sigma**2 / 2)) >= 1:
            raise InputError(
                f"nu (theta + sigma² / 2) is {growth:g}; it must be below 1, or the forward does not exist"
            )

    @property
    def diffusion(self) -> float:
        return 0.0

    def density(self, z: Floats, tilt: float = 0.0) -> Floats:
        root = np.sqrt(self.theta**2 + 2 * self.sigma**2 / self.nu)
        up, down = 2 / (self.nu * (root + self.theta)), 2 / (self.nu * (root - self.theta))
        return np.exp(np.where(z > 0, tilt - up, tilt + down) * z) / (self.nu * np.abs(z))
