"""hp spaces, the jump operator and static condensation. The convergence results are those of Kövi 2011, chapter 2."""

import numpy as np
import pytest
from numpy.polynomial import Polynomial
from references.levy import gauss, jump_cumulant
from scipy.special import gamma, gammainc

from sgwave.models.levy import CGMY, Kou, Merton, VarianceGamma
from sgwave.operators.jumps import kernel_matrices, step_matrices
from sgwave.operators.tails import Tails
from sgwave.solvers.dense import condense
from sgwave.spaces.hp import HpSpace

BUMP = Polynomial([0, 1, -1]) ** 4


def cgmy(order, **changes):
    return CGMY(**{"spot": 1.0, "C": 1.0, "G": 2.0, "M": 8.0, "Y": order} | changes)


def jump_matrix(model, space):
    matrix = kernel_matrices(Tails(model.density, model.landmarks), space.edges, space.degree)[0]
    return space.slopes.T @ matrix @ space.slopes


def column(function):
    return lambda x: function(x)[:, None]


def distance(space, coefficients, function):
    nodes, weights = space.quadrature()
    return np.sqrt(weights @ (space.values(coefficients, nodes)[:, 0] - function(nodes)) ** 2)


def sine(x):
    return np.sin(np.pi * x)


def project(space, function, cuts=()):
    return condense(space.mass, len(space.edges))(space.load(column(function), cuts))


def with_zero_ends(space, matrix, load):
    inner, u = np.setdiff1d(np.arange(space.size), [0, len(space.widths)]), np.zeros_like(load)
    u[inner] = condense(matrix[np.ix_(inner, inner)], len(space.edges) - 2)(load[inner])
    return u


def projection_error(space):
    return distance(space, project(space, sine), sine)


def poisson_error(space):
    return distance(space, with_zero_ends(space, space.form(1.0, 0.0), np.pi**2 * space.load(column(sine))), sine)


def levy_error(space):
    """The right side is exact: the bump's Taylor series against incomplete gamma functions, and a rule beyond it."""
    sizes, weights = gauss(np.geomspace(1.0, 1e5, 60), 8)

    def one_side(x):
        room = (1 - x)[:, None]
        beyond = np.exp(-5 * room * sizes) * (room * sizes) ** -1.5 * room * weights
        series = sum(
            BUMP.deriv(n)(x) / gamma(n + 1) * gamma(n - 0.5) * gammainc(n - 0.5, 5 * (1 - x)) / 5 ** (n - 0.5)
            for n in range(2, 9)
        )
        return series - BUMP(x) * beyond.sum(axis=1) - BUMP.deriv()(x) * (beyond * room * sizes).sum(axis=1)

    cuts = np.concatenate([0.5 ** np.arange(12), 1 - 0.5 ** np.arange(12)])
    load = space.load(column(lambda x: -one_side(x) - one_side(1 - x)), cuts)
    return distance(space, with_zero_ends(space, jump_matrix(cgmy(0.5, G=5.0, M=5.0), space), load), BUMP)


def uniform(elements, degree):
    return HpSpace(np.linspace(0.0, 1.0, elements + 1), degree)


@pytest.mark.parametrize("degree", [1, 2, 4])
@pytest.mark.parametrize("error", [projection_error, poisson_error, levy_error])
def test_halving_the_mesh_gives_the_order_degree_plus_one(error, degree):
    coarse, fine = (error(uniform(elements, degree)) for elements in (24, 48))
    assert np.log2(coarse / fine) == pytest.approx(degree + 1, abs=0.2)


@pytest.mark.parametrize(("error", "last"), [(projection_error, 1e-9), (poisson_error, 1e-9), (levy_error, 1e-9)])
def test_raising_the_degree_converges_exponentially(error, last):
    errors = np.array([error(uniform(4, degree)) for degree in (1, 3, 5, 7)])
    assert (errors[1:] < errors[:-1] / 20).all() and errors[-1] < last


def test_only_a_geometric_mesh_resolves_a_boundary_layer():
    def layer(x):
        return np.exp(-x / 1e-6)

    cuts = np.geomspace(1e-8, 1.0, 40)
    nodes, weights = gauss(np.append(0.0, cuts))
    errors = []
    for space in (HpSpace(np.append(0.0, 0.3 ** np.arange(13, -1, -1)), 8), uniform(14, 8)):
        errors.append(np.sqrt(weights @ (space.values(project(space, layer, cuts), nodes)[:, 0] - layer(nodes)) ** 2))
    assert errors[0] < 1e-4 * errors[1]


MODELS = [
    *(cgmy(order) for order in (-1.0, 0.0, 0.5, 1.0, 1.5, 1.98)),
    VarianceGamma(spot=1.0, sigma=0.4, nu=0.04, theta=-0.2),
    Merton(spot=1.0, sigma=0.0, lam=2.0, mu_j=-0.7, sigma_j=0.01),
    Kou(spot=1.0, sigma=0.0, lam=3.0, p=0.2, eta_up=30.0, eta_down=3.0),
]


@pytest.mark.parametrize("model", MODELS, ids=lambda model: f"{type(model).__name__}{getattr(model, 'Y', '')}")
def test_the_form_matches_the_fourier_symbol(model):
    """Two Gaussians on a mesh graded to 1e-6. The symbol's drift is taken out by its slope at 0."""
    half = np.concatenate([0.25 ** np.arange(10, 0, -1), np.arange(0.5, 3.1, 0.25)])
    space = HpSpace(np.concatenate([-half[::-1], [0.0], half]), 10)
    test, trial = (project(space, lambda x, at=at: np.exp(-(((x - at) / 0.4) ** 2))) for at in (-0.1, 0.3))
    waves, weights = gauss(np.linspace(0.0, 30.0, 61))
    circle = 0.1 * np.exp(2j * np.pi * np.arange(16) / 16)
    symbol = jump_cumulant(model, 1j * waves) - 1j * waves * (jump_cumulant(model, circle) / circle).mean()
    exact = -0.16 * weights @ (symbol * np.exp(-0.08 * waves**2 - 0.4j * waves)).real
    matrix = kernel_matrices(Tails(model.density, model.landmarks), space.edges, space.degree)[0]
    assert ((space.slopes @ test).T @ matrix @ (space.slopes @ trial)).item() == pytest.approx(exact, rel=1e-9)


@pytest.mark.parametrize("order", [0.0, 1.0])
def test_the_matrix_is_smooth_in_the_order_where_closed_forms_break(order):
    space = HpSpace(np.array([0.0, 0.01, 0.1, 0.4, 1.0]), 4)
    below, at, above = (jump_matrix(cgmy(order + step), space) for step in (-1e-7, 0.0, 1e-7))
    assert np.abs(below + above - 2 * at).max() < 1e-11 * np.abs(at).max() < 1e-3 * np.abs(above - below).max()


def test_a_step_is_the_limit_of_steep_ramps():
    tails, edges = Tails(cgmy(0.0).density), np.array([0.0, 0.3, 1.0])
    tested, tried, both = step_matrices(tails, edges, 3, [0, 2])
    ramps = kernel_matrices(tails, np.array([-1e-10, 0.0, 0.3, 1.0, 1.0 + 1e-10]), 3)[0]
    ends = [0, 9]
    for found, limit in ((tested, ramps[ends, 3:9]), (tried, ramps[3:9, ends]), (both, ramps[np.ix_(ends, ends)])):
        np.testing.assert_allclose(found, limit, atol=1e-8)


@pytest.mark.parametrize("jumps", [False, True])
def test_static_condensation_solves_the_whole_system(jumps):
    space = HpSpace(np.append(0.0, 0.4 ** np.arange(12, -1, -1)), np.arange(1, 14))
    matrix = (1 + 2j) * space.mass + (jump_matrix(cgmy(1.3), space) if jumps else space.form(0.01, 0.0))
    u = np.random.default_rng(0).normal(size=(space.size, 2))
    np.testing.assert_allclose(condense(matrix, len(space.edges))(matrix @ u), u, atol=1e-7)


def test_a_large_dense_system_is_eliminated_block_by_block():
    generator = np.random.default_rng(0)
    matrix, u = generator.normal(size=(1100, 1100)) + 60 * np.eye(1100), generator.normal(size=(1100, 2)) * (1 + 2j)
    np.testing.assert_allclose(condense(matrix, 1100)(matrix @ u), u, atol=1e-11)
