"""The frame, the domain and the graded meshes, chosen from the market and the tolerance.

Meshes grow geometrically away from the spot, the strike, the barriers and zero variance. A wider domain therefore
costs only a few more intervals, and its bounds can be generous.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
import scipy.linalg as linalg

from ...checks import Floats
from ...models.volatility.shapes import ROOT, Dynamics
from ...spaces.meshes import Mesh, graded, through
from .claims import Claim
from .frame import Frame
from .market import SHARES, Market, mean_variance, over_time

_INNER = 0.85  # of the tail's standard deviations: the narrower domain on which the effect of cutting is measured
_STEP = 1.1  # of a coarsest mesh, in units of the distance from the nearest centre
_FADING = 22.0  # minus the logarithm of a factor's weight at the far end
_LEAST_POWER = -0.99


class Extent(NamedTuple):
    """Where prices are wanted: the largest move of each log-spot, and the range of each factor, (factors, 2)."""

    moves: Floats
    states: Floats


@dataclass(frozen=True)
class Bell:
    """A weight that is Gaussian in the middle. Its tails are exponential, like those of the log-prices."""

    centre: float
    width: float

    def __call__(self, x: Floats) -> Floats:
        return np.exp(5.0 - 2.5 * np.hypot(2.0, (x - self.centre) / self.width)) + 1e-14


@dataclass(frozen=True)
class Fade:
    """A weight that falls as a factor's density does. It keeps the layer at a cut end from spreading inward.

    It is Gaussian in the factor, or with an `offset` in √(factor + offset).
    """

    centre: float
    offset: float | None
    rate: float = 1.0

    def distance(self, y: Floats) -> Floats:
        """From the centre."""
        if self.offset is None:
            return np.abs(y - self.centre)
        return np.abs(np.sqrt(y + self.offset) - np.sqrt(self.centre + self.offset))

    def __call__(self, y: Floats) -> Floats:
        return np.exp(-self.rate * self.distance(y) ** 2)


@dataclass(frozen=True)
class Domain:
    """`times` are the shortest and the longest time over which something diffuses. `reach` widens the domain.

    `low_layer` scales the intervals next to zero variance.
    """

    market: Market
    times: tuple[float, float]
    extent: Extent
    rtol: float
    reach: float = 1.0
    degree: int = 5
    low_layer: float = 1.0

    @cached_property
    def _tail(self) -> float:
        """In standard deviations."""
        return self.reach * float(np.sqrt(2 * np.log(100 / min(self.rtol, 1e-2))))

    @cached_property
    def _typical(self) -> Floats:
        deviations = self.market.deviations(self.times[1])
        return np.maximum(deviations, max(1e-3 * deviations.max(), 1e-8))

    @cached_property
    def _finest(self) -> Floats:
        """The deviations over the shortest time, along a path of low volatility."""
        market, time = self.market, self.times[0]
        usual = np.maximum(market.deviations(time), 1e-3 * self._typical)
        lows = [
            mean_variance(factor, np.clip(0.0, *(factor.quantile(time * SHARES, side) for side in (-1.0, 1.0))))
            if not factor.volatility.growth
            else mean_variance(factor, factor.quantile(time * SHARES, -1.0))
            for factor in market.factors
        ]
        return np.maximum(np.sqrt(time * np.array(lows)), 0.25 * usual) if lows else usual

    def _paths(self, factor: Dynamics, states: Floats, deviations: float) -> Floats:
        times = self.times[1] * np.append(SHARES, 1.0)
        return np.array([factor.quantile(times, *pair) for pair in zip((-deviations, deviations), states, strict=True)])

    def _widths(self, factors: Sequence[Dynamics], share: float) -> Floats:
        """How far each log-price may move, without its carry."""
        tail, highest = share * self._tail, self._typical
        for i, (factor, states) in enumerate(zip(factors, self.extent.states, strict=True)):
            variance = max(mean_variance(factor, path[:-1]) for path in self._paths(factor, states, tail / 2))
            highest = np.maximum(highest, np.sqrt(self.times[1] * variance) * np.eye(self.market.count)[i])
        return tail * highest + highest**2 / 2

    def _capped_widths(self, factors: Sequence[Dynamics], share: float) -> Floats:
        """A martingale rises by the factor exp(w) with probability at most exp(−w), and is worth little far down."""
        return np.minimum(self._widths(factors, share), (share * self._tail) ** 2 / 2 + 3) + self.extent.moves

    def _factors(self, frame: Frame) -> list[Dynamics]:
        """Under another numeraire a factor may revert more slowly."""
        pulls = self.market.correlation @ frame.tilt
        return [
            factor._replace(speed=factor.speed - max(factor.rho * pull, 0.0) * factor.noise)
            for factor, pull in zip(self.market.factors, pulls, strict=False)
        ]

    def _factor_mesh(self, factor: Dynamics, states: Floats, weighted: bool) -> Mesh:
        time = self.times[1]
        path = factor.quantile(time * SHARES, 0.0)
        spread = over_time(factor.quantile(time * SHARES, 1.0) - path)
        # The ends lie beyond where the drift leads, so that it points inward at both.
        goal = float(factor.quantile(np.array(5 * time if factor.speed > 0 else time), 0.0))
        size = 1.0 if factor.volatility.growth else max(abs(over_time(path)), abs(factor.start), spread, 1e-8)
        excursions = 2 * np.log1p(max(factor.speed, 0.0) * time)
        ranges = []
        for share in (1.0, _INNER):
            paths = self._paths(factor, states, float(np.sqrt((share * self._tail) ** 2 + excursions)))
            margin = 0.1 * share**3 * size * self.reach
            ranges.append((min(paths.min(), *states, goal) - margin, max(paths.max(), *states, goal) + margin))
        (low, high), inner = ranges
        scale = max(spread, 0.5 * abs(goal - factor.start), 0.1 * size)
        centres, power = [(factor.start, scale), (over_time(path), scale)], None
        if factor.diffusion == ROOT and low < 0.1 * size:
            # Near zero the density is v^(shape − 1). Where that is unbounded, it has to be the weight.
            shape = 2 * factor.level / factor.noise**2 if factor.noise > 1e-100 else 1.0
            most = 0.0 if weighted or states.min() < 0.2 * size else 1.0
            low, inner, power = 0.0, (0.0, inner[1]), float(np.clip(shape - 1, _LEAST_POWER, most))
            centres.append((0.0, self.low_layer * max(over_time(path) * min(1.0, 0.3 + shape), 0.01 * scale)))
        elif not factor.volatility.growth and low < 0:
            centres.append((0.0, max(scale / 2, abs(over_time(path)))))
        breaks = graded(low, high, centres, _STEP * (1.5 if weighted else 1.2))
        if factor.volatility.folded:
            breaks = through(breaks, 0.0)
        centre = over_time(path)
        if not weighted:
            fade = Fade(centre, max(centre, 0.1 * size) if factor.diffusion == ROOT else None)
            wanted, ends = (fade.distance(np.array(places)).max() for places in ([*states, *path], [low, high]))
            fade = replace(fade, rate=min(_FADING / ends**2, 4.0 / max(wanted, 1e-3 * ends) ** 2))
            return Mesh(breaks, self.degree, inner=inner, weight=fade, power=power, local=True)
        width = float(np.linalg.norm([spread, np.abs(states - centre).max(), 0.05 * size]))
        return Mesh(breaks, self.degree, inner=inner, weight=Bell(centre, width), power=power, polynomials=True)

    def _with_factors(self, frame: Frame, meshes: list[Mesh]) -> tuple[Frame, list[Mesh]]:
        pairs = zip(self._factors(frame), self.extent.states, strict=True)
        return frame, meshes + [self._factor_mesh(factor, states, self.market.count > 1) for factor, states in pairs]

    def _kinks(self, claim: Claim, direction: Floats, low: float, high: float) -> Floats:
        """Where the gaps of a few of the strikes change sign, on a line through the origin."""
        if claim.function is not None:
            return np.zeros(0)
        unit = (high - low) / 1e3
        line = unit * np.sinh(np.linspace(np.arcsinh(low / unit), np.arcsinh(high / unit), 2000))
        strikes = np.quantile(claim.strikes, np.linspace(0, 1, min(9, len(claim.strikes))))
        return line[np.nonzero(np.diff(claim.aggregate(line[:, None] * direction) > strikes[:, None]))[1]]

    def own_axes(self, claim: Claim, tilt: Floats, walls: Floats | None) -> tuple[Frame, list[Mesh]]:
        """An axis for each log-price. `walls` (assets, 2) are the barriers; without any, axes follow the forwards."""
        market, time = self.market, self.times[1]
        drift = market.carry * (walls is None)
        frame = Frame(np.eye(market.count), drift, tilt, market.rate)
        factors, meshes = self._factors(frame), []
        outer, inner = (self._capped_widths(factors, share) for share in (1.0, _INNER))
        for i, (carry, scale, farthest) in enumerate(
            zip(market.carry * time, self._finest, 1.5 * self._widths(factors, 1.0), strict=True)
        ):
            travel, sides = np.array([min(carry, 0.0), max(carry, 0.0)]), np.array([-1.0, 1.0])
            ends, trimmed = travel + sides * outer[i], travel + sides * inner[i]
            zero = np.zeros(2, bool)
            if walls is not None:
                zero = sides * walls[i] < sides * travel + farthest + self.extent.moves[i]
                ends, trimmed = np.where(zero, walls[i], ends), np.where(zero, walls[i], trimmed)
            start = drift[i] * time
            places = np.concatenate([[carry, carry / 2, 0.0], self._kinks(claim, frame.matrix[i], *ends)])
            centres = [(start, scale)] + [(place, scale + 0.1 * abs(place - start)) for place in places]
            if market.count > 1:  # the kink is oblique, so it has no place on any one axis
                centres = [(place, 1.5 * scale) for place in places[:3]]
            layer = self._typical[i] ** 2 / max(abs(carry), 1e-300)  # where drift balances diffusion
            centres += [(wall, min(0.5 * scale + 0.1 * abs(wall), 2 * layer + 0.01 * scale)) for wall in ends[zero]]
            breaks = graded(ends[0], ends[1], centres, _STEP, 3)
            narrow = None if zero.all() else (trimmed[0], trimmed[1])
            meshes.append(Mesh(breaks, self.degree, (bool(zero[0]), bool(zero[1])), narrow, local=bool(factors)))
        return self._with_factors(frame, meshes)

    def rotated_axes(self, claim: Claim, tilt: Floats) -> tuple[Frame, list[Mesh]]:
        """The first axis is the direction in which the gap moves. The others are uncorrelated with it, on average.

        A geometric payoff needs no others.
        """
        market, time, typical = self.market, self.times[1], self._typical
        covariance = (0.99 * market.correlation + 0.01 * np.eye(market.count)) * np.outer(typical, typical)
        gradient = (claim.amounts * np.exp(claim.powers @ market.carry * time)) @ claim.powers
        rows = gradient[None] / np.sqrt(gradient @ covariance @ gradient)
        if len(claim.powers) > 1:
            others = linalg.null_space(rows @ covariance @ claim.powers.T).T @ claim.powers
            variances, vectors = np.linalg.eigh(others @ covariance @ others.T)
            rows = np.vstack([rows, (vectors / np.sqrt(variances)).T[::-1] @ others])
        frame = Frame(rows, market.carry, tilt, market.rate)
        factors, meshes = self._factors(frame), []
        outer, inner = ((self._capped_widths(factors, share) / typical).max() for share in (1.0, _INNER))
        spread = float(np.hypot(1.0, (self.extent.moves / typical).max() / 2))
        for k, row in enumerate(rows):
            start = row @ market.carry * time
            centre = start + row @ (covariance @ tilt - typical**2 / 2) / 2
            low, high = min(start, 0.0), max(start, 0.0)
            ends, trimmed = (low - outer, high + outer), (low - inner, high + inner)
            if k:
                # Splines too coarse for the weight have growing modes; polynomials of a higher degree have none.
                breaks, weight = graded(*ends, [(centre, 3 * spread)], 0.5), Bell(centre, 0.9 * spread)
                meshes.append(Mesh(breaks, 2 * self.degree - 1, inner=trimmed, weight=weight, polynomials=True))
                continue
            scale = float(np.sqrt((self._finest / typical).mean() * np.sqrt(self.times[0] / time)))
            kinks = self._kinks(claim, np.linalg.pinv(rows)[:, 0], *ends)
            centres = [(place, scale + 0.1 * abs(place - start)) for place in (start, *kinks)]
            mesh = Mesh(graded(*ends, centres, _STEP / 1.5, 3), self.degree, inner=trimmed)
            meshes.append(replace(mesh, weight=Bell(centre, 4 * spread + np.abs(kinks - centre).max(initial=0) / 2)))
        return self._with_factors(frame, meshes)
