"""Launches, transfers and waits, counted on the mock machine."""

import sys
from unittest import mock

import numpy as np
import pytest
from test_prices import priced

import sgwave as sg
from sgwave.backends import HOST, select_backend
from sgwave.engines.classic.engine import black_scholes_terms, classic_space
from sgwave.engines.gaussian import walks
from sgwave.operators import Operator
from sgwave.pricing.pointwise import value_of
from sgwave.solvers.krylov import exponentials
from sgwave.solvers.pencil import OperatorPencil


def black_scholes(dimension, level, correlation=0.0):
    space = classic_space(dimension, level, 2.0, select_backend("cuda"))
    covariance = 0.09 * (correlation + (1 - correlation) * np.eye(dimension))
    return Operator(space, black_scholes_terms(space, covariance, [0.01] * dimension, 0.05))


@pytest.mark.parametrize(
    ("dimension", "level", "correlation", "most"),
    [(2, 3, 0, 3), (2, 9, 0, 5), (8, 2, 0, 9), (8, 5, 0, 9), (30, 2, 0, 31), (4, 2, 0.3, 32), (4, 7, 0.3, 54)],
)
def test_a_product_is_a_few_launches_for_each_axis_and_nothing_else(machine, dimension, level, correlation, most):
    """One scaling, and for each sweep a launch on short fibres and one on long ones, whatever the number of blocks."""
    operator = black_scholes(dimension, level, correlation)
    y = operator.apply(x := operator.space.backend.full((operator.space.size, 2), 1.0))
    machine.reset_counts()
    operator.apply(x, y)
    assert dimension < machine.launches.total() <= most
    assert (machine.uploads, machine.waits) == ([], 0)


def test_a_repeated_product_is_one_graph_that_reads_the_vector_anew(machine):
    operator, rng = black_scholes(3, 2, 0.3), np.random.default_rng(0)
    backend, shape = operator.space.backend, (operator.space.size, 2)
    on_host = Operator(space := classic_space(3, 2, 2.0, HOST), operator.terms)
    x, y, other = (backend.empty(shape) for _ in range(3))
    calls = []
    for target in y, y, y, other:
        backend.combine(x, 1.0, backend.upload(values := rng.normal(size=(space.size, 2))))
        machine.reset_counts()
        operator.apply(x, target)
        calls.append(machine.calls)
        np.testing.assert_allclose(backend.download(target), on_host.apply(values), atol=1e-12)
    assert calls[1:3] == [1, 1] and calls[0] > 3 < calls[3]


@pytest.mark.parametrize(("batch", "dtype"), [(1, float), (12, complex)])
def test_gmres_waits_once_an_iteration_for_the_whole_batch(machine, batch, dtype):
    operator = black_scholes(3, 4)
    backend, pencil = operator.space.backend, OperatorPencil(operator)
    for _ in range(2):  # the first solve sends the operator's tables
        rhs = backend.upload(np.random.default_rng(0).normal(size=(operator.space.size, batch)).astype(dtype))
        machine.reset_counts()
        pencil.solve(1.0, 0.1, rhs, backend.full(rhs.shape, 0.0, dtype))
    iterations = pencil.iterations[-1]
    assert 5 < iterations < 30
    assert machine.waits == iterations + 3  # the right-hand side's norm, and the true residual before and after
    assert len(machine.uploads) == 1
    assert max(machine.uploads + machine.downloads) <= 16 * batch * (iterations + 1)
    assert machine.launches.total() <= 14 * (iterations + 3)


@pytest.mark.parametrize("name", ["default grid, stepped", "classic, theta", "dated barrier"])
def test_no_vector_comes_back_during_a_price(machine, name):
    result = priced(name, "cuda")
    assert max(machine.downloads) < 8 * result.dofs


def test_refinement_reads_back_less_than_one_vector(machine):
    """Choosing the space takes nine numbers from each line, once a round. Today's price is a sum of them."""
    result = priced("thirty assets", "cuda")
    assert sum(machine.downloads) < 8 * result.dofs and machine.downloads[-1] == 9 * 8 * result.setting["lines"]
    assert machine.waits <= 8


def bermudan_traffic(machine, dates):
    """Of one walk on sparse lines, whose effects on the price are watched on every date."""
    model = sg.BlackScholes(100, np.linspace(0.2, 0.4, 5), 0.4, 0.05)
    option = sg.Bermudan(sg.Basket(100, "put", 0.2), np.linspace(0, 1, dates + 1)[1:])
    counts = []

    def counted(timeline, greeks, space):
        machine.reset_counts()
        found = value_of(timeline, greeks, space)
        assert space.effects.totals()[0].shape[0] > 1
        counts.append((len(machine.uploads), machine.waits))
        return found

    with mock.patch.object(walks, "value_of", counted):
        for _ in range(2):  # the first price sends the schedules
            counts.clear()
            sg.price(model, option, rtol=0.1, backend="cuda")
    return counts[0]


def test_a_date_of_a_bermudan_needs_no_upload_and_no_wait(machine):
    machine.hollow_out()
    (uploads, waits), with_more_dates = bermudan_traffic(machine, 2), bermudan_traffic(machine, 12)
    assert with_more_dates == (uploads, waits) and waits == 1


def test_a_second_price_sends_no_schedule_again(machine):
    machine.hollow_out()
    counts = []
    for _ in range(2):
        machine.reset_counts()
        priced("default grid, stepped", "cuda")
        counts.append(len(machine.uploads))
    assert counts[1] < counts[0]


def test_a_product_that_cannot_be_captured_is_launched_plainly(machine):
    def refuse(stream):
        raise RuntimeError("cudaErrorStreamCaptureUnsupported")

    operator = black_scholes(3, 2, 0.3)
    backend, values = operator.space.backend, np.random.default_rng(0).normal(size=(operator.space.size, 1))
    x, y = backend.upload(values), backend.empty(values.shape)
    first = backend.download(operator.apply(x, y))
    with mock.patch.object(sys.modules["cupy"].cuda.Stream, "begin_capture", refuse):
        for _ in range(2):
            backend.combine(y, 0.0, x)
            np.testing.assert_array_equal(backend.download(operator.apply(x, y)), first)


def test_the_products_of_a_krylov_space_are_replayed_as_graphs(machine):
    operator = black_scholes(3, 2, 0.3)
    u = operator.space.backend.upload(np.random.default_rng(0).normal(size=(operator.space.size, 1)))
    with mock.patch.object(machine, "launch_graph", wraps=machine.launch_graph) as graphs:
        exponentials(OperatorPencil(operator), u, [1.0], 1e-8, inverted=False)
    assert graphs.call_count >= machine.waits - 5 > 10
