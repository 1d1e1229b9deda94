"""A contract whose times are in years, as it stands some time later."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..contracts import Contract
from ..contracts.payoffs import Payoff
from ..contracts.timeline import Timeline
from ..errors import InputError
from ..models import Model
from .shifts import rolled


@dataclass(frozen=True, eq=False)
class Aged(Contract):
    """The `contract` after so many `years`. What is due today, or has fallen due since, happens at today's spots."""

    contract: Contract
    years: float

    @property
    def payoff(self) -> Payoff:
        return self.contract.payoff

    @property
    def maturity(self) -> float:
        return float(self._left(self.contract.maturity))

    @property
    def is_never_a_debt(self) -> bool:
        return self.contract.is_never_a_debt

    def _left(self, times: Any) -> Any:
        return np.where(np.asarray(times) > 0, np.maximum(times - self.years, 0.0), 0.0)

    def _aged(self, timeline: Timeline) -> Timeline:
        events = [
            replace(event, time=float(self._left(event.time)), paid=event.paid and float(self._left(event.paid)))
            for event in timeline.events
        ]
        watch = timeline.watch
        if watch is not None and watch.times is not None:
            watch = replace(watch, times=np.unique(self._left(watch.times)))
        fixings = None if timeline.fixings is None else self._left(timeline.fixings)
        if fixings is not None and not np.diff(fixings).all():
            raise InputError("dates has fixings in years that have passed; give calendar dates, and those as fixed")
        maturity = float(self._left(timeline.maturity))
        spread = rolled(timeline.spread, self.years)
        return replace(timeline, maturity=maturity, events=events, watch=watch, fixings=fixings, spread=spread)

    def timelines(self, model: Model) -> list[Timeline]:
        return [self._aged(timeline) for timeline in self.contract.timelines(model)]
