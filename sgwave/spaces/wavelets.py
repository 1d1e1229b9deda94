"""Bases for the detail spaces W_l, as B-spline coefficients."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np
import scipy.linalg as linalg
import scipy.sparse as sparse
from scipy.linalg import lapack

from ..backends.tables import Floats, Ints
from .bsplines import BSplines


@dataclass(frozen=True, eq=False)
class LongLevel:
    """A level too long to store densely. In that level's B-splines its basis is `wavelets` times `triangle`⁻¹."""

    prolongation: sparse.csr_array  # the B-splines of the level below
    wavelets: sparse.csr_array  # local
    triangle: sparse.csr_array  # upper, banded: the Cholesky factor of the wavelets' Gram matrix
    band: Floats  # the same, in LAPACK's storage

    def analyse(self, loads: Floats) -> Floats:
        """From functionals of this level's B-splines, along the first axis, to those of its basis."""
        right = self.wavelets.T @ loads
        return lapack.dtbtrs(self.band, right.reshape(len(right), -1), trans="T")[0].reshape(right.shape)


def _with_triangle(prolongation: sparse.csr_array, wavelets: sparse.csr_array, band: Floats) -> LongLevel:
    width, size = len(band) - 1, band.shape[1]
    triangle = sparse.dia_array((band, np.arange(width, -1, -1)), (size, size))
    return LongLevel(prolongation, sparse.csr_array(wavelets), triangle.tocsr(), band)


def _orthonormal(matrix: Floats, columns: int) -> Floats:
    """The first columns of Q in its QR factorisation. SciPy's own wrapper would take longer than LAPACK."""
    reflectors, scales, _, _ = lapack.dgeqrf(matrix)
    padded = np.zeros((len(matrix), columns), order="F")
    padded[:, : matrix.shape[1]] = reflectors
    return lapack.dorgqr(padded, scales, overwrite_a=True)[0]


def orthonormal_levels(spans: list[Floats], mass: Floats, stiffness: Floats) -> Floats:
    """An orthonormal basis whose leading columns span each of the nested `spans` in turn.

    Each level is rotated to the eigenvectors of its own stiffness block, which tightens the diagonal preconditioner.
    """
    scale = np.sqrt(mass.diagonal())  # a weight can make these differ by many orders of magnitude
    root = np.linalg.cholesky(mass / np.outer(scale, scale)).T
    done = np.zeros((len(mass), 0))
    for span in spans:
        space = _orthonormal(root @ (scale[:, None] * span), span.shape[1])
        detail = space @ _orthonormal(space.T @ done, span.shape[1])[:, done.shape[1] :] if done.size else space
        done = np.hstack([done, detail - done @ (done.T @ detail)])
    basis = lapack.dtrtrs(root, done)[0] / scale[:, None]
    for first, last in pairwise([0, *(span.shape[1] for span in spans)]):
        level = basis[:, first:last]
        level[:] = level @ lapack.dsyevd(level.T @ stiffness @ level)[1]
    return basis * np.sign(basis[np.abs(basis * scale[:, None]).argmax(axis=0), np.arange(basis.shape[1])])


def _rank_drops(rows_reached: Ints) -> Ints:
    """The columns of a staircase matrix that depend on those before them."""
    nullity = np.maximum.accumulate(np.maximum(np.arange(1, len(rows_reached) + 1) - rows_reached, 0))
    return np.flatnonzero(np.diff(nullity, prepend=0))


def prewavelet_level(coarse: BSplines, fine: BSplines, mass: sparse.csr_array) -> LongLevel:
    """The shortest splines on the fine mesh that are orthogonal to the coarse space, and their Gram factor."""
    prolongation = coarse.prolongation(fine)
    scale = sparse.diags_array(mass.diagonal() ** -0.5)
    products = prolongation.T @ mass
    products = sparse.csr_array(sparse.diags_array((products @ prolongation).diagonal() ** -0.5) @ products @ scale)
    (coarse_left, coarse_right), (left, right) = coarse.supports(), fine.supports()
    first_row, end_row = np.searchsorted(coarse_right, left, "right"), np.searchsorted(coarse_left, right)
    ends = _rank_drops(end_row) + 1
    begins = fine.size - 1 - _rank_drops(coarse.size - first_row[::-1])[::-1]
    entries, places, owners = [], [], []
    for width in np.unique(ends - begins):
        which = np.flatnonzero(ends - begins == width)
        columns = begins[which, None] + np.arange(width)
        rows = first_row[begins[which], None] + np.arange(width - 1)
        rows_3d, columns_3d = np.broadcast_arrays(rows[:, :, None], columns[:, None, :])
        windows = np.asarray(products[rows_3d.ravel(), columns_3d.ravel()]).reshape(rows_3d.shape)
        entries.append(np.linalg.qr(windows.transpose(0, 2, 1), mode="complete")[0][:, :, -1].ravel())
        places.append(columns.ravel())
        owners.append(np.repeat(which, width))
    indices = (np.concatenate(places), np.concatenate(owners))
    wavelets = scale @ sparse.csr_array((np.concatenate(entries), indices), (fine.size, len(ends)))
    gram = sparse.triu(wavelets.T @ mass @ wavelets).tocoo()
    width = int((gram.col - gram.row).max())
    band = np.zeros((width + 1, len(ends)))
    band[width + gram.row - gram.col, gram.col] = gram.data
    return _with_triangle(prolongation, wavelets, linalg.cholesky_banded(band))


def three_point_level(coarse: BSplines, fine: BSplines, mass: sparse.csr_array) -> LongLevel:
    """The wavelets (−1, 2, −1) of Hilber et al. 2010, Example 4.3, for hat functions with zero boundary values."""
    count = fine.size - coarse.size
    stencil = sparse.diags_array([-1.0, 2.0, -1.0], offsets=[-1, 0, 1], shape=(fine.size, fine.size))
    wavelets = stencil.tocsr()[:, ::2]
    wavelets = wavelets @ sparse.diags_array((wavelets.T @ mass @ wavelets).diagonal() ** -0.5)
    return _with_triangle(coarse.prolongation(fine), wavelets, np.ones((1, count)))
