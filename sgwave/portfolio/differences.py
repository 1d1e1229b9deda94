"""Derivatives that no engine gives, as differences between shifted markets on one frozen setting.

They are a ladder like any other. Its one knob halves the step and refines the setting at once, so the change from one
level to the next shows both errors.
"""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from ..checks import Floats
from ..errors import InputError
from ..marketdata.curves import Curve
from ..pricing.controller import climb
from ..pricing.estimate import Estimate, Figures, LimitReached, distance
from ..pricing.ladder import Cost, Knob, Ladder, Trial, Turn
from .measures import Entry
from .positions import Planned, Position, price_of

MOST_DIFFERENCES = 1000  # of one figure

_REFINEMENT = 8.0  # of the price's tolerance, from one level to the next
_FIRST_STEP = 10.0  # times the root of `rtol`, as a share of the move over which a derivative changes much
_LONGEST_STEP = 0.15
_LEVELS = 5
_USUAL_MOVES = {"vols": 0.02, "skew": 0.01, "correlation": 0.1, "rate": 0.02, "dividends": 0.02, "cash_dividends": 1.0}


class Level(NamedTuple):
    """The price's tolerance is loosened by a factor, and each step is a share of its usual move."""

    number: int
    looseness: float
    step: float


def _scaled(shift: Any, factor: float) -> Any:
    return {key: factor * entry for key, entry in shift.items()} if isinstance(shift, Mapping) else factor * shift


def _first_time(position: Position, planned: Planned) -> float:
    """The soonest time after today at which the contract or the market changes."""
    market = position.market
    times = [planned.task.process.knots, *(vol.times for vol in market.vols if isinstance(vol, Curve))]
    times += [cash.times for cash in market.cash_dividends or ()]
    for timeline in planned.task.timelines:
        times += [timeline.dates, *(each for each in (timeline.fixings,) if each is not None)]
        if timeline.watch is not None and timeline.watch.times is not None:
            times.append(timeline.watch.times)
    later = np.concatenate(times)
    return float(later[later > 0].min(initial=1.0))


def _spot_moves(planned: Planned) -> Floats:
    """For each asset, its deviation up to the first date, or its distance from a level that is always watched."""
    task = planned.task
    first_date = min((float(timeline.dates[0]) for timeline in task.timelines if len(timeline.dates)), default=0.0)
    moves = task.process.deviations(first_date)
    moves = np.where(moves > 0, np.minimum(moves, 1.0), _LONGEST_STEP)
    for timeline in task.timelines:
        boxes = [timeline.wall.box] if timeline.wall is not None else []
        if timeline.watch is not None:
            where = timeline.watch.where
            has_edges = where.side and timeline.aggregate.is_extreme
            boxes += [timeline.aggregate.all_beyond(float(where.level))] if has_edges else [where.box]  # type: ignore[list-item]
        for box in filter(None, boxes):
            distances = np.minimum(np.abs(box.lower), np.abs(box.upper))
            moves = np.where(distances > 0, np.minimum(moves, distances), moves)
    return moves


class _Stencil:
    """The prices around a position's market at one level, each solved once."""

    def __init__(self, position: Position, base: Planned, level: Level) -> None:
        self._position = position
        self._base = base.loosened(level.looseness)
        self._step = level.step
        self.found = self._base.solved()
        self._spot_steps = level.step * _spot_moves(base)
        self._by_spots = {(0,) * len(self._spot_steps): price_of(self.found)}

    def _price(self, years: float = 0.0, **shift: Any) -> float:
        market = self._position.market.shifted(**shift) if shift else None
        return price_of(self._position.planned(market, years).frozen_as(self._base, self.found.setting).solved())

    def _along(self, *assets: int) -> tuple[float, float]:
        """The odd and the even difference of the price as these spots move together by their steps."""
        signs = np.isin(np.arange(len(self._spot_steps)), assets).astype(int)
        for key in {tuple(signs), tuple(-signs)} - self._by_spots.keys():
            self._by_spots[key] = self._price(spots=np.array(key) * self._spot_steps)
        above = self._by_spots[tuple(signs)]
        below = self._by_spots[tuple(-signs)]
        return (above - below) / 2, above + below - 2 * price_of(self.found)

    def derivative(self, entry: Entry) -> float:
        """In the unit of the entry's figure."""
        steps = self._spot_steps * self._position.market.spots
        if entry.figure == "delta":
            return float(self._along(*entry.place)[0] / steps[entry.place])
        if entry.figure == "gamma":
            i, j = entry.place
            bend = self._along(i, j)[1]
            if i != j:
                bend = (bend - self._along(i)[1] - self._along(j)[1]) / 2
            return float(bend / (steps[i] * steps[j]))
        if entry.shift is None:
            years = self._step * _first_time(self._position, self._base)
            return (self._price(years) - self._price(-years)) / (2 * years)
        key, shift = entry.shift
        step = self._step * _USUAL_MOVES[key]
        above, below = (self._price(**{key: _scaled(shift, move)}) for move in (step, -step))
        return (above - below) / (2 * step)


class _DifferenceLadder(Ladder[Level, Any]):
    """Its figures have a column for each entry. Its solution is the estimate of the price."""

    knobs = (Knob("setting and step", turns=1),)

    def __init__(self, position: Position, entries: Mapping[str, Sequence[Entry]]) -> None:
        self._position = position
        self._entries = entries
        self._base = position.planned()

    def first(self) -> Iterable[Level]:
        return [Level(0, _REFINEMENT, min(_FIRST_STEP * np.sqrt(self._position.accuracy.rtol), _LONGEST_STEP))]

    def turns(self, setting: Level, knob: str, trial: Trial[Any], miss: float) -> Iterator[Turn[Level]]:
        """The tolerance falls below the error that the last setting had, so that the next one is finer."""
        if setting.number + 1 == _LEVELS or trial.solution.warning:
            raise LimitReached("the finest setting for differences")
        share = min(1 / _REFINEMENT, trial.solution.share / 2 or 1.0)
        yield Turn(Level(setting.number + 1, setting.looseness * max(share, _REFINEMENT**-2), setting.step / 2))

    def cost(self, setting: Level) -> Cost:
        """Each of its solves keeps to the limits by itself."""
        return Cost(0.0, 0.0, 2.0**setting.number)

    def solve(self, setting: Level) -> Trial[Any]:
        stencil = _Stencil(self._position, self._base, setting)
        figures = {name: np.array([[list(map(stencil.derivative, each))]]) for name, each in self._entries.items()}
        allowed = self._base.task.allowed({"price": stencil.found.figures["price"][:, :1]} | figures)
        return Trial(stencil.found, figures, allowed, stencil.found.unknowns)

    def positions(self, setting: Level) -> dict[str, Any]:
        return setting._asdict()

    def change(self, knob: str, coarse: Trial[Any], fine: Trial[Any]) -> Figures:
        """One entry may agree by chance, so each takes the largest change in its figure, in the units of the rows."""
        changes = distance(fine.figures, coarse.figures)
        units = {name: np.array([entry.unit for entry in entries]) for name, entries in self._entries.items()}
        return {name: np.max(changes[name] * unit) / unit + 0 * changes[name] for name, unit in units.items()}


def differences(position: Position, entries: Mapping[str, Sequence[Entry]]) -> Estimate[Any]:
    """Figures of the shape (1, 1, entries), with their errors."""
    for each in entries.values():
        if len(each) > MOST_DIFFERENCES:
            raise InputError(
                f"{each[0].measure} has {len(each):,} rows that each need solves of their own; at most "
                f"{MOST_DIFFERENCES:,} are allowed, so leave it out of measures"
            )
    return climb(_DifferenceLadder(position, entries), position.accuracy.options.started())
