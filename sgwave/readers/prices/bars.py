"""One asset's open, high, low and close, where their names alone would let them pass for several assets."""

import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from itertools import combinations
from typing import NamedTuple, NoReturn

import numpy as np

from ...checks import LARGEST, Floats, listed
from ..core import Cell, Table
from ..core.numbers import number_in
from .fields import KNOWN, MOST_FIELDS, bar_roles, field_of
from .layouts import Asset

_ROWS = 250  # a year of rows is evidence enough
_NEIGHBOURS = 6  # in order of size, an adjusted close and an average may stand among the four
_SLIPS = 0.02  # the share of rows on which a vendor's close may lie outside its own range
_WIDEST = 1.2  # high over low, on a usual day
_MOST_MOVES = 8  # a day's range in usual daily moves: about 2.5 for a random walk
_TICKER = re.compile(r"\^?[A-Z0-9]{1,5}([ .=/:_-].*)?|[0-9]+")


class Bar(NamedTuple):
    """The places of a high, a low, and the two columns that stay between them."""

    high: int
    low: int
    inner: tuple[int, int]

    @property
    def places(self) -> list[int]:
        """All four, from left to right."""
        return sorted({self.high, self.low, *self.inner})


class Signs(NamedTuple):
    """What, beyond their order, tells the columns of a bar from four assets whose prices differ."""

    rows: int
    is_narrow: bool  # the high is near the low
    is_one_move_wide: bool  # the range is like a day's move, whereas assets that never meet lie many moves apart
    alternates: bool  # rising and falling days alternate, whereas the dearer of two assets stays so


def prices_in(cells: Iterable[Cell], mark: str) -> Floats:
    """The cells' numbers, with NaN for anything that could not be a price."""
    values = np.array([number_in(cell, mark) for cell in cells], float)
    return np.where((values >= 1 / LARGEST) & (values <= LARGEST), values, np.nan)


def _signs(values: Floats, bar: Bar) -> Signs | None:
    """None unless low ≤ open, close ≤ high. `values` has a row for each column, oldest first."""
    four = values[[bar.high, bar.low, *bar.inner]]
    high, low, first, second = four[:, (four > 0).all(axis=0)]
    outside = (np.minimum(first, second) < low) | (np.maximum(first, second) > high)
    if len(high) < 3 or outside.mean() > _SLIPS:
        return None
    move = max(np.median(np.abs(np.diff(prices))) for prices in (first, second))
    return Signs(
        rows=len(high),
        is_narrow=bool(np.median(high / low) < _WIDEST),
        is_one_move_wide=bool(0 < np.median(high - low) <= _MOST_MOVES * move),
        alternates=bool(np.mean(np.diff(first > second)) > 0.25),
    )


def _candidates(values: Floats) -> Iterator[Bar]:
    """Sets of four columns of like size, of which the smallest would be the low and the largest the high."""
    priced = [k for k, prices in enumerate(values) if (prices > 0).sum() >= 3]
    order = sorted(priced, key=lambda k: np.nanmean(values[k]))
    for start, low in enumerate(order):
        for first, second, high in combinations(order[start + 1 : start + _NEIGHBOURS], 3):
            yield Bar(high, low, (first, second))


def _is_bar(values: Floats, names: Sequence[str], bar: Bar) -> bool:
    """The more the table looks like one of assets, the more its values must show."""
    if not (signs := _signs(values, bar)):
        return False
    if len(names) > MOST_FIELDS:  # among many assets, some look like a bar by chance
        return signs.rows >= 40 and signs.alternates and signs.is_one_move_wide
    together = bar.places[-1] - bar.places[0] <= 4  # at most a volume among them
    if signs.rows >= 20 and signs.alternates and (signs.is_one_move_wide or (signs.is_narrow and together)):
        return True
    high_beside_low = abs(bar.high - bar.low) == 1  # as vendors have them, and a curve of futures has not
    if not (signs.is_one_move_wide and together and high_beside_low):
        return False
    are_tickers = all(_TICKER.fullmatch(names[k]) for k in bar.places)
    return not are_tickers or (signs.rows >= 8 and signs.alternates)


def _close_by_values(values: Floats, bar: Bar) -> int | None:
    """A day opens near the close before it, and closes two days' moves from the open before it."""
    first, second = values[list(bar.inner)]
    others = np.delete(values, bar.places, axis=0)
    may_be_adjusted = ((others > first / 2) & (others < first * 2)).any()
    if may_be_adjusted or len(others) >= 4:  # four more may be another asset's
        return None
    votes = np.sign(np.abs(first[1:] - second[:-1]) - np.abs(second[1:] - first[:-1]))
    votes = votes[np.isfinite(votes)]
    if abs(votes.sum()) <= 3 * np.sqrt(len(votes)):  # a sign test, at three standard deviations
        return None
    return bar.inner[0] if votes.sum() > 0 else bar.inner[1]


def _names_are_borne_out(values: Floats, roles: Mapping[str, int]) -> bool:
    if "high" not in roles or "low" not in roles:
        return False
    inner = [roles[role] for role in ("open", "close") if role in roles]
    signs = _signs(values, Bar(roles["high"], roles["low"], (inner[0], inner[-1])))
    return signs is not None and (signs.is_narrow or signs.is_one_move_wide)


def _refuse(table: Table, names: Sequence[str]) -> NoReturn:
    table.refuse(
        f"the columns {listed(names)} look like one asset's open, high, low and close; name the close's column Close, "
        "or set price_column to its name; if they are assets, pick them with tickers",
    )


def _close_by_names(table: Table, values: Floats, names: Sequence[str]) -> int | None:
    """The close among short names like o, h, l, c. In capitals, and not in that order, they may well be tickers."""
    if not (roles := bar_roles(dict(enumerate(names)))):
        return None
    named = [names[k] for k in roles.values()]
    in_order = list(roles) == ["open", "high", "low", "close"] and roles["close"] - roles["open"] == 3
    in_capitals = "".join(named).isupper()
    if "close" in roles and (_names_are_borne_out(values, roles) or (in_order and not in_capitals)):
        others = [name for k, name in enumerate(names) if k not in roles.values()]
        if unknown := [name for name in others if field_of(name) not in {*KNOWN, "v"}]:
            table.sheet.note(f"read as the file of one asset; skipped the columns {listed(unknown)}")
        return roles["close"]
    if in_order or _names_are_borne_out(values, roles) or (not in_capitals and 2 * len(roles) >= len(names)):
        _refuse(table, named)
    return None


def close_of_bars(table: Table, assets: Sequence[Asset], days: np.ndarray, mark: str) -> Asset | None:
    """The sheet's one asset if the columns are its bars. Bars whose close is not clear are refused."""
    names = [asset.name for asset in assets]
    latest = np.unique(days, return_index=True)[1][-_ROWS:]
    values = np.array([prices_in(asset.closes.at(latest).cells, mark) for asset in assets])
    close = _close_by_names(table, values, names)
    if close is None:
        bar = next((bar for bar in _candidates(values) if _is_bar(values, names, bar)), None)
        if bar is None:
            return None
        if (close := _close_by_values(values, bar)) is None:
            _refuse(table, [names[k] for k in bar.places])
        table.sheet.note(
            f"read as the open, high, low and close of one asset, and by its values took "
            f"{names[close]!r} for the close; set price_column to confirm or change this"
        )
    return assets[close]._replace(name=table.sheet.stem)
