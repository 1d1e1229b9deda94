"""Kernels on tensor products of periodic waves, and on their grids. Tensors are flat, with the last axis innermost.

On one axis the waves are cas(k x) = cos(k x) + sin(k x), for whole k from −K to K. Their products span the same space
as the plane waves cas(k · x), on which every diffusion with constant coefficients is diagonal.
"""

import math

import numpy as np
from numpy.typing import NDArray

from .jit import helper, kernel

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]

_NEGLIGIBLE = -40.0  # an exponent
_TINY = 1e-300


@kernel
def fold_waves(x: Floats, low: int, high: int) -> None:
    """From the products cas(a) cas(b) to the waves cas(a + b), or back, in place.

    x is (columns, a, b, rest), and mirroring an index negates its wave number. The range covers the first half of a.
    """
    columns, before, size, rest = x.shape
    for column in range(columns):
        for a in range(low, high):
            one, other = x[column, a], x[column, before - 1 - a]
            for b in range(size // 2):
                mirror = size - 1 - b
                for i in range(rest):
                    p, q, r, s = one[b, i], one[mirror, i], other[b, i], other[mirror, i]
                    half = 0.5 * (p + q + r + s)
                    one[b, i], one[mirror, i] = half - s, half - r
                    other[b, i], other[mirror, i] = half - q, half - p


@helper
def _bell(values: Floats, exponents: Floats, curvature: float, least: float) -> None:
    """The exponentials of a concave parabola's values, from its peak outward by ratios. Below `least` they are 0."""
    peak, length = 0, len(values)
    for i in range(length):
        values[i] = 0.0
        if exponents[i] > exponents[peak]:
            peak = i
    if exponents[peak] <= least:
        return
    values[peak] = math.exp(exponents[peak])
    bend = math.exp(-curvature)
    for step in (-1, 1):
        i = peak + step
        ratio = math.exp(exponents[i] - exponents[peak]) if 0 <= i < length else 0.0
        while 0 <= i < length and exponents[i] > least:
            values[i] = values[i - step] * ratio
            i, ratio = i + step, ratio * bend


@helper
def _fold_orbit(orbit: Floats, axis: int) -> None:
    """`fold_waves` for one axis of a flat array (2, …, 2, entries), whose indices but the last are signs."""
    before = 1 << axis
    rest = len(orbit) >> (axis + 1)
    for a in range(before // 2):
        first, second = 2 * a * rest, 2 * (before - 1 - a) * rest
        ps, qs = orbit[first : first + rest], orbit[first + rest : first + 2 * rest]
        rs, ss = orbit[second : second + rest], orbit[second + rest : second + 2 * rest]
        for i in range(rest):
            p, q, r, s = ps[i], qs[i], rs[i], ss[i]
            half = 0.5 * (p + q + r + s)
            ps[i], qs[i], rs[i], ss[i] = half - s, half - r, half - q, half - p


@kernel
def damp_waves(x: Floats, sizes: Ints, constant: float, curvatures: Floats, low: int, high: int) -> None:
    """A `WaveStep` of x (strikes, waves), in place, on a range of *orbits*.

    An orbit is the lines along the last axis whose wave numbers differ only in their signs. Folding mixes no others,
    so each is folded, damped and folded back within the cache. Its entries are (signs of all axes, |last wave number|).
    """
    count, last, length = len(sizes), len(sizes) - 1, sizes[-1]
    lines, middle = 1 << last, length // 2
    width = middle + 1
    k, signed, firsts = np.zeros(count, np.int64), np.zeros(count), np.empty(lines, np.int64)
    exponents, bell = np.empty(length), np.empty(length)
    orbit, factors = np.empty(2 * lines * width), np.empty(2 * lines * width)
    for number in range(low, high):
        rest = number
        for axis in range(last - 1, -1, -1):
            k[axis], rest = rest % (sizes[axis] // 2 + 1), rest // (sizes[axis] // 2 + 1)
        for line in range(max(lines // 2, 1)):
            first = 0
            even, tilt = constant, 0.0
            for i in range(last):
                wave = -k[i] if line >> (last - 1 - i) & 1 else k[i]
                signed[i] = wave
                first = first * sizes[i] + sizes[i] // 2 + wave
                tilt += curvatures[i, last] * wave
                even -= 0.5 * curvatures[i, i] * wave * wave
                for j in range(i):
                    even -= curvatures[i, j] * wave * signed[j]
            mirror = lines - 1 - line
            firsts[line], firsts[mirror] = first * length, x.shape[1] - (first + 1) * length
            for i in range(length):
                exponents[i] = even - (i - middle) * (tilt + 0.5 * (i - middle) * curvatures[last, last])
            _bell(bell, exponents, curvatures[last, last], constant + _NEGLIGIBLE)
            for i in range(width):
                factors[2 * line * width + i] = factors[(2 * mirror + 1) * width + i] = bell[middle + i]
                factors[(2 * line + 1) * width + i] = factors[2 * mirror * width + i] = bell[middle - i]
        for strike in range(len(x)):
            for line in range(lines):
                entries, halves = x[strike, firsts[line] :], orbit[2 * line * width :]
                for i in range(width):
                    halves[i], halves[width + i] = entries[middle + i], entries[middle - i]
            for axis in range(1, count):
                _fold_orbit(orbit, axis)
            for i in range(len(orbit)):
                orbit[i] *= factors[i]
            for axis in range(last, 0, -1):
                _fold_orbit(orbit, axis)
            for line in range(lines):
                entries, halves = x[strike, firsts[line] :], orbit[2 * line * width :]
                for i in range(width):
                    entries[middle + i], entries[middle - i] = halves[i], halves[width + i]


@kernel
def gain_at_nodes(
    gains: Floats, held: Floats, sizes: Ints, terms: Floats, cash: Floats, units: float, low: int, high: int
) -> None:
    """gains[strike] = its amount − held[0, strike], on the lines along the last axis in [low, high)."""
    last, length = len(sizes) - 1, sizes[-1]
    for line in range(low, high):
        rest, least = line, np.inf
        for axis in range(last - 1, -1, -1):
            rest, least = rest // sizes[axis], min(least, terms[axis, rest % sizes[axis]])
        for s in range(len(cash)):
            for i in range(length):
                node = line * length + i
                gains[s, node] = units * min(least, terms[last, i]) + cash[s] - held[0, s, node]


@helper
def _root(before: float, left: float, right: float, after: float) -> float:
    """Of the cubic through four values, as a share of the way from the second to the third."""
    square, cube = (before + right) / 2 - left, (after - before) / 6 + (left - right) / 2
    linear, root = right - left - square - cube, left / (left - right)
    for _ in range(2):
        slope = linear + root * (2 * square + 3 * cube * root)
        if slope * (right - left) > 0:
            root = min(max(root - (left + root * (linear + root * (square + root * cube))) / slope, 0.0), 1.0)
    return root


@kernel
def weigh_roots(corrections: Floats, steepness: Floats, gains: Floats, cuts: Floats, low: int, high: int) -> None:
    """Add one axis's part to the weights of the nodes, for arrays (before, axis, after) and a range of the first index.

    Sampling a kink errs like the square of a cell. So each node gets the integral, over the positive part of a line, of
    its function in a local interpolation: 0 or 1, plus one of the `cuts` for each root nearby. The axes share this by
    the squares of their slopes, so that a line which grazes the boundary hardly counts.
    """
    _, size, after = gains.shape
    reach, by_power, weights = len(cuts) // 2, cuts.T.copy(), np.empty(len(cuts))
    for a in range(low, high):
        gain = gains[a]
        for place in range(size):
            above, below = min(place + 1, size - 1), max(place - 1, 0)
            for i in range(after):
                steepness[a, place, i] += (gain[above, i] - gain[below, i]) ** 2
        for cell in range(1, size - 2):
            for i in range(after):
                left, right = gain[cell, i], gain[cell + 1, i]
                if (left > 0) == (right > 0):
                    continue
                root = _root(gain[cell - 1, i], left, right, gain[cell + 2, i])
                weights[:] = 0.0
                for power in range(2 * reach, -1, -1):
                    for k in range(2 * reach):
                        weights[k] = weights[k] * root + by_power[power, k]
                for place in range(max(cell - reach + 1, 0), min(cell + reach + 1, size)):
                    square = (gain[min(place + 1, size - 1), i] - gain[max(place - 1, 0), i]) ** 2
                    corrections[a, place, i] += (square if right > 0 else -square) * weights[cell - place + reach]


@kernel
def take_gains(
    out: Floats, held: Floats, gains: Floats, corrections: Floats, steepness: Floats, low: int, high: int
) -> None:
    """The weighted gains, and in the later rows of `out` their derivatives. The other arrays but `held` are flat."""
    for node in range(low, high):
        taken = (gains[node] > 0) + corrections[node] / (steepness[node] + _TINY)
        out[0, node] = taken * gains[node]
        for c in range(1, len(held)):
            out[c, node] = -taken * held[c, node]
