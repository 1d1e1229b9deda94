"""A structured note, written as its term sheet reads."""

import datetime
import warnings
from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from ... import checks
from ...errors import InputError, InputWarning
from ...marketdata.calendars import TRADING_DAYS_A_YEAR, check_calendar
from ...marketdata.curves import check_rate
from ...models import Model
from ...times import DAYS_A_YEAR, LONGEST_MATURITY, MOST_DATES, check_date, check_time, has_dates
from ..base import Contract
from ..payoffs import Basket, BestOf, Geometric, Struck, WorstOf
from ..timeline import Timeline
from . import life, views
from .closes import Performances
from .dates import Day, NoteDates, check_kind, dates_of, shown
from .final import check_final
from .outstanding import Outstanding
from .parts import Calls, Coupons, KnockIn, check_paid, check_part, check_shares

AGGREGATES = {"worst-of": WorstOf, "best-of": BestOf, "basket": Basket, "geometric": Geometric}
_MOST_CALL_PARTS = 2  # one by level, and the issuer's
_HIGH_COUPON, _HIGH_YIELD = 0.25, 0.5  # a coupon above both, on one date and for a year, is probably in percent


def check_missed(value: Any, has_memory: bool) -> Any:
    """The number of coupons that have been missed, or their amounts."""
    if checks.length_of(value) is None:
        missed = checks.whole("missed_coupons", value, 0, MOST_DATES)
    else:
        missed = check_shares("missed_coupons", value, 1.0) if len(value) else 0
    if np.any(missed) and not has_memory:
        raise InputError("missed_coupons is given, but memory is false, so they would never be paid")
    return missed


def warn_of_high_coupons(name: str, left: Outstanding) -> None:
    """A coupon of 0.75 is a share of the notional, so the check of percentages lets it pass."""
    times = [coupon.observed for coupon in left.coupons]
    for coupon, period in zip(left.coupons, np.diff(times, prepend=0.0), strict=True):
        if coupon.amount > max(_HIGH_COUPON, _HIGH_YIELD * period):
            slip = f"{name} pays {coupon.amount:.0%} of the notional on one date; write 0.75% as 0.0075"
            warnings.warn(slip, InputWarning, stacklevel=6)
            return


@dataclass(frozen=True, eq=False)
class Note(Contract):
    """Its performance P is the "worst-of", "best-of", "basket" or "geometric" of each price over its `initial` one.

    Levels are compared with P, and amounts are shares of the `notional`. On one date come the `knock_in`, the `coupons`
    and the `calls`, in that order. A note that was never called and has not knocked in pays `final`: a number, or
    points [P, amount] from P = 0 on, joined by straight lines. It is observed at `maturity` and `paid` on a day, or
    after a lag in trading days such as "5D". `calendar` is an exchange's code, by default every weekday. Payments are
    discounted at the rate plus the `spread`, a number or a curve. Times are all dates, or all years from today.

    A note whose `start` is before today must be `rolled`, or be given the state that its value depends on:
    `knocked_in`, `missed_coupons` (their number, or their amounts), the date on which it was `called`, and the coupons
    that are `owed`, as a table of amounts by payment day.
    """

    on: str
    initial: Any
    maturity: Any
    _: KW_ONLY
    weights: Any = None
    paid: Any = None
    start: Any = None
    notional: float = 1.0
    coupons: Coupons | None = None
    calls: Any = None
    knock_in: KnockIn | None = None
    final: Any = 1.0
    spread: Any = 0.0
    calendar: str | None = None
    knocked_in: bool | None = None
    missed_coupons: Any = None
    called: Any = None
    owed: Any = None
    _rolled: tuple[datetime.date, life.Standing] | None = field(default=None, repr=False)

    def __post_init__(self) -> None:
        checks.choice("on", self.on, AGGREGATES)
        if self.initial is None:
            raise InputError("initial is missing; a note's levels are shares of the initial prices")
        if self.weights is not None and self.on in ("worst-of", "best-of"):
            raise InputError(f"weights is given, but on is {self.on!r}, which has none")
        checks.assign(
            self,
            initial=self.payoff.initial,
            weights=getattr(self.payoff, "weights", None),
            maturity=check_time("maturity", self.maturity),
            paid=check_paid("paid", self.paid),
            notional=checks.number("notional", self.notional, 0.0, above=True),
            coupons=None if self.coupons is None else check_part("coupons", self.coupons, Coupons),
            calls=self._checked_calls(),
            knock_in=None if self.knock_in is None else check_part("knock_in", self.knock_in, KnockIn),
            final=check_final("final", self.final),
            spread=check_rate("spread", self.spread),
            calendar=check_calendar(self.calendar),
        )
        if self.calendar is not None and not has_dates(self.maturity):
            raise InputError("calendar is given, but maturity is in years; a calendar needs dates")
        self._check_start()
        self._check_state()
        if self.start is not None or not has_dates(self.maturity) or not self._counts_from_start:
            self._check_called(self._dates)

    def _checked_calls(self) -> Any:
        if not isinstance(self.calls, list | tuple):
            return None if self.calls is None else check_part("calls", self.calls, Calls)
        if len(self.calls) > _MOST_CALL_PARTS:
            checks.refuse("calls", self.calls, "a Calls, or a list of two: one by level, and the issuer's")
        return tuple(check_part(f"calls[{k}]", part, Calls) for k, part in enumerate(self.calls))

    def _check_start(self) -> None:
        if self.start is None:
            return
        if has_dates(self.maturity):
            checks.assign(self, start=check_date("start", self.start))
            if not 0 <= (self.maturity - self.start).days <= LONGEST_MATURITY * (DAYS_A_YEAR + 1):
                raise InputError(f"start is {self.start}; it must be up to 100 years before maturity, {self.maturity}")
        elif isinstance(self.start, str | datetime.date):
            check_kind("start", check_date("start", self.start), self.maturity)
        else:
            checks.assign(self, start=checks.number("start", self.start, -LONGEST_MATURITY, 0.0))

    def _check_state(self) -> None:
        checks.assign(
            self,
            knocked_in=None if self.knocked_in is None else checks.flag("knocked_in", self.knocked_in),
            missed_coupons=None if self.missed_coupons is None else check_missed(self.missed_coupons, self.has_memory),
            called=None if self.called is None else check_time("called", self.called),
        )
        if self.knocked_in and self.knock_in is None:
            raise InputError("knocked_in is true, but the note has no knock_in")
        if self.owed is None:
            return
        if not isinstance(self.owed, Mapping) or len(self.owed) > MOST_DATES:
            checks.refuse("owed", self.owed, "a table of amounts by payment day, which may be empty")
        owed = {
            check_time("a day of owed", day): checks.number("owed", due, 0.0, 1.0) for day, due in self.owed.items()
        }
        for day in owed:
            check_kind("owed", day, self.maturity)
        checks.assign(self, owed=owed)

    def _check_called(self, dates: NoteDates) -> None:
        if self.called is not None and all(call.observed != self.called for call in dates.calls):
            raise InputError(f"called is {shown(self.called)}, which is not among the dates of the calls")

    @cached_property
    def payoff(self) -> Struck:
        """An option at the initial level, on the note's performance."""
        weights = {} if self.weights is None else {"weights": self.weights}
        return AGGREGATES[self.on](1.0, "put", initial=self.initial, **weights)

    @property
    def call_parts(self) -> tuple[Calls, ...]:
        """`calls` as a tuple."""
        return () if self.calls is None else self.calls if isinstance(self.calls, tuple) else (self.calls,)

    @property
    def has_memory(self) -> bool:
        """Whether missed coupons are paid later."""
        return self.coupons is not None and self.coupons.memory

    @property
    def _listed_dates(self) -> list[Any]:
        """What each part has as its dates."""
        parts = [*self.call_parts, *([] if self.coupons is None else [self.coupons])]
        return [*(part.dates for part in parts), *([] if self.knock_in is None else [self.knock_in.watch])]  # type: ignore[attr-defined]

    @property
    def _counts_from_start(self) -> bool:
        accrues = self.coupons is not None and self.coupons.rate is not None
        is_daily = self.knock_in is not None and self.knock_in.is_watched("daily")
        return accrues or is_daily or any(isinstance(dates, Mapping) for dates in self._listed_dates)

    @cached_property
    def _dates(self) -> NoteDates:
        return dates_of(self, 0.0 if self.start is None and not has_dates(self.maturity) else self.start)

    def has_started(self, today: Day) -> bool:
        """Whether it began before this day. A note in years does not know the day."""
        if has_dates(today) != has_dates(self.maturity):
            return False
        if self.start is not None:
            return bool(self.start < today)
        firsts = [dates[0] for dates in self._listed_dates if has_dates(dates)]
        return bool(self.maturity < today or any(first < today for first in firsts if has_dates(first)))

    def _dates_on(self, today: Day) -> NoteDates:
        """A note without a `start` starts today. If its dates show that it cannot, its past looks stay unknown."""
        if self.start is not None and self.start > today:
            raise InputError(f"start is {self.start}, after today, {today}; the initial prices must have been fixed")
        if self.called is not None and self.called > today:
            raise InputError(f"called is {shown(self.called)}, which is after today")
        if self.start is not None or not has_dates(self.maturity) or not self._counts_from_start:
            return self._dates
        dates = (
            dates_of(self, None, today - datetime.timedelta(1)) if self.has_started(today) else dates_of(self, today)
        )
        self._check_called(dates)
        return dates

    def _standing(self) -> life.Standing:
        assert self._rolled is not None
        return life.restated(self, self._dates, self._rolled[1])

    def outstanding(self, today: datetime.date | None) -> Outstanding:
        """What is left of it today, in years. A rolled note's today is by default the day that it was rolled to."""
        if self._rolled is not None:
            today = today or self._rolled[0]
            standing = life.carried_to(self, self._dates_on(today), self._standing(), today)
            return life.outstanding(self, self._dates, standing, today, today)
        now: Day = today if has_dates(self.maturity) else 0.0
        if now is None:
            raise InputError(
                f"maturity is the date {self.maturity}, but today is missing; give today, or times in years"
            )
        dates = self._dates_on(now)
        if has_dates(now) and (dates.paid - now).days > LONGEST_MATURITY * DAYS_A_YEAR:
            raise InputError(f"maturity is {self.maturity}; it must be at most {LONGEST_MATURITY:g} years from today")
        return life.outstanding(self, dates, life.given_standing(self, dates, now, self.has_started(now)), now, today)

    def in_years(self, today: datetime.date | None) -> Outstanding:
        """The contract that is priced."""
        left = self.outstanding(today)
        warn_of_high_coupons("coupons", left)
        is_regular = self.coupons is not None and isinstance(self.coupons.dates, Mapping)
        if is_regular and left.coupons and left.maturity - left.coupons[-1].observed > 1 / TRADING_DAYS_A_YEAR:
            slip = "coupons.dates ends before the maturity, which is no whole number of periods after start"
            warnings.warn(f"{slip}; list the dates if a coupon is due then", InputWarning, stacklevel=5)
        return left

    def timelines(self, model: Model) -> list[Timeline]:
        return self.outstanding(None).timelines(model)

    def rolled(self, closes: Any, today: Any, **layout: Any) -> "Note":
        """The note as it stands after the closing prices up to `today`. A rolled note needs only the later ones.

        It has `cash_flows`: a DataFrame of what has been earned, with the columns observed, paid, kind and amount.
        `closes` is anything that `BlackScholes.from_history` reads, whose `tickers`, `date_order`, `decimal` and
        `price_column` it takes too. A close that is missing on an observation date is refused, but today's observation
        stays open while today has no close at all. Closes cannot show a continuous knock-in between them, or an
        issuer's call: give the note `knocked_in` or `called` first.
        """
        today = check_date("today", today)
        if not has_dates(self.maturity):
            raise InputError("maturity is in years, but only a note with calendar dates can be rolled")
        if self.start is None and (
            self._counts_from_start or (self.knock_in and self.knock_in.is_watched("continuous"))
        ):
            raise InputError("start is missing; a note that is rolled needs the day on which it began")
        dates = self._dates_on(today)
        if self._rolled is None:
            standing = life.Standing(datetime.date.min)
        elif today < self._rolled[0]:
            raise InputError(f"today is {today}, but the note has been rolled to {self._rolled[0]}")
        else:
            standing = self._standing()
        if self.knocked_in and self.knock_in is not None and self.knock_in.is_watched("continuous"):
            standing.knocked_in = True
        life.rolled_on(self, dates, standing, Performances(self, closes, layout), today)
        if self.knocked_in and not standing.knocked_in:
            raise InputError(f"knocked_in is true, but no close up to {today} is below the level on a watched day")
        calls = [flow.observed for flow in standing.flows if flow.kind == "call"]
        return replace(
            self,
            knocked_in=standing.knocked_in,
            missed_coupons=len(standing.missed),
            called=calls[0] if calls else self.called,
            owed=None,
            _rolled=(today, standing),
        )

    @property
    def cash_flows(self) -> Any:
        """A DataFrame of what a rolled note has earned, paid yet or not: `observed`, `paid`, `kind` and `amount`.

        A kind is "coupon", "call" or "final". Amounts are in the paying currency. It is empty until a note is rolled.
        """
        import pandas as pd

        flows = pd.DataFrame([] if self._rolled is None else self._standing().flows, columns=life.CashFlow._fields)
        days = {name: pd.to_datetime(flows[name]) for name in ("observed", "paid")}
        return flows.assign(**days, amount=flows["amount"].astype(float) * self.notional)

    def plot(self, file: Any = None) -> Any:
        """A Matplotlib figure of the payment at maturity. It is saved if a `file` is given."""
        return views.plot(self, file)

    def _dates_shown(self) -> NoteDates | None:
        lacks_start = self.start is None and has_dates(self.maturity) and self._counts_from_start
        return None if lacks_start else self._dates

    def __str__(self) -> str:
        return views.text(self, self._dates_shown())

    def _repr_html_(self) -> str:
        return views.html(self, self._dates_shown())
