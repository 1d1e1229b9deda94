"""Derivatives that no engine gives, as differences between shifted markets on one frozen setting.

They are a ladder like any other. Its one knob halves the step and turns each of the engine's knobs, so the change from
one level to the next shows all the errors.
"""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from functools import cache
from typing import Any

import numpy as np

from ..checks import Floats
from ..contracts.aggregates import Box
from ..errors import InputError
from ..marketdata.curves import Curve
from ..pricing.controller import climb
from ..pricing.estimate import Estimate, Figures, LimitReached
from ..pricing.ladder import Cost, Knob, Ladder, Trial, Turn
from ..pricing.task import Task
from .measures import Entry
from .positions import Position, price_of

MOST_DIFFERENCES = 1000  # of one figure

_LOOSENESS = 16.0  # times the price's tolerance at the first level, since that of a Greek is 30 times or more
_FIRST_STEP = 10.0  # times the root of `rtol`, as a share of the move over which a derivative changes much
_LONGEST_STEP = 0.15
_LEVELS = 6
_OUT_OF_REACH = 3.0  # deviations, beyond which it hardly matters when a level is looked at
_USUAL_MOVES = {"vols": 0.02, "skew": 0.01, "correlation": 0.1, "rate": 0.02, "dividends": 0.02, "cash_dividends": 1.0}


def _scaled(shift: Any, factor: float) -> Any:
    return {key: factor * entry for key, entry in shift.items()} if isinstance(shift, Mapping) else factor * shift


def _watched_boxes(task: Task) -> Iterator[Box]:
    for timeline in task.timelines:
        if timeline.wall is not None:
            yield timeline.wall.box
        if timeline.watch is None:
            continue
        where = timeline.watch.where
        if where.box is not None:
            yield where.box
        elif timeline.aggregate.is_extreme:
            yield timeline.aggregate.all_beyond(float(where.level))
        else:  # a level on a sum is nearest if all the spots move together
            distance = np.full(task.process.count, abs(np.log(where.level / timeline.aggregate.size)))
            yield Box(-distance, distance)


def _distances(task: Task) -> Floats:
    """From each log-spot to the nearest level that is watched between the dates, unless it stands on it."""
    edges = np.abs([edge for box in _watched_boxes(task) for edge in (box.lower, box.upper)])
    return np.asarray(np.where(edges > 0, edges, np.inf).reshape(-1, task.process.count).min(axis=0, initial=np.inf))


def _usual_spot_moves(task: Task) -> Floats:
    """For each asset, its deviation up to the first date, or its distance from a watched level."""
    first_date = min((float(timeline.dates[0]) for timeline in task.timelines if len(timeline.dates)), default=0.0)
    deviations = task.process.deviations(first_date)
    return np.asarray(np.minimum(np.where(deviations > 0, deviations, _LONGEST_STEP), np.minimum(_distances(task), 1)))


def _usual_time(position: Position, task: Task) -> float:
    """The soonest time after today at which the contract or the market changes, or a watched level is in reach."""
    market = position.market
    times = [task.process.knots, *(vol.times for vol in market.vols if isinstance(vol, Curve))]
    times += [cash.times for cash in market.cash_dividends or ()]
    with np.errstate(divide="ignore"):
        in_reach = np.min((_distances(task) / task.process.deviations(1.0) / _OUT_OF_REACH) ** 2)
    for timeline in task.timelines:
        times.append(timeline.dates if timeline.fixings is None else timeline.fixings)
        if timeline.watch is not None and timeline.watch.times is not None:
            times.append(np.maximum(timeline.watch.times[timeline.watch.times > 0], in_reach))
    later = np.concatenate(times)
    return float(later[later > 0].min(initial=1.0))


class _Stencil:
    """The prices around a position's market, on the setting and with the steps of one level."""

    def __init__(self, position: Position, level: int) -> None:
        planned = position.planned()
        self.task = planned.task
        self._position = position
        self._base = planned.loosened(_LOOSENESS, extra_turns=level)
        self.found = self._base.solved()
        self._share = min(_FIRST_STEP * position.accuracy.rtol**0.5, _LONGEST_STEP) / 2**level
        self._spot_steps = self._share * _usual_spot_moves(self.task)
        self._along = cache(self._differences_along)

    def _price(self, years: float = 0.0, **shift: Any) -> float:
        market = self._position.market.shifted(**shift) if shift else None
        return price_of(self._position.planned(market, years).frozen_as(self._base, self.found.setting).solved())

    def _differences_along(self, *assets: int) -> tuple[float, float]:
        """The odd and the even difference of the price as these spots move together by their steps."""
        returns = np.where(np.isin(np.arange(len(self._spot_steps)), assets), self._spot_steps, 0.0)
        above = self._price(spots=returns)
        below = self._price(spots=-returns)
        return (above - below) / 2, above + below - 2 * price_of(self.found)

    def derivative(self, entry: Entry) -> float:
        """In the unit of the entry's figure."""
        steps = self._spot_steps * self._position.market.spots
        if entry.figure == "delta":
            return float(self._along(*entry.place)[0] / steps[entry.place])
        if entry.figure == "gamma":
            i, j = entry.place
            bend = self._along(i)[1]
            if i != j:
                bend = (self._along(i, j)[1] - bend - self._along(j)[1]) / 2
            return float(bend / (steps[i] * steps[j]))
        if entry.shift is None:
            years = self._share * _usual_time(self._position, self.task)
            return (self._price(years) - self._price(-years)) / (2 * years)
        key, shift = entry.shift
        step = self._share * _USUAL_MOVES[key]
        above, below = (self._price(**{key: _scaled(shift, move)}) for move in (step, -step))
        return (above - below) / (2 * step)


class _DifferenceLadder(Ladder[int, None]):
    """Of one figure, which has a column for each of its entries. A setting is the number of a level."""

    knobs = (Knob("setting and step"),)  # the two errors can cancel in one change, so two are compared

    def __init__(self, stencils: Callable[[int], _Stencil], entries: Sequence[Entry]) -> None:
        self._stencils = stencils
        self._entries = entries
        self._name = entries[0].figure

    def first(self) -> Iterable[int]:
        return [0]

    def turns(self, setting: int, knob: str, trial: Trial[None], miss: float) -> Iterator[Turn[int]]:
        """A level at which a limit has kept the engine's setting as it was would show no error."""
        if setting + 1 == _LEVELS:
            raise LimitReached("the finest setting for differences")
        coarse, fine = (self._stencils(level).found for level in (setting, setting + 1))
        if fine.warning or (fine.share and (fine.positions, fine.unknowns) == (coarse.positions, coarse.unknowns)):
            raise LimitReached(f"a limit of the price's own solve. {fine.warning or ''}".strip(" ."))
        yield Turn(setting + 1)

    def cost(self, setting: int) -> Cost:
        """Each of its solves keeps to the limits by itself."""
        return Cost(0.0, 0.0, 2.0**setting)

    def solve(self, setting: int) -> Trial[None]:
        stencil = self._stencils(setting)
        figures = {self._name: np.array([[list(map(stencil.derivative, self._entries))]])}
        allowed = stencil.task.allowed({"price": stencil.found.figures["price"][:, :1]} | figures)
        return Trial(None, figures, allowed, stencil.found.unknowns)

    def positions(self, setting: int) -> dict[str, Any]:
        return {"level": setting}

    def change(self, knob: str, coarse: Trial[None], fine: Trial[None]) -> Figures:
        """One entry may agree by chance, so each takes the largest change, as far as its own unit allows."""
        changes = np.abs(fine.figures[self._name] - coarse.figures[self._name])
        units = np.array([[[entry.unit for entry in self._entries]]])
        return {self._name: np.minimum((changes * units).max() / units, changes.max())}


class Differencer:
    """The differences of one position. Its figures share their solves, and each goes only as far as it needs."""

    def __init__(self, position: Position) -> None:
        self._options = position.accuracy.options
        self._stencils = cache(lambda level: _Stencil(position, level))

    def estimate(self, entries: Sequence[Entry]) -> Estimate[None]:
        """Of the entries of one figure, in the shape (1, 1, entries)."""
        if len(entries) > MOST_DIFFERENCES:
            raise InputError(
                f"it has {len(entries):,} rows that each need solves of their own; at most {MOST_DIFFERENCES:,} are "
                "allowed, so leave it out of measures"
            )
        return climb(_DifferenceLadder(self._stencils, entries), self._options.started())
