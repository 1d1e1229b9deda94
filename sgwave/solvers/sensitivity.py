"""Derivatives of a solution in the parameters of its operator (Hilber, Schwab, Winter 2008, Table 1)."""

from collections.abc import Callable, Iterable, Sequence

import numpy as np

from ..backends import Vector
from ..operators import Term
from .pencil import Pencil

_STEP = 1e-5  # relative; balances the h² of a central difference against rounding, near ten digits


def derivative_terms(terms_at: Callable[[float], Iterable[Term]], value: float, scale: float = 1.0) -> list[Term]:
    """The derivative Ã of an operator in one parameter, by differences of its coefficients on a fixed space.

    `scale` is the parameter's typical size. No solve is repeated, so no discretisation error is differenced.
    """
    step = _STEP * max(abs(value), scale)
    return [
        Term(sign * term.coefficient / (2 * step), term.factors)
        for sign in (1.0, -1.0)
        for term in terms_at(value + sign * step)
    ]


class SensitivityPencil(Pencil):
    """The system of M u' + A u = 0 and, for each parameter, M ũ' + A ũ = −Ã u, so that any stepper advances both.

    A vector holds the `batch` columns of u, then those of each ũ. The system is block triangular: a shifted solve is
    one for u, and one batched solve for all the ũ.
    """

    def __init__(self, pencil: Pencil, derivatives: Sequence[Callable[[Vector], Vector]], batch: int = 1) -> None:
        self.backend = pencil.backend
        self.iterations = pencil.iterations
        self._pencil = pencil
        self._derivatives = derivatives
        upload = self.backend.upload
        columns = np.eye(batch * (1 + len(derivatives)))
        # Products with these matrices take some columns out of a vector, or put them in their places.
        self._take_values = upload(columns[:, :batch])
        self._take_slopes = upload(columns[:, batch:])
        self._put_values = upload(columns[:batch])
        self._put_slopes = upload(columns[batch:])
        self._places = [upload(rows) for rows in np.split(columns[batch:, batch:], len(derivatives))]

    def widened(self, u: Vector) -> Vector:
        """u with zero sensitivities beside it, as for an initial value that does not depend on the parameters."""
        return self.backend.mix_columns(u, self._put_values)

    def _coupling(self, u: Vector) -> Vector:
        """Ã u for each parameter, side by side."""
        result = self.backend.full((u.shape[0], len(self._put_slopes)), 0.0, u.dtype)
        for derivative, place in zip(self._derivatives, self._places, strict=True):
            self.backend.combine(result, 1.0, self.backend.mix_columns(derivative(u), place), 1.0)
        return result

    def mass(self, x: Vector) -> Vector:
        return self._pencil.mass(x)

    def stiffness(self, x: Vector) -> Vector:
        mix = self.backend.mix_columns
        result = self._pencil.stiffness(x)
        self.backend.combine(result, 1.0, mix(self._coupling(mix(x, self._take_values)), self._put_slopes), 1.0)
        return result

    def solve(self, shift: complex, scale: float, rhs: Vector, guess: Vector) -> Vector:
        mix = self.backend.mix_columns
        u = self._pencil.solve(shift, scale, mix(rhs, self._take_values), mix(guess, self._take_values))
        others = mix(rhs, self._take_slopes)
        self.backend.combine(others, -scale, self._coupling(u), 1.0)
        result = mix(self._pencil.solve(shift, scale, others, mix(guess, self._take_slopes)), self._put_slopes)
        self.backend.combine(result, 1.0, mix(u, self._put_values), 1.0)
        return result
