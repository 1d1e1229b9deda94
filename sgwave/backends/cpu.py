"""The CPU back end: NumPy arrays and Numba kernels."""

import math
import threading
from collections.abc import Callable, Sequence
from functools import partial
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import DTypeLike, NDArray

from ..kernels import choice, evaluate, exercise, hats, lines, smile_slopes, smiles, sweep, vector, waves
from . import locality
from .bands import BandFactors, solve_on_host
from .base import Backend, Schedule, Vector
from .memory import host_memory
from .products import tensor_product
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
    around_axis,
    pack,
)
from .threads import parts_for, run_parts, run_ranges

_MOST_LEVELS = 64
_BAND = 1024  # rows of one matrix product, which then stay in the cache
_LONGEST_CALL = 10**9  # work


class _Scratch(threading.local):
    """Each thread's tiles, kept between products."""

    def __init__(self) -> None:
        self.tiles = np.empty(0)
        self.indices = np.empty((7 + _MOST_LEVELS, sweep.DENSE_TILE), np.int64)


_scratch = _Scratch()


def _real(x: Vector) -> Floats:
    """A view in which real and imaginary parts are columns of their own."""
    return x if x.dtype == np.float64 else x.view(np.float64)


class _CpuSchedule:
    def __init__(self, fibres: Fibres, steps: list[Step]) -> None:
        self._fibres, self._listed, self._packed = fibres, steps, pack(steps)
        self._steps, self._alphas = self._packed.steps, self._packed.alphas
        self._tables = (*fibres, *self._packed[2:])
        kind, group, _, rows = self._steps.T[:4]
        sweeps = kind != sweep.SCALE
        groups = fibres.groups[group[sweeps]]
        lengths = fibres.level_starts[groups[:, 3] + groups[:, 4]]
        tiles = np.where(kind[sweeps] == sweep.DENSE, sweep.DENSE_TILE, sweep.PROGRAM_TILE)
        self._scratch_size = int(((lengths + rows[sweeps]) * tiles).max(initial=0))
        may_be_dyadic = (self._steps[sweeps, 6] != 0) & (fibres.level_starts[groups[:, 3] + 1] == 1)
        self._special = True if may_be_dyadic.any() or (kind == sweep.PROGRAM).any() else None
        self._all_work = self._work(self._steps, fibres)
        self._temporaries = np.empty((max(0, int(self._steps[:, 4:6].max(initial=0)) - 1), 0))
        self._stages: list[tuple[Ints, int]] | None = None
        self._ordered_for: int | None = None

    @staticmethod
    def _work(steps: Ints, fibres: Fibres) -> int:
        """Of the sweeps among these steps, for one column."""
        sweeps = steps[steps[:, 0] != sweep.SCALE]
        return int(4 * fibres.groups[sweeps[:, 1], 2] @ sweeps[:, 3])

    def _order(self, width: int | None) -> None:
        order = locality.local_order(self._fibres, self._listed, width)
        self._steps, self._alphas = self._packed.steps[order.origins], self._packed.alphas[order.origins]
        self._steps[:, 1] = order.groups
        self._tables, self._ordered_for = (*order.fibres, *self._packed[2:]), width
        self._stages = [(s, self._work(self._steps[s[0] : s[-1]], order.fibres)) for s in order.stages]

    def _run(self, first: int, last: int, x: Floats, y: Floats, width: int, parts: int = 1, part: int = 0) -> None:
        if _scratch.tiles.size < self._scratch_size:
            _scratch.tiles = np.empty(self._scratch_size)
        sweep.run_steps(
            self._steps[first:last], self._alphas[first:last], *self._tables,
            x, y, self._temporaries, width, _scratch.tiles, _scratch.indices, self._special, part, parts,
        )  # fmt: skip

    def _run_stage(self, edges: Ints, x: Floats, y: Floats, width: int, parts: int) -> None:
        if len(edges) == 2:
            return run_parts(partial(self._run, edges[0], edges[1], x, y, width, parts), parts)
        clusters = iter(list(pairwise(edges.tolist())))  # taken as threads come free

        def take(_: int) -> None:
            for first, last in clusters:
                self._run(first, last, x, y, width)

        run_parts(take, parts)

    def __call__(self, x: Vector, y: Vector) -> None:
        width = _real(x).shape[1]
        x, y = _real(x).reshape(-1), _real(y).reshape(-1)
        if self._temporaries.shape[1] != x.size:
            self._temporaries = np.empty((len(self._temporaries), x.size))
        work, wanted = max(x.size, self._all_work * width), width if x.size >= locality.SMALLEST else None
        staged = wanted is not None or parts_for(work) > 1
        if wanted != self._ordered_for or (staged and self._stages is None):
            self._order(wanted)
        done = 0
        for stage, share in self._stages if staged and self._stages else ():
            # Returning from the kernel now and then also lets Ctrl-C through.
            if (parts := parts_for(share * width or x.size)) > 1 or work > _LONGEST_CALL:
                self._run(done, stage[0], x, y, width)
                self._run_stage(stage, x, y, width, parts)
                done = stage[-1]
        self._run(done, len(self._steps), x, y, width)


class CpuBackend(Backend):
    """See `Backend` for what each method does."""

    name = "cpu"

    def free_memory(self) -> int:
        return host_memory()

    def synchronise(self) -> None:
        """Kernels have finished when they return."""

    def empty(self, shape: tuple[int, ...], dtype: DTypeLike = float) -> Vector:
        return np.empty(shape, dtype)

    def full(self, shape: tuple[int, ...], value: float, dtype: DTypeLike = float) -> Vector:
        return np.full(shape, value, dtype)

    def upload(self, array: NDArray[Any]) -> Vector:
        return np.ascontiguousarray(array)

    def download(self, array: Vector) -> NDArray[Any]:
        return array

    def schedule(self, fibres: Fibres, steps: list[Step]) -> Schedule:
        return _CpuSchedule(fibres, steps)

    def band_inverse(self, band: BandFactors) -> Callable[[Vector], Vector]:
        return partial(solve_on_host, band)

    def combine(self, y: Vector, a: complex, x: Vector, b: complex = 0.0) -> None:
        y, x = y.reshape(-1), x.reshape(-1)
        if x.dtype == y.dtype and (y.dtype == np.float64 or a.imag == b.imag == 0):
            y, x, a, b, function = _real(y), _real(x), float(a.real), float(b.real), vector.combine
        elif y.dtype == np.float64:
            a, b, function = complex(a), float(b.real), vector.combine_real_part  # type: ignore[assignment]
        else:
            a, b, function = complex(a), complex(b), vector.combine
        run_ranges(function, y, a, x, b, count=y.size, work=y.size)

    def scale_rows(self, y: Vector, x: Vector, factors: Vector) -> None:
        run_ranges(vector.scale_rows, _real(y), _real(x), factors.reshape(-1), count=len(x), work=x.size)

    def scale_lines(self, x: Vector, across: Vector, along: Vector) -> Vector:
        y = x.reshape(len(x), -1, len(along)) * along
        y *= across[:, None, None]
        return y.reshape(x.shape)

    def diagonal_root(self, y: Vector, x: Vector, shift: float, scale: float, *, inverse: bool) -> None:
        y, x = y.reshape(-1), x.reshape(-1)
        run_ranges(vector.diagonal_root, y, x, float(shift), float(scale), inverse, count=x.size, work=2 * x.size)

    def _project(self, basis: Vector, w: Vector) -> NDArray[Any]:
        chunks = -(-len(w) // vector.CHUNK)
        partial_sums = np.empty((chunks, len(basis), w.shape[1]), w.dtype)
        run_ranges(vector.project, basis, w, partial_sums, count=chunks, work=basis.size / 2)
        return partial_sums[0] if chunks == 1 else partial_sums.sum(axis=0)

    def _expand(self, y: Vector, basis: Vector, weights: NDArray[Any], scales: Floats) -> None:
        run_ranges(vector.expand, basis, weights, y, scales, count=-(-len(y) // vector.CHUNK), work=basis.size / 2)

    def orthonormalise(self, basis: Vector) -> NDArray[Any]:
        earlier, w = basis[:-1], basis[-1]
        first = self._project(earlier, w)
        self._expand(w, earlier, -first, np.ones(w.shape[1]))
        column = self._project(basis, w)
        weights, scales = vector.finish_column(column, first)
        self._expand(w, earlier, weights, scales)
        return column

    def expand(self, y: Vector, basis: Vector, weights: NDArray[Any]) -> None:
        self._expand(y, basis, np.ascontiguousarray(weights, y.dtype), np.ones(y.shape[1]))

    def mix_columns(self, x: Vector, matrix: Floats | Vector) -> Vector:
        return x @ matrix

    def take_rows(self, x: Vector, rows: Ints) -> Vector:
        y = np.empty((len(rows), x.shape[1]))
        run_ranges(vector.take_rows, y, x, rows, count=len(rows), work=y.size)
        return y

    def contract(self, coefficients: Vector, tasks: Tasks, table: Floats) -> Floats:
        points = table.shape[1]
        out = np.empty((len(tasks.segments) - 1, points, coefficients.shape[1]))
        function, count = evaluate.contract, -(-points // evaluate.TILE)
        if points == 1:
            function, count = evaluate.contract_at_point, len(out)
        run_ranges(function, out, coefficients, *tasks, table, count=count, work=coefficients.size * points / 4)
        return out

    def line_moments(self, tables: LineTables, factors: Floats, rows: Ints, columns: Floats) -> Vector:
        cells, order, _ = tables.pieces.shape
        out = np.empty((len(rows), columns.shape[1], cells + order - 1))
        work = len(rows) * (400 * columns.shape[1] + tables.whole[0].size / 8)
        run_ranges(lines.line_moments, out, factors, rows, columns, *tables, count=len(rows), work=work)
        return out

    def smile_moments(self, tables: SmileTables, rule: int, moves: Floats, rows: Ints, columns: Floats) -> Vector:
        cells, order, _ = tables.pieces.shape
        size = round(cells / tables.mesh[2]) + order - 1
        out = np.empty((len(rows), len(tables.entries), len(columns), size))
        work = len(rows) * cells * (10 * len(tables.functions) + 20 * len(tables.stencil) * out[0, ..., 0].size)
        run_ranges(smiles.smile_moments, out, moves, rows, columns, rule, tuple(tables), count=len(rows), work=work)
        return out

    def smile_slopes(
        self, kinds: Sequence[SmileTables], rule: int, moves: Floats, rows: Ints, columns: Floats, weights: Floats
    ) -> Floats:
        tables = kinds[0]
        is_plain = np.array([kind.changes is kind.functions for kind in kinds])
        changes = np.array([kind.changes for kind in kinds]), np.array([kind.series[1] for kind in kinds]), is_plain
        weighted = smile_slopes.weighted_tables(tables.whole, tables.pieces, int(tables.mesh[2]), weights)
        out = np.empty((len(rows), len(columns), weights.shape[1], len(kinds), len(tables.functions)))
        arguments = out, moves, rows, columns, rule, tuple(tables), changes, weighted
        run_ranges(smile_slopes.smile_slopes, *arguments, count=len(rows), work=4 * out.size * len(tables.pieces))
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
        out, count = np.empty_like(continuation), len(continuation)
        growth = np.exp(np.outer(terms.rates, tables.places))
        run_ranges(
            exercise.exercise_moments, out, continuation, terms.factors, terms.rows,
            columns * [1.0, 1.0, discount, discount], optional, tables.mode, terms.rates, growth,
            tables.nodes, tables.weights, tables.splines, tables.pieces, tables.mesh,
            count=count, work=20 * continuation.size + count * growth.size / 8,
        )  # fmt: skip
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
        out, terms = np.zeros(held.shape), map(np.ascontiguousarray, (amounts, condition, rates, starts))
        run_ranges(
            choice.choice_moments, out, held, *terms, optional, *tables, count=held.shape[3], work=30 * held.size
        )
        return out

    def along_axis(self, x: Vector, matrices: Floats) -> Vector:
        y = np.empty((len(x), x.shape[2], matrices.shape[2]))

        def bands(low: int, high: int) -> None:
            for first in range(low * _BAND, high * _BAND, _BAND):
                np.matmul(x[..., first : first + _BAND].swapaxes(1, 2), matrices, out=y[:, first : first + _BAND])

        run_ranges(bands, count=-(-x.shape[2] // _BAND), work=y.size * x.shape[1] / 8)
        return y

    def along_axes(self, x: Vector, matrices: Sequence[Floats], onto: Vector | None = None) -> Vector:
        return tensor_product(x, matrices, onto)

    def along_axis_transposed(self, x: Vector, matrices: Floats, weights: Vector) -> tuple[Vector, Floats]:
        return matrices @ weights.swapaxes(1, 2), x @ weights

    def fold_waves(self, x: Vector, sizes: Ints) -> None:
        for axis in range(1, len(sizes)):
            folded = x.reshape(-1, *around_axis(sizes, axis))
            run_ranges(waves.fold_waves, folded, count=folded.shape[1] // 2, work=folded.size)

    def diffuse_waves(self, x: Vector, step: WaveStep) -> None:
        orbits = math.prod(size // 2 + 1 for size in step.sizes.tolist()[:-1])
        run_ranges(waves.damp_waves, x, *step, count=orbits, work=8 * x.size)

    def gain_at_nodes(self, held: Vector, nodes: WaveNodes) -> Vector:
        (sizes, terms, cash, units, cuts), gains, out = nodes, np.empty(held.shape[1:]), np.empty_like(held)
        lines = held.shape[2] // int(sizes[-1])
        run_ranges(waves.gain_at_nodes, gains, held, sizes, terms, cash, units, count=lines, work=gains.size)
        corrections, steepness = np.zeros((2, gains.size))
        for axis, size in enumerate(sizes.tolist()):
            arrays = [own.reshape(-1, size, sizes[axis + 1 :].prod()) for own in (corrections, steepness, gains)]
            run_ranges(waves.weigh_roots, *arrays, cuts, count=len(arrays[0]), work=4 * gains.size)
        flat = out.reshape(len(out), -1), held.reshape(len(out), -1), gains.reshape(-1)
        run_ranges(waves.take_gains, *flat, corrections, steepness, count=gains.size, work=out.size)
        return out

    def hat_means(self, tables: HatTables) -> Vector:
        out = np.empty(tables.offsets[-1])
        work = out.size * 3.0 ** tables.spans.shape[1] * tables.series.shape[2]
        run_ranges(hats.hat_means, out, *tables, count=out.size, work=work)
        return out[:, None]

    def spread_blocks(self, x: Vector, copies: BlockCopies) -> Vector:
        y = np.empty(copies.offsets[-1])
        work = y.size * copies.levels.shape[1]
        run_ranges(hats.spread_blocks, y, x.reshape(-1), *copies, count=len(copies.origins), work=work)
        return y[:, None]
