"""The risk-neutral chances of a contract's outcomes.

The chance of an event is the price's derivative in the amount that it pays, without the discount. That holds with a
choice too, since an optimal choice does not move the price to first order. So each outcome is one more column of the
batch, in which its events pay a little more.
"""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from ..checks import Floats
from ..contracts.timeline import Event, Timeline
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


@dataclass(frozen=True, eq=False)
class _ChanceFigures(Greeks):
    """The "price" of each column is 1 plus its chance, so that the loop to a tolerance watches the chances."""

    strikes: int = 1
    extra: float = 1.0
    size: float = 1.0

    def of(self, reading: Derivatives, points: Floats) -> Figures:
        columns = reading.value.reshape(-1, self.strikes, len(points))
        chances = (columns - columns[0]) / self.extra
        return {"price": self.size * (1 + chances).reshape(reading.value.shape)}


def _with_extras(task: Task, timeline: Timeline, outcomes: Sequence[Hashable], extra: float) -> Timeline:
    """The batch once as it is, and then once for each outcome, which pays what is worth `extra` today."""

    def repeated(values: Floats | float) -> Floats:
        return np.tile(np.broadcast_to(values, task.strikes), 1 + len(outcomes))

    def widened(event: Event) -> Event:
        is_own = np.repeat([False, *(event.outcome == outcome for outcome in outcomes)], task.strikes)
        cash = repeated(event.amount.cash) + is_own * extra / task.process.discount(0.0, event.time) / scale
        where = replace(event.where, level=repeated(event.where.level)) if np.ndim(event.where.level) else event.where
        return replace(event, amount=replace(event.amount, cash=cash), where=where)

    scale = repeated(timeline.scale) if np.ndim(timeline.scale) else timeline.scale
    return replace(timeline, events=[widened(event) for event in timeline.events], scale=scale)


def chances_of(task: Task, engine: Engine) -> tuple[dict[Hashable, Floats], str | None]:
    """That of each outcome that an event has, for each strike, and any shortfall of the solve."""
    outcomes = list(
        {event.outcome: None for own in task.timelines for event in own.events if event.outcome is not None}
    )
    size = max(float(np.abs(event.amount.cash).max()) for own in task.timelines for event in own.events)
    tolerance = task.tolerance
    has_choice = any(timeline.has_choice for timeline in task.timelines)
    extra, slack = (_NUDGE * size, _SLACK_OF_CHOICE) if has_choice else (size, _SLACK)
    rtol = min(slack * max(tolerance.rtol, tolerance.atol / size), max(_LOOSEST, tolerance.rtol))
    widened = replace(
        task,
        timelines=[_with_extras(task, timeline, outcomes, extra) for timeline in task.timelines],
        greeks=_ChanceFigures(task.process, strikes=task.strikes, extra=extra, size=size),
        tolerance=Tolerance(rtol, None, size),
        cache=Cache(),
    )
    found = engine.solve(widened)
    chances = np.clip(found.figures["price"][:, 0].reshape(-1, task.strikes) / size - 1, 0.0, 1.0)
    return dict(zip(outcomes, chances[1:], strict=True)), found.warning
