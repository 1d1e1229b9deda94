"""A short way to write autocallable notes and barrier reverse convertibles."""

import datetime
import warnings
from collections.abc import Callable, Hashable, Iterator, Mapping
from dataclasses import KW_ONLY, dataclass, replace
from functools import cached_property
from typing import Any, ClassVar

import numpy as np

from .. import checks
from ..checks import Floats
from ..errors import InputError, InputWarning
from ..models import Model
from ..times import SAME_TIME, check_time, check_times, fields_in_years, has_dates
from .aggregates import aggregate_of
from .base import Contract
from .looks import check_daily_calendar, daily_looks, is_daily
from .notes import Calls, Coupons, KnockIn, Note
from .notes.final import HIGHEST_SHARE
from .notes.note import check_missed, warn_of_high_coupons
from .notes.outstanding import LossBelow, Outstanding, probabilities_of
from .notes.parts import check_length, check_shares
from .payoffs import Struck
from .piecewise import as_europeans
from .timeline import Event, Timeline

WATCHES = ("maturity", "dates", "daily", "continuous")
_BY_DATE = ("coupon", "coupon_barrier", "autocall", "redemption")


class _Unstated(int):
    """A default of 0, which can be told from a 0 that was given."""


class _UnstatedFlag(_Unstated):
    def __repr__(self) -> str:
        return "False"


_NONE_MISSED = _Unstated()
_UNTOUCHED = _UnstatedFlag()


def _count_before(times: Any, today: datetime.date) -> int:
    return sum(has_dates(time) and time < today for time in times)


@dataclass(frozen=True, eq=False)
class Autocallable(Contract):
    """A note whose holder has sold the put `payoff`. Levels refer to its aggregate A, and amounts to the `notional`.

    On each of the `dates` come, in this order: the knock-in if A < `knock_in`; the `coupon` if A ≥ `coupon_barrier`;
    the end of the note, with `redemption`, if A ≥ `autocall`; and with `issuer_call` the issuer's right to end it so,
    but on the last date. These four levels and amounts are one number, or one for each date. There is no call before
    `callable_from`. A note that is never called ends with 1, less (strike − A)⁺ / strike if it has knocked in.

    `watch` says when the knock-in is looked at: "maturity", "dates", "daily", "continuous" or a list of times. A daily
    watch looks at the times k / 252, or with calendar dates on the trading days of the `calendar`, by default every
    weekday. Without `knock_in`, or with `knocked_in`, the put is alive. With `memory` a coupon also pays those missed
    since the last one. `missed_coupons` are those missed so far: their number, or a list of their amounts.
    """

    payoff: Struck
    dates: Any
    _: KW_ONLY
    notional: float = 1.0
    coupon: Any = 0.0
    coupon_barrier: Any = None
    memory: bool = False
    missed_coupons: Any = _NONE_MISSED
    autocall: Any = None
    redemption: Any = 1.0
    issuer_call: bool = False
    callable_from: Any = 0.0
    knock_in: float | None = None
    watch: Any = "maturity"
    knocked_in: Any = _UNTOUCHED
    calendar: str | None = None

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
            **{name: checks.flag(name, getattr(self, name)) for name in ("memory", "issuer_call")},
            calendar=check_daily_calendar(self.calendar, "watch", self.watch, self.maturity),
            **{name: self._by_date(name) for name in _BY_DATE},
        )
        self._check_watch()
        if not isinstance(self.knocked_in, _Unstated):
            checks.assign(self, knocked_in=checks.flag("knocked_in", self.knocked_in))
        if not isinstance(self.missed_coupons, _Unstated):
            checks.assign(self, missed_coupons=check_missed(self.missed_coupons, self.memory))

    def _check_payoff(self) -> None:
        if not isinstance(self.payoff, Struck) or self.payoff.kind != "put":
            checks.refuse("payoff", self.payoff, "the put that the holder has sold, as WorstOf(1, 'put', initial=…)")
        if self.payoff.initial is None:
            raise InputError("initial is missing from the payoff; a note's levels are shares of the initial prices")
        check_shares("strike", checks.array("strike", self.payoff.strike, 0.0, above=True))

    def _by_date(self, name: str) -> Any:
        if getattr(self, name) is None and name in ("coupon_barrier", "autocall"):
            return None
        values = check_shares(name, getattr(self, name), 1.0 if name == "coupon" else HIGHEST_SHARE)
        check_length(name, values, len(self.dates))
        return values

    def _check_watch(self) -> None:
        if isinstance(self.watch, str) and not self.watch[:1].isdigit():
            checks.choice("watch", self.watch, WATCHES)
        else:
            checks.assign(self, watch=check_times("watch", self.watch, self.maturity))
        if self.knock_in is not None:
            checks.assign(
                self, knock_in=check_shares("knock_in", checks.number("knock_in", self.knock_in, 0.0, above=True))
            )
        elif not self._is_watched("maturity"):
            raise InputError("watch is given, but knock_in is missing; without it the put is always alive")

    def _is_watched(self, watch: str) -> bool:
        return isinstance(self.watch, str) and self.watch == watch

    @property
    def maturity(self) -> Any:
        """The last date."""
        return self.dates[-1] if has_dates(self.dates) else float(self.dates[-1])

    @property
    def is_never_a_debt(self) -> bool:
        return False

    @property
    def call_times(self) -> list[float]:
        return self.dates.tolist()

    def probabilities(self, chances: Callable[[], Mapping[Hashable, Floats]]) -> dict[str, Floats]:
        return probabilities_of(chances(), self.call_times, np.size(self.payoff.strike))

    def _slips(self, today: datetime.date) -> Iterator[str]:
        """A state that its calendar dates ask for and that is not given, or one that they rule out."""
        past = _count_before(self.dates, today)
        looks = _count_before(self.dates if isinstance(self.watch, str) else self.watch, today)
        if self.knock_in is not None and self._is_watched("maturity") and self.knocked_in:
            yield "knocked_in is true, but the knock-in is watched only at maturity"
        if (
            self.knock_in is not None
            and not self._is_watched("maturity")
            and looks
            and isinstance(self.knocked_in, _Unstated)
        ):
            yield "knocked_in is not given, but the watch began before today; the note is priced as untouched"
        if isinstance(self.missed_coupons, _Unstated):
            if self.memory and self.coupon_barrier is not None and past:
                yield "missed_coupons is not given, but the note has memory and past dates; none counts as missed"
        elif (missed := checks.length_of(self.missed_coupons) or self.missed_coupons) > past:
            yield f"missed_coupons counts {missed}, but the note has only {past} dates before today"

    def settle_past(self, today: datetime.date) -> dict[str, Any]:
        """Calls may have been allowed since before today, and the missed coupons are those of the latest past dates."""
        settled: dict[str, Any] = {}
        if has_dates(self.callable_from) and self.callable_from < today:
            settled["callable_from"] = 0.0
        past = _count_before(self.dates, today)
        if np.ndim(self.coupon) and isinstance(self.missed_coupons, int) and 0 < self.missed_coupons <= past:
            settled["missed_coupons"] = self.coupon[past - self.missed_coupons : past]
        if is_daily(self.watch) and has_dates(self.maturity):
            settled |= {"watch": daily_looks("watch", today, self.maturity, self.calendar), "calendar": None}
        return settled

    def in_years(self, today: datetime.date | None) -> "Autocallable":
        """The contract that is priced, after a warning of each likely slip."""
        priced = fields_in_years("contract", self, today)
        for slip in self._slips(today) if today and has_dates(self.dates) else ():
            warnings.warn(slip, InputWarning, stacklevel=5)
        warn_of_high_coupons("coupon", priced.outstanding)
        return priced

    def _calls(self) -> Iterator[Calls]:
        def on(chosen: Floats, values: Any) -> Any:
            return values[chosen] if np.ndim(values) else values

        allowed = self.dates >= self.callable_from - SAME_TIME
        if self.autocall is not None:
            yield Calls(self.dates[allowed], level=on(allowed, self.autocall), redemption=on(allowed, self.redemption))
        early = allowed & (self.dates < self.maturity)
        if self.issuer_call and early.any():
            yield Calls(self.dates[early], redemption=on(early, self.redemption), by="issuer")

    def _note(self) -> Note:
        """In years, with the lowest strike. The payoff's own aggregate takes the place of the note's."""
        strike = float(np.min(self.payoff.strike))
        put = [[0.0, 0.0], [strike, 1.0], [strike + 1, 1.0]]
        watch = self.dates if self._is_watched("dates") else self.watch
        knock_in = None
        if self.knock_in is not None and not self.knocked_in and checks.length_of(watch) != 0:
            knock_in = KnockIn(self.knock_in, watch=watch, final=put)
        return Note(
            "worst-of",
            self.payoff.initial,
            self.maturity,
            notional=self.notional,
            coupons=Coupons(self.dates, self.coupon, barrier=self.coupon_barrier, memory=self.memory),
            calls=list(self._calls()),
            knock_in=knock_in,
            final=put if self.knock_in is None or self.knocked_in else 1.0,
            missed_coupons=self.missed_coupons,
        )

    @cached_property
    def outstanding(self) -> Outstanding:
        """What is left of it, once its times are years."""
        return self._note().outstanding(None)

    def timelines(self, model: Model) -> list[Timeline]:
        """Each strike's note is scaled by strike / lowest strike, so that all their puts have the same units."""
        timeline = self.outstanding.timeline(aggregate_of(self.payoff, model))
        if not np.ndim(self.payoff.strike):
            return as_europeans(timeline)
        ratios = self.payoff.strike / self.payoff.strike.min()

        def widened(event: Event) -> Event:
            where = (
                replace(event.where, level=self.payoff.strike) if isinstance(event.outcome, LossBelow) else event.where
            )
            return replace(event, amount=replace(event.amount, cash=event.amount.cash * ratios), where=where)

        return [replace(timeline, events=[widened(event) for event in timeline.events], scale=1 / ratios)]
