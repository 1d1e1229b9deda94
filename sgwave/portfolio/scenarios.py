"""A trade's change of value in many shifted markets."""

from collections import defaultdict
from collections.abc import Hashable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from .. import checks
from ..checks import Floats
from ..errors import InputError, SolverError
from ..pricing.derivatives import Valuation
from ..pricing.estimate import Estimate
from ..pricing.regions import Region
from ..pricing.task import Task
from ..pricing.tolerance import SURFACE_SLACK
from .market import Market
from .positions import Planned, Position, price_of
from .shifts import place_of

BY_ASSET = ("spots", "vols", "skew", "correlation", "dividends", "cash_dividends")
OF_MARKET = ("rate", "days")
MOST_SCENARIOS = 100_000

_NEAR = 1.0  # deviations of the spots up to the maturity, within which scenarios share a solve or its setting
_FEWEST_SHARING = 3


@dataclass(frozen=True)
class Shifts:
    """For each argument of `Market.shifted` that is given, an array with a row for each scenario.

    It has a column for each asset, or a single one if it is `OF_MARKET`.
    """

    labels: Any
    arrays: Mapping[str, Floats]

    @classmethod
    def of(cls, given: Mapping[str, Any], market: Market) -> "Shifts":
        """From DataFrames with columns by name, from Series or lists for all assets, and from numbers for all rows."""
        import pandas as pd

        given = {key: value for key, value in given.items() if value is not None}
        tables = {key: _table(key, value) for key, value in given.items() if checks.length_of(value) is not None}
        if not given or any(not len(table) for table in tables.values()):
            raise InputError(f"no scenario is given; give shifts of any of {', '.join(BY_ASSET + OF_MARKET)}")
        indices = [table.index for table in tables.values()] or [pd.RangeIndex(1)]
        labels = next((index for index in indices if not isinstance(index, pd.RangeIndex)), indices[0])
        for key, table in tables.items():
            if len(table) != len(labels) or not (isinstance(table.index, pd.RangeIndex) or table.index.equals(labels)):
                raise InputError(f"{key} has other rows than the other shifts; each needs a row for each scenario")
        arrays = {key: _array(key, tables.get(key, value), len(labels), market) for key, value in given.items()}
        return cls(labels, arrays)

    def of_assets(self, places: list[int]) -> "Shifts":
        """Those of some assets, without the labels."""
        arrays = {key: array if key in OF_MARKET else array[:, places] for key, array in self.arrays.items()}
        return Shifts(range(len(self.labels)), arrays)

    def but_spots(self, row: int) -> dict[str, Any]:
        """The other arguments of `Market.shifted` in one scenario."""
        rows = {key: array[row] for key, array in self.arrays.items() if key != "spots" and array[row].any()}
        return {key: float(shift[0]) if key in OF_MARKET else shift for key, shift in rows.items()}

    def groups(self) -> list[list[int]]:
        """The scenarios that differ only in their spots."""
        groups: dict[Hashable, list[int]] = defaultdict(list)
        for row in range(len(self.labels)):
            groups[tuple(array[row].tobytes() for key, array in self.arrays.items() if key != "spots")].append(row)
        return list(groups.values())

    def check(self, market: Market) -> None:
        """Refuse a scenario that the whole market cannot take, although each trade's part of it might."""
        for row, *_ in self.groups():
            try:
                market.shifted(**self.but_spots(row))
            except InputError as error:
                raise InputError(f"scenario {self.labels[row]}: {error}") from None


def _table(key: str, value: Any) -> Any:
    import pandas as pd

    if len(value) > MOST_SCENARIOS:
        raise InputError(f"{key} has {len(value):,} scenarios; at most {MOST_SCENARIOS:,} are allowed")
    if isinstance(value, pd.DataFrame | pd.Series):
        return value
    if not isinstance(value, Mapping):
        return pd.Series(checks.array(key, value))
    columns = {name: np.atleast_1d(checks.array(f"{key}[{name}]", column)) for name, column in value.items()}
    if len(set(map(len, columns.values()))) > 1:
        raise InputError(f"{key} has columns of different lengths; each needs a row for each scenario")
    return pd.DataFrame(columns)


def _array(key: str, table: Any, count: int, market: Market) -> Floats:
    low = -1.0 if key == "spots" else -checks.LARGEST
    array = np.zeros((count, 1 if key in OF_MARKET else len(market.names)))
    if not hasattr(table, "columns"):
        return array + checks.array(key, table, low, above=True).reshape(-1, 1)
    if table.columns.has_duplicates:
        raise InputError(f"{key} names an asset twice")
    columns = [checks.array(f"{key}[{name}]", table[name], low, above=True) for name in table]
    if key in OF_MARKET:
        if not columns or np.ptp(columns, axis=0).any():
            raise InputError(f"{key} has columns that differ, but the market has one for all assets")
        return array + columns[0][:, None]
    for name, column in zip(table, columns, strict=True):
        array[:, place_of(key, name, market.names)] = column
    return array


class Changes(NamedTuple):
    """A trade's change of value in each scenario, and why any is missing or has not converged."""

    values: Floats
    problem: str | None


def _is_near(task: Task, moves: Floats) -> Floats:
    """Whether each move of the log-spots stays near today's, and on this side of every level that is watched."""
    root = task.region.root
    normals = moves @ np.linalg.pinv(root).T
    is_near = np.linalg.norm(normals, axis=1) <= _NEAR
    is_near &= np.abs(moves - normals @ root.T).max(axis=1) <= Region.thickness
    for timeline in task.timelines:
        if timeline.wall is not None and not timeline.wall.deferred:
            is_near &= timeline.wall.box.holds(moves)
        if timeline.watch is not None:
            where = timeline.watch.where
            holds = np.ones(len(moves), bool) if where.box is None else where.box.holds(moves)
            if where.side:
                holds &= where.side * (timeline.aggregate.at(moves) - where.level) >= 0
            is_near &= holds == where.outside
    return np.asarray(is_near)


class _Group:
    """The prices of a position at other spots of one market. `found` is that at its own spots, if it is known."""

    def __init__(self, position: Position, market: Market, returns: Floats, found: Estimate[Valuation] | None) -> None:
        self._found = found
        self._position = position
        self._market = market
        self._returns = returns
        self.prices = np.full(len(returns), np.nan)
        if found is not None:
            self.prices[~returns.any(axis=1)] = price_of(found)
        self.problems: list[str] = []

    def _planned(self, row: int) -> Planned:
        return self._position.planned(self._market.shifted(spots=self._returns[row]))

    def _price(self, planned: Planned) -> float:
        found = planned.solved()
        if found.warning:
            self.problems.append(found.warning)
        return price_of(found)

    def _from_surface(self, base: Planned, today: float, rows: Floats, moves: Floats) -> None:
        """One solve that watches all the points, each to the tolerance of today's price, which is one of them."""
        tolerance = replace(base.task.tolerance, today=np.array([today])).times(1 / SURFACE_SLACK)
        task = replace(base.task, points=np.vstack([base.task.points, moves]), tolerance=tolerance)
        found = base._replace(task=task).solved()
        if not found.warning:
            prices = found.solution.read(task.points, 0).value[0]
            self.prices[rows] = today + prices[1:] - prices[0]

    def _on_setting(self, base: Planned, setting: Any, rows: Floats, moves: Floats) -> None:
        """A single solve for each, once the setting has met the tolerance in the farthest of them."""
        farthest = int(rows[np.argmax(np.linalg.norm(moves @ np.linalg.pinv(base.task.region.root).T, axis=1))])
        planned = self._planned(farthest)
        found = planned.solved()
        miss = abs(price_of(planned.frozen_as(base, setting).solved()) - price_of(found))
        if not found.warning and miss <= found.allowed["price"][0, 0]:
            self.prices[rows] = [self._price(self._planned(row).frozen_as(base, setting)) for row in rows]

    def _shared(self) -> None:
        base = self._position.planned(self._market)
        process = base.task.process
        with np.errstate(all="ignore"):
            moves = np.log((self._market.spots * (1 + self._returns) - process.escrow) / process.spots)
            rows = np.flatnonzero(_is_near(base.task, moves) & np.isnan(self.prices))
        if len(rows) < _FEWEST_SHARING or (found := self._found or base.solved()).warning:
            return
        if self._position.trade.follows_spots(self._market):
            self._from_surface(base, price_of(found), rows, moves[rows])
        else:
            self._on_setting(base, found.setting, rows, moves[rows])

    def solve(self) -> None:
        """What cannot share a solve or a setting gets a solve of its own."""
        if len(self._returns) >= _FEWEST_SHARING:
            with suppress(InputError, SolverError):
                self._shared()
        for row in np.flatnonzero(np.isnan(self.prices)).tolist():
            try:
                self.prices[row] = self._price(self._planned(row))
            except (InputError, SolverError) as error:
                self.problems.append(str(error))


def changes_of(position: Position, shifts: Shifts) -> Changes:
    """In the scenarios of the position's own assets. Equal scenarios are solved once."""
    market = position.market
    base = position.planned().solved()
    returns = shifts.arrays.get("spots", np.zeros((len(shifts.labels), len(market.names))))
    prices = np.zeros(len(returns))
    problems = [base.warning] if base.warning else []
    for rows in shifts.groups():
        others = shifts.but_spots(rows[0])
        distinct, places = np.unique(returns[rows], axis=0, return_inverse=True)
        group = _Group(position, market.shifted(**others), distinct, None if others else base)
        group.solve()
        prices[rows] = group.prices[places.ravel()]
        problems += group.problems
    return Changes(position.trade.quantity * (prices - price_of(base)) + 0.0, problems[0] if problems else None)


def changes_of_each(items: Sequence[tuple[Position, Shifts]]) -> list[Any]:
    """The `Changes` of each position, or the exception that it raised."""
    results: list[Any] = []
    for position, shifts in items:
        try:
            results.append(changes_of(position, shifts))
        except Exception as error:  # whatever one trade raises, the rest of the portfolio is still wanted
            results.append(error.with_traceback(None))
    return results
