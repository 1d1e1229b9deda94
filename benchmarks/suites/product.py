"""The matrix-free product on the classic space, for uncorrelated assets, against the assembled matrix and axpy."""

import os
from functools import partial
from unittest import mock

import numpy as np
import scipy.sparse as sparse
from scipy.linalg.blas import daxpy

from sgwave.backends import HOST
from sgwave.backends.threads import run_parts
from sgwave.engines.classic.engine import black_scholes_terms, classic_space
from sgwave.operators import Operator
from sgwave.operators.schedule import plan_sweeps
from sgwave.spaces.index_sets import ramps

from ..timing import Row, in_turns, race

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
    """A call that applies the operator to one random vector."""
    x = np.random.default_rng(0).standard_normal((operator.space.size, 1))
    y = operator.apply(x)

    def apply():
        with mock.patch.dict(os.environ, SGWAVE_NUM_THREADS=str(threads)):
            return operator.apply(x, y).ravel()

    return x.ravel(), apply


def run():
    operator, larger = black_scholes(LEVEL), black_scholes(LEVEL + 2)
    size, (x, one_thread), matrix = operator.space.size, product(operator), assembled(operator)
    case, y = f"Product, d = {DIMENSION}, level {LEVEL}, {size:,} unknowns", np.zeros(size)
    twin = black_scholes(LEVEL)
    separate = [partial(each.apply, x[:, None].copy(), np.empty((size, 1))) for each in (operator, twin)]
    calls = {
        "sgwave, 1 thread": one_thread,
        "sgwave, 2 threads": product(operator, 2)[1],
        f"SciPy CSR, {matrix.nnz / size:.0f} entries a row": lambda: matrix @ x,
        f"{DIMENSION} BLAS axpy passes": lambda: [daxpy(x, y, a=0.1) for _ in range(DIMENSION)],
        f"sgwave, level {LEVEL + 2}": product(larger)[1],
        "two separate products at once": lambda: run_parts(lambda part: separate[part](), 2),
    }
    ours, two, peer, passes, theirs, pair = in_turns(calls, rounds=30)
    assert np.linalg.norm(peer.value - ours.value) <= 1e-11 * np.linalg.norm(peer.value)
    yield race(case, ours, peer, at_least=5)
    ratio = ours.seconds / passes.seconds
    yield Row(case, ours, passes, f"{ratio:.2g}× their time", "≤ 5×", ratio <= 5)
    yield race(case, two, ours, at_least=1.6)
    yield Row(
        "What the machine's second core can give", pair, ours, f"{2 * ours.seconds / pair.seconds:.3g}× its speed"
    )
    growth = theirs.seconds / larger.space.size / (ours.seconds / size)
    case = f"Product, level {LEVEL + 2} against {LEVEL}: {larger.space.size / size:.0f} times the unknowns"
    yield Row(case, theirs, ours, f"{growth:.2g}× the time per unknown", "≤ 2×", growth <= 2)
