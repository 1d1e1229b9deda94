"""The terms in which a model states its coefficients."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ...checks import Floats


@dataclass(frozen=True)
class Shape:
    """y^power · exp(growth y), times the sign of y if `folded`. Products of these are again of this kind."""

    power: float = 0.0
    growth: float = 0.0
    folded: bool = False

    def __call__(self, y: Floats) -> Floats:
        return y**self.power * np.exp(self.growth * y) * (np.where(y < 0, -1.0, 1.0) if self.folded else 1.0)

    def __mul__(self, other: "Shape") -> "Shape":
        return Shape(self.power + other.power, self.growth + other.growth, self.folded != other.folded)

    def inverse_slope(self, y: Floats) -> Floats:
        """The change of y for each unit of this function, for a pure power or a pure exponential."""
        if self.growth:
            return 1 / (self.growth * self(y))
        return Shape(1 - self.power, 0.0, self.folded)(y) / self.power


ONE, LINEAR, ROOT = Shape(), Shape(1.0), Shape(0.5)


class Dynamics(NamedTuple):
    """The volatility is `volatility`(y), and dy = (level − speed y) dt + noise · `diffusion`(y) dZ from `start`.

    `diffusion` is `ONE`, for y on the whole line, or `ROOT`, for y ≥ 0. Z has correlation `rho` with the asset.
    """

    volatility: Shape
    start: float
    level: float
    speed: float
    noise: float
    diffusion: Shape
    rho: float

    def quantile(self, times: Floats, deviations: float, start: Floats | float | None = None) -> Floats:
        """Roughly where y is at these times, this many standard deviations above its mean."""

        def elapsed(speed: float) -> Floats:
            return -np.expm1(np.minimum(-speed * times, 30.0)) / speed if speed else times

        start = self.start if start is None else start
        mean = start + (self.level - self.speed * start) * elapsed(self.speed)
        if self.diffusion == ONE:
            return mean + deviations * self.noise * np.sqrt(elapsed(2 * self.speed))
        root = np.sqrt(np.maximum(mean, 0.0)) + deviations * self.noise * np.sqrt(elapsed(self.speed)) / 2
        return np.maximum(root, 0.0) ** 2
