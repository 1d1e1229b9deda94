"""The model of Carr, Geman, Madan and Yor."""

from dataclasses import dataclass

import numpy as np

from ...checks import Floats
from .base import FASTEST_DECAY, HIGHEST_INTENSITY, SLOWEST_DECAY, Levy

_HIGHEST_ORDER = 1.999


@dataclass(frozen=True, kw_only=True)
class CGMY(Levy):
    """The tempered stable model of Carr, Geman, Madan and Yor, for one asset.

    Log-jumps z have the Lévy density `C` exp(−`G` |z|) / |z|^(1 + `Y`) downward, and the same with `M` for `G` upward.
    `M` must exceed 1, and `Y` lie from −5 to 1.999. `sigma` is the volatility of an added diffusion, by default 0.

    Arguments are given by keyword. `rate` and `dividend` are continuously compounded, and default to 0.
    """

    C: float
    G: float
    M: float
    Y: float

    def __post_init__(self) -> None:
        super().__post_init__()
        self._check("C", 0.0, HIGHEST_INTENSITY)
        self._check("G", SLOWEST_DECAY, FASTEST_DECAY)
        self._check("Y", -5.0, _HIGHEST_ORDER)
        self._check_up_decay("M")

    def density(self, z: Floats, tilt: float = 0.0) -> Floats:
        return self.C * np.exp(np.where(z > 0, tilt - self.M, tilt + self.G) * z) / np.abs(z) ** (1.0 + self.Y)
