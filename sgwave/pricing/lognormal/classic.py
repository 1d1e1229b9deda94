"""The space of Hilber et al. 2010: hat functions on log-price axes, with zero boundary values."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import lru_cache
from itertools import combinations

import numpy as np

from ...backends import Backend, Vector, select_backend
from ...checks import Floats
from ...errors import InputError
from ...methods import Grid
from ...models import BlackScholes
from ...operators import Operator, Term
from ...solvers.pencil import OperatorPencil
from ...spaces.differences import difference_jet
from ...spaces.evaluation import evaluator
from ...spaces.index_sets import count_unknowns, full, simplex
from ...spaces.space import Space
from ...spaces.splines import SplineAxis
from ..derivatives import LogJet
from ..request import Answer, Request
from ..stepping import grid_stepper, restart_that_fits
from .classic_loads import payoff_load
from .problem import Problem
from .surface import Box, KnownSurface

_MOST_ASSETS, _MOST_ASSETS_THREE_POINT = 16, 8  # the projection costs 3ᵈ a block, and the paper's basis 2ᵈ a product


@lru_cache(maxsize=4)
def hat_axis(half_width: float, level: int, three_point: bool = False) -> SplineAxis:
    """Level l has 2^(l + 1) intervals."""
    return SplineAxis([-half_width, 0.0, half_width], level + 1, zero=(True, True), three_point=three_point)


def classic_space(dimension: int, level: int, half_width: float, backend: Backend, grid: Grid | None = None) -> Space:
    """Sparse and orthonormal, unless `grid` says otherwise."""
    axis = hat_axis(half_width, level, grid is not None and grid.wavelets == "three-point")
    indices = simplex(dimension, level) if grid is None or grid.sparse else full([level] * dimension)
    return Space([axis] * dimension, indices, backend)


def classic_unknowns(dimension: int, level: int, sparse: bool = True) -> int:
    """The size of `classic_space`."""
    return count_unknowns([[2**k for k in range(level + 1)]] * dimension, level if sparse else None)


def black_scholes_terms(space: Space, covariance: Floats, drifts: Iterable[float], rate: float) -> list[Term]:
    """The form ½ ∇u·Q ∇v − (μ·∇u) v + r u v. Zero boundary values make the convection matrix skew."""
    stiffness, convection = space.axes[0].factor(None, 1, 1), space.axes[0].factor(None, 0, 1)
    terms = [Term(rate, {})]
    for j, drift in enumerate(drifts):
        terms += [Term(covariance[j, j] / 2, {j: stiffness}), Term(-drift, {j: convection})]
    pairs = combinations(range(len(covariance)), 2)
    return terms + [Term(-covariance[i, j], {i: convection, j: convection}) for i, j in pairs]


def log_drifts(model: BlackScholes) -> Floats:
    """The drifts of the log-prices."""
    return model.rate - model.dividends - model.vols**2 / 2


@dataclass(frozen=True)
class BoxSolution:
    """A function on a classic space."""

    space: Space
    u: Vector

    def jet(self, moves: Floats, order: int) -> LogJet:
        """Its value, and derivatives by the paper's difference quotients."""
        if order == 0:
            return LogJet(evaluator(self.space).values(self.u, moves).T)
        value, gradient, hessian = (part.swapaxes(0, 1) for part in difference_jet(self.space, self.u, moves, order))
        return LogJet(value, gradient, hessian if order > 1 else None)


def price_classic(request: Request, problem: Problem) -> Answer:
    """One solve. The default box reaches five standard deviations past the drift."""
    grid, model, maturity = request.method, problem.model, problem.maturity
    count, three_point = len(model.spots), grid.wavelets == "three-point"
    if count > (most := _MOST_ASSETS_THREE_POINT if three_point else _MOST_ASSETS):
        raise InputError(f"classic is set for {count} assets; with {grid.wavelets} wavelets at most {most} are allowed")
    reach = (np.abs(log_drifts(model)) * maturity + 5 * model.vols * np.sqrt(maturity)).max()
    half_width = grid.domain or float(np.clip(reach, 0.1, 50.0))
    entries = classic_unknowns(count, grid.level, grid.sparse) * len(problem.strikes)
    backend, stepper = select_backend(request.backend, min(entries, 10**18)), grid_stepper(grid)
    temporaries = 2 * count if three_point else 0
    restart_that_fits(request, backend, entries, stepper, temporaries)  # refuses before anything large is built
    space = classic_space(count, grid.level, half_width, backend, grid)
    operator = Operator(space, black_scholes_terms(space, model.covariance, log_drifts(model), model.rate))
    pencil = OperatorPencil(operator)
    tables = pencil.table_vectors(stepper.parts * len(problem.strikes))
    pencil.restart = restart_that_fits(request, backend, entries, stepper, temporaries + tables)
    loads = backend.full((space.size, len(problem.strikes)), 0.0)
    for strike, column in zip(problem.strikes.tolist(), np.eye(len(problem.strikes)), strict=True):
        load = payoff_load(problem, space, hat_axis(half_width, grid.level, three_point), strike)
        backend.combine(loads, 1.0, backend.mix_columns(load, column[None]), 1.0)
    del load
    u = pencil.project(loads)
    if maturity > 0:
        u = stepper.advance(pencil, u, 0.0, maturity, (), request.report_step)
    answer = KnownSurface(Box(problem, half_width), BoxSolution(space, u).jet).answer(request)
    answer.dofs, answer.backend = space.size, backend.name
    answer.details = {"levels": [grid.level] * count, "iterations": pencil.iterations, "domain": half_width}
    return answer
