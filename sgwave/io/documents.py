"""Reading a TOML or JSON file into plain data."""

import json
import re
import tomllib
from pathlib import Path
from typing import Any

from ..errors import InputError
from ..text import read_text

LARGEST_JOB = 256 * 2**20  # bytes; a full correlation matrix of 2,000 assets fits


def _without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    table: dict[str, Any] = {}
    for key, value in pairs:
        if key in table:
            raise InputError(f"the key {key!r} appears twice in one table")
        table[key] = value
    return table


def _quoted(text: str, message: str) -> str:
    """The line that a parser complains of, with invisible characters spelt out."""
    if not (place := re.search(r"line (\d+),? column (\d+)", message)):
        return ""
    line, column = text.split("\n")[int(place[1]) - 1], int(place[2])
    hint = "; in a path, write / for each backslash" if "\\" in line else ""
    return f": {line[max(0, column - 40) : column + 40]!r}{hint}"


def read_document(path: Path) -> Any:
    """The format follows the ending, .json or .toml, and otherwise the first character."""
    text = read_text(path, LARGEST_JOB)
    if not text.strip():
        raise InputError(f"{path}: the file is empty")
    suffix = path.suffix.lower()
    is_json = suffix == ".json" or (suffix != ".toml" and text.lstrip().startswith("{"))
    try:
        return json.loads(text, object_pairs_hook=_without_repeats) if is_json else tomllib.loads(text)
    except RecursionError:
        raise InputError(f"{path}: its lists or tables are nested too deeply") from None
    except ValueError as error:
        raise InputError(
            f"{path}: not valid {'JSON' if is_json else 'TOML'}: {error}{_quoted(text, str(error))}"
        ) from None


def is_document(path: Path) -> bool:
    """Whether a file is a job rather than a table: by its ending, or else by whether it reads as one."""
    if path.suffix.lower() in (".json", ".toml", ".csv", ".xlsx"):
        return path.suffix.lower() in (".json", ".toml")
    try:
        return path.is_file() and bool(read_document(path))
    except (InputError, OSError):
        return False
