"""A request, as a problem for the tolerance loop."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from ...backends import select_backend
from ...checks import Floats
from ...contracts import American, Barrier, Bermudan, Compound
from ...solvers.equations import unknowns
from ...solvers.stepping import Stepper
from ...solvers.tolerance import Trial
from ...spaces.index_sets import IndexSet
from ...spaces.meshes import Mesh
from ..request import Request, slack_of
from .choices import choice_bytes
from .claims import claim_of
from .compound import compound
from .domain import Domain, Extent
from .early import Exercisable, early
from .legs import Run
from .market import directions_of, market_of
from .plans import Plan, Setting, barrier, combined, european, walls_of
from .readings import Part, Solved, Sum, Where, greek, parameters_for, sensitivity

_REMOTE = 2.5  # standard deviations
_KEPT_SOLVES = 4  # the tolerance loop keeps its coarser ones, which add up to a few of the finest
_TENSOR_COPIES = 30  # the payoff is projected on the full product of the price axes, from Gauss nodes


@dataclass(frozen=True)
class Goal:
    """The points at which to watch the error. The first is today's.

    The price there is wanted to the request's tolerance, and at the others to `slack` times it. If `relative`, each
    point's own price may widen that. Greeks and sensitivities are watched at all the points.
    """

    points: Floats
    extent: Extent
    slack: float
    relative: bool


def solved_parts(part: Part, weight: float = 1.0) -> Iterator[tuple[float, Solved]]:
    """The Galerkin solutions in a part."""
    if isinstance(part, Solved):
        yield weight, part
    elif isinstance(part, Where):
        yield from solved_parts(part.part, weight)
    elif isinstance(part, Exercisable):
        yield from solved_parts(part.held[-1], weight)
    elif isinstance(part, Sum):
        for share, inner in part.parts:
            yield from solved_parts(inner, weight * share)


class PricingProblem:
    """See `FixedProblem`."""

    def __init__(self, request: Request, goal: Goal, reach: float = 1.0, degree: int = 5) -> None:
        self.request, self.goal = request, goal
        model, contract = request.model, request.contract
        self.market = market = market_of(model)
        self.directions = directions_of(model, parameters_for(market, request.greeks, request.sensitivities))
        self.claim, self._sign = claim_of(contract.payoff, model)
        self.times = sorted({*request.maturities, contract.maturity})
        self.when = self.times.index(contract.maturity)
        self.atol = request.absolute_tolerance(self.claim.size)
        # A small price may come wholly from paths past the usual ends, and no narrower domain would show that.
        hidden = isinstance(contract, Compound) or getattr(contract, "knock", "") == "in" or self.claim.function
        remote = hidden or self.claim.remoteness(market, self.times[-1]) > _REMOTE
        neglected = min(request.rtol, max(10 * self.atol / (self.claim.size or 1.0), 1e-15)) if remote else request.rtol
        domain = Domain(market, (self.times[0], self.times[-1]), goal.extent, neglected, reach, degree)
        self.caution = 2.0 if isinstance(contract, American) else 1.0  # an extrapolation converges less regularly
        self.setting = Setting(market, self.directions, self.times, domain)
        self.order = 2 if request.greeks or request.sensitivities else 0

    @cached_property
    def plan(self) -> Plan:
        """Of the contract."""
        contract, setting, claim = self.request.contract, self.setting, self.claim
        if isinstance(contract, American | Bermudan):
            return early(setting, claim, contract)
        if isinstance(contract, Compound):
            if self._sign < 0:  # an option on a debt is the opposite option on the amount owed
                kind = "put" if contract.outer_kind == "call" else "call"
                contract = replace(contract, outer_strike=-contract.outer_strike, outer_kind=kind)
            return compound(setting, claim, contract)
        if isinstance(contract, Barrier):
            plan = barrier(setting, claim, walls_of(contract, self.request.model), contract.knock)
        else:
            plan = european(setting, claim)
        return plan if self._sign > 0 else combined((-1.0, plan))

    @property
    def meshes(self) -> Sequence[Sequence[Mesh]]:
        return [leg.meshes for leg in self.plan.legs]

    @property
    def columns(self) -> int:
        return len(self.claim.strikes) * (1 + len(self.directions))

    def host_bytes(self, indices: IndexSet) -> float:
        """The payoff's tensor, the solution at each maturity, and the holder's choice."""
        tops, most = indices.tops.tolist(), 0.0
        for leg in self.plan.legs:
            sizes = [sum(mesh.sizes(top)) for mesh, top in zip(leg.meshes, tops, strict=True)]
            tensor = _TENSOR_COPIES * np.prod(sizes[: len(leg.frame.matrix)], dtype=float)
            most += 8.0 * self.columns * (tensor + _KEPT_SOLVES * len(self.times) * unknowns(leg.meshes, indices))
            if isinstance(self.request.contract, American | Bermudan | Compound):
                most += choice_bytes(sizes, self.columns)
        return most

    def run(self, indices: IndexSet, accuracy: float, trimmed: bool = False, stepper: Stepper | None = None) -> Part:
        """The contract's value on one index set."""
        backend = select_backend(self.request.backend, unknowns(self.meshes[0], indices) * self.columns)
        return self.plan.solve(Run(indices, backend, accuracy, trimmed, stepper))

    def figures(self, part: Part, points: Floats) -> tuple[Floats, dict[str, Floats], dict[str, Floats]]:
        """The prices (maturities, points, strikes), and the Greeks and sensitivities (points, strikes, …)."""
        request, directions = self.request, self.directions
        readings = [part.read(points, when, self.order * (when == self.when)) for when in range(len(self.times))]
        own = readings[self.when]
        greeks = {name: greek(name, request.model, self.market, directions, points, own) for name in request.greeks}
        others = {name: sensitivity(name, request.model, directions, points, own) for name in request.sensitivities}
        return np.array([reading.value for reading in readings]), greeks, others

    def _allowed(self, name: str, values: Floats) -> Floats:
        """For a Greek or sensitivity, relative to its largest entry."""
        unit = self.market.spots.max() ** {"delta": 1, "spot": 1, "spots": 1, "gamma": 2}.get(name, 0)
        largest = np.abs(values).reshape(*values.shape[:2], -1).max(axis=2)
        largest[1:] = largest.max(axis=0) * (self.goal.slack if self.goal.relative else 0.5)
        allowed = slack_of(name) * np.maximum(self.request.rtol * largest, self.atol / unit)
        return np.broadcast_to(allowed.reshape(allowed.shape + (1,) * (values.ndim - 2)), values.shape)

    def solve(self, indices: IndexSet, accuracy: float, trimmed: bool) -> Trial[Part]:
        part, goal = self.run(indices, accuracy, trimmed), self.goal
        prices, greeks, sensitivities = self.figures(part, goal.points)
        sizes = np.maximum(np.abs(prices[:, :1]), np.abs(prices) * goal.relative)
        allowed = np.maximum(self.request.rtol * sizes, max(self.atol, 1e-300))
        allowed[:, 0] /= self.caution
        allowed[:, 1:] *= goal.slack
        named = [*greeks.items(), *sensitivities.items()]
        return Trial(
            part,
            np.concatenate([prices.ravel(), *(values.ravel() for _, values in named)]),
            np.concatenate([allowed.ravel(), *(self._allowed(name, values).ravel() for name, values in named)]),
            partial(self._effects, part, allowed),
        )

    def of_prices(self, values: Floats) -> Floats:
        """The entries that go with the prices among the values of a `Trial`: (maturities, points, strikes)."""
        shape = len(self.times), len(self.goal.points), len(self.claim.strikes)
        return values[: np.prod(shape)].reshape(shape)

    def _effects(self, part: Part, allowed: Floats) -> Floats:
        effects = [
            sum(weight * own.block_values(self.goal.points, when) for weight, own in solved_parts(part))
            for when in range(len(self.times))
        ]
        shares = np.stack(effects, axis=1)[..., : allowed.shape[-1]] / allowed
        return shares.reshape(len(shares), -1)
