"""Spline wavelets on an interval (Hilber et al. 2010, section 4.2)."""

from collections.abc import Sequence
from copy import copy
from functools import cached_property
from typing import Any

import numpy as np
import scipy.sparse as sparse

from ..backends.tables import Floats, Ints, Program
from ..errors import InputError
from .axis import Axis, Function
from .bsplines import BSplines, composite_gauss, root_rule
from .factors import DenseFactor, Factor, Part, ProgramBuilder, dense_part
from .wavelets import LongLevel, orthonormal_levels, prewavelet_level, three_point_level

LONGEST_DENSE = 160  # up to here a dense product beats the transforms, whose cost is linear
_EXTRA_NODES = 7  # of a Gauss rule, beyond the degree


class SplineAxis(Axis):
    """Splines on `breaks`, whose intervals are halved from each level to the next.

    `zero` sets the boundary value 0 at the left and right end; otherwise the end is free. With `polynomials`, the
    constant and the even degrees below `degree` come first, as levels of their own, and the weight is scaled to unit
    mass. The basis is orthonormal under `weight`, unless `three_point` picks the paper's wavelets (Example 4.3).

    With `power`, the weight has the further factor (x − left end)^power, and coefficients may hold √(x − left end).
    With `local`, each function of a level is concentrated at one place, so that the diagonal of a matrix follows a
    coefficient that degenerates (Hilber et al. 2004, section 4.3.2). With `smooth`, a graded mesh is refined
    to one whose intervals grow steadily. `kinks` are those of the coefficients. A `flat` axis mixes its short
    levels, so it serves only a full tensor product. There the diagonal of a second derivative is all of it.
    """

    def __init__(
        self,
        breaks: Sequence[float] | Floats,
        levels: int,
        degree: int = 1,
        *,
        zero: tuple[bool, bool] = (False, False),
        weight: Function | None = None,
        polynomials: bool = False,
        three_point: bool = False,
        power: float | None = None,
        local: bool = False,
        smooth: bool = False,
        flat: bool = False,
        kinks: Sequence[float] = (),
    ) -> None:
        if polynomials and any(zero):
            raise InputError("polynomials: polynomial levels need free boundaries")
        if three_point and (degree != 1 or not all(zero) or len(breaks) != 3):
            raise InputError("three_point: these wavelets need degree 1, zero boundaries and two coarse intervals")
        self.degree, self.orthonormal, self.constant = degree, not three_point, polynomials
        powers = list(range(1, degree + 1, 2)) if polynomials else []
        meshes = [BSplines(np.asarray(breaks, float), degree, zero)]
        while len(powers) + len(meshes) < levels:
            meshes.append(meshes[-1].bisected(smooth))
        super().__init__([*powers, *(mesh.size for mesh in meshes)][:levels])
        self.meshes, self.finest = meshes, meshes[-1]
        self._weight, self._power, self._total = weight, power, 1.0
        self._nodes, self._weights = self.quadrature(kinks)
        if polynomials:
            self._total = float(self._weights.sum())
            self._weights /= self._total
        self._cells = self.finest.cell_of(self._nodes)
        self._rule_size = degree + _EXTRA_NODES
        self._first_rules = np.flatnonzero(np.diff(self._cells[:: self._rule_size], prepend=-1))  # of each interval
        self._designs: dict[int, Floats] = {}
        self._factors: dict[tuple[int, int], Factor] = {}

        short = max(1, sum(mesh.size <= LONGEST_DENSE for mesh in meshes))
        self.short_levels = min(levels, len(powers) + short)
        build = three_point_level if three_point else prewavelet_level
        self.long: list[LongLevel] = []
        self._assembled = self.finest.assembled if short < len(meshes) else self.finest.assembled_densely
        self.gram = self._assemble(None, 0, 0)  # of the finest B-splines
        mass: Any = self.gram
        stiffness: Any = self._assemble(np.positive, 0, 0) if local else self._assemble(None, 1, 1)
        for index in range(len(meshes) - 1, short - 1, -1):
            self.long.insert(0, build(meshes[index - 1], meshes[index], mass))
            step = self.long[0].prolongation
            mass, stiffness = step.T @ mass @ step, step.T @ stiffness @ step
        spans = [np.eye(meshes[short - 1].size)]
        for index in range(0 if flat else short - 1, 0, -1):
            spans.insert(0, spans[0] @ meshes[index - 1].dense_prolongation(meshes[index]))
        if three_point:
            stencil = [2.0 * span[:, ::2] for span in spans]
            for wavelets, span in zip(stencil, spans, strict=True):
                wavelets[:, 1:] -= span[:, 1::2]
                wavelets[:, :-1] -= span[:, 1::2]
            basis = np.hstack(stencil)
            self.short_basis = basis / np.sqrt((basis * (mass @ basis)).sum(axis=0))
        else:
            spans = [*(meshes[short - 1].monomials(count) for count in powers), *spans][:levels]
            if self.long:
                mass, stiffness = mass.toarray(), stiffness.toarray()
            self.short_basis = orthonormal_levels(spans, mass, stiffness)

    def leading(self, levels: int) -> "SplineAxis":
        """The first levels of an axis that has a single mesh."""
        axis = copy(self)
        vars(axis).pop("synthesis", None)
        Axis.__init__(axis, self.starts[1 : levels + 1].tolist())
        axis.short_levels = levels
        axis.short_basis = self.short_basis[:, : axis.starts[-1]]
        axis._factors = {}
        return axis

    def cells(self, kinks: Sequence[float] = (), fewest: int = 32) -> Floats:
        """The edges of the finest mesh, halved until there are `fewest` intervals, and cut at the kinks."""
        breaks, cuts = self.finest.breaks, 1
        while cuts * (len(breaks) - 1) < fewest:
            cuts *= 2
        edges = np.interp(np.arange(cuts * (len(breaks) - 1) + 1) / cuts, np.arange(len(breaks)), breaks)
        return np.union1d(edges, np.clip(kinks, breaks[0], breaks[-1]))

    def weight(self, points: Floats) -> Floats:
        """The weight of the inner product."""
        values = np.ones_like(points) if self._weight is None else self._weight(points)
        return values / self._total * (points - self.finest.breaks[0]) ** (self._power or 0)

    def quadrature(
        self, kinks: Sequence[float] = (), fewest: int = 32, extra: int = _EXTRA_NODES
    ) -> tuple[Floats, Floats]:
        """Gauss nodes, degree + `extra` on each of the `cells`, and their weights times the axis's weight."""
        edges, count = self.cells(kinks, fewest), self.degree + extra
        nodes, weights = composite_gauss(edges, count)
        if self._power is not None:
            first, shares = root_rule(2 * count, self._power)
            nodes = np.concatenate([edges[0] + (edges[1] - edges[0]) * first, nodes[count:]])
            weights = np.concatenate([(edges[1] - edges[0]) * shares, weights[count:]])
        return nodes, weights * self.weight(nodes)

    def gauss_rule(self, count: int) -> tuple[Floats, Floats]:
        """Nodes and weights that are exact for polynomials under the axis's weight (Golub and Welsch 1969)."""
        basis = np.zeros((count, len(self._nodes)))
        basis[0] = np.sqrt(self._weights / self._weights.sum())
        for degree in range(1, count):
            raised = self._nodes * basis[degree - 1]
            for _ in range(2):
                raised -= (basis @ raised) @ basis
            basis[degree] = raised / np.linalg.norm(raised)
        nodes, vectors = np.linalg.eigh((basis * self._nodes) @ basis.T)
        return nodes, self._weights.sum() * vectors[0] ** 2

    def _design(self, derivative: int) -> Floats:
        if derivative not in self._designs:
            self._designs[derivative] = self.finest.local_values(self._cells, self._nodes, derivative)
        return self._designs[derivative]

    def _blocks(self, coefficient: Function | None, test: int, trial: int) -> Floats:
        """The matrix of each interval, (intervals, degree + 1, degree + 1)."""
        weights = self._weights if coefficient is None else self._weights * coefficient(self._nodes)
        by_rule = -1, self._rule_size, self.degree + 1
        tests, trials = (self._design(test) * weights[:, None]).reshape(by_rule), self._design(trial).reshape(by_rule)
        return np.add.reduceat(tests.swapaxes(1, 2) @ trials, self._first_rules)

    def _assemble(self, coefficient: Function | None, test: int, trial: int) -> sparse.csr_array | Floats:
        return self._assembled(self._blocks(coefficient, test, trial))

    def analyse(self, loads: Floats) -> Floats:
        """Turn functionals of the finest B-splines (along the first axis) into the same functionals of the basis."""
        parts = []
        for level in reversed(self.long):
            parts.append(level.analyse(loads))
            loads = level.prolongation.T @ loads
        return np.concatenate([self.short_basis.T @ loads, *reversed(parts)])

    def values(self, points: Floats, derivative: int = 0, level: int | None = None) -> Floats:
        size = self.starts[-1 if level is None else level + 1]
        cells = self.finest.cell_of(points)
        design = np.zeros((len(self.finest.breaks) - 1 + self.degree, len(points)))
        places = cells[:, None] + np.arange(self.degree + 1), np.arange(len(points))[:, None]
        design[places] = self.finest.local_values(cells, points, derivative)
        return self.analyse(design[self.finest.kept])[:size]

    def factor(self, coefficient: Function | None = None, test: int = 0, trial: int = 0) -> Factor:
        if coefficient is not None:
            return self.from_bsplines(self._assemble(coefficient, test, trial))
        if (test, trial) not in self._factors:
            self._factors[test, trial] = self.from_bsplines(self._assemble(None, test, trial))
        return self._factors[test, trial]

    def strong_factor(self, coefficient: Function | None, order: int, of_flux: bool = False) -> Factor:
        """The matrix of u ↦ coefficient · (order-th derivative of u). Order 2 sets u' = 0 at a free end.

        That is the usual weak form, integrated back by parts on each interval: it needs no derivative of the
        coefficient or of the weight. Where their product vanishes at an end, nothing is imposed there.
        A first derivative `of_flux` likewise sets u = 0 at a free end.
        """
        blocks, mesh = self._blocks(coefficient, 0, order), self.finest
        if order == 2 or of_flux:
            last = len(mesh.breaks) - 2
            left, right = (np.arange(last + 1),) * 2 if self.degree == 1 else (np.array([0]), np.array([last]))
            if self._power is not None:
                left = left[1:]
            cells, points = np.concatenate([left, right]), mesh.breaks[np.concatenate([left, right + 1])]
            flux = np.repeat([1.0, -1.0], [len(left), len(right)]) * self.weight(points)
            flux = flux if coefficient is None else flux * coefficient(points)
            values = mesh.local_values(cells, points) * flux[:, None]
            slopes = mesh.local_values(cells, points, order - 1)
            np.add.at(blocks, cells, values[:, :, None] * slopes[:, None, :])
        return self.from_bsplines(self._assembled(blocks))

    @cached_property
    def synthesis(self) -> Floats:
        """The basis in terms of the finest B-splines, (B-splines, functions)."""
        return self.analyse(np.eye(self.finest.size)).T

    def from_bsplines(self, matrix: sparse.csr_array | Floats) -> Factor:
        """The factor of a bilinear form, from its matrix in the finest B-splines. That may be dense."""
        matrices = [matrix]
        for level in reversed(self.long):
            matrices.insert(0, level.prolongation.T @ matrices[0] @ level.prolongation)
        short = self.short_basis.T @ (matrices[0] @ self.short_basis)
        factor = _LongFactor(self, short, matrices[1:]) if self.long else _ShortFactor(self.starts, short)
        factor.bsplines = matrix
        return factor

    def load(self, function: Function, kinks: Sequence[float] = (), test: int = 0) -> Floats:
        if not len(kinks):
            places = self._cells[:, None] + np.arange(self.degree + 1)
            parts = self._design(test) * (self._weights * function(self._nodes))[:, None]
            return self.analyse(np.bincount(places.ravel(), parts.ravel())[self.finest.kept])
        nodes, weights = self.quadrature(kinks)
        return self.analyse(self.finest.design(nodes, test).T @ (weights * function(nodes)))


class InBSplines:
    """A factor that remembers its matrix in the finest B-splines of its axis."""

    bsplines: sparse.csr_array | Floats | None = None


class _ShortFactor(DenseFactor, InBSplines):
    """Of an axis without long levels."""


class _LongFactor(Factor, InBSplines):
    """Dense on the short levels. Longer fibres go to B-splines and back, level by level, at linear cost."""

    def __init__(self, axis: SplineAxis, short: Floats, matrices: list[sparse.csr_array]) -> None:
        super().__init__(axis.starts)
        self._axis, self._short, self._matrices = axis, short, matrices

    def combined(self, a: float, other: Factor, b: float) -> Factor:
        assert isinstance(other, _LongFactor)
        matrices = [a * mine + b * theirs for mine, theirs in zip(self._matrices, other._matrices, strict=True)]
        return _LongFactor(self._axis, a * self._short + b * other._short, matrices)

    @cached_property
    def diagonal(self) -> Floats:
        parts = [self._short.diagonal()]
        for level, matrix in zip(self._axis.long, self._matrices, strict=True):
            # Rayleigh quotients of the local wavelets: Hilber et al. 2004, section 4.3.2, preconditioner of type II
            parts.append((level.wavelets * (matrix @ level.wavelets)).sum(axis=0) / (level.band**2).sum(axis=0))
        return np.concatenate(parts)

    def _block(self, level: int, part: Part, shift: float) -> Floats | Program:
        axis, first = self._axis, self._axis.short_levels
        if level < first:
            return dense_part(self._short, self.starts, level, part, shift)
        program = ProgramBuilder(int(self.starts[level + 1]))
        short, *details = np.split(program.inputs, self.starts[first : level + 1])
        levels, matrices = axis.long[: len(details)], self._matrices[: len(details)]

        def to_level(long: LongLevel, loads: Ints) -> Ints:
            return program.solve(long.triangle.T, True, long.wavelets.T, loads)

        wavelets = [
            program.solve(long.triangle, False, sparse.eye_array(len(detail)), detail)
            for long, detail in zip(levels, details, strict=True)
            if part != "up" or long is not levels[-1]
        ]
        outputs: list[Ints] = []
        dense = [] if part == "all" else [(dense_part(self._short, self.starts, first - 1, part, 0.0), short)]
        if part != "down":
            spline = program.product((axis.short_basis, short))
            for index, long in enumerate(levels):
                if part == "up":
                    outputs.append(to_level(long, program.product((matrices[index] @ long.prolongation, spline))))
                if index < len(wavelets):
                    spline = program.product((long.prolongation, spline), (long.wavelets, wavelets[index]))
        if part != "up":
            carried = [(matrices[-1], spline)] if part == "all" else []
            for index, long in reversed(list(enumerate(levels))):
                own = [(matrices[index] @ long.wavelets, wavelets[index])] if part == "down" else []
                loads = program.product(*carried, *own)
                outputs.insert(0, to_level(long, loads))
                carried = [(long.prolongation.T, loads)]
            dense.append((axis.short_basis.T, program.product(*carried)))
        return program.finish(np.concatenate([program.product(*dense), *outputs]), shift)
