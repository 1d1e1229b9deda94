"""Many trades, of which a bad one does not stop the others."""

import warnings
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from types import MappingProxyType
from typing import Any, NamedTuple

import numpy as np

from .. import checks
from ..backends import BACKEND_NAMES, select_backend
from ..backends.threads import serial_blas
from ..display.tables import html_table
from ..errors import AccuracyWarning, InputError
from ..executors import as_finished, check_executor
from ..methods import Adaptive
from ..models.black_scholes import MOST_ASSETS
from ..pricing.options import Options
from ..readers import read_history
from . import explain, risk
from .history import ValueAtRisk, returns_of, value_at_risk_of
from .market import Market
from .measures import MEASURES
from .positions import Accuracy, Position
from .scenarios import Shifts, changes_of_each
from .trades import Trade

# A batch shares its launches. Many batches keep all workers busy to the end, and show progress.
_FEWEST_BATCHES = 32
_LARGEST_BATCH = 64


class _Runner(NamedTuple):
    """The options that all of a portfolio's methods take."""

    accuracy: Accuracy
    executor: Any
    progress: Callable[[str], None] | None

    @classmethod
    def of(cls, options: Mapping[str, Any]) -> "_Runner":
        checks.choices("the options", list(options), ("rtol", "atol", "method", "backend", "executor", "progress"))
        method = options.get("method") or Adaptive()
        if not isinstance(method, Adaptive):
            checks.refuse("method", method, "Adaptive or Aggregation, since every figure has an error estimate")
        progress = options.get("progress")
        if progress is not None and not callable(progress):
            checks.refuse("progress", progress, "a function of one string")
        backend = checks.choice("backend", options.get("backend", "auto"), BACKEND_NAMES)
        executor = check_executor(options.get("executor"))
        if executor is None:
            select_backend(backend)
        rtol = checks.number("rtol", options.get("rtol", 1e-4), 1e-12, 0.5)
        atol = None if options.get("atol") is None else checks.number("atol", options["atol"], 0.0)
        return cls(Accuracy(rtol, atol, Options(method, backend)), executor, progress)

    def _outcomes(self, function: Any, items: Sequence[Any], batches: list[Sequence[int]]) -> Iterator[tuple[int, Any]]:
        """A batch that is lost as a whole, as when it kills its worker, is tried again trade by trade."""
        again: list[Sequence[int]] = []
        work = [[items[place] for place in batch] for batch in batches]
        for number, finished in as_finished(self.executor, partial(_serially, function), work):
            try:
                outcomes = finished()
            except Exception as error:
                if len(batches[number]) > 1:
                    again += [[place] for place in batches[number]]
                    continue
                outcomes = [error]
            yield from zip(batches[number], outcomes, strict=True)
        if again:
            yield from self._outcomes(function, items, again)

    def each(self, function: Callable[[Sequence[Any]], list[Any]], items: Sequence[Any]) -> list[Any]:
        """The outcome of each item, from a function of a batch of them."""
        size = int(np.clip(len(items) // _FEWEST_BATCHES, 1, _LARGEST_BATCH))
        batches: list[Sequence[int]] = [range(len(items))[start : start + size] for start in range(0, len(items), size)]
        outcomes = {}
        for place, outcome in self._outcomes(function, items, batches):
            outcomes[place] = outcome
            if self.progress:
                self.progress(f"{len(outcomes):,} of {len(items):,} trades")
        return [outcomes[place] for place in range(len(items))]


def _serially(function: Callable[[Sequence[Any]], list[Any]], batch: Sequence[Any]) -> list[Any]:
    with serial_blas():
        return function(batch)


def _problem_of(outcome: Any) -> str | None:
    if not isinstance(outcome, Exception):
        return outcome.problem
    return str(outcome) if isinstance(outcome, InputError) else f"{type(outcome).__name__}: {outcome}"


def _check_market(field: str, market: object) -> None:
    if not isinstance(market, Market):
        checks.refuse(field, market, "a Market")


@dataclass(frozen=True, eq=False, init=False)
class Portfolio:
    """`trades` is a table of `Trade` by id, or a list of (id, trade).

    Each method also takes the `options` `rtol`, `atol`, `method` and `backend` of `price`, which apply to one unit of
    each contract. `executor` spreads the trades, and `progress` is told how many are done. A trade that fails has NaN
    for its figures. It is named in an `AccuracyWarning`, as is one that does not converge, and the table's
    `attrs["problems"]` gives each reason by id.
    """

    trades: Mapping[Any, Trade]

    def __init__(self, trades: Mapping[Any, Trade] | Iterable[tuple[Any, Trade]]) -> None:
        pairs = list(trades.items() if isinstance(trades, Mapping) else trades) if np.iterable(trades) else []
        if not pairs or not all(isinstance(pair, tuple | list) and len(pair) == 2 for pair in pairs):
            checks.refuse("trades", trades, "a table of at least one Trade by id")
        seen = set()
        for key, trade in pairs:
            if isinstance(key, bool) or not isinstance(key, str | int | np.integer):
                checks.refuse("an id of trades", key, "a string or a whole number")
            if str(key) in seen:
                raise InputError(f"trades has the id {key!r} twice")
            if not isinstance(trade, Trade):
                checks.refuse(f"trades[{key!r}]", trade, "a Trade")
            seen.add(str(key))
        checks.assign(self, trades=MappingProxyType(dict(pairs)))

    def __reduce__(self) -> tuple[Any, ...]:
        return Portfolio, (dict(self.trades),)

    def _repr_html_(self) -> str:
        rows = [(key, type(trade.contract).__name__, trade.quantity) for key, trade in self.trades.items()]
        return html_table("Portfolio", ["trade", "contract", "quantity"], rows)

    def _assets(self, market: Market, field: str = "market") -> list[tuple[str, ...]]:
        _check_market(field, market)
        assets = []
        for key, trade in self.trades.items():
            try:
                assets.append(trade.assets_in(market))
            except InputError as error:
                raise InputError(f"trades[{key!r}]: {error}") from None
        return assets

    def _positions(self, market: Market, run: _Runner, field: str = "market") -> list[Position]:
        assets = self._assets(market, field)
        parts = {names: market.part(names) for names in set(assets)}
        each = zip(self.trades.values(), assets, strict=True)
        return [Position(trade, parts[names], run.accuracy) for trade, names in each]

    def _marked(self, table: Any, outcomes: Sequence[Any], depth: int = 3) -> Any:
        problems = {key: _problem_of(outcome) for key, outcome in zip(self.trades, outcomes, strict=True)}
        table.attrs["problems"] = problems = {key: problem for key, problem in problems.items() if problem}
        if problems:
            key, problem = next(iter(problems.items()))
            count = f"{len(problems):,} of {len(outcomes):,} trades failed or did not converge"
            warnings.warn(f"{count}: {checks.listed(list(problems))}. {key}: {problem}", AccuracyWarning, depth)
        return table

    def risk(self, market: Market, *, measures: Iterable[str] | None = None, **options: Any) -> Any:
        """A DataFrame with the columns trade, measure, asset, other, tenor, value, error and converged.

        Each value is a derivative under `Market.shifted`, times the quantity. `measures` picks from delta, gamma, vega,
        skew, correlation, rho, dividend and theta, and is by default all. The value always comes with them.
        """
        import pandas as pd

        run = _Runner.of(options)
        measures = MEASURES if measures is None else checks.choices("measures", measures, MEASURES)
        positions = self._positions(market, run)
        outcomes = run.each(partial(risk.risk_of, order=market.names, measures=measures), positions)
        rows = [
            (key, *row)
            for key, outcome in zip(self.trades, outcomes, strict=True)
            for row in (risk.FAILED if isinstance(outcome, Exception) else outcome.rows)
        ]
        return self._marked(pd.DataFrame(rows, columns=["trade", *risk.COLUMNS]), outcomes)

    def scenarios(
        self, market: Market, *, spots: Any = None, vols: Any = None, skew: Any = None, correlation: Any = None,
        rate: Any = None, dividends: Any = None, cash_dividends: Any = None, days: Any = None, **options: Any,
    ) -> Any:  # fmt: skip
        """The change of value under `Market.shifted`: a row for each scenario, and a column for each trade.

        Each shift is a DataFrame with a row for each scenario and a column for each asset that moves, a Series or a
        list that moves all assets alike, or one number for all scenarios.
        """
        given = {"spots": spots, "vols": vols, "skew": skew, "correlation": correlation, "rate": rate, "days": days}
        return self._changes(market, given | {"dividends": dividends, "cash_dividends": cash_dividends}, options)

    def _changes(self, market: Market, given: Mapping[str, Any], options: Mapping[str, Any]) -> Any:
        import pandas as pd

        run = _Runner.of(options)
        positions = self._positions(market, run)
        shifts = Shifts.of(given, market)
        shifts.check(market)
        items = [(each, shifts.of_assets(list(map(market.names.index, each.market.names)))) for each in positions]
        outcomes = run.each(changes_of_each, items)
        missing = np.full(len(shifts.labels), np.nan)
        columns = [missing if isinstance(outcome, Exception) else outcome.values for outcome in outcomes]
        table = pd.DataFrame(np.column_stack(columns), shifts.labels, pd.Index(list(self.trades), name="trade"))
        return self._marked(table, outcomes, 4)

    def value_at_risk(
        self, market: Market, history: Any, *, level: float = 0.99, days: int = 1, window: int | None = None,
        date_order: str | None = None, decimal: str | None = None, price_column: str | None = None, **options: Any,
    ) -> ValueAtRisk:  # fmt: skip
        """Historical value at risk and expected shortfall: each past return of the spots over `days` is a scenario.

        `history` and the arguments after `days` are as in `BlackScholes.from_history`. No time passes in a scenario.
        """
        level = checks.number("level", level, 0.5, 1.0 - 1e-6)
        days = checks.whole("days", days, 1, 10_000)
        held = {name for names in self._assets(market) for name in names}
        past = read_history(
            history, window=window, tickers=[name for name in market.names if name in held], date_order=date_order,
            decimal=decimal, price_column=price_column, most_assets=MOST_ASSETS,
        )  # fmt: skip
        returns = returns_of(past, days, level)
        return value_at_risk_of(self._changes(market, {"spots": returns}, options), returns, level, days)

    def explain(self, before: Market, after: Market, *, closes: Any = None, **options: Any) -> Any:
        """A DataFrame with a row for each trade: its value `before` and `after`, its `cash_flows`, and its `profit`.

        The profit is the change of value plus the cash flows. It is the sum of a column for each measure, from the risk
        in the first market, and of what is `unexplained`. Notes are rolled through `closes`, a price history, which by
        default holds the two markets' spots.
        """
        import pandas as pd

        run = _Runner.of(options)
        positions = self._positions(before, run, "before")
        self._assets(after, "after")
        if after.today < before.today:
            raise InputError(f"after is of {after.today}, which is earlier than before, of {before.today}")
        if (before.smiles is None) != (after.smiles is None):
            raise InputError("before and after must both have smiles, or both vols")
        outcomes = run.each(partial(explain.explain_each, after=after, closes=closes), positions)
        missing = [np.nan] * len(explain.COLUMNS)
        rows = [missing if isinstance(outcome, Exception) else outcome.values for outcome in outcomes]
        table = pd.DataFrame(rows, pd.Index(list(self.trades), name="trade"), list(explain.COLUMNS))
        table["converged"] = [not _problem_of(outcome) for outcome in outcomes]
        return self._marked(table, outcomes)
