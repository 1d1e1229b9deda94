"""Europeans under stochastic volatility."""

import pickle
from dataclasses import replace

import numpy as np
import pytest
from references import lognormal as references
from references import volatility as exact

import sgwave as sg
from benchmarks import heston
from sgwave.models.volatility import Heston, MultiVolatility, SchobelZhu, Scott, SteinStein

MODEL = Heston(100.0, 0.06, 2.5, 0.06, 0.5, -0.5, rate=0.03, dividend=0.01)
OTHER = Heston(90.0, 0.09, 1.5, 0.04, 0.3, -0.7)
CALL = sg.European(sg.Vanilla(100.0, "call"), 0.5)


def holds(result, value, rtol):
    assert result.converged
    assert np.all(np.abs(result.price - value) <= np.maximum(result.error_estimate, 1e-9 * np.abs(value)))
    assert np.all(result.error_estimate <= np.maximum(rtol * np.abs(value), 1e-7) * 1.001)


def call(model=MODEL, time=0.5, **changes):
    return exact.heston(replace(model, **changes), 100.0, "call", time)


def slope(function, at, step=1e-4):
    return (function(at + step) - function(at - step)) / (2 * step)


@pytest.mark.parametrize(("model", "contract"), list(heston.markets(3)))
def test_a_slice_of_the_sweep(model, contract):
    holds(sg.price(model, contract), heston.analytic(model, contract), 1e-4)


@pytest.mark.parametrize(
    ("changes", "kind", "time"),
    [
        ({"v0": 0.0}, "call", 1.0),
        ({"theta": 0.0}, "put", 1.0),
        ({"kappa": 0.5, "sigma": 1.0, "rho": -0.9}, "call", 5.0),
        ({"risk_premium": 1.5}, "digital-call", 0.5),
    ],
)
def test_degenerate_variance(changes, kind, time):
    model = replace(MODEL, **changes)
    result = sg.price(model, sg.European(sg.Vanilla(100.0, kind), time), rtol=1e-3)
    holds(result, exact.heston(model, 100.0, kind, time), 1e-3)


@pytest.mark.parametrize(
    ("kind", "start", "rho", "value"),
    [(SteinStein, 0.2, -0.5, 2.3955682), (SchobelZhu, 0.2, -0.5, 2.4451121), (Scott, np.log(0.2), -0.5, 1.2832458)],
)
def test_ornstein_uhlenbeck_models(kind, start, rho, value):
    """The values are from Riccati equations and from extrapolated finite differences."""
    model = kind(20.0, start, 1.0, start, np.sqrt(0.5), rho, rate=0.05)
    result = sg.price(model, sg.European(sg.Vanilla(20.0, "put"), 1.0))
    assert result.converged and result.price == pytest.approx(value, rel=2e-5)


@pytest.mark.parametrize(
    "model",
    [Heston(100, 0.09, 2, 0.09, 0, 0.3), SteinStein(100, -0.3, 2, -0.3, 0, 0), Scott(100, np.log(0.3), 0, 0, 0, 0)],
)
def test_constant_volatility_gives_black_scholes(model):
    result = sg.price(model, CALL, rtol=1e-5)
    holds(result, references.black(100.0, 100.0, 0.3 * np.sqrt(0.5), "call"), 1e-5)


def test_vega_is_per_unit_of_todays_volatility():
    vega = slope(lambda vol: references.black(100.0, 100.0, vol * np.sqrt(0.5), "call"), 0.3)
    for model in (SteinStein(100, -0.3, 0, 0, 0, 0), Scott(100, np.log(0.3), 0, 0, 0, 0)):
        assert sg.price(model, CALL, greeks=["vega"]).greeks["vega"] == pytest.approx([vega], rel=1e-4)


def test_greeks_and_every_sensitivity():
    result = sg.price(MODEL, CALL, greeks=["delta", "gamma", "vega", "theta", "rho"], sensitivities=MODEL.parameters)
    wanted = {name: slope(lambda x, name=name: call(**{name: x}), getattr(MODEL, name)) for name in MODEL.parameters}
    assert result.converged and result.sensitivities == pytest.approx(wanted, rel=1e-3)
    greeks = {name: np.ravel(values)[0] for name, values in result.greeks.items()}
    assert greeks == pytest.approx(
        {
            "delta": wanted["spot"],
            "gamma": (call(spot=100.1) - 2 * call() + call(spot=99.9)) / 0.01,
            "vega": wanted["v0"] * 2 * np.sqrt(MODEL.v0),
            "theta": -slope(lambda time: call(time=time), 0.5),
            "rho": wanted["rate"],
        },
        rel=1e-3,
    )


def test_strikes_and_maturities_in_one_solve():
    strikes, times = [90.0, 100.0, 115.0], [1.0, 0.25]
    contract = sg.European(sg.Vanilla(strikes, "call"), 0.5)
    result = sg.price(MODEL, contract, rtol=1e-3, maturities=times)
    holds(result, np.array([exact.heston(MODEL, strike, "call", 0.5) for strike in strikes]), 1e-3)
    wanted = [[exact.heston(MODEL, strike, "call", time) for strike in strikes] for time in times]
    assert result.by_maturity == pytest.approx(np.array(wanted), rel=1e-3)
    assert result.to_dict()["by_maturity"] == result.by_maturity.tolist()


def test_maturities_under_black_scholes():
    result = sg.price(sg.BlackScholes(100.0, 0.2), CALL, maturities=[0.25, 4.0])
    assert result.by_maturity == pytest.approx([references.black(100.0, 100.0, s, "call") for s in (0.1, 0.4)], 1e-4)


def test_surface_over_spot_and_variance():
    result = pickle.loads(pickle.dumps(sg.price(MODEL, CALL, rtol=4e-4)))
    spots, variances = [85.0, 100.0, 118.0], [0.02, 0.12, 0.06]
    wanted = [call(spot=spot, v0=v0) for spot, v0 in zip(spots, variances, strict=True)]
    assert result.surface(spots, states=variances) == pytest.approx(wanted, abs=30e-4 * result.price)
    assert result.surface(spots) == pytest.approx([call(spot=spot) for spot in spots], abs=30e-4 * result.price)
    delta = result.greeks_at([90.0], ["delta"], states=0.1)["delta"]
    assert delta[0, 0] == pytest.approx(slope(lambda spot: call(spot=spot, v0=0.1), 90.0), rel=1e-3)
    with pytest.raises(sg.InputError, match=r"spots\[0\]"):
        result.surface([200.0])
    with pytest.raises(sg.InputError, match=r"states\[1\]"):
        result.surface([100.0], states=[0.06, 2.0])
    with pytest.raises(sg.InputError, match="states"):
        sg.price(sg.BlackScholes(100.0, 0.2), CALL).surface([100.0], states=0.1)


def test_a_payoff_function_with_a_jump():
    contract = sg.European(lambda spots: np.maximum(spots[:, 0] - 100, 0) + 5 * (spots[:, 0] < 93), 0.5)
    holds(sg.price(MODEL, contract), call() + 5 * exact.heston(MODEL, 93.0, "digital-put", 0.5), 1e-4)


def test_nothing_to_solve():
    assert sg.price(MODEL, sg.European(sg.Vanilla(90.0, "call"), 0.0)).price == pytest.approx(10.0)
    assert sg.price(MODEL, sg.European(sg.Cash(-2.0), 1.0)).price == pytest.approx(-2 * np.exp(-0.03))
    still = sg.price(replace(MODEL, v0=0.0, theta=0.0), CALL, greeks=["delta"])
    assert (still.dofs, still.price) == (0, pytest.approx(100 * (np.exp(-0.005) - np.exp(-0.015))))
    assert still.greeks["delta"] == pytest.approx([np.exp(-0.005)])


def test_a_limit_is_reported():
    with pytest.warns(sg.AccuracyWarning, match="max_dofs"):
        result = sg.price(MODEL, CALL, sg.Adaptive(max_dofs=400), rtol=1e-8)
    assert result.converged is False and result.dofs <= 400 and abs(result.price - call()) < result.error_estimate
    with pytest.raises(sg.InputError, match="level 12"):
        sg.price(MODEL, CALL, sg.Grid(level=12, sparse=False))


def test_the_sparse_grid_beats_the_papers():
    """Hilber, Matache, Schwab 2004, Table 2, has an error of 5.5e-3 with 4,097 unknowns."""
    result = sg.price(
        Heston(1.0, 0.2, 2.5, 0.06, 0.5, -0.5), sg.European(sg.Vanilla(1.0, "call"), 0.5), sg.Grid(level=3)
    )
    assert result.converged is None and result.dofs <= 4097
    assert result.price == pytest.approx(0.1020522142259, rel=5.5e-5)


def most_iterations(model, level, sparse):
    grid = sg.Grid(level=level, degree=1, sparse=sparse, scheme="hp-dg", steps=1)
    return max(sg.price(model, CALL, grid).details["iterations"])


def test_gmres_counts_stay_bounded_under_hp_dg():
    """Full sets get the banded preconditioner and sparse ones the diagonal. The stiffest mode grows 256-fold here."""
    assert [most_iterations(replace(MODEL, sigma=1.5), level, False) for level in (1, 2, 3)] == [1, 1, 1]
    coarse, fine = (most_iterations(replace(MODEL, sigma=0.3), level, True) for level in (2, 6))
    assert fine <= 2 * coarse <= 80


@pytest.mark.parametrize(("kind", "weights"), [("call", [0.5, 0.5]), ("put", [0.3, 0.3, 0.4])])
def test_geometric_options(kind, weights):
    assets = [replace(MODEL, rate=0.0), OTHER, replace(OTHER, spot=110.0, sigma=0.6)][: len(weights)]
    result = sg.price(
        MultiVolatility(assets, 0.0, 0.03), sg.European(sg.Geometric(97.0, kind, weights), 0.5), rtol=1e-3
    )
    holds(result, exact.geometric(assets, weights, 0.03, 97.0, kind, 0.5), 1e-3)


def test_a_basket_of_independent_assets():
    result = sg.price(MultiVolatility([MODEL, OTHER], 0.0, 0.03), sg.European(sg.Basket(95.0, "put"), 0.5), rtol=1e-3)
    holds(result, exact.basket_put([MODEL, OTHER], [0.5, 0.5], 0.03, 95.0, 0.5), 1e-3)


def test_correlated_volatilities():
    """The value is from Monte Carlo, with a standard error of 4e-6."""
    assets = [SchobelZhu(1.0, 0.25, 2.0, 0.2, 0.2, -0.5), SchobelZhu(1.0, 0.3, 1.5, 0.3, 0.15, -0.7)]
    result = sg.price(MultiVolatility(assets, 0.7, 0.03), sg.European(sg.Basket(0.92, "put"), 0.5), rtol=1e-3)
    assert result.price == pytest.approx(0.0321755, abs=2e-5)


def test_greeks_of_several_assets_with_constant_volatilities():
    assets = [Heston(100, 0.04, 0, 0, 0, 0, dividend=0.01), SchobelZhu(90, 0.3, 0, 0, 0, 0)]
    contract, names = (
        sg.European(sg.Basket(5.0, "call", [1, -1]), 0.5),
        ["delta", "gamma", "vega", "theta", "correlation"],
    )
    ours = sg.price(MultiVolatility(assets, 0.4, 0.03), contract, rtol=1e-3, greeks=names, sensitivities=["dividend"])
    model = sg.BlackScholes([100, 90], [0.2, 0.3], 0.4, 0.03, [0.01, 0.0])
    theirs = sg.price(model, contract, rtol=1e-6, greeks=names, sensitivities=["dividends"])
    holds(ours, theirs.price, 1e-3)
    for name in names:
        assert ours.greeks[name] == pytest.approx(theirs.greeks[name], rel=5e-3), name
    assert ours.sensitivities["dividend"] == pytest.approx(theirs.sensitivities["dividends"], rel=5e-3)
    assert ours.surface([[104.0, 85.0]]) == pytest.approx(theirs.surface([[104.0, 85.0]]), abs=0.03 * ours.price)


@pytest.mark.parametrize(
    ("make", "field"),
    [
        (lambda: replace(MODEL, v0=-0.01), "v0"),
        (lambda: replace(MODEL, rho=1.5), "rho"),
        (lambda: replace(MODEL, spot=0.0), "spot"),
        (lambda: Scott(100, 20.0, 1, 0, 1, 0), "y0"),
        (lambda: SteinStein(100, 0.2, 1, 0.2, float("nan"), 0), "beta"),
        (lambda: MultiVolatility([MODEL, OTHER]), "rate"),
        (lambda: MultiVolatility([OTHER, OTHER]), "correlation"),
        (lambda: MultiVolatility([OTHER] * 5, 0.0), "assets"),
        (lambda: MultiVolatility([sg.BlackScholes(1.0, 0.2)]), r"assets\[0\]"),
        (lambda: sg.price(MODEL, CALL, sensitivities=["alpha"]), "sensitivities"),
        (lambda: sg.price(MODEL, CALL, maturities=[-1.0]), "maturities"),
        (lambda: sg.price(MODEL, CALL, sg.Grid(level=3, classic=True)), "classic"),
        (lambda: sg.price(MODEL, CALL, sg.Grid(level=3, degree=1), greeks=["gamma"]), "degree"),
    ],
)
def test_bad_input_names_the_field(make, field):
    with pytest.raises(sg.InputError, match=field):
        make()
