"""The coordinates of local volatility, on the assets' own axes."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from itertools import combinations
from typing import Any, NamedTuple

import numpy as np

from ...checks import Floats
from ...contracts.timeline import Timeline
from ...models import Direction, LocalProcess
from ...solvers.equations import Equation
from ...spaces.meshes import Derivative
from ...spaces.splines import SplineAxis
from .coordinates import Coordinates, Demands
from .diffusion import tilt_of
from .domain import Domain

_COARSE = 2.0  # times the usual intervals, on three assets
_TODAY = 4.0  # the scale of the mesh at today's spot, in deviations of the first day, over which the smile is sharpest


class AxisTerms(NamedTuple):
    """One axis's part of the equation as (times, orders, places): the coefficients of w, w′ and w″.

    Its part of each mixed term is vol (w′ + tilt w), and `mixed` has the same coefficients for that.
    """

    alone: Floats
    mixed: Floats


@dataclass(frozen=True)
class LocalDomain(Domain):
    """Its tails are those of the smiles."""

    process: LocalProcess

    def _tails(self, share: float) -> Floats:
        """How far each log-price may fall and rise, (assets, 2). The rise is that with the asset as the numeraire."""
        slices = self.process.slices(self._maturity)[0]
        tail = share * self._tail
        k = slices.quantiles(np.minimum([-tail, tail], 25.0).clip(-25.0))[0]
        return np.abs(k) + [0.0, 1.0] * slices.variance(k)

    @cached_property
    def _tails_by_share(self) -> dict[float, Floats]:
        return {}

    def _sided(self, share: float) -> Floats:
        if share not in self._tails_by_share:
            self._tails_by_share[share] = self._tails(share)
        return self._tails_by_share[share]

    def _widths(self, share: float) -> Floats:
        return np.asarray(self._sided(share).max(axis=1))

    def _reaches(self, i: int, share: float) -> Floats:
        uncapped = self._sided(share)[i] + self._moves[i] + self._wander[i]
        return np.minimum(uncapped, self._capped_widths(share)[i])

    @property
    def _coarseness(self) -> float:
        """Three sparse sets are solved before there is an estimate, so on three axes the first must be small."""
        return _COARSE if self.process.count > 2 else 1.0

    def _further_centres(self, i: int, start: float) -> list[tuple[float, float]]:
        return [(start, _TODAY * float(self.process.deviations(self.process.first_day(self._maturity))[i]))]


class LocalCoordinates(Coordinates):
    """Each volatility is a function of time and of its own axis, so the equation is a sum of products at every time.

    See Hilber et al. 2010, Lemma 4.5.
    """

    process: LocalProcess
    most_unknowns = 400_000

    def __init__(self, process: LocalProcess, timeline: Timeline, demands: Demands) -> None:
        self.process = process
        self.tilt = tilt_of(process, timeline, timeline.maturity, True)
        self.first_day = process.first_day(timeline.maturity)
        process.check_smiles(self.first_day, timeline.maturity)
        self.matrix, self.motions, self.meshes = LocalDomain(process, timeline, demands, self.tilt).own_axes()

    @property
    def full_axes(self) -> dict[str, list[int]]:
        return super().full_axes if self.process.count <= 2 else {}

    def terms(self, process: LocalProcess, times: Floats, places: Sequence[Floats], drifts: Floats) -> list[AxisTerms]:
        """Those of each axis at its places, in this market or one whose parameters have moved.

        The forwards outrun the axes by the `drifts`, (times, assets).
        """
        escrowed = np.log1p((self.process.escrow - process.escrow) / process.spots)
        origins = np.array([[motion.shift(time) for time in times.tolist()] for motion in self.motions]).T + escrowed
        moves = [on_axis - origins[:, [j]] for j, on_axis in enumerate(places)]
        found = []
        for j, variance in enumerate(process.local_variances(times, self.first_day, moves)):
            tilt = self.tilt[j]
            vol = np.sqrt(variance)
            drift = drifts[:, [j]] - variance / 2
            if process.quanto_pulls[j]:
                drift = drift + process.quanto_drifts(j, times, vol)
            alone = [tilt * (drift + tilt * variance / 2), drift + tilt * variance, variance / 2]
            found.append(AxisTerms(np.stack(alone, axis=1), np.stack([tilt * vol, vol], axis=1)))
        return found

    def _coefficient(self, time: float, axis: int, part: str, order: int, places: Floats) -> Floats:
        count = self.process.count
        terms = self.terms(self.process, np.array([time]), [places] * count, np.zeros((1, count)))
        return np.asarray(getattr(terms[axis], part)[0, order])

    def generator(self, axes: Sequence[SplineAxis], time: float) -> Equation:
        def forms(axis: int, part: str, highest: int) -> list[tuple[int, Derivative]]:
            orders = range(0 if self.tilt[axis] else 1, highest + 1)
            return [(axis, Derivative(k, partial(self._coefficient, time, axis, part, k))) for k in orders]

        assets = range(self.process.count)
        equation: dict[Any, float] = {(form,): 1.0 for axis in assets for form in forms(axis, "alone", 2)}
        mixed = [forms(axis, "mixed", 1) for axis in assets]
        for i, j in combinations(assets, 2):
            equation |= {(one, other): self.process.correlation[i, j] for one in mixed[i] for other in mixed[j]}
        return equation

    def generator_slope(self, direction: Direction[Any], axes: Sequence[SplineAxis], time: float) -> Equation:
        raise NotImplementedError("the steps in time are differentiated instead; see `LocalStepping`")
