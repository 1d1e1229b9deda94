"""Single payments of one shape, refined and solved in the same launches, as arrays with an axis for the members.

Each keeps the space that it would have had alone, so its figures differ from that solve's only by rounding. One that
needs a second frame, or meets a limit, is left to be solved alone.
"""

from collections import defaultdict
from collections.abc import Hashable, Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ...backends.tables import Floats, Ints
from ...errors import InputError
from ...pricing.controller import climb
from ...pricing.derivatives import Valuation
from ...pricing.estimate import Estimate
from ...pricing.ladder import Knob, Trial, Turn
from ...pricing.task import Task
from ...spaces.index_sets import IndexSet, side_by_side
from .axes import FINEST_MAIN, LINES, WIDEST_MAIN, MainAxis, minor_rule
from .distribution import Distribution
from .frame import Frame, natural_frames
from .growth import lines_by_member
from .payment import DOUBT, PaymentSetting, PaymentSpaces, first_level, trial_lines
from .projection import line_layout

_FIRST_SAMPLES = 1 << 16  # lines times strikes that a batch starts with: some tens of MB, and enough to fill a GPU


class _Members(NamedTuple):
    """Some payments, each in its first frame."""

    tasks: Sequence[Task]
    distribution: Distribution
    frame: Frame
    doubt: Floats

    def taking(self, members: Ints) -> "_Members":
        frame = replace(self.frame, loadings=self.frame.loadings[members])
        tasks = [self.tasks[member] for member in members.tolist()]
        return _Members(tasks, self.distribution.taking(members), frame, self.doubt[members])


class _BatchLadder(PaymentSpaces):
    """It adds lines for the members that miss their tolerance. One that more lines would not help drops out."""

    knobs = (Knob(LINES, turns=0),)  # type: ignore[assignment]

    def __init__(self, members: _Members, start: PaymentSetting, most_lines: float) -> None:
        super().__init__(members.tasks, members.distribution)
        self.doubt = members.doubt
        self._start = start
        self._most_lines = most_lines

    def first(self) -> list[PaymentSetting]:
        return [self._start]

    def shares(self, setting: PaymentSetting) -> Floats:
        """Each member's error over its tolerance."""
        assessment = self.grown(setting).assessment
        return assessment.shares(*assessment.errors)

    def is_open(self, setting: PaymentSetting) -> Floats:
        """Which members miss their tolerance, and are still within their frame's trial."""
        shares = self.shares(setting)
        return (shares > 1) & np.isfinite(shares) & (lines_by_member(setting.layout) < self._most_lines)

    def _growing(self, setting: PaymentSetting) -> Ints:
        is_narrow, is_coarse = self.main_turns(setting)
        return np.flatnonzero(self.is_open(setting) & ~is_narrow & ~is_coarse)

    def solve(self, setting: PaymentSetting) -> Trial[None]:
        shares = {"price": self.shares(setting)[self._growing(setting)].max(keepdims=True, initial=0.0)}
        return Trial(None, {"price": np.zeros(1)}, {"price": np.ones(1)}, setting.layout.size, {LINES: shares})

    def turns(self, setting: PaymentSetting, knob: str, trial: Trial[None], miss: float) -> list[Turn[PaymentSetting]]:
        chosen = self.grown(setting).next_indices(self._growing(setting))
        return [Turn(replace(setting, index_set=setting.index_set.extended(*chosen)))] if len(chosen.members) else []


def _solve(
    members: _Members, main: MainAxis, levels: Sequence[Ints], most_lines: float
) -> Iterator[tuple[Task, Estimate[Valuation]]]:
    """From these index sets. The members that need another main axis form a new batch."""
    ladder = _BatchLadder(members, PaymentSetting(members.frame, main, side_by_side(levels)), most_lines)
    try:
        setting = climb(ladder, members.tasks[0].options).setting
    except InputError:  # a limit forbids even the first space
        return
    converged = np.flatnonzero(ladder.shares(setting) <= 1)
    if len(converged):
        yield from zip(
            (members.tasks[k] for k in converged.tolist()), ladder.estimates(setting, converged), strict=True
        )
    is_open = ladder.is_open(setting)
    is_narrow, is_coarse = ladder.main_turns(setting)
    del ladder
    indices = setting.index_set
    for moved, wanted in (
        (is_narrow & (main.cells < WIDEST_MAIN), replace(main, cells=main.cells + 1)),
        (is_coarse & ~is_narrow & (main.level < FINEST_MAIN - 1), replace(main, level=main.level + 1)),
    ):
        if len(others := np.flatnonzero(is_open & moved)):
            theirs = [indices.levels[indices.members == member] for member in others]
            yield from _solve(members.taking(others), wanted, theirs, most_lines)


def _in_first_frames(tasks: Sequence[Task]) -> _Members:
    """Those whose frames have an axis with variance for each term."""
    distribution = Distribution.stacked([Distribution.of(task.process, task.timelines[0]) for task in tasks]).checked()
    complete = tasks[0].greeks.order > 0
    frame, is_regular = natural_frames(distribution.covariance, distribution.medians, complete)
    doubt = np.ones((len(tasks), 1))
    for member in np.flatnonzero(~is_regular).tolist():
        frames = distribution.taking(member).frames(complete)
        first = next(iter(frames))
        if np.array_equal(first.variances, frame.variances):
            frame.loadings[member] = first.loadings
            doubt[member] = DOUBT if frames.may_touch else 1.0
            is_regular[member] = True
    return _Members(tasks, distribution, frame, doubt).taking(np.flatnonzero(is_regular))


def _solve_shape(tasks: Sequence[Task]) -> Iterator[tuple[Task, Estimate[Valuation]]]:
    members = _in_first_frames(tasks)
    least = np.array([task.tolerance.least for task in members.tasks])
    by_start: dict[tuple[int, int, IndexSet], list[int]] = defaultdict(list)
    for member, cells in enumerate(members.distribution.tail(members.frame).cells(least, 1.0).tolist()):
        task = members.tasks[member]
        rtol = task.tolerance.share * task.tolerance.rtol
        by_start[cells, first_level(rtol), members.frame.starting_set(task.greeks.order, rtol)].append(member)
    for (cells, level, index_set), alike in by_start.items():
        lines = line_layout(index_set, minor_rule()).size
        size = _FIRST_SAMPLES // (lines * tasks[0].strikes)
        if min(size, len(alike)) < 2:
            continue
        for batch in np.array_split(alike, -(-len(alike) // size)):
            levels = [index_set.levels] * len(batch)
            yield from _solve(members.taking(batch), MainAxis(cells, level), levels, trial_lines(lines))


def _shape(task: Task) -> Hashable:
    """What the members of a batch have in common."""
    powers = task.timelines[0].aggregate.powers
    return powers.shape, powers.tobytes(), task.strikes, task.greeks.names, task.options.backend, task.options.method


def solve_together(tasks: Sequence[Task]) -> dict[Task, Estimate[Valuation]]:
    """The answers of those tasks that have found company. Each must be of today's spots in the full model."""
    by_shape = defaultdict(list)
    for task in tasks:
        by_shape[_shape(task)].append(task)
    return dict(answer for alike in by_shape.values() if len(alike) > 1 for answer in _solve_shape(alike))
