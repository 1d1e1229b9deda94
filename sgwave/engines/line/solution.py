"""Today's function on an hp space, and how it is read."""

from dataclasses import dataclass, replace

import numpy as np

from ...checks import Floats
from ...pricing.derivatives import Derivatives
from ...spaces.hp import HpSpace
from .geometry import LineGeometry


@dataclass(frozen=True)
class ElementSolution:
    """`coefficients` are (tilts, functions, columns, strikes), and stand for w at x plus the mesh's shift.

    The columns are the value, its sensitivities, and if `has_theta` its derivative in the time to the first date.
    The shift has the derivatives `shift_slopes` in the same variables.
    """

    geometry: LineGeometry
    space: HpSpace
    coefficients: Floats
    shift_slopes: Floats
    has_theta: bool

    def _at(self, coefficients: Floats, places: Floats, derivative: int) -> Floats:
        """An array (strikes, points, columns)."""
        space = self.space
        flat = coefficients.reshape(space.size, -1)
        if derivative and space.degree == 1:  # difference quotients keep the second order of hat functions
            central = (flat[2:] - flat[:-2]) / 2 if derivative == 1 else np.diff(flat, 2, axis=0)
            flat = np.pad(central, ((1, 1), (0, 0)), "edge") / space.widths[0] ** derivative
            derivative = 0
        values = space.values(flat, np.clip(places, space.edges[0], space.edges[-1]), derivative)
        return values.reshape(len(places), *coefficients.shape[1:]).transpose(2, 0, 1)

    def over_power(self, moves: Floats, order: int, power: int) -> Derivatives:
        """The price over exp(power x), from within any walls."""
        places = moves + self.geometry.motion.shift(0.0)
        readings = []
        for tilt, coefficients in zip(self.geometry.tilts, self.coefficients, strict=True):
            rate = tilt - power
            columns = self._at(coefficients, places, 0)
            reading = Derivatives(columns[..., 0], sensitivities=columns[..., 1:])
            if order or self.shift_slopes.any():
                slope = self._at(coefficients[:, :1], places, 1)
                reading = replace(reading, sensitivities=reading.sensitivities + self.shift_slopes * slope)
            if order:
                reading = replace(reading, gradient=slope + rate * reading.value[..., None])
            if order == 2:
                bend = self._at(coefficients[:, :1], places, 2) + rate * (slope + reading.gradient)
                reading = replace(reading, hessian=bend[..., None])
            if self.has_theta:
                derivatives = reading.sensitivities
                reading = replace(reading, theta=-derivatives[..., -1], sensitivities=derivatives[..., :-1])
            readings.append(reading.times(np.exp(rate * moves)) if rate else reading)
        return sum(readings[1:], readings[0])

    def read(self, points: Floats, order: int) -> Derivatives:
        """See `Readable`."""
        reading = self.over_power(points[:, 0], order, 0)
        wall = self.geometry.timeline.wall
        if wall is None:
            return reading
        touched = replace(reading.times(0.0), value=np.full_like(reading.value, wall.rebate))
        return reading.where(wall.box.holds(points), touched)
