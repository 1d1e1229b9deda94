"""The sources of the sensitivity equation, on the lines of an `Induction`.

Between two dates Ã commutes with A, so over a step Δ the equation ũ' + A ũ = −Ã u adds −Δ Ã u to ũ. A parameter
changes one row and column of the covariance, so Ã is a product of two directional derivatives, and a drift.
"""

from collections.abc import Sequence

import numpy as np

from ...backends import Vector
from ...checks import Floats
from ...models import Direction, LognormalProcess
from .slopes import Slopes


class Sensitivities:
    """Those in these directions."""

    def __init__(self, directions: Sequence[Direction[LognormalProcess]], slopes: Slopes) -> None:
        self._directions, self._backend, self._derivative = directions, slopes.backend, slopes.derivative
        self._main_size = len(slopes.main)

    def _source(
        self, u: Vector, way: Direction[LognormalProcess], to_axes: Floats, earlier: float, later: float
    ) -> Vector:
        """−Δ Ã u."""
        span, asset = later - earlier, way.entry[0] if way.entry else 0
        row = way.slope(lambda process: process.covariance(earlier, later)[asset])
        drifts = span * way.slope(lambda process: process.carry(earlier, later))
        row[asset] /= 2
        drifts[asset] -= row[asset]
        source = self._derivative(u, to_axes @ drifts)
        self._backend.combine(source, -span * way.slope(lambda process: process.rate(earlier, later)), u, 1.0)
        if row.any():
            self._backend.combine(
                source, 1.0, self._derivative(self._derivative(u, to_axes[:, asset]), to_axes @ row), 1.0
            )
        return source

    def add_sources(self, u: Vector, to_axes: Floats, earlier: float, later: float) -> None:
        """Add a step's sources to the sensitivities in u, which has just been advanced over it."""
        backend, count = self._backend, len(self._directions)
        by_column = u.reshape(-1, self._main_size)
        values = backend.take_rows(by_column, np.arange(0, len(by_column), 1 + count))
        sources = backend.empty((count, *values.shape))
        for source, way in zip(sources, self._directions, strict=True):
            backend.combine(
                source,
                1.0,
                self._source(values.reshape(len(u), -1), way, to_axes, earlier, later).reshape(values.shape),
            )
        rows = np.full((len(values), 1 + count), -1)
        rows[:, 1:] = np.arange(count * len(values)).reshape(count, -1).T
        backend.combine(by_column, 1.0, backend.take_rows(sources.reshape(-1, values.shape[1]), rows.ravel()), 1.0)
