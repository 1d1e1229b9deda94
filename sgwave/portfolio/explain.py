"""A trade's change of value between two markets, split by its risk in the first."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from .. import checks
from ..contracts import Note
from ..errors import InputError
from ..marketdata.curves import total_rate
from ..marketdata.smiles.shifted import SKEW_STRIKES
from ..times import DAYS_A_YEAR, SAME_TIME, has_dates
from .marginals import smile_at
from .market import Market
from .measures import BASIS_POINT, MEASURES, POINT
from .positions import Position, price_of
from .risk import TradeRisk, risk_of
from .shifts import implied_vol
from .trades import Trade, constant_closes, has_calendar_dates, started_by

PARTS = MEASURES[1:]
COLUMNS = ("before", "after", "cash_flows", "profit", *PARTS, "unexplained")


class Explained(NamedTuple):
    """A trade's figures, with the `COLUMNS`, and why any is missing or has not converged."""

    values: list[float]
    problem: str | None


class _Moves:
    """How far each risk factor has moved from one market to another of the same assets, in the units of the rows.

    The passing of time and the sticky rule account for some of what changes. The rest is measured from `_expected`.
    """

    def __init__(self, before: Market, after: Market, maturity: float) -> None:
        self._before = before
        self._after = after
        self._maturity = maturity
        self._days = (after.today - before.today).days
        self._years = self._days / DAYS_A_YEAR
        self._expected = before.shifted(spots=after.spots / before.spots - 1, days=self._days)

    def _return(self, asset: int) -> float:
        """The fall on an ex-date was in the price already."""
        paid = 0.0
        if self._before.cash_dividends is not None:
            cash = self._before.cash_dividends[asset]
            paid = cash.amounts[cash.times < self._years - SAME_TIME].sum()
        return float((self._after.spots[asset] + paid) / self._before.spots[asset] - 1)

    def _time(self, tenor: float) -> float:
        """A knot's time in the later market. A flat quote is compared at the trade's maturity."""
        return max((self._maturity if np.isnan(tenor) else tenor) - self._years, 1 / DAYS_A_YEAR)

    def _vol(self, asset: int, time: float) -> float:
        def at_the_money(market: Market) -> float:
            if market.smiles is None:
                return implied_vol(market.vols[asset], time)
            return float(smile_at(market, asset, time).implied_vol(1.0, time))

        return at_the_money(self._after) - at_the_money(self._expected)

    def _skew(self, asset: int, time: float) -> float:
        """Less what the move of the volatility at the money does to it."""
        expected = smile_at(self._expected, asset, time)
        level = (implied_vol(expected.vol, time) + self._vol(asset, time)) ** 2 * time
        was = np.sqrt(expected.slice(time, level)[0].variance(np.log(SKEW_STRIKES)) / time)
        low, high = smile_at(self._after, asset, time).implied_vol(SKEW_STRIKES, time) - was
        return float(low - high)

    def _cash(self, asset: int, tenor: float) -> float:
        """The return of the amount on an ex-date that is still to come."""

        def amount(market: Market) -> float:
            if market.cash_dividends is None:
                return 0.0
            cash = market.cash_dividends[asset]
            return float(cash.amounts[np.abs(cash.times - (tenor - self._years)) <= SAME_TIME].sum())

        return amount(self._after) / amount(self._expected) - 1 if amount(self._expected) else 0.0

    def of(self, measure: str, asset: Any, other: Any, tenor: float) -> float:
        """What a row of the risk is multiplied by."""
        after, expected = self._after, self._expected
        time = self._time(tenor)
        if measure == "theta":
            return self._days
        if measure == "rho":
            return float(total_rate(after.rate, time) - total_rate(expected.rate, time)) / time / BASIS_POINT
        i = after.names.index(asset)
        if measure == "delta":
            return self._return(i)
        if measure in ("vega", "skew"):
            return (self._vol(i, time) if measure == "vega" else self._skew(i, time)) / POINT
        if measure == "dividend" and other is None:
            change = total_rate(after.dividends[i], time) - total_rate(expected.dividends[i], time)
            return float(change) / time / BASIS_POINT
        if measure == "dividend":
            return self._cash(i, tenor) / POINT
        j = after.names.index(other)
        if measure == "gamma":
            return self._return(i) * self._return(j) / (2 if i == j else 1)
        return float(after.correlation[i, j] - expected.correlation[i, j]) / POINT


def _is_quiet(position: Position, years: float) -> bool:
    """Whether the contract neither observes nor pays anything for so long."""
    timelines = position.planned().task.timelines
    times = [
        event.time if event.paid is None or event.time else event.paid for each in timelines for event in each.events
    ]
    times += [each.watch.times[0] for each in timelines if each.watch is not None and each.watch.times is not None]
    return min(times) >= years - SAME_TIME


def _rolled(position: Position, after: Market, closes: Any) -> tuple[Trade, float]:
    """The trade on the later day, and what one unit of it has been paid from the first day up to the day before."""
    import pandas as pd

    trade, before = position.trade, position.market
    if not isinstance(trade.contract, Note) or not has_dates(trade.contract.maturity) or after.today == before.today:
        return trade, 0.0
    if closes is None:
        closes = pd.concat([constant_closes(market, market.today, market.today) for market in (before, after)])
    try:
        note = started_by(trade.contract, before.first_day).rolled(closes, after.today)
    except InputError:
        if not _is_quiet(position, (after.today - before.today).days / DAYS_A_YEAR):
            raise
        return trade, 0.0  # it was given its state, which still holds
    flows = note.cash_flows
    is_paid = flows["paid"].between(pd.Timestamp(before.today), pd.Timestamp(after.today), inclusive="left")
    return replace(trade, contract=note), float(flows["amount"][is_paid].sum())


def _rolled_to_today(position: Position, closes: Any) -> Position:
    """A note that the closes cannot roll so far stays as it is, and says for itself if it lacks its state."""
    if closes is not None and isinstance(position.trade.contract, Note):
        with suppress(InputError):
            note = position.trade.contract.rolled(closes, position.market.today)
            return replace(position, trade=replace(position.trade, contract=note))
    return position


def _explained(position: Position, risk: TradeRisk, after: Market, closes: Any) -> Explained:
    before = position.market
    after = after.part(before.names)
    trade, paid = _rolled(position, after, closes)
    # Times in years still count from the first market's day, and a rolled note needs no further closes.
    first_day = after.today if has_calendar_dates(trade.contract) else before.first_day
    checks.assign(after, first_day=first_day, first_spots=before.first_spots)
    found = Position(trade, after, position.accuracy).planned().solved()
    moves = _Moves(before, after, position.trade.terms_in(before)[1].maturity)
    sums = dict.fromkeys(MEASURES, 0.0)
    for measure, asset, other, tenor, value, *_ in risk.rows:
        if measure == "value":
            sums[measure] = value
        elif value and (move := moves.of(measure, asset, other, tenor)):
            sums[measure] += value * move
    later = trade.quantity * price_of(found)
    profit = later - sums["value"] + trade.quantity * paid
    parts = [sums[measure] for measure in PARTS]
    values = [sums["value"], later, trade.quantity * paid + 0.0, profit, *parts, profit - sum(parts)]
    return Explained(values, risk.problem or found.warning)


def explain_each(positions: Sequence[Position], after: Market, closes: Any) -> list[Any]:
    """What is `Explained` of each position, or the exception that it raised."""
    positions = [_rolled_to_today(position, closes) for position in positions]
    results = risk_of(positions, after.names, MEASURES)
    for number, (position, risk) in enumerate(zip(positions, results, strict=True)):
        try:
            results[number] = risk if isinstance(risk, Exception) else _explained(position, risk, after, closes)
        except Exception as error:  # whatever one trade raises, the rest of the portfolio is still wanted
            results[number] = error.with_traceback(None)
    return results
