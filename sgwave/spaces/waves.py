"""Periodic waves on an interval: the orthonormal basis cas(ω x) = cos(ω x) + sin(ω x) of Hartley."""

from dataclasses import dataclass
from functools import cache, cached_property, lru_cache

import numpy as np
from numpy.polynomial import Polynomial

from ..backends.tables import Floats


def _cas(phases: Floats) -> Floats:
    return np.sqrt(2) * np.sin(phases + np.pi / 4)


@cache
def cut_weights(reach: int) -> Floats:
    """What the midpoint rule's weight of node 0 gains, in cells, if the integral starts at cell + t.

    The integrand is interpolated in each cell through `reach` nodes on either side. There is a row for each cell from
    −reach up, with the coefficients of a polynomial in t.
    """
    rows, beyond = [], 0.0
    for cell in range(reach - 1, -reach - 1, -1):
        others = [node - cell for node in range(cell - reach + 1, cell + reach + 1) if node]
        cardinal = Polynomial.fromroots(others)
        integral = (cardinal / cardinal(-cell)).integ()
        beyond += integral(1.0)
        rows.append((beyond - (cell < 0) - integral).coef)
    return np.array(rows[::-1])


@dataclass(frozen=True)
class WaveAxis:
    """Those with up to `highest` periods from `low` to `high`, in the order of their signed frequencies."""

    low: float
    high: float
    highest: int

    @property
    def length(self) -> float:
        """That of the interval."""
        return self.high - self.low

    @property
    def size(self) -> int:
        """The number of waves."""
        return 2 * self.highest + 1

    @property
    def base_frequency(self) -> float:
        """That of one period."""
        return 2 * np.pi / self.length

    @cached_property
    def frequencies(self) -> Floats:
        """That of each wave."""
        return self.base_frequency * np.arange(-self.highest, self.highest + 1)

    @property
    def nodes(self) -> Floats:
        """One for each wave, at equal distances. The midpoint rule on them is exact for the product of two waves."""
        return self.low + self.length * (np.arange(self.size) + 0.5) / self.size

    def phases(self, places: Floats | float) -> Floats:
        """ω x for each wave, along a new last axis, with x counted from the middle."""
        return np.multiply.outer(places - (self.low + self.high) / 2, self.frequencies)

    def values(self, places: Floats, order: int = 0) -> Floats:
        """A derivative of each wave, along a new last axis."""
        return self.frequencies**order * _cas(self.phases(places) + order * np.pi / 2) / np.sqrt(self.length)

    def integrals(self, starts: Floats, ends: Floats) -> Floats:
        """Of each wave, along a new last axis, from each start to an end that is no lower."""
        widths = (ends - starts)[..., None]
        return self.values((starts + ends) / 2) * widths * np.sinc(widths * (self.frequencies / (2 * np.pi)))

    def products(self, other: "WaveAxis", start: float = -np.inf, end: float = np.inf) -> Floats:
        """The integrals (own, other's) of products of waves, over the part of a range in the other's interval."""
        return _products(self, other, min(max(start, other.low), other.high), max(min(end, other.high), other.low))


@lru_cache(maxsize=32)  # the states of one date ask for the same ones
def _products(one: WaveAxis, other: WaveAxis, start: float, end: float) -> Floats:
    """cas(a) cas(b) = cos(a − b) + sin(a + b). Mirroring the other's waves turns their differences into sums."""
    width, middle = max(end - start, 0.0), (start + end) / 2
    mine, theirs = np.exp(1j * one.phases(middle))[:, None], np.exp(1j * other.phases(middle))
    means = np.sinc(np.subtract.outer(one.frequencies, other.frequencies) * (width / (2 * np.pi)))
    integrals = (mine * theirs.conj()).real * means + (mine * theirs).imag * means[:, ::-1]
    return integrals * (width / np.sqrt(one.length * other.length))
