"""Seeded random contracts under jumps: a converged price lies within its tolerance of an independent one."""

import numpy as np
import pytest
from references import levy as references
from references.barriers import knock_out

import sgwave as sg

KINDS = ("call", "put", "digital-call", "digital-put")


def assert_promise(result, exact, rtol):
    assert result.converged and abs(result.price - exact) <= max(rtol * abs(exact), 1e-7)


@pytest.mark.parametrize("seed", range(12))
def test_barriers(seed):
    generator = np.random.default_rng(seed)
    model, maturity = references.random_model(generator, (3, 3, 3, 0)[seed % 4]), generator.uniform(0.5, 3.0)
    down, up = np.exp(generator.uniform(np.log(0.002), np.log(0.5), 2))
    lower, upper = (100 * np.exp(-down) if seed % 3 else None), (100 * np.exp(up) if seed % 3 < 2 else None)
    strike, kind = 100 * np.exp(0.1 * generator.normal()), KINDS[generator.integers(4)]
    result = sg.price(model, sg.Barrier(sg.Vanilla(strike, kind), maturity, "out", lower, upper), rtol=1e-4)
    assert_promise(result, knock_out(model, strike, kind, maturity, lower, upper)[0], 1e-4)


@pytest.mark.parametrize("seed", range(8))
def test_early_exercise(seed):
    generator = np.random.default_rng(seed)
    model, maturity = references.random_model(generator, seed % 4), generator.uniform(0.3, 1.5)
    strike, dates = generator.uniform(85.0, 100.0), maturity * np.arange(1, 13) / 12
    put, grid = sg.Vanilla(strike, "put"), {"half_width": 12.0, "size": 2**14}
    bermudan, american = (
        sg.price(model, own, rtol=3e-4) for own in (sg.Bermudan(put, dates), sg.American(put, maturity))
    )
    assert_promise(bermudan, references.bermudan(model, strike, "put", dates, **grid), 3e-4)
    assert_promise(american, references.american(model, strike, "put", maturity, **grid), 3e-4)


def test_jumps_of_nearly_one_size_leave_a_ripple():
    model = sg.Merton(spot=100, rate=0.03, sigma=0.01, lam=30.0, mu_j=-0.2, sigma_j=0.005)
    result = sg.price(model, sg.European(sg.Vanilla(70, "digital-call"), 1.0), rtol=1e-3)
    assert_promise(result, references.merton_digital(model, 70, 1.0), 1e-3)


def test_a_bermudan_under_jumps_of_nearly_one_size():
    model = sg.Merton(spot=100, rate=-0.02, dividend=0.03, sigma=0.02, lam=13.0, mu_j=-0.45, sigma_j=0.01)
    put, dates = sg.Vanilla(52, "put"), [1.9, 3.8]
    result = sg.price(model, sg.Bermudan(put, dates), rtol=1e-4)
    assert_promise(result, references.bermudan(model, 52, "put", dates, 60.0, 2**17), 1e-4)


@pytest.mark.parametrize("seed", range(6))
def test_bns(seed):
    generator = np.random.default_rng(seed)
    v0, lam, a, b = np.exp(generator.uniform(np.log([0.02, 0.3, 0.7, 15]), np.log([0.2, 5, 3, 80])))
    model = sg.BNS(spot=100, rate=generator.uniform(-0.02, 0.08), v0=v0, lam=lam, a=a, b=b, rho=-0.06 * b)
    strike, kind, maturity = generator.uniform(80.0, 120.0), KINDS[seed % 4], generator.uniform(0.3, 3.0)
    result = sg.price(model, sg.European(sg.Vanilla(strike, kind), maturity), rtol=1e-3)
    assert result.converged
    assert abs(result.price - references.bns_european(model, strike, kind, maturity)) <= result.error_estimate
