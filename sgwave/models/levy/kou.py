"""Kou's jump diffusion."""

from dataclasses import dataclass, field

import numpy as np

from ...checks import Floats
from .base import FASTEST_DECAY, HIGHEST_INTENSITY, SLOWEST_DECAY, Levy, check_up_decay


@dataclass(frozen=True, kw_only=True)
class Kou(Levy):
    """A diffusion, and `lam` log-jumps a year: a share `p` up with mean 1 / `eta_up`, the rest down likewise."""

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
        object.__setattr__(self, "eta_up", check_up_decay("eta_up", self.eta_up))

    def density(self, z: Floats, tilt: float = 0.0) -> Floats:
        height = self.lam * np.where(z > 0, self.p * self.eta_up, (1.0 - self.p) * self.eta_down)
        return height * np.exp(np.where(z > 0, tilt - self.eta_up, tilt + self.eta_down) * z)
