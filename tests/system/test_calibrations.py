"""Each model fits quotes that it has priced itself, and the fitted model prices them as the calibration says."""

import numpy as np
import pytest

import sgwave as sg

MARKET = {"spot": 80.0, "rate": 0.04, "dividend": 0.01}
MODELS = [
    sg.SchobelZhu(y0=0.22, alpha=1.5, m=0.2, beta=0.25, rho=-0.65, **MARKET),
    sg.SteinStein(y0=0.22, alpha=1.5, m=0.2, beta=0.2, rho=-0.5, **MARKET),
    sg.Scott(y0=-1.5, alpha=2.0, m=-1.6, beta=0.9, rho=-0.5, **MARKET),
    sg.Merton(sigma=0.16, lam=0.5, mu_j=-0.18, sigma_j=0.15, **MARKET),
    sg.Kou(sigma=0.15, lam=1.5, p=0.25, eta_up=20, eta_down=8, **MARKET),
    sg.VarianceGamma(sigma=0.18, nu=0.25, theta=-0.2, **MARKET),
    sg.CGMY(C=0.3, G=4, M=15, Y=0.8, **MARKET),
    sg.BNS(v0=0.03, lam=1.2, a=1.0, b=20, rho=-2.0, **MARKET),
]
STRIKES = {time: 80 * np.exp(0.2 * np.sqrt(time) * np.linspace(-1.8, 1.3, 6)) for time in (0.25, 1.0)}


def vols_of(model):
    puts = (sg.European(sg.Vanilla(strikes, "put"), time) for time, strikes in STRIKES.items())
    return np.concatenate([sg.price(model, put, rtol=3e-4, atol=1e-3).implied_vol for put in puts])


@pytest.mark.parametrize("model", MODELS, ids=lambda model: type(model).__name__)
def test_a_model_fits_its_own_quotes(model):
    quotes = {"years": np.repeat(list(STRIKES), 6), "strike": np.ravel(list(STRIKES.values())), "vol": vols_of(model)}
    smile = sg.Smile.from_quotes(quotes, strike_unit="price", **MARKET)
    fit = sg.calibrate(type(model), smile)
    assert fit.converged and fit.misfit < 5e-4
    assert vols_of(fit.model) == pytest.approx(smile.vols + fit.misses, abs=3e-4)
