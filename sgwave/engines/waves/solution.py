"""Today's function in periodic waves, and how it is read at points."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import reduce
from typing import cast

import numpy as np

from ...checks import Floats
from ...models import EquityProcess, Family, LocalProcess
from ...pricing.derivatives import Derivatives, Readable
from ...pricing.greeks import curvature_of, with_theta
from .terms import WaveBasis

_ENTRIES_AT_ONCE = 1 << 22


def rows_at(basis: WaveBasis, moves: Floats, order: int) -> list[Floats]:
    """For each axis, the derivatives of the basis in its log-spot at these points: (points, order + 1, waves)."""
    places = basis.coordinates.places(np.ascontiguousarray(moves.T))
    slopes, bends = basis.coordinates.slopes(places)
    weights = np.zeros((3, *places.shape))
    weights[0] = 1.0
    if basis.walls is not None:
        weights = basis.walls.derivatives(places) * basis.holds(places)
    rows = []
    for asset, axis in enumerate(basis.axes):
        weight, weight_slope, weight_bend = weights[:, asset]
        waves = axis.values(places[asset])
        found = [weight * waves]
        if order:
            wave_slopes = axis.slopes(waves)
            first = weight * wave_slopes + weight_slope * waves
            second = weight * axis.slopes(wave_slopes) + 2 * weight_slope * wave_slopes + weight_bend * waves
            found += [first * slopes[asset], second * slopes[asset] ** 2 + first * bends[asset]][:order]
        rows.append(np.transpose(found, (2, 0, 1)))
    return rows


@dataclass(frozen=True)
class PeriodicSolution:
    """Cash for each strike, plus tensors on the host: today's boxes are the smallest by far."""

    process: EquityProcess
    maturity: float
    cash: Floats
    tensors: Sequence[tuple[WaveBasis, Floats]]
    directions: int = 0  # in which its sensitivities are left at 0

    def _derivatives(self, points: Floats, order: int) -> Floats:
        """Each up to this order along each axis: (strikes, points, order + 1, …, order + 1)."""
        count = self.process.count
        total = np.zeros((len(self.cash), len(points), *[order + 1] * count))
        total.reshape(len(self.cash), len(points), -1)[..., 0] = self.cash[:, None]
        for basis, entries in self.tensors:
            x = entries.reshape(1, -1)
            for rows in reversed(rows_at(basis, points, order)):
                x = rows @ x.reshape(len(x), -1, rows.shape[2]).swapaxes(1, 2)
            total += np.moveaxis(x.reshape(len(points), *[order + 1] * count, len(self.cash)), -1, 0)
        return total

    def _with_theta(self, reading: Derivatives, points: Floats) -> Derivatives:
        """From the pricing equation."""
        if self.process.family is not Family.LOCAL:
            return with_theta(self.process, reading)
        process = cast(LocalProcess, self.process)
        variances = process.local_variances(np.zeros(1), process.first_day(self.maturity), list(points.T[:, None]))
        vols = np.sqrt(np.vstack(variances).T)
        covariances = process.correlation * vols[:, :, None] * vols[:, None, :]
        carries = process.carry(0.0, 0.0) + process.quanto_pulls * (vols - process.vols)
        diffusion = (curvature_of(reading) * covariances).sum(axis=(-2, -1)) / 2
        theta = process.rate(0.0, 0.0) * reading.value - (reading.gradient * carries).sum(axis=-1) - diffusion
        return replace(reading, theta=theta)

    def _read(self, points: Floats, order: int) -> Derivatives:
        found = self._derivatives(points, order)
        units = np.eye(self.process.count, dtype=int)

        def derivative(orders: Floats) -> Floats:
            return found[(..., *np.moveaxis(orders, -1, 0))]

        values = derivative(0 * units[0])
        none = np.zeros((*values.shape, 0))
        reading = Derivatives(values, sensitivities=np.zeros((*values.shape, self.directions)))
        if order:
            reading = replace(reading, gradient=derivative(units), state_slopes=none)
        if order == 2:
            reading = self._with_theta(replace(reading, hessian=derivative(units[:, None] + units)), points)
        return reading

    def read(self, points: Floats, order: int) -> Derivatives:
        """See `Readable`."""
        lines = max((entries.size // basis.axes[-1].size for basis, entries in self.tensors), default=1)
        count = max(1, _ENTRIES_AT_ONCE // lines)
        parts = (self._read(points[first : first + count], order) for first in range(0, len(points), count))
        return reduce(lambda one, other: one.merged(other, lambda *both: np.concatenate(both, axis=1)), parts)


@dataclass(frozen=True)
class WithTangents:
    """A solution, and for each direction its step and the solutions of the same waves below and above it."""

    solution: Readable
    tangents: Sequence[tuple[float, Readable, Readable]]

    def read(self, points: Floats, order: int) -> Derivatives:
        """See `Readable`."""
        slopes = [
            (above.read(points, 0).value - below.read(points, 0).value) / (2 * step)
            for step, below, above in self.tangents
        ]
        return replace(self.solution.read(points, order), sensitivities=np.stack(slopes, axis=-1))


@dataclass(frozen=True)
class WithSlopes:
    """A value, and what a transposed pass adds to its sensitivities at its task's one point: (strikes, directions)."""

    value: Readable
    slopes: Floats

    def read(self, points: Floats, order: int) -> Derivatives:
        """See `Readable`."""
        reading = self.value.read(points, order)
        return replace(reading, sensitivities=reading.sensitivities + self.slopes[:, None])
