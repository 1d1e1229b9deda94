"""The discretisation on an hp space."""

import math
from collections.abc import Callable

import numpy as np

from ...checks import Floats
from ...contracts.timeline import Amount, Where
from ...errors import InputError
from ...models import Process
from ...models.levy.log_price import log_price_of
from ...pricing.greeks import Greeks
from ...solvers.stepping import Stepper
from ...spaces.hp import HpSpace
from ..american import SteppedExercise
from ..motion import knots_of, piece_of, steps_between
from .boundary import Exercised
from .dividends import EscrowTerm, fall_loads
from .outline import EXPONENTIAL_CUTS, FARTHEST, Outline, bounds_of
from .solution import ElementSolution
from .stepping import ElementStepping
from .system import ElementSystem

_SAMPLES = np.arange(16) / 16  # of each element, between which the boundary of a choice is interpolated


class Elements(SteppedExercise[Floats]):
    """A function is an array (tilts, unknowns, columns, strikes). See `ElementSolution` and `ElementSystem`.

    `stepper(later, earlier, age)` integrates a step that begins so long after an event. `boundaries` collects the
    places on the mesh where a choice changes, and `exercised` the spots between which an American is taken.
    """

    def __init__(
        self,
        outline: Outline,
        space: HpSpace,
        greeks: Greeks,
        stepper: Callable[[float, float, float], Stepper],
        steps: int,
    ) -> None:
        self._outline, self._space, self._stepper, self.steps = outline, space, stepper, steps
        self._timeline, self._directions = outline.timeline, greeks.directions
        self._has_theta = "time" in greeks.variables
        escrow = EscrowTerm.of(outline.process, outline.timeline, space, steps)
        self._systems = [ElementSystem(outline, space, tilt, escrow) for tilt in outline.tilts]
        self._knots, self._piece = knots_of(outline.process, [outline.motion], self._directions), -1
        if escrow is not None:
            self._knots += escrow.knots.tolist()
        self.process_knots = outline.process.knots
        self._steppings: list[ElementStepping] = []
        self._shift_slopes = np.zeros(len(self._directions) + self._has_theta)
        self._size = outline.timeline.aggregate.sizes.sum()
        self._samples = np.append(space.edges[:-1, None] + space.widths[:, None] * _SAMPLES, space.edges[-1])
        self._cuts = outline.cuts
        if any(outline.curved):
            sources = np.concatenate([outline.kinks, outline.walls])
            self._cuts = np.append(self._cuts, np.add.outer([sources.min(), sources.max()], EXPONENTIAL_CUTS))
        self.boundaries: list[Floats] = []
        self.exercised: list[Exercised] = []

    def nothing(self) -> Floats:
        return np.zeros((len(self._systems), self._space.size + 2, 1 + len(self._shift_slopes), self._timeline.strikes))

    def add(self, u: Floats, weight: float, v: Floats) -> Floats:
        return u + weight * v

    def _in_units(self, moves: Floats, amount: Amount, held: Floats) -> Floats:
        """(amount − what is held) / Σ exp(tilt x). `held` has each w at the moves: (moves, tilts, columns, strikes)."""
        aggregate, moves = self._timeline.aggregate, np.minimum(np.maximum(moves, -FARTHEST), FARTHEST)[:, None]
        paid, growth = amount.cash, np.exp(moves)
        if amount.units:  # on this route an aggregate that is no function is a multiple of the spot
            level = self._size * growth if aggregate.function is None else aggregate.at(moves)[:, None]
            paid = paid + amount.units * level
        if len(self._systems) == 1:
            gain, unit = -held[:, 0], growth if self._outline.tilts[0] else 1.0
        else:
            gain, unit = -(held[:, 0] + growth[..., None] * held[:, 1]) / (1.0 + growth[..., None]), 1.0 + growth
        gain[:, 0] += paid / unit
        return gain

    def _held(self, u: Floats | None, places: Floats) -> Floats:
        """Each w at places on the mesh: (places, tilts, columns, strikes)."""
        if u is None:
            return np.zeros((len(places), *self.nothing()[:, 0].shape))
        columns = u[:, 2:].swapaxes(0, 1).reshape(self._space.size, -1)
        return self._space.values(columns, places).reshape(len(places), len(u), *u.shape[2:])

    def _roots(self, time: float, amount: Amount, given_up: Floats | None, low: Floats, high: Floats) -> Floats:
        """The places on the mesh where the gain of a strike changes sign. It may be taken from `low` to `high`."""
        places = self._samples
        moves = places - self._outline.motion.shift(time)
        gains = self._in_units(moves, amount, self._held(None if given_up is None else given_up[:, :, :1], places))[
            :, 0
        ]
        if self._timeline.american:
            allowed = np.where((low < moves[:, None]) & (moves[:, None] < high), gains, -np.inf)
            self.exercised.append(Exercised.among(time, moves, allowed))
        sample, strike = ((gains[1:] > 0) != (gains[:-1] > 0)).nonzero()
        before, after = gains[sample, strike], gains[sample + 1, strike]
        return places[sample] + (places[sample + 1] - places[sample]) * before / (before - after)

    def gain(self, time: float, amount: Amount, given_up: Floats | None, where: Where, optional: bool) -> Floats:
        """By Gauss rules on the elements, split wherever the condition or the choice changes."""
        if where.side and self._timeline.aggregate.function is not None:
            raise InputError("payoff is a function, so no event of the contract may compare it with a level")
        space, shift = self._space, self._outline.motion.shift(time)
        low, high = bounds_of(where, self._timeline.aggregate)
        cuts = [low + shift, high + shift, self._cuts + shift]
        if optional:
            roots = self._roots(time, amount, given_up, low, high)
            cuts.append(roots[(cuts[0].min() < roots) & (roots < cuts[1].max())])
            self.boundaries += cuts[-1:] if amount.units or not where.side else [cuts[-1], *cuts[:2]]
        nodes, weights = space.quadrature(np.concatenate(cuts))
        places = np.concatenate([space.edges[:1], space.edges[-1:], nodes])  # the two ends stand for what lies beyond
        held, moves = self._held(given_up, places), places - shift
        if given_up is not None:
            held[:2] = given_up[:, :2].swapaxes(0, 1)
        gains = self._in_units(moves, amount, held)
        is_taken = (low < moves[:, None]) & (moves[:, None] < high)
        gains *= (is_taken & (gains[:, 0] > 0) if optional else is_taken)[:, None]
        flat = gains.reshape(len(places), -1)
        found = self._systems[0].fitted(flat[:2], space.tested(nodes, weights, flat[2:]), 0.0)
        return found.reshape(1, -1, *gains.shape[1:]).repeat(len(self._systems), axis=0)

    def before_dividend(self, u: Floats, time: float, drops: Floats) -> Floats:
        """A spot that falls through the lower wall touches it."""
        found = np.empty(u.shape)
        for system, w, before in zip(self._systems, u, found, strict=True):
            rebate, fallen = np.zeros((2, *w.shape[1:]))
            rebate[0], fallen[0] = system.rebate, self._outline.fallen if system.rebate else 0.0
            left = fallen if np.isfinite(self._outline.ends[0]) else w[0]
            loads, ends = fall_loads(self._space, w[2:].reshape(len(w) - 2, -1), left.ravel(), drops[0], system.tilt)
            before[:] = system.fitted(ends, loads, rebate.ravel()).reshape(w.shape)
        return found

    def _with_rebate(self, system: ElementSystem, w: Floats, time: float) -> Floats:
        """w with the rebate for its value at the walls, and as near as can be to itself between them."""
        wall = self._timeline.wall
        if wall is None or not system.rebate:
            return w
        waiting = self._outline.process.discount(time, self._timeline.maturity) if wall.deferred else 1.0
        loads = np.zeros((len(w), self._timeline.strikes))
        loads[system.at_walls] = system.rebate * waiting - w[system.at_walls, 0]
        w = w.copy()
        w[:, 0] += system.project(loads)
        return w

    def _speed_slopes(self, span: float) -> Floats:
        """How the speed of the mesh changes with each parameter, if it follows the drift up to today."""
        outline = self._outline

        def drift(process: Process) -> float:
            return log_price_of(process, 0.0, span, outline.tilts[0]).speed(outline.smoothing)

        return np.array([way.slope(drift) if outline.follows_drift else 0.0 for way in self._directions])

    def _step(self, u: Floats, later: float, earlier: float, age: float) -> Floats:
        process, span, found = self._outline.process, later - earlier, []
        if (piece := piece_of(later, earlier, self._knots)) != self._piece:
            self._steppings = [ElementStepping(own, process, self._directions, later, earlier) for own in self._systems]
            self._piece = piece
        stepper = self._stepper(later, earlier, age)
        if earlier == 0:
            speed = self._outline.motion.speed_between(0.0, process.cuts(0.0, later)[1])
            speed_slopes = self._speed_slopes(span)
            self._shift_slopes = np.append(span * speed_slopes, [speed] if self._has_theta else [])
        for k, (system, stepping) in enumerate(zip(self._systems, self._steppings, strict=True)):
            flat = self._with_rebate(system, u[k], later).reshape(len(u[k]), -1)
            if earlier == 0:
                flat = stepping.to_today(flat, span, stepper, speed_slopes)
            else:
                flat = stepping.between_dates(flat, span, stepper)
            found.append(self._discounted(system, flat.reshape(u[k].shape), later, earlier))
        return np.array(found)

    def advance(self, u: Floats, later: float, earlier: float) -> Floats:
        for start, end in steps_between(later, earlier, self._knots):
            u = self._step(u, start, end, later - start)
        return u

    def _discounted(self, system: ElementSystem, w: Floats, later: float, earlier: float) -> Floats:
        span, rate = later - earlier, system.numeraire_yield(self._outline.process, earlier, later)
        slopes = [
            span * way.slope(lambda process: system.numeraire_yield(process, earlier, later))
            for way in self._directions
        ]
        if self._has_theta:
            slopes.append(system.numeraire_yield(self._outline.process, 0.0, 0.0) if earlier == 0 else 0.0)
        return math.exp(-rate * span) * (w - np.array([0.0, *slopes])[:, None] * w[:, :1] if slopes else w)

    def readable(self, u: Floats) -> ElementSolution:
        shift = self._outline.motion.shift(0.0)
        return ElementSolution(self._outline, self._space, u[:, 2:], shift, self._shift_slopes, self._has_theta)
