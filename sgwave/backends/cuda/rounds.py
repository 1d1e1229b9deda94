"""Straight-line programs, rearranged so that many threads can run one."""

from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np
import scipy.sparse as sparse

from ..tables import Floats, Ints, Program

_DOUBLINGS = 4
_STRETCH = 2**_DOUBLINGS


class Rounds(NamedTuple):
    """Row r of `matrix` gives entry `targets[r]` of the work array. Rows between two `edges` are independent."""

    edges: Ints
    targets: Ints
    matrix: sparse.csr_array


_known: WeakKeyDictionary[Program, Rounds] = WeakKeyDictionary()


def _unchained(program: Program) -> sparse.csr_array:
    """The same program, with no row that reads another of its own stretch of rows.

    A banded substitution would otherwise need a round for each row. If L holds the entries within stretches and R the
    rest, the new rows are (I − L)⁻¹ R = … (I + L⁴)(I + L²)(I + L) R.
    """
    rows, length = len(program.pointers) - 1, program.length
    owners, sources = np.repeat(np.arange(rows), np.diff(program.pointers)), program.sources.astype(np.int64)
    near = (sources - length) // _STRETCH == owners // _STRETCH
    matrix = sparse.csr_array((program.values[~near], (owners[~near], sources[~near])), (rows, length + rows))
    if not near.any():
        return matrix
    power = sparse.csr_array((program.values[near], (owners[near], sources[near] - length)), (rows, rows))
    for _ in range(_DOUBLINGS):
        matrix, power = matrix + power @ matrix, power @ power
    return matrix


def rounds_of(program: Program) -> Rounds:
    """Each row goes to the first round after those of the rows that it reads."""
    if program not in _known:
        matrix, length = _unchained(program), program.length
        pointers, depths = matrix.indptr, np.zeros(matrix.shape[1], np.int64)
        owners = length + np.repeat(np.arange(matrix.shape[0]), np.diff(pointers))
        depths[length:] = 1
        for first in range(0, matrix.shape[0], _STRETCH):
            entries = slice(pointers[first], pointers[min(first + _STRETCH, matrix.shape[0])])
            np.maximum.at(depths, owners[entries], depths[matrix.indices[entries]] + 1)
        order = np.argsort(depths[length:], kind="stable")
        _known[program] = Rounds(np.cumsum(np.bincount(depths[length:])), length + order, matrix[order])
    return _known[program]


def dense_rounds(matrix: Floats) -> Rounds:
    """A dense matrix as a single round."""
    length = len(matrix)
    return Rounds(np.array([0, length]), length + np.arange(length), sparse.csr_array(matrix))
