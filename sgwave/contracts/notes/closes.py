"""A note's performance on past days, from a history of closing prices."""

import datetime
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from ... import checks
from ...errors import InputError
from ...readers.core import warn_of
from ...readers.prices import Series, read_closes
from ..payoffs import initials_of
from .outstanding import check_weights

if TYPE_CHECKING:
    from .note import Note

_AT_LEVEL = 1 + 1e-14  # a close of exactly 70% of the initial price is at the level 0.7, however the quotient rounds


def _traded_closes(note: "Note", source: Any, layout: Mapping[str, Any]) -> list[Series]:
    """Of the assets that the note names, or else of all. Beside an adjusted close, it observes the traded one."""
    checks.choices("the options", list(layout), ("tickers", "date_order", "decimal", "price_column"))
    named = [list(table) for table in (note.initial, note.weights) if isinstance(table, Mapping)]
    choices: dict[str, Any] = {"tickers": named[0] if named else None, **layout}
    try:
        return read_closes(source, traded=True, **choices)
    except InputError as error:
        raise InputError(f"closes: {error}") from None


class Performances:
    """`days` are those on which any of the note's assets has a close."""

    def __init__(self, note: "Note", source: Any, layout: Mapping[str, Any]) -> None:
        series = _traded_closes(note, source, layout)
        warn_of([series[0].sheet])
        ordinals = np.unique(np.concatenate([asset.days[np.isfinite(asset.prices)] for asset in series]))
        self._names = tuple(asset.name for asset in series)
        self._ratios = np.full((len(ordinals), len(series)), np.nan)
        for column, asset in enumerate(series):
            priced = np.isfinite(asset.prices)
            self._ratios[np.searchsorted(ordinals, asset.days[priced]), column] = asset.prices[priced]
        self._ratios /= initials_of(note.payoff, len(series), self._names)
        self._weights = check_weights(note.payoff, len(series), self._names)
        self._note = note
        self.days = {datetime.date.fromordinal(day): row for row, day in enumerate(ordinals.tolist())}

    def _of(self, ratios: np.ndarray) -> float:
        if self._note.on == "basket":
            return float(ratios @ self._weights)
        if self._note.on == "geometric":
            return float(np.exp(np.log(ratios) @ self._weights))
        return float(ratios.min() if self._note.on == "worst-of" else ratios.max())

    def on(self, day: datetime.date) -> float:
        """That of an observation date, which must have every close."""
        ratios = self._ratios[self.days[day]] if day in self.days else np.full(1, np.nan)
        if np.isnan(ratios).any():
            may_be_holiday = day not in self.days and self._note.calendar is None
            advice = "; if that was a holiday, give the note its calendar" if may_be_holiday else ""
            asset = self._names[np.isnan(ratios).argmax()]
            raise InputError(f"closes has no price of {asset!r} on {day}, which the note observes{advice}")
        return self._of(ratios) * _AT_LEVEL

    def reaches(self, level: float | None, day: datetime.date) -> bool:
        """Whether it is at or above a level, if there is one."""
        return level is None or self.on(day) >= level

    def days_below(self, level: float) -> set[datetime.date]:
        """Those whose closes show that it was below a level. For a worst-of, one asset's close can show that."""
        ratios = np.where(np.isnan(self._ratios), np.inf, self._ratios) if self._note.on == "worst-of" else self._ratios
        return {day for day, row in self.days.items() if self._of(ratios[row]) * _AT_LEVEL < level}
