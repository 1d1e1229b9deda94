"""The sources of the sensitivity equation, on the lines of an `Induction`.

Between two dates Ã commutes with A, so over a step Δ the equation ũ' + A ũ = −Ã u adds −Δ Ã u to ũ. A parameter
changes one row and column of the covariance, so Ã is a product of two directional derivatives, and a drift.
"""

from collections.abc import Sequence

import numpy as np

from ...backends import Backend, Vector
from ...backends.base import Schedule
from ...backends.tables import INPUT, OUTPUT, Step
from ...checks import Floats
from ...markets import Direction, LognormalMarket
from ...spaces.factors import DenseFactor
from ...spaces.layout import Layout
from ...spaces.modes import ModalRule
from ...spaces.sampling import Rule
from ...spaces.space import sweep_steps

_MOST_SCHEDULES = 256


class Sensitivities:
    """`main_slope` is the matrix of the derivative along the main axis."""

    def __init__(
        self,
        directions: Sequence[Direction[LognormalMarket]],
        layout: Layout,
        rule: Rule | ModalRule,
        main_slope: Floats,
        backend: Backend,
    ) -> None:
        self._directions, self._layout, self._main_slope, self._backend = directions, layout, main_slope, backend
        slope = np.zeros((len(rule.nodes),) * 2)
        slope[np.ix_(rule.holds_coefficient, rule.holds_coefficient)] = rule.axis.factor(None, 0, 1).dense(
            rule.axis.levels - 1
        )
        self._minor_slope = DenseFactor(rule.starts, slope)
        self._schedules: dict[bytes, Schedule] = {}

    def _across(self, weights: Floats) -> Schedule:
        """The derivative along a unit vector of the minor axes."""
        if (key := np.round(weights, 14).tobytes()) not in self._schedules:
            if len(self._schedules) == _MOST_SCHEDULES:
                self._schedules.popitem()
            steps = [Step(INPUT, OUTPUT, 0.0, False)]
            for axis, weight in enumerate(weights.tolist()):
                steps += sweep_steps(self._layout, axis, self._minor_slope, INPUT, OUTPUT, weight)
            self._schedules[key] = self._backend.schedule(self._layout.fibres, steps)
        return self._schedules[key]

    def _derivative(self, u: Vector, weights: Floats) -> Vector:
        """Σ weights[j] ∂u / ∂ξⱼ."""
        backend, length = self._backend, float(np.linalg.norm(weights[:-1]))
        result = backend.mix_columns(u.reshape(-1, len(self._main_slope)), weights[-1] * self._main_slope.T).reshape(
            u.shape
        )
        if length:
            self._across(weights[:-1] / length)(u, across := backend.empty(u.shape))
            backend.combine(result, length, across, 1.0)
        return result

    def _source(
        self, u: Vector, way: Direction[LognormalMarket], to_axes: Floats, earlier: float, later: float
    ) -> Vector:
        """−Δ Ã u."""
        span, asset = later - earlier, way.entry[0] if way.entry else 0
        row = way.slope(lambda market: market.covariance(earlier, later)[asset])
        drifts = span * way.slope(lambda market: market.carry(earlier, later))
        row[asset] /= 2
        drifts[asset] -= row[asset]
        source = self._derivative(u, to_axes @ drifts)
        self._backend.combine(source, -span * way.slope(lambda market: market.rate(earlier, later)), u, 1.0)
        if row.any():
            self._backend.combine(
                source, 1.0, self._derivative(self._derivative(u, to_axes[:, asset]), to_axes @ row), 1.0
            )
        return source

    def add_sources(self, u: Vector, to_axes: Floats, earlier: float, later: float) -> None:
        """Add a step's sources to the sensitivities in u, which has just been advanced over it."""
        backend, count = self._backend, len(self._directions)
        by_column = u.reshape(-1, len(self._main_slope))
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
