"""A model as a table in a notebook, with a row for each asset."""

from dataclasses import fields
from typing import Any

import numpy as np

from ..display.tables import html_table
from ..marketdata.curves import Curve


def _shown(value: Any) -> object:
    if isinstance(value, Curve):
        return f"curve, {value.values[0]:.4g} to {value.values[-1]:.4g}"
    if isinstance(value, np.ndarray) and value.ndim == 2:
        pairs = value[np.triu_indices(len(value), 1)]
        return " to ".join(dict.fromkeys(f"{edge:.4g}" for edge in (pairs.min(), pairs.max())))
    return value


def _parameters(model: Any) -> dict[str, Any]:
    """Those that are set, without the 1 × 1 correlation of a single asset."""
    values = {field.name: getattr(model, field.name) for field in fields(model) if field.repr}
    given = {name: value for name, value in values.items() if value is not None and name != "names"}
    return {
        name: value for name, value in given.items() if not (isinstance(value, np.ndarray) and value.shape == (1, 1))
    }


def model_html(model: Any) -> str:
    """What all the assets share stands in the caption."""
    count = len(model.spots)
    rows: list[dict[str, Any]] = [{"asset": name} for name in model.names or range(count)]
    shared = [type(model).__name__]
    for name, value in _parameters(model).items():
        is_list = isinstance(value, tuple) or (isinstance(value, np.ndarray) and value.ndim == 1)
        if name == "assets":
            for row, asset in zip(rows, value, strict=True):
                row |= {"model": type(asset).__name__} | _parameters(asset)
        elif is_list and len(value) == count:
            for row, entry in zip(rows, value, strict=True):
                row[name] = entry
        elif count == 1:
            rows[0][name] = value
        elif isinstance(_shown(value), float | str):
            shared.append(f"{name} {_shown(value)}")
        else:
            shared.append(f"with {name}")
    header = list(dict.fromkeys(name for row in rows for name in row))
    return html_table(", ".join(shared), header, [[_shown(row.get(name)) for name in header] for row in rows])
