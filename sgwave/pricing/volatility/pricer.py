"""From a request to an answer, and the surface that goes with it."""

from dataclasses import dataclass, field, replace

import numpy as np

from ...checks import Floats
from ...contracts import American, Compound
from ...methods import Grid
from ..fixed_frame import Outcome, solve_by_method
from ..kept import Kept, warn_on_surface
from ..request import Answer, Request
from .early import Exercisable, unseen_premium
from .market import market_of
from .problem import Goal, PricingProblem, solved_parts
from .region import Region

_RESOLUTION = 1e-15
# An American's steps double with its mesh, and no mesh resolves its Greeks across the exercise boundary.
_MOST_AMERICAN, _MOST_AMERICAN_GREEKS = 30_000, 6_000  # unknowns
_TOP_AMERICAN = 6  # level
_NEIGHBOURHOOD = 0.25  # standard deviations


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


def solve(request: Request, goal: Goal, most_unknowns: float = np.inf) -> Outcome[PricingProblem]:
    """The solution is a `Part`, even where there was nothing to solve."""
    is_american = isinstance(request.contract, American)
    limits = (min(most_unknowns, _MOST_AMERICAN), _TOP_AMERICAN) if is_american else (most_unknowns,)
    outcome = solve_by_method(request, lambda own, *sizes: PricingProblem(own, goal, *sizes), *limits)
    problem = outcome.problem
    if outcome.solution is None:
        shortfall = None if isinstance(request.method, Grid) else _one_sided(problem)
        return replace(outcome, solution=problem.plan.solve(None), shortfall=shortfall)
    if outcome.errors is None or outcome.allowed is None:
        return outcome
    errors, allowed, shortfall = outcome.errors.copy(), problem.of_prices(outcome.allowed), outcome.shortfall
    if is_american and isinstance(outcome.solution, Exercisable):
        level = int(next(solved_parts(outcome.solution))[1].discretisation.space.index_set.tops[0])
        unseen = unseen_premium(problem.setting, problem.claim, goal.points, level)  # a bound on the whole premium
        problem.of_prices(errors)[:] += np.where(unseen > 0, unseen, outcome.solution.boundary_error(goal.points))
        misses = (problem.of_prices(errors) > allowed).any()
        if misses and unseen.any():
            shortfall = "The drift outruns the volatility between the American's exercise dates, near the strike."
        elif misses and not shortfall:
            shortfall = "The spot is too near the exercise boundary for the American's dates to meet the tolerance."
    if not shortfall and allowed.min() < _RESOLUTION * problem.claim.size:
        shortfall = f"The tolerance is below {_RESOLUTION:g} of the payoff's size, where rounding prevails; raise atol."
    return replace(outcome, errors=errors, shortfall=shortfall)


def _todays_errors(outcome: Outcome[PricingProblem]) -> Floats:
    """For each strike: the largest share of its tolerance at any watched point, times today's tolerance."""
    problem = outcome.problem
    if outcome.errors is None or outcome.allowed is None:
        return np.zeros(len(problem.claim.strikes))
    errors, allowed = (problem.of_prices(values)[problem.when] for values in (outcome.errors, outcome.allowed))
    return (errors / allowed).max(axis=0) * allowed[0] * problem.caution


def _is_met_around(outcome: Outcome[PricingProblem], points: Floats) -> bool:
    """Whether the tolerance is met at the watched points near these, for early exercise on one asset."""
    if not isinstance(outcome.solution, Exercisable) or outcome.errors is None or outcome.allowed is None:
        return False
    problem, watched = outcome.problem, outcome.problem.goal.points[:, 0]
    missed = (outcome.errors > outcome.allowed).reshape(-1, len(watched), len(problem.claim.strikes)).any(axis=(0, 2))
    margin = _NEIGHBOURHOOD * problem.market.deviations(problem.times[-1])[0]
    return bool(missed.any()) and all(np.abs(points[:, 0] - place).min() > margin for place in watched[missed])


@dataclass
class LazySurface:
    """Solves again, for the whole region, when first asked. A grid's own solution serves as it is."""

    request: Request
    region: Region
    kept: Kept[Outcome[PricingProblem]] = field(default_factory=Kept)

    def _solved(
        self, spots: Floats, states: Floats | None, names: tuple[str, ...] = ()
    ) -> tuple[Floats, Outcome[PricingProblem]]:
        """The checked points, and a solve with these Greeks: for the factors' whole range, or only for today's."""
        points, request = self.region.points(spots, states), self.request
        over_states = self.has_states and (states is not None or isinstance(request.method, Grid))
        most = _MOST_AMERICAN_GREEKS if names and isinstance(request.contract, American) else np.inf
        request = replace(request, greeks=names, sensitivities=(), maturities=())
        outcome = self.kept.get(
            (over_states, frozenset(names)), lambda: solve(request, self.region.whole(over_states), most)
        )
        if outcome.shortfall and not _is_met_around(outcome, points):
            warn_on_surface(outcome.shortfall)
        return points, outcome

    def _figures(
        self, spots: Floats, states: Floats | None, names: tuple[str, ...]
    ) -> tuple[Floats, dict[str, Floats]]:
        points, outcome = self._solved(spots, states, names)
        prices, greeks, _ = outcome.problem.figures(outcome.solution, points)
        return prices[outcome.problem.when].T, {name: greeks[name].swapaxes(0, 1) for name in names}

    def prices(self, spots: Floats, states: Floats | None = None) -> Floats:
        return self._figures(spots, states, ())[0]

    def greeks(self, spots: Floats, names: tuple[str, ...], states: Floats | None = None) -> dict[str, Floats]:
        return self._figures(spots, states, names)[1]

    def exercised(self, spots: Floats, states: Floats | None = None) -> Floats:
        """Where exercise today is best: (strikes, points)."""
        points, outcome = self._solved(spots, states)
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
    if isinstance(request.contract, Compound) and not is_grid:
        prices = np.maximum(prices, 0.0)
    answer = Answer(prices[problem.when, 0], surface, shortfall=outcome.shortfall)
    answer.error_estimate = None if is_grid else _todays_errors(outcome)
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
