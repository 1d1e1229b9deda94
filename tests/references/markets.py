"""Seeded random markets."""

import numpy as np

import sgwave as sg


def random_model(rng, count):
    factors = rng.normal(size=(count, count + 2)) + rng.uniform(0, 1.2) * rng.normal(size=count + 2)
    factors /= np.linalg.norm(factors, axis=1, keepdims=True)
    spots, vols = rng.uniform(30, 200, count), rng.uniform(0.05, 0.6, count)
    return sg.BlackScholes(spots, vols, factors @ factors.T, rng.uniform(-0.01, 0.06), rng.uniform(0, 0.04, count))


def random_basket(seed, most_assets=8):
    """2 to 8 assets, mixed signs, volatilities of 5 to 60%, a week to five years, strikes within 1.5 deviations."""
    rng = np.random.default_rng(seed)
    model = random_model(rng, int(rng.integers(2, most_assets + 1)))
    count = len(model.spots)
    maturity = np.exp(rng.uniform(np.log(1 / 52), np.log(5))) if rng.random() < 0.4 else rng.uniform(1 / 52, 5)
    weights = rng.uniform(0.1, 1, count) * np.where(rng.random(count) < (0.35 if rng.random() < 0.7 else 0), -1, 1)
    forwards = weights * model.spots * np.exp((model.rate - model.dividends) * maturity)
    move = np.sqrt(forwards @ model.covariance @ forwards * maturity) * rng.uniform(-1.5, 1.5)
    one_sided = abs(np.sign(weights).sum()) == count
    strike = forwards.sum() * np.exp(move / forwards.sum()) if one_sided else forwards.sum() + move
    return model, weights, strike, ("call", "put")[rng.integers(2)], maturity
