"""Kernels on tensor products of periodic waves, and on their grids. Tensors are flat, with the last axis innermost.

On one axis the waves are cas(k x) = cos(k x) + sin(k x), for whole k from −K to K. Their products span the same space
as the plane waves cas(k · x), on which every diffusion with constant coefficients is diagonal.
"""

import math

import numpy as np
from numpy.typing import NDArray

from .jit import kernel

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]

_NEGLIGIBLE = -45.0  # an exponent
_SHARP = 7.0  # widths from a kink, past which its smoothing changes nothing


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


@kernel
def damp_waves(
    y: Floats, x: Floats, sizes: Ints, constants: Floats, slopes: Floats, curvatures: Floats, low: int, high: int
) -> None:
    """A `WaveStep` of plane waves, on the lines along the last axis in [low, high). Slopes act on mirror images."""
    width, strikes, total = x.shape
    last, length = len(sizes) - 1, sizes[-1]
    k, factors = np.zeros(len(sizes)), np.empty(length)
    for line in range(low, high):
        rest, first = line, line * length
        for axis in range(last - 1, -1, -1):
            k[axis], rest = rest % sizes[axis] - sizes[axis] // 2, rest // sizes[axis]
        for c in range(width):
            even, tilt, odd = constants[c], 0.0, 0.0
            for i in range(last):
                tilt += curvatures[c, i, last] * k[i]
                odd += slopes[c, i] * k[i]
                for j in range(last):
                    even -= 0.5 * curvatures[c, i, j] * k[i] * k[j]
            for i in range(length):
                own = i - length // 2
                exponent = even - own * (tilt + 0.5 * own * curvatures[c, last, last])
                if c == 0:
                    factors[i] = math.exp(exponent) if exponent - constants[0] > _NEGLIGIBLE else 0.0
                for s in range(strikes):
                    entry = x[c, s, first + i]
                    if c:
                        mirrored = x[0, s, total - 1 - first - i]
                        entry += exponent * x[0, s, first + i] - (odd + slopes[c, last] * own) * mirrored
                    y[c, s, first + i] = factors[i] * entry


@kernel
def gain_at_nodes(
    out: Floats, held: Floats, sizes: Ints, terms: Floats, spacings: Floats, cash: Floats, units: float, blur: float,
    low: int, high: int,
) -> None:  # fmt: skip
    """g⁺ for g = amount − held, on the lines along the last axis in [low, high). Later columns are its derivatives.

    Sampling a kink errs like the square of a cell. So g⁺ is convolved, as a function of g, with a kernel that is `blur`
    cells wide and has no second or fourth moment: its transform is exp(−s)(1 + s + s²/2), for s = (width ω)²/2.
    """
    width, strikes, _ = held.shape
    count, length = len(sizes), sizes[-1]
    places, strides = np.zeros(count, np.int64), np.ones(count, np.int64)
    for axis in range(count - 2, -1, -1):
        strides[axis] = strides[axis + 1] * sizes[axis + 1]
    for line in range(low, high):
        for axis in range(count - 1):
            places[axis] = line * length // strides[axis] % sizes[axis]
        for node in range(line * length, (line + 1) * length):
            places[-1], least = node - line * length, 0
            for axis in range(1, count):
                if terms[axis, places[axis]] < terms[least, places[least]]:
                    least = axis
            paid = units * terms[least, places[least]]
            for s in range(strikes):
                gain, steepness = paid + cash[s] - held[0, s, node], 0.0
                for axis in range(count):
                    up = node + (strides[axis] if places[axis] < sizes[axis] - 1 else 0)
                    down = node - (strides[axis] if places[axis] > 0 else 0)
                    slope = 0.5 * (held[0, s, down] - held[0, s, up])
                    if axis == least:
                        slope += paid * spacings[axis]
                    steepness += slope * slope
                taken = 1.0 if gain > 0 else 0.0
                out[0, s, node] = taken * gain
                if gain * gain < (_SHARP * blur) ** 2 * steepness:
                    spread = blur * math.sqrt(steepness)
                    z = gain / spread
                    bell, share = math.exp(-0.5 * z * z) / math.sqrt(2 * math.pi), 0.5 * math.erfc(-z / math.sqrt(2.0))
                    out[0, s, node] = spread * (z * share + bell * (3 + z * z) / 8)
                    taken = share + bell * z * (7 - z * z) / 8
                for c in range(1, width):
                    out[c, s, node] = -taken * held[c, s, node]
