"""From a request to an answer, and the surface that goes with it."""

import warnings
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np

from ...backends import HOST, select_backend
from ...checks import Floats
from ...errors import AccuracyWarning, InputError
from ...methods import Grid
from ...solvers.tolerance import Limits, refine
from ...spaces.index_sets import count_unknowns
from ..request import Answer, Request
from ..stepping import grid_indices, grid_stepper
from .market import market_of
from .problem import Goal, PricingProblem, solved_parts
from .readings import Part
from .region import Region

_GRID_RTOL, _GRID_ACCURACY = 1e-7, 1e-11  # what a grid's domain and its default time integration are fit for
_RESOLUTION = 1e-15
_TENSOR_COPIES = 30  # the payoff is projected on the full product of the price axes, from Gauss nodes


class Outcome(NamedTuple):
    """`errors` are those of today's prices, (maturities, strikes)."""

    problem: PricingProblem
    part: Part
    errors: Floats | None
    shortfall: str | None = None


def _on_grid(request: Request, goal: Goal) -> Outcome:
    grid = request.method
    if grid.classic:
        raise InputError("classic is set, but that space is for European options under Black-Scholes; leave it out")
    if grid.degree == 1 and "gamma" in request.greeks:
        raise InputError("degree is 1, but under this model and contract gamma needs degree 3 or 5")
    problem = PricingProblem(replace(request, rtol=_GRID_RTOL), goal, degree=grid.degree)
    if not problem.plan.legs:
        return Outcome(problem, problem.plan.solve(None), None)
    stepper = None if grid.scheme is None and grid.steps is None else grid_stepper(grid)
    for leg in problem.plan.legs:
        indices = grid_indices(grid, leg.meshes, problem.columns, request.memory_limit(select_backend(request.backend)))
        tensor = count_unknowns([mesh.sizes(grid.level) for mesh in leg.meshes[: len(leg.frame.matrix)]], None)
        request.reserve(HOST, 8.0 * problem.columns * _TENSOR_COPIES * tensor, f"level {grid.level}")
    return Outcome(problem, problem.run(indices, _GRID_ACCURACY, stepper=stepper), None)


def _to_tolerance(request: Request, goal: Goal) -> Outcome:
    problem = PricingProblem(request, goal)
    shape = (len(problem.times), len(goal.points), len(problem.claim.strikes))
    if not problem.plan.legs:
        return Outcome(problem, problem.plan.solve(None), np.zeros(shape[::2]), _one_sided(problem))
    limits = Limits(request.method.max_dofs, request.memory_limit(select_backend(request.backend)))
    found = refine(
        lambda reach: problem if reach == 1 else PricingProblem(request, goal, reach),
        request.rtol,
        limits,
        request.report,
    )
    shares = found.errors / np.maximum(found.trial.allowed, 1e-300)
    own, allowed = (values[: np.prod(shape)].reshape(shape) for values in (shares, found.trial.allowed))
    shortfall = found.shortfall and found.message
    if not shortfall and allowed.min() < _RESOLUTION * problem.claim.size:
        shortfall = f"The tolerance is below {_RESOLUTION:g} of the payoff's size, where rounding prevails; raise atol."
    return Outcome(problem, found.trial.solution, own.max(axis=1) * allowed[:, 0] * problem.caution, shortfall)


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


def solve(request: Request, goal: Goal) -> Outcome:
    """By the request's method."""
    return (_on_grid if isinstance(request.method, Grid) else _to_tolerance)(request, goal)


@dataclass
class LazySurface:
    """Solves again, for the whole region, when first asked. A grid's own solution serves as it is."""

    request: Request
    region: Region
    solved: dict[tuple[bool, tuple[str, ...]], Outcome] = field(default_factory=dict)

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"solved": {}}

    def _figures(
        self, spots: Floats, states: Floats | None, names: tuple[str, ...]
    ) -> tuple[Floats, dict[str, Floats]]:
        points = self.region.points(spots, states)
        over_states = bool(self.region.market.factors) and (states is not None or isinstance(self.request.method, Grid))
        if (over_states, names) not in self.solved:
            request = replace(self.request, greeks=names, sensitivities=(), maturities=())
            self.solved[over_states, names] = solve(request, self.region.whole(over_states))
        outcome = self.solved[over_states, names]
        if outcome.shortfall:
            warnings.warn(f"On the surface: {outcome.shortfall}", AccuracyWarning, stacklevel=4)
        prices, greeks, _ = outcome.problem.figures(outcome.part, points)
        return prices[outcome.problem.when].T, {name: greeks[name].swapaxes(0, 1) for name in names}

    def prices(self, spots: Floats, states: Floats | None = None) -> Floats:
        return self._figures(spots, states, ())[0]

    def greeks(self, spots: Floats, names: tuple[str, ...], states: Floats | None = None) -> dict[str, Floats]:
        return self._figures(spots, states, names)[1]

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
        surface.solved[bool(market.factors), ()] = outcome
    prices, greeks, sensitivities = problem.figures(outcome.part, market.today[None])
    answer = Answer(prices[problem.when, 0], surface, shortfall=outcome.shortfall)
    answer.error_estimate = None if outcome.errors is None else outcome.errors[problem.when]
    answer.greeks = {name: values[0] for name, values in greeks.items()}
    answer.sensitivities = {name: values[0] for name, values in sensitivities.items()}
    answer.by_maturity = prices[[problem.times.index(time) for time in request.maturities], 0]
    for _, part in solved_parts(outcome.part):
        if (space := part.discretisation.space).size > answer.dofs:
            answer.dofs, answer.backend = space.size, space.backend.name
            answer.details = {
                "levels": space.index_set.tops.tolist(),
                "domain": [axis.finest.breaks[[0, -1]].tolist() for axis in part.discretisation.axes],
                "iterations": part.discretisation.iterations,
            }
    return answer
