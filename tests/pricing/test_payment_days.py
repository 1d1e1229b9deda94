"""Payments that come after their events, and a spread, against sums of closed forms and against moved markets."""

from dataclasses import dataclass, replace

import numpy as np
import pytest
from scipy.stats import norm

import sgwave as sg
from sgwave.contracts.aggregates import aggregate_of
from sgwave.contracts.base import Expiring
from sgwave.contracts.timeline import Amount, Timeline, Where, choose, pay

RATES = sg.Curve([0.3, 0.8, 1.5, 3.0], [0.02, 0.03, 0.035, 0.04])
SPREAD = 0.015


@dataclass(frozen=True, eq=False)
class Late(Expiring):
    """Pays 5 above 100 at half time, and the put at maturity, each with a lag. The issuer may end it for 9."""

    issuer_call: bool = False
    age: float = 0.0

    def timelines(self, model):
        half, last = self.maturity / 2 - self.age, self.maturity - self.age
        events = [replace(pay(half, Amount(cash=5.0), Where(1.0, 100.0)), paid=half + 0.4)]
        if self.issuer_call:
            events.append(replace(choose(half, Amount(cash=9.0), by="issuer"), paid=half + 0.1))
        events.append(replace(pay(last, Amount(-1.0, 100.0), Where(-1.0, 100.0)), paid=last + 0.7))
        return [Timeline(aggregate_of(self.payoff, model), last, events, spread=SPREAD)]


def closed_form(rates):
    def discount(time):
        return np.exp(-np.interp(time, [0, *rates.times], [0, *(rates.times * rates.values)]))

    def above(time):
        return (-np.log(discount(time)) - 0.25**2 * time / 2) / (0.25 * np.sqrt(time))

    put = 100 * norm.cdf(-above(1.0)) - 100 / discount(1.0) * norm.cdf(-above(1.0) - 0.25)
    coupon = 5 * norm.cdf(above(0.5))
    return coupon * discount(0.9) * np.exp(-SPREAD * 0.9) + put * discount(1.7) * np.exp(-SPREAD * 1.7)


def moved(knot, step):
    return sg.Curve(RATES.times, RATES.values + step * (np.arange(4) == knot))


def test_price_and_rho_by_knot_equal_the_closed_form():
    contract = Late(sg.Vanilla(100.0, "put"), 1.0)
    result = sg.price(
        sg.BlackScholes(100.0, 0.25, rate=RATES), contract, rtol=1e-6, greeks=["rho"], sensitivities=["rate"]
    )
    by_knot = [(closed_form(moved(knot, 1e-5)) - closed_form(moved(knot, -1e-5))) / 2e-5 for knot in range(4)]
    assert result.converged and result.price == pytest.approx(closed_form(RATES), rel=1e-6)
    assert result.sensitivities["rate"] == pytest.approx(by_knot, abs=3e-5 * np.abs(by_knot).max())
    assert result.greeks["rho"] == pytest.approx(sum(by_knot), rel=3e-5)
    assert result.greeks_at([100.0], ["rho"])["rho"][0] == pytest.approx(sum(by_knot), rel=1e-4)


@pytest.mark.parametrize("issuer_call", [False, True])
def test_rho_and_theta_equal_differences(issuer_call):
    contract = Late(sg.WorstOf(100.0, "put"), 1.0, issuer_call)

    def priced(rate=0.03, age=0.0, **options):
        model = sg.BlackScholes([100.0, 110.0], [0.25, 0.3], 0.5, rate)
        return sg.price(model, replace(contract, age=age), rtol=1e-5, **options)

    greeks = priced(greeks=["rho", "theta"]).greeks
    assert greeks["rho"] == pytest.approx((priced(0.035).price - priced(0.025).price) / 0.01, rel=1e-3)
    assert greeks["theta"] == pytest.approx((priced(age=0.01).price - priced(age=-0.01).price) / 0.02, rel=3e-3)
