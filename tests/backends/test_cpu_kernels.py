"""The CPU kernels' special cases."""

import numpy as np
import pytest
from references.assembly import assemble

from sgwave.backends import HOST, locality, threads
from sgwave.backends.tables import Step, independent_runs
from sgwave.operators import Operator, Term
from sgwave.operators.schedule import plan_sweeps
from sgwave.spaces import splines
from sgwave.spaces.factors import DenseFactor
from sgwave.spaces.index_sets import simplex
from sgwave.spaces.space import Space
from sgwave.spaces.splines import SplineAxis


def hats(dimension, level):
    return Space([SplineAxis([0, 0.5, 1], level + 1, zero=(True, True))] * dimension, simplex(dimension, level), HOST)


@pytest.mark.parametrize(("batch", "count"), [(1, 1), (5, 3), (37, 7)])
def test_short_fibres_of_hats_with_shares_that_begin_inside_a_pole(batch, count, monkeypatch):
    monkeypatch.setenv("SGWAVE_NUM_THREADS", str(count))
    monkeypatch.setattr(threads, "_WORK_PER_THREAD", 10)
    rng, space = np.random.default_rng(batch), hats(4, 4)
    matrices, unit = rng.normal(size=(4, 31, 31)), np.eye(31)
    factors = [DenseFactor(space.axes[0].starts, matrix) for matrix in matrices]
    choices = [{0}, {1}, {2}, {3}, {0, 3}, {1, 2}]
    operator = Operator(space, [Term(0.7, {j: factors[j] for j in axes}) for axes in choices])
    matrix = assemble(space, [(0.7, [matrices[j] if j in axes else unit for j in range(4)]) for axes in choices])
    x = rng.normal(size=(space.size, batch))
    np.testing.assert_allclose(operator.apply(x), matrix @ x, atol=1e-11)


@pytest.mark.parametrize("batch", [1, 2, 3, 8, 24])
def test_fibres_of_hats_in_vector_registers_at_every_length_and_stride(batch):
    rng, space = np.random.default_rng(batch), hats(2, 7)
    matrices, unit = rng.normal(size=(2, 255, 255)), np.eye(255)
    terms = [Term(0.7, {j: DenseFactor(space.axes[0].starts, matrices[j])}) for j in range(2)]
    matrix = assemble(space, [(0.7, [matrices[0], unit]), (0.7, [unit, matrices[1]])])
    x = rng.normal(size=(space.size, batch))
    np.testing.assert_allclose(Operator(space, terms).apply(x), matrix @ x, atol=1e-11)


def test_clusters_give_the_assembled_product_with_the_same_digits_on_any_threads(monkeypatch):
    monkeypatch.setattr(locality, "SMALLEST", 100)
    monkeypatch.setattr(locality, "_VISITS", 200)
    monkeypatch.setattr(locality, "_LEAST_REUSE", 1.0)
    monkeypatch.setattr(locality, "_LARGEST_SHARE", 1.0)
    monkeypatch.setattr(threads, "_WORK_PER_THREAD", 10)
    rng, space = np.random.default_rng(0), hats(8, 3)
    matrices, unit = rng.normal(size=(8, 15, 15)), np.eye(15)
    factors = [DenseFactor(space.axes[0].starts, matrix) for matrix in matrices]
    choices = [{j} for j in range(8)] + [{0, j} for j in range(1, 8)]
    operator = Operator(space, [Term(0.7, {j: factors[j] for j in axes}) for axes in choices])
    matrix = assemble(space, [(0.7, [matrices[j] if j in axes else unit for j in range(8)]) for axes in choices])
    stages = locality.local_order(space.fibres, plan_sweeps(space, operator.terms), 1).stages
    assert sum(len(edges) > 2 for edges in stages) >= 4
    for batch in (1, 8, 1):
        x, results = rng.normal(size=(space.size, batch)), []
        for count in "123":
            monkeypatch.setenv("SGWAVE_NUM_THREADS", count)
            results.append(operator.apply(x))
        np.testing.assert_allclose(results[0], matrix @ x, atol=1e-11)
        assert all(np.array_equal(results[0], other) for other in results)


@pytest.mark.parametrize("share", [0.3, 0.14])
def test_long_fibres_join_the_clusters_that_they_meet_or_follow_them(share, monkeypatch):
    monkeypatch.setattr(splines, "LONGEST_DENSE", 15)
    space = hats(8, 5)
    terms = [Term(1.0 + j, {j: space.axes[0].factor(None, 1, 1)}) for j in range(8)]
    x = np.random.default_rng(0).normal(size=(space.size, 1))
    plain = Operator(space, terms).apply(x)
    for name, value in (("SMALLEST", 100), ("_VISITS", 500), ("_LEAST_REUSE", 1.0), ("_LARGEST_SHARE", share)):
        monkeypatch.setattr(locality, name, value)
    monkeypatch.setattr(threads, "_WORK_PER_THREAD", 10)
    monkeypatch.setenv("SGWAVE_NUM_THREADS", "3")
    stages = locality.local_order(space.fibres, plan_sweeps(space, terms), 1).stages
    assert sum(len(edges) > 2 for edges in stages) == 2
    assert len(stages) == (3 if share == 0.3 else 11)
    np.testing.assert_allclose(Operator(space, terms).apply(x), plain, atol=1e-12 * np.abs(plain).max())


def test_only_different_groups_of_one_axis_and_pair_of_vectors_run_at_once():
    space, matrix = hats(2, 3), np.eye(3)
    (a, _), (b, _), (c, _) = space.groups(0)
    other = space.groups(1)[0][0]
    sweeps = [(0, a), (0, b), (0, a), (2, c), (2, other)]
    steps = [Step(0, 1, 1.0, False)] * 2 + [Step(source, 1, 1.0, True, group, matrix) for source, group in sweeps]
    assert independent_runs(space.fibres, steps) == [(0, 1), (1, 2), (2, 4), (4, 5), (5, 6), (6, 7)]
    assert independent_runs(space.fibres, []) == []
