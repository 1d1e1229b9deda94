"""One backward solve of a Bermudan option on the default space.

Between dates the Galerkin equations are those of a European option, and are integrated exactly. At each date the gain
from exercise is projected and added. Values are discounted to today, and stored by line, in arrays
(lines, variants × columns × main axis).
"""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
import scipy.linalg as linalg

from ....backends import Backend, Vector
from ....checks import Floats
from ....contracts.payoffs import Geometric, is_digital, side_of
from ....spaces.evaluation import evaluator
from ....spaces.index_sets import IndexSet
from ....spaces.layout import Layout
from ....spaces.modes import ModalRule
from ....spaces.sampling import Rule
from ....spaces.space import transformer
from ....spaces.splines import SplineAxis
from ...derivatives import LogJet
from ..axes import WIDTH, MainAxis, analysis_matrix
from ..frame import Frame
from ..problem import Problem
from ..projection import into_space, line_nodes
from .tables import exercise_tables
from .variants import Variants


@lru_cache(maxsize=8)
def _modes(axis: SplineAxis) -> tuple[Floats, Floats, Floats]:
    """The main axis's stiffness eigenvalues and eigenvectors, and the map from B-spline integrals to the latter."""
    rates, vectors = linalg.eigh(axis.factor(None, 1, 1).dense(axis.levels - 1))
    return np.maximum(rates, 0.0), vectors, analysis_matrix(axis) @ vectors


@dataclass(frozen=True)
class Setup:
    """What the solves for one price share. The nodes of a minor axis have the variance `spread` + t / maturity."""

    problem: Problem
    frame: Frame
    variants: Variants
    backend: Backend
    spread: float
    vega: bool

    @property
    def owners(self) -> list[int]:
        """The term of each sensitivity: one for each term's deviation, and one for a geometric aggregate's mean."""
        extra = [0] if isinstance(self.problem.payoff, Geometric) else []
        return [*range(len(self.problem.means)), *extra] if self.vega else []

    def widths(self, s: float) -> Floats:
        """ξ = y / these, at the share s of the maturity. An axis without diffusion keeps its width."""
        variances = self.frame.variances
        return np.sqrt(np.append(np.maximum(self.spread, 1 - variances[:-1]), WIDTH**2 - 1) + variances * s)

    @property
    def to_axes(self) -> Floats:
        """The matrix from moves of the log-spots to today's ξ."""
        return self.frame.inverse @ self.problem.powers / self.widths(0.0)[:, None]


class Continuation:
    """Today's value of holding on. `effects` and `sizes` show what each block of lines added to it at the origin."""

    def __init__(
        self, setup: Setup, rule: Rule | ModalRule, index_set: IndexSet, main: MainAxis, dates: Floats
    ) -> None:
        self.setup, self._main, problem, backend = setup, main, setup.problem, setup.backend
        self.layout = layout = Layout([rule.starts] * setup.frame.minors, index_set)
        self._nodes = line_nodes(layout, rule)
        self._batch, coefficients = len(problem.strikes) * (1 + len(setup.owners)), setup.variants.coefficients
        rows, shifts = self._nodes.rows[:, None], (len(self._nodes.axes) + 1) * np.arange(len(coefficients))[:, None]
        self._rows = np.where(rows < 0, -1, rows + shifts).reshape(-1, rows.shape[2]).astype(np.int32)
        self.first_date, minors = float(dates[0]), range(setup.frame.minors)
        lists = (rule.to_samples, [rule.to_surpluses], [rule.to_coefficients] if rule.to_coefficients else [])
        self._sweeps = [transformer(layout, backend, *(dict.fromkeys(minors, own) for own in each)) for each in lists]
        self._start = Problem(problem.model, problem.payoff, 0.0).means
        self._rates = rule.rates[self._nodes.places]
        self._line_axes = np.repeat(layout.slots.axes, layout.block_sizes, axis=0)
        self._origin = main.axis.values(np.zeros(1)).T @ _modes(main.axis)[1]
        shares, means = dates / problem.maturity, rule.functions[0][self._nodes.places].prod(axis=1)
        u = backend.full((layout.size, len(coefficients) * self._batch * main.size), 0.0)
        self.effects, self.sizes = np.zeros((2, len(index_set), len(problem.strikes)))
        for later, earlier in zip(shares[::-1], np.append(0.0, shares[:-1])[::-1], strict=True):
            effects = backend.download(self._exercise(u, later)).reshape(
                layout.size, len(coefficients), len(problem.strikes), -1
            )
            effects = np.add.reduceat(coefficients @ effects[..., 0] * means[:, None], layout.offsets[:-1])
            self.effects, self.sizes = self.effects + effects, self.sizes + np.abs(effects)
            u = self._evolve(u, later, earlier)
        u = self._along_main(self._add_variants(u), _modes(main.axis)[1].T)
        self.space, self._u = into_space(layout, rule, main, [self._nodes.places], u, backend)
        del self._sweeps

    def _along_main(self, u: Vector, matrix: Floats) -> Vector:
        return self.setup.backend.mix_columns(u.reshape(-1, self._main.size), matrix).reshape(self.layout.size, -1)

    def _add_variants(self, u: Vector) -> Vector:
        backend, coefficients = self.setup.backend, self.setup.variants.coefficients
        if len(coefficients) == 1:
            return u
        by_variant, total = u.reshape(self.layout.size * len(coefficients), -1), None
        for variant, coefficient in enumerate(coefficients.tolist()):
            part = backend.take_rows(by_variant, np.arange(variant, len(by_variant), len(coefficients)))
            total = backend.full(part.shape, 0.0) if total is None else total
            backend.combine(total, coefficient, part, 1.0)
        return total

    def _clock(self, later: float, earlier: float) -> Floats:
        return np.log(self.setup.widths(later) / self.setup.widths(earlier))

    def _evolve(self, u: Vector, later: float, earlier: float) -> Vector:
        """The operator is diagonal: Hermite polynomials on the minor axes, and eigenvectors on the main one."""
        backend, clock = self.setup.backend, self._clock(later, earlier)
        decays = np.exp(-(clock[self._line_axes] * self._rates).sum(axis=1, keepdims=True))
        along = np.exp(-clock[-1] * _modes(self._main.axis)[0])
        if u.shape[0] * u.shape[1] <= len(along) ** 2:  # few lines: a factor for each entry is less than a matrix
            flat, factors = u.reshape(-1, 1), decays * np.tile(along, u.shape[1] // len(along))
            backend.scale_rows(flat, flat, backend.upload(factors.reshape(-1, 1)))
            return u
        backend.scale_rows(u, u, backend.upload(decays))
        return self._along_main(u, np.diag(along))

    def _exercise(self, u: Vector, s: float) -> Vector:
        """Add the gain from exercise to u. Return each line's surplus, weighted by the main axis's adjoint solution."""
        setup, nodes, main = self.setup, self._nodes, self._main
        problem, frame, backend = setup.problem, setup.frame, setup.backend
        to_samples, to_surpluses, to_coefficients = self._sweeps
        rates, _, to_modes = _modes(main.axis)
        widths, axes = setup.widths(s), np.append(-1, nodes.axes)
        moves = (np.append(0.0, nodes.values) * widths[axes])[:, None] * setup.variants.loadings[:, axes]
        drifts = s * setup.variants.drifts[:, axes]
        factors = np.exp(moves - drifts)
        factors[:, 0] *= self._start * (problem.means / self._start) ** s
        slopes, owners = widths[-1] * frame.loadings[:, -1], setup.owners
        constants = np.zeros((len(self._rows), 0))
        if owners:  # the derivative of each term's logarithm in the logarithm of its deviation, then in its mean
            constants = np.pad((moves - 2 * drifts).reshape(-1, len(slopes)), ((0, 1), (0, 0)))[self._rows].sum(axis=1)
            constants = np.pad(constants, ((0, 0), (0, len(owners) - len(slopes))), constant_values=s)
        tables = exercise_tables(main.axis.finest, slopes, problem.aggregate, owners, [*slopes, 0.0][: len(owners)])
        held = self._along_main(u, to_modes.T)
        to_samples(held)
        held = held.reshape(-1, self._batch, main.size)
        gain = backend.exercise_moments(
            tables, held, factors.reshape(-1, len(slopes)), self._rows, _columns(problem, s), constants
        )
        gain = self._along_main(gain, to_modes)
        to_surpluses(gain)
        effects = self._along_main(gain, (self._origin * np.exp(-self._clock(s, 0.0)[-1] * rates)).T)
        to_coefficients(gain)
        backend.combine(u, 1.0, gain, 1.0)
        return effects

    def jet(self, moves: Floats, order: int) -> tuple[LogJet, Floats]:
        """The value and its derivatives in the log-spots, and its sensitivities (strikes, points, owners)."""
        problem, to_axes = self.setup.problem, self.setup.to_axes
        points, evaluate, own = moves @ to_axes.T, evaluator(self.space), slice(None, None, 1 + len(self.setup.owners))
        if order == 0:
            value = evaluate.values(self._u, points).T
            jet = LogJet(value[own])
        else:
            value, gradient, hessian = (part.swapaxes(0, 1) for part in evaluate.jet(self._u, points, order))
            jet = LogJet(value[own], gradient[own] @ to_axes, to_axes.T @ hessian[own] @ to_axes if order > 1 else None)
        return jet, value.reshape(len(problem.strikes), -1, len(moves))[:, 1:].swapaxes(1, 2)


def _columns(problem: Problem, s: float) -> Floats:
    """The payoff at the share s of the maturity, discounted to today, as in `kernels.exercise`."""
    kind, strikes, discount = problem.payoff.kind, problem.strikes, problem.discount**s  # type: ignore[union-attr]
    sides = np.full_like(strikes, side_of(kind))
    slopes, offsets = (0 * sides, np.ones_like(sides)) if is_digital(kind) else (sides, -sides * strikes)
    return np.column_stack([strikes, sides, discount * slopes, discount * offsets])
