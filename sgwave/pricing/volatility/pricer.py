"""From a request to an answer, and the surface that goes with it."""

from dataclasses import dataclass, field, replace

import numpy as np

from ...checks import Floats
from ...methods import Grid
from ..fixed_frame import Outcome, solve_by_method
from ..kept import Kept, warn_on_surface
from ..request import Answer, Request
from .early import Exercisable
from .market import market_of
from .problem import Goal, PricingProblem, solved_parts
from .region import Region

_RESOLUTION = 1e-15


def _one_sided(problem: PricingProblem) -> str | None:
    """Without variance, a payoff keeps its kink."""
    if not problem.order or not problem.setting.is_certain:
        return None
    part, today = problem.plan.solve(None), problem.market.today
    nudges = 1e-9 * np.eye(len(today))[: problem.market.count]
    near = part.read(np.vstack([today + nudges, today - nudges]), problem.when, 2)
    if max(np.ptp(near.gradient, axis=0).max(), np.ptp(near.value, axis=0).max()) > 1e-6 * problem.claim.size:
        return "The forward is at a kink of the payoff and has no variance, so the Greeks are one-sided."
    if problem.market.factors and problem.times[-1] and problem.request.sensitivities:
        return "The volatility stays at zero, so the sensitivities to its parameters are not resolved."
    return None


def solve(request: Request, goal: Goal) -> Outcome[PricingProblem]:
    """The solution is a `Part`, and the errors are those of today's prices, (maturities, strikes)."""
    outcome = solve_by_method(request, lambda own, reach, degree: PricingProblem(own, goal, reach, degree))
    problem, shortfall = outcome.problem, outcome.shortfall
    shape = (len(problem.times), len(goal.points), len(problem.claim.strikes))
    if outcome.solution is None:
        outcome = replace(outcome, solution=problem.plan.solve(None))
    if isinstance(request.method, Grid):
        return outcome
    if outcome.errors is None or outcome.allowed is None:
        return replace(outcome, errors=np.zeros(shape[::2]), shortfall=_one_sided(problem))
    errors, allowed = (values[: np.prod(shape)].reshape(shape) for values in (outcome.errors, outcome.allowed))
    if not shortfall and allowed.min() < _RESOLUTION * problem.claim.size:
        shortfall = f"The tolerance is below {_RESOLUTION:g} of the payoff's size, where rounding prevails; raise atol."
    today = (errors / allowed).max(axis=1) * allowed[:, 0] * problem.caution
    return replace(outcome, errors=today, shortfall=shortfall)


@dataclass
class LazySurface:
    """Solves again, for the whole region, when first asked. A grid's own solution serves as it is."""

    request: Request
    region: Region
    kept: Kept[Outcome[PricingProblem]] = field(default_factory=Kept)

    def outcome(self, over_states: bool, names: tuple[str, ...]) -> Outcome[PricingProblem]:
        """With these Greeks, and for all of the factors' range or only today's."""
        over_states = self.has_states and (over_states or isinstance(self.request.method, Grid))
        request = replace(self.request, greeks=names, sensitivities=(), maturities=())
        outcome = self.kept.get((over_states, frozenset(names)), lambda: solve(request, self.region.whole(over_states)))
        warn_on_surface(outcome.shortfall)
        return outcome

    def _figures(
        self, spots: Floats, states: Floats | None, names: tuple[str, ...]
    ) -> tuple[Floats, dict[str, Floats]]:
        points, outcome = self.region.points(spots, states), self.outcome(states is not None, names)
        prices, greeks, _ = outcome.problem.figures(outcome.solution, points)
        return prices[outcome.problem.when].T, {name: greeks[name].swapaxes(0, 1) for name in names}

    def prices(self, spots: Floats, states: Floats | None = None) -> Floats:
        return self._figures(spots, states, ())[0]

    def greeks(self, spots: Floats, names: tuple[str, ...], states: Floats | None = None) -> dict[str, Floats]:
        return self._figures(spots, states, names)[1]

    def exercised(self, spots: Floats, states: Floats | None = None) -> Floats:
        """Where exercise today is best: (strikes, points)."""
        points, outcome = self.region.points(spots, states), self.outcome(states is not None, ())
        if isinstance(outcome.solution, Exercisable):
            return outcome.solution.exercised(points).T
        return np.zeros((len(outcome.problem.claim.strikes), len(points)), bool)

    def reach(self, first: int, second: int) -> Floats:
        return self.region.reach(first, second)

    @property
    def has_states(self) -> bool:
        return bool(self.region.market.factors)


def price_in_fixed_frame(request: Request) -> Answer:
    """Any of the contracts, under any of the models."""
    market, is_grid = market_of(request.model), isinstance(request.method, Grid)
    region = Region(market, request.contract.maturity, 1.0 if is_grid else request.method.surface_radius)
    outcome = solve(request, region.whole(bool(market.factors)) if is_grid else region.today())
    problem, surface = outcome.problem, LazySurface(request.detached(), region)
    if is_grid:
        surface.kept.get((surface.has_states, frozenset()), lambda: outcome)
    prices, greeks, sensitivities = problem.figures(outcome.solution, market.today[None])
    answer = Answer(prices[problem.when, 0], surface, shortfall=outcome.shortfall)
    answer.error_estimate = None if outcome.errors is None else outcome.errors[problem.when]
    answer.greeks = {name: values[0] for name, values in greeks.items()}
    answer.sensitivities = {name: values[0] for name, values in sensitivities.items()}
    answer.by_maturity = prices[[problem.times.index(time) for time in request.maturities], 0]
    for _, part in solved_parts(outcome.solution):
        if (space := part.discretisation.space).size > answer.dofs:
            answer.dofs, answer.backend = space.size, space.backend.name
            answer.details = {
                "levels": space.index_set.tops.tolist(),
                "domain": [axis.finest.breaks[[0, -1]].tolist() for axis in part.discretisation.axes],
                "iterations": part.discretisation.iterations,
            }
    return answer
