"""The knobs of a solve on tensor products of spline meshes: the levels, the steps in time and the domain."""

from abc import abstractmethod
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from ...backends import HOST, select_backend
from ...backends.tables import Floats
from ...errors import InputError
from ...pricing.controller import climb
from ...pricing.estimate import Estimate, LimitReached, Solution, scaled
from ...pricing.ladder import Cost, Knob, Ladder, Trial, Turn
from ...pricing.options import Options
from ...solvers.equations import band_bytes, bytes_needed, is_full, unknowns
from ...solvers.stepping import Stepper
from ...spaces.index_sets import IndexSet, full, simplex
from ...spaces.meshes import Mesh
from ..grids import grid_indices, grid_stepper
from .growth import larger_sets, rim_effect

INDEX_SET = "index set"
TIME = "time"
DOMAIN = "domain"
DEGREE = 5  # of the splines, unless a grid has its own
GRID_RTOL = 1e-7  # what a grid's domain is fit for

_LONGEST_AXIS = 2600  # functions; its change of basis is a dense matrix


class MeshFrame(NamedTuple):
    """The meshes of one equation, with the `matrix` and the `tilt` of its `Coordinates` if it has any."""

    meshes: Sequence[Mesh]
    matrix: Any = None
    tilt: Any = None


@dataclass(frozen=True, eq=False)
class MeshSetting:
    """One index set on the `frames` of all equations, whose domain is `reach` times as wide as should be enough.

    Time is integrated to the relative `accuracy`, or by a grid's `stepper`. Where there are steps, each `time_level`
    doubles them. A sparse set was grown from the `earlier` one. A `trimmed` solve takes each mesh's narrower one.
    """

    frames: tuple[MeshFrame, ...]
    indices: IndexSet
    accuracy: float
    time_level: int = 1
    reach: float = 1.0
    trimmed: bool = False
    earlier: IndexSet | None = None
    stepper: Stepper | None = None

    @property
    def _key(self) -> tuple[Any, ...]:
        """Within one climb the rest follows from these."""
        return self.indices.levels.tobytes(), self.time_level, self.reach, self.trimmed

    def __eq__(self, other: object) -> bool:
        return isinstance(other, MeshSetting) and self._key == other._key and self.frames is other.frames

    def __hash__(self) -> int:
        return hash(self._key)

    @cached_property
    def unknowns(self) -> int:
        """Of the largest equation."""
        return max(unknowns(frame.meshes, self.indices) for frame in self.frames)

    def meshes_of(self, meshes: Sequence[Mesh]) -> list[Mesh]:
        """A frame's meshes as this solve takes them."""
        if self.trimmed:
            meshes = [mesh.trimmed for mesh in meshes]
        return [mesh.flattened for mesh in meshes] if is_full(self.indices) else list(meshes)

    def with_time(self, turns: int) -> "MeshSetting":
        """With the knob of time turned either way."""
        return replace(self, time_level=self.time_level + turns, accuracy=self.accuracy / 10.0**turns)


class MeshLadder(Ladder[MeshSetting, Solution]):
    """`axes` names the groups of axes that are refined together on a full tensor product. Without any, sets are sparse.

    A coarse axis hides the error along another, so each group is measured by turning it back. `rtol` only sets
    where the climb starts.
    """

    columns: int  # of the widest vector
    least_gain = 2.0  # of a level
    least_level = 1
    needs_steps = False  # whether time errs about as much as the meshes do
    most_unknowns = np.inf
    top_level = np.inf
    top_time_level = 9

    def __init__(self, options: Options, rtol: float, axes: Mapping[str, Sequence[int]]) -> None:
        self._options = options
        self._rtol = rtol
        self._axes = axes
        self._frames = self.frames(1.0)
        self._is_climbing = False
        self.knobs = [Knob(name, self.least_gain, turns_back=True) for name in axes] or [Knob(INDEX_SET)]
        self.knobs.append(Knob(TIME, turns_back=True, is_minor=not self.needs_steps))
        if any(mesh.inner is not None for frame in self._frames for mesh in frame.meshes):
            self.knobs.append(Knob(DOMAIN, turns_back=True, is_minor=True))

    @abstractmethod
    def frames(self, reach: float) -> tuple[MeshFrame, ...]:
        """Those of each equation, on a domain about `reach` times as wide as should be enough."""

    @abstractmethod
    def host_bytes(self, setting: MeshSetting) -> float:
        """What a solve takes beside the solver's own memory."""

    @abstractmethod
    def solve_once(self, setting: MeshSetting) -> Trial[Solution]:
        """One solve, with only those bounds that it knows by itself."""

    @abstractmethod
    def effects(self, trial: Trial[Solution]) -> Floats:
        """What each index adds to some figures, as shares of their tolerances: (indices, any number)."""

    def estimate(self, frozen: MeshSetting | None = None) -> Estimate[Solution]:
        """By the caller's method: on its grid, on a frozen setting, or to the tolerance."""
        if self._options.grid is not None and frozen is None:
            frozen = self.grid_setting()
        self._is_climbing = frozen is None
        return climb(self, self._options, frozen)

    def grid_setting(self) -> MeshSetting:
        """That of the caller's grid, if it fits in the memory."""
        grid = self._options.grid
        assert grid is not None
        if grid.classic:
            raise InputError("classic is set, but that space is for European options under Black-Scholes; leave it out")
        memory = self._options.memory_limit(select_backend(self._options.backend))
        for frame in self._frames:
            indices = grid_indices(grid, frame.meshes, self.columns, memory)
        stepper = None if grid.scheme is None and grid.steps is None else grid_stepper(grid)
        setting = MeshSetting(self._frames, indices, 1e-4 * GRID_RTOL, stepper=stepper)
        self._options.reserve(HOST, self.host_bytes(setting), f"level {grid.level}")
        return setting

    def first(self) -> Iterator[MeshSetting]:
        dimension = len(self._frames[0].meshes)
        if not self._axes:
            for level in (2, 1, 0):
                yield MeshSetting(self._frames, simplex(dimension, level), 1e-2 * self._rtol)
            return
        tops = _first_levels(self._rtol, list(self._axes.values())).clip(self.least_level)
        accuracy = (3e-4 if dimension <= 2 else 1e-2) * self._rtol  # with banded solves, digits in time are cheap
        for lowered in range(tops.max() + 1):
            setting = MeshSetting(self._frames, full(np.maximum(tops - lowered, 0)), accuracy)
            if self.needs_steps and tops[0] > 2:  # as the first axis starts finer, so do the steps
                setting = setting.with_time(1)
            if self._is_within_reach(setting):
                yield setting

    def _is_within_reach(self, setting: MeshSetting) -> bool:
        indices = setting.indices
        if setting.unknowns > self.most_unknowns or indices.tops.max() > self.top_level:
            return False
        for frame in setting.frames:
            sizes = [sum(mesh.sizes(top)) for mesh, top in zip(frame.meshes, indices.tops.tolist(), strict=True)]
            if max(sizes) > _LONGEST_AXIS or (len(sizes) <= 2 and band_bytes(frame.meshes, indices) is None):
                return False
        return True

    def _with_levels(self, setting: MeshSetting, knob: str, turns: int) -> MeshSetting:
        """Finer meshes are stiffer, and the integrator's error must stay below their changes."""
        tops = setting.indices.tops.copy()
        tops[self._axes[knob]] += turns
        return replace(setting, indices=full(tops), accuracy=setting.accuracy / 5.0**turns)

    def turns(
        self, setting: MeshSetting, knob: str, trial: Trial[Solution], miss: float
    ) -> Iterator[Turn[MeshSetting]]:
        if knob == TIME:
            if setting.time_level >= self.top_time_level:
                raise LimitReached("the shortest steps in time")
            finer = [setting.with_time(1)]
        elif knob == DOMAIN:
            if setting.reach > 2.5:
                raise LimitReached("the widest domain, which still matters")
            reach = np.sqrt(2.0) * setting.reach
            finer = [replace(setting, frames=self.frames(reach), reach=reach, earlier=None)]
        elif knob == INDEX_SET:
            sets = larger_sets(setting.frames[0].meshes, setting.indices, self.effects(trial))
            finer = [
                replace(setting, indices=larger, accuracy=setting.accuracy / 2, earlier=setting.indices)
                for larger in sets
            ]
        else:
            finer = [self._with_levels(setting, knob, 1)]
        finer = list(filter(self._is_within_reach, finer))
        if not finer:
            raise LimitReached("the finest mesh")
        return map(Turn, finer)

    def cost(self, setting: MeshSetting) -> Cost:
        solver = max(bytes_needed(frame.meshes, setting.indices, self.columns) for frame in setting.frames)
        work = setting.unknowns**1.3
        if self.needs_steps:
            work *= 2**setting.time_level
        return Cost(setting.unknowns, solver + self.host_bytes(setting), work, select_backend(self._options.backend))

    def positions(self, setting: MeshSetting) -> dict[str, Any]:
        tops = setting.indices.tops.tolist()
        levels = {knob: tops[axes[0]] for knob, axes in self._axes.items()} or {INDEX_SET: tops}
        return levels | {TIME: setting.time_level, DOMAIN: float(setting.reach)}

    def solve(self, setting: MeshSetting) -> Trial[Solution]:
        trial = self.solve_once(setting)
        if self._axes or not self._is_climbing:
            return trial
        missing = scaled(trial.allowed, rim_effect(setting.indices, self.effects(trial)))
        return replace(trial, bounds={**trial.bounds, INDEX_SET: missing})

    def turned_back(self, setting: MeshSetting, knobs: Sequence[str]) -> MeshSetting | None:
        for knob in knobs:
            if knob == TIME:
                setting = setting.with_time(-1)
            elif knob == DOMAIN:
                setting = replace(setting, trimmed=True)
            elif setting.indices.tops[self._axes[knob]].all():
                setting = self._with_levels(setting, knob, -1)
            else:
                return None
        return setting

    def cheaper(self, setting: MeshSetting) -> MeshSetting:
        """One that has been solved already."""
        if self._axes:
            return self._with_levels(setting, next(iter(self._axes)), -1)
        if setting.earlier is None:
            return setting
        return replace(setting, indices=setting.earlier, accuracy=2 * setting.accuracy)


def _first_levels(rtol: float, groups: Sequence[Sequence[int]]) -> Any:
    """An axis that carries the payoff's kink alone starts finer than the others."""
    if len(groups[0]) > 1:
        return np.full(len(groups[0]), 2)
    if rtol < 3e-7:
        return np.array([3, 2][: len(groups)])
    return np.array([3 if rtol < 3e-4 else 2, 1][: len(groups)])
