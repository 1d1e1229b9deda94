"""A watch that is spelled out is the contract that it stands for."""

from dataclasses import replace

import numpy as np
import pytest

import sgwave as sg
from sgwave.contracts.aggregates import aggregate_of
from sgwave.contracts.timeline import END, START, Amount, Timeline, Watch, Where, end, pay
from sgwave.contracts.watches import spelled_out

MODEL = sg.BlackScholes([100.0, 90.0], [0.3, 0.2], 0.5)
WORST = aggregate_of(sg.WorstOf(1.0, "put", initial=100.0), MODEL)
BELOW = Where(-1.0, 0.6)


def note(times=None):
    events = [end(0.5, Amount(cash=1.05), Where(1.0, 1.0), state=state) for state in (START, "in")]
    events += [pay(1.0, Amount(cash=1.1), state=state) for state in (START, "in")]
    events.append(pay(1.0, Amount(1.0, -1.0), Where(-1.0, 1.0), state="in"))
    return Timeline(WORST, 1.0, events, watch=Watch(BELOW, {START: "in"}, times))


def test_a_watch_on_dates_looks_before_the_events_of_each():
    [timeline] = spelled_out(note(np.array([0.25, 0.5])))
    assert timeline.watch is None
    assert [(event.time, event.to) for event in timeline.events[:3]] == [(0.25, "in"), (0.5, "in"), (0.5, END)]


def test_a_continuous_knock_in_is_the_touched_note_less_its_put_within_a_wall():
    touched, put = spelled_out(note())
    assert (touched.wall, touched.weight, len(touched.events)) == (None, 1.0, 3)
    assert put.weight == -1.0
    assert np.allclose(put.wall.box.lower, np.log([0.6, 0.6 / 0.9]))
    assert [(event.to, event.amount.units, event.amount.cash) for event in put.events] == [(END, 0, 0), (START, 1, -1)]


def test_a_continuous_watch_of_a_basket_is_no_wall():
    basket = aggregate_of(sg.Basket(1.0, "put", initial=100.0), MODEL)
    with pytest.raises(sg.InputError, match="watch"):
        spelled_out(replace(note(), aggregate=basket))
