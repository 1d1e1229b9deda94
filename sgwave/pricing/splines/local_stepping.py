"""Steps in time for coefficients that change all the time.

A step freezes them at its middle, which is of second order and nearly symmetric. One such step and two of half its
length combine to a higher order.
"""

from collections.abc import Sequence
from itertools import pairwise
from math import ceil
from typing import Any

import numpy as np

from ...backends import Vector
from ...checks import Floats
from ...markets import Direction, LocalMarket
from ...solvers.equations import TensorSystem
from ...solvers.splitting import AxisForms, BandedSteps, SplitSteps
from ..motion import steps_between
from .local import LocalChart
from .stepping import Resolution

_GRADING = 0.4  # steps are equal in this power of the time, since a smile changes ever faster toward today
_STEPS = 0.25  # over the whole maturity, times the accuracy to the power −1/4
_AFTER_DATE = 0.25  # the further share of those that the kinks and jumps of a date need
_LEAST_VARIANCE = 0.02  # of the correlation, below which the steps get no shorter
_FINEST = 1e-11  # of the accuracy


class LocalStepping:
    """As `SplineStepping`. `system` has today's equation, which gives theta.

    A sensitivity solves the derivative of each step in the market's coefficients.
    """

    def __init__(
        self, chart: LocalChart, resolution: Resolution, directions: Sequence[Direction[Any]], maturity: float
    ) -> None:
        market, self._chart, self._directions, self._backend = chart.market, chart, directions, resolution.backend
        self.knots = [*(knot for own in chart.motions for knot in own.knots), *market.smile_knots(maturity)]
        first, _ = steps_between(maturity, 0.0, self.knots)[-1]
        self.drifts = market.carry(0.0, first) - chart.speeds(0.0, first)
        meshes = [mesh.trimmed if resolution.trimmed else mesh for mesh in chart.meshes]
        axes = [mesh.axis(top) for mesh, top in zip(meshes, resolution.indices.tops.tolist(), strict=True)]
        today = chart.with_drift(chart.generator(axes, 0.0), self.drifts)
        self.system = TensorSystem(meshes, resolution.indices, self._backend, today, [{}] * len(directions))
        forms, space = list(map(AxisForms, axes)), self.system.space
        self._places = [own.places for own in forms]
        self._steps = SplitSteps(space, forms) if len(axes) > 1 else BandedSteps(space, forms[0])
        self._maturity = maturity
        # Along the direction with the least variance, the mixed terms cancel most of what the others damp.
        least = max(np.linalg.eigvalsh(market.correlation)[0], _LEAST_VARIANCE)
        self._density = (
            _STEPS * max(0.5 / least, 1.0) ** 0.75 * chart.fineness * max(resolution.accuracy, _FINEST) ** -0.25
        )
        # The levels' changes may hide a count that is rounded alike on both, so the narrower domain has other steps.
        self._stretch = 1.5 if resolution.trimmed else 1.0

    def _times(self, later: float, earlier: float, is_date: bool) -> Floats:
        ends = (np.array([later, earlier]) / self._maturity) ** _GRADING
        count = ceil(self._stretch * ceil(self._density * (ends[0] - ends[1] + is_date * _AFTER_DATE)))
        times = self._maturity * np.linspace(ends[0], ends[1], count + 1) ** (1 / _GRADING)
        times[[0, -1]] = later, earlier
        return times

    def _frozen(self, market: LocalMarket, u: Vector, later: float, earlier: float, source: Vector | None) -> Vector:
        """One step in a market, with its discount."""
        middle, chart, backend = (later + earlier) / 2, self._chart, self._backend
        drifts = market.carry(earlier, later) - chart.speeds(earlier, later)
        own, mixed = zip(*chart.terms(market, middle, self._places, drifts), strict=True)
        if source is not None:  # paid in the middle, so it must not be discounted from the later end
            backend.combine(source := backend.copy(source), 1 / market.discount(middle, later), source)
        u = self._steps.step(u, later - earlier, own, mixed, market.correlation, source)
        backend.combine(u, market.discount(earlier, later), u)
        return u

    def _with_sensitivities(self, u: Vector, later: float, earlier: float, source: Vector | None) -> Vector:
        backend, result = self._backend, self._frozen(self._chart.market, u, later, earlier, source)
        if not self._directions:
            return result
        strikes = u.shape[1] // (1 + len(self._directions))
        pick = np.eye(u.shape[1], strikes)
        values, paid = backend.mix_columns(u, pick), None if source is None else backend.mix_columns(source, pick)
        for k, way in enumerate(self._directions, 1):
            change = self._frozen(way.above, values, later, earlier, paid)
            backend.combine(change, -1.0, self._frozen(way.below, values, later, earlier, paid), 1.0)
            placed = backend.mix_columns(change, np.eye(strikes, u.shape[1], k * strikes))
            backend.combine(result, 1 / (2 * way.step), placed, 1.0)
        return result

    def step(
        self, u: Vector, later: float, earliers: Sequence[float], source: Vector | None, rough: bool
    ) -> list[Vector]:
        """See `SplineStepping`. An American's `rough` steps are short, and of second order themselves."""
        [earlier] = earliers
        is_date = not rough and not any(knot == later for knot in self.knots)
        for start, end in pairwise(self._times(later, earlier, is_date).tolist()):
            if rough:
                u = self._with_sensitivities(u, start, end, source)
                continue
            middle = (start + end) / 2
            whole = self._with_sensitivities(u, start, end, source)
            u = self._with_sensitivities(self._with_sensitivities(u, start, middle, source), middle, end, source)
            self._backend.combine(u, -1 / 3, whole, 4 / 3)
        return [u]
