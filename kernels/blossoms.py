"""The Cox-de Boor recursion, on the host. See `sgwave.spaces.bsplines.BSplines.local`."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from .jit import kernel

Array = NDArray[Any]


@kernel
def blossoms(out: Array, knots: Array, cells: Array, arguments: Array) -> None:
    """Fill out[point], for the B-splines on its cell. Stage k takes arguments[k − 1, point], or else differentiates."""
    degree = out.shape[1] - 1
    for point in range(len(cells)):
        first = np.uint64(cells[point] + degree + 1)  # the knot at the cell's right end
        out[point, 0] = 1.0
        for k in range(1, degree + 1):
            carried = 0.0
            for i in range(k):
                left, right = knots[first + np.uint64(i) - np.uint64(k)], knots[first + np.uint64(i)]
                scaled = out[point, i] / (right - left)
                if k <= len(arguments):
                    out[point, i] = carried + scaled * (right - arguments[k - 1, point])
                    carried = scaled * (arguments[k - 1, point] - left)
                else:
                    out[point, i], carried = carried - scaled * k, scaled * k
            out[point, k] = carried
