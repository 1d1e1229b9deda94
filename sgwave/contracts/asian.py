"""Options on a mean over time."""

import datetime
from dataclasses import KW_ONLY, dataclass, replace
from typing import Any, ClassVar

import numpy as np

from .. import checks
from ..checks import Floats
from ..errors import InputError
from ..models import Model
from ..times import MOST_DATES, NONE_LEFT, check_time, check_times, has_dates
from .aggregates import aggregate_of
from .base import Contract
from .payoffs import Basket, Payoff, Vanilla
from .timeline import Timeline, pay, payment_of, shifted


@dataclass(frozen=True, eq=False)
class Asian(Contract):
    """Pays on the mean of a `Vanilla` or `Basket` aggregate over its past values, `fixed`, and over the `dates`.

    All fixings have the same weight. `maturity` is the day of payment, by default the last date. With calendar dates,
    `fixed` has one entry for each date before today.
    """

    payoff: Payoff
    dates: Any
    _: KW_ONLY
    fixed: Any = ()
    maturity: Any = None

    schedules: ClassVar = {"dates": ()}

    def __post_init__(self) -> None:
        if not isinstance(self.payoff, Vanilla | Basket):
            checks.refuse("payoff", self.payoff, "Vanilla or Basket for an Asian, whose mean is a sum of prices")
        fixed = _past_values(self.fixed)
        is_all_fixed = len(fixed) > 0 and checks.length_of(self.dates) == 0
        dates = NONE_LEFT if is_all_fixed else check_times("dates", self.dates)
        if is_all_fixed and self.maturity is None:
            raise InputError("maturity is missing; with every fixing in the past, it must give the day of payment")
        maturity = check_time("maturity", dates[-1] if self.maturity is None else self.maturity)
        if len(dates) and has_dates(maturity) == has_dates(dates[-1]) and maturity < dates[-1]:
            raise InputError(f"maturity is {maturity}; it must be no earlier than the last of the dates, {dates[-1]}")
        checks.assign(self, dates=dates, fixed=fixed, maturity=maturity)

    def settle_past(self, today: datetime.date) -> dict[str, Any]:
        """Refuse a count of past fixings that the calendar dates contradict."""
        past = sum(isinstance(date, datetime.date) and date < today for date in self.dates)
        if has_dates(self.dates) and past != len(self.fixed):
            raise InputError(
                f"fixed has {len(self.fixed)} entries; it must have one for each of the {past} dates before today"
            )
        return {}

    def timelines(self, model: Model) -> list[Timeline]:
        """The past fixings are cash, and only move the strike."""
        aggregate, count = aggregate_of(self.payoff, model), len(self.fixed) + len(self.dates)
        payment = shifted(pay(self.maturity, *payment_of(self.payoff)), float(self.fixed.sum()) / count)
        if not len(self.dates) or not len(aggregate.sizes):
            nothing = replace(aggregate, sizes=aggregate.sizes[:0], powers=aggregate.powers[:0])
            return [Timeline(nothing, self.maturity, [payment])]
        to_come = replace(aggregate, sizes=aggregate.sizes * len(self.dates) / count)
        return [Timeline(to_come, self.maturity, [payment], fixings=self.dates)]


def _past_values(fixed: Any) -> Floats:
    if fixed is None or checks.length_of(fixed) == 0:
        return np.zeros(0)
    return np.atleast_1d(checks.array("fixed", fixed, longest=MOST_DATES))
