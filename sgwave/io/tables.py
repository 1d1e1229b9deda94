"""Results as rows of labelled numbers, for the terminal and for CSV."""

import csv
import io
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, TextIO

import numpy as np

from ..contracts.payoffs import strikes_of
from ..pricing.result import Result

Row = dict[str, Any]


def asset_labels(result: Result, count: int) -> Sequence[str]:
    """The assets' names, or their numbers from 0."""
    return result.names if result.names and len(result.names) == count else [str(i) for i in range(count)]


def _entries(result: Result, name: str, values: Any) -> Iterator[tuple[str, float]]:
    """Symmetric matrices give their upper triangle."""
    values = np.asarray(values)
    labels = asset_labels(result, len(values)) if values.ndim else []
    for index in np.ndindex(values.shape):
        if list(index) == sorted(index):
            yield name + "".join(f"[{labels[i]}]" for i in index), float(values[index])


def _knot_entries(result: Result, name: str, values: Any) -> Iterator[tuple[str, float]]:
    """Of a sensitivity to one curve, or to a list of curves and numbers. Knots are numbered from 0."""
    if isinstance(values, list):
        for label, own in zip(asset_labels(result, len(values)), values, strict=True):
            yield from _knot_entries(result, f"{name}[{label}]", own)
    elif np.ndim(values):
        yield from ((f"{name}[knot {k}]", float(value)) for k, value in enumerate(values))
    else:
        yield name, values


def result_rows(result: Result) -> list[Row]:
    """One row for each strike."""
    batched, rows = np.ndim(result.price) > 0, []
    market, chances = result._surface.task.process, result.probabilities
    for k in range(np.size(result.price)):
        row: Row = {"strike": float(strikes_of(result._request.contract.payoff)[k])} if batched else {}
        for name, values in {"price": result.price, "error_estimate": result.error_estimate}.items():
            row[name] = None if values is None else float(np.ravel(values)[k])
        row |= {
            "converged": result.converged,
            "dofs": result.dofs,
            "backend": result.backend,
            "seconds": result.seconds,
        }
        if result.by_maturity is not None:
            for time, prices in zip(result._request.maturities, result.by_maturity, strict=True):
                row[f"price at {time!r}"] = float(np.ravel(prices)[k])
        for name, values in result.greeks.items():
            row.update(_entries(result, name, values[k] if batched else values))
        for name, values in result.sensitivities.items():
            entries = _knot_entries if market.has_curve(name) else _entries
            row.update(entries(result, f"d/d {name}", values[k] if batched else values))
        if chances is not None:
            calls, loss = (chances[name][k] if batched else chances[name] for name in ("call", "loss"))
            dates = result._request.contract.dates.tolist()  # type: ignore[attr-defined]
            row |= {f"chance of a call at {date:.6g}": float(call) for date, call in zip(dates, calls, strict=True)}
            row["chance of a loss"] = float(loss)
        rows.append(row)
    return rows


def _cell(value: Any) -> Any:
    """A spreadsheet would run text that starts like a formula, so such text gets a leading apostrophe."""
    return f"'{value}" if isinstance(value, str) and value.lstrip(" ").startswith(tuple("=+-@\t\r")) else value


def write_csv(rows: Sequence[Mapping[str, Any]], file: TextIO) -> None:
    """The columns are those of all rows, in order of first appearance. One write leaves no table cut short."""
    columns = list(dict.fromkeys(key for row in rows for key in row))
    writer = csv.writer(text := io.StringIO(), lineterminator="\n")
    writer.writerow(map(_cell, columns))
    writer.writerows([_cell(row.get(column)) for column in columns] for row in rows)
    file.write(text.getvalue())
