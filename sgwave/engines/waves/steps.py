"""The steps of a solve in one market, and how far its paths get by the end of each."""

from dataclasses import dataclass
from typing import cast

import numpy as np

from ...checks import Floats
from ...contracts.aggregates import Box
from ...contracts.timeline import Timeline
from ...contracts.watches import safe_box
from ...models import EquityProcess, Family, LocalProcess
from .charts import Chart, Charts, SmileCharts, flat_charts, total_variances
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
        self._moves = moves
        for time, drops in timeline.dividends:
            if not time:
                self._moves = fallen(moves, drops).clip(np.log(np.finfo(float).eps))
        self._starts = np.array([leg.start for leg in legs])
        self._ends = np.array([leg.end for leg in legs])
        self._smiles = None
        if process.family is Family.LOCAL:
            self._smiles = SmileCharts(cast(LocalProcess, process), self._starts, self._ends, self._moves, pace)
        self.all = self._steps(
            process, self._smiles.charts if self._smiles else flat_charts(process, self._starts, self._ends)
        )

    def charts_in(self, process: EquityProcess, assets: list[int]) -> Charts:
        """Those of some assets in a market that has moved a little."""
        if self._smiles is not None:
            return self._smiles.moved(cast(LocalProcess, process), assets)
        return flat_charts(process, self._starts, self._ends, assets)

    def moved(self, process: EquityProcess) -> list[TimeStep]:
        """The steps in such a market."""
        return self._steps(process, self.charts_in(process, list(range(process.count))))

    def _steps(self, process: EquityProcess, charts: Charts) -> list[TimeStep]:
        discounts = process.discount(0.0, self._ends) / process.discount(0.0, self._starts)
        covariances = [process.covariance(leg.start, leg.end) for leg in self.legs]
        steps = list(map(TimeStep, self.legs, covariances, discounts.tolist(), *charts))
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
        today = np.column_stack([self._moves.min(axis=0), self._moves.max(axis=0)]).repeat(len(NORMALS), axis=1)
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
