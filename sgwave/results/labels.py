"""A result's figures as labelled numbers, such as `delta[AAA]`."""

from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

if TYPE_CHECKING:
    from .result import Result


def asset_labels(result: "Result", count: int) -> Sequence[str]:
    """The assets' names, or their numbers from 0."""
    return result.names if result.names and len(result.names) == count else [str(i) for i in range(count)]


def _entries(result: "Result", name: str, values: Any) -> Iterator[tuple[str, float]]:
    """Symmetric matrices give their upper triangle."""
    values = np.asarray(values)
    labels = asset_labels(result, len(values)) if values.ndim else []
    for index in np.ndindex(values.shape):
        if list(index) == sorted(index):
            yield name + "".join(f"[{labels[i]}]" for i in index), float(values[index])


def _knot_entries(result: "Result", name: str, values: Any) -> Iterator[tuple[str, float]]:
    """Of a sensitivity to one curve, or to a list of curves and numbers. Knots are numbered from 0."""
    if isinstance(values, list):
        for label, of_asset in zip(asset_labels(result, len(values)), values, strict=True):
            yield from _knot_entries(result, f"{name}[{label}]", of_asset)
    elif np.ndim(values):
        yield from ((f"{name}[knot {k}]", float(value)) for k, value in enumerate(values))
    else:
        yield name, values


def labelled_risk(result: "Result", strike: int) -> dict[str, float]:
    """For one strike: the prices at further maturities, the Greeks and the sensitivities."""

    def of_strike(values: Any) -> Any:
        return values[strike] if np.ndim(result.price) else values

    row = {}
    if result.by_maturity is not None:
        for time, prices in zip(result._request.maturities, result.by_maturity, strict=True):
            row[f"price at {time!r}"] = float(of_strike(prices))
    for name, values in result.greeks.items():
        row.update(_entries(result, name, of_strike(values)))
    for name, values in result.sensitivities.items():
        entries = _knot_entries if result._surface.task.process.has_curve(name) else _entries
        row.update(entries(result, f"d/d {name}", of_strike(values)))
    return row
