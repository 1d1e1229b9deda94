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

import numpy as np

from ...checks import Floats
from ...errors import SolverError
from ...markets import Direction, Market
from ...markets.process import Process
from ...operators.generator import Generator
from ...solvers.front import FrontSolution, Jets, Period, solve_front
from ...solvers.front_levels import Scales
from ..readings import Reading
from .outline import process_of

_ESCAPE = 1e-14  # the chance that a path from the end of the mesh reaches the strike
_DECAY = 20.0  # see `Process.smoothing`
_LONGEST_TRAVEL = 100.0  # in deviations; the cost grows with its square


@dataclass(frozen=True)
class AmericanFronts:
    """One option in a market that does not change with time. `side` is 1 for a call and −1 for a put."""

    market: Market
    maturity: float
    side: int

    def _process_in(self, market: Market) -> Process:
        return process_of(market, 0.0, self.maturity, tilt=int(self.side > 0))

    @cached_property
    def _process(self) -> Process:
        return self._process_in(self.market)

    def _yields(self, market: Market) -> tuple[float, float]:
        """Of what the holder receives on exercise, and of what the holder gives."""
        rate = market.rate(0.0, self.maturity)
        dividend = rate - float(market.carry(0.0, self.maturity)[0])
        return (dividend, rate) if self.side > 0 else (rate, dividend)

    @cached_property
    def _signs(self) -> tuple[float, ...]:
        """Of `solve_front`: 1 for the front nearer to the strike, and −1 for the far side of a band."""
        received, given = self._yields(self.market)
        if received <= min(given, 0.0):
            return ()
        return (1.0,) if received >= 0 else (1.0, -1.0)

    def _generator(self, market: Market, sign: float) -> Generator:
        process = self._process if market is self.market else self._process_in(market)
        direction, tails = sign * self.side, process.tails
        jumps = () if tails.vanishes else ((1.0, tails if direction > 0 else tails.mirrored),)
        return Generator(process.variance / 2, direction * process.mean, self._yields(market)[0], jumps)

    def _derivative(self, way: Direction[Market], sign: float) -> Generator:
        """By central differences of the coefficients."""
        higher, lower, step = self._generator(way.above, sign), self._generator(way.below, sign), 2 * way.step
        jumps = [(1 / step, tails) for _, tails in higher.jumps] + [(-1 / step, tails) for _, tails in lower.jumps]
        return Generator(
            diffusion=(higher.diffusion - lower.diffusion) / step,
            drift=(higher.drift - lower.drift) / step,
            decay=(higher.decay - lower.decay) / step,
            jumps=() if higher.jumps == lower.jumps else tuple(jumps),
        )

    @cached_property
    def _deviation(self) -> float:
        """The width of the kink at maturity: the standard deviation, less the jumps too rare to smooth it."""
        return self._process.smoothing(_DECAY) * math.sqrt(2 * _DECAY)

    @cached_property
    def _scales(self) -> dict[float, Scales]:
        process, scales = self._process, {}
        deviation = self._deviation
        smoothing = deviation / math.sqrt(2 * _DECAY)
        volatility, speed = deviation / math.sqrt(self.maturity), process.speed(smoothing)
        reaches, (pitch, echoes) = process.reach(_ESCAPE), process.echoes
        # The front stops where the chance of a move back to the strike is worth no more than the yield.
        carry = max(map(abs, self._yields(self.market))) * self.maturity
        retreat = deviation * math.sqrt(2 * math.log(2 + deviation / carry))
        for sign in self._signs:
            direction = sign * self.side
            extent = reaches[0 if direction > 0 else 1] + max(direction * process.mean, 0.0) * self.maturity
            scales[sign] = Scales(
                volatility=volatility,
                layer=min(volatility**2 / max(abs(speed), 1e-300), 1.0),
                retreat=retreat,
                travel=max(direction * speed, 0.0) * self.maturity,
                extent=extent if sign > 0 else extent - math.log(_ESCAPE),
                wake=max(direction * pitch, 0.0) * echoes if echoes > 1 else 0.0,
            )
        return scales

    @property
    def applies(self) -> bool:
        """Whether there are fronts, the value pastes onto the payoff at them, and a mesh can follow the kink.

        Without a diffusion that takes jumps of infinite variation. Even so, `solve` may fail.
        """
        process = self._process
        if not (self._signs and self.maturity and (process.variance or process.tails.order > 1)):
            return False
        if (len(self._signs) == 2 and not process.tails.vanishes) or not self._deviation:
            return False
        return all(each.travel + each.wake <= _LONGEST_TRAVEL * self._deviation for each in self._scales.values())

    def solve(self, level: int, directions: Sequence[Direction[Market]] = ()) -> list[FrontSolution]:
        """Raise `SolverError` if a front is lost, or if a band has closed. A higher level may still find a front."""
        fronts = []
        for sign in self._signs:
            derivatives = tuple(self._derivative(way, sign) for way in directions)
            period = Period(self._generator(self.market, sign), self.maturity, derivatives)
            fronts.append(solve_front([period], self._scales[sign], level, sign))
        if len(fronts) == 2 and fronts[0].front >= -fronts[1].front:
            raise SolverError("The band in which exercise pays closes before today.")
        return fronts


@dataclass(frozen=True)
class FrontWorth:
    """The options on an amount of the asset that is worth `size` today, for all `strikes` from one solve."""

    fronts: list[FrontSolution]
    side: int
    size: float
    strikes: Floats

    def depths(self, points: Floats) -> Floats:
        """How deep in the money each strike is at each point, as a logarithm."""
        return self.side * (points[:, 0] + np.log(self.size / self.strikes)[:, None])

    def _jets(self, depths: Floats) -> Jets:
        near = self.fronts[0].read(depths)
        if len(self.fronts) == 1:
            return near
        far, is_far = self.fronts[1].read(-depths), -depths < self.fronts[1].front
        return Jets(*(np.where(is_far, *pair) for pair in zip(far._replace(slope=-far.slope), near, strict=True)))

    def read(self, points: Floats, order: int) -> Reading:
        """See `Readable`."""
        depths = self.depths(points)
        u, shape = self._jets(depths.ravel()), depths.shape
        reading = Reading(
            value=u.value.reshape(shape),
            gradient=self.side * u.slope.reshape(*shape, 1),
            hessian=u.curvature.reshape(*shape, 1, 1),
            theta=-u.time.reshape(shape),
            sensitivities=u.parameters.T.reshape(*shape, len(u.parameters)),
        )
        if self.side > 0:
            return reading.times_asset(self.size * np.exp(points[:, 0]))
        return reading.times(self.strikes[:, None])

    def exercised_between(self, times_left: Floats) -> Floats:
        """The lowest and the highest move at which the holder exercises: (strikes, times, 2)."""
        near = self.fronts[0].path(times_left)
        far = -self.fronts[1].path(times_left) if len(self.fronts) == 2 else np.full_like(near, np.inf)
        edges = np.sort(self.side * np.column_stack([near, far]), axis=1)
        return edges + np.log(self.strikes / self.size)[:, None, None]
