"""The pair of matrices in M u' + A u = f, with the shifted solves that time steppers need."""

import math
from abc import ABC, abstractmethod

from ..backends import Backend, Vector
from ..operators import Operator
from .gmres import gmres


class Pencil(ABC):
    """Products with M and A, and solves with their combinations."""

    backend: Backend
    iterations: list[int]  # of each iterative solve so far

    @abstractmethod
    def mass(self, x: Vector) -> Vector:
        """M x, as a new vector."""

    @abstractmethod
    def stiffness(self, x: Vector) -> Vector:
        """A x, as a new vector."""

    @abstractmethod
    def solve(self, shift: complex, scale: float, rhs: Vector, guess: Vector) -> Vector:
        """(shift M + scale A)⁻¹ rhs. `guess` has the type of `rhs`. Both may be overwritten, and `guess` returned."""


class OperatorPencil(Pencil):
    """Matrix-free, by GMRES on D^(−1/2) B D^(−1/2) with the diagonal D of Hilber et al. 2010, section 4.6."""

    def __init__(self, stiffness: Operator, *, tolerance: float = 1e-10, restart: int = 30) -> None:
        self.backend = stiffness.space.backend
        self.iterations = []
        self._stiffness = stiffness
        self._mass = Operator.mass(stiffness.space)
        self._tolerance = tolerance
        self.restart = restart

    def mass(self, x: Vector) -> Vector:
        return self.backend.copy(x) if self._mass.is_identity else self._mass.apply(x)

    def stiffness(self, x: Vector) -> Vector:
        return self._stiffness.apply(x)

    def table_vectors(self, width: int) -> int:
        """The device memory that the tables of M and A will take, counted in vectors of `width` real columns."""
        mass = 0 if self._mass.is_identity else self._mass.table_bytes(width)
        vector = 8 * width * self._stiffness.space.size
        return math.ceil((mass + self._stiffness.table_bytes(width)) / vector)

    def project(self, load: Vector) -> Vector:
        """M⁻¹ load: the coefficients of the L² projection. `load` may be overwritten."""
        return load if self._mass.is_identity else self.solve(1.0, 0.0, load, self.backend.copy(load))

    def solve(self, shift: complex, scale: float, rhs: Vector, guess: Vector) -> Vector:
        backend = self.backend
        scaling = backend.empty((rhs.shape[0], 1))  # every basis has unit norm, so the diagonal of M is 1
        backend.diagonal_root(scaling, self._stiffness.diagonal, abs(shift), scale, inverse=False)
        backend.scale_rows(guess, guess, scaling)
        backend.diagonal_root(scaling, self._stiffness.diagonal, abs(shift), scale, inverse=True)
        backend.scale_rows(rhs, rhs, scaling)
        unscaled = backend.empty(rhs.shape, rhs.dtype)
        spare = backend.empty(rhs.shape, rhs.dtype)

        def apply(x: Vector, out: Vector) -> None:
            backend.scale_rows(unscaled, x, scaling)
            product = spare if self._mass.is_identity else out  # at one address a GPU can replay it as a graph
            if scale:
                self._stiffness.apply(unscaled, product)
            with_mass = unscaled if self._mass.is_identity else self._mass.apply(unscaled, spare)
            backend.combine(product, shift, with_mass, scale)
            backend.scale_rows(out, product, scaling)

        self.iterations.append(gmres(backend, apply, rhs, guess, tolerance=self._tolerance, restart=self.restart))
        backend.scale_rows(guess, guess, scaling)
        return guess
