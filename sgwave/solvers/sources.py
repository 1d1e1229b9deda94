"""A source that grows exponentially in time, as further unknowns of an equation without one."""

import numpy as np

from ..backends import Vector
from .pencil import Pencil


class SourcePencil(Pencil):
    """The system of M u' + A u = M f and f' = growth f. A vector holds the `width` columns of u, then those of f."""

    def __init__(self, pencil: Pencil, growth: float, width: int) -> None:
        self.backend, self.iterations = pencil.backend, pencil.iterations
        self._pencil, self._growth = pencil, growth
        self._own, self._source = np.split(np.eye(2 * width), 2)

    def joined(self, u: Vector, source: Vector) -> Vector:
        """A vector of the system."""
        result = self.backend.mix_columns(u, self._own)
        self.backend.combine(result, 1.0, self.backend.mix_columns(source, self._source), 1.0)
        return result

    def own(self, x: Vector) -> Vector:
        """The columns of u."""
        return self.backend.mix_columns(x, self._own.T)

    def mass(self, x: Vector) -> Vector:
        return self._pencil.mass(x)

    def stiffness(self, x: Vector) -> Vector:
        own, source = (
            self._pencil.stiffness(self.own(x)),
            self._pencil.mass(self.backend.mix_columns(x, self._source.T)),
        )
        self.backend.combine(own, -1.0, source, 1.0)
        self.backend.combine(source, -self._growth, source)
        return self.joined(own, source)

    def solve(self, shift: complex, scale: float, rhs: Vector, guess: Vector) -> Vector:
        """For an orthonormal basis."""
        own, source = self.own(rhs), self.backend.mix_columns(rhs, self._source.T)
        self.backend.combine(source, 1 / (shift - scale * self._growth), source)
        self.backend.combine(own, scale, source, 1.0)
        return self.joined(self._pencil.solve(shift, scale, own, self.own(guess)), source)
