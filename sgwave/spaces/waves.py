"""Periodic waves on an interval: the orthonormal basis cas(ω x) = cos(ω x) + sin(ω x) of Hartley."""

from dataclasses import dataclass
from functools import cache, cached_property, lru_cache

import numpy as np
from numpy.polynomial import Polynomial

from ..backends.tables import Floats
from ..kernels.charts import wave_values

CUT_REACH = 6  # nodes on either side of an edge, through which a function is interpolated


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

    def values(self, places: Floats, weights: Floats | None = None) -> Floats:
        """Each wave at a row of places, times any weights: (waves, places)."""
        scale = self.length**-0.5
        weights = np.full(len(places), scale) if weights is None else scale * weights
        return wave_values(self.base_frequency * (places - (self.low + self.high) / 2), weights, self.highest)

    def slopes(self, values: Floats) -> Floats:
        """The derivatives of the waves from their values, since cas′(x) = cas(−x)."""
        return self.frequencies[:, None] * values[::-1]

    def primitives(self, places: Floats) -> Floats:
        """An integral of each wave up to each place: (waves, places)."""
        frequencies = self.frequencies.copy()
        frequencies[self.highest] = 1.0
        found = self.values(places)[::-1] / -frequencies[:, None]
        found[self.highest] = places * self.length**-0.5
        return found

    def shares_above(self, place: float) -> Floats:
        """Each node's share of its weight in the midpoint rule, for an integral from this place up."""
        if not self.low < place < self.high:
            return np.full(self.size, 1.0 if place <= self.low else 0.0)
        cell, part = divmod((place - self.low) / self.length * self.size - 0.5, 1.0)
        rows = int(cell) - np.arange(self.size) + CUT_REACH
        shares = np.where(rows < CUT_REACH, 1.0, 0.0)
        is_near = (rows >= 0) & (rows < 2 * CUT_REACH)
        shares[is_near] += cut_weights(CUT_REACH)[rows[is_near]] @ part ** np.arange(2 * CUT_REACH + 1)
        return shares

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
