"""The problem of `solve_curve`, and its mesh and steps on each level.

The constants set only how much work a level spends where. A level refines all of them.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..backends.tables import Floats
from ..operators.sheared import PlaneGenerator, StateLines

ORDER = 4  # of the backward differences in time

_DEGREE = 4  # on level 0, as are the next three
_FIRST_TIME = 1e-3  # of the duration
_STEPS = 6.0  # for each factor e in the root of time, while that is small
_PRECISION = 0.01
_MORE_STEPS = 1.25  # a level
# The widths of the elements, from left to right. Those up to the kink are in the line's own deviations, to which the
# outer ones add the largest of any line: its tails reach all the others.
_OWN_WIDTHS, _SHARED_WIDTHS = np.array([7.0, 3.5, 2.2, 1.5, 1.0]), np.array([7.0, 1.4, 0.3, 0.0, 0.0])
_TO_FRONT = np.array([1.5, 1.2, 0.7, 0.25])  # relative to each other
# Where the front starts far from the kink they are deviations, and the one at `_GAP` takes what the others leave.
_TO_FAR_FRONT, _GAP = np.array([1.2, 1.8, 3.0, 2.0, 2.5, 1.2, 0.4]), 3
_GRADING = 3.0  # the ratio of neighbouring widths in a layer beside the kink


@dataclass(frozen=True)
class CurveProblem:
    """`derivatives` are those of the generator in some parameters."""

    lines: StateLines
    generator: PlaneGenerator
    derivatives: Sequence[PlaneGenerator]
    duration: float
    deviations: Callable[[float], Floats]  # about those of x after a time, from each line
    start: float  # where the front is at first: at the kink, or past it where the loss changes sign
    layer: float  # over which the solution falls off left of the kink, in deviations


@dataclass(frozen=True)
class CurveLevel:
    """A front is given by its *depths*: how many deviations it lies past its start, on each line."""

    problem: CurveProblem
    number: int

    @property
    def degree(self) -> int:
        """Of every element in x. One more gains over a digit, which is as much as two levels gain in v and in time."""
        return _DEGREE + (self.number + 1) // 2

    @property
    def precision(self) -> float:
        """Newton's last correction of a depth, beside that depth or 1. About its square is left."""
        return _PRECISION / 2**self.number

    @cached_property
    def roots(self) -> Floats:
        """The roots of the times of the steps. They begin geometric, with `ORDER` of them before the first time."""
        table = np.geomspace(math.sqrt(_FIRST_TIME / 3**self.number), 1.0, 200)
        clock = np.log(table) + 2.0 * table
        count = math.ceil(_STEPS * _MORE_STEPS**self.number * (clock[-1] - clock[0]))
        roots = math.sqrt(self.problem.duration) * np.interp(np.linspace(clock[0], clock[-1], count + 1), clock, table)
        return np.append(roots[0] * (roots[1] / roots[0]) ** np.arange(-ORDER, 0), roots)

    @cached_property
    def _layers(self) -> Floats:
        return _GRADING ** -np.arange(1.0, 1.0 - math.log(min(self.problem.layer, 1.0) / 2, _GRADING))

    @property
    def kink(self) -> int:
        """The number of the element that begins at x = 0."""
        return len(_OWN_WIDTHS) + len(self._layers)

    @property
    def unknowns(self) -> int:
        """The nodes of each element on each line."""
        elements = self.kink + len(_TO_FAR_FRONT if self.problem.start else _TO_FRONT)
        return elements * (self.degree + 1) * self.problem.lines.count

    @property
    def memory(self) -> float:
        """In bytes: a few copies of the blocks, each of which couples all the nodes of an element on all lines."""
        return 64.0 * self.unknowns * (self.degree + 1) * self.problem.lines.count

    @property
    def work(self) -> float:
        """About proportional to the time of a solve."""
        return len(self.roots) * self.unknowns * self.problem.lines.count

    def edges(self, deviations: Floats, depths: Floats) -> Floats:
        """An array (…, elements + 1, lines), for depths (…, lines)."""
        start, kink = self.problem.start, self.kink
        outer = np.hypot(_OWN_WIDTHS[:, None] * deviations, _SHARED_WIDTHS[:, None] * deviations.max())
        widths = np.concatenate([outer, self._layers[:, None] * deviations])
        if start:
            shares = _TO_FAR_FRONT[:, None] / np.hypot(_TO_FAR_FRONT.sum(), start / deviations)
            shares[_GAP] += 1.0 - shares.sum(axis=0)
        else:
            shares = _TO_FRONT[:, None] / _TO_FRONT.sum()
        edges = np.zeros((*depths.shape[:-1], kink + len(shares) + 1, len(deviations)))
        edges[..., :kink, :] = -widths[::-1].cumsum(axis=0)[::-1]
        edges[..., kink + 1 :, :] = shares.cumsum(axis=0) * (start + depths * deviations)[..., None, :]
        return edges
