"""The few things that are done to tensors of waves, on a back end. Each is linear, but for a choice."""

from collections.abc import Sequence
from math import log

import numpy as np

from ...backends import Backend, Vector
from ...backends.tables import WaveNodes, WaveStep
from ...checks import Floats
from .loads import Products
from .stages import Stage

Passage = tuple[Sequence[tuple[float, Vector]], Sequence[Floats]]  # a sum of tensors, and a matrix for each axis


class Tensors:
    """Each has a row for each of so many strikes."""

    def __init__(self, backend: Backend, strikes: int) -> None:
        self.backend = backend
        self.strikes = strikes

    def product(self, x: Vector, matrices: Sequence[Floats]) -> Vector:
        """With a matrix (its waves, new waves) along each axis."""
        for matrix in matrices:
            x = self.backend.along_axis(x.reshape(self.strikes, len(matrix), -1), matrix[None])
        return x.reshape(self.strikes, -1)

    def _through(self, terms: Sequence[tuple[float, Vector]], matrices: Sequence[Floats]) -> Vector:
        weight, x = terms[0]
        if len(terms) == 1:
            return self.product(x, [weight * matrices[0], *matrices[1:]])
        x = self.backend.empty(x.shape)
        for number, (weight, term) in enumerate(terms):
            self.backend.combine(x, weight, term, min(number, 1))
        return self.product(x, matrices)

    def _load(self, parts: Sequence[Products]) -> Vector:
        """For runs of strikes that follow each other."""
        halves = (part.halves() for part in parts)
        tensors = [self.backend.along_axis(self.backend.upload(earlier), later) for earlier, later in halves]
        if len(tensors) == 1:
            return tensors[0].reshape(self.strikes, -1)
        total = self.backend.empty((self.strikes, *tensors[0].shape[1:]))
        first = 0
        for tensor in tensors:
            self.backend.combine(total[first : first + len(tensor)], 1.0, tensor)
            first += len(tensor)
        return total.reshape(self.strikes, -1)

    def sum(self, passages: Sequence[Passage], loads: Sequence[Sequence[Products]], size: int) -> Vector:
        """A new tensor."""
        parts = (
            part for group in (map(self._load, loads), (self._through(*each) for each in passages)) for part in group
        )
        total = next(parts, None)
        for part in parts:
            self.backend.combine(total, 1.0, part, 1.0)
        return self.backend.full((self.strikes, size), 0.0) if total is None else total

    def diffused(self, x: Vector, stage: Stage) -> Vector:
        """From the end of a stage to its start. x is spoilt."""
        bases = np.array([axis.base_frequency for axis in stage.axes])
        step = WaveStep(
            sizes=np.array([axis.size for axis in stage.axes]),
            constants=np.array([log(stage.step.discount)]),
            slopes=np.zeros((1, len(bases))),
            curvatures=(stage.step.covariance * np.outer(bases, bases))[None],
        )
        return self.backend.diffuse_waves(x.reshape(1, self.strikes, -1), step).reshape(self.strikes, -1)

    def gain(self, held: Vector, nodes: WaveNodes) -> Vector:
        """That of a choice, weighted at its nodes."""
        return self.backend.gain_at_nodes(held.reshape(1, self.strikes, -1), nodes).reshape(self.strikes, -1)
