"""Schedules on the device: the steps of one axis run side by side, in one launch for each kind of fibre."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ...kernels.sweep import DENSE, PROGRAM, SCALE
from ..tables import Fibres, Floats, Ints, Program, Step, independent_runs
from .arrays import DeviceArray
from .device import Device
from .rounds import Rounds, dense_rounds, rounds_of
from .sources import LONGEST_SHARED, SHARED_DOUBLES, THREADS

_WORK_DOUBLES = 1 << 15  # a program's tile takes as many lanes as keep its work array below this
_TILE_BYTES = 16  # of the structure `Tile` of kernels/sweep.cu
_FEWEST_IN_GRAPH = 4  # launches
_MOST_GRAPHS = 64  # of a schedule: enough for the vectors of a Krylov basis


class _Launch(NamedTuple):
    """It runs the steps from `first` to `last`, in the order of the device's table."""

    kind: int
    source: int
    target: int
    first: int
    last: int


class _Tiling(NamedTuple):
    """What depends on the number of columns. Step s has the tiles from `edges[s]` on, each of `rooms[s]` doubles."""

    width: int
    kernels: dict[int, Callable[..., None]]  # by kind, with their tables
    edges: list[int]
    rooms: list[int]
    temporaries: list[DeviceArray]
    graphs: dict[tuple[int, int], Callable[[], None] | None]  # by the vectors' addresses; None after a first call


def _kind(step: Step) -> int:
    if step.matrix is None:
        return SCALE
    return PROGRAM if isinstance(step.matrix, Program) or len(step.matrix) > SHARED_DOUBLES else DENSE


def _fused(fibres: Fibres, steps: list[Step]) -> tuple[list[Step], list[_Launch]]:
    """The steps in the order of the device's table, and their launches."""
    ordered: list[Step] = []
    launches = []
    for begin, end in independent_runs(fibres, steps):
        for kind in (SCALE, DENSE, PROGRAM):
            if chosen := [step for step in steps[begin:end] if _kind(step) == kind]:
                first = len(ordered)
                ordered += reversed(chosen)  # long fibres first: they take longest
                launches.append(_Launch(kind, chosen[0].source, chosen[0].target, first, len(ordered)))
    return ordered, launches


def _joined(arrays: list[Floats], dtype: type) -> NDArray[Any]:
    return np.concatenate([np.zeros(0, dtype), *arrays], dtype=dtype)


def _fibre_tables(fibres: Fibres) -> tuple[NDArray[Any], ...]:
    """The poles, offsets and level starts, and 1 over the size of each level."""
    indices = (np.asarray(table, np.int64) for table in (fibres.poles, fibres.offsets, fibres.level_starts))
    return *indices, 1 / np.maximum(np.diff(fibres.level_starts, append=0), 1)


def _program_tables(programs: list[Rounds]) -> tuple[NDArray[Any], ...]:
    """The rounds, targets, pointers, sources and values of `sweep_program`."""
    rows = np.cumsum([0, *(len(program.targets) for program in programs)])
    counts = np.concatenate([[0], *(np.diff(program.matrix.indptr) for program in programs)])
    return (
        _joined([program.edges + first for program, first in zip(programs, rows, strict=False)], np.int64),
        _joined([program.targets for program in programs], np.int32),
        np.cumsum(counts, dtype=np.int64),
        _joined([program.matrix.indices for program in programs], np.int32),
        _joined([program.matrix.data for program in programs], np.float64),
    )


def _place(steps: list[Step]) -> tuple[Ints, list[Floats], list[Rounds]]:
    """Store each matrix once. For each step: where its data begin, its rounds, and the rows of its work array."""
    matrices: list[Floats] = []
    programs: list[Rounds] = []
    placed = {id(None): (0, 0, 1)}
    entries = edges = 0
    for step in steps:
        if id(matrix := step.matrix) in placed or matrix is None:
            continue
        if not isinstance(matrix, Program) and _kind(step) == DENSE:
            placed[id(matrix)] = (entries, 0, len(matrix))
            matrices.append(matrix.T.ravel())
            entries += matrix.size
        else:
            programs.append(rounds := rounds_of(matrix) if isinstance(matrix, Program) else dense_rounds(matrix))
            placed[id(matrix)] = (edges, len(rounds.edges) - 1, int(rounds.targets.max()) + 1)
            edges += len(rounds.edges)
    return np.array([placed[id(step.matrix)] for step in steps], np.int64).reshape(-1, 3), matrices, programs


class _Cuts(NamedTuple):
    """For each step: its columns over all fibres, and log₂ of those in one tile. Its tiles start at `edges`."""

    table: Ints  # a row is the structure `Step` of kernels/sweep.cu
    first_poles: Ints
    columns: Ints
    shifts: Ints
    edges: Ints


def _cut(fibres: Fibres, steps: list[Step], places: Ints, width: int, enough: int) -> _Cuts:
    """Cut the steps into tiles, for vectors of this many real columns.

    A tile is as wide as fits, but narrower where that gives a step `enough` tiles and each thread still has an entry.
    """
    data, rounds, heights = places.T
    groups = np.vstack([fibres.groups, np.zeros(5, np.int64)])  # a scaling has no fibres
    groups = groups[[-1 if step.matrix is None else step.group for step in steps]]
    columns = groups[:, 2] * width
    beside = np.where(heights <= LONGEST_SHARED, heights**2, 0)
    lanes = np.where(rounds > 0, _WORK_DOUBLES // heights, (SHARED_DOUBLES - beside) // heights - 1)
    lanes = np.minimum(lanes, np.maximum(columns // enough, 2 * THREADS // heights))
    shifts = np.log2(np.clip(np.minimum(lanes, 2 * columns - 1), 1, THREADS)).astype(np.int64)
    adds = [step.add for step in steps]
    table = np.column_stack([columns, groups[:, 3], groups[:, 4], shifts, adds, data, rounds])
    edges = np.concatenate([[0], np.cumsum(-(-columns >> shifts))])
    return _Cuts(table, groups[:, 0], columns, shifts, edges)


def table_bytes(device: Device, fibres: Fibres, steps: list[Step], width: int) -> int:
    """What a `CudaSchedule` uploads for vectors of this many real columns. The device is not touched."""
    places, matrices, programs = _place(steps)
    cuts = _cut(fibres, steps, places, width, device.resident_blocks)
    tables = (*_fibre_tables(fibres), cuts.table, *matrices, *_program_tables(programs))
    alphas = len(steps) * np.dtype(float).itemsize
    return sum(table.nbytes for table in tables) + alphas + _TILE_BYTES * int(cuts.edges[-1])


class CudaSchedule:
    """Its tables go to the device once. After the first call with some shape, a call only launches kernels.

    From the second call on the same two addresses, it launches them all at once, as a graph.
    """

    def __init__(self, device: Device, fibres: Fibres, steps: list[Step]) -> None:
        self._device, self._fibres = device, fibres
        self._steps, self._launches = _fused(fibres, steps)
        self._places, matrices, programs = _place(self._steps)
        self._tables = (
            device.upload(np.array([step.alpha for step in self._steps]), np.float64),
            *map(device.upload, _fibre_tables(fibres)),
        )
        self._matrices = device.upload(_joined(matrices, np.float64))
        self._programs = [device.upload(table) for table in _program_tables(programs)] if programs else []
        self._tiling: _Tiling | None = None

    def _tiled(self, rows: int, width: int) -> _Tiling:
        """A row of `tiles` is the structure `Tile` of kernels/sweep.cu."""
        poles, (_, _, heights) = self._fibres.poles, self._places.T
        steps, first_poles, columns, shifts, edges = _cut(
            self._fibres, self._steps, self._places, width, self._device.resident_blocks
        )
        owners = np.repeat(np.arange(len(steps)), np.diff(edges))
        numbers = np.arange(edges[-1]) - edges[owners]
        ends = numbers << shifts[owners], np.minimum((numbers + 1) << shifts[owners], columns[owners]) - 1
        before = np.concatenate([[0], np.cumsum(poles[:, 1])])  # fibres, counted through all groups
        met = [np.searchsorted(before, before[first_poles[owners]] + end // width, "right") - 1 for end in ends]

        device, count = self._device, max(max(launch.source, launch.target) for launch in self._launches) - 1
        tiles = device.upload(np.column_stack([owners, numbers, *met]), np.int32)
        tables = (width, tiles, device.upload(steps, np.int64), *self._tables)
        kernels = {DENSE: device.kernel("sweep_dense", *tables, self._matrices)}
        if self._programs:
            kernels[PROGRAM] = device.kernel("sweep_program", *tables, *self._programs)
        temporaries = [device.empty((rows, width)) for _ in range(count)]
        return _Tiling(width, kernels, edges.tolist(), (heights << shifts).tolist(), temporaries, {})

    def __call__(self, x: DeviceArray, y: DeviceArray) -> None:
        if (x.shape, x.dtype) != (y.shape, y.dtype):
            raise TypeError(f"a schedule cannot map {x.dtype} {x.shape} to {y.dtype} {y.shape}")
        if not self._launches or not x.size:
            return
        x, y = x.as_real(), y.as_real()
        rows, width = x.shape
        if self._tiling is None or self._tiling.width != width:
            self._tiling = None  # free the old temporaries first
            self._tiling = self._tiled(rows, width)
        graphs, addresses = self._tiling.graphs, (x.data.data.ptr, y.data.data.ptr)
        if addresses in graphs:
            graph = graphs[addresses] or self._device.captured(partial(self._launch, self._tiling, x, y))
            graphs[addresses] = graph
            return graph()
        self._launch(self._tiling, x, y)
        if len(self._launches) >= _FEWEST_IN_GRAPH and not self._programs:  # a program allocates its work array
            if len(graphs) == _MOST_GRAPHS:
                del graphs[next(iter(graphs))]
            graphs[addresses] = None

    def _launch(self, tiling: _Tiling, x: DeviceArray, y: DeviceArray) -> None:
        device, kernels, edges, rooms = self._device, tiling.kernels, tiling.edges, tiling.rooms
        vectors = [x, y, *tiling.temporaries]
        for kind, source, target, first, last in self._launches:
            u, v = vectors[source], vectors[target]
            if kind == SCALE:
                step = self._steps[first]
                device.for_each("combine", v.size, v, float(step.alpha), u, float(step.add), v.size)
            elif kind == DENSE:
                kernels[DENSE](edges[last] - edges[first], v, u, edges[first])
            else:
                room = max(rooms[first:last])
                blocks = min(edges[last] - edges[first], max(1, device.scratch_doubles() // room))
                kernels[PROGRAM](blocks, v, u, edges[first], edges[last], device.empty((blocks, room)), room)
