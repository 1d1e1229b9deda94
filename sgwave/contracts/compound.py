"""Options on options."""

from dataclasses import dataclass
from typing import Any

from .. import checks
from ..models import Model
from ..times import check_time
from .aggregates import aggregate_of
from .base import Expiring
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

    def timelines(self, model: Model) -> list[Timeline]:
        """The holder of a call may buy the inner option, and the holder of a put may sell it."""
        amount, where = payment_of(self.payoff)
        premium = Amount(cash=-self.outer_strike)
        if self.outer_kind == "put":
            amount, premium = -amount, -premium
        events = [choose(self.outer_maturity, premium, to="traded"), pay(self.maturity, amount, where, state="traded")]
        return [Timeline(aggregate_of(self.payoff, model), self.maturity, events)]
