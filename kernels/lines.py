"""Integrals along lines of a sum of exponentials, cut at its kinks, against weighted B-splines.

On a line, f(ξ) = Σ aₖ exp(vₖ ξ), and only the amplitudes aₖ change from line to line. A column (level, side, slope,
offset) asks for ∫ (slope f + offset) 1{side (f − level) > 0} Bᵢ γ dξ, for each B-spline Bᵢ and the standard normal
density γ. The tables are described in `sgwave.backends.tables.LineTables`.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from .jit import kernel

Array = NDArray[Any]

_U = np.uint64


@kernel
def _weighted_sum(out: Array, amplitudes: Array, table: Array) -> None:
    """out = Σ amplitudes[k] table[k]."""
    out[:] = 0.0
    for k in range(_U(amplitudes.size)):
        amplitude = amplitudes[k]
        for i in range(_U(out.size)):
            out[i] += amplitude * table[k, i]


@kernel
def _horner(series: Array, t: float) -> tuple[float, float]:
    value = slope = 0.0
    for m in range(series.size - 1, -1, -1):
        slope = slope * t + value
        value = value * t + series[_U(m)]
    return value, slope


@kernel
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


@kernel
def _turning_point(series: Array, rising: bool) -> float:
    left, right = -1.0, 1.0
    for _ in range(30):
        t = 0.5 * (left + right)
        if (_horner(series, t)[1] > 0.0) == rising:
            left = t
        else:
            right = t
    return 0.5 * (left + right)


@kernel
def _add_tail(
    out: Array, t: float, slope: float, offset: float, series: Array, pieces: Array, centre: float, half: float,
    gauss: Array, powers: Array,
) -> None:  # fmt: skip
    """Add the integrals from the local coordinate t to the right end of a cell."""
    powers[:] = 0.0
    for q in range(gauss.shape[1]):
        s = t + (1.0 - t) * gauss[0, q]
        xi = centre + half * s
        term = gauss[1, q] * (slope * _horner(series, s)[0] + offset) * np.exp(-0.5 * xi * xi)
        for m in range(_U(powers.size)):
            powers[m] += term
            term *= s
    scale = (1.0 - t) * half * 0.3989422804014327
    for i in range(_U(powers.size)):
        for m in range(_U(powers.size)):
            out[i] += scale * pieces[i, m] * powers[m]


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
    amplitudes, local = np.empty(terms), np.empty(terms)
    sums, series, tail, powers = np.empty(whole.shape[1]), np.empty(taylor.shape[1]), np.empty(order), np.empty(order)
    values, slopes, ones = sums[splines : splines + cells + 1], sums[splines + cells + 1 :], whole[terms]
    for line in range(low, high):
        amplitudes[:] = 1.0
        for j in range(rows.shape[1]):
            row = rows[line, j]
            if row >= 0:
                for k in range(_U(terms)):
                    amplitudes[k] *= factors[_U(row), k]
        _weighted_sum(sums, amplitudes, whole)
        for column in range(columns.shape[0]):
            level, side, slope, offset = columns[column]
            moments = out[line, column]
            # Each B-spline starts as if the side at the left end of its support held throughout.
            for i in range(splines):
                inside = (values[max(i - order + 1, 0)] > level) == (side > 0)
                moments[i] = slope * sums[i] + offset * ones[i] if inside else 0.0
            for cell in range(cells):
                above, rising = values[cell] > level, slopes[cell] > 0.0
                crosses = above != (values[cell + 1] > level)
                if not crosses and (rising == above or rising == (slopes[cell + 1] > 0.0)):
                    continue
                for k in range(_U(terms)):
                    local[k] = amplitudes[k] * centres[cell, k]
                _weighted_sum(series, local, taylor)
                sign = -1.0 if above == (side > 0) else 1.0
                centre, half = mesh[0] + (cell + 0.5) * mesh[1], 0.5 * mesh[1]
                target = moments[cell : cell + order]
                if crosses:
                    t = _root(series, level, -1.0, 1.0, above)
                    _weighted_sum(tail, amplitudes, tails[cell])
                    for i in range(order):
                        target[i] += sign * (slope * tail[i] + offset * tails[cell, terms, i])
                else:  # f turns inside the cell, and may cross the level twice
                    turn = _turning_point(series, rising)
                    if (_horner(series, turn)[0] > level) == above:
                        continue
                    t = _root(series, level, turn, 1.0, not above)
                    _add_tail(
                        target, t, -sign * slope, -sign * offset, series, pieces[cell], centre, half, gauss, powers
                    )
                    t = _root(series, level, -1.0, turn, above)
                _add_tail(target, t, sign * slope, sign * offset, series, pieces[cell], centre, half, gauss, powers)
