"""Galerkin solutions that are exact in time, for operators that are diagonal on all axes but one."""

from functools import lru_cache

import numpy as np
import scipy.linalg as linalg

from ..backends import Vector
from ..backends.tables import Floats
from ..operators import Operator
from ..spaces.factors import DenseFactor, Factor, LevelFactor
from ..spaces.space import transform


@lru_cache(maxsize=64)
def _is_diagonal(factor: Factor) -> bool:
    return isinstance(factor, DenseFactor) and np.count_nonzero(factor.matrix) == np.count_nonzero(factor.diagonal)


@lru_cache(maxsize=64)
def propagator(factor: Factor, time: float) -> Factor:
    """exp(−time X) on each length of fibre, for a symmetric X that leaves constants alone."""

    def matrix_at(level: int) -> Floats:
        matrix = factor.dense(level)
        if _is_diagonal(factor):
            return np.diag(np.exp(-time * matrix.diagonal()))
        rates, vectors = linalg.eigh(matrix)
        return (vectors * np.exp(-time * np.maximum(rates, 0.0))) @ vectors.T

    return LevelFactor(factor.starts, matrix_at)


def advance_exactly(operator: Operator, u: Vector, time: float) -> None:
    """u = exp(−time A) u, in place, by one sweep for each term. They must be symmetric and vanish on constants."""
    terms = [(axis, factor, term.coefficient.real) for term in operator.terms for axis, factor in term.factors.items()]
    factors = {axis: propagator(factor, time * coefficient) for axis, factor, coefficient in terms}
    if not len(factors) == len(terms) == len(operator.terms) or sum(not _is_diagonal(term[1]) for term in terms) > 1:
        raise ValueError(
            "the terms commute on a sparse set only if each has its own axis, and all but one are diagonal"
        )
    transform(operator.space, operator.space.backend, factors, u)
