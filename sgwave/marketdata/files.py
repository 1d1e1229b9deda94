"""The files of curves and quotes that a model's or a market's table points to."""

import inspect
import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from ..documents import beside, check_keys
from ..errors import InputError
from .curves import Curve

_MAY_HOLD_CURVES = ("rate", "dividend", "dividends", "vols", "smiles", "quanto", "assets")


def with_curves_read(field: str, value: Any, folder: Path) -> Any:
    """A field of a model with a curve in place of each table that names a `file`."""
    if isinstance(value, list | tuple):
        return [with_curves_read(f"{field}[{i}]", entry, folder) for i, entry in enumerate(value)]
    if not isinstance(value, Mapping):
        return value
    if not isinstance(value.get("file"), str | os.PathLike):
        return {key: with_curves_read(f"{field}.{key}", entry, folder) for key, entry in value.items()}
    check_keys(field, value, inspect.signature(Curve.read).parameters)
    path = beside(folder, value["file"], f"{field}.file")
    try:
        return Curve.read(**{**value, "file": path})
    except InputError as error:
        raise InputError(f"{field}: {error}") from None


def _with_quotes_found(field: str, value: Any, folder: Path, today: Any) -> Any:
    """The smiles of a model, with each file of `quotes` looked for in the folder. One without a day is of today."""
    if isinstance(value, list | tuple):
        return [_with_quotes_found(f"{field}[{i}]", entry, folder, today) for i, entry in enumerate(value)]
    if not isinstance(value, Mapping):
        return value
    if isinstance(value.get("quotes"), str | os.PathLike):
        return {"default_today": today, **value, "quotes": beside(folder, value["quotes"], f"{field}.quotes")}
    return {key: _with_quotes_found(f"{field}.{key}", entry, folder, today) for key, entry in value.items()}


def with_files_read(table: Mapping[str, Any], folder: Path, prefix: str = "", today: Any = None) -> dict[str, Any]:
    """The table with its curves read and its quotes found. Errors name each key after the `prefix`."""
    table = dict(table)
    for key in table.keys() & _MAY_HOLD_CURVES:
        table[key] = with_curves_read(prefix + key, table[key], folder)
    if "smiles" in table:
        table["smiles"] = _with_quotes_found(f"{prefix}smiles", table["smiles"], folder, today)
    return table
