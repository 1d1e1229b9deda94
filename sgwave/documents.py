"""Reading a TOML or JSON file into plain data."""

import json
import numbers
import os
import re
import tomllib
from collections.abc import Collection, Mapping
from pathlib import Path
from typing import Any

from . import checks
from .errors import InputError
from .text import read_text, within_memory

LARGEST_JOB = 256 * 2**20  # bytes; a full correlation matrix of 2,000 assets fits
DEEPEST = 16  # lists and tables within one another; a job needs 4

# tomllib's time and memory grow with the square of the parts of a dotted key, so long ones must not reach it.
_PART = r"""(?:[\w-]++|"(?:[^"\\\n]|\\.)*+"|'[^'\n]*+')"""
_LONG_KEY = re.compile(rf"(?:^|[{{,])[ \t\[]*+(?:{_PART}[ \t]*+\.[ \t]*+){{{DEEPEST}}}", re.MULTILINE)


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


def _is_too_deep(document: Any) -> bool:
    layer = [document]
    for _ in range(DEEPEST + 1):
        nests = [entry.values() if type(entry) is dict else entry for entry in layer if type(entry) in (dict, list)]
        layer = [entry for nest in nests for entry in nest if type(entry) in (dict, list)]
    return bool(nests)


def _parsed(text: str, path: Path) -> Any:
    suffix = path.suffix.lower()
    is_json = suffix == ".json" or (suffix != ".toml" and text.lstrip().startswith("{"))
    try:
        if is_json or not _LONG_KEY.search(text):
            document = json.loads(text, object_pairs_hook=_without_repeats) if is_json else tomllib.loads(text)
            if not _is_too_deep(document):
                return document
    except RecursionError:
        pass
    except ValueError as error:
        kind = "JSON" if is_json else "TOML"
        raise InputError(f"{path}: not valid {kind}: {error}{_quoted(text, str(error))}") from None
    raise InputError(f"{path}: its lists or tables are nested more than {DEEPEST} deep")


def read_document(path: Path) -> Any:
    """The format follows the ending, .json or .toml, and otherwise the first character."""
    with within_memory(path):
        if not (text := read_text(path, LARGEST_JOB)).strip():
            raise InputError(f"{path}: the file is empty")
        return _parsed(text, path)


def is_document(path: Path) -> bool:
    """Whether a file is a job rather than a table: by its ending, or else by whether it reads as one."""
    if path.suffix.lower() in (".json", ".toml", ".csv", ".xlsx"):
        return path.suffix.lower() in (".json", ".toml")
    try:
        return path.is_file() and bool(read_document(path))
    except (InputError, OSError):
        return False


def check_table(field: str, value: object) -> dict[str, Any]:
    """A copy of a table."""
    if not isinstance(value, Mapping):
        checks.refuse(field, value, "a table of keys and values")
    return dict(value)


def check_version(version: object, known: int, kind: str) -> None:
    """Refuse any but the known version of a `kind` of format."""
    if isinstance(version, bool) or not isinstance(version, numbers.Real) or version != known:
        checks.refuse("version", version, f"{known}, the only {kind} that this release knows")


def check_keys(field: str, table: Mapping[str, Any], known: Collection[str]) -> None:
    """Refuse a key that is not known."""
    for key in table:
        if key not in known:
            raise InputError(
                f"{field} has the unknown key {key!r}{checks.suggestion(key, known)}; it takes {', '.join(known)}"
            )


def beside(folder: Path, source: Any, field: str) -> Any:
    """Paths in a document are relative to its file. Those written on Windows may have backslashes."""
    if isinstance(source, list | tuple):
        return [beside(folder, entry, field) if isinstance(entry, str | os.PathLike) else entry for entry in source]
    if isinstance(source, Mapping):
        return dict(zip(source, beside(folder, list(source.values()), field), strict=True))
    if not isinstance(source, str | os.PathLike):
        return source
    if re.search("[\b\t\n\f\r]", str(source)):  # what a parser makes of data\new.csv
        checks.refuse(field, source, "a path; write / for each backslash")
    path = folder / os.path.expanduser(source)
    return path if os.path.exists(path) else folder / os.path.expanduser(str(source).replace("\\", "/"))
