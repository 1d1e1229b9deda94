"""1-D matrices in a multilevel basis, in the forms that a sweep needs."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import cached_property
from typing import Literal

import numpy as np
import scipy.sparse as sparse
from scipy.sparse.linalg import spsolve_triangular

from ..backends.tables import Floats, Ints, Program

# "down" keeps the entries whose output level is at most their input level, and "up" the rest.
Part = Literal["all", "down", "up"]


class Factor(ABC):
    """A matrix on one axis. Row i belongs to test function i. `starts` delimits the levels."""

    def __init__(self, starts: Ints) -> None:
        self.starts = starts
        self._blocks: dict[tuple[int, Part, float], Floats | Program | None] = {}

    def block(self, level: int, part: Part = "all", shift: float = 0.0) -> Floats | Program | None:
        """A part of the matrix on levels 0 to `level`, minus `shift` times the identity. An empty "up" is None."""
        key = (level, part, shift)
        if key not in self._blocks:
            self._blocks[key] = None if (level, part) == (0, "up") else self._block(level, part, shift)
        return self._blocks[key]

    def dense(self, level: int) -> Floats:
        """The matrix on levels 0 to `level`, in full."""
        block = self.block(level)
        assert block is not None
        if not isinstance(block, Program):
            return block
        size, rows = block.length, len(block.pointers) - 1
        steps = sparse.csr_array((block.values, block.sources, block.pointers), (rows, size + rows))
        triangle = sparse.csr_array(sparse.eye_array(rows) - steps[:, size:])
        return spsolve_triangular(triangle, steps[:, :size].toarray())[-size:]

    @abstractmethod
    def _block(self, level: int, part: Part, shift: float) -> Floats | Program | None: ...

    @property
    @abstractmethod
    def diagonal(self) -> Floats:
        """The diagonal, or on long levels one that is equivalent to it up to a constant."""

    @abstractmethod
    def combined(self, a: float, other: "Factor", b: float) -> "Factor":
        """a self + b other, for a factor of the same kind and axis."""

    @property
    def corner(self) -> float:
        """What the matrix does to a fibre with a single entry, or 0 on an axis that has no such fibres."""
        return float(self.diagonal[0]) if self.starts[1] == 1 else 0.0


def dense_part(matrix: Floats, starts: Ints, level: int, part: Part, shift: float) -> Floats:
    """`Factor.block` for a matrix that is stored in full."""
    size = starts[level + 1]
    block = np.array(matrix[:size, :size])
    if part != "all":
        levels = np.repeat(np.arange(level + 1), np.diff(starts[: level + 2]))
        block[(levels[:, None] > levels) == (part == "down")] = 0.0
    block.flat[:: size + 1] -= shift
    return block


class DenseFactor(Factor):
    """A matrix stored in full."""

    def __init__(self, starts: Ints, matrix: Floats) -> None:
        super().__init__(starts)
        self.matrix = matrix

    def _block(self, level: int, part: Part, shift: float) -> Floats:
        return dense_part(self.matrix, self.starts, level, part, shift)

    @property
    def diagonal(self) -> Floats:
        return self.matrix.diagonal()

    def combined(self, a: float, other: Factor, b: float) -> Factor:
        assert isinstance(other, DenseFactor)
        return DenseFactor(self.starts, a * self.matrix + b * other.matrix)


class DiagonalFactor(Factor):
    """A diagonal matrix."""

    _LONGEST_DENSE = 32

    def __init__(self, starts: Ints, entries: Floats) -> None:
        super().__init__(starts)
        self._entries = entries

    def _block(self, level: int, part: Part, shift: float) -> Floats | Program | None:
        if part == "up":
            return None
        entries = self._entries[: self.starts[level + 1]] - shift
        if len(entries) <= self._LONGEST_DENSE:
            return np.diag(entries)
        return Program(len(entries), np.arange(len(entries) + 1), np.arange(len(entries)), entries)

    @property
    def diagonal(self) -> Floats:
        return self._entries

    def combined(self, a: float, other: Factor, b: float) -> Factor:
        assert isinstance(other, DiagonalFactor)
        return DiagonalFactor(self.starts, a * self._entries + b * other.diagonal)


class LevelFactor(Factor):
    """A different dense matrix for each length of fibre, such as a function of a Galerkin matrix."""

    def __init__(self, starts: Ints, matrix_at: Callable[[int], Floats]) -> None:
        super().__init__(starts)
        self._matrix_at = matrix_at

    def _block(self, level: int, part: Part, shift: float) -> Floats:
        return dense_part(self._matrix_at(level), self.starts, level, part, shift)

    @cached_property
    def diagonal(self) -> Floats:
        starts = self.starts
        return np.concatenate([self._matrix_at(level).diagonal()[starts[level] :] for level in range(len(starts) - 1)])

    @property
    def corner(self) -> float:
        return float(self._matrix_at(0)[0, 0]) if self.starts[1] == 1 else 0.0

    def combined(self, a: float, other: Factor, b: float) -> Factor:
        assert isinstance(other, LevelFactor)
        return LevelFactor(self.starts, lambda level: a * self._matrix_at(level) + b * other._matrix_at(level))


def entries_of(matrix: sparse.sparray | Floats) -> tuple[Ints, Ints, Floats]:
    """The row, the column and the value of each entry. On a short axis SciPy's conversions cost far more."""
    if isinstance(matrix, np.ndarray):
        rows, columns = matrix.nonzero()
        return rows, columns, matrix[rows, columns]
    stored = matrix if matrix.format == "csc" else matrix.tocsr()
    outer = np.arange(len(stored.indptr) - 1).repeat(np.diff(stored.indptr))
    return (stored.indices, outer, stored.data) if stored.format == "csc" else (outer, stored.indices, stored.data)


class ProgramBuilder:
    """Collects sparse products and banded solves into a `Program`. A value is an array of places in the work array."""

    def __init__(self, length: int) -> None:
        self.inputs = np.arange(length)
        self._size = length
        self._rows: list[Ints] = []
        self._sources: list[Ints] = []
        self._values: list[Floats] = []

    def _new(self, count: int) -> Ints:
        self._size += count
        return np.arange(self._size - count, self._size)

    def _add(self, rows: Ints, sources: Ints, values: Floats) -> None:
        kept = values != 0
        self._rows.append(rows[kept])
        self._sources.append(sources[kept])
        self._values.append(values[kept])

    def product(self, *pairs: tuple[sparse.sparray | Floats, Ints]) -> Ints:
        """The sum of matrix @ value over the pairs."""
        target = self._new(pairs[0][0].shape[0])
        for matrix, source in pairs:
            rows, columns, values = entries_of(matrix)
            self._add(target[rows], source[columns], values)
        return target

    def solve(self, triangle: sparse.sparray, lower: bool, matrix: sparse.sparray, source: Ints) -> Ints:
        """triangle⁻¹ matrix source, by substitution."""
        target = self._new(triangle.shape[0])[:: 1 if lower else -1]
        scales, (rows, columns, values) = 1.0 / triangle.diagonal(), entries_of(matrix)
        self._add(target[rows], source[columns], scales[rows] * values)
        rows, columns, values = entries_of(triangle)
        self._add(target[rows], target[columns], -scales[rows] * values * (columns < rows if lower else columns > rows))
        return target

    def finish(self, outputs: Ints, shift: float) -> Program:
        """The program whose result is `outputs` − shift `inputs`."""
        length = len(self.inputs)
        result = self._new(length)
        self._add(result, outputs, np.ones(length))
        self._add(result, self.inputs, np.full(length, -float(shift)))
        rows, sources = np.concatenate(self._rows) - length, np.concatenate(self._sources)
        matrix = sparse.csr_array((np.concatenate(self._values), (rows, sources)), (self._size - length, self._size))
        return Program(length, matrix.indptr.astype(np.int64), matrix.indices, matrix.data)
