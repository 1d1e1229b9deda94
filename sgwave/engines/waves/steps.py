"""The steps of a solve in one market, and how far its paths get by the end of each."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache
from math import log
from typing import Any, cast

import numpy as np

from ...checks import Floats
from ...contracts.aggregates import Box
from ...contracts.timeline import Timeline
from ...contracts.watches import safe_box
from ...models import EquityProcess, Family, LocalProcess
from ...models.factors import SKEW, Direction, RiskFactor
from .charts import Chart, Charts, SmileCharts, by_step, covariances, flat_charts, total_variances
from .schedule import WATCHED, Leg, Pace
from .walls import SoftWalls, shares_between, soft_weights

NORMALS = np.linspace(0.0, 10.0, 21)  # so many standard deviations out, the paths are followed
_TINY = 1e-300


def floor_of(depth: Floats | float) -> Floats:
    """How far below its origin a log-spot counts as that of 0, once it has paid a dividend."""
    return np.asarray(depth) / 2


def fallen(moves: Floats, drops: Floats) -> Floats:
    """The moves of the log-spots after a dividend. Both have a row for each asset."""
    return np.where(drops > 0, np.log(np.maximum(np.exp(moves) - drops, _TINY)), moves)


def unfallen(moves: Floats, drops: Floats) -> Floats:
    """The same before a dividend. No lower level stays none."""
    with np.errstate(divide="ignore"):
        return np.where(moves > -np.inf, np.logaddexp(moves, np.log(drops)), moves)


@dataclass(frozen=True, eq=False)
class TimeStep:
    """A Brownian motion with this `covariance`, from the coordinates of its start to those of its end.

    On the watch's lane it has soft walls, and `since_look` is the variance that has passed since the look before it.
    """

    leg: Leg
    covariance: Floats
    discount: float
    starts: Chart
    ends: Chart
    entering: SoftWalls | None = None
    leaving: SoftWalls | None = None
    since_look: Floats | float = 0.0


class _Looks:
    """The walls of a timeline's watch."""

    def __init__(self, process: EquityProcess, timeline: Timeline, legs: list[Leg]) -> None:
        assert timeline.watch is not None
        box = cast(Box, safe_box(timeline.watch, timeline.aggregate))
        self._levels = np.column_stack([box.lower, box.upper])
        self._looks = timeline.watch.times
        self._ex_dates = {time for time, _ in timeline.dividends}
        if self._looks is not None:
            self._times = np.union1d(self._looks, [0.0, *(leg.end for leg in legs)])
            self._variances = total_variances(process, self._times)

    def _variance_at(self, time: float) -> Floats:
        return np.asarray(self._variances[np.searchsorted(self._times, time)])

    def around(self, step: TimeStep) -> TimeStep:
        """The step with its walls. The look on an ex-date comes after the fall, and is an event."""
        leg = step.leg
        deviations = np.sqrt(step.covariance.diagonal())[:, None]
        tables: Floats | None = None
        since_look: Floats | float = 0.0
        starts_closed = ends_closed = True
        layer = 1.0
        if self._looks is None:
            tables = np.tile(soft_weights((), True, True)[:, None], (1, len(deviations), 1))
        else:
            before = self._looks[self._looks <= leg.start]
            inside = self._looks[(leg.start < self._looks) & (self._looks < leg.end)]
            starts_closed = bool(len(before) and before[-1] == leg.start)
            ends_closed = leg.end in self._looks and leg.end not in self._ex_dates
            since_look = self._variance_at(leg.start) - self._variance_at(before[-1]) if len(before) else np.inf
            if len(inside):
                variances = self._variances[np.searchsorted(self._times, [leg.start, *inside, leg.end])]
                gaps = [shares_between(column) for column in variances.T]
                tables = np.stack([soft_weights(each, starts_closed, ends_closed) for each in gaps], axis=1)
                since_look = np.minimum(since_look, variances[1] - variances[0])
                layer = min(4 * min(gaps[0][0], gaps[0][-1]) ** 0.5, 2.0)
        first, last = (None, None) if tables is None else tables
        entering = SoftWalls(step.starts.places(self._levels), deviations, starts_closed, first, layer)
        leaving = SoftWalls(step.ends.places(self._levels), deviations, ends_closed, last, layer)
        return TimeStep(leg, step.covariance, step.discount, step.starts, step.ends, entering, leaving, since_look)


class Steps:
    """Those of some legs, for prices at these `moves` of the log-spots."""

    def __init__(self, process: EquityProcess, timeline: Timeline, legs: list[Leg], moves: Floats, pace: Pace) -> None:
        self.process = process
        self.timeline = timeline
        self.legs = legs
        self.moves = moves
        for time, drops in timeline.dividends:
            if not time:
                self.moves = fallen(moves, drops).clip(np.log(np.finfo(float).eps))
        self.starts = np.array([leg.start for leg in legs])
        self.ends = np.array([leg.end for leg in legs])
        self._smiles = None
        if process.family is Family.LOCAL:
            self._smiles = SmileCharts(cast(LocalProcess, process), self.starts, self.ends, self.moves, pace)
        self.charts = self.charts_in(process)
        self.all = self.steps_in(process, self.charts)

    def charts_in(self, process: EquityProcess, factor: RiskFactor | None = None) -> list[Charts]:
        """Those of each asset, in the own market or one in which a risk factor has moved a little."""
        if self._smiles is None:
            return flat_charts(process, self.starts, self.ends)
        reshaped = factor.entry if factor is not None and factor.kind in ("vols", SKEW) else ()
        return self._smiles.charts(cast(LocalProcess, process), reshaped)

    def discounts_in(self, process: EquityProcess) -> Floats:
        """That of each step, in such a market."""
        return np.asarray(process.discount(0.0, self.ends) / process.discount(0.0, self.starts))

    def steps_in(self, process: EquityProcess, charts: list[Charts]) -> list[TimeStep]:
        """The steps in such a market."""
        each = covariances(process, self.starts, self.ends), self.discounts_in(process).tolist()
        steps = list(map(TimeStep, self.legs, *each, *map(by_step, zip(*charts, strict=True))))
        if self.timeline.watch is None:
            return steps
        looks = _Looks(process, self.timeline, self.legs)
        return [looks.around(step) if step.leg.lane == WATCHED else step for step in steps]

    def fronts(self) -> Floats:
        """The lowest and highest places of the paths at the end of each step: (steps, assets, 2, `NORMALS`).

        A step's variance adds to the square of their distance from the median. Only the lowest fall on an ex-date.
        """
        count = self.process.count
        drops = {time: drop[:, None] for time, drop in self.timeline.dividends if time}
        deviations = self.process.deviations(self.timeline.maturity)[:, None]
        today = np.column_stack([self.moves.min(axis=0), self.moves.max(axis=0)]).repeat(len(NORMALS), axis=1)
        at_cuts = {0.0: today}
        outward = np.array([[-1.0], [1.0]])
        fronts = []
        lane = None
        for step in self.all:
            if step.leg.lane != lane:
                lane = step.leg.lane
                moves = at_cuts[step.leg.start]
            places = step.starts.places(moves).reshape(count, 2, -1)
            if step.leg.start in drops:
                after = step.starts.places(fallen(moves[:, : len(NORMALS)], drops[step.leg.start]))
                floors = step.starts.origins - floor_of(np.maximum(NORMALS, 2.5) ** 2 / 2)
                lowest = step.starts.places(floors) - NORMALS * deviations
                places[:, 0] = np.maximum(after, np.minimum(places[:, 0], lowest))
            medians = places[:, :, :1]
            added = step.covariance.diagonal()[:, None, None] * NORMALS**2
            fronts.append(medians + outward * np.sqrt((places - medians) ** 2 + added))
            moves = step.ends.moves(fronts[-1].reshape(count, -1))
            if step.leg.end == lane:
                at_cuts[lane] = moves
        return np.array(fronts)


class MovedSteps:
    """The derivatives of some steps in each of the `directions`. Arrays have a row for each."""

    def __init__(self, steps: Steps, directions: Sequence[Direction[Any]]) -> None:
        self._steps = steps
        self.directions = directions
        self._rates = [(number, way) for number, way in enumerate(directions) if way.factor.kind == "rate"]
        self.step_discounts = np.zeros((len(directions), len(steps.legs)))  # of their logarithms
        for number, way in self._rates:
            self.step_discounts[number] = way.slope(lambda moved: np.log(steps.discounts_in(moved)))
        self.covariances = np.zeros((len(directions), len(steps.legs), *steps.process.correlation.shape))
        self._charts = {}
        for number, way in enumerate(directions):
            if way.factor.kind in ("vols", "correlation"):
                self.covariances[number] = way.slope(lambda moved: covariances(moved, steps.starts, steps.ends))
            if way.factor.kind != "correlation":
                self._charts[number] = [steps.charts_in(moved, way.factor) for moved in (way.below, way.above)]
        self.discount_slopes = cache(self._discount_slopes)

    def _discount_slopes(self, time: float) -> Floats:
        slopes = np.zeros(len(self.directions))
        for number, way in self._rates:
            slopes[number] = way.slope(lambda moved: log(moved.discount(0.0, time)))
        return slopes

    def shifts(self, asset: int, places: Floats) -> tuple[list[int], Floats]:
        """The directions that move an asset's charts, and how they shift the spots at its places (steps, places).

        The shifts are (those directions, start and end, steps, places).
        """
        numbers = [number for number in self._charts if self.directions[number].factor.entry in ((), (asset,))]
        shifts = np.empty((len(numbers), 2, *places.shape))
        for side, chart in enumerate(self._steps.charts[asset]):
            moves = chart.moves(places)
            slopes = chart.slopes(places)[0]
            for row, number in enumerate(numbers):
                below, above = (charts[asset][side] for charts in self._charts[number])
                if below.tables is above.tables:
                    change = (below.origins - above.origins) * slopes + (above.firsts - below.firsts)
                else:
                    change = above.places(moves) - below.places(moves)
                shifts[row, side] = change / (2 * self.directions[number].step)
        return numbers, shifts
