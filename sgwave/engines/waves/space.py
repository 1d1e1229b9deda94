"""The discretisation in periodic waves."""

from bisect import bisect_right
from collections import defaultdict
from collections.abc import Hashable, Iterable
from dataclasses import replace
from functools import cache, partial
from math import prod

import numpy as np

from ...backends import Vector
from ...backends.tables import WaveNodes
from ...checks import Floats
from ...contracts.aggregates import Box
from ...contracts.timeline import END, EVERYWHERE, Amount, Timeline, Where
from ...executors import stop_if_abandoned
from ...models import EquityProcess
from ...pricing.discretisation import Discretisation
from ...spaces.waves import CUT_REACH, cut_weights
from .loads import Products, cash_in_window, extreme_in_window
from .passages import Window
from .schedule import WATCHED, Dates
from .solution import PeriodicSolution
from .stages import Stage
from .tensors import Load, Passage, Tensors
from .terms import Choice, Constant, Payout, Summand, Tensor, Terms, WaveBasis, merged, times

_ENTRIES_AT_ONCE = 1 << 22  # bounds the host's tables for a batch of strikes


class Periodic(Discretisation[Terms]):
    """Terms gather until the walk reaches a *stop*: a cut, an ex-date or today. Each then comes back on its lane."""

    def __init__(
        self, process: EquityProcess, timeline: Timeline, dates: Dates, stages: list[Stage], tensors: Tensors
    ) -> None:
        self._process = process
        self._timeline = timeline
        self._tensors = tensors
        self._discount = cache(partial(process.discount, 0.0))
        self._cuts = set(dates.cuts)
        stops = sorted({0.0, *dates.cuts, *dates.ex_dates})
        self._stops = set(stops)
        self._stages: dict[tuple[float, float], list[Stage]] = defaultdict(list)  # by lane and stop, the last first
        for stage in reversed(stages):
            leg = stage.step.leg
            self._stages[leg.lane, stops[bisect_right(stops, leg.start) - 1]].append(stage)

    def nothing(self) -> Terms:
        return ()

    def add(self, u: Terms, weight: float, v: Terms) -> Terms:
        return u + times(v, weight)

    def _cash(self, time: float, cash: Floats | float) -> Summand:
        worth = cash * self._discount(time)
        return Summand(1.0, Constant(worth, self._slopes_of(worth, time)))

    def _slopes_of(self, worth: Floats | float, time: float) -> Floats | float:
        """Those of a worth that is discounted from a time."""
        slopes = self._tensors.discount_slopes(time)
        return slopes if isinstance(slopes, float) else np.outer(worth, slopes)

    def _payout(self, time: float, constant: Constant) -> Payout:
        discount = self._discount(time)
        slopes = constant.slopes - self._slopes_of(constant.worth, time)
        return Payout(time, Amount(cash=constant.worth / discount), EVERYWHERE, slopes / discount)

    def _paid_at(self, time: float, term: Summand) -> Summand:
        """A constant as a payment, which a box or a wall can cut."""
        return Summand(term.weight, self._payout(time, term.source)) if isinstance(term.source, Constant) else term

    def _within(self, time: float, u: Terms, box: Box | None) -> Terms:
        return u if box is None else tuple(self._paid_at(time, term).within(box) for term in merged(u))

    def _where(self, time: float, u: Terms, where: Where) -> Terms:
        """A level of the aggregate is a box, or all but a box."""
        aggregate = self._timeline.aggregate
        in_box = self._within(time, u, where.box)
        if not where.side:
            return in_box
        inside = self._within(time, in_box, aggregate.all_beyond(float(np.max(where.level))))
        return inside if where.side == aggregate.inward else self.add(in_box, -1.0, inside)

    def gain(self, time: float, amount: Amount, given_up: Terms | None, where: Where, optional: bool) -> Terms:
        """An exercise has no condition but that its amount is positive, which it need not be told."""
        if optional:
            choice = (Summand(1.0, Choice(time, amount, merged(given_up or ()))),)
            return choice if amount.units else self._where(time, choice, where)
        paid: Terms = ()
        if amount.units or (np.ndim(where.level) and where.side):
            paid = (Summand(1.0, Payout(time, amount, Where(where.side, where.level)), where.box),)
        elif np.any(amount.cash):
            paid = self._where(time, (self._cash(time, amount.cash),), where)
        return paid if given_up is None else self.add(paid, -1.0, self._where(time, given_up, where))

    def before_dividend(self, u: Terms, time: float, drops: Floats) -> Terms:
        return tuple(term if isinstance(term.source, Constant) else term.before(drops) for term in merged(u))

    def _load(self, window: Window, payment: Payout) -> list[Products]:
        """In runs of strikes."""
        strikes = self._tensors.strikes
        cash = np.broadcast_to(payment.amount.cash, strikes)
        if not payment.amount.units and not payment.where.side:
            return [cash_in_window(window, cash)]
        levels = np.broadcast_to(payment.where.level, strikes)
        sizes = [axis.size for axis in window.axes]
        at_once = max(1, _ENTRIES_AT_ONCE // (2 * sum(sizes) * prod(sizes[len(sizes) // 2 :])))
        return [
            extreme_in_window(
                window,
                self._timeline.aggregate,
                replace(payment.amount, cash=cash[first : first + at_once]),
                replace(payment.where, level=levels[first : first + at_once]),
            )
            for first in range(0, strikes, at_once)
        ]

    def _projected(self, terms: Iterable[Summand], stage: Stage, is_plain: bool = False) -> Vector:
        """One new tensor on the waves of a stage's end. See `Window`."""
        windows: dict[Hashable, Window] = {}
        gains: dict[Hashable, Tensor] = {}
        sums: dict[tuple[Window, WaveBasis], list[tuple[float, Vector]]] = defaultdict(list)
        loads = []
        for term in merged(self._paid_at(stage.step.leg.end, term) for term in terms):
            source = term.source
            if isinstance(source, Choice):
                key = (source, id(term.drops))
                source = gains[key] = gains.get(key) or self._gain_of(source, term.drops, stage)
                term = term._replace(drops=None)
            if (place := term.place) not in windows:
                windows[place] = Window(stage, term.box, term.drops, is_plain)
            if isinstance(source, Tensor):
                sums[windows[place], source.basis].append((term.weight, source.entries))
            elif isinstance(source, Payout):
                loads.append(Load(self._load(windows[place], source), windows[place], source.slopes))
        passages = [
            Passage(tensors, window.matrices(basis), window, basis) for (window, basis), tensors in sums.items()
        ]
        size = prod(axis.size for axis in stage.choice_axes) if is_plain else stage.size
        return self._tensors.sum(passages, loads, size)

    def _gain_of(self, choice: Choice, drops: Floats | None, stage: Stage) -> Tensor:
        """Its boundary is no product, so it is made at nodes. What has no edge is read there, and not projected."""
        step = stage.step
        axes = stage.choice_axes
        aggregate = self._timeline.aggregate
        cash = np.full(self._tensors.strikes, choice.amount.cash, float)
        sums: dict[tuple[WaveBasis, int], list[Summand]] = defaultdict(list)
        with_edges = []
        cash_slopes: Floats | float = 0.0
        for term in choice.given_up if drops is None else self.before_dividend(choice.given_up, choice.time, drops):
            if isinstance(term.source, Constant):
                payout = self._payout(choice.time, term.source)
                cash -= term.weight * payout.amount.cash
                cash_slopes = cash_slopes - term.weight * payout.slopes
            elif isinstance(term.source, Tensor) and term.box is None:
                sums[term.source.basis, id(term.drops)].append(term)
            else:
                with_edges.append(term)
        passages: list[Passage] = []
        for (basis, _), terms in sums.items():
            tensors = [(term.weight, term.source.entries) for term in terms]  # type: ignore[union-attr]
            window = Window(stage, None, terms[0].drops, is_plain=True)
            passages.append(Passage(tensors, window.at_nodes(basis), window, basis, to_nodes=True))
        window = Window(stage, None, drops, is_plain=True)
        if with_edges:
            projected = self._projected(with_edges, stage, is_plain=True)
            passages.append(Passage([(1.0, projected)], [axis.values(axis.nodes) for axis in axes], window, None))
        sizes = np.array([axis.size for axis in axes])
        terms_at_nodes = np.zeros((len(axes), sizes.max()))
        if choice.amount.units:
            terms_at_nodes = aggregate.inward * aggregate.sizes[:, None] * np.exp(window.moves(window.nodes()))
        units = float(aggregate.inward * choice.amount.units)
        held = self._tensors.sum(passages, [], int(sizes.prod()))
        gain = self._tensors.gain(
            held, WaveNodes(sizes, terms_at_nodes, cash, units, cut_weights(CUT_REACH)), cash_slopes
        )
        return Tensor(
            WaveBasis(stage.number, choice.time, step.leg.lane, axes, stage.ranges, step.ends, at_nodes=True), gain
        )

    def _before_step(self, terms: Iterable[Summand], stage: Stage) -> Summand:
        stop_if_abandoned()
        step = stage.step
        basis = WaveBasis(
            stage.number, step.leg.start, step.leg.lane, stage.axes, stage.ranges, step.starts, step.entering
        )
        entries = self._projected(terms, stage)
        self._tensors.diffuse(entries, stage)
        return Summand(1.0, Tensor(basis, entries))

    def _lane_of(self, source: Tensor | Payout | Choice) -> float:
        if not isinstance(source, Tensor):
            return source.time
        return source.basis.time if source.basis.time in self._cuts else source.basis.lane

    def advance(self, u: Terms, later: float, earlier: float) -> Terms:
        if earlier not in self._stops:
            return u
        found = []
        lanes: dict[float, list[Summand]] = defaultdict(list)
        for term in merged(u):
            if isinstance(term.source, Constant):
                found.append(term)
            else:
                lanes[self._lane_of(term.source)].append(term)
        for lane, terms in lanes.items():
            for stage in self._stages[lane, earlier]:
                terms = [self._before_step(terms, stage)]
            found += terms
        return tuple(found)

    def _rebate(self, stage: Stage) -> Terms:
        """That of a touch within a step, which is paid at the mean time of its looks."""
        watch = self._timeline.watch
        assert watch is not None
        if not watch.rebate:
            return ()
        leg = stage.step.leg
        looks = np.zeros(0) if watch.times is None else watch.times
        looks = looks[(leg.start < looks) & (looks <= leg.end)]
        return (self._cash(float(np.mean(looks)) if len(looks) else (leg.start + leg.end) / 2, watch.rebate),)

    def advance_watched(self, values: dict[str, Terms], later: float, earlier: float) -> dict[str, Terms]:
        """A watched state is worth as much as after a touch, plus what it gains over that on the paths without one."""
        watch = self._timeline.watch
        assert watch is not None
        if earlier not in self._stops:
            return values
        found = {state: self.advance(u, later, earlier) for state, u in values.items() if state not in watch.switches}
        for state, touched in watch.switches.items():
            if self._timeline.first_times.get(state, later) > earlier:
                continue
            gain = values.get(state, ()) + times(() if touched == END else values.get(touched, ()), -1.0)
            for stage in self._stages[WATCHED, earlier]:
                rebate = self._rebate(stage)
                gain = merged(gain + times(rebate, -1.0))
                gain = (self._before_step(gain, stage), *rebate) if gain else rebate
            found[state] = found.get(touched, ()) + gain
        return found

    def readable(self, u: Terms) -> PeriodicSolution:
        cash = np.zeros(self._tensors.strikes)
        tensors = []
        for weight, source, _, _ in merged(u):
            if isinstance(source, Constant):
                cash = cash + source.worth
            else:
                assert isinstance(source, Tensor)
                tensors.append((source.basis, weight * self._tensors.backend.download(source.entries)))
        return PeriodicSolution(self._process, self._timeline.maturity, cash, tensors)
