"""Prices that owe nothing to the solver: Fourier integrals, images, and quadrature."""

import numpy as np
from numpy.polynomial.legendre import leggauss
from scipy.interpolate import CubicSpline
from scipy.optimize import brentq

from . import lognormal as references


def gauss(edges, points=16):
    nodes, weights = leggauss(points)
    edges = np.asarray(edges, float)
    widths = np.diff(edges)[:, None] / 2
    return (edges[:-1, None] + widths * (nodes + 1)).ravel(), (widths * weights).ravel()


FREQUENCIES, SHARES = gauss(np.concatenate([[0], np.geomspace(0.1, 3e4, 1000)]))


def moment(asset, power, time):
    """E (S_T / forward)^power under Heston's model, for complex powers."""
    speed = asset.kappa + asset.risk_premium - asset.rho * asset.sigma * power
    root = np.sqrt(speed**2 - asset.sigma**2 * (power**2 - power))
    ratio, decay = (speed - root) / (speed + root), np.exp(-root * time)
    level = (speed - root) * time - 2 * np.log((1 - ratio * decay) / (1 - ratio))
    slope = (speed - root) * (1 - decay) / (1 - ratio * decay)
    return np.exp((asset.kappa * asset.theta * level + asset.v0 * slope) / asset.sigma**2)


def geometric(assets, weights, rate, strike, kind, time):
    """On independent Heston assets."""
    pairs = list(zip(assets, weights, strict=True))
    forward = np.prod([(asset.spot * np.exp((rate - asset.dividend) * time)) ** weight for asset, weight in pairs])

    def moments(power):
        return np.prod([moment(asset, weight * power, time) for asset, weight in pairs], axis=0)

    power = 0.5 + 1j * FREQUENCIES
    waves = SHARES * (forward / strike) ** power * moments(power) / np.pi
    capped, above = strike * (waves / (power - power**2)).real.sum(), (waves / power).real.sum()
    mean = forward * moments(np.array(1 - 1e-14 + 0j)).real
    values = {"call": mean - capped, "put": strike - capped, "digital-call": above, "digital-put": 1 - above}
    return float(np.exp(-rate * time) * values[kind])


def heston(model, strike, kind, time):
    return geometric([model], [1.0], model.rate, strike, kind, time)


def basket_put(assets, weights, rate, strike, time):
    """On independent Heston assets: a put on the first, averaged over the densities of the others."""
    u, shares = gauss(np.linspace(0, 200, 101), 12)
    x, dx = gauss(np.sinh(np.linspace(-3.2, 2.8, 25)) / 3, 6)
    forwards = [
        w * asset.spot * np.exp((rate - asset.dividend) * time) for asset, w in zip(assets, weights, strict=True)
    ]
    strikes, chances = np.array(strike), np.array(1.0)
    for asset, forward in zip(assets[1:], forwards[1:], strict=True):
        density = (np.exp(-1j * np.outer(x, u)) @ (shares * moment(asset, 1j * u, time))).real / np.pi
        strikes, chances = np.subtract.outer(strikes, forward * np.exp(x)), np.multiply.outer(chances, density * dx)
    logs = np.linspace(-5, 5, 2001)
    u, shares = gauss(np.concatenate([[0, 0.25, 0.5], np.linspace(1, 200, 200)]), 10)
    power = 0.5 + 1j * u
    capped = (np.exp(np.outer(logs, 1 - power)) @ (shares * moment(assets[0], power, time) / (power - power**2))).real
    puts = CubicSpline(logs, np.exp(logs) - capped / np.pi)
    ratios = np.maximum(strikes / forwards[0], np.exp(-5))
    values = np.where(ratios < np.exp(5), puts(np.log(ratios)), ratios - 1)
    return float(np.exp(-rate * time) * forwards[0] * (values * chances).sum())


def knock_out(spot, vol, rate, dividend, payoff, time, lower=None, upper=None, kinks=()):
    """Under Black-Scholes, by the method of images."""
    drift, deviation = (rate - dividend - vol**2 / 2) * time, vol * np.sqrt(time)
    far = abs(drift) + deviation**2 + 12 * deviation
    low, high = (-far if lower is None else np.log(lower / spot)), (far if upper is None else np.log(upper / spot))
    low, high = max(low, -far), min(high, far)
    x, dx = gauss(np.union1d(np.linspace(low, high, 400), np.clip(np.log(np.array(kinks) / spot), low, high)))
    images = 2 + int(5 * deviation / (high - low))
    shifts = 2 * (high - low) * np.arange(-images, images + 1)[:, None]
    tilt = (drift * x - drift**2 / 2) / deviation**2
    direct, mirrored = (np.exp(tilt - (x - at) ** 2 / (2 * deviation**2)) for at in (shifts, shifts + 2 * low))
    density = (direct - mirrored).sum(axis=0) / (deviation * np.sqrt(2 * np.pi))
    return float(np.exp(-rate * time) * (dx * density) @ payoff(spot * np.exp(x)))


def compound(spot, vol, rate, dividend, contract):
    """Under Black-Scholes, by quadrature of the inner option's closed form."""
    first, rest, payoff = contract.outer_maturity, contract.maturity - contract.outer_maturity, contract.payoff

    def gain(z):
        forward = spot * np.exp((rate - dividend) * contract.maturity - vol**2 * first / 2 + vol * np.sqrt(first) * z)
        inner = np.exp(-rate * rest) * references.black(forward, payoff.strike, vol * np.sqrt(rest), payoff.kind)
        return (inner - contract.outer_strike) * (1 if contract.outer_kind == "call" else -1)

    roots = [brentq(gain, -12, 12, xtol=1e-14)] if gain(-12) * gain(12) < 0 else []
    z, dz = gauss(np.union1d(np.linspace(-12, 12, 600), roots))
    return float(np.exp(-rate * first) * (dz * np.exp(-z * z / 2) / np.sqrt(2 * np.pi)) @ np.maximum(gain(z), 0))
