"""Galerkin matrices that are never assembled (Hilber et al. 2010, Lemma 4.5)."""

from collections.abc import Iterable, Mapping
from functools import cached_property
from typing import NamedTuple

from ..backends import Vector
from ..backends.base import Schedule
from ..backends.tables import Step
from ..spaces.factors import DiagonalFactor, Factor
from ..spaces.space import Space
from .schedule import Product, plan_sweeps


class Term(NamedTuple):
    """A coefficient times a tensor product. An axis that `factors` leaves out carries its mass matrix."""

    coefficient: complex
    factors: Mapping[int, Factor]


class Operator:
    """A sum of terms on a space. One operator must not be applied from two threads at once: it owns work vectors."""

    def __init__(self, space: Space, terms: Iterable[Term]) -> None:
        self.space = space
        masses = {j: axis.factor() for j, axis in enumerate(space.axes) if not axis.orthonormal}
        self.terms = [Term(term.coefficient, {**masses, **term.factors}) for term in terms if term.coefficient]
        self._spare: Vector = None

    @classmethod
    def mass(cls, space: Space) -> "Operator":
        """The mass matrix."""
        return cls(space, [Term(1.0, {})])

    @cached_property
    def is_identity(self) -> bool:
        """Whether this is the mass matrix of an orthonormal basis."""
        return self.terms == [Term(1.0, {})]

    def _schedule(self, steps: list[Step]) -> Schedule:
        return self.space.backend.schedule(self.space.fibres, steps)

    @cached_property
    def _real_steps(self) -> list[Step]:
        products: list[Product] = [(t.coefficient.real, t.factors) for t in self.terms if t.coefficient.real]
        return plan_sweeps(self.space, products)

    @cached_property
    def _imaginary_steps(self) -> list[Step]:
        products: list[Product] = [(t.coefficient.imag, t.factors) for t in self.terms if t.coefficient.imag]
        return plan_sweeps(self.space, products) if products else []

    @cached_property
    def _real(self) -> Schedule:
        return self._schedule(self._real_steps)

    @cached_property
    def _imaginary(self) -> Schedule | None:
        return self._schedule(self._imaginary_steps) if self._imaginary_steps else None

    def table_bytes(self, width: int) -> int:
        """What products with vectors of `width` real columns will send to the device. Asking sends nothing."""
        parts = [steps for steps in (self._real_steps, self._imaginary_steps) if steps]
        return sum(self.space.backend.table_bytes(self.space.fibres, steps, width) for steps in parts)

    def apply(self, x: Vector, out: Vector = None) -> Vector:
        """The product with x, of shape (unknowns, batch). `out` must not be x."""
        backend = self.space.backend
        out = backend.empty(x.shape, x.dtype) if out is None else out
        self._real(x, out)
        if self._imaginary is not None:
            if x.dtype.kind != "c":
                raise TypeError("an operator with complex coefficients needs a complex vector")
            if self._spare is None or self._spare.shape != x.shape:
                self._spare = backend.empty(x.shape, x.dtype)
            self._imaginary(x, self._spare)
            backend.combine(out, 1j, self._spare, 1.0)
        return out

    @cached_property
    def diagonal(self) -> Vector:
        """The real part of the diagonal, of shape (unknowns, 1): the multilevel preconditioner."""
        factors = {factor for term in self.terms for factor in term.factors.values()}
        diagonals = {factor: DiagonalFactor(factor.starts, factor.diagonal) for factor in factors}
        products: list[Product] = [
            (term.coefficient.real, {axis: diagonals[factor] for axis, factor in term.factors.items()})
            for term in self.terms
        ]
        backend = self.space.backend
        shape = (self.space.size, 1)
        result = backend.empty(shape)
        self._schedule(plan_sweeps(self.space, products))(backend.full(shape, 1.0), result)
        return result
