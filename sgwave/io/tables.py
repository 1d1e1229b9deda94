"""Results as rows of labelled numbers, for the terminal and for CSV."""

import csv
import io
from collections.abc import Mapping, Sequence
from typing import Any, TextIO

import numpy as np

from ..contracts.payoffs import strikes_of
from ..results.labels import labelled_risk
from ..results.result import Result

Row = dict[str, Any]


def result_rows(result: Result) -> list[Row]:
    """One row for each strike."""
    batched, rows = np.ndim(result.price) > 0, []
    chances = result.probabilities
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
        row |= labelled_risk(result, k)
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
