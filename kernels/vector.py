"""Vector kernels for the Krylov solver and the time steppers. Vectors have shape (unknowns, batch)."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from .jit import kernel

Array = NDArray[Any]

CHUNK = 2048  # rows of a partial sum: fixed, so that the digits do not depend on the number of threads
_U = np.uint64


@kernel
def combine(y: Array, a: complex, x: Array, b: complex, low: int, high: int) -> None:
    """y = a x + b y on flat arrays. With b = 0 the old y is not read."""
    if b == 0:
        for i in range(_U(low), _U(high)):
            y[i] = a * x[i]
    else:
        for i in range(_U(low), _U(high)):
            y[i] = a * x[i] + b * y[i]


@kernel
def combine_real_part(y: Array, a: complex, x: Array, b: float, low: int, high: int) -> None:
    """y = Re(a x) + b y, for a real y and a complex x."""
    for i in range(_U(low), _U(high)):
        y[i] = (a * x[i]).real + (b * y[i] if b != 0 else 0.0)


@kernel
def scale_rows(y: Array, x: Array, factors: Array, low: int, high: int) -> None:
    """y = diag(factors) x, on real arrays."""
    if x.shape[1] == 1:
        u, v = x.reshape(-1), y.reshape(-1)
        for i in range(_U(low), _U(high)):
            v[i] = factors[i] * u[i]
    else:
        for i in range(_U(low), _U(high)):
            for b in range(_U(x.shape[1])):
                y[i, b] = factors[i] * x[i, b]


@kernel
def diagonal_root(y: Array, x: Array, shift: float, scale: float, inverse: bool, low: int, high: int) -> None:
    """y = (shift + scale |x|)^(±1/2) on flat real arrays."""
    for i in range(_U(low), _U(high)):
        root = np.sqrt(shift + scale * np.abs(x[i]))
        y[i] = 1.0 / root if inverse else root


@kernel
def project(basis: Array, w: Array, partial: Array, low: int, high: int) -> None:
    """partial[c, k] = the inner products of basis[k] with w over the rows of chunk c, for c in [low, high)."""
    rows, batch = w.shape
    flat = w.reshape(-1)
    for c in range(low, high):
        first, last = _U(c * CHUNK), _U(min(rows, (c + 1) * CHUNK))
        partial[c] = 0
        for k in range(basis.shape[0]):
            if batch == 1:
                v = basis[k].reshape(-1)
                total = partial[c, k, 0]
                for i in range(first, last):
                    total += np.conj(v[i]) * flat[i]
                partial[c, k, 0] = total
            else:
                for i in range(first, last):
                    for b in range(_U(batch)):
                        partial[c, k, b] += np.conj(basis[k, i, b]) * w[i, b]


@kernel
def expand(basis: Array, weights: Array, w: Array, scales: Array, low: int, high: int) -> None:
    """w = scales (w + Σ weights[k] basis[k]), column by column, on the chunks in [low, high)."""
    rows, batch = w.shape
    flat = w.reshape(-1)
    for c in range(low, high):
        first, last = _U(c * CHUNK), _U(min(rows, (c + 1) * CHUNK))
        for k in range(basis.shape[0]):
            if batch == 1:
                v, weight = basis[k].reshape(-1), weights[k, 0]
                for i in range(first, last):
                    flat[i] += weight * v[i]
            else:
                for i in range(first, last):
                    for b in range(_U(batch)):
                        w[i, b] += weights[k, b] * basis[k, i, b]
        for b in range(batch):
            if scales[b] != 1.0:
                for i in range(first, last):
                    w[i, b] *= scales[b]


@kernel
def take_rows(y: Array, x: Array, rows: Array, low: int, high: int) -> None:
    """y[i] = x[rows[i]], or zero where rows[i] is negative."""
    for i in range(_U(low), _U(high)):
        for b in range(_U(x.shape[1])):
            y[i, b] = x[_U(rows[i]), b] if rows[i] >= 0 else 0.0


@kernel
def finish_column(column: Array, first: Array) -> tuple[Array, Array]:
    """Turn the second pass's inner products into a column of the Hessenberg matrix, in place.

    `column[-1]` comes in as the squared norm before the second pass; Pythagoras gives the norm after it.
    Return the weights and scales that finish the new vector.
    """
    weights, scales = np.empty_like(first), np.zeros(column.shape[1])
    for b in range(column.shape[1]):
        square = column[-1, b].real
        for k in range(first.shape[0]):
            square -= abs(column[k, b]) ** 2
            weights[k, b] = -column[k, b]
            column[k, b] += first[k, b]
        norm = 0.0 if square <= 0.0 else np.sqrt(square)
        column[-1, b] = norm
        if norm > 0.0:
            scales[b] = 1.0 / norm
    return weights, scales
