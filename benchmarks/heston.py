"""QuantLib's prices under Heston's model, and a seeded sweep of markets."""

import numpy as np
import QuantLib as ql

from sgwave import European, Vanilla
from sgwave.contracts import American
from sgwave.models.volatility import Heston

from . import peers


def _option(model, contract):
    """QuantLib counts whole days, so its clock is scaled to make the maturity one year."""
    time = contract.maturity
    process = ql.HestonProcess(
        peers.curve(model.rate * time),
        peers.curve(model.dividend * time),
        ql.QuoteHandle(ql.SimpleQuote(model.spot)),
        *(time * value for value in (model.v0, model.kappa, model.theta, model.sigma)),
        model.rho,
    )
    kind = {"call": ql.Option.Call, "put": ql.Option.Put}[contract.payoff.kind]
    early = isinstance(contract, American)
    exercise = ql.AmericanExercise(peers.date(0), peers.date(1)) if early else ql.EuropeanExercise(peers.date(1))
    option = ql.VanillaOption(ql.PlainVanillaPayoff(kind, contract.payoff.strike), exercise)
    return option, ql.HestonModel(process)


def analytic(model, contract):
    option, heston = _option(model, contract)
    option.setPricingEngine(ql.AnalyticHestonEngine(heston, 1e-13, 1_000_000))
    return option.NPV()


def finite_differences(model, contract, steps, spots, variances):
    option, heston = _option(model, contract)
    option.setPricingEngine(ql.FdHestonVanillaEngine(heston, steps, spots, variances))
    return option.NPV()


def markets(count, seed=2004):
    """One week to ten years, Feller's condition held and broken, and strikes within 1.5 standard deviations."""
    random = np.random.default_rng(seed)

    def spread(low, high):
        return float(np.exp(random.uniform(np.log(low), np.log(high))))

    for _ in range(count):
        maturity, v0, theta = spread(7 / 365, 10.0), spread(0.01, 0.3), spread(0.01, 0.2)
        model = Heston(
            100.0, v0, spread(0.3, 6.0), theta, spread(0.1, 1.2), max(-0.95, random.uniform(-1.05, 0.4)),
            rate=random.uniform(-0.01, 0.08), dividend=random.uniform(0.0, 0.04),
        )  # fmt: skip
        variance = theta * maturity - (v0 - theta) * np.expm1(-model.kappa * maturity) / model.kappa
        strike = 100 * np.exp((model.rate - model.dividend) * maturity + random.uniform(-1.5, 1.5) * np.sqrt(variance))
        yield model, European(Vanilla(float(strike), str(random.choice(["call", "put"]))), maturity)
