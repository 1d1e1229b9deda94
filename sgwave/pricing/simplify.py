"""What today's market settles about a timeline before any solve."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise

import numpy as np

from ..checks import Floats
from ..contracts.aggregates import Aggregate, Box
from ..contracts.timeline import Amount, Timeline, Wall, choose
from ..models import Process

_ROUNDING = 1e-15  # in a yield that is a rate less a carry


def simplified(timeline: Timeline, process: Process, ex_dates: Sequence[float] = ()) -> Timeline:
    """A timeline of the same value, without a wall that has been touched, or a right that is never used.

    Where it pays to wait, an American is exercised early only just before one of the `ex_dates`. Those chances are
    added with the dividends.
    """
    if timeline.dividends:  # nothing below holds across a fall of the spots
        return timeline
    wall = timeline.wall
    if wall is not None and not wall.deferred and not wall.box.holds(np.zeros(process.count)):
        rebate = choose(0.0, Amount(cash=np.full(timeline.strikes, wall.rebate)))  # as a choice, it does not age
        no_terms = Aggregate(np.zeros(0), np.zeros((0, process.count)))
        return Timeline(no_terms, timeline.maturity, [rebate], weight=timeline.weight)
    if _pays_to_wait(timeline, process):
        if ex_dates and not timeline.american:
            return timeline
        return replace(timeline, events=timeline.events[-1:], american=False)
    if timeline.american and process.count == 1 and not ex_dates:
        return with_fixed_stops(timeline, process)
    return timeline


def values_at_walls(timeline: Timeline) -> Floats:
    """For one asset: what the holder can get at each wall, by exercising just before it or not. (walls, strikes)."""
    wall = timeline.wall
    exercise = timeline.exercise
    assert wall is not None and exercise is not None
    places = np.concatenate([wall.box.lower, wall.box.upper])
    aggregate = timeline.aggregate.at(places[np.isfinite(places), None])[:, None]
    pays = exercise.where.side * (aggregate - exercise.where.level) >= 0
    return np.maximum(pays * (exercise.amount.units * aggregate + exercise.amount.cash), wall.rebate)


def with_fixed_stops(timeline: Timeline, process: Process, anywhere: bool = False) -> Timeline:
    """Where the holder of an American on one asset is known to exercise, a wall's rebate takes the payoff's place.

    With `anywhere`, today's spot may be past that wall.
    """
    wall = timeline.wall
    exercise = timeline.exercise
    aggregate = timeline.aggregate
    assert exercise is not None
    if process.has_jumps and (wall is not None or not process.has_independent_moves):
        return timeline  # a jump may cross a wall, and then pay less than exercising at it; and BNS takes no walls
    if wall is not None:
        values = values_at_walls(timeline)
        exercised = replace(wall, rebate=float(values.max()), too_late=wall.rebate)
        return timeline if np.ptp(values) else replace(timeline, wall=exercised)
    amount = exercise.amount
    where = exercise.where
    if amount.units or not where.side or timeline.strikes > 1 or timeline.boxes or not aggregate.is_linear:
        return timeline
    # A digital is taken at once, unless cash gains by being paid later.
    ratio = float(np.max(where.level) / aggregate.sizes[0])
    far = np.full(1, np.inf)
    rates = [process.rate(time, time) for time in process.cuts(0.0, timeline.maturity)[:-1]]
    if aggregate.sizes[0] <= 0 or ratio <= 0 or (where.side * (ratio - 1) < 0 and not anywhere) or min(rates) < 0:
        return timeline
    level = np.log([ratio]) if ratio != 1 else np.array([where.side * _ROUNDING])  # at its strike it pays nothing yet
    box = Box(-far, level) if where.side > 0 else Box(level, far)
    return replace(timeline, events=timeline.events[-1:], wall=Wall(box, float(np.max(amount.cash))), american=False)


def _pays_to_wait(timeline: Timeline, process: Process) -> bool:
    """Whether the exercise value rises on average wherever it is positive, so that the option is a European.

    The value is a sum of terms that each lose a yield. Its drift is at least m times the value, for some m ≥ 0, if m
    lies above the gain of every term that is owed and below the gain of every term that is received. That must
    hold between each two knots.
    """
    exercise = timeline.exercise
    aggregate = timeline.aggregate
    if exercise is None or timeline.watches_spots or timeline.events[-1].chooser or not exercise.amount.units:
        return False
    units = exercise.amount.units
    maturity = timeline.maturity
    is_convex = aggregate.rule == "sum" or aggregate.rule == ("max" if units > 0 else "min")
    if not is_convex or not process.knows_growth(aggregate.is_linear):
        return False
    cash = np.atleast_1d(exercise.amount.cash)
    signs = np.append(units * aggregate.sizes, [cash.min(), cash.max()])
    for start, end in pairwise(process.cuts(0.0, maturity)):
        rate = process.rate(start, end)
        gains = np.append(process.growth(aggregate.powers, start, end) / (end - start) - rate, [-rate, -rate])
        if gains[signs < 0].max(initial=0.0) > gains[signs > 0].min(initial=np.inf) + _ROUNDING:
            return False
    return True
