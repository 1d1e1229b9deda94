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
from ..pricing.derivatives import Readable
from ..pricing.discretisation import Discretisation, Function
from ..pricing.estimate import Figures
from ..pricing.simplify import values_at_walls
from ..pricing.task import Task

_SAME_TIME = 1e-9  # of the time from one date to the next
_OUTRUNS = 5.0  # standard deviations that the drift covers by maturity, from which on the option is a perpetual one


def is_rough(timeline: Timeline) -> bool:
    """Whether the exercise value may step, at a wall or a level, or have a ridge as a call on a minimum has."""
    exercise = timeline.exercise
    wall = timeline.wall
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
    change = np.max([np.abs(fine.read(moved, 0).value - coarse.read(moved, 0).value) for moved in beside], axis=0)
    if not is_rough(timeline):
        return change
    aggregate = timeline.aggregate
    is_on_ridge = False
    if aggregate.rule in ("min", "max") and timeline.wall is None:
        is_on_ridge = np.ptp(aggregate.sizes * np.exp(points @ aggregate.powers.T), axis=1) <= 1e-12 * aggregate.size
    return np.where(is_on_ridge, 0.0, change / (np.sqrt(2) - 1))


def premium_bounds(task: Task, figures: Figures) -> dict[str, Figures]:
    """A trial's bound on the premium that its steps have missed, where the drift outruns the volatility.

    The chance to exercise then passes in a time of variance / drift². Steps that are longer all miss it, and so agree.
    They are found out by a price that holds less than half the premium that a Brownian payoff would have.
    """
    timeline = task.timelines[0]
    process = task.process
    exercise = timeline.exercise
    aggregate = timeline.aggregate
    if exercise is None or not (timeline.american and exercise.amount.units and exercise.where.side):
        return {}
    if process.has_jumps or timeline.watches_spots or aggregate.rule == "function" or task.is_on_surface:
        return {}
    soon = timeline.maturity / _OUTRUNS**2
    terms = exercise.amount.units * aggregate.sizes * aggregate.counted(aggregate.sizes)
    slopes = terms @ aggregate.powers
    variance = slopes @ process.covariance(0.0, soon) @ slopes
    fall = -terms @ process.growth(aggregate.powers, 0.0, soon)
    if not 0 < variance < fall**2 or fall < 0:
        return {}
    # The highest value that the payoff will reach lies above today's by an exponential amount with this mean.
    reach = variance / (2 * fall)
    gain = terms.sum() + np.broadcast_to(exercise.amount.cash, timeline.strikes)
    paid = np.maximum(gain, 0.0)
    premium = np.where(gain < reach, reach * np.exp(np.minimum(gain / reach, 1.0) - 1) - paid, 0.0)
    bound = np.zeros(figures["price"].shape)
    bound[:, 0] = np.where(figures["price"][:, 0] - paid < premium / 2, 2 * premium, 0.0)
    return {"steps too long for a drift that outruns the volatility": {"price": bound}}


def knots_between(knots: Floats, later: float, earlier: float) -> Floats:
    """Those that differ from both times by more than rounding."""
    margin = _SAME_TIME * (later - earlier)
    return knots[(earlier + margin < knots) & (knots < later - margin)]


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
    inner = coarse[1:-1]
    lengths = -np.diff(coarse)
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

    nothing = space.nothing()
    fresh_starts = {times[0], *knots}  # the source jumps with the coefficients
    for start, end in pairwise(times.tolist()):
        stop_if_abandoned()
        step = start - end
        if start in fresh_starts:  # without a first guess, the trapezoid rule would keep a swing from step to step
            source = space.add(nothing, 1 / step, lift(end, space.advance(u, start, end)))
        held = space.advance(space.add(u, step / 2, source), start, end)
        if end > times[-1]:
            gain = lift(end, held)
            u = space.add(held, 1.0, gain)
            source = space.add(nothing, 2 / step, gain)
    return held


class SteppedExercise(Discretisation[Function]):
    """A discretisation on which the holder's right is taken in steps."""

    steps = 0  # from one date to the next
    sharpens = True  # whether the last of them shrink; on a fixed mesh that would only bring out its ripples
    scaling = 0.5  # the power of a short time with which the spots' moves in it grow
    process_knots: Floats = np.zeros(0)  # the times at which they are cut

    def hold_on(self, u: Function, times: Floats, knots: Floats) -> Function | None:
        """`with_source`, if the space can hand it a cheaper one that is prepared for these times."""
        return None

    def hold(self, timeline: Timeline, u: Function, later: float, earlier: float) -> Function:
        # Every span between dates must gain steps when the space's double, or two solves would share an error.
        steps = self.steps // 2 if timeline.boxes and len(timeline.dates) > 1 else self.steps
        knots = knots_between(self.process_knots, later, earlier)
        if is_rough(timeline):
            return self._by_series(timeline, u, later, earlier, knots, steps)
        fewest = math.gcd(steps, 8) if len(knots) else steps
        is_sharp = self.sharpens and fewest % 8 == 0
        times = _step_ends(later, earlier, fewest) if is_sharp else np.linspace(later, earlier, fewest + 1)
        if len(knots):
            times = _through(knots, times, steps // fewest)
        prepared = self.hold_on(u, times, knots)
        return with_source(timeline, self, u, times, knots) if prepared is None else prepared

    def _by_series(
        self, timeline: Timeline, u: Function, later: float, earlier: float, knots: Floats, steps: int
    ) -> Function:
        """From exercise on all, half and a quarter of the dates. The weights sum to 1, and cancel k^scaling and k."""
        shares = np.array([1.0, 0.5, 0.25])
        weights = np.linalg.solve(np.array([shares**0, shares**-self.scaling, shares**-1]), [1.0, 0.0, 0.0])
        held = self.nothing()
        for share, weight in zip(shares, weights, strict=True):
            dates = np.linspace(later, earlier, int(share * steps) + 1)
            if len(knots):
                fewest = math.gcd(steps // 4, 2)
                dates = _through(knots, np.linspace(later, earlier, fewest + 1), int(share * steps) // fewest)
            held = self.add(held, float(weight), self._on_dates(timeline, u, dates))
        return held

    def _on_dates(self, timeline: Timeline, u: Function, times: Floats) -> Function:
        for start, end in pairwise(times.tolist()):
            stop_if_abandoned()
            u = self.advance(u, start, end)
            if end > times[-1]:
                exercise = timeline.exercise_at(end)
                u = self.add(u, 1.0, self.gain(end, exercise.amount, u, exercise.where, True))
        return u
