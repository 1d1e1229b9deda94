"""First derivatives of a payoff without a step on assets with smiles, weighted along each line by a few functions.

Its kinks stay in place, so on one line each derivative is the same weighted sum of the samples of what changes. The
weights are found once a line, and a derivative then costs a dot product. See `smiles` for the lines and their tables.

On a GPU, `smiles.cu` gives the same numbers with a thread for each derivative.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from .jit import borrowed, helper, kernel
from .smiles import _SCAN, HIGHEST, LOWEST, PRODUCT, TAPS, _add_term, _find_paid

Array = NDArray[Any]

_U = np.uint64


@helper
def _add_kink(
    out: Array, sign: float, cell: int, t: float, pieces: Array, to_series: Array, mesh: Array, gauss: Array,
    powers: Array,
) -> None:  # fmt: skip
    """Add to each function's weights those for the integral from t to the right end of a cell."""
    order = pieces.shape[2]
    powers[:] = 0.0
    for q in range(gauss.shape[1]):
        place = t + (1.0 - t) * gauss[0, q]
        xi = mesh[0] + (cell + 0.5 + 0.5 * place) * mesh[1]
        term = sign * (1.0 - t) * 0.5 * mesh[1] * 0.3989422804014327 * gauss[1, q] * np.exp(-0.5 * xi * xi)
        for m in range(_U(powers.size)):
            powers[m] += term
            term *= place
    for function in range(len(out)):
        for m in range(TAPS):
            moment = 0.0
            for n in range(order):
                moment += pieces[cell, function, n] * powers[m + n]
            for tap in range(TAPS):
                out[function, _U(cell + tap)] += moment * to_series[m, tap]


@helper
def _weigh(
    out: Array, runs: Array, kinks: Array, before: Array, pieces: Array, to_series: Array, mesh: Array, gauss: Array,
    powers: Array,
) -> None:  # fmt: skip
    """The weights of each paid term's samples. `before` holds those of all the cells before each cell."""
    out[:] = 0.0
    for n in range(len(runs)):
        first, end, paid = runs[n, 0], runs[n, 1], runs[n, 2]
        for function in range(out.shape[1] if paid >= 0 else 0):
            for p in range(_U(out.shape[2])):
                out[paid, function, p] += before[end, function, p] - before[first, function, p]
    for n in range(len(kinks)):
        for sign, paid in ((-1.0, int(kinks[n, 2])), (1.0, int(kinks[n, 3]))):
            if paid >= 0:
                _add_kink(out[paid], sign, int(kinks[n, 0]), kinks[n, 1], pieces, to_series, mesh, gauss, powers)


@kernel
def _each_line(
    out: Array, moves: Array, rows: Array, columns: Array, rule: int, tables: Any, changes: Any, scratch: Any,
    low: int, high: int,
) -> None:  # fmt: skip
    out, columns = borrowed((out, columns))
    functions, _, levels, along, _, _, _, _, _, to_series, mesh, gauss, near = borrowed(tables)
    change_tables, change_series, is_plain, before, pieces = borrowed(changes)
    place, samples, base, window, lagrange, series, values, slopes, runs, kinks, weights, powers = borrowed(scratch)
    terms, kinds, nodes = len(functions), len(is_plain), _U(base.shape[1])
    sense = -1.0 if rule == LOWEST else 1.0
    for line in range(low, high):
        place[:] = 0.0
        for row in rows[line]:
            for k in range(_U(terms if row >= 0 else 0)):
                place[0, k] += moves[_U(row), 0, k]
                place[1, k] += moves[_U(row), 1, k]
        samples[:] = 0.0
        base[:] = 0.0
        for k in range(terms):
            _add_term(samples[kinds, k], 1.0, k, place, functions, near[0], along, levels, window, lagrange)
            leader = k if len(base) > 1 else 0
            for p in range(nodes):
                base[leader, p] += samples[kinds, k, p]
            for kind in range(kinds):
                if not is_plain[kind]:
                    table, expanded = change_tables[kind], change_series[kind]
                    _add_term(samples[kind, k], 1.0, k, place, table, expanded, along, levels, window, lagrange)
        for p in range(nodes if rule == PRODUCT else _U(0)):
            base[0, p] = np.exp(min(base[0, p], 300.0))
        for column in range(len(columns)):
            found = _find_paid(runs, kinks, base, sense, columns[column], to_series, series, values, slopes)
            _weigh(weights, runs[: found[0]], kinks[: found[1]], before, pieces, to_series, mesh, gauss, powers)
            for function in range(weights.shape[1]):
                for p in range(nodes if rule == PRODUCT else _U(0)):
                    weights[0, function, p] *= base[0, p]
                for kind in range(kinds):
                    source = kinds if is_plain[kind] else kind
                    for k in range(terms):
                        leader = k if len(base) > 1 else 0
                        total = 0.0
                        for p in range(nodes):
                            total += weights[leader, function, p] * samples[source, k, p]
                        out[line, column, function, kind, k] = columns[column, 2] * total


@kernel
def smile_slopes(
    out: Array, moves: Array, rows: Array, columns: Array, rule: int, tables: Any, changes: Any, weights: Any,
    low: int, high: int,
) -> None:  # fmt: skip
    """out[line, column, function, kind, term]: the derivative as one term moves along one kind of change.

    `changes` holds the tables and the series of each kind, and whether it is the terms themselves. `weights` holds the
    functions' sums over whole cells, as in `_weigh`, and their polynomials on each cell.
    """
    terms, levels, knots = tables[0].shape
    _, functions, nodes = weights[0].shape
    count = terms if rule >= HIGHEST else 1
    scratch = (
        np.empty((2, terms)), np.empty((len(changes[0]) + 1, terms, nodes)), np.empty((count, nodes)), np.empty(knots),
        np.empty(levels), np.empty((count, TAPS)), np.empty(count), np.empty(count), np.empty((nodes, 3), np.int64),
        np.empty((nodes * _SCAN * (count + 1), 4)), np.empty((count, functions, nodes)),
        np.empty(TAPS + weights[1].shape[2] - 1),
    )  # fmt: skip
    _each_line(out, moves, rows, columns, rule, tables, (*changes, *weights), scratch, low, high)


def weighted_tables(whole: Array, pieces: Array, parts: int, weights: Array) -> tuple[Array, Array]:
    """The `weights` of `smile_slopes`, for the functions with these coefficients of the B-splines, as columns."""
    cells, order, _ = pieces.shape
    by_cell = weights[np.arange(cells)[:, None] // parts + np.arange(order)].swapaxes(1, 2)
    added = np.zeros((cells + 1, weights.shape[1], cells + TAPS - 1))
    each = np.arange(cells)[:, None]
    added[each + 1, :, each + np.arange(TAPS)] = (by_cell @ whole[:, :, :TAPS]).swapaxes(1, 2)
    return added.cumsum(axis=0), by_cell @ pieces
