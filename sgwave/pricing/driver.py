"""The one walk of a timeline, backward from its maturity, over any discretisation."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import groupby

import numpy as np

from ..checks import Floats
from ..contracts.timeline import END, EVERYWHERE, START, Event, Timeline
from ..executors import stop_if_abandoned
from .discretisation import Discretisation, Function
from .layers import Layer, merged, projected, restricted, times, weighted_sum


def walk(
    timeline: Timeline,
    events: Sequence[Event],
    space: Discretisation[Function],
    values: dict[str, Function],
    now: float,
) -> dict[str, Function]:
    """From the value of each state at the time `now` to its value today, through these events."""
    for time, on_date in groupby(reversed(events), key=lambda event: event.time):
        values = _wait(timeline, space, values, now, time)
        values = _before_date(timeline, _with_one_right(timeline, list(on_date)), space, values)
        now = time
    return _wait(timeline, space, values, now, 0.0)


def _wait(
    timeline: Timeline, space: Discretisation[Function], values: dict[str, Function], later: float, earlier: float
) -> dict[str, Function]:
    """Step in time. A state that is missing is worth nothing."""
    if later == earlier:
        return values
    stop_if_abandoned()
    if timeline.watch is not None:
        return space.advance_watched(values, later, earlier)
    if timeline.wall is not None and START not in values:  # it may still pay its rebate
        values = values | {START: space.nothing()}
    found = {}
    for state, u in values.items():
        if timeline.american and timeline.exercise is not None and state == timeline.exercise.state:
            found[state] = space.hold(timeline, u, later, earlier)
        else:
            found[state] = space.advance(u, later, earlier)
    return found


def _with_one_right(timeline: Timeline, events: list[Event]) -> list[Event]:
    """The events of one date, last first, where the holder exercises only on the better side of a dividend.

    Wherever the payoff does not feel the drop, the two rights tie. The earlier choice would then take every ripple
    of the later one's projected kink that is in its favour, and that error hardly falls with the mesh.
    """
    for number, (after, fall, before) in enumerate(zip(events, events[1:], events[2:], strict=False)):
        if fall.drops is None or timeline.wall is not None or not _is_same_right(timeline, before, after):
            continue
        earlier_events = events[number + 3 :]
        slopes = _slopes(timeline, before, fall.drops)
        if (slopes <= 0).all():
            return [*events[:number], after, fall, *earlier_events]
        if (slopes >= 0).all():
            return [*events[:number], fall, after, *earlier_events]
    return events


def _is_same_right(timeline: Timeline, before: Event, after: Event) -> bool:
    """Whether both are the holder's right to exercise. At the maturity that may be stated as a payment."""
    exercise = timeline.exercise
    if exercise is None or before.chooser != "holder":
        return False
    if after.chooser != "holder" and after is not timeline.events[-1]:
        return False
    return all(
        event.state == exercise.state
        and event.to in (event.state, END)
        and event.amount.units == exercise.amount.units
        and np.array_equal(event.amount.cash, exercise.amount.cash)
        and event.where.side == exercise.where.side
        and np.array_equal(event.where.level, exercise.where.level)
        for event in (before, after)
    )


def _slopes(timeline: Timeline, exercise: Event, drops: Floats) -> Floats:
    """The signs with which each term of the exercise value follows each spot that falls. A function may have both."""
    aggregate = timeline.aggregate
    if aggregate.rule == "function":
        return np.array([-1.0, 1.0])
    direction = exercise.amount.units or exercise.where.side
    return np.sign(direction * aggregate.sizes[:, None] * aggregate.powers[:, drops > 0])


def _before_date(
    timeline: Timeline, events: list[Event], space: Discretisation[Function], values: dict[str, Function]
) -> dict[str, Function]:
    """Back through the events of one date, which come last first, in the states that can be reached before them."""
    time = events[0].time
    layers = {state: [Layer.of(u)] for state, u in values.items()}

    def value(state: str) -> Function:
        found = projected(layers[state], space, time)
        return space.nothing() if found is None else found

    for event in events:
        if event.drops is not None:
            layers = {state: [Layer.of(space.before_dividend(value(state), time, event.drops))] for state in layers}
        elif event.chooser is not None:
            layers[event.state] = [Layer.of(_before_choice(event, space, layers))]
        else:
            layers[event.state] = _before_event(event, layers)
            if not space.blurs:
                layers[event.state] = [Layer.of(value(event.state))]
    return {state: value(state) for state in layers if time == 0 or timeline.first_times.get(state, time) < time}


def _before_event(event: Event, layers: dict[str, list[Layer[Function]]]) -> list[Layer[Function]]:
    """The value of going on, plus what the event gains over it where its condition holds."""
    stay = layers.get(event.state, [])
    after = layers.get(event.to, [])
    change = after + times(stay, -1.0) if event.granted is None else times(after, event.granted)
    return merged(stay + restricted(merged([Layer(EVERYWHERE, event.amount), *change]), event.where))


def _before_choice(event: Event, space: Discretisation[Function], layers: dict[str, list[Layer[Function]]]) -> Function:
    """The same, where that gain is also positive for the party that chooses. The issuer gains what the holder loses."""
    stay, after = (projected(layers.get(state, []), space, event.time) for state in (event.state, event.to))
    sign, amount = (-1.0, -event.amount) if event.chooser == "issuer" else (1.0, event.amount)
    given_up = weighted_sum(space, [(weight, u) for weight, u in ((sign, stay), (-sign, after)) if u is not None])
    gain = space.gain(event.time, amount, given_up, replace(event.where, outside=False), True)
    if event.where.outside:
        gain = space.add(space.gain(event.time, amount, given_up, EVERYWHERE, True), -1.0, gain)
    return gain if stay is None and sign > 0 else space.add(space.nothing() if stay is None else stay, sign, gain)
