"""The matrices, one for each axis, that take a function from its own waves to those of a step's end."""

from functools import cached_property

import numpy as np

from ...checks import Floats
from ...contracts.aggregates import Box
from ...spaces.bsplines import gauss_rule
from ...spaces.waves import WaveAxis
from .stages import Stage
from .steps import fallen, floor_of, unfallen
from .terms import WaveBasis
from .walls import SoftWalls

NODES = 12  # of a Gauss rule
RADIANS = 20.0  # across one of its cells, of the fastest product of waves


def gauss_cells(edges: Floats) -> tuple[Floats, Floats]:
    """Nodes and weights between the edges along the last axis."""
    nodes, weights = gauss_rule(NODES)
    widths = (edges[..., 1:] - edges[..., :-1])[..., None]
    shape = (*edges.shape[:-1], -1)
    return (edges[..., :-1, None] + widths * nodes).reshape(shape), (widths * weights).reshape(shape)


def evenly(ranges: Floats, cells: int) -> Floats:
    """The edges of equal cells in each row's range."""
    return np.asarray(ranges[:, :1] + (ranges[:, 1:] - ranges[:, :1]) * (np.arange(cells + 1) / cells))


def _cells(*axes: tuple[WaveAxis, ...]) -> int:
    """Enough for a product of one wave from each of these, on any axis."""
    periods = max(sum(axis.highest for axis in each) for each in zip(*axes, strict=True))
    return int(2 * np.pi * periods / RADIANS) + 2


def _within(ranges: Floats, limits: Floats) -> Floats:
    """The part of each range that lies within the limits. It may be a single place."""
    found = np.minimum(np.maximum(limits, ranges[:, :1]), ranges[:, 1:])
    return np.maximum.accumulate(found, axis=1)


def _inside(ranges: Floats, walls: SoftWalls | None) -> Floats:
    return _within(ranges, walls.walls) if walls is not None and walls.is_closed else ranges


def _rule_at_nodes(fine: WaveAxis, axis: WaveAxis, ends: list[float]) -> Floats:
    """From values at the nodes to their integrals with each wave. Only the nodes near an end feel it."""
    shares = fine.shares_above(ends[0]) - fine.shares_above(ends[1])
    return axis.values(fine.nodes, shares * fine.length / fine.size).T


class Window:
    """The waves of a stage's end, times its walls' weight, where the spots lie in a box. Then they fall by `drops`.

    Arrays have a row for each asset. With `is_plain`, the walls are left out and the axes are those of a choice.
    """

    def __init__(self, stage: Stage, box: Box | None, drops: Floats | None, is_plain: bool = False) -> None:
        self.axes = stage.choice_axes if is_plain else stage.axes
        self._stage = stage
        self._coordinates = stage.step.ends
        self._walls = None if is_plain else stage.step.leaving
        self._drops = None if drops is None else drops[:, None]
        self.ranges = _inside(stage.ranges, self._walls)
        if box is not None:
            self.ranges = _within(self.ranges, self._coordinates.places(np.column_stack([box.lower, box.upper])))

    @cached_property
    def _floors(self) -> Floats:
        assert self._drops is not None
        return np.where(self._drops > 0, self._coordinates.origins - floor_of(self._stage.depth), -np.inf)

    @property
    def is_linear(self) -> bool:
        """Whether the places are the moves, but for a shift."""
        return self._drops is None and self._coordinates.tables is None

    def moves(self, places: Floats) -> Floats:
        """Those of the log-spots after their fall."""
        moves = self._coordinates.moves(places)
        return moves if self._drops is None else np.maximum(fallen(moves, self._drops), self._floors)

    def places(self, moves: Floats) -> Floats:
        """The lowest from which the log-spots fall to these moves."""
        if self._drops is not None:
            moves = np.where(moves > self._floors, unfallen(moves, self._drops), -np.inf)
        return self._coordinates.places(moves)

    def breaks(self) -> list[Floats]:
        """Places near which the weight or the fall is not smooth."""
        breaks = [] if self._walls is None else self._walls.breaks()
        if self._drops is not None:
            breaks.append(self._coordinates.places(unfallen(self._floors, self._drops)))
        return breaks

    def _edges(self, ranges: Floats, cells: int, breaks: list[Floats]) -> Floats:
        edges = evenly(ranges, cells)
        if not breaks:
            return edges
        return np.sort(np.hstack([edges, *breaks]).clip(ranges[:, :1], ranges[:, 1:]), axis=1)

    def rule(self, edges: Floats) -> tuple[Floats, Floats]:
        """Gauss's, with the walls' weight."""
        places, weights = gauss_cells(edges)
        return places, weights if self._walls is None else weights * self._walls.at(places)

    def integrals(self, places: Floats, side: float) -> list[Floats]:
        """Of each weighted wave, over the part of its range on one side of each place: (waves, places) an axis."""
        end = self.ranges[:, 1:] if side > 0 else self.ranges[:, :1]
        places = np.hstack([places.clip(self.ranges[:, :1], self.ranges[:, 1:]), end])
        if self._walls is None or self._walls.tables is None:
            primitives = list(map(WaveAxis.primitives, self.axes, places))
        else:
            edges = np.hstack([self._edges(self.ranges, _cells(self.axes), self._walls.breaks()), places])
            order = np.argsort(edges, axis=1)
            nodes, weights = self.rule(np.take_along_axis(edges, order, axis=1))
            ranks = np.argsort(order, axis=1)[:, -places.shape[1] :]
            primitives = []
            for axis, *rule, rank in zip(self.axes, nodes, weights, ranks, strict=True):
                sums = np.zeros((axis.size, edges.shape[1]))
                np.cumsum(axis.values(*rule).reshape(axis.size, -1, NODES).sum(axis=2), axis=1, out=sums[:, 1:])
                primitives.append(sums[:, rank])
        return [side * (each[:, -1:] - each[:, :-1]) for each in primitives]

    def read(self, basis: WaveBasis, places: Floats, weights: Floats) -> list[Floats]:
        """The weighted functions of a basis at these places: (waves, places) an axis.

        The value at a spot of 0 is a mean around the floor, since at one place it would hold a ripple.
        """
        moves = self.moves(places)
        images = basis.coordinates.places(moves)
        if basis.walls is not None:
            weights = weights * basis.walls.at(images)
        values = list(map(WaveAxis.values, basis.axes, images, weights))
        if self._drops is not None:
            for table, is_gone in zip(values, moves <= self._floors, strict=True):
                table[:, is_gone] *= np.exp(-self._stage.depth * np.linspace(-1, 1, len(table))[:, None] ** 2)
        return values

    def at_nodes(self, basis: WaveBasis) -> list[Floats]:
        """The matrices from a basis to its values at the nodes. Without walls it goes on periodically."""
        nodes = self.nodes()
        weights = np.ones(nodes.shape)
        if basis.walls is not None:
            ranges = self._preimage(basis)
            weights = np.where((ranges[:, :1] <= nodes) & (nodes <= ranges[:, 1:]), 1.0, 0.0)
        matrices = self.read(basis, nodes, weights)
        return [matrix[:, : axis.size] for matrix, axis in zip(matrices, self.axes, strict=True)]

    def nodes(self) -> Floats:
        """Those of each axis. The shorter rows repeat their last."""
        sizes = np.array([[axis.size] for axis in self.axes])
        lows, highs = self._stage.ranges.T[:, :, None]
        return np.asarray(lows + (highs - lows) * (np.minimum(np.arange(sizes.max()), sizes - 1) + 0.5) / sizes)

    def _preimage(self, basis: WaveBasis) -> Floats:
        """The part of the window in which a function of this basis is not 0."""
        return _within(self.ranges, self.places(basis.coordinates.moves(_inside(basis.ranges, basis.walls))))

    def passage(self, basis: WaveBasis) -> tuple[Floats, Floats]:
        """A rule for the products of these waves with those of a basis."""
        breaks = self.breaks()
        later_breaks = [] if basis.walls is None else basis.walls.breaks()
        if self._drops is not None:  # near the floor a short range of places falls on many waves
            later_breaks.append(evenly(basis.ranges, 2 * _cells(basis.axes) + int(np.diff(basis.ranges).max())))
        if later_breaks and (self._drops is not None or not breaks):  # or else the two walls' breaks nearly agree
            breaks.append(self.places(basis.coordinates.moves(np.hstack(later_breaks))))
        return self.rule(self._edges(self._preimage(basis), _cells(self.axes, basis.axes), breaks))

    def matrices(self, basis: WaveBasis) -> list[Floats]:
        """The integrals of those products: (its waves, these waves) an axis."""
        is_weighted = any(walls is not None and walls.tables is not None for walls in (self._walls, basis.walls))
        if basis.at_nodes and not is_weighted:
            return list(map(_rule_at_nodes, basis.axes, self.axes, self.ranges.tolist()))
        if self.is_linear and not is_weighted:
            ranges = self.ranges if basis.walls is None else self._preimage(basis)
            matrices = [
                axis.products(later, max(low, later.low), min(high, later.high)).T
                for later, axis, (low, high) in zip(basis.axes, self.axes, ranges.tolist(), strict=True)
            ]
        else:
            places, weights = self.passage(basis)
            values = zip(self.read(basis, places, weights), self.axes, places, strict=True)
            matrices = [later @ axis.values(row).T for later, axis, row in values]
        if not basis.at_nodes:
            return matrices
        analyses = (axis.values(axis.nodes).T * (axis.length / axis.size) for axis in basis.axes)
        return [analysis @ matrix for analysis, matrix in zip(analyses, matrices, strict=True)]
