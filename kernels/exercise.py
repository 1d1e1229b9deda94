"""The gain from exercise, (payoff − continuation)⁺, integrated along lines against weighted B-splines.

On a line the terms are aₖ exp(vₖ ξ), and the aggregate is their sum, maximum or minimum. A column (level, side, slope,
offset) pays slope · aggregate + offset where side (aggregate − level) > 0. Without a continuation value this projects
the payoff itself. The integrand is smooth while the *state* stays the same: whether to exercise, and which term is the
extreme. Changes of state are bracketed by the nodes of each cell and found by bisection.

Each column is followed by those of its sensitivities. Where the option is exercised, sensitivity p pays
slope · term · (constants[line, p] + owner_rates[p] ξ) for the term `owners[p]`.
The tables are described in `sgwave.backends.tables.ExerciseTables`.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from .jit import kernel

Array = NDArray[Any]

SUM, MAXIMUM, MINIMUM = 0, 1, 2
_U = np.uint64


@kernel
def _aggregate_nodes(totals: Array, extremes: Array, amplitudes: Array, growth: Array, mode: int) -> None:
    for i in range(_U(totals.size)):
        totals[i], extremes[i] = amplitudes[0] * growth[0, i], 0
    for k in range(1, amplitudes.size):
        amplitude = amplitudes[k]
        if mode == SUM:
            for i in range(_U(totals.size)):
                totals[i] += amplitude * growth[k, i]
        else:
            for i in range(_U(totals.size)):
                term = amplitude * growth[k, i]
                if (term > totals[i]) == (mode == MAXIMUM):
                    totals[i], extremes[i] = term, k


@kernel
def _aggregate(amplitudes: Array, rates: Array, xi: float, mode: int) -> tuple[float, int]:
    total, extreme = amplitudes[0] * np.exp(rates[0] * xi), 0
    for k in range(1, amplitudes.size):
        term = amplitudes[k] * np.exp(rates[k] * xi)
        if mode == SUM:
            total += term
        elif (term > total) == (mode == MAXIMUM):
            total, extreme = term, k
    return total, extreme


@kernel
def _bsplines(values: Array, pieces: Array, cell: int, t: float) -> None:
    for i in range(values.size):
        value = 0.0
        for m in range(values.size - 1, -1, -1):
            value = value * t + pieces[cell, i, m]
        values[i] = value


@kernel
def _spline(coefficients: Array, row: int, cell: int, values: Array) -> float:
    total = 0.0
    for i in range(_U(values.size)):
        total += coefficients[row, _U(cell) + i] * values[i]
    return total


@kernel
def _state(total: float, extreme: int, held: float, level: float, side: float, slope: float, offset: float) -> int:
    return 2 * extreme + (side * (total - level) > 0.0 and slope * total + offset > held)


@kernel
def exercise_moments(
    out: Array,
    continuation: Array,
    factors: Array,
    rows: Array,
    columns: Array,
    constants: Array,
    mode: int,
    rates: Array,
    growth: Array,
    nodes: Array,
    weights: Array,
    splines: Array,
    pieces: Array,
    mesh: Array,
    owners: Array,
    owner_rates: Array,
    low: int,
    high: int,
) -> None:
    """out[line, column, i], for the lines in [low, high). `continuation` has the same shape, in B-splines."""
    cells, count, order = splines.shape
    extra, half = owners.size, 0.5 * mesh[1]
    amplitudes, values = np.empty(rates.size), np.empty(order)
    totals, extremes, gains = np.empty(cells * count), np.empty(cells * count, np.int64), np.empty(count)
    states, cuts = np.empty(count, np.int64), np.empty(4 * count + 2)
    for line in range(low, high):
        amplitudes[:] = 1.0
        for j in range(rows.shape[1]):
            if rows[line, j] >= 0:
                for k in range(amplitudes.size):
                    amplitudes[k] *= factors[rows[line, j], k]
        _aggregate_nodes(totals, extremes, amplitudes, growth, mode)
        held, moments = continuation[line], out[line]
        moments[:] = 0.0
        for column in range(columns.shape[0]):
            level, side, slope, offset = columns[column]
            own = column * (1 + extra)
            for cell in range(cells):
                at, centre, same = cell * count, mesh[0] + (cell + 0.5) * mesh[1], True
                for q in range(count):
                    states[q] = 2 * extremes[at + q]
                    if side * (totals[at + q] - level) > 0.0:
                        gain = slope * totals[at + q] + offset
                        for i in range(_U(order)):
                            gain -= held[own, _U(cell) + i] * splines[cell, q, i]
                        gains[q] = gain
                        states[q] += gain > 0.0
                    same &= states[q] == states[0]
                if same and states[0] % 2 == 0:
                    continue
                if same:
                    for q in range(1, count - 1):
                        gain = gains[q] * weights[cell, q]
                        for i in range(_U(order)):
                            moments[own, _U(cell) + i] += gain * splines[cell, q, i]
                        for p in range(extra):
                            k, gain = owners[p], 0.0
                            if mode == SUM or k == extremes[at]:
                                factor = constants[line, p] + owner_rates[p] * (centre + half * nodes[0, q])
                                gain = slope * amplitudes[k] * growth[k, at + q] * factor
                            for i in range(_U(order)):
                                gain -= held[own + 1 + p, _U(cell) + i] * splines[cell, q, i]
                            for i in range(_U(order)):
                                moments[own + 1 + p, _U(cell) + i] += gain * weights[cell, q] * splines[cell, q, i]
                    continue
                cuts[0], found = -1.0, 1
                for q in range(count - 1):
                    left, state = nodes[0, q], states[q]
                    while state != states[q + 1] and found < cuts.size - 1:
                        right, beyond = nodes[0, q + 1], states[q + 1]
                        for _ in range(18 if slope and not extra else 36):  # a jump needs twice the digits of a kink
                            t = 0.5 * (left + right)
                            total, extreme = _aggregate(amplitudes, rates, centre + half * t, mode)
                            _bsplines(values, pieces, cell, t)
                            here = _state(total, extreme, _spline(held, own, cell, values), level, side, slope, offset)
                            if here == state:
                                left = t
                            else:
                                right, beyond = t, here
                        cuts[found], found = 0.5 * (left + right), found + 1
                        left, state = right, beyond
                cuts[found] = 1.0
                for piece in range(found):
                    middle, reach = 0.5 * (cuts[piece] + cuts[piece + 1]), 0.5 * (cuts[piece + 1] - cuts[piece])
                    for q in range(1, count - 1):
                        t = middle + reach * nodes[0, q]
                        xi = centre + half * t
                        total, extreme = _aggregate(amplitudes, rates, xi, mode)
                        _bsplines(values, pieces, cell, t)
                        value = _spline(held, own, cell, values)
                        if _state(total, extreme, value, level, side, slope, offset) % 2 == 0:
                            continue
                        weight = nodes[1, q] * reach * half * 0.3989422804014327 * np.exp(-0.5 * xi * xi)
                        for p in range(-1, extra):
                            gain = slope * total + offset - value
                            if p >= 0:
                                k, gain = owners[p], -_spline(held, own + 1 + p, cell, values)
                                if mode == SUM or k == extreme:
                                    term = amplitudes[k] * np.exp(rates[k] * xi)
                                    gain += slope * term * (constants[line, p] + owner_rates[p] * xi)
                            for i in range(order):
                                moments[own + 1 + p, cell + i] += weight * gain * values[i]
