"""A note's term sheet as rules, from a job of the type `note` or `autocallable`."""

from itertools import pairwise
from typing import NamedTuple

import numpy as np

from .contracts import Box, European
from .grids import figures as on_grids
from .market import Curve
from .payoffs import Payoff, blend


class Past(NamedTuple):
    """A note's state: whether it has knocked in, and the coupons that are owed."""

    is_knocked_in: bool
    owed: float


class Coupon(NamedTuple):
    amount: float
    barrier: float | None
    paid: float


class Call(NamedTuple):
    """The note ends at or above `level`. The issuer may end it at or above `choice_level`. Either may be None."""

    level: float | None
    choice_level: float | None
    redemption: float
    paid: float


def _rows(table, **defaults):
    """For each date still to come: the date, and these terms, which are one value or one for each date."""
    dates = table.get("dates", [])
    columns = [table.get(name, default) for name, default in defaults.items()]
    columns = [column if isinstance(column, list) else [column] * len(dates) for column in columns]
    return [row for row in zip(dates, *columns, strict=True) if row[0] >= 0]


def _points(final):
    return np.array(final if isinstance(final, list) else [[0.0, final], [1.0, final]], float)


class Note(European):
    """Amounts are worth what they are when observed, but the spread is taken from today, so that no state holds it."""

    def __init__(self, job, market):
        self.terms = job["contract"]
        self.maturity = self.terms["maturity"]
        self.rate = market.rate
        self.spread = Curve(self.terms.get("spread", 0.0))
        if self.terms["type"] == "note":
            watch = self._read_note(len(market.assets))
        else:
            watch = self._read_autocallable(Payoff(job["payoff"], len(market.assets)))
        named = {"maturity": [self.maturity], "dates": list(self.coupons), "continuous": []}
        self.watches = named[watch] if isinstance(watch, str) else [time for time in watch if time >= 0]
        if self.knock_in is None:
            self.watches = []
        elif watch == "continuous":
            self.wall = Box(self.knock_in * self.payoff.initial, np.inf * self.payoff.initial)
        self.dates = {self.maturity, *self.coupons, *self.calls, *self.watches}
        self.start = Past(self.terms.get("knocked_in", False), float(sum(self.terms.get("missed_coupons", []))))

    def _read_note(self, count):
        terms = self.terms
        self.payoff = Payoff(terms | {"type": terms["on"]}, count)
        coupons = terms.get("coupons", {})
        rows = _rows(coupons, amount=None, barrier=None, paid=coupons.get("dates"))
        self.coupons = {date: Coupon(*rest) for date, *rest in rows}
        self.has_memory = coupons.get("memory", False)
        calls = terms.get("calls", {})
        self.calls = {}
        for date, level, *rest in _rows(calls, level=None, redemption=1.0, paid=calls.get("dates")):
            self.calls[date] = (
                Call(None, level or 0.0, *rest) if calls.get("by") == "issuer" else Call(level, None, *rest)
            )
        knock_in = terms.get("knock_in", {})
        self.knock_in = knock_in.get("level")
        self.finals = [_points(terms.get("final", 1.0)), _points(knock_in.get("final", [[0, 0], [1, 1], [2, 1]]))]
        return knock_in.get("watch", "maturity")

    def _read_autocallable(self, put):
        terms = self.terms
        self.payoff = put
        rows = _rows(terms, coupon=0.0, coupon_barrier=None)
        self.coupons = {date: Coupon(amount, barrier, date) for date, amount, barrier in rows}
        self.has_memory = terms.get("memory", False)
        self.calls = {}
        for date, level, redemption in _rows(terms, autocall=None, redemption=1.0):
            if date >= terms.get("callable_from", 0.0):
                may_choose = terms.get("issuer_call") and date < self.maturity
                self.calls[date] = Call(level, 0.0 if may_choose else None, redemption, date)
        self.knock_in = terms.get("knock_in")
        loss = _points([[0, 0], [put.strike, 1], [2 * put.strike, 1]])
        self.finals = [loss if self.knock_in is None else _points(1.0), loss]
        return terms.get("watch", "maturity")

    def worth(self, time, paid):
        """Of the notional, at a time before it is paid."""
        exponent = self.rate.total(time) - self.rate.total(paid) - self.spread.total(paid)
        return self.terms.get("notional", 1.0) * np.exp(exponent)

    def owed_after_a_miss(self, owed, time):
        return round(owed + self.coupons[time].amount, 12) if self.has_memory else 0.0

    def states(self, time):
        debts = {self.start.owed}
        for date in self.coupons:
            if date < time:
                debts = {0.0, *(self.owed_after_a_miss(owed, date) for owed in debts)}
        knocks = {self.start.is_knocked_in}
        if self.wall or any(watch < time for watch in self.watches):
            knocks.add(True)
        return [Past(knock, owed) for knock in sorted(knocks) for owed in sorted(debts)]

    def levels(self, asset):
        shares = {self.knock_in, *(coupon.barrier for coupon in self.coupons.values())}
        shares |= {level for call in self.calls.values() for level in (call.level, call.choice_level)}
        shares |= {share for points in self.finals for share in points[:, 0]}
        return sorted(price for share in shares for price in self.payoff.prices_at(share, asset))

    def knocked_in(self, state):
        return state._replace(is_knocked_in=True)

    def final(self, is_knocked_in, prices):
        """Each piece takes over from its first point on."""
        performance = self.payoff.aggregate(prices)
        points = self.finals[is_knocked_in]
        amount = points[0, 1]
        for (start, low), (end, high) in pairwise(points):
            if end > start:
                piece = low + (high - low) * (performance - start) / (end - start)
                amount = blend(self.payoff.share_above(prices, start), piece, amount)
        return self.worth(self.maturity, self.terms.get("paid", self.maturity)) * amount

    def on_date(self, time, state, prices, later):
        safe = self._from_the_coupon(time, state, prices, later)
        if state.is_knocked_in or time not in self.watches:
            return safe
        knocked_in = self._from_the_coupon(time, self.knocked_in(state), prices, later)
        return blend(self.payoff.share_above(prices, self.knock_in), safe, knocked_in)

    def _from_the_coupon(self, time, state, prices, later):
        if time not in self.coupons:
            return self._from_the_call(time, state, prices, later)
        coupon = self.coupons[time]
        due = self.worth(time, coupon.paid) * (coupon.amount + state.owed)
        paid = due + self._from_the_call(time, state._replace(owed=0.0), prices, later)
        if coupon.barrier is None:
            return paid
        missed = self._from_the_call(time, state._replace(owed=self.owed_after_a_miss(state.owed, time)), prices, later)
        return blend(self.payoff.share_above(prices, coupon.barrier), paid, missed)

    def _from_the_call(self, time, state, prices, later):
        held = later[state] if time < self.maturity else self.final(state.is_knocked_in, prices)
        if time not in self.calls:
            return held
        call = self.calls[time]
        redemption = self.worth(time, call.paid) * call.redemption
        if call.choice_level is not None:
            held = blend(self.payoff.share_above(prices, call.choice_level), np.minimum(held, redemption), held)
        if call.level is not None:
            held = blend(self.payoff.share_above(prices, call.level), redemption, held)
        return held


def figures(job, fineness):
    found = on_grids(job, fineness, Note)
    if "theta" in found:
        spread = Curve(job["contract"].get("spread", 0.0)).mean(0.0, 1e-6)
        found["theta"] = found["theta"]._replace(value=found["theta"].value + spread * found["price"].value)
    return found
