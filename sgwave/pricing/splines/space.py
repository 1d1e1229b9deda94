"""The discretisation on spline axes."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import scipy.sparse as sparse

from ...backends import Backend, Vector
from ...checks import Floats
from ...contracts.timeline import EVERYWHERE, Amount, Box, Timeline, Where
from ...errors import InputError
from ...markets import Market
from ...operators import Operator, Term
from ...solvers.equations import TensorSystem
from ...solvers.stepping import Stepper
from ...spaces.index_sets import IndexSet
from ..discretisation import Discretisation
from ..task import Task
from .chart import Chart
from .lines import Crossing
from .loads import Loads, line_axis
from .solution import SplineFunction, SplineSolution

# An American's steps double with each level of the first axis, so that the levels' changes show their error.
_FIRST_STEPS = 8


@dataclass(frozen=True)
class Resolution:
    """How to solve once. Without a `stepper`, time is integrated to the relative tolerance `accuracy`."""

    indices: IndexSet
    backend: Backend
    accuracy: float
    trimmed: bool = False
    stepper: Stepper | None = None


class Splines(Discretisation[SplineFunction]):
    """Portfolios of the assets and of cash are carried in closed form, so that what is solved for stays bounded."""

    def __init__(self, task: Task, timeline: Timeline, chart: Chart, resolution: Resolution) -> None:
        self._timeline, self._chart, self._resolution = timeline, chart, resolution
        self._market, self._directions, self._backend = task.market, task.greeks.directions, resolution.backend
        self._further, self.steps = task.maturities, _FIRST_STEPS << int(resolution.indices.tops[0])
        meshes = [mesh.trimmed if resolution.trimmed else mesh for mesh in chart.meshes]
        axes = [mesh.axis(top) for mesh, top in zip(meshes, resolution.indices.tops.tolist(), strict=True)]
        equation = chart.equation(axes, 0.0, timeline.maturity)
        derivatives = [chart.derivative(way, axes, 0.0, timeline.maturity) for way in self._directions]
        self.system = TensorSystem(
            meshes, resolution.indices, self._backend, equation, derivatives, banded=chart.banded
        )

        aggregate = timeline.aggregate
        self._is_sum = aggregate.rule == "sum"
        self._sizes = aggregate.sizes if self._is_sum else np.zeros(0)
        self._powers = np.vstack([aggregate.powers[: len(self._sizes)], np.zeros(self._market.count)])
        self._knows_growth = self._market.knows_growth(aggregate.is_linear)
        self._line = line_axis(chart, aggregate)
        self._restrictions: dict[bytes, Operator] = {}
        self._rates = np.zeros(len(self._powers))

    def nothing(self) -> SplineFunction:
        return SplineFunction(np.zeros((self._timeline.strikes, 1 + len(self._directions), len(self._powers))))

    def add(self, u: SplineFunction, weight: float, v: SplineFunction) -> SplineFunction:
        coefficients = u.coefficients
        if v.coefficients is not None:
            coefficients = self._zeros() if u.coefficients is None else self._backend.copy(u.coefficients)
            self._backend.combine(coefficients, weight, v.coefficients, 1.0)
        return SplineFunction(u.forward + weight * v.forward, coefficients)

    def _zeros(self) -> Vector:
        return self._backend.full((self.system.space.size, self._timeline.strikes * (1 + len(self._directions))), 0.0)

    def _solved(self, coefficients: Vector) -> SplineFunction:
        return replace(self.nothing(), coefficients=coefficients)

    def _linear(self, units: float, cash: Floats | float) -> Floats:
        """Units of the aggregate and cash, as a row of the terms' amounts for each strike."""
        amounts = np.zeros((self._timeline.strikes, len(self._powers)))
        amounts[:, :-1], amounts[:, -1] = units * self._sizes, cash
        return amounts

    def gain(
        self, time: float, amount: Amount, given_up: SplineFunction | None, where: Where, optional: bool
    ) -> SplineFunction:
        if self._is_sum or not (amount.units or where.side):
            gain = self.nothing()
            gain.forward[:, 0] = self._linear(amount.units, amount.cash)
        elif given_up is None or optional or not where.side:
            gain = self._solved(self._vector(self._opaque(time, amount, where)))
            where = replace(where, side=0.0)  # an option's holder gives up nothing where it pays nothing
        else:
            raise InputError("payoff is best-of, worst-of or a function, so under this model a level can only pay")
        if given_up is not None:
            gain = self.add(gain, -1.0, given_up)
        gain = self._part(time, gain, where, optional)
        return gain if where.box is None else self._within(time, gain, where.box)

    def _loads(self, time: float) -> Loads:
        return Loads(self._chart, self.system.axes[: self._chart.loadings.shape[1]], self._timeline.maturity - time)

    def _opaque(self, time: float, amount: Amount, where: Where) -> Floats:
        """The tensor of an amount of an aggregate that is no sum."""
        aggregate = self._timeline.aggregate
        if aggregate.rule == "function":
            return self._loads(time).of_function(aggregate, amount)
        return self._loads(time).of_extreme(aggregate, amount, where, self._timeline.strikes)

    def _vector(self, tensor: Floats) -> Vector:
        """What is paid is constant in the factors, and has no sensitivity to any parameter."""
        constants = [axis.load(np.ones_like) for axis in self.system.axes[tensor.ndim - 1 :]]
        u, strikes = self.system.vector(tensor, constants), tensor.shape[-1]
        if not self._directions:
            return u
        return self._backend.mix_columns(u, np.eye(strikes, strikes * (1 + len(self._directions))))

    def _grows(self, gain: SplineFunction, where: Where, optional: bool) -> bool:
        """Whether the part that is taken grows with the aggregate, while the part that is left would not."""
        signs, units = np.unique(np.sign(self._sizes)), gain.forward[:, 0, :-1].sum(axis=1)
        if len(signs) != 1 or not self._knows_growth or self._chart.tilt.any() or self._timeline.watches_spots:
            return False
        return bool(not where.side and (units > 0).all() if optional else where.side == signs[0] and units.any())

    def _part(self, time: float, gain: SplineFunction, where: Where, optional: bool) -> SplineFunction:
        """The gain beyond the level, and if optional where it is positive. Parity takes the bounded side."""
        if not where.side and not optional:
            return gain
        if not self._grows(gain, where, optional):
            return self._solved(self._projected(time, gain, where, optional))
        loss = self.add(self.nothing(), -1.0, gain)
        return self.add(
            gain, 1.0, self._solved(self._projected(time, loss, replace(where, side=-where.side), optional))
        )

    def _projected(
        self, time: float, gain: SplineFunction, where: Where = EVERYWHERE, optional: bool = False
    ) -> Vector:
        condition = self._linear(where.side, -where.side * where.level if where.side else 1.0)
        is_plain = not optional and not gain.forward[:, 1:].any()
        if not is_plain or (where.side and gain.coefficients is not None):
            return self._along_lines(time, self._powers, gain.forward, gain.coefficients, condition, optional)
        amounts = gain.forward[:, 0]
        if where.side or amounts[:, :-1].any():
            paid = self._vector(self._loads(time).of_exponentials(self._powers, amounts, condition, self._line))
        elif amounts.any() or gain.coefficients is None:
            paid = self._vector(self._loads(time).of_cash(amounts[:, -1]))
        else:
            return gain.coefficients
        if gain.coefficients is not None:
            self._backend.combine(paid, 1.0, gain.coefficients, 1.0)
        return paid

    @cached_property
    def _crossing(self) -> Crossing:
        return Crossing(self._chart, self.system, self._line, self._timeline.strikes, 1 + len(self._directions))

    def _along_lines(
        self, time: float, powers: Floats, amounts: Floats, u: Vector | None, condition: Floats, optional: bool
    ) -> Vector:
        given_up = self._zeros()
        if u is not None:
            self._backend.combine(given_up, -1.0, u)
        return self._crossing.gain(self._timeline.maturity - time, powers, amounts, given_up, condition, optional)

    def _within(self, time: float, gain: SplineFunction, box: Box) -> SplineFunction:
        """On the assets' own axes a box is a product of 1-D matrices. A single asset's may be oblique."""
        u = self._projected(time, gain)
        if self._chart.has_own_axes:
            return self._solved(self._restriction(box, self._chart.drift * (self._timeline.maturity - time)).apply(u))
        powers, amounts = np.array([[1.0], [0.0]]), np.zeros((*gain.forward.shape[:2], 2))
        for side, edge in ((1.0, box.lower[0]), (-1.0, box.upper[0])):
            if np.isfinite(edge):
                condition = np.tile([side, -side * np.exp(edge)], (len(amounts), 1))
                u = self._along_lines(time, powers, amounts, u, condition, False)
        return self._solved(u)

    def _restriction(self, box: Box, shifts: Floats) -> Operator:
        lower, upper = box.lower + shifts, box.upper + shifts
        if (key := lower.tobytes() + upper.tobytes()) not in self._restrictions:
            factors = {}
            for j, (axis, low, high) in enumerate(zip(self.system.axes, lower, upper, strict=False)):
                nodes, weights = axis.quadrature([low, high])
                design, inside = axis.finest.design(nodes), (low < nodes) & (nodes < high)
                if not inside.all():
                    factors[j] = axis.from_bsplines(
                        sparse.csr_array(design.T @ sparse.diags_array(weights * inside) @ design)
                    )
            self._restrictions = {key: Operator(self.system.space, [Term(1.0, factors)])}
        return self._restrictions[key]

    def _forward_factors(self, market: Market, has_terms: bool, earlier: float, later: float) -> Floats:
        growth = market.growth(self._powers if has_terms else np.zeros_like(self._powers), earlier, later)
        return market.discount(earlier, later) * np.exp(growth)

    def _carried(self, forward: Floats, later: float, earlier: float) -> Floats:
        """The closed-form part at an earlier time."""
        has_terms = bool(forward[..., :-1].any())
        factors = self._forward_factors(self._market, has_terms, earlier, later)
        self._rates = np.log(factors) / (later - earlier)
        carried = forward * factors
        for k, way in enumerate(self._directions, 1):
            carried[:, k] += forward[:, 0] * way.slope(
                lambda moved: self._forward_factors(moved, has_terms, earlier, later)
            )
        return carried

    @cached_property
    def _source(self) -> Vector | None:
        """Within a wall the price is the rebate plus w, so w pays the interest on the rebate."""
        wall, maturity = self._timeline.wall, self._timeline.maturity
        if wall is None or not wall.rebate:
            return None
        rates = [
            self._market.rate(0.0, maturity),
            *(w.slope(lambda m: m.rate(0.0, maturity)) for w in self._directions),
        ]
        one = self._vector(self._loads(maturity).of_cash(np.ones(self._timeline.strikes)))
        strikes = np.eye(self._timeline.strikes)
        return self._backend.mix_columns(one, np.kron(np.outer(np.eye(len(rates))[0], rates), -wall.rebate * strikes))

    def _evolved(self, u: Vector, later: float, earliers: Sequence[float]) -> list[Vector]:
        """w at each of the earlier times, which are in falling order."""
        system, stepper, accuracy = self.system, self._resolution.stepper, self._resolution.accuracy
        spans, rate = [later - earlier for earlier in earliers], self._market.rate(earliers[-1], later)
        if stepper is not None:
            source = [] if self._source is None else [(lambda times: np.exp(rate * times), self._source)]
            found = system.step(u, spans, stepper, source)
        elif self._source is not None:
            found = system.evolve_with_source(u, spans, accuracy, self._source, rate)
        elif len(spans) > 1:
            found = system.evolve(u, spans, accuracy)
        else:  # the last step is never rough: that would leave ripples in gamma
            found = [system.stride(u, spans[0], accuracy, rough=self._timeline.american and earliers[0] > 0)]
        discounted = [self._backend.empty(u.shape) for _ in found]
        for result, w, earlier in zip(discounted, found, earliers, strict=True):
            self._backend.combine(result, self._market.discount(earlier, later), w)
        return discounted

    def advance(self, u: SplineFunction, later: float, earlier: float) -> SplineFunction:
        """A further maturity is the same payment seen from another day, so one Krylov space gives them all."""
        wall, days = self._timeline.wall, [earlier, *(later - maturity for maturity in self._further)]
        kept = u.forward
        if wall is not None or (u.forward[..., :-1].any() and not self._knows_growth):
            kept = self.nothing().forward
            kept[:, 0, -1] = wall.rebate if wall else 0.0
            u = SplineFunction(kept, self._projected(later, replace(u, forward=u.forward - kept)))
        falling = sorted(set(days), reverse=True)
        solved = [None] * len(falling) if u.coefficients is None else self._evolved(u.coefficients, later, falling)
        *further, own = (
            SplineFunction(kept if wall else self._carried(kept, later, day), solved[falling.index(day)])
            for day in (*days[1:], earlier)
        )
        return replace(own, further=further)

    def readable(self, u: SplineFunction) -> SplineSolution:
        self.system.release()
        maturity = self._timeline.maturity
        return SplineSolution(
            self._chart, self.system, u, self._powers, self._rates, maturity, self._further, self._source
        )
