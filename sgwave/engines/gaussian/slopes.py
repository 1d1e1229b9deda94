"""Derivatives along the axes, for functions on the lines of an `Induction`."""

from functools import lru_cache

import numpy as np

from ...backends import Backend, Vector
from ...backends.base import Schedule
from ...backends.tables import INPUT, OUTPUT, Step
from ...checks import Floats
from ...spaces.factors import DenseFactor
from ...spaces.layout import Layout
from ...spaces.modes import ModalRule
from ...spaces.sampling import Rule
from ...spaces.space import sweep_steps

_MOST_SCHEDULES = 256
_SCRATCH = max(INPUT, OUTPUT) + 1


@lru_cache(maxsize=32)
def _minor_slope(rule: Rule | ModalRule) -> DenseFactor:
    slope = np.zeros((len(rule.nodes),) * 2)
    held = rule.holds_coefficient
    slope[np.ix_(held, held)] = rule.axis.factor(None, 0, 1).dense(rule.axis.levels - 1)
    return DenseFactor(rule.starts, slope)


class Slopes:
    """`main` is the matrix of the derivative along the main axis."""

    def __init__(self, layout: Layout, rule: Rule | ModalRule, main: Floats, backend: Backend) -> None:
        self._layout = layout
        self.main = main
        self.backend = backend
        self._minor = _minor_slope(rule)
        self._schedules: dict[bytes, Schedule] = {}

    def _sum_of_sweeps(self, weights: Floats, target: int, first_axis: int = 0) -> list[Step]:
        steps = [Step(INPUT, target, 0.0, False)]
        for axis, weight in enumerate(weights.tolist(), first_axis):
            steps += sweep_steps(self._layout, axis, self._minor, INPUT, target, weight)
        return steps

    def across(self, weights: Floats) -> Schedule:
        """The derivative along a unit vector of the minor axes."""
        if (key := np.round(weights, 14).tobytes()) not in self._schedules:
            if len(self._schedules) == _MOST_SCHEDULES:
                self._schedules.popitem()
            self._schedules[key] = self.backend.schedule(self._layout.fibres, self._sum_of_sweeps(weights, OUTPUT))
        return self._schedules[key]

    def across_pairs(self, weights: Floats) -> Schedule:
        """Σ weights[j, k] ∂² / ∂ξⱼ ∂ξₖ over the minor axes j < k."""
        steps = [Step(INPUT, OUTPUT, 0.0, False)]
        for axis, row in enumerate(weights[:-1]):
            steps += self._sum_of_sweeps(row[axis + 1 :], _SCRATCH, axis + 1)
            steps += sweep_steps(self._layout, axis, self._minor, _SCRATCH, OUTPUT)
        return self.backend.schedule(self._layout.fibres, steps)

    def along_main(self, u: Vector, matrix: Floats) -> Vector:
        """The product of each function on each line with a matrix."""
        return self.backend.mix_columns(u.reshape(-1, len(self.main)), matrix.T).reshape(u.shape)

    def derivative(self, u: Vector, weights: Floats) -> Vector:
        """Σ weights[j] ∂u / ∂ξⱼ."""
        result = self.along_main(u, weights[-1] * self.main)
        length = float(np.linalg.norm(weights[:-1]))
        if length:
            self.across(weights[:-1] / length)(u, across := self.backend.empty(u.shape))
            self.backend.combine(result, length, across, 1.0)
        return result
