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
from .walls import inside, within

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
        self.stage = stage
        self._coordinates = stage.step.ends
        self.walls = None if is_plain else stage.step.leaving
        self._drops = None if drops is None else drops[:, None]
        self.ranges = inside(stage.ranges, self.walls)
        if box is not None:
            self.ranges = within(self.ranges, self._coordinates.places(np.column_stack([box.lower, box.upper])))

    @cached_property
    def _floors(self) -> Floats:
        assert self._drops is not None
        return np.where(self._drops > 0, self._coordinates.origins - floor_of(self.stage.depth), -np.inf)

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
        breaks = [] if self.walls is None else self.walls.breaks()
        if self._drops is not None:
            breaks.append(self._coordinates.places(unfallen(self._floors, self._drops)))
        return breaks

    def _edges(self, ranges: Floats, cells: int, breaks: list[Floats]) -> Floats:
        edges = evenly(ranges, cells)
        if not breaks:
            return edges
        return np.sort(np.hstack([edges, *breaks]).clip(ranges[:, :1], ranges[:, 1:]), axis=1)

    @property
    def is_weighted(self) -> bool:
        """Whether its walls do more than cut."""
        return self.walls is not None and self.walls.tables is not None

    def cuts(self, ends: Floats) -> Floats:
        """−1 at the lower and 1 at the upper end of ranges (assets, …, 2), but 0 where that is the end of the axis."""
        lows, highs = self.stage.ranges.T.reshape(2, -1, *[1] * (ends.ndim - 1))
        is_cut = np.minimum(ends - lows, highs - ends) > 1e-7 * (highs - lows)
        return np.where(is_cut & (ends[..., :1] < ends[..., 1:]), [-1.0, 1.0], 0.0)

    def integrals(self, places: Floats, side: float, response: int = 0) -> list[Floats]:
        """Of each weighted wave, over the part of its range on one side of each place: (waves, places) an axis.

        The weight is that entry of the walls' `responses`.
        """
        end = self.ranges[:, 1:] if side > 0 else self.ranges[:, :1]
        places = np.hstack([places.clip(self.ranges[:, :1], self.ranges[:, 1:]), end])
        if self.walls is None or self.walls.tables is None:
            primitives = list(map(WaveAxis.primitives, self.axes, places))
        else:
            edges = np.hstack([self._edges(self.ranges, _cells(self.axes), self.walls.breaks()), places])
            order = np.argsort(edges, axis=1)
            nodes, weights = gauss_cells(np.take_along_axis(edges, order, axis=1))
            weights *= self.walls.responses(nodes)[response] if response else self.walls.at(nodes)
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
                table[:, is_gone] *= np.exp(-self.stage.depth * np.linspace(-1, 1, len(table))[:, None] ** 2)
        return values

    def images(self, basis: WaveBasis, places: Floats) -> tuple[Floats, Floats]:
        """The places in a basis that these fall to, and their derivatives in these."""
        moves = self.moves(places)
        images = basis.coordinates.places(moves)
        stretches = basis.coordinates.slopes(images)[0] / self._coordinates.slopes(places)[0]
        if self._drops is not None:
            stretches = np.where(moves > self._floors, stretches * (1 + self._drops * np.exp(-moves)), 0.0)
        return images, stretches

    def nodes_for(self, basis: WaveBasis) -> tuple[Floats, Floats]:
        """The nodes, and 1 at those where a basis is read. Without walls it goes on periodically."""
        nodes = self.nodes()
        if basis.walls is None:
            return nodes, np.ones(nodes.shape)
        ranges = self.preimage(basis)
        return nodes, np.where((ranges[:, :1] <= nodes) & (nodes <= ranges[:, 1:]), 1.0, 0.0)

    def at_nodes(self, basis: WaveBasis) -> list[Floats]:
        """The matrices from a basis to its values at the nodes."""
        matrices = self.read(basis, *self.nodes_for(basis))
        return [matrix[:, : axis.size] for matrix, axis in zip(matrices, self.axes, strict=True)]

    def nodes(self) -> Floats:
        """Those of each axis. The shorter rows repeat their last."""
        sizes = np.array([[axis.size] for axis in self.axes])
        lows, highs = self.stage.ranges.T[:, :, None]
        return np.asarray(lows + (highs - lows) * (np.minimum(np.arange(sizes.max()), sizes - 1) + 0.5) / sizes)

    def preimage(self, basis: WaveBasis) -> Floats:
        """The part of the window in which a function of this basis is not 0."""
        return within(self.ranges, self.places(basis.coordinates.moves(basis.support)))

    def passage(self, basis: WaveBasis) -> tuple[Floats, Floats]:
        """A rule for the products of these waves with those of a basis, without the walls' weight."""
        breaks = self.breaks()
        later_breaks = [] if basis.walls is None else basis.walls.breaks()
        if self._drops is not None:  # near the floor a short range of places falls on many waves
            later_breaks.append(evenly(basis.ranges, 2 * _cells(basis.axes) + int(np.diff(basis.ranges).max())))
        if later_breaks and (self._drops is not None or not breaks):  # or else the two walls' breaks nearly agree
            breaks.append(self.places(basis.coordinates.moves(np.hstack(later_breaks))))
        return gauss_cells(self._edges(self.preimage(basis), _cells(self.axes, basis.axes), breaks))

    def matrices(self, basis: WaveBasis) -> list[Floats]:
        """The integrals of those products: (its waves, these waves) an axis."""
        is_weighted = self.is_weighted or (basis.walls is not None and basis.walls.tables is not None)
        if basis.at_nodes and not is_weighted:
            return list(map(_rule_at_nodes, basis.axes, self.axes, self.ranges.tolist()))
        if self.is_linear and not is_weighted:
            ranges = self.ranges if basis.walls is None else self.preimage(basis)
            matrices = [
                axis.products(later, max(low, later.low), min(high, later.high)).T
                for later, axis, (low, high) in zip(basis.axes, self.axes, ranges.tolist(), strict=True)
            ]
        else:
            places, weights = self.passage(basis)
            if self.walls is not None:
                weights *= self.walls.at(places)
            values = zip(self.read(basis, places, weights), self.axes, places, strict=True)
            matrices = [later @ axis.values(row).T for later, axis, row in values]
        if not basis.at_nodes:
            return matrices
        analyses = (axis.values(axis.nodes).T * (axis.length / axis.size) for axis in basis.axes)
        return [analysis @ matrix for analysis, matrix in zip(analyses, matrices, strict=True)]
