"""Files of trades: TOML or JSON with the tables of jobs, or a sheet with a row for each note."""

import datetime
from collections.abc import Iterator, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from .. import checks
from ..contracts import Note
from ..documents import check_keys, check_table, check_version, is_document, read_document
from ..errors import InputError
from ..portfolio import Market, Portfolio, Trade
from ..readers.core import warn_of
from ..readers.notes import read_notes
from ..readers.prices import read_closes
from .jobs import build_contract

FORMAT_VERSION = 1
MOST_TRADES = 100_000
_TRADE_KEYS = ("id", "quantity", "assets", "model", "contract", "payoff")


def _tables(document: Any) -> Iterator[tuple[str, dict[str, Any]]]:
    """Where each trade stands in the file, and its table with its id."""
    top = check_table("the file", document)
    check_version(top.get("version", FORMAT_VERSION), FORMAT_VERSION, "format of trades")
    check_keys("the file", top, ("version", "trades"))
    trades = top.get("trades")
    if not isinstance(trades, Mapping | list) or not trades:
        checks.refuse("trades", trades, "a table of trades by id, or a list of trades that each have an id")
    for key, trade in trades.items() if isinstance(trades, Mapping) else enumerate(trades):
        table = check_table(f"trades[{key!r}]", trade)
        yield f"trades[{key!r}]", {"id": key, **table} if isinstance(trades, Mapping) else table


def _trade(table: Mapping[str, Any], folder: Path, today: datetime.date) -> Trade:
    check_keys("the trade", table, _TRADE_KEYS)
    for key in ("id", "contract"):
        if key not in table:
            raise InputError(f"{key} is missing")
    contract = build_contract(table["contract"], table.get("payoff"), folder, today)
    return Trade(contract, table.get("quantity", 1.0), assets=table.get("assets"), model=table.get("model"))


def _portfolio(path: Path, tables: list[tuple[str, dict[str, Any]]], today: datetime.date) -> Portfolio:
    if len(tables) > MOST_TRADES:
        raise InputError(f"it has {len(tables):,} trades; at most {MOST_TRADES:,} are allowed")
    trades = []
    for place, table in tables:
        try:
            check_version(table.pop("version", FORMAT_VERSION), FORMAT_VERSION, "format of trades")
            trades.append((table.get("id"), _trade(table, path.parent, today)))
        except InputError as error:
            name = f", {table['id']!r}" if "id" in table and repr(table["id"]) not in place else ""
            raise InputError(f"{place}{name}: {error}") from None
    return Portfolio(trades)


def read_trades(path: Path, today: datetime.date, **layout: Any) -> Portfolio:
    """A file is read whole or refused. `layout` settles a sheet's `date_order` and `decimal`."""
    document = read_document(path) if is_document(path) else None
    rows = read_notes(path, **layout) if document is None else []
    try:
        return _portfolio(path, rows or list(_tables(document)), today)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def rolled(portfolio: Portfolio, market: Market, closes: list[Path], **layout: Any) -> Portfolio:
    """With each note that started before the market's day rolled up to it. The closes are read once."""
    import pandas as pd

    series = read_closes(closes, traded=True, **layout)
    warn_of([series[0].sheet])
    columns = {asset.name: pd.Series(asset.prices, map(datetime.date.fromordinal, asset.days)) for asset in series}
    history = pd.DataFrame(columns).sort_index()
    trades = dict(portfolio.trades)
    for key, trade in portfolio.trades.items():
        note = trade.contract
        if not isinstance(note, Note) or not note.has_started(market.today):
            continue
        try:
            names = list(trade.assets_in(market))
            if missing := [name for name in names if name not in history]:
                raise InputError(f"closes has no prices of {checks.listed(missing)}")
            trades[key] = replace(trade, contract=note.rolled(history[names], market.today, tickers=names))
        except InputError as error:
            raise InputError(f"trades[{key!r}]: {error}") from None
    return Portfolio(trades)
