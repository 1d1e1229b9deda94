"""Lookbacks, as a formula over the chance p(x) of touching 0 from x (Kövi 2011, Theorem 20).

The mean of the extremum is an integral of exp(−x) p(x). For a maximum that product is solved for: it is bounded and
decays, whereas an error in p far from the wall would be amplified.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ...checks import Floats
from ...contracts.aggregates import Aggregate
from ...contracts.timeline import START, Amount, Extremum, Timeline
from ...errors import InputError
from ...models import Family, Process
from ...models.levy.log_price import log_price_of
from ...pricing.derivatives import Derivatives, Valuation
from ...pricing.estimate import Estimate
from ...pricing.greeks import Greeks
from ...pricing.needs import Need, Offer
from ...pricing.pointwise import Pointwise
from ...pricing.task import Task
from ..pointwise import exact
from .engine import ON_THE_CPU, LineEngine, radius_of
from .geometry import EXPONENTIAL_CUTS, LineGeometry
from .ladder import LineLadder, Parts
from .levels import LineSolve
from .solution import ElementSolution

_NOT_ON_A_LINE = (
    "contract is a lookback, which needs one asset under Black-Scholes or a Lévy model: only where the log-price moves "
    "by itself does one solve on a line give the law of its extremum"
)


@dataclass(frozen=True)
class _Formula:
    """A lookback's price from the discounted chance of a `touch`, or without one along the forward."""

    terms: Extremum
    maturity: float
    greeks: Greeks
    touch: ElementSolution | None = None

    @property
    def side(self) -> float:
        """1 for a maximum, and −1 for a minimum."""
        return self.terms.side

    @cached_property
    def records(self) -> Floats:
        """For each strike, the level beyond which a new extremum adds to the payoff."""
        if self.terms.strikes is None:
            return np.full(1, self.terms.so_far)
        strikes = np.maximum(self.terms.strikes, 1e-30 * self.greeks.process.spots[0])
        return self.side * np.maximum(self.side * strikes, self.side * self.terms.so_far)

    def _at(self, moves: Floats, order: int, power: int) -> Derivatives:
        """The touch over exp(power x), at moves of shape (strikes, points)."""
        assert self.touch is not None
        flat = self.touch.over_power(moves.ravel(), order, power)
        return flat.mapped(lambda part: part.reshape(*moves.shape, *part.shape[2:]))

    def _excess(self, moves: Floats, order: int) -> Derivatives:
        """What new extrema add, over the spot: the integral of exp(−x) p(x) from each move away from the wall."""
        assert self.touch is not None
        nodes, weights = self.touch.space.quadrature(np.append(moves, EXPONENTIAL_CUTS))
        if self.side < 0:
            nodes = nodes[::-1]
            weights = weights[::-1]
        integrand = self._at(nodes[None], 0, 1).times(weights)
        counts = np.searchsorted(self.side * nodes, self.side * moves)
        excess = integrand.mapped(lambda part: np.cumsum(np.insert(part[0], 0, 0.0, axis=0), axis=0)[counts])
        here = self._at(moves, max(order - 1, 0), 1).times(self.side)
        gradient = here.value[..., None] if order else None
        hessian = here.gradient[..., None] if order == 2 else None
        return replace(excess, gradient=gradient, hessian=hessian)

    def read(self, points: Floats, order: int) -> Derivatives:
        process = self.greeks.process
        side = self.side
        spots = process.spots * np.exp(points[:, 0])
        batch = Timeline(Aggregate(process.spots, np.eye(1)), self.maturity, [])
        pointwise = Pointwise(batch, self.greeks, points, order)
        bond = pointwise.worth(self.maturity, Amount(cash=1.0))
        forward = pointwise.worth(self.maturity, Amount(units=1.0))
        moves = np.log(spots / self.records[:, None])
        passed = side * moves > 0  # a spot beyond the extremum takes its place
        extremum = bond.times_asset(spots).where(passed, bond.times(self.records[:, None]))
        if self.touch is None:
            beyond = side * forward.value > side * extremum.value
            extremum = forward.where(beyond, extremum)
            passed = passed | beyond
        strikes = self.terms.strikes
        if strikes is not None and self.terms.is_digital:
            touched = bond.times(0.0) if self.touch is None else self._at(np.where(passed, 0.0, moves), order, 0)
            return bond.where(passed | (side * (self.terms.so_far - strikes[:, None]) > 0), touched)
        if self.touch is not None:
            excess = self._excess(np.where(passed, 0.0, moves), order)
            flat = replace(
                excess.times(0.0), value=excess.value, theta=excess.theta, sensitivities=excess.sensitivities
            )
            extremum += flat.where(passed, excess).times_asset(side * spots)
        owed = forward if strikes is None else bond.times(strikes[:, None])
        return (extremum - owed).times(side / self.terms.initial)


class LookbackEngine(LineEngine):
    """One solve serves every strike."""

    name = "lookback"
    offers = (
        Offer(
            frozenset({Family.LOGNORMAL, Family.LEVY}),
            frozenset({Need.EXTREMUM, Need.WALL, Need.GRID, Need.CLASSIC}),
            cost=2,
            only_for=Need.EXTREMUM,
            most_assets=1,
            too_many=_NOT_ON_A_LINE,
            reasons={
                Need.EXTREMUM: _NOT_ON_A_LINE,
                Need.GPU: ON_THE_CPU,
            },
        ),
    )

    def size(self, process: Process, timelines: Sequence[Timeline]) -> float:
        terms = timelines[0].extremum
        assert terms is not None
        return 1.0 if terms.is_digital else float(process.spots[0]) / terms.initial

    def solve(self, task: Task) -> Estimate[Valuation]:
        process = task.process
        terms = task.timelines[0].extremum
        assert terms is not None
        formula = _Formula(terms, task.maturity, task.greeks)
        if not process.deviations(task.maturity)[0]:
            if (varying := process.varying(task.maturity)) is not None:
                raise InputError(
                    f"{varying} changes with time, and the model has no variance; a lookback then needs a constant "
                    "one, because its formula takes the forward's extremum to lie today or at the maturity"
                )
            return exact(task, Valuation([(1.0, formula)]))
        is_at_record = np.isin(process.spots * np.exp(task.points[:, 0]), formula.records).any()
        if "gamma" in task.greeks.names and is_at_record and not log_price_of(process, 0.0, task.maturity, 0).variance:
            raise InputError(
                "greeks has gamma, but without a diffusion that is unbounded where the spot stands at a lookback's "
                "extremum; leave it out, or give another extremum"
            )

        focus = np.log(process.spots / formula.records)
        geometry = LineGeometry.of(process, task.timelines[0], focus, radius_of(task))
        if formula.side > 0 and not terms.is_digital:
            geometry = replace(geometry, tilts=(1,))

        def parts(solves: list[LineSolve]) -> Parts:
            return [(1.0, replace(formula, touch=solves[0].solutions[START]))]

        return LineLadder(task, [geometry], parts).estimate()
