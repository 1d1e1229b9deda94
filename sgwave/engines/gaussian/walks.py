"""The ladder of a timeline that is walked over an `Induction`.

A choice is not linear, so every error is measured by solving again: with a finer main axis, with more lines, for an
American with twice the steps, and for a watch with twice the looks.
"""

from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property
from typing import Any, cast

import numpy as np

from ...backends import Backend
from ...checks import Floats
from ...contracts.watches import spelled_out
from ...errors import InputError
from ...models import LognormalProcess
from ...pricing.derivatives import Valuation
from ...pricing.estimate import Estimate, Figures, LimitReached
from ...pricing.ladder import Knob, Trial, Turn
from ...pricing.pointwise import value_of
from ...pricing.task import Task
from ...spaces.index_sets import IndexSet
from ..american import doubt_beside, is_rough, premium_bounds
from .axes import LINES, WIDTH, MainAxis
from .distribution import Distribution
from .expansion import Reduction, Variants
from .induction import Induction
from .measured import RELATIVE_ROUNDING, Measured, MeasuredLadder, MeasuredSetting, finer_main, first_frame
from .minors import FullLines, MinorLines, SparseLines
from .moving import MovingFrame
from .payment import check_pairs
from .projection import quadrature_accuracy
from .solution import described
from .watch import StandIn

MOST_MIXED_ASSETS = 50
NEAR = 0.01  # the spread of the nodes for today's spots alone. For a surface it is a quarter of its squared radius
STEPS = "steps"
LOOKS = "looks of the watch"
_FIRST_STEPS = 8
_MOST_STEPS = 2048


class _WalkLadder(MeasuredLadder):
    """The task's one timeline, in the full model or in an expansion around the reduced one."""

    def __init__(self, task: Task, distribution: Distribution, reduction: Reduction | None) -> None:
        [self._timeline] = task.timelines
        greeks = task.greeks
        tolerance = task.tolerance
        self._order = max(greeks.order, 1) if greeks.names else 0
        if {"vols", "correlation"} & set(greeks.variables):
            self._order = 2
        check_pairs(distribution, self._order)
        if reduction is None:
            frame = self._base = first_frame(task, distribution, self._order > 0, is_rough(self._timeline))
            variants = Variants.only(frame)
        else:
            distribution = reduction.distribution
            self._base = first_frame(task, distribution, self._order > 0 or task.is_on_surface)
            frame, variants = reduction.variants(self._base, task.is_on_surface)
        process = cast(LognormalProcess, task.process)
        self._moving = MovingFrame(
            process,
            self._timeline.maturity,
            distribution,
            frame,
            variants,
            spread=task.region.radius**2 / 4 if task.is_on_surface else NEAR,
            directions=greeks.directions,
            accuracy=quadrature_accuracy(tolerance),
            # The last term of a series is a ripple, of which today's price feels little.
            mixing_accuracy=max(tolerance.share * tolerance.rtol / 10, RELATIVE_ROUNDING),
        )
        if self._moving.is_mixed and frame.minors >= MOST_MIXED_ASSETS:
            raise InputError(
                f"vols has curves of different shapes on {len(distribution.means)} assets; a contract with several "
                f"dates takes at most {MOST_MIXED_ASSETS}, because each step then couples every pair of axes"
            )
        super().__init__(task, distribution, frame, self._moving.columns)
        self.solutions = len(variants.coefficients)
        self._stand_in = None if self._timeline.watch is None else StandIn(self._timeline, process)
        self._walks: dict[tuple[MinorLines, MainAxis, int], Measured] = {}  # the last setting's, by their looks too

        self._lines_follow_steps = isinstance(self._start.lines, FullLines) and is_rough(self._timeline)
        knobs = [knob for knob in self._space_knobs() if knob.name != LINES or not self._lines_follow_steps]
        if self._timeline.american:
            knobs.append(Knob(STEPS, usual_gain=3.0))
        if self._stand_in is not None:
            knobs.append(Knob(LOOKS))
        self.knobs = knobs

    def _first_lines(self) -> MinorLines:
        moving = self._moving
        frame = moving.frame
        is_few = frame.minors <= 3 or self._distribution.aggregate.rule != "sum"
        if frame.minors and is_few and self.solutions == 1:
            farthest = np.abs(self._task.moves @ moving.to_axes(0.0)[:-1].T).max()
            return self._full_lines(float(np.sqrt(farthest**2 + 5 * self._order)))
        start = frame.starting_set(2 if moving.is_mixed else self._order).levels
        return SparseLines(IndexSet(start[(start.sum(axis=1) <= 2) | (start.max(axis=1, initial=0) <= 1)]))

    def _times(self, looks: int) -> Floats:
        """The dates of the finest walk of a setting."""
        stand_in = self._stand_in
        if stand_in is None:
            return self._timeline.dates
        return spelled_out(self._timeline)[0].dates if stand_in.is_exact(looks) else stand_in.times(2 * looks)

    def _needed_main(self, steps: int, looks: int) -> MainAxis:
        shares = np.array([self._moving.at(date).shares[-1] for date in self._times(looks).tolist()])
        lengths = np.minimum(np.diff(shares, prepend=0.0), 1 / max(steps, 1))
        shortest = (lengths / (WIDTH**2 - 1 + shares))[lengths > RELATIVE_ROUNDING].min()
        return self._main_for(shortest, is_american=steps > 0)

    @cached_property
    def _start(self) -> MeasuredSetting:
        steps = _FIRST_STEPS if self._timeline.american else 0
        looks = 0
        if self._stand_in is not None:
            looks = 2 if self._task.greeks.names else 1
        return MeasuredSetting(self._base, self._needed_main(steps, looks), self._first_lines(), steps, looks)

    def _dates(self, setting: MeasuredSetting) -> int:
        return max(setting.steps, len(self._times(setting.looks)))

    def _walked(self, setting: MeasuredSetting, looks: int, backend: Backend) -> Measured:
        """With so many looks, or with 0 the timeline as it is."""
        if self._stand_in is not None and looks:
            timeline = self._stand_in.timeline(looks)
        else:
            [timeline] = spelled_out(self._timeline)
        space = Induction(self._moving, setting.lines, setting.main, timeline.dates, setting.steps, backend)
        value = value_of(timeline, self._task.greeks, space)
        valuation = Valuation([(1.0, value)], space.space.size, backend.name, described(space.space))
        return Measured(valuation, setting.lines, setting.steps, space.effects.totals)

    def _solved(self, setting: MeasuredSetting, backend: Backend) -> Measured:
        if self._stand_in is None:
            return self._walked(setting, 0, backend)
        counts = [setting.looks, 2 * setting.looks]
        if self._stand_in.is_exact(setting.looks):
            counts = [0]
        elif self._task.greeks.names and setting.looks > 1:
            counts.insert(0, setting.looks // 2)
        space = setting.lines, setting.main
        walks = {looks: self._walks.get((*space, looks)) or self._walked(setting, looks, backend) for looks in counts}
        self._walks = {(*space, looks): walk for looks, walk in walks.items()}
        if counts == [0]:
            return walks[0]
        value = self._stand_in.extrapolated({looks: walk.valuation for looks, walk in walks.items()})
        finest = walks[counts[-1]]
        return finest._replace(valuation=replace(finest.valuation, parts=[(1.0, value)]))

    def solve(self, setting: MeasuredSetting) -> Trial[Measured]:
        trial = super().solve(setting)
        return replace(trial, bounds={**trial.bounds, **premium_bounds(self._task, trial.figures)})

    def turns(
        self, setting: MeasuredSetting, knob: str, trial: Trial[Measured], miss: float
    ) -> Iterator[Turn[MeasuredSetting]]:
        if knob not in (STEPS, LOOKS):
            yield from super().turns(setting, knob, trial, miss)
            return
        finer = (
            replace(setting, steps=2 * setting.steps) if knob == STEPS else replace(setting, looks=2 * setting.looks)
        )
        if self._dates(finer) > max(_MOST_STEPS, self._dates(setting)):
            raise LimitReached(f"the most {knob}")
        levels = (
            self._needed_main(finer.steps, finer.looks).level - self._needed_main(setting.steps, setting.looks).level
        )
        finer = replace(finer, main=finer_main(setting.main, levels))
        if self._lines_follow_steps and isinstance(setting.lines, FullLines):  # a ridge is as sharp as one step
            lines = setting.lines.covering(self._minor_tails, float(trial.allowed["price"].min()))
            finer = replace(finer, lines=lines.for_steps(finer.steps))
        yield Turn(finer)

    def change(self, knob: str, coarse: Trial[Measured], fine: Trial[Measured]) -> Figures:
        """The steps are also compared one step's deviation away, along the main axis or for a rough payoff each."""
        change = super().change(knob, coarse, fine)
        if knob != STEPS:
            return change
        moves = (np.linalg.pinv(self._distribution.powers) @ self._frame.loadings).T / np.sqrt(fine.solution.steps)
        moves = moves if is_rough(self._timeline) else moves[-1:]
        solves = coarse.solution.valuation, fine.solution.valuation
        beside = doubt_beside(self._timeline, self._task.points, moves, *solves)
        return change | {"price": np.maximum(change["price"], beside)}

    def positions(self, setting: MeasuredSetting) -> dict[str, Any]:
        positions = super().positions(setting)
        if setting.steps:
            positions[STEPS] = setting.steps
        if setting.looks:
            positions[LOOKS] = len(self._times(setting.looks))
        return positions


def solve_by_induction(
    task: Task, distribution: Distribution, reduction: Reduction | None = None
) -> Estimate[Valuation]:
    """The task's one timeline in the full model, or in an expansion around the reduced one."""
    ladder = _WalkLadder(task, distribution, reduction)
    found = ladder.climbed()
    if reduction is None:
        return found
    details = found.solution.details | {"terms": ladder.solutions}
    return replace(found, solution=replace(found.solution, details=details))
