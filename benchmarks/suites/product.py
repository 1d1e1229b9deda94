"""The matrix-free product on the classic space, for uncorrelated assets, against the assembled matrix and axpy."""

import os
from unittest import mock

import numpy as np
import scipy.sparse as sparse
from scipy.linalg.blas import daxpy

from sgwave.backends import HOST
from sgwave.operators import Operator
from sgwave.operators.schedule import plan_sweeps
from sgwave.pricing.lognormal.classic import black_scholes_terms, classic_space
from sgwave.spaces.index_sets import ramps

from ..timing import Row, race, timed

DIMENSION, LEVEL = 8, 8


def black_scholes(level):
    space = classic_space(DIMENSION, level, 2.0, HOST)
    return Operator(space, black_scholes_terms(space, 0.09 * np.eye(DIMENSION), [0.005] * DIMENSION, 0.05))


def fibre_unknowns(fibres, group):
    """(fibres, length): the unknowns of a group, as `Fibres` describes them."""
    first, count, _, first_start, levels = fibres.groups[group]
    poles = fibres.poles[first : first + count]
    inner, offset = np.repeat(poles[:, 2:], poles[:, 1], axis=0).T[:, :, None]
    outer, within = np.divmod(ramps(poles[:, 1])[:, None], inner)
    sizes = np.diff(fibres.level_starts[first_start : first_start + levels + 1])
    parts = [fibres.offsets[offset + k] + (outer * n + np.arange(n)) * inner + within for k, n in enumerate(sizes)]
    return np.hstack(parts).astype(np.int32)


def assembled(operator):
    """The CSR matrix of an operator whose terms have one factor each, without the entries that are only rounding."""
    space = operator.space
    shape, total = (space.size, space.size), plan_sweeps(space, operator.terms)[0].alpha * sparse.eye_array(space.size)
    for axis in range(DIMENSION):
        terms = [(term.coefficient, term.factors[axis]) for term in operator.terms if axis in term.factors]
        matrix = sum(coefficient * factor.dense(LEVEL) for coefficient, factor in terms)
        matrix -= matrix[0, 0] * np.eye(len(matrix))  # the first step has put that on the diagonal
        scales = np.sqrt(np.abs(matrix).max(axis=1))
        kept, pieces = np.abs(matrix) > 1e-13 * np.outer(scales, scales), []
        for group, _ in space.groups(axis):
            unknowns = fibre_unknowns(space.fibres, group)
            rows, columns = np.nonzero(kept[: unknowns.shape[1], : unknowns.shape[1]])
            values = np.tile(matrix[rows, columns], len(unknowns))
            pieces.append((values, unknowns[:, rows].ravel(), unknowns[:, columns].ravel()))
        values, rows, columns = map(np.concatenate, zip(*pieces, strict=True))
        total = sparse.csr_array((values, (rows, columns)), shape) + total
    return total


def product(operator, threads=1):
    x = np.random.default_rng(0).standard_normal((operator.space.size, 1))
    y = operator.apply(x)
    with mock.patch.dict(os.environ, SGWAVE_NUM_THREADS=str(threads)):
        return x, timed(f"sgwave, {threads} thread{'s' * (threads > 1)}", lambda: operator.apply(x, y), budget=2.0)


def run():
    operator = black_scholes(LEVEL)
    size, (x, ours) = operator.space.size, product(operator)
    case, x, y = f"Product, d = {DIMENSION}, level {LEVEL}, {size:,} unknowns", x.ravel(), ours.value.ravel()

    matrix = assembled(operator)
    peer = timed(f"SciPy CSR, {matrix.nnz / size:.0f} entries a row", lambda: matrix @ x, budget=2.0)
    assert np.linalg.norm(peer.value - y) <= 1e-11 * np.linalg.norm(y)
    yield race(case, ours, peer, at_least=5)

    passes = timed(f"{DIMENSION} BLAS axpy passes", lambda: [daxpy(x, y, a=0.1) for _ in range(DIMENSION)])
    ratio = ours.seconds / passes.seconds
    yield Row(case, ours, passes, f"{ratio:.2g}× their time", "≤ 5×", ratio <= 5)
    yield race(case, product(operator, 2)[1], ours, at_least=1.6)

    larger = black_scholes(LEVEL + 2)
    theirs = product(larger)[1]
    growth = theirs.seconds / larger.space.size / (ours.seconds / size)
    case = f"Product, level {LEVEL + 2} against {LEVEL}: {larger.space.size / size:.0f} times the unknowns"
    yield Row(case, theirs, ours, f"{growth:.2g}× the time per unknown", "≤ 2×", growth <= 2)
