"""A timeline's watch in other terms: as events on its dates, as a wall, or by in-out parity."""

from collections import Counter
from collections.abc import Hashable, Sequence
from dataclasses import replace

import numpy as np

from ..errors import InputError
from .aggregates import Aggregate, Box
from .timeline import END, NOTHING, START, Event, Timeline, Wall, Watch, Where, pay


def safe_box(watch: Watch, aggregate: Aggregate) -> Box | None:
    """Where the spots must stay, if that is a condition on each of them alone."""
    where = watch.where
    if not where.side:
        return where.box if where.outside else None
    touching_side = -where.side if where.outside else where.side
    if where.box is not None or np.ndim(where.level) or not aggregate.is_extreme:
        return None
    if touching_side != aggregate.inward:
        return aggregate.all_beyond(float(where.level))
    if len(aggregate.sizes) > 1:
        return None
    return Box(np.full(1, -np.inf), aggregate.all_beyond(float(where.level)).lower)


def spelled_out(timeline: Timeline) -> list[Timeline]:
    """Timelines without a watch, whose values add up to that of this one."""
    watch = timeline.watch
    if watch is None:
        return [timeline]
    if watch.times is not None:
        return [_on_dates(timeline, watch)]
    box = safe_box(watch, timeline.aggregate)
    if box is None:
        raise InputError(
            "watch is 'continuous', which in this model needs a worst-of or a single asset: only then is the knock-in "
            "a wall for each asset by itself; give watch a list of times"
        )
    if set(watch.switches.values()) == {END}:
        return [replace(timeline, watch=None, wall=Wall(box, watch.rebate))]
    if timeline.has_choice or len(watch.switches) > 1 or watch.rebate:
        raise InputError(
            "watch is 'continuous', which takes an issuer_call only under Black-Scholes or local volatility, with the "
            "adaptive method and no cash_dividends in escrow: the value at the wall is another solution, and not a "
            "fixed amount; give watch a list of times"
        )
    return _by_parity(replace(timeline, watch=None), watch.switches[START], Wall(box))


def _on_dates(timeline: Timeline, watch: Watch) -> Timeline:
    assert watch.times is not None
    first_times = timeline.first_times
    touches = [
        watch.touch(time, state)
        for time in watch.times.tolist()
        for state in watch.switches
        if state == START or first_times.get(state, np.inf) < time
    ]
    falls = [event for event in timeline.events if event.drops is not None]
    others = [event for event in timeline.events if event.drops is None]
    return replace(timeline, watch=None, events=sorted([*falls, *touches, *others], key=lambda event: event.time))


def _starting_in(events: Sequence[Event], state: str, without: str) -> list[Event]:
    """The events of a contract that is in `state` today, and never in the state `without`."""

    def renamed(name: str) -> str:
        return START if name == state else name

    kept = (event for event in events if event.state != without)
    return [replace(event, state=renamed(event.state), to=renamed(event.to)) for event in kept]


def terms_of(event: Event) -> Hashable:
    """They are equal for two events that do the same."""
    where: Where = event.where
    numbers = (np.asarray(number, float).tobytes() for number in (event.amount.cash, where.level))
    condition = (where.side, where.box, where.outside)
    return (event.time, event.amount.units, *numbers, condition, event.state, event.to, event.granted, event.paid)


def _difference(events: list[Event], others: list[Event]) -> list[Event]:
    """The payments that the `others` lack, among the ends of the contract, which then pay nothing."""
    shared = Counter(map(terms_of, others))
    kept = []
    for event in events:
        if not shared[terms_of(event)]:
            kept.append(event)
            continue
        shared[terms_of(event)] -= 1
        if event.state == START and event.to == END:
            kept.append(replace(event, amount=NOTHING, outcome=None))
    return kept


def _by_parity(timeline: Timeline, touched_state: str, wall: Wall) -> list[Timeline]:
    """It is worth as much as if it had touched, plus what the paths that never touch gain over that."""
    safe = _starting_in(timeline.events, START, touched_state)
    touched = _starting_in(timeline.events, touched_state, START)
    parts = [replace(timeline, events=touched or [pay(timeline.maturity, NOTHING)])]

    def course(events: list[Event]) -> list[Hashable]:
        return [terms_of(event) for event in events if event.to != event.state]

    if course(safe) == course(touched):
        safe, touched = _difference(safe, touched), _difference(touched, safe)
    for sign, events in ((1.0, safe), (-1.0, touched)):
        if any(event.amount.units or np.any(event.amount.cash) for event in events):
            parts.append(replace(timeline, events=events, wall=wall, weight=sign * timeline.weight))
    return parts
