"""How a mesh moves through time: with the drift where it can, and not at all while a wall matters.

Where the drift outruns the volatility, the paths stay in a narrow tube around the forward. A wall matters only while it
is inside that tube, and over that time the drift crosses a bounded number of standard deviations. Before and after, the
mesh carries the wall along outside the tube, where no path feels it.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np

from ..marketdata.piecewise import Piecewise
from ..models import Direction, Process


@dataclass(frozen=True)
class Motion:
    """At a time t the move x of a log-price stands at x + shift(t) on its axis. At `maturity` the shift is 0.

    The axis follows a drift of `speed`, but for the `rests`. `walls` are the places of the lower and the upper one.
    An axis that never rests also takes the forward's `detour`: its carry less the mean one.
    """

    speed: float
    maturity: float
    rests: tuple[tuple[float, float], ...] = ()
    walls: tuple[float, float] = (-np.inf, np.inf)
    detour: Piecewise | None = None

    @classmethod
    def along(cls, process: Process, asset: int, speed: float, maturity: float) -> "Motion":
        """Without rests, at this mean speed. Curves of the rate and the yield then drop out of the equation."""
        cuts = process.cuts(0.0, maturity)
        if len(cuts) == 2:
            return cls(speed, maturity)
        carries = np.array([process.carry(start, end)[asset] for start, end in pairwise(cuts)])
        return cls(
            speed, maturity, detour=Piecewise(np.array(cuts[1:-1]), carries - process.carry(0.0, maturity)[asset])
        )

    @classmethod
    def between(cls, lower: float, upper: float, drift: float, maturity: float, tube: tuple[float, float]) -> "Motion":
        """Between walls, for paths that stay within the `tube` around a move at this drift."""
        if np.isinf([lower, upper]).all():
            return cls(drift, maturity)
        if abs(drift) * maturity <= tube[1] - tube[0]:
            return cls(0.0, maturity, (), (lower, upper))
        behind, ahead = (lower, upper) if drift > 0 else (upper, lower)
        last, first = tube if drift > 0 else tube[::-1]  # the edges of the tube
        clear, enters, passed = np.clip(np.array([behind - last, ahead - first, ahead - last]) / drift, 0.0, maturity)
        rests = ((0.0, float(clear)), (float(max(enters, clear)), float(max(passed, clear))))
        moving = cls(drift, maturity, rests)
        places = behind + moving.shift(0.0), ahead + moving.shift(rests[1][0])
        return cls(drift, maturity, rests, (min(places), max(places)))

    def shift(self, time: float) -> float:
        """How far the drift takes the axis from this time to maturity."""
        resting = sum(max(end - max(start, time), 0.0) for start, end in self.rests)
        aside = 0.0 if self.detour is None else float(self.detour.integral(time, self.maturity))
        return self.speed * (self.maturity - time - resting) + aside

    def speed_between(self, earlier: float, later: float) -> float:
        """The mean speed between two times that have none of the `knots` between them."""
        if self.detour is not None:
            return self.speed + float(self.detour.mean(earlier, later))
        return 0.0 if any(start < (earlier + later) / 2 < end for start, end in self.rests) else self.speed

    @property
    def knots(self) -> list[float]:
        """The times at which a rest begins or ends."""
        return [time for start, end in self.rests if start < end for time in (start, end)]


def knots_of(process: Process, motions: Sequence[Motion], directions: Sequence[Direction[Any]]) -> list[float]:
    """The times at which the equation on these axes changes, or its derivative in one of the directions."""
    knots = [knot for motion in motions for knot in motion.knots]
    has_curve = any(map(process.has_curve, {"vols", *(way.parameter for way in directions)}))
    if has_curve or any(motion.detour is None for motion in motions):
        knots += process.cuts(0.0, motions[0].maturity)[1:-1]
    return knots


def piece_of(later: float, earlier: float, knots: Iterable[float]) -> int:
    """Which of the pieces between the knots a step lies in. Steps in one piece have the same equation."""
    return sum(knot < (earlier + later) / 2 for knot in knots)


def steps_between(later: float, earlier: float, knots: Iterable[float]) -> list[tuple[float, float]]:
    """The time from `later` back to `earlier`, cut at the knots: each piece's later and earlier end."""
    margin = 1e-13 * (later - earlier)
    inner = sorted({knot for knot in knots if earlier + margin < knot < later - margin}, reverse=True)
    return list(pairwise([later, *inner, earlier]))
