"""What is left of a note today, in years, and its timelines."""

from collections.abc import Callable, Hashable, Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ...checks import Floats
from ...errors import InputError
from ...marketdata.curves import Quote
from ...models import Model
from ..aggregates import Aggregate, aggregate_of
from ..base import Contract
from ..looks import watched
from ..payoffs import Cash, Struck, Weighted, weights_of
from ..piecewise import as_europeans, as_payments, at_least
from ..timeline import EVERYWHERE, NOTHING, START, Amount, Event, Timeline, Watch, Where, choose, end, grant, pay
from .dates import Call, Coupon
from .final import Final

MOST_REMEMBERED = 120  # coupons, with both memory and an issuer's call: the work grows like their square
_ARREARS = "arrears"  # the state of a claim to the largest coupon, on the next date that pays one


class CallOn(NamedTuple):
    """The outcome of a call at a time."""

    time: float


class LossBelow(NamedTuple):
    """The outcome of ending uncalled below a level. A loss is a sum of these, each with its `sign`."""

    level: float
    sign: float


class _Past(NamedTuple):
    """Whether the note has knocked in, and the number of the first coupon that is still owed."""

    knocked_in: bool = False
    owed_from: int = 0

    @property
    def state(self) -> str:
        return START if self == _Past() else str(self)


class Trigger(NamedTuple):
    """A knock-in that may still come, at the `looks` or without them at any time."""

    level: float
    looks: list[float] | None
    final: Final


def check_weights(payoff: Struck, count: int, names: tuple[str, ...] | None) -> Floats:
    """Those of a note, whose performance is 1 at the initial prices."""
    weights = weights_of(payoff, count, names)
    if isinstance(payoff, Weighted) and abs(weights.sum() - 1) > 0.01:  # which lets 0.333 stand for a third
        raise InputError(f"weights add up to {weights.sum():.6g}; a note's must add up to 1")
    return weights


@dataclass(frozen=True, eq=False)
class Outstanding(Contract):
    """Amounts are shares of the `notional`. `arrears` is the sum of the coupons that were missed and are remembered.

    `owed` holds the time and the amount of what has been earned but not paid. A note that has ended has only those,
    and no `final`. Its maturity then only sets the width of its surface.
    """

    payoff: Struck
    notional: float
    spread: Quote
    owed: list[tuple[float, float]]
    maturity: float = 1.0
    paid: float = 1.0
    final: Final | None = None
    coupons: tuple[Coupon, ...] = ()
    memory: bool = False
    arrears: float = 0.0
    calls: tuple[Call, ...] = ()
    trigger: Trigger | None = None

    def in_years(self, today: object) -> "Outstanding":
        """It has no dates."""
        return self

    @property
    def is_never_a_debt(self) -> bool:
        return False

    @property
    def call_times(self) -> list[float]:
        return list(dict.fromkeys(call.observed for call in self.calls))

    @property
    def next_levels(self) -> dict[str, tuple[float, float]]:
        """The time and the level of the next look at the knock-in, coupon barrier and call, where it has them."""
        levels = {
            "knock-in": [((self.trigger.looks or [0.0])[0], self.trigger.level)] if self.trigger else [],
            "coupon barrier": [(row.observed, row.level) for row in self.coupons if row.level is not None],
            "autocall": [(row.observed, row.level) for row in self.calls if row.level is not None],
        }
        return {name: values[0] for name, values in levels.items() if values}

    def probabilities(self, chances: Callable[[], Mapping[Hashable, Floats]]) -> dict[str, Floats]:
        has_outcomes = self.final is not None and any(event.outcome for event in self._events()[0])
        return probabilities_of(chances() if has_outcomes else {}, self.call_times, 1)

    def expected_life(self, chances: Callable[[], Mapping[Hashable, Floats]]) -> Floats | None:
        return np.zeros(1) if self.final is None else super().expected_life(chances)

    @cached_property
    def _largest_coupon(self) -> float:
        return max(coupon.amount for coupon in self.coupons) or 1.0

    def _paid(self, event: Event, day: float) -> Event:
        return replace(event, paid=day) if day > event.time else event

    def _cash(self, share: float) -> Amount:
        return Amount(cash=share * self.notional)

    def _calls(self, call: Call, pasts: list[_Past], has_claims: bool) -> Iterator[Event]:
        time, redemption, where = call.observed, self._cash(call.amount), at_least(call.level)
        for past in pasts:
            if not call.by_issuer:
                event = end(time, redemption, where, state=past.state)
            elif (time, call.paid) == (self.maturity, self.paid) and self._final(past).never_exceeds(call.amount):
                continue
            else:
                event = choose(time, redemption, where, state=past.state, by="issuer")
            yield self._paid(replace(event, outcome=CallOn(time)), call.paid)
        if has_claims:  # they lapse with the note
            yield end(time, NOTHING, where, state=_ARREARS)

    def _coupons(self, number: int, pasts: list[_Past], has_claims: bool) -> Iterator[Event]:
        """Without a choice a note is linear in its arrears, so each missed coupon is so many claims of one kind."""
        coupon = self.coupons[number]
        amount = coupon.amount + (0.0 if number else self.arrears)
        due = at_least(coupon.level)
        if amount:
            for past in pasts:
                yield self._paid(pay(coupon.observed, self._cash(amount), due, state=past.state), coupon.paid)
        claim = self._largest_coupon
        if has_claims and number:
            yield self._paid(end(coupon.observed, self._cash(claim), due, state=_ARREARS), coupon.paid)
        if has_claims and amount and number + 1 < len(self.coupons):
            missed = replace(due, outside=False)
            yield from (grant(coupon.observed, amount / claim, _ARREARS, missed, state=past.state) for past in pasts)

    def _remembered_coupons(self, number: int, pasts: list[_Past]) -> Iterator[Event]:
        """The issuer's choice depends on the arrears, so each sum that may be owed is a state."""
        coupon = self.coupons[number]
        for past in pasts:
            owed = sum(missed.amount for missed in self.coupons[past.owed_from : number + 1])
            amount = self._cash(owed + (0.0 if past.owed_from else self.arrears))
            paid_up = past._replace(owed_from=number + 1)
            event = Event(coupon.observed, amount, at_least(coupon.level), past.state, paid_up.state)
            yield self._paid(event, coupon.paid)

    def _final(self, past: _Past) -> Final:
        assert self.final is not None
        return self.trigger.final if self.trigger and past.knocked_in else self.final

    def _final_payments(self, past: _Past) -> Iterator[Event]:
        """A bound of a loss marks the payment that has its condition, or else one of nothing."""
        final = self._final(past)
        bounds = {high: 1.0 for _, high in final.losses()} | {low: -1.0 for low, _ in final.losses() if low > 0}
        events = []
        for amount, where in as_payments(final.levels, final.pieces):
            level = float(where.level) if where.side else np.inf
            is_below = where.side <= 0 and not where.outside
            outcome = LossBelow(level, bounds.pop(level)) if is_below and level in bounds else None
            scaled = Amount(amount.units * self.notional, amount.cash * self.notional)
            events.append(replace(pay(self.maturity, scaled, where, state=past.state), outcome=outcome))
        for level, sign in bounds.items():
            below = Where(-1.0, level) if level < np.inf else EVERYWHERE
            events.append(replace(pay(self.maturity, NOTHING, below, state=past.state), outcome=LossBelow(level, sign)))
        return (self._paid(event, self.paid) for event in events)

    def _owed(self, state: str) -> list[Event]:
        return [self._paid(pay(0.0, self._cash(amount), state=state), day) for day, amount in self.owed]

    def _events(self) -> tuple[list[Event], list[_Past]]:
        """Those of every state, and the states."""
        may_miss = self.memory and any(coupon.level is not None for coupon in self.coupons[:-1])
        remembers = may_miss and any(call.by_issuer for call in self.calls)
        if remembers and len(self.coupons) > MOST_REMEMBERED:
            raise InputError(
                f"dates has {len(self.coupons)} coupons; memory and an issuer's call allow {MOST_REMEMBERED}"
            )
        has_claims = may_miss and not remembers
        pasts = [_Past(), _Past(knocked_in=True)] if self.trigger else [_Past()]
        events = [event for past in pasts for event in self._owed(past.state)]
        agenda = [(coupon.observed, "coupon", number) for number, coupon in enumerate(self.coupons)]
        agenda += [(call.observed, "redemption", number) for number, call in enumerate(self.calls)]
        for time, kind, number in sorted(agenda):
            if kind == "redemption":
                claims_live = has_claims and self.coupons[0].observed <= time < self.coupons[-1].observed
                events += self._calls(self.calls[number], pasts, claims_live)
            elif remembers:
                events += self._remembered_coupons(number, pasts)
                pasts += dict.fromkeys([past._replace(owed_from=number + 1) for past in pasts])
            else:
                events += self._coupons(number, pasts, has_claims)
        return events + [event for past in pasts for event in self._final_payments(past)], pasts

    def timeline(self, aggregate: Aggregate) -> Timeline:
        """The whole note, with this aggregate as its performance."""
        events, pasts = self._events()
        timeline = Timeline(aggregate, self.maturity, events or [pay(self.maturity, NOTHING)], spread=self.spread)
        if self.trigger is None:
            return timeline
        switches = {past.state: past._replace(knocked_in=True).state for past in pasts if not past.knocked_in}
        looks = None if self.trigger.looks is None else np.array(self.trigger.looks)
        return watched(timeline, Watch(Where(-1.0, self.trigger.level), switches, looks))

    def timelines(self, model: Model) -> list[Timeline]:
        check_weights(self.payoff, len(model.spots), model.names)
        aggregate = aggregate_of(self.payoff, model)
        if self.final is None:
            events = self._owed(START) or [pay(0.0, NOTHING)]
            return [Timeline(aggregate_of(Cash(), model), self.maturity, events, spread=self.spread)]
        return as_europeans(self.timeline(aggregate))


def probabilities_of(chances: Mapping[Hashable, Floats], times: list[float], strikes: int) -> dict[str, Floats]:
    """Of a call at each of these times and of a loss, from the chances of a note's outcomes."""
    calls = np.zeros((strikes, len(times)))
    for place, time in enumerate(times):
        calls[:, place] = chances.get(CallOn(time), 0.0)
    bounds = (outcome.sign * chance for outcome, chance in chances.items() if isinstance(outcome, LossBelow))
    return {"call": calls, "loss": np.clip(sum(bounds, np.zeros(strikes)), 0.0, 1.0)}
