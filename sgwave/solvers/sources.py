"""A source that grows exponentially in time, as further unknowns of an equation without one."""

import numpy as np

from ..backends import Vector
from .pencil import Pencil


class SourcePencil(Pencil):
    """The system of M u' + A u = M f and f' = growth f. A vector holds the `width` columns of u, then those of f."""

    def __init__(self, pencil: Pencil, growth: float, width: int) -> None:
        self.backend = pencil.backend
        self.iterations = pencil.iterations
        self._pencil = pencil
        self._growth = growth
        self._values, self._source = np.split(np.eye(2 * width), 2)

    def joined(self, u: Vector, source: Vector) -> Vector:
        """A vector of the system."""
        result = self.backend.mix_columns(u, self._values)
        self.backend.combine(result, 1.0, self.backend.mix_columns(source, self._source), 1.0)
        return result

    def without_source(self, x: Vector) -> Vector:
        """The columns of u."""
        return self.backend.mix_columns(x, self._values.T)

    def mass(self, x: Vector) -> Vector:
        return self._pencil.mass(x)

    def stiffness(self, x: Vector) -> Vector:
        u = self._pencil.stiffness(self.without_source(x))
        source = self._pencil.mass(self.backend.mix_columns(x, self._source.T))
        self.backend.combine(u, -1.0, source, 1.0)
        self.backend.combine(source, -self._growth, source)
        return self.joined(u, source)

    def solve(self, shift: complex, scale: float, rhs: Vector, guess: Vector) -> Vector:
        """For an orthonormal basis."""
        u = self.without_source(rhs)
        source = self.backend.mix_columns(rhs, self._source.T)
        self.backend.combine(source, 1 / (shift - scale * self._growth), source)
        self.backend.combine(u, scale, source, 1.0)
        return self.joined(self._pencil.solve(shift, scale, u, self.without_source(guess)), source)
