"""Each kernel against its Numba twin."""

import numpy as np
import pytest
from cases import CASES, random, run
from test_operators import random_space, random_terms

from sgwave.backends import HOST, select_backend
from sgwave.backends.cuda import backend, device
from sgwave.backends.cuda.rounds import rounds_of
from sgwave.backends.cuda.sources import signatures
from sgwave.operators import Operator
from sgwave.spaces.space import Space
from sgwave.spaces.splines import SplineAxis


def assert_close(found, expected):
    for ours, theirs in zip(found, expected, strict=True):
        assert (ours.shape, ours.dtype) == (theirs.shape, theirs.dtype)
        assert np.abs(ours - theirs).max() <= 1e-12 * np.abs(theirs).max()


@pytest.mark.parametrize("size", [1, 2, 3])
@pytest.mark.parametrize("name", CASES)
def test_kernels_agree_with_the_cpu(cuda, name, size):
    assert_close(run(name, cuda, size), run(name, HOST, size))


@pytest.mark.parametrize("name", CASES)
def test_kernels_agree_when_blocks_and_scratch_are_reused(cuda, name, monkeypatch):
    """These limits otherwise bind only on millions of unknowns."""
    scratch = 5000 if name in ("line_integrals", "exercise_gains") else 1  # some lines at once, or a single tile
    monkeypatch.setattr(device, "_STRIDING_BLOCKS", 2)
    monkeypatch.setattr(backend, "_SUMMING_BLOCKS", 3)
    monkeypatch.setattr(device.Device, "scratch_doubles", lambda _: scratch)
    assert_close(run(name, cuda, 2), run(name, HOST, 2))


@pytest.mark.parametrize("name", CASES)
def test_digits_do_not_depend_on_the_order_of_threads_and_blocks(machine, name):
    forwards = run(name, select_backend("cuda"), 2)
    machine.backwards = True
    for ours, theirs in zip(run(name, select_backend("cuda"), 2), forwards, strict=True):
        np.testing.assert_array_equal(ours, theirs)


def test_the_small_cases_launch_every_kernel(machine):
    for name in CASES:
        run(name, select_backend("cuda"), 1)
    assert set(machine.launches) == {(name, each.scalar) for name, found in signatures().items() for each in found}


@pytest.mark.parametrize("seed", range(24))
def test_products_agree_on_random_spaces(cuda, seed):
    rng = np.random.default_rng(seed)
    space, weights = random_space(rng, most=3000)
    terms, _ = random_terms(rng, space, weights, seed % 2)
    x = random(rng, (space.size, (1, 3, 11)[seed % 3]), complex if seed % 2 else float)
    ours, theirs = Operator(Space(space.axes, space.index_set, cuda), terms), Operator(space, terms)
    found = [cuda.download(ours.apply(cuda.upload(x))), cuda.download(ours.diagonal)]
    assert_close(found, [theirs.apply(x), theirs.diagonal])


def test_a_long_fibre_takes_few_rounds_and_little_more_work():
    program = SplineAxis([0, 0.5, 1], 12, zero=(True, True)).factor(None, 1, 1).block(11)
    rounds = rounds_of(program)
    assert len(rounds.edges) < program.length / 12  # row by row, its substitutions would take about `length`
    assert rounds.matrix.nnz < 3 * len(program.values)
