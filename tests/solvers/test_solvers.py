import numpy as np
import pytest
import scipy.linalg

from sgwave.backends import HOST
from sgwave.errors import SolverError
from sgwave.operators import Operator, Term
from sgwave.solvers.exponential import advance_exactly
from sgwave.solvers.gmres import gmres
from sgwave.solvers.pencil import OperatorPencil
from sgwave.solvers.sensitivity import SensitivityPencil, derivative_terms
from sgwave.solvers.stepping import HpDg, ThetaScheme
from sgwave.spaces.evaluation import evaluator
from sgwave.spaces.hermite import HermiteAxis, normal_density
from sgwave.spaces.index_sets import simplex
from sgwave.spaces.space import Space
from sgwave.spaces.splines import SplineAxis


def diffusion(level, degree=1, dimension=2, **options):
    axis = SplineAxis([-2, 0, 2], level + 1, degree, zero=(True, True), **options)
    space = Space([axis] * dimension, simplex(dimension, level), HOST)
    stiffness, convection = axis.factor(None, 1, 1), axis.factor(None, 0, 1)
    terms = [Term(0.2, {j: stiffness}) for j in range(dimension)] + [Term(0.3, {0: convection})]
    return Operator(space, [*terms, Term(-0.1, {0: convection, 1: convection})])


def dense(operator):
    return operator.apply(np.eye(operator.space.size))


def kinked(space):
    return space.product_of(
        [axis.load(lambda x: np.maximum(1 - np.abs(x - 0.1), 0), [-0.9, 0.1, 1.1]) for axis in space.axes]
    )


@pytest.mark.parametrize("dtype", [float, complex])
def test_gmres_solves_a_batch_across_restarts(dtype):
    rng = np.random.default_rng(0)
    matrix = 12 * np.eye(60) + rng.normal(size=(60, 60)) * (1 if dtype is float else np.exp(1j * rng.normal(size=60)))
    rhs = (rng.normal(size=(60, 3)) * [1e-8, 0, 1e5]).astype(dtype)
    x = np.zeros_like(rhs)
    count = gmres(HOST, lambda v, out: np.dot(matrix, v, out), rhs, x, tolerance=1e-12, restart=7)
    assert count > 7
    assert (np.linalg.norm(matrix @ x - rhs, axis=0) <= 1e-12 * np.linalg.norm(rhs, axis=0)).all()


@pytest.mark.parametrize("fault", [0.0, np.nan])
def test_gmres_reports_failure(fault):
    matrix = np.diag([1.0, fault])
    with pytest.raises(SolverError, match="GMRES"):
        gmres(HOST, lambda v, out: np.dot(matrix, v, out), np.ones((2, 1)), np.zeros((2, 1)), tolerance=1e-10)


@pytest.mark.parametrize(("degree", "options"), [(1, {}), (3, {}), (5, {}), (1, {"three_point": True})])
def test_gmres_iterations_stay_bounded_as_the_level_grows(degree, options):
    counts = []
    for level in (8, 10):
        operator = diffusion(level, degree, **options)
        pencil = OperatorPencil(operator, tolerance=1e-8)
        rhs = np.random.default_rng(0).normal(size=(operator.space.size, 1))
        pencil.solve(1.0, 0.5, rhs, np.zeros_like(rhs))
        counts += pencil.iterations
    assert counts[1] <= 1.25 * counts[0] < 150  # without the preconditioner they would quadruple


def errors(steppers, source=False):
    operator = diffusion(3)
    matrix, initial = dense(operator), kinked(operator.space)
    exact, terms = scipy.linalg.expm(-matrix) @ initial, ()
    if source:  # the solution is cos(3t) times the initial value
        exact = np.cos(3) * initial
        terms = [(lambda t: -3 * np.sin(3 * t), initial), (lambda t: np.cos(3 * t), matrix @ initial)]
    pencil = OperatorPencil(operator, tolerance=1e-13)
    return np.array([np.linalg.norm(s.advance(pencil, initial, 0.0, 1.0, terms) - exact) for s in steppers])


@pytest.mark.parametrize("source", [False, True])
@pytest.mark.parametrize(("theta", "order"), [(0.5, 2), (1.0, 1)])
def test_theta_scheme_has_its_order(theta, order, source):
    coarse, fine = errors([ThetaScheme(steps, theta) for steps in (32, 64)], source)
    assert np.log2(coarse / fine) == pytest.approx(order, abs=0.1)


def test_rannacher_start_damps_the_kink():
    axis, steps = SplineAxis([-2, 0, 2], 9, zero=(True, True)), 8
    operator = Operator(Space([axis], simplex(1, 8), HOST), [Term(0.2, {0: axis.factor(None, 1, 1)})])
    initial = kinked(operator.space)
    exact = scipy.linalg.expm(-dense(operator)) @ initial
    damped, plain = (
        operator.apply(ThetaScheme(steps, damped=count).advance(OperatorPencil(operator), initial, 0.0, 1.0) - exact)
        for count in (2, 0)
    )
    assert np.linalg.norm(damped) < np.linalg.norm(plain) / 100  # in the second derivative


@pytest.mark.parametrize("degree", [0, 1, 2])
def test_dg_has_order_2r_plus_1(degree):
    coarse, fine = errors([HpDg.uniform(steps, degree) for steps in (16, 32)])
    assert np.log2(coarse / fine) == pytest.approx(2 * degree + 1, abs=0.15)


@pytest.mark.parametrize("source", [False, True])
def test_hp_dg_converges_exponentially_into_the_schur_form(source):
    found = errors([HpDg.geometric(steps) for steps in (2, 4, 7, 12)], source)
    assert (found[1:] < found[:-1] / 30).all()
    assert found[-1] < 1e-11


def test_the_papers_wavelets_give_the_same_solution():
    points, values = np.random.default_rng(0).uniform(-2, 2, (20, 3)), []
    for three_point in (False, True):
        operator = diffusion(4, dimension=3, three_point=three_point)
        pencil = OperatorPencil(operator, tolerance=1e-12)
        u = ThetaScheme(3).advance(pencil, pencil.project(kinked(operator.space)), 0.0, 1.0)
        values.append(evaluator(operator.space).values(u, points))
    np.testing.assert_allclose(*values, atol=1e-10)
    assert np.abs(values[0]).max() > 1e-2


def test_exact_time_integration_equals_the_matrix_exponential():
    axes = [HermiteAxis([1, 3, 6, 8]), HermiteAxis([1, 2, 5, 7]), SplineAxis([-5, 0, 5], 4, 3, weight=normal_density)]
    space = Space(axes, simplex(3, 3), HOST)
    operator = Operator(space, [Term(0.5 + j, {j: axis.factor(None, 1, 1)}) for j, axis in enumerate(axes)])
    u = np.random.default_rng(0).normal(size=(space.size, 2))
    expected = scipy.linalg.expm(-0.3 * dense(operator)) @ u
    with pytest.raises(ValueError, match="commute"):
        advance_exactly(diffusion(2), u, 0.3)
    advance_exactly(operator, u, 0.3)
    np.testing.assert_allclose(u, expected, atol=1e-12)


@pytest.mark.parametrize("stepper", [ThetaScheme(200), HpDg.geometric(8)])
def test_sensitivity_equation_gives_the_derivative_of_the_solution(stepper):
    operator = diffusion(3)
    space, axis = operator.space, operator.space.axes[0]
    families = [
        lambda p: [Term(p**2, {0: axis.factor(None, 1, 1)})],
        lambda p: [Term(1.0, {1: axis.factor(lambda x: np.sin(p * x), 0, 1)})],
    ]
    exact = [
        dense(Operator(space, [Term(0.6, {0: axis.factor(None, 1, 1)})])),
        dense(Operator(space, [Term(1.0, {1: axis.factor(lambda x: x * np.cos(0.3 * x), 0, 1)})])),
    ]
    derivatives = [Operator(space, derivative_terms(family, 0.3)).apply for family in families]
    pencil = SensitivityPencil(OperatorPencil(operator), derivatives)
    found = stepper.advance(pencil, pencil.widened(kinked(space)), 0.0, 1.0)
    for column, matrix in enumerate(exact, 1):
        expected = scipy.linalg.expm_frechet(-dense(operator), -matrix)[1] @ kinked(space)
        np.testing.assert_allclose(found[:, [column]], expected, atol=5e-5 * np.abs(expected).max())
