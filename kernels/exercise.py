"""An event's gain, payoff − continuation, integrated along lines against weighted B-splines.

On a line the terms are aₖ exp(vₖ ξ), and the aggregate is their sum, maximum or minimum. A column (level, side, slope,
offset) pays slope · aggregate + offset where side (aggregate − level) > 0. The gain is taken there, and if `optional`
only where it is positive. The integrand is smooth while the *state* stays the same: whether it is taken, and which term
is the extreme. Changes of state are bracketed by the nodes of each cell and found by bisection.

Each column is followed by those of its sensitivities, which are paid nothing.
The tables are described in `sgwave.backends.tables.ExerciseTables`.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from .jit import kernel

Array = NDArray[Any]

SUM, MAXIMUM, MINIMUM = 0, 1, 2
_HALVINGS = 36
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
def _aggregate(amplitudes: Array, logs: Array, rates: Array, xi: float, mode: int) -> tuple[float, int]:
    """`logs` are those of the amplitudes, which spare a maximum or minimum all exponentials but one."""
    total, extreme = 0.0, 0
    if mode == SUM:
        for k in range(_U(amplitudes.size)):
            total += amplitudes[k] * np.exp(rates[k] * xi)
        return total, extreme
    total = logs[0] + rates[0] * xi
    for k in range(1, amplitudes.size):
        exponent = logs[_U(k)] + rates[_U(k)] * xi
        if (exponent > total) == (mode == MAXIMUM):
            total, extreme = exponent, k
    return np.exp(total), extreme


@kernel
def _horner(coefficients: Array, row: int, t: float) -> float:
    value = 0.0
    for m in range(coefficients.shape[1] - 1, -1, -1):
        value = value * t + coefficients[_U(row), _U(m)]
    return value


@kernel
def _state(total: float, extreme: int, gain: float, level: float, side: float, optional: bool) -> int:
    return 2 * extreme + (side * (total - level) > 0.0 and (not optional or gain > 0.0))


@kernel
def exercise_moments(
    out: Array,
    continuation: Array,
    factors: Array,
    rows: Array,
    columns: Array,
    optional: bool,
    mode: int,
    rates: Array,
    growth: Array,
    nodes: Array,
    weights: Array,
    splines: Array,
    pieces: Array,
    mesh: Array,
    low: int,
    high: int,
) -> None:
    """out[line, column, i], for the lines in [low, high). `continuation` has the same shape, in B-splines."""
    cells, count, order = splines.shape
    extra, half = continuation.shape[1] // columns.shape[0] - 1, 0.5 * mesh[1]
    amplitudes, logs = np.empty(rates.size), np.zeros(rates.size)
    local, sums = np.empty((2, 1 + extra, order))  # of one cell: `held` as polynomials in t, and moments of tᵐ
    totals, extremes, gains = np.empty(cells * count), np.empty(cells * count, np.int64), np.empty(count)
    states, cuts = np.empty(count, np.int64), np.empty(4 * count + 2)
    # A sum's terms at the left end of a bracket, and how they grow to its middle. That spares the exponentials.
    terms, strides = np.empty(rates.size if mode == SUM else 0), np.empty((count - 1, _HALVINGS, rates.size))
    for q in range(count - 1):
        for halving in range(_HALVINGS):
            for k in range(terms.size):
                strides[q, halving, k] = np.exp(
                    rates[k] * half * (nodes[0, q + 1] - nodes[0, q]) / 2.0 ** (halving + 1)
                )
    for line in range(low, high):
        amplitudes[:] = 1.0
        for j in range(rows.shape[1]):
            if rows[line, j] >= 0:
                for k in range(amplitudes.size):
                    amplitudes[k] *= factors[rows[line, j], k]
        for k in range(amplitudes.size if mode != SUM else 0):
            logs[k] = np.log(amplitudes[k])
        _aggregate_nodes(totals, extremes, amplitudes, growth, mode)
        held, moments = continuation[line], out[line]
        moments[:] = 0.0
        for column in range(columns.shape[0]):
            level, side, slope, offset = columns[column]
            own = column * (1 + extra)
            is_kink = (optional or offset == -slope * level) and slope != 0.0 and not extra
            halvings = _HALVINGS // 2 if is_kink else _HALVINGS  # a jump needs twice the digits
            peaks = mode != SUM and (side > 0.0) == (mode == MINIMUM)  # the payoff, where the extreme term changes
            for cell in range(cells):
                at, centre, same, ever = cell * count, mesh[0] + (cell + 0.5) * mesh[1], True, 0
                for q in range(count):
                    states[q] = 2 * extremes[at + q]
                    if side * (totals[at + q] - level) > 0.0:
                        gain = slope * totals[at + q] + offset
                        for i in range(_U(order)):
                            gain -= held[own, _U(cell) + i] * splines[cell, q, i]
                        gains[q] = gain
                        states[q] += not optional or gain > 0.0
                    same &= states[q] == states[0]
                    ever |= states[q] & 1
                if not ever and (same or not peaks):
                    continue
                if same:
                    for q in range(1, count - 1):
                        gain = gains[q] * weights[cell, q]
                        for i in range(_U(order)):
                            moments[own, _U(cell) + i] += gain * splines[cell, q, i]
                        for p in range(extra):
                            gain = 0.0
                            for i in range(_U(order)):
                                gain -= held[own + 1 + p, _U(cell) + i] * splines[cell, q, i]
                            for i in range(_U(order)):
                                moments[own + 1 + p, _U(cell) + i] += gain * weights[cell, q] * splines[cell, q, i]
                    continue
                for p in range(1 + extra):
                    for m in range(order):
                        local[p, m] = sums[p, m] = 0.0
                        for i in range(order):
                            local[p, m] += held[own + p, cell + i] * pieces[cell, i, m]
                cuts[0], found = -1.0, 1
                for q in range(count - 1):
                    left, state = nodes[0, q], states[q]
                    while state != states[q + 1] and found < cuts.size - 1:
                        right, beyond = nodes[0, q + 1], states[q + 1]
                        for k in range(_U(terms.size)):
                            terms[k] = amplitudes[k] * growth[k, at + q]
                        for halving in range(halvings):
                            t = 0.5 * (left + right)
                            if mode == SUM:  # it has two states, so the search began at the node
                                total, extreme = 0.0, 0
                                for k in range(_U(terms.size)):
                                    total += terms[k] * strides[q, halving, k]
                            else:
                                total, extreme = _aggregate(amplitudes, logs, rates, centre + half * t, mode)
                            gain = slope * total + offset - _horner(local, 0, t)
                            here = _state(total, extreme, gain, level, side, optional)
                            if here == state:
                                left = t
                                for k in range(_U(terms.size)):
                                    terms[k] *= strides[q, halving, k]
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
                        total, extreme = _aggregate(amplitudes, logs, rates, xi, mode)
                        own_gain = slope * total + offset - _horner(local, 0, t)
                        if _state(total, extreme, own_gain, level, side, optional) % 2 == 0:
                            continue
                        weight = nodes[1, q] * reach * half * 0.3989422804014327 * np.exp(-0.5 * xi * xi)
                        for p in range(1 + extra):
                            gain = weight * (-_horner(local, p, t) if p else own_gain)
                            for m in range(order):
                                sums[p, m] += gain
                                gain *= t
                for p in range(1 + extra):
                    for i in range(order):
                        for m in range(order):
                            moments[own + p, cell + i] += pieces[cell, i, m] * sums[p, m]
