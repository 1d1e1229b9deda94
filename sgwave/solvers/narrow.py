"""Small systems on the host whose matrices have a narrow band, once their unknowns are put in order."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..backends.tables import Floats, Ints
from ..kernels.elements import band_factor, band_of, band_product, band_solve, band_steps
from .stepping import HpDg


class NarrowBand(NamedTuple):
    """In this `order` of the unknowns, no entry is farther from the diagonal than `reach`."""

    order: Ints
    reach: int

    def of(self, matrix: Floats) -> Floats:
        """The band of a dense matrix."""
        return band_of(matrix, self.order, self.reach)

    def factored(self, bands: Floats) -> Floats:
        """The factors of a stack of coercive forms, which is overwritten."""
        band_factor(bands)
        return bands

    def solved(self, factors: Floats, rhs: Floats) -> Floats:
        """A solution (unknowns, columns) for each matrix of the stack. They may share their right-hand sides."""
        solutions = np.empty((len(factors), *rhs.shape[-2:]), factors.dtype)
        solutions[:] = rhs
        band_solve(factors, self.order, solutions)
        return solutions


class NarrowSteps:
    """Equal dG steps of M u' + A u = 0. A step's shifted systems are solved together."""

    def __init__(self, band: NarrowBand, mass: Floats, stiffness: Floats) -> None:
        self._band, self._mass, self._stiffness = band, band.of(mass), band.of(stiffness)
        self._factored: tuple[tuple[str, int], Floats] | None = None

    def advance(self, u: Floats, span: float, stepper: HpDg, derivatives: Sequence[Floats]) -> Floats:
        """For a stepper that `is_uniform`. Columns are as in `SensitivityPencil`, and A's derivatives are bands."""
        band, (shifts, weights), step = self._band, stepper.fractions, span / len(stepper.degrees)
        key = f"{step:.11e}", stepper.degrees[0]  # equal steps differ by rounding
        if self._factored is None or self._factored[0] != key:
            self._factored = key, band.factored(np.multiply.outer(shifts, self._mass) + step * self._stiffness)
        factors, batch = self._factored[1], u.shape[1] // (1 + len(derivatives))
        if not derivatives:
            return band_steps(self._mass, factors, band.order, weights, len(stepper.degrees), np.ascontiguousarray(u))
        for _ in stepper.degrees:
            loads = band_product(self._mass, band.order, np.ascontiguousarray(u))
            values = band.solved(factors, loads[:, :batch])
            as_reals = np.ascontiguousarray(values.swapaxes(0, 1)).reshape(len(u), -1).view(float)
            products = [band_product(matrix, band.order, as_reals).view(complex) for matrix in derivatives]
            coupled = np.concatenate([product.reshape(len(u), -1, batch) for product in products], axis=2).swapaxes(
                0, 1
            )
            parts = np.concatenate([values, band.solved(factors, loads[:, batch:] - step * coupled)], axis=2)
            u = (weights @ parts.reshape(len(weights), -1)).real.reshape(u.shape)
        return u
