"""Small tables for notebooks. Whatever a cell holds is shown as text, never as markup."""

from collections.abc import Sequence
from html import escape

_MOST_ROWS = 30
_MOST_COLUMNS = 12
_LONGEST_CELL = 80


def _text(value: object) -> str:
    text = "" if value is None else f"{value:.6g}" if isinstance(value, float) else str(value)
    return escape(text if len(text) <= _LONGEST_CELL else text[: _LONGEST_CELL - 1] + "…")


def _row(cells: Sequence[object], tag: str) -> str:
    shown = [*cells[:_MOST_COLUMNS], "…"] if len(cells) > _MOST_COLUMNS else cells
    return "<tr>" + "".join(f"<{tag}>{_text(cell)}</{tag}>" for cell in shown) + "</tr>"


def html_table(caption: str, header: Sequence[object], rows: Sequence[Sequence[object]]) -> str:
    """The first rows and columns, with a last row that counts those left out."""
    body = [_row(row, "td") for row in rows[:_MOST_ROWS]]
    if len(rows) > _MOST_ROWS:
        body.append(_row([f"… and {len(rows) - _MOST_ROWS:,} more"], "td"))
    head = f"<caption>{escape(caption)}</caption><thead>{_row(header, 'th')}</thead>"
    return f"<table>{head}<tbody>{''.join(body)}</tbody></table>"
