"""A market's file: its keys, and the files of prices that they point to."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from .. import checks
from ..documents import beside, check_keys, check_table, check_version, read_document
from ..errors import InputError
from ..marketdata.files import with_files_read
from ..models import BlackScholes

FORMAT_VERSION = 1
_KEYS = [
    "version",
    "today",
    "spots",
    "vols",
    "smiles",
    "sticky",
    "correlation",
    "rate",
    "dividends",
    "cash_dividends",
    "dividend_model",
    "quanto",
]
_HISTORY_KEYS = ("history", "window", "periods_per_year", "tickers", "date_order", "decimal", "price_column")


def _source_of_prices(key: str, value: Any) -> dict[str, Any] | None:
    """The arguments of `from_history`, if the value is a path or has a `history`. A `file` of vols is a curve."""
    if isinstance(value, str | os.PathLike):
        return {"history": value}
    if not isinstance(value, Mapping):
        return None
    if key != "vols" and isinstance(value.get("file"), str):
        return {"history" if name == "file" else name: entry for name, entry in value.items()}
    return dict(value) if isinstance(value.get("history"), str | list) else None


def _from_prices(key: str, source: dict[str, Any], names: tuple[str, ...] | None, folder: Path) -> Any:
    check_keys(key, source, _HISTORY_KEYS)
    source.setdefault("tickers", names)
    source["history"] = beside(folder, source["history"], f"{key}.history")
    try:
        estimated = BlackScholes.from_history(**source)
    except InputError as error:
        raise InputError(f"{key}: {error}") from None
    if key != "correlation":
        return dict(zip(estimated.names or (), getattr(estimated, key).tolist(), strict=True))
    order = checks.order_of(key, estimated.names or (), names)
    return estimated.correlation[order][:, order]


def _arguments(document: object, folder: Path) -> dict[str, Any]:
    table = check_table("the market", document)
    check_version(table.pop("version", FORMAT_VERSION), FORMAT_VERSION, "market format")
    check_keys("the market", table, _KEYS)
    for key in ("today", "spots"):
        if key not in table:
            raise InputError(f"{key} is missing")
    for key in ("spots", "vols", "correlation"):
        if (source := _source_of_prices(key, table.get(key))) is not None:
            names = None if key == "spots" else checks.labels_of(table["spots"])
            table[key] = _from_prices(key, source, names, folder)
    return with_files_read(table, folder, today=table["today"])


def market_arguments(file: Path) -> dict[str, Any]:
    """Those of `Market`. Paths are relative to the file."""
    document = read_document(file)
    try:
        return _arguments(document, file.parent)
    except InputError as error:
        raise InputError(f"{file}: {error}") from None
