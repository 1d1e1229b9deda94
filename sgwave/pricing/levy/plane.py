"""What a model with jumps and two state variables gives the sparse tensor engine."""

from abc import ABC, abstractmethod
from collections.abc import Sequence

import numpy as np

from ...checks import Floats
from ...solvers.equations import Equation
from ...spaces.meshes import Mesh
from ...spaces.splines import SplineAxis

INNER = 0.8  # of the tails' exponent, for the narrower domain on which the effect of cutting is measured

Direction = tuple[str, int | None]  # a parameter, and the asset that it belongs to if there are several


class Plane(ABC):
    """The undiscounted price is w(maturity, z), with w' = L w, where L holds neither the rate nor the dividends.

    At maturity the log-spots have moved by `mixing` z. Today's moves x stand at z = (x + `drift` maturity, `state`).
    """

    meshes: list[Mesh]
    mixing: Floats
    drift: Floats
    state: Floats = np.zeros(0)
    banded: bool  # whether the matrix in B-splines has a band much narrower than the space

    @abstractmethod
    def equation(self, axes: Sequence[SplineAxis]) -> Equation:
        """L."""

    @abstractmethod
    def derivative(self, direction: Direction, axes: Sequence[SplineAxis]) -> Equation:
        """Of L in a parameter, with the coordinates held."""

    def convexity(self, powers: Floats, direction: Direction | None = None) -> float:
        """The growth rate of E Π Sᵢ^powers[i] less that of the same product of forwards, or its derivative."""
        return 0.0

    def taper(self, number: int, axis: SplineAxis, points: Floats) -> Floats:
        """A factor on the payoff that is 1 wherever the paths go, along the axis of this number."""
        return np.ones_like(points)
