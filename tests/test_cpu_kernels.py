"""The CPU kernels' special cases, and the notice of compilation."""

import os
import subprocess
import sys

import numpy as np
import pytest
from assembly import assemble

from sgwave.backends import HOST, threads
from sgwave.backends.tables import Step, independent_runs
from sgwave.operators import Operator, Term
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


def test_only_different_groups_of_one_axis_and_pair_of_vectors_run_at_once():
    space, matrix = hats(2, 3), np.eye(3)
    (a, _), (b, _), (c, _) = space.groups(0)
    other = space.groups(1)[0][0]
    sweeps = [(0, a), (0, b), (0, a), (2, c), (2, other)]
    steps = [Step(0, 1, 1.0, False)] * 2 + [Step(source, 1, 1.0, True, group, matrix) for source, group in sweeps]
    assert independent_runs(space.fibres, steps) == [(0, 1), (1, 2), (2, 4), (4, 5), (5, 6), (6, 7)]
    assert independent_runs(space.fibres, []) == []


def test_the_first_compilation_is_announced_once_to_the_command_and_to_a_terminal(tmp_path):
    script = """
import sys
from sgwave.backends import HOST
sys.stderr.isatty = lambda: sys.argv[1] == "terminal"
x = HOST.full((2, 1), 1.0)
HOST.diagonal_root(x, HOST.copy(x), 1.0, 1.0, inverse=True)
"""

    def notices(name, stream, cache):
        (tmp_path / name).write_text(script)
        environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path / cache)}
        command = [sys.executable, tmp_path / name, stream]
        done = subprocess.run(command, env=environment, capture_output=True, text=True, check=True)
        return done.stderr.count("compiling CPU kernels")

    assert notices("sgwave", "pipe", "first") == 1
    assert notices("sgwave", "terminal", "first") == 0
    assert notices("script.py", "terminal", "second") == 1
    assert notices("script.py", "pipe", "third") == 0
