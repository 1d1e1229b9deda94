"""The interface between the numerics and a device."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import DTypeLike, NDArray

from .bands import BandFactors
from .tables import (
    BlockCopies,
    ChoiceTables,
    ExerciseTables,
    Fibres,
    Floats,
    HatTables,
    Ints,
    LineTables,
    LineTerms,
    SmileTables,
    Step,
    Tasks,
    WaveNodes,
    WaveStep,
)

# A contiguous array on the back end's device; vectors have shape (unknowns, batch). The layers above may read `shape`
# and `dtype`, call `reshape`, and index or slice the first axis. All arithmetic goes through the back end.
Vector: TypeAlias = Any

Schedule: TypeAlias = Callable[[Vector, Vector], None]


class Backend(ABC):
    """Memory and kernels on one device, in real (float64) or complex (complex128) arithmetic."""

    name: str

    @abstractmethod
    def free_memory(self) -> int:
        """Bytes that a solve may plan with."""

    @abstractmethod
    def synchronise(self) -> None:
        """Wait for all work issued so far. Only timings need this."""

    @abstractmethod
    def empty(self, shape: tuple[int, ...], dtype: DTypeLike = float) -> Vector:
        """An array whose entries are not set."""

    @abstractmethod
    def full(self, shape: tuple[int, ...], value: float, dtype: DTypeLike = float) -> Vector:
        """An array filled with one value."""

    @abstractmethod
    def upload(self, array: NDArray[Any]) -> Vector:
        """The array on the device. It may share memory with the original."""

    @abstractmethod
    def download(self, array: Vector) -> NDArray[Any]:
        """The array on the host. It may share memory with the original."""

    @abstractmethod
    def schedule(self, fibres: Fibres, steps: list[Step]) -> Schedule:
        """A function that runs the steps on an input and an output vector of one shape and type."""

    @abstractmethod
    def band_inverse(self, band: BandFactors) -> Callable[[Vector], Vector]:
        """A function that applies the inverse to a vector of the factors' type, and returns a new one."""

    @abstractmethod
    def combine(self, y: Vector, a: complex, x: Vector, b: complex = 0.0) -> None:
        """y = a x + b y. A real y takes the real part. With b = 0 the old y is not read."""

    @abstractmethod
    def scale_rows(self, y: Vector, x: Vector, factors: Vector) -> None:
        """y = diag(factors) x, for real factors of shape (unknowns, 1). y may be x."""

    @abstractmethod
    def scale_lines(self, x: Vector, across: Vector, along: Vector) -> Vector:
        """x[i, j] across[i] along[j mod len(along)], as a new vector. All are real."""

    @abstractmethod
    def diagonal_root(self, y: Vector, x: Vector, shift: float, scale: float, *, inverse: bool) -> None:
        """y = (shift + scale |x|)^(±1/2), entry by entry, for a real x."""

    @abstractmethod
    def orthonormalise(self, basis: Vector) -> NDArray[Any]:
        """Make basis[-1] orthonormal to the vectors before it, by two passes of classical Gram-Schmidt.

        Columns of the batch are independent. Return a host array (len(basis), batch): the coefficients removed, and
        last the norm divided out. A column that vanishes stays zero.
        """

    @abstractmethod
    def expand(self, y: Vector, basis: Vector, weights: NDArray[Any]) -> None:
        """y += Σ weights[k] basis[k], for host weights of shape (len(basis), batch)."""

    @abstractmethod
    def mix_columns(self, x: Vector, matrix: Floats | Vector) -> Vector:
        """The product of x, real or complex, with a small real matrix: uploaded already, or any view on the host."""

    @abstractmethod
    def take_rows(self, x: Vector, rows: Ints) -> Vector:
        """x[rows] for a real x, with zeros where `rows` (int64, on the host) is negative."""

    @abstractmethod
    def contract(self, coefficients: Vector, tasks: Tasks, table: Floats) -> Floats:
        """Sums of blocks at points, as a host array (sums, points, batch). See `kernels.evaluate.contract`."""

    @abstractmethod
    def line_moments(self, tables: LineTables, factors: Floats, rows: Ints, columns: Floats) -> Vector:
        """Integrals (lines, columns, B-splines) along lines. `rows` is int32. See `kernels.lines`."""

    @abstractmethod
    def smile_moments(self, tables: SmileTables, rule: int, moves: Floats, rows: Ints, columns: Floats) -> Vector:
        """Integrals (lines, entries, columns, B-splines) along lines. `rows` is int32. See `kernels.smiles`."""

    def smile_slopes(
        self, kinds: Sequence[SmileTables], rule: int, moves: Floats, rows: Ints, columns: Floats, weights: Floats
    ) -> Floats:
        """`smile_moments` times `weights`, on the host: (lines, columns, their columns, kinds, terms).

        The kinds differ only in their changes. Each has no stencil, and an entry with unit steps for each term.
        """
        each = (self.smile_moments(tables, rule, moves, rows, columns).reshape(-1, len(weights)) for tables in kinds)
        slopes = np.array([self.download(self.mix_columns(moments, weights)) for moments in each])
        return slopes.reshape(len(kinds), len(rows), -1, len(columns), weights.shape[1]).transpose(1, 3, 4, 0, 2)

    @abstractmethod
    def exercise_moments(
        self,
        tables: ExerciseTables,
        continuation: Vector,
        terms: LineTerms,
        columns: Vector,
        discount: float,
        optional: bool,
    ) -> Vector:
        """Integrals of an event's gain, shaped like `continuation`. See `kernels.exercise`.

        What `columns` pay is multiplied by `discount`. Only the first use of some `tables` uploads anything.
        """

    @abstractmethod
    def choice_moments(
        self,
        tables: ChoiceTables,
        held: Vector,
        amounts: Floats,
        condition: Floats,
        rates: Floats,
        starts: Floats,
        optional: bool,
    ) -> Vector:
        """The same on a graded mesh, shaped like `held`: (strikes, columns, B-splines, lines).

        `amounts` is (strikes, columns, terms), `condition` (strikes, terms) and `starts` (terms, lines). See
        `kernels.choice`.
        """

    @abstractmethod
    def along_axis(self, x: Vector, matrices: Floats) -> Vector:
        """y[c] = x[c]ᵀ matrices[c], for a real x of shape (columns, n, rest). One host matrix (1, n, m) serves all.

        The first axis of a tensor so becomes its last, and after a matrix for each they are in their own order again.
        """

    @abstractmethod
    def along_axes(self, x: Vector, matrices: Sequence[Floats], onto: Vector | None = None) -> Vector:
        """`along_axis` with a host matrix (n, m) for each axis, for x of shape (strikes, entries).

        The result is new, or is added `onto` a tensor.
        """

    @abstractmethod
    def along_axis_transposed(self, x: Vector, matrices: Floats, weights: Vector) -> tuple[Vector, Floats]:
        """The derivatives of Σ weights × `along_axis(x, matrices)`: in x, and on the host in each column's matrix."""

    @abstractmethod
    def fold_waves(self, x: Vector, sizes: Ints) -> None:
        """From products of waves to plane waves, in place, for x of shape (strikes, waves). See `kernels.waves`."""

    @abstractmethod
    def diffuse_waves(self, x: Vector, step: WaveStep) -> None:
        """A step in time, in place, for x of shape (strikes, waves). It is its own transpose."""

    @abstractmethod
    def gain_at_nodes(self, held: Vector, nodes: WaveNodes) -> Vector:
        """(amount − held)⁺, weighted for a rule that knows its kink, for (rows, strikes, nodes).

        Each row of `held` after the first is a change of it, and gives the change of the gain.
        """

    @abstractmethod
    def hat_means(self, tables: HatTables) -> Vector:
        """The mean of a geometric payoff under each hat, of shape (hats, 1). See `kernels.hats`."""

    @abstractmethod
    def spread_blocks(self, x: Vector, copies: BlockCopies) -> Vector:
        """A real column whose blocks are copied from the column x."""

    def table_bytes(self, fibres: Fibres, steps: list[Step], width: int) -> int:
        """What a schedule sends to a device for vectors of `width` real columns. On the host nothing is sent."""
        return 0

    def copy(self, x: Vector) -> Vector:
        """A copy of x on the device."""
        y = self.empty(x.shape, x.dtype)
        self.combine(y, 1.0, x)
        return y
