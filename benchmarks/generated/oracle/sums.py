"""Asians and European baskets under Black-Scholes: options on a sum of lognormal terms.

The factor that moves the sum most is integrated exactly, and the others by Sobol points in eight scramblings.
"""

import numpy as np
from scipy.special import ndtr, ndtri
from scipy.stats import qmc

from .bumps import bumped, defined
from .figures import sampled
from .market import read_market
from .payoffs import Payoff

SCRAMBLINGS = 8
POINTS = 256  # of each scrambling at the least fineness
NEWTON_STEPS = 6


def serves(job):
    """Every term must be lognormal, and rise with one factor."""
    model, payoff = job["model"], job["payoff"]
    if model["type"] != "black-scholes" or payoff["type"] in ("best-of", "worst-of", "cash"):
        return False
    if "cash_dividends" in model and (model["dividend_model"] == "spot" or payoff["type"] == "geometric"):
        return False
    return np.min(model.get("correlation", 0.0)) >= 0 and np.min(payoff.get("weights", 1.0)) > 0


def _covariance(market, first, second):
    """Of the log-prices of two assets, each at a time."""
    (i, s), (j, t) = first, second
    one, other = market.assets[i].variance, market.assets[j].variance
    ends = sorted({0.0, min(s, t), *(knot for knot in one.knots + other.knots if knot < min(s, t))})
    products = np.diff([one.total(end) for end in ends]) * np.diff([other.total(end) for end in ends])
    return market.correlation[i, j] * np.sqrt(products).sum()


def _terms(job, market):
    """The means of the terms, the covariance of their logarithms, the strike, and the units of the option on them."""
    contract = job["contract"]
    payoff = Payoff(job["payoff"], len(market.assets))
    fixed = contract.get("fixed", [])
    dates = contract.get("dates", [contract["maturity"]])
    dates = dates[len(fixed) :] if dates[0] < 0 else dates
    count = len(fixed) + len(dates)
    fixings = [(asset, date) for date in dates for asset in range(len(market.assets))]
    if payoff.rule == "floating":
        fixings.append((0, contract["maturity"]))
    covariance = np.array([[_covariance(market, first, second) for first in fixings] for second in fixings])
    means = np.array([market.assets[asset].risky_mean(date) / payoff.initial[asset] for asset, date in fixings])
    escrows = np.array([market.assets[asset].escrow_after(date) / payoff.initial[asset] for asset, date in fixings])
    weights = np.array([payoff.weights[asset] for asset, _ in fixings]) / count
    if payoff.rule == "geometric":
        variance = weights @ covariance @ weights
        logarithm = np.log(fixed).sum() / count + weights @ (np.log(means) - covariance.diagonal() / 2)
        return np.exp([logarithm + variance / 2]), np.array([[variance]]), payoff.strike, 1.0
    if payoff.rule != "floating":
        return weights * means, covariance, payoff.strike - sum(fixed) / count - weights @ escrows, 1.0
    # In units of the last price, each other term is divided by it, and the cash becomes a term.
    cash = (sum(fixed) + escrows.sum()) / count
    amounts = np.append(weights[:-1] * means[:-1], cash) / means[-1]
    over_last = np.eye(len(fixings))
    over_last[:, -1] = -1.0
    return amounts, over_last @ covariance @ over_last.T, 1.0, means[-1]


def _root(terms, loadings, strike):
    """The factor at which the terms add up to the strike. The logarithm of their sum is convex, and nearly straight."""
    root = np.zeros(terms.shape[:-1])
    for _ in range(NEWTON_STEPS):
        moved = terms * np.exp(root[..., None] * loadings)
        total = moved.sum(axis=-1)
        root -= np.log(total / strike) * total / (moved @ loadings)
    return root


def _price(job, normals, frame):
    """One sample for each scrambling. `frame` keeps the first job's principal axes for the shifted ones."""
    market = read_market(job)
    means, covariance, strike, units = _terms(job, market)
    kind = job["payoff"]["kind"]
    side = 1 if kind.endswith("call") != (job["payoff"]["type"] == "floating") else -1
    is_random = (covariance.diagonal() > 1e-14) & (means > 0)
    strike -= means[~is_random].sum()
    means = means[is_random]
    covariance = covariance[np.ix_(is_random, is_random)]
    if strike <= 0 or not len(means):
        excess = np.full(SCRAMBLINGS, side * (means.sum() - strike))
        paid = np.heaviside(excess, 0.0) if kind.startswith("digital") else np.maximum(excess, 0.0)
        return units * np.exp(-market.rate.total(job["contract"]["maturity"])) * paid
    loadings = covariance @ means / np.sqrt(means @ covariance @ means)
    variances, axes = np.linalg.eigh(covariance - np.outer(loadings, loadings))
    deviations = np.sqrt(np.where(variances > 1e-14, variances, 0.0))
    rest = (axes * deviations) @ axes.T @ frame.setdefault("axes", axes[:, ::-1])
    terms = means * np.exp(normals[..., : len(means)] @ rest.T - (rest**2).sum(axis=1) / 2)
    root = _root(terms * np.exp(-(loadings**2) / 2), loadings, strike)
    paid = ndtr(-side * root)
    if not kind.startswith("digital"):
        paid = side * ((terms * ndtr(side * (loadings - root[..., None]))).sum(axis=-1) - strike * paid)
    return units * np.exp(-market.rate.total(job["contract"]["maturity"])) * paid.mean(axis=1)


def figures(job, fineness):
    dimension = len(_terms(job, read_market(job))[0])
    count = 8 * POINTS * fineness**2
    normals = ndtri([qmc.Sobol(max(dimension, 1), seed=seed).random(count) + 2.0**-31 for seed in range(SCRAMBLINGS)])
    frame = {}
    found = {"price": sampled(_price(job, normals, frame))}
    for name in defined(job)[1:]:
        found[name] = sampled(bumped(name, lambda job: _price(job, normals[:, : count // 8], frame), job))
    return found
