"""A fitted smile or a calibrated model as the table that a job or a market file takes."""

import json
import re
from collections.abc import Mapping
from typing import Any

import numpy as np

from ..calibration import Calibration
from ..marketdata.curves import Curve
from ..marketdata.smiles import Smile

_DEVIATIONS = np.array([-2.0, -1.0, 0.0, 1.0, 2.0])  # from the forward, at which each slice is written


def _plain(quote: float | Curve) -> Any:
    if not isinstance(quote, Curve):
        return float(quote)
    return {"times": quote.times.tolist(), "values": quote.values.tolist()}


def smile_table(smile: Smile) -> dict[str, Any]:
    """Five points of each slice, through which the same fit goes again, and the forwards if it has its own."""
    quotes: dict[str, list[float]] = {"years": [], "strike": [], "vol": []}
    for time, _, growth, vol, _ in smile.summary():
        moneyness = np.exp(_DEVIATIONS * vol * np.sqrt(time))
        quotes["years"] += [time] * len(moneyness)
        quotes["strike"] += (growth * moneyness).tolist()
        quotes["vol"] += smile.implied_vol(moneyness, time).tolist()
    table: dict[str, Any] = {"strike_unit": "fraction", "vol_unit": "fraction"}
    if smile.spot is not None:
        table["spot"] = smile.spot
    if smile.growth is not None:
        table |= {"rate": _plain(smile.rate), "dividend": _plain(smile.dividend)}
    return table | {"quotes": quotes}


def model_table(kind: str, calibration: Calibration) -> dict[str, Any]:
    """With its `type`, its spot and its curves."""
    model = calibration.model
    if hasattr(model, "spot"):
        market = {"spot": model.spot, "rate": _plain(model.rate), "dividend": _plain(model.dividend)}
    else:
        market = {"spots": float(model.spots[0]), "rate": _plain(model.rate), "dividends": _plain(model.dividends[0])}
    return {"type": kind, **calibration.parameters, **market}


def _value(value: Any) -> str:
    if isinstance(value, list):
        rows = [", ".join(map(_value, value[start : start + 5])) for start in range(0, len(value), 5)]
        return f"[{rows[0]}]" if len(rows) == 1 else "[\n" + "".join(f"    {row},\n" for row in rows) + "]"
    return json.dumps(value, ensure_ascii=False) if isinstance(value, str) else repr(float(f"{value:.10g}"))


def as_toml(path: list[str], table: Mapping[str, Any]) -> str:
    """A table of numbers, strings, lists of numbers and tables of such lists, under these keys."""
    lines = ["[" + ".".join(key if re.fullmatch(r"[A-Za-z0-9_-]+", key) else json.dumps(key) for key in path) + "]"]
    for key, value in table.items():
        entries = {f"{key}.{name}": entry for name, entry in value.items()} if isinstance(value, dict) else {key: value}
        lines += [f"{name} = {_value(entry)}" for name, entry in entries.items()]
    return "\n".join(lines)
