"""Results as rows of labelled numbers, for the terminal and for CSV."""

import csv
import io
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, TextIO

import numpy as np

from ..contracts.payoffs import strikes_of
from ..results.labels import labelled_risk
from ..results.result import Result

Row = dict[str, Any]


def _strike_column(result: Result, k: int) -> Row:
    return {"strike": float(strikes_of(result._request.contract.payoff)[k])} if np.ndim(result.price) else {}


def _chances(result: Result, k: int) -> Iterator[tuple[str, float, float]]:
    """The outcome, its time and its chance, for one strike."""
    if (chances := result.probabilities) is not None:
        contract = result._request.contract
        calls = np.reshape(chances["call"], (np.size(result.price), len(contract.call_times)))[k]
        yield from (("call", time, float(call)) for time, call in zip(contract.call_times, calls, strict=True))
        yield "loss", contract.maturity, float(np.ravel(chances["loss"])[k])


def chance_rows(result: Result) -> list[Row]:
    """One row for each outcome of a note, and each strike."""
    return [
        _strike_column(result, k) | {"outcome": outcome, "time": time, "chance": chance}
        for k in range(np.size(result.price))
        for outcome, time, chance in _chances(result, k)
    ]


def result_rows(result: Result, with_chances: bool = True) -> list[Row]:
    """One row for each strike."""
    rows = []
    for k in range(np.size(result.price)):
        row = _strike_column(result, k)
        for name, values in {"price": result.price, "error_estimate": result.error_estimate}.items():
            row[name] = None if values is None else float(np.ravel(values)[k])
        row |= {
            "converged": result.converged,
            "dofs": result.dofs,
            "backend": result.backend,
            "seconds": result.seconds,
        }
        row |= labelled_risk(result, k)
        for outcome, time, chance in _chances(result, k) if with_chances else ():
            row[f"chance of a call at {time:.6g}" if outcome == "call" else "chance of a loss"] = chance
        if (life := result.expected_life) is not None:
            row["expected life"] = float(np.ravel(life)[k])
        rows.append(row)
    return rows


def _cell(value: Any) -> Any:
    """A spreadsheet would run text that starts like a formula, so such text gets a leading apostrophe."""
    return f"'{value}" if isinstance(value, str) and value.lstrip(" ").startswith(tuple("=+-@\t\r")) else value


def write_csv(rows: Sequence[Mapping[str, Any]], file: TextIO, first: Sequence[str] = ()) -> None:
    """The columns are the `first`, and those of all rows as they appear. One write leaves no table cut short."""
    columns = list(dict.fromkeys([*first, *(key for row in rows for key in row)]))
    writer = csv.writer(text := io.StringIO(), lineterminator="\n")
    writer.writerow(map(_cell, columns))
    writer.writerows([_cell(row.get(column)) for column in columns] for row in rows)
    file.write(text.getvalue())
