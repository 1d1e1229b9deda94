"""Each asset's quotes as numbers, in their units."""

import datetime
import re
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from ... import checks
from ...checks import Floats
from ...errors import InputError
from ...times import LONGEST_MATURITY
from ..core import HEAD, Column, Line, Sheet, decimal_mark, key_of, read_sheets, text_of, warn_of
from ..core.numbers import is_missing
from ..core.sheets import shown, with_text_headings
from .grids import AT_THE_MONEY, grid_columns, is_place
from .headings import PRICES, role_of, side_of
from .layouts import QUOTED, long_columns
from .symbols import option_in
from .titles import named_expiry, stated_day, stated_spot

STRIKE_UNITS = ("price", "percent", "fraction")
VOL_UNITS = {"fraction": 1.0, "percent": 100.0}  # what a value is divided by
MOST_LISTED = 100_000  # quotes of one asset in a file, before any are left out
SAME_QUOTE = 0.05  # how far two quotes of one option may differ, relatively

_RELATIVE = r"%|per ?cent|pct|moneyness|relative|\bk ?/ ?s\b"
_NOT_OF_THE_SPOT = r"\b(log|ln|delta|fwd|forward)\b|k ?/ ?f\b|\bs ?/ ?k\b"
_SURELY_FRACTIONS, _SURELY_PERCENT = 1.0, 3.0  # bounds on the middle volatility; between them it could be either
_NUMBERS = ("strike", "side", "vol", "bid_vol", "ask_vol", "bid", "ask", "price", "forward")
_RECORD = np.dtype([("row", int), ("maturity", object), ("root", object), *((name, float) for name in _NUMBERS)])

Columns = dict[str, Column]  # by role


class Hints(NamedTuple):
    """The arguments of `Smile.from_quotes` that say what a table leaves open."""

    strike_unit: str | None = None
    vol_unit: str | None = None
    kind: str | None = None
    maturity: Any = None


@dataclass(frozen=True)
class Chain:
    """One asset's `quotes`, in the order of their maturities and strikes, and what the file says of the market.

    Each record has its `row`, `maturity` (years or a date), `root`, `strike` and `side` (1 for a call, −1 for a put,
    and 0 if unknown), and a `vol`, `bid_vol`, `ask_vol`, `bid`, `ask`, `price` and `forward`, which may be NaN.
    """

    sheet: Sheet
    quotes: Any
    strike_unit: str | None
    spot: float | None
    today: datetime.date | None


def _with_named_index(source: Any) -> Any:
    """A pandas grid keeps its index, even one of whole numbers."""
    if isinstance(source, Mapping):
        import pandas as pd

        lengths = {None if isinstance(cells, Mapping | set) else checks.length_of(cells) for cells in source.values()}
        if len(lengths) != 1 or None in lengths:
            checks.refuse("quotes", source, "a file, a DataFrame, or a table of lists of one length")
        source = pd.DataFrame(zip(*source.values(), strict=True), columns=pd.Index(source, object), dtype=object)
    if not hasattr(source, "reset_index"):
        return source
    table = source.to_frame("vol") if source.ndim == 1 else source
    if table.columns.nlevels > 1:  # as a pivot leaves them
        idle = [k for k in range(table.columns.nlevels - 1) if len(table.columns.unique(k)) == 1]
        table = table.droplevel(idle, axis=1)
    if table.columns.nlevels > 1:
        table = table.set_axis([" ".join(map(str, names)) for names in table.columns], axis=1)
    if table.index.nlevels == 1 and table.index.name is None and all(is_place(str(name)) for name in table.columns):
        other_side = {"strike": "maturity", "moneyness": "maturity", "maturity": "strike"}
        table = table.rename_axis(other_side.get(role_of(str(table.columns.name)) or "", ""))
    return with_text_headings(table)


def _find_columns(sheet: Sheet, hints: Hints) -> tuple[Columns, list[Line]] | None:
    """With the titles above them. A title may have figures enough to pass for a grid's header, so grids come last."""
    starts = range(min(len(sheet.lines), 5 * HEAD))
    for find, is_hinted in ((long_columns, hints.vol_unit), (grid_columns, hints.strike_unit)):
        for start in starts:
            columns = find(sheet, start, is_hinted is not None)
            if columns and "strike" in columns and any(not columns[role].is_empty for role in columns.keys() & QUOTED):
                return columns, sheet.lines[:start]
    return None


def _with_hints(sheet: Sheet, columns: Columns, hints: Hints) -> Columns:
    rows = columns["strike"].rows
    if hints.maturity is not None and "maturity" in columns:
        raise InputError(f"{sheet.label}: maturity is given, but the table has maturities of its own; leave it out")
    if "maturity" not in columns:
        if (maturity := named_expiry(sheet) if hints.maturity is None else hints.maturity) is None:
            raise InputError(f"{sheet.label}: no column holds the maturities; if the quotes have one, set maturity")
        columns["maturity"] = Column(sheet, ["years"], [str(maturity)] * len(rows), rows)
    if hints.kind is not None and "side" in columns:
        raise InputError(f"{sheet.label}: kind is given, but the table tells calls from puts itself; leave it out")
    if hints.kind is not None:
        columns["side"] = Column(sheet, [], [float(side_of(hints.kind))] * len(rows), rows)
    if "side" not in columns and columns.keys().isdisjoint(("vol", "bid_vol")):
        raise InputError(
            f"{sheet.label}: it has prices and no volatilities; are they of calls or puts? Set kind to "
            "'call' or 'put', or add a column that says which"
        )
    return columns


def _by_asset(columns: Columns, name: str) -> dict[str, Columns]:
    """Without holes. A name may stand once for several rows, and its case or a last full stop makes no other asset."""
    quoted = [columns[role].cells for role in columns.keys() & QUOTED]
    spellings: dict[str, str] = {}
    places: dict[str, list[int]] = {}
    for place in range(len(quoted[0])):
        if asset := text_of(columns["asset"].cells[place]) if "asset" in columns else "":
            name = spellings.setdefault(asset.casefold().rstrip("."), asset)
        is_future = "side" in columns and not columns["side"].cells[place]
        is_future = is_future and text_of(columns["strike"].cells[place]).strip("0.-") == ""
        if not is_future and not all(is_missing(cells[place]) for cells in quoted):
            places.setdefault(name, []).append(place)
    return {name: {role: column.at(kept) for role, column in columns.items()} for name, kept in places.items()}


def _numbers(column: Column, what: str, mark: str, *, may_lack: bool = True) -> Floats:
    numbers = column.numbers(what, mark)
    is_bad = (numbers < 0) if may_lack else ~(numbers > 0)
    for k in np.flatnonzero(is_bad | (numbers > checks.LARGEST)):
        column.sheet.refuse(column.rows[k], f"{what} is {shown(column.cells[k])}; it must be above 0, and finite")
    return numbers


def _vols(column: Column, mark: str, unit: str | None, is_chain: bool) -> Floats:
    """As fractions. A zero is a hole. So in a chain is a vendor's mark for none, such as −99 or 0.00001."""
    sheet = column.sheet
    column, has_signs = column.without_percent_signs()
    numbers = column.numbers("the volatility", mark) if is_chain else _numbers(column, "the volatility", mark)
    numbers[numbers < (1e-4 if is_chain else 1e-100)] = np.nan
    if np.isnan(numbers).all():
        return numbers
    middle = np.nanquantile(numbers, 0.5, method="higher")
    if has_signs and unit == "fraction":
        raise InputError(f"{sheet.label}: vol_unit is 'fraction', but the volatilities have % signs")
    if unit is None and (has_signs or middle > _SURELY_PERCENT):
        unit = "percent"
    elif unit is None and middle > _SURELY_FRACTIONS:
        raise InputError(
            f"{sheet.label}: the volatilities lie around {middle:g}, which may be {middle:.0%} or {middle:g}%; set "
            "vol_unit to 'fraction' or 'percent'"
        )
    is_far = (numbers < middle / 20) | (numbers > 20 * middle)
    for k in () if is_chain else np.flatnonzero(is_far):
        cause = f"the volatility is {numbers[k]:g}, and the others lie around {middle:g}; is its unit theirs?"
        sheet.refuse(column.rows[k], cause)
    return np.where(is_far, np.nan, numbers / VOL_UNITS[unit or "fraction"])


def _strikes(column: Column, mark: str, unit: str | None) -> tuple[Floats, str | None]:
    """With their unit, or None where only the spot can settle it."""
    sheet = column.sheet
    if re.search(_NOT_OF_THE_SPOT, column.heading):
        raise InputError(
            f"{sheet.label}: the strikes are headed {column.heading!r}, but deltas, logarithms and forward moneyness "
            "are not read; give prices, or % of the spot"
        )
    is_atm = np.array([text_of(cell).lower() in AT_THE_MONEY for cell in column.cells])
    others, has_signs = column.at(np.flatnonzero(~is_atm)).without_percent_signs()
    numbers = _numbers(others, "the strike", mark, may_lack=False)
    if has_signs and unit not in (None, "percent"):
        raise InputError(f"{sheet.label}: strike_unit is {unit!r}, but the strikes have % signs")
    if unit is None and (has_signs or is_atm.all()):
        unit = "percent"
    elif unit is None and re.search(_RELATIVE, column.heading):
        unit = "percent" if np.median(numbers) > 10 else "fraction"
    if is_atm.any() and unit in (None, "price"):
        sheet.refuse(column.rows[is_atm.argmax()], "ATM needs strikes in percent of the spot; write them as 90%")
    strikes = np.full(len(is_atm), 100.0 if unit == "percent" else 1.0)
    strikes[~is_atm] = numbers
    return strikes, unit


def _are_in_thousandths(columns: Columns, strikes: Floats) -> bool:
    """OptionMetrics' own strikes are, but many of its users have divided them."""
    names = {key_of(name) for column in columns.values() for name in column.names}
    is_theirs = "strikeprice" in names and not names.isdisjoint(("exdate", "implvolatility", "bestoffer"))
    return is_theirs and bool(np.mean(strikes % 250 == 0) > 0.8)


def _spot(columns: Columns, quotes: Any, mark: str, is_on_coin: bool) -> float | None:
    """That of a column. On the exchanges of coins, "underlying" is the future of the quote's expiry."""
    if "spot" not in columns:
        return None
    spots = columns["spot"].numbers("the spot", mark)
    spots[~(spots > 0) | (spots > checks.LARGEST)] = np.nan
    if np.isnan(spots).all():
        return None
    if is_on_coin and "underlying" in columns["spot"].heading:
        quotes.forward = spots
        return None
    return float(np.nanmedian(spots)) if np.nanmax(spots) < (1 + SAME_QUOTE) * np.nanmin(spots) else None


def _from_coins(quotes: Any, spot: float | None) -> None:
    """Prices are in units of the coin if no call is worth over 1. The exchange's own volatilities are then better."""
    worth = np.where(np.isnan(quotes.forward), spot or np.nan, quotes.forward)
    are_in_coins = not (np.fmax(quotes.bid, quotes.price)[quotes.side > 0] > 1).any() and np.median(quotes.strike) > 20
    has_bids_as_vols = not np.isnan(quotes.bid_vol).all()
    for name in ("bid", "ask", "price"):
        if are_in_coins and has_bids_as_vols:
            quotes[name] = np.nan
        elif are_in_coins:
            quotes[name] *= worth


def _check_repeats(sheet: Sheet, quotes: Any) -> None:
    values = np.fmax(quotes.ask, quotes.price) if np.isnan(quotes.vol).all() else quotes.vol
    firsts: dict[tuple[Any, ...], int] = {}
    for k, option in enumerate(quotes[["maturity", "strike", "side", "root"]].tolist()):
        first = firsts.setdefault(option, k)
        if abs(values[k] - values[first]) > SAME_QUOTE * values[first]:
            cause = f"its maturity and strike are those of row {quotes.row[first]}; is it of another asset or day?"
            sheet.refuse(quotes.row[k], cause)


def _records(columns: Columns, mark: str, vol_unit: str | None) -> Any:
    """All of the quotes but their strikes."""
    sheet = columns["strike"].sheet
    rows = columns["strike"].rows
    is_chain = "side" in columns
    blank = np.array((0, None, "", *[np.nan] * len(_NUMBERS)), _RECORD)
    quotes: Any = np.full(len(rows), blank).view(np.recarray)
    quotes.row = rows
    quotes.maturity = columns["maturity"].times(mark)
    quotes.root = columns["root"].cells if "root" in columns else ""
    quotes.side = columns["side"].cells if is_chain else 0.0
    for row, time, side in zip(rows, quotes.maturity, quotes.side, strict=True):
        if is_chain and not side:
            sheet.refuse(row, "it says neither call nor put, as the other rows do")
        if not isinstance(time, datetime.date) and not 0 <= time <= LONGEST_MATURITY:
            sheet.refuse(row, f"the maturity is {time:g} years; if it is in days, say so in the heading")
    for role in ("vol", "bid_vol", "ask_vol"):
        if role in columns:
            quotes[role] = _vols(columns[role], mark, vol_unit, is_chain)
    if "vol" not in columns:
        quotes.vol = (quotes.bid_vol + quotes.ask_vol) / 2
    for role in ("bid", "ask", "price", "forward"):
        if role in columns:
            quotes[role] = np.clip(columns[role].numbers(f"the {role}", mark), 0.0, checks.LARGEST)
    quotes.forward[quotes.forward == 0] = np.nan
    return quotes


def _readable(columns: Columns, mark: str) -> Columns:
    """Volatilities are enough, so beside them a column with text among its numbers is left out, with a warning."""
    if "vol" not in columns:
        return columns
    kept = dict(columns)
    for role in sorted(columns.keys() & {"bid", "ask", "price", "forward", "spot"}):
        try:
            columns[role].numbers(f"the {role}", mark)
        except InputError:
            columns[role].sheet.note(f"the column of the {role} is left out, as it has cells that are not numbers")
            del kept[role]
    return kept


def _chain(sheet: Sheet, columns: Columns, titles: list[Line], hints: Hints) -> Chain:
    if (count := len(columns["strike"].cells)) > MOST_LISTED:
        raise InputError(f"{sheet.label}: it has {count:,} quotes of one asset; at most {MOST_LISTED:,} are allowed")
    if price := next((columns[role] for role in PRICES if role in columns and not columns[role].is_empty), None):
        columns = columns | {"price": price}
    mark = decimal_mark([columns[role] for role in QUOTED if role in columns])
    columns = _readable(columns, mark)
    quotes = _records(columns, mark, hints.vol_unit)
    quotes.strike, strike_unit = _strikes(columns["strike"], mark, hints.strike_unit)
    if _are_in_thousandths(columns, quotes.strike):
        quotes.strike /= 1000
    symbol = option_in(columns["symbol"].cells[0]) if "symbol" in columns else None
    is_on_coin = symbol is not None and symbol.is_on_coin
    spot = _spot(columns, quotes, mark, is_on_coin) or stated_spot(titles, mark)
    if is_on_coin:
        _from_coins(quotes, spot)
    has_prices = "side" in columns and not np.isnan(np.fmax(quotes.ask, quotes.price)).all()
    if strike_unit is None and (symbol or has_prices):
        strike_unit = "price"
    today = _day(columns["day"], columns["maturity"]) if "day" in columns else stated_day(sheet, titles)
    keys = quotes[["maturity", "strike", "row"]].tolist()
    quotes = quotes[sorted(range(len(keys)), key=keys.__getitem__)]
    _check_repeats(sheet, quotes)
    return Chain(sheet, quotes, strike_unit, spot, today)


def _day(day: Column, maturities: Column) -> datetime.date | None:
    """The maturities may settle the order of its day and month. If nothing does, the file does not say the day."""
    day = day.at([k for k, cell in enumerate(day.cells) if not is_missing(cell)][:1])
    for column in (day, Column(day.sheet, [], day.cells + maturities.cells, day.rows + maturities.rows)):
        with suppress(InputError):
            return datetime.date.fromordinal(column.dates()[0]) if day.cells else None
    return None


def read_quotes(
    source: Any, asset: str | None, hints: Hints, date_order: str | None, decimal: str | None
) -> dict[str, Chain]:
    """Each asset's by its name, or only those of `asset`. See `Smile.from_quotes`."""
    for field, options in (("strike_unit", STRIKE_UNITS), ("vol_unit", VOL_UNITS), ("kind", ("call", "put"))):
        if getattr(hints, field) is not None:
            checks.choice(field, getattr(hints, field), options)
    sheets = read_sheets(_with_named_index(source), "quotes", date_order, decimal)
    found: dict[str, tuple[Sheet, Columns, list[Line]]] = {}
    for sheet in sheets:
        if (table := _find_columns(sheet, hints)) is None:
            sheet.note("skipped, as it has no quotes")
            continue
        columns, titles = table
        for name, of_asset in _by_asset(_with_hints(sheet, columns, hints), sheet.stem).items():
            if name in found:
                raise InputError(f"{sheet.label}: {name} has quotes on another sheet too")
            found[name] = (sheet, of_asset, titles)
    if not found:
        raise InputError(
            f"{sheets[0].label}: no quotes found; it needs columns headed maturity, strike, and vol or bid and ask, or "
            "a grid of maturities by strikes"
        )
    names = list(found) if asset is None else [checks.choice("asset", asset, found)]
    chains = {name: _chain(*found[name], hints) for name in names}
    warn_of(sheets)
    return chains
