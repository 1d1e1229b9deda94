"""The sources of the sensitivity equation, on the lines of an `Induction`.

Between two dates Ã commutes with A, so over a step Δ the equation ũ' + A ũ = −Ã u adds −Δ Ã u to ũ. A risk factor
changes one row and column of the covariance, so Ã is a product of two directional derivatives, and a drift.
"""

import numpy as np

from ...backends import Vector
from ...checks import Floats
from ...models import Direction, LognormalProcess
from .moving import MovingFrame
from .slopes import Slopes


def _source(
    u: Vector, direction: Direction[LognormalProcess], slopes: Slopes, to_axes: Floats, earlier: float, later: float
) -> Vector:
    """−Δ Ã u."""
    asset = direction.factor.place
    row = direction.slope(lambda process: process.covariance(earlier, later)[asset])
    row[asset] /= 2
    drifts = direction.slope(lambda process: process.carried(earlier, later))
    drifts[asset] -= row[asset]
    discounting = (later - earlier) * direction.slope(lambda process: process.rate(earlier, later))
    source = slopes.derivative(u, to_axes @ drifts)
    slopes.backend.combine(source, -discounting, u, 1.0)
    if row.any():
        diffusion = slopes.derivative(slopes.derivative(u, to_axes[:, asset]), to_axes @ row)
        slopes.backend.combine(source, 1.0, diffusion, 1.0)
    return source


def add_sources(u: Vector, moving: MovingFrame, slopes: Slopes, earlier: float, later: float) -> None:
    """Add a step's sources to the tangent columns of u, which has just been advanced over it."""
    backend = slopes.backend
    count = len(moving.directions)
    to_axes = moving.to_axes(earlier)
    by_column = u.reshape(-1, len(slopes.main))
    values = backend.take_rows(by_column, np.arange(0, len(by_column), 1 + count))
    sources = backend.empty((count, *values.shape))
    for target, direction in zip(sources, moving.directions, strict=True):
        source = _source(values.reshape(len(u), -1), direction, slopes, to_axes, earlier, later)
        backend.combine(target, 1.0, source.reshape(values.shape))
    rows = np.full((len(values), 1 + count), -1)
    rows[:, 1:] = np.arange(count * len(values)).reshape(count, -1).T
    backend.combine(by_column, 1.0, backend.take_rows(sources.reshape(-1, values.shape[1]), rows.ravel()), 1.0)
