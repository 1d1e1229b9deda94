"""How a mesh moves through time: with the drift where it can, and not at all while a wall matters.

Where the drift outruns the volatility, the paths stay in a narrow tube around the forward. A wall matters only while it
is inside that tube, and over that time the drift crosses a bounded number of standard deviations. Before and after, the
mesh carries the wall along outside the tube, where no path feels it.
"""

from collections.abc import Iterable
from dataclasses import dataclass
from itertools import pairwise

import numpy as np


@dataclass(frozen=True)
class Motion:
    """At a time t the move x of a log-price stands at x + shift(t) on its axis. At `maturity` the shift is 0.

    The axis follows a drift of `speed`, but for the `rests`. `walls` are the places of the lower and the upper one.
    """

    speed: float
    maturity: float
    rests: tuple[tuple[float, float], ...] = ()
    walls: tuple[float, float] = (-np.inf, np.inf)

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
        return self.speed * (self.maturity - time - resting)

    def speed_between(self, earlier: float, later: float) -> float:
        """The speed between two times that have no knot between them."""
        return 0.0 if any(start < (earlier + later) / 2 < end for start, end in self.rests) else self.speed

    @property
    def knots(self) -> list[float]:
        """The times at which the speed changes."""
        return [time for start, end in self.rests if start < end for time in (start, end)]


def piece_of(later: float, earlier: float, knots: Iterable[float]) -> int:
    """Which of the pieces between the knots a step lies in. Steps in one piece have the same equation."""
    return sum(knot < (earlier + later) / 2 for knot in knots)


def steps_between(later: float, earlier: float, knots: Iterable[float]) -> list[tuple[float, float]]:
    """The time from `later` back to `earlier`, cut at the knots: each piece's later and earlier end."""
    margin = 1e-13 * (later - earlier)
    inner = sorted({knot for knot in knots if earlier + margin < knot < later - margin}, reverse=True)
    return list(pairwise([later, *inner, earlier]))
