"""What every kind of axis offers."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence

import numpy as np

from ..backends.tables import Floats
from .factors import Factor

Function = Callable[[Floats], Floats]


class Basis(ABC):
    """Functions of one variable, in levels. `dimensions[l]` counts those up to level l."""

    constant = False  # level 0 is the single function 1

    def __init__(self, dimensions: Sequence[int]) -> None:
        self.starts = np.array([0, *dimensions], np.int64)
        self.sizes = np.diff(self.starts)
        self.levels = len(dimensions)

    @abstractmethod
    def values(self, points: Floats, derivative: int = 0, level: int | None = None) -> Floats:
        """The basis up to `level` (by default all of it) at the points, as an array (functions, points)."""


class Axis(Basis):
    """A basis of nested spaces V₀ ⊂ V₁ ⊂ …, with a weighted inner product in which each function has norm 1."""

    orthonormal = True

    @abstractmethod
    def factor(self, coefficient: Function | None = None, test: int = 0, trial: int = 0) -> Factor:
        """The matrix of ∫ coefficient · (test-th derivative of φᵢ) · (trial-th derivative of φⱼ) · weight.

        (0, 0), (1, 1) and (0, 1) give the mass, stiffness and convection matrices of Hilber et al. 2010, (4.18–4.20).
        """

    @abstractmethod
    def load(self, function: Function, kinks: Sequence[float] = (), test: int = 0) -> Floats:
        """∫ function · (test-th derivative of φᵢ) · weight, for a function that is smooth between its kinks."""
