"""Options on options."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .. import checks
from ..models import Model
from ..times import check_time
from .aggregates import aggregate_of
from .base import Expiring
from .exercise import European
from .payoffs import Cash, OptionOn, Struck, is_digital, side_of, strikes_of
from .timeline import Amount, Timeline, choose, pay, payment_of


@dataclass(frozen=True, eq=False)
class Compound(Expiring):
    """A call or put, expiring at `outer_maturity`, on the European option with this payoff and `maturity`."""

    outer_maturity: Any
    outer_strike: float
    outer_kind: str

    def __post_init__(self) -> None:
        super().__post_init__()
        checks.assign(
            self,
            outer_maturity=check_time("outer_maturity", self.outer_maturity, self.maturity),
            outer_strike=checks.number("outer_strike", self.outer_strike),
            outer_kind=checks.choice("outer_kind", self.outer_kind, ("call", "put")),
        )

    @property
    def is_never_a_debt(self) -> bool:
        return True

    def _at_once(self, payoff: Struck, model: Model) -> Timeline:
        """Both options expire together: `base` is paid in any case, and the rest where the inner one pays."""
        side, strike, time = side_of(self.outer_kind), self.outer_strike, self.maturity
        aggregate, (amount, where) = aggregate_of(payoff, model), payment_of(payoff)
        base = max(-side * strike, 0.0)
        events = [pay(time, Amount(cash=base))] if base else []
        if not is_digital(payoff.kind):
            farther = replace(payoff, strike=payoff.strike + where.side * max(strike, 0.0))
            events += [pay(time, -amount, where)] if side < 0 else []
            return Timeline(aggregate, time, [*events, pay(time, *payment_of(farther))])
        if step := max(side * (1 - strike), 0.0) - base:
            return Timeline(aggregate, time, [*events, pay(time, Amount(cash=step), where)])
        nothing = pay(time, Amount(cash=np.zeros_like(strikes_of(payoff))))
        return Timeline(aggregate_of(Cash(), model), time, [nothing])

    def timelines(self, model: Model) -> list[Timeline]:
        """The holder of a call may buy the inner option, and the holder of a put may sell it.

        If both expire at once the choice is made here, since on a mesh it would follow the ripples beside a kink.
        """
        if 0 < self.outer_maturity == self.maturity:
            if isinstance(self.payoff, Struck):
                return [self._at_once(self.payoff, model)]
            if callable(self.payoff):
                outer = OptionOn(self.payoff, self.outer_kind, self.outer_strike)
                return European(outer, self.maturity).timelines(model)
        amount, where = payment_of(self.payoff)
        premium = Amount(cash=-self.outer_strike)
        if self.outer_kind == "put":
            amount, premium = -amount, -premium
        events = [choose(self.outer_maturity, premium, to="traded"), pay(self.maturity, amount, where, state="traded")]
        return [Timeline(aggregate_of(self.payoff, model), self.maturity, events)]
