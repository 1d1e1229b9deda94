"""A function on a spline space, and how it is read at today's points."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ...backends import Vector
from ...checks import Floats
from ...pricing.derivatives import Derivatives
from ...solvers.equations import TensorSystem
from .coordinates import Coordinates


@dataclass(frozen=True)
class SplineFunction:
    """Σ forward[k] exp(powers[k] · x), which needs no solve, plus the function whose w has these `coefficients`.

    `forward` is (strikes, 1 + directions, terms), with the aggregate's terms and last the cash. `coefficients` are None
    for nothing. Today's function also has `further`: the same with each further maturity.
    """

    forward: Floats
    coefficients: Vector | None = None
    further: Sequence["SplineFunction"] = ()


@dataclass(frozen=True)
class SplineSolution:
    """Today's function. `rates` say how fast each forward term grows as today is moved back.

    `system` has today's equation, in which the axes have these `speeds` and a rebate adds a `source`. The further
    maturities are the same function seen from other `days`.
    """

    coordinates: Coordinates
    system: TensorSystem
    function: SplineFunction
    powers: Floats
    rates: Floats
    speeds: Floats
    source: Vector | None
    days: Sequence[float]

    def _places(self, points: Floats, day: float) -> tuple[Floats, Floats]:
        """The coordinates, and the price over w: zero at a wall and beyond."""
        places, units = self.coordinates.places(points, day)
        for j, axis in enumerate(self.system.axes):
            (low, high) = axis.finest.breaks[[0, -1]]
            (left, right) = axis.finest.zero
            units = np.where((left & (places[:, j] <= low)) | (right & (places[:, j] >= high)), 0.0, units)
            places[:, j] = np.clip(places[:, j], low, high)
        return places, units

    def _forward(self, function: SplineFunction, points: Floats, order: int) -> Derivatives:
        count = self.coordinates.process.count
        powers = self.powers
        growth = np.exp(points[:, :count] @ powers.T)
        terms = function.forward[:, :1] * growth
        reading = Derivatives(terms.sum(axis=2), sensitivities=(function.forward[:, 1:] @ growth.T).swapaxes(1, 2))
        if order:
            state_slopes = np.zeros((*reading.value.shape, points.shape[1] - count))
            reading = replace(reading, gradient=terms @ powers, state_slopes=state_slopes)
        if order == 2:
            reading = replace(reading, hessian=(powers.T * terms[..., None, :]) @ powers, theta=-terms @ self.rates)
        return reading

    def _galerkin(self, u: Vector, points: Floats, order: int, day: float) -> Derivatives:
        coordinates = self.coordinates
        evaluator = self.system.evaluator
        count = self.coordinates.process.count
        strikes = len(self.function.forward)
        (places, units) = self._places(points, day)
        jet = evaluator.jet(u, places, order) if order else None
        columns = (evaluator.values(u, places) if jet is None else jet.value).T
        value = columns[:strikes]
        reading = Derivatives(value, sensitivities=columns[strikes:].reshape(-1, *value.shape).transpose(1, 2, 0))
        if jet is not None:
            slopes = jet.gradient[:, :strikes].swapaxes(0, 1) @ coordinates.matrix
            plain = slopes[..., :count]
            gradient = plain + value[..., None] * coordinates.tilt
            reading = replace(reading, gradient=gradient, state_slopes=slopes[..., count:])
        if jet is not None and order == 2:
            to_moves = coordinates.matrix[:, :count]
            hessian = to_moves.T @ jet.hessian[:, :strikes].swapaxes(0, 1) @ to_moves
            hessian += gradient[..., None] * coordinates.tilt + coordinates.tilt[:, None] * plain[..., None, :]
            ageing = evaluator.values(self.system.rate(u), places).T + gradient @ self.speeds
            if self.source is not None:
                ageing += evaluator.values(self.source, places).T[:strikes]
            reading = replace(reading, hessian=hessian, theta=coordinates.process.rate(0.0, 0.0) * value - ageing)
        return reading.times(units)

    def _read(self, function: SplineFunction, points: Floats, order: int, day: float) -> Derivatives:
        forward = self._forward(function, points, order)
        if function.coefficients is None:
            return forward
        return forward + self._galerkin(function.coefficients, points, order, day)

    def read(self, points: Floats, order: int) -> Derivatives:
        """See `Readable`."""
        reading = self._read(self.function, points, order, 0.0)
        if not self.function.further:
            return reading
        pairs = zip(self.function.further, self.days, strict=True)
        return replace(reading, by_maturity=np.stack([self._read(u, points, 0, t).value for u, t in pairs], axis=-1))

    def block_values(self, points: Floats) -> Floats:
        """What each index adds to the price, (indices, strikes, points)."""
        strikes = len(self.function.forward)
        (places, units) = self._places(points, 0.0)
        if self.function.coefficients is None:
            return np.zeros((len(self.system.space.index_set), strikes, len(points)))
        blocks = self.system.evaluator.block_values(self.function.coefficients, places)
        return blocks[..., :strikes].swapaxes(1, 2) * units
