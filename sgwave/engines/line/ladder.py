"""The levels of a task's geometries, as one knob that refines the meshes and the steps in time together."""

from abc import abstractmethod
from collections.abc import Callable, Hashable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ...checks import Floats
from ...pricing.controller import climb
from ...pricing.derivatives import Readable, Valuation
from ...pricing.estimate import Estimate, Figures, LimitReached, Solution, distance, share_of
from ...pricing.ladder import Cost, Knob, Ladder, Trial, Turn
from ...pricing.pointwise import Pointwise
from ...pricing.task import Task
from ...pricing.tolerance import rounding_error
from ..american import doubt_beside, premium_bounds
from ..boundary import BOUNDARY_LEVEL, boundary_trial
from .batches import StrikeGroups
from .exercise import boundary_doubt
from .geometry import LineGeometry
from .levels import LEVELS, Levels, LineSolve
from .mesh import LineMesh

_MOST_UNKNOWNS = 2500  # of one mesh
_ASIDE = 0.3  # standard deviations from each point to the two that are watched with it
_LEVEL = Knob("level", least_gain=1.5, usual_gain=20.0)

Parts = Sequence[tuple[float, Readable]]  # as in `Valuation`


@dataclass(frozen=True, eq=False)
class LineSetting:
    """A level, with the mesh of each geometry."""

    level: int
    meshes: tuple[LineMesh, ...]


class _LevelLadder(Ladder[LineSetting, Solution]):
    """The task keeps each solve under the geometries' `name`. Its surface shares those with the same columns."""

    def __init__(self, task: Task, name: Hashable, geometries: Sequence[LineGeometry]) -> None:
        self._task = task
        self._levels = [Levels(geometry, task.greeks) for geometry in geometries]
        is_sharp = bool(task.greeks.names) and any(timeline.american for timeline in task.timelines)
        factors = tuple(way.factor for way in task.greeks.directions)
        self._key = "line", name, factors, "time" in task.greeks.variables, is_sharp

    def _checked(self, setting: LineSetting) -> LineSetting:
        if max(mesh.size for mesh in setting.meshes) > _MOST_UNKNOWNS:
            raise LimitReached(f"the limit of {_MOST_UNKNOWNS:,} unknowns for a dense system")
        return setting

    def first(self) -> Iterator[LineSetting]:
        def coarsest() -> LineSetting:
            return LineSetting(0, tuple(levels.first_mesh() for levels in self._levels))

        yield self._checked(self._task.cache.get(self._key, coarsest))

    def turns(
        self, setting: LineSetting, knob: str, trial: Trial[Solution], miss: float
    ) -> Iterator[Turn[LineSetting]]:
        def finer() -> LineSetting:
            each = zip(self._levels, setting.meshes, self._solves(setting), strict=True)
            meshes = tuple(levels.next_mesh(setting.level, mesh, solve) for levels, mesh, solve in each)
            return LineSetting(setting.level + 1, meshes)

        if setting.level + 1 == LEVELS:
            raise LimitReached(f"the finest of its {LEVELS} levels")
        yield Turn(self._checked(self._task.cache.get((self._key, "after", setting), finer)))

    def cost(self, setting: LineSetting) -> Cost:
        sizes = [mesh.size for mesh in setting.meshes]
        memory = max(levels.memory(size) for levels, size in zip(self._levels, sizes, strict=True))
        steps = 2**setting.level if self._task.timelines[0].american else 1 + setting.level
        return Cost(max(sizes), memory, steps * sum(sizes))

    def _solves(self, setting: LineSetting) -> list[LineSolve]:
        def solve() -> list[LineSolve]:
            return [
                levels.solve(setting.level, mesh) for levels, mesh in zip(self._levels, setting.meshes, strict=True)
            ]

        return self._task.cache.get((self._key, setting), solve)

    def solve(self, setting: LineSetting) -> Trial[Solution]:
        return self._trial(setting.level, self._solves(setting))

    @abstractmethod
    def _trial(self, level: int, solves: list[LineSolve]) -> Trial[Solution]:
        """From the solve of each geometry."""

    def positions(self, setting: LineSetting) -> dict[str, Any]:
        return {"level": setting.level}


class LineLadder(_LevelLadder[Valuation]):
    """A price, whose `parts` are made of the solves of the geometries."""

    def __init__(
        self, task: Task, geometries: Sequence[LineGeometry], parts: Callable[[list[LineSolve]], Parts]
    ) -> None:
        super().__init__(replace(task, maturities=()), "price", geometries)
        self._parts = parts
        self._coarsest: Figures = {}
        is_rough = any(
            timeline.american or timeline.aggregate.function or timeline.extremum for timeline in task.timelines
        )
        # Where diffusion smooths all that the dates leave, each level gains digits, and two are enough for an estimate.
        self._is_smooth = not (is_rough or task.process.has_jumps)
        self.knobs = [replace(_LEVEL, turns=1) if self._is_smooth else _LEVEL]

    def estimate(self) -> Estimate[Valuation]:
        """On the task's grid or frozen setting, or else to its tolerance."""
        task = self._task
        if grid := task.options.grid:
            solves = task.cache.get(self._key, lambda: [levels.on_grid(grid, task.options) for levels in self._levels])
            return task.unestimated(self._valuation(0, solves))
        found = climb(self, task.options, task.frozen)
        if found.warning and share_of(found.sources["rounding"], found.allowed) > 1:
            return replace(found, warning=f"{found.warning} Rounding prevails at this tolerance; raise atol.")
        return found

    def _valuation(self, level: int, solves: list[LineSolve]) -> Valuation:
        largest = max((solve.space for solve in solves), key=lambda space: space.size)
        details = {"levels": [level], "domain": [largest.edges[[0, -1]].tolist()], "iterations": []}
        return Valuation(self._parts(solves), largest.size, "cpu", details, "time" in self._task.greeks.variables)

    def _trial(self, level: int, solves: list[LineSolve]) -> Trial[Valuation]:
        task = self._task
        valuation = self._valuation(level, solves)
        bounds = {}
        if self._is_smooth and level <= 1 and task.frozen is None:
            figures, bounds["level"] = self._with_first_change(valuation)
        else:
            figures = task.figures(valuation)
        if task.timelines[0].american and task.greeks.names:
            bounds["level"] = self._across_boundary(level, valuation)
        bounds["rounding"] = {"price": rounding_error(task.tolerance, figures["price"])}
        bounds |= premium_bounds(task, figures)
        return Trial(valuation, figures, task.allowed(figures), valuation.unknowns, bounds)

    def _with_first_change(self, valuation: Valuation) -> tuple[Figures, Figures]:
        """The figures of one of the first two levels, and what the second must add to its knob's estimate.

        No gain has been seen yet, so the two together cover an error that falls by only a tenth. The levels might agree
        by chance at one point, but not also on both sides of it.
        """
        task = self._task
        aside = _ASIDE * task.process.deviations(task.maturity)
        points = np.concatenate([task.points, task.points + aside, task.points - aside])
        watched = replace(task, points=points).figures(valuation)
        self._coarsest = self._coarsest or watched
        changes = distance(watched, self._coarsest)
        figures = {name: values[:, : len(task.points)] for name, values in watched.items()}
        return figures, {name: 8 * np.maximum.reduce(np.split(change, 3, axis=1)) for name, change in changes.items()}

    def _across_boundary(self, level: int, valuation: Valuation) -> Figures:
        """The Greeks jump at today's boundary. This is the jump, at points that the steps may put on its wrong side."""
        task = self._task
        timeline = task.timelines[0]
        exercise = timeline.exercise_at(0.0)
        doubt = boundary_doubt(task.process, task.maturity, level)
        sides = [replace(task, points=task.points + move) for move in (-doubt, doubt)]
        figures = [side.figures(valuation) for side in sides]
        paid = [Pointwise(timeline, task.greeks, side.points, 0).exercise_value(exercise) for side in sides]
        below, above = (
            np.isclose(amounts, side["price"], 1e-14, 0.0) & (amounts > 0)
            for amounts, side in zip(paid, figures, strict=True)
        )
        is_unsure = (below != above) & bool(exercise.amount.units)
        if timeline.wall is not None:  # whose place is known
            is_unsure &= timeline.wall.box.holds(sides[0].points) & timeline.wall.box.holds(sides[1].points)
        jumps = distance(*figures)
        return {name: (jumps[name].T * is_unsure.T).T for name in task.greeks.names}

    def change(self, knob: str, coarse: Trial[Valuation], fine: Trial[Valuation]) -> Figures:
        task = self._task
        changes = distance(fine.figures, coarse.figures)
        if task.timelines[0].american:
            one_step = task.process.deviations(task.maturity) / np.sqrt(16 * 2 ** fine.solution.details["levels"][0])
            doubt = doubt_beside(task.timelines[0], task.points, one_step[None], coarse.solution, fine.solution)
            changes["price"] = np.maximum(changes["price"], (_LEVEL.least_gain - 1) * doubt)
        return changes


class LineBoundaryLadder(_LevelLadder[Floats]):
    """An American's exercise boundary at some times."""

    knobs = (BOUNDARY_LEVEL,)

    def __init__(self, task: Task, groups: StrikeGroups, times: Floats) -> None:
        distinct = tuple(np.unique(times).tolist())
        self._groups = groups.with_boundary_at(distinct)
        self._times = times.tolist()
        super().__init__(task, distinct, self._groups.geometries)

    def _trial(self, level: int, solves: list[LineSolve]) -> Trial[Floats]:
        edges = [np.stack([solve.choices.exercised[time] for time in self._times], axis=1) for solve in solves]
        return boundary_trial(self._task, self._groups.joined_moves(edges), max(solve.space.size for solve in solves))
