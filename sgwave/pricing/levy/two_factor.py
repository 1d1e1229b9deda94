"""From a request under BNS or the Clayton copula to an answer, and the surface that goes with it."""

from dataclasses import dataclass, field, replace

import numpy as np

from ... import checks
from ...checks import Floats
from ...contracts.payoffs import Cash, Struck
from ...errors import InputError
from ...methods import Adaptive, Grid
from ...models.levy import BNS
from ..fixed_frame import Outcome, solve_by_method
from ..kept import Kept, warn_on_surface
from ..request import Answer, Request
from .bns import bns_covariance
from .clayton import clayton_covariance
from .process import check_spread
from .tensor import Figures, TensorProblem

_HIGHEST_GRID_LEVEL = 5
_MOST_UNKNOWNS = 60_000  # the factors are dense, so that the work grows like this to the power 3/2
_MARGIN = 1.05
_WIDEST = 10.0  # the standard deviation of a log-price at maturity


def _solve(request: Request, moves: Floats) -> Outcome[TensorProblem]:
    return solve_by_method(request, lambda own, reach, degree: TensorProblem(own, moves, reach, degree), _MOST_UNKNOWNS)


@dataclass
class LazySurface:
    """Log-spots within `radius` standard deviations of today's. It solves for them all when first asked."""

    request: Request
    root: Floats  # of the covariance of the log-prices
    radius: float
    kept: Kept[Outcome[TensorProblem]] = field(default_factory=Kept)

    def watched(self) -> Floats:
        """Today's spots, and points throughout the region."""
        if len(self.root) == 1:
            return self.radius * self.root * np.append(0.0, np.linspace(-1.0, 1.0, 24))[:, None]
        circle = np.exp(2j * np.pi * np.arange(12) / 12)
        points = np.append(0.0, np.outer([0.25, 0.6, 1.0], circle))
        return self.radius * np.column_stack([points.real, points.imag]) @ self.root.T

    def _figures(self, spots: Floats, names: tuple[str, ...]) -> Figures:
        moves = np.log(spots / self.request.model.spots)
        normals = moves @ np.linalg.pinv(self.root).T
        aside = np.abs(moves - normals @ self.root.T).max(axis=1)
        outside = (np.linalg.norm(normals, axis=1) > self.radius) | (aside > 1e-9)
        if outside.any():
            allowed = f"within {self.radius:.3g} standard deviations of today's; a larger surface_radius widens that"
            checks.refuse("a row of spots", spots[outside.argmax()], allowed)
        request = replace(self.request, greeks=names, sensitivities=())
        _check(request)
        outcome = self.kept.get(frozenset(names), lambda: _solve(request, self.watched()))
        warn_on_surface(outcome.shortfall)
        return outcome.problem.figures(outcome.solution, moves)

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
    if isinstance(request.method, Grid):
        checks.whole("level", request.method.level, 0, _HIGHEST_GRID_LEVEL)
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
        check_spread(spread, 1e-6, _WIDEST)
    variances, vectors = np.linalg.eigh(covariance)
    radius = _MARGIN * (1.0 if is_grid else request.method.surface_radius)
    surface = LazySurface(request.detached(), vectors * np.sqrt(np.maximum(variances, 0.0)), radius)
    today = np.zeros((1, len(model.spots)))
    outcome = _solve(request, surface.watched() if is_grid else today)
    if is_grid:
        surface.kept.get(frozenset(), lambda: outcome)
    prices, greeks, sensitivities = outcome.problem.figures(outcome.solution, today)
    answer = Answer(prices[0], surface, shortfall=outcome.shortfall)
    if outcome.errors is not None:
        answer.error_estimate = outcome.solution.caution * outcome.errors[: len(answer.price)]
    elif not is_grid:
        answer.error_estimate = np.zeros_like(answer.price)
    answer.greeks = {name: values[0] for name, values in greeks.items()}
    answer.sensitivities = {name: values[0] for name, values in sensitivities.items()}
    if outcome.solution is not None:
        own = outcome.solution.discretisation
        answer.dofs, answer.backend = own.space.size, own.backend.name
        answer.details = {"levels": own.space.index_set.tops.tolist(), "terms": len(own.operator.terms)}
    return answer
