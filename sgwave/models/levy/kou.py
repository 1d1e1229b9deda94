"""Kou's jump diffusion."""

from dataclasses import dataclass, field

import numpy as np

from ...checks import Floats
from .base import FASTEST_DECAY, HIGHEST_INTENSITY, SLOWEST_DECAY, Levy


@dataclass(frozen=True, kw_only=True)
class Kou(Levy):
    """Kou's jump diffusion of one asset: a volatility `sigma`, and `lam` jumps a year.

    A share `p` of the log-jumps go up, and are exponential with the mean 1 / `eta_up`, where `eta_up` > 1. The rest go
    down, with the mean 1 / `eta_down`.

    Arguments are given by keyword. `rate` and `dividend` are continuously compounded, and default to 0.
    """

    sigma: float = field()
    lam: float
    p: float
    eta_up: float
    eta_down: float

    def __post_init__(self) -> None:
        super().__post_init__()
        self._check("lam", 0.0, HIGHEST_INTENSITY)
        self._check("p", 0.0, 1.0)
        self._check("eta_down", SLOWEST_DECAY, FASTEST_DECAY)
        self._check_up_decay("eta_up")

    def density(self, z: Floats, tilt: float = 0.0) -> Floats:
        height = self.lam * np.where(z > 0, self.p * self.eta_up, (1.0 - self.p) * self.eta_down)
        return height * np.exp(np.where(z > 0, tilt - self.eta_up, tilt + self.eta_down) * z)
