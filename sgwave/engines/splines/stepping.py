"""Steps in time on a spline space."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ...backends import Backend, Vector
from ...models import Direction
from ...solvers.equations import TensorSystem
from ..motion import knots_of, piece_of, steps_between
from .coordinates import Coordinates
from .ladder import MeshSetting


class SplineStepping:
    """`system` has the equation of the latest step, in which the forwards outrun the axes by the `drifts`.

    Time runs backward, so the equation of an earlier step is never needed again.
    """

    def __init__(
        self,
        coordinates: Coordinates,
        setting: MeshSetting,
        backend: Backend,
        directions: Sequence[Direction[Any]],
        maturity: float,
    ) -> None:
        self._coordinates = coordinates
        self._setting = setting
        self._directions = directions
        self._backend = backend
        self._meshes = setting.meshes_of(coordinates.meshes)
        self.knots = knots_of(coordinates.process, coordinates.motions, directions)
        self._piece = -1
        self._enter(*steps_between(maturity, 0.0, self.knots)[0])

    def _enter(self, later: float, earlier: float) -> None:
        coordinates = self._coordinates
        indices = self._setting.indices
        if (piece := piece_of(later, earlier, self.knots)) != self._piece:
            axes = [mesh.axis(top) for mesh, top in zip(self._meshes, indices.tops.tolist(), strict=True)]
            equation = coordinates.equation(axes, earlier, later)
            stages = coordinates.stages(earlier, later)
            derivatives = [coordinates.derivative(way, axes, earlier, later) for way in self._directions]
            self.system = TensorSystem(
                self._meshes, indices, self._backend, equation, derivatives, stages=stages, banded=coordinates.banded
            )
            self._piece = piece
            self.drifts = coordinates.process.carry(earlier, later) - coordinates.speeds(earlier, later)

    def step(
        self, u: Vector, later: float, earliers: Sequence[float], source: Vector | None, rough: bool
    ) -> list[Vector]:
        """The discounted function at each of the earlier times, which fall, and have no knot among them.

        `source` is paid throughout, a year. `rough` is as in `TensorSystem.stride`.
        """
        self._enter(later, earliers[0])
        process = self._coordinates.process
        setting = self._setting
        spans = [later - earlier for earlier in earliers]
        rate = process.rate(earliers[-1], later)
        if setting.stepper is None:
            found = self.system.stride(u, spans, setting.accuracy, rough=rough, source=source, growth=rate)
        else:
            sources = [] if source is None else [(lambda times: np.exp(rate * times), source)]
            found = self.system.step(u, spans, setting.stepper, sources)
        discounted = [self._backend.empty(u.shape) for _ in found]
        for result, w, earlier in zip(discounted, found, earliers, strict=True):
            self._backend.combine(result, process.discount(earlier, later), w)
        return discounted
