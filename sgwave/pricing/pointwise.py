"""What needs no solve: today's events, and timelines without variance. Each point follows its forward."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Any

import numpy as np

from ..checks import Floats
from ..contracts.timeline import START, Amount, Event, Timeline, Where
from ..errors import InputError
from ..models import Process
from ..models.process import Time
from .derivatives import Derivatives, Readable
from .discretisation import Discretisation, Function
from .driver import walk
from .greeks import Greeks, curvature_of

_ROUNDING = 2e-15  # of the terms: an aggregate that is this close to a level stands at it
LEAST_DEVIATION = 1e-9  # of a log-price, below which no mesh is built
_SCAN, _ZOOMS = 128, 4  # times at which an American is tried, and how often that is repeated around the best


class Pointwise(Discretisation[Derivatives]):
    """A function is its reading at today's `points`, discounted to today. Times may differ by strike and point."""

    blurs = False

    def __init__(self, timeline: Timeline, greeks: Greeks, points: Floats, order: int) -> None:
        self._timeline = timeline
        self._aggregate = timeline.aggregate
        self._greeks = greeks
        self._order = order
        self._process = greeks.process
        self._moves = points[:, : greeks.process.count]
        self._shape = timeline.strikes, len(points)

    def _reading(self, worth: Callable[[Process], Floats], terms: Floats, powers: Floats) -> Derivatives:
        """`worth(process)` is a value. The part of it that moves with the spots is a sum of powers: `terms`."""
        process = self._process
        order = self._order
        directions = self._greeks.directions

        def each(values: Floats, *shape: int) -> Floats:
            return np.broadcast_to(values, self._shape + shape)

        sensitivities = np.zeros((*self._shape, len(directions)))
        for k, way in enumerate(directions):
            sensitivities[..., k] = way.slope(worth)
        reading = Derivatives(each(worth(process)), sensitivities=sensitivities)
        if order >= 1:
            state_slopes = np.zeros((*self._shape, len(process.states)))
            reading = replace(reading, gradient=each(terms @ powers, process.count), state_slopes=state_slopes)
        if order == 2:
            hessian = (powers.T * terms[..., None, :]) @ powers
            drifts = powers @ process.carry(0.0, 0.0) + process.convexity(powers)
            theta = process.rate(0.0, 0.0) * reading.value - terms @ drifts
            reading = replace(reading, hessian=each(hessian, process.count, process.count), theta=each(theta))
        return reading

    def _terms(self, process: Process, time: Time) -> Floats:
        """The aggregate's terms at the forwards, (…, points, terms)."""
        aggregate = self._aggregate
        growth = process.growth(aggregate.powers, 0.0, time) if np.any(time) else 0.0
        return aggregate.sizes * np.exp(self._moves @ aggregate.powers.T + growth)

    def worth(self, time: Time, amount: Amount) -> Derivatives:
        """An amount that is paid at a time."""
        aggregate = self._aggregate
        cash = np.reshape(amount.cash, (-1, 1))
        terms = self._terms(self._process, time)
        counted = aggregate.counted(terms) if amount.units else np.zeros(terms.shape, bool)

        def worth(process: Process) -> Floats:
            paid: Any = 0.0
            if amount.units:
                moved = self._terms(process, time)
                paid = (moved * counted).sum(axis=-1) if aggregate.function is None else aggregate.of_terms(moved)
            return process.discount(0.0, time) * (amount.units * paid + cash)

        discounts = np.asarray(self._process.discount(0.0, time))[..., None]
        return self._reading(worth, amount.units * discounts * terms * counted, aggregate.powers)

    def _holds(self, time: Time, where: Where) -> Floats:
        holds = np.ones(self._shape, bool)
        if where.side:
            terms = self._terms(self._process, time)
            beyond = where.side * (self._aggregate.of_terms(terms) - np.reshape(where.level, (-1, 1)))
            holds = holds & (beyond > _ROUNDING * np.abs(terms * self._aggregate.counted(terms)).sum(axis=-1))
        if where.box is not None:
            holds = holds & where.box.holds(self._moves + self._process.growth(np.eye(self._process.count), 0.0, time))
        return holds

    def nothing(self) -> Derivatives:
        return self.worth(0.0, Amount())

    def add(self, u: Derivatives, weight: float, v: Derivatives) -> Derivatives:
        return u + v.times(weight)

    def gain(
        self, time: Time, amount: Amount, given_up: Derivatives | None, where: Where, optional: bool
    ) -> Derivatives:
        gain = self.worth(time, amount)
        if optional and gain.theta is not None and not np.all(time):  # what is taken today does not age
            gain = replace(gain, theta=np.where(time, gain.theta, 0.0))
        if given_up is not None:
            gain = gain - given_up
        taken = self._holds(time, where)
        if optional:
            taken = taken & (gain.value > 0)
        if optional and self._timeline.wall is not None:  # past it the contract has ended
            taken = taken & self._timeline.wall.box.holds(self._moves)
        if self._aggregate.function is not None and amount.units and self._order and taken.any():
            raise InputError("greeks of a payoff function need some variance; here it is paid today, or there is none")
        return gain.where(taken, self.nothing())

    def exercise_value(self, exercise: Event, time: Time = 0.0) -> Floats:
        """What the holder would get by exercising at a time, or 0 where that is less."""
        return self.gain(time, exercise.amount, None, exercise.where, True).value

    def _touch(self, process: Process) -> tuple[Floats, Floats]:
        """When each point's forward leaves the wall's box, and the powers of the spots in the discount to that time."""
        assert self._timeline.wall is not None
        box = self._timeline.wall.box
        assets = np.eye(process.count)
        times = np.where(box.holds(self._moves), np.inf, 0.0)
        powers = np.zeros(self._moves.shape)
        for start, end in pairwise(process.cuts(0.0, self._timeline.maturity)):
            carry = process.carry(start, end)
            moves = self._moves + process.growth(assets, 0.0, start)
            speeds = np.where(carry == 0, 1.0, carry)
            waits = np.where(carry == 0, np.inf, (np.where(carry > 0, box.upper, box.lower) - moves) / speeds)
            touches = np.isinf(times) & (start + waits.min(axis=1) <= end)
            times[touches] = start + waits.min(axis=1)[touches]
            powers[touches] = (assets[waits.argmin(axis=1)] * process.rate(start, end) / speeds)[touches]
        return times, powers

    def advance(self, u: Derivatives, later: float, earlier: float) -> Derivatives:
        if self._timeline.wall is None:
            return u
        wall = self._timeline.wall
        process = self._process
        times, powers = self._touch(process)

        def worth(process: Process) -> Floats:
            return wall.rebate * process.discount(0.0, np.minimum(self._touch(process)[0], later))

        rebate = self._reading(worth, np.zeros((1, 1)), np.zeros((1, process.count)))
        if rebate.gradient is not None:
            rebate = replace(rebate, gradient=rebate.value[..., None] * powers)
        if rebate.hessian is not None:
            theta = np.where(times > 0, rebate.theta - rebate.gradient @ process.carry(0.0, 0.0), 0.0)
            rebate = replace(rebate, hessian=rebate.gradient[..., None] * powers[:, None, :], theta=theta)
        return rebate.where(times <= later, u)

    def _best_time(self, exercise: Event, later: float, earlier: float) -> Floats:
        """It is found by a scan that closes in on it."""
        plain = Pointwise(self._timeline, Greeks(self._process), self._moves, 0)
        low, high = np.full(self._shape, earlier), np.full(self._shape, later)
        for _ in range(_ZOOMS):
            times = np.linspace(low, high, _SCAN + 1)
            values = [plain.exercise_value(exercise, time) for time in times]
            best = np.take_along_axis(times, np.argmax(values, axis=0)[None], 0)[0]
            step = times[1] - times[0]
            low, high = np.maximum(best - step, earlier), np.minimum(best + step, later)
        return np.asarray(best)

    def hold(self, timeline: Timeline, u: Derivatives, later: float, earlier: float) -> Derivatives:
        exercise = timeline.exercise
        assert exercise is not None
        for end, start in pairwise(reversed(self._process.cuts(earlier, later))):
            u = self.advance(u, end, start)
            u = u + self.gain(self._best_time(exercise, end, start), exercise.amount, u, exercise.where, True)
        return u

    def readable(self, u: Derivatives) -> Readable:
        raise NotImplementedError("a pointwise function is known only at its own points")


@dataclass(frozen=True)
class TimelineValue:
    """What a timeline is worth today. `solved` has the value of each state just after today's events.

    If it is None there was nothing to solve, and all the events are taken point by point.
    """

    timeline: Timeline
    greeks: Greeks
    solved: Mapping[str, Readable] | None = None

    def read(self, points: Floats, order: int) -> Derivatives:
        """See `Readable`."""
        timeline = self.timeline
        space = Pointwise(self.timeline, self.greeks, points, order)
        if self.solved is None:
            values = walk(timeline, timeline.events, space, {}, timeline.maturity)
        else:
            values = self._before(timeline.events[: timeline.events_today], points, order)
        worth = values[START] if START in values else space.nothing()
        return worth.times(np.reshape(timeline.scale, (-1, 1))) if np.ndim(timeline.scale) else worth

    def _before(self, events: Sequence[Event], points: Floats, order: int) -> dict[str, Derivatives]:
        """The value of each state before these events of today. After a dividend it is read at the fallen spots."""
        assert self.solved is not None
        space = Pointwise(self.timeline, self.greeks, points, order)
        for number, event in enumerate(events):
            if event.drops is not None:
                kept = np.maximum(1 - event.drops * np.exp(-points), _ROUNDING)
                after = self._before(events[number + 1 :], points + np.log(kept), order)
                values = {state: _before_fall(reading, kept) for state, reading in after.items()}
                return walk(self.timeline, events[:number], space, values, 0.0)
        values = {state: solution.read(points, order) for state, solution in self.solved.items()}
        if (wall := self.timeline.wall) is not None and wall.too_late is not None:
            nothing = values[START].times(0.0)
            too_late = replace(nothing, value=nothing.value + wall.too_late)
            values[START] = values[START].where(wall.box.holds(points[:, : len(wall.box.lower)]), too_late)
        return walk(self.timeline, events, space, values, 0.0)


def _before_fall(after: Derivatives, kept: Floats) -> Derivatives:
    """Delta and gamma stay as they are when each spot falls by a fixed amount, to this share of itself."""
    if after.gradient is None:
        return after
    stretch = np.where(kept > _ROUNDING, 1 / kept, 0.0)
    before = replace(after, gradient=after.gradient * stretch)
    if after.hessian is None:
        return before
    curvature = curvature_of(after) * stretch[:, :, None] * stretch[:, None, :]
    return replace(before, hessian=curvature + before.gradient[..., None] * np.eye(kept.shape[1]))


def value_of(timeline: Timeline, greeks: Greeks, space: Discretisation[Function]) -> TimelineValue:
    """Solve a timeline on a space, up to the events of today."""
    values = walk(timeline, timeline.events[timeline.events_today :], space, {}, timeline.maturity)
    return TimelineValue(timeline, greeks, {state: space.readable(u) for state, u in values.items()})


def is_certain(timeline: Timeline, process: Process) -> bool:
    """Whether nothing that the timeline looks at has any variance."""
    powers = np.eye(process.count) if timeline.watches_spots or timeline.dividends else timeline.aggregate.powers
    return process.is_certain(powers, timeline.maturity)
