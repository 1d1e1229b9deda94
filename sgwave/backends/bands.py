"""The inverse of a matrix that is banded in the B-splines of one or two axes. Its twin is in cuda/bands.py."""

from typing import Any, NamedTuple

import numpy as np
import scipy.linalg as linalg
from numpy.typing import NDArray

from .tables import Floats, Ints


class BandFactors(NamedTuple):
    """The inverse is Dᵀ S (LU)⁻¹ S D, where S = diag(scales) and D is the tensor product of the `duals`."""

    rows: Ints  # the place of each unknown in the tensor of all the axes' functions
    duals: list[Floats]  # for each axis, from integrals against its functions to those against its B-splines
    scales: Floats
    lu: NDArray[Any]  # with `pivots`, `lower` and `upper`, as LAPACK's gbtrs takes them
    pivots: Ints
    lower: int
    upper: int


def _transformed(values: NDArray[Any], matrices: list[Floats]) -> NDArray[Any]:
    """Of each row, as a tensor."""
    tensors = matrices[0] @ values.reshape(len(values), len(matrices[0]), -1)
    return (tensors @ matrices[1].T if len(matrices) > 1 else tensors).reshape(len(values), -1)


def solve_on_host(band: BandFactors, x: NDArray[Any]) -> NDArray[Any]:
    """The inverse times x, of shape (unknowns, batch)."""
    tensors = np.zeros((x.shape[1], len(band.scales)), x.dtype)
    tensors[:, band.rows] = x.T
    loads = (_transformed(tensors, band.duals) * band.scales).T
    substitute = linalg.lapack.zgbtrs if band.lu.dtype.kind == "c" else linalg.lapack.dgbtrs
    splines = substitute(band.lu, band.lower, band.upper, loads, band.pivots, overwrite_b=True)[0]
    solution = _transformed(splines.T * band.scales, [dual.T for dual in band.duals])
    return np.ascontiguousarray(solution.T[band.rows])
