"""The discretisation on an hp space."""

from collections.abc import Callable
from functools import cached_property

import numpy as np

from ...checks import Floats
from ...contracts.timeline import Amount, Where
from ...errors import InputError
from ...markets import Market
from ...solvers.stepping import Stepper
from ...spaces.bsplines import gauss_rule
from ...spaces.hp import HpSpace, legendre
from ..discretisation import Discretisation
from ..greeks import Greeks
from ..motion import knots_of, piece_of, steps_between
from .boundary import Exercised
from .dividends import EscrowTerm, fall_loads
from .outline import EXPONENTIAL_CUTS, FARTHEST, Outline, bounds_of, process_of
from .solution import ElementSolution
from .stepping import ElementStepping
from .system import ElementSystem

_SAMPLES = np.linspace(0.0, 1.0, 17)  # of each element, between which the boundary of a choice is interpolated


class Elements(Discretisation[Floats]):
    """A function is an array (tilts, unknowns, columns, strikes). See `ElementSolution` and `ElementSystem`.

    `stepper(later, earlier)` integrates a step. `boundaries` collects the places on the mesh where a choice changes,
    and `exercised` the spots between which an American is taken.
    """

    def __init__(
        self, outline: Outline, space: HpSpace, greeks: Greeks, stepper: Callable[[float, float], Stepper], steps: int
    ) -> None:
        self._outline, self._space, self._stepper, self.steps = outline, space, stepper, steps
        self._timeline, self._directions = outline.timeline, greeks.directions
        self._has_theta = "time" in greeks.variables
        escrow = EscrowTerm.of(outline.market, outline.timeline, space, steps)
        self._systems = [ElementSystem(outline, space, tilt, escrow) for tilt in outline.tilts]
        self._knots, self._piece = knots_of(outline.market, [outline.motion], self._directions), -1
        if escrow is not None:
            self._knots += escrow.knots.tolist()
        self.market_knots = outline.market.knots
        self._steppings: list[ElementStepping] = []
        self._shift_slopes = np.zeros(len(self._directions) + self._has_theta)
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
        """(amount − what is held) / Σ exp(tilt x). `held` has each w at the moves, (tilts, …, columns, strikes)."""
        aggregate, moves = self._timeline.aggregate, np.clip(moves, -FARTHEST, FARTHEST)
        weights = np.exp(np.multiply.outer(self._outline.tilts, moves))
        gain = -np.einsum("t...,t...cs->...cs", weights, held)
        gain[..., 0, :] += amount.cash
        if amount.units:
            gain[..., 0, :] += amount.units * aggregate.at(moves[..., None])[..., None]
        return gain / weights.sum(axis=0)[..., None, None]

    def _roots(self, time: float, amount: Amount, where: Where, pieces: Floats) -> Floats:
        """The places on the mesh where the gain of a strike changes sign."""
        space, shift = self._space, self._outline.motion.shift(time)
        places = space.edges[:-1, None] + space.widths[:, None] * _SAMPLES
        held = np.einsum("qn,tencs->teqcs", self._at_samples, pieces[..., :1, :])
        gains = self._in_units(places - shift, amount, held)[:, :, 0]
        if self._timeline.american:
            moves, (low, high) = places.reshape(-1, 1) - shift, bounds_of(where, self._timeline.aggregate)
            allowed = np.where((low < moves) & (moves < high), gains.reshape(len(moves), -1), -np.inf)
            self.exercised.append(Exercised.among(time, moves[:, 0], allowed))
        element, sample, strike = np.nonzero(np.diff(gains > 0, axis=1))
        before, after = gains[element, sample, strike], gains[element, sample + 1, strike]
        return places[element, sample] + space.widths[element] * _SAMPLES[1] * before / (before - after)

    @cached_property
    def _at_samples(self) -> Floats:
        return legendre(_SAMPLES, self._space.degree + 1)

    def gain(self, time: float, amount: Amount, given_up: Floats | None, where: Where, optional: bool) -> Floats:
        """By Gauss rules on the elements, split wherever the condition or the choice changes."""
        if where.side and self._timeline.aggregate.function is not None:
            raise InputError("payoff is a function, so no event of the contract may compare it with a level")
        space, shift = self._space, self._outline.motion.shift(time)
        given_up = self.nothing() if given_up is None else given_up
        pieces = np.array([space.pieces(w[2:].reshape(space.size, -1)) for w in given_up])
        pieces = pieces.reshape(*pieces.shape[:3], *given_up.shape[2:])
        low, high = bounds_of(where, self._timeline.aggregate)
        cuts = [low + shift, high + shift, self._cuts + shift]
        if optional:
            roots = self._roots(time, amount, where, pieces)
            cuts.append(roots[(low.min() + shift < roots) & (roots < high.max() + shift)])
            self.boundaries += cuts[-1:] if amount.units or not where.side else [cuts[-1], *cuts[:2]]

        def taken(places: Floats, held: Floats) -> Floats:
            gain, moves = self._in_units(places - shift, amount, held), places[..., None, None] - shift
            return gain * ((low < moves) & (moves < high) & (gain[..., :1, :] > 0 if optional else True))

        edges = np.union1d(space.edges, np.clip(np.concatenate(cuts), space.edges[0], space.edges[-1]))
        elements, (nodes, weights) = np.searchsorted(space.edges, edges[:-1], "right") - 1, gauss_rule(space.degree + 6)
        widths = np.diff(edges)[:, None]
        places = edges[:-1, None] + widths * nodes
        basis = legendre((places - space.edges[elements, None]) / space.widths[elements, None], space.degree + 1)
        held = (basis @ pieces[:, elements].reshape(len(pieces), *basis.shape[::2], -1)).reshape(
            len(pieces), *places.shape, *pieces.shape[3:]
        )
        gains = taken(places, held).reshape(*places.shape, -1) * (widths * weights)[..., None]
        moments = np.add.reduceat(basis.swapaxes(1, 2) @ gains, np.flatnonzero(np.diff(elements, prepend=-1)))
        loads = np.vstack([np.zeros((2, gains.shape[2])), self._tested @ moments.reshape(-1, gains.shape[2])])
        system = self._systems[0]
        loads[system.held] = np.tile(
            taken(space.edges[[0, -1]], given_up[:, :2]).reshape(2, -1), (len(system.held) // 2, 1)
        )
        loads[system.at_walls] = 0.0
        return np.broadcast_to(system.project(loads).reshape(given_up.shape[1:]), given_up.shape)

    @cached_property
    def _tested(self) -> Floats:
        """From the moments of each element's Legendre polynomials to those of the basis."""
        return self._space.expansion.T.tocsr()

    def before_dividend(self, u: Floats, time: float, drops: Floats) -> Floats:
        """A spot that falls through the lower wall touches it."""
        found = []
        for system, w in zip(self._systems, u, strict=True):
            rebate = np.zeros_like(w[0])
            rebate[0] = system.rebate
            left = rebate if np.isfinite(self._outline.ends[0]) else w[0]
            inner, ends = fall_loads(self._space, w[2:].reshape(len(w) - 2, -1), left.ravel(), drops[0], system.tilt)
            loads = np.vstack([ends, inner])
            loads[system.held] = np.tile(ends, (len(system.held) // 2, 1))
            loads[system.at_walls] = rebate.ravel()
            found.append(system.project(loads).reshape(w.shape))
        return np.array(found)

    def _with_rebate(self, system: ElementSystem, w: Floats, time: float) -> Floats:
        """w with the rebate for its value at the walls, and as near as can be to itself between them."""
        wall = self._timeline.wall
        if wall is None or not system.rebate:
            return w
        waiting = self._outline.market.discount(time, self._timeline.maturity) if wall.deferred else 1.0
        loads = np.zeros((len(w), self._timeline.strikes))
        loads[system.at_walls] = system.rebate * waiting - w[system.at_walls, 0]
        w = w.copy()
        w[:, 0] += system.project(loads)
        return w

    def _speed_slopes(self, span: float) -> Floats:
        """How the speed of the mesh changes with each parameter, if it follows the drift up to today."""
        outline = self._outline

        def drift(market: Market) -> float:
            return process_of(market, 0.0, span, outline.tilts[0]).speed(outline.smoothing)

        return np.array([way.slope(drift) if outline.follows_drift else 0.0 for way in self._directions])

    def _step(self, u: Floats, later: float, earlier: float) -> Floats:
        market, span, found = self._outline.market, later - earlier, []
        if (piece := piece_of(later, earlier, self._knots)) != self._piece:
            self._steppings = [ElementStepping(own, market, self._directions, later, earlier) for own in self._systems]
            self._piece = piece
        stepper = self._stepper(later, earlier)
        if earlier == 0:
            speed = self._outline.motion.speed_between(0.0, market.cuts(0.0, later)[1])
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
            u = self._step(u, start, end)
        return u

    def _discounted(self, system: ElementSystem, w: Floats, later: float, earlier: float) -> Floats:
        span, rate = later - earlier, system.numeraire_yield(self._outline.market, earlier, later)
        slopes = [
            span * way.slope(lambda market: system.numeraire_yield(market, earlier, later)) for way in self._directions
        ]
        if self._has_theta:
            slopes.append(system.numeraire_yield(self._outline.market, 0.0, 0.0) if earlier == 0 else 0.0)
        return np.exp(-rate * span) * (w - np.array([0.0, *slopes])[:, None] * w[:, :1])

    def readable(self, u: Floats) -> ElementSolution:
        shift = self._outline.motion.shift(0.0)
        return ElementSolution(self._outline, self._space, u[:, 2:], shift, self._shift_slopes, self._has_theta)
