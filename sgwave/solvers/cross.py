"""A smooth symmetric matrix from a few of its rows (Nyström's formula), where each entry is costly."""

from collections.abc import Callable

import numpy as np

from ..backends.tables import Floats, Ints

_FIRST_ROWS = 6
_SMALLEST = 64  # below this order, the first rows and their checks are most of the triangle
_CUTOFF = 1e-14  # of the largest eigenvalue: below it lies the rounding of the entries
_CAUTION = 3.0  # how many times the largest miss that was seen the error is taken to be


def _predicted(known: Floats, rows: Ints) -> Floats:
    """Matrices that agree with the known ones in these rows."""
    taken = known[:, rows]
    values, vectors = np.linalg.eigh(taken[:, :, rows])
    kept = np.abs(values) > _CUTOFF * np.abs(values).max(axis=1, keepdims=True)
    factors = taken.swapaxes(1, 2) @ vectors  # the inverse itself, if it were formed, would lose all its digits
    return (factors / np.where(kept, values, np.inf)[:, None]) @ factors.swapaxes(1, 2)


def _spread(candidates: Ints, count: int) -> Ints:
    """So many of the candidates, evenly from the first to the last."""
    return candidates[np.unique(np.linspace(0, len(candidates) - 1, count).round().astype(int))]


def symmetric_matrices(entries: Callable[[Ints, Ints], Floats], order: int, allowed: Floats) -> tuple[Floats, Floats]:
    """A batch of matrices (batch, order, order), and for each an estimate of its largest error, at most `allowed`.

    `entries(rows, columns)` gives (batch, entries). Each prediction is checked on the diagonal and on further rows:
    those whose diagonal it misses most, and some spread over the rest. No entry is asked for twice.
    """
    known, is_known = np.zeros((len(allowed), order, order)), np.zeros((order, order), bool)

    def fill(wanted: Floats) -> None:
        first, second = np.nonzero(np.triu(wanted | wanted.T) & ~is_known)
        if len(first):
            known[:, first, second] = known[:, second, first] = entries(first, second)
        is_known[first, second] = is_known[second, first] = True

    def fill_rows(rows: Ints) -> None:
        fill(np.isin(np.arange(order), rows)[:, None] | np.eye(order, dtype=bool))

    rows = _spread(np.arange(order), _FIRST_ROWS)
    while order >= _SMALLEST and len(rows) < order // 2:
        fill_rows(rows)
        predicted, others = _predicted(known, rows), np.setdiff1d(np.arange(order), rows)
        on_diagonal = (np.abs(predicted - known).diagonal(0, 1, 2) / allowed[:, None]).max(axis=0)
        count = max(_FIRST_ROWS, len(rows) // 2) // 2
        further = np.union1d(others[np.argsort(-on_diagonal[others])[:count]], _spread(others, count + 2)[1:-1])
        fill_rows(further)
        errors = _CAUTION * np.abs((predicted - known)[:, is_known]).max(axis=1)
        if (errors <= allowed).all():
            return np.where(is_known, known, predicted), errors
        rows = np.union1d(rows, further)
    fill(np.ones((order, order), bool))
    return known, np.zeros(len(allowed))
