"""American barriers and digitals, against closed forms and a lattice."""

import numpy as np
import pytest
from scipy.special import ndtr

import sgwave as sg

SPOT, VOL, RATE, YIELD = 100.0, 0.25, 0.05, 0.01
MODEL, PUT = sg.BlackScholes(SPOT, VOL, rate=RATE, dividends=YIELD), sg.Vanilla(100, "put")
QUARTERS = [0.25, 0.5, 0.75, 1.0]


def one_touch(level):
    """1, paid on reaching a higher level within a year (Reiner and Rubinstein 1991)."""
    mu, distance = (RATE - YIELD) / VOL**2 - 0.5, np.log(np.asarray(level) / SPOT)
    root = np.sqrt(mu**2 + 2 * RATE / VOL**2)
    return sum(np.exp((mu + s * root) * distance) * ndtr(-distance / VOL - s * root * VOL) for s in (1, -1))


def lattice(level, knock, rebate, dated, cells=24):
    """The put on a trinomial tree. The barrier lies on a node if it is watched always, and else between two."""
    distance = np.log(level / SPOT)
    cell = abs(distance) / (cells + dated / 2)
    steps = 4 * int(1.5 * VOL**2 / cell**2 / 4)
    moves = cell * np.arange(-int(2 / cell), int(2 / cell) + 1)
    paid, touched = np.maximum(100 - SPOT * np.exp(moves), 0), moves / distance > 1 - 1e-9
    spread, drift = VOL**2 / steps / cell**2, (RATE - YIELD - VOL**2 / 2) / steps / cell
    chances = np.exp(-RATE / steps) * np.array([(spread + drift) / 2, 1 - spread, (spread - drift) / 2])
    alive, waiting = paid, np.full_like(paid, rebate)
    for step in range(steps, 0, -1):
        if not dated or step % (steps // 4) == 0:
            waiting = np.where(touched, alive, waiting)
            alive = np.where(touched, np.maximum(paid, rebate), alive) if knock == "out" else alive
        alive, waiting = np.maximum(np.convolve(alive, chances, "same"), paid), np.convolve(waiting, chances, "same")
    return (alive if knock == "out" else waiting)[len(moves) // 2]


def test_an_american_digital_is_a_one_touch():
    result = sg.price(MODEL, sg.American(sg.Vanilla([101, 120], "digital-call"), 1.0), rtol=1e-6)
    assert result.price == pytest.approx(one_touch([101, 120]), rel=1e-6)


@pytest.mark.parametrize(
    ("level", "knock", "rebate", "dated"),
    [(120, "out", 0.0, False), (90, "out", 0.0, False), (110, "out", 1.0, True), (90, "in", 1.0, True)],
)
def test_american_barriers_match_a_lattice(level, knock, rebate, dated):
    side = {"lower" if level < SPOT else "upper": level}
    option = sg.Barrier(PUT, 1.0, knock, **side, dates=QUARTERS if dated else None, rebate=rebate, american=True)
    assert sg.price(MODEL, option, rtol=1e-3).price == pytest.approx(lattice(level, knock, rebate, dated), rel=1e-3)


def test_each_strike_is_exercised_at_the_wall_for_its_own_amount():
    def price(strike):
        return sg.price(MODEL, sg.Barrier(sg.Vanilla(strike, "put"), 1.0, "out", 90, american=True), rtol=1e-3).price

    assert price([95, 100]) == pytest.approx([price(95), price(100)], rel=1e-3)


def test_a_knock_in_that_is_watched_always_is_refused():
    with pytest.raises(sg.InputError, match="dates"):
        sg.Barrier(PUT, 1.0, "in", 90, american=True)


def test_a_premium_that_every_step_misses_is_not_called_converged():
    """The geometric mean is one asset of volatility 1e-4, whose put is worth the perpetual one's K σ² / (2 e r)."""
    model = sg.BlackScholes([100, 100], 1e-4, 1.0, rate=0.05)
    with pytest.warns(sg.AccuracyWarning):
        result = sg.price(model, sg.American(sg.Geometric(100, "put"), 1.0), sg.Adaptive(max_dofs=5000), rtol=1e-2)
    assert abs(result.price - 1e-6 / (0.1 * np.e)) <= result.error_estimate


def test_a_digital_under_jumps_is_taken_at_once():
    """Kou and Wang's transform of the time at which a level is passed, at a maturity that no path outlasts."""
    model = sg.Kou(spot=100, sigma=0.16, lam=1.0, p=0.4, eta_up=10.0, eta_down=5.0, rate=0.5, dividend=0.5)
    drift, s = -(0.16**2) / 2 - (0.4 * 10 / 9 + 0.6 * 5 / 6 - 1), np.polynomial.Polynomial([0.0, 1.0])
    exponent = (0.16**2 / 2 * s**2 + drift * s - 1.5) * (10 - s) * (5 + s) + 4 * (5 + s) + 3 * (10 - s)
    (slow, fast), level = np.sort(exponent.roots())[2:], np.log(1.1)
    wanted = (
        (fast * (10 - slow) * np.exp(-slow * level) + slow * (fast - 10) * np.exp(-fast * level)) / (fast - slow) / 10
    )
    result = sg.price(model, sg.American(sg.Vanilla([110.0, 100.0, 99.8], "digital-call"), 30.0))
    assert result.converged and result.price == pytest.approx([wanted, 1.0, 1.0], rel=1e-4)


@pytest.mark.parametrize(
    "model",
    [
        sg.BlackScholes(SPOT, VOL, rate=RATE),
        sg.Merton(spot=SPOT, sigma=0.2, lam=0.5, mu_j=-0.1, sigma_j=0.15, rate=RATE),
    ],
)
def test_a_knock_in_call_without_dividends_is_the_european_one(model):
    """The state that waits for the barrier cannot exercise, and takes whole stretches between the dates."""
    american, european = (
        sg.price(
            model,
            sg.Barrier(sg.Vanilla(100, "call"), 1.0, "in", 90, dates=QUARTERS, american=is_american),
            greeks=["gamma"],
        )
        for is_american in (True, False)
    )
    assert american.converged and american.price == pytest.approx(european.price, rel=1e-4)
    assert american.greeks["gamma"] == pytest.approx(european.greeks["gamma"], rel=1e-2)
