"""The solves of a task in periodic waves, at any depth and any number of steps."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from functools import cache
from math import ceil, exp, inf, isfinite, log, sqrt
from typing import Any, NamedTuple, cast

import numpy as np
from scipy.special import ndtr

from ...backends import Backend, select_backend, work
from ...checks import Floats
from ...contracts.timeline import Timeline
from ...models import EquityProcess, Family, LocalProcess
from ...pricing.derivatives import Readable, Valuation
from ...pricing.estimate import Figures, LimitReached, distance
from ...pricing.ladder import Cost, Knob, Ladder, Trial, Turn
from ...pricing.pointwise import TimelineValue, is_certain
from ...pricing.task import Task
from .charts import total_variances
from .schedule import WATCHED, Dates, Pace, as_watched, legs_of
from .stages import Sizes
from .steps import Steps
from .values import Solver, is_transposed

_TURN = 1.5  # of the depth
_SHALLOWEST = 1.6
_DEEPEST = 45.0
_STEPS = (1, 2, 3, 5, 8, 12, 18, 27, 40, 60, 90, 135)  # to a piece of time, each about half as many again as the last
_FEW_ASSETS = 3  # on which coarse grids can misplace a choice alike; on more, such errors average out
_FREE_STAGES = 16  # beyond the work of so many, `max_dofs` is shared among the stages
_LONGEST_AXIS = 2000
_TENSORS = 4  # that a step holds at once, beside two for each state
_ROUNDING = 2e-15


@dataclass(frozen=True)
class WaveSetting:
    """The waves neglect about exp(−depth). A price is extrapolated from so many `steps` and the number before.

    `waves` holds those of `Sizes.waves`, by the number of the timeline and of the steps. So a market that has moved
    keeps the sizes of its tensors, while the boxes follow it.
    """

    depth: float
    steps: int
    waves: dict[tuple[int, int], Floats] = field(compare=False)

    @property
    def weights(self) -> dict[int, float]:
        """Those of Richardson's extrapolation, by the number of steps."""
        if self.steps == 1:
            return {1: 1.0}
        fewer = _STEPS[_STEPS.index(self.steps) - 1]
        weight = self.steps**2 / (self.steps**2 - fewer**2)
        return {self.steps: weight, fewer: 1 - weight}


class _Part(NamedTuple):
    """A timeline that has some variance, and its number in the task."""

    number: int
    dates: Dates


def _ruin_chance(process: EquityProcess, timeline: Timeline, moves: Floats) -> float:
    """About the chance that an asset's cash dividends take all of it."""
    paid = np.zeros(process.count)
    chance = 0.0
    for time, drops in timeline.dividends:
        variances = total_variances(process, np.array([time]))[0]
        paid = paid + drops * np.exp(variances / 2 - process.carried(0.0, time) - moves.min(axis=0))
        if time > 0:
            chance = max(chance, float(ndtr(np.log(paid[paid > 0]) / np.sqrt(variances[paid > 0])).sum()))
    return chance


class WaveLadder(Ladder[WaveSetting, Valuation]):
    """Its knobs are the depth of the waves, and under smiles or a watch the number of steps between two dates."""

    def __init__(self, task: Task) -> None:
        self._task = task
        self._process = cast(EquityProcess, task.process)
        self._has_smiles = task.process.family is Family.LOCAL
        if self._has_smiles:
            process = cast(LocalProcess, task.process)
            process.check_smiles(process.first_day(task.maturity), task.maturity)
        self._parts = [
            _Part(number, Dates(as_watched(timeline)))
            for number, timeline in enumerate(task.timelines)
            if not is_certain(timeline, task.process)
        ]
        self._has_watch = any(part.dates.timeline.watch is not None for part in self._parts)
        self._has_choice = any(timeline.has_choice for timeline in task.timelines)
        self._solver = cache(self._solver_of)
        self._values: dict[tuple[float, int, int], Readable] = {}
        self._measured_at = 1  # the steps at the last turn of the depth
        self._setting = cache(self._setting_at)
        self.knobs = [self._depth_knob()]
        if self._has_watch:  # the chance of two touches in one step falls more slowly than its square
            self.knobs.append(Knob("steps", least_gain=1.7, usual_gain=3.0))
        elif self._has_smiles:
            self.knobs.append(Knob("steps"))

    @property
    def _wanted_depth(self) -> float:
        """What the tolerance should need. On many assets a turn costs so much that the first try is bolder."""
        tolerance = self._task.tolerance
        depth = -log(tolerance.rtol * tolerance.share)
        if self._process.count > _FEW_ASSETS and not self._has_choice:
            depth -= _TURN / 2
        depth = max(depth, _SHALLOWEST + 2 * _TURN)
        return depth + _TURN if self._has_choice and self._process.count <= _FEW_ASSETS else depth

    def _depth_knob(self) -> Knob:
        """An error is exp(−depth) times a factor that changes sign at random, of which each change is a sample.

        But a spot that falls to 0 on an ex-date leaves a kink, whose error hardly falls.
        """
        ruin = max(_ruin_chance(self._process, part.dates.timeline, self._task.moves) for part in self._parts)
        turns = 3 if self._wanted_depth >= _SHALLOWEST + 3 * _TURN else 2
        if ruin > self._task.tolerance.rtol:
            return Knob("depth", least_gain=1.5, usual_gain=1.5, turns=turns)
        return Knob("depth", least_gain=2.0, usual_gain=exp(_TURN), turns=turns)

    def _first_piece(self, timeline: Timeline) -> float | None:
        """One step from today gives the smiles' own laws, but only from their own spots, and not within walls."""
        task = self._task
        if not self._has_smiles:
            return timeline.maturity / 64 if task.greeks.order else None
        process = cast(LocalProcess, self._process)
        is_at_forwards = not task.moves.any() and not process.smile_forwards(np.zeros(1)).any()
        is_plain = is_at_forwards and not task.greeks.order and timeline.watch is None
        return None if is_plain else process.first_day(timeline.maturity)

    def _head_starts(self, dates: Dates, steps: Steps, count: int) -> Floats:
        """A side lane needs less depth, as it carries a small part of the price. The watch's steps share its error."""
        timeline = steps.timeline
        is_side = np.array([leg.lane not in (*dates.cuts, WATCHED) for leg in steps.legs])
        head_starts = np.array([-log(count) if leg.lane == WATCHED else 0.0 for leg in steps.legs])
        if self._task.greeks.order and (self._has_smiles or self._has_watch):  # their derivatives magnify the errors
            head_starts[[leg.end <= min(dates.cuts[0], timeline.maturity / 4) for leg in steps.legs]] -= 2
        if is_side.any():
            sides = {leg.lane for leg in steps.legs}.difference(dates.cuts)
            amounts = (event.amount for event in timeline.events if event.time in sides)
            paid = sum(abs(amount.units) * timeline.aggregate.size + np.abs(amount.cash).max() for amount in amounts)
            head_starts[is_side] = -log(np.clip(paid / (timeline.size or 1.0), 1e-9, 1.0))
        return head_starts

    def _solver_of(self, part: _Part, count: int, payments: int) -> Solver:
        """With so many steps to a piece of time, and at most so many payments in a run."""
        timeline = part.dates.thinned(payments)
        pace = Pace(count, self._has_smiles, self._first_piece(timeline))
        steps = Steps(self._process, timeline, legs_of(part.dates, timeline, pace), self._task.moves, pace)
        return Solver(self._task, part.dates, Sizes(steps, self._head_starts(part.dates, steps, count)))

    def _solver_at(self, part: _Part, count: int, depth: float) -> Solver:
        """Each turn of the depth also adds a payment to the sum over a run."""
        return self._solver(part, count, min(part.dates.longest_run, ceil(depth / _TURN)))

    def _setting_at(self, depth: float, steps: int) -> WaveSetting:
        setting = WaveSetting(depth, steps, {})
        for count in setting.weights:
            for part in self._parts:
                setting.waves[part.number, count] = self._solver_at(part, count, depth).sizes.waves(depth)
        return setting

    def first(self) -> Iterator[WaveSetting]:
        """So that the turns that the estimate needs end at the wanted depth, or at what the limits allow."""
        limits = self._task.options
        turns = self.knobs[0].turns
        depth = self._wanted_depth
        while depth - _TURN / 3 >= _SHALLOWEST + turns * _TURN:
            cost = self.cost(self._setting(depth, 1))
            if cost.unknowns <= limits.adaptive.max_dofs and limits.has_memory(cost.backend, cost.memory):
                break
            depth -= _TURN / 3
        yield self._setting(depth - turns * _TURN, 1)

    def turns(
        self, setting: WaveSetting, knob: str, trial: Trial[Valuation], miss: float
    ) -> Iterator[Turn[WaveSetting]]:
        """The first turn of the steps also begins to extrapolate, and so gains as much as two."""
        if knob == "steps":
            if setting.steps == _STEPS[-1]:
                raise LimitReached("the shortest steps")
            steps = _STEPS[_STEPS.index(setting.steps) + 1]
            yield Turn(self._setting(setting.depth, steps), 2.0 if steps == 2 else 1.0)
            return
        self._measured_at = setting.steps
        needed = float(np.clip(log(miss) + _TURN / 3, _TURN, 2 * _TURN)) if isfinite(miss) and miss > 0 else _TURN
        for added in (needed, _TURN / 2):
            if setting.depth + added > _DEEPEST:
                raise LimitReached("the finest waves")
            finer = self._setting(setting.depth + added, setting.steps)
            if 2 * max(waves.max() for waves in finer.waves.values()) >= _LONGEST_AXIS:
                raise LimitReached("the finest waves")
            yield Turn(finer, added / _TURN)

    def cost(self, setting: WaveSetting) -> Cost:
        sizes = np.concatenate([(2.0 * waves[1] + 1).prod(axis=1) for waves in setting.waves.values()])
        states = max(len(part.dates.timeline.first_times) for part in self._parts)
        largest = float(sizes.max())
        total = float(sizes.sum())
        strikes = self._task.strikes
        solves = 4 if is_transposed(self._task) else 1 + 2 * len(self._task.greeks.directions)
        each = work.ONE_PASS * states * solves * total / largest
        backend = select_backend(self._task.options.backend, largest * strikes, each)
        if 2 * max(waves.max() for waves in setting.waves.values()) >= _LONGEST_AXIS:
            largest = inf
        memory = 8.0 * largest * strikes * (_TENSORS + 2 * states)
        if is_transposed(self._task):  # it keeps every step's values, and a product's parts
            memory += 8.0 * strikes * (states * total + self._process.count * largest)
        return Cost(max(largest, total / _FREE_STAGES), memory, total + 1e4 * len(sizes), backend)

    def _value(self, part: _Part, count: int, setting: WaveSetting, backend: Backend) -> Readable:
        """A frozen setting's waves serve only while the timeline has as many steps."""
        solver = self._solver_at(part, count, setting.depth)
        waves = setting.waves.get((part.number, count))
        if waves is None or waves.shape[1] != len(solver.sizes.steps.legs):
            waves = solver.sizes.waves(setting.depth)
        return solver.value(setting.depth, waves, backend)

    def _solved(self, setting: WaveSetting, weights: dict[int, float]) -> list[tuple[float, Readable]]:
        """The parts of the price, with these weights for each number of steps."""
        parts: list[tuple[float, Readable]] = []
        for count, weight in weights.items():
            for part in self._parts:
                key = (setting.depth, count, part.number)
                if key not in self._values:
                    self._values[key] = self._value(part, count, setting, self.cost(setting).backend)
                parts.append((weight * part.dates.timeline.weight, self._values[key]))
        return parts

    def _hidden_by_steps(self, setting: WaveSetting) -> Figures:
        """How much more a turn of the depth changes with these steps than with those at which it was measured."""
        shallower = max(depth for depth, _, _ in self._values if depth < setting.depth)

        def change(count: int) -> Figures:
            ends = (self._setting(depth, count) for depth in (shallower, setting.depth))
            return distance(*(self._task.figures(Valuation(self._solved(end, {count: 1.0}))) for end in ends))

        before = change(self._measured_at)
        return {name: np.maximum(sizes - before[name], 0.0) for name, sizes in change(setting.steps).items()}

    def solve(self, setting: WaveSetting) -> Trial[Valuation]:
        task = self._task
        solved = {part.number for part in self._parts}
        parts = self._solved(setting, setting.weights) + [
            (timeline.weight, TimelineValue(timeline, task.greeks))
            for number, timeline in enumerate(task.timelines)
            if number not in solved
        ]
        lengths = np.vstack([2 * waves[1] + 1 for waves in setting.waves.values()])
        largest = lengths[np.argmax(lengths.prod(axis=1))]
        valuation = Valuation(parts, int(largest.prod()), self.cost(setting).backend.name, {"waves": largest.tolist()})
        trial = task.trial(valuation)
        bounds = {"rounding": {"price": np.full(trial.figures["price"].shape, self._rounding(setting))}}
        if setting.steps > 2 and any(depth < setting.depth for depth, _, _ in self._values):
            bounds["depth"] = self._hidden_by_steps(setting)
        return replace(trial, bounds=bounds)

    def _rounding(self, setting: WaveSetting) -> float:
        """The error that no change between depths shows. A call is largest in the box's corner."""
        corner = 0.0
        if any(timeline.grows for timeline in self._task.timelines):
            deviation = self._process.deviations(self._task.maturity).max()
            corner = self._task.moves.max() + sqrt(2 * setting.depth) * deviation + deviation**2
        return _ROUNDING * self._task.tolerance.size * exp(corner)

    def positions(self, setting: WaveSetting) -> dict[str, Any]:
        return {"depth": setting.depth} | ({"steps": setting.steps} if len(self.knobs) > 1 else {})
