"""The waves of each stretch of time between two dates that cut the value.

The error in today's price is the part of the value that the waves miss, weighted by the density of the paths. So the
waves of a stage need only hold that density at its end: the box grows with the time from today, and the highest
frequency depends on how long the density has been smoothed since the last cut.

A cash dividend is no cut, but the value is projected again on its asset's axis. So that axis must hold the density of
the ex-date, which has been smoothed for less time.
"""

from dataclasses import dataclass
from itertools import pairwise
from math import prod

import numpy as np
from scipy.special import ndtr

from ...checks import Floats
from ...contracts.timeline import Timeline
from ...models import Process
from ...spaces.waves import WaveAxis

# The coefficients of a cut fall too, so the highest wave needs this much less depth than the box. The two errors were
# then about equal on step-down notes.
_HEAD_START = 3.5
_PATHS = 9  # that bend at one ex-date
_TINY = 1e-300
_ORDER = 5  # of the error of a choice, in the distance of its nodes
_FEWEST_NODES, _PLAIN_DEPTH = 1.1, 9.0  # for each wave, and the depth up to which they are enough


@dataclass(frozen=True, eq=False)
class Stage:
    """The time up to `end`. Its waves neglect a share of about exp(−depth)."""

    end: float
    axes: tuple[WaveAxis, ...]
    depth: float

    @property
    def size(self) -> int:
        """The number of unknowns."""
        return prod(axis.size for axis in self.axes)

    @property
    def floor(self) -> float:
        """How far below its axis's origin a spot counts as 0 when it pays a dividend."""
        return _floor(self.depth)


def _floor(depth: float) -> float:
    return depth / 2


def centre(process: Process, time: float) -> Floats:
    """The mean move of each log-spot, without cash dividends. It is the origin of the asset's axis."""
    return process.carried(0.0, time) - process.covariance(0.0, time).diagonal() / 2


def cut_times(timeline: Timeline) -> list[float]:
    """The dates on which more happens than a fixed payment or a dividend, and last the maturity."""
    cuts = {own.time for own in timeline.events if own.chooser or own.amount.units or not own.where.is_everywhere}
    return sorted(cuts - {0.0} | {timeline.maturity})


def ruin_chance(process: Process, timeline: Timeline, moves: Floats) -> float:
    """About the chance that an asset's cash dividends take all of it."""
    paid, chance = np.zeros(process.count), 0.0
    for time, drops in timeline.dividends:
        paid = paid + drops * np.exp(-centre(process, time) - moves.min(axis=0))
        if time > 0:
            deviations = process.deviations(time)
            chance = max(chance, float(ndtr(np.log(paid[paid > 0]) / deviations[paid > 0]).sum()))
    return chance


def sharpness(covariance: Floats) -> Floats:
    """One over the deviation of each log-spot given all the others."""
    deviations = np.sqrt(covariance.diagonal())
    return np.sqrt(np.linalg.inv(covariance / np.outer(deviations, deviations)).diagonal()) / deviations


class Stretch:
    """The time up to `end`, whose last cut was at `start`, for prices at these `moves` of the log-spots."""

    def __init__(self, process: Process, timeline: Timeline, moves: Floats, start: float, end: float) -> None:
        covariance = process.covariance(0.0, end)
        self._end, self._variances = end, covariance.diagonal()
        self._sharpness = sharpness(process.covariance(start, end))
        for time, drops in timeline.dividends:
            if 0 < start < time < end:
                self._sharpness = np.maximum(self._sharpness, (drops > 0) * sharpness(process.covariance(start, time)))
        pull = np.abs(covariance).max(axis=0) * timeline.grows  # what grows like an asset weighs the paths it pulls
        self._lows, self._highs = moves.min(axis=0) - pull, moves.max(axis=0) + pull
        if timeline.has_choice:  # the paths that wrap around from below are no longer offset by those from above
            self._lows, self._highs = self._lows - pull, self._highs - pull
        paid = [(time, drops) for time, drops in timeline.dividends if time <= end]
        self._drops = np.array([drops * np.exp(-centre(process, time)) for time, drops in paid])
        variances = [process.covariance(0.0, time).diagonal() for time, _ in paid]
        self._ways = np.array([*variances, self._variances]) / self._variances  # to each ex-date, and to the end

    def _lowest(self, reach: Floats, depth: float) -> Floats:
        """Where the paths of chance exp(−depth) end, after the dividends.

        A path that falls early loses more to them. So besides the straight one, those are tried that bend at an
        ex-date, and spend a larger `share` of the depth before it. The way to a date is its part of the variance.
        """
        lowest, ways = self._lows - reach, self._ways[:, None]
        for bend in self._ways[:-1]:
            share = np.linspace(bend, 1.0, _PATHS)
            slope_before = np.sqrt(share / np.maximum(bend, _TINY))
            slope_after = np.sqrt(np.maximum(1 - share, 0.0) / np.maximum(1 - bend, _TINY))
            fallen = slope_before * np.minimum(ways, bend) + slope_after * np.maximum(ways - bend, 0.0)
            places = self._lows - reach * fallen  # (dates, paths, assets)
            paid = (self._drops[:, None] * np.exp(-places[:-1])).sum(axis=0)
            ends = places[-1] + np.log(np.maximum(1 - paid, np.exp(-_floor(depth))))
            lowest = np.minimum(lowest, ends.min(axis=0))
        return lowest

    def stage(self, depth: float) -> Stage:
        """Each box is widened to a whole number of periods, so that the errors fall evenly with the depth."""
        reach = np.sqrt(2 * depth * self._variances)
        lows, highs = self._lowest(reach, depth), self._highs + reach
        frequencies = np.sqrt(2 * max(depth - _HEAD_START, depth / 2)) * self._sharpness
        highest = np.ceil(frequencies * (highs - lows) / (2 * np.pi) - 0.5)
        spare = np.pi * (highest + 0.5) / frequencies - (highs - lows) / 2
        axes = map(WaveAxis, (lows - spare).tolist(), (highs + spare).tolist(), map(int, highest))
        return Stage(self._end, tuple(axes), depth)


def stretches_of(process: Process, timeline: Timeline, moves: Floats) -> list[Stretch]:
    """From today to the maturity. An ex-date before the first cut ends a stretch, whose box is then as small."""
    cuts = cut_times(timeline)
    early = [(0.0, time) for time, _ in timeline.dividends if 0 < time < cuts[0]]
    return [Stretch(process, timeline, moves, *span) for span in (*early, *pairwise([0.0, *cuts]))]


def stages_of(stretches: list[Stretch], depth: float) -> list[Stage]:
    """The largest stage has this depth. The smaller ones cost next to nothing, and so are taken deeper."""
    sizes = np.array([float(stretch.stage(depth).size) for stretch in stretches])
    depths = depth + np.log(sizes.max() / sizes) / 2
    return [stretch.stage(own) for stretch, own in zip(stretches, depths.tolist(), strict=True)]


def choice_axes(stages: list[Stage], number: int) -> tuple[WaveAxis, ...]:
    """Those at whose nodes a choice is made at the end of a stage. They hold the waves of the next stage too."""
    stage, later = stages[number], stages[min(number + 1, len(stages) - 1)]
    fineness = _FEWEST_NODES * np.exp(max(min(own.depth for own in stages) - _PLAIN_DEPTH, 0.0) / _ORDER)
    return tuple(
        WaveAxis(own.low, own.high, round(fineness * max(own.highest, other.highest * own.length / other.length)))
        for own, other in zip(stage.axes, later.axes, strict=True)
    )
