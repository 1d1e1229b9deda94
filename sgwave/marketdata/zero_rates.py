"""Continuous zero rates from rates as they are quoted, and the knots that a daily curve needs."""

import datetime
from collections.abc import Sequence
from typing import Any

import numpy as np

from .. import checks
from ..checks import Floats
from ..errors import InputError
from ..times import DAYS_A_YEAR, LONGEST_MATURITY

QUOTED = ("continuous", "annual", "semiannual", "par")

_THINNING = 1e-6  # of rate × time: twice the rounding of a discount factor with six decimals


def _bond_price(last_total: float, coupon: float, times: Floats, totals: Floats) -> float:
    """That of a bond to the last of the times, where rate × time is `last_total`. A short first coupon is pro rata."""
    dates = np.arange(times[-1], 1e-9, -0.5)[::-1]
    discounts = np.exp(-np.interp(dates, times, np.append(totals, last_total)))
    return float(coupon * np.diff(dates, prepend=0.0) @ discounts + discounts[-1])


def _bootstrapped(times: Floats, coupons: Floats) -> Floats:
    """Each bond in turn is worth 1, with the curve's own interpolation between the knots."""
    from scipy.optimize import brentq

    knots = np.append(0.0, times)
    totals = np.zeros(len(knots))
    for k, coupon in enumerate(coupons.tolist(), 1):
        known = (coupon, knots[: k + 1], totals[:k])
        try:
            totals[k] = brentq(lambda total, *bond: _bond_price(total, *bond) - 1, -50.0, 50.0, known, xtol=1e-15)
        except ValueError:
            raise InputError(
                f"the par yield at {knots[k]:g} years is {coupon:g}, which no discount factor gives; is unit right?"
            ) from None
    return totals[1:] / times


def zero_rates(times: Sequence[Any], rates: Floats, quoted: str) -> Floats:
    """At the same rising times."""
    if quoted == "continuous":
        return rates
    checks.array("values", rates, -1.0, above=True)
    if quoted != "par":
        periods = 1 if quoted == "annual" else 2
        return periods * np.log1p(rates / periods)
    if isinstance(times[0], datetime.date):
        raise InputError("quoted is 'par', but the times are dates; par yields need tenors, such as 6M and 10Y")
    return _bootstrapped(checks.array("times", times, 1e-6, LONGEST_MATURITY, longest=2000), rates)


def thinned(times: Sequence[Any], values: Floats, are_discounts: bool, most: int) -> list[int]:
    """The places of knots between which interpolation gives all the others to within rounding."""
    if isinstance(times[0], datetime.date):
        years = np.array([(time - times[0]).days for time in times]) / DAYS_A_YEAR
    else:
        years = checks.array("times", times, 0.0, LONGEST_MATURITY)
    if are_discounts:
        totals = -np.log(checks.array("discounts", values, 0.0, above=True))
    else:
        totals = checks.array("values", values) * years
    kept = [0, len(times) - 1]
    spans = [(0, len(times) - 1)]
    while spans:
        start, end = spans.pop()
        misses = np.abs(np.interp(years[start:end], years[[start, end]], totals[[start, end]]) - totals[start:end])
        if misses.max() > _THINNING:
            middle = start + int(misses.argmax())
            kept.append(middle)
            spans += [(start, middle), (middle, end)]
        if len(kept) > most:
            raise InputError(f"file has {len(times):,} times, too rough to be held by the {most:,} knots allowed")
    return sorted(kept)
