"""The waves of each step.

The error in today's price is the part of the value that the waves miss, weighted by the density of the paths. So the
waves of a step need only hold that density at its end: the box grows with the time from today, and the highest
frequency depends on how long the density has been smoothed since the last cut.

Soon after a cut that would take short waves. But the maps between the steps of a lane are smooth, and a dividend is
none on the other assets. So those steps share the waves of a later one, on boxes that map onto each other.
"""

from dataclasses import dataclass
from functools import cached_property
from math import prod

import numpy as np

from ...checks import Floats
from ...errors import SolverError
from ...models import Family
from ...spaces.waves import WaveAxis
from .charts import covariances
from .schedule import WATCHED
from .steps import NORMALS, Steps, TimeStep

# The coefficients of a cut fall too, so the highest wave needs this much less depth than the box. With both
# savings the two errors were about equal on step-down and phoenix notes.
_HEAD_START = 3.5
_BETWEEN_EDGES = 0.75  # of that depth, after a cut: the density's coefficients then fall as the value's do
# Under smiles the spectrum of the density has an exponential tail, which falls about so fast on equity skews. It starts
# high in the early steps, whose maps are strong beside the width of the density.
_SMILE_DECAY = 2.4
_LONG_AFTER = 4.0  # times the date of the last cut, from when on a step's own waves are about as few as shared ones
_NEAR = 2.1  # times its own end, up to which an early step under smiles shares the waves of a later one
_MOST_WIDENING = 1e3  # of a box by the maps between steps. They are near the identity, unless one cannot be inverted.
_ORDER = 5  # of the error of a choice, in the distance of its nodes
_FEWEST_NODES = 1.1  # for each wave
_PLAIN_DEPTH = 9.0  # up to which they are enough


def sharpness(stack: Floats) -> Floats:
    """One over the deviation of each log-spot given all the others, for a stack of covariances."""
    deviations = np.sqrt(np.diagonal(stack, axis1=-2, axis2=-1))
    correlations = stack / deviations[..., None] / deviations[..., None, :]
    return np.sqrt(np.diagonal(np.linalg.inv(correlations), axis1=-2, axis2=-1)) / deviations


@dataclass(frozen=True, eq=False)
class Stage:
    """A step's waves, which neglect a share of about exp(−depth). `ranges` has a row for each axis.

    A choice at the step's end is made at the nodes of axes with up to `finest` periods.
    """

    number: int
    step: TimeStep
    ranges: Floats
    highest: list[int]
    finest: list[int]
    depth: float

    @cached_property
    def axes(self) -> tuple[WaveAxis, ...]:
        """Those of its tensors."""
        return tuple(map(WaveAxis, *self.ranges.T.tolist(), self.highest))

    @cached_property
    def choice_axes(self) -> tuple[WaveAxis, ...]:
        """They hold the waves of the next step too."""
        return tuple(map(WaveAxis, *self.ranges.T.tolist(), self.finest))

    @property
    def size(self) -> int:
        """The number of unknowns."""
        return prod(axis.size for axis in self.axes)


class Sizes:
    """The boxes and frequencies of some steps, at any depth. Arrays have a row for each step."""

    def __init__(self, steps: Steps, head_starts: Floats) -> None:
        """Each step may take so much less depth than the others."""
        self.steps = steps
        self._head_starts = head_starts
        process = steps.process
        timeline = steps.timeline
        legs = steps.legs
        self._fronts = steps.fronts()
        self._sharpness = sharpness(covariances(process, np.array([leg.cut for leg in legs]), steps.ends))
        self.leaders = np.arange(len(legs))
        has_smiles = process.family is Family.LOCAL
        self._is_early = np.array([has_smiles and leg.end >= _LONG_AFTER * leg.cut for leg in legs])
        only_cuts = not timeline.has_choice and not timeline.dividends
        has_edges = [only_cuts and leg.cut > 0 and leg.lane != WATCHED for leg in legs]
        self._is_between_edges = np.array(has_edges) & ~self._is_early
        drops = dict(timeline.dividends)
        for number in range(len(legs) - 2, -1, -1):
            leg = legs[number]
            leader = self.leaders[number + 1]
            is_near_leader = has_smiles and leg.start > 0 and legs[leader].end <= _NEAR * leg.end
            if leg.lane not in (leg.end, WATCHED) and (is_near_leader or leg.end < _LONG_AFTER * leg.cut):
                self.leaders[number] = leader
                paying = np.where(drops.get(leg.end, 0.0) > 0, self._sharpness[number], 0.0)
                self._sharpness[leader] = np.maximum(self._sharpness[leader], paying)
        if timeline.grows:  # what grows like an asset weighs the paths that it pulls
            pulls = np.abs(covariances(process, np.zeros(len(legs)), steps.ends)).max(axis=1)
            # With a choice, the paths that wrap around from below are no longer offset by those from above.
            shifts = np.array([-2.0, 0.0] if timeline.has_choice else [-1.0, 1.0])
            self._fronts += pulls[:, :, None, None] * shifts[:, None]
        self._watched = [number for number, leg in enumerate(legs) if leg.lane == WATCHED]
        self._walls, self._beyond_walls = self._walls_of([steps.all[number] for number in self._watched])
        choices = {event.time for event in timeline.events if event.chooser}
        self._choices = [number for number, leg in enumerate(legs) if leg.end in choices]
        firsts = {leg.start: number for number, leg in reversed(list(enumerate(legs)))}
        self._after_choices = [firsts.get(legs[number].end, number) for number in self._choices]

    @staticmethod
    def _walls_of(steps: list[TimeStep]) -> tuple[Floats, Floats]:
        """The outer places of the walls of each step, and the variance with which a path may pass them."""
        walls = np.array([[end.walls for end in (step.entering, step.leaving) if end is not None] for step in steps])
        variances = np.array([step.covariance.diagonal() + step.since_look for step in steps])
        if not steps:
            return walls, variances
        return np.stack([walls[..., 0].min(axis=1), walls[..., 1].max(axis=1)], axis=-1), variances

    def _boxes(self, depths: Floats) -> tuple[Floats, Floats]:
        """The range of each axis, (steps, assets, 2), and its highest frequency."""
        places = np.sqrt(2 * depths) / NORMALS[1]
        cells = np.minimum(places.astype(int), len(NORMALS) - 2)
        rows = np.arange(len(depths))
        inner = self._fronts[rows, :, :, cells]
        ranges = inner + (places - cells)[:, None, None] * (self._fronts[rows, :, :, cells + 1] - inner)
        wave_depths = np.maximum(depths - _HEAD_START, depths / 2)
        wave_depths[self._is_between_edges] *= _BETWEEN_EDGES
        radians = np.sqrt(2 * wave_depths)  # of the shortest wave, across a standard deviation
        if self.steps.process.family is Family.LOCAL:
            radians = np.maximum(radians, np.where(self._is_early, depths + _HEAD_START, wave_depths) / _SMILE_DECAY)
        if self._watched:
            past_walls = depths if self.steps.timeline.grows else wave_depths
            margins = np.sqrt(2 * past_walls[self._watched, None] * self._beyond_walls)
            lows, highs = np.moveaxis(ranges[self._watched], -1, 0)
            least = np.minimum(highs - lows, 2 * margins)  # is left where no path can survive
            lows = np.clip(self._walls[..., 0] - margins, lows, highs - least)
            highs = np.clip(self._walls[..., 1] + margins, lows + least, highs)
            ranges[self._watched] = np.stack([lows, highs], axis=-1)
        frequencies = radians[:, None] * self._sharpness
        return ranges[self.leaders], frequencies[self.leaders]

    def depths(self, depth: float) -> Floats:
        """The largest step has this depth. The smaller ones cost next to nothing, and so are taken deeper."""
        depths = np.maximum(depth - self._head_starts, depth / 2)
        ranges, frequencies = self._boxes(depths)
        sizes = np.log(np.diff(ranges)[..., 0] * frequencies / np.pi + 1).sum(axis=1)
        return np.asarray((depths + (sizes.max() - sizes) / 2)[self.leaders])

    def waves(self, depth: float) -> Floats:
        """The most periods on each axis, and those of the nodes of a choice: (2, steps, assets)."""
        ranges, frequencies = self._boxes(self.depths(depth))
        highest = np.ceil(frequencies * np.diff(ranges)[..., 0] / (2 * np.pi) - 0.5).clip(1)
        finest = highest.copy()
        fineness = _FEWEST_NODES * np.exp(max(depth - _PLAIN_DEPTH, 0.0) / _ORDER)
        shares = np.maximum(frequencies[self._after_choices] / frequencies[self._choices], 1.0)
        finest[self._choices] = np.round(fineness * shares * highest[self._choices])
        return np.array([highest, finest], int)

    def stages(self, depth: float, waves: Floats, steps: list[TimeStep]) -> list[Stage]:
        """Each box is widened to a whole number of periods, so that the errors fall evenly with the depth.

        The steps are the own ones, or those of a market that has moved a little.
        """
        depths = self.depths(depth)
        ranges, frequencies = self._boxes(depths)
        halves = np.pi * (waves[0] + 0.5) / frequencies
        ranges = ranges.mean(axis=-1, keepdims=True) + halves[..., None] * np.array([-1.0, 1.0])
        for number in range(len(steps) - 2, -1, -1):
            if self.leaders[number] != number and steps[number].ends.tables is not None:
                ranges[number] = steps[number].ends.places(steps[number + 1].starts.moves(ranges[number + 1]))
        if not (np.diff(ranges)[..., 0] <= _MOST_WIDENING * halves).all():
            raise SolverError(
                "a box reaches where a smile's table is flat, as it is once dividends have taken the spot"
            )
        return list(map(Stage, range(len(steps)), steps, ranges, waves[0].tolist(), waves[1].tolist(), depths.tolist()))
