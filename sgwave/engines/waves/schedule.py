"""The times of a solve's steps.

A *cut* is a date on which the contract's course depends on the spots, so that the density of its paths gets an edge.
A *lane* is a chain of steps from one cut to a later time, on waves of its own. There is one from each cut to the next.
A date that only pays cuts nothing, so it does not shorten those waves: its payment comes back on a side lane. What a
watch takes away comes back on one more lane, over the whole life of the contract.
"""

from collections import Counter, defaultdict
from collections.abc import Hashable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise
from math import ceil, log
from typing import NamedTuple

import numpy as np
from numpy.polynomial import chebyshev

from ...checks import Floats
from ...contracts.timeline import END, Event, Timeline, Watch, Where
from ...contracts.watches import terms_of
from ...pricing.layers import key_of

WATCHED = -1.0  # the name of the watch's lane. Each other is named by the time at which it ends.
_WATCH_STEPS = 4  # over a contract's life, at the coarsest
_RATIO = 8.0  # of a step's end to its start, at the coarsest, where a smile or a wall changes fastest near today
_SAME_LOOK = 1e-7  # years. A look that is nearer to a date differs from it by the rounding of a job file.


def _nearest(choices: Floats, times: Floats) -> Floats:
    """Of the rising choices, that for each time."""
    return choices[np.searchsorted((choices[1:] + choices[:-1]) / 2, times)]


def as_watched(timeline: Timeline) -> Timeline:
    """With a wall as a watch, and with events for the looks that no step can take: today, and after a dividend."""
    watch = timeline.watch
    if timeline.wall is not None:
        outside = Where(box=timeline.wall.box, outside=True)
        watch = Watch(outside, dict.fromkeys(timeline.first_times, END), rebate=timeline.wall.rebate)
    if watch is None:
        return timeline
    times = {0.0, *(time for time, _ in timeline.dividends)}
    if watch.times is not None:
        dates = _nearest(timeline.dates, watch.times)
        watch = replace(watch, times=np.unique(np.where(np.abs(dates - watch.times) < _SAME_LOOK, dates, watch.times)))
        assert watch.times is not None
        times &= set(watch.times.tolist())
    first_times = timeline.first_times
    states = [(time, state) for time in times for state in watch.switches if first_times.get(state, np.inf) <= time]
    falls = [event for event in timeline.events if event.drops is not None]
    others = [event for event in timeline.events if event.drops is None]
    events = sorted([*falls, *(watch.touch(*each) for each in states), *others], key=lambda event: event.time)
    return replace(timeline, events=events, wall=None, watch=watch)


def _is_payment(event: Event) -> bool:
    """Whether it pays an amount that depends on the spots, and does nothing else."""
    is_fixed = event.where.is_everywhere and not event.amount.units
    return event.to == event.state and not event.chooser and event.granted is None and not is_fixed


def _watched_payments(timeline: Timeline) -> Iterator[float]:
    """The dates on which a touch changes what is paid."""
    assert timeline.watch is not None
    paid: dict[str, Counter[Hashable]] = defaultdict(Counter)
    for event in timeline.events:
        if event.drops is None and event.where is not timeline.watch.where:
            course = event.to if event.to != event.state else ""
            paid[event.state][event.time, terms_of(replace(event, state="", to=course))] += 1
    for state, to in timeline.watch.switches.items():
        for key in (paid[state] - paid[to]) + (paid[to] - paid[state]):
            yield key[0]  # type: ignore[index]


def cut_times(timeline: Timeline) -> list[float]:
    """The cuts, and last the maturity."""
    touch = None if timeline.watch is None else timeline.watch.where
    cuts = {
        event.time
        for event in timeline.events
        if event.chooser or not (event.where.is_everywhere or event.where is touch or _is_payment(event))
    }
    cuts |= {event.time for event in timeline.events if event.amount.units and not _is_payment(event)}
    if timeline.watch is not None:
        cuts.update(_watched_payments(timeline))
    return sorted(cuts - {0.0} | {timeline.maturity})


def _gauss_sum(places: Floats, count: int) -> tuple[Floats, Floats]:
    """The nodes of Gauss's rule for sums over these places, and each node's Lagrange polynomial: (places, nodes)."""
    scaled = np.interp(places, [places.min(), places.max()], [-1.0, 1.0])
    polynomials = np.linalg.qr(chebyshev.chebvander(scaled, count - 1))[0]
    nodes, vectors = np.linalg.eigh(polynomials.T @ (places[:, None] * polynomials))
    values = polynomials @ vectors
    return nodes, values * values.sum(axis=0)


class Dates:
    """Which dates of a timeline cut, and which only pay."""

    def __init__(self, timeline: Timeline) -> None:
        self.timeline = timeline
        self.cuts = cut_times(timeline)
        self.ex_dates = [time for time, _ in timeline.dividends if time > 0]
        self._runs: dict[Hashable, list[Event]] = defaultdict(list)
        stops = np.unique([0.0, *self.cuts, *self.ex_dates])
        others = {event.time for event in timeline.events if event.to != event.state}
        stops = np.union1d(stops, list(others))
        is_stop = set(stops.tolist())
        for event in timeline.events:
            if _is_payment(event) and event.time not in is_stop and not event.amount.units:
                start = float(stops[np.searchsorted(stops, event.time) - 1])
                self._runs[start, event.state, event.where.outside, key_of(event.where)].append(event)

    @cached_property
    def longest_run(self) -> int:
        """The most payments of one kind between two other events."""
        return max(map(len, self._runs.values()), default=0)

    def thinned(self, most: int) -> Timeline:
        """With at most so many payments for each run, such as the daily coupons of a range accrual.

        The worth of a payment is smooth in the root of the time since the last cut, so Gauss's rule sums a run.
        """
        long_runs = [run for run in self._runs.values() if len(run) > most]
        if not long_runs:
            return self.timeline
        replaced = {event for run in long_runs for event in run}
        events = [event for event in self.timeline.events if event not in replaced]
        for run in long_runs:
            times = np.array([event.time for event in run])
            cut = max(time for time in (0.0, *self.cuts) if time < times[0])
            roots, weights = _gauss_sum(np.sqrt(times - cut), most)
            cash = weights.T @ np.array(np.broadcast_arrays(*(event.amount.cash for event in run)))
            for time, paid in zip((cut + roots**2).tolist(), cash, strict=True):
                events.append(replace(run[0], time=time, amount=replace(run[0].amount, cash=paid)))
        return replace(self.timeline, events=sorted(events, key=lambda event: event.time))


class Leg(NamedTuple):
    """The times of a step on a `lane`. The density of the paths was last `cut` at that time."""

    lane: float
    start: float
    end: float
    cut: float


@dataclass(frozen=True)
class Pace:
    """How the time between two dates is divided: into pieces, and each of these into `steps`.

    With `has_smiles` every lane needs steps, and otherwise only the watch's. With a `first_piece`, the pieces shrink
    toward today down to that length, which a derivative in the spots needs.
    """

    steps: int
    has_smiles: bool
    first_piece: float | None

    def _pieces(self, start: float, end: float) -> list[float]:
        """The ends of pieces that are no longer than `_RATIO` times their distance from today."""
        if not start:
            if self.first_piece is None or end <= self.first_piece:
                return [end]
            return [self.first_piece, *self._pieces(self.first_piece, end)]
        count = ceil(log(end / start, _RATIO) - 1e-9)
        return [*(start * (end / start) ** (number / count) for number in range(1, count)), end]

    def times(self, dates: list[float]) -> list[float]:
        """Those of the steps through these dates, at equal distances in the root of the time."""
        times = dates[:1]
        for start, end in pairwise(dates):
            for piece in self._pieces(start, end):
                low = times[-1] ** 0.5
                step = (piece**0.5 - low) / self.steps
                times += [*((low + number * step) ** 2 for number in range(1, self.steps)), piece]
        return times


def _watch_times(dates: list[float], looks: Floats | None, pace: Pace) -> list[float]:
    """The ends of the watch's steps. Each moves to a look that is within half a step."""
    pieces = dates[:1]
    for start, end in pairwise(dates):
        count = ceil(_WATCH_STEPS * (end - start) / dates[-1] - 0.25)
        pieces += [*(start + (end - start) * number / count for number in range(1, count)), end]
    times = np.array(pace.times(pieces))
    if looks is None:
        return list(times.tolist())
    usual_gap = np.median(np.diff(looks, prepend=0.0))
    looks = np.union1d(dates, looks[np.abs(_nearest(np.array(dates), looks) - looks) > usual_gap / 2])
    inner = times[1:-1]
    nearest = _nearest(looks, inner)
    is_near = np.abs(nearest - inner) <= np.minimum(inner - times[:-2], times[2:] - inner) / 2
    between_looks = inner[~is_near].tolist() if pace.has_smiles else []
    return sorted({*dates, *nearest[is_near].tolist(), *between_looks})


def legs_of(dates: Dates, timeline: Timeline, pace: Pace) -> list[Leg]:
    """The steps of each lane in their order, for the timeline of these dates or a thinned one."""
    watch = timeline.watch
    cuts = [0.0, *dates.cuts]
    legs = []
    if watch is None or any(state not in watch.switches for state in timeline.first_times):
        paid = {event.time for event in timeline.events if _is_payment(event)}
        for end in (*dates.cuts, *sorted(paid.difference(cuts))):
            cut = cuts[int(np.searchsorted(cuts, end)) - 1]
            stops = [cut, *(time for time in dates.ex_dates if cut < time < end), end]
            times = pace.times(stops) if pace.has_smiles else stops
            legs += [Leg(end, *span, cut) for span in pairwise(times)]
    if watch is not None:
        times = _watch_times(sorted({*cuts, *dates.ex_dates}), watch.times, pace)
        legs += [Leg(WATCHED, start, end, start) for start, end in pairwise(times)]
    return legs
