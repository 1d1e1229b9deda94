"""European baskets: time to accuracy, with our refinement and set-up included."""

from dataclasses import replace
from functools import partial

import numpy as np
from scipy.special import ndtr, ndtri
from scipy.stats import qmc

import sgwave as sg

from .. import markets, peers
from ..timing import Timed, memory_row, peak_memory, race, timed

GREEKS = ["delta", "gamma", "vega", "theta", "rho", "correlation"]


def ours(model, option, exact, rtol=1e-5):
    return timed(f"sgwave at {rtol:g}", lambda: sg.price(model, option, rtol=rtol).price, exact)


def quantlib(label, model, option, engine, exact):
    return timed(label, partial(peers.basket_price, model, option.payoff, option.maturity, engine), exact)


def cheapest_choi(model, option, exact, rtol=1e-5):
    """The smallest λ that reaches the tolerance."""
    for nodes in range(1, 20):
        if abs(peers.basket_price(model, option.payoff, option.maturity, peers.choi(nodes)) / exact - 1) <= rtol:
            return quantlib(f"ChoiBasketEngine, λ = {nodes}", model, option, peers.choi(nodes), exact)
    raise RuntimeError("ChoiBasketEngine did not reach the tolerance")


def conditional_rule(model, option):
    """A call with positive weights, with the first factor exact: its price from uniform points for the others."""
    maturity, strike = option.maturity, option.payoff.strike
    forwards = option.payoff.weights * model.spots * np.exp((model.rate - model.dividends) * maturity)
    total = model.covariance * maturity
    first = total @ forwards / np.sqrt(forwards @ total @ forwards)
    values, vectors = np.linalg.eigh(total - np.outer(first, first))
    rest = (vectors * np.sqrt(np.abs(values)))[:, :0:-1]

    def price(points):
        terms = np.exp(ndtri(points + 2.0**-32) @ rest.T)
        terms *= forwards / terms.mean(axis=0)
        x = np.zeros((len(terms), 1))
        for _ in range(4):
            moved = terms * np.exp(first * (x - first / 2))
            x -= (np.log(moved.sum(axis=1) / strike) * moved.sum(axis=1) / (moved @ first))[:, None]
        values = (terms * ndtr(first - x)).sum(axis=1) - strike * ndtr(-x[:, 0])
        return np.exp(-model.rate * maturity) * values.mean()

    return price


def conditional_sobol(model, option, power, seed=0):
    return conditional_rule(model, option)(qmc.Sobol(len(model.spots) - 1, seed=seed).random_base2(power))


def cheapest_sobol(model, option, exact, rtol):
    """The fewest points whose root-mean-square error over eight scrambles is within the tolerance."""
    for power in range(6, 18):
        error = np.sqrt(np.mean([(conditional_sobol(model, option, power, s) / exact - 1) ** 2 for s in range(8)]))
        if error <= rtol:
            break
    result = timed(
        f"Sobol with the first factor exact, 2^{power} points", partial(conditional_sobol, model, option, power)
    )
    return replace(result, error=error)


def proven_sobol(model, option, rtol):
    """Eight scramblings, doubled until three standard errors are within the tolerance. No point is priced twice."""
    rule, nets = conditional_rule(model, option), [qmc.Sobol(len(model.spots) - 1, seed=seed) for seed in range(8)]
    prices = np.array([rule(net.random(256)) for net in nets])
    while 3 * prices.std(ddof=1) / np.sqrt(len(nets)) > rtol * prices.mean():
        prices = (prices + np.array([rule(net.random(net.num_generated)) for net in nets])) / 2
    return prices.mean()


def price_the_dow():
    sg.price(*markets.dow30()[1:], rtol=1e-5)


def risk(model, option, scenarios):
    result = sg.price(model, option, rtol=1e-5, greeks=["delta", "gamma", "vega"])
    result.surface(scenarios)
    return result.price


def run():
    model, option, exact = markets.krekel4()
    mine, put = ours(model, option, exact), replace(option, payoff=replace(option.payoff, kind="put"))
    grid = quantlib("FdndimBlackScholesVanillaEngine, 29⁴ × 9", model, put, peers.finite_differences(29, 9), exact)
    yield race("krekel4_atm", mine, grid, 10, 1e-5)
    yield race("krekel4_atm", mine, cheapest_choi(model, option, exact), 0.2, 1e-5)

    model, option, exact = markets.g7()
    choi = cheapest_choi(model, option, exact)
    yield race("g7_atm_T1", ours(model, option, exact), choi, 1 / 3, 1e-5)
    normals = np.random.default_rng(0).normal(size=(1000, 7))
    normals /= np.linalg.norm(normals, axis=1, keepdims=True)
    scenarios = model.spots * np.exp(normals @ np.linalg.cholesky(model.covariance).T)
    mine = timed("sgwave at 1e-05", partial(risk, model, option, scenarios), exact)
    bumps = Timed(f"1,113 times one price of {choi.label}", 1113 * choi.seconds)
    yield race("g7_atm_T1: deltas, gammas, vegas, 1,000 scenarios", mine, bumps, 10, 1e-5)

    name, model, option = markets.dow30()
    exact = np.mean([conditional_sobol(model, option, 17, seed) for seed in range(100, 108)])
    mine = ours(model, option, exact)
    yield race(
        name, mine, quantlib("MCLDEuropeanBasketEngine, 2^17 paths", model, option, peers.sobol(2**17), exact), 5, 1e-5
    )
    label = "Sobol with the first factor exact, 8 scramblings doubled until 3 standard errors are within 1e-5"
    yield race(name, mine, timed(label, partial(proven_sobol, model, option, 1e-5), exact), 1, 1e-5)
    yield race(name, mine, cheapest_sobol(model, option, exact, 1e-5))
    yield memory_row(name, peak_memory(price_the_dow), 1e9)
    greeks = timed("sgwave, all Greeks", lambda: sg.price(model, option, rtol=1e-5, greeks=GREEKS).price, exact)
    yield race(f"{name}: all Greeks", greeks, replace(mine, label="the price alone"), 1 / 10, 1e-5)
