"""Autocallable notes and barrier reverse convertibles."""

import datetime
from collections.abc import Callable, Hashable, Iterator, Mapping
from dataclasses import KW_ONLY, dataclass, replace
from typing import Any, ClassVar, NamedTuple

import numpy as np

from .. import checks
from ..checks import Floats
from ..errors import InputError
from ..models import Model
from ..times import MOST_DATES, SAME_TIME, check_time, check_times, has_dates, on_dates
from .aggregates import Aggregate, aggregate_of
from .base import Contract
from .payoffs import Struck
from .timeline import EVERYWHERE, NOTHING, START, Amount, Event, Timeline, Wall, Where, choose, end, grant, pay, switch

WATCHES = ("maturity", "dates", "continuous")
_LOSS = "loss"  # the outcome of a note that ends with its put in the money. That of a call is the number of its date.
MOST_REMEMBERED = 120  # dates, with both memory and an issuer's call: the work grows like their square

_BY_DATE = ("coupon", "coupon_barrier", "autocall", "redemption")
_HIGHEST_LEVEL = 10.0  # a share above this is a percentage
_ARREARS = "arrears"  # the state of a claim to 1 on the next date that pays a coupon


def _shares(field: str, value: Any, most: float = _HIGHEST_LEVEL) -> Any:
    """Shares of the initial level or of the notional: one number, or an array."""
    shares = checks.array(field, value, 0.0, longest=MOST_DATES)
    if (shares > most).any():
        checks.refuse(field, value, f"a share of at most {most:g}: write {shares.max():g}% as {shares.max() / 100:g}")
    return shares if shares.ndim else float(shares)


def _at_least(levels: Any, number: int) -> Where:
    """Where the aggregate is at or above its level on a date."""
    return EVERYWHERE if levels is None else Where(-1.0, _on_date(levels, number), outside=True)


def _on_date(values: Any, number: int) -> float:
    return float(values[number] if np.ndim(values) else values)


class _Past(NamedTuple):
    """Whether the put is alive, and the number of the first date whose coupon is still owed."""

    knocked_in: bool = False
    owed_from: int = 0

    @property
    def state(self) -> str:
        return START if self == _Past() else str(self)


@dataclass(frozen=True, eq=False)
class Autocallable(Contract):
    """A note whose holder has sold the put `payoff`. Levels refer to its aggregate A, and amounts to the `notional`.

    On each of the `dates` come, in this order: the knock-in if A < `knock_in`; the `coupon` if A ≥ `coupon_barrier`;
    the end of the note, with `redemption`, if A ≥ `autocall`; and with `issuer_call` the issuer's right to end it so,
    but on the last date. These four levels and amounts are one number, or one for each date. There is no call before
    `callable_from`. A note that is never called ends with 1, less (strike − A)⁺ / strike if it has knocked in.

    `watch` says when the knock-in is looked at: "maturity", "dates", "continuous" or a list of times. Without
    `knock_in`, or with `knocked_in`, the put is alive. With `memory` a coupon also pays those missed since the last
    one. `missed_coupons` are those missed so far: their number, or a list of their amounts.
    """

    payoff: Struck
    dates: Any
    _: KW_ONLY
    notional: float = 1.0
    coupon: Any = 0.0
    coupon_barrier: Any = None
    memory: bool = False
    missed_coupons: Any = 0
    autocall: Any = None
    redemption: Any = 1.0
    issuer_call: bool = False
    callable_from: Any = 0.0
    knock_in: float | None = None
    watch: Any = "maturity"
    knocked_in: bool = False

    schedules: ClassVar = {"dates": _BY_DATE, "watch": ()}

    def __post_init__(self) -> None:
        self._check_payoff()
        checks.assign(self, dates=check_times("dates", self.dates))
        if not len(self.dates):
            raise InputError("dates are all before today, so the note has expired")
        checks.assign(
            self,
            notional=checks.number("notional", self.notional, 0.0, above=True),
            callable_from=check_time("callable_from", self.callable_from, self.maturity),
            **{name: checks.flag(name, getattr(self, name)) for name in ("memory", "issuer_call", "knocked_in")},
            **{name: self._by_date(name) for name in _BY_DATE},
        )
        self._check_watch()
        self._check_memory()

    def _check_payoff(self) -> None:
        if not isinstance(self.payoff, Struck) or self.payoff.kind != "put":
            checks.refuse("payoff", self.payoff, "the put that the holder has sold, as WorstOf(1, 'put', initial=…)")
        if self.payoff.initial is None:
            raise InputError("initial is missing from the payoff; a note's levels are shares of the initial prices")
        _shares("strike", checks.array("strike", self.payoff.strike, 0.0, above=True))

    def _by_date(self, name: str) -> Any:
        if getattr(self, name) is None and name in ("coupon_barrier", "autocall"):
            return None
        values = _shares(name, getattr(self, name), 1.0 if name == "coupon" else _HIGHEST_LEVEL)
        if np.ndim(values) and len(values) != len(self.dates):
            raise InputError(
                f"{name} has {len(values)} entries; it must be one number, or one for each of the {len(self.dates)} "
                "dates"
            )
        return values

    def _check_watch(self) -> None:
        if isinstance(self.watch, str) and not self.watch[:1].isdigit():
            checks.choice("watch", self.watch, WATCHES)
        else:
            checks.assign(self, watch=check_times("watch", self.watch, self.maturity))
        if self.knock_in is not None:
            checks.assign(self, knock_in=_shares("knock_in", checks.number("knock_in", self.knock_in, 0.0, above=True)))
        elif not self._is_watched("maturity"):
            raise InputError("watch is given, but knock_in is missing; without it the put is always alive")

    def _check_memory(self) -> None:
        if checks.length_of(self.missed_coupons) is None:
            missed = checks.whole("missed_coupons", self.missed_coupons, 0, MOST_DATES)
        else:
            missed = _shares("missed_coupons", self.missed_coupons, 1.0) if len(self.missed_coupons) else 0
        if np.any(missed) and not self.memory:
            raise InputError("missed_coupons is given, but memory is false, so they would never be paid")
        checks.assign(self, missed_coupons=missed)

    def _is_watched(self, watch: str) -> bool:
        return isinstance(self.watch, str) and self.watch == watch

    @property
    def maturity(self) -> Any:
        """The last date."""
        return self.dates[-1] if has_dates(self.dates) else float(self.dates[-1])

    @property
    def is_never_a_debt(self) -> bool:
        return False

    def probabilities(self, chances: Callable[[], Mapping[Hashable, Floats]]) -> dict[str, Floats]:
        found, none = chances(), np.zeros(np.size(self.payoff.strike))
        calls = np.column_stack([found.get(number, none) for number in range(len(self.dates))])
        return {"call": calls, "loss": found.get(_LOSS, none)}

    def settle_past(self, today: datetime.date) -> dict[str, Any]:
        """Calls may have been allowed since before today, and the missed coupons are those of the latest past dates."""
        settled: dict[str, Any] = {}
        if has_dates(self.callable_from) and self.callable_from < today:
            settled["callable_from"] = 0.0
        past = sum(has_dates(date) and date < today for date in self.dates)
        if np.ndim(self.coupon) and not np.ndim(self.missed_coupons) and 0 < self.missed_coupons <= past:
            settled["missed_coupons"] = self.coupon[past - self.missed_coupons : past]
        return settled

    def _arrears(self) -> float:
        """The sum of the coupons that were missed before today."""
        if np.ndim(self.missed_coupons):
            return float(self.missed_coupons.sum())
        if self.missed_coupons and np.ptp(self.coupon):
            raise InputError("missed_coupons is a number, but the coupons differ by date; list the missed amounts")
        return float(self.missed_coupons * _on_date(self.coupon, 0))

    def _cash(self, share: float) -> Amount:
        """Each strike's note is multiplied by strike / lowest strike, so that all their puts have the same units."""
        return Amount(cash=share * self.notional * self.payoff.strike / np.min(self.payoff.strike))

    def _put(self, state: str) -> Event:
        """The holder's loss at maturity."""
        loss = Amount(self.notional / float(np.min(self.payoff.strike)), -self._cash(1.0).cash)
        return replace(pay(self.maturity, loss, Where(-1.0, self.payoff.strike), state=state), outcome=_LOSS)

    def _may_be_called(self, number: int) -> bool:
        return bool(self.dates[number] >= self.callable_from - SAME_TIME)

    def _calls(self, number: int, state: str) -> Iterator[Event]:
        time, redemption = float(self.dates[number]), self._cash(_on_date(self.redemption, number))
        if self.autocall is not None and self._may_be_called(number):
            yield replace(end(time, redemption, _at_least(self.autocall, number), state=state), outcome=number)
        if self.issuer_call and self._may_be_called(number) and time < self.maturity:
            yield replace(choose(time, redemption, state=state, by="issuer"), outcome=number)

    def _autocall_of_claim(self, number: int, state: str) -> Iterator[Event]:
        """A claim that is only a part of the note lapses when the note is called."""
        if self.autocall is not None and self._may_be_called(number):
            yield end(float(self.dates[number]), NOTHING, _at_least(self.autocall, number), state=state)

    def _coupons(self, number: int, pasts: list[_Past]) -> Iterator[Event]:
        """Without a choice a note is linear in its arrears, so each missed coupon is so many claims of one kind."""
        time, coupon = float(self.dates[number]), _on_date(self.coupon, number)
        due = _at_least(self.coupon_barrier, number)
        if coupon:
            yield from (pay(time, self._cash(coupon), due, state=past.state) for past in pasts)
        if self.memory:
            yield end(time, self._cash(1.0), due, state=_ARREARS)
            if self.coupon_barrier is not None:
                missed = replace(due, outside=False)
                yield from (grant(time, coupon, _ARREARS, missed, state=past.state) for past in pasts)
            yield from self._autocall_of_claim(number, _ARREARS)

    def _remembered_coupons(self, number: int, pasts: list[_Past]) -> Iterator[Event]:
        """The issuer's choice depends on the arrears, so each sum that may be owed is a state."""
        coupons, due = np.broadcast_to(self.coupon, len(self.dates)), _at_least(self.coupon_barrier, number)
        for past in pasts:
            owed = coupons[past.owed_from : number + 1].sum() + (0.0 if past.owed_from else self._arrears())
            paid_up = past._replace(owed_from=number + 1)
            yield Event(float(self.dates[number]), self._cash(owed), due, past.state, paid_up.state)

    def _events(self, watches: set[float], is_alive: bool) -> Iterator[Event]:
        """Of a note whose put is alive from the start, or else comes alive on one of the `watches`."""
        numbers = {time: number for number, time in enumerate(self.dates.tolist())}
        pasts, remembers = [_Past()], self.memory and self.issuer_call and self.coupon_barrier is not None
        if remembers and len(self.dates) > MOST_REMEMBERED:
            raise InputError(f"dates has {len(numbers)} entries; memory and issuer_call allow {MOST_REMEMBERED}")
        if self._arrears() and not remembers:
            yield grant(0.0, self._arrears(), _ARREARS)
        for time in sorted({*numbers, *watches}):
            if time in watches and self.knock_in is not None:
                for safe in [past for past in pasts if not past.knocked_in]:
                    pasts.append(safe._replace(knocked_in=True))
                    yield switch(time, pasts[-1].state, Where(-1.0, self.knock_in), state=safe.state)
                pasts = list(dict.fromkeys(pasts))
            if time not in numbers:
                continue
            if remembers:
                yield from self._remembered_coupons(numbers[time], pasts)
                paid_up = [past._replace(owed_from=numbers[time] + 1) for past in pasts]
                pasts = list(dict.fromkeys(pasts + paid_up))
            else:
                yield from self._coupons(numbers[time], pasts)
            for past in pasts:
                yield from self._calls(numbers[time], past.state)
        for past in pasts:
            yield pay(self.maturity, self._cash(1.0), state=past.state)
            if is_alive or past.knocked_in:
                yield self._put(past.state)

    def _timeline(self, aggregate: Aggregate, events: Iterator[Event] | list[Event]) -> Timeline:
        scale: Floats | float = np.min(self.payoff.strike) / self.payoff.strike
        return Timeline(aggregate, self.maturity, list(events), scale=scale)

    def _untouched_put(self, aggregate: Aggregate) -> Timeline:
        """The put of a note that is never called, within a wall at the knock-in."""
        assert self.knock_in is not None
        if not aggregate.is_extreme or aggregate.rule == "max":
            raise InputError(
                "watch is 'continuous', which needs a worst-of or a single asset: only then is the knock-in a wall "
                "for each asset by itself; give watch a list of times"
            )
        if self.issuer_call:
            raise InputError(
                "watch is 'continuous', which takes no issuer_call: the value at the wall would be another solution, "
                "and not a fixed amount; give watch a list of times"
            )
        calls = [event for number in range(len(self.dates)) for event in self._autocall_of_claim(number, START)]
        untouched = self._timeline(aggregate, [*calls, self._put(START)])
        return replace(untouched, wall=Wall(aggregate.all_beyond(self.knock_in)), weight=-1.0)

    def timelines(self, model: Model) -> list[Timeline]:
        """Under a continuous watch the note is one that has knocked in, less the put of the paths that never touch."""
        aggregate, is_alive = aggregate_of(self.payoff, model), self.knock_in is None or self.knocked_in
        if is_alive or self._is_watched("continuous"):
            alive = self._timeline(aggregate, self._events(set(), True))
            return [alive] if is_alive else [alive, self._untouched_put(aggregate)]
        named = {"maturity": self.dates[-1:], "dates": self.dates}
        watches = named[self.watch] if isinstance(self.watch, str) else on_dates(self.watch, self.dates)
        return [self._timeline(aggregate, self._events(set(watches.tolist()), False))]
