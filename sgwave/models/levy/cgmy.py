"""The model of Carr, Geman, Madan and Yor."""

from dataclasses import dataclass

import numpy as np

from ...checks import Floats
from .base import FASTEST_DECAY, HIGHEST_INTENSITY, SLOWEST_DECAY, Levy, check_up_decay

HIGHEST_ORDER = 1.999


@dataclass(frozen=True, kw_only=True)
class CGMY(Levy):
    """Jumps of density C exp(−G |z|) / |z|^(1 + Y) downward, and with M for G upward. `sigma` adds a diffusion."""

    C: float
    G: float
    M: float
    Y: float

    def __post_init__(self) -> None:
        super().__post_init__()
        self._check("C", 0.0, HIGHEST_INTENSITY)
        self._check("G", SLOWEST_DECAY, FASTEST_DECAY)
        self._check("Y", -5.0, HIGHEST_ORDER)
        object.__setattr__(self, "M", check_up_decay("M", self.M))

    def density(self, z: Floats, tilt: float = 0.0) -> Floats:
        return self.C * np.exp(np.where(z > 0, tilt - self.M, tilt + self.G) * z) / np.abs(z) ** (1.0 + self.Y)
