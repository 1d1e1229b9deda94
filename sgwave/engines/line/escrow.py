"""Cash dividends in escrow, on an hp space that stands still."""

import math
from itertools import pairwise

import numpy as np

from ...checks import Floats
from ...contracts.timeline import Timeline
from ...models import Process
from ...models.escrow import Payouts, is_escrowed
from ...spaces.hp import HpSpace


class EscrowTerm:
    """Only the spot less the escrow D has the volatility, so the variance of the log-spot is σ² (1 − D / S)².

    D grows with time, nearly linearly. It is frozen on each piece between the `knots`, of which a year has at least
    `pairs` pairs: at a third of the first and two thirds of the second, which is Magnus's method of fourth order.
    """

    def __init__(self, space: HpSpace, payouts: Payouts, dates: Floats, pairs: int) -> None:
        self._space = space
        self._payouts = payouts
        self._nodes = space.quadrature()[0]
        ends = np.union1d(np.append(0.0, payouts.times), dates[dates < payouts.times[-1]])
        cut = [np.linspace(start, end, 2 * pairs * math.ceil(end - start) + 1)[1:] for start, end in pairwise(ends)]
        self.knots = np.concatenate([[0.0], *cut])

    @classmethod
    def of(cls, process: Process, timeline: Timeline, space: HpSpace, level: int) -> "EscrowTerm | None":
        """That of a level, if the dividends are escrowed. Each level doubles the pieces."""
        if not timeline.dividends or not is_escrowed(process):
            return None
        return cls(space, Payouts.of(process, timeline.maturity), timeline.dates, 2**level)

    def stiffness(self, process: Process, earlier: float, later: float, tilt: int) -> Floats:
        """What the escrow adds to A: the form of −½ σ² b (w'' + (2 tilt − 1) w'), where b = (1 − D / S)² − 1."""
        piece = int(np.searchsorted(self.knots, (earlier + later) / 2))
        if piece == len(self.knots):
            return np.zeros((self._space.size,) * 2)
        start, end = self.knots[piece - 1 : piece + 1].tolist()
        escrow = self._payouts.worth(process, start + (end - start) * (2 - piece % 2) / 3)[0]
        share = np.minimum(escrow / process.spots[0] * np.exp(-self._nodes), 1.0)  # no path goes below the escrow
        b = (1 - share) ** 2 - 1
        b_slope = 2 * (1 - share) * share
        half = process.covariance(earlier, later)[0, 0] / (later - earlier) / 2
        return self._space.varying_form(half * b, half * ((2 * tilt - 1) * b - b_slope))
