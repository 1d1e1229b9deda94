"""Checks of correlation and covariance matrices."""

from typing import Any

import numpy as np

from .. import checks
from ..checks import Floats
from ..errors import InputError

_ROUNDING = 1e-10  # what writing a valid matrix with twelve digits can do to it


def _square(field: str, value: Any, count: int, names: tuple[str, ...] | None) -> Floats:
    matrix = checks.array(field, value, most_axes=2)
    if matrix.shape != (count, count):
        raise InputError(f"{field} has shape {matrix.shape}; for {count} assets it must be {count} by {count}")
    if (labels := checks.labels_of(value)) is not None:
        matrix = matrix[checks.order_of(field, labels, names)]
    if hasattr(value, "columns") and (labels := checks.labels_of(value.T)) is not None:
        matrix = matrix[:, checks.order_of(field, labels, names)]
    return matrix


def _semidefinite(field: str, scaled: Floats, given: Floats) -> Floats:
    """Check a matrix with unit diagonal. Entries are quoted from `given`."""
    for wrong, allowed in (
        (np.abs(scaled - scaled.T) > _ROUNDING, "equal to its mirror image: the matrix is symmetric"),
        (np.abs(scaled) > 1 + _ROUNDING, "such that the correlation lies between -1 and 1"),
    ):
        if wrong.any():
            i, j = np.argwhere(wrong)[0]
            checks.refuse(f"{field}[{i}][{j}]", given[i, j], allowed)
    result = (scaled + scaled.T) / 2
    lowest = np.linalg.eigvalsh(result)[0]
    if lowest < -_ROUNDING:
        raise InputError(f"{field} has a negative eigenvalue ({lowest:.3g}); it must be positive semidefinite")
    result.flags.writeable = False
    return result


def correlation_matrix(value: Any, count: int, names: tuple[str, ...] | None) -> Floats:
    """From a matrix, or from one number for all pairs."""
    if value is None and count > 1:
        raise InputError(f"correlation is missing; for {count} assets it must be a number or a matrix")
    if value is None or (checks.length_of(value) is None and not checks.array("correlation", value, most_axes=2).ndim):
        matrix = np.full((count, count), checks.number("correlation", value or 0.0, -1 / max(count - 1, 1) - 1e-12, 1))
        np.fill_diagonal(matrix, 1.0)
        matrix.flags.writeable = False
        return matrix
    matrix = _square("correlation", value, count, names)
    for i in np.flatnonzero(np.abs(matrix.diagonal() - 1) > _ROUNDING):
        checks.refuse(f"correlation[{i}][{i}]", matrix[i, i], "1")
    return _semidefinite("correlation", matrix, matrix)


def split_covariance(value: Any, count: int, names: tuple[str, ...] | None) -> tuple[Floats, Floats]:
    """The volatilities and the correlation matrix."""
    matrix = _square("covariance", value, count, names)
    for i in np.flatnonzero((matrix.diagonal() < 0) | ((matrix.diagonal() == 0) & (matrix + matrix.T).any(axis=1))):
        checks.refuse(f"covariance[{i}][{i}]", matrix[i, i], "positive, or zero together with its row and column")
    vols = np.sqrt(matrix.diagonal())
    scale = np.where(vols > 0, vols, 1.0)
    scaled = matrix / scale / scale[:, None]
    np.fill_diagonal(scaled, 1.0)
    return vols, _semidefinite("covariance", scaled, matrix)
