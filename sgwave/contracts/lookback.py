"""Options on the highest or lowest price."""

from dataclasses import dataclass

import numpy as np

from .. import checks
from ..models import Model
from .aggregates import Box, aggregate_of
from .base import Expiring
from .payoffs import Cash, Floating, Struck, initials_of, is_digital, strikes_of, weights_of
from .timeline import Extremum, Timeline, Wall


@dataclass(frozen=True, eq=False)
class Lookback(Expiring):
    """Pays on the maximum or minimum of the spot, watched continuously. `extremum` is that so far, by default the spot.

    A `Vanilla` call pays on the maximum and a put on the minimum. See `Floating` for the other two.
    """

    extremum: float | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        extremum = None if self.extremum is None else checks.number("extremum", self.extremum, 0.0, above=True)
        checks.assign(self, extremum=extremum)

    @property
    def on_maximum(self) -> bool:
        """Whether it pays on the maximum, or on the minimum."""
        if not isinstance(self.payoff, Struck | Floating):
            checks.refuse(
                "payoff", self.payoff, "Vanilla or Floating for a lookback, whose price is an integral over strikes"
            )
        return self.payoff.kind.endswith("call") != isinstance(self.payoff, Floating)

    def timelines(self, model: Model) -> list[Timeline]:
        """Pays 1 at maturity if today's spot is touched. The price is a formula over this one's surface."""
        spot, count, on_maximum = model.spots[0], len(model.spots), self.on_maximum
        if count == 1 and isinstance(self.payoff, Struck) and weights_of(self.payoff, 1, model.names)[0] != 1:
            checks.refuse("weights", getattr(self.payoff, "weights", None), "1 for the one asset of a lookback")
        if count == 1 and self.extremum not in (None, spot) and on_maximum != (self.extremum > spot):
            bound = "maximum so far, and so at least" if on_maximum else "minimum so far, and so at most"
            checks.refuse("extremum", self.extremum, f"the {bound} the spot, {spot:g}")
        here, never = np.zeros(count), np.full(count, np.inf)
        box = Box(-never, here) if on_maximum else Box(here, never)
        wall = Wall(box, 1.0, deferred=True)
        return [Timeline(aggregate_of(Cash(), model), self.maturity, [], wall, extremum=self._payment(model))]

    def _payment(self, model: Model) -> Extremum:
        side = 1.0 if self.on_maximum else -1.0
        so_far = self.extremum or float(model.spots[0])
        if not isinstance(self.payoff, Struck):
            return Extremum(side, so_far, None)
        initial = float(initials_of(self.payoff, len(model.spots), model.names)[0])
        return Extremum(side, so_far, strikes_of(self.payoff) * initial, initial, is_digital(self.payoff.kind))
