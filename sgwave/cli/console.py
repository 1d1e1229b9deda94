"""What the commands share: exit statuses, messages, progress and tables."""

import re
import sys
import time
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any

from ..errors import BackendError, InputError, SolverError
from ..io.recording import recorded_warnings

FAILED, BAD_INPUT, NOT_CONVERGED = 1, 2, 3
STATUSES: dict[type[Exception], int] = {InputError: BAD_INPUT, BackendError: BAD_INPUT, SolverError: NOT_CONVERGED}

_FORMATS = {"price": ".10g", "seconds": ".3f", "error_estimate": ".1e", "l2_error": ".2e", "max_error": ".2e"}
_FORMATS |= dict.fromkeys(("l2_rate", "max_rate", "dofs_rate"), ".2f")


def complain(message: str, kind: str = "error") -> None:
    """One line on standard error."""
    print(f"sgwave: {kind}: {message}", file=sys.stderr)


def report(error: Exception, subject: str = "") -> int:
    """Say what went wrong, and return the exit status."""
    status = next((status for kind, status in STATUSES.items() if isinstance(error, kind)), FAILED)
    message = f"{type(error).__name__}: {error}" if status == FAILED else str(error)
    complain(message if message.startswith(subject) else f"{subject}: {message}")
    return status


@contextmanager
def shown_warnings() -> Iterator[list[Warning]]:
    """Warnings of the block become plain lines on standard error."""
    with recorded_warnings() as found:
        try:
            yield found
        finally:
            for message in dict.fromkeys(map(str, found)):
                complain(message, "warning")


def check_format(as_json: bool, as_csv: bool) -> None:
    """Refuse two formats at once."""
    if as_json and as_csv:
        raise InputError("--json and --csv are both set; choose one")


def set_only(**options: Any) -> dict[str, Any]:
    """Without the options that the user left out."""
    return {name: value for name, value in options.items() if value is not None}


def names_in(texts: Sequence[str] | None) -> list[str] | None:
    """From an option that may be repeated, and may hold commas."""
    return None if texts is None else [name.strip() for text in texts for name in text.split(",")]


class Progress:
    """Prints what it is told, at most once a second, so that short runs stay quiet."""

    def __init__(self, label: str) -> None:
        self._label, self._last = label, time.monotonic()

    def __call__(self, message: str) -> None:
        if time.monotonic() - self._last >= 1.0:
            self._last = time.monotonic()
            print(f"{self._label}: {message}", file=sys.stderr, flush=True)


def readable(name: str, value: Any) -> str:
    """A cell of a table."""
    if value is None or isinstance(value, bool):
        return {None: "-", True: "yes", False: "no"}[value]
    if name == "memory":
        return f"{value / 1e6:,.0f}"
    if isinstance(value, float):
        return format(value, _FORMATS.get(name.partition(" at ")[0], ".6g"))
    return f"{value:,}" if isinstance(value, int) else str(value)


def _printable(text: str) -> str:
    """A name from a user's file may hold line breaks, or codes that a terminal would obey."""
    return re.sub(r"[\x00-\x1f\x7f-\x9f]", lambda match: repr(match[0])[1:-1], text)


def print_table(title: str, header: Sequence[str], rows: Iterable[Sequence[str]]) -> None:
    """The first column is a label, and the others are aligned to the right. No cell is cut or read as markup."""
    from rich import box
    from rich.console import Console
    from rich.table import Table
    from rich.text import Text

    table = Table(box=box.SIMPLE_HEAD, show_header=any(header), show_edge=False)
    for index, name in enumerate(header):
        table.add_column(Text(_printable(name)), justify="right" if index else "left", no_wrap=True)
    for row in rows:
        table.add_row(*(Text(_printable(cell)) for cell in row))
    console = Console(width=100_000)
    if title:
        console.print(Text(title, style="bold"))
    console.print(table)
