"""Europeans, barriers and lookbacks on one asset, against transforms and closed forms."""

import pickle
from dataclasses import replace

import numpy as np
import pytest
from references import levy as references
from references.barriers import knock_out

import sgwave as sg
from sgwave.contracts import Barrier, Floating, Lookback
from sgwave.models.levy import CGMY, Kou, Merton, VarianceGamma
from sgwave.studies import Run, named_studies

GAMMA = VarianceGamma(spot=100, rate=0.05, sigma=0.4, nu=0.04, theta=-0.2)
KOU = Kou(spot=100, rate=0.05, dividend=0.02, sigma=0.16, lam=2.0, p=0.4, eta_up=10.0, eta_down=5.0)
MERTON = Merton(spot=100, rate=0.05, sigma=0.15, lam=0.1, mu_j=-0.9, sigma_j=0.45)
CALL, PUT = sg.Vanilla(100, "call"), sg.Vanilla(100, "put")


def cgmy(order, **changes):
    return CGMY(**{"spot": 100, "rate": 0.05, "C": 1.0, "G": 5.0, "M": 5.0, "Y": order} | changes)


def holds(result, exact, slack=0.0):
    return result.converged and np.all(np.abs(result.price - exact) <= result.error_estimate + slack * np.abs(exact))


@pytest.mark.parametrize("seed", range(8))
def test_the_estimate_covers_the_error_of_a_european(seed):
    generator = np.random.default_rng(seed)
    model, maturity = references.random_model(generator, seed % 4), generator.uniform(0.05, 2.0)
    kind = ("call", "put", "digital-call", "digital-put")[generator.integers(4)]
    strikes = 100 * np.exp(0.3 * np.sqrt(maturity) * generator.normal(size=2))
    result = sg.price(model, sg.European(sg.Vanilla(strikes, kind), maturity), rtol=10.0 ** -generator.integers(3, 7))
    assert holds(result, np.array([references.european(model, strike, kind, maturity) for strike in strikes]), 1e-11)


@pytest.mark.parametrize("seed", range(4))
def test_the_estimate_covers_the_error_of_a_lookback(seed):
    generator = np.random.default_rng(100 + seed)
    model, maturity, side = references.random_model(generator, seed), generator.uniform(0.05, 2.0), (1, 1, -1, 1)[seed]
    result = sg.price(model, Lookback(CALL if side > 0 else PUT, maturity), rtol=1e-5)
    exact = 100 * side * np.exp(-model.rate * maturity) * (references.mean_extremum(model, maturity, side) - 1)
    assert holds(result, exact, 1e-8)


@pytest.mark.parametrize(
    ("model", "contract", "exact"),
    [
        (cgmy(1.98, rate=0.1), sg.European(CALL, 1.0), 99.99990551006),
        (cgmy(0.5), Barrier(sg.Cash(), 0.5, "out", upper=120), 0.6724668582956),
        (cgmy(1.3), Barrier(PUT, 0.5, "out", upper=120), 14.75387049031),
        (cgmy(1.3), Barrier(CALL, 0.5, "out", lower=80), 18.16905649771),
        (cgmy(1.7), Lookback(CALL, 0.5), 159.311018138),
        (GAMMA, Barrier(PUT, 0.1, "out", upper=120), 4.540176453368),
    ],
)
def test_figures_from_wiener_hopf_factors(model, contract, exact):
    assert holds(sg.price(model, contract, rtol=1e-5), exact)


def test_a_lognormal_lookback_reaches_eight_digits_with_few_unknowns():
    result = sg.price(sg.BlackScholes(100, 0.3, rate=0.05), Lookback(CALL, 1.0), rtol=1e-8, atol=0)
    assert result.price == pytest.approx(references.lognormal_lookback(100, 0.3, 0.05, 0, 1.0, 1, 100), rel=1e-8)
    assert result.converged and result.dofs < 300


@pytest.mark.parametrize(
    ("vol", "side", "extremum"),
    [(0.02, 1, None), (2.0, 1, 108.0), (0.25, -1, None), (0.25, -1, 93.0), (0.02, -1, None)],
)
def test_lognormal_lookbacks_fixed_and_floating_new_and_seasoned(vol, side, extremum):
    model, strikes = sg.BlackScholes(100, vol, rate=0.05, dividends=0.01), [85.0, 100.0, 104.0, 112.0]
    for payoff, own in (
        (sg.Vanilla(strikes, "call" if side > 0 else "put"), strikes),
        (Floating("put" if side > 0 else "call"), [None]),
    ):
        exact = [references.lognormal_lookback(100, vol, 0.05, 0.01, 2.0, side, strike, extremum) for strike in own]
        assert holds(sg.price(model, Lookback(payoff, 2.0, extremum), rtol=1e-5), np.squeeze(exact), 1e-11)


def test_the_law_of_the_maximum_and_one_touch_under_kou():
    levels = np.array([101.0, 115.0, 160.0])
    touch = np.array([references.kou_touch(KOU, level, 0.7) for level in levels])
    law = sg.extremum_law(KOU, 0.7, [90.0, *levels])
    assert law.converged and law.error_estimate.max() <= 1e-6
    assert (np.abs(law.probability - [0.0, *(1 - touch)]) <= law.error_estimate + 1e-9).all()
    with pytest.warns(sg.AccuracyWarning, match="probability misses") as caught:
        assert sg.extremum_law(KOU, 0.7, 115, sg.Adaptive(max_dofs=60), atol=1e-11).converged is False
    assert caught[0].filename == __file__
    result = sg.price(KOU, Barrier(sg.Cash(3.0), 0.7, "in", upper=115), rtol=1e-6)
    assert holds(result, 3 * np.exp(-0.035) * touch[1], 1e-8)


def test_the_law_of_the_minimum_integrates_to_its_mean():
    levels, weights = references.gauss(
        np.concatenate([np.arange(0.0, 90, 10), 100 - 10 * 0.5 ** np.arange(20), [100]]), 6
    )
    mean = 100 - weights @ sg.extremum_law(KOU, 0.7, levels, kind="min", atol=1e-5).probability
    assert mean == pytest.approx(100 * references.mean_extremum(KOU, 0.7, -1), rel=1e-6)
    assert sg.extremum_law(KOU, 0.7, 100.0, kind="min").probability == 1.0


def test_a_double_barrier_against_its_sine_series():
    model, width = cgmy(0.0, C=0.0, sigma=0.25), np.log(130 / 80)
    points, weights = references.gauss(np.linspace(np.log(100 / 80), width, 9))
    waves, tilt = np.pi * np.arange(1, 40)[:, None] / width, 0.05 / 0.0625 - 0.5
    start = np.log(100 / 80)
    density = (np.exp(-0.03125 * (waves**2 + tilt**2)) * np.sin(waves * start) * np.sin(waves * points)).sum(axis=0)
    exact = (
        2 / width * np.exp(-0.05) * weights @ (density * np.exp(tilt * (points - start)) * (80 * np.exp(points) - 100))
    )
    assert holds(sg.price(model, Barrier(CALL, 1.0, "out", 80, 130), rtol=1e-7), exact)


@pytest.mark.parametrize(
    ("model", "kind", "maturity", "lower", "upper"),
    [
        (KOU, "call", 1.0, 80, 130),
        (replace(KOU, rate=-0.02), "digital-put", 0.02, 99.99, None),
        (replace(KOU, sigma=0.0, rate=0.3), "call", 2.0, 99, None),
        (cgmy(1.4, C=0.1), "digital-call", 0.5, 85, 125),
        (GAMMA, "call", 0.5, 99.5, None),
    ],
)
def test_barriers_against_their_laplace_transform(model, kind, maturity, lower, upper):
    result = sg.price(model, Barrier(sg.Vanilla(101, kind), maturity, "out", lower, upper), rtol=1e-5)
    today, moved = knock_out(model, 101, kind, maturity, lower, upper, [100.0, 100.2], terms=36)
    assert holds(result, today, 1e-7)
    assert result.surface([100.2])[0] == pytest.approx(moved, abs=30e-5 * today)


def test_greeks_of_a_double_barrier_under_jumps():
    def value(model, derivative=0):
        return knock_out(model, 95, "call", 1.0, 80, 130, derivative=derivative)[0]

    option, names = Barrier(sg.Vanilla(95, "call"), 1.0, "out", 80, 130), ["lam", "eta_down"]
    result = sg.price(KOU, option, rtol=1e-6, greeks=["delta", "gamma"], sensitivities=names)
    found = [result.greeks["delta"][0], result.greeks["gamma"][0, 0], *result.sensitivities.values()]
    exact = [value(KOU, 1) / 100, (value(KOU, 2) - value(KOU, 1)) / 1e4, *(differenced(value, KOU, n) for n in names)]
    assert found == pytest.approx(exact, rel=3e-5)


def test_many_strikes_under_a_barrier_keep_their_order():
    strikes = np.linspace(120.0, 85.0, 203)
    result = sg.price(KOU, Barrier(sg.Vanilla(strikes, "call"), 1.0, "out", lower=80), rtol=1e-3)
    exact = [knock_out(KOU, strike, "call", 1.0, 80)[0] for strike in strikes[[0, 199, 202]]]
    assert result.price[[0, 199, 202]] == pytest.approx(exact, rel=1e-3) and (np.diff(result.price) > 0).all()


def test_barrier_strikes_share_a_solve_and_in_and_out_add_up():
    payoff = sg.Vanilla([70.0, 95.0, 110.0, 140.0], "call")
    out, knocked = (sg.price(KOU, Barrier(payoff, 1.0, knock, 80, 130)).price for knock in ("out", "in"))
    np.testing.assert_allclose(out + knocked, [references.european(KOU, k, "call", 1.0) for k in payoff.strike], 1e-4)
    assert out[1] == pytest.approx(sg.price(KOU, Barrier(sg.Vanilla(95, "call"), 1.0, "out", 80, 130)).price, rel=1e-4)
    assert (np.diff(out) < 0).all() and out[-1] == 0


def differenced(value, model, name):
    step = 1e-4 * max(abs(getattr(model, name)), 0.1)
    higher, lower = (value(replace(model, **{name: getattr(model, name) + move})) for move in (step, -step))
    return (higher - lower) / (2 * step)


@pytest.mark.parametrize("model", [GAMMA, MERTON, cgmy(1.0, G=12.0, M=10.0, sigma=0.1)], ids=type)
def test_every_greek_and_sensitivity_of_a_european(model):
    def value(model, maturity=0.5):
        return references.european(model, 105, "call", maturity)

    names = ["delta", "gamma", "vega", "theta", "rho"]
    result = sg.price(
        model, sg.European(sg.Vanilla(105, "call"), 0.5), rtol=1e-6, greeks=names, sensitivities=model.parameters
    )
    exact = {name: differenced(value, model, name) for name in model.parameters}
    assert result.sensitivities == pytest.approx(exact, rel=3e-5)
    gamma = (value(replace(model, spot=100.05)) - 2 * value(model) + value(replace(model, spot=99.95))) / 0.05**2
    theta = (value(model, 0.4999) - value(model, 0.5001)) / 2e-4
    found = [np.ravel(result.greeks[name])[0] for name in names]
    assert found == pytest.approx([exact["spot"], gamma, exact["sigma"], theta, exact["rate"]], rel=3e-5)
    assert [np.shape(result.greeks[name]) for name in names] == [(1,), (1, 1), (1,), (), ()]


def test_the_derivative_in_the_order_includes_that_of_the_drift():
    model = CGMY(spot=1, C=1, G=12, M=10, Y=1)
    result = sg.price(model, sg.European(sg.Vanilla(1, "call"), 0.5), rtol=1e-6, sensitivities=["Y"])
    assert result.sensitivities["Y"] == pytest.approx(0.179429450517, rel=1e-7)


def test_lookback_sensitivities_where_the_price_jumps_at_the_barrier():
    model = cgmy(0.5, M=8.0)

    def value(model):
        return 100 * np.exp(-0.5 * model.rate) * (references.mean_extremum(model, 0.5, 1) - 1)

    names = ["Y", "M", "rate"]
    result = sg.price(model, Lookback(CALL, 0.5), rtol=1e-5, sensitivities=names)
    assert result.sensitivities == pytest.approx({name: differenced(value, model, name) for name in names}, rel=3e-4)


@pytest.mark.parametrize(
    ("payoff", "side", "strike"), [(Floating("call"), -1, None), (sg.Vanilla(103, "call"), 1, 103)]
)
def test_greeks_and_surface_of_a_seasoned_lookback(payoff, side, strike):
    extremum = 100 + 7 * side

    def value(spot=100.0, vol=0.3, rate=0.05, maturity=1.0):
        reached = side * max(side * spot, side * extremum)
        return references.lognormal_lookback(spot, vol, rate, 0.02, maturity, side, strike, reached)

    model, names = sg.BlackScholes(100, 0.3, rate=0.05, dividends=0.02), ["delta", "gamma", "vega", "theta", "rho"]
    result = sg.price(model, Lookback(payoff, 1.0, extremum), rtol=1e-7, greeks=names)
    exact = [
        (value(100.01) - value(99.99)) / 0.02,
        (value(100.01) - 2 * value() + value(99.99)) / 1e-4,
        (value(vol=0.3001) - value(vol=0.2999)) / 2e-4,
        (value(maturity=0.9999) - value(maturity=1.0001)) / 2e-4,
        (value(rate=0.0501) - value(rate=0.0499)) / 2e-4,
    ]
    assert [np.ravel(result.greeks[name])[0] for name in names] == pytest.approx(exact, rel=1e-5)
    spots = [76.0, 92.0, 106.0, 130.0]
    np.testing.assert_allclose(result.surface(spots), [value(spot) for spot in spots], rtol=3e-6)
    deltas = [(value(spot + 0.01) - value(spot - 0.01)) / 0.02 for spot in spots]
    np.testing.assert_allclose(result.greeks_at(spots, ["delta"])["delta"][:, 0], deltas, atol=1e-5)


def test_the_surface_survives_pickling_and_ends_at_its_radius():
    result = pickle.loads(pickle.dumps(sg.price(GAMMA, sg.European(PUT, 0.1), rtol=1e-6)))
    exact = [references.european(replace(GAMMA, spot=spot), 100, "put", 0.1) for spot in (89.0, 112.0)]
    np.testing.assert_allclose(result.surface([89.0, 112.0]), exact, atol=30e-6 * result.price)
    with pytest.raises(sg.InputError, match="surface_radius"):
        result.surface([150.0])


def test_inputs_with_nothing_to_solve():
    assert sg.price(KOU, sg.European(sg.Vanilla(90, "call"), 0.0), greeks=["delta"]).greeks["delta"] == [1.0]
    assert sg.price(KOU, Lookback(Floating("put"), 0.0, 104.0)).price == 4.0
    assert sg.price(KOU, Barrier(CALL, 1.0, "out", upper=100)).price == 0.0
    assert holds(sg.price(KOU, Barrier(CALL, 1.0, "in", lower=101)), references.european(KOU, 100, "call", 1.0))
    still = sg.BlackScholes(100, 0.0, rate=0.05)
    assert sg.price(still, Lookback(CALL, 1.0)).price == pytest.approx(100 - 100 * np.exp(-0.05))
    assert sg.price(cgmy(0.5, C=0.0), Barrier(sg.Cash(), 1.0, "in", upper=104)).price == pytest.approx(np.exp(-0.05))


def test_a_limit_on_unknowns_is_reported():
    with pytest.warns(sg.AccuracyWarning, match="max_dofs"):
        result = sg.price(cgmy(1.3), Lookback(CALL, 0.5), sg.Adaptive(max_dofs=110), rtol=1e-9)
    assert not result.converged and abs(result.price - 59.33066564639) <= result.error_estimate


def test_a_strike_that_the_spot_always_exceeds():
    strikes = np.array([-1.0, 0.0])
    calls, puts = (sg.price(KOU, sg.European(sg.Vanilla(strikes, kind), 1.0)).price for kind in ("call", "put"))
    assert calls == pytest.approx(100 * np.exp(-KOU.dividend) - strikes * np.exp(-KOU.rate), rel=1e-4)
    assert puts == pytest.approx(0.0, abs=1e-7)


@pytest.mark.parametrize(
    ("field", "call"),
    [
        ("M is 1", lambda: cgmy(0.5, M=1)),
        ("G is", lambda: cgmy(0.5, G=0.0)),
        ("Y is", lambda: cgmy(2.0)),
        ("eta_up", lambda: replace(KOU, eta_up=0.9)),
        ("p is", lambda: replace(KOU, p=1.1)),
        ("sigma_j", lambda: replace(MERTON, sigma_j=-0.1)),
        (r"nu \(theta", lambda: replace(GAMMA, nu=4.0, theta=0.2)),
        ("extremum", lambda: sg.price(KOU, Lookback(CALL, 1.0, 99.0))),
        ("extremum", lambda: sg.price(KOU, Lookback(Floating("call"), 1.0, 101.0))),
        ("payoff", lambda: sg.price(KOU, Lookback(sg.Cash(), 1.0))),
        ("upper", lambda: sg.price(KOU, Barrier(CALL, 1.0, "out", upper=[110, 120]))),
        ("one asset", lambda: sg.price(sg.BlackScholes([1, 1], 0.2, 0.0), Lookback(CALL, 1.0))),
        ("gamma", lambda: sg.price(GAMMA, Lookback(CALL, 1.0), greeks=["gamma"])),
        ("level", lambda: sg.price(KOU, sg.European(CALL, 1.0), sg.Grid(level=16, classic=True))),
        ("max_memory", lambda: sg.price(KOU, sg.European(CALL, 1.0), sg.Grid(level=12, classic=True, max_memory=1e8))),
        (
            "coarsest",
            lambda: sg.price(replace(MERTON, sigma=0, lam=3e3, mu_j=0.01, sigma_j=1e-4), sg.European(CALL, 1)),
        ),
        ("levels", lambda: sg.extremum_law(KOU, 1.0, [0.0])),
    ],
)
def test_bad_input_names_its_field(field, call):
    with pytest.raises(sg.InputError, match=field):
        call()


@pytest.mark.parametrize(
    ("name", "variant", "levels", "gain", "last"),
    [
        ("2011-figure-3.2", "hp", (1, 2), 30, 1e-9),
        ("2011-figure-3.4", "hp", (1, 2), 30, 1e-9),
        ("2011-figure-4.3", "hp", (1, 2), 15, 1e-6),
        ("2011-figure-4.5", "hp", (1, 2), 20, 1e-9),
        ("2011-figure-4.5", "hat functions", (5, 6), 3.5, 1e-4),
        ("2008-figure-1-right", "hat functions", (6, 7), 3.3, 2e-2),
    ],
)
def test_the_studies_converge_at_the_published_rates(name, variant, levels, gain, last):
    study = named_studies()[name]
    coarse, fine = (study.solve(Run(variant, 1, level)).values for level in levels)
    for quantity, exact in study.exact(Run(variant, 1, 0)).items():
        errors = [np.abs(np.ravel(values[quantity]) - exact).max() for values in (coarse, fine)]
        assert errors[1] < min(errors[0] / gain, last)
