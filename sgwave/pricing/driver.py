"""The one walk of a timeline, backward from its maturity, over any discretisation."""

from collections.abc import Sequence
from dataclasses import replace

from ..contracts.timeline import END, EVERYWHERE, START, Event, Timeline
from ..executors import stop_if_abandoned
from . import american
from .discretisation import Discretisation, Function


def walk(
    timeline: Timeline,
    events: Sequence[Event],
    space: Discretisation[Function],
    values: dict[str, Function],
    now: float,
) -> dict[str, Function]:
    """From the value of each state at the time `now` to its value today, through these events."""
    for event in reversed(events):
        values = _wait(timeline, space, values, now, event.time)
        if event.drops is None:
            values[event.state] = _before(event, space, values)
        else:
            values = {state: space.before_dividend(u, event.time, event.drops) for state, u in values.items()}
        now = event.time
    return _wait(timeline, space, values, now, 0.0)


def _wait(
    timeline: Timeline, space: Discretisation[Function], values: dict[str, Function], later: float, earlier: float
) -> dict[str, Function]:
    """Step in time, in the states that can have been reached by then. A state that is missing is worth nothing."""
    if later == earlier:
        return values
    stop_if_abandoned()
    reached = {START} | {event.to for event in timeline.switches if event.time <= earlier}
    if timeline.wall is not None and START not in values:  # it may still pay its rebate
        values = values | {START: space.nothing()}
    found = {}
    for state in reached & values.keys():
        if timeline.american and timeline.exercise is not None and state == timeline.exercise.state:
            held = space.hold(values[state], later, earlier)
            found[state] = american.hold(timeline, space, values[state], later, earlier) if held is None else held
        else:
            found[state] = space.advance(values[state], later, earlier)
    return found


def _before(event: Event, space: Discretisation[Function], values: dict[str, Function]) -> Function:
    """The value just before an event: that of going on, plus what the event gains over it."""
    stay = values.get(event.state)
    given_up = None
    if event.to != event.state:
        given_up = _sum(space, stay, -1.0, None if event.to == END else values.get(event.to))
    amount, sign = event.amount, 1.0
    if event.chooser == "issuer":  # who gains what the holder loses
        amount, given_up, sign = -amount, _sum(space, None, -1.0, given_up), -1.0
    optional = event.chooser is not None
    gain = space.gain(event.time, amount, given_up, replace(event.where, outside=False), optional)
    if event.where.outside:
        gain = space.add(space.gain(event.time, amount, given_up, EVERYWHERE, optional), -1.0, gain)
    return gain if stay is None and sign > 0 else space.add(space.nothing() if stay is None else stay, sign, gain)


def _sum(space: Discretisation[Function], u: Function | None, weight: float, v: Function | None) -> Function | None:
    """u + weight v, where None stands for nothing."""
    return u if v is None else space.add(space.nothing() if u is None else u, weight, v)
