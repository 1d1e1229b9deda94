"""The transposed pass: the density of the paths, carried forward through the steps that a solve took backward.

Today's price is a product of linear maps, since an optimal choice stays fixed to first order. Where the density meets
the value, it gives the price's derivative in each entry of a matrix, a load or a covariance. Those are then summed
into derivatives in each step's charts, which are functions of one variable.
"""

from collections.abc import Callable, Sequence
from functools import partial
from itertools import pairwise

import numpy as np

from ...backends import Backend, Vector
from ...backends.tables import WaveNodes
from ...checks import Floats
from .loads import Products
from .slopes import ChartSlopes
from .solution import rows_at
from .stages import Stage
from .tensors import Load, Passage, Tensors
from .terms import Tensor


def _by_factors(by_product: Floats, factors: Sequence[Floats]) -> list[Floats]:
    """From the derivative in an outer product, (strikes, q, entries), to that in each of its factors."""
    by_product = by_product.reshape(*by_product.shape[:2], *(factor.shape[2] for factor in factors))
    found = []
    for axis in range(len(factors)):
        others = [part for other, factor in enumerate(factors) if other != axis for part in (factor, [0, 1, 2 + other])]
        found.append(np.einsum(by_product, list(range(by_product.ndim)), *others, [0, 1, 2 + axis]))
    return found


class RecordedTensors(Tensors):
    """It keeps each tensor that a solve makes, and how to take a density through what made it."""

    def __init__(self, backend: Backend, strikes: int, slopes: ChartSlopes) -> None:
        super().__init__(backend, strikes)
        self._slopes = slopes
        self._record: list[tuple[Vector, Callable[[Vector], None]]] = []
        self._densities: dict[int, Vector] = {}  # by the id of the tensor that each meets

    def discount_slopes(self, time: float) -> Floats:
        return self._slopes.discount_slopes(time)

    def sum(self, passages: Sequence[Passage], loads: Sequence[Load], size: int) -> Vector:
        total = super().sum(passages, loads, size)
        self._record.append((total, partial(self._through_sum, passages, loads)))
        return total

    def diffuse(self, x: Vector, stage: Stage) -> None:
        super().diffuse(x, stage)
        self._record.append((x, partial(self._through_step, x, stage)))

    def gain(self, held: Vector, nodes: WaveNodes, cash_slopes: Floats | float) -> Vector:
        gain = super().gain(held, nodes, cash_slopes)
        self._record.append((gain, partial(self._through_choice, held, nodes, cash_slopes)))
        return gain

    def _add_density(self, x: Vector, weight: float, density: Vector) -> None:
        is_new = id(x) not in self._densities
        if is_new:
            self._densities[id(x)] = self.backend.empty(x.shape)
        self.backend.combine(self._densities[id(x)], weight, density.reshape(*x.shape), 0.0 if is_new else 1.0)

    def _through_matrices(
        self, tensors: Sequence[tuple[float, Vector]], matrices: Sequence[Floats], density: Vector
    ) -> list[Floats]:
        """Hand the density on to the tensors, and give the derivative in each matrix."""
        weight, x = self.weighted_sum(tensors)
        inputs = [x.reshape(self.strikes, len(matrices[0]), -1)]
        for matrix, following in pairwise(matrices):
            inputs.append(self.backend.along_axis(inputs[-1], matrix[None]).reshape(self.strikes, len(following), -1))
        by_matrices = []
        for matrix in reversed(matrices):
            density = density.reshape(self.strikes, -1, matrix.shape[1])
            density, by_matrix = self.backend.along_axis_transposed(inputs.pop(), matrix[None], density)
            by_matrices.append(weight * by_matrix)
        for weight, x in tensors:
            self._add_density(x, weight, density)
        return by_matrices[::-1]

    def _through_load(self, run: Products, load: Load, strikes: slice, density: Vector) -> None:
        middle = len(run.factors) // 2
        earlier, later = run._replace(weights=np.ones(run.weights.shape)).halves()
        density = density[strikes].reshape(len(earlier), earlier.shape[2], -1)
        by_earlier, by_later = self.backend.along_axis_transposed(self.backend.upload(earlier), later, density)
        by_factors = _by_factors(self.backend.download(by_earlier), run.factors[:middle])
        by_factors += _by_factors(by_later, run.factors[middle:])
        self._slopes.add_load(load.window, run, strikes, [run.weights[..., None] * each for each in by_factors])
        if np.ndim(load.cash_slopes):  # such a load is cash alone
            cash_slopes = np.broadcast_to(load.cash_slopes, self._slopes.by_cash.shape)[strikes]
            self._slopes.by_cash[strikes] += (by_later * later).sum(axis=2) * cash_slopes

    def _through_sum(self, passages: Sequence[Passage], loads: Sequence[Load], density: Vector) -> None:
        for passage in passages:
            by_matrices = self._through_matrices(passage.tensors, passage.matrices, density)
            if passage.basis is not None:
                self._slopes.add_passage(passage.window, passage.basis, passage.to_nodes, by_matrices)
        for load in loads:
            first = 0
            for run in load.runs:
                self._through_load(run, load, slice(first, first + len(run.weights)), density)
                first += len(run.weights)

    def _moments(self, x: Vector, sizes: Sequence[int], highest: int) -> Floats:
        """Its sums with each product of powers of the wave numbers: (strikes, highest + 1, …, highest + 1)."""
        powers = [np.vander(np.arange(size) - size // 2, highest + 1, increasing=True).astype(float) for size in sizes]
        return self.backend.download(self.backend.along_axes(x, powers)).reshape(-1, *[highest + 1] * len(sizes))

    def _through_step(self, value: Vector, stage: Stage, density: Vector) -> None:
        """A step is diagonal in plane waves, so the moments of the product there are its derivatives."""
        sizes = np.array([axis.size for axis in stage.axes])
        product = self.backend.copy(value)
        plane = self.backend.copy(density)
        self.backend.fold_waves(product, sizes)
        self.backend.fold_waves(plane, sizes)
        self.backend.scale_rows(product.reshape(-1, 1), product.reshape(-1, 1), plane.reshape(-1, 1))
        self._slopes.add_step(stage, self._moments(product, sizes.tolist(), 2))
        super().diffuse(density, stage)
        self._densities[id(value)] = density

    def _through_choice(self, held: Vector, nodes: WaveNodes, cash_slopes: Floats | float, density: Vector) -> None:
        both = self.backend.empty((2, *held.shape))
        self.backend.combine(both[0], 1.0, held)
        self.backend.combine(both[1], 1.0, density)
        by_held = self.backend.gain_at_nodes(both, nodes)[1]
        self._add_density(held, 1.0, by_held)
        self._slopes.by_cash -= self._moments(by_held, nodes.sizes.tolist(), 0).reshape(-1, 1) * cash_slopes

    def start(self, tensor: Tensor, weights: Floats, moves: Floats) -> None:
        """Today's price holds so much of a tensor's value at these moves of the log-spots, for each strike."""
        rows = [row[0].T for row in rows_at(tensor.basis, moves, 0)]
        density = self.backend.upload(weights.reshape(-1, 1).copy())
        self._slopes.add_today(tensor.basis, moves, self._through_matrices([(1.0, tensor.entries)], rows, density))

    def run(self) -> None:
        """From today to the maturity, letting go of each tensor on the way."""
        while self._record:
            x, through = self._record.pop()
            if (density := self._densities.pop(id(x), None)) is not None:
                through(density)
