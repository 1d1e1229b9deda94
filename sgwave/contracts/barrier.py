"""Barrier options."""

import datetime
from dataclasses import KW_ONLY, dataclass, replace
from typing import Any, ClassVar

import numpy as np

from .. import checks
from ..checks import Floats
from ..errors import InputError
from ..marketdata.calendars import daily_times
from ..models import Model
from ..times import check_times, has_dates
from .aggregates import Box, aggregate_of
from .base import Expiring
from .exercise import American, European
from .looks import check_daily_calendar, daily_looks, is_daily, watched
from .payoffs import Cash, Payoff
from .timeline import END, START, Amount, Timeline, Wall, Watch, Where, choose, end, pay, payment_of, switch

_ALIVE = "knocked in"


@dataclass(frozen=True, eq=False)
class Barrier(Expiring):
    """Knocked "in" or "out" when a spot touches `lower` or `upper`: one level for all assets, or one for each.

    The watch is continuous, or only on the `dates`. A knock-out pays the `rebate` on touching, and a knock-in pays it
    at maturity if it was never touched. `knocked` says that it was touched in the past; a rebate then counts as paid.
    With `american`, the holder may exercise at any time while the option is alive. `dates="daily"` are the times
    k / 252, or if the maturity is a date the trading days of the `calendar`, by default every weekday.
    """

    knock: str
    lower: Any = None
    upper: Any = None
    _: KW_ONLY
    dates: Any = None
    rebate: float = 0.0
    knocked: bool = False
    american: bool = False
    calendar: str | None = None

    schedules: ClassVar = {"dates": ()}

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.lower is None and self.upper is None:
            raise InputError("lower and upper are both missing; a barrier needs at least one")
        lower = None if self.lower is None else checks.array("lower", self.lower, 0.0, above=True)
        upper = None if self.upper is None else checks.array("upper", self.upper, 0.0, above=True)
        if lower is not None and upper is not None:
            if lower.ndim and upper.ndim and lower.shape != upper.shape:
                checks.refuse("upper", upper, "as long as lower")
            if (upper <= lower).any():
                checks.refuse("upper", upper, "above lower")
        checks.assign(
            self,
            knock=checks.choice("knock", self.knock, ("in", "out")),
            lower=lower,
            upper=upper,
            calendar=check_daily_calendar(self.calendar, "dates", self.dates, self.maturity),
            rebate=checks.number("rebate", self.rebate, 0.0),
            knocked=checks.flag("knocked", self.knocked),
            american=checks.flag("american", self.american),
        )
        if isinstance(self.dates, str) and not self.dates[:1].isdigit():
            checks.choice("dates", self.dates, ["daily"])
        elif self.dates is not None:
            checks.assign(self, dates=check_times("dates", self.dates, self.maturity))
        if self.american and self.knock == "in" and self.dates is None and not self.knocked:
            raise InputError(
                "dates is missing; an American knock-in needs them, because the value at a wall must be a fixed amount"
            )

    def settle_past(self, today: datetime.date) -> dict[str, Any]:
        """A daily watch up to a date looks on trading days."""
        if not is_daily(self.dates) or not has_dates(self.maturity):
            return {}
        return {"dates": daily_looks("dates", today, self.maturity, self.calendar), "calendar": None}

    @property
    def _looks(self) -> Floats:
        return daily_times("dates", np.array([self.maturity])) if is_daily(self.dates) else self.dates

    def expiring(self, maturity: float) -> "Barrier":
        if self.dates is not None:
            raise InputError("maturities is given, but the barrier's dates belong to one maturity; price each apart")
        return replace(self, maturity=maturity)

    def _box(self, model: Model) -> Box:
        def moves(name: str, missing: float) -> Any:
            levels, count = getattr(self, name), len(model.spots)
            if levels is None:
                return np.full(count, missing)
            return np.log(checks.per_asset(name, levels, count, model.names) / model.spots)

        return Box(moves("lower", -np.inf), moves("upper", np.inf))

    def _knock_out(self, payoff: Payoff, rebate: float, model: Model) -> Timeline:
        """Pays the payoff if the barrier is never touched, and the rebate on touching it."""
        aggregate, box = aggregate_of(payoff, model), self._box(model)
        payment = pay(self.maturity, *payment_of(payoff))
        if self.dates is None:
            return Timeline(aggregate, self.maturity, [payment], Wall(box, rebate))
        watch = Watch(Where(box=box, outside=True), {START: END}, self._looks, rebate)
        return watched(Timeline(aggregate, self.maturity, [payment]), watch)

    def _american(self, model: Model) -> Timeline:
        """A choice is not linear, so the rebate and the knock-in are part of one timeline."""
        [plain], box = American(self.payoff, self.maturity).timelines(model), self._box(model)
        if self.knocked:
            return plain
        if self.dates is None:
            return replace(plain, wall=Wall(box, self.rebate))
        (amount, where), rebate = payment_of(self.payoff), Amount(cash=self.rebate)
        touched, dates = Where(box=box, outside=True), self._looks.tolist()
        if self.knock == "out":
            watches = [event for date in dates for event in (choose(date, amount, where), end(date, rebate, touched))]
            return replace(plain, events=[*plain.events[:-1], *watches, plain.events[-1]])
        exercise = choose(0.0, amount, where, state=_ALIVE)
        watches = [event for date in dates for event in (switch(date, _ALIVE, touched), replace(exercise, time=date))]
        at_maturity = [replace(exercise, time=self.maturity), pay(self.maturity, rebate)]
        return replace(plain, events=[*watches, *at_maturity], exercise=exercise)

    def timelines(self, model: Model) -> list[Timeline]:
        """A knock-in is the European less the knock-out. A rebate is the same for all strikes, and is kept apart."""
        if self.american and not (self.knocked and self.knock == "out"):
            return [self._american(model)]
        [european] = European(self.payoff, self.maturity).timelines(model)
        out = self._knock_out(self.payoff, 0.0, model)
        if self.knock == "out":
            if self.knocked:
                nothing = pay(self.maturity, Amount(cash=np.zeros(european.strikes)))
                return [Timeline(aggregate_of(Cash(), model), self.maturity, [nothing])]
            return [out, self._knock_out(Cash(0.0), self.rebate, model)] if self.rebate else [out]
        if self.knocked:
            return [european]
        knock_in = [european, replace(out, weight=-1.0)]
        return [*knock_in, self._knock_out(Cash(self.rebate), 0.0, model)] if self.rebate else knock_in
