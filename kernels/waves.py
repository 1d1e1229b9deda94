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

_NEGLIGIBLE = -40.0  # an exponent
_SHARP = 6.0  # widths from a kink, past which its smoothing changes nothing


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
    k, exponents, factors = np.zeros(len(sizes)), np.empty(length), np.empty(length)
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
                exponents[i] = even - own * (tilt + 0.5 * own * curvatures[c, last, last])
            if c == 0:
                for i in range(length):
                    factors[i] = math.exp(exponents[i]) if exponents[i] - constants[0] > _NEGLIGIBLE else 0.0
            for s in range(strikes):
                for i in range(length):
                    y[c, s, first + i] = factors[i] * x[c, s, first + i]
                for i in range(length if c else 0):
                    turned = (odd + slopes[c, last] * (i - length // 2)) * x[0, s, total - 1 - first - i]
                    y[c, s, first + i] += factors[i] * (exponents[i] * x[0, s, first + i] - turned)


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
    last, length = len(sizes) - 1, sizes[-1]
    ups, downs, steepness = np.zeros(last, np.int64), np.zeros(last, np.int64), np.empty(length)
    for line in range(low, high):
        first, stride, least, term = line * length, length, last, np.inf
        for axis in range(last - 1, -1, -1):
            place = first // stride % sizes[axis]
            ups[axis], downs[axis] = first + stride * (place < sizes[axis] - 1), first - stride * (place > 0)
            if terms[axis, place] <= term:
                least, term = axis, terms[axis, place]
            stride *= sizes[axis]
        for s in range(strikes):
            value = held[0, s]
            for i in range(length):
                slope = 0.5 * (value[first + max(i - 1, 0)] - value[first + min(i + 1, length - 1)])
                steepness[i] = (slope + (units * terms[last, i] * spacings[last] if terms[last, i] < term else 0)) ** 2
            for axis in range(last):
                rise = units * term * spacings[axis] if axis == least else 0.0
                above, below = value[ups[axis] :], value[downs[axis] :]
                for i in range(length):
                    steepness[i] += (0.5 * (below[i] - above[i]) + (0.0 if terms[last, i] < term else rise)) ** 2
            for i in range(length):
                gain = units * min(term, terms[last, i]) + cash[s] - value[first + i]
                taken = 1.0 if gain > 0 else 0.0
                out[0, s, first + i] = taken * gain
                if gain * gain < (_SHARP * blur) ** 2 * steepness[i]:
                    spread = blur * math.sqrt(steepness[i])
                    z = gain / spread
                    bell, share = math.exp(-0.5 * z * z) / math.sqrt(2 * math.pi), 0.5 * math.erfc(-z / math.sqrt(2.0))
                    out[0, s, first + i] = spread * (z * share + bell * (3 + z * z) / 8)
                    taken = share + bell * z * (7 - z * z) / 8
                for c in range(1, width):
                    out[c, s, first + i] = -taken * held[c, s, first + i]
