"""GMRES's small least-squares problems. They are solved on the host for every back end."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from .jit import kernel

Array = NDArray[Any]


@kernel
def rotate_column(triangle: Array, rotations: Array, residual: Array, column: Array) -> None:
    """Add a Hessenberg column (k + 2, batch) to the QR factorisation, and update the rotated residual."""
    k = column.shape[0] - 2
    for b in range(column.shape[1]):
        upper = column[0, b]
        for i in range(k):
            cosine, sine, lower = rotations[i, 0, b], rotations[i, 1, b], column[i + 1, b]
            triangle[b, i, k] = np.conj(cosine) * upper + sine * lower
            upper = cosine * lower - sine * upper
        norm = np.hypot(abs(upper), abs(column[k + 1, b]))
        if norm == 0.0:  # this column of the batch is solved, or its system is singular
            rotations[k, 0, b], rotations[k, 1, b], triangle[b, k, k] = 0.0, 1.0, 1.0
        else:
            rotations[k, 0, b], rotations[k, 1, b], triangle[b, k, k] = upper / norm, column[k + 1, b] / norm, norm
        residual[k + 1, b] = -rotations[k, 1, b] * residual[k, b]
        residual[k, b] *= np.conj(rotations[k, 0, b])
