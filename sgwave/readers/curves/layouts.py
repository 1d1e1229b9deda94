"""The curves that a sheet holds: one in each row, one in each column, or several below each other."""

import re
from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise
from typing import NamedTuple

from ...errors import InputError
from ..core import HEAD, Cell, Column, Line, Sheet, Table, is_figure, key_of, table_under, text_of
from ..core.columns import is_time
from ..core.dates import is_date, is_date_name, readings, tenor_of
from ..core.numbers import bare, is_missing, is_number, number_in
from ..core.sheets import shown
from .codes import coded_tenor, is_coded, tenor_within

TIME_HEADINGS = r"\b(tenors?|terms?|maturit\w+|expir\w+|pillars?|periods?)\b"

_NOT_THE_KNOTS = r"\b(start|effective|valuation|as ?of|trade|settle\w*)\b"
_CURVE_NAMES = r"\b(curve|currency|ccy|series|country|scenario)\b"


class Candidate(NamedTuple):
    """One curve's cells. `labels` tell it from others under the same heading, as the day does in a history."""

    times: Column
    values: Column
    labels: Sequence[str] = ()


def _is_value(cell: Cell) -> bool:
    return is_number(bare(cell))


def _tenors_across(line: Line, below: Sequence[Line], is_par: bool) -> dict[int, Cell]:
    """A header's times by place, if it has several. Those within names, and bare years, need days below them."""
    cells = dict(enumerate(line.cells))
    if not any(map(_is_value, line.cells)):
        tenors: dict[int, Cell] = {k: cell for k, cell in cells.items() if tenor_of(cell) is not None}
        if len(tenors) >= 2:
            return tenors
    named = [k for k, cell in cells.items() if is_date_name(cell)]
    has_days = any(any(map(is_date, row.cells)) or any(readings(row.at(k), True) for k in named) for row in below)
    if not has_days or any(map(is_date, line.cells)) or any(tenor_of(cell) for row in below for cell in row.cells):
        return {}
    coded = {k: coded_tenor(cell, is_par) for k, cell in cells.items()}
    within = coded if any(coded.values()) else {k: tenor_within(cell) for k, cell in cells.items()}
    tenors = {k: tenor for k, tenor in within.items() if tenor}
    if len(tenors) >= 2 and not any(map(_is_value, line.cells)):
        return tenors
    numbers = {k: number_in(cell, ".") or number_in(cell, ",") for k, cell in cells.items() if k and cell != ""}
    rising = [number for number in numbers.values() if number]
    if len(rising) == len(numbers) >= 2 and all(before < after for before, after in pairwise(rising)):
        return {} if is_figure(cells[0]) or readings(cells[0], True) else {k: cells[k] for k in numbers}
    return {}


def _in_rows(table: Table, tenors: dict[int, Cell]) -> list[Candidate]:
    header = table.header[-1]
    for k, cell in enumerate(header.cells):
        if k > min(tenors) and k not in tenors and re.fullmatch(r"\d{1,2} ?[A-Za-z]+", text_of(cell)):
            table.refuse(f"{shown(cell)} is not a tenor such as 3M or 10Y, as the other times are")
    corner = [text_of(cell) for cell in header.cells[: min(tenors)] if not re.fullmatch("(?i)day", text_of(cell))]
    times = Column(table.sheet, corner, list(tenors.values()), [header.number] * len(tenors))
    lines = [line for line in table.lines if any(_is_value(line.at(k)) for k in tenors)]
    days = [k for k, cell in enumerate(header.cells) if is_date_name(cell)]
    labels = sorted({*range(min(tenors)), *days})
    dated = [
        line for line in lines if any(is_date(line.at(k)) or (k in days and readings(line.at(k), True)) for k in labels)
    ]
    if len(dated) > 1:  # a history may have rows that describe its series
        lines = dated
        titles = " ".join(text_of(cell) for line in table.header for cell in line.filled[:3])
        if re.search(r"(?i)\b(forwards?|fwds?)\b", titles):
            table.refuse("the titles speak of forward rates, but a curve takes zero rates, par yields or discounts")
    return [
        Candidate(
            times,
            Column(
                table.sheet,
                [text_of(line.at(k)) for k in labels if line.at(k) != ""],
                [line.at(k) for k in tenors],
                [line.number] * len(tenors),
            ),
        )
        for line in lines
    ]


def across(sheet: Sheet, is_par: bool, wanted: Sequence[str]) -> list[Candidate] | None:
    """The rows of a table whose times run along its header. Of several such headers, the last counts."""
    found = None
    for start, line in enumerate(sheet.lines[:HEAD]):
        if tenors := _tenors_across(line, sheet.lines[start + 1 : start + 10], is_par):
            is_spelt_out = all(line.cells[k] == tenor for k, tenor in tenors.items())
            if not is_spelt_out and not set(map(key_of, wanted)).isdisjoint(map(key_of, line.cells)):
                return None  # columns such as "3M Libor" and "6M Libor" are curves themselves
            if found is None or is_spelt_out:
                found = (start, tenors)
        elif any(map(_is_value, line.cells)) and any(map(is_time, line.cells)):
            break  # the data have begun
    if found is None:
        return None
    return _in_rows(table_under(sheet, found[0], 0, lambda _: True), found[1])


def _has_knot(line: Line) -> bool:
    """A date after other cells may be that of the quotes, in a title."""
    return bool(readings(line.at(0), True)) or any(_is_value(cell) or tenor_of(cell) for cell in line.cells)


def _table_down(sheet: Sheet) -> Table:
    for start, line in enumerate(sheet.lines):
        figures = [k for k, cell in enumerate(line.cells) if is_figure(cell)]
        if len(figures) >= 2 and any(map(_is_value, line.cells)):
            while start and _has_knot(sheet.lines[start - 1]) and not _is_header(sheet.lines[start - 1]):
                start -= 1  # a row with a slip in it is no heading
            table = table_under(sheet, start - 1, figures[0], is_figure)
            table.note_skipped_numbers()
            return table
    raise InputError(f"{sheet.label}: no row has a time and a value, such as 3M and 4.5%")


def _is_header(line: Line) -> bool:
    """One that starts with a word may have a tenor for a column's name."""
    return (
        not re.search(r"\d", text_of(line.at(0))) and not is_figure(line.at(0)) and not any(map(_is_value, line.cells))
    )


def _may_hold_times(column: Column) -> bool:
    return column.is_calendar or bool(column.period or re.search(TIME_HEADINGS, column.heading))


def _without_index(columns: list[Column]) -> list[Column]:
    """pandas and R number the rows, with gaps where some were dropped."""
    first, *others = columns
    if len(others) < 2 or first.is_calendar:
        return columns
    is_unnamed = re.fullmatch(r"(unnamed: 0|index)?", first.heading) is not None
    is_whole = all(text_of(cell).removesuffix(".0").isdigit() for cell in first.cells)
    counts = first.is_counter and text_of(first.cells[0]) in ("0", "1")
    return others if counts or (is_unnamed and is_whole and any(map(_may_hold_times, others))) else columns


def _time_column(columns: list[Column]) -> Column:
    """The first of tenors or dates, else of numbers. A date that stands in many rows is that of the quotes."""
    varying = [column for column in columns if len(set(column.cells)) > 1] or columns
    likely = [column for column in varying if _may_hold_times(column)] or varying[:1]

    def rank(column: Column) -> tuple[bool, ...]:
        is_day = any(map(is_date, column.cells)) and not re.search(TIME_HEADINGS, column.heading)
        repeats = len(set(column.cells)) < len(column.cells)
        is_other = re.search(_NOT_THE_KNOTS, column.heading) is not None
        return is_other, is_day and repeats, repeats, not column.is_calendar, not column.period

    return min(likely, key=rank)


def _places_by_label(columns: Sequence[Column]) -> dict[tuple[str, ...], list[int]]:
    """A label may stand once for several rows."""
    places: dict[tuple[str, ...], list[int]] = {}
    labels = ("",) * len(columns)
    for place, cells in enumerate(zip(*(column.cells for column in columns), strict=True)):
        labels = tuple(text_of(cell) or before for cell, before in zip(cells, labels, strict=True))
        places.setdefault(labels, []).append(place)
    return places


def _curves_below_each_other(times: Column, others: list[Column]) -> dict[tuple[str, ...], list[int]]:
    """The rows of each, by their labels. A column that names kinds of instrument along one curve parts none."""
    count = len(times.cells)
    labels = [
        column
        for column in others
        if (any(map(is_date, column.cells)) or not any(map(is_figure, column.cells)))
        and 1 < len(set(column.cells) - {""}) < count
    ]
    named = [column for column in labels if re.search(_CURVE_NAMES, column.heading)]
    repeats = len(set(times.cells)) < count
    if repeats:
        days = [column for column in labels if any(map(is_date, column.cells))]
        named = [column for column in labels if column in named or column in days] or labels[:1]
    elif not named:
        named = [column for column in labels if _starts_anew(times, column)][:1]
    return _places_by_label(named) if named else {(): list(range(count))}


def _starts_anew(times: Column, labels: Column) -> bool:
    """Whether each label has a block of rows, and all the blocks cover much the same times."""
    blocks = list(_places_by_label([labels]).values())
    if any(len(block) < 2 or block[-1] - block[0] >= len(block) for block in blocks):
        return False
    try:
        knots = times.times()
    except InputError:
        return False
    ordered = [sorted(knots[k] for k in block) for block in blocks]
    return bool(max(block[0] for block in ordered) < min(block[len(block) // 2] for block in ordered))


def down(sheet: Sheet, is_par: bool) -> list[Candidate]:
    """The curves of a table with a row for each time."""
    table = _table_down(sheet)
    columns = [column for column in table.columns if not column.is_empty]
    coded = next((column for column in columns if is_coded(column.cells[-1]) or is_coded(column.cells[0])), None)
    if coded is not None:  # a long table of a central bank's series
        tenors = [coded_tenor(cell, is_par) or "" for cell in coded.cells]
        kept = [k for k, tenor in enumerate(tenors) if tenor]
        if not kept:
            raise InputError(
                f"{sheet.label}: it has no series of {'par yields' if is_par else 'zero rates'}; see quoted"
            )
        times = replace(coded, cells=list(tenors)).at(kept)
        columns = [column.at(kept) for column in columns if not is_coded(column.cells[kept[0]])]
        numeric = [column for column in columns if any(map(is_figure, column.cells))]
        numeric = [column for column in numeric if column.heading == "obs value"] or numeric
    else:
        numeric = _without_index([column for column in columns if any(map(is_figure, column.cells))])
        times = _time_column(numeric)
    groups = _curves_below_each_other(times, [column for column in columns if column is not times])
    found = []
    for column in numeric:
        if column.heading and column.heading == times.heading:  # tables side by side have times of their own
            times = column
        elif column is not times and not any(map(is_time, column.cells)):
            found += [
                Candidate(times.at(places), column.at(places), labels)
                for labels, places in groups.items()
                if not all(is_missing(column.cells[k]) for k in places)
            ]
    return found
