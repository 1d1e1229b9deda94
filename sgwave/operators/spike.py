"""Jumps of one size, or of so nearly one size that their density cannot be sampled."""

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtr

from ..backends.tables import Floats

_LEAST_WIDTH = 1e-100  # keeps a division finite


@dataclass(frozen=True)
class Spike:
    """`rate` jumps in unit time, normal about `size` with the standard deviation `width`, which may be 0."""

    rate: float
    size: float
    width: float

    @property
    def landmarks(self) -> Floats:
        """Sizes between which `beyond` is smooth. The outer two keep a table of it steep even when the width is 0."""
        return np.append(self.size + self.width * np.arange(-11.0, 12.0), [0.999 * self.size, 1.001 * self.size])

    def beyond(self, sizes: Floats) -> Floats:
        """The rate of jumps up, and of jumps down, by more than each of these positive sizes, along a new last axis."""
        excess = np.array([self.size, -self.size]) - sizes[..., None]
        return self.rate * ndtr(excess / max(self.width, _LEAST_WIDTH))
