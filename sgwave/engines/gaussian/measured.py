"""The ladder of a payoff whose errors no adjoint solution predicts, so that each is measured by solving again."""

from abc import abstractmethod
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from ...backends import Backend, select_backend, work
from ...checks import Floats
from ...pricing.controller import climb
from ...pricing.derivatives import Valuation
from ...pricing.estimate import Estimate, Figures, LimitReached, distance, filled, scaled, total
from ...pricing.ladder import Cost, Knob, Ladder, Trial, Turn
from ...pricing.task import Task
from ...solvers.adaptivity import Frontier
from .axes import COARSE_CELL, FINEST_MAIN, LINES, MAIN, REACH, MainAxis, TailBound
from .distribution import Distribution
from .frame import Frame
from .growth import ROUNDING
from .minors import FullLines, MinorLines, SparseLines
from .projection import line_layout

RELATIVE_ROUNDING = 1e-13  # of a figure, after the many transforms of a walk
_FEWEST_NODES = 3  # on a minor axis
_MOST_NODES = 800
_FREE_DATES = 4  # beyond these, `max_dofs` is shared among the dates, since work grows with them too
_BYTES_PER_ENTRY = 100  # the vectors of one solve, and the solutions that are kept


@dataclass(frozen=True, eq=False)
class MeasuredSetting:
    """A frame, before any expansion, and a space in it. `steps` are an American's, and `looks` a watch's."""

    frame: Frame
    main: MainAxis
    lines: MinorLines
    steps: int = 0
    looks: int = 0


class Measured(NamedTuple):
    """One solve. On sparse lines, `effects` gives what each block has added to each strike's price, and its size."""

    valuation: Valuation
    lines: MinorLines
    steps: int = 0
    effects: Callable[[], tuple[Floats, Floats]] | None = None
    unresolved: float = 0.0  # as of `Lines`


def first_frame(task: Task, distribution: Distribution, complete: bool = False, ridges: bool = False) -> Frame:
    """That of the task's frozen setting, or else the most promising."""
    if task.frozen is None:
        return next(iter(distribution.frames(complete, ridges)))
    frame: Frame = task.frozen.frame
    return frame.following(distribution.covariance)


class MeasuredLadder(Ladder[MeasuredSetting, Measured]):
    """The main axis and the lines. Each line holds so many `columns`, in a `frame` that may be an expansion's."""

    solutions = 1  # of an expansion, which `max_dofs` counts like dates

    def __init__(self, task: Task, distribution: Distribution, frame: Frame, columns: int) -> None:
        self._task = task
        self._distribution = distribution
        self._frame = frame
        self._columns = columns
        self._tail = distribution.tail(frame)
        self._frontiers: dict[int, Frontier] = {}  # of sparse lines, by their number of blocks
        self._swings: dict[int, Figures] = {}  # what each full grid has changed, by its number of lines

    @cached_property
    @abstractmethod
    def _start(self) -> MeasuredSetting:
        """Where the limits allow it."""

    @abstractmethod
    def _solved(self, setting: MeasuredSetting, backend: Backend) -> Measured:
        """The solve itself."""

    def _dates(self, setting: MeasuredSetting) -> int:
        """How many a solve has."""
        return 1

    def _main_for(self, step: float, is_american: bool = False) -> MainAxis:
        """The cells must be about as narrow as the diffusion over the shortest step, or more dates do harm.

        `step` is that one's variance in ξ. An American and a loose price may start with wider cells.
        """
        task = self._task
        coarseness = 1.0 if task.tolerance.rtol < 3e-4 or task.greeks.names else 4.0
        if is_american:
            coarseness = 2.0
        level = int(np.clip(np.ceil(np.log2(COARSE_CELL / coarseness / np.sqrt(step)) - 0.1), 1, FINEST_MAIN - 1))
        return MainAxis(int(self._tail.cells(task.tolerance.least, task.region.radius)), level)

    @cached_property
    def _minor_tails(self) -> TailBound:
        each = [self._distribution.tail(self._frame, axis) for axis in range(self._frame.minors)]
        return TailBound(*map(np.concatenate, zip(*each, strict=True)))

    def _full_lines(self, offset: float = 0.0) -> FullLines:
        """The first ones. Their axes are long enough for a price of a tenth of the payoff's size."""
        tolerance = self._task.tolerance
        is_sum = self._distribution.aggregate.rule == "sum"
        lines = FullLines(self._frame.minors, _FEWEST_NODES if is_sum else 2 * _FEWEST_NODES, offset)
        return lines.covering(self._minor_tails, float(tolerance.of_price(np.array(tolerance.size / 10))))

    def _space_knobs(self) -> list[Knob]:
        """On a full grid the errors fall like the square of the nodes, which grow by a quarter in a turn.

        A few oblique kinks make them swing the most, and need one more grid. So does an American, while it is cheap.
        """
        main = Knob(MAIN, least_gain=8.0, usual_gain=64.0, turns=1)
        if not self._frame.minors:
            return [main]
        if isinstance(self._start.lines, SparseLines):
            return [main, Knob(LINES, usual_gain=8.0, turns=1)]
        has_few_kinks = self._distribution.aggregate.rule != "sum" and self._frame.minors < 4
        return [
            main,
            Knob(LINES, least_gain=1.5, usual_gain=1.25**2, turns=4 if has_few_kinks or self._start.steps else 3),
        ]

    def first(self) -> Iterator[MeasuredSetting]:
        yield self._start
        yield self._smallest

    @cached_property
    def _smallest(self) -> MeasuredSetting:
        """Any `max_dofs` gets the figures of this one."""
        return replace(self._start, lines=self._start.lines.fewest())

    def cost(self, setting: MeasuredSetting) -> Cost:
        unknowns = setting.lines.size * setting.main.size
        dates = self._dates(setting)
        entries = unknowns * self._columns
        # A search goes on to solve at least as much again.
        backend = select_backend(self._task.options.backend, entries, 2 * dates * work.ONE_DATE)
        shared_by = 0.0 if setting is self._smallest else max(1.0, dates * self.solutions / _FREE_DATES)
        return Cost(unknowns * shared_by, _BYTES_PER_ENTRY * entries, entries * dates, backend)

    def solve(self, setting: MeasuredSetting) -> Trial[Measured]:
        solved = self._solved(setting, self.cost(setting).backend)
        trial = self._task.trial(solved.valuation)
        shape = trial.figures["price"].shape
        rounding = {name: RELATIVE_ROUNDING * np.abs(values) for name, values in trial.figures.items()}
        rounding["price"] += solved.unresolved
        bounds = {ROUNDING: rounding, REACH: {"price": np.full(shape, self._tail.beyond(setting.main.reach))}}
        if isinstance(setting.lines, FullLines) and self._frame.minors:  # the knob that adds lines lengthens their axes
            knob = LINES if any(knob.name == LINES for knob in self.knobs) else self.knobs[-1].name
            bounds[knob] = {"price": np.full(shape, self._minor_tails.beyond(setting.lines.tail))}
        return Trial(solved, trial.figures, trial.allowed, trial.unknowns, bounds)

    def _frontier(self, trial: Trial[Measured]) -> Frontier:
        """It is made once for each index set, from the latest solve on it."""
        lines = trial.solution.lines
        blocks = len(lines.index_set)
        if blocks not in self._frontiers:
            assert trial.solution.effects is not None
            effects, sizes = trial.solution.effects()
            allowed = trial.allowed["price"].min(axis=1)
            sizes = sizes + 1e-9 * allowed  # a worthless option must still grow, to show that it is one
            before = self._frontiers[max(self._frontiers)] if self._frontiers else None
            layout = line_layout(lines.index_set, lines.rule)
            self._frontiers[blocks] = Frontier(layout, effects, sizes, allowed[None], before)
        return self._frontiers[blocks]

    def _more_lines(self, lines: MinorLines, trial: Trial[Measured]) -> MinorLines:
        if isinstance(lines, FullLines):
            if lines.finer().count <= _MOST_NODES:
                return lines.finer().covering(self._minor_tails, float(trial.allowed["price"].min()))
        else:
            chosen = self._frontier(trial).best_neighbours(np.zeros(1), np.array([1.5 * lines.size]))
            if len(chosen.levels):
                return SparseLines(lines.index_set.extended(*chosen))
        raise LimitReached("the finest level of an axis")

    def turns(
        self, setting: MeasuredSetting, knob: str, trial: Trial[Measured], miss: float
    ) -> Iterator[Turn[MeasuredSetting]]:
        if knob == LINES:
            yield Turn(replace(setting, lines=self._more_lines(setting.lines, trial)))
        else:
            yield Turn(replace(setting, main=finer_main(setting.main, 1)))

    def change(self, knob: str, coarse: Trial[Measured], fine: Trial[Measured]) -> Figures:
        if knob != LINES:
            return super().change(knob, coarse, fine)
        return self._range(coarse, fine) if isinstance(fine.solution.lines, FullLines) else self._added(coarse, fine)

    def _range(self, coarse: Trial[Measured], fine: Trial[Measured]) -> Figures:
        """That of the last three full grids. Their errors swing, so that two may agree by chance."""
        last = total(fine.figures, scaled(coarse.figures, -1.0))
        before = self._swings.get(coarse.solution.lines.size, filled(last, 0.0))
        if coarse.solution.lines.size > _FEWEST_NODES**self._frame.minors:  # the first grid of a sum is no guide
            self._swings[fine.solution.lines.size] = last
        return {name: np.abs([last[name], before[name], last[name] + before[name]]).max(axis=0) for name in last}

    def _added(self, coarse: Trial[Measured], fine: Trial[Measured]) -> Figures:
        """Two sparse sets agree by chance if they differ by less than the missing blocks are predicted to add.

        A level doubles the nodes but adds only a few polynomials, whose error falls like a power of their number.
        """
        lines = fine.solution.lines
        axis = lines.rule.axis
        top = int(lines.index_set.tops.max())
        still_to_come = axis.starts[top + 1] / axis.sizes[top] / 2.5 if self._dates(self._start) > 1 else 0.0
        change = scaled(distance(fine.figures, coarse.figures), max(1.5, still_to_come))
        predicted = self._frontier(fine).remainder[0] * fine.allowed["price"].min(axis=1)
        return change | {"price": np.maximum(change["price"], predicted[:, None])}

    def positions(self, setting: MeasuredSetting) -> dict[str, Any]:
        return {MAIN: setting.main.level, LINES: setting.lines.size}

    def climbed(self) -> Estimate[Valuation]:
        """The task's figures."""
        found: Estimate[Any] = climb(self, self._task.options, self._task.frozen)
        return replace(found, solution=found.solution.valuation)


def finer_main(main: MainAxis, levels: int) -> MainAxis:
    """So many levels finer."""
    if main.level + levels > FINEST_MAIN:
        raise LimitReached("the finest main axis")
    return replace(main, level=main.level + levels)
