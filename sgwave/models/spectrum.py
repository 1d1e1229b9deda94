"""The principal components of a market (Hilber et al. 2010, sections 2.1 and 6.2)."""

from typing import NamedTuple

import numpy as np

from ..checks import Floats


class Spectrum(NamedTuple):
    """covariance = vectors @ diag(eigenvalues) @ vectors.T, with the largest eigenvalue sᵢ² first.

    `recovery[r - 1]` is the share of the total variance in the first r components.
    """

    eigenvalues: Floats
    vectors: Floats
    recovery: Floats


def principal_components(covariance: Floats) -> Spectrum:
    """Eigenvalues within rounding of zero become zero. Each vector's sign makes its entries add up to 0 or more."""
    values, vectors = np.linalg.eigh(covariance)
    values, vectors = values[::-1], vectors[:, ::-1]
    values = np.where(values > len(values) * np.finfo(float).eps * values[0], values, 0.0)
    sums = np.cumsum(values)
    recovery = sums / sums[-1] if sums[-1] else np.ones_like(sums)
    return Spectrum(values, vectors * np.where(vectors.sum(axis=0) < 0, -1.0, 1.0), recovery)
