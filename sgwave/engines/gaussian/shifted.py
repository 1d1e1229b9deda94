"""The derivatives of a basket on many assets, by the sensitivity equation in its spots.

Differentiating the solution twice needs every triple of axes. Here the equation is differentiated instead. Its initial
values are Sₖ 1{exercise} and Sₖ Sₗ δ(basket − strike), and a factor Sₖ only shifts the log-spots by column k of the
covariance. So all d + d² / 2 solutions are values of just two: the digital's price and its derivative in the strike.
"""

from dataclasses import replace
from functools import cache, partial
from typing import cast

import numpy as np

from ...backends.tables import Ints
from ...checks import Floats
from ...models import LognormalProcess
from ...pricing.derivatives import Derivatives, ReadOnce, Valuation
from ...pricing.estimate import Estimate
from ...pricing.greeks import with_theta
from ...pricing.ladder import Trial
from ...pricing.task import Task
from ...solvers.cross import symmetric_matrices
from .composite import PARTS, PartSolves, errors_of, greek_errors, solve_in_parts, theta_error
from .distribution import Distribution
from .greek_goals import FEW_ASSETS
from .payment import solve_payment

_FIRST_SHARE = 10.0  # of the price's tolerance, for the digital's solves


def has_shifted_greeks(distribution: Distribution) -> bool:
    """Whether this module serves the payment: a call, a put or a digital on a large basket.

    On few assets the solution's own derivatives cost less, and cope better with large variances.
    """
    if distribution.is_local or distribution.aggregate.rule != "sum" or len(distribution.powers) <= FEW_ASSETS:
        return False
    levels, _, units, cash = distribution.payment.T
    return not units.any() or bool((np.abs(units * levels + cash) <= 1e-14 * np.abs(cash)).all())


def _shifted_prices(digital: Valuation, move: Floats, shifts: Floats, *terms: Ints) -> Floats:
    """The prices (strikes, entries) at the move plus, for each entry, the shifts of its one or two terms."""
    runs = np.array_split(np.arange(len(terms[0])), len(terms[0]) // 4096 + 1)
    return np.hstack([digital.read(move + sum(shifts[term[run]] for term in terms), 0).value for run in runs])


def _solve_digital(task: Task, digital: Distribution, order: int) -> Estimate[Valuation]:
    """For reading at the task's farthest points, shifted by one or two terms of large to small variance."""
    ranks = np.unique(np.geomspace(1, len(digital.means), 24).astype(int) - 1)
    shifts = digital.covariance[np.argsort(-digital.variances)[ranks]] @ digital.powers
    if order == 2:
        shifts = np.concatenate([2 * shifts, shifts + shifts[::-1]])
    farthest = task.moves[np.argsort(-np.abs(task.moves).sum(axis=1))[:4]]
    near = (farthest[:, None] + shifts).reshape(-1, task.process.count)
    return solve_payment(replace(task, points=task.process.today[None]), digital, near=near)


def _derivatives(task: Task, distribution: Distribution, order: int, solves: PartSolves) -> tuple[Floats, Floats]:
    """Sₖ ∂ₖu or SₖSₗ ∂ₖ∂ₗu by strike and point, and a bound on their errors."""
    _, _, units, cash = distribution.payment.T
    is_digital = not units.any()
    in_strike = order if is_digital else order - 1
    payment = distribution.payment * [1, 1, 0, 0] + [0, 0, 0, 1]
    digital = replace(distribution, payment=payment, strike_derivatives=in_strike)
    tolerance = task.tolerance.times(solves.share)
    tolerance = replace(tolerance, given_atol=tolerance.atol / tolerance.size, size=1.0)
    plain = replace(task.asking(()), tolerance=tolerance)
    found = solves.solve(order, partial(_solve_digital, digital=digital, order=order), plain)
    allowed = tolerance.of_price(found.figures["price"][:, 0])

    count = len(distribution.means)
    shifts = distribution.covariance @ distribution.powers
    prices = np.empty((task.strikes, len(task.moves), *[count] * order))
    misses = np.tile(found.share * allowed[:, None], len(task.moves))
    for point, move in enumerate(task.moves):
        at_shifts = partial(_shifted_prices, found.solution, move, shifts)
        if order == 1:
            prices[:, point] = at_shifts(np.arange(count))
        else:
            prices[:, point], between_rows = symmetric_matrices(at_shifts, count, allowed)
            misses[:, point] += between_rows

    means = distribution.means * np.exp(task.moves @ distribution.powers.T)
    scale = means if order == 1 else means[:, :, None] * means[:, None] * np.exp(distribution.covariance)
    amounts = (cash if is_digital else units) * (-1 / digital.strike_scale) ** in_strike
    scale = np.multiply.outer(amounts, scale)
    values = prices * scale
    errors = misses.reshape(misses.shape + (1,) * order) * np.abs(scale)
    if in_strike:
        errors += 1e-7 * np.abs(values)  # see `STRIKE_STEPS`
    powers = distribution.powers
    if order == 1:
        return values @ powers, errors @ powers
    return powers.T @ values @ powers, powers.T @ errors @ powers


def solve_shifted(task: Task, distribution: Distribution) -> Estimate[Valuation]:
    """The price by one solve, and its derivatives by one or two more."""
    process = cast(LognormalProcess, task.process)

    @cache
    def priced() -> Estimate[Valuation]:
        plain = replace(task.asking(()), frozen=task.frozen and task.frozen.parts[0])
        if not task.is_on_surface:
            return solve_payment(plain, distribution)
        if {"time", "rate"} & set(task.greeks.variables):
            return task.cache.get("prices for the Greeks", partial(solve_payment, plain, distribution))
        nothing = ReadOnce(Derivatives(np.zeros((task.strikes, len(task.points)))))  # no other Greek needs the price
        return plain.unestimated(Valuation([(1.0, nothing)]))

    def assemble(solves: PartSolves) -> Trial[Valuation]:
        prices = solves.record(0, priced()).solution.read(task.points, 0).value
        price_errors = errors_of(priced())["price"].max(axis=1, keepdims=True) * np.ones(prices.shape)
        gradient, gradient_errors = _derivatives(task, distribution, 1, solves)
        reading = Derivatives(prices, gradient)
        bounds = Derivatives(price_errors, gradient_errors)
        if task.greeks.order == 2:
            curvature, errors = _derivatives(task, distribution, 2, solves)
            hessian = curvature + gradient[..., None] * np.eye(process.count)
            reading = with_theta(process, replace(reading, hessian=hessian))
            bounds = replace(bounds, hessian=errors, theta=theta_error(process, price_errors, gradient_errors, errors))
        valuation = replace(priced().solution, parts=[(1.0, ReadOnce(reading))])
        return task.trial(valuation, {PARTS: greek_errors(task, bounds)})

    return solve_in_parts(task, assemble, _FIRST_SHARE)
