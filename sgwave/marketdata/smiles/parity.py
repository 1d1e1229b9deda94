"""Forwards and discount factors from put-call parity: call − put = discount × (forward − strike)."""

from typing import NamedTuple

import numpy as np

from ...checks import Floats

_MOST_PAIRS = 40  # of one expiry, nearest the money
_NEAR_THE_MONEY = 0.1  # the cheaper of a pair is worth this share of the dearest such option
_FORWARD_PAIRS = 7
_RATE_DRIFT = 0.005  # by how much zero rates may differ that are a year apart
_RATE_PRIOR = 0.2  # how far from 0 a rate may be, where the quotes say nothing of it


class Pairs(NamedTuple):
    """Calls and puts at the same strikes, nearest the money first: their places, and the doubt in each difference."""

    calls: np.ndarray
    puts: np.ndarray
    strikes: Floats
    doubts: Floats

    def differences(self, prices: Floats) -> Floats:
        """Each call less its put."""
        return np.asarray(prices[self.calls] - prices[self.puts])


def pairs_of(places: np.ndarray, sides: Floats, strikes: Floats, prices: Floats, spreads: Floats) -> Pairs:
    """Among the quotes at these places, which have one expiry."""
    calls = places[sides[places] > 0]
    puts = places[sides[places] < 0]
    _, of_calls, of_puts = np.intersect1d(strikes[calls], strikes[puts], return_indices=True)
    calls = calls[of_calls]
    puts = puts[of_puts]
    cheaper = np.minimum(prices[calls], prices[puts])
    order = np.argsort(np.abs(prices[calls] - prices[puts]), kind="stable")[:_MOST_PAIRS]
    order = order[(cheaper[order] >= _NEAR_THE_MONEY * cheaper.max(initial=0.0)) | (np.arange(len(order)) < 3)]
    calls = calls[order]
    puts = puts[order]
    doubts = np.nan_to_num(np.hypot(spreads[calls], spreads[puts]) / 4) + 1e-6 * strikes[calls]
    return Pairs(calls, puts, strikes[calls], doubts)


def _discount(pairs: Pairs, prices: Floats) -> tuple[float, float]:
    """The line's slope and its standard error. Siegel's repeated medians find the stale quotes, which are left out."""
    strikes = pairs.strikes
    differences = pairs.differences(prices)
    if len(strikes) < 2:
        return 1.0, np.inf
    others = ~np.eye(len(strikes), dtype=bool)
    slopes = np.subtract.outer(differences, differences)[others] / np.subtract.outer(strikes, strikes)[others]
    misses = differences - np.median(np.median(slopes.reshape(len(strikes), -1), axis=1)) * strikes
    misses = np.abs(misses - np.median(misses))
    doubts = np.hypot(pairs.doubts, 1.5 * np.median(misses))
    weights = np.where(misses < 4 * doubts, 1 / doubts**2, 0.0)
    centred = strikes - weights @ strikes / weights.sum()
    information = weights @ centred**2
    discount = -(weights * centred) @ differences / information if information > 0 else 0.0
    return (float(discount), float(information**-0.5)) if discount > 0.05 else (1.0, np.inf)


def obey_parity(pairs: list[Pairs], prices: Floats) -> bool:
    """Whether at some expiry a call less its put falls with the strike about as it must, if any can show it."""
    discounts = [_discount(of_expiry, prices) for of_expiry in pairs if len(of_expiry.strikes) > 2]
    return not discounts or any(0.3 < discount < 1.5 and error < np.inf for discount, error in discounts)


def smoothed(times: Floats, rates: Floats, errors: Floats) -> Floats:
    """Each rate as a mean of all, in which those count most that are well known and of nearby maturities."""
    weights = 1 / (errors**2 + (_RATE_DRIFT * np.subtract.outer(times, times)) ** 2)
    return np.asarray(weights @ rates / (weights.sum(axis=1) + _RATE_PRIOR**-2))


def parity_rates(times: Floats, pairs: list[Pairs], prices: Floats) -> Floats:
    """The zero rate at each expiry. A few strikes of a short one say little of it, so the expiries are pooled."""
    discounts, errors = np.transpose([_discount(of_expiry, prices) for of_expiry in pairs])
    return smoothed(times, -np.log(discounts) / times, errors / discounts / times)


def parity_forward(pairs: Pairs, prices: Floats, discount: float) -> float:
    """The median of what the pairs nearest the money give, or NaN if there are none."""
    forwards = (pairs.strikes + pairs.differences(prices) / discount)[:_FORWARD_PAIRS]
    return float(np.median(forwards)) if len(forwards) and np.median(forwards) > 0 else np.nan
