"""A report in each format. Ids and names stay text: no formula in a cell, and no markup in the page."""

import io
import math
import re
from collections.abc import Callable, Iterable
from importlib import resources
from pathlib import Path
from typing import Any

from ... import checks
from ..._version import __version__
from ...display.files import output_path, write_file
from ...errors import InputError
from ..tables import write_csv
from .report import ALL, NearLevel, Report, Total

_MOST_SHEET_ROWS = 2**20 - 1  # below the header, in Excel
_LONGEST_CELL = 32_767
_MEASURES = ("value", "delta", "gamma", "vega", "skew", "correlation", "rho", "dividend", "cash dividend", "theta")


def _records(report: Report) -> list[dict[str, Any]]:
    """With None where there is no value."""
    return report.rows.astype(object).where(report.rows.notna(), None).to_dict("records")


def _csv(report: Report) -> bytes:
    write_csv(_records(report), text := io.StringIO())
    return text.getvalue().encode(errors="backslashreplace")


def _parquet(report: Report) -> bytes:
    texts = dict.fromkeys(("trade", "measure", "asset", "other", "problem"), "string")
    rows = report.rows.astype(texts)
    rows.attrs = {}
    return rows.to_parquet(index=False)


def _workbook(report: Report) -> bytes:
    from openpyxl import Workbook
    from openpyxl.cell import WriteOnlyCell

    if len(report.rows) > _MOST_SHEET_ROWS:
        raise InputError(f"the risk has {len(report.rows):,} rows, more than a sheet holds; write .parquet or .csv")
    book = Workbook(write_only=True)

    def add_sheet(title: str, header: Iterable[str], rows: Iterable[Iterable[Any]]) -> None:
        def cell(value: Any) -> Any:
            if not isinstance(value, str):
                return None if isinstance(value, float) and not math.isfinite(value) else value
            printable = re.sub("[\0-\x08\x0b-\x1f\ufffe\uffff]", lambda match: repr(match[0])[1:-1], value)
            text = WriteOnlyCell(sheet, printable[:_LONGEST_CELL])
            text.data_type = "s"  # openpyxl takes text that starts with = for a formula
            return text

        sheet = book.create_sheet(title)
        sheet.freeze_panes = "A2"
        for letter in "ABCDEFGHI":
            sheet.column_dimensions[letter].width = 16
        for row in (header, *rows):
            sheet.append(list(map(cell, row)))

    totals = sorted(report.totals.items(), key=lambda entry: (_MEASURES.index(entry[0][1]), entry[0][0] or ""))
    add_sheet("risk", report.rows.columns, (record.values() for record in _records(report)))
    add_sheet(
        "totals",
        ("measure", "asset", "value", "error", "failed or not converged"),
        ((measure, asset, total.value, total.error, ", ".join(total.doubtful)) for (asset, measure), total in totals),
    )
    add_sheet("near a level", NearLevel._fields, report.near_levels)
    add_sheet("problems", ("trade", "problem"), report.problems.items())
    book.save(content := io.BytesIO())
    return content.getvalue()


def amount(value: float) -> str:
    """With separators of thousands, and at least three digits."""
    if not math.isfinite(value):
        return "unknown"
    return f"{value:,.0f}" if abs(value) >= 100 else f"{value + 0.0:.3g}"


def _tenor(years: float) -> str:
    if years in (0, math.inf):
        return "longer" if years else "flat"
    return f"{12 * years:.2g}M" if years < 0.99 else f"{years:.3g}Y"


def _shade(total: Total, among: Iterable[Total]) -> str:
    """A background that deepens with the size: blue for a gain, and red for a loss."""
    largest = max(abs(other.value) for other in among) or 1.0
    return f"rgba({'214, 72, 56' if total.value < 0 else '46, 118, 208'}, {0.5 * abs(total.value) / largest:.2f})"


def _page(report: Report) -> bytes:
    from jinja2 import Environment, StrictUndefined

    environment = Environment(autoescape=True, undefined=StrictUndefined, trim_blocks=True, lstrip_blocks=True)
    environment.filters |= {"amount": amount, "tenor": _tenor, "shade": _shade, "listed": checks.listed}
    template = environment.from_string(resources.files(__package__).joinpath("page.html").read_text("utf-8"))
    held = {asset for asset, _ in report.totals}
    page = template.render(
        report=report,
        ladder=report.ladder,  # before the problems are shown, since it may add to them
        overall={measure: report.totals[ALL, measure] for measure in _MEASURES if (ALL, measure) in report.totals},
        assets=[name for name in report.market.names if name in held],
        measures=[name for name in _MEASURES if any((asset, name) in report.totals for asset in held - {ALL})],
        tenors=sorted({tenor for _, tenor in report.vegas}),
        version=__version__,
    )
    return page.encode(errors="backslashreplace")


FORMATS: dict[str, Callable[[Report], bytes]] = {".xlsx": _workbook, ".csv": _csv, ".parquet": _parquet, ".html": _page}


def report_path(field: str, value: object) -> Path:
    """A checked path for a report."""
    path = output_path(field, value)
    if path.suffix.lower() not in FORMATS:
        raise InputError(f"{field} is {str(path)!r}; it must end in one of {', '.join(FORMATS)}")
    return path


def write_report(report: Report, path: Path) -> None:
    """In the format that the path's ending names, whole or not at all."""
    write_file(path, FORMATS[path.suffix.lower()](report))
