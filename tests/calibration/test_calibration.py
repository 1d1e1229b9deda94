"""Calibration finds the model behind quotes that QuantLib has priced, and says where it stopped."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np
import pytest
import QuantLib as ql

import sgwave as sg
from sgwave.models.volatility.single import StochasticVolatility

SPOT, RATE, YIELD = 50.0, 0.03, 0.01
HESTON = {"v0": 0.05, "kappa": 1.6, "theta": 0.08, "sigma": 0.6, "rho": -0.7}


def heston_vols(parameters, maturities, strikes):
    today = ql.Settings.instance().evaluationDate
    curves = [ql.YieldTermStructureHandle(ql.FlatForward(today, rate, ql.Actual365Fixed())) for rate in (RATE, YIELD)]
    process = ql.HestonProcess(*curves, ql.QuoteHandle(ql.SimpleQuote(SPOT)), *(parameters[name] for name in HESTON))
    surface = ql.HestonBlackVolSurface(ql.HestonModelHandle(ql.HestonModel(process)))
    return np.array([surface.blackVol(time, strike) for time, strike in zip(maturities, strikes, strict=True)])


def smile_of(vols, times=(0.2, 1.0, 3.0)):
    maturities = np.repeat(times, 5)
    strikes = SPOT * np.exp(0.25 * np.sqrt(maturities) * np.tile(np.linspace(-1.6, 1.0, 5), len(times)))
    quotes = {"years": maturities, "strike": strikes, "vol": vols(maturities, strikes)}
    return sg.Smile.from_quotes(quotes, spot=SPOT, rate=RATE, dividend=YIELD, strike_unit="price")


@pytest.fixture(scope="module")
def smile():
    return smile_of(lambda *places: heston_vols(HESTON, *places))


def test_heston_is_found_again(smile):
    told = []
    fit = sg.calibrate(sg.Heston, smile, progress=told.append)
    assert fit.converged and not fit.at_bounds and fit.misfit < 2e-4
    assert fit.parameters == pytest.approx(HESTON, rel=0.02)
    assert (fit.model.spot, fit.model.rate, fit.model.dividend) == pytest.approx((SPOT, RATE, YIELD))
    assert fit.misses == pytest.approx(
        heston_vols(fit.parameters, smile.maturities, smile.strikes) - smile.vols, abs=3e-4
    )
    assert sum("misfit" in line for line in told) == fit.steps < 15
    assert len(fit.plot().axes[0].lines) == 6 and "kappa" in fit._repr_html_()


def test_it_says_when_it_stops_at_a_bound(smile):
    fixed = {name: HESTON[name] for name in ("v0", "kappa", "theta")}
    with pytest.warns(sg.AccuracyWarning, match="rho stopped at its bound, at -0.5"):
        fit = sg.calibrate(sg.Heston, smile, fixed=fixed, bounds={"rho": (-0.5, 0.5)})
    assert fit.at_bounds == ("rho",) and fit.model.kappa == 1.6 and fit.misfit > 2e-3


@dataclass(frozen=True)
class HalfLife(StochasticVolatility):
    half_life: float
    v0: float

    ranges: ClassVar = {"v0": (0, 10), "half_life": (0.01, 100)}

    def dynamics(self):
        return sg.Heston(1, **HESTON | {"v0": self.v0, "kappa": np.log(2) / self.half_life}).dynamics()


def test_a_users_own_model(smile):
    with pytest.raises(sg.InputError, match="start has no half_life"):
        sg.calibrate(HalfLife, smile)
    fit = sg.calibrate(HalfLife, smile, start={"half_life": 0.6}, fixed={"v0": HESTON["v0"]})
    assert fit.model.half_life == pytest.approx(np.log(2) / HESTON["kappa"], rel=0.01)


def test_a_flat_volatility_is_the_mean_of_the_quotes(smile):
    fit = sg.calibrate(sg.BlackScholes, smile)
    assert fit.model.vols == pytest.approx([smile.vols.mean()], abs=1e-5)
    assert fit.misfit == pytest.approx(smile.vols.std(), rel=1e-4)


@pytest.mark.parametrize(
    ("model", "options", "message"),
    [
        (sg.LocalVolatility, {}, "class of a one-asset model"),
        (sg.ClaytonLevy, {}, "class of a one-asset model"),
        ("heston", {}, "class of a one-asset model"),
        (sg.Heston, {"start": {"kapa": 1}}, "did you mean 'kappa'"),
        (sg.Heston, {"bounds": {"rho": (1, 0)}}, "bounds.rho"),
        (sg.Heston, {"fixed": HESTON}, "leave one"),
        (sg.Heston, {"fixed": {"rho": 2}}, "rho is 2"),
    ],
)
def test_refusals(smile, model, options, message):
    with pytest.raises(sg.InputError, match=message):
        sg.calibrate(model, smile, **options)
