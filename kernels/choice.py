"""A holder's gain, (paid − held)⁺, integrated along lines against the B-splines of a graded mesh.

What is paid is Σₖ amounts[k] exp(rates[k] x) on every line, and what is held is a spline. Both have several columns for
each strike: the value, whose difference decides, and then its sensitivities. Changes of sign are bracketed by the nodes
of each cell and found by bisection. The tables are described in `sgwave.backends.tables.ChoiceTables`.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from .jit import kernel

Array = NDArray[Any]

_HALVINGS = 40
_U = np.uint64


@kernel
def _at(values: Array, paid: Array, pieces: Array, amounts: Array, rates: Array, x: float, t: float) -> None:
    """The cell's B-splines, and each column of what is paid."""
    for i in range(values.size):
        value = 0.0
        for m in range(values.size - 1, -1, -1):
            value = value * t + pieces[i, m]
        values[i] = value
    for p in range(paid.size):
        paid[p] = 0.0
    for k in range(rates.size):
        growth = np.exp(rates[k] * x)
        for p in range(paid.size):
            paid[p] += amounts[p, k] * growth


@kernel
def _gain(held: Array, values: Array, paid: Array, p: int, cell: int, line: int) -> float:
    gain = paid[p]
    for i in range(values.size):
        gain -= values[i] * held[p, cell + i, line]
    return gain


@kernel
def _cut_cell(
    moments: Array, held: Array, signs: Array, amounts: Array, rates: Array, edges: Array, pieces: Array, nodes: Array,
    values: Array, paid: Array, cell: int, line: int,
) -> None:  # fmt: skip
    """One cell of one line, where the gains at the nodes, `signs`, change sign. `values` and `paid` are scratch."""
    centre, half = 0.5 * (edges[cell + 1] + edges[cell]), 0.5 * (edges[cell + 1] - edges[cell])
    count, begin = nodes.shape[1], -1.0
    for q in range(1, count + 1):
        inside, end = signs[q - 1] > 0.0, 1.0
        if q < count:
            if (signs[q] > 0.0) == inside:
                continue
            left, end = nodes[0, q - 1], nodes[0, q]
            for _ in range(_HALVINGS):
                t = 0.5 * (left + end)
                _at(values, paid, pieces, amounts, rates, centre + half * t, t)
                if (_gain(held, values, paid, 0, cell, line) > 0.0) == inside:
                    left = t
                else:
                    end = t
        for r in range(1, count - 1 if inside else 0):
            t = 0.5 * (end + begin + (end - begin) * nodes[0, r])
            _at(values, paid, pieces, amounts, rates, centre + half * t, t)
            for p in range(paid.size):
                gain = 0.5 * (end - begin) * half * nodes[1, r] * _gain(held, values, paid, p, cell, line)
                for i in range(values.size):
                    moments[p, cell + i, line] += gain * values[i]
        begin = end


@kernel
def choice_moments(
    out: Array, held: Array, amounts: Array, rates: Array, edges: Array, pieces: Array, nodes: Array,
    low: int, high: int,
) -> None:  # fmt: skip
    """out[strike, column, i, line] += the integrals, for the lines in [low, high). `held` has the same shape."""
    columns, order, count, first, lines = held.shape[1], pieces.shape[1], nodes.shape[1], _U(low), _U(high - low)
    values, paid = np.empty((count + 1, order)), np.empty((count + 1, columns))
    gains, whole = np.empty((count, high - low)), np.empty(high - low)
    for strike in range(held.shape[0]):
        own, moments, terms = held[strike], out[strike], amounts[strike]
        for cell in range(pieces.shape[0]):
            centre, half = 0.5 * (edges[cell + 1] + edges[cell]), 0.5 * (edges[cell + 1] - edges[cell])
            piece, wholes = pieces[cell], 0
            for q in range(count):
                _at(values[q], paid[q], piece, terms, rates, centre + half * nodes[0, q], nodes[0, q])
            for p in range(columns):
                for q in range(count):
                    for j in range(lines):
                        gains[q, j] = paid[q, p]
                    for i in range(order):
                        value = values[q, i]
                        for j in range(lines):
                            gains[q, j] -= value * own[p, cell + i, first + j]
                for j in range(0 if p else high - low):
                    positive = 0
                    for q in range(count):
                        positive += gains[q, j] > 0.0
                    whole[j] = positive == count
                    wholes += positive == count
                    if 0 < positive < count:
                        _cut_cell(
                            moments, own, gains[:, j], terms, rates, edges, piece, nodes, values[count], paid[count],
                            cell, low + j,
                        )  # fmt: skip
                if not wholes:
                    break
                for q in range(1, count - 1):
                    for i in range(order):
                        weight = half * nodes[1, q] * values[q, i]
                        for j in range(lines):
                            moments[p, cell + i, first + j] += weight * whole[j] * gains[q, j]
