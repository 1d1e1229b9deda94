"""Prices under jumps from characteristic functions. Nothing here uses a density, a mesh or the package's numerics."""

import numpy as np
from numpy.polynomial.legendre import leggauss
from scipy.special import comb, exp1, gamma, gammaincc, loggamma, ndtr

from sgwave.models.levy import CGMY, Kou, Merton, VarianceGamma


def random_model(generator, family):
    def between(low, high):
        return np.exp(generator.uniform(np.log(low), np.log(high)))

    market = {"spot": 100, "rate": generator.uniform(-0.02, 0.1), "dividend": generator.uniform(0, 0.05)}
    if family == 0:
        return VarianceGamma(
            sigma=between(0.1, 0.5), nu=between(0.01, 0.6), theta=generator.uniform(-0.4, 0.2), **market
        )
    if family == 1:
        return CGMY(C=between(0.1, 1), G=between(1, 20), M=between(2, 25), Y=generator.uniform(-0.5, 1.9), **market)
    market |= {"sigma": between(0.05, 0.4), "lam": between(0.1, 10)}
    if family == 2:
        return Merton(mu_j=generator.uniform(-0.5, 0.2), sigma_j=between(0.02, 0.5), **market)
    return Kou(p=generator.uniform(), eta_up=between(2, 50), eta_down=between(1, 50), **market)


def gauss(edges, count=16):
    nodes, weights = leggauss(count)
    halves = np.diff(edges)[:, None] / 2
    return (np.asarray(edges)[:-1, None] + halves * (nodes + 1)).ravel(), (halves * weights).ravel()


def _tempered(decay, order, s):
    """∫ (exp(s z) − 1 − s z) exp(−decay z) / z^(1 + order) over z > 0."""
    logarithm = np.log(1 - s / decay + 0j)
    if order == 0:
        return -logarithm - s / decay
    if order == 1:
        return (decay - s) * logarithm + s
    return gamma(-order) * decay**order * (np.expm1(order * logarithm) + order * s / decay)


def jump_cumulant(model, s):
    """log E exp(s X₁) of the jumps, up to a term linear in s."""
    if isinstance(model, CGMY):
        return model.C * (_tempered(model.M, model.Y, s) + _tempered(model.G, model.Y, -s))
    if isinstance(model, VarianceGamma):
        return -np.log(1 - model.nu * (model.theta * s + model.sigma**2 * s**2 / 2) + 0j) / model.nu
    if isinstance(model, Merton):
        return model.lam * np.expm1(model.mu_j * s + model.sigma_j**2 * s**2 / 2)
    assert isinstance(model, Kou)
    return model.lam * (model.p * s / (model.eta_up - s) - (1 - model.p) * s / (model.eta_down + s))


def cumulant(model, s):
    """log E (S₁ / S₀)^s."""
    variance = 0.0 if isinstance(model, VarianceGamma) else model.sigma**2
    drift = model.rate - model.dividend - jump_cumulant(model, 1.0).real
    return drift * s + variance * s * (s - 1) / 2 + jump_cumulant(model, s)


def lewis(log_moment, strike, kind, bend=0.0):
    """E payoff(A), given log E A^s. The contour starts from s = 1/2, and leans by `bend` to where it decays."""
    edges = np.concatenate([np.arange(0.0, 40.0, 0.5), np.geomspace(40.0, 1e4, 1500), np.geomspace(1.02e4, 1e18, 300)])
    nodes, weights = gauss(edges, 12)
    s = 0.5 + (1j + bend) * nodes
    terms = np.exp(log_moment(s) - s * np.log(strike)) * weights * (1 - 1j * bend) / np.pi
    if kind.startswith("digital"):
        above = (terms / s).real.sum()
        return above if kind == "digital-call" else 1 - above
    lesser = strike * (terms / (s * (1 - s))).real.sum()  # E min(A, strike)
    return (np.exp(log_moment(np.ones(1) + 0j)).real[0] if kind == "call" else strike) - lesser


def european(model, strike, kind, maturity):
    def log_moment(s):
        return s * np.log(model.spot) + maturity * cumulant(model, s)

    bend = 0.0
    if isinstance(model, VarianceGamma) or (getattr(model, "Y", 0) < 0.5 and not model.sigma):
        phase = log_moment(np.array([1e12j]))[0].imag / 1e12 - np.log(strike)  # slow decay: follow the oscillation
        bend = -0.2 * np.sign(phase) * (not isinstance(model, Merton))
    return np.exp(-model.rate * maturity) * lewis(log_moment, strike, kind, bend)


def invert_laplace(transform, time, shift=0.0, terms=56):
    """The Euler algorithm of Abate and Whitt, good to about nine digits where the function is smooth."""
    k = np.arange(terms)
    values = np.array([transform(shift + (12.0 + 1j * np.pi * n) / time) for n in k]).real.T * (-1.0) ** k
    sums = np.cumsum(values, axis=-1) - values[..., :1] / 2
    return np.exp(12.0 + shift * time) / time * sums[..., -16:] @ comb(15, np.arange(16)) / 2**15


def mean_extremum(model, maturity, side, power=1.3):
    """E max S / S₀ (side 1) or E min S / S₀ (side −1), by Spitzer's identity. S^power must have a mean."""
    nodes, weights = gauss(np.concatenate([[0.0], np.geomspace(0.05, 1e5, 500), np.geomspace(2e5, 1e16, 40)]))
    s, weights = power + 1j * np.concatenate([nodes, -nodes]), np.tile(weights, 2)
    exponents, growth = cumulant(model, s), model.rate - model.dividend

    def transform(q):
        factor = np.exp(-(np.log(q - exponents) / (s * (s - 1))) @ weights / (2 * np.pi))
        return factor / q if side > 0 else 1 / ((q - growth) * factor)

    return invert_laplace(transform, maturity, max(0.0, growth, cumulant(model, power).real))


def kou_touch(model, barrier, maturity):
    """The chance of reaching an upper barrier, from the two roots of the Wiener-Hopf factor (Kou and Wang)."""
    s, up, down = np.polynomial.Polynomial([0, 1]), model.eta_up, model.eta_down
    drift = model.rate - model.dividend - jump_cumulant(model, 1.0) - model.sigma**2 / 2
    jumps = model.lam * s * (model.p * (down + s) - (1 - model.p) * (up - s))
    distance = np.log(barrier / model.spot)

    def transform(q):
        roots = ((drift * s + model.sigma**2 * s**2 / 2 - q) * (up - s) * (down + s) + jumps).roots()
        a, b = roots[roots.real > 0]
        return ((up - a) * b * np.exp(-distance * a) + (b - up) * a * np.exp(-distance * b)) / (up * (b - a) * q)

    return invert_laplace(transform, maturity)


def lognormal_lookback(spot, vol, rate, dividend, maturity, side, strike=None, extremum=None):
    """Fixed strike, or with None floating, from the reflection principle's law of the extremum."""
    extremum = extremum or spot
    level = extremum if strike is None else side * max(side * strike, side * extremum)
    drift, width = side * (rate - dividend - vol**2 / 2) * maturity, vol * np.sqrt(maturity)
    start = side * np.log(level / spot)
    a, weights = gauss(start + np.linspace(0.0, abs(drift) + width * (width + 10), 200))
    mirrored = np.exp(np.minimum(2 * drift * a / width**2, 600)) * ndtr((-a - drift) / width)
    mean = level + side * spot * (np.exp(side * a) * (ndtr((drift - a) / width) + mirrored)) @ weights
    against = spot * np.exp((rate - dividend) * maturity) if strike is None else strike
    return np.exp(-rate * maturity) * side * (mean - against)


def bns_european(model, strike, kind, maturity):
    """The exponent's integral over time is taken by a Gauss rule."""
    lam, a, b, rho = model.lam, model.a, model.b, model.rho
    times, weights = gauss(np.append(0.0, maturity * np.geomspace(1e-4, 1.0, 9)), 8)
    kept, whole = (-np.expm1(-lam * t) / lam for t in (times, maturity))

    def log_moment(s):
        loads = rho * s[:, None] + (s * (s - 1) / 2)[:, None] * kept
        drift = model.rate - model.dividend - lam * a * rho / (b - rho)
        calm = s * (np.log(model.spot) + drift * maturity) + s * (s - 1) / 2 * model.v0 * whole
        return calm + lam * a * (loads / (b - loads)) @ weights

    return np.exp(-model.rate * maturity) * lewis(log_moment, strike, kind)


def _upper_gamma(a, x):
    if a > 0:
        return gamma(a) * gammaincc(a, x)
    return exp1(x) if a == 0 else (_upper_gamma(a + 1, x) - x**a * np.exp(-x)) / a


def _copula_rule(model):
    """For each asset its signed jump sizes, and the copula's tail integral times the weights of both."""
    sizes, rates, weights = [], [], []
    for asset in model.assets:
        unit, shares = gauss(np.concatenate([np.geomspace(1e-16, 0.5, 30), np.arange(1.0, 26.0, 0.5)]), 8)
        sizes.append(np.concatenate([unit / asset.M, -unit / asset.G]))
        weights.append(np.concatenate([shares / asset.M, shares / asset.G]))
        rates.append(asset.C * np.outer(np.array([asset.M, asset.G]) ** asset.Y, _upper_gamma(-asset.Y, unit)).ravel())
    joint = np.add.outer(rates[0] ** -model.theta, rates[1] ** -model.theta) ** (-1 / model.theta)
    return sizes, joint * np.outer(*weights) * np.where(np.outer(*sizes) > 0, model.eta, model.eta - 1)


def _own_moments(model, maturity, exponents):
    return [
        s * np.log(asset.spot) + maturity * (cumulant(asset, s) + s * (model.rate - asset.rate))
        for asset, s in zip(model.assets, exponents, strict=True)
    ]


def clayton_geometric(model, strike, kind, maturity, powers, highest=150.0):
    """The characteristic function must have died out at `highest`."""
    sizes, joint = _copula_rule(model)

    def mixed(s):
        first, second = (p * s[:, None] * np.exp(p * s[:, None] * z) for p, z in zip(powers, sizes, strict=True))
        return ((first.real.copy() @ joint + 1j * (first.imag.copy() @ joint)) * second).sum(axis=1)

    along = np.polynomial.Chebyshev.interpolate(lambda wave: mixed(0.5 + 1j * wave), 50, [0.0, highest])

    def log_moment(s):
        together = mixed(s) if len(s) == 1 else np.where(s.imag < highest, along(np.minimum(s.imag, highest)), -1e9)
        return sum(_own_moments(model, maturity, [power * s for power in powers])) + maturity * together

    return np.exp(-model.rate * maturity) * lewis(log_moment, strike, kind)


def clayton_basket_put(model, strike, maturity, weights, highest=60.0):
    """By the two-dimensional transform of the payoff, a ratio of gamma functions."""
    (sizes, joint), step = _copula_rule(model), 0.3
    s = -1.0 + 1j * np.arange(-highest, highest, step)
    first, second = (s[:, None] * np.exp(s[:, None] * z) for z in sizes)
    own = _own_moments(model, maturity, [s, s])
    own = [moment + s * np.log(weight / strike) + loggamma(-s) for moment, weight in zip(own, weights, strict=True)]
    exponent = np.add.outer(*own) + maturity * first @ joint @ second.T - loggamma(2 - np.add.outer(s, s))
    return strike * np.exp(exponent - model.rate * maturity).sum().real * (step / (2 * np.pi)) ** 2


def merton_digital(model, strike, maturity):
    """A digital call by Merton's series, which needs no decay of the characteristic function."""
    counts, expected = np.arange(400), model.lam * maturity
    drift = model.rate - model.dividend - jump_cumulant(model, 1.0) - model.sigma**2 / 2
    means = np.log(model.spot / strike) + drift * maturity + counts * model.mu_j
    chances = ndtr(means / np.sqrt(model.sigma**2 * maturity + counts * model.sigma_j**2))
    return np.exp(counts * np.log(expected) - expected - loggamma(counts + 1.0) - model.rate * maturity) @ chances


def bermudan(model, strike, kind, dates, half_width=3.0, size=2**14):
    """By convolution on a fine periodic grid that has the spot as a node. A call is damped by the spot."""
    moves = half_width * np.linspace(-1.0, 1.0, size, endpoint=False)
    tilt, spots = float(kind == "call"), model.spot * np.exp(moves)
    exponents = cumulant(model, tilt + 2j * np.pi * np.fft.rfftfreq(size, moves[1] - moves[0])) - model.rate
    paid = np.maximum((2 * tilt - 1) * (spots - strike), 0.0) / np.exp(tilt * moves)
    value = paid = paid * ndtr((0.8 - np.abs(moves) / half_width) * 40)  # no step where the grid wraps around
    for gap in np.diff(dates, prepend=0.0)[::-1]:
        value = np.fft.irfft(np.fft.rfft(np.maximum(value, paid)) * np.exp(gap * exponents))
    return value[size // 2]


def american(model, strike, kind, maturity, steps=128, **grid):
    """Extrapolated from two Bermudans. The spot must lie well outside the exercise region."""
    coarse, fine = (
        bermudan(model, strike, kind, maturity * np.arange(1, n + 1) / n, **grid) for n in (steps, 2 * steps)
    )
    return 2 * fine - coarse
