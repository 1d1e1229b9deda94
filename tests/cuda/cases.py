"""One function for each use of a kernel. It takes a back end, a generator and a size, and yields host arrays.

Every case is compared with the CPU back end, run in both orders of threads and blocks, and at size 1 put under the
sanitizers. A kernel that no case launches fails `test_kernels.py`.
"""

import numpy as np
import scipy.linalg as linalg

import sgwave as sg
from sgwave.backends.bands import BandFactors
from sgwave.backends.tables import INPUT, OUTPUT, LineTerms, Program, SmileTables, Step, WaveNodes, WaveStep
from sgwave.engines.classic.engine import classic_space
from sgwave.engines.classic.loads import payoff_load
from sgwave.engines.gaussian.copula.lines import NO_STENCIL, STENCILS, cell_tables
from sgwave.engines.gaussian.copula.marginals import Smoothing
from sgwave.engines.gaussian.lines import exercise_tables, line_tables
from sgwave.engines.splines.lines import choice_tables
from sgwave.operators import Operator, Term
from sgwave.spaces.bsplines import BSplines
from sgwave.spaces.evaluation import evaluator
from sgwave.spaces.factors import DenseFactor
from sgwave.spaces.index_sets import full, simplex
from sgwave.spaces.layout import Layout
from sgwave.spaces.space import Space, transform
from sgwave.spaces.splines import SplineAxis
from sgwave.spaces.waves import cut_weights

CASES = {}


def case(function):
    CASES[function.__name__] = function
    return function


def run(name, backend, size):
    return [np.array(result) for result in CASES[name](backend, np.random.default_rng(size), size)]


def random(rng, shape, dtype=float):
    return rng.normal(size=shape) + (1j * rng.normal(size=shape) if dtype is complex else 0)


@case
def fill(backend, rng, size):
    for dtype in (float, complex):
        yield backend.download(backend.full((301 * size, 3), rng.normal(), dtype))


@case
def combine(backend, rng, size):
    for target, source in ((float, float), (float, complex), (complex, float), (complex, complex)):
        x, y = backend.upload(random(rng, (99 * size, 3), source)), backend.full((99 * size, 3), np.nan, target)
        for b in (0.0, 0.7 - 0.2j):
            backend.combine(y, 1.5 + 2j, x, b)
            yield backend.download(y)


@case
def preconditioner(backend, rng, size):
    diagonal, factors = backend.upload(random(rng, (130 * size, 1))), backend.empty((130 * size, 1))
    for dtype, inverse in ((float, False), (complex, True)):
        backend.diagonal_root(factors, diagonal, 0.3, 2.0, inverse=inverse)
        x = backend.upload(random(rng, (130 * size, size + 2), dtype))
        backend.scale_rows(x, x, factors)
        yield backend.download(x)


@case
def scale_lines(backend, rng, size):
    x, across, along = (backend.upload(random(rng, shape)) for shape in ((41, 7 * size), 41, 7))
    yield backend.download(backend.scale_lines(x, across, along))


@case
def gram_schmidt(backend, rng, size):
    shapes = [((2, 1100, 3), float), ((2, 70, 1), complex)]
    if size > 1:
        shapes += [((11, 9001 * size, 1), float), ((19, 801, 7), complex), ((3, 40, 300), float)]
    for shape, dtype in shapes:
        vectors = random(rng, shape, dtype)
        vectors[:, :, 1:2] = 0.0  # a column that vanishes stays zero
        basis = backend.upload(vectors)
        for count in range(1, len(vectors) + 1):
            yield backend.orthonormalise(basis[:count])
        backend.expand(basis[-1], basis[:-1], random(rng, (shape[2], shape[0] - 1), dtype).T)
        yield backend.download(basis)


@case
def mix_columns(backend, rng, size):
    for dtype, inner, columns in ((float, 37, 5 * size), (complex, 3, 2), (float, 1, 1)):
        x = backend.upload(random(rng, (203 * size, inner), dtype))
        yield backend.download(backend.mix_columns(x, random(rng, (columns, inner)).T))


@case
def take_rows(backend, rng, size):
    x = backend.upload(random(rng, (50, size + 1)))
    yield backend.download(backend.take_rows(x, rng.integers(-1, 50, 171 * size)))


@case
def short_fibres(backend, rng, size):
    axis = SplineAxis([0, 0.5, 1], 6, zero=(True, True))
    space = Space([axis] * (size + 1), simplex(size + 1, 5), backend)
    factor = DenseFactor(axis.starts, random(rng, (63, 63)))
    operator = Operator(space, [Term(0.5, {0: factor}), Term(2.0, {0: axis.factor(None, 0, 1), size: factor})])
    for batch, dtype in ((3, float), (1, complex), (1, float), (70, complex))[: 2 * size - 1]:
        yield backend.download(operator.apply(backend.upload(random(rng, (space.size, batch), dtype))))


@case
def long_fibres(backend, rng, size):
    axis = SplineAxis([0, 0.5, 1], 7 + size, 2 * size - 1, zero=(True, True))
    space = Space([axis] * min(size, 2), simplex(min(size, 2), 6 + size), backend)
    terms = [Term(1.0, {0: axis.factor(np.cos, 1, 1)})]
    if size > 1:
        terms.append(Term(1j, {0: axis.factor(None, 0, 1), 1: axis.factor(np.cos, 1, 0)}))
    for batch in (3, 1, 21)[:size]:
        x = backend.upload(random(rng, (space.size, batch), complex))
        yield backend.download(Operator(space, terms).apply(x))


@case
def sweeps_in_place(backend, rng, size):
    """Matrices in shared memory, outside it, and too long for a tile to fit there."""
    for length in ((5, 41), (32, 33, 1200), (1536, 3072, 3073))[size - 1]:
        starts = np.array([0, 2, 3, length])
        layout = Layout([np.array([0, 3]), starts, np.array([0, 2])], full([0, 2, 0]))
        x = backend.upload(random(rng, (layout.size, 3 if length < 2000 else 1)))
        transform(layout, backend, {1: DenseFactor(starts, random(rng, (length, length)))}, x)
        yield backend.download(x)


@case
def any_program(backend, rng, size):
    """Rows that read earlier ones at random, some of them none, twice over the same fibres in place."""
    length, rows = 10 * size, 45 * size
    counts = rng.integers(0, 4, rows)
    sources = rng.integers(0, length + np.repeat(np.arange(rows), counts))
    program = Program(length, np.concatenate([[0], np.cumsum(counts)]), sources, random(rng, len(sources)))
    layout = Layout([np.array([0, 4, length]), np.array([0, 103])], full([1, 0]))
    steps = [Step(INPUT, OUTPUT, 2.0, False), *(Step(OUTPUT, OUTPUT, 0.5, add, 0, program) for add in (True, False))]
    x, y = backend.upload(random(rng, (layout.size, 3))), backend.empty((layout.size, 3))
    backend.schedule(layout.fibres, steps)(x, y)
    yield backend.download(y)


@case
def evaluation(backend, rng, size):
    axis = SplineAxis([-1, 0, 1], 2 * size + 1, 3, polynomials=size != 2)
    space = Space([axis] * 3, simplex(3, 2 * size), backend)
    x = backend.upload(random(rng, (space.size, size)))
    for points in (3, 1, 300)[:size]:
        yield evaluator(space).values(x, rng.uniform(-1, 1, (points, 3)))
    if size > 1:
        yield from evaluator(space).jet(x, rng.uniform(-1, 1, (2, 3)), 2)
        yield evaluator(space).block_values(x, rng.uniform(-1, 1, (5, 3)))


@case
def line_integrals(backend, rng, size):
    """The last line is 2 cosh(ξ − 0.3), which dips below the last level and rises again within one cell."""
    rates = np.append([1.0, -1.0], rng.uniform(-1.5, 1.5, 9 * size - 7))
    tables = line_tables(BSplines(np.linspace(-6, 6, 13), 2 * size - 1, (False, False)), np.array([rates / 2, rates]))
    factors = rng.uniform(0.3, 1.2, (12, len(rates)))
    factors[0] *= rng.choice([-1, 1], len(rates))
    factors[-1] = np.append(np.exp([-0.3, 0.3]), 0 * rates[2:])
    factors[1] = 1.0
    rows = np.vstack([rng.integers([0, -1, -1], [2, 11, 11], (90 * size, 3)), [1, 11, -1]]).astype(np.int32)
    columns = np.array([[1.0, 1, 1, -1], [3.0, -1, 0, 1], [2.02, -1, -1, 2.02]])
    moments = backend.download(backend.line_moments(tables, factors, rows, np.array([columns[::-1], columns])))
    assert moments[-1, -1].sum() > 1e-3
    yield from moments.swapaxes(0, 1)


@case
def smile_integrals(backend, rng, size):
    """Each aggregate, plain, differenced and differentiated. The tables turn, so that some cells hold two kinks."""
    cells = cell_tables(BSplines(np.linspace(-3, 3, 7), 2 * size + 1, (False, False)), size)
    waves = rng.uniform(0.3, 0.9, (2, 3, 1, 1)) * np.arange(24.0) + rng.uniform(0, 0.3, (2, 3, 4, 1))
    functions, changes = 1 + np.sin(waves) / 2
    moves = np.stack([rng.uniform(-1, 5, (6, 3)), rng.uniform(0, 0.2, (6, 3))], axis=1)
    rows, along = rng.integers([0, -1], 6, (5 * size, 2)).astype(np.int32), np.array([[0.9, 1.1, 1], [1.2, -0.4, 1.9]])
    along = np.vstack([along, np.outer([2.0, 0.3, 3.0, 1.0], [1, 1, 0])])
    series = rng.uniform(0, 0.2, (2, 3, 8, len(cells[0]) + 7)) + np.eye(8, 1)
    entries, steps = np.array([[[0, 3], [0, 0]], [[1, 2], [2, 3]]], np.int32), rng.uniform(0.1, 0.3, (2, 3))
    for rule, level in enumerate((3.0, 20.0, 1.3, 0.7)):
        tables = SmileTables(
            functions, changes, Smoothing(0.5, 4).levels, along, entries, steps, STENCILS[rule % 3], *cells, series
        )
        columns = np.array([[level, 1, 1, -level], [level, -1, 0, 1]])
        moments = backend.download(backend.smile_moments(tables, rule, moves, rows, columns))
        assert moments[:, :, 0].any() and moments[:, :, 1].any()
        yield moments
        yield backend.download(backend.smile_moments(tables._replace(stencil=NO_STENCIL), rule, moves, rows, columns))
        each_term = np.array([[[k, k + 1], [0, 0]] for k in range(3)], np.int32)
        exact = tables._replace(entries=each_term, steps=np.ones((3, 3)), stencil=NO_STENCIL)
        kinds = [exact, exact._replace(changes=functions, series=series[[0, 0]])]
        yield backend.smile_slopes(kinds, rule, moves, rows, columns, rng.normal(size=(moments.shape[-1], 2)))


@case
def exercise_gains(backend, rng, size):
    """A sum, a maximum and a minimum; a call, a digital and a put; with sensitivities and without."""
    mesh, rates = BSplines(np.linspace(-6, 6, 13), 2 * size + 1), np.array([0.4, -0.2, 0.1])
    factors, rows = rng.uniform(0.7, 1.2, (8, 3)), rng.integers(-1, 8, (6 * size, 2)).astype(np.int32)
    for rule, extra, optional in (("sum", 0, True), ("sum", 2, False), ("max", 1, True), ("min", 0, True)):
        level = 3.0 if rule == "sum" else 1.0
        columns = np.array([[level, 1, 1, -level], [level, -1, 0, 1], [level, -1, -1, level]])
        held = backend.upload(rng.uniform(0, 0.5, (len(rows), 3 * (1 + extra), mesh.size)))
        tables, terms = exercise_tables(mesh, rule), LineTerms(*map(backend.upload, (factors, rows, rates)))
        yield backend.download(backend.exercise_moments(tables, held, terms, backend.upload(columns), 0.9, optional))


@case
def choice_gains(backend, rng, size):
    """A put and a call on a graded mesh, against rough splines that cross them often."""
    mesh = BSplines(np.sinh(np.linspace(-1, 1, 9)), 2 * size - 1)
    rates, condition = np.array([1.0, 0.0]), np.array([[-1.0, 1.5], [1.0, -0.7]])
    for columns, optional in ((1, True), (3, True), (2, False)):
        starts = rng.uniform(0.9, 1.1, (2, 7 * size))
        held = backend.upload(rng.uniform(-0.2, 0.5, (2, columns, mesh.size, 7 * size)))
        amounts = np.array([[[-1.0, 1.2]], [[1.0, -0.6]]]) * rng.uniform(0.9, 1.1, (columns, 1))
        yield backend.download(
            backend.choice_moments(choice_tables(mesh), held, amounts, condition, rates, starts, optional)
        )


@case
def geometric_loads(backend, rng, size):
    """Equal, negative, missing and tiny weights."""
    weights, level = [([1.0, 0.0, 1.0], 2), ([1.0, -0.7, 1e-5], 2), ([1.0, 1.0, -1.0, 1.0, 0.9, 1.0], 1)][size - 1]
    space, model = classic_space(len(weights), level, 2.0, backend), sg.BlackScholes(1, [0.3] * len(weights), 0.0)
    for kind, scale in ("call", 1), ("digital-put", 1), ("put", 4):
        [timeline] = sg.European(sg.Geometric(1.1, kind, scale * np.array(weights)), 1.0).timelines(model)
        yield backend.download(payoff_load(timeline, space, space.axes[0]))


@case
def band_inverse(backend, rng, size):
    """One axis and two, with exchanges of rows, a function that is left out, and at last a band wider than a block."""
    two_axes = [([3, 4], 3), ([5, 6], 8), ([10, 30], 270)][size - 1]
    for dtype, (lengths, width) in ((float, ([9 * size], 2)), (complex, two_axes)):
        rows = np.prod(lengths)
        band = random(rng, (3 * width + 1, rows), dtype) / width
        band[2 * width + 1, 0::2] += 4  # pairs of rows are exchanged
        band[2 * width - 1, 1::2] += 4
        band[2 * width, -1] += 4
        lu, pivots, _ = linalg.get_lapack_funcs("gbtrf", (band,))(band, width, width)
        duals = [random(rng, (length, length)) for length in lengths]
        factors = BandFactors(rng.permutation(rows)[1:], duals, rng.uniform(1, 2, rows), lu, pivots, width, width)
        yield backend.download(backend.band_inverse(factors)(backend.upload(random(rng, (rows - 1, 2), dtype))))


@case
def waves(backend, rng, size):
    sizes = np.array([[3, 5, 3], [7], [9, 1, 11, 5]][size - 1])
    count, shape = len(sizes), (size, 2, int(sizes.prod()))
    for matrices in (random(rng, (1, sizes[0], 4)), random(rng, (2 * size, sizes[0], 3))):
        x = backend.upload(random(rng, shape).reshape(2 * size, sizes[0], -1))
        yield backend.download(backend.along_axis(x, matrices))
        by_x, by_matrices = backend.along_axis_transposed(
            x, matrices, backend.upload(random(rng, (2 * size, x.shape[2], matrices.shape[2])))
        )
        yield backend.download(by_x)
        yield by_matrices
    x = backend.upload(random(rng, shape[1:]))
    matrices = [random(rng, (length, length + 2)) for length in sizes]
    yield backend.download(backend.along_axes(x, matrices, backend.along_axes(x, matrices)))
    backend.fold_waves(x, sizes)
    yield backend.download(x).copy()
    root = random(rng, (count, count)) / 3
    backend.diffuse_waves(x, WaveStep(sizes, rng.normal(), root @ root.T))
    yield backend.download(x)
    nodes = WaveNodes(sizes, random(rng, (count, sizes.max())), random(rng, 2), -0.7, cut_weights(3))
    yield backend.download(backend.gain_at_nodes(backend.upload(random(rng, shape)), nodes))
