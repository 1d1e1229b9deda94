"""The few things that are done to tensors of waves, on a back end. Each is linear, but for a choice."""

from collections.abc import Sequence
from math import log
from typing import NamedTuple

import numpy as np

from ...backends import Backend, Vector
from ...backends.tables import WaveNodes, WaveStep
from ...checks import Floats
from .loads import Products
from .passages import Window
from .stages import Stage
from .terms import WaveBasis


class Passage(NamedTuple):
    """A weighted sum of tensors, and a matrix for each axis.

    These take a `basis` to the waves of a `window`, or with `to_nodes` to its nodes. Without a basis they are the same
    in any market.
    """

    tensors: Sequence[tuple[float, Vector]]
    matrices: Sequence[Floats]
    window: Window
    basis: WaveBasis | None
    to_nodes: bool = False


class Load(NamedTuple):
    """A payment on the waves of a window, in runs of strikes. See `Constant` for the slopes of its cash."""

    runs: Sequence[Products]
    window: Window
    cash_slopes: Floats | float = 0.0


class Tensors:
    """Each has a row for each of so many strikes."""

    def __init__(self, backend: Backend, strikes: int) -> None:
        self.backend = backend
        self.strikes = strikes

    def discount_slopes(self, time: float) -> Floats | float:
        """The derivatives of the logarithm of a time's discount that are wanted."""
        return 0.0

    def weighted_sum(self, tensors: Sequence[tuple[float, Vector]]) -> tuple[float, Vector]:
        """As a multiple of one tensor, which is new only if there are several."""
        if len(tensors) == 1:
            return tensors[0]
        total = self.backend.empty(tensors[0][1].shape)
        for number, (weight, x) in enumerate(tensors):
            self.backend.combine(total, weight, x, min(number, 1))
        return 1.0, total

    def _load(self, runs: Sequence[Products]) -> Vector:
        halves = (run.halves() for run in runs)
        tensors = [self.backend.along_axis(self.backend.upload(earlier), later) for earlier, later in halves]
        if len(tensors) == 1:
            return tensors[0].reshape(self.strikes, -1)
        total = self.backend.empty((self.strikes, *tensors[0].shape[1:]))
        first = 0
        for tensor in tensors:
            self.backend.combine(total[first : first + len(tensor)], 1.0, tensor)
            first += len(tensor)
        return total.reshape(self.strikes, -1)

    def sum(self, passages: Sequence[Passage], loads: Sequence[Load], size: int) -> Vector:
        """A new tensor. The loads of a date are one product, unless they come in several runs."""
        groups = [load.runs for load in loads if len(load.runs) > 1]
        if whole := [load.runs[0] for load in loads if len(load.runs) == 1]:
            groups.append([Products.joined(whole)])
        total = None
        for part in map(self._load, groups):
            if total is None:
                total = part
            else:
                self.backend.combine(total, 1.0, part, 1.0)
        for passage in passages:
            weight, x = self.weighted_sum(passage.tensors)
            total = self.backend.along_axes(x, [weight * passage.matrices[0], *passage.matrices[1:]], total)
        return self.backend.full((self.strikes, size), 0.0) if total is None else total

    def diffuse(self, x: Vector, stage: Stage) -> None:
        """From the end of a stage to its start, in place."""
        bases = np.array([axis.base_frequency for axis in stage.axes])
        sizes = np.array([axis.size for axis in stage.axes])
        curvatures = stage.step.covariance * bases * bases[:, None]
        self.backend.diffuse_waves(x, WaveStep(sizes, log(stage.step.discount), curvatures))

    def gain(self, held: Vector, nodes: WaveNodes, cash_slopes: Floats | float) -> Vector:
        """That of a choice, weighted at its nodes."""
        return self.backend.gain_at_nodes(held.reshape(1, self.strikes, -1), nodes).reshape(self.strikes, -1)
