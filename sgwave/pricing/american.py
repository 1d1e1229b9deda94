"""The free boundary of a right to exercise at any time, on any discretisation.

The value solves u' + A u = λ, where the premium's source λ ≥ 0 is zero unless u equals the exercise value g. Each step
of length k takes the source by the trapezoid rule, and a projection supplies its new half:

    y = advance(u + k λ / 2),   m = (g − y)⁺,   u = y + m,   λ = 2 m / k.

The error falls almost like k². But where g has a ridge or a step, or ends at a wall, λ is a point mass that no mesh
holds. The holder then stops at a fixed place, as at a barrier, and exercise on equal dates misses the value by a series
in √k (Broadie, Glasserman and Kou 1997). Three numbers of dates remove its first two terms.
"""

import math
from itertools import pairwise

import numpy as np

from ..checks import Floats
from ..contracts.timeline import Timeline
from ..executors import stop_if_abandoned
from .derivatives import Readable
from .discretisation import Discretisation, Function

_SAME_TIME = 1e-9  # of the time from one date to the next
# For each share of the dates, its weight: they sum to 1, and cancel terms in √k and in k.
_SHARES = np.array([1.0, 0.5, 0.25])
_WEIGHTS = np.linalg.solve(np.array([_SHARES**0, _SHARES**-0.5, _SHARES**-1]), [1.0, 0.0, 0.0])


def values_at_walls(timeline: Timeline) -> Floats:
    """For one asset: what the holder can get at each wall, by exercising just before it or not. (walls, strikes)."""
    wall, exercise = timeline.wall, timeline.exercise
    assert wall is not None
    assert exercise is not None
    places = np.concatenate([wall.box.lower, wall.box.upper])
    aggregate = timeline.aggregate.at(places[np.isfinite(places), None])[:, None]
    pays = exercise.where.side * (aggregate - exercise.where.level) >= 0
    return np.maximum(pays * (exercise.amount.units * aggregate + exercise.amount.cash), wall.rebate)


def is_rough(timeline: Timeline) -> bool:
    """Whether the exercise value may step, at a wall or a level, or have a ridge as a call on a minimum has."""
    exercise, wall = timeline.exercise, timeline.wall
    if exercise is None or not timeline.american:
        return False
    if wall is not None and (len(wall.box.lower) > 1 or (values_at_walls(timeline) > wall.rebate).any()):
        return True
    units = exercise.amount.units
    return not units or timeline.aggregate.rule in ("function", "min" if units > 0 else "max")


def doubt_beside(timeline: Timeline, points: Floats, moves: Floats, coarse: Readable, fine: Readable) -> Floats:
    """What the prices one step's `moves` from the points say of the error at them: (strikes, points).

    Beside the boundary two solves may both exercise, and so agree. Beside a ridge or a step they may both smooth it
    over, and agree on an error that falls like √k. On a ridge itself the series holds.
    """
    beside = [points + move for move in np.vstack([moves, -moves])]
    change = np.max([np.abs(fine.read(own, 0).value - coarse.read(own, 0).value) for own in beside], axis=0)
    if not is_rough(timeline):
        return change
    aggregate, is_on_ridge = timeline.aggregate, False
    if aggregate.rule in ("min", "max") and timeline.wall is None:
        is_on_ridge = np.ptp(aggregate.sizes * np.exp(points @ aggregate.powers.T), axis=1) <= 1e-12 * aggregate.size
    return np.where(is_on_ridge, 0.0, change / (np.sqrt(2) - 1))


def _step_ends(later: float, earlier: float, steps: int) -> Floats:
    """Going back. The number of steps is a multiple of 8.

    What is read beside the boundary is as sharp as the last steps are short, so three eighths of them shrink fourfold
    in turn.
    """
    lengths = np.repeat([64.0, 16.0, 4.0, 1.0], np.array([5, 1, 1, 1]) * (steps // 8))
    left = np.append(np.cumsum(lengths[::-1])[::-1], 0.0) / lengths.sum()
    return np.append(later, earlier + (later - earlier) * left[1:])


def _through(knots: Floats, coarse: Floats, parts: int) -> Floats:
    """Falling times through the knots, with each step cut into parts. Doubling those halves even the shortest step."""
    inner, lengths = coarse[1:-1], -np.diff(coarse)
    is_clear = np.abs(inner[:, None] - knots).min(axis=1) > lengths[1:] / 3  # a sliver would spoil the next source
    ends = np.unique([coarse[-1], *inner[is_clear], *knots, coarse[0]])[::-1]
    return np.append(np.linspace(ends[:-1], ends[1:], parts, endpoint=False).T, coarse[-1])


def with_source(
    timeline: Timeline, space: Discretisation[Function], u: Function, times: Floats, knots: Floats
) -> Function:
    """The steps between the falling times, with the premium's source."""

    def lift(time: float, held: Function) -> Function:
        exercise = timeline.exercise_at(time)
        return space.gain(time, exercise.amount, held, exercise.where, True)

    nothing, fresh_starts = space.nothing(), {times[0], *knots}  # the source jumps with the coefficients
    for start, end in pairwise(times.tolist()):
        stop_if_abandoned()
        step = start - end
        if start in fresh_starts:  # without a first guess, the trapezoid rule would keep a swing from step to step
            source = space.add(nothing, 1 / step, lift(end, space.advance(u, start, end)))
        held = space.advance(space.add(u, step / 2, source), start, end)
        if end > times[-1]:
            gain = lift(end, held)
            u, source = space.add(held, 1.0, gain), space.add(nothing, 2 / step, gain)
    return held


def _on_dates(timeline: Timeline, space: Discretisation[Function], u: Function, times: Floats) -> Function:
    for start, end in pairwise(times.tolist()):
        stop_if_abandoned()
        u = space.advance(u, start, end)
        if end > times[-1]:
            exercise = timeline.exercise_at(end)
            u = space.add(u, 1.0, space.gain(end, exercise.amount, u, exercise.where, True))
    return u


def hold(timeline: Timeline, space: Discretisation[Function], u: Function, later: float, earlier: float) -> Function:
    """From the value at the later time to that of not exercising at the earlier one, in the space's `steps`."""
    # Every span between dates must gain steps when the space's double, or two solves would share an error.
    steps = space.steps // 2 if timeline.boxes and len(timeline.dates) > 1 else space.steps
    margin = _SAME_TIME * (later - earlier)
    knots = space.process_knots[(earlier + margin < space.process_knots) & (space.process_knots < later - margin)]
    if not is_rough(timeline):
        fewest = math.gcd(steps, 8) if len(knots) else steps
        is_sharp = space.sharpens and fewest % 8 == 0
        times = _step_ends(later, earlier, fewest) if is_sharp else np.linspace(later, earlier, fewest + 1)
        if len(knots):
            times = _through(knots, times, steps // fewest)
        prepared = space.hold_on(u, times, knots)
        return with_source(timeline, space, u, times, knots) if prepared is None else prepared
    held = space.nothing()
    for share, weight in zip(_SHARES, _WEIGHTS, strict=True):
        dates = np.linspace(later, earlier, int(share * steps) + 1)
        if len(knots):
            fewest = math.gcd(steps // 4, 2)
            dates = _through(knots, np.linspace(later, earlier, fewest + 1), int(share * steps) // fewest)
        held = space.add(held, float(weight), _on_dates(timeline, space, u, dates))
    return held
