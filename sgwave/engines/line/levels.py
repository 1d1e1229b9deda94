"""One geometry's solve, on a level or on a `Grid`."""

import math
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from ... import checks
from ...backends import HOST
from ...methods import Grid
from ...pricing.greeks import Greeks
from ...pricing.options import Options
from ...pricing.pointwise import TimelineValue, value_of
from ...solvers.stepping import HpDg, Stepper, ThetaScheme
from ...spaces.hp import HpSpace
from .exercise import AmericanElements
from .geometry import LineGeometry
from .mesh import GradedMeshes, LineMesh, band_mesh
from .solution import ElementSolution
from .space import Choices, Elements
from .stepping import ElementPropagator, Steppers

LEVELS = 9
_MOST_HATS = 14  # the level; its matrices have 2^(2 (level + 1)) entries each
_TIME_DEGREE = 5


@dataclass(frozen=True)
class LineSolve:
    """A timeline's value on one space, and what was found out about its choices."""

    value: TimelineValue
    space: HpSpace
    choices: Choices

    @property
    def solutions(self) -> dict[str, ElementSolution]:
        """Today's function in each state."""
        solved = self.value.solved or {}
        return {state: solution for state, solution in solved.items() if isinstance(solution, ElementSolution)}


@dataclass(frozen=True)
class Levels:
    """Each level has a finer mesh and more steps in time. It learns its mesh from the solve on the one before."""

    geometry: LineGeometry
    greeks: Greeks

    @cached_property
    def _graded(self) -> GradedMeshes:
        return GradedMeshes(self.geometry)

    def first_mesh(self) -> LineMesh:
        """That of level 0."""
        geometry = self.geometry
        if not geometry.timeline.has_choice:
            return self._graded.mesh(0, np.zeros(0))
        paths = np.add.outer(geometry.sources, [0.0, geometry.motion.shift(0.0)]).ravel()
        return band_mesh(geometry, 0, paths, np.zeros(0))

    def next_mesh(self, level: int, mesh: LineMesh, solve: LineSolve) -> LineMesh:
        """That of the level after this one."""
        geometry = self.geometry
        timeline = geometry.timeline
        if not timeline.has_choice:
            values = np.hstack([w[:, 0] for solution in solve.solutions.values() for w in solution.coefficients])
            lagging = self._graded.lagging(level, solve.space, values / (timeline.size or 1.0))
            return self._graded.mesh(level + 1, np.append(mesh.splits, lagging))
        choices = solve.choices
        sharp = np.zeros(0)
        if self.greeks.names and timeline.strikes == 1:
            sharp = choices.today[np.isfinite(choices.today)] + geometry.motion.shift(0.0)
        edges = np.array(list(choices.exercised.values()))
        if len(edges := edges[np.isfinite(edges)]):  # the boundary itself is wanted, however far from the spot
            geometry = replace(geometry, window=(edges.min(), edges.max()))
        return band_mesh(geometry, level + 1, np.concatenate(choices.boundaries), sharp)

    def memory(self, unknowns: int) -> float:
        """For each numeraire: a few real matrices, more for each parameter, complex factors, and the vectors."""
        timeline = self.geometry.timeline
        columns = 1 + len(self.greeks.directions) + (1 if "time" in self.greeks.variables else 0)
        matrices = 19 + columns * (5 if len(timeline.dates) > 1 or timeline.american else 1)
        return 8.0 * len(self.geometry.tilts) * unknowns * (matrices * unknowns + 20 * columns * timeline.strikes)

    def _stepper(self, level: int, later: float, earlier: float, age: float) -> Stepper:
        """Equal steps share their factorisations, and damp a rough start as well as graded ones do.

        A function that has been smoothed for the time `age` needs no shorter steps than it would have had by now.
        """
        geometry = self.geometry
        steps = 3 + 2 * level
        span = later - earlier
        share = 1.0 if geometry.walls else span / (span + age)
        travel = 0.0
        if not geometry.timeline.has_choice:
            process = geometry.process
            drift = geometry.drift + (process.carry(earlier, later) - process.carry(0.0, geometry.timeline.maturity))[0]
            travel = abs(drift - geometry.motion.speed_between(earlier, later)) * span / self._graded.feature
        return HpDg.uniform(math.ceil(steps * share) + int(steps * travel / 2), _TIME_DEGREE)

    def _solve(self, space: HpSpace, level: int, steppers: Steppers) -> LineSolve:
        geometry = self.geometry
        choices = Choices()
        propagator_with = partial(ElementPropagator, geometry, space, self.greeks, level)
        if geometry.timeline.american:
            one_step = partial(propagator_with, lambda *_: HpDg.uniform(1, _TIME_DEGREE))
            elements: Elements = AmericanElements(geometry, propagator_with(steppers), choices, one_step, level)
        else:
            elements = Elements(geometry, propagator_with(steppers), choices)
        return LineSolve(value_of(geometry.timeline, self.greeks, elements), space, choices)

    def solve(self, level: int, mesh: LineMesh) -> LineSolve:
        """With the steps of this level."""
        return self._solve(mesh.space(self.geometry), level, partial(self._stepper, level))

    def _hats(self, grid: Grid) -> HpSpace:
        """A uniform mesh. Without walls a node lies on the kink."""
        geometry = self.geometry
        if grid.level > _MOST_HATS:
            checks.refuse("level", grid.level, f"at most {_MOST_HATS} for the dense matrices of this model")
        if grid.wavelets != "orthonormal":
            checks.refuse("wavelets", grid.wavelets, "left out for this model, whose hat functions need none")
        ends = np.array(geometry.interval_with(escape=1e-6))
        if grid.domain is not None:
            ends = np.array([geometry.focus.min() - grid.domain, geometry.focus.max() + grid.domain])
        if not geometry.walls:
            kink = geometry.kinks.places[0]
            ends = kink + np.abs(ends - kink).max() * np.array([-1.0, 1.0])
        left, right = np.where(np.isfinite(geometry.ends), geometry.ends, ends)
        return HpSpace(np.linspace(left, right, 2 ** (grid.level + 1) + 1), 1)

    def on_grid(self, grid: Grid, options: Options) -> LineSolve:
        """The one solve of a timeline without choices."""
        if not grid.classic and grid.level >= LEVELS:
            checks.refuse("level", grid.level, f"at most {LEVELS - 1} on an hp space")
        if not grid.classic and grid.degree != Grid(level=0).degree:
            checks.refuse("degree", grid.degree, "left out: on an hp space the level sets the degrees")
        space = self._hats(grid) if grid.classic else self._graded.mesh(grid.level, np.zeros(0)).space(self.geometry)
        needed = self.memory(space.size) / (2 if grid.scheme == "theta" else 1)
        options.reserve(HOST, needed, f"level {grid.level}, with {space.size:,} unknowns,")

        def stepper(later: float, earlier: float, age: float) -> Stepper:
            if grid.scheme == "theta":
                return ThetaScheme(grid.steps or 16 + 2 ** (grid.level + (0 if grid.classic else 5)), grid.theta or 0.5)
            if grid.scheme is None and grid.steps is None:
                return self._stepper(min(grid.level, 4), later, earlier, age)
            return HpDg.geometric(grid.steps or min(16, 4 + 2 * grid.level))

        return self._solve(space, grid.level, stepper)
