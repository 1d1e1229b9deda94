"""A text file, a workbook or a DataFrame as rows of cells."""

import csv
import datetime
import io
import math
import numbers
import re
import unicodedata
import warnings
import zipfile
from collections import Counter
from collections.abc import Iterable, Iterator
from contextlib import closing
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple, NoReturn

from ...errors import InputError, shortened
from ...text import decode, read_bytes

LARGEST_FILE = 256 * 2**20  # bytes, for a workbook after unpacking
MOST_CELLS, _MOST_COLUMNS = 20_000_000, 50_000

_SEPARATORS = ("\t", ";", "|", ",")  # a comma may also stand inside numbers, so it loses a tie
# Invisible marks go, odd spaces become plain ones, and full-width characters become ASCII.
_PLAIN: dict[int, int | None] = dict.fromkeys(map(ord, "\ufeff\u200b\u200e\u200f\u2060\u00ad"))
_PLAIN |= dict.fromkeys(map(ord, "\u00a0\u2007\u2009\u202f\u3000"), 32) | {0xFEE0 + k: k for k in range(33, 127)}

Cell = str | float  # a float where the source itself knows the cell as a number


class HistoryWarning(UserWarning):
    """Part of a price history or of another table was left out, or looks doubtful."""


class Line(NamedTuple):
    """A row that is not empty, and its number as an editor or a spreadsheet shows it."""

    number: int
    cells: list[Cell]

    def at(self, place: int) -> Cell:
        """The cell, or an empty one past the row's end."""
        return self.cells[place] if place < len(self.cells) else ""

    @property
    def filled(self) -> list[Cell]:
        """The cells that are not empty."""
        return [cell for cell in self.cells if cell != ""]

    @property
    def width(self) -> int:
        """How many cells it has up to the last that is not empty."""
        return next((k for k in range(len(self.cells), 0, -1) if self.cells[k - 1] != ""), 0)


@dataclass(frozen=True)
class Sheet:
    """`label` names the source in messages, and `stem` names its asset if no cell does.

    `whole` is the sheet from which this one was cut, if it is one of several tables side by side. `date_order` and
    `decimal` are the caller's, where the cells leave them open.
    """

    label: str
    stem: str
    lines: list[Line]
    separator: str | None = None
    quotes_first_cells: bool = False
    whole: "Sheet | None" = None
    date_order: str | None = None
    decimal: str | None = None
    notes: list[str] = field(default_factory=list)

    def note(self, doubt: str, row: int | None = None) -> None:
        """Keep a warning, which is given only if the whole source can be read."""
        self.notes.append(f"{self.label}: {doubt}" if row is None else f"{self.label}, row {row}: {doubt}")

    def refuse(self, row: int, cause: str) -> NoReturn:
        """Raise the error of one row."""
        raise InputError(f"{self.label}, row {row}: {cause}")


def warn_of(sheets: Iterable[Sheet]) -> None:
    """Give each of their notes once, as a warning at the user's call."""
    for note in dict.fromkeys(note for sheet in sheets for note in sheet.notes):
        warnings.warn(shortened(note, 800), HistoryWarning, stacklevel=4)


def shown(cell: Cell) -> str:
    """A cell in a message."""
    return repr(shortened(text_of(cell), 60))


def text_of(cell: Cell) -> str:
    """A cell as it was typed."""
    return cell if isinstance(cell, str) else format(cell, ".15g")


def key_of(name: Cell) -> str:
    """A column's name without case, spaces and punctuation."""
    return re.sub(r"[\W_]+", "", text_of(name).casefold())


def _trimmed(text: str) -> str:
    return (text if text.isascii() else unicodedata.normalize("NFC", text).translate(_PLAIN)).strip(" \t\n\r\0\x1a")


def _typed_cell(value: Any) -> Cell:
    if type(value) is float and math.isfinite(value):  # nearly every cell
        return value
    if isinstance(value, numbers.Real) and not isinstance(value, bool):
        try:
            return float(value) if math.isfinite(value) else "" if math.isnan(value) else str(value)
        except OverflowError:
            return "inf"
    if value is None or (not isinstance(value, str) and str(value) in ("NaT", "<NA>")):
        return ""
    return value.isoformat()[:10] if isinstance(value, datetime.date) else _trimmed(str(value))


def check_cells(label: object, count: int) -> None:
    """Refuse a table past the limit."""
    if count > MOST_CELLS:
        raise InputError(f"{label}: more than the {MOST_CELLS:,} cells allowed")


def _lines(label: str, rows: Iterable[tuple[int, list[Cell]]], count: int = 0) -> list[Line]:
    """`count` cells of the same file have been read before."""
    lines = []
    for number, cells in rows:
        check_cells(label, count := count + max(len(cells), 1))
        if len(cells) > _MOST_COLUMNS:
            raise InputError(f"{label}, row {number}: more than the {_MOST_COLUMNS:,} columns allowed")
        if cells.count("") < len(cells):
            lines.append(Line(number, cells))
    return lines


def _is_spaced(lines: list[str]) -> bool:
    """Whether spaces alone part the cells, as in R's output. Commas may then only be decimal marks."""
    without_decimals = [re.sub(r"(?<= )-?[0-9]+,[0-9]+(?= |$)", "0", line) for line in lines]
    parted = sum(bool(re.search(r"[\t;|,]", line)) for line in without_decimals)
    spaced = sum(" " in line.strip() and not re.search(r"[\t;|,]", line) for line in without_decimals)
    if without_decimals != lines and parted:
        return False
    return spaced >= 3 and spaced > 3 * parted


def _separator(text: str) -> str:
    """The one that splits the most lines into equally many cells."""
    lines = [line[:50_000] for line in text[:5_000_000].split("\n", 500)[:500] if line.strip()]
    unquoted = [re.sub(r'"[^"]*"', '""', line) for line in lines]
    if _is_spaced(unquoted):
        return " "

    def agreement(separator: str) -> int:
        return max(Counter(filter(None, (line.count(separator) for line in unquoted))).values(), default=0)

    scores = {separator: agreement(separator) for separator in _SEPARATORS}
    return next(separator for separator, score in scores.items() if score >= 0.8 * max(scores.values()))


def _text_sheet(path: Path, text: str) -> Sheet:
    if declared := re.match(r'"?sep=([\t;|,])"?[\t;|,]* *\n', text, re.IGNORECASE):
        text = text[declared.end() - 1 :]
    separator = declared[1] if declared else _separator(text)
    if separator == " ":  # columns may be padded to one width
        text = "\n".join(re.sub(" +", " ", line.strip(" ")) for line in text.split("\n"))
    if text.count(separator) + text.count("\n") > MOST_CELLS:  # known before any cell takes memory
        unquoted = re.sub(r'"[^"]*"', "", text)
        check_cells(path, unquoted.count(separator) + unquoted.count("\n"))

    def rows() -> Iterator[tuple[int, list[Cell]]]:
        reader, start = csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=True), 1
        try:
            for cells in reader:
                if reader.line_num > start + 20:
                    raise csv.Error("a quoted cell runs on over many rows")
                yield start, list(map(_trimmed, cells))
                start = reader.line_num + 1
        except csv.Error as error:
            raise InputError(f"{path}, row {start}: {error}; is a quotation mark left open?") from None

    if text.count('"') % 2:  # an open quote would swallow the rows after it
        row = next(number for number, line in enumerate(text.split("\n"), 1) if line.count('"') % 2)
        if re.search(rf'(^|{re.escape(separator)}) *"[^"]*$', text.split("\n")[row - 1]):
            raise InputError(f"{path}, row {row}: a quotation mark is left open")
    stem = re.sub(r"[ _](stock price history|historical data)$", "", path.stem, flags=re.IGNORECASE)
    quotes_first_cells = 2 * text.count('\n"') > text.count("\n")
    return Sheet(str(path), stem, _lines(str(path), rows()), separator, quotes_first_cells)


def _workbook_rows(sheet: Any) -> Iterator[tuple[int, list[Cell]]]:
    sheet.reset_dimensions()  # the stated size is often wrong
    for number, values in enumerate(sheet.iter_rows(values_only=True), 1):
        yield number, list(map(_typed_cell, values))


def _workbook_sheets(path: Path, content: bytes) -> list[Sheet]:
    import openpyxl

    try:
        if sum(entry.file_size for entry in zipfile.ZipFile(io.BytesIO(content)).infolist()) > LARGEST_FILE:
            raise InputError(f"{path}: unpacked, the workbook is larger than the {LARGEST_FILE >> 20} MB allowed")
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", module="openpyxl")  # on styles and extensions
            with closing(openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=True)) as book:
                found, count = {}, 0
                for sheet in (sheet for sheet in book.worksheets if sheet.sheet_state == "visible"):
                    found[sheet.title] = _lines(str(path), _workbook_rows(sheet), count)
                    count += sum(len(line.cells) for line in found[sheet.title])
    except (InputError, MemoryError):
        raise
    except Exception as error:  # a damaged workbook can fail anywhere in the zip and XML readers
        raise InputError(f"{path}: not a readable .xlsx workbook ({error}); save it as .xlsx or CSV") from None
    found = {title: lines for title, lines in found.items() if lines}
    if len(found) < 2:
        return [Sheet(str(path), path.stem, next(iter(found.values()), []))]
    return [Sheet(f"{path}, sheet {title!r}", title, lines) for title, lines in found.items()]


def file_sheets(path: Path) -> list[Sheet]:
    """The content tells a workbook from text, whatever the file's name."""
    content = read_bytes(path, LARGEST_FILE)
    if content.startswith(b"PK\x03\x04"):
        return _workbook_sheets(path, content)
    if content.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError(f"{path}: an old or encrypted Excel file; save it as .xlsx or CSV")
    return [_text_sheet(path, decode(content, path))]


def with_text_headings(frame: Any) -> Any:
    """A DataFrame whose columns have strings for names. pandas' own string type would refuse some."""
    import pandas as pd

    if frame.columns.nlevels > 1:
        return frame
    return frame.set_axis(pd.Index(list(map(str, frame.columns)), object), axis=1)


def frame_sheet(frame: Any, label: str) -> Sheet:
    """A pandas DataFrame or Series. Rows are numbered by position, from 0."""
    frame = frame.to_frame() if frame.ndim == 1 else frame
    check_cells(label, frame.size)
    counts = frame.index.nlevels == 1 and frame.index.name is None and frame.index.dtype.kind in "iu"
    counts = counts and not (frame.index > MOST_CELLS // 2).any()  # larger numbers are dates: 20240131, Unix times
    levels = [] if counts else [frame.index.get_level_values(k) for k in range(frame.index.nlevels)]
    rows = [[level.name for level in levels] + list(frame.columns)]
    if frame.columns.nlevels > 1:  # laid out as pandas writes it
        rows = [[None] * len(levels) + list(names) for names in zip(*frame.columns, strict=True)]
    first = -len(rows)
    rows += [[*labels, *values] for *labels, values in zip(*levels, frame.to_numpy(object).tolist(), strict=True)]
    return Sheet(label, "asset", _lines(label, ((k, list(map(_typed_cell, row))) for k, row in enumerate(rows, first))))
