"""What a report says: totals, vega by tenor, a ladder of shocks, and the notes that are near a level."""

import datetime
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from itertools import product
from typing import Any, NamedTuple

import numpy as np

from ...contracts import Autocallable, Note
from ...contracts.aggregates import aggregate_of
from ...errors import InputError
from ...portfolio import Market, Portfolio
from ...times import DAYS_A_YEAR

ALL = None  # in an asset's place: the whole portfolio
_MOST_TENORS = 12  # beyond so many distinct knots, each counts toward the next of the usual tenors
_USUAL_TENORS = np.array([1 / 12, 0.25, 0.5, 1, 2, 3, 5, 10, np.inf])


@dataclass
class Total:
    """A sum with its error. `doubtful` are the trades that it lacks, or whose part in it has not converged."""

    value: float = 0.0
    error: float = 0.0
    doubtful: dict[str, None] = field(default_factory=dict)

    def add(self, trade: str, value: float, error: float, converged: bool) -> None:
        """One more part."""
        if np.isfinite(value):
            self.value += value
            self.error += error
        if not converged or not np.isfinite(value):
            self.doubtful[trade] = None


class NearLevel(NamedTuple):
    """A note's next level. All its assets would reach it by the same `move`, a simple return."""

    trade: str
    what: str
    observed: datetime.date
    level: float
    performance: float
    move: float


@dataclass(frozen=True, eq=False)
class Report:
    """`risk` is what `portfolio.risk(market, **options)` gave."""

    portfolio: Portfolio
    market: Market
    risk: Any
    options: dict[str, Any]
    spot_shocks: Sequence[float]
    vol_shocks: Sequence[float]

    @cached_property
    def problems(self) -> dict[str, str]:
        """Why each trade that failed or did not converge did so. Those of a ladder join when it is made."""
        return {str(trade): reason for trade, reason in self.risk.attrs["problems"].items()}

    @cached_property
    def rows(self) -> Any:
        """The risk with its ids as text, and each trade's problem beside the rows that it touches."""
        trades = self.risk["trade"].map(str)
        return self.risk.assign(trade=trades, problem=trades.map(self.problems).where(~self.risk["converged"]))

    @cached_property
    def _failed(self) -> dict[str, tuple[str, ...]]:
        """The assets of each trade that has no value."""
        rows = self.risk[(self.risk["measure"] == "value") & self.risk["value"].isna()]
        return {str(key): self.portfolio.trades[key].assets_in(self.market) for key in rows["trade"]}

    def _summed(self, parts: Iterable[tuple[Any, Any, float]], keys: Iterable[Any]) -> dict[Any, Total]:
        """Parts are a key, a row and its weight. A key is an asset and a column. A failed trade marks its assets."""
        totals: dict[Any, Total] = defaultdict(Total)
        for key, row, weight in parts:
            totals[key].add(row.trade, weight * row.value, weight * row.error, row.converged)
        for (asset, column), (trade, assets) in product(keys, self._failed.items()):
            if asset is ALL or asset in assets:
                totals[asset, column].doubtful[trade] = None
        return dict(totals)

    @cached_property
    def totals(self) -> dict[tuple[str | None, str], Total]:
        """By asset and measure. An asset's gamma is its own, and that of all assets is for their common move."""

        def parts() -> Iterator[tuple[Any, Any, float]]:
            for row in self.rows.itertuples():
                measure = "cash dividend" if (row.measure, row.other) == ("dividend", "cash") else row.measure
                is_pair = row.measure in ("gamma", "correlation") and row.asset != row.other
                yield (ALL, measure), row, 2.0 if is_pair and measure == "gamma" else 1.0
                if isinstance(row.asset, str) and not is_pair:
                    yield (row.asset, measure), row, 1.0

        found = list(parts())
        by_asset = {measure for (asset, measure), _, _ in found if asset is not ALL}
        return self._summed(found, {*(key for key, _, _ in found), *product(self.market.names, by_asset)})

    @cached_property
    def vegas(self) -> dict[tuple[str, float], Total]:
        """By asset and tenor in years. A flat volatility has the tenor 0."""
        rows = self.rows[self.rows["measure"] == "vega"]
        tenors = rows["tenor"].fillna(0.0).to_numpy().round(6)
        if len(set(tenors)) > _MOST_TENORS:
            tenors = np.where(tenors > 0, _USUAL_TENORS[np.searchsorted(_USUAL_TENORS * 1.02, tenors)], 0.0)
        parts = [((row.asset, tenor), row, 1.0) for row, tenor in zip(rows.itertuples(), tenors.tolist(), strict=True)]
        return self._summed(parts, product(self.market.names, set(tenors.tolist())))

    @cached_property
    def ladder(self) -> dict[tuple[float, float], Total] | str:
        """The change of value by the shock of all volatilities and of all spots, or why there is none."""
        shocks = list(product(self.vol_shocks, self.spot_shocks))
        vols, spots = np.transpose(shocks)
        try:
            changes = self.portfolio.scenarios(self.market, spots=spots, vols=vols, **self.options)
        except InputError as error:
            return str(error)
        problems = {str(trade): reason for trade, reason in changes.attrs["problems"].items()}
        self.problems.update({trade: f"In the ladder: {reason}" for trade, reason in problems.items()} | self.problems)
        totals = {shock: Total() for shock in shocks}
        for trade, column in changes.items():
            for shock, change in zip(shocks, column.tolist(), strict=True):
                totals[shock].add(str(trade), change if any(shock) else 0.0, 0.0, str(trade) not in problems)
        return totals

    @cached_property
    def near_levels(self) -> list[NearLevel]:
        """Of each note that has a value, the nearest first."""
        found = []
        for key, trade in self.portfolio.trades.items():
            if str(key) in self._failed or not isinstance(trade.contract, Note | Autocallable):
                continue
            model, contract = trade.terms_in(self.market.part(trade.assets_in(self.market)))
            left: Any = contract.outstanding if isinstance(contract, Autocallable) else contract
            performance = float(aggregate_of(contract.payoff, model).at(np.zeros(len(model.spots))))
            for what, (time, level) in left.next_levels.items():
                day = self.market.today + datetime.timedelta(round(time * DAYS_A_YEAR))
                found.append(NearLevel(str(key), what, day, level, performance, level / performance - 1))
        return sorted(found, key=lambda near: abs(near.move))
