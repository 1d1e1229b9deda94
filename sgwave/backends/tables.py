"""The data that the layers above hand to a back end. Every table is a contiguous array."""

from dataclasses import dataclass
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..kernels.sweep import DENSE, PROGRAM, SCALE

Floats = NDArray[Any]  # float64; NumPy's stubs lose the precision too often to state it
Ints = NDArray[Any]

INPUT, OUTPUT = 0, 1  # the vectors of a schedule; temporaries count from 2


class Fibres(NamedTuple):
    """Where the fibres of a sparse tensor space lie, on all its axes.

    Entry k on level l of fibre (o, i) of a pole is the unknown `offsets[first offset + l] + (o size_l + k) inner + i`,
    where i < inner and size_l is a difference of `level_starts`. Groups with the same first level start belong to
    one axis, and share no unknown.
    """

    groups: Ints  # (groups, 5): first pole, number of poles, number of fibres, first level start, number of levels
    poles: Ints  # (poles, 4): first fibre within the group, number of fibres, inner, first offset
    offsets: Ints
    level_starts: Ints


@dataclass(frozen=True, eq=False)
class Program:
    """A linear map on a fibre as a straight-line program, which costs a fixed number of operations an unknown.

    The work array starts with the fibre. Row r of the sparse matrix (pointers, sources, values) appends one entry, a
    combination of earlier ones. The last `length` entries are the result.
    """

    length: int
    pointers: Ints
    sources: Ints
    values: Floats


class Step(NamedTuple):
    """target = alpha matrix source, or `+=`, on the fibres of one group. Without a matrix, on the whole vector."""

    source: int
    target: int
    alpha: float
    add: bool
    group: int = 0
    matrix: Floats | Program | None = None


def independent_runs(fibres: Fibres, steps: list[Step]) -> list[tuple[int, int]]:
    """Cut the steps into ranges that may each go in any order, or at once: different groups of one axis."""
    axes = fibres.groups[:, 3].tolist()
    edges, groups, before = [], set[int](), None
    for index, step in enumerate(steps):
        key = None if step.matrix is None else (axes[step.group], step.source, step.target)
        if key is None or key != before or step.group in groups:
            edges.append(index)
            groups.clear()
        groups.add(step.group)
        before = key
    return list(pairwise([*edges, len(steps)]))


class PackedSteps(NamedTuple):
    """Steps as flat tables, each distinct matrix stored once."""

    steps: Ints  # (steps, 7): kind, group, start in `matrices` or `pointers`, rows, source, target, add
    alphas: Floats
    matrices: Floats
    pointers: Ints
    sources: Ints
    values: Floats


def pack(steps: list[Step]) -> PackedSteps:
    """Flatten steps for a kernel."""
    matrices, values = [np.zeros(0)], [np.zeros(0)]
    pointers, sources = [np.zeros(0, np.int64)], [np.zeros(0, np.int32)]
    dense_size = pointer_size = value_size = 0
    placed = {id(None): (SCALE, 0, 0)}
    table = []
    for step in steps:
        matrix = step.matrix
        if id(matrix) not in placed:
            if isinstance(matrix, Program):
                placed[id(matrix)] = (PROGRAM, pointer_size, len(matrix.pointers) - 1)
                pointers.append(matrix.pointers + value_size)
                sources.append(matrix.sources)
                values.append(matrix.values)
                pointer_size += len(matrix.pointers)
                value_size += len(matrix.values)
            elif matrix is not None:
                placed[id(matrix)] = (DENSE, dense_size, len(matrix))
                matrices.append(matrix.ravel())
                dense_size += matrix.size
        kind, start, rows = placed[id(matrix)]
        table.append((kind, step.group, start, rows, step.source, step.target, step.add))
    return PackedSteps(
        np.array(table, np.int64).reshape(-1, 7),
        np.array([step.alpha for step in steps], np.float64),
        np.concatenate(matrices),
        np.concatenate(pointers),
        np.concatenate(sources, dtype=np.int32),
        np.concatenate(values),
    )


class Tasks(NamedTuple):
    """Blocks to contract with 1-D basis values, and how to add them up. See `kernels.evaluate.contract`."""

    segments: Ints  # int64, (sums + 1,)
    begins: Ints  # int64, (tasks,)
    slots: Ints  # int32, (tasks,), each at least 1
    rows: Ints  # int32, (tasks, most slots)
    sizes: Ints  # int32, (tasks, most slots)


class LineTables(NamedTuple):
    """What all lines share, for the rates vₖ of d exponentials and n B-splines of order p on c equal cells.

    Row d of `whole` and `tails` belongs to the constant 1. The local coordinate t runs over [−1, 1] in each cell.
    The first four tables have a further, leading axis: the members of a batch, each with its own rates.
    """

    whole: Floats  # (d + 1, n + 2 (c + 1)): ∫ exp(vₖξ) Bᵢ γ; then exp(vₖξ) and its derivative at the cell edges
    centres: Floats  # (c, d): exp(vₖξ) at the cell centres
    taylor: Floats  # (d, terms): the series of exp(vₖ t h / 2) in t
    tails: Floats  # (c, d + 1, p): the part of ∫ exp(vₖξ) Bᵢ γ right of the cell, for the B-splines on it
    pieces: Floats  # (c, p, p): those B-splines as polynomials in t, lowest power first
    mesh: Floats  # the left end, and the cell width h
    gauss: Floats  # (2, points): Gauss nodes and weights on [0, 1]


class SmileTables(NamedTuple):
    """What all lines share in `kernels.smiles`, for d terms and B-splines of order p on c equal cells.

    An entry is a difference of the integrals: at each point of the `stencil` the terms of its two ranges gain that
    point's multiples of its steps times their `changes`. A stencil without points asks for the derivative along the
    first range, of a payoff without a step. Its kinks then stay in place, and all entries share them.

    The rows of `along` hold each term's factor; the knots that it passes from one sample of a line to the next; its
    place and variance on the line through the origin; and the radius of its `series`, in knots and in z.
    """

    functions: Floats  # (d, v, n): each term as a quintic spline on whole-numbered knots, for v (even) variances
    changes: Floats  # the same for what the entries add to the terms
    levels: Floats  # (2, v): those variances, and their weights in Lagrange's formula
    along: Floats  # (6, d): see above
    entries: Ints  # int32, (entries, 2, 2): the start and the end of two ranges of terms
    steps: Floats  # (entries, 3): the step of each range, and the entry's factor
    stencil: Floats  # (points, 3): the multiple of each step, and the point's weight
    whole: Floats  # (c, p, 9): ∫ Bᵢ γ over the cell, times the Lagrange polynomial of each sample, and last times 1
    pieces: Floats  # (c, p, p): as in `LineTables`. Several cells may share one interval of the B-splines
    to_series: Floats  # (8, 8): from the samples around a cell to their polynomial in t
    mesh: Floats  # the left end, the cell width, and how many cells share an interval
    gauss: Floats  # (2, points): Gauss nodes and weights on [0, 1]
    series: Floats  # (2, d, 8, c + 7): the samples of both tables, in powers of the move from that line over the radius


@dataclass(frozen=True, eq=False)
class ExerciseTables:
    """What all lines share in `kernels.exercise`. Each of the c equal cells has q nodes: its ends and a Gauss rule."""

    mode: int  # kernels.exercise.SUM, MAXIMUM or MINIMUM
    places: Floats  # (c q,): the nodes in ξ
    nodes: Floats  # (2, q): the nodes in the local coordinate t, and their weights
    weights: Floats  # (c, q): the weights in ξ, times γ
    splines: Floats  # (c, q, p): the cell's B-splines at its nodes
    pieces: Floats  # (c, p, p): those B-splines as polynomials in t, lowest power first
    mesh: Floats  # the left end, and the cell width


class LineTerms(NamedTuple):
    """On a line the terms are aₖ exp(vₖξ), and a is a product of rows of `factors`. All three are on the back end."""

    factors: Any  # (rows, d)
    rows: Any  # int32, (lines, names): the rows that each line names, or −1
    rates: Any  # (d,): vₖ


class ChoiceTables(NamedTuple):
    """What all lines share in `kernels.choice`, for B-splines of order p on c cells of any widths."""

    edges: Floats  # (c + 1,)
    pieces: Floats  # (c, p, p): each cell's B-splines as polynomials in t, which runs over [−1, 1]; lowest power first
    nodes: Floats  # (2, q): −1, a Gauss rule and 1, and their weights


class WaveStep(NamedTuple):
    """A step multiplies each plane wave by exp(constant − k · curvatures k / 2).

    Its whole numbers k run from −(size − 1) / 2 up on each axis.
    """

    sizes: Ints
    constant: float
    curvatures: Floats


def around_axis(sizes: Ints, axis: int) -> tuple[int, int, int]:
    """The number of entries of the axes before this one, of itself, and of those after it."""
    return int(sizes[:axis].prod()), int(sizes[axis]), int(sizes[axis + 1 :].prod())


class WaveNodes(NamedTuple):
    """An amount on a grid: `units` times the least of terms[axis, node], plus the `cash` of a strike.

    `cuts` are those of `spaces.waves.cut_weights`.
    """

    sizes: Ints
    terms: Floats
    cash: Floats
    units: float
    cuts: Floats


class HatTables(NamedTuple):
    """Blocks of hierarchical hats, for `kernels.hats`. A block has 2^level hats on each axis, in C order.

    The log-aggregate s is 0 at the centre of the box. The payoff starts at s = `kink`, and is paid above it if `side`
    is positive, else below. Once k axes are differenced, a branch that is x past the kink on that side, and out of
    its reach, has the value Σ series[k − 1, p] xᵖ / p! + decays[k − 1] exp(−x).
    """

    offsets: Ints  # (blocks + 1,)
    levels: Ints  # (blocks, axes)
    spans: Floats  # (blocks, axes): how far half a hat moves s, with its sign
    widths: Floats  # (blocks, axes): the absolute values of those, falling
    reaches: Floats  # (blocks, axes + 1): the sum of the widths from each on, and then 0
    series: Floats  # (blocks, axes, terms)
    decays: Floats  # (blocks, axes)
    paid: Floats  # (blocks, 2): a and b, where a exp(s at the centre) + b is the mean of a hat that is paid throughout
    kink: float
    side: float


class BlockCopies(NamedTuple):
    """Blocks with 2^level entries on each axis, in C order. Entry i of a block is a copy of `origins + strides @ i`."""

    offsets: Ints  # (blocks + 1,)
    levels: Ints  # (blocks, axes)
    origins: Ints  # (blocks,)
    strides: Ints  # (blocks, axes)
