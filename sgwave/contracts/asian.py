"""Options on a mean over time."""

import datetime
from dataclasses import KW_ONLY, dataclass, replace
from typing import Any, ClassVar

import numpy as np

from .. import checks
from ..checks import Floats
from ..errors import InputError
from ..models import Model
from ..times import MOST_DATES, NONE_LEFT, check_time, check_times, has_dates, years
from .aggregates import Aggregate, Averaging, aggregate_of
from .base import Contract
from .payoffs import Basket, Floating, Geometric, Payoff, Vanilla
from .timeline import Timeline, pay, payment_of, shifted


@dataclass(frozen=True, eq=False)
class Asian(Contract):
    """Pays on the mean of an aggregate over its past values, `fixed`, and over the `dates`.

    The mean of a `Vanilla` or `Basket` is arithmetic, and that of a `Geometric` geometric. A `Floating` payoff compares
    the spot at maturity with the arithmetic mean. All fixings have the same weight. `maturity` is the day of payment,
    by default the last date. With calendar dates, `fixed` has one entry for each date before today, and may have
    today's.
    """

    payoff: Payoff
    dates: Any
    _: KW_ONLY
    fixed: Any = ()
    maturity: Any = None

    schedules: ClassVar = {"dates": ()}

    def __post_init__(self) -> None:
        if not isinstance(self.payoff, Vanilla | Basket | Geometric | Floating):
            checks.refuse("payoff", self.payoff, "Vanilla, Basket, Geometric or Floating for an Asian")
        fixed = _past_values(self.fixed)
        if isinstance(self.payoff, Geometric) and (fixed <= 0).any():
            checks.refuse("fixed", fixed, "positive for a geometric mean")
        is_all_fixed = len(fixed) > 0 and checks.length_of(self.dates) == 0
        dates = NONE_LEFT if is_all_fixed else check_times("dates", self.dates)
        if is_all_fixed and self.maturity is None:
            raise InputError("maturity is missing; with every fixing in the past, it must give the day of payment")
        maturity = check_time("maturity", dates[-1] if self.maturity is None else self.maturity)
        if len(dates) and has_dates(maturity) == has_dates(dates[-1]) and maturity < dates[-1]:
            raise InputError(f"maturity is {maturity}; it must be no earlier than the last of the dates, {dates[-1]}")
        checks.assign(self, dates=dates, fixed=fixed, maturity=maturity)

    def settle_past(self, today: datetime.date) -> dict[str, Any]:
        """Drop today's date if `fixed` holds its fixing, and refuse a count that the calendar dates contradict."""
        past = sum(isinstance(date, datetime.date) and date < today for date in self.dates)
        if not has_dates(self.dates) or len(self.fixed) == past:
            return {}
        has_today = today in self.dates
        if not has_today or len(self.fixed) != past + 1:
            raise InputError(
                f"fixed has {len(self.fixed)} entries; it must have one for each of the {past} dates before today"
                + (", and may have one for today" if has_today else "")
            )
        return {"dates": [years("dates", date, today) for date in self.dates[past + 1 :]] or NONE_LEFT}

    def timelines(self, model: Model) -> list[Timeline]:
        if isinstance(self.payoff, Floating):
            return [self._on_mean_as_strike(model, self.payoff)]
        aggregate = aggregate_of(self.payoff, model)
        payment = pay(self.maturity, *payment_of(self.payoff))
        count = len(self.fixed) + len(self.dates)
        is_geometric = isinstance(self.payoff, Geometric)
        known = float(np.prod(self.fixed ** (1 / count)) if is_geometric else self.fixed.sum() / count)
        if not len(self.dates) or not aggregate.powers.any():
            return [Timeline(_nothing(model), self.maturity, [shifted(payment, known)])]
        if is_geometric:  # the past fixings are a factor
            aggregate = replace(aggregate, sizes=known * aggregate.sizes ** (len(self.dates) / count))
        else:  # they are cash, and only move the strike
            payment = shifted(payment, known)
        averaging = Averaging(np.full(len(self.dates), 1 / count), is_geometric)
        return [Timeline(aggregate, self.maturity, [payment], fixings=self.dates, averaging=averaging)]

    def _on_mean_as_strike(self, model: Model, payoff: Floating) -> Timeline:
        """The spot at maturity less the fixings to come is compared with the past ones."""
        if len(model.spots) > 1:
            raise InputError(f"payoff is floating, which needs one asset, but the model has {len(model.spots)}")
        count = len(self.fixed) + len(self.dates)
        struck = Vanilla(float(self.fixed.sum()) / count, payoff.kind)
        payment = pay(self.maturity, *payment_of(struck))
        dates = np.union1d(self.dates, self.maturity)
        weights = np.where(np.isin(dates, self.dates), -1 / count, 0.0)
        weights[-1] += 1.0
        if not weights.any():  # the only fixing is the last spot itself
            return Timeline(_nothing(model), self.maturity, [payment])
        return Timeline(
            aggregate_of(struck, model), self.maturity, [payment], fixings=dates, averaging=Averaging(weights)
        )


def _nothing(model: Model) -> Aggregate:
    return Aggregate(np.zeros(0), np.zeros((0, len(model.spots))))


def _past_values(fixed: Any) -> Floats:
    if fixed is None or checks.length_of(fixed) == 0:
        return np.zeros(0)
    return np.atleast_1d(checks.array("fixed", fixed, longest=MOST_DATES))
