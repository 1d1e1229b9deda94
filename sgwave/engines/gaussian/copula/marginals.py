"""Each asset as a function of its own normal z, tabulated for the line kernel."""

from functools import cached_property, lru_cache
from typing import NamedTuple

import numpy as np
from scipy.ndimage import correlate1d, spline_filter1d
from scipy.special import ndtr

from ....checks import Floats
from ....marketdata.smiles.slices import Slice
from ....spaces.hermite import normal_density

REACH = 12.0  # of the tables in z. Beyond it a price is taken as constant
_SPACINGS = 0.5 ** np.arange(3, 8)  # that the tables may have
_SPLINE_ERROR = 1 / 15_000  # of a quintic spline, over the sixth difference of its samples
_LAGRANGE_ERROR = 1.1e-3  # of the polynomial through eight samples, over their eighth difference
_STEEPEST = 0.4  # of a log-price between knots: the ripple from the end of a spline must fall faster than the price
_STRIDES = (1, 2, 3, 4)
_LEVELS = range(6, 17, 2)  # the numbers of variances that a table may have
_LEVELS_GAIN = 30.0  # the last Chebyshev coefficient in the variance over its effect on a price, at the least
NUDGE = 1e-5  # of a slice, for a derivative in it
_TAIL = 8.0  # the z at which the weight of an upper tail is taken: about where the main axis ends


class Smoothing(NamedTuple):
    """Tables hold the mean of each function over a further normal, for `size` variances from 0 to `top`."""

    top: float
    size: int

    @property
    def levels(self) -> Floats:
        """See `SmileTables`."""
        return _levels(self)


@lru_cache(maxsize=32)
def _levels(smoothing: Smoothing) -> Floats:
    variances = smoothing.top * np.sin(np.linspace(0, np.pi / 2, smoothing.size)) ** 2
    return np.array([variances, 1 / (variances[:, None] - variances + np.eye(smoothing.size)).prod(axis=1)])


@lru_cache(maxsize=64)
def _gaussian(variance: float, spacing: float) -> Floats:
    """The weights of a normal on the knots."""
    knots = np.arange(-(reach := int(9 * np.sqrt(variance) / spacing) + 1), reach + 1)
    weights = np.exp(-((knots * spacing) ** 2) / (2 * variance))
    return np.asarray(weights / weights.sum())


NO_SMOOTHING = Smoothing(1.0, 2)  # for lines that leave no variance, and so read only the first level


class Marginals:
    """The prices over their forwards, or with `logarithms` their logarithms k, at equally spaced z.

    The tables are fine enough that the sum of the terms with these `sizes` is off by at most `wanted` on average.
    `error` is that, or more where the finest tables were not enough.
    """

    def __init__(self, slices: Slice, sizes: Floats, wanted: float, *, logarithms: bool) -> None:
        self.slices = slices
        self.logarithms = logarithms
        self._sizes = np.abs(sizes)
        self._wanted = wanted
        self._tables: dict[float, tuple[Smoothing, Floats]] = {}
        for spacing in _SPACINGS.tolist():
            self.spacing: float = spacing
            self._z = np.arange(-REACH, REACH + self.spacing / 2, self.spacing)
            self._k, self._slopes = slices.quantiles(self._z)
            self.values = self._k if logarithms else np.exp(self._k)
            missed = _SPLINE_ERROR * self._difference(6, 1)
            if not logarithms and np.diff(self._k[:, self._z > 0]).max() > _STEEPEST:
                missed = np.inf
            if missed <= wanted / 4:
                break
        self.error = max(wanted, 4 * missed) if np.isfinite(missed) else np.inf

    @property
    def origin(self) -> float:
        """The place of z = 0 in the tables, as the kernel counts it."""
        return REACH / self.spacing - 2

    def in_normals(self, loadings: Floats) -> Floats:
        """From a frame's loadings to how far each axis moves each term's z, (axes, terms)."""
        return np.asarray(loadings.T / np.sqrt(self.slices.level[:, 0]))

    def _mean(self, values: Floats, z: Floats, stride: int = 1) -> float:
        return float(self._sizes @ np.abs(values) @ normal_density(z)) * self.spacing * stride

    def _difference(self, order: int, stride: int) -> float:
        """The mean size of the terms' differences of an even order."""
        places = self._z[::stride][order // 2 : -order // 2]
        return self._mean(np.diff(self.values[:, ::stride], order), places, stride)

    @cached_property
    def longest_step(self) -> float:
        """How far apart in z the samples of a line may lie."""
        errors = np.maximum.accumulate([_LAGRANGE_ERROR * self._difference(8, stride) + 1e-300 for stride in _STRIDES])
        share = self.error / 2 / errors
        if share[0] < 1 or share[-1] > 1:
            end = 0 if share[0] < 1 else -1
            return float(self.spacing * _STRIDES[end] * min(share[end] ** (1 / 8), 2.0))
        return self.spacing * float(np.exp(np.interp(0.0, -np.log(share), np.log(_STRIDES))))

    def smoothed(self, values: Floats, smoothing: Smoothing) -> Floats:
        """The tables (terms, variances, knots) of functions with these values."""
        tables = np.empty((len(values), smoothing.size, len(self._z)))
        tables[:] = spline_filter1d(values, 5, mode="mirror")[:, None]
        for j, variance in enumerate([] if smoothing is NO_SMOOTHING else smoothing.levels[0, 1:].tolist(), 1):
            correlate1d(tables[:, 0], _gaussian(variance, self.spacing), output=tables[:, j], mode="nearest")
        return tables

    def tables(self, most_variance: float) -> tuple[Smoothing, Floats]:
        """Those of the terms themselves, for lines that leave at most this variance."""
        top = 0.0 if most_variance < 1e-13 else max(0.5, np.ceil(8 * most_variance - 1e-9) / 8)
        if top not in self._tables:
            self._tables[top] = self._resolved(top) if top else (NO_SMOOTHING, self.smoothed(self.values, NO_SMOOTHING))
        return self._tables[top]

    def _resolved(self, top: float) -> tuple[Smoothing, Floats]:
        for count in _LEVELS:
            tables = self.smoothed(self.values, smoothing := Smoothing(top, count))
            signs = (-1.0) ** np.arange(count) / (count - 1)
            signs[[0, -1]] /= 2
            missed = self._mean(signs @ tables, self._z) / _LEVELS_GAIN
            if missed <= self._wanted:
                break
        self.error = max(self.error, missed)
        return smoothing, tables

    def _change(self, of_logarithms: Floats) -> Floats:
        return of_logarithms if self.logarithms else of_logarithms * self.values

    def by_spots(self) -> Floats:
        """The derivative of the `values` in each asset's own log-spot."""
        return self._change(np.ones_like(self._k))

    def by_normals(self) -> Floats:
        """The same in its z."""
        return self._change(1 / self._slopes)

    def by_slices(self, rates: Slice) -> Floats:
        """The same as its slice changes at these rates."""
        level = self.slices.level
        relative_rates = np.maximum(np.abs(rates.level) / level, np.hypot(rates.skew, rates.wings) / np.sqrt(level))
        step = NUDGE / np.maximum(relative_rates, 1e-100)
        below, above = (self.slices.moved(sign * step, rates).normal(self._k)[0] for sign in (-1.0, 1.0))
        return self._change((below - above) / (2 * step * self._slopes))

    def spread_of(self, values: Floats) -> Floats:
        """The root mean square of each term's function."""
        return np.sqrt(values**2 @ normal_density(self._z) * self.spacing)

    def _upper_tail(self, z: float) -> Floats:
        """About Black's d₁ at the price that belongs to z: so much of the forward comes from beyond it."""
        k = self._k[:, [round((z + REACH) / self.spacing)]]
        deviation = np.sqrt(self.slices.variance(k))
        return np.asarray(deviation / 2 - k / deviation)[:, 0]

    @cached_property
    def tail_ratios(self) -> Floats:
        """See `Distribution`."""
        return np.maximum((_TAIL + self._upper_tail(_TAIL)) / np.sqrt(self.slices.level[:, 0]), 1.0)

    @cached_property
    def cut_off(self) -> Floats:
        """About the share of each forward that lies beyond the tables."""
        return np.asarray(ndtr(self._upper_tail(REACH)))
