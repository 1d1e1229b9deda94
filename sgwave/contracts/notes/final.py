"""What a note pays at maturity: straight lines through points."""

from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np

from ... import checks
from ...checks import Floats
from ...errors import InputError
from ..timeline import Amount

HIGHEST_SHARE = 10.0  # of an initial price or of the notional; above this it is a percentage
MOST_POINTS = 100


def check_final(field: str, value: Any) -> Any:
    """A number, or an array of points [P, amount]."""
    shape = "a number, or a list of points [P, amount]"
    if (count := checks.length_of(value)) is None:
        points = checks.array(field, value, most_axes=0)
    else:
        if count > MOST_POINTS:
            raise InputError(f"{field} has {count:,} points; at most {MOST_POINTS} are allowed")
        if count < 2 or any(checks.length_of(point) != 2 for point in value):
            checks.refuse(field, value, f"{shape}, at least two")
        points = checks.array(field, value, most_axes=2)
    if np.abs(points).max() > HIGHEST_SHARE + 1:  # the last piece may need a point beyond the highest level
        checks.refuse(field, value, "in shares of the initial price and of the notional: write 70% as 0.7")
    if count is None:
        return float(points)
    levels = points[:, 0]
    if levels[0] != 0:
        raise InputError(f"{field} starts at P = {levels[0]:g}; its first point must be at P = 0")
    for before, after in pairwise(levels):
        if after < before:
            raise InputError(f"{field} runs backward, from P = {before:g} to {after:g}; P must not fall")
    for level in levels[2:][levels[2:] == levels[:-2]]:
        raise InputError(f"{field} has three points at P = {level:g}; a step takes two")
    if levels[-1] == levels[-2]:
        raise InputError(f"{field} ends in a step at P = {levels[-1]:g}; add a point after it, for the last piece")
    return points


@dataclass(frozen=True)
class Final:
    """Piece k holds from level k − 1 up to level k, so a step has its upper value at its level."""

    levels: list[float]
    pieces: list[Amount]

    @classmethod
    def of(cls, points: Any) -> "Final":
        """From what `check_final` gives."""
        if not np.ndim(points):
            return cls([], [Amount(cash=points)])
        starts, pieces = [], []
        for (low, at_low), (high, at_high) in pairwise(points.tolist()):
            if high > low:
                slope = (at_high - at_low) / (high - low)
                starts.append(low)
                pieces.append(Amount(slope, at_low - slope * low))
        return cls(starts[1:], pieces)

    def at(self, performance: Any) -> Floats:
        """The amount at each performance."""
        places = np.searchsorted(self.levels, performance, "right")
        units = np.array([piece.units for piece in self.pieces])
        cash = np.array([piece.cash for piece in self.pieces])
        return units[places] * performance + cash[places]

    def never_exceeds(self, amount: float) -> bool:
        """Whether it is at most this, at every performance."""
        ends = [0.0, *self.levels]
        corners = [piece.units * end + piece.cash for k, piece in enumerate(self.pieces) for end in ends[k : k + 2]]
        return self.pieces[-1].units <= 0 and max(map(float, corners)) <= amount + 1e-12

    def losses(self) -> list[tuple[float, float]]:
        """The intervals of P in which it is less than 1, from the lowest up. The first may start at −∞."""
        found: list[tuple[float, float]] = []
        for piece, (low, high) in zip(self.pieces, pairwise([-np.inf, *self.levels, np.inf]), strict=True):
            if piece.units:
                at_par = (1 - float(piece.cash)) / piece.units
                at_par = next((end for end in (low, high) if abs(at_par - end) < 1e-12), at_par)
                low, high = (low, min(high, at_par)) if piece.units > 0 else (max(low, at_par), high)
            elif piece.cash >= 1:
                continue
            if max(low, 0.0) < high:
                start = found.pop()[0] if found and found[-1][1] == low else low
                found.append((start, high))
        return found
