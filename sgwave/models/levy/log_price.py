"""The log-price of a Lévy model: its coefficients, and the lengths that a mesh must resolve."""

import math
from dataclasses import dataclass
from functools import cached_property, lru_cache, partial
from typing import Protocol

import numpy as np

from ...checks import Floats
from ...operators.spike import Spike
from ...operators.tails import Tails
from ..process import Process

_SMOOTHED = 20.0  # a wave counts as gone once it has decayed by exp(−this)
_BLURRED = 16.0  # the same for the ripple that jumps of nearly one size leave
_HIGHEST_STEP_ORDER = 0.99  # the form of a step grows like 1 / (1 − order)
NARROWEST = 1e-11  # of any element, in log-price: rounding in the form is then still far below its mass


class Triplet(Protocol):
    """What a log-price is made of, beside its drift. See `Levy`."""

    @property
    def diffusion(self) -> float: ...

    @property
    def landmarks(self) -> Floats: ...

    @property
    def jumps(self) -> "Triplet": ...

    def density(self, z: Floats, tilt: float = 0.0) -> Floats: ...

    def spike(self, tilt: float = 0.0) -> Spike | None: ...

    def __hash__(self) -> int: ...


@dataclass(frozen=True)
class Brownian:
    """The `Triplet` of Black-Scholes."""

    diffusion: float

    @property
    def landmarks(self) -> Floats:
        return np.zeros(0)

    @property
    def jumps(self) -> Triplet:
        return NO_JUMPS

    def density(self, z: Floats, tilt: float = 0.0) -> Floats:
        return np.zeros_like(z)

    def spike(self, tilt: float = 0.0) -> None:
        return None


NO_JUMPS = Brownian(0.0)


@lru_cache(maxsize=32)
def _tails(jumps: Triplet, tilt: float) -> Tails:
    return Tails(partial(jumps.density, tilt=tilt), jumps.landmarks, jumps.spike(tilt))


def tails_of(model: Triplet, tilt: float = 0.0) -> Tails:
    """One object for all models with the same jumps."""
    jumps = model.jumps
    return _tails(jumps, 0.0 if jumps is NO_JUMPS else tilt)


@dataclass(frozen=True)
class LogPrice:
    """log(S / S₀) up to `maturity`, for a forward that grows at the rate `carry`.

    With `tilt` 1 it is under the measure whose numeraire is the asset.
    """

    model: Triplet
    carry: float
    maturity: float
    tilt: int = 0

    @cached_property
    def tails(self) -> Tails:
        """The second antiderivative of the jump density under this measure."""
        return tails_of(self.model, self.tilt)

    @property
    def variance(self) -> float:
        """Of the Brownian part, a year."""
        return self.model.diffusion**2

    @cached_property
    def mean(self) -> float:
        """The drift beside the fully compensated jumps, such that the discounted asset is a martingale.

        On the side where exp(±z) grows, the integral is taken with the other measure's density, which includes it.
        """
        model, tilt = self.model, self.tilt
        if self.tails.vanishes:
            return self.carry + (2 * tilt - 1) * self.variance / 2
        falling = self.tails.integral(lambda z: np.exp(-z))[1 - tilt]
        rising = tails_of(model, 1 - tilt).integral(lambda z: (1.0 - z) * np.exp(-z))[tilt]
        return float(self.carry + (2 * tilt - 1) * (self.variance / 2 + falling + rising))

    @cached_property
    def spread(self) -> float:
        """The standard deviation at maturity."""
        return float(np.sqrt(self.maturity * (self.variance + self.tails.variances[-1].sum())))

    def smoothing(self, decay: float = _SMOOTHED) -> float:
        """The length below which features have decayed by exp(−decay) at maturity. It is 0 if they never do."""
        if self.tails.vanishes:
            return math.sqrt(self.maturity * self.variance / (2 * decay))
        sizes = self.tails.edges
        small, rates = self.variance + self.tails.variances.sum(axis=1), self.tails.rates.sum(axis=1)
        gone = np.flatnonzero(self.maturity * (small / (2 * sizes**2) + rates) >= decay)
        length = float(np.sqrt(self.maturity * small[gone[-1]] / (2 * decay))) if len(gone) else 0.0
        pitch, count = self.echoes
        return min(length, abs(pitch) / 6) if count >= max(4, self.maturity * rates[0] / 4 - 2) else length

    @cached_property
    def echoes(self) -> tuple[float, int]:
        """Jumps of nearly one size copy a kink rather than smooth it. That size, and how many copies stay apart.

        Their ripple is invisible on wider elements, where all levels would agree on a wrong value.
        """
        tails, rate = self.tails, self.tails.rates[0].sum()
        if tails.vanishes or tails.order >= 0:
            return 0.0, 0
        pitch, expected = (tails.means[0, 0] - tails.means[0, 1]) / rate, rate * self.maturity
        counts = np.arange(1.0, min(expected + 6 * np.sqrt(expected) + 4, 1e5))
        blur = counts * (tails.variances[-1].sum() / rate - pitch**2)
        blur += self.variance * np.minimum(self.maturity, counts / (2 * rate))
        return float(pitch), int((2 * np.pi**2 * blur < _BLURRED * pitch**2).sum())

    def speed(self, length: float) -> float:
        """The drift that moves a feature of this length: jumps larger than it take mass away rather than shift it."""
        if (tails := self.tails).vanishes:
            return self.mean
        up, down = (np.interp(length, tails.edges, side) for side in tails.means.T)
        return float(self.mean - up + down)

    @property
    def creep(self) -> float:
        """The drift between jumps, where they have finite variation."""
        return float(self.mean - self.tails.at_zero[0] + self.tails.at_zero[1])

    @property
    def admits_steps(self) -> bool:
        """Whether a price may be discontinuous at a barrier: nothing but the drift moves the asset continuously."""
        return self.tails.order <= _HIGHEST_STEP_ORDER and self.variance <= NARROWEST * abs(self.creep)

    def reach(self, probability: float) -> Floats:
        """How far up and down the path strays from its mean with at most this probability, by Chernoff's bound."""
        if self.tails.vanishes:
            return np.full(2, self.spread * math.sqrt(-2 * math.log(probability)))
        rates, signs = np.geomspace(min(1e-4, 0.01 / self.spread), 30.0 / self.spread, 64), np.array([1.0, -1.0])
        exponents = np.multiply.outer(signs, rates)[..., None, None]
        along, against = self.tails.integral(lambda z: np.exp(np.minimum(exponents * z, 300.0)))
        cumulants = rates[:, None] ** 2 * (self.variance / 2 + np.abs(along + against[:, ::-1]))
        return ((self.maturity * cumulants - np.log(probability)) / rates[:, None]).min(axis=0)


def log_price_of(process: Process, earlier: float, later: float, tilt: int) -> LogPrice:
    """The log-price of a Lévy model, or of a Black-Scholes model of one asset, from one time to another."""
    span = later - earlier
    carry = float(process.carry(earlier, later)[0])
    if process.has_jumps:
        return LogPrice(process.assets[0], carry, span, tilt)
    vol = float(np.sqrt(process.covariance(earlier, later)[0, 0] / span))
    return LogPrice(Brownian(vol), carry, span, tilt)
