"""From finished runs to rows of errors and fitted rates."""

from collections.abc import Iterator, Mapping, Sequence
from itertools import groupby

import numpy as np

from ..io.tables import Row
from .measuring import Record
from .study import Run, Study

FITTED_LEVELS = 4


def _norms(values: Sequence[float] | np.ndarray) -> tuple[float, float]:
    """The root mean square, and the largest size."""
    sizes = np.abs(values)
    top = float(sizes.max())
    return (top * float(np.sqrt(np.mean((sizes / top) ** 2))) if top else 0.0), top


def _rate(sizes: Sequence[float], errors: Sequence[float | None]) -> float | None:
    """The s of error ~ size^(−s), by least squares."""
    known = [(size, error) for size, error in zip(sizes, errors, strict=True) if error and size]
    if not errors[-1] or len({size for size, _ in known}) < 2:
        return None
    logs = np.log(known)
    return -float(np.polyfit(logs[:, 0], logs[:, 1], 1)[0])


def _curve(study: Study, runs: Sequence[Run], records: Mapping[Run, Record], quantity: str) -> Iterator[Row]:
    rows: list[Row] = []
    for run in runs:
        record, finest = records[run], runs[-1]
        is_exact = quantity in record.exact
        reference = record.exact[quantity] if is_exact else records[finest].values[quantity]
        errors: Sequence[float | None] = (None, None)
        if is_exact or run != finest:
            scales = _norms(reference) if study.relative else (1.0, 1.0)
            sizes = _norms(np.subtract(record.values[quantity], reference))
            errors = [size / (scale or 1.0) for size, scale in zip(sizes, scales, strict=True)]
        row: Row = {"study": study.name, "variant": run.variant, "quantity": quantity, "dimension": run.dimension}
        row |= {"level": run.level, "dofs": record.dofs, "l2_error": errors[0], "max_error": errors[1]}
        rows.append(row)
        last = rows[-FITTED_LEVELS:]
        cells, dofs = [2.0 ** entry["level"] for entry in last], [entry["dofs"] for entry in last]
        yield row | {
            "l2_rate": _rate(cells, [entry["l2_error"] for entry in last]),
            "max_rate": _rate(cells, [entry["max_error"] for entry in last]),
            "dofs_rate": _rate(dofs, [entry[f"{study.norm}_error"] for entry in last]),
            "iterations": record.iterations,
            "seconds": record.seconds,
            "cpu_seconds": record.cpu_seconds,
            "memory": record.memory,
            "reference": "exact" if is_exact else f"level {finest.level}",
        }


def rows_of(study: Study, runs: Sequence[Run], records: Mapping[Run, Record]) -> list[Row]:
    """Curve by curve, for those of the runs that have finished. A curve's runs come together, coarsest first."""
    rows: list[Row] = []
    for _, group in groupby((run for run in runs if run in records), lambda run: (run.variant, run.dimension)):
        curve = list(group)
        for quantity in records[curve[-1]].values:
            rows += _curve(study, curve, records, quantity)
    return rows


def curves_of(rows: Sequence[Row]) -> dict[str, list[Row]]:
    """The rows of each curve, under a label made of what tells the curves apart."""
    forms = {"variant": "{}", "dimension": "d = {}", "quantity": "{}"}
    varying = [name for name in forms if len({row[name] for row in rows}) > 1] or ["quantity"]
    curves: dict[str, list[Row]] = {}
    for row in rows:
        curves.setdefault(", ".join(forms[name].format(row[name]) for name in varying), []).append(row)
    return curves
