"""A payment under a copula, as the default space sees it at one point."""

from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import cast

import numpy as np

from ....backends import Backend
from ....backends.tables import Ints
from ....checks import Floats
from ....contracts.aggregates import Aggregate
from ....models import CopulaProcess
from ....pricing.task import Task
from ....spaces.bsplines import BSplines
from ....spaces.hermite import normal_density
from ..distribution import Distribution, last_payment
from ..frame import Frame, Frames
from ..lines import Lines
from .frame import asset_frame
from .lines import SmileFunctionLines, SmileLines, SmilePayoff
from .marginals import Marginals
from .tangents import SmileTangents, slices_of

_STEP_DENSITY = 0.5  # about the most that a digital gains as the aggregate moves by its standard deviation


@dataclass(frozen=True, eq=False, kw_only=True)
class CopulaDistribution(Distribution):
    """The lognormal terms at the money only shape the frame. Each stands for one asset, which follows its `marginals`.

    A geometric payoff has `exponents`: it is `scale` times the product of the assets over their forwards to these
    powers, and the terms are its tangent.
    """

    marginals: Marginals
    exponents: Floats | None
    scale: float
    tangents: SmileTangents | None = None

    is_local = True

    @property
    def tail_ratios(self) -> Floats:
        return self.marginals.tail_ratios

    @cached_property
    def flipped(self) -> Floats:
        """Only a sum has a known forward."""
        return super().flipped & (self.aggregate.rule == "sum" and self.exponents is None)

    def frames(self, complete: bool = False, ridges: bool = False) -> Frames:
        usual = super().frames(complete, ridges)
        return (
            usual if self.is_reduced else replace(usual, preferred=partial(asset_frame, self.covariance, self.medians))
        )

    def factors(self, frame: Frame, axes: Ints, places: Floats) -> Floats:
        """Each row moves the terms' places in their tables, and the variances that are left to them."""
        loadings = self.marginals.in_normals(frame.loadings)
        rows = np.empty((1 + len(axes), 2, len(self.means)))
        rows[0, 0] = self.marginals.origin
        rows[0, 1] = 1 - loadings[-1] ** 2
        rows[1:, 0] = places[:, None] / self.marginals.spacing * loadings[axes]
        rows[1:, 1] = -(loadings[axes] ** 2)
        return rows

    def lines(self, mesh: BSplines, frame: Frame, backend: Backend, accuracy: float) -> Lines:
        sizes = self.means if self.exponents is None else self.exponents
        columns = self.columns * [1 / self.scale, 1, self.scale, 1]
        tangents = [] if self.tangents is None else list(self.tangents.differences.values())
        payoff = SmilePayoff(self.aggregate, self.marginals, sizes, columns, tangents)
        if self.aggregate.function is None:
            return SmileLines(payoff, mesh, frame, backend)
        return SmileFunctionLines(payoff, mesh, frame, backend, accuracy)


class CopulaPayment:
    """A task's European, with a term for each of its assets. Its tables may use a `share` of the tolerance."""

    def __init__(self, task: Task, share: float) -> None:
        self._task = task
        self._share = share
        self._process = cast(CopulaProcess, task.process)
        [self._timeline] = task.timelines
        aggregate = self._timeline.aggregate
        self._assets = np.flatnonzero(aggregate.powers.any(axis=0))
        self._exponents = None if aggregate.is_linear else aggregate.powers[0, self._assets]
        self._today, self._scale = self._at_the_money(np.zeros(task.process.count))

    def _at_the_money(self, move: Floats) -> tuple[Distribution, float]:
        """The terms that shape the frame after a move of the log-spots, and the scale of a geometric payoff."""
        process = self._process
        maturity = self._timeline.maturity
        aggregate = self._timeline.aggregate
        forwards = aggregate.sizes * np.exp(aggregate.powers @ (move + process.carried(0.0, maturity)))
        if self._exponents is None:
            scale = 1.0
            aggregate = replace(aggregate, sizes=forwards)
        else:
            scale = float(forwards[0])
            aggregate = Aggregate(scale * self._exponents, np.eye(process.count)[self._assets])
        payment = last_payment(self._timeline)
        terms = Distribution(
            aggregate,
            normals_covariance(process, maturity),
            np.zeros(process.count),
            process.discount(0.0, maturity),
            payment,
        )
        return terms.checked(), scale

    def _length(self, terms: Distribution) -> float:
        """How far a term moves before the price's derivatives in it change much."""
        if self._exponents is not None:
            return float(np.sqrt(self._exponents @ terms.covariance @ self._exponents) or terms.deviation)
        if terms.aggregate.rule == "sum":
            return terms.strike_scale
        return float((terms.means * np.sqrt(terms.variances)).min())

    @cached_property
    def _slopes(self) -> Floats:
        """About the most that each strike's price changes with the sum of the terms in the tables."""
        terms = self._today
        if terms.aggregate.function is not None:
            return np.array([self._task.tolerance.size / self._length(terms) / len(terms.means)])
        levels, _, units, cash = terms.payment.T
        steps = np.where(levels > -np.inf, np.abs(units * terms.strikes + cash), 0.0)
        return np.asarray(terms.discount * (np.abs(units) * self._scale + _STEP_DENSITY * steps / self._length(terms)))

    @cached_property
    def _marginals(self) -> Marginals:
        """Fine enough for a rough guess of the cheapest price: Bachelier's, out of the money."""
        terms = self._today
        sizes = terms.means if self._exponents is None else self._exponents
        length = self._length(terms)
        distances = np.zeros(1)
        if terms.aggregate.rule == "sum" and self._exponents is None:
            distances = np.minimum(np.abs(terms.strikes - terms.means.sum()) / terms.deviation, 2.0)
        guesses = normal_density(distances) / (1 + distances**2) * length * self._slopes
        wanted = self._share * (self._task.tolerance.of_price(guesses) / np.maximum(self._slopes, 1e-300)).min()
        rounding = 1e-13 * np.abs(sizes).sum()
        slices = slices_of(self._assets, self._process.slices(self._timeline.maturity)[0])
        wanted = float(np.clip(wanted, rounding, 1e-4 * length))
        return Marginals(slices, sizes, wanted, logarithms=self._exponents is not None)

    def tables_error(self, distribution: CopulaDistribution) -> Floats:
        """A bound on what the tables do to each strike's price."""
        _, sides, slopes, _ = distribution.columns.T
        is_toward_zero = (sides[:, None] * distribution.means < 0).all(axis=1)
        is_bounded = (slopes == 0) | (is_toward_zero & (distribution.aggregate.function is None))
        cut_off = distribution.discount * np.abs(slopes) * (np.abs(distribution.means) @ self._marginals.cut_off)
        return np.asarray(self._slopes * self._marginals.error + np.where(is_bounded, 0.0, cut_off))

    def distribution(self, move: Floats) -> CopulaDistribution:
        """After a move of the log-spots, which takes the smiles along."""
        terms, scale = self._at_the_money(move) if move.any() else (self._today, self._scale)
        tangents = None
        if self._task.greeks.names:
            sizes = terms.means if self._exponents is None else self._exponents
            tangents = SmileTangents(
                self._task, self._process, self._marginals, self._assets, sizes, self._length(terms)
            )
        return CopulaDistribution(
            terms.aggregate, terms.spot_covariance, terms.carried, terms.discount, terms.payment,
            tangents=tangents, marginals=self._marginals, exponents=self._exponents, scale=scale,
        )  # fmt: skip


def normals_covariance(process: CopulaProcess, maturity: float) -> Floats:
    """That of the log-spots if each had its volatility at the money."""
    deviations = np.sqrt(process.levels(maturity))
    return process.correlation * np.outer(deviations, deviations)
