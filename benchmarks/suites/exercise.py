"""Americans and Bermudans."""

from dataclasses import replace
from functools import partial

import numpy as np
import QuantLib as ql

import sgwave as sg

from .. import americans, heston, markets, peers
from ..baseline import against_baseline
from ..timing import memory_row, peak_memory, race, timed

DAX_CORRELATIONS = [0.79, 0.82, 0.91, 0.84, 0.73, 0.8, 0.76, 0.77, 0.72, 0.9]
PATHS = 400_000


def bermudans():
    """The DAX basket of Reisinger and Wittum, and ten generated assets."""
    correlation = np.eye(5)
    correlation[np.triu_indices(5, 1)] = DAX_CORRELATIONS
    dax = sg.BlackScholes(1, [0.518, 0.648, 0.623, 0.57, 0.53], correlation + np.triu(correlation, 1).T, 0.05)
    dates = np.arange(1, 11) / 10
    yield "dax5_put_bermudan", dax, sg.Bermudan(sg.Basket(1, "put", [0.381, 0.065, 0.057, 0.27, 0.227]), dates)
    yield "ten-asset Bermudan put", *markets.ten_asset_bermudan()


def price_bermudans():
    for _, model, option in bermudans():
        sg.price(model, option, rtol=1e-3)


def least_squares(each, correlation):
    """Ten time steps make the exercise dates those of the Bermudan option."""
    array = ql.StochasticProcessArray(each, correlation)
    return ql.MCPRAmericanBasketEngine(array, timeSteps=10, antitheticVariate=True, requiredSamples=PATHS, seed=1)


def one_asset():
    case = americans.Case(100.0, 0.25, 0.05, 0.0, 1.0, -1)
    exact = case.theirs(americans.fixed_point)
    mine = timed("sgwave at 0.0001", lambda: case.ours().price, exact)
    grid = partial(case.theirs, lambda process: ql.FdBlackScholesVanillaEngine(process, 400, 400))
    name = "American put at the money"
    yield race(name, mine, timed("FdBlackScholesVanillaEngine, 400 × 400", grid, exact), 1, 1e-4)
    yield race(name, mine, timed("QdFpAmericanEngine, high precision", partial(case.theirs, americans.fixed_point)))
    yield race(name, mine, timed("QdFpAmericanEngine, default", partial(case.theirs, ql.QdFpAmericanEngine), exact))

    model = sg.Heston(10.0, 0.0625, 5.0, 0.16, 0.9, 0.1, rate=0.1)
    option, exact = sg.American(sg.Vanilla(10, "put"), 0.25), 0.5200325727808
    mine = timed("sgwave at 0.0001", lambda: sg.price(model, option).price, exact)
    grid = partial(heston.finite_differences, model, option, 1600, 400, 100)
    yield race(
        "American put under Heston", mine, timed("FdHestonVanillaEngine, 1,600 × 400 × 100", grid, exact), 10, 1e-4
    )


def eight_assets():
    """Hanbali and Linders (2019)."""
    vols = [0.3, 0.6, 0.1, 0.9, 0.3, 0.7, 0.8, 0.2]
    job = {
        "model": {"type": "black-scholes", "spots": 40, "vols": vols, "correlation": 0.3, "rate": 0.01},
        "payoff": {"type": "basket", "kind": "put", "strike": 40},
        "contract": {"type": "american", "maturity": 2.0},
        "method": {"rtol": 1e-3},
    }
    warm_up = [job | {"model": job["model"] | {"vols": vols[:3]}}]
    return against_baseline("hanbali_linders_0.3_0.3_T2.0", [job], 2, 1, warm_up)


def run():
    yield from one_asset()
    model = sg.BlackScholes(100, [0.3, 0.35, 0.4], 0.5, 0.04)
    option, exact = sg.American(sg.Basket(100, "put", 1 / 3), 1.0), 9.720554007598
    exercise = ql.AmericanExercise(peers.TODAY, peers.date(1.0))
    mine = timed("sgwave at 0.0001", lambda: sg.price(model, option).price, exact)
    grid = partial(peers.basket_price, model, option.payoff, exercise, peers.finite_differences(48, 288))
    yield race("basket3_put_american", mine, timed("FdndimBlackScholesVanillaEngine, 48³ × 288", grid, exact), 10, 1e-4)
    yield eight_assets()
    for name, model, option in bermudans():
        exact = sg.price(model, option, rtol=2e-5).price
        mine = timed(
            "sgwave at 0.001", lambda model=model, option=option: sg.price(model, option, rtol=1e-3).price, exact
        )
        simulate = partial(peers.basket_price, model, option.payoff, exercise, least_squares)
        peer = timed(f"MCAmericanBasketEngine, {PATHS:,} pairs of paths", simulate, exact)
        mine, peer = (replace(one, label=f"{one.label}, value {one.value:.6g}") for one in (mine, peer))
        yield race(name, mine, peer, 10, 1e-3)
    yield memory_row("both Bermudans", peak_memory(price_bermudans), 4e9)
