"""The copula beside flat volatilities and Sobol points, and local volatility beside QuantLib and Sobol paths."""

import time
from dataclasses import replace
from functools import partial
from itertools import product

import numpy as np
import QuantLib as ql

import sgwave as sg

from .. import peers
from ..smile_references import copula_put, local_paths, local_variance
from ..timing import Row, apart, in_turns, memory_row, race, timed

RATE, YIELD = 0.03, 0.01
THREE = [sg.SSVI(0.195, -0.53, 0.79, 0.45), sg.SSVI(0.22, -0.67, 0.66, 0.45), sg.SSVI(0.316, -0.57, 0.89, 0.45)]
AMERICAN_PUT = 6.97551543  # Crank-Nicolson on two fine grids
DATES = np.arange(1, 7) / 2
AUTOCALL, REDEMPTION, KNOCK_IN = [0.95, 0.95, 0.9, 0.9, 0.85, 0.8], 1 + 0.08 * DATES, 0.6
NOTE = 0.8848  # Milstein paths at two step sizes give 0.8849, and finer solves 0.8847
SEEDS = 4  # over which the error of Sobol points is a root mean square


# fmt: off
QUOTED = {  # vol, rho and eta
    7: (
        [0.286, 0.333, 0.312, 0.218, 0.231, 0.329, 0.181],
        [-0.45, -0.46, -0.56, -0.61, -0.62, -0.62, -0.57],
        [0.8, 0.82, 1.0, 0.92, 0.85, 1.0, 0.69],
    ),
    30: (
        [0.22, 0.253, 0.196, 0.281, 0.313, 0.327, 0.235, 0.199, 0.248, 0.281, 0.223, 0.289, 0.333, 0.246, 0.261,
         0.31, 0.284, 0.306, 0.266, 0.33, 0.206, 0.282, 0.196, 0.344, 0.254, 0.201, 0.333, 0.338, 0.22, 0.234],
        [-0.65, -0.58, -0.56, -0.61, -0.6, -0.62, -0.67, -0.65, -0.4, -0.65, -0.45, -0.43, -0.51, -0.5, -0.61,
         -0.65, -0.41, -0.62, -0.42, -0.46, -0.43, -0.58, -0.58, -0.57, -0.65, -0.57, -0.66, -0.51, -0.63, -0.56],
        [0.82, 0.73, 0.92, 1.0, 0.98, 0.78, 0.78, 0.73, 0.83, 0.75, 0.85, 0.77, 0.98, 0.76, 0.95,
         0.75, 0.83, 0.87, 1.0, 0.72, 0.86, 0.75, 0.69, 0.75, 0.67, 0.83, 0.81, 0.93, 0.82, 0.76],
    ),
}
# fmt: on


def copula(count, seed=None):
    """With a seed, the smiles are drawn from the same ranges."""
    drawn = np.random.default_rng(seed).uniform([0.18, -0.7, 0.6], [0.35, -0.4, 1.0], (count, 3))
    rows = np.transpose(QUOTED[count]) if seed is None else drawn
    return sg.GaussianCopula(100, [sg.SSVI(*row, 0.45) for row in rows.tolist()], 0.45, RATE, YIELD)


def put(maturity):
    return sg.European(sg.Basket(100, "put"), maturity)


def beside_flat(count, maturity, rtol, seed=None):
    model = copula(count, seed)
    models = {"with smiles": model, "flat": sg.BlackScholes(100, model.vols, 0.45, RATE, YIELD)}
    ours, flat = in_turns({name: partial(sg.price, own, put(maturity), rtol=rtol) for name, own in models.items()}, 6)
    ratio = ours.seconds / flat.seconds
    case = f"Copula, {count} assets, {rtol:g}" + ("" if seed is None else ", other smiles")
    return Row(case, ours, flat, f"{ratio:.1f}× its time", "≤ 5×", ratio <= 5)


def rms_error(price, exact):
    return np.sqrt(np.mean([(price(seed) / exact - 1) ** 2 for seed in range(SEEDS)]))


def with_greeks():
    """The peer must meet what sgwave promises: 1e-4 on the price, and 3e-3 of the largest delta and vega."""
    model, greeks = copula(30), ["delta", "vega"]
    exact = sg.price(model, put(1.0), rtol=2e-5, greeks=greeks)

    def share_of_tolerance(price, *entries):
        misses = [
            np.abs(own - exact.greeks[name]).max() / np.abs(own).max()
            for name, own in zip(greeks, entries, strict=True)
        ]
        return max(abs(price / exact.price - 1) / 1e-4, max(misses) / 3e-3)

    def holds(power):
        shares = [share_of_tolerance(*copula_put(model, 100, 1.0, power, seed, bumps=True)) for seed in range(SEEDS)]
        return np.mean(np.square(shares)) <= 1

    power = next(filter(holds, range(12, 20)))
    ours = timed("sgwave", partial(sg.price, model, put(1.0), greeks=greeks))
    peer = timed(f"2^{power} Sobol points, bumps", partial(copula_put, model, 100, 1.0, power, bumps=True))
    shares = share_of_tolerance(ours.value.price, *map(ours.value.greeks.get, greeks)), share_of_tolerance(*peer.value)
    ours, peer = (
        replace(own, label=f"{own.label}, {share:.2g} of the tolerance")
        for own, share in zip((ours, peer), shares, strict=True)
    )
    return race("Copula, 30 assets, 1e-4, all deltas and vegas", ours, peer, 10)


def largest():
    sg.price(copula(7), put(1.0))
    model, start = copula(500, 0), time.perf_counter()
    assert sg.price(model, put(1.0), rtol=1e-3).converged
    return time.perf_counter() - start


def quantlib_american(points, steps):
    """The table of the local volatility is made outside the timing."""
    times, strikes = np.linspace(0.01, 1, 200) ** 2, 100 * np.exp(0.02 * np.sinh(np.linspace(-5.7, 5, 600)))
    vols = np.sqrt(local_variance(THREE[0], np.log(strikes / 100)[:, None] - (RATE - YIELD) * times, times))
    local = ql.FixedLocalVolSurface(peers.TODAY, times.tolist(), strikes.tolist(), ql.Matrix(vols.tolist()), peers.DAYS)
    local.enableExtrapolation()
    black = ql.BlackVolTermStructureHandle(ql.BlackConstantVol(peers.TODAY, ql.NullCalendar(), 0.3, peers.DAYS))
    spot, curves = ql.QuoteHandle(ql.SimpleQuote(100.0)), (peers.curve(YIELD), peers.curve(RATE))
    process = ql.GeneralizedBlackScholesProcess(spot, *curves, black, ql.LocalVolTermStructureHandle(local))

    def price():
        exercise = ql.AmericanExercise(peers.TODAY, peers.date(1.0))
        option = ql.VanillaOption(ql.PlainVanillaPayoff(ql.Option.Put, 100.0), exercise)
        option.setPricingEngine(
            ql.FdBlackScholesVanillaEngine(process, steps, points, 0, ql.FdmSchemeDesc.Douglas(), True)
        )
        return option.NPV()

    return price


def american():
    model, contract = (
        sg.LocalVolatility(100, THREE[0], rate=RATE, dividends=YIELD),
        sg.American(sg.Vanilla(100, "put"), 1.0),
    )
    ours = timed("sgwave", lambda: sg.price(model, contract).price, AMERICAN_PUT)

    def holds(points, steps):  # a coarse grid may be right by chance, as errors in space and time cancel
        grids = (points, steps), (2 * points, steps), (points, 2 * steps)
        return all(abs(quantlib_american(*grid)() / AMERICAN_PUT - 1) <= 1e-4 for grid in grids)

    grids = sorted(product((100, 200, 400, 800), (100, 200, 400, 800, 1600, 3200)), key=np.prod)
    grid = next((grid for grid in grids if holds(*grid)), grids[-1])
    peer = timed(f"QuantLib, {grid[0]} × {grid[1]}", quantlib_american(*grid), AMERICAN_PUT)
    return race("Local volatility, American put, 1e-4", ours, peer, 1, 1e-4)


def note_value(spots):
    """From spots (dates, assets, points)."""
    worst, discounts = spots.min(axis=1) / 100, np.exp(-RATE * DATES)
    value = discounts[-1] * np.where(worst[-1] < KNOCK_IN, worst[-1], 1.0)
    for n in reversed(range(len(DATES))):
        value = np.where(worst[n] >= AUTOCALL[n], discounts[n] * REDEMPTION[n], value)
    return value.mean()


def sobol_note(model, steps, power, seed=0, bumps=False):
    """An asset's path depends on no other's spot, so three paths an asset serve all 19 prices."""
    paths = local_paths(model, DATES, steps, power, seed, (0.0, 0.01, -0.01) if bumps else (0.0,))
    choices = [own for own in product(range(paths.shape[1]), repeat=3) if own.count(0)]
    prices = [note_value(paths[:, own, range(3)]) for own in choices]
    return prices[0]


def note():
    model = sg.LocalVolatility(100, THREE, 0.55, RATE, YIELD)
    payoff = sg.WorstOf(1.0, "put", initial=100)
    contract = sg.Autocallable(payoff, DATES, autocall=AUTOCALL, redemption=REDEMPTION, knock_in=KNOCK_IN)
    ours = timed("sgwave", lambda: sg.price(model, contract, rtol=1e-3, greeks=["delta", "gamma"]).price, NOTE)
    sizes = sorted(product((16, 32, 64), range(12, 16)), key=lambda size: size[0] << size[1])
    size = next((size for size in sizes if rms_error(partial(sobol_note, model, *size), NOTE) <= 1e-3), sizes[-1])
    label = f"2^{size[1]} Sobol paths of {6 * size[0]} steps, bumps"
    peer = timed(label, partial(sobol_note, model, *size, bumps=True), NOTE)
    return race("Local volatility, note on the worst of 3, 1e-3, delta and gamma", ours, peer, 3, 1e-3)


def run():
    for seed in (None, 0):
        yield beside_flat(7, 0.25, 1e-5, seed)
        yield beside_flat(30, 1.0, 1e-4, seed)
    yield with_greeks()
    seconds, peak = apart(largest)
    yield memory_row(f"Copula, 500 assets, 1e-3, in {seconds:.3g} s", peak, 2e9)
    yield american()
    yield note()
