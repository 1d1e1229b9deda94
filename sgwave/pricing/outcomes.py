"""The price's derivatives in the cash that its events pay, such as the risk-neutral chances of a contract's outcomes.

The chance of an event is that derivative without the discount. It holds with a choice too, since an optimal choice does
not move the price to first order. So each is one more column of the batch, in which the events pay a little more.
"""

from collections.abc import Callable, Hashable
from dataclasses import dataclass, replace

import numpy as np

from ..checks import Floats
from ..contracts.timeline import Amount, Event, Timeline
from .derivatives import Derivatives
from .engine import Engine
from .estimate import Figures
from .greeks import Greeks
from .task import Cache, Task
from .tolerance import Tolerance

_SLACK = 10.0  # a chance is solved for as 1 plus itself, to this many times `rtol`
_SLACK_OF_CHOICE = 2.0  # the boundary of a choice converges more slowly than the error estimates assume
_LOOSEST = 5e-3
_NUDGE = 1e-6  # of the contract's size: too little to move a choice. Without one, the price is linear in any amount.

Extras = Callable[[Event], Floats]  # further cash that an event pays: (cases, strikes)


@dataclass(frozen=True, eq=False)
class _ExtraFigures(Greeks):
    """The "price" of each column is `size` times 1 plus what it gains per `unit`, which the controller then watches."""

    strikes: int = 1
    unit: float = 1.0
    size: float = 1.0

    def of(self, reading: Derivatives, points: Floats) -> Figures:
        columns = reading.value.reshape(-1, self.strikes, len(points))
        gains = (columns - columns[0]) / self.unit
        return {"price": self.size * (1 + gains).reshape(reading.value.shape)}


def _widened(timeline: Timeline, strikes: int, cases: int, extras: Extras) -> Timeline:
    """The batch once as it is, and then once for each case of the extras."""

    def repeated(values: Floats | float) -> Floats:
        return np.tile(np.broadcast_to(values, strikes), 1 + cases)

    def widened(event: Event) -> Event:
        cash = repeated(event.amount.cash) + np.append(np.zeros(strikes), extras(event))
        where = replace(event.where, level=repeated(event.where.level)) if np.ndim(event.where.level) else event.where
        return replace(event, amount=replace(event.amount, cash=cash), where=where)

    scale = repeated(timeline.scale) if np.ndim(timeline.scale) else timeline.scale
    return replace(timeline, events=[widened(event) for event in timeline.events], scale=scale)


def _as_digitals(task: Task, engine: Engine, extras: Extras, tolerance: Tolerance) -> tuple[Floats, str | None]:
    """See `value_of_extras`, for single payments of one strike. Their extras alone are digitals, or certain cash."""
    certain = np.zeros((len(extras(task.timelines[0].events[0])), 1, len(task.points)))
    digitals = []
    for timeline in task.timelines:
        cash = sum(map(extras, timeline.events), np.zeros(1))[:, 0]
        if timeline.is_certain_cash:
            certain += timeline.weight * task.process.discount(0.0, timeline.maturity) * cash[:, None, None]
        elif cash.any():
            digitals.append(replace(timeline, events=[replace(timeline.events[0], amount=Amount(cash=cash))]))
    if not digitals:
        return certain, None
    found = engine.solve(replace(task.asking(()), timelines=digitals, tolerance=tolerance, cache=Cache(), frozen=None))
    return certain + found.figures["price"][:, None, : len(task.points)], found.warning


def _has_choice(task: Task) -> bool:
    return any(timeline.has_choice for timeline in task.timelines)


def _size_of_cash(task: Task) -> float:
    events = (event for timeline in task.timelines for event in timeline.events)
    return max(float(np.abs(event.amount.cash).max()) for event in events) or task.tolerance.size or 1.0


def value_of_extras(task: Task, engine: Engine, extras: Extras, error: float) -> tuple[Floats, str | None]:
    """What the extras are worth to first order, to about this error: (cases, strikes, points), and any warning."""
    each = np.array([extras(event) for timeline in task.timelines for event in timeline.events])
    cases = each.shape[1]
    largest = float(np.abs(each).max())
    size = _size_of_cash(task)
    unit = _NUDGE * size if _has_choice(task) else size

    def scaled(event: Event) -> Floats:
        return extras(event) * unit / largest

    rtol = min(error / largest, max(_LOOSEST, task.tolerance.rtol))
    if task.strikes == 1 and all(timeline.is_european or timeline.is_certain_cash for timeline in task.timelines):
        return _as_digitals(task, engine, extras, Tolerance(rtol, rtol * largest, largest))
    widened = replace(
        task,
        timelines=[_widened(timeline, task.strikes, cases, scaled) for timeline in task.timelines],
        greeks=_ExtraFigures(task.process, strikes=task.strikes, unit=unit, size=size),
        tolerance=Tolerance(rtol, None, size),
        cache=Cache(),
        frozen=None,
    )
    found = engine.solve(widened)
    gains = found.figures["price"][:, : len(task.points)].reshape(1 + cases, task.strikes, -1) / size - 1
    return largest * gains[1:], found.warning


def chances_of(task: Task, engine: Engine) -> tuple[dict[Hashable, Floats], str | None]:
    """That of each outcome that an event has, for each strike, and any warning of the solve."""
    events = [event for timeline in task.timelines for event in timeline.events]
    outcomes = list({event.outcome: None for event in events if event.outcome is not None})
    scale = np.broadcast_to(task.timelines[0].scale, task.strikes)

    def one_today(event: Event) -> Floats:
        is_outcome = [event.outcome == outcome for outcome in outcomes]
        return np.outer(is_outcome, 1 / scale) / task.process.discount(0.0, event.time)

    slack = _SLACK_OF_CHOICE if _has_choice(task) else _SLACK
    error = slack * max(task.tolerance.rtol, task.tolerance.atol / _size_of_cash(task))
    chances, warning = value_of_extras(task, engine, one_today, error)
    return dict(zip(outcomes, np.clip(chances[..., 0], 0.0, 1.0), strict=True)), warning
