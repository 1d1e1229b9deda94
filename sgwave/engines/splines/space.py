"""The discretisation on spline axes."""

from dataclasses import replace
from functools import cached_property

import numpy as np
import scipy.sparse as sparse

from ...backends import Backend, Vector
from ...checks import Floats
from ...contracts.aggregates import Box
from ...contracts.timeline import EVERYWHERE, Amount, Timeline, Where
from ...errors import InputError
from ...models import Process
from ...operators import Operator, Term
from ...pricing.task import Task
from ...solvers.equations import TensorSystem
from ..american import SteppedExercise, with_source
from ..motion import steps_between
from .coordinates import Coordinates
from .dividends import fall_factor
from .ladder import MeshSetting
from .lines import Crossing
from .loads import Loads, line_axis
from .local import LocalCoordinates
from .local_line import LocalLine
from .local_stepping import LocalStepping
from .solution import SplineFunction, SplineSolution
from .stepping import SplineStepping

_FIRST_STEPS = 8  # of an American on level 0 of a grid; each level doubles them


class Splines(SteppedExercise[SplineFunction]):
    """Portfolios of the assets and of cash are carried in closed form, so that what is solved for stays bounded."""

    def __init__(
        self, task: Task, timeline: Timeline, coordinates: Coordinates, setting: MeshSetting, backend: Backend
    ) -> None:
        self._timeline = timeline
        self._coordinates = coordinates
        self._process = task.process
        self._directions = task.greeks.directions
        self._backend = backend
        self._days = [timeline.maturity - maturity for maturity in task.maturities]
        self.sharpens = task.options.grid is None
        self.steps = _FIRST_STEPS << (setting.time_level + 1 if self.sharpens else int(setting.indices.tops[0]))
        self.process_knots = task.process.knots
        has_theta = task.options.grid is not None or "time" in task.greeks.variables
        self._stepping = (
            LocalStepping(coordinates, setting, backend, self._directions, timeline.maturity, has_theta)
            if isinstance(coordinates, LocalCoordinates)
            else SplineStepping(coordinates, setting, backend, self._directions, timeline.maturity)
        )
        self._is_exercised = False
        self._source: Vector | None = None  # that of the rebate, in the latest step

        aggregate = timeline.aggregate
        self._is_sum = aggregate.rule == "sum"
        self._sizes = aggregate.sizes if self._is_sum else np.zeros(0)
        self._signs = np.unique(np.sign(self._sizes))
        self._powers = np.vstack([aggregate.powers[: len(self._sizes)], np.zeros(self._process.count)])
        self._knows_growth = self._process.knows_growth(aggregate.is_linear) and not timeline.dividends
        self._line = line_axis(coordinates, aggregate)
        self._restrictions: dict[bytes, Operator] = {}
        self._rates = np.zeros(len(self._powers))

    @property
    def system(self) -> TensorSystem:
        """The space, with the equation of the latest step."""
        return self._stepping.system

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
        amounts[:, :-1] = units * self._sizes
        amounts[:, -1] = cash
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
            gain = self._solved(self._vector(self._opaque(time, amount, where)))
            given_up = self._beyond(time, given_up, where)
            where = replace(where, side=0.0)
        if given_up is not None:
            gain = self.add(gain, -1.0, given_up)
        gain = self._part(time, gain, where, optional)
        return gain if where.box is None else self._within(time, gain, where.box)

    def _beyond(self, time: float, u: SplineFunction, where: Where) -> SplineFunction:
        """u where a best-of or worst-of is beyond a level. That is a box, or all but a box."""
        aggregate = self._timeline.aggregate
        if not aggregate.is_extreme or np.ptp(where.level):
            raise InputError("payoff is a function, or has several levels, so under this model a level can only pay")
        inside = self._within(time, u, aggregate.all_beyond(float(np.max(where.level))))
        return inside if where.side == aggregate.inward else self.add(u, -1.0, inside)

    def _loads(self, time: float) -> Loads:
        return Loads(self._coordinates, self.system.axes[: self._coordinates.loadings.shape[1]], time)

    def _opaque(self, time: float, amount: Amount, where: Where) -> Floats:
        """The tensor of an amount of an aggregate that is no sum."""
        aggregate = self._timeline.aggregate
        if aggregate.rule == "function":
            return self._loads(time).of_function(aggregate, amount)
        if not where.side:  # an extreme of prices is above 0 everywhere
            where = Where(1.0, 0.0)
        return self._loads(time).of_extreme(aggregate, amount, where, self._timeline.strikes)

    def _vector(self, tensor: Floats) -> Vector:
        """What is paid is constant in the factors, and has no sensitivity to any parameter."""
        constants = [axis.load(np.ones_like) for axis in self.system.axes[tensor.ndim - 1 :]]
        u = self.system.vector(tensor, constants)
        strikes = tensor.shape[-1]
        if not self._directions:
            return u
        return self._backend.mix_columns(u, np.eye(strikes, strikes * (1 + len(self._directions))))

    def _grows(self, gain: SplineFunction, where: Where, optional: bool) -> bool:
        """Whether the part that is taken grows with the aggregate, while the part that is left would not."""
        signs = self._signs
        units = gain.forward[:, 0, :-1].sum(axis=1)
        if len(signs) != 1 or not self._knows_growth or self._coordinates.tilt.any() or self._timeline.watches_spots:
            return False
        if optional:
            return bool(not where.side and (units > 0).all())
        return bool(where.side == signs[0] and units.any())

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
        return Crossing(self._coordinates, self.system, self._line, self._timeline.strikes, 1 + len(self._directions))

    def _along_lines(
        self, time: float, powers: Floats, amounts: Floats, u: Vector | None, condition: Floats, optional: bool
    ) -> Vector:
        given_up = self._zeros()
        if u is not None:
            self._backend.combine(given_up, -1.0, u)
        return self._crossing.gain(time, powers, amounts, given_up, condition, optional)

    def _within(self, time: float, gain: SplineFunction, box: Box) -> SplineFunction:
        """On the assets' own axes a box is a product of 1-D matrices. A single asset's may be oblique."""
        u = self._projected(time, gain)
        if self._coordinates.has_own_axes:
            return self._solved(self._restriction(box, self._coordinates.shift(time)).apply(u))
        powers = np.array([[1.0], [0.0]])
        amounts = np.zeros((*gain.forward.shape[:2], 2))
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
                design = axis.finest.design(nodes)
                inside = (low < nodes) & (nodes < high)
                if not inside.all():
                    factors[j] = axis.from_bsplines(
                        sparse.csr_array(design.T @ sparse.diags_array(weights * inside) @ design)
                    )
            self._restrictions = {key: Operator(self.system.space, [Term(1.0, factors)])}
        return self._restrictions[key]

    def before_dividend(self, u: SplineFunction, time: float, drops: Floats) -> SplineFunction:
        """Cash stays as it is. Within a wall that is the rebate, so that w is 0 for a spot that falls through."""
        kept = self.nothing().forward
        wall = self._timeline.wall
        coordinates = self._coordinates
        if wall is None:
            kept[..., -1] = u.forward[..., -1]
        else:
            kept[:, 0, -1] = wall.rebate
        on_axes = drops * np.exp(coordinates.shift(time))
        factors = {
            j: fall_factor(self.system.axes[j], drop, coordinates.tilt[j]) for j, drop in enumerate(on_axes) if drop
        }
        w = self._projected(time, replace(u, forward=u.forward - kept))
        return SplineFunction(kept, Operator(self.system.space, [Term(1.0, factors)]).apply(w))

    def _forward_factors(self, process: Process, has_terms: bool, earlier: float, later: float) -> Floats:
        growth = process.growth(self._powers if has_terms else np.zeros_like(self._powers), earlier, later)
        return process.discount(earlier, later) * np.exp(growth)

    def _carried(self, forward: Floats, later: float, earlier: float) -> Floats:
        """The closed-form part at an earlier time."""
        if not forward.any():
            return forward
        has_terms = bool(forward[..., :-1].any())
        factors = self._forward_factors(self._process, has_terms, earlier, later)
        process = self._process
        powers = self._powers if has_terms else np.zeros_like(self._powers)
        self._rates = powers @ process.carry(0.0, 0.0) + process.convexity(powers) - process.rate(0.0, 0.0)
        carried = forward * factors
        for k, way in enumerate(self._directions, 1):
            carried[:, k] += forward[:, 0] * way.slope(
                lambda moved: self._forward_factors(moved, has_terms, earlier, later)
            )
        return carried

    def _rebate_source(self, later: float, earlier: float) -> Vector | None:
        """Within a wall the price is the rebate plus w, so w pays the interest on the rebate."""
        wall = self._timeline.wall
        strikes = self._timeline.strikes
        if wall is None or not wall.rebate:
            return None

        def rate(process: Process) -> float:
            return process.rate(earlier, later)

        rates = np.zeros((1 + len(self._directions),) * 2)
        rates[0] = [rate(self._process), *(way.slope(rate) for way in self._directions)]
        one = self._vector(self._loads(later).of_cash(np.ones(strikes)))
        return self._backend.mix_columns(one, np.kron(rates, -wall.rebate * np.eye(strikes)))

    def _step(self, u: SplineFunction, later: float, earlier: float) -> SplineFunction:
        """A further maturity is the same payment seen from another day, so one Krylov space gives them all."""
        wall = self._timeline.wall
        kept = u.forward
        if wall is not None or (u.forward[..., :-1].any() and not self._knows_growth):
            kept = self.nothing().forward
            kept[:, 0, -1] = wall.rebate if wall else 0.0
            u = SplineFunction(kept, self._projected(later, replace(u, forward=u.forward - kept)))
        source = self._source = self._rebate_source(later, earlier)
        days = sorted({earlier, *self._days}, reverse=True)
        solved = dict.fromkeys(days)
        if u.coefficients is not None or source is not None:
            rough = self._is_exercised and earlier > 0  # in the last step that would leave ripples in gamma
            start = self._zeros() if u.coefficients is None else u.coefficients
            solved = dict(zip(days, self._stepping.step(start, later, days, source, rough), strict=True))
        *further, found = (
            SplineFunction(kept if wall else self._carried(kept, later, day), solved[day])
            for day in (*self._days, earlier)
        )
        return replace(found, further=further)

    def advance(self, u: SplineFunction, later: float, earlier: float) -> SplineFunction:
        for start, end in steps_between(later, earlier, self._stepping.knots):
            u = self._step(u, start, end)
        return u

    def hold(self, timeline: Timeline, u: SplineFunction, later: float, earlier: float) -> SplineFunction:
        """Only here are steps short enough to be `rough`. A state that cannot exercise crosses a whole stretch."""
        self._is_exercised = True
        held = super().hold(timeline, u, later, earlier)
        self._is_exercised = False
        return held

    def hold_on(self, u: SplineFunction, times: Floats, knots: Floats) -> SplineFunction | None:
        stepping = self._stepping
        timeline = self._timeline
        is_plain = self._is_sum and timeline.wall is None and not self._directions and not u.forward.any()
        if not isinstance(stepping, LocalStepping) or self._process.count > 1 or not is_plain or u.coefficients is None:
            return None
        line = LocalLine(self._coordinates, timeline, stepping, times)
        held = with_source(timeline, line, line.to_splines(self._backend.download(u.coefficients)), times, knots)
        return self._solved(self._backend.upload(line.from_splines(held)))

    def readable(self, u: SplineFunction) -> SplineSolution:
        self.system.release()
        speeds = self._process.carry(0.0, 0.0) - self._stepping.drifts
        return SplineSolution(
            self._coordinates, self.system, u, self._powers, self._rates, speeds, self._source, self._days
        )
