"""A daily or continuous watch on the level of a sum, by a few looks at a shifted level.

A path that is seen beyond a level every Δ has passed it by 0.5826 σ √Δ on average (Broadie, Glasserman and Kou 1997).
So fewer looks stand in for the watch, if the level is moved toward the safe side by the difference of the two
overshoots. What is left falls like Δ, and two numbers of looks remove it.

The shift depends on the spots and the volatilities, but a solve holds it fixed. So a Greek also has an error like √Δ,
which a third number of looks removes.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise

import numpy as np
from scipy.ndimage import gaussian_filter1d
from scipy.special import zeta

from ...checks import Floats
from ...contracts.aggregates import Aggregate
from ...contracts.timeline import Timeline, Watch
from ...contracts.watches import spelled_out
from ...models import Process
from ...pricing.derivatives import Derivatives, Readable, Valuation

_OVERSHOOT = float(-zeta(0.5) / np.sqrt(2 * np.pi))  # 0.5826 standard deviations of a step
_FEWEST_LOOKS = 4  # over the life of a contract


def _mean_overshoot(times: Floats) -> float:
    """That of a standard Brownian motion which is looked at on these times, such as weekdays.

    A density that rises linearly from the level stays as it is. It is carried through the first looks on a fine grid.
    """
    gaps = np.diff(times, prepend=0.0)[times > 0][:260]
    if np.ptp(gaps) <= 1e-6 * gaps.max():
        return _OVERSHOOT * float(np.sqrt(gaps.mean()))
    cell = np.sqrt(gaps.min()) / 16
    places = np.arange(-6 * np.sqrt(gaps.max()) // cell, 6 * np.sqrt(gaps.sum()) // cell) + 0.5
    density = np.where(places > 0, places + _OVERSHOOT * np.sqrt(gaps.mean()) / cell, 0.0)
    passed = np.zeros(len(places))
    for gap in gaps.tolist():
        density = gaussian_filter1d(density, np.sqrt(gap) / cell, mode="nearest", truncate=6.0)
        passed += np.where(places < 0, density, 0.0)
        density[places < 0] = 0.0
    return float(-cell * (passed @ places) / passed.sum())


def volatility_at_level(process: Process, aggregate: Aggregate, level: Floats, start: float, end: float) -> Floats:
    """The absolute volatility of the sum between two times, on the paths that are then at each level."""
    powers = aggregate.powers
    covariance = powers @ process.covariance(0.0, end) @ powers.T
    rates = powers @ process.covariance(start, end) @ powers.T / (end - start)
    means = aggregate.sizes * np.exp(process.growth(powers, 0.0, end))
    slopes = covariance @ means
    loadings = slopes / np.sqrt(max(means @ slopes, 1e-300))  # of each term on the factor that moves the sum most
    factor = np.zeros((len(level), 1))
    for _ in range(30):  # Newton's method, in steps of at most one standard deviation
        terms = means * np.exp(factor * loadings - loadings**2 / 2)
        step = (level - terms.sum(axis=1)) / np.maximum(terms @ loadings, 1e-300)
        factor[:, 0] += np.clip(step, -1.0, 1.0)
        if np.abs(step).max() < 1e-9:
            break
    moments = rates * np.exp(covariance - np.outer(loadings, loadings))
    return np.asarray(np.sqrt(np.maximum(((terms @ moments) * terms).sum(axis=1), 0.0)))


class StandIn:
    """The timelines that stand in for one with a watch. Each stretch between its dates has a multiple of `looks`."""

    def __init__(self, timeline: Timeline, process: Process) -> None:
        assert timeline.watch is not None
        self._timeline = timeline
        self._watch: Watch = timeline.watch
        self._process = process
        self._ends = np.append(0.0, timeline.dates)
        self._counts = np.ceil(_FEWEST_LOOKS * np.diff(self._ends) / timeline.maturity - 0.1).clip(1).astype(int)

    def times(self, looks: int) -> Floats:
        """Those of the looks after today."""
        each = zip(pairwise(self._ends), looks * self._counts, strict=True)
        return np.concatenate([np.linspace(start, end, count + 1)[1:] for (start, end), count in each])

    def is_exact(self, looks: int) -> bool:
        """Whether the watch's own times cost no more, or leave a gap that no even looks could stand for."""
        times = self._watch.times
        if times is None:
            return False
        longest_gap = np.diff(times, prepend=0.0, append=self._timeline.maturity).max()
        return len(times) <= 3 * looks * self._counts.sum() or longest_gap > self._timeline.maturity / 4 / _FEWEST_LOOKS

    @cached_property
    def _true_overshoot(self) -> float:
        return 0.0 if self._watch.times is None else _mean_overshoot(self._watch.times)

    def timeline(self, looks: int) -> Timeline:
        """With events for the looks, at shifted levels."""
        timeline = self._timeline
        watch = self._watch
        times = self.times(looks)
        starts = np.append(0.0, times[:-1])
        looks_today = watch.times is None or watch.times[0] == 0
        watch = replace(watch, times=np.append(0.0, times) if looks_today else times)
        [spelled] = spelled_out(replace(timeline, watch=watch))
        safe_side = watch.where.side if watch.where.outside else -watch.where.side
        level = np.atleast_1d(watch.where.level)
        shifted = {}
        for start, end, following in zip(starts, times, np.append(times[1:], 2 * times[-1] - starts[-1]), strict=True):
            overshoot = _OVERSHOOT * (np.sqrt(end - start) + np.sqrt(following - end)) / 2 - self._true_overshoot
            volatility = volatility_at_level(self._process, timeline.aggregate, level, start, end)
            shifted[end] = replace(watch.where, level=level + safe_side * max(overshoot, 0.0) * volatility)
        stated = set(timeline.events)
        events = [
            event if event in stated or not event.time else replace(event, where=shifted[event.time])
            for event in spelled.events
        ]
        return replace(spelled, events=events)

    def extrapolated(self, values: Mapping[int, Readable]) -> Readable:
        """To the watch's own step, from the values with two or three rising numbers of looks."""
        gaps = [np.diff(self.times(looks), prepend=0.0) for looks in values]
        steps = np.array([gap @ gap / gap.sum() for gap in gaps] + [(self._true_overshoot / _OVERSHOOT) ** 2])

        def cancelling(*powers: float) -> Valuation:
            terms = steps[-len(powers) - 1 :] ** np.array(powers)[:, None]
            weights = np.linalg.solve(terms[:, :-1], terms[:, -1]).tolist()
            return Valuation(list(zip(weights, list(values.values())[-len(powers) :], strict=True)))

        return cancelling(0, 1) if len(values) == 2 else _WithOwnPrice(cancelling(0, 1), cancelling(0, 0.5, 1))


@dataclass(frozen=True)
class _WithOwnPrice:
    price: Readable
    derivatives: Readable

    def read(self, points: Floats, order: int) -> Derivatives:
        return replace(self.derivatives.read(points, order), value=self.price.read(points, 0).value)


def has_stand_in(timeline: Timeline, process: Process) -> bool:
    """Whether its watch is on the level of a sum or a product of several assets, and has many evenly spread times."""
    watch = timeline.watch
    aggregate = timeline.aggregate
    if watch is None or watch.where.box is not None or not watch.where.side or timeline.american:
        return False
    return aggregate.rule == "sum" and not aggregate.is_extreme and not StandIn(timeline, process).is_exact(2)
