"""From a request under BNS or the Clayton copula to an answer, and the surface that goes with it."""

import warnings
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np

from ... import checks
from ...backends import HOST, select_backend
from ...checks import Floats
from ...contracts.payoffs import Cash, Struck
from ...errors import AccuracyWarning, InputError
from ...methods import Adaptive, Grid
from ...models.levy import BNS
from ...solvers.equations import bytes_needed
from ...solvers.tolerance import Limits, refine
from ...spaces.index_sets import full, simplex
from ..request import Answer, Request
from ..stepping import grid_stepper
from .bns import bns_covariance
from .clayton import clayton_covariance
from .tensor import Solved, TensorProblem

_GRID_RTOL, _GRID_ACCURACY = 1e-7, 1e-11  # what a grid's domain and its default time integration are fit for
_HIGHEST_GRID_LEVEL = 5
_MOST_UNKNOWNS = 60_000  # the factors are dense, so that the work grows like this to the power 3/2
_MARGIN = 1.05
_WIDEST = 10.0  # the standard deviation of a log-price at maturity


class Outcome(NamedTuple):
    """`errors` are those of today's prices."""

    problem: TensorProblem
    solved: Solved | None
    errors: Floats | None
    shortfall: str | None = None


def _on_grid(request: Request, moves: Floats) -> Outcome:
    grid = request.method
    if grid.classic:
        raise InputError("classic is set, but this model has no such space; leave it out")
    if grid.degree == 1 and "gamma" in request.greeks:
        raise InputError("degree is 1, but under this model gamma needs degree 3 or 5")
    checks.whole("level", grid.level, 0, _HIGHEST_GRID_LEVEL)
    problem = TensorProblem(replace(request, rtol=_GRID_RTOL), moves, degree=grid.degree)
    if not problem.is_solved:
        return Outcome(problem, None, None)
    indices = simplex(2, grid.level) if grid.sparse else full([grid.level] * 2)
    request.reserve(HOST, 2 * bytes_needed(problem.plane.meshes, indices, problem.columns), f"level {grid.level}")
    stepper = None if grid.scheme is None and grid.steps is None else grid_stepper(grid)
    return Outcome(problem, problem.run(indices, _GRID_ACCURACY, stepper=stepper), None)


def _solve(request: Request, moves: Floats) -> Outcome:
    if isinstance(request.method, Grid):
        return _on_grid(request, moves)
    problem = TensorProblem(request, moves)
    batch = len(problem.claim.strikes)
    if not problem.is_solved:
        return Outcome(problem, None, np.zeros(batch))
    limits = Limits(min(request.method.max_dofs, _MOST_UNKNOWNS), request.memory_limit(select_backend(request.backend)))
    found = refine(
        lambda reach: problem if reach == 1 else TensorProblem(request, moves, reach),
        request.rtol,
        limits,
        request.report,
    )
    excess = (found.errors / np.maximum(found.trial.allowed, 1e-300)).max()
    reason = found.shortfall
    if reason and "max_dofs" in reason and request.method.max_dofs > _MOST_UNKNOWNS:
        reason = "the finest mesh has been reached"
    shortfall = (
        reason and f"The estimated error is {excess:.3g} times the tolerance, with {found.dofs:,} unknowns: {reason}."
    )
    return Outcome(found.trial.solution.problem, found.trial.solution, found.errors[:batch], shortfall)


@dataclass
class LazySurface:
    """Log-spots within `radius` standard deviations of today's. It solves for them all when first asked."""

    request: Request
    root: Floats  # of the covariance of the log-prices
    radius: float
    outcomes: dict[tuple[str, ...], Outcome] = field(default_factory=dict)

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"outcomes": {}}

    def watched(self) -> Floats:
        """Today's spots, and points throughout the region."""
        if len(self.root) == 1:
            return self.radius * self.root * np.append(0.0, np.linspace(-1.0, 1.0, 24))[:, None]
        circle = np.exp(2j * np.pi * np.arange(12) / 12)
        points = np.append(0.0, np.outer([0.25, 0.6, 1.0], circle))
        return self.radius * np.column_stack([points.real, points.imag]) @ self.root.T

    def _figures(self, spots: Floats, names: tuple[str, ...]) -> Any:
        moves = np.log(spots / self.request.model.spots)
        normals = moves @ np.linalg.pinv(self.root).T
        outside = (np.linalg.norm(normals, axis=1) > self.radius) | (np.abs(moves - normals @ self.root.T) > 1e-9).any(
            1
        )
        if outside.any():
            allowed = f"within {self.radius:.3g} standard deviations of today's; a larger surface_radius widens that"
            checks.refuse("a row of spots", spots[outside.argmax()], allowed)
        if names not in self.outcomes:
            request = replace(self.request, greeks=names, sensitivities=())
            _check(request)
            self.outcomes[names] = _solve(request, self.watched())
        problem, solved, _, shortfall = self.outcomes[names]
        if shortfall:
            warnings.warn(f"On the surface: {shortfall}", AccuracyWarning, stacklevel=4)
        return problem.figures(solved, moves)

    def prices(self, spots: Floats) -> Floats:
        """(strikes, points)."""
        return self._figures(spots, ()).prices.T

    def greeks(self, spots: Floats, names: tuple[str, ...]) -> dict[str, Floats]:
        """Each of shape (strikes, points, …)."""
        return {name: values.swapaxes(0, 1) for name, values in self._figures(spots, names).greeks.items()}

    def reach(self, first: int, second: int) -> Floats:
        """The axes of the region."""
        return np.pad(self.root.T, ((0, 2 - len(self.root)), (0, 0))) * self.radius / _MARGIN


def _check(request: Request) -> None:
    if not isinstance(request.method, Adaptive | Grid):
        checks.refuse("method", request.method, "Adaptive or Grid for this model")
    if not isinstance(request.contract.payoff, Struck | Cash):
        checks.refuse("payoff", request.contract.payoff, "Vanilla, Basket, Geometric or Cash for this model")
    if "correlation" in request.greeks and not isinstance(request.model, BNS):
        raise InputError("greeks has correlation, which this model lacks; ask for the sensitivities to theta and eta")
    if "theta" in request.greeks and not request.contract.maturity:
        raise InputError("greeks has theta, which under jumps needs a maturity above 0")


def price_two_factor(request: Request) -> Answer:
    """A European option."""
    _check(request)
    model, maturity, is_grid = request.model, request.contract.maturity, isinstance(request.method, Grid)
    covariance = (bns_covariance if isinstance(model, BNS) else clayton_covariance)(model, maturity)
    for spread in np.sqrt(covariance.diagonal()):
        if maturity and not 1e-6 <= spread <= _WIDEST:
            raise InputError(
                f"model and maturity give a log-price a standard deviation of {spread:.3g}; it must be from 1e-6 to "
                f"{_WIDEST:g}"
            )
    variances, vectors = np.linalg.eigh(covariance)
    radius = _MARGIN * (1.0 if is_grid else request.method.surface_radius)
    surface = LazySurface(request.detached(), vectors * np.sqrt(np.maximum(variances, 0.0)), radius)
    today = np.zeros((1, len(model.spots)))
    outcome = _solve(request, surface.watched() if is_grid else today)
    if is_grid:
        surface.outcomes[()] = outcome
    prices, greeks, sensitivities = outcome.problem.figures(outcome.solved, today)
    answer = Answer(prices[0], surface, error_estimate=outcome.errors, shortfall=outcome.shortfall)
    answer.greeks = {name: values[0] for name, values in greeks.items()}
    answer.sensitivities = {name: values[0] for name, values in sensitivities.items()}
    if outcome.solved is not None:
        own = outcome.solved.discretisation
        answer.dofs, answer.backend = own.space.size, own.backend.name
        answer.details = {"levels": own.space.index_set.tops.tolist(), "terms": len(own.operator.terms)}
    return answer
