"""One step of w′ = (Σ Aⱼ + Σ cᵢⱼ Gᵢ Gⱼ) w with frozen coefficients, where each matrix acts on one axis.

The exponential of each Aⱼ is exact on any index set, fibre by fibre. Half a step of all of them comes before the mixed
terms and half after (Strang's splitting). Alone those terms are ill-posed, but they are taken as a polynomial, whose
growth the two halves outweigh. So the step needs no iteration, and no preconditioner for coefficients that vary widely.
"""

from collections.abc import Callable, Sequence
from functools import partial
from itertools import combinations
from math import factorial

import numpy as np
import scipy.sparse as sparse
from scipy.linalg.lapack import zgbsv, zgbtrs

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

Stride = Callable[[Vector, Vector], Vector]  # a step from w, with a constant source in w′ or None


class AxisForms:
    """The matrices of Σ cₘ w⁽ᵐ⁾ on one axis without a weight, from the coefficients cₘ at its `places`.

    As in `SplineAxis.strong_factor`, a second derivative sets w′ = 0 at a free end.
    """

    def __init__(self, axis: SplineAxis) -> None:
        mesh = axis.finest
        self.axis = axis
        order = axis.degree + 1
        nodes, weights = gauss_rule(order + 1)
        widths = np.diff(mesh.breaks)[:, None]
        count = len(mesh.breaks) - 1
        self.places = (mesh.breaks[:-1, None] + widths * np.append(nodes, [0.0, 1.0])).ravel()
        cells = np.repeat(np.arange(count), len(nodes) + 2)
        splines = np.array([mesh.local_values(cells, self.places, m) for m in range(3)]).reshape(3, count, -1, order)
        trials = splines * (widths * np.append(weights, [0.0, 0.0]))[:, :, None]
        trials[2, :, -2:] = splines[1, :, -2:] * np.array([[1.0], [-1.0]])  # what integration by parts leaves
        self._products = (splines[0, ..., None] * trials[..., None, :]).reshape(3, count, -1, order**2)
        self._size = count + axis.degree
        # On each cell: its B-splines at its places, and the same times the weights of the rule.
        self.values = splines[0]
        self.tests = np.ascontiguousarray(trials[0].swapaxes(1, 2))

    def bands(self, coefficients: Floats) -> Floats:
        """From coefficients (matrices, orders, places) to entries [matrix, column, degree + row − column]."""
        degree = self.axis.degree
        (_, count, nodes, _) = self._products.shape
        by_cell = coefficients.reshape(len(coefficients), -1, count, nodes).transpose(1, 2, 0, 3)
        blocks = (by_cell @ self._products[: len(by_cell)]).sum(axis=0).reshape(count, -1, degree + 1, degree + 1)
        bands = np.zeros((len(coefficients), self._size, 2 * degree + 1))
        for column in range(degree + 1):
            target = bands[:, column : column + count, degree - column : 2 * degree + 1 - column]
            target += blocks[..., column].swapaxes(0, 1)
        return bands

    def dense(self, coefficients: Floats) -> Floats:
        """The matrices in the axis's own basis."""
        degree = self.axis.degree
        kept = self.axis.finest.kept
        synthesis = self.axis.synthesis
        padded = np.zeros((len(coefficients), self._size + 2 * degree, self._size))
        columns = np.arange(self._size)
        padded[:, columns[:, None] + np.arange(2 * degree + 1), columns[:, None]] = self.bands(coefficients)
        return np.asarray(synthesis.T @ padded[:, degree:-degree][:, kept, kept] @ synthesis)


def _exponential(matrix: Floats, size: int) -> Floats:
    """That of a leading block."""
    return np.ascontiguousarray((_RESIDUE * np.linalg.inv(matrix[:size, :size] - _POLE * np.eye(size))).real)


class SplitSteps:
    """On a space of two or more axes."""

    def __init__(self, space: Space, forms: Sequence[AxisForms]) -> None:
        self._space = space
        self._forms = forms

    def frozen(self, spans: Floats, alone: Sequence[Floats], mixed: Sequence[Floats], weights: Floats) -> list[Stride]:
        """Steps of these lengths. Each Aⱼ and Gⱼ has coefficients (steps, orders, places), and c is the `weights`."""
        halves = [spans[:, None, None] / 2 * forms.dense(part) for forms, part in zip(self._forms, alone, strict=True)]
        slopes = [forms.dense(part) for forms, part in zip(self._forms, mixed, strict=True)]
        each = zip(spans.tolist(), zip(*halves, strict=True), zip(*slopes, strict=True), strict=True)
        return [partial(self._step, *matrices, weights) for matrices in each]

    def _step(
        self, span: float, halves: Sequence[Floats], slopes: Sequence[Floats], weights: Floats, u: Vector,
        source: Vector | None,
    ) -> Vector:  # fmt: skip
        space = self._space
        backend = self._space.backend
        sweeps = [
            Step(OUTPUT, OUTPUT, 1.0, False, group, _exponential(half, space.axes[axis].starts[level + 1]))
            for axis, half in enumerate(halves)
            for group, level in space.groups(axis)
        ]
        u = backend.copy(u)
        backend.schedule(space.fibres, sweeps)(u, u)
        if source is not None:
            backend.combine(u, span / 2, source, 1.0)
        if pairs := [pair for pair in combinations(range(len(halves)), 2) if weights[pair]]:
            factors = [DenseFactor(axis.starts, slope) for axis, slope in zip(space.axes, slopes, strict=True)]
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
    """On a single axis, where a step is two banded solves in its B-splines, on the host."""

    def __init__(self, space: Space, forms: AxisForms) -> None:
        self._backend = space.backend
        self.forms = forms
        axis = forms.axis
        self._mass_band = forms.bands(np.ones((1, 1, len(forms.places))))
        self._mass = sparse.csr_array(axis.gram).toarray()
        self.analysis = np.ascontiguousarray(axis.synthesis.T @ self._mass)  # from the B-splines to the axis's basis

    def matrices(self, spans: Floats, alone: Floats) -> Floats:
        """Those that `in_splines` takes, for steps of these lengths."""
        degree = self.forms.axis.degree
        kept = self.forms.axis.finest.kept
        matrices = np.zeros((len(spans), len(self._mass), 3 * degree + 1), complex)  # with room for exchanges of rows
        matrices[..., degree:] = -_POLE * self._mass_band[:, kept]
        matrices.real[..., degree:] += spans[:, None, None] / 2 * self.forms.bands(alone)[:, kept]
        return matrices.swapaxes(1, 2)

    def in_splines(self, matrix: Floats, u: Floats, paid: Floats | float = 0.0) -> Floats:
        """One step, in whose middle a function is `paid`."""
        degree = self.forms.axis.degree
        factors, pivots, half, _ = zgbsv(degree, degree, matrix, self._mass @ u)
        half = zgbtrs(factors, degree, degree, self._mass @ ((_RESIDUE * half).real + paid), pivots)[0]
        return np.ascontiguousarray((_RESIDUE * half).real)

    def frozen(self, spans: Floats, alone: Sequence[Floats], mixed: Sequence[Floats], weights: Floats) -> list[Stride]:
        """As in `SplitSteps`."""
        return [partial(self._step, *each) for each in zip(spans, self.matrices(spans, alone[0]), strict=True)]

    def _step(self, span: float, matrix: Floats, u: Vector, source: Vector | None) -> Vector:
        backend = self._backend
        synthesis = self.forms.axis.synthesis
        paid = 0.0 if source is None else span * (synthesis @ backend.download(source))
        return backend.upload(self.analysis @ self.in_splines(matrix, synthesis @ backend.download(u), paid))
