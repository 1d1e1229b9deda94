"""The free-front solver, against finite differences, transforms, closed forms and a fixed-point engine."""

from dataclasses import replace

import numpy as np
import pytest
from references import levy as references
from references.knobs import held, planned
from scipy.linalg import solve_banded

import sgwave as sg
from sgwave.engines.fronts.point import AmericanFronts
from sgwave.errors import SolverError
from sgwave.models.levy import CGMY, Kou, Merton, VarianceGamma
from sgwave.operators.generator import Generator
from sgwave.solvers.front import FrontLayout, Period
from sgwave.solvers.front_levels import Scales

CALL, PUT = 1, -1
GREEKS = ("delta", "gamma", "theta")
MARKET = {"spot": 100, "rate": 0.05, "dividend": 0.03}
KOU = Kou(sigma=0.16, lam=2.0, p=0.4, eta_up=10.0, eta_down=5.0, **MARKET)


def lognormal(sigma, rate, dividend, spot=100):
    return sg.BlackScholes(spot, sigma, rate=rate, dividends=dividend)


def american(model, maturity, side, strike=100.0, **options):
    return sg.price(model, sg.American(sg.Vanilla(strike, "call" if side == CALL else "put"), maturity), **options)


def edge(result, side, times):
    return result.exercise_boundary(times)[:, int(side == PUT)]


def put_by_differences(periods, spots, size=3001, steps=400):
    """A put struck at 1, by Crank-Nicolson and an active set. Periods are (sigma, rate, dividend, duration)."""
    x, step = np.linspace(-1.5, 1.5, size, retstep=True)
    payoff = np.maximum(1 - np.exp(x), 0.0)
    values, active = payoff, np.zeros(size, bool)
    for sigma, rate, dividend, duration in periods:
        spread, drift = sigma**2 / (2 * step**2), (rate - dividend - sigma**2 / 2) / (2 * step)
        stencil = np.array([spread + drift, -2 * spread - rate, spread - drift])
        for half in np.diff(duration * np.linspace(0, 1, steps + 1) ** 2) / 2:
            known = values + half * np.convolve(values, stencil, "same")
            for _ in range(size):
                active[[0, -1]] = True
                rows = np.where(active, [[0.0], [1.0], [0.0]], (np.array([0, 1, 0]) - half * stencil)[:, None])
                bands = np.array([np.roll(rows[0], 1), rows[1], np.roll(rows[2], -1)])
                values = solve_banded((1, 1), bands, np.where(active, payoff, known))
                pushed = values - half * np.convolve(values, stencil, "same") - known
                previous, active = active, pushed > values - payoff + 1e-13
                if (previous == active)[1:-1].all():
                    break
    return np.interp(np.log(spots), x, values)


@pytest.mark.parametrize("seed", range(8))
def test_figures_beside_the_boundary_match_the_fixed_point_engine(seed):
    ql = pytest.importorskip("QuantLib")
    generator = np.random.default_rng(seed)
    sigma, rate, dividend, maturity = generator.uniform([0.08, 0.01, 0.01, 0.1], [0.6, 0.1, 0.1, 3.0])
    side, today, days = (CALL, PUT)[seed % 2], ql.Settings.instance().evaluationDate, ql.Actual365Fixed()

    def exact(spot, time=maturity):  # the time is scaled to one year
        curves = [ql.YieldTermStructureHandle(ql.FlatForward(today, each * time, days)) for each in (dividend, rate)]
        vol = ql.BlackVolTermStructureHandle(ql.BlackConstantVol(today, ql.NullCalendar(), sigma * time**0.5, days))
        process = ql.BlackScholesMertonProcess(ql.QuoteHandle(ql.SimpleQuote(spot)), *curves, vol)
        option = ql.VanillaOption(ql.PlainVanillaPayoff(side, 100.0), ql.AmericanExercise(today, today + 365))
        option.setPricingEngine(ql.QdFpAmericanEngine(process, ql.QdFpAmericanEngine.highPrecisionScheme()))
        return option.NPV()

    spot = edge(american(lognormal(sigma, rate, dividend), maturity, side), side, 0.0)[0] * np.exp(-0.005 * side)
    found = american(lognormal(sigma, rate, dividend, spot), maturity, side, rtol=1e-6, greeks=GREEKS)
    move = 1e-3 * spot
    lower, middle, higher = (exact(spot + shift) for shift in (-move, 0.0, move))
    assert found.price == pytest.approx(middle, rel=1e-6)
    assert found.greeks["delta"] == pytest.approx((higher - lower) / (2 * move), rel=1e-4)
    assert found.greeks["gamma"] == pytest.approx((higher + lower - 2 * middle) / move**2, rel=1e-3)
    sooner, later = (exact(spot, maturity + shift) for shift in (-1e-3, 1e-3))
    assert found.greeks["theta"] == pytest.approx((sooner - later) / 2e-3, rel=1e-3)


@pytest.mark.parametrize(("sigma", "rate", "maturity"), [(0.001, 0.05, 1.0), (0.02, 0.1, 30.0), (2.0, 0.3, 30.0)])
def test_a_long_put_is_the_perpetual_one(sigma, rate, maturity):
    power = 2 * rate / sigma**2
    boundary = power / (1 + power)
    result = american(lognormal(sigma, rate, 0.0, 1.0), maturity, PUT, 1.0, rtol=1e-6, atol=0)
    assert 1 - edge(result, PUT, 0.0) == pytest.approx(1 - boundary, rel=1e-6)
    assert result.price == pytest.approx((1 - boundary) * boundary**power, rel=1e-6)


def test_the_estimate_is_close_above_the_error():
    result = american(lognormal(0.25, 0.05, 0.0), 1.0, PUT, rtol=1e-5)
    assert abs(result.price - 7.97448235) < result.error_estimate < 1e-4  # by QuantLib's fixed-point engine


def test_gamma_on_the_boundary_itself_is_not_promised():
    spot = edge(american(lognormal(0.25, 0.05, 0.0), 1.0, PUT, rtol=1e-9, atol=1e-3), PUT, 0.0)[0]
    with pytest.warns(sg.AccuracyWarning, match="gamma"):
        american(lognormal(0.25, 0.05, 0.0, spot), 1.0, PUT, greeks=["gamma"], method=sg.Adaptive(max_dofs=110))


def test_the_boundary_at_a_later_time_is_that_of_a_shorter_option():
    model, left = lognormal(0.3, 0.03, 0.06), np.array([0.01, 0.3, 1.1])
    shorter = [edge(american(model, time, PUT), PUT, 0.0)[0] for time in left]
    assert edge(american(model, 2.0, PUT, rtol=3e-6), PUT, 2.0 - left) == pytest.approx(shorter, rel=1e-4)


def test_the_boundary_has_an_edge_on_each_side_for_each_strike():
    puts = american(lognormal(0.3, 0.05, 0.02), 1.0, PUT, [80.0, 100.0]).exercise_boundary([0.0, 0.5])
    calls = american(lognormal(0.3, 0.02, 0.05), 1.0, CALL).exercise_boundary([0.0, 0.5])
    assert (puts[..., 0] == 0).all()
    assert np.isinf(calls[:, 1]).all()
    assert puts[0] == pytest.approx(0.8 * puts[1])
    assert puts[1, :, 1] * calls[:, 0] == pytest.approx(100**2, rel=1e-4)  # McDonald and Schroder 1998
    assert np.isnan(american(lognormal(0.3, 0.05, 0.0), 1.0, CALL).exercise_boundary([0.3])).all()


def test_the_boundary_is_refused_where_there_is_none():
    with pytest.raises(sg.InputError, match="times"):
        american(lognormal(0.3, 0.05, 0.0), 1.0, PUT).exercise_boundary([0.5, 1.0])
    with pytest.raises(sg.InputError, match="contract"):
        sg.price(lognormal(0.3, 0.05, 0.0), sg.European(sg.Vanilla(100, "put"), 1.0)).exercise_boundary([0.5])


def test_an_exercised_option_has_the_figures_of_its_payoff():
    found = american(lognormal(0.2, 0.05, 0.0, 70), 1.0, PUT, greeks=(*GREEKS, "vega"))
    assert np.hstack([found.price, *map(np.ravel, found.greeks.values())]) == pytest.approx(
        [30, -1, 0, 0, 0], abs=1e-12
    )


@pytest.mark.parametrize(
    ("model", "side"),
    [
        (KOU, PUT),
        (replace(KOU, dividend=0.1), CALL),
        (Merton(sigma=0.15, lam=1.0, mu_j=-0.2, sigma_j=0.0, **MARKET), PUT),
        (CGMY(C=0.05, G=5.0, M=9.0, Y=1.5, **MARKET), PUT),
    ],
)
def test_jumps_match_a_convolution(model, side):
    exact = references.american(model, 100.0, "call" if side == CALL else "put", 0.5, half_width=4.0)
    assert american(model, 0.5, side, rtol=1e-5).price == pytest.approx(exact, rel=2e-5)


@pytest.mark.parametrize(
    ("model", "side", "names"),
    [
        (lognormal(0.3, 0.04, 0.07), CALL, ("vols", "rate", "dividends")),
        (lognormal(0.1, -0.01, -0.04), PUT, ("vols", "rate")),
        (KOU, PUT, ("lam", "eta_down")),
    ],
)
def test_sensitivities_match_differences_of_prices(model, side, names):
    strikes = [400.0, 114.0, 100.0, 77.0]
    found = american(model, 1.0, side, strikes, sensitivities=names, rtol=1e-5, atol=1e-5)
    for name in names:
        step, sensitivity = 3e-3 * getattr(model, name), np.ravel(found.sensitivities[name])
        moved = (replace(model, **{name: getattr(model, name) + move}) for move in (step, -step))
        higher, lower = (american(each, 1.0, side, strikes, rtol=1e-5, atol=1e-5).price for each in moved)
        assert sensitivity == pytest.approx((higher - lower) / (2 * step), abs=1e-3 * np.abs(sensitivity).max())


def test_negative_rates_have_a_band():
    spots = np.array([0.45, 0.5, 0.7, 0.95, 1.0])
    exact = put_by_differences([(0.1, -0.02, -0.04, 1.0)], spots)
    assert (exact - (1 - spots) > 1e-5).tolist() == [True, True, False, True, True]
    puts = american(lognormal(0.1, -0.02, -0.04, 1.0), 1.0, PUT, 1 / spots, rtol=1e-5)
    assert puts.price * spots == pytest.approx(exact, abs=2e-6)
    calls = american(lognormal(0.1, -0.04, -0.02, 1.0), 1.0, CALL, spots, rtol=1e-5)
    assert calls.price == pytest.approx(exact, abs=2e-6)
    [[lowest, highest]] = puts.exercise_boundary(0.0)[-1]
    assert 0.5 < lowest < 0.7 < highest < 0.95


def test_a_band_that_closes_is_left_to_the_general_scheme():
    model = lognormal(0.2, -0.02, -0.03, 1.0)
    with pytest.raises(SolverError):
        AmericanFronts.solve(AmericanFronts(model.process(), 2.0, PUT).layouts(1))
    exact = put_by_differences([(0.2, -0.02, -0.03, 2.0)], [1.0], size=1501, steps=100)[0]
    assert american(model, 2.0, PUT, 1.0, rtol=3e-4).price == pytest.approx(exact, rel=3e-4)


def with_curves(periods):
    parts = [Period(Generator(vol**2 / 2, vol**2 / 2 + q - r, r), duration) for vol, r, q, duration in periods]
    return FrontLayout(parts, Scales(volatility=0.2, layer=1.0, retreat=0.5, travel=0.0, extent=2.5), 3).solve()


@pytest.mark.parametrize("second", [(0.3, 0.03, 0.0, 0.6), (0.15, 0.08, 0.01, 0.6)])
def test_coefficients_may_change(second):
    periods, spots = [(0.2, 0.05, 0.01, 0.4), second], np.array([0.9, 1.0, 1.2])
    exact = put_by_differences(periods, spots)
    assert with_curves(periods).read(-np.log(spots)).value == pytest.approx(exact, abs=2e-6)


def test_a_front_that_would_jump_is_refused():
    with pytest.raises(SolverError, match="jumps"):
        with_curves([(0.2, 0.05, 0.0, 0.5), (0.2, 0.01, 0.05, 0.5)])


@pytest.mark.parametrize(
    "model",
    [
        lognormal(0.2, 0.0, 0.02),  # exercise never pays
        lognormal(0.0, 0.05, 0.0),
        lognormal(1e-4, 0.01, 0.06),  # the kink travels 500 deviations
        VarianceGamma(sigma=0.2, nu=0.2, theta=-0.1, **MARKET),
        replace(KOU, rate=-0.01, dividend=-0.03),  # jumps cross the band
    ],
)
def test_it_says_where_it_does_not_apply(model):
    assert AmericanFronts(KOU.process(), 1.0, PUT).applies
    assert not AmericanFronts(model.process(), 1.0, PUT).applies


def test_greeks_converge_beside_a_boundary_with_a_kink():
    """Under variance gamma the value does not paste onto the payoff. The boundary is at 93.2."""
    model = VarianceGamma(spot=93.6, sigma=0.12, nu=0.2, theta=-0.14, rate=0.05)
    result = american(model, 0.5, PUT, greeks=["delta", "gamma"])
    inside, low, high = result.greeks_at([93.0, 93.55, 93.65], ["delta"])["delta"].ravel()
    assert result.converged and result.greeks["gamma"].item() == pytest.approx((high - low) / 0.1, rel=1e-2)
    assert inside == pytest.approx(-1.0) and low > -0.85


def test_a_boundary_that_jumps_is_found_far_from_the_spot():
    """Beside the boundary the root of the time value is a straight line. After the knot the market is flat."""
    periods = [(0.155, 0.02, 0.02, 0.3), (0.155, 0.015, 0.03, 0.3)]
    model = lognormal(0.155, sg.Curve([0.3, 0.6], [0.015, 0.0175]), [sg.Curve([0.3, 0.6], [0.03, 0.025])], 1.5)
    today, before_knot, after_knot = edge(american(model, 0.6, PUT, 1.0), PUT, [0.0, 0.2999, 0.3])
    spots = today * np.array([1.01, 1.02, 1.03])
    roots = np.sqrt(put_by_differences(periods, spots, steps=100) - (1 - spots))
    assert today == pytest.approx(np.polyfit(roots, spots, 2)[-1], rel=3e-3)
    assert before_knot == pytest.approx(0.5, rel=3e-3)  # where the interest on the strike outweighs the yield
    assert after_knot == pytest.approx(
        edge(american(lognormal(0.155, 0.02, 0.02, 1.0), 0.3, PUT, 1.0), PUT, 0.0)[0], rel=3e-3
    )


def test_the_estimate_covers_a_curve_that_is_held_down():
    model = sg.Heston(spot=10.0, rate=0.1, v0=0.0625, kappa=5.0, theta=0.16, sigma=0.9, rho=0.1)
    engine, task = planned(model, sg.American(sg.Vanilla(10.0, "put"), 0.25), rtol=1e-9)
    with held("level", 1) as denied:
        found = engine.first.solve(task)
    assert (
        denied and abs(found.figures["price"].item() - 0.5200326) <= found.errors["price"].item() < 1e-2
    )  # by differences
