"""Steps in time on a spline space."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ...backends import Backend, Vector
from ...models import Direction
from ...solvers.equations import TensorSystem
from ...solvers.stepping import Stepper
from ...spaces.index_sets import IndexSet
from ..motion import knots_of, piece_of, steps_between
from .chart import Chart


@dataclass(frozen=True)
class Resolution:
    """How to solve once. Without a `stepper`, time is integrated to the relative tolerance `accuracy`."""

    indices: IndexSet
    backend: Backend
    accuracy: float
    trimmed: bool = False
    stepper: Stepper | None = None


class SplineStepping:
    """`system` has the equation of the latest step, in which the forwards outrun the axes by the `drifts`.

    Time runs backward, so the equation of an earlier step is never needed again.
    """

    def __init__(
        self, chart: Chart, resolution: Resolution, directions: Sequence[Direction[Any]], maturity: float
    ) -> None:
        self._chart, self._resolution, self._directions = chart, resolution, directions
        self._meshes = [mesh.trimmed if resolution.trimmed else mesh for mesh in chart.meshes]
        self.knots, self._piece = knots_of(chart.process, chart.motions, directions), -1
        self._enter(*steps_between(maturity, 0.0, self.knots)[0])

    def _enter(self, later: float, earlier: float) -> None:
        chart, indices = self._chart, self._resolution.indices
        if (piece := piece_of(later, earlier, self.knots)) != self._piece:
            axes = [mesh.axis(top) for mesh, top in zip(self._meshes, indices.tops.tolist(), strict=True)]
            equation = chart.equation(axes, earlier, later)
            derivatives = [chart.derivative(way, axes, earlier, later) for way in self._directions]
            backend = self._resolution.backend
            self.system = TensorSystem(self._meshes, indices, backend, equation, derivatives, banded=chart.banded)
            self._piece, self.drifts = piece, chart.process.carry(earlier, later) - chart.speeds(earlier, later)

    def step(
        self, u: Vector, later: float, earliers: Sequence[float], source: Vector | None, rough: bool
    ) -> list[Vector]:
        """The discounted function at each of the earlier times, which fall, and have no knot among them.

        `source` is paid throughout, a year. `rough` is as in `TensorSystem.stride`.
        """
        self._enter(later, earliers[0])
        process, resolution = self._chart.process, self._resolution
        spans, rate = [later - earlier for earlier in earliers], process.rate(earliers[-1], later)
        if resolution.stepper is None:
            found = self.system.stride(u, spans, resolution.accuracy, rough=rough, source=source, growth=rate)
        else:
            sources = [] if source is None else [(lambda times: np.exp(rate * times), source)]
            found = self.system.step(u, spans, resolution.stepper, sources)
        discounted = [resolution.backend.empty(u.shape) for _ in found]
        for result, w, earlier in zip(discounted, found, earliers, strict=True):
            resolution.backend.combine(result, process.discount(earlier, later), w)
        return discounted
