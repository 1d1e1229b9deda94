"""European options under BNS and the Clayton copula, as problems for the tensor engine's tolerance loop."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ...backends import Vector, select_backend
from ...backends.tables import Ints
from ...checks import Floats
from ...errors import InputError
from ...models.levy import BNS, ClaytonLevy
from ...solvers.equations import Discretisation, bytes_needed, unknowns
from ...solvers.stepping import Stepper
from ...solvers.tolerance import Trial
from ...spaces.index_sets import IndexSet
from ...spaces.meshes import Mesh
from ...spaces.splines import SplineAxis
from ...spaces.tensors import switched_loads
from ..request import SURFACE_SLACK, Request, slack_of
from ..volatility.claims import claim_of
from ..volatility.loads import cross_rule, payoff_vector
from .bns import BnsPlane
from .clayton import ClaytonPlane
from .plane import Direction, Plane

_READ_OFF = ("spot", "rate", "dividend", "v0")  # sensitivities that need no equation of their own


class Jet(NamedTuple):
    """The undiscounted price and its derivatives, as arrays (points, strikes, …)."""

    value: Floats
    gradient: Floats  # in the log-spots, and then any state
    hessian: Floats  # in the log-spots
    ageing: Floats  # in the maturity
    derivatives: Floats  # in each direction


@dataclass(frozen=True)
class Solved:
    """w at maturity, with the sensitivities in further columns."""

    problem: "TensorProblem"
    discretisation: Discretisation
    u: Vector

    @property
    def caution(self) -> float:
        """How many times the last levels' changes the error may be. The coarsest meshes hardly see an oblique kink."""
        return 4.0 if self.discretisation.space.index_set.tops.min() <= 1 else 1.5


class Figures(NamedTuple):
    """Arrays (points, strikes, …)."""

    prices: Floats
    greeks: dict[str, Floats]
    sensitivities: dict[str, Floats]


def _directions(request: Request) -> list[Direction]:
    names = [name for name in request.sensitivities if name not in _READ_OFF]
    if isinstance(request.model, BNS):
        return [(name, None) for name in names]
    names = list(dict.fromkeys(names + ["sigma"] * ("vega" in request.greeks)))
    return [(name, i) for name in names for i in ([None] if name in ("theta", "eta") else range(2))]


class TensorProblem:
    """See `fixed_frame.FixedProblem`. The error is watched at `moves` of the log-spots, of which the first is 0.

    A call is solved as a put, whose payoff is bounded, and its forward is added.
    """

    def __init__(self, request: Request, moves: Floats, reach: float = 1.0, degree: int = 5) -> None:
        self.request, self.moves, self.maturity = request, moves, request.contract.maturity
        model, self.directions = request.model, _directions(request)
        self.claim, self._sign = claim_of(request.contract.payoff, model)
        self.carry = model.rate - np.array([asset.dividend for asset in getattr(model, "assets", [model])])
        self.atol = request.absolute_tolerance(self.claim.size)
        self.is_solved = bool(self.maturity and len(self.claim.amounts))
        self._parity = self.is_solved and not self.claim.is_bounded and bool((self.claim.amounts > 0).all())
        self._paid = self.claim.opposite() if self._parity else self.claim
        if self.is_solved:
            self.plane = self._plane(reach * np.log(200 / min(request.rtol, 1e-2)), degree)
            if self._parity:
                self._growth = np.array([[self.plane.convexity(powers, way) for way in (None, *self.directions)]
                                         for powers in self.claim.powers])  # fmt: skip

    def _plane(self, tail: float, degree: int) -> Plane:
        model, claim, window = self.request.model, self.claim, np.abs(self.moves).max(axis=0)
        if isinstance(model, ClaytonLevy):
            return ClaytonPlane(model, self.maturity, window, tail, degree, self.request.rtol)
        if not claim.is_linear:
            raise InputError(
                "weights gives a power of the spot; under this model a geometric payoff's weight must be 1"
            )
        ratios = claim.strikes / claim.amounts[0]
        return BnsPlane(model, self.maturity, np.log(ratios[ratios > 0]), window[0], tail, degree)

    @property
    def meshes(self) -> Sequence[Sequence[Mesh]]:
        return [self.plane.meshes] if self.is_solved else []

    @property
    def columns(self) -> int:
        return len(self.claim.strikes) * (1 + len(self.directions))

    def host_bytes(self, indices: IndexSet) -> float:
        """The dense factors and the payoff's lines take about as much as the vectors."""
        return bytes_needed(self.plane.meshes, indices, self.columns)

    def _payoff(self, axes: Sequence[SplineAxis]) -> Floats:
        """The coefficients, with an index for each axis and last the strikes. Lines run across the kink."""
        claim, plane, batch = self._paid, self.plane, len(self.claim.strikes)
        powers = claim.powers @ plane.mixing
        slopes = np.abs(claim.amounts @ powers) * [np.diff(mesh.breaks).min() for mesh in plane.meshes]
        line = int(np.argmax(slopes)) if len(plane.mixing) > 1 else 0
        across, (tests,) = cross_rule([axes[1 - line]], 16, 2 + axes[line].levels // 2)
        starts = claim.amounts * np.exp(np.minimum(across * powers[:, 1 - line], 300.0))

        def function(rows: Ints, points: Floats) -> Floats:
            along = np.exp(np.minimum(points[:, :, None] * powers[:, line], 300.0))
            gaps = (along @ starts[rows // batch, :, None])[:, :, 0] - claim.strikes[rows % batch, None]
            paid = (np.ones_like(gaps) if claim.digital else gaps) * plane.taper(line, axes[line], points)
            return np.stack([gaps, paid], axis=2)

        loads = switched_loads(axes[line], function, len(across) * batch).reshape(len(across), batch, -1)
        tensor = np.tensordot(tests * plane.taper(1 - line, axes[1 - line], across[:, 0]), loads, 1)
        return np.moveaxis(tensor, -1, line)

    def run(self, indices: IndexSet, accuracy: float, trimmed: bool = False, stepper: Stepper | None = None) -> Solved:
        """One solve."""
        plane, meshes = self.plane, [mesh.trimmed if trimmed else mesh for mesh in self.plane.meshes]
        axes = tuple(mesh.axis(top) for mesh, top in zip(meshes, indices.tops.tolist(), strict=True))
        backend = select_backend(self.request.backend, unknowns(meshes, indices) * self.columns)
        derivatives = [plane.derivative(direction, axes) for direction in self.directions]
        own = Discretisation(meshes, indices, backend, plane.equation(axes), derivatives, banded=plane.banded)
        u = payoff_vector(own, self._payoff(axes), len(derivatives))
        times = [self.maturity]
        return Solved(
            self, own, (own.evolve(u, times, accuracy) if stepper is None else own.step(u, times, stepper))[0]
        )

    def _forward(self, moves: Floats, states: int) -> Jet:
        """Of the gap between the aggregate and the strike."""
        claim, ones = self.claim, np.ones((len(self.claim.strikes), 1))
        growth = self._growth if self._parity else np.zeros((len(claim.amounts), 1 + len(self.directions)))
        rates = claim.powers @ self.carry + growth[:, 0]
        terms = (claim.amounts * np.exp(moves @ claim.powers.T + rates * self.maturity))[:, None] * ones
        gradient = terms @ np.pad(claim.powers, ((0, 0), (0, states)))
        hessian = np.einsum("pbk,ki,kj->pbij", terms, claim.powers, claim.powers)
        return Jet(
            terms.sum(axis=2) - claim.strikes, gradient, hessian, terms @ rates, self.maturity * terms @ growth[:, 1:]
        )

    def _jet(self, solved: Solved | None, moves: Floats) -> Jet:
        count, batch = moves.shape[1], len(self.claim.strikes)
        gap = self._forward(moves, 2 - count)
        if solved is None:
            paid = Jet(np.ones_like(gap.value), *map(np.zeros_like, gap[1:])) if self.claim.digital else gap
            return Jet(*((part.T * (gap.value > 0).T).T for part in paid))
        plane, own = self.plane, solved.discretisation
        places = np.hstack([moves + plane.drift * self.maturity, np.tile(plane.state, (len(moves), 1))])
        values, slopes, bends = own.evaluator.jet(solved.u, places, 2)
        slopes, ageing = slopes[:, :batch], np.zeros((len(moves), batch))
        if "theta" in self.request.greeks:
            speeds = plane.drift + plane.mixing[:, count:] @ plane.state / self.maturity
            ageing = own.evaluator.values(own.rate(solved.u), places) + slopes[..., :count] @ speeds
        slopes[..., count:] -= slopes[..., :count] @ plane.mixing[:, count:]
        derivatives = values[:, batch:].reshape(len(moves), -1, batch).swapaxes(1, 2)
        jet = Jet(values[:, :batch], slopes, bends[:, :batch, :count, :count], ageing, derivatives)
        return Jet(*map(np.add, jet, gap)) if self._parity else jet

    def figures(self, solved: Solved | None, moves: Floats) -> Figures:
        """What the request asks for, at these moves of the log-spots."""
        request, model, count = self.request, self.request.model, moves.shape[1]
        jet = Jet(*(self._sign * np.exp(-model.rate * self.maturity) * part for part in self._jet(solved, moves)))
        spots, slopes = model.spots * np.exp(moves)[:, None], jet.gradient[..., :count]
        own = slice(None) if count > 1 else 0

        def sensitivity(name: str) -> Floats:
            if name in _READ_OFF:
                rate = self.maturity * (slopes.sum(axis=2) - jet.value)
                per_asset = {"spot": slopes / spots, "dividend": -self.maturity * slopes, "v0": jet.gradient[..., 1:]}
                return rate if name == "rate" else per_asset[name][..., own]
            found = jet.derivatives[..., [k for k, way in enumerate(self.directions) if way[0] == name]]
            return found if found.shape[2] > 1 else found[..., 0]

        greeks: dict[str, Callable[[], Floats]] = {
            "delta": lambda: slopes / spots,
            "gamma": lambda: (jet.hessian - slopes[..., None] * np.eye(count)) / spots[..., None] / spots[:, :, None],
            "vega": lambda: sensitivity("sigma") if count > 1 else 2 * np.sqrt(model.v0) * jet.gradient[..., 1:],
            "theta": lambda: model.rate * jet.value - jet.ageing,
            "rho": lambda: sensitivity("rate"),
            "correlation": lambda: np.zeros_like(jet.hessian),
        }
        others = {name: sensitivity(name) for name in request.sensitivities}
        return Figures(jet.value, {name: greeks[name]() for name in request.greeks}, others)

    def _allowed(self, name: str, values: Floats) -> Floats:
        """For a Greek or sensitivity, relative to its largest entry."""
        unit = self.request.model.spots.max() ** {"delta": 1, "spot": 1, "gamma": 2}.get(name, 0)
        largest = np.abs(values).max(axis=(0, *range(2, values.ndim)), keepdims=True)
        return np.broadcast_to(slack_of(name) * np.maximum(self.request.rtol * largest, self.atol / unit), values.shape)

    def solve(self, indices: IndexSet, accuracy: float, trimmed: bool) -> Trial[Solved]:
        solved = self.run(indices, accuracy, trimmed)
        prices, greeks, sensitivities = self.figures(solved, self.moves)
        slack = SURFACE_SLACK / 2 if len(self.moves) > 1 else 1.0
        allowed = slack * np.maximum(self.request.rtol * np.abs(prices[:1]), max(self.atol, 1e-300)) + 0 * prices
        named = [*greeks.items(), *sensitivities.items()]
        return Trial(
            solved,
            np.concatenate([prices.ravel(), *(values.ravel() for _, values in named)]),
            np.concatenate([allowed.ravel(), *(self._allowed(name, values).ravel() for name, values in named)])
            / solved.caution,
            lambda: np.zeros((len(indices), 0)),
        )
