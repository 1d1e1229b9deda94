"""Payments that are piecewise linear in the aggregate, as sums of cash, calls, puts and digitals."""

from collections.abc import Hashable, Iterator, Sequence
from dataclasses import replace
from itertools import pairwise

import numpy as np

from .aggregates import Aggregate
from .timeline import END, EVERYWHERE, NOTHING, START, Amount, Event, Timeline, Where, pay

_ROUNDING = 1e-14  # of a level or an amount


def at_least(level: float | None) -> Where:
    """Where the aggregate is at or above a level, or without one everywhere."""
    return EVERYWHERE if level is None else Where(-1.0, level, outside=True)


def _change(inner: Amount, outer: Amount, level: float) -> tuple[float, float]:
    """What the outer piece adds to the slope, and to the amount at the level. What is only rounding is 0."""
    size = abs(inner.units * level) + abs(outer.units * level) + abs(float(inner.cash)) + abs(float(outer.cash))
    units = outer.units - inner.units
    if abs(units * level) <= _ROUNDING * size:
        units = 0.0
    step = units * level + float(outer.cash) - float(inner.cash)
    return units, step if abs(step) > _ROUNDING * size else 0.0


def as_payments(levels: Sequence[float], pieces: Sequence[Amount]) -> list[tuple[Amount, Where]]:
    """Piece k holds from level k − 1 up to level k. The last flat one is paid everywhere, and the others as changes.

    If none is flat, a point of the last piece serves as one.
    """
    if all(piece.units for piece in pieces):
        point = levels[-1] if levels else 1.0
        flat = Amount(cash=pieces[-1].units * point + pieces[-1].cash)
        return as_payments([*levels[:-1], point, point], [*(pieces[:-1] or pieces), flat, pieces[-1]])
    anchor = max(k for k, piece in enumerate(pieces) if not piece.units)
    payments = [(pieces[anchor], EVERYWHERE)]
    for k, level in enumerate(levels):
        if k < anchor:
            units, step = _change(pieces[k + 1], pieces[k], level)
            payments.append((Amount(units, step - units * level), Where(-1.0, level)))
        else:
            units, step = _change(pieces[k], pieces[k + 1], level)
            payments.append((Amount(units, -units * level), Where(1.0, level)))
            payments.append((Amount(cash=step), at_least(level)))
    return [(amount, where) for amount, where in payments if amount.units or amount.cash]


def _is_settled_once(timeline: Timeline) -> bool:
    """Whether one look at the maturity settles all that is paid."""
    if timeline.strikes > 1 or not timeline.maturity:
        return False
    if timeline.watch is not None or timeline.has_choice or any(event.granted for event in timeline.events):
        return False
    early = [event for event in timeline.events if event.time < timeline.maturity]
    return all(event.where.is_everywhere and event.to == event.state and not event.amount.units for event in early)


def _happening(events: Sequence[Event], aggregate: float) -> Iterator[Event]:
    """Those of one date's events that happen at this value of the aggregate, which is no level."""
    state = START
    for event in events:
        where = event.where
        holds = not where.side or (where.side * (aggregate - where.level) > 0) != where.outside
        if event.state == state != END and holds:
            state = event.to
            yield event


def _half_line(where: Where) -> Where:
    """A single payment takes no `outside` condition, so "at least" becomes "above a level that is a hair lower"."""
    return Where(1.0, where.level * (1 - _ROUNDING)) if where.outside else where


def as_europeans(timeline: Timeline) -> list[Timeline]:
    """A timeline that is settled by one look, as single payments and certain cash. Any other stays whole.

    A single payment is far cheaper than a walk through events, and needs no paths. An outcome's chance is a sum of the
    chances of half lines, so each of those that it needs carries the outcome, with a weight of 1 or −1.
    """
    if not _is_settled_once(timeline):
        return [timeline]
    maturity = timeline.maturity
    last = [event for event in timeline.events if event.time == maturity]
    levels = timeline.levels.tolist()
    edges = [levels[0] - 1, *levels, levels[-1] + 1] if levels else [0.0, 1.0]
    cases = [list(_happening(last, (low + high) / 2)) for low, high in pairwise(edges)]

    parts: list[tuple[float, Event]] = []
    for paid in dict.fromkeys(event.paid for event in last):
        amounts = [[event.amount for event in case if event.paid == paid] for case in cases]
        pieces = [Amount(sum(part.units for part in due), sum(part.cash for part in due)) for due in amounts]
        for amount, where in as_payments(levels, pieces):
            parts.append((1.0, replace(pay(maturity, amount, _half_line(where)), paid=paid)))
    for outcome in dict.fromkeys(event.outcome for event in last if event.outcome is not None):
        pieces = [Amount(cash=sum(event.outcome == outcome for event in case)) for case in cases]
        for amount, where in as_payments(levels, pieces):
            _mark(parts, pay(maturity, NOTHING, _half_line(where)), float(amount.cash), outcome)

    early = [event for event in timeline.events if event.time < maturity and event.state == START]
    certain = [replace(event, time=maturity, paid=event.paid or event.time) for event in early]
    certain += [event for _, event in parts if event.where.is_everywhere]
    no_terms = Aggregate(np.zeros(0), timeline.aggregate.powers[:0])
    uncertain = [replace(timeline, events=[event], weight=weight) for weight, event in parts if event.where.side]
    return [*uncertain, replace(timeline, aggregate=no_terms, events=certain or [pay(maturity, NOTHING)])]


def _mark(parts: list[tuple[float, Event]], empty: Event, weight: float, outcome: Hashable) -> None:
    """Give the outcome to a part with the condition of this `empty` event, or else add that event."""
    for place, (_, event) in enumerate(parts):
        if event.outcome is None and (event.where.side, event.where.level) == (empty.where.side, empty.where.level):
            parts[place] = weight, replace(event, amount=event.amount if weight > 0 else -event.amount, outcome=outcome)
            return
    parts.append((weight, replace(empty, outcome=outcome)))
