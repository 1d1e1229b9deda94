"""What is paid, as coefficients on the price axes: a tensor with an index for each, and last the strikes."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import reduce

import numpy as np
import scipy.sparse as sparse

from ...backends.tables import Ints
from ...checks import Floats
from ...contracts.aggregates import Aggregate
from ...contracts.timeline import Amount, Where
from ...spaces.bsplines import composite_gauss
from ...spaces.splines import SplineAxis
from ...spaces.tensors import rough_places, switched_loads
from .coordinates import Coordinates

LARGEST_EXPONENT = 300.0  # keeps the far corners of a domain finite


def grid_of(nodes: Sequence[Floats]) -> Floats:
    """The tensor product of some axes' nodes, as rows."""
    if not nodes:
        return np.zeros((1, 0))
    return np.column_stack([grid.ravel() for grid in np.meshgrid(*nodes, indexing="ij")])


def line_axis(coordinates: Coordinates, aggregate: Aggregate) -> int:
    """The axis along which to integrate: the one whose cells the aggregate crosses most steeply."""
    count = coordinates.loadings.shape[1]
    if count != coordinates.process.count or any(mesh.polynomials for mesh in coordinates.meshes[:count]):
        return 0
    slopes = np.abs(aggregate.sizes @ aggregate.powers @ coordinates.loadings)
    return int(np.argmax(slopes * [np.diff(mesh.breaks).mean() for mesh in coordinates.meshes[:count]]))


@dataclass(frozen=True)
class Loads:
    """On the price `axes` of some coordinates, at a `time`."""

    coordinates: Coordinates
    axes: Sequence[SplineAxis]
    time: float

    def _cross_rules(self, line: int) -> tuple[Floats, list[Floats]]:
        """The lines along an axis, as rows of the other coordinates, and for each other axis the map to coefficients.

        A rule that changes with the level leaves its error in the differences between levels.
        """
        others = [j for j in range(len(self.axes)) if j != line]
        is_plane = len(self.coordinates.meshes) == 2 and not any(mesh.polynomials for mesh in self.coordinates.meshes)
        fewest, extra = (16, 2) if is_plane else (8, 1)
        rules = []
        for axis in (self.axes[j] for j in others):
            if axis.constant and axis.starts[-1] <= axis.degree:  # only polynomials, which need far fewer nodes
                rules.append(axis.gauss_rule(axis.starts[-1] + 4 + self.axes[line].levels))
            else:
                rules.append(axis.quadrature((), fewest, extra + self.axes[line].levels // 2))
        tests = [
            self.axes[j].values(nodes) * weights * self.coordinates.taper(j, self.axes[j], nodes)
            for j, (nodes, weights) in zip(others, rules, strict=True)
        ]
        return grid_of([nodes for nodes, _ in rules]), tests

    @staticmethod
    def _across(loads: Floats, tests: Sequence[Floats], line: int) -> Floats:
        """From coefficients along each line, (lines, strikes, functions), to the tensor."""
        tensor = loads.reshape(*(test.shape[1] for test in tests), *loads.shape[1:])
        for j, test in enumerate(tests):
            tensor = np.moveaxis(np.tensordot(test, tensor, (1, j)), 0, j)
        return np.moveaxis(tensor, -1, line)

    def of_cash(self, cash: Floats) -> Floats:
        """An amount for each strike, paid everywhere."""
        rates = self.coordinates.exponentials(np.zeros((1, self.coordinates.process.count)), self.time)[1][0]
        each = [
            axis.load(lambda z, j=j, axis=axis: np.exp(rates[j] * z) * self.coordinates.taper(j, axis, z))  # type: ignore[misc]
            for j, axis in enumerate(self.axes)
        ]
        return reduce(np.multiply.outer, [*each, cash])

    def of_exponentials(self, powers: Floats, amounts: Floats, condition: Floats, line: int) -> Floats:
        """Σ amounts[k] exp(powers[k] · x), where the same sum with `condition` is positive. Both have a row a strike.

        The integrals along the axis `line` are cut where the condition changes.
        """
        across, tests = self._cross_rules(line)
        factors, rates = self.coordinates.exponentials(powers, self.time)
        starts = factors * np.exp(np.minimum(across @ np.delete(rates, line, axis=1).T, LARGEST_EXPONENT))
        both = np.stack([condition, amounts], axis=2)
        axis = self.axes[line]

        def on_lines(rows: Ints, points: Floats) -> Floats:
            lines, strikes = np.divmod(rows, len(amounts))
            along = np.exp(np.minimum(points[:, :, None] * rates[:, line], LARGEST_EXPONENT))
            values = along @ (starts[lines, :, None] * both[strikes])
            values[:, :, 1] *= self.coordinates.taper(line, axis, points)
            return values

        loads = switched_loads(axis, on_lines, len(across) * len(amounts))
        return self._across(loads.reshape(len(across), len(amounts), -1), tests, line)

    def of_function(self, aggregate: Aggregate, amount: Amount) -> Floats:
        """An amount of a Python function of one asset, paid everywhere. Its kinks are found by bisection."""
        across, tests = self._cross_rules(0)
        axis = self.axes[0]
        shift = self.coordinates.shift(self.time)[0]
        starts = across @ self.coordinates.loadings[0, 1:] - shift  # the move of the log-spot where each line begins

        def paid(moves: Floats) -> Floats:
            return amount.units * aggregate.at(moves[:, None]) + amount.cash

        low, high = axis.finest.breaks[[0, -1]] + [starts.min(), starts.max()]
        edges = np.union1d(axis.cells((), 256) - shift, [low, high])
        cuts = np.union1d(edges, rough_places(paid, edges))
        loads = [axis.load(lambda z, at=start: paid(z + at), (cuts - start).tolist()) for start in starts]  # type: ignore[misc]
        return self._across(np.array(loads)[:, None], tests, 0)

    def of_extreme(self, aggregate: Aggregate, amount: Amount, where: Where, strikes: int) -> Floats:
        """An amount of a maximum or minimum A beyond a level, on the assets' own axes.

        That A is beyond k is a product of 1-D conditions, or one less such a product. And the excess of A over the
        level is the integral of that over k. So no kink is ever sampled.
        """
        offsets = np.log(aggregate.sizes) - self.coordinates.shift(self.time)  # log k less the coordinate
        breaks = np.unique(np.concatenate([axis.cells() + at for axis, at in zip(self.axes, offsets, strict=True)]))
        all_beyond = (aggregate.rule == "min") == (where.side > 0)
        side = where.side if all_beyond else -where.side
        tensors = []
        for level, cash in zip(
            np.broadcast_to(where.level, strikes), np.broadcast_to(amount.cash, strikes), strict=True
        ):
            start = float(np.clip(np.log(max(level, 1e-300)), breaks[0], breaks[-1]))
            logs, weights = composite_gauss(np.union1d(breaks[where.side * (breaks - start) > 0], start), 8)
            logs = np.append(logs, start)
            weights = np.append(
                where.side * amount.units * np.exp(logs[:-1]) * weights, amount.units * np.exp(start) + cash
            )
            parts = [self._beyond(j, logs - at, side) for j, at in enumerate(offsets)]
            leading = reduce(
                lambda a, b: (a[:, :, None] * b[:, None]).reshape(len(a), -1), parts[:-1], weights[:, None]
            )
            tensor = (leading.T @ parts[-1]).reshape([part.shape[1] for part in parts])
            tensors.append(tensor if all_beyond else self.of_cash(weights.sum()) - tensor)
        return np.stack(tensors, axis=-1)

    def _beyond(self, j: int, places: Floats, side: float) -> Floats:
        """The coefficients of the indicator of one side of each place, (places, functions)."""
        axis = self.axes[j]
        nodes, weights = axis.quadrature(places.tolist(), extra=1)
        edges = np.unique(places)
        pieces = np.searchsorted(edges, nodes)  # each node lies below the edge of this number
        weighted = weights * self.coordinates.taper(j, axis, nodes)
        sums = sparse.csr_array((weighted, (pieces, np.arange(len(nodes)))), (len(edges) + 1, len(nodes)))
        below = np.cumsum((sums @ axis.finest.design(nodes)).toarray(), axis=0)
        integrals = below[np.searchsorted(edges, places)]
        if side > 0:
            integrals = below[-1] - integrals
        return axis.analyse(integrals.T).T
