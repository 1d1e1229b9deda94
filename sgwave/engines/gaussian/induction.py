"""The discretisation on the default space, for timelines with several dates or with a maximum or minimum.

Between dates the Galerkin equations are those of a European option, and are integrated exactly, but for any `mixing`.
On a date the event's gain is projected line by line. Values are discounted to today, and stored by line, in arrays
(lines, variants × strikes × (1 + directions) × main axis).
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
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
from ...models import Direction, LognormalProcess
from ...spaces.factors import Factor
from ...spaces.index_sets import IndexSet
from ...spaces.layout import Layout
from ...spaces.modes import ModalRule
from ...spaces.sampling import Rule
from ...spaces.space import transformer
from ...spaces.splines import SplineAxis
from ..american import SteppedExercise
from ..lognormal_solution import LognormalSolution
from .axes import WIDTH, MainAxis, analysis_matrix
from .dates import BlockEffects, DateTables
from .frame import Frame
from .law import Law, columns_of
from .lines import FunctionLines, exercise_tables
from .mixing import mixed
from .projection import into_space, line_nodes
from .sensitivities import Sensitivities
from .slopes import Slopes
from .variants import Variants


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


@dataclass(frozen=True)
class _Instant:
    """The frame at one time.

    `shares` are the parts of the axes' variances that come before it. `covariance` is that of y by then, if the steps
    have mixed terms. `growth` is that of the terms' logarithms, but for the `drifts` of the axes one by one.
    """

    covariance: Floats
    shares: Floats
    widths: Floats
    growth: Floats


@dataclass(frozen=True)
class MovingFrame:
    """What the solves for one price share. The nodes of a minor axis have the variance `spread` + that of y by then.

    `accuracy` is that to which a Python function is integrated, and `mixing_accuracy` the relative one of `mixing`.
    """

    law: Law
    frame: Frame
    variants: Variants
    backend: Backend
    spread: float
    directions: Sequence[Direction[LognormalProcess]]
    accuracy: float
    mixing_accuracy: float
    dates: Floats  # those of the events
    _instants: dict[float, _Instant] = field(default_factory=dict)

    @property
    def columns(self) -> int:
        """How many functions each line holds."""
        return len(self.variants.coefficients) * len(self.law.strikes) * (1 + len(self.directions))

    @cached_property
    def is_mixed(self) -> bool:
        """Whether the steps have mixed terms."""
        return self.frame.minors > 0 and not self.law.has_one_shape

    def _instant(self, time: float) -> _Instant:
        law, variances, loadings = self.law, self.frame.variances, self.frame.loadings
        growth, covariance = law.growth_until(time), np.zeros((0, 0))
        if law.has_one_shape:
            shares = np.full(len(variances), law.process.variance_share(time, law.maturity))
        else:
            to_frame = self.frame.inverse @ law.powers
            covariance = to_frame @ law.process.covariance(0.0, time) @ to_frame.T
            shares = np.clip(covariance.diagonal() / np.where(variances > 0, variances, np.inf), 0.0, 1.0)
            growth = growth - ((loadings @ np.triu(covariance, 1)) * loadings).sum(axis=1)
        today = np.append(np.maximum(self.spread, 1 - variances[:-1]), WIDTH**2 - 1)
        return _Instant(covariance, shares, np.sqrt(today + variances * shares), growth)

    def at(self, time: float) -> _Instant:
        """The frame at a time. Every solve asks for the same ones."""
        if time not in self._instants:
            self._instants[time] = self._instant(time)
        return self._instants[time]

    def widths(self, time: float) -> Floats:
        """ξ = y / these. An axis without diffusion keeps its width."""
        return self.at(time).widths

    def to_axes(self, time: float) -> Floats:
        """The matrix from moves of the log-spots to ξ."""
        return self.frame.inverse @ self.law.powers / self.widths(time)[:, None]


class Induction(SteppedExercise[Vector]):
    """The tables of the timeline's dates go to the back end ahead of them, so a date only launches kernels."""

    def __init__(
        self, moving: MovingFrame, rule: Rule | ModalRule, index_set: IndexSet, main: MainAxis, steps: int
    ) -> None:
        self.steps, self.process_knots = steps, moving.law.process.knots
        self._moving, self._rule, self._main, self._modes = moving, rule, main, _modes(main.axis)
        self._law, self._backend, minors = moving.law, moving.backend, range(moving.frame.minors)
        self.layout = layout = Layout([rule.starts] * len(minors), index_set)
        self._nodes = nodes = line_nodes(layout, rule)
        self._width, self._variants = 1 + len(moving.directions), moving.variants.coefficients
        rows, shifts = nodes.rows[:, None], (len(nodes.axes) + 1) * np.arange(len(self._variants))[:, None]
        self._rows = np.where(rows < 0, -1, rows + shifts).reshape(-1, rows.shape[2]).astype(np.int32)

        def sweeps(*factors: Factor | None) -> Callable[[Vector], None]:
            return transformer(layout, self._backend, *(dict.fromkeys(minors, own) for own in factors if own))

        self._to_samples, self._to_surpluses = sweeps(*rule.to_samples), sweeps(rule.to_surpluses)
        self._to_coefficients = sweeps(rule.to_coefficients)
        self._line_rates, self._line_axes = (
            rule.rates[nodes.places],
            np.repeat(layout.slots.axes, layout.block_sizes, 0),
        )
        self._matrices, self._device_rows = _mode_matrices(main.axis, self._backend), self._backend.upload(self._rows)
        self._columns: dict[bytes, Vector] = {}
        dates = moving.dates[::-1].tolist()
        self._on_date = DateTables(self._backend, self._date_tables, dates)
        self._over_step = DateTables(self._backend, self._step_tables, list(pairwise([*dates, 0.0])))
        weights = np.outer(rule.functions[0][nodes.places].prod(axis=1), self._variants)
        room = min(len(dates) + steps, main.size)  # no more than one vector
        self._effects = BlockEffects(self._backend, layout, weights, len(self._law.strikes), room)

    @property
    def effects(self) -> Floats:
        """What each block of lines has added to today's price over all the events, (blocks, strikes)."""
        return self._effects.totals()[0]

    @property
    def sizes(self) -> Floats:
        """The same, with each event's part counted as positive."""
        return self._effects.totals()[1]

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
        law, variants, nodes = self._law, self._moving.variants, self._nodes
        axes = np.append(-1, nodes.axes)
        shares = self._moving.at(time).shares[axes, None]
        places = np.append(0.0, nodes.values) * self._moving.widths(time)[axes]
        factors = np.exp(places[:, None] * variants.loadings[:, axes] - shares * variants.drifts[:, axes])
        factors[:, 0] *= law.aggregate.sizes * np.exp(self._moving.at(time).growth)
        return factors.reshape(-1, len(law.means))

    def _rates(self, time: float) -> Floats:
        return self._moving.widths(time)[-1] * self._moving.frame.loadings[:, -1]

    def _date_tables(self, time: float) -> tuple[Floats, Floats, Floats]:
        """The factors and rates of the terms, and the adjoint solution on the main axis as a column."""
        adjoint = self._modes.at_origin * np.exp(-self._clock(time, 0.0)[-1] * self._modes.rates)
        return self._factors(time), self._rates(time), adjoint[:, None]

    def _payment(self, amount: Amount, where: Where) -> Vector:
        """`columns_of` on the back end. Most dates repeat those of another."""
        columns = columns_of(amount, where, len(self._law.strikes))
        if (key := columns.tobytes()) not in self._columns:
            self._columns[key] = self._backend.upload(columns.astype(float))
        return self._columns[key]

    def _coefficients(self, moments: Vector, time: float) -> Vector:
        """From integrals along the lines. Each line's surplus, weighted by the adjoint solution, is its effect."""
        gain = self._along_main(moments, self._matrices.from_moments)
        self._to_surpluses(gain)
        if isinstance(self._rule, Rule):
            _, _, adjoint = self._on_date[time]
            self._effects.add(self._along_main(gain, adjoint))
        self._to_coefficients(gain)
        return gain

    def _function(self, time: float) -> Vector:
        """The aggregate, where it is a Python function."""
        function, mesh = self._law.aggregate.function, self._main.axis.finest
        assert function is not None
        lines = FunctionLines(mesh, self._rates(time), function, self._moving.accuracy, self._backend)
        moments = lines.moments(self._factors(time), self._rows).reshape(-1, mesh.size)
        is_value = np.arange(len(self._law.strikes) * self._width) % self._width == 0
        spread = self._backend.take_rows(moments, np.where(is_value, np.arange(len(moments))[:, None], -1).ravel())
        return self._coefficients(spread, time)

    def gain(self, time: float, amount: Amount, given_up: Vector | None, where: Where, optional: bool) -> Vector:
        law, discount = self._law, float(self._law.process.discount(0.0, time))
        lines = law.tabulated_lines(self._main.axis.finest, self._moving.frame, self._backend, self._moving.accuracy)
        if lines is not None:  # such a law has this one payment
            nodes = self._nodes
            moments = lines.moments(
                lines.rows_at(nodes.axes, nodes.values * self._moving.widths(time)[nodes.axes]), self._rows
            )
            self._backend.combine(moments, discount, moments)
            return self._coefficients(moments, time)
        if law.aggregate.function is not None and where.side:
            raise InputError("payoff is a function, so no event of the contract may compare it with a level")
        if law.aggregate.function is not None and amount.units:
            given_up = self.add(
                self.nothing() if given_up is None else given_up, -discount * amount.units, self._function(time)
            )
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
            exercise_tables(self._main.axis.finest, law.aggregate.rule),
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
        moving, factors = self._moving, self._over_step[later, earlier]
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
            sensitivities = Sensitivities(self._moving.directions, self._slopes)
            sensitivities.add_sources(u, self._moving.to_axes(earlier), earlier, later)
        return u

    def _sum_of_variants(self, u: Vector) -> Vector:
        backend, count = self._backend, len(self._variants)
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
        self.space, u = into_space(self.layout, self._rule, self._main, [self._nodes.places], u, self._backend)
        return LognormalSolution(self._law.process, self.space, u, self._moving.to_axes(0.0), self._width)
