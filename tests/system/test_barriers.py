"""Barrier and compound options."""

from dataclasses import replace
from functools import partial

import numpy as np
import pytest
from references import lognormal as references
from references import volatility as exact

import sgwave as sg
from sgwave.contracts import Barrier, Compound
from sgwave.contracts.payoffs import KINDS, amounts
from sgwave.models.volatility import Heston

MODEL = sg.BlackScholes(100.0, 0.3, rate=0.05, dividends=0.02)
HESTON = Heston(100.0, 0.06, 2.5, 0.06, 0.5, -0.5, rate=0.05)
CALL = sg.Vanilla(100.0, "call")


def barrier_value(contract, spot=100.0, vol=0.3, rate=0.05, dividend=0.02, later=0.0):
    payoff = contract.payoff
    paid = np.ones_like if isinstance(payoff, sg.Cash) else partial(amounts, payoff.kind, strike=payoff.strike)
    value = partial(exact.knock_out, spot, vol, rate, dividend, paid, contract.maturity + later)
    kinks = [getattr(payoff, "strike", spot)]
    out = value(contract.lower, contract.upper, kinks)
    return out if contract.knock == "out" else value(kinks=kinks) - out


def compound_value(contract, spot=100.0, vol=0.3, rate=0.05, dividend=0.02, later=0.0):
    moved = replace(contract, maturity=contract.maturity + later, outer_maturity=contract.outer_maturity + later)
    return exact.compound(spot, vol, rate, dividend, moved)


@pytest.mark.parametrize("seed", range(12))
def test_random_barriers(seed):
    random = np.random.default_rng(seed)
    vol, time = np.exp(random.uniform([-3.0, -4.0], [0.0, 2.0]))
    strike, lower, upper = 100 * np.exp(vol * np.sqrt(time) * random.uniform([-1, -2, 0.05], [1, -0.05, 2]))
    payoff = sg.Cash() if seed > 7 else sg.Vanilla(strike, KINDS[seed % 4])
    levels = [(lower, None), (None, upper), (lower, upper)][seed % 3]
    contract = Barrier(payoff, time, ["out", "in"][seed // 2 % 2], *levels)
    result = sg.price(sg.BlackScholes(100.0, vol, rate=0.05, dividends=0.02), contract, rtol=1e-6)
    assert result.price == pytest.approx(barrier_value(contract, vol=vol), rel=1e-6, abs=1e-9)


@pytest.mark.parametrize("outer", ["call", "put"])
@pytest.mark.parametrize(("inner", "first"), [("call", 0.4), ("put", 0.7), ("call", 1.0), ("put", 0.0)])
def test_compound_options(outer, inner, first):
    contract = Compound(sg.Vanilla(100.0, inner), 1.0, first, 9.0, outer)
    wanted = compound_value(replace(contract, outer_maturity=np.clip(first, 1e-14, 1 - 1e-14)))
    assert sg.price(MODEL, contract, rtol=1e-5).price == pytest.approx(wanted, rel=1e-5, abs=1e-9)


@pytest.mark.parametrize(
    ("contract", "value"),
    [
        (Barrier(CALL, 1.0, "out", lower=90.0), barrier_value),
        (Barrier(CALL, 1.0, "in", upper=130.0), barrier_value),
        (Compound(CALL, 1.0, 0.5, 10.0, "call"), compound_value),
    ],
)
def test_greeks_and_surface(contract, value):
    def slope(name, at):
        return (value(contract, **{name: at + 1e-4}) - value(contract, **{name: at - 1e-4})) / 2e-4

    names = ["delta", "gamma", "vega", "theta", "rho"]
    result = sg.price(MODEL, contract, rtol=1e-5, greeks=names, sensitivities=["dividends"])
    gamma = (value(contract, 100.1) - 2 * value(contract) + value(contract, 99.9)) / 0.01
    wanted = [slope("spot", 100.0), gamma, slope("vol", 0.3), -slope("later", 0.0), slope("rate", 0.05)]
    assert [np.ravel(result.greeks[name])[0] for name in names] == pytest.approx(wanted, rel=3e-4)
    assert result.sensitivities["dividends"] == pytest.approx([slope("dividend", 0.02)], rel=3e-4)
    spots = [91.0, 125.0]
    assert result.surface(spots) == pytest.approx([value(contract, spot) for spot in spots], abs=3e-4 * result.price)


def test_strikes_and_maturities():
    contract = Barrier(sg.Vanilla([90.0, 110.0], "put"), 1.0, "out", lower=75.0)
    wanted = [
        [barrier_value(replace(contract, payoff=sg.Vanilla(strike, "put"), maturity=time)) for strike in (90.0, 110.0)]
        for time in (0.1, 2.0)
    ]
    assert sg.price(MODEL, contract, maturities=[0.1, 2.0]).by_maturity == pytest.approx(np.array(wanted), rel=1e-4)
    both = Compound(sg.Vanilla([90.0, 110.0], "call"), 1.0, 0.5, 10.0, "call")
    each = [compound_value(replace(both, payoff=sg.Vanilla(strike, "call"))) for strike in (90.0, 110.0)]
    assert sg.price(MODEL, both).price == pytest.approx(each, rel=1e-4)


def test_a_price_that_comes_from_far_in_the_tail():
    contract = Barrier(sg.Vanilla(100 * np.exp(0.3 * 4.7), "call"), 1.0, "out", lower=80.0)
    assert sg.price(MODEL, contract, rtol=1e-2).price == pytest.approx(barrier_value(contract), rel=1e-2)
    with pytest.warns(sg.AccuracyWarning, match="atol"):
        assert not sg.price(MODEL, replace(contract, payoff=sg.Vanilla(1e9, "call")), atol=0).converged


def test_a_breached_barrier():
    plain = references.black(100 * np.exp(0.03), 100.0, 0.3, "call") * np.exp(-0.05)
    for levels in ({"lower": 100.0}, {"upper": 95.0}):
        assert sg.price(MODEL, Barrier(CALL, 1.0, "out", **levels)).price == 0
        assert sg.price(MODEL, Barrier(CALL, 1.0, "in", **levels)).price == pytest.approx(plain, rel=1e-4)
    assert sg.price(MODEL, Barrier(CALL, 1.0, "out", lower=90.0)).surface([85.0]) == 0


def test_a_barrier_without_volatility():
    model = sg.BlackScholes(100.0, 0.0, rate=0.05)
    assert sg.price(model, Barrier(CALL, 1.0, "out", upper=104.0)).price == 0
    assert sg.price(model, Barrier(CALL, 1.0, "out", upper=106.0)).price == pytest.approx(100 - 100 * np.exp(-0.05))


def test_heston_barriers():
    """Without correlation or carry, reflection is exact. The other value is from extrapolated finite differences."""
    model = replace(HESTON, rho=0.0, rate=0.0)
    mirrored = exact.heston(replace(model, spot=90.0**2 / 100), 100.0, "call", 0.5) * 100 / 90
    assert sg.price(model, Barrier(CALL, 0.5, "in", lower=90.0)).price == pytest.approx(mirrored, rel=1e-4)
    assert sg.price(HESTON, Barrier(CALL, 0.5, "out", upper=130.0)).price == pytest.approx(5.351455, rel=1e-4)


def test_a_heston_compound_option():
    """The value is from the joint density of spot and variance, by Fourier inversion."""
    assert sg.price(HESTON, Compound(CALL, 1.0, 0.5, 8.0, "call")).price == pytest.approx(6.099234, rel=1e-4)


def test_a_compound_on_a_geometric_mean_is_one_on_a_single_asset():
    model, terms = sg.BlackScholes([100.0, 100.0], [0.2, 0.3], 0.1, 0.05), (1.0, 0.5, 5.0, "call")
    variance = model.covariance.mean()
    dividend = (np.mean(model.vols**2) - variance) / 2
    expected = compound_value(Compound(CALL, *terms), vol=np.sqrt(variance), dividend=dividend)
    assert sg.price(model, Compound(sg.Geometric(100.0, "call"), *terms)).price == pytest.approx(expected, rel=1e-4)


@pytest.mark.parametrize("count", [2, 3])
def test_barriers_on_independent_assets(count):
    spots, vols, lower = [100.0, 95.0, 105.0][:count], [0.2, 0.3, 0.25][:count], [85.0, 70.0, 80.0][:count]
    each = [
        exact.knock_out(*own[:2], 0.0, 0.0, np.ones_like, 1.0, own[2]) for own in zip(spots, vols, lower, strict=True)
    ]
    result = sg.price(sg.BlackScholes(spots, vols, 0.0), Barrier(sg.Cash(), 1.0, "out", lower), rtol=1e-3)
    assert result.price == pytest.approx(np.prod(each), rel=1e-3)


def test_barriers_on_correlated_assets():
    """A barrier out of reach leaves the European, and a payoff on the watched asset alone leaves one asset."""
    model, basket = sg.BlackScholes([100.0, 90.0], [0.3, 0.2], 0.6, 0.05, 0.02), sg.Basket(95.0, "call")
    plain = sg.price(model, sg.European(basket, 1.0), rtol=1e-6).price
    assert sg.price(model, Barrier(basket, 1.0, "out", 1e-3)).price == pytest.approx(plain, rel=1e-4)
    one = sg.price(model, Barrier(sg.Basket(100.0, "put", [1, 0]), 1.0, "in", [80.0, 1e-3])).price
    assert one == pytest.approx(barrier_value(Barrier(sg.Vanilla(100.0, "put"), 1.0, "in", 80.0)), rel=1e-4)


@pytest.mark.parametrize(
    ("count", "contract", "text"),
    [
        (7, Barrier(sg.Cash(), 1.0, "out", 80.0), "at most 6"),
        (2, Barrier(sg.Cash(), 1.0, "out", [80.0, 80.0, 80.0]), "lower"),
    ],
)
def test_refusals(count, contract, text):
    with pytest.raises(sg.InputError, match=text):
        sg.price(sg.BlackScholes([100.0] * count, 0.2, 0.1), contract)
