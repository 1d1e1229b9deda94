"""The coordinates in which a step is a correlated Brownian motion.

Under Black-Scholes that is each log-spot less its mean. Under local volatility it is y = ∫ dk / σ(k), which leaves a
drift on each axis alone. Over a step that drift is a rising map, so a step is: map, diffuse, map (Ninomiya and Victoir
2008). Each map is part of the coordinates at the step's start or end.
"""

from collections.abc import Container, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.special import log_ndtr, ndtri_exp

from ...checks import Floats
from ...kernels.charts import interpolate, invert, log_means
from ...marketdata.piecewise import Piecewise
from ...marketdata.smiles.slices import Slice
from ...models import EquityProcess, LocalProcess
from .schedule import Pace

_REACH = 8.5  # standard deviations that a table covers; beyond them it is a straight line
_LOWEST = -14.0  # the k down to which a table follows the paths that lose nearly all to their dividends
_LEAST_VARIANCE = 0.05**2  # of that at the money. A fitted smile may have none at some strikes, where y would jump.
_FARTHEST_NORMAL = 30.0  # whose chance is still a floating-point number


@dataclass(frozen=True, eq=False)
class Chart:
    """The move of each log-spot at a place y is its origin plus y, or plus its table at (y − first) / spacing.

    Fields and arguments have a row for each asset.
    """

    origins: Floats
    tables: Floats | None = None
    firsts: Floats | float = 0.0
    spacings: Floats | float = 1.0

    def moves(self, places: Floats) -> Floats:
        """Those of the log-spots at these places."""
        if self.tables is None:
            return self.origins + places
        return self.origins + interpolate(self.tables, (places - self.firsts) / self.spacings)[0]

    def places(self, moves: Floats) -> Floats:
        """Those at which the log-spots have made these moves."""
        if self.tables is None:
            return moves - self.origins
        return self.firsts + self.spacings * invert(self.tables, moves - self.origins)

    def slopes(self, places: Floats) -> tuple[Floats, Floats]:
        """The first and second derivative of the place in the move."""
        if self.tables is None:
            return np.ones(places.shape), np.zeros(places.shape)
        _, slopes, bends = interpolate(self.tables, (places - self.firsts) / self.spacings)
        return self.spacings / slopes, -self.spacings * bends / slopes**3


class Charts(NamedTuple):
    """One asset's coordinates at the start and at the end of each step. Here each step has a row."""

    starts: Chart
    ends: Chart


def by_step(charts: Sequence[Chart]) -> list[Chart]:
    """From a chart for each asset, with a row for each step, to the reverse."""
    origins = np.stack([chart.origins for chart in charts], axis=1)
    if charts[0].tables is None:
        return list(map(Chart, origins))
    fields = ([getattr(chart, name) for chart in charts] for name in ("tables", "firsts", "spacings"))
    return list(map(Chart, origins, *(np.stack(field, axis=1) for field in fields)))


def _vols(process: EquityProcess) -> Piecewise:
    return Piecewise.of_each(process.model.vols, is_vol=True)


def total_variances(process: EquityProcess, times: Floats) -> Floats:
    """Each asset's at the money: (times, assets)."""
    vols = _vols(process)
    return np.asarray(vols.spans(0.0, times) @ vols.values**2)


def covariances(process: EquityProcess, starts: Floats, ends: Floats) -> Floats:
    """Those at the money, from each start to its end: (steps, assets, assets)."""
    vols = _vols(process)
    spans = vols.spans(0.0, ends) - vols.spans(0.0, starts)
    return np.asarray(process.correlation * ((vols.values.T * spans[:, None]) @ vols.values))


def flat_charts(process: EquityProcess, starts: Floats, ends: Floats) -> list[Charts]:
    """Those of each asset under Black-Scholes. They follow the mean of its log-spot, without cash dividends."""
    times = np.concatenate([starts, ends])
    means = process.carried(0.0, times) - total_variances(process, times) / 2
    return [Charts(*map(Chart, row.reshape(2, -1, 1))) for row in means.T]


class Tables(NamedTuple):
    """One asset's k = log(spot / forward) at the start and the end of each step, at equally spaced y. A row a step."""

    starts: Floats
    ends: Floats
    firsts: Floats
    spacings: Floats


class _SmileSteps:
    """One asset's steps. Its y is scaled so that a step has the variance at the money.

    `paid` is the share of its forward that has gone to cash dividends, and `span` the lowest and highest k of today.
    """

    def __init__(
        self, process: LocalProcess, asset: int, starts: Floats, ends: Floats, paid: Floats, span: Floats
    ) -> None:
        first_day = process.first_day(float(ends.max()))
        slices = process.held_slices(asset, np.concatenate([starts, (starts + ends) / 2, ends]), first_day)[0]
        thirds = np.reshape(slices, (len(slices), 3, -1, 1))
        self._before, self._middle, self._after = (Slice(*thirds[:, third]) for third in range(3))
        self._variances = self._after.level - self._before.level
        self._is_first = starts == 0
        self._paid = paid[:, None]
        self._span = span
        self._unit = np.sqrt(np.maximum(self._after.level, process.levels(first_day)[asset]))
        low, high = self._after.ends(_REACH + 2)
        low = np.where(self._paid > 0, np.minimum(low, _LOWEST), low)
        self._first = np.arcsinh(2 * (low + min(span[0], 0.0)) / self._unit)
        self._width = np.arcsinh(2 * (high + max(span[1], 0.0)) / self._unit) - self._first

    def _k(self, shares: Floats) -> Floats:
        """Values of k that crowd where the smile bends, at shares of the way through its range."""
        return np.asarray(self._unit / 2 * np.sinh(self._first + self._width * shares))

    def _shares(self, k: Floats) -> Floats:
        return np.asarray((np.arcsinh(2 * k / self._unit) - self._first) / self._width)

    def _lamperti(self, size: int) -> Floats:
        """The y at so many shares, by Simpson's rule. Dupire's numerator is that of the whole step."""
        shares = np.linspace(0.0, 1.0, 2 * size - 1)
        k = self._k(shares)
        growth = self._after.variance(k) - self._before.variance(k)
        ratios = np.maximum(growth / self._middle.density_ratio(k) / self._variances, _LEAST_VARIANCE)
        slopes = self._width * np.sqrt((k * k + self._unit**2 / 4) / ratios)
        places = np.zeros((len(k), size))
        places[:, 1:] = np.cumsum(slopes[:, :-1:2] + 4 * slopes[:, 1::2] + slopes[:, 2::2], axis=1) / (6 * (size - 1))
        return places - interpolate(places, (size - 1) * self._shares(np.zeros(1)))[0]

    def _ranges(self, lamperti: Floats) -> tuple[Floats, Floats]:
        """The lowest and highest y that the paths reach."""
        last = lamperti.shape[1] - 1
        reach = _REACH * np.sqrt(self._after.level)
        starts = interpolate(lamperti, last * self._shares(self._span))[0]
        low = np.maximum(starts[:, :1] - reach, lamperti[:, :1])
        if self._paid.any():
            left = np.exp(self._k(invert(lamperti, low) / last)) - self._paid
            fallen = np.log(np.maximum(left, np.exp(_LOWEST)))
            low = np.minimum(low, interpolate(lamperti, last * self._shares(fallen))[0])
        return low, np.minimum(starts[:, 1:] + reach, lamperti[:, -1:])

    def size(self, fewest: int) -> int:
        """Entries enough for the normal density of each step, and at least so many across the paths' own range."""
        low, high = self._ranges(self._lamperti(fewest))
        spacings = np.minimum(np.sqrt(self._variances / 2), 2 * _REACH * self._unit / fewest)
        return max(int(np.ceil(((high - low) / spacings).max())), fewest)

    def _matched(self, starts: Floats, deviations: Floats) -> Floats:
        """The k at the end of each step that carry the smile's law at its start to the smile's law at its end."""
        last = starts.shape[1] - 1
        with np.errstate(all="ignore"):
            normals = np.nan_to_num(self._before.normal(starts)[0]).clip(-_FARTHEST_NORMAL, _FARTHEST_NORMAL)
            quantiles = np.nan_to_num(self._after.normal(self._k(np.linspace(0.0, 1.0, last + 1)))[0])
        tails = log_ndtr(-np.abs(normals))
        rests = np.log1p(-np.exp(tails))
        below = log_means(np.where(normals < 0, tails, rests), deviations)
        above = log_means(np.where(normals < 0, rests, tails), deviations)
        normals = np.copysign(ndtri_exp(np.minimum(below, above)), below - above)
        first = self._is_first
        today = invert(starts[first], np.zeros((first.sum(), 1)))
        normals[first] = (np.arange(last + 1) - today) / deviations[first, None]
        shares = invert(quantiles.clip(-2 * _FARTHEST_NORMAL, 2 * _FARTHEST_NORMAL), normals) / last
        return np.maximum.accumulate(self._k(shares.clip(0.0, 1.0)), axis=1)

    def tables(self, size: int, is_early: Floats) -> Tables:
        """Half of the drift comes after the diffusion. The half before it makes the spot a martingale over the step.

        The later half is then corrected, so that the step ends with the smile's own law. But not in early steps, where
        gamma would magnify what that does to the martingale, nor where the table reaches far beyond that law.
        """
        lamperti = self._lamperti(size)
        low, high = self._ranges(lamperti)
        spacings = (high - low) / (size - 1)
        deviations = (np.sqrt(self._variances) / spacings)[:, 0]
        middles = self._k(invert(lamperti, low + spacings * np.arange(size)) / (size - 1))
        halfway = (middles + log_means(middles, deviations)) / 2
        ends = interpolate(middles, invert(halfway, middles))[0]
        starts = log_means(ends, deviations)
        is_plain = is_early[:, None] | (high - low > 3 * _REACH * np.sqrt(self._after.level))
        return Tables(starts, np.where(is_plain, ends, self._matched(starts, deviations)), low, spacings)


class SmileCharts:
    """Those of local volatility, for prices at these `moves` of the log-spots."""

    def __init__(self, process: LocalProcess, starts: Floats, ends: Floats, moves: Floats, pace: Pace) -> None:
        fewest = 48 + round(32 * pace.steps**0.5)  # entries of a table
        self._is_early = ends <= (0.0 if pace.first_piece is None else max(pace.first_piece, ends.max() / 64))
        self._spots = process.spots
        self._starts = starts
        self._ends = ends
        forwards = process.smile_forwards(np.append(0.0, starts))
        self._spans = np.column_stack([moves.min(axis=0) - forwards[0], moves.max(axis=0) - forwards[0]])
        plain = process.carried(0.0, starts) - self._quanto_drifts(process, np.zeros(len(starts)), starts)
        self._paid = np.maximum(1 - np.exp(forwards[1:] - forwards[0] - plain), 0.0).round(12)
        steps = [self._steps(process, asset) for asset in range(process.count)]
        self._size = max(each.size(fewest) for each in steps)
        self._tables = [each.tables(self._size, self._is_early) for each in steps]

    @staticmethod
    def _quanto_drifts(process: LocalProcess, starts: Floats, ends: Floats) -> Floats:
        """In y they do not depend on the spot: (steps, assets)."""
        if not process.quanto_pulls.any():
            return np.zeros((len(starts), process.count))
        vols = _vols(process)
        return np.asarray(process.quanto_pulls * (vols.integral(0.0, ends) - vols.integral(0.0, starts)))

    def _steps(self, process: LocalProcess, asset: int) -> _SmileSteps:
        return _SmileSteps(process, asset, self._starts, self._ends, self._paid[:, asset], self._spans[asset])

    def charts(self, process: LocalProcess, reshaped: Container[int] = ()) -> list[Charts]:
        """Those of each asset, in their own market or one that has moved a little and `reshaped` some smiles.

        With dividends in escrow, a market that has moved also has other spots.
        """
        drifts = self._quanto_drifts(process, self._starts, self._ends)
        origins = process.smile_forwards(self._starts) + np.log(process.spots / self._spots)
        growth = process.carried(0.0, self._ends) - process.carried(0.0, self._starts) - drifts
        found = []
        for asset, tables in enumerate(self._tables):
            if asset in reshaped:
                tables = self._steps(process, asset).tables(self._size, self._is_early)
            origin = origins[:, [asset]]
            starts = Chart(origin, tables.starts, tables.firsts + drifts[:, [asset]], tables.spacings)
            found.append(
                Charts(starts, Chart(origin + growth[:, [asset]], tables.ends, tables.firsts, tables.spacings))
            )
        return found
