"""The discretisation on the default space, for timelines with several dates or with a maximum or minimum.

Between dates the Galerkin equations are those of a European option, and are integrated exactly, but for any `mixing`.
On a date the event's gain is projected line by line. Values are discounted to today, and stored by line, in arrays
(lines, variants × strikes × (1 + directions) × main axis).
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, lru_cache
from itertools import pairwise
from typing import NamedTuple

import numpy as np
import scipy.linalg as linalg

from ...backends import Backend, Vector
from ...backends.tables import LineTerms
from ...checks import Floats
from ...contracts.timeline import Amount, Where
from ...errors import InputError
from ...spaces.factors import Factor
from ...spaces.sampling import Rule
from ...spaces.space import transformer
from ...spaces.splines import SplineAxis
from ..american import SteppedExercise
from ..lognormal_solution import LognormalSolution
from .axes import MainAxis, analysis_matrix
from .dates import BlockEffects, DateTables
from .distribution import columns_of
from .lines import FunctionLines, exercise_tables
from .minors import MinorLines
from .mixing import mixed
from .moving import MovingFrame
from .projection import into_space, line_layout, line_nodes
from .sensitivities import add_sources
from .slopes import Slopes


@dataclass(frozen=True, eq=False)
class _Modes:
    """The main axis's stiffness eigenvalues and eigenvectors, and the value of each of those at the origin."""

    rates: Floats
    vectors: Floats
    at_origin: Floats


@lru_cache(maxsize=8)
def _modes(axis: SplineAxis) -> _Modes:
    rates, vectors = linalg.eigh(axis.factor(None, 1, 1).dense(axis.levels - 1))
    return _Modes(np.maximum(rates, 0.0), vectors, axis.values(np.zeros(1))[:, 0] @ vectors)


class _ModeMatrices(NamedTuple):
    """On the back end: to the modes from integrals against B-splines, and from the modes to two bases."""

    from_moments: Vector
    to_splines: Vector
    to_wavelets: Vector


@lru_cache(maxsize=4)
def _mode_matrices(axis: SplineAxis, backend: Backend) -> _ModeMatrices:
    vectors = _modes(axis).vectors
    from_moments = analysis_matrix(axis) @ vectors
    return _ModeMatrices(backend.upload(from_moments), backend.upload(from_moments.T), backend.upload(vectors.T))


@lru_cache(maxsize=8)
def _main_slope(axis: SplineAxis) -> Floats:
    """The derivative, between the eigenvectors."""
    vectors = _modes(axis).vectors
    return vectors.T @ axis.factor(None, 0, 1).dense(axis.levels - 1) @ vectors


class Induction(SteppedExercise[Vector]):
    """The tables of the timeline's `dates` go to the back end ahead of them, so a date only launches kernels."""

    def __init__(
        self, moving: MovingFrame, lines: MinorLines, main: MainAxis, dates: Floats, steps: int, backend: Backend
    ) -> None:
        self.steps = steps
        self.process_knots = moving.process.knots
        self._moving = moving
        self._aggregate = moving.distribution.aggregate
        self._strikes = len(moving.distribution.payment)
        self._main = main
        self._backend = backend
        self._modes = _modes(main.axis)
        self._matrices = _mode_matrices(main.axis, backend)
        self._rule = rule = lines.rule
        self.layout = layout = line_layout(lines.index_set, rule)
        self._nodes = nodes = line_nodes(layout, rule)
        self._width = 1 + len(moving.directions)
        self._variants = moving.variants.coefficients
        rows = nodes.rows[:, None]
        shifts = (len(nodes.axes) + 1) * np.arange(len(self._variants))[:, None]
        self._rows = np.where(rows < 0, -1, rows + shifts).reshape(-1, rows.shape[2]).astype(np.int32)
        self._device_rows = backend.upload(self._rows)

        def sweeps(*factors: Factor | None) -> Callable[[Vector], None]:
            minors = range(moving.frame.minors)
            return transformer(layout, backend, *(dict.fromkeys(minors, factor) for factor in factors if factor))

        self._to_samples = sweeps(*rule.to_samples)
        self._to_surpluses = sweeps(rule.to_surpluses)
        self._to_coefficients = sweeps(rule.to_coefficients)
        self._line_rates = rule.rates[nodes.places]
        self._line_axes = np.repeat(layout.slots.axes, layout.block_sizes, 0)
        self._columns: dict[bytes, Vector] = {}
        falling = dates[::-1].tolist()
        self._on_date = DateTables(backend, self._date_tables, falling)
        self._over_step = DateTables(backend, self._step_tables, list(pairwise([*falling, 0.0])))
        weights = np.outer(rule.functions[0][nodes.places].prod(axis=1), self._variants)
        room = min(len(dates) + steps, main.size)  # no more than one vector
        self.effects = BlockEffects(backend, layout, weights, self._strikes, room)

    def nothing(self) -> Vector:
        return self._backend.full((self.layout.size, self._moving.columns * self._main.size), 0.0)

    def add(self, u: Vector, weight: float, v: Vector) -> Vector:
        result = self._backend.copy(u)
        self._backend.combine(result, weight, v, 1.0)
        return result

    def _along_main(self, u: Vector, matrix: Vector) -> Vector:
        return self._backend.mix_columns(u.reshape(-1, self._main.size), matrix).reshape(self.layout.size, -1)

    def _clock(self, later: float, earlier: float) -> Floats:
        return np.log(self._moving.widths(later) / self._moving.widths(earlier))

    def _factors(self, time: float) -> Floats:
        """The terms on a line are exp(rates ξ) times the product of the rows of this that the line names."""
        variants = self._moving.variants
        nodes = self._nodes
        axes = np.append(-1, nodes.axes)
        shares = self._moving.at(time).shares[axes, None]
        places = np.append(0.0, nodes.values) * self._moving.widths(time)[axes]
        factors = np.exp(places[:, None] * variants.loadings[:, axes] - shares * variants.drifts[:, axes])
        factors[:, 0] *= self._aggregate.sizes * np.exp(self._moving.at(time).growth)
        return factors.reshape(-1, len(self._aggregate.sizes))

    def _rates(self, time: float) -> Floats:
        return self._moving.widths(time)[-1] * self._moving.frame.loadings[:, -1]

    def _date_tables(self, time: float) -> tuple[Floats, Floats, Floats]:
        """The factors and rates of the terms, and the adjoint solution on the main axis as a column."""
        adjoint = self._modes.at_origin * np.exp(-self._clock(time, 0.0)[-1] * self._modes.rates)
        return self._factors(time), self._rates(time), adjoint[:, None]

    def _payment(self, amount: Amount, where: Where) -> Vector:
        """`columns_of` on the back end. Most dates repeat those of another."""
        columns = columns_of(amount, where, self._strikes)
        if (key := columns.tobytes()) not in self._columns:
            self._columns[key] = self._backend.upload(columns.astype(float))
        return self._columns[key]

    def _coefficients(self, moments: Vector, time: float) -> Vector:
        """From integrals along the lines. Each line's surplus, weighted by the adjoint solution, is its effect."""
        gain = self._along_main(moments, self._matrices.from_moments)
        self._to_surpluses(gain)
        if isinstance(self._rule, Rule):
            _, _, adjoint = self._on_date[time]
            self.effects.add(self._along_main(gain, adjoint))
        self._to_coefficients(gain)
        return gain

    def _function(self, time: float) -> Vector:
        """The aggregate, where it is a Python function."""
        function = self._aggregate.function
        mesh = self._main.axis.finest
        assert function is not None
        lines = FunctionLines(mesh, self._rates(time), function, self._moving.accuracy, self._backend)
        moments = lines.moments(self._factors(time), self._rows).reshape(-1, mesh.size)
        is_value = np.arange(self._strikes * self._width) % self._width == 0
        spread = self._backend.take_rows(moments, np.where(is_value, np.arange(len(moments))[:, None], -1).ravel())
        return self._coefficients(spread, time)

    def gain(self, time: float, amount: Amount, given_up: Vector | None, where: Where, optional: bool) -> Vector:
        discount = float(self._moving.process.discount(0.0, time))
        if self._aggregate.function is not None and where.side:
            raise InputError("payoff is a function, so no event of the contract may compare it with a level")
        if self._aggregate.function is not None and amount.units:
            given_up = self.nothing() if given_up is None else given_up
            given_up = self.add(given_up, -discount * amount.units, self._function(time))
            amount = Amount(cash=amount.cash)
        if given_up is None:
            held = self.nothing()
        elif where.is_everywhere and not (optional or amount.units or np.any(amount.cash)):
            return self.add(self.nothing(), -1.0, given_up)
        else:
            held = self._along_main(given_up, self._matrices.to_splines)
            self._to_samples(held)
        factors, rates, _ = self._on_date[time]
        moments = self._backend.exercise_moments(
            exercise_tables(self._main.axis.finest, self._aggregate.rule),
            held.reshape(len(self._rows), -1, self._main.size),
            LineTerms(factors, self._device_rows, rates),
            self._payment(amount, where),
            discount,
            optional,
        )
        return self._coefficients(moments, time)

    @cached_property
    def _slopes(self) -> Slopes:
        return Slopes(self.layout, self._rule, _main_slope(self._main.axis), self._backend)

    def _exponents(self, later: float, earlier: float) -> tuple[Floats, Floats]:
        """A step damps each function by exp(−(that of its line + that of its mode on the main axis))."""
        clock = self._clock(later, earlier)
        return (clock[self._line_axes] * self._line_rates).sum(axis=1, keepdims=True), clock[-1] * self._modes.rates

    def _step_tables(self, step: tuple[float, float]) -> list[Floats]:
        """The factors of the lines and of the modes. A step with mixed terms takes those between two halves."""
        share = 0.5 if self._moving.is_mixed else 1.0
        return [np.exp(-share * exponents).ravel() for exponents in self._exponents(*step)]

    def _evolved(self, u: Vector, later: float, earlier: float) -> Vector:
        """Unmixed, the operator is diagonal: Hermite polynomials on the minor axes, eigenvectors on the main one."""
        moving = self._moving
        factors = self._over_step[later, earlier]
        diffused = self._backend.scale_lines(u, *factors)
        if not moving.is_mixed:
            return diffused
        widths = np.sqrt(moving.widths(later) * moving.widths(earlier))  # halfway by the clock
        covariance = (moving.at(later).covariance - moving.at(earlier).covariance) / np.outer(widths, widths)
        _, along = self._exponents(later, earlier)
        found = mixed(self._slopes, diffused, covariance, along / 2, moving.mixing_accuracy)
        if found is not None:
            return self._backend.scale_lines(found, *factors)
        middle = (later + earlier) / 2
        return self._evolved(self._evolved(u, later, middle), middle, earlier)

    def advance(self, u: Vector, later: float, earlier: float) -> Vector:
        u = self._evolved(u, later, earlier)
        if self._moving.directions:
            add_sources(u, self._moving, self._slopes, earlier, later)
        return u

    def _sum_of_variants(self, u: Vector) -> Vector:
        backend = self._backend
        count = len(self._variants)
        if count == 1:
            return u
        by_variant = u.reshape(self.layout.size * count, -1)
        total = backend.full((self.layout.size, by_variant.shape[1]), 0.0)
        for variant, coefficient in enumerate(self._variants.tolist()):
            backend.combine(
                total, coefficient, backend.take_rows(by_variant, np.arange(variant, len(by_variant), count)), 1.0
            )
        return total

    def readable(self, u: Vector) -> LognormalSolution:
        u = self._along_main(self._sum_of_variants(u), self._matrices.to_wavelets)
        self.space, u = into_space(self.layout, self._rule, self._main, u, self._backend)
        return LognormalSolution(self._moving.process, self.space, u, self._moving.to_axes(0.0), self._width)
