"""Barriers on dates under Black-Scholes and Merton's model, by Gauss rules on the density from date to date."""

import numpy as np
from scipy.stats import poisson

import sgwave as sg
from sgwave.contracts.payoffs import amounts

from .levy import gauss


def _density(model, moves, time):
    """Of the log-spot's move over a time, discounted."""
    if isinstance(model, sg.BlackScholes):
        model = sg.Merton(
            spot=1, rate=model.rate, dividend=model.dividends[0], sigma=model.vols[0], lam=0, mu_j=0, sigma_j=0
        )
    drift = model.rate - model.dividend - model.sigma**2 / 2 - model.lam * np.expm1(model.mu_j + model.sigma_j**2 / 2)
    total = 0.0
    for jumps in range(9 if model.lam else 1):
        mean, variance = drift * time + jumps * model.mu_j, model.sigma**2 * time + jumps * model.sigma_j**2
        normal = np.exp(-((moves - mean) ** 2) / (2 * variance)) / np.sqrt(2 * np.pi * variance)
        total = total + poisson.pmf(jumps, model.lam * time) * normal
    return np.exp(-model.rate * time) * total


def dated_barrier(model, contract, later=0.0):
    """With every time `later` by so much. The dates lie after today, and a month or more apart."""
    payoff, spot = contract.payoff, float(model.spots[0])
    lower, upper = contract.lower or 0.0, contract.upper or np.inf
    cuts = [np.log(level / spot) for level in (lower, upper, getattr(payoff, "strike", 0.0)) if 0 < level < np.inf]
    moves, weights = gauss(np.union1d(np.linspace(-2.5, 2.5, 21), cuts), 10)
    spots = spot * np.exp(moves)
    inside = (lower < spots) & (spots < upper)
    paid = amounts(payoff.kind, spots, payoff.strike) if hasattr(payoff, "kind") else payoff(spots[:, None]).ravel()
    rebate = np.full(len(moves), contract.rebate)
    untouched, touched = (paid, rebate) if contract.knock == "out" else (rebate, paid)
    times = np.union1d(contract.dates, contract.maturity)
    for time, step in zip(times[::-1], np.diff(times, prepend=-later)[::-1], strict=True):
        if time in contract.dates:
            untouched = np.where(inside, untouched, touched)
        starts = np.zeros((1, 1)) if time == times[0] else moves[:, None]
        kernel = _density(model, moves - starts, step) * weights
        untouched = kernel @ untouched
        if contract.knock == "in":
            touched = kernel @ touched
    return untouched[0]
