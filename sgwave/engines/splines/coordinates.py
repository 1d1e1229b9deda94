"""The coordinates of a solve, its meshes, and the pricing equation in them."""

from abc import ABC, abstractmethod
from collections import defaultdict
from collections.abc import Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from ...checks import Floats
from ...contracts.timeline import Timeline
from ...models import Direction, Process
from ...models.factors import YIELDS
from ...operators.staged import OperatorStage
from ...solvers.equations import Equation
from ...spaces.meshes import Derivative, Form, Mesh
from ...spaces.splines import SplineAxis
from ..motion import Motion
from .ladder import MeshFrame

Slope = list[tuple[float, tuple[int, ...]]]  # a sum of derivatives: each a coefficient, and the axes to take it along


class Demands(NamedTuple):
    """What the meshes must be fit for. `points` are the process's at which prices are wanted.

    `times` are the shortest and the longest maturity. The domain leaves out paths with about the chance `neglected`,
    and is then made `reach` times as wide. With `own_axes` each asset needs an axis of its own.
    """

    points: Floats
    times: tuple[float, float]
    neglected: float
    degree: int
    own_axes: bool
    reach: float = 1.0


def edge_centres(
    timeline: Timeline, asset: int, motion: Motion, scale: float, ends: Floats
) -> list[tuple[float, float]]:
    """Where an axis with this motion meets the edges of the boxes, each with the scale of a mesh there.

    `scale` is the deviation over the shortest step, which is all the time that a cut has to heal.
    """
    edges = np.unique([edge[asset] for box in timeline.cuts for edge in (box.lower, box.upper)])
    shifts = [motion.shift(date) for date in timeline.dates.tolist()]
    places = np.add.outer(edges[np.isfinite(edges)], shifts).ravel()
    places = places[(ends[0] < places) & (places < ends[1])]
    distinct = np.unique(np.round(places / scale), return_index=True)[1]
    return [(place, 2 * scale) for place in places[distinct]]


class Coordinates(ABC):
    """With X = x + shift(t), the price is exp(tilt · X) w(z) at z = matrix (X, states).

    Here x are the moves of the log-spots, and the shifts are those of the `motions`. A `tilt` takes an asset as the
    numeraire, which keeps a call bounded. Coordinates stay as they are when a parameter of the market moves.
    """

    process: Process
    meshes: list[Mesh]
    matrix: Floats
    motions: list[Motion]
    tilt: Floats

    banded = True  # whether the matrix in B-splines has a band much narrower than the space
    is_smooth = False  # whether a European's error falls at the full order of the splines
    most_unknowns = np.inf

    @abstractmethod
    def __init__(self, process: Process, timeline: Timeline, demands: Demands) -> None: ...

    @abstractmethod
    def generator(self, axes: Sequence[SplineAxis], time: float) -> Equation:
        """That of the log-forwards and the states, as it acts on w just after a time."""

    @abstractmethod
    def generator_slope(self, direction: Direction[Any], axes: Sequence[SplineAxis], time: float) -> Equation:
        """Its derivative in a parameter other than the rate and the dividends."""

    def taper(self, number: int, axis: SplineAxis, points: Floats) -> Floats:
        """A factor on what is paid, along the axis of this number. It is 1 wherever the paths go."""
        return np.ones_like(points)

    @property
    def full_axes(self) -> dict[str, list[int]]:
        """The axes that are refined together on a full tensor product, by name. Sparse sets have none."""
        count = self.process.count
        if len(self.meshes) == count:
            return {"prices": list(range(count))}
        return {"prices": [0], "volatility": [1]} if count == 1 else {}

    @property
    def frame(self) -> MeshFrame:
        """What a frozen setting keeps of these coordinates."""
        return MeshFrame(self.meshes, self.matrix, self.tilt)

    def adopt(self, frame: MeshFrame) -> None:
        """Take the frame of a like task. Where the spots have moved, so have the walls, and the meshes follow them."""
        meshes = []
        for frozen, fresh in zip(frame.meshes, self.meshes, strict=True):
            if frozen.zero != fresh.zero:  # a wall has come into reach, or gone out of it
                meshes.append(fresh)
            else:
                meshes.append(frozen.stretched(*np.where(fresh.zero, fresh.breaks[[0, -1]], frozen.breaks[[0, -1]])))
        self.meshes = meshes
        self.matrix = frame.matrix
        self.tilt = frame.tilt

    @cached_property
    def loadings(self) -> Floats:
        """X is this times the leading coordinates: those of the *price axes*."""
        loadings = np.linalg.pinv(self.matrix)[: self.process.count]
        return loadings[:, : np.flatnonzero(np.abs(loadings).max(axis=0) > 1e-14).max() + 1]

    @property
    def has_own_axes(self) -> bool:
        """Whether the leading coordinates are X itself."""
        count = self.process.count
        return np.array_equal(self.matrix[:count], np.eye(count, self.matrix.shape[1]))

    def shift(self, time: float) -> Floats:
        """X − x."""
        return np.array([motion.shift(time) for motion in self.motions])

    def speeds(self, earlier: float, later: float) -> Floats:
        """How fast the shifts fall between two times with no end of a rest between them."""
        return np.array([motion.speed_between(earlier, later) for motion in self.motions])

    def places(self, points: Floats, time: float) -> tuple[Floats, Floats]:
        """The coordinates of the process's points at a time, and the price there over w."""
        moved = points + np.pad(self.shift(time), (0, points.shape[1] - self.process.count))
        return moved @ self.matrix.T, np.exp(moved[:, : self.process.count] @ self.tilt)

    def exponentials(self, powers: Floats, time: float) -> tuple[Floats, Floats]:
        """Each exp(p · x), as a part of w, is a factor times exp(rates · z): the factors, and the rates as rows."""
        return np.exp(-powers @ self.shift(time)), (powers - self.tilt) @ self.loadings

    def slope(self, asset: int) -> Slope:
        """The derivative of the price in a log-spot, as it acts on w."""
        terms = [(self.tilt[asset], ()), *((weight, (axis,)) for axis, weight in enumerate(self.matrix[:, asset]))]
        return [term for term in terms if term[0]]

    def with_drift(self, equation: Equation, speeds: Floats) -> Equation:
        """The equation with these further drifts of the log-spots."""
        terms: dict[Any, float] = defaultdict(float, equation)
        for asset, speed in enumerate(speeds):
            for weight, axes in self.slope(asset):
                terms[tuple((axis, Derivative(1)) for axis in axes)] += speed * weight
        return terms

    def equation(self, axes: Sequence[SplineAxis], earlier: float, later: float) -> Equation:
        """L in w' = L w between two times, which leaves out the discount."""
        drifts = self.process.carry(earlier, later) - self.speeds(earlier, later)
        return self.with_drift(self.generator(axes, (earlier + later) / 2), drifts)

    def stages(self, earlier: float, later: float) -> Sequence[OperatorStage[Form]]:
        """Those that apply L, where its products would take too many sweeps. `equation` is then only its stiff part."""
        return ()

    def derivative(self, way: Direction[Any], axes: Sequence[SplineAxis], earlier: float, later: float) -> Equation:
        """That of L and of the discount, in a parameter."""
        if way.parameter not in ("rate", *YIELDS):
            by_quanto = way.slope(lambda process: process.carry(earlier, later))
            slope = self.generator_slope(way, axes, (earlier + later) / 2)
            return self.with_drift(slope, by_quanto) if by_quanto.any() else slope
        discount: Equation = {(): -way.slope(lambda process: process.rate(earlier, later))}
        return self.with_drift(discount, way.slope(lambda process: process.carry(earlier, later)))


class JumpCoordinates(Coordinates):
    """Of a model with jumps and two axes. Its factors are dense, so that the work grows like unknowns^(3/2)."""

    most_unknowns = 60_000
    inner = 0.8  # of the tails' exponent, for the narrower domain on which the effect of cutting is measured

    @staticmethod
    def tail(demands: Demands) -> float:
        """The domain leaves out a chance of about exp(−this)."""
        return demands.reach * float(np.log(200 / min(demands.neglected, 1e-2)))
