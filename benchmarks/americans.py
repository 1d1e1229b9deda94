"""QuantLib's prices of Americans on one asset, and a seeded sweep of them."""

from dataclasses import dataclass, replace

import numpy as np
import QuantLib as ql

import sgwave as sg

from . import peers

STRIKE = 100.0
GREEKS = ("delta", "gamma", "theta")
_NOISE = 1e-6  # a premium below this is within the fixed-point engine's own error


@dataclass(frozen=True)
class Case:
    """`side` is 1 for a call and −1 for a put."""

    spot: float
    vol: float
    rate: float
    dividend: float
    maturity: float
    side: int

    def ours(self, **options):
        model = sg.BlackScholes(self.spot, self.vol, rate=self.rate, dividends=self.dividend)
        payoff = sg.Vanilla(STRIKE, "call" if self.side > 0 else "put")
        return sg.price(model, sg.American(payoff, self.maturity), **options)

    def theirs(self, engine):
        """QuantLib counts whole days, so its clock is scaled to make the maturity one year."""
        time = self.maturity
        model = sg.BlackScholes(self.spot, self.vol * time**0.5, rate=self.rate * time, dividends=self.dividend * time)
        exercise = ql.AmericanExercise(peers.TODAY, peers.date(1))
        option = ql.VanillaOption(ql.PlainVanillaPayoff(self.side, STRIKE), exercise)
        option.setPricingEngine(engine(*peers.processes(model)))
        return option.NPV()


def fixed_point(process):
    return ql.QdFpAmericanEngine(process, ql.QdFpAmericanEngine.highPrecisionScheme())


def _finer_fixed_point(process):
    """Inside the exercise region the high-precision scheme can show a premium of a few 1e-6, and this one not."""
    return ql.QdFpAmericanEngine(process, ql.QdFpTanhSinhIterationScheme(20, 60, 1e-12))


def _derivatives(step, values):
    """The first two at the first of some values in equal steps, and how far those from one value fewer are."""
    fits = [np.polyfit(np.arange(count), values[:count], count - 1)[::-1] for count in (len(values), len(values) - 1)]
    best, rougher = (fit[1:3] * [1 / step, 2 / step**2] for fit in fits)
    return best, np.abs(best - rougher)


def reference(case, is_exercised):
    """Each figure with its uncertainty. Differences lead away from the boundary, across which gamma jumps."""
    price, payoff = case.theirs(fixed_point), case.side * (case.spot - STRIKE)
    if is_exercised and (price < payoff + _NOISE or case.theirs(_finer_fixed_point) < payoff + _NOISE):
        return {"price": (price, _NOISE), "delta": (case.side, 0.0), "gamma": (0.0, 0.0), "theta": (0.0, 0.0)}
    width = min(case.vol * case.maturity**0.5, case.vol**2 / abs(case.rate - case.dividend), 1.0)
    move, delay = -0.03 * case.side * width * case.spot, 0.02 * case.maturity
    by_spot = [replace(case, spot=case.spot + j * move).theirs(fixed_point) for j in range(1, 5)]
    by_time = [replace(case, maturity=case.maturity + j * delay).theirs(fixed_point) for j in range(1, 4)]
    (delta, gamma), doubts = _derivatives(move, [price, *by_spot])
    (ageing, _), (doubt, _) = _derivatives(delay, [price, *by_time])
    return {"price": (price, 0.0), "delta": (delta, doubts[0]), "gamma": (gamma, doubts[1]), "theta": (-ageing, doubt)}


def cases(count, seed=1977):
    """Every second spot lies within 3% of today's boundary, on either side."""
    random = np.random.default_rng(seed)
    for number in range(count):
        vol, maturity = np.exp(random.uniform(np.log([0.05, 7 / 365]), np.log([0.8, 5.0])))
        side = int(random.choice([-1, 1]))
        received, given = random.uniform([0.005, 0.0], 0.1)
        rate, dividend = (given, received) if side > 0 else (received, given)
        case = Case(
            STRIKE * np.exp(random.uniform(-1.5, 1.5) * vol * maturity**0.5), vol, rate, dividend, maturity, side
        )
        if number % 2:
            boundary = case.ours().exercise_boundary(0.0)[0, int(side < 0)]
            case = replace(case, spot=boundary * random.uniform(0.97, 1.03))
        yield case
