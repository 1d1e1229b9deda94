"""A researcher's own problems, the solvers under them, and the studies of stochastic volatility."""

import itertools
import runpy
from pathlib import Path

import numpy as np
import pytest
import scipy.linalg as linalg

import sgwave as sg
from sgwave.backends import HOST
from sgwave.parabolic import Interval, Parabolic, Product, solve_parabolic
from sgwave.solvers.equations import TensorSystem
from sgwave.solvers.krylov import exponentials
from sgwave.solvers.pencil import OperatorPencil
from sgwave.spaces.index_sets import simplex
from sgwave.spaces.meshes import Derivative, Mesh
from sgwave.spaces.splines import SplineAxis
from sgwave.studies import Run, converge, named_studies, surfaces

LINE, HEAT = Interval(0.0, np.pi), Product(1.0, derivative=(0, 0))


def test_the_cev_example():
    names = runpy.run_path(str(Path(__file__).parents[2] / "examples" / "cev.py"))
    assert names["solution"].converged and names["solution"].values == pytest.approx(names["exact"], abs=2e-6)


def test_heat_in_three_dimensions_at_several_times():
    intervals = [LINE, LINE, Interval(0.0, np.pi, "free", "free")]
    operator = [Product(0.5, derivative=(j, j)) for j in range(3)]
    problem = Parabolic(intervals, operator, [Product(2.0, {0: np.sin, 1: np.sin, 2: np.cos})])
    solution = solve_parabolic(problem, [0.4, 0.1], [[1.0, 2.0, 0.5]], rtol=1e-4)
    wanted = 2 * np.sin(1.0) * np.sin(2.0) * np.cos(0.5) * np.exp(-1.5 * np.array([[0.4], [0.1]]))
    assert solution.converged and (np.abs(solution.values - wanted) <= solution.error_estimate).all()
    assert solution.at([1.0, 2.0, 0.0]) == pytest.approx(wanted / np.cos(0.5), rel=1e-3)


def test_a_source_that_oscillates():
    problem = Parabolic([LINE], [HEAT], source=[Product(1.0, {0: np.sin}, time=lambda t: np.cos(20 * t))])
    solution = solve_parabolic(problem, 2.0, [1.0], rtol=1e-5)
    wanted = np.sin(1.0) * (np.cos(40) + 20 * np.sin(40) - np.exp(-2)) / 401
    assert solution.converged and solution.values == pytest.approx([wanted], rel=1e-5)


def test_a_jump_that_is_not_declared():
    modes = np.arange(1, 200)
    wanted = 2 / np.pi * ((1 - np.cos(modes)) / modes * np.exp(-0.1 * modes**2)) @ np.sin(1.2 * modes)
    problem = Parabolic([LINE], [HEAT], [Product(1.0, {0: lambda x: x < 1})])
    assert solve_parabolic(problem, 0.1, [1.2], rtol=1e-7).values == pytest.approx([wanted], rel=1e-7)


@pytest.mark.parametrize(
    ("make", "text"),
    [
        (lambda: Interval(1.0, 1.0), "high"),
        (lambda: Interval(0.0, 1.0, "open"), "left"),
        (lambda: Interval(0.0, 1.0, focus=[0.5]), "focus"),
        (lambda: Product(1.0, derivative=(0, 0, 0)), "derivative"),
        (lambda: Product(1.0, derivative=0), "derivative"),
        (lambda: Interval(0.0, 1.0, focus=[(0.5, 0.1)] * 101), "focus"),
        (lambda: Parabolic([LINE], itertools.repeat(HEAT)), "operator"),
        (lambda: solve_parabolic(Parabolic([LINE], [HEAT]), np.arange(1, 101), np.ones(10**5)), "values"),
        (lambda: solve_parabolic(Parabolic([LINE], [HEAT]), 1.0, [1.0], sg.Aggregation(rank=1)), "method"),
        (lambda: Product(1.0, {0: 2.0}), "functions"),
        (lambda: Parabolic([LINE], [Product(1.0, derivative=(1,))]), "axis 1"),
        (lambda: Parabolic([LINE], [Product(-1.0, derivative=(0, 0))]), "not parabolic"),
        (lambda: Parabolic([LINE], [Product(1.0, time=np.exp)]), "time"),
        (lambda: solve_parabolic(Parabolic([LINE], [HEAT]), 1.0, [4.0]), "points"),
        (
            lambda: solve_parabolic(Parabolic([LINE], [HEAT], [Product(1.0, {0: lambda x: x[:2]})]), 1.0, [1.0]),
            "return",
        ),
        (lambda: solve_parabolic(Parabolic([LINE] * 6, [HEAT]), 1.0, [1.0] * 6, sg.Grid(level=12)), "level 12"),
    ],
)
def test_bad_input(make, text):
    with pytest.raises(sg.InputError, match=text):
        make()


@pytest.mark.parametrize("degree", [1, 3])
def test_the_strong_form_is_the_weak_one(degree):
    """−∫ u' (a w v)', for a = x and w = x^−0.6 exp(−x)."""
    axis = SplineAxis([0.0, 0.3, 1.0, 2.0], 2, degree, weight=lambda x: np.exp(-x), power=-0.6, smooth=True)
    weak = -axis.factor(np.positive, 1, 1).dense(1) - axis.factor(lambda x: 0.4 - x, 0, 1).dense(1)
    assert axis.strong_factor(np.positive, 2).dense(1) == pytest.approx(weak, abs=1e-9)


@pytest.mark.parametrize("inverted", [False, True])
def test_the_krylov_integrator(inverted):
    meshes = [Mesh(np.linspace(0, 1, 3), 3, (True, False))] * 2
    equation = {((0, Derivative(2)),): 0.1, ((1, Derivative(2, np.exp)),): 0.2, ((0, Derivative(1)),): -2.0}
    operator = TensorSystem(meshes, simplex(2, 2), HOST, equation).operator
    u, times = np.random.default_rng(1).normal(size=(operator.space.size, 2)) * [1.0, 0.0], [0.001, 0.3, 1.0]
    found = exponentials(OperatorPencil(operator, tolerance=1e-12), u, times, 1e-9, inverted=inverted)
    for time, solution in zip(times, found, strict=True):
        assert solution == pytest.approx(linalg.expm(-time * operator.apply(np.eye(len(u)))) @ u, abs=1e-7)


@pytest.mark.parametrize(
    ("name", "run", "most"),
    [
        ("2004-figure-2", Run("full", 2, 3), 5e-3),
        ("2010-figure-7", Run("", 4, 4), 2e-3),
        ("2004-table-1", Run("hp-dg", 2, 4), 5e-3),
        ("2008-figure-3", Run("degree 5", 2, 2), 1e-3),
    ],
)
def test_a_run_of_each_study(name, run, most):
    study = named_studies()[name]
    found, wanted = study.solve(run).values, study.exact(run)
    assert max(np.abs(found[quantity] - wanted[quantity]).max() for quantity in wanted) < most


def test_hats_have_second_order():
    (rates,) = converge("2010-figure-7", dimensions=[2], levels=[2, 3, 4]).rates.values()
    assert rates["l2_rate"] == pytest.approx(2.0, abs=0.1)


def test_a_surface_is_drawn(tmp_path):
    surfaces.draw("2004-figure-6", tmp_path / "compound.png", level=0)
    assert (tmp_path / "compound.png").read_bytes().startswith(b"\x89PNG")
    converge("2004-figure-5", levels=[0, 1], plot=tmp_path / "put.svg")
    assert all(label in (tmp_path / "put.svg").read_text("utf-8") for label in ("<!-- spot -->", "maximum error"))


def test_a_coarse_axis_does_not_hide_the_error_along_the_other():
    waves = {0: lambda x: np.sin(14 * x), 1: lambda y: np.sin(14 * y)}
    operator = [Product(1e-3, derivative=(j, j)) for j in range(2)]
    points = np.random.default_rng(2).uniform(0.0, np.pi, (20, 2))
    solution = solve_parabolic(Parabolic([LINE, LINE], operator, [Product(1.0, waves)]), 1.0, points, rtol=1e-3)
    assert solution.converged
    assert solution.values == pytest.approx(np.exp(-0.392) * np.sin(14 * points).prod(axis=1), abs=6e-4)
