"""What the memory plan admits finishes, on CuPy's own pool and cards of given sizes."""

import gc

import cupy
import numpy as np
import pytest

import sgwave as sg
from sgwave.backends import select_backend
from sgwave.backends.cuda import device
from sgwave.operators import Operator, Term
from sgwave.spaces.index_sets import simplex
from sgwave.spaces.space import Space
from sgwave.spaces.splines import SplineAxis

MB, GB = 10**6, 10**9
THETA = {"scheme": "theta", "steps": 4}


def put(assets, level, correlation=0.0, strike=100, backend="cuda", **grid):
    """On the classic space. The payoff is on one asset, which spares the host a long projection."""
    model = sg.BlackScholes([100.0] * assets, np.linspace(0.2, 0.4, assets), correlation, 0.05)
    option = sg.European(sg.Geometric(strike, "put", weights=np.eye(assets)[0]), 1.0)
    return sg.price(model, option, sg.Grid(level=level, classic=True, **grid), backend=backend)


def test_a_price_on_a_small_card_agrees_with_the_cpu(machine):
    expected = put(4, 5, steps=3, backend="cpu")
    machine.cards[0].capacity = 896 * expected.dofs
    assert put(4, 5, steps=3).price == pytest.approx(expected.price, rel=1e-8)


@pytest.mark.parametrize(
    ("level", "grid", "capacity"), [(11, THETA, 24 * GB), (10, {"scheme": "hp-dg", "steps": 4}, 24 * GB)]
)
def test_the_largest_published_cases_fit(machine, level, grid, capacity):
    machine.hollow_out()
    machine.cards[0].capacity = capacity
    assert put(8, level, **grid).backend == "cuda"


@pytest.mark.parametrize(
    "case",
    [
        {"assets": 4, "level": 6, "scheme": "theta", "steps": 20},
        {"assets": 4, "level": 6, "correlation": 0.3, "steps": 6},
        {"assets": 3, "level": 5, "correlation": 0.3, "steps": 2, "wavelets": "three-point"},
        {"assets": 1, "level": 10} | THETA,
        {"assets": 3, "level": 5, "correlation": 0.3, "steps": 16, "strike": np.linspace(90, 110, 20)},
    ],
    ids=["many steps", "hp-dG", "many tables", "long fibres", "high degrees"],
)
def test_the_smallest_card_that_is_admitted_is_enough(machine, monkeypatch, case):
    """Here the reserve is too small to make up for anything that the plan forgets."""
    monkeypatch.setattr(device, "_RESERVE", 50_000)
    machine.hollow_out()
    card = machine.cards[0]
    card.capacity = 100_000
    while True:
        try:
            put(**case)
            break
        except sg.InputError:
            card.capacity = int(1.05 * card.capacity)
    assert card.peak > 0.6 * card.capacity  # nor is the plan wasteful


def test_prices_follow_one_another_while_their_results_live(machine):
    machine.hollow_out()
    machine.cards[0].capacity = 30 * MB
    cases = [(6, 6, THETA), (4, 6, {"steps": 3}), (6, 6, {"steps": 4}), (5, 6, THETA), (6, 6, THETA)]
    results = [put(assets, level, **grid) for assets, level, grid in cases]
    for result in results:
        result.surface([[100.0] * len(result.details["levels"])])
    free = select_backend("cuda").free_memory()
    solutions = 8 * sum(result.dofs for result in results)
    assert machine.cards[0].held < solutions + MB and free > 10 * MB


@pytest.mark.parametrize("size", [4000, MB, 99 * MB])
def test_no_array_pins_a_larger_block(machine, size):
    machine.hollow_out()
    machine.cards[0].capacity = GB
    backend = select_backend("cuda")
    backend.free_memory()
    backend.empty((800 * MB,), np.uint8)
    kept = backend.empty((size,), np.uint8)
    backend.empty((900 * MB,), np.uint8)
    assert kept.size == size


def test_idle_small_arrays_give_way_to_a_large_one(machine):
    machine.hollow_out()
    machine.cards[0].capacity = GB
    backend = select_backend("cuda")
    backend.free_memory()
    small = [backend.empty((200_000,), np.uint8) for _ in range(1000)]
    del small
    assert backend.empty((900 * MB,), np.uint8).size == 900 * MB


def test_the_rest_of_a_block_that_the_caller_has_split_is_not_free(machine):
    machine.hollow_out()
    cupy.empty(3 * GB, np.uint8)
    kept = cupy.empty(8, np.uint8)
    assert select_backend("cuda").free_memory() < GB
    del kept
    assert select_backend("cuda").free_memory() > 3 * GB


def test_further_time_steps_allocate_nothing_from_the_driver(machine):
    machine.hollow_out()
    counts = []
    for steps in (6, 30):
        gc.collect()
        machine.reset_counts()
        put(2, 8, strike=np.linspace(90, 110, 40), scheme="theta", steps=steps)
        counts.append(len(machine.allocations))
    assert counts[1] <= counts[0]


def test_an_allocator_that_the_caller_has_set_serves_everything(machine):
    own = cupy.cuda.MemoryPool(cupy.cuda.PythonFunctionAllocator(machine.allocate, machine.release).malloc)
    with cupy.cuda.using_allocator(own.malloc):
        assert put(2, 3, steps=2).price == pytest.approx(put(2, 3, steps=2, backend="cpu").price, rel=1e-8)
    assert own.total_bytes() == machine.cards[0].held > 0


@pytest.mark.parametrize(("width", "dtype"), [(1, float), (6, complex)])
def test_the_tables_of_a_product_are_known_before_they_are_sent(machine, width, dtype):
    axis = SplineAxis([0, 0.5, 1], 9, zero=(True, True))
    space = Space([axis] * 2, simplex(2, 8), select_backend("cuda"))
    convection = axis.factor(None, 0, 1)
    operator = Operator(space, [Term(1.0, {0: axis.factor(None, 1, 1)}), Term(0.5, {0: convection, 1: convection})])
    machine.hollow_out()
    machine.reset_counts()
    expected = operator.table_bytes(width)
    assert not machine.uploads
    operator.apply(space.backend.empty((space.size, width * 8 // np.dtype(dtype).itemsize), dtype))
    assert sum(machine.uploads) == expected
