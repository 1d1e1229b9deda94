"""Payments have a day, and a timeline has a spread.

An amount that is paid after it was observed is discounted to its event before any engine sees it. The spread is
deterministic, so its discount to today goes into each amount too. A solve then takes these amounts as fixed, and what
time and the rate do to them is added to its Greeks here.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ..checks import Floats
from ..contracts.timeline import Amount, Event, Timeline
from ..errors import InputError
from ..marketdata.piecewise import Piecewise
from ..models import Process
from .engine import Engine
from .estimate import Figures
from .outcomes import value_of_extras
from .task import Task

SHARE_OF_LAGS = 0.1  # of a rho's tolerance, for what the lags add to it


def _day_of(event: Event) -> float:
    return event.time if event.paid is None else event.paid


def has_lags(timelines: Sequence[Timeline]) -> bool:
    """Whether anything is paid on another day than that of its event."""
    return any(_day_of(event) != event.time for timeline in timelines for event in timeline.events)


def discounted(timeline: Timeline, process: Process) -> Timeline:
    """The timeline with each amount as it is worth at its event, less the spread since today."""
    spread = Piecewise.of(timeline.spread)
    if not spread.values.any() and not has_lags([timeline]):
        return timeline
    walls = (wall for wall in (timeline.wall, timeline.watch) if wall is not None)
    if timeline.exercise is not None or any(wall.rebate for wall in walls):
        raise InputError("contract has a spread or a later day of payment, which a rebate or an exercise does not take")

    def factor(event: Event) -> float:
        day = _day_of(event)
        to_event = process.discount(0.0, day) / process.discount(0.0, event.time)
        return float(to_event * np.exp(-spread.integral(0.0, day)))

    events = [
        replace(event, amount=Amount(factor(event) * event.amount.units, factor(event) * event.amount.cash))
        for event in timeline.events
    ]
    return replace(timeline, events=events)


def _by_lags(task: Task, engine: Engine, figures: Figures, name: str) -> tuple[Floats, str | None]:
    """What the rate does to the price through the lags: (strikes, points, entries of the figure), and any warning.

    To scale all amounts is to scale the price. So only cash whose lag differs from that of the aggregate needs a solve.
    """
    process = task.process
    by_knot = task.greeks.is_by_knot(name)
    events = [event for timeline in task.timelines for event in timeline.events]
    days = {day for event in events for day in (event.time, _day_of(event))}
    exposures = {day: process.exposure("rate", day, by_knot).slopes for day in days}
    slopes = {event: exposures[event.time] - exposures[_day_of(event)] for event in events}
    in_units = [slopes[event] for event in events if event.amount.units] or [slopes[events[-1]]]
    if np.ptp(in_units, axis=0).any():
        raise InputError(f"greeks has {name}, but the contract pays its aggregate with lags that differ")
    common = figures["price"][..., None] * in_units[0]

    def extras(event: Event) -> Floats:
        cash = np.broadcast_to(event.amount.cash, task.strikes)
        return np.outer(slopes[event] - in_units[0], cash)

    moving = np.any([extras(event).any(axis=1) for event in events], axis=0)
    if not moving.any():
        return common, None
    allowed = SHARE_OF_LAGS * float(task.allowed(figures)[name].min())
    values, warning = value_of_extras(task, engine, lambda event: extras(event)[moving], allowed)
    common[..., moving] += np.moveaxis(values, 0, -1)
    return common, warning


def with_payment_days(task: Task, engine: Engine, figures: Figures) -> tuple[Figures, str | None]:
    """The figures of a task's solve, with what the spread adds to theta and the lags to rho, and any warning."""
    figures = dict(figures)
    warning = None
    for name in task.greeks.names:
        variable = task.greeks.variable(name)
        if variable == "time":
            figures[name] = figures[name] + Piecewise.of(task.timelines[0].spread).at(0.0) * figures["price"]
        elif variable == "rate" and has_lags(task.timelines):
            added, missed = _by_lags(task, engine, figures, name)
            figures[name] = figures[name] + added.reshape(figures[name].shape)
            warning = warning or missed
    return figures, warning
