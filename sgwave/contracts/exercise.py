"""Contracts that differ in when they may be exercised."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, ClassVar

from .. import checks
from ..errors import InputError
from ..models import Model
from ..times import check_times, has_dates
from .aggregates import aggregate_of
from .base import Contract, Expiring
from .payoffs import OptionOn, Payoff, Struck, check_payoff
from .timeline import Timeline, choose, pay, payment_of


@dataclass(frozen=True, eq=False)
class European(Expiring):
    """Pays at `maturity`: years from today, or a date."""

    def timelines(self, model: Model) -> list[Timeline]:
        payment = pay(self.maturity, *payment_of(self.payoff))
        return [Timeline(aggregate_of(self.payoff, model), self.maturity, [payment])]

    def expiring(self, maturity: float) -> "European":
        return replace(self, maturity=maturity)


def exercisable(payoff: Payoff, model: Model, dates: Sequence[float]) -> Timeline:
    """The holder may take the payoff on any one of the dates."""
    payoff = OptionOn(payoff) if callable(payoff) else payoff  # a debt is never taken
    amount, where = payment_of(payoff)
    events = [choose(date, amount, where) for date in dates]
    if isinstance(payoff, Struck | OptionOn) and dates[-1] > 0:  # at the end it is always taken where it pays
        events[-1] = pay(dates[-1], amount, where)
    return Timeline(aggregate_of(payoff, model), dates[-1], events, exercise=choose(0.0, amount, where))


@dataclass(frozen=True, eq=False)
class American(Expiring):
    """May be exercised at any time up to `maturity`, today included."""

    def timelines(self, model: Model) -> list[Timeline]:
        return [replace(exercisable(self.payoff, model, sorted({0.0, self.maturity})), american=True)]


@dataclass(frozen=True, eq=False)
class Bermudan(Contract):
    """May be exercised on the `dates`, in rising order. The last is the maturity, and 0 is today."""

    payoff: Payoff
    dates: Any

    schedules: ClassVar = {"dates": ()}

    def __post_init__(self) -> None:
        check_payoff(self.payoff)
        checks.assign(self, dates=check_times("dates", self.dates))
        if not len(self.dates):
            raise InputError("dates are all before today, so the option has expired")

    @property
    def maturity(self) -> Any:
        """The last date."""
        return self.dates[-1] if has_dates(self.dates) else float(self.dates[-1])

    def timelines(self, model: Model) -> list[Timeline]:
        return [exercisable(self.payoff, model, self.dates.tolist())]
