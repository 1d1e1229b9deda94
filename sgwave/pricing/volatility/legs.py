"""One pricing equation with its payoff and its meshes."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from ...backends import Backend, Vector
from ...checks import Floats
from ...solvers.equations import Discretisation
from ...solvers.stepping import Stepper
from ...spaces.index_sets import IndexSet
from ...spaces.meshes import Mesh
from .claims import Claim
from .frame import Frame
from .loads import payoff_tensor, payoff_vector
from .market import Direction, Market


@dataclass(frozen=True)
class Run:
    """How to solve once. Without a `stepper`, time is integrated to the relative tolerance `accuracy`."""

    indices: IndexSet
    backend: Backend
    accuracy: float
    trimmed: bool = False
    stepper: Stepper | None = None

    def advance(self, discretisation: Discretisation, u: Vector, times: Sequence[float]) -> list[Vector]:
        """The solution after each of the times."""
        if self.stepper is None:
            return discretisation.evolve(u, times, self.accuracy)
        return discretisation.step(u, times, self.stepper)

    def stride(self, discretisation: Discretisation, u: Vector, time: float, rough: bool) -> Vector:
        """The solution after one of many short times. See `Discretisation.stride`."""
        if self.stepper is None:
            return discretisation.stride(u, time, self.accuracy, rough)
        return discretisation.step(u, [time], self.stepper)[0]


@dataclass(eq=False)
class Leg:
    """Pays the claim, unless a mesh's zero boundary is touched before."""

    claim: Claim
    market: Market
    directions: Sequence[Direction]
    frame: Frame
    meshes: list[Mesh]
    _tensors: dict[tuple[int, ...], Floats] = field(default_factory=dict)

    def __post_init__(self) -> None:
        self._equation = self.frame.equation(self.market)
        self._derivatives = [self.frame.derivative(direction) for direction in self.directions]

    def start(self, run: Run) -> tuple[Discretisation, Vector]:
        """The equation on the run's space, and the payoff in it."""
        meshes = [mesh.trimmed for mesh in self.meshes] if run.trimmed else self.meshes
        discretisation = Discretisation(meshes, run.indices, run.backend, self._equation, self._derivatives)
        count = len(self.frame.matrix)
        if (key := (run.trimmed, *run.indices.tops[:count].tolist())) not in self._tensors:
            slopes = np.abs(self.claim.amounts @ self.claim.powers @ np.linalg.pinv(self.frame.matrix))
            line = int(np.argmax(slopes * [np.diff(mesh.breaks).mean() for mesh in meshes[:count]]))
            line = 0 if any(mesh.polynomials for mesh in meshes[:count]) else line
            axes = discretisation.axes[:count]
            self._tensors[key] = payoff_tensor(self.claim, self.market.spots, self.frame, axes, line)
        return discretisation, payoff_vector(discretisation, self._tensors[key], len(self.directions))
