"""BNS and the Clayton pair on the sparse tensor engine, against Fourier integrals."""

from dataclasses import replace

import numpy as np
import pytest
from references import levy as references

import sgwave as sg
from sgwave.models.levy import BNS, CGMY, ClaytonLevy

GAMMA_OU = BNS(spot=100, rate=0.05, dividend=0.01, v0=0.04, lam=1.7, a=1.0, b=25.0, rho=-2.0)
FIRST, SECOND = CGMY(spot=1, C=1, G=12, M=10, Y=1.1), CGMY(spot=1.1, dividend=0.02, C=2, G=8, M=14, Y=0.8)
PAIR = ClaytonLevy(assets=[FIRST, SECOND], theta=0.8, eta=0.8, rate=0.05)


def slope(value, model, name):
    higher, lower = (value(replace(model, **{name: getattr(model, name) * factor})) for factor in (1.001, 0.999))
    return (higher - lower) / (0.002 * getattr(model, name))


def test_bns_prices_and_surface():
    result = sg.price(GAMMA_OU, sg.European(sg.Vanilla([90, 115], "call"), 1.0))
    exact = [references.bns_european(GAMMA_OU, strike, "call", 1.0) for strike in (90, 115)]
    assert result.converged and (np.abs(result.price - exact) <= result.error_estimate).all()
    moved = references.bns_european(replace(GAMMA_OU, spot=82), 90, "call", 1.0)
    assert result.surface([82.0])[0, 0] == pytest.approx(moved, abs=30e-4 * exact[0])
    with pytest.raises(sg.InputError, match="surface_radius"):
        result.surface([50.0])


def test_bns_greeks_and_every_sensitivity():
    def value(model, maturity=1.0):
        return references.bns_european(model, 100, "put", maturity)

    option, names = sg.European(sg.Vanilla(100, "put"), 1.0), ["delta", "gamma", "vega", "theta"]
    result = sg.price(GAMMA_OU, option, sg.Grid(level=2, sparse=False), greeks=names, sensitivities=GAMMA_OU.parameters)
    exact = {name: slope(value, GAMMA_OU, name) for name in GAMMA_OU.parameters}
    assert result.sensitivities == pytest.approx(exact, rel=3e-3)
    gamma = sum(c * value(replace(GAMMA_OU, spot=s)) for c, s in ((100, 99.9), (-200, 100), (100, 100.1)))
    theta = (value(GAMMA_OU, 0.999) - value(GAMMA_OU, 1.001)) / 0.002
    found = [np.ravel(result.greeks[name])[0] for name in names]
    assert found == pytest.approx([exact["spot"], gamma, 0.4 * exact["v0"], theta], rel=3e-3)


def test_a_clayton_basket_against_a_double_fourier_integral():
    result = sg.price(PAIR, sg.European(sg.Basket(1.05, "put", [0.4, 0.6]), 1.0), rtol=1e-3)
    exact = references.clayton_basket_put(PAIR, 1.05, 1.0, [0.4, 0.6], 30.0)
    assert result.converged and abs(result.price - exact) <= result.error_estimate
    assert result.details["terms"] < 50


def test_a_clayton_geometric_call_and_its_derivatives():
    def value(model, maturity=1.0):
        return references.clayton_geometric(model, 1.0, "call", maturity, [0.5, 0.5], 50.0)

    option, grid = sg.European(sg.Geometric(1.0, "call"), 1.0), sg.Grid(level=2, sparse=False)
    result = sg.price(PAIR, option, grid, greeks=["theta"], sensitivities=["theta", "Y"])
    assert result.price == pytest.approx(value(PAIR), rel=5e-4)  # of this coarse grid; the next level has 2e-7
    assert result.greeks["theta"] == pytest.approx((value(PAIR, 0.999) - value(PAIR, 1.001)) / 0.002, rel=3e-3)
    assert result.sensitivities["theta"] == pytest.approx(slope(value, PAIR, "theta"), rel=3e-3)
    second = slope(lambda asset: value(replace(PAIR, assets=[FIRST, asset])), SECOND, "Y")
    assert result.sensitivities["Y"][1] == pytest.approx(second, rel=3e-3)


def test_nothing_to_solve():
    assert sg.price(PAIR, sg.European(sg.Basket(1.0, "call"), 0.0)).price == pytest.approx(0.05)
    assert sg.price(GAMMA_OU, sg.European(sg.Cash(-2.0), 1.0)).price == pytest.approx(-2 * np.exp(-0.05))


@pytest.mark.parametrize(
    ("field", "call"),
    [
        ("rho", lambda: replace(GAMMA_OU, rho=25.0)),
        ("eta", lambda: replace(PAIR, eta=1.5)),
        ("assets", lambda: replace(PAIR, assets=[FIRST])),
        (r"assets\[1\]", lambda: replace(PAIR, assets=[FIRST, GAMMA_OU])),
        (r"assets\[0\].rate", lambda: replace(PAIR, assets=[replace(FIRST, rate=0.01), SECOND])),
        ("weights", lambda: sg.price(PAIR, sg.European(sg.Geometric(1.0, "call", [6, 7]), 1.0))),
        ("correlation", lambda: sg.price(PAIR, sg.European(sg.Basket(1.0, "call"), 1.0), greeks=["correlation"])),
    ],
)
def test_bad_input_names_its_field(field, call):
    with pytest.raises(sg.InputError, match=field):
        call()
