"""Ways to look inside the controller: hold a knob down, and solve again on a frozen setting."""

import warnings
from collections import Counter
from contextlib import contextmanager
from dataclasses import replace
from unittest import mock

import sgwave as sg
from sgwave.entry.price import checked_request
from sgwave.pricing import controller
from sgwave.pricing.plan import plan


@contextmanager
def held(knob, turns):
    """The controller may turn this knob so many times in each climb. It gives the list of the turns it was denied."""
    turn = controller._Climb.turn
    made = Counter()
    denied = []

    def limited(climb, name, miss):
        made[climb] += name == knob
        if name == knob and made[climb] > turns:
            denied.append(name)
            climb._histories[name].limit = f"a test's hold on {knob}"
        else:
            turn(climb, name, miss)

    with mock.patch.object(controller._Climb, "turn", limited), warnings.catch_warnings():
        warnings.simplefilter("ignore", sg.AccuracyWarning)
        yield denied


def assert_estimate_covers(knob, turns, truth, model, contract, **options):
    """With the knob held, the price misses its tolerance, says so, and its finite estimate covers the true error."""
    with held(knob, turns) as denied:
        result = sg.price(model, contract, **options)
    assert denied and result.converged is False
    assert abs(result.price - truth) <= result.error_estimate < float("inf")
    return result


def planned(model, contract, method=None, **options):
    """The engine and the task of a call of `price`."""
    return plan(checked_request(model, contract, method, **(sg.price.__kwdefaults__ | options)))


def solved_again(model, contract, moved=None, method=None, **options):
    """The estimate of a price, and that of a new task on its frozen setting, under the same model or a `moved` one."""
    engine, task = planned(model, contract, method, **options)
    found = engine.solve(task)
    _, again = planned(moved or model, contract, method, **options)
    with mock.patch.object(controller, "_Climb", side_effect=AssertionError("a frozen setting is solved once")):
        return found, engine.solve(replace(again, frozen=found.setting))
