"""Reading a TOML or JSON file into plain data."""

import json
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


def read_document(path: Path) -> Any:
    """The format follows the ending, .json or .toml, and otherwise the first character."""
    text = read_text(path, LARGEST_JOB)
    suffix = path.suffix.lower()
    is_json = suffix == ".json" or (suffix != ".toml" and text.lstrip().startswith("{"))
    try:
        return json.loads(text, object_pairs_hook=_without_repeats) if is_json else tomllib.loads(text)
    except RecursionError:
        raise InputError(f"{path}: its lists or tables are nested too deeply") from None
    except ValueError as error:
        raise InputError(f"{path}: not valid {'JSON' if is_json else 'TOML'}: {error}") from None
