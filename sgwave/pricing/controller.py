"""The one loop to a tolerance: it turns a ladder's knobs, estimates the error, and keeps to the caller's limits.

The estimate is a sum over every knob and every bound, so no source of error that a ladder names can be left out.
"""

import math
import time
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Generic, NamedTuple

import numpy as np

from ..checks import Floats
from ..errors import InputError, SolverError
from ..executors import TimeIsUp, given_up_at
from .estimate import Estimate, Figures, LimitReached, Solution, distance, filled, share_of, total
from .ladder import Knob, Ladder, Setting, Trial, Turn
from .options import Options
from .turning_back import Errors, TurningBack

_COMPARED = 3  # the last changes of a knob that its error is estimated from
_SLOWEST_GAIN = 1.25  # of a turn, which is assumed where the changes have stopped falling
_SPOILT = 10.0  # times the estimate of a coarser solve, at which rounding has taken over


class Change(NamedTuple):
    """How far the figures moved in a turn of some length."""

    sizes: Figures
    length: float


def measured_error(knob: Knob, changes: Sequence[Change], name: str) -> Floats:
    """What is left of a knob's error in one figure, after these changes.

    The changes still to come are a geometric series. Each of the last few is carried forward at the usual gain, and the
    largest stands for the last. The series falls at the least gain, or as slowly as it has been seen to.
    """
    carried = []
    length = 0.0
    for change in reversed(changes[-_COMPARED:]):
        length += change.length
        carried.append(change.sizes[name] / knob.usual_gain ** (length - 1))
    gain = knob.least_gain
    last, *earlier = (float(np.max(sizes, initial=0.0)) for sizes in carried)
    if earlier and last > 0:
        seen = knob.usual_gain * max(earlier) / last
        gain = min(gain, max(seen, _SLOWEST_GAIN))
    return np.max(carried, axis=0) / (gain - 1)


@dataclass
class _KnobState:
    """The turns of one knob. With `is_undone`, the solves go on from before the last. `limit` forbids another."""

    knob: Knob
    changes: list[Change]
    is_undone: bool = False
    limit: str | None = None

    def errors(self, figures: Figures) -> Figures:
        if not self.knob.has_history:
            return {}
        if len(self.changes) < self.knob.turns:
            return filled(figures, np.inf)
        errors = {name: measured_error(self.knob, self.changes, name) for name in figures}
        return total(errors, self.changes[-1].sizes) if self.is_undone else errors


class _Climb(Generic[Setting, Solution]):
    """The state of the loop: the present setting, its trial, and each knob's history."""

    def __init__(self, ladder: Ladder[Setting, Solution], options: Options) -> None:
        self._ladder = ladder
        self._options = options
        self._histories = {knob.name: _KnobState(knob, []) for knob in ladder.knobs}
        self._pace = math.inf  # the fewest seconds that a unit of work has taken; the first solve may also compile
        try:
            turn, self._trial = self._solve_one_of(map(Turn, ladder.first()), is_first=True)
        except LimitReached as limit:
            raise InputError(f"model and contract need more on their coarsest space than {limit} allows") from None
        self._setting = turn.setting
        self._turning_back = TurningBack(ladder)
        self._turn_back()

    def _turn_back(self) -> None:
        """Measure the knobs that ask for it at the present setting."""
        self._turned_back: Errors = {}
        if self._turning_back.has_knobs:
            self._turned_back = self._turning_back.errors(self._setting, self._trial, self.estimate().errors)

    def _obstacle(self, setting: Setting, is_first: bool) -> str | None:
        """The caller's limit that a solve would pass, if any."""
        cost = self._ladder.cost(setting)
        limits = self._options.adaptive
        if cost.unknowns > limits.max_dofs:
            return f"max_dofs = {limits.max_dofs:,}"
        if not self._options.has_memory(cost.backend, cost.memory):
            return f"the {self._options.memory_limit(cost.backend) / 1e9:.3g} GB of max_memory and what is free"
        if not is_first and time.time() + self._pace * cost.work > self._options.deadline:
            return _time_limit(self._options)
        return None

    def _solve_one_of(
        self, turns: Iterable[Turn[Setting]], is_first: bool = False
    ) -> tuple[Turn[Setting], Trial[Solution]]:
        """The first that the limits allow, and whose solve does not fail. Otherwise the last reason is raised."""
        reason: Exception = LimitReached("the finest setting")
        for turn in turns:
            if obstacle := self._obstacle(turn.setting, is_first):
                reason = LimitReached(obstacle)
                continue
            try:
                return turn, self._solve(turn.setting)
            except SolverError as error:
                reason = error
        raise reason

    def _solve(self, setting: Setting) -> Trial[Solution]:
        work = self._ladder.cost(setting).work if math.isfinite(self._options.deadline) else math.inf
        start = time.perf_counter()
        trial = self._ladder.solve(setting)
        self._pace = min(self._pace, (time.perf_counter() - start) / max(work, 1.0))
        return trial

    def estimate(self) -> Estimate[Solution]:
        """That of the present trial."""
        trial = self._trial
        nothing = filled(trial.figures, 0.0)
        sources = {name: nothing | history.errors(trial.figures) for name, history in self._histories.items()}
        for name, bound in (*trial.bounds.items(), *self._turned_back.items()):
            sources[name] = total(sources.get(name, nothing), nothing | bound)
        return Estimate(
            trial.solution,
            trial.figures,
            total(nothing, *sources.values()),
            trial.allowed,
            trial.unknowns,
            sources=sources,
            setting=self._setting,
            positions=self._ladder.positions(self._setting),
        )

    def next_knob(self, found: Estimate[Solution]) -> tuple[str, float]:
        """The knob with the largest error that can still be turned, and that error over what it may be.

        Once the sources that cannot be lowered miss the tolerance by themselves, a knob is turned only while its error
        is larger than theirs.
        """
        shares = {name: share_of(errors, found.allowed) for name, errors in found.sources.items()}
        free = [name for name, history in self._histories.items() if history.limit is None]
        fixed = [name for name in shares if name not in free]
        fixed_share = share_of(total(*(found.sources[name] for name in fixed)), found.allowed) if fixed else 0.0
        knob = max(free, key=shares.__getitem__, default=None)
        if knob is None or (fixed_share >= 1 and shares[knob] <= fixed_share):
            worst = max(fixed, key=shares.__getitem__)
            limit = self._histories[worst].limit if worst in self._histories else None
            raise LimitReached(limit or f"the error of {worst}, which no finer solve lowers")
        others = sum(min(share, 1 / len(shares)) for name, share in shares.items() if name != knob)
        return knob, shares[knob] / (1 - others)

    def turn(self, knob: str, miss: float) -> None:
        """Solve with a finer setting of one knob, or note the limit that forbids it."""
        history = self._histories[knob]
        try:
            with given_up_at(self._options.deadline):
                turn, trial = self._solve_one_of(self._ladder.turns(self._setting, knob, self._trial, miss))
        except LimitReached as limit:
            history.limit = str(limit)
            return
        except SolverError as error:
            history.limit = f"a solve that failed: {error}"
            return
        is_repeated = history.is_undone
        if is_repeated:
            history.changes.pop()
            history.is_undone = False
        if history.knob.has_history:
            history.changes.append(Change(self._ladder.change(knob, self._trial, trial), turn.length))
        coarse = self._setting, self._trial
        self._setting, self._trial = turn.setting, trial
        if not is_repeated and self._is_needless(history):
            history.is_undone = True
            self._setting, self._trial = coarse
            if self.estimate().share <= 1:  # only the finer solve knows of the error that is left
                history.is_undone = False
                self._setting, self._trial = turn.setting, trial
        with given_up_at(self._options.deadline):
            self._turn_back()

    def _is_needless(self, history: _KnobState) -> bool:
        """Whether other knobs are still to be turned, and may as well start from before this one's last turn."""
        if len(self._histories) == 1 or not history.knob.has_history or self.estimate().share <= 1:
            return False
        before = replace(history, is_undone=True).errors(self._trial.figures)
        return share_of(before, self._trial.allowed) <= 1 / (2 * len(self._histories))


def _time_limit(options: Options) -> str:
    return f"max_seconds = {options.adaptive.max_seconds:g}"


def _better(coarse: Estimate[Solution], fine: Estimate[Solution]) -> Estimate[Solution]:
    """The finer, unless rounding has spoilt it. The coarser one's estimate must then cover their difference."""
    if fine.share <= _SPOILT * coarse.share:
        return fine
    apart = distance(fine.figures, coarse.figures)
    return replace(coarse, errors={name: np.fmax(errors, apart[name]) for name, errors in coarse.errors.items()})


def climb(ladder: Ladder[Setting, Solution], options: Options, frozen: Setting | None = None) -> Estimate[Solution]:
    """The first solve whose estimate meets its tolerance, or else the best, with a warning that names the limit.

    A `frozen` setting, from an earlier estimate, is solved once and gets no estimate.
    """
    if frozen is not None:
        trial = ladder.solve(frozen)
        positions = ladder.positions(frozen)
        return Estimate(trial.solution, trial.figures, {}, {}, trial.unknowns, setting=frozen, positions=positions)
    state = _Climb(ladder, options)
    best = found = state.estimate()
    extra = list(ladder.knobs) * options.extra_turns
    try:
        while True:
            options.report(f"{found.unknowns:,} unknowns, error estimate {found.share:.2g} times the tolerance")
            if found.share > 1:
                state.turn(*state.next_knob(found))
            elif extra:
                knob = extra.pop(0)
                state.turn(knob.name, knob.least_gain)
            else:
                return found
            found = state.estimate()
            best = _better(best, found)
    except LimitReached as limit:
        return best.stopped_at(str(limit))
    except TimeIsUp:
        return best.stopped_at(_time_limit(options))
