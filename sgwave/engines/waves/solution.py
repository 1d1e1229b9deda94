"""Today's function in periodic waves, and how it is read at points."""

from dataclasses import dataclass, replace
from functools import reduce

import numpy as np

from ...checks import Floats
from ...models import LognormalProcess
from ...pricing.derivatives import Derivatives
from ...pricing.greeks import with_theta
from ...spaces.waves import WaveAxis

_ENTRIES_AT_ONCE = 1 << 22


@dataclass(frozen=True)
class PeriodicSolution:
    """`coefficients` are (1 + directions, strikes, waves), on the host: today's box is the smallest by far."""

    process: LognormalProcess
    axes: tuple[WaveAxis, ...]
    coefficients: Floats

    def _derivatives(self, points: Floats, order: int) -> Floats:
        """Each up to this order along each axis: (1 + directions, strikes, points, order + 1, …, order + 1)."""
        x = self.coefficients.reshape(1, -1)
        for axis, places in zip(self.axes[::-1], points.T[::-1], strict=True):
            rows = np.stack([axis.values(places, own) for own in range(order + 1)], axis=1)
            x = rows @ x.reshape(len(x), -1, axis.size).swapaxes(1, 2)
        x = x.reshape(len(points), *[order + 1] * len(self.axes), *self.coefficients.shape[:2])
        return np.moveaxis(x, (-2, -1), (0, 1))

    def _read(self, points: Floats, order: int) -> Derivatives:
        found, units = self._derivatives(points, order), np.eye(len(self.axes), dtype=int)

        def derivative(orders: Floats) -> Floats:
            return found[(..., *np.moveaxis(orders, -1, 0))]

        values = derivative(0 * units[0])
        reading = Derivatives(values[0], sensitivities=np.moveaxis(values[1:], 0, -1))
        if order:
            reading = replace(reading, gradient=derivative(units)[0], state_slopes=np.zeros((*values[0].shape, 0)))
        if order == 2:
            reading = replace(reading, hessian=derivative(units[:, None] + units)[0])
        return with_theta(self.process, reading)

    def read(self, points: Floats, order: int) -> Derivatives:
        """See `Readable`."""
        count = max(1, _ENTRIES_AT_ONCE * self.axes[-1].size // self.coefficients.size)
        parts = (self._read(points[first : first + count], order) for first in range(0, len(points), count))
        return reduce(lambda one, other: one.merged(other, lambda *both: np.concatenate(both, axis=1)), parts)
