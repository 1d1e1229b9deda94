"""Operators in stages, against products of assembled matrices and against the exact Galerkin operator."""

import numpy as np
import pytest
from references.knobs import planned

import sgwave as sg
from sgwave.backends import HOST, locality
from sgwave.engines.splines.diffusion import DiffusionCoordinates
from sgwave.engines.splines.problem import SplineLadder
from sgwave.models.volatility import Heston, MultiVolatility, SteinStein
from sgwave.operators import Operator, Term
from sgwave.operators.staged import GIVEN, RESULT, OperatorStage, StagedOperator
from sgwave.solvers.equations import TensorSystem
from sgwave.spaces.index_sets import full, simplex
from sgwave.spaces.meshes import Derivative, Mesh
from sgwave.spaces.space import Space

ASSETS = [Heston(1.0, 0.04, 1.0, 0.04, 0.9, -0.9), SteinStein(1.0, 0.3, 2.0, 0.2, 0.3, -0.7)]


def test_stages_are_a_product_of_projected_matrices():
    meshes = [Mesh(np.linspace(0, 1, 3), 3), Mesh(np.linspace(0, 2, 4), 5, polynomials=True)]
    space = Space([mesh.axis(3) for mesh in meshes], simplex(2, 3), HOST)
    slope, scaled = meshes[0].factor(3, Derivative(1)), meshes[1].factor(3, Derivative(0, np.sqrt))
    stages = [
        OperatorStage("slope", {GIVEN: 2.0}, 0, slope),
        OperatorStage("unused", {GIVEN: 0.0}),
        OperatorStage(RESULT, {"slope": 1.0, GIVEN: -3.0, "unused": 1.0}, 1, scaled),
        OperatorStage(RESULT, {"slope": 0.5}),
    ]
    identity = np.eye(space.size)
    first, second = (Operator(space, [Term(1.0, part)]).apply(identity) for part in ({0: slope}, {1: scaled}))
    wanted = second @ (2 * first - 3 * identity) + first
    assert StagedOperator(space, [], stages).apply(identity) == pytest.approx(wanted, abs=1e-10)


def system_of(payoff, indices, staged):
    _, task = planned(MultiVolatility(ASSETS, 0.9, 0.03), sg.European(payoff, 2.0))
    [coordinates] = SplineLadder(task)._coordinates(1.0)
    if staged:
        return TensorSystem(coordinates.meshes, indices, HOST, {}, stages=coordinates.stages(0.0, 2.0))
    return TensorSystem(
        coordinates.meshes, indices, HOST, DiffusionCoordinates._generator(coordinates, task.process, 0)
    )


@pytest.mark.parametrize("payoff", [sg.Basket(1.0, "put"), sg.Geometric(1.3, "call")])
def test_a_diffusion_in_stages_grows_no_faster_than_the_exact_form(payoff):
    indices = simplex(4, 2) if isinstance(payoff, sg.Basket) else simplex(3, 2)
    staged, exact = (system_of(payoff, indices, each) for each in (True, False))
    identity = np.eye(exact.space.size)
    growth = [-np.linalg.eigvals(system.operator.apply(identity)).real.min() for system in (staged, exact)]
    assert growth[0] <= max(growth[1], 0.0) + 0.01


def test_stages_and_the_exact_form_give_one_solution():
    values = []
    for staged in (True, False):
        system = system_of(sg.Geometric(1.3, "call"), full([1, 3, 3]), staged)
        loads = [system.axes[0].load(np.tanh), *(axis.load(np.ones_like) for axis in system.axes[1:])]
        [u] = system.evolve(system.vector(loads[0][:, None], loads[1:]), [0.5], 1e-8)
        values.append(system.evaluator.values(u, np.array([[0.4, 0.04, 0.3]]))[0, 0])
    assert values[0] == pytest.approx(values[1], abs=2e-4)


def test_stages_keep_their_order_on_a_vector_that_is_swept_in_clusters():
    """The CPU regroups the sweeps of a large vector, and shares them among threads."""
    operator = system_of(sg.Basket(1.0, "put"), simplex(4, 4), True).operator
    columns = 1 + locality.SMALLEST // operator.space.size
    x = np.random.default_rng(0).normal(size=(operator.space.size, columns))
    one = operator.apply(x[:, -1:].copy())
    assert operator.apply(x)[:, -1:] == pytest.approx(one, abs=1e-12 * np.abs(one).max())
