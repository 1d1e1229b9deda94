"""Integrals along lines of a sum of exponentials, cut at its kinks, against weighted B-splines.

On a line, f(ξ) = Σ aₖ exp(vₖ ξ), and only the amplitudes aₖ change from line to line. A column (level, side, slope,
offset) asks for ∫ (slope f + offset) 1{side (f − level) > 0} Bᵢ γ dξ, for each B-spline Bᵢ and the standard normal
density γ. The tables are described in `sgwave.backends.tables.LineTables`.

The rates and the columns are those of a member of a batch, whose number is the first row that the line names.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from .jit import borrowed, helper, kernel

Array = NDArray[Any]

_U = np.uint64


@helper
def _weighted_sum(out: Array, amplitudes: Array, table: Array) -> None:
    """out = Σ amplitudes[k] table[k], four terms to a pass over `out`."""
    for i in range(_U(out.size)):
        out[i] = 0.0
    in_fours = amplitudes.size // 4 * 4
    for k in range(0, in_fours, 4):
        a, b, c, d = amplitudes[k], amplitudes[k + 1], amplitudes[k + 2], amplitudes[k + 3]
        for i in range(_U(out.size)):
            out[i] += a * table[_U(k), i] + b * table[_U(k + 1), i] + c * table[_U(k + 2), i] + d * table[_U(k + 3), i]
    for k in range(in_fours, amplitudes.size):
        a = amplitudes[k]
        for i in range(_U(out.size)):
            out[i] += a * table[_U(k), i]


@helper
def _horner(series: Array, t: float) -> tuple[float, float]:
    value = slope = 0.0
    for m in range(series.size - 1, -1, -1):
        slope = slope * t + value
        value = value * t + series[_U(m)]
    return value, slope


@helper
def _root(series: Array, level: float, left: float, right: float, left_above: bool) -> float:
    """Where the polynomial crosses `level` in a bracket: Newton's method, kept inside by bisection."""
    t = 0.5 * (left + right)
    for _ in range(60):
        value, slope = _horner(series, t)
        if (value > level) == left_above:
            left = t
        else:
            right = t
        step = (level - value) / slope
        if abs(step) < 1e-9 and left <= t + step <= right:
            return t + step
        t = t + step if left < t + step < right else 0.5 * (left + right)
    return t


@helper
def _turning_point(series: Array, rising: bool) -> float:
    left, right = -1.0, 1.0
    for _ in range(30):
        t = 0.5 * (left + right)
        if (_horner(series, t)[1] > 0.0) == rising:
            left = t
        else:
            right = t
    return 0.5 * (left + right)


@helper
def _add_tail(
    out: Array, t: float, slope: float, offset: float, series: Array, pieces: Array, centre: float, half: float,
    gauss: Array, places: Array, terms: Array,
) -> None:  # fmt: skip
    """Add the integrals from the local coordinate t to the right end of a cell. Inner loops run over Gauss nodes."""
    count = _U(gauss.shape[1])
    for q in range(count):
        places[q], terms[q] = t + (1.0 - t) * gauss[0, q], 0.0
    for m in range(series.size - 1, -1, -1):
        coefficient = series[_U(m)]
        for q in range(count):
            terms[q] = terms[q] * places[q] + coefficient
    scale = (1.0 - t) * half * 0.3989422804014327
    for q in range(count):
        xi = centre + half * places[q]
        terms[q] = scale * gauss[1, q] * (slope * terms[q] + offset) * np.exp(-0.5 * xi * xi)
    for m in range(_U(out.size)):
        moment = 0.0
        for q in range(count):
            moment += terms[q]
            terms[q] *= places[q]
        for i in range(_U(out.size)):
            out[i] += pieces[i, m] * moment


@kernel
def line_moments(
    out: Array,
    factors: Array,
    rows: Array,
    columns: Array,
    whole: Array,
    centres: Array,
    taylor: Array,
    tails: Array,
    pieces: Array,
    mesh: Array,
    gauss: Array,
    low: int,
    high: int,
) -> None:
    """out[line, column, i] for the lines in [low, high). A line's amplitudes are the product of factors[rows[line]]."""
    terms, cells, order = factors.shape[1], pieces.shape[0], pieces.shape[1]
    splines = cells + order - 1
    out, columns, whole, centres, taylor, tails, pieces, gauss = borrowed(
        (out, columns, whole, centres, taylor, tails, pieces, gauss)
    )
    amplitudes, local, tail = np.empty(terms), np.empty(terms), np.empty(order)
    sums, series = np.empty(whole.shape[2]), np.empty(taylor.shape[2])
    work = np.empty(gauss.shape[1]), np.empty(gauss.shape[1])
    values, slopes = sums[splines : splines + cells + 1], sums[splines + cells + 1 :]
    for line in range(low, high):
        member = rows[line, 0]
        for k in range(_U(terms)):
            amplitudes[k] = 1.0
        for j in range(rows.shape[1]):
            row = rows[line, j]
            if row >= 0:
                for k in range(_U(terms)):
                    amplitudes[k] *= factors[_U(row), k]
        _weighted_sum(sums, amplitudes, whole[member])
        ones = whole[member, terms]
        for column in range(columns.shape[1]):
            level, side = columns[member, column, 0], columns[member, column, 1]
            slope, offset = columns[member, column, 2], columns[member, column, 3]
            moments = out[line, column]
            # Each B-spline starts as if the side at the left end of its support held throughout.
            for i in range(splines):
                inside = (values[_U(max(i - order + 1, 0))] > level) == (side > 0)
                moments[_U(i)] = slope * sums[_U(i)] + offset * ones[_U(i)] if inside else 0.0
            for cell in range(cells):
                above, rising = values[_U(cell)] > level, slopes[_U(cell)] > 0.0
                crosses = above != (values[_U(cell + 1)] > level)
                if not crosses and (rising == above or rising == (slopes[_U(cell + 1)] > 0.0)):
                    continue
                for k in range(_U(terms)):
                    local[k] = amplitudes[k] * centres[member, cell, k]
                _weighted_sum(series, local, taylor[member])
                sign = -1.0 if above == (side > 0) else 1.0
                centre, half = mesh[0] + (cell + 0.5) * mesh[1], 0.5 * mesh[1]
                target, piece = moments[cell : cell + order], pieces[cell]
                if crosses:
                    t = _root(series, level, -1.0, 1.0, above)
                    _weighted_sum(tail, amplitudes, tails[member, cell])
                    for i in range(order):
                        target[i] += sign * (slope * tail[i] + offset * tails[member, cell, terms, i])
                else:  # f turns inside the cell, and may cross the level twice
                    turn = _turning_point(series, rising)
                    if (_horner(series, turn)[0] > level) == above:
                        continue
                    t = _root(series, level, turn, 1.0, not above)
                    _add_tail(target, t, -sign * slope, -sign * offset, series, piece, centre, half, gauss, *work)
                    t = _root(series, level, -1.0, turn, above)
                _add_tail(target, t, sign * slope, sign * offset, series, piece, centre, half, gauss, *work)
