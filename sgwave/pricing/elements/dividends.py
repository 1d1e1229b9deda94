"""Cash dividends on an hp space that stands still: the fall on an ex-date, and the volatility beside an escrow."""

from functools import cached_property
from itertools import pairwise

import numpy as np

from ...checks import Floats
from ...contracts.timeline import Timeline
from ...markets import Market
from ...markets.dividends import Payouts, is_escrowed
from ...spaces.hp import HpSpace

_STEPS_A_PIECE = 16  # of an American on the same level, so that the pieces double with each level too


def fall_loads(space: HpSpace, w: Floats, left: Floats, drop: float, tilt: int) -> tuple[Floats, Floats]:
    """The loads of w just before the spot falls by `drop` times today's, and its values at the two ends.

    `w` has the coefficients just after, (functions, columns), and `left` the values to the left of the mesh.
    """

    def before(moves: Floats) -> Floats:
        kept = np.maximum(1.0 - drop * np.exp(-moves), 0.0)
        fallen = moves + np.log(np.maximum(kept, 1e-300))
        is_inside = (fallen >= space.edges[0])[:, None]
        after = np.where(is_inside, space.values(w, np.maximum(fallen, space.edges[0])), left)
        return after * kept[:, None] ** tilt

    from_edges = np.logaddexp(space.edges, np.log(drop))
    return space.load(before, from_edges), before(space.edges[[0, -1]])


class EscrowTerm:
    """Only the spot less the escrow D has the volatility, so the variance of the log-spot is σ² (1 − D / S)².

    D grows with time. It is frozen at the middle of each piece between the `knots`, of which a year has at least
    `pieces`, so that the error falls like their length squared.
    """

    def __init__(self, space: HpSpace, payouts: Payouts, pieces: int) -> None:
        self._space, self._payouts = space, payouts
        ends = np.union1d(0.0, payouts.times)
        cut = [np.linspace(start, end, pieces * int(np.ceil(end - start)) + 1) for start, end in pairwise(ends)]
        self.knots = np.unique(np.concatenate([ends, *cut]))

    @classmethod
    def of(cls, market: Market, timeline: Timeline, space: HpSpace, steps: int) -> "EscrowTerm | None":
        """That of a solve with so many `steps`, if its dividends are escrowed."""
        if not timeline.dividends or not is_escrowed(market):
            return None
        return cls(space, Payouts.of(market, timeline.maturity), steps // _STEPS_A_PIECE)

    @cached_property
    def _rule(self) -> tuple[Floats, Floats, Floats, Floats]:
        """Gauss nodes and weights, and the basis and its slopes there."""
        (nodes, weights), basis = self._space.quadrature(), np.eye(self._space.size)
        return nodes, weights, self._space.values(basis, nodes), self._space.values(basis, nodes, 1)

    def stiffness(self, market: Market, earlier: float, later: float, tilt: int) -> Floats:
        """What the escrow adds to A: the form of −½ σ² b (w'' + (2 tilt − 1) w'), where b = (1 − D / S)² − 1."""
        piece = int(np.searchsorted(self.knots, (earlier + later) / 2))
        if piece == len(self.knots):
            return np.zeros((self._space.size,) * 2)
        escrow = self._payouts.worth(market, float(self.knots[piece - 1 : piece + 1].mean()))[0]
        nodes, weights, values, slopes = self._rule
        share = np.minimum(escrow / market.spots[0] * np.exp(-nodes), 1.0)  # no path goes below the escrow
        b, b_slope = (1 - share) ** 2 - 1, 2 * (1 - share) * share
        tests = slopes.T * (weights * b) + values.T * (weights * (b_slope - (2 * tilt - 1) * b))
        return market.covariance(earlier, later)[0, 0] / (later - earlier) / 2 * (tests @ slopes)
