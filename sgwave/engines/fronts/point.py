"""American calls and puts on one asset, as problems with a free front.

A put is the strike times u(log(K / S)). A call is the spot times u(log(S / K)), under the asset's own measure. Either
way u has the obstacle 1 − exp(−x), and is discounted at the yield of what the holder receives.

When both yields are negative, exercise pays only in a band. Without jumps, what lies on each side of it is a problem
of its own, until the band closes.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from ...checks import Floats
from ...contracts.timeline import Timeline
from ...errors import SolverError
from ...models import Direction, Process
from ...models.levy.log_price import LogPrice, log_price_of
from ...operators.generator import Generator
from ...pricing.derivatives import Derivatives
from ...solvers.front import FrontLayout, FrontSolution, Jets, Period
from ...solvers.front_levels import Scales

_ESCAPE = 1e-14  # the chance that a path from the end of the mesh reaches the strike
_DECAY = 20.0  # see `LogPrice.smoothing`
_LONGEST_TRAVEL = 100.0  # in deviations; the cost grows with its square
_CALMEST = 0.1  # of the mean volatility, between two knots: one mesh has to serve them all


def yields_of(process: Process, side: int, earlier: float, later: float) -> tuple[float, float]:
    """Of what the holder receives on exercise, and of what the holder gives."""
    rate = process.rate(earlier, later)
    dividend = rate - float(process.carry(earlier, later)[0])
    return (dividend, rate) if side > 0 else (rate, dividend)


class Terms(NamedTuple):
    """Calls (`side` 1) or puts (−1) on an amount of the asset that is worth `size` today."""

    side: int
    size: float
    strikes: Floats

    @classmethod
    def of(cls, timeline: Timeline) -> "Terms":
        """Those of a plain American."""
        where = timeline.events[-1].where
        return cls(int(where.side), float(timeline.aggregate.sizes[0]), np.atleast_1d(where.level))

    def depths(self, points: Floats) -> Floats:
        """How deep in the money each strike is at each point, as a logarithm."""
        return self.side * (points[:, 0] + np.log(self.size / self.strikes)[:, None])

    def received(self, points: Floats) -> Floats:
        """What the holder receives on exercise."""
        return self.size * np.exp(points[:, 0]) if self.side > 0 else self.strikes[:, None]

    def in_cash(self, u: Derivatives, points: Floats) -> Derivatives:
        """From a reading in units of that."""
        return u.times_asset(self.received(points)) if self.side > 0 else u.times(self.received(points))


@dataclass(frozen=True)
class AmericanFronts:
    """One option. `side` is 1 for a call and −1 for a put."""

    process: Process
    maturity: float
    side: int

    @cached_property
    def _spans(self) -> list[tuple[float, float]]:
        """The earlier and the later end of each time between knots, from the maturity back to today."""
        return list(pairwise(self.process.cuts(0.0, self.maturity)))[::-1]

    def _process_in(self, process: Process, span: tuple[float, float]) -> LogPrice:
        return log_price_of(process, *span, tilt=1 if self.side > 0 else 0)

    @cached_property
    def _log_price(self) -> LogPrice:
        return self._process_in(self.process, (0.0, self.maturity))

    @cached_property
    def _signs(self) -> tuple[float, ...]:
        """Of `FrontLayout`: 1 for the front nearer to the strike, and −1 for the far side of a band.

        There are none if exercise does not pay at all times, or not always in the same shape.
        """
        yields = [yields_of(self.process, self.side, *span) for span in self._spans]
        if any(received <= min(given, 0.0) for received, given in yields):
            return ()
        if all(received >= 0 for received, _ in yields):
            return (1.0,)
        return (1.0, -1.0) if len(yields) == 1 else ()

    def _generator(self, process: Process, span: tuple[float, float], sign: float) -> Generator:
        is_whole = process is self.process and len(self._spans) == 1
        log_price = self._log_price if is_whole else self._process_in(process, span)
        direction = sign * self.side
        tails = log_price.tails
        received, _ = yields_of(process, self.side, *span)
        jumps = () if tails.vanishes else ((1.0, tails if direction > 0 else tails.mirrored),)
        return Generator(log_price.variance / 2, direction * log_price.mean, received, jumps)

    def _derivative(self, way: Direction[Process], span: tuple[float, float], sign: float) -> Generator:
        """By central differences of the coefficients."""
        higher = self._generator(way.above, span, sign)
        lower = self._generator(way.below, span, sign)
        step = 2 * way.step
        jumps = [(1 / step, tails) for _, tails in higher.jumps] + [(-1 / step, tails) for _, tails in lower.jumps]
        return Generator(
            diffusion=(higher.diffusion - lower.diffusion) / step,
            drift=(higher.drift - lower.drift) / step,
            decay=(higher.decay - lower.decay) / step,
            jumps=() if higher.jumps == lower.jumps else tuple(jumps),
        )

    @cached_property
    def _calm(self) -> list[float]:
        """The volatility in each of the spans, as a share of the mean one."""
        if len(self._spans) == 1 or not self._log_price.tails.vanishes:
            return [1.0]
        return [
            math.sqrt(self._process_in(self.process, span).variance / self._log_price.variance) for span in self._spans
        ]

    @cached_property
    def _deviation(self) -> float:
        """The width of the kink at maturity: the standard deviation, less the jumps too rare to smooth it."""
        return self._log_price.smoothing(_DECAY) * math.sqrt(2 * _DECAY)

    @cached_property
    def _scales(self) -> dict[float, Scales]:
        log_price = self._log_price
        deviation = self._deviation
        volatility = deviation / math.sqrt(self.maturity)
        speed = log_price.speed(deviation / math.sqrt(2 * _DECAY))
        reaches = log_price.reach(_ESCAPE)
        pitch, echoes = log_price.echoes
        # The front stops where the chance of a move back to the strike is worth no more than the yield.
        carry = min(max(map(abs, yields_of(self.process, self.side, *span))) for span in self._spans) * self.maturity
        wander = float(self.process.wander(self.maturity)[0])
        retreat = deviation * math.sqrt(2 * math.log(2 + deviation / carry))
        scales = {}
        for sign in self._signs:
            direction = sign * self.side
            extent = reaches[0 if direction > 0 else 1] + max(direction * log_price.mean, 0.0) * self.maturity + wander
            scales[sign] = Scales(
                volatility=volatility * self._calm[0],
                layer=min(volatility**2 / max(abs(speed), 1e-300), 1.0),
                retreat=retreat + wander,
                travel=max(direction * speed, 0.0) * self.maturity + wander,
                extent=extent if sign > 0 else extent - math.log(_ESCAPE),
                wake=max(direction * pitch, 0.0) * echoes if echoes > 1 else 0.0,
            )
        return scales

    @property
    def applies(self) -> bool:
        """Whether there are fronts, the value pastes onto the payoff at them, and a mesh can follow the kink.

        Without a diffusion that takes jumps of infinite variation. Even so, `solve` may fail.
        """
        log_price = self._log_price
        if not (self._signs and self.maturity and (log_price.variance or log_price.tails.order > 1)):
            return False
        if (len(self._signs) == 2 and not log_price.tails.vanishes) or not self._deviation:
            return False
        if min(self._calm) < _CALMEST:
            return False
        return all(each.travel + each.wake <= _LONGEST_TRAVEL * self._deviation for each in self._scales.values())

    def layouts(self, level: int, directions: Sequence[Direction[Process]] = ()) -> list[FrontLayout]:
        """That of each front on a level."""
        layouts = []
        for sign in self._signs:
            periods = []
            for span in self._spans:
                derivatives = tuple(self._derivative(way, span, sign) for way in directions)
                periods.append(Period(self._generator(self.process, span, sign), span[1] - span[0], derivatives))
            layouts.append(FrontLayout(periods, self._scales[sign], level, sign))
        return layouts

    @staticmethod
    def solve(layouts: Sequence[FrontLayout]) -> list[FrontSolution]:
        """Raise `SolverError` if a front is lost, or if a band has closed. A higher level may still find a front."""
        fronts = [layout.solve() for layout in layouts]
        if len(fronts) == 2 and fronts[0].front >= -fronts[1].front:
            raise SolverError("The band in which exercise pays closes before today.")
        return fronts


@dataclass(frozen=True)
class FrontValue:
    """The options of all strikes, from one solve."""

    fronts: list[FrontSolution]
    terms: Terms

    @property
    def unknowns(self) -> int:
        """Of the front nearer to the strike."""
        return len(self.fronts[0].columns)

    @property
    def domain(self) -> list[list[float]]:
        """The ends of its mesh."""
        return [self.fronts[0].line.edges[[0, -1]].tolist()]

    def _jets(self, depths: Floats) -> Jets:
        near = self.fronts[0].read(depths)
        if len(self.fronts) == 1:
            return near
        far = self.fronts[1].read(-depths)
        is_far = -depths < self.fronts[1].front
        return Jets(*(np.where(is_far, *pair) for pair in zip(far._replace(slope=-far.slope), near, strict=True)))

    def read(self, points: Floats, order: int) -> Derivatives:
        """See `Readable`."""
        depths = self.terms.depths(points)
        u = self._jets(depths.ravel())
        shape = depths.shape
        reading = Derivatives(
            value=u.value.reshape(shape),
            gradient=self.terms.side * u.slope.reshape(*shape, 1),
            hessian=u.curvature.reshape(*shape, 1, 1),
            theta=-u.time.reshape(shape),
            sensitivities=u.parameters.T.reshape(*shape, len(u.parameters)),
        )
        return self.terms.in_cash(reading, points)

    def exercised_between(self, times_left: Floats) -> Floats:
        """The lowest and the highest move at which the holder exercises: (strikes, times, 2)."""
        near = self.fronts[0].path(times_left)
        far = -self.fronts[1].path(times_left) if len(self.fronts) == 2 else np.full_like(near, np.inf)
        edges = np.sort(self.terms.side * np.column_stack([near, far]), axis=1)
        return edges + np.log(self.terms.strikes / self.terms.size)[:, None, None]
