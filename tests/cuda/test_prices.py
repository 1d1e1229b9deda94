"""Whole prices on both back ends. A new pricer needs one entry in `JOBS`."""

import pickle
import sys

import numpy as np
import pytest

import sgwave as sg

THREE = {"type": "black-scholes", "spots": [100, 96, 104], "vols": [0.3, 0.2, 0.25], "correlation": 0.5, "rate": 0.03}
TWO = THREE | {"spots": [100, 96], "vols": [0.3, 0.2]}
CALL = {"type": "basket", "strike": 100, "kind": "call"}
GEOMETRIC = {"type": "geometric", "strike": 100, "kind": "put"}
EUROPEAN = {"type": "european", "maturity": 1.0}
HESTON = {"type": "heston", "spot": 100, "v0": 0.06, "kappa": 2.5, "theta": 0.06, "sigma": 0.5, "rho": -0.5}
ONE, VANILLA = THREE | {"spots": [100], "vols": [0.2]}, CALL | {"type": "vanilla"}
KNOCK_OUT = EUROPEAN | {"type": "barrier", "knock": "out", "lower": 80}
BERMUDAN = {"type": "bermudan", "dates": [0.5, 1.0]}
COMPOUND = EUROPEAN | {"type": "compound", "outer_maturity": 0.5, "outer_strike": 6, "outer_kind": "call"}
NOTE_PUT = {"type": "worst-of", "kind": "put", "strike": 1.0, "initial": 100}
NOTE = BERMUDAN | {"type": "autocallable", "coupon": 0.06, "autocall": 1.1, "issuer_call": True, "knock_in": 0.7}
PAYING = {"cash_dividends": [{"times": [0.5], "amounts": [3.0]}] * 2}
QUANTO = {"rates": 0.01, "fx_vols": 0.1, "correlations": -0.4}
SSVI = {"vol": 0.25, "rho": -0.5, "eta": 0.7, "gamma": 0.4}
SMILES = {"type": "local-volatility", "spots": [100, 90], "smiles": [SSVI] * 2, "correlation": 0.5}
GREEKS = ["delta", "gamma", "vega", "theta"]


def job(model, payoff, contract=EUROPEAN, greeks=(), sensitivities=(), **method):
    tables = {"model": model, "payoff": payoff, "contract": contract, "method": {"type": "adaptive"} | method}
    return tables | {"greeks": list(greeks), "sensitivities": list(sensitivities)}


JOBS = {
    "basket with greeks": job(THREE, CALL, greeks=GREEKS),
    "one asset": job(ONE, VANILLA, greeks=GREEKS),
    "ladder of spreads": job(THREE, CALL | {"strike": [-5, 0, 5], "weights": [1, -0.5, -0.5]}),
    "digital": job(TWO, CALL | {"kind": "digital-put"}),
    "thirty assets": job(THREE | {"spots": [100] * 30, "vols": np.linspace(0.1, 0.4, 30).tolist()}, CALL),
    "greeks of many assets": job(THREE | {"spots": [100] * 13, "vols": 0.2}, CALL, greeks=GREEKS),
    "bermudan": job(TWO, CALL | {"kind": "put"}, BERMUDAN, [*GREEKS, "correlation"], rtol=1e-2),
    "compound on a basket": job(TWO, CALL, COMPOUND, rtol=1e-2),
    "asian": job(ONE, VANILLA, {"type": "asian", "dates": [0.5, 1.0], "fixed": [98.0]}, GREEKS),
    "spot dividends": job(TWO | PAYING | {"dividend_model": "spot"}, CALL, rtol=1e-2),
    "escrowed quanto": job(TWO | PAYING | {"dividend_model": "escrowed", "quanto": QUANTO}, CALL, greeks=GREEKS),
    "best-of": job(TWO, CALL | {"type": "best-of"}, rtol=1e-3),
    "callable note": job(TWO, NOTE_PUT, NOTE, ["gamma", "vega"], rtol=1e-2),
    "daily watch under smiles": job(
        SMILES, NOTE_PUT | {"strike": [0.9, 1.0]}, NOTE | {"watch": "daily"}, ["delta", "vega", "rho"], rtol=3e-2
    ),
    "default grid, stepped": job(TWO, CALL, type="grid", level=2, scheme="hp-dg", steps=2),
    "classic, theta": job(THREE, GEOMETRIC, greeks=GREEKS, type="grid", classic=True, level=3, scheme="theta", steps=4),
    "classic, hp-dG": job(TWO, GEOMETRIC | {"strike": [95, 100]}, type="grid", classic=True, level=4, steps=3),
    "classic, three-point": job(TWO, GEOMETRIC, type="grid", classic=True, level=3, wavelets="three-point", steps=2),
    "aggregation": job(THREE | {"spots": [100] * 5, "vols": 0.3}, CALL, type="aggregation", rank=1, order=2),
    "barrier with a rebate": job(TWO, CALL, KNOCK_OUT | {"rebate": 2}, type="grid", level=1, steps=2),
    "dated barrier": job(HESTON, VANILLA, KNOCK_OUT | {"dates": [0.5], "rebate": 2}, type="grid", level=1, steps=2),
    "heston": job(HESTON, VANILLA, greeks=["delta"], sensitivities=["kappa"], type="grid", level=2, steps=2),
    "two volatilities": job(
        {"type": "multi-volatility", "assets": [HESTON] * 2, "correlation": 0}, GEOMETRIC, rtol=1e-2
    ),
}


def priced(name, backend):
    return sg.run_job(JOBS[name] | {"method": JOBS[name]["method"] | {"backend": backend}})


def assert_close(ours, theirs, tolerance=1e-8):
    assert np.abs(np.subtract(ours, theirs)).max() <= tolerance * np.abs(theirs).max()


@pytest.mark.parametrize("name", JOBS)
def test_prices_agree_with_the_cpu(cuda, name):
    ours, theirs = priced(name, "cuda"), priced(name, "cpu")
    assert (ours.backend, theirs.backend, ours.converged) == ("cuda", "cpu", theirs.converged)
    assert_close(ours.price, theirs.price)
    for greek, value in theirs.greeks.items():
        assert_close(ours.greeks[greek], value, 1e-6)
    for parameter, value in theirs.sensitivities.items():
        assert_close(ours.sensitivities[parameter], value, 1e-6)


def test_a_payoff_function_agrees_with_the_cpu(cuda):
    model, option = sg.BlackScholes([100, 96], [0.3, 0.2], 0.5), sg.European(lambda s: np.sqrt(s.sum(axis=-1)), 1.0)
    assert_close(sg.price(model, option, backend="cuda").price, sg.price(model, option, backend="cpu").price)


@pytest.mark.parametrize("name", ["digital", "default grid, stepped", "classic, hp-dG"])
def test_surfaces_agree_and_pickle(cuda, name):
    spots, ours = [[101, 95], [97, 93]], priced(name, "cuda")
    expected = priced(name, "cpu").surface(spots)
    assert_close(ours.surface(spots), expected)
    assert_close(pickle.loads(pickle.dumps(ours)).surface(spots), expected)


def test_a_solved_surface_works_where_there_is_no_gpu(cuda, monkeypatch):
    result = priced("classic, hp-dG", "cuda")
    expected, pickled = result.surface([[101, 95]]), pickle.dumps(result)
    monkeypatch.setitem(sys.modules, "cupy", None)
    assert_close(pickle.loads(pickled).surface([[101, 95]]), expected)


def test_a_book_shares_its_launches(cuda):
    markets = [THREE | {"vols": [0.3, 0.2, vol]} for vol in (0.1, 0.25, 0.4)]
    jobs = [job(market, CALL | {"strike": 95 + 5 * k}, greeks=["delta"]) for k, market in enumerate(markets)]
    results = sg.run_book(jobs, backend="cuda")
    assert len({result.seconds for result in results}) == 1  # the mark of a batch
    for result, own in zip(results, jobs, strict=True):
        alone = sg.run_job(own, backend="cpu")
        assert (result.backend, result.dofs) == ("cuda", alone.dofs)
        assert_close(result.price, alone.price)
        assert_close(result.greeks["delta"], alone.greeks["delta"])
