"""The rows of a trade's risk: what each is the derivative in, and its unit."""

from collections.abc import Iterator
from itertools import combinations, combinations_with_replacement
from typing import Any, NamedTuple

import numpy as np

from ..marketdata.curves import Curve
from ..models.factors import SKEW, knot_count
from ..pricing.greeks import SENSITIVITY
from ..times import DAYS_A_YEAR
from .market import Market

MEASURES = ("value", "delta", "gamma", "vega", "skew", "correlation", "rho", "dividend", "theta")
VEGAS = SENSITIVITY + "vols"
SKEWS = SENSITIVITY + SKEW
CASH = SENSITIVITY + "cash_dividends"

POINT = 0.01
BASIS_POINT = 0.0001


class Entry(NamedTuple):
    """A row of a `measure`. It is the entry at `place` in a `figure` of the price, times `unit`.

    Unless it is in the spots or in time, `shift` is the one argument of `Market.shifted` that moves it by 1.
    """

    measure: str
    figure: str
    place: tuple[int, ...] = ()
    unit: float = 1.0
    asset: str | None = None
    other: str | None = None
    tenor: float = np.nan
    shift: tuple[str, Any] | None = None


def _tenors(quote: Any) -> list[float]:
    return quote.times.tolist() if isinstance(quote, Curve) else [np.nan]


def _by_knot(measure: str, kind: str, unit: float, names: tuple[str, ...], quotes: Any) -> Iterator[Entry]:
    """The knots of all assets lie in one row of their figure."""
    place = 0
    for name, quote in zip(names, quotes, strict=True):
        for tenor, shift in zip(_tenors(quote), np.eye(knot_count(quote)), strict=True):
            yield Entry(measure, SENSITIVITY + kind, (place,), unit, name, None, tenor, (kind, {name: shift}))
            place += 1


def _of_dividends(market: Market) -> Iterator[Entry]:
    """An asset that pays only in cash has no row for its yield."""
    cash = dict(zip(market.names, market.cash_dividends or (), strict=False))
    yields = zip(market.names, market.dividends, strict=True)
    only_cash = {name for name, quote in yields if name in cash and len(cash[name].times) and quote == 0}
    by_yield = _by_knot("dividend", "dividends", BASIS_POINT, market.names, market.dividends)
    yield from (entry for entry in by_yield if entry.asset not in only_cash)
    for name, paid in cash.items():
        for time, shift in zip(paid.times.tolist(), np.eye(len(paid.times)), strict=True):
            yield Entry("dividend", CASH, (), POINT, name, "cash", time, ("cash_dividends", {name: shift}))


def entries_of(market: Market, order: tuple[str, ...]) -> Iterator[Entry]:
    """Those of a trade on all the assets of a market. A pair's names come in the `order` of the desk's market."""
    names = market.names
    spots = market.spots.tolist()
    ranked = sorted(range(len(names)), key=lambda asset: order.index(names[asset]))
    yield Entry("value", "price")
    for i in ranked:
        yield Entry("delta", "delta", (i,), spots[i], names[i])
    for i, j in combinations_with_replacement(ranked, 2):
        yield Entry("gamma", "gamma", (i, j), spots[i] * spots[j], names[i], names[j])
    yield from _by_knot("vega", "vols", POINT, names, market.vols)
    if market.smiles is not None:
        yield from _by_knot("skew", SKEW, POINT, names, market.vols)
    for i, j in combinations(ranked, 2):
        shift = "correlation", {(names[i], names[j]): 1.0}
        yield Entry("correlation", "correlation", (i, j), POINT, names[i], names[j], shift=shift)
    for knot, (tenor, move) in enumerate(zip(_tenors(market.rate), np.eye(knot_count(market.rate)), strict=True)):
        yield Entry("rho", SENSITIVITY + "rate", (knot,), BASIS_POINT, tenor=tenor, shift=("rate", move))
    yield from _of_dividends(market)
    yield Entry("theta", "theta", (), 1 / DAYS_A_YEAR)
