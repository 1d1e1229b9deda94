"""A task's timelines on spline meshes."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ...backends import select_backend, work
from ...checks import Floats
from ...contracts.timeline import START, Timeline
from ...models import Family
from ...pricing.derivatives import Valuation
from ...pricing.ladder import Trial
from ...pricing.pointwise import TimelineValue, is_certain, value_of
from ...pricing.task import Task
from ...solvers.equations import unknowns
from ..american import premium_bounds
from .bns import BnsCoordinates
from .clayton import ClaytonCoordinates
from .coordinates import Coordinates, Demands
from .diffusion import DiffusionCoordinates
from .ladder import DEGREE, GRID_RTOL, MeshFrame, MeshLadder, MeshSetting
from .lines import crossing_bytes
from .local import LocalCoordinates
from .points import throughout
from .solution import SplineSolution
from .space import Splines

COORDINATES: dict[Family, type[Coordinates]] = {
    Family.LOGNORMAL: DiffusionCoordinates,
    Family.FACTORS: DiffusionCoordinates,
    Family.LOCAL: LocalCoordinates,
    Family.BNS: BnsCoordinates,
    Family.CLAYTON: ClaytonCoordinates,
}

_REMOTE = 2.5  # standard deviations, past which a strike's price may come wholly from beyond the usual ends
_RESOLUTION = 1e-15  # of the payoff's size
_TENSOR_COPIES = 30  # what is paid is projected on the full product of the price axes, from Gauss nodes


def _is_remote(task: Task) -> bool:
    """Whether the price may be small and come wholly from paths past the usual ends, which no narrower domain shows."""
    timeline = task.timelines[0]
    process = task.process
    aggregate = timeline.aggregate
    if len(task.timelines) > 1 or timeline.switches or aggregate.rule != "sum":
        return True
    if not len(timeline.levels):
        return False
    time = max([task.maturity, *task.maturities])
    terms = aggregate.sizes * np.exp(aggregate.powers @ process.carry(0.0, time) * time)
    slopes = terms @ aggregate.powers
    forward = terms.sum()
    ratios = timeline.levels[timeline.levels * forward > 0] / (forward or 1.0)
    distances = np.concatenate([timeline.levels - forward, forward * np.log(ratios)])
    return bool(np.abs(distances).max() > _REMOTE * np.sqrt(slopes @ process.covariance(0.0, time) @ slopes))


def _demands_of(task: Task) -> Demands:
    grid = task.options.grid
    tolerance = task.tolerance
    neglected = GRID_RTOL if grid else tolerance.rtol
    if not task.process.has_jumps and _is_remote(task):
        neglected = min(neglected, max(10 * tolerance.atol / (tolerance.size or 1.0), _RESOLUTION))
    times = (task.maturity, *task.maturities)
    return Demands(
        points=np.vstack([task.points, throughout(task, True)]) if grid else task.points,
        times=(min(times), max(times)),
        neglected=neglected,
        degree=grid.degree if grid and grid.degree else DEGREE,
        own_axes=any(timeline.watches_spots or timeline.aggregate.rule != "sum" for timeline in task.timelines),
    )


class SplineLadder(MeshLadder[Valuation]):
    """Each timeline with any variance has coordinates of its own, and all share one index set."""

    def __init__(self, task: Task) -> None:
        self._task = task
        self._demands = _demands_of(task)
        self._timelines = [timeline for timeline in task.timelines if not is_certain(timeline, task.process)]
        self._by_reach: dict[float, list[Coordinates]] = {}
        first = self._coordinates(1.0)[0]
        self.columns = task.strikes * (1 + len(task.greeks.directions))
        is_european = all(timeline.is_european for timeline in self._timelines)
        self.turns_back_together = is_european and first.is_smooth and bool(first.full_axes)
        if task.process.has_jumps:  # the coarsest meshes hardly see an oblique kink
            self.least_gain = 5 / 3
            self.least_level = 2
        self.most_unknowns = first.most_unknowns
        if any(timeline.american for timeline in task.timelines):
            # Beyond these, a solve's hundreds of steps take minutes.
            self.needs_steps = True
            self.most_unknowns = 30_000
            self.top_level = 6
            self.top_time_level = 5
        super().__init__(task.options, task.tolerance.rtol, first.full_axes)

    def _coordinates(self, reach: float) -> list[Coordinates]:
        if reach not in self._by_reach:
            process = self._task.process
            demands = self._demands._replace(reach=reach)
            kind = COORDINATES[process.family]
            self._by_reach[reach] = [kind(process, timeline, demands) for timeline in self._timelines]
        return self._by_reach[reach]

    def frames(self, reach: float) -> tuple[MeshFrame, ...]:
        return tuple(coordinates.frame for coordinates in self._coordinates(reach))

    def host_bytes(self, setting: MeshSetting) -> float:
        """The tensor of what is paid, the solution at each maturity of three trials, and an event's lines."""
        tops = setting.indices.tops.tolist()
        solutions = 3 * (1 + len(self._task.maturities))
        needed = 0.0
        for timeline, coordinates in zip(self._timelines, self._coordinates(setting.reach), strict=True):
            sizes = [sum(mesh.sizes(top)) for mesh, top in zip(coordinates.meshes, tops, strict=True)]
            tensor = _TENSOR_COPIES * np.prod(sizes[: coordinates.loadings.shape[1]], dtype=float)
            needed += 8.0 * self.columns * (tensor + solutions * unknowns(coordinates.meshes, setting.indices))
            if timeline.has_choice or (not coordinates.has_own_axes and len(timeline.events) > 1):
                needed += crossing_bytes(sizes, self.columns)
        return needed

    def _spaces(self, setting: MeshSetting) -> dict[Timeline, Splines]:
        task = self._task
        backend = select_backend(task.options.backend, setting.unknowns * self.columns, work.TIME_STEPPING)
        spaces = {}
        for number, coordinates in enumerate(self._coordinates(setting.reach)):
            if task.frozen is not None and len(setting.frames) == len(self._timelines):
                coordinates.adopt(setting.frames[number])
            timeline = self._timelines[number]
            spaces[timeline] = Splines(task, timeline, coordinates, setting, backend)
        return spaces

    def solve_once(self, setting: MeshSetting) -> Trial[Valuation]:
        task = self._task
        spaces = self._spaces(setting)
        parts = []
        for timeline in task.timelines:
            if timeline in spaces:
                parts.append((timeline.weight, value_of(timeline, task.greeks, spaces[timeline])))
            else:
                parts.append((timeline.weight, TimelineValue(timeline, task.greeks)))
        largest = max((space.system for space in spaces.values()), key=lambda system: system.space.size)
        details = {
            "levels": setting.indices.tops.tolist(),
            "domain": [axis.finest.breaks[[0, -1]].tolist() for axis in largest.axes],
            "iterations": largest.iterations,
            "terms": len(largest.operator.terms),
        }
        trial = task.trial(Valuation(parts, largest.space.size, largest.backend.name, details))
        rounding = {"price": np.full(trial.figures["price"].shape, _RESOLUTION * task.tolerance.size)}
        return replace(trial, bounds={"rounding": rounding, **premium_bounds(task, trial.figures)})

    def effects(self, trial: Trial[Valuation]) -> Floats:
        """Those on today's prices. Of a timeline's states, any may be the one that counts."""
        effects = np.zeros(1)
        for weight, value in trial.solution.parts:
            assert isinstance(value, TimelineValue)
            for solution in _states_that_count(value):
                effects = effects + weight * solution.block_values(self._task.points)
        shares = effects / trial.allowed["price"]
        return shares.reshape(len(shares), -1)


def _states_that_count(value: TimelineValue) -> Sequence[SplineSolution]:
    solved = value.solved or {}
    solutions = [solved[START]] if START in solved else list(solved.values())
    return [solution for solution in solutions if isinstance(solution, SplineSolution)]
