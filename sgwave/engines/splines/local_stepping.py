"""Steps in time for coefficients that change all the time.

A step freezes them at its middle, which is of second order and nearly symmetric. One such step and two of half its
length combine to a higher order.
"""

from collections.abc import Sequence
from functools import partial
from itertools import islice, pairwise
from math import ceil
from typing import Any

import numpy as np

from ...backends import Backend, Vector
from ...checks import Floats
from ...models import Direction, LocalProcess
from ...solvers.equations import TensorSystem
from ...solvers.splitting import AxisForms, BandedSteps, SplitSteps, Stride
from ..motion import steps_between
from .ladder import MeshSetting
from .local import AxisTerms, LocalCoordinates

_GRADING = 0.4  # steps are equal in this power of the time, since a smile changes ever faster toward today
_STEPS = 0.25  # over the whole maturity, times the accuracy to the power −1/4
_AFTER_DATE = 0.25  # the further share of those that the kinks and jumps of a date need
_LEAST_VARIANCE = 0.02  # of the correlation, below which the steps get no shorter
_FINEST = 1e-11  # of the accuracy


class LocalStepping:
    """As `SplineStepping`. If it `has_theta`, `system` has today's equation, and otherwise none.

    A sensitivity solves the derivative of each step in the process's coefficients.
    """

    def __init__(
        self,
        coordinates: LocalCoordinates,
        setting: MeshSetting,
        backend: Backend,
        directions: Sequence[Direction[Any]],
        maturity: float,
        has_theta: bool,
    ) -> None:
        process = coordinates.process
        self._coordinates = coordinates
        self._directions = directions
        self._backend = backend
        self.knots = sorted(
            {*(knot for motion in coordinates.motions for knot in motion.knots), *process.smile_knots(maturity)}
        )
        first, _ = steps_between(maturity, 0.0, self.knots)[-1]
        self.drifts = process.carry(0.0, first) - coordinates.speeds(0.0, first)
        meshes = setting.meshes_of(coordinates.meshes)
        axes = [mesh.axis(top) for mesh, top in zip(meshes, setting.indices.tops.tolist(), strict=True)]
        today = coordinates.with_drift(coordinates.generator(axes, 0.0), self.drifts) if has_theta else {}
        self.system = TensorSystem(meshes, setting.indices, self._backend, today, [{}] * len(directions))
        forms = list(map(AxisForms, axes))
        space = self.system.space
        self._places = [on_axis.places for on_axis in forms]
        self.steps = SplitSteps(space, forms) if len(axes) > 1 else BandedSteps(space, forms[0])
        self._maturity = maturity
        # Along the direction with the least variance, the mixed terms cancel most of what the others damp.
        least = max(np.linalg.eigvalsh(process.correlation)[0], _LEAST_VARIANCE)
        accuracy = max(setting.with_time(1 - setting.time_level).accuracy, _FINEST)
        self._density = _STEPS * max(0.5 / least, 1.0) ** 0.75 * accuracy**-0.25
        # The first steps are often single ones, so level 0 checks them by more steps, not by fewer.
        self._parts = 2 ** (setting.time_level - 1) if setting.time_level else 1.5

    def _spans(self, later: float, earlier: float, is_date: bool, rough: bool) -> list[tuple[float, float]]:
        """The steps between two times with no knot between them. An American's `rough` ones are halved already."""
        first = (later / self._maturity) ** _GRADING
        last = (earlier / self._maturity) ** _GRADING
        wanted = self._density * (first - last + (_AFTER_DATE if is_date else 0.0))
        count = ceil(self._parts * (wanted if rough else ceil(wanted)))
        inner = (self._maturity * (first + (last - first) * k / count) ** (1 / _GRADING) for k in range(1, count))
        return list(pairwise([later, *inner, earlier]))

    def _terms(self, process: LocalProcess, spans: Floats) -> list[AxisTerms]:
        """Those in the middle of each step, given as a row (later, earlier). No step holds a knot."""
        coordinates = self._coordinates
        drifts: dict[int, Floats] = {}
        middles = spans.mean(axis=1)
        pieces = np.searchsorted(self.knots, middles).tolist()
        for piece, (later, earlier) in zip(pieces, spans.tolist(), strict=True):
            if piece not in drifts:
                drifts[piece] = process.carry(earlier, later) - coordinates.speeds(earlier, later)
        return coordinates.terms(process, middles, self._places, np.array([drifts[piece] for piece in pieces]))

    def _frozen(self, process: LocalProcess, spans: Floats) -> list[Stride]:
        """These steps under a process, with their discounts."""
        backend = self._backend
        alone, mixed = zip(*self._terms(process, spans), strict=True)

        def discounted(stride: Stride, half: float, u: Vector, source: Vector | None) -> Vector:
            if source is not None:  # it is paid in the middle
                source = backend.copy(source)
                backend.combine(source, 1 / half, source)
            u = stride(u, source)
            backend.combine(u, half**2, u)
            return u

        strides = self.steps.frozen(spans[:, 0] - spans[:, 1], alone, mixed, process.correlation)
        return [partial(discounted, *each) for each in zip(strides, np.sqrt(_discounts(process, spans)), strict=True)]

    def _strides(self, spans: Floats) -> list[Stride]:
        """The same for a function and its sensitivities."""
        plain = self._frozen(self._coordinates.process, spans)
        moved = [(self._frozen(way.below, spans), self._frozen(way.above, spans)) for way in self._directions]
        backend = self._backend

        def stride(number: int, u: Vector, source: Vector | None) -> Vector:
            result = plain[number](u, source)
            strikes = u.shape[1] // (1 + len(moved))
            pick = np.eye(u.shape[1], strikes)
            start = backend.mix_columns(u, pick), None if source is None else backend.mix_columns(source, pick)
            for k, (way, (below, above)) in enumerate(zip(self._directions, moved, strict=True), 1):
                change = above[number](*start)
                backend.combine(change, -1.0, below[number](*start), 1.0)
                placed = backend.mix_columns(change, np.eye(strikes, u.shape[1], k * strikes))
                backend.combine(result, 1 / (2 * way.step), placed, 1.0)
            return result

        return [partial(stride, number) for number in range(len(spans))] if moved else plain

    def step(
        self, u: Vector, later: float, earliers: Sequence[float], source: Vector | None, rough: bool
    ) -> list[Vector]:
        """See `SplineStepping`. An American's `rough` steps are short, and of second order themselves."""
        [earlier] = earliers
        for start, end in self._spans(later, earlier, not rough and later not in self.knots, rough):
            if rough:
                u = self._strides(np.array([[start, end]]))[0](u, source)
                continue
            middle = (start + end) / 2
            whole, first, second = self._strides(np.array([[start, end], [start, middle], [middle, end]]))
            coarse = whole(u, source)
            u = second(first(u, source), source)
            self._backend.combine(u, -1 / 3, coarse, 4 / 3)
        return [u]

    def banded_steps(self, times: Sequence[float]) -> list[list[tuple[Floats, float]]]:
        """On one axis, for each of an American's steps between falling times: its parts' matrices and discounts."""
        assert isinstance(self.steps, BandedSteps)
        process = self._coordinates.process
        parts = [
            [span for piece in steps_between(*step, self.knots) for span in self._spans(*piece, not piece[1], True)]
            for step in pairwise(times)
        ]
        spans = np.array([span for step in parts for span in step])
        matrices = self.steps.matrices(spans[:, 0] - spans[:, 1], self._terms(process, spans)[0].alone)
        each = zip(matrices, _discounts(process, spans).tolist(), strict=True)
        return [list(islice(each, len(step))) for step in parts]


def _discounts(process: LocalProcess, spans: Floats) -> Floats:
    """Over each step (later, earlier)."""
    from_today = process.discount(0.0, spans)
    return np.asarray(from_today[:, 0] / from_today[:, 1])
