"""Greeks of a basket on many assets, by the sensitivity equation in its spots.

Differentiating the solution twice needs every triple of axes. Here the equation is differentiated instead. Its initial
values are Sₖ 1{exercise} and Sₖ Sₗ δ(basket − strike), and a factor Sₖ only shifts the log-spots by column k of the
covariance. So all d + d² / 2 solutions are values of just two: the digital's price and its derivative in the strike.
"""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from ...backends.tables import Ints
from ...checks import Floats
from ...contracts.timeline import Amount
from ...models.factors import Exposure
from ...pricing.derivatives import Derivatives, ReadOnce, Valuation
from ...pricing.estimate import Estimate, LimitReached, refine
from ...pricing.greeks import along_rows, with_theta
from ...pricing.task import Task
from ...solvers.cross import symmetric_matrices
from .european import PaymentSolver
from .law import Law

_FEWEST_ASSETS = 13  # below this the solution's own derivatives cost less, and cope better with large variances
_WATCHED = 24
_POINTS_AT_ONCE = 4096
_FIRST_SHARE, _LEAST_SHARE = 10.0, 1e-3  # of the price's tolerance, for the digital's solves
_DIFFERENCES = 1e-7  # the relative error of a derivative in the strike


class _Quotients(NamedTuple):
    """Sₖ ∂ₖu or SₖSₗ ∂ₖ∂ₗu by strike and point, a bound on their errors, and whether that met its own tolerance."""

    values: Floats
    errors: Floats
    converged: bool


def has_shifted_greeks(law: Law) -> bool:
    """Whether this module serves the payment: a call, a put or a digital on a large basket."""
    is_large = law.aggregate.rule == "sum" and len(law.means) >= _FEWEST_ASSETS
    at_level = law.amount.units * law.strikes + law.amount.cash
    return is_large and bool((at_level == (0.0 if law.amount.units else 1.0)).all())


def _shifted_prices(digital: Valuation, move: Floats, shifts: Floats, *terms: Ints) -> Floats:
    """The prices (strikes, entries) at the move plus, for each entry, the shifts of its one or two terms."""
    parts = np.array_split(np.arange(len(terms[0])), -(-len(terms[0]) // _POINTS_AT_ONCE))
    return np.hstack([digital.read(move + sum(shifts[own[part]] for own in terms), 0).value for part in parts])


def _derivatives(task: Task, law: Law, order: int, share: float) -> _Quotients:
    moves, count = task.moves, len(law.means)
    times = order - 1 + (law.amount.units == 0)
    digital = replace(law, amount=Amount(cash=1.0), strike_derivatives=times)
    shifts = law.covariance @ law.powers
    largest = np.argsort(-law.covariance.diagonal())[np.unique(np.geomspace(1, count, _WATCHED).astype(int) - 1)]
    watched = shifts[largest]
    if order == 2:
        watched = np.concatenate([2 * watched, watched + watched[::-1]])
    far = moves[np.argsort(-np.abs(moves).sum(axis=1))[:4]]
    tolerance = replace(task.tolerance.times(share), given_atol=task.tolerance.atol / task.tolerance.size, size=1.0)
    radius = 2 * np.sqrt(law.covariance.max()) + (task.region.radius if moves.any() else 0.0)
    solver = PaymentSolver(replace(task.asking(()), tolerance=tolerance), digital)
    found = solver.near((far[:, None] + watched).reshape(-1, moves.shape[1]), radius)

    prices = np.empty((len(law.strikes), len(moves), *[count] * order))
    misses = np.tile(found.share * found.allowed["price"][:, None], len(moves))
    for point, move in enumerate(moves):
        at_shifts = partial(_shifted_prices, found.solution, move, shifts)
        if order == 1:
            prices[:, point] = at_shifts(np.arange(count))
        else:
            prices[:, point], between_rows = symmetric_matrices(at_shifts, count, found.allowed["price"])
            misses[:, point] += between_rows

    means = law.means * np.exp(moves @ law.powers.T)
    scale = means if order == 1 else means[:, :, None] * means[:, None] * np.exp(law.covariance)
    scale = scale * (law.amount.units or 1.0) * (-1 / digital.strike_scale) ** times
    errors = misses.reshape(misses.shape + (1,) * order) * np.abs(scale)
    both = np.stack([prices * scale, errors + (_DIFFERENCES * np.abs(prices * scale) if times else 0.0)])
    values, errors = both @ law.powers if order == 1 else law.powers.T @ both @ law.powers
    return _Quotients(values, errors, found.warning is None)


def _bound(name: str, task: Task, law: Law, gradient: Floats, curvature: Floats) -> Floats:
    """A Greek's formula with every coefficient by its size, at its largest entry for each strike and point."""
    process, variable = law.process, task.greeks.variable(name)
    spots = process.spots * np.exp(task.moves)
    if variable == "spots":
        bound = gradient / spots
    elif variable == "dividends":
        assets, slopes = task.greeks.exposure(name)
        bound = gradient[..., assets] * np.abs(slopes)
    elif variable == "rate":
        by_forwards = process.rate_in_carry * gradient.sum(axis=-1, keepdims=True)
        bound = by_forwards * np.abs(task.greeks.exposure(name).slopes)
    elif variable == "gamma":
        bound = curvature / spots[:, :, None] / spots[:, None, :]
    elif variable == "vols":
        assets, slopes = task.greeks.exposure(name)
        bound = along_rows(curvature, Exposure(assets, np.abs(slopes)))
        bound = bound + gradient[..., assets] * np.abs(task.greeks.carry_by_vols(name))
    elif variable == "time":
        diffusion = (curvature * np.abs(process.covariance_today)).sum(axis=(-2, -1)) / 2
        bound = gradient @ np.abs(process.carry(0.0, 0.0)) + diffusion
    else:
        bound = curvature * process.vol_products(0.0, law.maturity)
    return bound.reshape(*gradient.shape[:2], -1).max(axis=2)


def _estimates(task: Task, law: Law, prices: Floats) -> Iterator[Estimate[Derivatives]]:
    share, count = _FIRST_SHARE, law.process.count
    while True:
        first = _derivatives(task, law, 1, share)
        second = _derivatives(task, law, 2, share) if task.greeks.order == 2 else first
        hessian = second.values + first.values[..., None] * np.eye(count) if task.greeks.order == 2 else None
        reading = with_theta(law.process, Derivatives(prices, first.values, hessian))
        figures, errors, allowed = task.greeks.of(reading, task.points), {}, {}
        for name in task.greeks.names:
            variable = task.greeks.variable(name)
            largest = np.abs(figures[name]).reshape(*prices.shape, -1).max(axis=2)
            unit = _bound(name, task, law, np.ones_like(first.errors), np.ones_like(second.errors)) / count
            errors[name] = _bound(name, task, law, first.errors, second.errors)
            allowed[name] = task.tolerance.of_derivative(variable, largest, unit)
        yield (found := Estimate(reading, figures, errors, allowed, first.values.size))
        if not (first.converged and second.converged) or share < _LEAST_SHARE:
            raise LimitReached("the limit of the digitals' solves")
        share /= max(4.0, 2 * found.share)  # a Greek such as theta is a difference of larger parts


def solve_shifted(task: Task, law: Law) -> Estimate[Valuation]:
    """The price by one solve, and the Greeks by one or two more."""
    plain = PaymentSolver(task.asking(()), law)
    if not task.is_on_surface:
        priced = plain.solve()
    elif {"time", "rate"} & set(task.greeks.variables):
        priced = task.cache.get("prices for the Greeks", plain.solve)
    else:  # no other Greek needs the price
        nothing = Valuation([(1.0, ReadOnce(Derivatives(np.zeros((task.strikes, len(task.points))))))])
        priced = Estimate(nothing, {}, {"price": np.zeros((task.strikes, 1))}, {}, 0)
    greeks = refine(_estimates(task, law, priced.solution.read(task.points, 0).value), task.options.report)
    valuation = replace(priced.solution, parts=[(1.0, ReadOnce(greeks.solution))])
    errors, allowed = priced.errors | greeks.errors, priced.allowed | greeks.allowed
    return Estimate(valuation, greeks.figures, errors, allowed, priced.unknowns, priced.warning or greeks.warning)
