"""The solutions of one timeline, level by level, and their error estimates."""

import itertools
import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np

from ... import checks
from ...backends import HOST
from ...checks import Floats
from ...methods import Grid
from ...pricing.derivatives import Readable, Valuation
from ...pricing.estimate import Estimate, Figures, LimitReached, distance, last_changes, refine
from ...pricing.pointwise import TimelineValue, value_of
from ...pricing.task import Cache, Task
from ...pricing.tolerance import ROUNDING, rounding_error
from ...solvers.stepping import HpDg, Stepper, ThetaScheme
from ...spaces.hp import HpSpace
from ..american import doubt_beside
from .boundary import Exercised
from .mesh import LEVELS, BandMeshes, GradedMeshes
from .outline import Outline
from .solution import ElementSolution
from .space import Elements

MOST_UNKNOWNS = 2500  # of a level of the adaptive method
_MOST_HATS = 14  # the level; its matrices have 2^(2 (level + 1)) entries each
_CLASSIC_ESCAPE = 1e-6
_TIME_DEGREE = 5
_FIRST_STEPS = 16  # of an American; each level doubles them
_ASIDE = 0.3  # standard deviations from each point to the two that are watched with it
_FIRST_SAFETY = 10.0  # times the first change; it covers an error that falls by only a tenth


@dataclass(frozen=True)
class Level:
    """A timeline's worth from one space."""

    worth: Readable
    space: HpSpace
    exercised: list[Exercised] = field(default_factory=list)


class Levels:
    """Solves on demand, and keeps what it has solved. A `Grid` has one solution, which stands for every level."""

    def __init__(self, task: Task, outline: Outline) -> None:
        self._outline, self._greeks, self._options = outline, task.greeks, task.options.detached()
        self._meshes = BandMeshes(outline) if outline.timeline.has_choice else GradedMeshes(outline)
        self._solved, self._memory = Cache(), self._options.memory_limit(HOST)

    def _bytes(self, unknowns: int) -> float:
        """For each numeraire: a few real matrices, more for each parameter, complex factors, and the vectors."""
        columns = 1 + len(self._greeks.directions) + ("time" in self._greeks.variables)
        matrices = 19 + columns * (5 if len(self._outline.timeline.dates) > 1 or self._outline.timeline.american else 1)
        return (
            8.0
            * len(self._outline.tilts)
            * unknowns
            * (matrices * unknowns + 20 * columns * self._outline.timeline.strikes)
        )

    def _hats(self, grid: Grid) -> HpSpace:
        """A uniform mesh. Without walls a node lies on the kink."""
        outline = self._outline
        if grid.level > _MOST_HATS:
            checks.refuse("level", grid.level, f"at most {_MOST_HATS} for the dense matrices of this model")
        if grid.wavelets != "orthonormal":
            checks.refuse("wavelets", grid.wavelets, "left out for this model, whose hat functions need none")
        ends = np.array(outline.interval(_CLASSIC_ESCAPE))
        if grid.domain is not None:
            ends = np.array([outline.focus.min() - grid.domain, outline.focus.max() + grid.domain])
        if not outline.walls:
            ends = outline.kinks[0] + np.abs(ends - outline.kinks[0]).max() * np.array([-1.0, 1.0])
        left, right = np.where(np.isfinite(outline.ends), outline.ends, ends)
        return HpSpace(np.linspace(left, right, 2 ** (grid.level + 1) + 1), 1)

    def _stepper(self, level: int, later: float, earlier: float, age: float) -> Stepper:
        """Equal steps share their factorisations, and damp a rough start as well as graded ones do.

        A function that has been smoothed for the time `age` needs no shorter steps than it would have had by now.
        """
        if self._outline.timeline.american:  # its own steps are short, but a state that cannot exercise has none
            dates = np.append(0.0, self._outline.timeline.dates)
            stretch = np.diff(dates)[np.searchsorted(dates, (later + earlier) / 2) - 1]
            return HpDg.uniform(math.ceil((3 + 2 * level) * (later - earlier) / stretch), _TIME_DEGREE)
        process, maturity = self._outline.process, self._outline.timeline.maturity
        drift = self._outline.drift + (process.carry(earlier, later) - process.carry(0.0, maturity))[0]
        speed = drift - self._outline.motion.speed_between(earlier, later)
        travel = abs(speed) * (later - earlier) / self._meshes.feature
        share = 1.0 if self._outline.walls else (later - earlier) / (later - earlier + age)
        return HpDg.uniform(math.ceil((3 + 2 * level) * share) + int((3 + 2 * level) * travel / 2), _TIME_DEGREE)

    def _on_grid(self, grid: Grid) -> Level:
        if not grid.classic and grid.level >= LEVELS:
            checks.refuse("level", grid.level, f"at most {LEVELS - 1} on an hp space")
        if not grid.classic and grid.degree != Grid(level=0).degree:
            checks.refuse("degree", grid.degree, "left out: on an hp space the level sets the degrees")
        space = self._hats(grid) if grid.classic else self._meshes.space(grid.level)
        needed = self._bytes(space.size) / (2 if grid.scheme == "theta" else 1)
        self._options.reserve(HOST, needed, f"level {grid.level}, with {space.size:,} unknowns,")

        def stepper(later: float, earlier: float, age: float) -> Stepper:
            if grid.scheme == "theta":
                return ThetaScheme(grid.steps or 16 + 2 ** (grid.level + (0 if grid.classic else 5)), grid.theta or 0.5)
            if grid.scheme is None and grid.steps is None:
                return self._stepper(min(grid.level, 4), later, earlier, age)
            return HpDg.geometric(grid.steps or min(16, 4 + 2 * grid.level))

        elements = Elements(self._outline, space, self._greeks, stepper, _FIRST_STEPS << min(grid.level, LEVELS))
        return Level(value_of(self._outline.timeline, self._greeks, elements), space)

    def _check_size(self, unknowns: int) -> None:
        if unknowns > self._options.adaptive.max_dofs:
            raise LimitReached(f"max_dofs = {self._options.adaptive.max_dofs:,}")
        if unknowns > MOST_UNKNOWNS:
            raise LimitReached(f"the limit of {MOST_UNKNOWNS:,} unknowns for a dense system")
        if self._bytes(unknowns) > self._memory:
            raise LimitReached("max_memory, or the memory that is free")

    def _solve(self, level: int) -> Level:
        if level == LEVELS:
            raise LimitReached(f"the finest of its {LEVELS} levels")
        if level:
            self.at(level - 1)  # from which the meshes learn
        space = self._meshes.space(level)
        self._check_size(space.size)
        elements = Elements(self._outline, space, self._greeks, partial(self._stepper, level), _FIRST_STEPS << level)
        worth = value_of(self._outline.timeline, self._greeks, elements)
        if isinstance(self._meshes, BandMeshes):
            self._meshes.boundaries = np.concatenate([np.zeros(0), *elements.boundaries])
            if self._greeks.names and elements.exercised and self._outline.timeline.strikes == 1:
                today = elements.exercised[-1]
                self._meshes.sharp = today.edges[np.isfinite(today.edges)] + self._outline.motion.shift(today.time)
        else:
            self._meshes.learn(level, space, _scaled_values(worth))
        return Level(worth, space, elements.exercised)

    def at(self, level: int) -> Level:
        """The solution on a level."""
        if (grid := self._options.grid) is not None:
            return self._solved.get(0, lambda: self._on_grid(grid))
        return self._solved.get(level, lambda: self._solve(level))


def _scaled_values(worth: TimelineValue) -> Floats:
    """The coefficients of today's functions, as columns of size about 1."""
    solutions = [solution for solution in (worth.solved or {}).values() if isinstance(solution, ElementSolution)]
    values = np.hstack([w[:, 0] for solution in solutions for w in solution.coefficients])
    return values / (worth.timeline.size or 1.0)


def _error(history: list[Floats]) -> Floats:
    """That of the last of a sequence that converges geometrically, at a rate that is not known."""
    slow: Floats | float = 0.0
    if len(history) > 2:
        before, last = np.abs(np.diff(history[-3:], axis=0))
        slow = np.minimum(last, 0.8 * before) / np.maximum(before - last, 0.2 * before + 1e-300)
    return last_changes(history, 2.0 * np.maximum(1.0, slow), 0.1)


def _estimates(task: Task, valuation_at: Callable[[int], Valuation], is_smooth: bool) -> Iterator[Estimate[Valuation]]:
    """Where the solution `is_smooth` each level gains digits, so the second can already be judged by the first.

    They might agree by chance at one point, but not also on both sides of it.
    """
    history: list[Figures] = []
    count, watched = len(task.points), task
    if is_smooth:
        aside = _ASIDE * task.process.deviations(task.maturity)
        watched = replace(task, points=np.concatenate([task.points, task.points + aside, task.points - aside]))
    for level in itertools.count():
        valuation = valuation_at(level)
        history.append(watched.figures(valuation))
        figures = {name: values[:, :count] for name, values in history[-1].items()}
        if level == 1 and is_smooth:
            changes = distance(*history).items()
            errors = {name: _FIRST_SAFETY * np.maximum.reduce(np.split(own, 3, axis=1)) for name, own in changes}
        else:
            errors = {name: _error([earlier[name][:, :count] for earlier in history]) for name in figures}
        if level and (timeline := task.timelines[0]).american:
            move = task.process.deviations(task.maturity)[None] / np.sqrt(_FIRST_STEPS << level)
            beside = doubt_beside(timeline, task.points, move, valuation_at(level - 1), valuation)
            errors["price"] = np.maximum(errors["price"], beside)
        errors["price"] += rounding_error(task.tolerance, figures["price"])
        yield task.estimate(valuation, figures, errors)


def solve_by_levels(
    task: Task, valuation_at: Callable[[int], Valuation], is_smooth: bool = False
) -> Estimate[Valuation]:
    """On the task's grid, or to its tolerance. `is_smooth` says that diffusion smooths all that its dates leave."""
    if task.options.grid:
        return task.unestimated(valuation_at(0))
    found = refine(_estimates(task, valuation_at, is_smooth), task.options.report)
    if found.warning and found.allowed["price"].min() < ROUNDING * task.tolerance.size:
        return replace(found, warning=f"{found.warning} Rounding prevails at this tolerance; raise atol.")
    return found


def described(task: Task, parts: list[tuple[float, Readable]], levels: list[Level], level: int) -> Valuation:
    """The sum of some parts, which come from these levels."""
    largest = max((own.space for own in levels), key=lambda space: space.size)
    details = {"levels": [level], "domain": [largest.edges[[0, -1]].tolist()], "iterations": []}
    return Valuation(parts, largest.size, "cpu", details, "time" in task.greeks.variables)


def kept_levels(task: Task, key: object, outline: Callable[[], Outline]) -> Levels:
    """The levels of a part of the task, which its surface shares if it needs the same columns."""
    directions = tuple((way.parameter, way.entry, way.knot) for way in task.greeks.directions)
    is_sharp = bool(task.greeks.names) and any(timeline.american for timeline in task.timelines)
    columns = directions, "time" in task.greeks.variables, is_sharp
    return task.cache.get(("levels", key, columns), lambda: Levels(task, outline()))
