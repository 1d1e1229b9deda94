"""Which of a sheet's curves is meant, and its knots in their units."""

import datetime
import re
from collections.abc import Sequence
from itertools import pairwise
from typing import Any

import numpy as np

from ... import checks
from ...checks import Floats, listed
from ...errors import InputError
from ..core import Column, Sheet, decimal_mark, heading_of, read_sheets, warn_of
from ..core.columns import is_time
from ..core.dates import iso, readings, tenor_of
from ..core.numbers import bare, is_missing, is_number
from ..core.sheets import with_text_headings
from .codes import is_coded
from .layouts import TIME_HEADINGS, Candidate, across, down

UNITS = {"fraction": 1.0, "percent": 100.0, "bp": 1e4, "discount": 1.0}  # what a value is divided by

_UNIT_HEADINGS = {
    "percent": r"%|per ?cent|pct",
    "bp": r"\bbps?\b|basis",
    "discount": r"\bdfs?\b|discounts?\b(?! rate)|factor",
}
_PLAUSIBLE_RATE, _PLAUSIBLE_VOL = 0.2, 2.0  # above these, a bare number is as likely to be a percentage


def _with_named_index(source: Any) -> Any:
    """A pandas table whose index holds the times says so in its name."""
    if not hasattr(source, "reset_index"):
        return source
    table = source.to_frame("" if source.name is None else source.name) if source.ndim == 1 else source
    if table.index.dtype.kind == "m":
        table = table.set_axis(table.index.total_seconds() / 86_400).rename_axis("days")
    table = with_text_headings(table)
    if table.index.dtype.kind in "iuf" and checks.labels_of(table) is not None and table.index.name is None:
        words = rf"{TIME_HEADINGS}|\b(dates?|days|months|years|times?|t)\b"
        has_times = table.shape[1] > 1 and any(re.search(words, heading_of(str(name))) for name in table.columns)
        if not has_times and not any(is_time(str(cell)) for cell in table.to_numpy(object)[:1].flat):
            return table.rename_axis("years")
    return table


def _sheet(sheets: list[Sheet], title: object) -> Sheet:
    """The one that the caller names, or else the only one with numbers."""
    titles = {sheet.stem: sheet for sheet in sheets}
    if title is not None and len(sheets) > 1:
        return titles[checks.choice("sheet", title, titles)]
    tables = [sheet for sheet in sheets if any(is_number(bare(cell)) for line in sheet.lines for cell in line.cells)]
    if len(tables) > 1:
        raise InputError(f"file has several sheets; set sheet to one of {listed((repr(s.stem) for s in tables), 8)}")
    return (tables or sheets)[0]


def _names(candidate: Candidate) -> list[str]:
    return [*candidate.labels, *candidate.values.names]


def _days(sheet: Sheet, candidates: Sequence[Candidate]) -> dict[str, int]:
    """The names that are dates, as ordinals. Together they may settle the order of day and month."""
    rows = {name: one.values.rows[0] for one in candidates for name in _names(one) if readings(name, True)}
    return dict(zip(rows, Column(sheet, [], list(rows), list(rows.values())).dates(), strict=True)) if rows else {}


def _choices(sheet: Sheet, candidates: Sequence[Candidate]) -> str:
    """What tells them apart, for a message."""
    shared = set.intersection(*(set(_names(one)) for one in candidates)) if len(candidates) > 1 else set()
    names = list(dict.fromkeys(name for one in candidates for name in _names(one) if name not in shared))
    if len(names) > 3 and all(readings(name, True) for name in names):
        days = _days(sheet, candidates).values()
        return f"the days from {iso(min(days))} to {iso(max(days))} that have values"
    headings = {name for one in candidates for name in one.values.names if not readings(name)}
    return listed((repr(heading_of(name) if name in headings else name) for name in names), 8) or "them, once named"


def _named(sheet: Sheet, candidates: list[Candidate], name: str) -> list[Candidate]:
    """Those with this name, or of this day however it is spelt."""
    wanted = heading_of(name).replace(" ", "")
    found = [
        one
        for one in candidates
        if any(wanted == heading_of(other).replace(" ", "") for other in (*_names(one), one.values.heading))
    ]
    if not found and (orders := readings(name, True)):
        days = _days(sheet, candidates)
        meant = {day for order, day in orders.items() if sheet.date_order in (None, order)}
        if len(meant) == 1:
            found = [one for one in candidates if any(days.get(other) in meant for other in _names(one))]
    if not found:
        raise InputError(f"{sheet.label}: column is {name!r}; it must name just one of {_choices(sheet, candidates)}")
    return found


def _holds_discounts(column: Column) -> bool:
    return re.search(_UNIT_HEADINGS["discount"], column.heading) is not None


def _holds_times(column: Column) -> bool:
    """A heading such as "10 Yr" or "3 month rate" names a series, and no unit of time."""
    return column.is_calendar or (column.period is not None and not re.search(r"\d", column.heading))


def _picked(sheet: Sheet, candidates: list[Candidate], wanted: Sequence[str], may_be_discounts: bool) -> Candidate:
    """Beside rates of unknown compounding, discount factors leave nothing open, and are taken."""
    if len(candidates) > 1 and all(len(one.times.cells) == 1 for one in candidates) and candidates[0].labels:
        raise InputError(f"{sheet.label}: it is one series through time, and no curve of several tenors")
    for name in wanted:
        candidates = _named(sheet, candidates, name)
    if len(candidates) > 1 or not wanted:
        candidates = [one for one in candidates if not _holds_times(one.values)]
    if not candidates:
        raise InputError(f"{sheet.label}: no column of values stands beside the times")
    discounts = [one for one in candidates if _holds_discounts(one.values)]
    if may_be_discounts and discounts and sum(one.labels == discounts[0].labels for one in candidates) == 2:
        candidates = discounts
    if len(candidates) > 1:
        raise InputError(f"{sheet.label}: it holds several curves; set column to one of {_choices(sheet, candidates)}")
    return candidates[0]


def _check_kind(column: Column, wanted: Sequence[str], quoted: str) -> None:
    """A heading that the caller has named is taken at the caller's word."""
    if {heading_of(name) for name in wanted} & {column.heading, *map(heading_of, column.names)}:
        return
    cause = f"{column.sheet.label}: a curve is quoted from today, but the heading is {column.heading!r}"
    if re.search(r"\b(par|swap)\b", column.heading) and quoted == "continuous":
        raise InputError(f"{cause}; for par yields set quoted to 'par', and for zero rates name it as column")
    if re.search(r"\b(forward|fwd)\b", column.heading):
        raise InputError(f"{cause}; if it holds zero rates or implied volatilities, name it as column")


def _check_is_one_curve(column: Column, times: list[Any], numbers: Floats, unit: str) -> None:
    """In the file's order. Dates with values may as well be a rate's past, and a table may go on with another."""
    back = next((k for k in range(1, len(times) - 1) if times[k] < times[k - 1]), 0)
    is_apart = back >= 2 and column.rows[back] > column.rows[back - 1] + 1
    if is_apart and times[back] < min(times[back // 2], times[back + 1]):
        column.sheet.refuse(column.rows[back], "a second curve seems to start here; keep one, or name each in a column")
    if not isinstance(times[0], datetime.date) or unit == "discount":
        return
    gaps = np.abs(np.diff([time.toordinal() for time in times]))
    moves = np.sign(np.diff(numbers))
    turns = np.count_nonzero(np.diff(moves[moves != 0]))
    is_even = len(gaps) >= 2 and gaps.max() <= np.median(gaps) + 4  # but for weekends and the lengths of months
    is_jagged = turns >= max(3, np.count_nonzero(moves) / 4)
    has_one_tenor = any(is_coded(name) or tenor_of(name) for name in column.names)
    if has_one_tenor or (is_even and (is_jagged or (gaps.max() <= 4 and gaps.sum() < 21))):
        raise InputError(
            f"{column.sheet.label}: it looks like one series through time, from {min(times)} to {max(times)}; a curve "
            "has one day's values for several tenors"
        )


def _unit(column: Column, numbers: Floats, has_signs: bool, given: str | None) -> str:
    """That of the cells' own signs, else the caller's, else the heading's, else fractions if that is plausible."""
    label = column.sheet.label
    if has_signs and given not in (None, "percent"):
        raise InputError(f"{label}: unit is {given!r}, but the values have % signs")
    if has_signs or given is not None:
        return given or "percent"
    stated = next((unit for unit, words in _UNIT_HEADINGS.items() if re.search(words, column.heading)), None)
    largest = np.abs(numbers).max()
    is_small = largest <= (_PLAUSIBLE_VOL if re.search(r"vol|sigma|\biv\b", column.heading) else _PLAUSIBLE_RATE)
    if stated == "percent" and is_small and largest:  # a spreadsheet shows 0.045 as 4.5%
        raise InputError(f"{label}: the heading says percent, but the values look like fractions; set unit")
    if stated is None and not is_small:
        raise InputError(
            f"{label}: the values reach {largest:g}, and nothing says in what unit; set unit to one of "
            f"{', '.join(map(repr, UNITS))}"
        )
    return stated or "fraction"


def read_curve(
    source: Any, *, column: Any, sheet: str | None, unit: str | None, quoted: str, date_order: str | None,
    decimal: str | None,
) -> tuple[list[Any], Floats, bool]:  # fmt: skip
    """The times in rising order, the values as fractions, and whether they are discount factors. See `Curve.read`."""
    if unit is not None:
        checks.choice("unit", unit, UNITS)
    wanted = [] if column is None else list(map(str, column if isinstance(column, list | tuple) else [column]))
    found = _sheet(read_sheets(_with_named_index(source), "file", date_order, decimal), sheet)
    candidates = across(found, quoted == "par", wanted) or down(found, quoted == "par")
    curve = _picked(found, candidates, wanted, unit in (None, "discount") and quoted == "continuous")
    _check_kind(curve.values, wanted, quoted)

    filled = [k for k, cell in enumerate(curve.values.cells) if not is_missing(cell)]
    if len(candidates) == 1 and len(filled) < len(curve.values.cells):  # among several curves, gaps are usual
        gaps = (row for row, cell in zip(curve.values.rows, curve.values.cells, strict=True) if is_missing(cell))
        found.note(f"skipped times without a value, in the rows {listed(dict.fromkeys(gaps))}")
    values, has_signs = curve.values.at(filled).without_percent_signs()
    mark = decimal_mark([values])
    numbers = values.numbers("the value", mark)
    unit = _unit(values, numbers, has_signs, unit)
    times = curve.times.at(filled).times(mark)
    order = sorted(range(len(times)), key=times.__getitem__)
    for before, after in pairwise(order):
        if times[before] == times[after]:
            found.refuse(curve.times.rows[filled[after]], f"its time is that of row {curve.times.rows[filled[before]]}")
    _check_is_one_curve(values, times, numbers, unit)
    warn_of([found])
    return [times[k] for k in order], numbers[order] / UNITS[unit], unit == "discount"
