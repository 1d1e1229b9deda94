"""`Backend` on a GPU. Each method sizes the launches of kernels in kernels/*.cu."""

from collections.abc import Callable, Iterable, Sequence
from functools import cache
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np
from numpy.typing import DTypeLike, NDArray

from ...kernels.smiles import HIGHEST, TAPS
from ..bands import BandFactors
from ..base import Backend, Schedule, Vector
from ..cpu import CpuBackend
from ..tables import (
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
    around_axis,
)
from .arrays import DeviceArray
from .bands import CudaBandInverse
from .device import Device, open_device
from .schedule import CudaSchedule, table_bytes
from .sources import ROWS_AT_ONCE, THREADS

# The first stage of a sum. Neither depends on the device, so neither does the order of the terms.
_SUMMING_BLOCKS = 1024
_TERMS_PER_THREAD = 8  # at least


def _lanes(columns: int) -> tuple[int, int]:
    """The columns that a block takes side by side, a power of two, and the blocks that cover them all."""
    lanes = min(THREADS, 1 << max(columns - 1, 0).bit_length())
    return lanes, -(-columns // lanes)


def _same_size(*sizes: int) -> int:
    """A kernel would run past the end of the smaller array."""
    if len(set(sizes)) > 1:
        raise ValueError(f"the sizes {sizes} do not match")
    return sizes[0]


class CudaBackend(Backend):
    """See `Backend` for what each method does. It pickles as the CPU back end, and its vectors as NumPy arrays."""

    name = "cuda"

    def __init__(self, device: Device) -> None:
        self._device = device
        self._cells: WeakKeyDictionary[ExerciseTables, tuple[Vector, Vector]] = WeakKeyDictionary()

    def __reduce__(self) -> tuple[Any, ...]:
        return CpuBackend, ()

    def free_memory(self) -> int:
        return self._device.free_memory()

    def synchronise(self) -> None:
        self._device.synchronise()

    def empty(self, shape: tuple[int, ...], dtype: DTypeLike = float) -> Vector:
        return self._device.empty(shape, dtype)

    def full(self, shape: tuple[int, ...], value: float, dtype: DTypeLike = float) -> Vector:
        y = self.empty(shape, dtype)
        self._device.for_each("fill", y.size, y, value, y.size)
        return y

    def upload(self, array: NDArray[Any]) -> Vector:
        return self._device.upload(array)

    def download(self, array: Vector) -> NDArray[Any]:
        return self._device.download(array)

    def schedule(self, fibres: Fibres, steps: list[Step]) -> Schedule:
        return CudaSchedule(self._device, fibres, steps)

    def table_bytes(self, fibres: Fibres, steps: list[Step], width: int) -> int:
        return table_bytes(self._device, fibres, steps, width)

    def band_inverse(self, band: BandFactors) -> Callable[[Vector], Vector]:
        return CudaBandInverse(self._device, band)

    def combine(self, y: Vector, a: complex, x: Vector, b: complex = 0.0) -> None:
        size, a, b = _same_size(y.size, x.size), complex(a), complex(b)
        if y.dtype.kind == "c":
            self._device.for_each("combine" if x.dtype.kind == "c" else "combine_widened", size, y, a, x, b, size)
        elif x.dtype.kind == "c":
            self._device.for_each("combine_real_part", size, y, a, x, b.real, size)
        else:
            self._device.for_each("combine", size, y, a.real, x, b.real, size)

    def scale_rows(self, y: Vector, x: Vector, factors: Vector) -> None:
        size = _same_size(y.size, x.size, factors.size * x.shape[1])
        self._device.for_each("scale_rows", size, y, x, factors, size, x.shape[1])

    def scale_lines(self, x: Vector, across: Vector, along: Vector) -> Vector:
        y, batch = self.empty(x.shape), x.shape[1]
        size = _same_size(x.size, across.size * (batch // along.size) * along.size)
        self._device.for_each("scale_lines", size, y, x, across, along, size, batch, along.size)
        return y

    def diagonal_root(self, y: Vector, x: Vector, shift: float, scale: float, *, inverse: bool) -> None:
        size = _same_size(y.size, x.size)
        self._device.for_each("diagonal_root", size, y, x, float(shift), float(scale), bool(inverse), size)

    def _project(self, basis: Vector, w: Vector) -> Vector:
        """The inner products (len(basis), batch), left on the device."""
        vectors, rows, batch = basis.shape
        out = self.empty((vectors, batch), w.dtype)
        if out.size:
            lanes, across = _lanes(batch)
            chunks = max(1, min(_SUMMING_BLOCKS // across, rows * lanes // (THREADS * _TERMS_PER_THREAD)))
            partial = self.empty((chunks, out.size), w.dtype)
            self._device.launch("project", chunks * across, partial, basis, w, vectors, rows, batch, chunks, lanes)
            self._device.launch("sum_chunks", -(-out.size // 4), out, partial, chunks, out.size, 4)  # 32-byte reads
        return out

    def _expand(self, y: Vector, basis: Vector, weights: Vector, sign: float, normalise: bool = False) -> None:
        if len(basis) or normalise:
            self._device.for_each("expand", y.size, y, basis, weights, sign, normalise, len(basis), y.size, y.shape[1])

    def orthonormalise(self, basis: Vector) -> NDArray[Any]:
        earlier, w = basis[:-1], basis[-1]
        first = self._project(earlier, w)
        self._expand(w, earlier, first, -1.0)
        second = self._project(basis, w)
        column, batch = self.empty(second.shape, w.dtype), w.shape[1]
        self._device.for_each("finish_column", batch, column, second, first, len(earlier), batch)
        self._expand(w, earlier, second, -1.0, normalise=True)
        return self.download(column)

    def expand(self, y: Vector, basis: Vector, weights: NDArray[Any]) -> None:
        _same_size(basis.size, len(basis) * y.size, weights.size * len(y))
        self._expand(y, basis, self._device.upload(weights, y.dtype), 1.0)

    def _mix(self, x: Vector, matrix: Vector) -> Vector:
        rows, inner, columns = len(x), _same_size(x.shape[1], len(matrix)), matrix.shape[1]
        y = self.empty((rows, columns), x.dtype)
        self._device.for_each("mix_columns", -(-rows // ROWS_AT_ONCE) * columns, y, x, matrix, rows, inner, columns)
        return y

    def mix_columns(self, x: Vector, matrix: Floats | Vector) -> Vector:
        return self._mix(x, matrix if isinstance(matrix, DeviceArray) else self._device.upload(matrix, np.float64))

    def take_rows(self, x: Vector, rows: Ints) -> Vector:
        y = self.empty((len(rows), x.shape[1]))
        self._device.for_each("take_rows", y.size, y, x, self._device.upload(rows, np.int64), y.size, x.shape[1])
        return y

    def contract(self, coefficients: Vector, tasks: Tasks, table: Floats) -> Floats:
        device, points, batch = self._device, table.shape[1], coefficients.shape[1]
        (lanes, across), most_slots = _lanes(points * batch), tasks.sizes.shape[1]
        strands = np.where(np.arange(1, most_slots + 1) < tasks.slots[:, None], tasks.sizes, 1).prod(1, np.int64)
        first_strands = np.concatenate([[0], np.cumsum(strands)])
        edges = first_strands[tasks.segments]
        piece = max(THREADS // lanes * _TERMS_PER_THREAD, int(edges[-1] - edges[0]) * across // _SUMMING_BLOCKS)
        starts = np.union1d(edges, np.arange(edges[0], edges[-1], piece))
        owners, pieces = np.searchsorted(first_strands, starts, "right") - 1, len(starts) - 1
        partial, out = self.empty((pieces, points, batch)), self.empty((len(edges) - 1, points, batch))
        device.launch(
            "contract_pieces", pieces * across, partial, coefficients, device.upload(table, np.float64),
            *(device.upload(array, np.int64) for array in (starts, owners, first_strands, tasks.begins)),
            *(device.upload(array, np.int32) for array in (tasks.slots, tasks.rows, tasks.sizes)),
            most_slots, pieces, points, batch, lanes,
        )  # fmt: skip
        first_pieces = device.upload(np.searchsorted(starts, edges), np.int64)
        device.for_each("sum_pieces", out.size, out, partial, first_pieces, out.size, points * batch)
        return self.download(out)

    def line_moments(self, tables: LineTables, factors: Floats, rows: Ints, columns: Floats) -> Vector:
        device, (cells, order, _), (_, terms, length) = self._device, tables.pieces.shape, tables.taylor.shape
        batch, names, nodes, width = columns.shape[1], rows.shape[1], tables.gauss.shape[1], tables.whole.shape[2]
        out, all_rows = self.empty((len(rows), batch, cells + order - 1)), device.upload(rows, np.int32)
        on_cells = (columns, tables.centres, tables.taylor, tables.tails, tables.pieces, tables.gauss)
        whole, all_factors, *shared = (device.upload(array, np.float64) for array in (tables.whole, factors, *on_cells))
        chunk = max(1, device.scratch_doubles() // (terms + width + batch * length))
        for first in range(0, len(rows), chunk):
            part, named = out[first : first + chunk], all_rows[first : first + chunk]
            lines = len(part)
            amplitudes, series = self.empty((lines, terms)), self.empty((length, lines, batch))
            device.for_each("line_amplitudes", amplitudes.size, amplitudes, all_factors, named, lines, names, terms)
            sums, counts = self.empty((lines, width)), (lines, names, batch, terms, cells, order)
            device.for_each("line_sums", sums.size, sums, amplitudes, whole, named, lines, names, terms, width)
            device.for_each("line_sides", part.size, part, sums, whole, shared[0], named, *counts)
            device.for_each(
                "line_kinks", lines * batch, part, series, amplitudes, sums, *shared, named, *tables.mesh.tolist(),
                *counts, length, nodes,
            )  # fmt: skip
        return out

    def smile_moments(self, tables: SmileTables, rule: int, moves: Floats, rows: Ints, columns: Floats) -> Vector:
        device, (cells, order, _), (terms, levels, knots) = self._device, tables.pieces.shape, tables.functions.shape
        parts, entries, names = round(tables.mesh[2]), len(tables.entries), rows.shape[1]
        count, nodes = terms if rule >= HIGHEST else 1, cells + TAPS - 1
        out = self.full((len(rows), entries, len(columns), cells // parts + order - 1), 0.0)
        all_rows, ranges = device.upload(rows, np.int32), device.upload(tables.entries, np.int32)
        of_terms = (moves, tables.functions, tables.changes, tables.levels, tables.along, tables.series, tables.steps)
        of_cells = (columns, tables.whole, tables.pieces, tables.to_series, tables.gauss)
        for_terms, for_cells = ([device.upload(own, np.float64) for own in part] for part in (of_terms, of_cells))
        is_exact = int(not len(tables.stencil))
        each_line = count * (1 + 2 * entries) * nodes + count * (1 + is_exact) * entries * (nodes + len(columns) * TAPS)
        chunk = max(1, device.scratch_doubles() // each_line)
        for first in range(0, len(rows), chunk):
            part, named = out[first : first + chunk], all_rows[first : first + chunk]
            samples = self.empty((len(part), 1 + 2 * entries, count, nodes))
            device.for_each(
                "smile_samples", samples.size, samples, *for_terms, ranges, named, len(part), names, entries, terms,
                count, nodes, levels, knots,
            )  # fmt: skip
            tasks = len(part) * entries * len(columns)
            functions = self.empty((len(part), entries, 1 + is_exact, count, nodes))
            series = self.empty(((1 + is_exact) * count * TAPS, tasks))
            for *multiples, weight in tables.stencil.tolist() or [[0.0, 0.0, 1.0]]:
                device.for_each(
                    "smile_point", functions.size // (1 + is_exact), functions, samples, *multiples, len(part), entries,
                    count * nodes, rule, is_exact,
                )  # fmt: skip
                device.for_each(
                    "smile_integrals", tasks, part, series, functions, for_terms[-1], *for_cells, weight,
                    *tables.mesh[:2].tolist(), tasks, entries, len(columns), rule, count, cells, parts, order,
                    tables.gauss.shape[1], is_exact,
                )  # fmt: skip
        return out

    def exercise_moments(
        self,
        tables: ExerciseTables,
        continuation: Vector,
        terms: LineTerms,
        columns: Vector,
        discount: float,
        optional: bool,
    ) -> Vector:
        device, (cells, count, order), (factors, rows, rates) = self._device, tables.splines.shape, terms
        batch, names, extra = len(columns), rows.shape[1], continuation.shape[1] // len(columns) - 1
        if tables not in self._cells:
            self._cells[tables] = device.upload(tables.nodes), device.upload(tables.pieces)
        out = self.empty(continuation.shape)
        chunk = max(1, device.scratch_doubles() // (len(rates) + out.shape[1] * cells * order))
        for first in range(0, len(rows), chunk):
            part, held, named = (array[first : first + chunk] for array in (out, continuation, rows))
            lines = len(part)
            amplitudes, local = self.empty((lines, len(rates))), self.empty((lines, out.shape[1], cells, order))
            device.for_each("line_amplitudes", amplitudes.size, amplitudes, factors, named, lines, names, len(rates))
            device.for_each(
                "exercise_cells", lines * batch * cells, local, held, amplitudes, columns, rates, *self._cells[tables],
                *tables.mesh.tolist(), discount, lines, batch, len(rates), cells, order, count, extra, tables.mode,
                int(optional),
            )  # fmt: skip
            device.for_each("exercise_gather", part.size, part, local, lines * out.shape[1], cells, order)
        return out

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
        (batch, columns, splines, lines), (cells, order, _) = held.shape, tables.pieces.shape
        _same_size(splines, cells + order - 1)
        _same_size(amounts.size, batch * columns * len(rates))
        _same_size(starts.size, len(rates) * lines)
        out = self.full(held.shape, 0.0)
        shared = [self._device.upload(a, np.float64) for a in (amounts, condition, rates, starts, *tables)]
        self._device.for_each(
            "choice_moments", batch * splines * lines, out, held, *shared,
            batch, lines, columns, len(rates), cells, order, tables.nodes.shape[1], int(optional),
        )  # fmt: skip
        return out

    def _matrix_products(self, y: Vector, a: Vector, b: Vector, shape: tuple[int, ...], *strides: int) -> None:
        """`shape` is (count, parts, rows, inner, columns). See `matrix_products` in waves.cu."""
        count, parts, rows, _, columns = shape
        tiles = count * parts * -(-rows // ROWS_AT_ONCE) * -(-columns // ROWS_AT_ONCE)
        self._device.for_each("matrix_products", tiles, y, a, b, *shape, *strides)

    def _along_axis(self, x: Vector, table: Vector, onto: Vector | None = None) -> Vector:
        (count, inner, rows), (distinct, _, columns) = x.shape, table.shape
        _same_size(inner, table.shape[1])
        _same_size(count, count if distinct == 1 else distinct)
        y = self.empty((count, rows, columns)) if onto is None else onto
        _same_size(y.size, count * rows * columns)
        each = 0 if distinct == 1 else inner * columns
        shape = (count, 1, rows, inner, columns)
        self._matrix_products(y, x, table, shape, 1, rows, each, columns, 1, columns, 1, int(onto is not None))
        return y

    def along_axis(self, x: Vector, matrices: Floats) -> Vector:
        return self._along_axis(x, self._device.upload(matrices, np.float64))

    def along_axes(self, x: Vector, matrices: Sequence[Floats], onto: Vector | None = None) -> Vector:
        strikes = x.shape[0]
        tables = self._device.upload(np.concatenate([matrix.ravel() for matrix in matrices]), np.float64)
        first = 0
        for number, matrix in enumerate(matrices, 1):
            table = tables[first : first + matrix.size].reshape(1, *matrix.shape)
            first += matrix.size
            x = self._along_axis(x.reshape(strikes, len(matrix), -1), table, onto if number == len(matrices) else None)
        return x.reshape(strikes, -1)

    def along_axis_transposed(self, x: Vector, matrices: Floats, weights: Vector) -> tuple[Vector, Floats]:
        (count, inner, rows), (distinct, _, columns) = x.shape, matrices.shape
        _same_size(weights.size, count * rows * columns)
        _same_size(inner, matrices.shape[1])
        by_x = self.empty(x.shape)
        table = self._device.upload(matrices, np.float64)
        each = 0 if distinct == 1 else inner * columns
        shape = (count, 1, rows, columns, inner)
        self._matrix_products(by_x, weights, table, shape, columns, 1, each, 1, columns, 1, rows, 0)
        parts = min(-(-rows // THREADS), THREADS)  # of the long sum, so that it has many threads
        sums = self.empty((count, parts, inner, columns))
        shape = (count, parts, inner, rows, columns)
        self._matrix_products(sums, x, weights, shape, rows, 1, rows * columns, columns, 1, columns, 1, 0)
        return by_x, self.download(sums).sum(axis=1)

    def _fold(self, x: Vector, sizes: Ints, axes: Iterable[int]) -> None:
        _same_size(x.shape[1], int(sizes.prod()))
        for axis in axes:
            self._device.for_each("fold_waves", x.size // 4, x, x.shape[0], *around_axis(sizes, axis))

    def fold_waves(self, x: Vector, sizes: Ints) -> None:
        self._fold(x, sizes, range(1, len(sizes)))

    def diffuse_waves(self, x: Vector, step: WaveStep) -> None:
        count = len(step.sizes)
        self.fold_waves(x, step.sizes)
        tables = map(self._device.upload, (step.sizes, step.curvatures))
        self._device.for_each("damp_waves", x.shape[1], x, *tables, step.constant, count, *x.shape)
        self._fold(x, step.sizes, range(count - 1, 0, -1))

    def gain_at_nodes(self, held: Vector, nodes: WaveNodes) -> Vector:
        out, (width, strikes, size) = self.empty(held.shape), held.shape
        _same_size(size, int(nodes.sizes.prod()))
        _same_size(strikes, len(nodes.cash))
        device, gains, count = self._device, self.empty((strikes, size)), len(nodes.sizes)
        sizes, terms, cash, cuts = map(device.upload, (nodes.sizes, nodes.terms, nodes.cash, nodes.cuts))
        device.for_each(
            "gain_at_nodes", gains.size, gains, held, sizes, terms, cash, nodes.units,
            count, nodes.terms.shape[1], strikes, size,
        )  # fmt: skip
        corrections, steepness = self.full(gains.shape, 0.0), self.full(gains.shape, 0.0)
        for axis, length in enumerate(nodes.sizes.tolist()):
            lines, after = gains.size // length, int(nodes.sizes[axis + 1 :].prod())
            shape = lines // after, length, after
            device.for_each("weigh_roots", lines, corrections, steepness, gains, cuts, len(cuts) // 2, *shape)
        device.for_each("take_gains", gains.size, out, held, gains, corrections, steepness, width, gains.size)
        return out

    def hat_means(self, tables: HatTables) -> Vector:
        out, reciprocals = self.empty((tables.offsets[-1], 1)), 1 / np.arange(1, tables.series.shape[2] + 1)
        *arrays, kink, side = tables
        uploaded = [self._device.upload(np.asarray(array)) for array in (*arrays, reciprocals)]
        self._device.for_each("hat_means", out.size, out, *uploaded, kink, side, *tables.series.shape)
        return out

    def spread_blocks(self, x: Vector, copies: BlockCopies) -> Vector:
        y = self.empty((copies.offsets[-1], 1))
        self._device.for_each("spread_blocks", y.size, y, x, *map(self._device.upload, copies), *copies.levels.shape)
        return y


@cache
def _backend_on(device: Device) -> CudaBackend:
    return CudaBackend(device)


def open_backend() -> CudaBackend:
    """The one back end of CuPy's current device. Schedules and tables are kept by back end, so they outlive a price."""
    return _backend_on(open_device())
