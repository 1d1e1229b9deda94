"""One solve under a copula: of the price at some spots, or of a run of its derivatives."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ....checks import Floats
from ....contracts.aggregates import Aggregate
from ....marketdata.smiles.slices import Slice
from ....methods import Aggregation
from ....models import CopulaProcess, LognormalProcess
from ....models.process import changed
from ....pricing.derivatives import Valuation
from ....pricing.estimate import Estimate
from ....pricing.greeks import Greeks
from ....pricing.task import Task
from ....pricing.tolerance import Tolerance
from ....spaces.hermite import normal_density
from .. import GaussianEngine
from ..aggregation import solve_aggregated
from ..law import Law
from ..reduction import Reduction
from .law import CopulaLaw, Differences
from .marginals import Marginals

TABLES_SHARE = 0.1  # of the tolerance, for the tables of the marginals
_FINEST_TABLES = 1e-13  # of the terms: their rounding
_STEP_DENSITY = 0.5  # about the most that a digital gains as the aggregate moves by its standard deviation


@dataclass(frozen=True, kw_only=True)
class EntriesTolerance(Tolerance):
    """For columns that hold some entries of a figure, each for all strikes.

    Each may miss by `rtol` of the largest entry of its strike, or by that strike's `floor`. Unless `is_relative`, only
    the floor counts.
    """

    floor: Floats
    is_relative: bool = True

    def of_price(self, prices: Floats) -> Floats:
        if np.ndim(prices) == 0:
            return super().of_price(prices)
        by_entry = np.abs(prices).reshape(-1, len(self.floor), prices[0].size)
        allowed = np.maximum(self.rtol * self.is_relative * by_entry.max(axis=0), self.floor[:, None])
        return np.tile(self.share * allowed, (len(by_entry), 1)).reshape(prices.shape)


def at_the_money(process: CopulaProcess, maturity: float) -> LognormalProcess:
    """The Black-Scholes market with the same covariance of the normals, and no carry."""
    model = changed(process.model, "vols", np.sqrt(process.levels(maturity) / maturity))
    for name, value in (("quanto", None), ("dividends", (model.rate,) * process.count)):
        object.__setattr__(model, name, value)
    if isinstance(model.rate, float):
        object.__setattr__(model, "dividends", np.full(process.count, model.rate))
    return LognormalProcess(model)


class CopulaPayment:
    """A task's European, with a term for each asset that it depends on. `sharpness` tightens the tables."""

    def __init__(self, task: Task, sharpness: float = 1.0) -> None:
        assert isinstance(task.process, CopulaProcess)
        self.task, self.process, [self._timeline] = task, task.process, task.timelines
        self._normal, self._sharpness = at_the_money(task.process, task.maturity), sharpness
        aggregate = self._timeline.aggregate
        self.assets = np.flatnonzero(aggregate.powers.any(axis=0))
        self.exponents = None if aggregate.is_linear else aggregate.powers[0, self.assets]
        self._carried = task.process.carried(0.0, task.maturity)

    def of_assets(self, slices: Slice) -> Slice:
        """The rows of the terms."""
        return Slice(*(own[self.assets] for own in slices))

    def _lognormal(self, move: Floats) -> tuple[Law, float]:
        """The law that shapes the frame after a move of the log-spots, and the scale of a geometric payoff."""
        aggregate, scale = self._timeline.aggregate, 1.0
        sizes = aggregate.sizes * np.exp(aggregate.powers @ (move + self._carried))
        if self.exponents is None:
            aggregate = replace(aggregate, sizes=sizes)
        else:
            scale = float(sizes[0])
            aggregate = Aggregate(scale * self.exponents, np.eye(self.process.count)[self.assets])
        return Law.of(self._normal, replace(self._timeline, aggregate=aggregate)), scale

    @cached_property
    def _today(self) -> tuple[Law, float]:
        return self._lognormal(np.zeros(self.process.count))

    def length(self, law: Law) -> float:
        """How far a term moves before the price's derivatives in it change much."""
        if self.exponents is not None:
            return float(np.sqrt(self.exponents @ law.covariance @ self.exponents)) or law.deviation
        if law.aggregate.rule == "sum":
            return law.strike_scale
        return float((law.means * np.sqrt(law.covariance.diagonal())).min())

    @cached_property
    def _slopes(self) -> Floats:
        """About the most that each strike's price changes with the sum of the terms in the tables."""
        law, scale = self._today
        if law.aggregate.function is not None:
            return np.array([self.task.tolerance.size / self.length(law) / len(law.means)])
        steps = np.abs(law.amount.units * law.strikes + law.amount.cash) if law.where.side else 0 * law.strikes
        return np.asarray(law.discount * (abs(law.amount.units) * scale + _STEP_DENSITY * steps / self.length(law)))

    @cached_property
    def marginals(self) -> Marginals:
        """Fine enough for a rough guess of the cheapest price: Bachelier's, out of the money."""
        law, tolerance = self._today[0], self.task.tolerance
        sizes = law.means if self.exponents is None else self.exponents
        length = self.length(law)
        distances = np.zeros(1)
        if law.aggregate.rule == "sum" and self.exponents is None:
            distances = np.minimum(np.abs(law.strikes - law.means.sum()) / law.deviation, 2.0)
        guesses = normal_density(distances) / (1 + distances**2) * length * self._slopes
        allowed = tolerance.share * np.maximum(tolerance.rtol * guesses, tolerance.atol)
        wanted = TABLES_SHARE * float((allowed / np.maximum(self._slopes, 1e-300)).min()) / self._sharpness
        wanted = float(np.clip(wanted, _FINEST_TABLES * np.abs(sizes).sum(), 1e-4 * length))
        slices = self.of_assets(self.process.slices(self.task.maturity)[0])
        return Marginals(slices, sizes, wanted, logarithms=self.exponents is not None)

    def tables_error(self, law: CopulaLaw) -> Floats:
        """A bound on what the tables do to each strike's price."""
        _, sides, slopes, _ = law.columns.T
        is_bounded = (slopes == 0) | ((sides[:, None] * law.means < 0).all(axis=1) & (law.aggregate.function is None))
        cut_off = ~is_bounded * law.discount * (np.abs(law.means) @ self.marginals.cut_off)
        return np.asarray(self._slopes * self.marginals.error + cut_off)

    def law(self, move: Floats) -> CopulaLaw:
        """After a move of the log-spots, which takes the smiles along."""
        law, scale = self._lognormal(move) if move.any() else self._today
        shape = law.process, law.aggregate, law.amount, law.where, law.maturity
        return CopulaLaw(*shape, marginals=self.marginals, exponents=self.exponents, scale=scale)

    def solve(
        self, law: CopulaLaw, tolerance: Tolerance, differences: Differences | None = None
    ) -> Estimate[Valuation]:
        """The price of the payoff or of its differences, as the price of a task at today's spots of the law."""
        law = law if differences is None else law.differenced(differences)
        [event], process, method = self._timeline.events, law.process, self.task.options.method
        timeline = replace(
            self._timeline, aggregate=law.aggregate, events=[replace(event, amount=law.amount, where=law.where)]
        )
        greeks, region = Greeks(process), replace(self.task.region, process=process)
        task = Task(process, [timeline], greeks, tolerance, process.today[None], self.task.options, region)
        if isinstance(method, Aggregation) and (differences is not None or self.task.is_on_surface):
            return solve_aggregated(task, Reduction(law, method), method)  # without the bound on its distance
        return GaussianEngine().solve_law(task, law)
