"""The discretisation in periodic waves."""

from bisect import bisect_left
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cache, partial
from math import prod

import numpy as np

from ...backends import Backend, Vector
from ...backends.tables import WaveNodes, WaveStep
from ...checks import Floats
from ...contracts.aggregates import Box
from ...contracts.timeline import Amount, Timeline, Where
from ...models import LognormalProcess, Process
from ...pricing.discretisation import Discretisation
from ...pricing.greeks import Greeks
from ...spaces.bsplines import composite_gauss
from ...spaces.waves import WaveAxis, cut_weights
from .loads import Products, cash_in_box, extreme_in_box
from .solution import PeriodicSolution
from .stages import Stage, centre, choice_axes

_REACH = 6  # nodes on either side of the boundary of a choice, through which its gain is interpolated
_ENTRIES_AT_ONCE = 1 << 22  # bounds the host's tables for a batch of strikes


@dataclass(frozen=True)
class WaveBasis:
    """Products of waves. A tensor holds their coefficients, or with `at_nodes` the values at their nodes."""

    axes: tuple[WaveAxis, ...]
    at_nodes: bool = False


@dataclass(frozen=True)
class PeriodicFunction:
    """The sum of weighted tensors of shape (1 + directions, strikes, entries), which are added only when needed."""

    terms: tuple[tuple[float, WaveBasis, Vector], ...] = ()


class Periodic(Discretisation[PeriodicFunction]):
    """Each axis follows the mean of its log-spot. What a date leaves is projected on the stage that ends there."""

    def __init__(self, timeline: Timeline, greeks: Greeks, stages: list[Stage], backend: Backend) -> None:
        self._timeline, self._process, self._directions = timeline, greeks.process, greeks.directions
        self._stages, self._ends, self._backend = stages, [stage.end for stage in stages], backend
        self._centre = cache(partial(centre, self._process))
        self._shape = 1 + len(self._directions), timeline.strikes

    def _stage(self, time: float) -> Stage:
        return self._stages[bisect_left(self._ends, time)]

    def nothing(self) -> PeriodicFunction:
        return PeriodicFunction()

    def add(self, u: PeriodicFunction, weight: float, v: PeriodicFunction) -> PeriodicFunction:
        return PeriodicFunction(u.terms + tuple((weight * own, basis, x) for own, basis, x in v.terms))

    def _sum(self, terms: Sequence[tuple[float, Vector]], size: int) -> Vector:
        """A new tensor."""
        total = self._backend.empty((*self._shape, size)) if terms else self._backend.full((*self._shape, size), 0.0)
        for number, (weight, x) in enumerate(terms):
            self._backend.combine(total, weight, x, min(number, 1))
        return total

    def _by_basis(self, u: PeriodicFunction) -> list[tuple[float, WaveBasis, Vector]]:
        """The same terms, with one for each basis."""
        found: dict[WaveBasis, dict[int, tuple[float, Vector]]] = {}
        for weight, basis, x in u.terms:
            own = found.setdefault(basis, {})
            own[id(x)] = weight + own.get(id(x), (0.0, x))[0], x
        terms = []
        for basis, own in found.items():
            parts = [(weight, x) for weight, x in own.values() if weight]
            if len(parts) > 1:
                parts = [(1.0, self._sum(parts, parts[0][1].shape[2]))]
            terms += [(weight, basis, x) for weight, x in parts]
        return terms

    def _product(self, x: Vector, matrices: Sequence[Floats]) -> Vector:
        for matrix in matrices:
            x = self._backend.along_axis(x.reshape(prod(self._shape), len(matrix), -1), matrix[None])
        return x.reshape(*self._shape, -1)

    def _restricted(
        self, x: Vector, basis: WaveBasis, axes: tuple[WaveAxis, ...], lows: Floats, highs: Floats
    ) -> Vector:
        """The projection on these axes of a tensor's function between the places on each."""
        matrices = [own.products(axis, *ends) for own, axis, *ends in zip(basis.axes, axes, lows, highs, strict=True)]
        if basis.at_nodes:
            analyses = (own.values(own.nodes) * own.length / own.size for own in basis.axes)
            matrices = [analysis @ matrix for analysis, matrix in zip(analyses, matrices, strict=True)]
        return self._product(x, matrices)

    def _ranges(self, time: float, box: Box | None) -> tuple[Floats, Floats]:
        """The ends of a box on each axis."""
        lows, highs = np.array([(axis.low, axis.high) for axis in self._stage(time).axes]).T
        if box is None:
            return lows, highs
        lower, upper = np.clip([box.lower, box.upper] - self._centre(time), lows, highs)
        return lower, np.maximum(lower, upper)

    def _on_stage(self, u: PeriodicFunction, time: float) -> Vector:
        """One new tensor on the waves of the stage."""
        stage, whole = self._stage(time), self._ranges(time, None)
        terms = [(weight, x) for weight, basis, x in u.terms if basis == WaveBasis(stage.axes)]
        others = PeriodicFunction(tuple(term for term in u.terms if term[1] != WaveBasis(stage.axes)))
        terms += [(weight, self._restricted(x, own, stage.axes, *whole)) for weight, own, x in self._by_basis(others)]
        return self._sum(terms, stage.size)

    def _within(self, time: float, u: PeriodicFunction, box: Box | None) -> PeriodicFunction:
        if box is None:
            return u
        basis, ranges = WaveBasis(self._stage(time).axes), self._ranges(time, box)
        terms = ((weight, basis, self._restricted(x, own, basis.axes, *ranges)) for weight, own, x in self._by_basis(u))
        return PeriodicFunction(tuple(terms))

    def _where(self, time: float, u: PeriodicFunction, where: Where) -> PeriodicFunction:
        """A level of the aggregate is a box, or all but a box."""
        aggregate = self._timeline.aggregate
        if not where.side:
            return self._within(time, u, where.box)
        box = aggregate.all_beyond(float(np.max(where.level)))
        inside = self._within(time, u, box if where.box is None else box.within(where.box))
        return inside if where.side == aggregate.inward else self.add(self._within(time, u, where.box), -1.0, inside)

    def _products(self, time: float, amount: Amount, where: Where, strikes: slice) -> Products:
        axes, ranges = self._stage(time).axes, self._ranges(time, where.box)
        cash, level = (np.broadcast_to(own, self._shape[1])[strikes] for own in (amount.cash, where.level))
        if not amount.units and not where.side:
            return cash_in_box(axes, cash, *ranges)
        amount, where = replace(amount, cash=cash), replace(where, level=level)
        return extreme_in_box(axes, self._timeline.aggregate, self._centre(time), amount, where, *ranges)

    def _paid(self, time: float, amount: Amount, where: Where) -> PeriodicFunction:
        """What is paid has no sensitivity to any parameter."""
        if not amount.units and not np.any(amount.cash):
            return self.nothing()
        backend, stage, strikes = self._backend, self._stage(time), self._shape[1]
        sizes = [axis.size for axis in stage.axes]
        at_once = max(1, _ENTRIES_AT_ONCE // (2 * sum(sizes) * prod(sizes[len(sizes) // 2 :])))
        parts = []
        for first in range(0, strikes, at_once):
            earlier, later = self._products(time, amount, where, slice(first, first + at_once)).halves()
            parts.append(backend.along_axis(backend.upload(earlier), later))
        tensor = parts[0]
        if len(parts) > 1 or self._directions:
            tensor = backend.full((prod(self._shape), stage.size), 0.0)
            for first, part in zip(range(0, strikes, at_once), parts, strict=True):
                backend.combine(tensor[first : first + len(part)], 1.0, part)
        return PeriodicFunction(((1.0, WaveBasis(stage.axes), tensor.reshape(*self._shape, -1)),))

    def _choice(self, time: float, amount: Amount, given_up: PeriodicFunction) -> PeriodicFunction:
        """Its boundary is no product, so it is made at nodes."""
        axes, aggregate = choice_axes(self._stages, bisect_left(self._ends, time)), self._timeline.aggregate
        parts = []
        for weight, basis, x in self._by_basis(given_up):
            if not basis.at_nodes:
                x = self._product(x, [own.values(axis.nodes).T for own, axis in zip(basis.axes, axes, strict=True)])
            parts.append((weight, x))
        sizes = np.array([axis.size for axis in axes])
        held = parts[0][1] if len(parts) == 1 and parts[0][0] == 1 else self._sum(parts, int(sizes.prod()))
        terms = np.zeros((len(axes), sizes.max()))
        if amount.units:
            at_origins = aggregate.inward * aggregate.sizes * np.exp(self._centre(time))
            for row, axis, at_origin in zip(terms, axes, at_origins, strict=True):
                row[: axis.size] = at_origin * np.exp(axis.nodes)
        cash = np.full(self._shape[1], amount.cash, float)
        nodes = WaveNodes(sizes, terms, cash, float(aggregate.inward * amount.units), cut_weights(_REACH))
        return PeriodicFunction(((1.0, WaveBasis(axes, at_nodes=True), self._backend.gain_at_nodes(held, nodes)),))

    def gain(
        self, time: float, amount: Amount, given_up: PeriodicFunction | None, where: Where, optional: bool
    ) -> PeriodicFunction:
        """A choice has no condition but that its amount is positive, which it need not be told."""
        if optional:
            return self._choice(time, amount, given_up or self.nothing())
        paid = self._paid(time, amount, where)
        return paid if given_up is None else self.add(paid, -1.0, self._where(time, given_up, where))

    def before_dividend(self, u: PeriodicFunction, time: float, drops: Floats) -> PeriodicFunction:
        """The value at a spot of 0 is a mean around the stage's floor, since at one place it would hold a ripple."""
        stage, matrices = self._stage(time), []
        for axis, drop in zip(stage.axes, drops * np.exp(-self._centre(time)), strict=True):
            nodes, weights = composite_gauss(np.linspace(axis.low, axis.high, axis.size + 1), 8)
            left = np.exp(nodes) - drop
            is_gone = (left < np.exp(-stage.floor)) & (drop > 0)
            after = axis.values(np.log(np.where(is_gone, np.exp(-stage.floor), left)))
            after[is_gone] *= np.exp(-stage.depth * np.linspace(-1, 1, axis.size) ** 2)
            matrices.append(after.T @ (axis.values(nodes) * weights[:, None]))
        return PeriodicFunction(((1.0, WaveBasis(stage.axes), self._product(self._on_stage(u, time), matrices)),))

    def advance(self, u: PeriodicFunction, later: float, earlier: float) -> PeriodicFunction:
        axes = self._stage(later).axes
        bases = np.array([axis.base_frequency for axis in axes])

        def discount(process: Process) -> float:
            return -process.rate(earlier, later) * (later - earlier)

        def drift(process: Process) -> Floats:
            return bases * (centre(process, later) - centre(process, earlier))

        def curvature(process: Process) -> Floats:
            return process.covariance(earlier, later) * np.outer(bases, bases)

        step = WaveStep(
            sizes=np.array([axis.size for axis in axes]),
            constants=np.array([discount(self._process), *(way.slope(discount) for way in self._directions)]),
            slopes=np.array([0 * bases, *(way.slope(drift) for way in self._directions)]),
            curvatures=np.array([curvature(self._process), *(way.slope(curvature) for way in self._directions)]),
        )
        return PeriodicFunction(((1.0, WaveBasis(axes), self._backend.diffuse_waves(self._on_stage(u, later), step)),))

    def readable(self, u: PeriodicFunction) -> PeriodicSolution:
        assert isinstance(self._process, LognormalProcess)
        return PeriodicSolution(self._process, self._stages[0].axes, self._backend.download(self._on_stage(u, 0.0)))
