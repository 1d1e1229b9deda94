"""One three-stage collocation step of a problem with a free front. Its systems are small, and stay on the host.

A matrix is stored by rows: row i holds the columns from profile[i, 0] up to profile[i, 1], and the profile is
symmetric. The last unknown is the value on the front. A stage vector is (unknowns, stages), or that flattened.

The increments Z of the stages over the values u at the start of the step solve

    Σⱼ Dᵢⱼ M Zⱼ + (rateᵢ A − speedᵢ C) (u + Zᵢ) = rateᵢ heightᵢ f,

where `matrices` are M, A and C, D is `derivative`, and f is `source`. The front's own increments z give
heightᵢ = height − zᵢ and speedᵢ = (D z)ᵢ / heightᵢ.

Inner loops use unsigned indices, which lets them vectorise.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from .jit import kernel

Array = NDArray[Any]
Matrices = tuple[Array, Array, Array]


@kernel
def multiply(matrix: Array, profile: Array, vectors: Array) -> Array:
    """The product with vectors (unknowns, columns)."""
    product = np.empty(vectors.shape)
    for i in range(len(matrix)):
        first = profile[i, 0]
        for column in range(vectors.shape[1]):
            total = 0.0
            for j in range(profile[i, 1] - first):
                total += matrix[i, j] * vectors[np.uint64(first + j), column]
            product[i, column] = total
    return product


@kernel
def _invert(matrix: Array, row: int, column: int) -> None:
    """Invert in place the 3 × 3 block that starts here. A singular one gives numbers that are not finite."""
    a, b, c = matrix[row, column], matrix[row, column + 1], matrix[row, column + 2]
    d, e, f = matrix[row + 1, column], matrix[row + 1, column + 1], matrix[row + 1, column + 2]
    g, h, i = matrix[row + 2, column], matrix[row + 2, column + 1], matrix[row + 2, column + 2]
    adjugate = (
        (e * i - f * h, c * h - b * i, b * f - c * e),
        (f * g - d * i, a * i - c * g, c * d - a * f),
        (d * h - e * g, b * g - a * h, a * e - b * d),
    )
    scale = 1.0 / (a * adjugate[0][0] + b * adjugate[1][0] + c * adjugate[2][0])
    for m in range(3):
        for n in range(3):
            matrix[row + m, column + n] = scale * adjugate[m][n]


@kernel
def _factor(matrices: Matrices, profile: Array, derivative: Array, rates: Array, speeds: Array) -> Array:
    """Block LU, a block being the stages of one unknown. Pivots are left inverted.

    The front's unknowns are not eliminated: their block keeps its Schur complement.
    """
    mass, stiffness, convection = matrices
    lu = np.empty((3 * len(mass), 3 * mass.shape[1]))
    for i in range(len(mass)):
        for j in range(profile[i, 1] - profile[i, 0]):
            for a in range(3):
                for b in range(3):
                    lu[3 * i + a, 3 * j + b] = derivative[a, b] * mass[i, j]
                lu[3 * i + a, 3 * j + a] += rates[a] * stiffness[i, j] - speeds[a] * convection[i, j]
    for pivot in range(len(mass) - 1):
        top, own, stop = 3 * pivot, 3 * (pivot - profile[pivot, 0]), 3 * profile[pivot, 1]
        _invert(lu, top, own)
        for row in range(top + 3, stop):
            below = top - 3 * profile[row // 3, 0]
            x, y, z = lu[row, below], lu[row, below + 1], lu[row, below + 2]
            for b in range(3):
                lu[row, below + b] = x * lu[top, own + b] + y * lu[top + 1, own + b] + z * lu[top + 2, own + b]
            x, y, z = lu[row, below], lu[row, below + 1], lu[row, below + 2]
            for j in range(3, stop - top):
                k = np.uint64(own + j)
                lu[row, np.uint64(below + j)] -= x * lu[top, k] + y * lu[top + 1, k] + z * lu[top + 2, k]
    return lu


@kernel
def _known_part(lu: Array, top: int, first: int, start: int, stop: int, vector: Array) -> tuple[float, float, float]:
    """Three rows, stored from column `first`, times the vector's entries from `start` up to `stop`."""
    x = y = z = 0.0
    for j in range(start, stop):
        k, entry = np.uint64(j - first), vector[np.uint64(j)]
        x += lu[top, k] * entry
        y += lu[top + 1, k] * entry
        z += lu[top + 2, k] * entry
    return x, y, z


@kernel
def _forward(lu: Array, profile: Array, vector: Array) -> None:
    """Apply the elimination to a right-hand side."""
    for i in range(len(profile)):
        top, first = 3 * i, 3 * profile[i, 0]
        known = _known_part(lu, top, first, first, top, vector)
        for a in range(3):
            vector[top + a] -= known[a]


@kernel
def _backward(lu: Array, profile: Array, vector: Array, front: Array) -> None:
    """Turn an eliminated right-hand side into the solution that has these values on the front."""
    for a in range(3):
        vector[a - 3] = front[a]
    for i in range(len(profile) - 2, -1, -1):
        top, first = 3 * i, 3 * profile[i, 0]
        known, own = _known_part(lu, top, first, top + 3, 3 * profile[i, 1], vector), top - first
        x, y, z = vector[top] - known[0], vector[top + 1] - known[1], vector[top + 2] - known[2]
        for row in range(top, top + 3):
            vector[row] = lu[row, own] * x + lu[row, own + 1] * y + lu[row, own + 2] * z


@kernel
def follow(matrices: Matrices, profile: Array, derivative: Array, rates: Array, speeds: Array, loads: Array) -> None:
    """Overwrite right-hand sides (count, unknowns · stages) with the increments that vanish on a known front."""
    lu = _factor(matrices, profile, derivative, rates, speeds)
    for number in range(len(loads)):
        _forward(lu, profile, loads[number])
        _backward(lu, profile, loads[number], np.zeros(3))


@kernel
def paste(
    matrices: Matrices,
    profile: Array,
    derivative: Array,
    rates: Array,
    source: Array,
    loss: Array,
    slope: Array,
    height: float,
    guess: Array,
    stride: float,
    tolerance: float,
    iterations: int,
) -> tuple[Array, bool]:
    """Newton's method on the front's increments, from a guess, for the residuals of the front's rows.

    `loss` is A u and `slope` is C u, each as one column. A correction is at most `stride`, and the last is below
    `tolerance`. Return the increments and whether it converged. With no iterations the front keeps to the guess.
    """
    size, front, corner = len(profile), guess.copy(), 3 * (len(profile) - 1 - profile[-1, 0])
    heights, speeds, residuals, correction = np.empty(3), np.empty(3), np.empty(3), np.empty(3)
    increments, responses, jacobian = np.empty(3 * size), np.empty((3, 3 * size)), np.empty((3, 3))
    for _ in range(max(iterations, 1)):
        # Solve with the front where it is.
        for a in range(3):
            heights[a], speeds[a] = height - front[a], 0.0
            for b in range(3):
                speeds[a] += derivative[a, b] * front[b] / heights[a]
            for i in range(size):
                increments[3 * i + a] = rates[a] * (heights[a] * source[i] - loss[i, 0]) + speeds[a] * slope[i, 0]
        lu = _factor(matrices, profile, derivative, rates, speeds)
        _forward(lu, profile, increments)
        for a in range(3):
            residuals[a] = increments[a - 3]
            for b in range(3):
                residuals[a] -= lu[a - 3, corner + b] * front[b]
        _backward(lu, profile, increments, front)
        if not iterations:
            break

        # How the eliminated right-hand side answers to each of the front's increments.
        steeper = multiply(matrices[2], profile, increments.reshape(size, 3))
        for b in range(3):
            for a in range(3):
                own = 1.0 if a == b else 0.0
                faster = (derivative[a, b] + own * speeds[a]) / heights[a]
                for i in range(size):
                    responses[b, 3 * i + a] = faster * (slope[i, 0] + steeper[i, a]) - own * rates[a] * source[i]
            _forward(lu, profile, responses[b])
            for a in range(3):
                jacobian[a, b] = lu[a - 3, corner + b] - responses[b, a - 3]
        _invert(jacobian, 0, 0)
        for a in range(3):
            correction[a] = jacobian[a, 0] * residuals[0] + jacobian[a, 1] * residuals[1]
            correction[a] += jacobian[a, 2] * residuals[2]

        length = abs(correction[0]) + abs(correction[1]) + abs(correction[2])
        if length <= tolerance:  # the solution follows the last correction linearly
            change = np.zeros(3 * size)
            for b in range(3):
                for i in range(3 * size):
                    change[i] += correction[b] * responses[b, i]
            _backward(lu, profile, change, correction)
            for i in range(3 * size):
                increments[i] += change[i]
            return increments.reshape(size, 3), True
        for a in range(3):
            front[a] += correction[a] * min(1.0, stride / length)
    return increments.reshape(size, 3), False
