"""Integrals along lines of a payoff on assets with smiles, cut at its kinks, against weighted B-splines.

Each term is a tabulated function of its own normal z, smoothed by the variance v that the line's axes leave it. On a
line z = offset + rate ξ. The terms are sampled at equally spaced ξ, and on each cell they are the polynomials through
the eight nearest samples. A column (level, side, slope, offset) is as in `lines`, with their aggregate in place of f.
The tables are described in `sgwave.backends.tables.SmileTables`.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from .jit import borrowed, helper, kernel
from .lines import _add_tail, _horner

Array = NDArray[Any]

TOTAL, PRODUCT, HIGHEST, LOWEST = range(4)  # the aggregates; a product's tables hold logarithms
TAPS, POWERS = 8, 8
_SCAN = 8  # places in a cell at which a kink is looked for

_U = np.uint64


@helper
def _smoothed(window: Array, table: Array, variance: float, levels: Array, weights: Array, low: int, high: int) -> None:
    """The spline coefficients from `low` to `high` at a variance, by interpolation between the tabulated `levels`."""
    for j in range(weights.size):
        weight = levels[1, j]
        for i in range(weights.size):
            if i != j:
                weight *= variance - levels[0, i]
        weights[j] = weight
    for i in range(_U(low), _U(high)):
        window[i] = 0.0
    for j in range(0, weights.size, 2):
        a, b = weights[j], weights[j + 1]
        for i in range(_U(low), _U(high)):
            window[i] += a * table[_U(j), i] + b * table[_U(j + 1), i]


@helper
def _spline(window: Array, place: float) -> float:
    """120 times the quintic spline with these coefficients, whose knots are the whole numbers."""
    i = _U(np.int32(place))
    t = place - np.int32(place)
    s = 1.0 - t
    t2, s2 = t * t, s * s
    t4, s4 = t2 * t2, s2 * s2
    return (
        window[i] * s4 * s
        + window[i + _U(1)] * (1.0 + 5.0 * s + s2 * (10.0 + 10.0 * s) + s4 * (5.0 - 5.0 * s))
        + window[i + _U(2)] * (66.0 - 60.0 * t2 + t4 * (30.0 - 10.0 * t))
        + window[i + _U(3)] * (66.0 - 60.0 * s2 + s4 * (30.0 - 10.0 * s))
        + window[i + _U(4)] * (1.0 + 5.0 * t + t2 * (10.0 + 10.0 * t) + t4 * (5.0 - 5.0 * t))
        + window[i + _U(5)] * t4 * t
    )


@helper
def _add_from_table(
    samples: Array, size: float, table: Array, start: float, step: float, variance: float, levels: Array,
    window: Array, weights: Array,
) -> None:  # fmt: skip
    """Add a multiple of a term at the places start + p step of its table. Beyond its ends it is constant."""
    last, end = table.shape[1] - 6.0, start + step * (samples.size - 1)
    low, high = min(max(min(start, end), 0.0), last), min(max(max(start, end), 0.0), last)
    _smoothed(window, table, variance, levels, weights, int(low), int(high) + 6)
    for p in range(samples.size):
        samples[_U(p)] += size / 120.0 * _spline(window, min(max(start + step * p, low), high))


@helper
def _add_term(
    samples: Array, factor: float, k: int, own: Array, tables: Array, series: Array, along: Array, levels: Array,
    window: Array, weights: Array,
) -> None:  # fmt: skip
    """Add a multiple of term k. On most lines it stays near the line through the origin, where a series is cheaper.

    Taking variance from a polynomial turns its powers into Hermite's polynomials.
    """
    size, move, spent = factor * along[0, k], own[0, k] - along[2, k], max(along[3, k] - own[1, k], 0.0)
    x, v = move / along[4, k], spent / (along[5, k] * along[5, k])
    if not x * x + 4.0 * v < 1.0:
        _add_from_table(samples, size, tables[k], own[0, k], along[1, k], own[1, k], levels, window, weights)
        return
    a, b = size, size * x
    for m in range(0, POWERS, 4):
        c = x * b - (m + 1) * v * a
        d = x * c - (m + 2) * v * b
        first, second, third, fourth = series[k, m], series[k, m + 1], series[k, m + 2], series[k, m + 3]
        for p in range(_U(samples.size)):
            samples[p] += a * first[p] + b * second[p] + c * third[p] + d * fourth[p]
        a = x * d - (m + 3) * v * c
        b = x * a - (m + 4) * v * d


@helper
def _paid(values: Array, sense: float, level: float, side: float) -> int:
    """The number j of the function that leads where they have these values, or −1 − j if it is not paid.

    An unpaid leader matters too: a call on a minimum may be paid only on a short piece around a change of leader.
    """
    leader = 0
    for j in range(1, values.size):
        if sense * (values[j] - values[leader]) > 0.0:
            leader = j
    return leader if (values[leader] > level) == (side > 0.0) else -1 - leader


@helper
def _paid_at(t: float, series: Array, values: Array, slopes: Array, sense: float, level: float, side: float) -> int:
    for j in range(values.size):
        values[j], slopes[j] = _horner(series[j], t)
    return _paid(values, sense, level, side)


@helper
def _switch(
    paid: int, left: float, right: float, series: Array, values: Array, slopes: Array, sense: float, level: float,
    side: float,
) -> float:  # fmt: skip
    """Where `_paid` stops being `paid`, in a bracket: Newton's method on the tightest condition, with bisection."""
    t = 0.5 * (left + right)
    leader = paid if paid >= 0 else -1 - paid
    inward = side if paid >= 0 else -side
    for _ in range(60):
        if _paid_at(t, series, values, slopes, sense, level, side) == paid:
            left = t
        else:
            right = t
        margin, slope = inward * (values[leader] - level), inward * slopes[leader]
        for j in range(values.size):
            if j != leader and sense * (values[leader] - values[j]) < margin:
                margin, slope = sense * (values[leader] - values[j]), sense * (slopes[leader] - slopes[j])
        step = -margin / slope
        if abs(step) < 1e-9 and left <= t + step <= right:
            return t + step
        t = t + step if left < t + step < right else 0.5 * (left + right)
    return t


@helper
def _may_turn(samples: Array, cell: int, level: float) -> bool:
    """Whether a function bends enough to cross the level or another one twice within a cell."""
    p = _U(cell + TAPS // 2 - 1)
    bend, gap = 0.0, np.inf
    for j in range(samples.shape[0]):
        left, right = samples[j, p], samples[j, p + _U(1)]
        bend += abs(samples[j, p - _U(1)] - left - right + samples[j, p + _U(2)])
        gap = min(gap, abs(left - level), abs(right - level))
        for i in range(j):
            gap = min(gap, abs(left - samples[i, p]), abs(right - samples[i, p + _U(1)]))
    return 8.0 * gap < bend


@helper
def _add_cells(
    out: Array, first: int, end: int, samples: Array, slope: float, offset: float, whole: Array, supports: Array
) -> None:
    """Add the integrals of one function from cell `first` up to cell `end`. Most B-splines lie wholly in between."""
    cells, order, width = whole.shape[0], whole.shape[1], supports.shape[1] - 1
    parts = (width - TAPS + 1) // order
    for i in range(first // parts, (end - 1) // parts + order):
        low, high = (i - order + 1) * parts, (i + 1) * parts
        moment = mass = 0.0
        if first <= low and high <= end:
            for p in range(_U(width)):
                moment += supports[_U(i), p] * samples[_U(low) + p]
            mass = supports[_U(i), _U(width)]
        else:
            for j in range(order):
                for cell in range(_U(max((i - j) * parts, first)), _U(max(min((i - j + 1) * parts, end, cells), 0))):
                    for tap in range(TAPS):
                        moment += whole[cell, _U(j), tap] * samples[cell + _U(tap)]
                    mass += whole[cell, _U(j), TAPS]
        out[_U(i)] += slope * moment + offset * mass


@helper
def _to_series(series: Array, samples: Array, cell: int, to_series: Array) -> None:
    """The polynomial of one function on a cell."""
    for m in range(TAPS):
        coefficient = 0.0
        for tap in range(TAPS):
            coefficient += to_series[m, tap] * samples[_U(cell + tap)]
        series[m] = coefficient


@helper
def _list_kinks(
    kinks: Array, found: int, cell: int, paid: int, scans: int, sense: float, level: float, side: float, series: Array,
    values: Array, slopes: Array,
) -> int:  # fmt: skip
    """Append those of a cell to the `found` rows, and return the new number."""
    count = len(series)
    for scan in range(1, scans + 1):
        t, right = 2.0 * (scan - 1) / scans - 1.0, 2.0 * scan / scans - 1.0
        at_right = _paid_at(right, series, values, slopes, sense, level, side)
        for kink in range(count + 1):
            if paid == at_right:
                break
            t = _switch(paid, t, right, series, values, slopes, sense, level, side)
            after = _paid_at(t + 1e-7, series, values, slopes, sense, level, side) if count > 1 else at_right
            after = at_right if after == paid or kink == count else after
            kinks[found, 0], kinks[found, 1], kinks[found, 2], kinks[found, 3] = cell, t, paid, after
            paid, found = after, found + 1
    return found


@helper
def _next_cell(samples: Array, cell: int, end: int, level: float) -> int:
    """The first cell from this one on in which a single function may meet the level, or else the end."""
    for p in range(_U(cell), _U(end)):
        left, right = samples[p + _U(3)] - level, samples[p + _U(4)] - level
        bend = abs(samples[p + _U(2)] + samples[p + _U(5)] - 2.0 * level - left - right)
        if left * right <= 0.0 or 8.0 * abs(left) < bend or 8.0 * abs(right) < bend:
            return np.int64(p)  # type: ignore[return-value]
    return end


@helper
def _find_paid(
    runs: Array, kinks: Array, samples: Array, sense: float, column: Array, to_series: Array, series: Array,
    values: Array, slopes: Array,
) -> tuple[int, int]:  # fmt: skip
    """List where each function is paid, and return the lengths of the two lists.

    A run (first cell, end, function) holds the cells at whose left end that function is paid. From a kink (cell, t,
    function before, function after) to the right end of its cell, one takes the place of the other. Functions are
    numbered as by `_paid`.
    """
    level, side, count, cells = column[0], column[1], samples.shape[0], samples.shape[1] - TAPS + 1
    cell, start, following, run_count, kink_count = -1, 0, -1, 0, 0
    while cell < cells:
        for j in range(count):
            values[j] = samples[j, _U(cell + TAPS // 2)]
        paid, following = following, _paid(values, sense, level, side)
        may_turn = cell >= 0 and _may_turn(samples, cell, level)
        if cell >= 0 and (paid != following or may_turn):
            for j in range(count):
                _to_series(series[j], samples[j], cell, to_series)
            scans = _SCAN if may_turn or count > 1 else 1
            kink_count = _list_kinks(kinks, kink_count, cell, paid, scans, sense, level, side, series, values, slopes)
        cell += 1
        if paid != following:
            runs[run_count, 0], runs[run_count, 1], runs[run_count, 2] = start, cell, paid
            start, run_count = cell, run_count + 1
        if count == 1:
            cell = _next_cell(samples[0], cell, cells, level)
    runs[run_count, 0], runs[run_count, 1], runs[run_count, 2] = start, cells, following
    return run_count + 1, kink_count


@helper
def _add_paid(
    out: Array, slope: float, offset: float, samples: Array, runs: Array, kinks: Array, whole: Array, supports: Array,
    pieces: Array, to_series: Array, mesh: Array, gauss: Array, series: Array, places: Array, terms: Array,
) -> None:  # fmt: skip
    """Add the integrals of slope × function + offset, where `_find_paid` has listed each function."""
    for n in range(len(runs)):
        if runs[n, 2] >= 0 and runs[n, 0] < runs[n, 1]:
            _add_cells(out, runs[n, 0], runs[n, 1], samples[runs[n, 2]], slope, offset, whole, supports)
    for n in range(len(kinks)):
        cell = int(kinks[n, 0])
        first, centre = cell // int(mesh[2]), mesh[0] + (cell + 0.5) * mesh[1]
        for sign, function in ((-1.0, int(kinks[n, 2])), (1.0, int(kinks[n, 3]))):
            if function >= 0:
                _to_series(series, samples[function], cell, to_series)
                _add_tail(
                    out[first : first + whole.shape[1]], kinks[n, 1], sign * slope, sign * offset, series, pieces[cell],
                    centre, 0.5 * mesh[1], gauss, places, terms,
                )  # fmt: skip


@kernel
def _over_supports(whole: Array, parts: int) -> Array:
    """`whole` summed over the cells of each B-spline, from the first sample of its first cell on."""
    cells, order, _ = whole.shape
    supports = np.zeros((cells // parts + order - 1, order * parts + TAPS))
    for cell in range(cells):
        for j in range(order):
            start = (order - 1 - j) * parts + cell % parts
            for tap in range(TAPS):
                supports[cell // parts + j, start + tap] += whole[cell, j, tap]
            supports[cell // parts + j, order * parts + TAPS - 1] += whole[cell, j, TAPS]
    return supports


@kernel
def _each_line(
    out: Array, moves: Array, rows: Array, columns: Array, rule: int, tables: Any, scratch: Any, low: int, high: int
) -> None:
    out, columns = borrowed((out, columns))
    functions, changes, levels, along, entries, steps, stencil, whole, pieces, to_series, mesh, gauss, near = borrowed(
        tables
    )
    base, changed, samples, own, window, weights, series, values, slopes, places, work, supports, runs, kinks = (
        borrowed(scratch)
    )
    (count, nodes), terms, sense = base.shape, len(functions), -1.0 if rule == LOWEST else 1.0
    is_exact = len(stencil) == 0
    for line in range(low, high):
        own[:] = 0.0
        for row in rows[line]:
            for k in range(_U(terms if row >= 0 else 0)):
                own[0, k] += moves[_U(row), 0, k]
                own[1, k] += moves[_U(row), 1, k]
        base[:] = 0.0
        for k in range(terms):
            target = base[k if count > 1 else 0]
            _add_term(target, 1.0, k, own, functions, near[0], along, levels, window, weights)
        for p in range(_U(nodes if rule == PRODUCT and is_exact else 0)):
            base[0, p] = np.exp(min(base[0, p], 300.0))
        out[line] = 0.0
        for entry in range(len(entries)):
            changed[entry] = 0.0
            for j in range(2):
                for k in range(entries[entry, j, 0], entries[entry, j, 1]):
                    target = changed[entry, j, k if count > 1 else 0]
                    _add_term(target, steps[entry, j], k, own, changes, near[1], along, levels, window, weights)
            for p in range(_U(nodes if rule == PRODUCT and is_exact else 0)):
                changed[entry, 0, 0, p] *= base[0, p]
        for column in range(len(columns) if is_exact else 0):
            run_count, kink_count = _find_paid(
                runs, kinks, base, sense, columns[column], to_series, series, values, slopes
            )
            for entry in range(len(entries)):
                _add_paid(
                    out[line, entry, column], steps[entry, 2] * columns[column, 2], 0.0, changed[entry, 0],
                    runs[:run_count], kinks[:kink_count], whole, supports, pieces, to_series, mesh, gauss, series[0],
                    places, work,
                )  # fmt: skip
        for entry in range(len(entries)):
            for point in range(len(stencil)):
                first, second, weight = stencil[point, 0], stencil[point, 1], stencil[point, 2] * steps[entry, 2]
                for j in range(count):
                    for p in range(_U(nodes)):
                        samples[j, p] = base[j, p] + first * changed[entry, 0, j, p] + second * changed[entry, 1, j, p]
                for p in range(_U(nodes if rule == PRODUCT else 0)):
                    samples[0, p] = np.exp(min(samples[0, p], 300.0))
                for column in range(len(columns)):
                    run_count, kink_count = _find_paid(
                        runs, kinks, samples, sense, columns[column], to_series, series, values, slopes
                    )
                    _add_paid(
                        out[line, entry, column], weight * columns[column, 2], weight * columns[column, 3], samples,
                        runs[:run_count], kinks[:kink_count], whole, supports, pieces, to_series, mesh, gauss,
                        series[0], places, work,
                    )  # fmt: skip


@kernel
def smile_moments(
    out: Array, moves: Array, rows: Array, columns: Array, rule: int, tables: Any, low: int, high: int
) -> None:
    """out[line, entry, column, i] for the lines in [low, high). A line's places are the sum of moves[rows[line]]."""
    terms, levels, knots = tables[0].shape
    count, nodes, points = terms if rule >= HIGHEST else 1, len(tables[7]) + TAPS - 1, tables[11].shape[1]
    scratch = (
        np.empty((count, nodes)), np.empty((out.shape[1], 2, count, nodes)), np.empty((count, nodes)),
        np.empty((2, terms)), np.empty(knots), np.empty(levels), np.empty((count, TAPS)), np.empty(count),
        np.empty(count), np.empty(points), np.empty(points), _over_supports(tables[7], int(tables[10][2])),
        np.empty((nodes, 3), np.int64), np.empty((nodes * _SCAN * (count + 1), 4)),
    )  # fmt: skip
    _each_line(out, moves, rows, columns, rule, tables, scratch, low, high)


@kernel
def term_values(tables: Array, levels: Array, variances: Array, lines: Array, places: Array) -> Array:
    """The terms at places (pieces, nodes, terms) of their tables. Piece n has the variances of the line lines[n]."""
    out, window, weights = np.empty_like(places), np.empty(tables.shape[2]), np.empty(levels.shape[1])
    last = tables.shape[2] - 6.0
    for n in range(len(places)):
        for k in range(len(tables)):
            start, end = places[n, 0, k], places[n, -1, k]
            low, high = min(max(min(start, end), 0.0), last), min(max(max(start, end), 0.0), last)
            _smoothed(window, tables[k], variances[lines[n], k], levels, weights, int(low), int(high) + 6)
            for p in range(places.shape[1]):
                out[n, p, k] = _spline(window, min(max(places[n, p, k], low), high)) / 120.0
    return out
