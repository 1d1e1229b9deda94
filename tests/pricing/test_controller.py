"""The controller, on a ladder whose errors are known."""

import time
from dataclasses import dataclass, field

import numpy as np
import pytest

import sgwave as sg
from sgwave.errors import SolverError
from sgwave.executors import stop_if_abandoned
from sgwave.pricing.controller import climb
from sgwave.pricing.estimate import LimitReached
from sgwave.pricing.ladder import Cost, Knob, Ladder, Trial, Turn
from sgwave.pricing.options import Options


@dataclass
class Known(Ladder):
    """The figure is 1 plus an error for each knob, which is a function of its level."""

    errors: dict
    tolerance: float = 1e-4
    finest: int = 30
    bounds: dict = field(default_factory=dict)
    solved: list = field(default_factory=list)

    @property
    def knobs(self):
        return [Knob(name) for name in self.errors]

    def first(self):
        return [dict.fromkeys(self.errors, 0)]

    def turns(self, setting, knob, trial, miss):
        if setting[knob] == self.finest:
            raise LimitReached(f"the finest {knob}")
        return [Turn(setting | {knob: setting[knob] + 1})]

    def cost(self, setting):
        unknowns = 2 ** sum(setting.values())
        return Cost(unknowns, 8.0 * unknowns, 1.0)

    def solve(self, setting):
        self.solved.append(setting)
        value = 1 + sum(error(setting[name]) for name, error in self.errors.items())
        bounds = {name: {"price": np.array([bound])} for name, bound in self.bounds.items()}
        allowed = {"price": np.array([self.tolerance])}
        return Trial(None, {"price": np.array([value])}, allowed, self.cost(setting).unknowns, bounds)

    def positions(self, setting):
        return setting


def climbed(ladder, **limits):
    return climb(ladder, Options(sg.Adaptive(**{"max_dofs": 2**40} | limits)).started())


def true_error(found):
    return abs(found.figures["price"][0] - 1)


@pytest.mark.parametrize("seed", range(20))
def test_the_estimate_covers_the_sum_of_geometric_errors(seed):
    rng = np.random.default_rng(seed)
    sizes, gains = 10 ** rng.uniform(-6, -1, 3), rng.choice([-1, 1], 3) * rng.uniform(2, 8, 3)
    errors = {name: lambda level, k=k: sizes[k] / gains[k] ** level for k, name in enumerate("abc")}
    found = climbed(Known(errors))
    assert found.warning is None and true_error(found) <= found.errors["price"][0] <= 1e-4
    assert set(found.sources) == set("abc")


def test_an_error_that_falls_more_slowly_than_its_knob_says_is_still_covered():
    found = climbed(Known({"mesh": lambda level: 0.01 / 1.4**level}))
    assert found.warning is None and true_error(found) <= 1.001 * found.errors["price"][0]


def test_two_solves_that_agree_by_chance_are_not_believed():
    found = climbed(Known({"mesh": lambda level: [0.04, 0.01, 0.01][level] if level < 3 else 0.04 / 4**level}))
    assert found.warning is None and true_error(found) <= 1e-4


def test_a_knob_that_was_fine_enough_goes_back():
    ladder = Known({"box": lambda level: 1e-9 / 4**level, "mesh": lambda level: 0.1 / 4**level})
    assert climbed(ladder).positions["box"] == 1


@pytest.mark.parametrize(
    ("changes", "limits", "named"),
    [
        ({"finest": 3}, {}, "the finest mesh"),
        ({}, {"max_dofs": 8}, "max_dofs = 8"),
        ({}, {"max_memory": 100.0}, "max_memory"),
        ({"bounds": {"rounding": 1e-3}}, {}, "the error of rounding"),
    ],
)
def test_a_limit_is_named_and_the_estimate_still_covers(changes, limits, named):
    found = climbed(Known({"mesh": lambda level: 1 / 4**level}, **changes), **limits)
    assert named in found.warning and true_error(found) <= found.errors["price"][0] < 1


def test_a_first_space_past_a_limit_is_refused_before_it_is_solved():
    ladder = Known({"mesh": lambda level: 0.0})
    with pytest.raises(sg.InputError, match="max_memory"):
        climbed(ladder, max_memory=1.0)
    assert not ladder.solved


def test_a_failed_solve_leaves_the_last_good_one():
    def error(level):
        if level == 3:
            raise SolverError("no convergence")
        return 1 / 4**level

    found = climbed(Known({"mesh": error}))
    assert "no convergence" in found.warning and found.positions == {"mesh": 2}


@pytest.mark.parametrize(("seconds", "started", "kept"), [([9, 0, 0], 1, 0), ([2, 2, 2], 2, 1), ([1, 1, 9], 3, 1)])
def test_a_solve_that_would_overrun_is_not_started_or_is_given_up(monkeypatch, seconds, started, kept):
    clock = [0.0]
    monkeypatch.setattr(time, "time", lambda: clock[0])
    monkeypatch.setattr(time, "perf_counter", lambda: clock[0])

    def error(level):
        clock[0] += seconds[level]
        stop_if_abandoned()
        return 1 / 4**level

    ladder = Known({"mesh": error})
    found = climbed(ladder, max_seconds=5.0)
    assert "max_seconds = 5" in found.warning
    assert (len(ladder.solved), found.positions["mesh"]) == (started, kept)


def test_a_frozen_setting_is_solved_once():
    found = climbed(Known({"mesh": lambda level: 1 / 4**level}))
    ladder = Known({"mesh": lambda level: 1 / 4**level})
    again = climb(ladder, Options(sg.Adaptive()), found.setting)
    assert ladder.solved == [found.setting] and again.figures == found.figures and not again.errors


@dataclass
class Hiding(Ladder):
    """Two axes, of which the coarser sets the error, and a box. A setting holds their three levels."""

    box_error: float
    turns_back_together: bool = False
    solved: list = field(default_factory=list)
    knobs = (Knob("x", turns_back=True), Knob("y", turns_back=True), Knob("box", turns_back=True, is_minor=True))

    def moved(self, setting, knobs, turns):
        return tuple(level + turns * (knob.name in knobs) for level, knob in zip(setting, self.knobs, strict=True))

    def first(self):
        return [(1, 1, 1)]

    def turns(self, setting, knob, trial, miss):
        return [Turn(self.moved(setting, [knob], 1))]

    def turned_back(self, setting, knobs):
        return self.moved(setting, knobs, -1)

    def cost(self, setting):
        return Cost(1, 1.0, 1.0)

    def solve(self, setting):
        self.solved.append(setting)
        x, y, box = setting
        value = 1 + (8.0 ** (-2 * x) + 8.0 ** (-2 * y)) ** 0.5 + self.box_error / 10**box
        return Trial(None, {"price": np.array([value])}, {"price": np.array([1e-4])}, 1)

    def positions(self, setting):
        return {}


@pytest.mark.parametrize("together", [False, True])
@pytest.mark.parametrize("box_error", [0.0, 0.1])
def test_errors_that_hide_each_other_are_found_by_turning_back(box_error, together):
    found = climbed(ladder := Hiding(box_error, together))
    assert found.warning is None and true_error(found) <= found.errors["price"][0] <= 1e-4
    assert len(ladder.solved) == len(set(ladder.solved))


def test_a_minor_knob_is_measured_only_at_the_end():
    found = climbed(ladder := Hiding(0.0))
    assert [setting for setting in ladder.solved if setting[2] != 1] == [(*found.setting[:2], 0)]
