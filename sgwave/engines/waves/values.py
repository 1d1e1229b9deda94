"""A timeline's value on given waves, with its derivatives in the risk factors."""

from dataclasses import replace
from functools import cached_property

import numpy as np

from ...backends import Backend
from ...checks import Floats
from ...contracts.timeline import START
from ...models import EquityProcess, Family
from ...models.factors import RiskFactor
from ...pricing.derivatives import Readable
from ...pricing.driver import walk
from ...pricing.greeks import Greeks
from ...pricing.pointwise import TimelineValue
from ...pricing.task import Task
from .schedule import Dates
from .slopes import ChartSlopes
from .solution import PeriodicSolution, WithSlopes, WithTangents
from .space import Periodic
from .stages import Sizes, Stage
from .steps import MovedSteps
from .tensors import Tensors
from .terms import Constant, Tensor, Terms, merged
from .transposed import RecordedTensors

_NUDGE = 1e-7  # of the contract's size, by which a state's value is raised to see its share in today's price


def is_transposed(task: Task) -> bool:
    """Whether one transposed pass gives the sensitivities. Otherwise each is a difference on the same waves.

    The pass starts from one point. Under smiles it does not follow what an exercise pays at nodes that move.
    """
    has_exercise = any(timeline.exercise is not None and timeline.has_choice for timeline in task.timelines)
    is_followed = task.process.family is not Family.LOCAL or not has_exercise
    return bool(task.greeks.directions) and len(task.points) == 1 and is_followed


class Solver:
    """It solves a timeline on given steps, at any depth."""

    def __init__(self, task: Task, dates: Dates, sizes: Sizes) -> None:
        self._task = task
        self._dates = dates
        self.sizes = sizes
        self._steps = sizes.steps
        self._timeline = sizes.steps.timeline

    @cached_property
    def _moved(self) -> MovedSteps:
        return MovedSteps(self._steps, self._task.greeks.directions)

    def _walked(
        self, process: EquityProcess, stages: list[Stage], tensors: Tensors
    ) -> tuple[dict[str, Terms], dict[str, PeriodicSolution]]:
        """The value of each state after today's events."""
        timeline = self._timeline
        space = Periodic(process, timeline, self._dates, stages, tensors)
        values = walk(timeline, timeline.events[timeline.events_today :], space, {}, timeline.maturity)
        return values, {state: space.readable(u) for state, u in values.items()}

    def _shares(self, solutions: dict[str, PeriodicSolution]) -> dict[str, Floats]:
        """How much of each state's value today's events leave in the price, for each strike."""
        timeline = self._timeline
        if not timeline.events_today:
            return {START: np.broadcast_to(timeline.scale if np.ndim(timeline.scale) else 1.0, timeline.strikes)}
        nudge = _NUDGE * (timeline.size or 1.0)

        def price(solved: dict[str, PeriodicSolution]) -> Floats:
            return TimelineValue(timeline, Greeks(self._task.process), solved).read(self._task.points, 0).value[:, 0]

        plain = price(solutions)
        return {
            state: (price(solutions | {state: replace(solution, cash=solution.cash + nudge)}) - plain) / nudge
            for state, solution in solutions.items()
        }

    def _transposed(self, stages: list[Stage], depth: float, backend: Backend) -> Readable:
        timeline = self._timeline
        slopes = ChartSlopes(stages, self.sizes.leaders, self._moved, timeline.strikes, depth)
        tensors = RecordedTensors(backend, timeline.strikes, slopes)
        values, solutions = self._walked(self._steps.process, stages, tensors)
        for state, shares in self._shares(solutions).items():
            for weight, source, _, _ in merged(values.get(state, ())) if shares.any() else ():
                if isinstance(source, Tensor):
                    tensors.start(source, weight * shares, self._steps.moves)
                elif isinstance(source, Constant):
                    slopes.by_cash += weight * shares[:, None] * source.slopes
        tensors.run()
        count = len(self._moved.directions)
        solved = {state: replace(solution, directions=count) for state, solution in solutions.items()}
        return WithSlopes(TimelineValue(timeline, self._task.greeks, solved), slopes.total())

    def value(self, depth: float, waves: Floats, backend: Backend) -> Readable:
        """On so many waves, see `Sizes.waves`."""
        steps = self._steps
        stages = self.sizes.stages(depth, waves, steps.all)
        if is_transposed(self._task):
            return self._transposed(stages, depth, backend)
        tensors = Tensors(backend, self._timeline.strikes)

        def moved(process: EquityProcess, factor: RiskFactor) -> dict[str, PeriodicSolution]:
            moved_steps = steps.steps_in(process, steps.charts_in(process, factor))
            return self._walked(process, self.sizes.stages(depth, waves, moved_steps), tensors)[1]

        greeks = self._task.greeks
        solved: dict[str, Readable] = dict(self._walked(steps.process, stages, tensors)[1])
        tangents = [(way.step, moved(way.below, way.factor), moved(way.above, way.factor)) for way in greeks.directions]
        for state in solved if tangents else ():
            solved[state] = WithTangents(
                solved[state], [(step, low[state], high[state]) for step, low, high in tangents]
            )
        return TimelineValue(self._timeline, greeks, solved)
