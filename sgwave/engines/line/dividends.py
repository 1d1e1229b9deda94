"""Cash dividends on an hp space that stands still: the fall on an ex-date, and the volatility beside an escrow."""

import math
from itertools import pairwise

import numpy as np

from ...checks import Floats
from ...contracts.timeline import Timeline
from ...models import Process
from ...models.escrow import Payouts, is_escrowed
from ...spaces.hp import HpSpace

_STEPS_A_PAIR = 16  # of an American on the same level, so that the pieces double with each level too


def fall_loads(space: HpSpace, w: Floats, left: Floats, drop: float, tilt: int) -> tuple[Floats, Floats]:
    """The loads of w just before the spot falls by `drop` times today's, and its values at the two ends.

    `w` has the coefficients just after, (functions, columns), and `left` the values to the left of the mesh.
    """
    nodes, weights = space.quadrature(np.logaddexp(space.edges, np.log(drop)))
    moves = np.concatenate([space.edges[:1], space.edges[-1:], nodes])
    kept = np.maximum(1.0 - drop * np.exp(-moves), 1e-300)
    fallen = moves + np.log(kept)
    values = space.values(w, np.maximum(fallen, space.edges[0]))
    values[fallen < space.edges[0]] = left
    if tilt:
        values *= kept[:, None]
    return space.tested(nodes, weights, values[2:]), values[:2]


class EscrowTerm:
    """Only the spot less the escrow D has the volatility, so the variance of the log-spot is σ² (1 − D / S)².

    D grows with time, nearly linearly. It is frozen on each piece between the `knots`, of which a year has at least
    `pairs` pairs: at a third of the first and two thirds of the second, which is Magnus's method of fourth order.
    """

    def __init__(self, space: HpSpace, payouts: Payouts, dates: Floats, pairs: int) -> None:
        self._space, self._payouts, self._nodes = space, payouts, space.quadrature()[0]
        ends = np.union1d(np.append(0.0, payouts.times), dates[dates < payouts.times[-1]])
        cut = [np.linspace(start, end, 2 * pairs * math.ceil(end - start) + 1)[1:] for start, end in pairwise(ends)]
        self.knots = np.concatenate([[0.0], *cut])

    @classmethod
    def of(cls, process: Process, timeline: Timeline, space: HpSpace, steps: int) -> "EscrowTerm | None":
        """That of a solve with so many `steps`, if its dividends are escrowed."""
        if not timeline.dividends or not is_escrowed(process):
            return None
        return cls(space, Payouts.of(process, timeline.maturity), timeline.dates, steps // _STEPS_A_PAIR)

    def stiffness(self, process: Process, earlier: float, later: float, tilt: int) -> Floats:
        """What the escrow adds to A: the form of −½ σ² b (w'' + (2 tilt − 1) w'), where b = (1 − D / S)² − 1."""
        piece = int(np.searchsorted(self.knots, (earlier + later) / 2))
        if piece == len(self.knots):
            return np.zeros((self._space.size,) * 2)
        start, end = self.knots[piece - 1 : piece + 1].tolist()
        escrow = self._payouts.worth(process, start + (end - start) * (2 - piece % 2) / 3)[0]
        share = np.minimum(escrow / process.spots[0] * np.exp(-self._nodes), 1.0)  # no path goes below the escrow
        b, b_slope = (1 - share) ** 2 - 1, 2 * (1 - share) * share
        half = process.covariance(earlier, later)[0, 0] / (later - earlier) / 2
        return self._space.varying_form(half * b, half * ((2 * tilt - 1) * b - b_slope))
