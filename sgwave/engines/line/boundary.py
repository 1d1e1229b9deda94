"""The exercise boundary of an option on one asset through time, as the steps of a solve find it."""

from dataclasses import dataclass

import numpy as np

from ...checks import Floats


@dataclass(frozen=True)
class Exercised:
    """At this time the holder exercises between the two moves in each strike's row of `edges`, or if NaN nowhere."""

    time: float
    edges: Floats

    @classmethod
    def among(cls, time: float, moves: Floats, gains: Floats) -> "Exercised":
        """From the gain of exercising at rising moves, (moves, strikes). It is −inf where there is no right to."""
        edges = np.full((gains.shape[1], 2), np.nan)
        for row, own in zip(edges, gains.T, strict=True):
            if len(taken := np.flatnonzero(own > 0)):
                row[:] = _crossing(moves, own, taken[0], -1), _crossing(moves, own, taken[-1], 1)
        return cls(time, edges)


def _crossing(moves: Floats, gains: Floats, inside: int, direction: int) -> float:
    outside = inside + direction
    if not 0 <= outside < len(moves):
        return direction * np.inf
    return float(moves[inside] + (moves[outside] - moves[inside]) * gains[inside] / (gains[inside] - gains[outside]))


def edges_at(times: Floats, steps: list[Exercised]) -> Floats:
    """Between the ends of the steps: (strikes, times, 2). An edge that is not finite at both is the later one."""
    steps = sorted(steps, key=lambda step: step.time)
    ends, edges = np.array([step.time for step in steps]), np.stack([step.edges for step in steps], axis=1)
    later = np.clip(np.searchsorted(ends, times), 1, len(ends) - 1)
    share = np.clip((ends[later] - times) / np.maximum(ends[later] - ends[later - 1], 1e-300), 0.0, 1.0)[:, None]
    with np.errstate(invalid="ignore"):
        between = edges[:, later] + share * (edges[:, later - 1] - edges[:, later])
    return np.where(np.isfinite(between), between, edges[:, later])
