"""The waves of each stretch of time between two dates that cut the value.

The error in today's price is the part of the value that the waves miss, weighted by the density of the paths. So the
waves of a stage need only hold that density at its end: the box grows with the time from today, and the highest
frequency depends on how long the density has been smoothed since the last cut.
"""

from dataclasses import dataclass
from itertools import pairwise
from math import prod

import numpy as np

from ...checks import Floats
from ...contracts.timeline import Timeline
from ...markets import Market
from ...spaces.waves import WaveAxis

# The coefficients of a cut fall too, so the highest wave needs this much less depth than the box. The two errors were
# then about equal on step-down notes.
_HEAD_START = 3.5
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


def _damping(depth: float) -> float:
    """Minus the logarithm of what a stage leaves of the first wave that it lacks."""
    return max(depth - _HEAD_START, depth / 2)


def centre(market: Market, time: float) -> Floats:
    """The mean move of each log-spot, without cash dividends. It is the origin of the asset's axis."""
    return market.carried(0.0, time) - market.covariance(0.0, time).diagonal() / 2


def cut_times(timeline: Timeline) -> list[float]:
    """The dates on which more happens than a fixed payment or a dividend, and last the maturity."""
    cuts = {own.time for own in timeline.events if own.chooser or own.amount.units or not own.where.is_everywhere}
    return sorted(cuts - {0.0} | {timeline.maturity})


def sharpness(covariance: Floats) -> Floats:
    """One over the deviation of each log-spot given all the others."""
    deviations = np.sqrt(covariance.diagonal())
    return np.sqrt(np.linalg.inv(covariance / np.outer(deviations, deviations)).diagonal()) / deviations


def _fall(market: Market, timeline: Timeline, time: float, lowest: Floats, depth: float) -> Floats:
    """How much lower the dividends take the likeliest path that would end at the `lowest` place on each axis."""
    kept, variances = np.ones(market.count), market.covariance(0.0, time).diagonal()
    for ex_date, drops in timeline.dividends:
        if ex_date <= time:
            on_the_way = np.maximum(market.covariance(0.0, ex_date).diagonal() / variances, 0.0)
            kept -= drops * np.exp(-centre(market, ex_date) - lowest * on_the_way)
    return -np.log(np.maximum(kept, np.exp(-_floor(depth))))


def _stage(market: Market, timeline: Timeline, moves: Floats, start: float, end: float, depth: float) -> Stage:
    covariance = market.covariance(0.0, end)
    reach = np.sqrt(2 * depth * covariance.diagonal())
    pull = np.abs(covariance).max(axis=0) * timeline.grows  # what grows like an asset weighs the paths that it pulls
    lows, highs = moves.min(axis=0) - reach - pull, moves.max(axis=0) + reach + pull
    if timeline.has_choice:  # the paths that wrap around from below are no longer offset by those from above
        lows, highs = lows - pull, highs - pull
    lows = lows - _fall(market, timeline, end, lows, depth)
    frequencies = np.sqrt(2 * _damping(depth)) * sharpness(market.covariance(start, end))
    highest = np.ceil(frequencies * (highs - lows) / (2 * np.pi) - 0.5)
    spare = np.pi * (highest + 0.5) / frequencies - (highs - lows) / 2  # so that the errors fall evenly with the depth
    return Stage(end, tuple(map(WaveAxis, (lows - spare).tolist(), (highs + spare).tolist(), map(int, highest))), depth)


def stages_of(market: Market, timeline: Timeline, moves: Floats, depth: float) -> list[Stage]:
    """For prices at these moves of the log-spots. The largest stage neglects a share of about exp(−depth).

    The smaller ones cost next to nothing, and so are taken deeper.
    """
    spans = list(pairwise([0.0, *cut_times(timeline)]))
    sizes = np.array([float(_stage(market, timeline, moves, *span, depth).size) for span in spans])
    depths = depth + np.log(sizes.max() / sizes) / 2
    return [_stage(market, timeline, moves, *span, own) for span, own in zip(spans, depths.tolist(), strict=True)]


def choice_axes(stages: list[Stage], number: int) -> tuple[WaveAxis, ...]:
    """Those at whose nodes a choice is made at the end of a stage. They hold the waves of the next stage too."""
    stage, later = stages[number], stages[min(number + 1, len(stages) - 1)]
    fineness = _FEWEST_NODES * np.exp(max(min(own.depth for own in stages) - _PLAIN_DEPTH, 0.0) / _ORDER)
    return tuple(
        WaveAxis(own.low, own.high, round(fineness * max(own.highest, other.highest * own.length / other.length)))
        for own, other in zip(stage.axes, later.axes, strict=True)
    )
