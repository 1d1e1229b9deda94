"""A stated problem on meshes, as a ladder for the controller."""

from collections import defaultdict
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from ..backends import Vector, select_backend, work
from ..checks import Floats
from ..engines.splines.ladder import DEGREE, MeshFrame, MeshLadder, MeshSetting
from ..pricing.ladder import Trial
from ..pricing.options import Options
from ..solvers.equations import TensorSystem, unknowns
from ..solvers.stepping import HpDg
from ..spaces.meshes import Derivative, Mesh, graded, through
from ..spaces.tensors import rough_places
from .statement import Checked, Interval, Parabolic, Product

_MOST_STEPS = 14


def mesh_of(interval: Interval, degree: int) -> Mesh:
    """Uniform without a focus. With one it is graded, and breaks move to the kinks."""
    low = interval.low
    high = interval.high
    breaks = np.linspace(low, high, interval.cells + 1)
    if interval.focus:
        breaks = graded(low, high, interval.focus, 1.0, interval.cells)
        for kink in interval.kinks:
            breaks = through(breaks, kink)
    return Mesh(breaks, degree, (interval.left == "zero", interval.right == "zero"), kinks=interval.kinks, local=True)


class Snapshots(NamedTuple):
    """The solution at each time."""

    system: TensorSystem
    vectors: list[Vector]

    def at(self, points: Floats) -> Floats:
        """An array (times, points)."""
        return np.array([self.system.evaluator.values(u, points)[:, 0] for u in self.vectors])


class Discrete(MeshLadder[Snapshots]):
    """The error is watched at the `points`, against `rtol` of the largest value there, or `atol`."""

    columns = 2  # steps in time are complex

    def __init__(
        self, problem: Parabolic, times: Sequence[float], points: Floats, options: Options, rtol: float, atol: float
    ) -> None:
        self._problem = problem
        self._times = times
        self._points = points
        self._atol = atol
        degree = options.grid.degree if options.grid and options.grid.degree else DEGREE
        self.meshes = [mesh_of(interval, degree) for interval in problem.intervals]
        self._equation: dict[Any, float] = defaultdict(float)
        for product in problem.operator:
            functions = {j: Checked(function) for j, function in product.functions.items()}
            used = sorted({*functions, *product.derivative})
            forms = tuple((j, Derivative(product.derivative.count(j), functions.get(j))) for j in used)
            self._equation[forms] += product.scale
        axes = {f"axis {j}": [j] for j in range(len(self.meshes))}
        super().__init__(options, rtol, axes if len(axes) <= 2 else {})

    def frames(self, reach: float) -> tuple[MeshFrame, ...]:
        return (MeshFrame(self.meshes),)

    def _load(self, system: TensorSystem, product: Product, known: dict[Any, Floats]) -> Vector:
        loads = []
        for j, axis in enumerate(system.axes):
            if (key := (j, function := Checked(product.functions.get(j, np.ones_like)))) not in known:
                known[key] = axis.load(function, rough_places(function, axis.cells()).tolist())
            loads.append(known[key])
        return system.vector(product.scale * loads[0][:, None], loads[1:])

    def host_bytes(self, setting: MeshSetting) -> float:
        """A vector for each time and each source, the basis at the points, and above two axes each index's effect."""
        meshes = self.meshes
        indices = setting.indices
        times = len(self._times)
        functions = sum(sum(mesh.sizes(top)) for mesh, top in zip(meshes, indices.tops.tolist(), strict=True))
        at_points = functions + times * (len(indices) if len(meshes) > 2 else 1)
        return 16.0 * ((times + len(self._problem.source)) * unknowns(meshes, indices) + at_points * len(self._points))

    def run(self, setting: MeshSetting, banded: bool = True) -> Snapshots:
        """Without a stepper or a source, the Krylov integrator does the time."""
        indices = setting.indices
        accuracy = setting.accuracy
        stepper = setting.stepper
        backend = select_backend(self._options.backend, setting.unknowns, work.TIME_STEPPING)
        system = TensorSystem(self.meshes, indices, backend, self._equation, banded=banded)
        known: dict[Any, Floats] = {}

        def total(products: Sequence[Product]) -> Vector:
            u = backend.full((system.space.size, 1), 0.0)
            for product in products:
                backend.combine(u, 1.0, self._load(system, product, known), 1.0)
            return u

        u = total(self._problem.initial)
        sources = defaultdict(list)
        for product in self._problem.source:
            sources[Checked(product.time or np.ones_like)].append(product)
        if stepper is None and not sources:
            return Snapshots(system, system.evolve(u, self._times, accuracy))
        if stepper is None:
            digits = -np.log10(accuracy)
            pieces = (1 + int(indices.levels.sum(axis=1).max())) * 2.0 ** (setting.time_level - 1)
            stepper = resolving(min(_MOST_STEPS, int(0.7 * digits) + 1), pieces)
        source = [(time, total(products)) for time, products in sources.items()]
        return Snapshots(system, system.step(u, self._times, stepper, source, float(np.clip(accuracy, 1e-13, 1e-8))))

    def solve_once(self, setting: MeshSetting) -> Trial[Snapshots]:
        snapshots = self.run(setting)
        values = snapshots.at(self._points)
        allowed = np.maximum(self._rtol * np.abs(values).max(axis=1, keepdims=True), max(self._atol, 1e-300))
        size = snapshots.system.space.size
        return Trial(snapshots, {"solution": values}, {"solution": np.broadcast_to(allowed, values.shape)}, size)

    def effects(self, trial: Trial[Snapshots]) -> Floats:
        evaluator = trial.solution.system.evaluator
        pairs = zip(trial.solution.vectors, trial.allowed["solution"], strict=True)
        return np.hstack([evaluator.block_values(u, self._points)[:, :, 0] / allowed for u, allowed in pairs])


def resolving(steps: int, pieces: float) -> HpDg:
    """Geometric steps, with the long ones cut into as many as `pieces`: a source may vary at any time."""
    geometric = HpDg.geometric(steps)
    edges = [0.0]
    degrees = []
    for end, degree in zip(geometric.edges[1:], geometric.degrees, strict=True):
        count = int(np.ceil((end - edges[-1]) * pieces / 0.7 - 1e-9))
        edges += np.linspace(edges[-1], end, count + 1)[1:].tolist()
        degrees += [min(degree, 6)] * count
    return HpDg(tuple(edges), tuple(degrees))
