"""One step of w′ = (Σ Aⱼ + Σ cᵢⱼ Gᵢ Gⱼ) w with frozen coefficients, where each matrix acts on one axis.

The exponential of each Aⱼ is exact on any index set, fibre by fibre. Half a step of all of them comes before the mixed
terms and half after (Strang's splitting). Alone those terms are ill-posed, but they are taken as a polynomial, whose
growth the two halves outweigh. So the step needs no iteration, and no preconditioner for coefficients that vary widely.
"""

from collections.abc import Sequence
from itertools import combinations
from math import factorial

import numpy as np
from scipy.linalg.lapack import zgbtrf, zgbtrs

from ..backends import Vector
from ..backends.tables import OUTPUT, Floats, Step
from ..operators import Operator, Term
from ..spaces.bsplines import gauss_rule
from ..spaces.factors import DenseFactor
from ..spaces.space import Space
from ..spaces.splines import SplineAxis

# exp(z) is about the real part of residue / (z − pole): Padé's (1, 2), which is L-stable and of third order.
_POLE = 2 + np.sqrt(2) * 1j
_RESIDUE = (6 + 2 * _POLE) / (np.sqrt(2) * 1j)
_MIXED_POWERS = 2


class AxisForms:
    """The matrices of Σ cₘ w⁽ᵐ⁾ on one axis without a weight, from the coefficients cₘ at its `places`.

    As in `SplineAxis.strong_factor`, a second derivative sets w′ = 0 at a free end.
    """

    def __init__(self, axis: SplineAxis) -> None:
        mesh, self.axis, order = axis.finest, axis, axis.degree + 1
        nodes, weights = gauss_rule(order + 2)
        widths, count = np.diff(mesh.breaks)[:, None], len(mesh.breaks) - 1
        self.places = (mesh.breaks[:-1, None] + widths * np.append(nodes, [0.0, 1.0])).ravel()
        cells = np.repeat(np.arange(count), len(nodes) + 2)
        splines = np.array([mesh.local_values(cells, self.places, m) for m in range(3)]).reshape(3, count, -1, order)
        trials = splines * (widths * np.append(weights, [0.0, 0.0]))[:, :, None]
        trials[2, :, -2:] = splines[1, :, -2:] * np.array([[1.0], [-1.0]])  # what integration by parts leaves
        self._tests, self._trials = splines[0].swapaxes(1, 2), trials
        firsts = np.arange(count)[:, None, None]
        self._rows, self._columns = np.broadcast_arrays(firsts + np.arange(order)[:, None], firsts + np.arange(order))
        self._size = count + axis.degree

    def _blocks(self, coefficients: Floats) -> Floats:
        shaped = coefficients.reshape(len(coefficients), *self._trials.shape[1:3])
        return (self._tests @ np.einsum("mcq,mcqj->cqj", shaped, self._trials[: len(shaped)])).ravel()

    def dense(self, coefficients: Floats) -> Floats:
        """In the axis's own basis."""
        kept, synthesis = self.axis.finest.kept, self.axis.synthesis
        entries = np.bincount((self._rows * self._size + self._columns).ravel(), self._blocks(coefficients))
        return np.asarray(synthesis.T @ entries.reshape(self._size, -1)[kept, kept] @ synthesis)

    def banded(self, coefficients: Floats) -> Floats:
        """In its B-splines, as LAPACK stores a band that it is to factorise."""
        degree = self.axis.degree
        places = (self._columns * (3 * degree + 1) + 2 * degree + self._rows - self._columns).ravel()
        entries = np.bincount(places, self._blocks(coefficients), self._size * (3 * degree + 1))
        return entries.reshape(self._size, -1)[self.axis.finest.kept].T


def _exponential(matrix: Floats) -> Floats:
    return np.ascontiguousarray((_RESIDUE * np.linalg.inv(matrix - _POLE * np.eye(len(matrix)))).real)


class SplitSteps:
    """On a space of two or more axes."""

    def __init__(self, space: Space, forms: Sequence[AxisForms]) -> None:
        self._space, self._forms = space, forms

    def step(
        self,
        u: Vector,
        span: float,
        own: Sequence[Floats],
        mixed: Sequence[Floats],
        weights: Floats,
        source: Vector | None,
    ) -> Vector:
        """With the coefficients of each Aⱼ and Gⱼ, the `weights` c, and a constant `source` in w′."""
        space, backend = self._space, self._space.backend
        halves = [span / 2 * forms.dense(coefficients) for forms, coefficients in zip(self._forms, own, strict=True)]
        sweeps = [
            Step(OUTPUT, OUTPUT, 1.0, False, group, _exponential(half[:size, :size]))
            for axis, half in enumerate(halves)
            for group, level in space.groups(axis)
            for size in [space.axes[axis].starts[level + 1]]
        ]
        u = backend.copy(u)
        backend.schedule(space.fibres, sweeps)(u, u)
        if source is not None:
            backend.combine(u, span / 2, source, 1.0)
        if pairs := [pair for pair in combinations(range(len(halves)), 2) if weights[pair]]:
            factors = [DenseFactor(f.axis.starts, f.dense(c)) for f, c in zip(self._forms, mixed, strict=True)]
            operator = Operator(space, [Term(weights[i, j], {i: factors[i], j: factors[j]}) for i, j in pairs])
            term = u
            for power in range(1, _MIXED_POWERS + 1):
                term = operator.apply(term)
                backend.combine(u, span**power / factorial(power), term, 1.0)
        if source is not None:
            backend.combine(u, span / 2, source, 1.0)
        backend.schedule(space.fibres, sweeps[::-1])(u, u)
        return u


class BandedSteps:
    """On a single axis, where a step is two banded solves on the host."""

    def __init__(self, space: Space, forms: AxisForms) -> None:
        self._backend, self._forms, axis = space.backend, forms, forms.axis
        self._mass = forms.banded(np.ones((1, len(forms.places))))
        self._analysis = np.ascontiguousarray((axis.mass @ axis.synthesis).T)

    def step(
        self,
        u: Vector,
        span: float,
        own: Sequence[Floats],
        mixed: Sequence[Floats],
        weights: Floats,
        source: Vector | None,
    ) -> Vector:
        """As in `SplitSteps`."""
        axis, backend = self._forms.axis, self._backend
        factors, pivots, _ = zgbtrf(
            span / 2 * self._forms.banded(own[0]) - _POLE * self._mass, axis.degree, axis.degree
        )

        def half(loads: Floats) -> Floats:
            return np.asarray((_RESIDUE * zgbtrs(factors, axis.degree, axis.degree, loads, pivots)[0]).real)

        loads = axis.mass @ half(self._analysis.T @ backend.download(u))
        if source is not None:
            loads += span * self._analysis.T @ backend.download(source)
        return backend.upload(self._analysis @ half(loads))
