"""A smile at one maturity, in the form of Gatheral and Jacquier (2014), and the law that it stands for."""

from typing import Any, NamedTuple

import numpy as np
from scipy.special import erfcx, ndtri

from ...checks import Floats

_GUESSES = 48  # places at which a law is sampled before it is inverted
_MOST_STEPS = 30
_SETTLED = 1e-6  # of a normal: Newton's method leaves about the square of its last step


class Slice(NamedTuple):
    """At k = log(strike / forward) the total variance is w = (θ + χ k + √(ψ² k² + 2 χ θ k + θ²)) / 2.

    θ is the `level` at the money, χ the `skew` w′(0), and ψ the `wings`, whose slopes are (χ ± ψ) / 2. In SSVI's terms
    ψ = θ φ and χ = ρ ψ. The fields may be arrays that broadcast against k. A slice may also hold rates of change.

    With an `offset`, w is that formula at k + offset: the smile has stayed with its strikes while the forward moved.
    """

    level: Any
    skew: Any
    wings: Any
    offset: Any = 0.0

    def moved(self, step: Any, rates: "Slice") -> "Slice":
        """This slice plus a multiple of the rates."""
        return Slice(*(own + step * rate for own, rate in zip(self, rates, strict=True)))

    def _root(self, k: Floats) -> Floats:
        return np.asarray(np.sqrt((self.wings**2 * k + 2 * self.skew * self.level) * k + self.level**2))

    def variance(self, k: Floats) -> Floats:
        """The total implied variance w."""
        place = k + self.offset
        return np.asarray((self.level + self.skew * place + self._root(place)) / 2)

    def _shape(self, k: Floats) -> tuple[Floats, Floats, Floats]:
        """w, its slope, and Durrleman's g: the density of k over Black's at the same variance."""
        level, skew, wings, offset = self
        place = k + offset
        root = self._root(place)
        w = (level + skew * place + root) / 2
        slope = (skew + (wings**2 * place + skew * level) / root) / 2
        bend = level**2 * (wings**2 - skew**2) / (2 * root * root * root)
        return w, slope, (1 - k * slope / (2 * w)) ** 2 - slope**2 * (1 / w + 1 / 4) / 4 + bend / 2

    def density_ratio(self, k: Floats) -> Floats:
        """Where this is negative, a butterfly has a negative price."""
        return self._shape(k)[2]

    def local_variance(self, k: Floats, rates: "Slice") -> Floats:
        """Dupire's, where the slice changes with its maturity at these rates."""
        return np.maximum(self.growth(k, rates), 0.0) / self.density_ratio(k)

    def growth(self, k: Floats, rates: "Slice") -> Floats:
        """How fast w changes as the slice does at these rates. The offset stays."""
        level, skew, wings, offset = self
        place = k + offset
        inner = (wings * rates.wings * place + rates.skew * level + skew * rates.level) * place + level * rates.level
        return np.asarray((rates.level + rates.skew * place + inner / self._root(place)) / 2)

    def normal(self, k: Floats) -> tuple[Floats, Floats]:
        """The value z of a standard normal that has the same chance below it as k has, and dz / dk."""
        w, slope, ratio = self._shape(k)
        deviation = np.sqrt(w)
        u = k / deviation + deviation / 2
        side = np.where(u > 0, 1.0, -1.0)  # the nearer tail keeps its digits
        mills = np.sqrt(np.pi / 2) * erfcx(side * u / np.sqrt(2)) - side * slope / (2 * deviation)
        z = -side * ndtri(np.exp(-u * u / 2) / np.sqrt(2 * np.pi) * mills)
        return z, ratio / deviation * np.exp((z * z - u * u) / 2)

    def ends(self, reach: float) -> tuple[Floats, Floats]:
        """Values of k at which Black's −d₂ is beyond ±`reach`, from w ≤ θ + slope |k| in each wing."""
        left, right = (self.wings - self.skew) / 2, (self.wings + self.skew) / 2
        level = self.level + np.maximum(left, right) * np.abs(self.offset)
        low = reach**2 * left / (1 - left / 2) ** 2 + (reach * np.sqrt(level) + level) / (1 - left / 2)
        high = (reach**2 * right + reach * np.sqrt((reach * right) ** 2 + 4 * level)) / 2
        return -low, high

    def quantiles(self, z: Floats) -> tuple[Floats, Floats]:
        """The k at each z, and dz / dk there, as (slices, z). The fields are columns."""
        low, high = self.ends(float(np.abs(z).max()) + 2.0)
        unit = np.sqrt(self.level)
        samples = unit * np.sinh(np.linspace(np.arcsinh(low / unit), np.arcsinh(high / unit), _GUESSES, axis=1)[..., 0])
        normals = np.nan_to_num(self.normal(samples)[0], nan=np.inf)
        k = np.array([np.interp(z, *own) for own in zip(normals, samples, strict=True)])
        below, above = np.broadcast_to(low, k.shape), np.broadcast_to(high, k.shape)
        for _ in range(_MOST_STEPS):  # Newton's method, kept inside a bracket by bisection
            found, slopes = self.normal(k)
            below, above = np.where(found < z, k, below), np.where(found > z, k, above)
            k = k + (z - found) / slopes
            if np.abs(z - found).max() < _SETTLED:
                break
            k = np.where((below <= k) & (k <= above), k, (below + above) / 2)
        return k, slopes
