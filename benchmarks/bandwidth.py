"""Each kernel that is bound by memory, timed on a back end, with the bytes that it must read and write at least."""

import numpy as np

from sgwave.backends.tables import INPUT, OUTPUT
from sgwave.spaces.evaluation import evaluator
from sgwave.spaces.index_sets import full
from sgwave.spaces.space import Space, sweep_steps
from sgwave.spaces.splines import SplineAxis

WIDTH, BASIS = 16, 4  # the columns of a vector, and the vectors that a new one is made orthogonal to


def _sweep(backend, level, entries):
    """Along one axis of hat functions, with as many columns as make up the entries."""
    axis = SplineAxis([0, 0.5, 1], level + 1, zero=(True, True))
    space = Space([axis], full([level]), backend)
    x, y = (backend.full((space.size, max(1, entries // space.size)), 1.0) for _ in range(2))
    schedule = backend.schedule(space.fibres, sweep_steps(space, 0, axis.factor(None, 1, 1), INPUT, OUTPUT))
    return lambda: schedule(x, y), 24 * x.size


def _contraction(backend, entries):
    level = max(1, int(np.log2(entries)) // 4 - 1)
    space = Space([SplineAxis([0, 0.5, 1], level + 1, zero=(True, True))] * 4, full([level] * 4), backend)
    x, reader = backend.full((space.size, 1), 1.0), evaluator(space)
    return lambda: reader.values(x, np.full((1, 4), 0.4)), 8 * space.size


def kernel_calls(backend, entries):
    """Names, calls and their bytes, for vectors of about this many entries. The first is a plain copy."""
    rows = entries // WIDTH
    size, rng = 8 * rows * WIDTH, np.random.default_rng(0)
    basis = backend.upload(rng.standard_normal((BASIS + 1, rows, WIDTH)))
    x, y, factors = basis[0], backend.empty((rows, WIDTH)), backend.full((rows, 1), 0.5)
    matrix, along = backend.upload(rng.standard_normal((WIDTH, WIDTH))), backend.full((WIDTH,), 0.5)
    yield "combine, as a copy", lambda: backend.combine(y, 1.0, x), 2 * size
    yield "combine", lambda: backend.combine(y, 0.5, x, 0.5), 3 * size
    yield "scale_rows", lambda: backend.scale_rows(y, x, factors), 2 * size
    yield "scale_lines", lambda: backend.scale_lines(x, factors.reshape(-1), along), 2 * size
    yield "diagonal_root", lambda: backend.diagonal_root(y, x, 1.0, 1.0, inverse=True), 2 * size
    yield "take_rows, with the upload of its rows", lambda: backend.take_rows(x, np.arange(rows)), 2 * size
    yield "mix_columns", lambda: backend.mix_columns(x, matrix), 2 * size
    yield "expand", lambda: backend.expand(y, basis[:BASIS], np.ones((BASIS, WIDTH))), (BASIS + 2) * size
    yield "project and expand, twice", lambda: backend.orthonormalise(basis), (4 * BASIS + 6) * size
    yield "sweep_dense, fibres of 3", *_sweep(backend, 1, entries)
    yield "sweep_dense, fibres of 31", *_sweep(backend, 4, entries)
    yield "sweep_program, fibres of 255", *_sweep(backend, 7, entries)
    yield "contract_pieces, with its tables from the host", *_contraction(backend, entries)
