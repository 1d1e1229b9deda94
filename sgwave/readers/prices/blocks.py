"""Tables that stand side by side in one sheet, each with its own dates, as Bloomberg's formulas fill them in."""

import re
from collections.abc import Sequence
from dataclasses import replace

from ..core import HEAD, Cell, Line, Sheet, key_of, text_of
from ..core.dates import is_date, is_date_name
from ..core.numbers import is_number
from .fields import is_close
from .symbols import TICKER_NAMES, is_security

_TITLE_LABELS = (*TICKER_NAMES, "security")


def _filled(line: Line, span: slice) -> list[Cell]:
    return [cell for cell in line.cells[span] if cell != ""]


def _spans(starts: Sequence[int]) -> list[slice]:
    return list(map(slice, [0, *starts[1:]], [*starts[1:], None]))


def _repeated_date_names(line: Line) -> list[int]:
    """The columns that have the first date column's name. pandas numbers the repeats: Date, Date.1, Date.2."""
    keys = [key_of(re.sub(r"\.[0-9]+$", "", text_of(cell))) for cell in line.cells]
    keys = ["date" if key == "dates" else key for key in keys]
    name = next(filter(is_date_name, keys), None)
    return [k for k, key in enumerate(keys) if key == name]


def _titles(above: Sequence[Line], spans: Sequence[slice]) -> list[str] | None:
    """Each table's asset, from the one row that has a name of its own for each, or else from the row of tickers."""
    found, tickers = [], []
    for line in above:
        cells = [[cell for cell in _filled(line, span) if key_of(cell) not in _TITLE_LABELS] for span in spans]
        titles = [text_of(block[0]) for block in cells if len(block) == 1 and not is_date(block[0])]
        if len(set(titles)) == len(spans):
            found.append(titles)
            if all(map(is_security, titles)) or any(key_of(cell) in _TITLE_LABELS for cell in line.cells):
                tickers.append(titles)
    if tickers:
        return tickers[0]
    return found[0] if len(found) == 1 else None


def _block(sheet: Sheet, span: slice, stem: str, header: Line, lines: Sequence[Line]) -> Sheet:
    block = [Line(line.number, line.cells[span]) for line in lines if _filled(line, span)]
    label = f"{sheet.label}, table from column {span.start + 1}"
    return replace(sheet, label=label, stem=stem, lines=[header, *block], whole=sheet)


def _under_headers(sheet: Sheet, place: int, dates: Sequence[int], price_column: str | None) -> list[Sheet] | None:
    """The tables whose headers are in the line at `place`, with their dates in the columns `dates`."""
    header, above, lines = sheet.lines[place], sheet.lines[:place], sheet.lines[place + 1 :]
    leading = _filled(header, slice(dates[0]))
    starts = [k - len(leading) for k in dates]
    if any(header.cells[start:k] != leading for start, k in zip(starts, dates, strict=True)):
        return None
    spans = _spans(starts)
    headers = [Line(header.number, _unnumbered(header.cells[span], number)) for number, span in enumerate(spans)]
    names = [[text_of(cell) for cell in block.cells if cell != "" and not is_date_name(cell)] for block in headers]
    have_closes = [any(is_close(name, price_column) for name in block) for block in names]
    titles = _titles(above, spans)
    is_long = any(key_of(name) in TICKER_NAMES for name in names[0])
    some_closes = any(have_closes) and not all(have_closes)
    if not all(names) or (some_closes and not titles):  # one table, with its dates twice
        return None
    if all(have_closes) and not titles and not is_long:
        sheet.refuse(header.number, "tables stand side by side; write each one's asset in one row above the headers")
    if some_closes or (not any(have_closes) and not is_long and names[0] == names[1]):
        column = dates[have_closes.index(False)] + 1
        cause = f"the table from column {column} has no closing prices"
        sheet.refuse(header.number, f"{cause}; name their column Close, or set price_column to its name")
    stems = titles or [sheet.stem] * len(spans)
    return [_block(sheet, span, stem, block, lines) for span, stem, block in zip(spans, stems, headers, strict=True)]


def _unnumbered(cells: list[Cell], number: int) -> list[Cell]:
    """The names of the table at this place as they were, if pandas has numbered them."""
    ending = f".{number}"
    if not any(text_of(cell).endswith(ending) and is_date_name(text_of(cell).removesuffix(ending)) for cell in cells):
        return cells
    return [text_of(cell).removesuffix(ending) for cell in cells]


def _under_titles(sheet: Sheet, place: int) -> list[Sheet] | None:
    """Pairs of a date and a price from the line at `place` on, with nothing but their asset's name above them."""
    first, title = sheet.lines[place], sheet.lines[place - 1]
    dates = [k for k, cell in enumerate(first.cells) if is_date(cell) and is_number(first.at(k + 1))]
    if len(dates) < 2:
        return None
    spans = _spans(dates)
    if any(len(_filled(first, span)) != 2 for span in spans) or not (titles := _titles([title], spans)):
        return None
    spans[0] = slice(dates[0], dates[1])
    return [
        _block(sheet, span, name, Line(title.number, ["Date", name]), sheet.lines[place:])
        for span, name in zip(spans, titles, strict=True)
    ]


def side_by_side(sheet: Sheet, price_column: str | None) -> list[Sheet]:
    """A sheet for each table, named after the title above it; or the sheet itself, if it is one table."""
    for place, line in enumerate(sheet.lines[:HEAD]):
        dates = _repeated_date_names(line)
        if len(dates) > 1 and not any(map(is_date, line.cells)):
            return _under_headers(sheet, place, dates, price_column) or [sheet]
        if place and any(map(is_date, line.cells)) and any(map(is_number, line.cells)):
            return _under_titles(sheet, place) or [sheet]
    return [sheet]
