import numpy as np
import pytest
from references.assembly import assemble, matrix_1d, unknowns

from sgwave.backends import HOST
from sgwave.backends.tables import Program
from sgwave.errors import InputError
from sgwave.operators import Operator, Term
from sgwave.operators.schedule import plan_sweeps
from sgwave.spaces.evaluation import evaluator
from sgwave.spaces.hermite import normal_density
from sgwave.spaces.index_sets import IndexSet, anisotropic, count_unknowns, full, simplex
from sgwave.spaces.space import Space
from sgwave.spaces.splines import SplineAxis


def random_axis(rng, levels):
    kind, degree = rng.integers(4), int(rng.choice([1, 3, 5]))
    if kind == 0:
        return SplineAxis([-1, 0, 1], levels, zero=(True, True), three_point=True), None
    if kind == 1:
        return SplineAxis([-4, 0, 4], levels, degree, weight=normal_density, polynomials=True), normal_density
    return SplineAxis([-1, 0.3, 1], levels, degree, zero=tuple(rng.random(2) < 0.5)), None


def random_space(rng, backend=HOST, most=900):
    dimension = int(rng.integers(1, 5))
    levels = 8 if dimension <= 2 else 4
    axes, weights = zip(*(random_axis(rng, levels) for _ in range(dimension)), strict=True)
    space = Space(axes, IndexSet(np.zeros((1, dimension))), backend)
    for _ in range(30):
        index = rng.integers(0, levels, dimension) * (rng.random(dimension) < 0.6)
        larger = Space(axes, space.index_set.extended(index[None]), backend)
        space = larger if larger.size <= most else space
    return space, weights


def random_terms(rng, space, weights, complex_):
    terms, products = [], []
    for _ in range(4):
        factors, matrices = {}, []
        for j, (axis, weight) in enumerate(zip(space.axes, weights, strict=True)):
            form = (None, 0, 0)
            if rng.random() < 0.6:
                form = (rng.choice([None, np.cos, np.square]), int(rng.integers(2)), int(rng.integers(2)))
                factors[j] = axis.factor(*form)
            matrices.append(matrix_1d(axis, weight, *form))
        coefficient = rng.normal() + (1j * rng.normal() if complex_ else 0)
        terms.append(Term(coefficient, factors))
        products.append((coefficient, matrices))
    return terms, products


@pytest.mark.parametrize("seed", range(30))
def test_product_equals_the_assembled_galerkin_matrix(seed):
    rng = np.random.default_rng(seed)
    space, weights = random_space(rng)
    complex_ = seed % 2
    terms, products = random_terms(rng, space, weights, complex_)
    matrix = assemble(space, products)
    x = rng.normal(size=(space.size, (1, 3, 11)[seed % 3]))
    x = x + 1j * rng.normal(size=x.shape) if complex_ else x
    assert np.linalg.norm(Operator(space, terms).apply(x) - matrix @ x) <= 1e-12 * np.linalg.norm(matrix @ x)


@pytest.mark.parametrize("degree", [1, 3, 5])
def test_two_long_axes_with_mixed_derivatives(degree):
    axis = SplineAxis([0, 0.4, 1], 9, degree, zero=(True, False))
    space = Space([axis, axis], IndexSet(np.zeros((1, 2))).extended(np.array([[8, 0], [7, 1], [0, 8]])), HOST)
    terms = [Term(1.0, {0: axis.factor(np.cos, 0, 1), 1: axis.factor(None, 1, 0)})]
    matrices = [matrix_1d(axis, None, np.cos, 0, 1), matrix_1d(axis, None, None, 1, 0)]
    x = np.random.default_rng(0).normal(size=(space.size, 1))
    expected = assemble(space, [(1.0, matrices)]) @ x
    assert np.linalg.norm(Operator(space, terms).apply(x) - expected) <= 1e-12 * np.linalg.norm(expected)


def laplacian(dimension, level):
    axis = SplineAxis([0, 0.5, 1], level + 1, zero=(True, True))
    space = Space([axis] * dimension, simplex(dimension, level), HOST)
    return Operator(space, [Term(1.0, {j: axis.factor(None, 1, 1)}) for j in range(dimension)])


@pytest.mark.parametrize(("dimension", "levels"), [(2, (9, 13)), (8, (4, 7))])
def test_cost_is_linear_up_to_logarithms(dimension, levels):
    counts = []
    for level in levels:
        operator = laplacian(dimension, level)
        space = operator.space
        steps = [step for step in plan_sweeps(space, operator.terms) if step.matrix is not None]
        sizes = [step.matrix.values.size if isinstance(step.matrix, Program) else step.matrix.size for step in steps]
        counts.append(np.dot(sizes, space.fibres.groups[[step.group for step in steps], 2]) / space.size)
    assert counts[1] / counts[0] < (levels[1] / levels[0]) ** 2  # log², while the unknowns grow twentyfold or more


def test_threads_give_the_same_digits(monkeypatch):
    operator = laplacian(4, 9)
    x = np.random.default_rng(0).normal(size=(operator.space.size, 2))
    results = []
    for threads in "13":
        monkeypatch.setenv("SGWAVE_NUM_THREADS", threads)
        results.append(operator.apply(x))
    np.testing.assert_array_equal(*results)


def test_diagonal_is_that_of_the_matrix():
    rng = np.random.default_rng(4)
    space, weights = random_space(rng, most=150)
    terms, products = random_terms(rng, space, weights, False)
    np.testing.assert_allclose(Operator(space, terms).diagonal[:, 0], assemble(space, products).diagonal(), atol=1e-8)


@pytest.mark.parametrize("seed", range(8))
def test_evaluation_equals_the_sum_over_the_basis(seed):
    rng = np.random.default_rng(seed)
    space, _ = random_space(rng)
    dimension, places = len(space.axes), unknowns(space)
    x, points = rng.normal(size=(space.size, 2)), rng.uniform(-1, 1, ((1, 70)[seed % 2], dimension))

    def expected(orders):
        tables = [axis.values(points[:, j], orders[j])[places[:, j]] for j, axis in enumerate(space.axes)]
        return np.prod(tables, axis=0).T @ x

    def check(got, orders):
        np.testing.assert_allclose(got, expected(orders), atol=1e-9 * (1 + np.abs(expected(orders)).max()))

    jet, unit = evaluator(space).jet(x, points, 2), np.eye(dimension, dtype=int)
    check(evaluator(space).values(x, points), 0 * unit[0])
    for i in range(dimension):
        check(jet.gradient[:, :, i], unit[i])
        for j in range(dimension):
            check(jet.hessian[:, :, i, j], unit[i] + unit[j])


def test_index_sets_have_the_known_sizes():
    hats = [2**level for level in range(12)]
    assert count_unknowns([hats] * 8, 8) == 2_228_225
    assert count_unknowns([hats[:7]] * 2, 6) == laplacian(2, 6).space.size == 769
    assert len(full([2, 0, 3])) == 12
    assert sorted(map(tuple, anisotropic([1, 2], 2).levels.tolist())) == [(0, 0), (0, 1), (1, 0), (2, 0)]


def test_a_set_with_a_hole_is_refused():
    with pytest.raises(InputError, match="index_set"):
        Space([SplineAxis([0, 1], 3)], IndexSet(np.array([[0], [2]])), HOST)
