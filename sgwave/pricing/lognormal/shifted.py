"""Greeks of a basket on many assets, by the sensitivity equation in its spots.

Differentiating the solution twice needs every triple of axes. Here the equation is differentiated instead. Its initial
values are Sₖ 1{exercise} and Sₖ Sₗ δ(basket − strike), and a factor Sₖ only shifts the log-spots by column k of the
covariance. So all d + d² / 2 solutions are values of just two: the digital's price and its derivative in the strike.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ...checks import Floats
from ...contracts.payoffs import Basket, is_digital, side_of
from ..derivatives import LogJet, european_greeks, order_of
from ..request import Request, slack_of
from .problem import Problem

_FEWEST_ASSETS = 13  # below this the solution's own derivatives cost less, and cope better with large variances
_WATCHED = 24
_POINTS_AT_ONCE = 4096

# A problem, moves of the log-spots to watch, and a share of the tolerance. It gives the prices at any moves, their
# error for each strike, and why the tolerance was missed.
PointSolver = Callable[[Problem, Floats, float], tuple[Callable[[Floats], Floats], Floats, str | None]]


def has_shifted_greeks(problem: Problem) -> bool:
    """Whether this module serves the problem."""
    return isinstance(problem.payoff, Basket) and len(problem.means) >= _FEWEST_ASSETS


def _derivatives(
    problem: Problem, solve: PointSolver, moves: Floats, order: int, share: float
) -> tuple[Floats, Floats, str | None]:
    """Sₖ ∂ₖu (order 1) or SₖSₗ ∂ₖ∂ₗu (order 2) by strike and point, a bound on their errors, and any shortfall."""
    payoff, count = problem.payoff, len(problem.means)
    assert isinstance(payoff, Basket)
    times = order - 1 + is_digital(payoff.kind)
    digital = replace(payoff, kind="digital-" + payoff.kind.removeprefix("digital-"))
    inner = Problem(problem.model, digital, problem.maturity, strike_derivatives=times)
    shifts = problem.covariance @ problem.powers
    terms = np.triu_indices(count) if order == 2 else (np.arange(count),)
    largest = np.argsort(-problem.covariance.diagonal())[np.unique(np.geomspace(1, count, _WATCHED).astype(int) - 1)]
    watched = (
        shifts[largest]
        if order == 1
        else np.concatenate([2 * shifts[largest], shifts[largest] + shifts[largest[::-1]]])
    )
    far = moves[np.argsort(-np.abs(moves).sum(axis=1))[:4]]
    prices, error, shortfall = solve(inner, (far[:, None] + watched).reshape(-1, moves.shape[1]), share)
    values = np.empty((len(problem.strikes), len(moves), *[count] * order))
    for point, move in enumerate(moves):
        for part in np.array_split(np.arange(len(terms[0])), -(-len(terms[0]) // _POINTS_AT_ONCE)):
            chosen = [index[part] for index in terms]
            found = prices(move + sum(shifts[k] for k in chosen))
            for strike, row in enumerate(found):
                values[strike, point][tuple(chosen)] = values[strike, point][tuple(chosen[::-1])] = row
    means = problem.means * np.exp(moves @ problem.powers.T)
    scale = means if order == 1 else means[:, :, None] * means[:, None] * np.exp(problem.covariance)
    scale = scale * (1.0 if is_digital(payoff.kind) else side_of(payoff.kind)) * (-1 / inner.strike_scale) ** times
    both = np.stack(
        [values * scale, np.multiply.outer(error, np.abs(scale)) + 1e-7 * bool(times) * np.abs(values * scale)]
    )
    both = both @ problem.powers if order == 1 else problem.powers.T @ both @ problem.powers
    return both[0], both[1], shortfall


def shifted_greeks(
    request: Request, problem: Problem, solve: PointSolver, moves: Floats, prices: Floats, names: tuple[str, ...]
) -> tuple[dict[str, Floats], str | None]:
    """The Greeks at the moves, where the option is worth `prices`, and why they miss their tolerance."""
    model, maturity, spots = problem.model, problem.maturity, problem.model.spots * np.exp(moves)
    unit, share = np.eye(len(model.spots)), 10.0
    while True:
        gradient, gradient_error, shortfall = _derivatives(problem, solve, moves, 1, share)
        jet, curvature_error = LogJet(prices, gradient), None
        if order_of(names) > 1:
            curvature, curvature_error, missed = _derivatives(problem, solve, moves, 2, share)
            jet, shortfall = LogJet(prices, gradient, curvature + gradient[..., None] * unit), shortfall or missed
        greeks = european_greeks(model, maturity, spots, jet, names)
        errors = _error_bounds(problem, spots, gradient_error, curvature_error, names)
        floors = _error_bounds(problem, spots, np.ones_like(gradient), np.ones((*gradient.shape, len(unit))), names)
        excess = 0.0
        for name in names:
            largest, error, floor = (
                np.abs(x[name]).reshape(*prices.shape, -1).max(axis=2) for x in (greeks, errors, floors)
            )
            allowed = slack_of(name) * np.maximum(
                request.rtol * largest, request.absolute_tolerance(problem.size) * floor / len(unit)
            )
            excess = max(excess, float((error / (allowed + 1e-300)).max()))
        if excess <= 1:
            return greeks, None
        if shortfall or share < 1e-3:
            return greeks, f"The error estimate of the Greeks is {excess:.2g} times their tolerance. {shortfall or ''}"
        share /= max(4.0, 2 * excess)  # a Greek such as theta is a difference of larger parts


def _error_bounds(
    problem: Problem, spots: Floats, gradient: Floats, curvature: Floats | None, names: tuple[str, ...]
) -> dict[str, Floats]:
    """Each Greek's formula with every coefficient by its size."""
    model, maturity = problem.model, problem.maturity
    bounds = {
        "delta": gradient / spots,
        "dividends": maturity * gradient,
        "rho": maturity * gradient.sum(axis=-1),
    }
    if curvature is not None:
        weighted = curvature * np.abs(model.covariance)
        bounds |= {
            "gamma": curvature / spots[:, :, None] / spots[:, None, :],
            "vega": maturity * (curvature * np.abs(model.correlation)) @ model.vols,
            "theta": gradient @ np.abs(model.rate - model.dividends) + weighted.sum(axis=(-2, -1)) / 2,
            "correlation": maturity * curvature * np.outer(model.vols, model.vols),
        }
    return {name: bounds[name] for name in names}
