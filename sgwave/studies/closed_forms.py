"""Exact solutions that the studies measure their errors against."""

import numpy as np
from scipy.special import ndtr

from ..checks import Floats
from ..contracts import European, Geometric, Vanilla
from ..contracts.payoffs import initials_of, is_digital, side_of, strikes_of, weights_of
from ..models import BlackScholes, LognormalProcess
from ..pricing.derivatives import Derivatives
from ..pricing.greeks import Greeks, with_theta


def has_closed_form(model: object, contract: object) -> bool:
    """Whether `lognormal_values` applies."""
    if not isinstance(model, BlackScholes) or not isinstance(contract, European):
        return False
    if not isinstance(contract.payoff, Geometric | Vanilla) or model.cash_dividends or model.quanto:
        return False
    if any(map(LognormalProcess(model).has_curve, model.parameters)):
        return False
    weights = weights_of(contract.payoff, len(model.spots), model.names)
    variance = weights @ model.covariance @ weights * contract.maturity
    return bool(variance > 0 and (strikes_of(contract.payoff) > 0).all())


def black(
    kind: str, strikes: Floats | float, means: Floats, deviation: Floats | float
) -> tuple[Floats, Floats, Floats]:
    """The mean payoff where the logarithm is normal, and its first two derivatives in the `means` of that."""
    side, lower = side_of(kind), (means - np.log(strikes)) / deviation
    density = np.exp(-(lower**2) / 2) / (np.sqrt(2 * np.pi) * deviation)
    if is_digital(kind):
        return ndtr(side * lower), side * density, -side * density * lower / deviation
    first = side * np.exp(means + deviation**2 / 2) * ndtr(side * (lower + deviation))
    return first - side * strikes * ndtr(side * lower), first, first + strikes * density


def lognormal_values(
    model: BlackScholes, contract: European, spots: Floats, greeks: tuple[str, ...] = ()
) -> dict[str, Floats]:
    """The price and Greeks of a geometric or vanilla option, each of shape (strikes, points, …), by Black's formula."""
    payoff, maturity = contract.payoff, contract.maturity
    assert isinstance(payoff, Geometric | Vanilla)
    weights, strikes = weights_of(payoff, len(model.spots), model.names), strikes_of(payoff)[:, None]
    deviation = np.sqrt(weights @ model.covariance @ weights * maturity)
    performances = spots / initials_of(payoff, len(model.spots), model.names)
    means = (np.log(performances) + (model.rate - model.dividends - model.vols**2 / 2) * maturity) @ weights
    value, first, second = black(payoff.kind, strikes, means, deviation)
    discount = np.exp(-model.rate * maturity)
    if not greeks:
        return {"price": discount * value}
    gradient, hessian = first[..., None] * weights, second[..., None, None] * np.outer(weights, weights)
    market, reading = LognormalProcess(model), Derivatives(value, gradient, hessian).times(discount)
    return Greeks(market, greeks, maturity).of(with_theta(market, reading), np.log(spots / model.spots))
