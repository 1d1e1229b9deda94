"""The price's derivatives in the charts of each step, and from those in the risk factors.

When the market moves, the place of each spot in a chart shifts by a smooth function of that place. The price's
derivative in that function is kept as its moments with Chebyshev's polynomials. So a risk factor costs only its own
charts, which are one-dimensional, and an inner product.
"""

from typing import Any

import numpy as np

from ...checks import Floats
from ...kernels.charts import wave_values
from ...spaces.waves import WaveAxis
from .loads import Products
from .passages import Window
from .stages import Stage
from .steps import MovedSteps
from .terms import WaveBasis
from .walls import SoftWalls

_START, _END = 0, 1
_NUDGE = 1e-6  # of a length, for a central difference of a rule's weights


def _chebyshev(places: Floats, ends: Floats, count: int) -> Floats:
    """So many polynomials on a range, at a row of places: (polynomials, places)."""
    angles = np.arccos(((2 * places - ends[0] - ends[1]) / (ends[1] - ends[0])).clip(-1.0, 1.0))
    values = wave_values(angles, np.full(len(angles), 0.5), count - 1)
    return np.asarray(values[count - 1 :] + values[count - 1 :: -1])


class ChartSlopes:
    """Those of a solve on these stages. Arrays have a row for each strike first."""

    def __init__(self, stages: list[Stage], leaders: Floats, moved: MovedSteps, strikes: int, depth: float) -> None:
        self._stages = stages
        self._leaders = leaders
        self._moved = moved
        assets = len(stages[0].axes)
        self._count = 2 if stages[0].step.ends.tables is None else 16 + round(3 * depth)
        self._by_shifts = np.zeros((strikes, 2, len(stages), assets, self._count))  # at the start and the end
        self._by_covariances = np.zeros((strikes, len(stages), assets, assets))
        self._by_discounts = np.zeros((strikes, len(stages)))
        self.by_cash = np.zeros((strikes, len(moved.directions)))  # what the discounts of constants add

    def discount_slopes(self, time: float) -> Floats:
        """The derivative of the logarithm of a time's discount in each direction."""
        return self._moved.discount_slopes(time)

    def _add(self, side: int, stage: Stage, asset: int, places: Floats, slopes: Floats) -> None:
        """The derivatives in the shifts at some places: (strikes, places)."""
        polynomials = _chebyshev(places, stage.ranges[asset], self._count)
        self._by_shifts[:, side, stage.number, asset] += slopes @ polynomials.T

    def _add_walls(self, side: int, stage: Stage, asset: int, walls: SoftWalls, slopes: Floats) -> None:
        """The derivatives in the places of the two walls and in the logarithm of the deviation: (strikes, 3)."""
        self._add(side, stage, asset, walls.walls[asset], slopes[:, :2])
        self._by_covariances[:, stage.number, asset, asset] += slopes[:, 2] / (2 * walls.deviations[asset] ** 2)

    def add_step(self, stage: Stage, moments: Floats) -> None:
        """From the moments of the density times the value, in the whole wave numbers."""
        units = np.eye(len(stage.axes), dtype=int)
        bases = np.array([axis.base_frequency for axis in stage.axes])
        orders: Any = (slice(None), *np.moveaxis(units[:, None] + units, -1, 0))
        self._by_covariances[:, stage.number] -= moments[orders] * np.outer(bases, bases) / 2
        self._by_discounts[:, stage.number] += moments.reshape(len(moments), -1)[:, 0]

    def _add_reading(self, basis: WaveBasis, images: Floats, by_values: list[Floats]) -> list[Floats]:
        """From the derivatives in the functions of a basis at some places, give those in the places.

        The first are (strikes, waves, places) an axis.
        """
        stage = self._stages[basis.number]
        side = _END if basis.at_nodes else _START
        responses = None if basis.walls is None else basis.walls.responses(images)
        found = []
        for asset, axis in enumerate(basis.axes):
            waves = axis.values(images[asset])
            by_images = (by_values[asset] * axis.slopes(waves)).sum(axis=1)
            if basis.walls is not None and responses is not None:
                by_weights = (by_values[asset] * waves).sum(axis=1)
                weights, by_lower, by_upper, _ = responses[:, asset]
                by_images = weights * by_images - (by_lower + by_upper) * by_weights
                self._add_walls(side, stage, asset, basis.walls, by_weights @ responses[1:, asset].T)
            self._add(side, stage, asset, images[asset], by_images)
            found.append(by_images)
        return found

    def add_today(self, basis: WaveBasis, moves: Floats, by_rows: list[Floats]) -> None:
        """From the derivatives in the rows that read a tensor at today's point."""
        images = basis.coordinates.places(np.ascontiguousarray(moves.T))
        if basis.walls is None or basis.holds(images).all():
            self._add_reading(basis, images, by_rows)

    def _add_nodal_cut(self, window: Window, basis: WaveBasis, by_matrices: list[Floats]) -> None:
        """The gain of a choice lies at the stage's own nodes, so only the ends of the window move."""
        for asset, (fine, axis) in enumerate(zip(basis.axes, window.axes, strict=True)):
            by_shares = (by_matrices[asset] * axis.values(fine.nodes).T).sum(axis=2) * fine.length / fine.size
            step = _NUDGE * fine.length
            for place, sign in zip(window.ranges[asset], -window.cuts(window.ranges)[asset], strict=True):
                if sign:
                    slopes = sign * (fine.shares_above(place + step) - fine.shares_above(place - step)) / (2 * step)
                    self._add(_END, window.stage, asset, np.array([place]), by_shares @ slopes[:, None])

    def add_passage(self, window: Window, basis: WaveBasis, to_nodes: bool, by_matrices: list[Floats]) -> None:
        """From the derivatives in its matrices. A place keeps its y, so what it reads moves, and so does a cut."""
        if basis.at_nodes and not window.is_weighted:
            return self._add_nodal_cut(window, basis, by_matrices)
        if basis.at_nodes:
            analyses = (axis.values(axis.nodes) * (axis.length / axis.size) for axis in basis.axes)
            by_matrices = list(map(np.matmul, analyses, by_matrices))
        if to_nodes:
            places, weights = window.nodes_for(basis)
            by_values = [np.pad(each, ((0, 0), (0, 0), (0, places.shape[1] - each.shape[2]))) for each in by_matrices]
        else:
            ends = window.preimage(basis)
            places, weights = window.passage(basis)
            places = np.hstack([places, ends])
            weights = np.hstack([weights, window.cuts(ends)])
            by_values = list(map(np.matmul, by_matrices, map(WaveAxis.values, window.axes, places)))
        inner = slice(None) if to_nodes else slice(-2)
        responses = None if window.walls is None else window.walls.responses(places)
        if not to_nodes:
            read = window.read(basis, places, weights)
            for asset in range(len(places)):
                parts = (by_values[asset] * read[asset]).sum(axis=1)
                at_ends = parts[:, -2:] if responses is None else parts[:, -2:] * responses[0, asset, -2:]
                self._add(_END, window.stage, asset, places[asset, -2:], at_ends)
                if window.walls is not None and responses is not None:
                    slopes = parts[:, inner] @ responses[1:, asset, inner].T
                    self._add_walls(_END, window.stage, asset, window.walls, slopes)
        weights = (weights if responses is None else weights * responses[0])[:, inner]
        places = np.ascontiguousarray(places[:, inner])
        images, stretches = window.images(basis, places)
        weights = np.where(stretches > 0, weights, 0.0)  # a spot that has fallen to 0 stays there
        by_values = [each[..., inner] * row for each, row in zip(by_values, weights, strict=True)]
        for asset, by_images in enumerate(self._add_reading(basis, images, by_values)):
            self._add(_END, window.stage, asset, places[asset], -stretches[asset] * by_images)

    def add_load(self, window: Window, run: Products, strikes: slice, by_factors: list[Floats]) -> None:
        """From the derivatives in its factors, (strikes, q, waves) an axis. Each is an integral between two cuts."""
        assets, count, _ = run.places.shape
        ranges = window.ranges[:, None, None, :]
        inner = run.places.clip(ranges[..., 0], ranges[..., 1])
        outer = np.broadcast_to(ranges[..., int(run.side > 0)], inner.shape)
        edges = np.stack([inner, outer] if run.side > 0 else [outer, inner], axis=-1)
        signs = window.cuts(edges.reshape(assets, -1, 2)).reshape(assets, -1)
        edges = edges.reshape(assets, -1)
        weights = signs if window.walls is None else signs * window.walls.at(edges)
        for asset, axis in enumerate(window.axes):
            waves = axis.values(edges[asset], weights[asset]).reshape(axis.size, count, -1, 2)
            slopes = np.einsum("sqw,wsqe->sqe", by_factors[asset], waves).reshape(count, -1)
            polynomials = _chebyshev(edges[asset], window.stage.ranges[asset], self._count)
            moments = np.einsum("sq,ksq->sk", slopes, polynomials.reshape(self._count, count, -1))
            self._by_shifts[strikes, _END, window.stage.number, asset] += moments
        if window.walls is not None and window.is_weighted:
            by_walls = np.zeros((assets, len(self.by_cash), 3))
            for number in range(3):
                integrals = window.integrals(run.places.reshape(assets, -1), run.side, response=1 + number)
                for asset, each in enumerate(integrals):
                    by_factor = by_factors[asset]
                    by_walls[asset, strikes, number] = (by_factor * each.T.reshape(by_factor.shape)).sum(axis=(1, 2))
            for asset in range(assets):
                self._add_walls(_END, window.stage, asset, window.walls, by_walls[asset])

    def _box_moves(self, asset: int, shifts: Floats) -> Floats:
        """How the upper and the lower end of each box move, for shifts (directions, 2, steps, places).

        A box follows the spot at its middle, so that a flat market's nodes keep their spots. One that shares the waves
        of the next step stays the image of that step's box.
        """
        moves = shifts[:, _END, :, [self._count // 2] * 2].transpose(1, 2, 0).copy()
        for number in np.flatnonzero(self._leaders != np.arange(len(self._leaders)))[::-1]:
            stage, later = self._stages[number : number + 2]
            if stage.step.ends.tables is not None:
                stretches = later.step.starts.slopes(later.ranges)[0] / stage.step.ends.slopes(stage.ranges)[0]
                in_later_box = shifts[:, _START, number + 1, [0, -1]] - moves[:, number + 1]
                moves[:, number] = shifts[:, _END, number, [0, -1]] - in_later_box / stretches[asset, ::-1]
        return moves

    def total(self) -> Floats:
        """The derivative in each direction: (strikes, directions)."""
        moved = self._moved
        total = self.by_cash + self._by_discounts @ moved.step_discounts.T
        total += np.tensordot(self._by_covariances, moved.covariances, ([1, 2, 3], [1, 2, 3]))
        angles = np.linspace(0.0, np.pi, self._count)
        shares = (1 + np.cos(angles)) / 2  # of a box, from its upper end down
        to_coefficients = np.linalg.inv(np.cos(np.outer(angles, np.arange(self._count))))
        by_stretches = -2 * (self._by_covariances * [stage.step.covariance for stage in self._stages]).sum(axis=-1)
        for asset, (lows, highs) in enumerate(np.transpose([stage.ranges for stage in self._stages], (1, 2, 0))):
            numbers, shifts = moved.shifts(asset, lows[:, None] + np.outer(highs - lows, shares))
            uppers, lowers = np.moveaxis(self._box_moves(asset, shifts), -1, 0)
            shifts -= (lowers[..., None] + (uppers - lowers)[..., None] * shares)[:, None]
            by_shifts = self._by_shifts[:, :, :, asset] @ to_coefficients
            total[:, numbers] += np.tensordot(by_shifts, shifts, ([1, 2, 3], [1, 2, 3]))
            total[:, numbers] += by_stretches[..., asset] @ ((uppers - lowers) / (highs - lows)).T
        return np.asarray(total)
