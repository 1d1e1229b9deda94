import numpy as np
import pytest
from references.assembly import matrix_1d
from scipy.interpolate import BSpline

from sgwave.spaces.bsplines import BSplines
from sgwave.spaces.hermite import HermiteAxis, normal_density
from sgwave.spaces.modes import ModalAxis, ModalRule
from sgwave.spaces.splines import SplineAxis

ENDS = [(False, False), (True, True), (True, False)]


@pytest.mark.parametrize("degree", [1, 3, 5])
@pytest.mark.parametrize("derivative", [0, 1, 2])
def test_bsplines_agree_with_scipy(degree, derivative):
    mesh = BSplines(np.array([0.0, 0.1, 0.5, 0.6, 2.0]), degree)
    x = np.random.default_rng(0).uniform(0, 2, 50)
    expected = BSpline(mesh.knots, np.eye(mesh.size), degree)(x, derivative)
    np.testing.assert_allclose(mesh.design(x, derivative).toarray(), expected, atol=1e-10)


@pytest.mark.parametrize("degree", [1, 3, 5])
@pytest.mark.parametrize("zero", ENDS)
@pytest.mark.parametrize("weight", [None, normal_density])
def test_basis_is_orthonormal_through_the_long_levels(degree, zero, weight):
    axis = SplineAxis([-7, -2, 1, 7], 8, degree, zero=zero, weight=weight)
    assert len(axis.long) == 2
    assert np.abs(matrix_1d(axis, weight) - np.eye(axis.starts[-1])).max() < 1e-12
    ends = np.abs(axis.values(np.array([-7.0, 7.0]))).max(axis=0)
    assert tuple(ends == 0) == zero


@pytest.mark.parametrize("degree", [1, 3, 5])
def test_levels_span_the_nested_spline_spaces(degree):
    axis = SplineAxis([0, 1, 3], 8, degree)
    x = np.linspace(0, 3, 2001)
    for level in (0, 3, 7):
        knot = 1 + 2 / 2**level * (2**level // 2 | 1) if level else 1.0

        def spline(x, knot=knot):
            return np.maximum(x - knot, 0) ** degree

        coefficients = axis.load(spline)[: axis.starts[level + 1]]
        np.testing.assert_allclose(coefficients @ axis.values(x, level=level), spline(x), atol=1e-11)


def test_polynomial_levels_come_first():
    axis = SplineAxis(np.linspace(-7, 7, 5), 6, 5, weight=normal_density, polynomials=True)
    assert axis.starts.tolist() == [0, 1, 3, 5, 9, 13, 21]
    np.testing.assert_allclose(axis.values(np.linspace(-3, 3, 9))[0], 1, rtol=1e-12)
    assert np.abs(axis.load(lambda x: x**2 - x)[3:]).max() < 1e-13


def test_three_point_wavelets_are_those_of_the_paper():
    axis = SplineAxis([0, 0.5, 1], 9, zero=(True, True), three_point=True)
    for level in (2, 8):
        nodes = np.arange(2 ** (level + 1) + 1) / 2 ** (level + 1)
        values = axis.values(nodes)[axis.starts[level] : axis.starts[level + 1]] / (np.sqrt(3) / 2 * 2 ** (level / 2))
        np.testing.assert_allclose(values[0, :4], [0, 2, -1, 0], atol=1e-12)
        np.testing.assert_allclose(values[1, :6], [0, 0, -1, 2, -1, 0], atol=1e-12)


def test_hermite_axis_diagonalises_the_gaussian_laplacian():
    axis = HermiteAxis([1, 3, 9])
    np.testing.assert_allclose(axis.factor(np.ones_like).dense(2), np.eye(9), atol=1e-13)
    np.testing.assert_allclose(axis.factor(np.ones_like, 1, 1).dense(2), np.diag(np.arange(9.0)), atol=1e-12)
    np.testing.assert_allclose(axis.factor(None, 0, 1).dense(2), axis.factor(np.ones_like, 0, 1).dense(2), atol=1e-12)


def test_modes_begin_like_hermite_polynomials_and_interpolate_a_bend():
    axis = ModalAxis(8.0, 6)
    np.testing.assert_allclose(axis.rates, np.arange(6), atol=1e-6)
    np.testing.assert_allclose(axis.nodes, np.polynomial.hermite_e.hermegauss(6)[0], atol=1e-4)
    rule, points = ModalRule(6.0, 120), np.linspace(-2, 2, 41)
    coefficients = rule.to_surpluses.matrix @ np.tanh(3 * rule.nodes)
    np.testing.assert_allclose(coefficients @ rule.axis.values(points), np.tanh(3 * points), atol=1e-4)
