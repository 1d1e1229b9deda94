"""The discretisation on an hp space."""

from collections import Counter
from collections.abc import Callable
from functools import cached_property, partial

import numpy as np
import scipy.linalg as linalg

from ...checks import Floats
from ...contracts.timeline import Amount, Where
from ...errors import InputError
from ...solvers.dense import DensePencil, condense
from ...solvers.sensitivity import SensitivityPencil
from ...solvers.stepping import Stepper
from ...spaces.bsplines import gauss_rule
from ...spaces.hp import HpSpace, legendre
from ..discretisation import Discretisation
from ..greeks import Greeks
from .outline import EXPONENTIAL_CUTS, FARTHEST, Outline, bounds_of, process_of
from .solution import ElementSolution
from .system import ElementSystem

_SAMPLES = np.linspace(0.0, 1.0, 17)  # of each element, between which the boundary of a choice is interpolated
_OFTEN = 3  # uses of one length of step, after which its matrix is formed
_MOST_MATRICES = 4
_WIDEST_GRADING = 1e6  # the ratio of the elements' widths up to which the matrix exponential is accurate


class _Propagator:
    """The steps in time under one numeraire. Vectors are (unknowns, columns × strikes)."""

    def __init__(self, outline: Outline, space: HpSpace, tilt: int, greeks: Greeks) -> None:
        self.system = system = ElementSystem(outline, space, tilt)
        self._strikes, self._maturity = outline.timeline.strikes, outline.timeline.maturity
        self._stiffness = system.stiffness(outline.market, 0.0, self._maturity)
        self._derivatives = system.derivatives(greeks.directions, 0.0, self._maturity)
        self._pencil = DensePencil(system.mass, self._stiffness, system.kept)
        self._may_exponentiate = space.widths.max() < _WIDEST_GRADING * space.widths.min()
        self._uses: Counter[float] = Counter()
        self._matrices: dict[float, list[Floats]] = {}

    @cached_property
    def project(self) -> Callable[[Floats], Floats]:
        """From loads to coefficients. The row of an unknown that is held has its value."""
        return condense(self.system.mass, self.system.kept)

    def _stepped(self, u: Floats, span: float, stepper: Stepper, derivatives: list[Floats]) -> Floats:
        products = [partial(np.matmul, matrix) for matrix in derivatives]
        pencil = SensitivityPencil(self._pencil, products, self._strikes) if products else self._pencil
        return stepper.advance(pencil, np.ascontiguousarray(u), 0.0, span)

    def between_dates(self, u: Floats, span: float, stepper: Stepper) -> Floats:
        """Lengths that come again and again are stepped by their matrix exponential. Theta's column is still empty."""
        key, width = round(float(np.log(span)), 9), self._strikes * (1 + len(self._derivatives))
        self._uses[key] += 1
        if self._uses[key] > _OFTEN and self._may_exponentiate and key not in self._matrices:
            if len(self._matrices) == _MOST_MATRICES:
                del self._matrices[min(self._matrices, key=self._uses.__getitem__)]
            generator = -span * self.project(self._stiffness)
            slopes = (linalg.expm_frechet(generator, -span * self.project(matrix))[1] for matrix in self._derivatives)
            self._matrices[key] = [linalg.expm(generator), *slopes]
        if key in self._matrices:
            own, *others = self._matrices[key]
            found = own @ u[:, :width]
            found[:, self._strikes :] += np.hstack([found[:, :0], *(slope @ u[:, : self._strikes] for slope in others)])
        else:
            found = self._stepped(u[:, :width], span, stepper, self._derivatives)
        return np.hstack([found, u[:, width:]])

    def to_today(self, u: Floats, span: float, stepper: Stepper, speed_slopes: Floats, has_theta: bool) -> Floats:
        """No event follows, so the mesh may move with each parameter, and a kink that never smooths stays in place."""
        pairs = zip(self._derivatives, speed_slopes, strict=True)
        derivatives = [matrix + slope * self.system.by_speed if slope else matrix for matrix, slope in pairs]
        return self._stepped(u, span, stepper, derivatives + ([self._stiffness / span] if has_theta else []))


class Elements(Discretisation[Floats]):
    """A function is an array (tilts, unknowns, columns, strikes). See `ElementSolution` and `ElementSystem`.

    `stepper(span)` integrates over that time. `boundaries` collects the places on the mesh where a choice changes.
    """

    def __init__(
        self, outline: Outline, space: HpSpace, greeks: Greeks, stepper: Callable[[float], Stepper], steps: int
    ) -> None:
        self._outline, self._space, self._stepper, self.steps = outline, space, stepper, steps
        self._timeline, self._directions = outline.timeline, greeks.directions
        self._has_theta = "time" in greeks.variables
        self._propagators = [_Propagator(outline, space, tilt, greeks) for tilt in outline.tilts]
        self._shift_slopes = np.zeros(len(self._directions) + self._has_theta)
        self._cuts = outline.cuts
        if any(outline.curved):
            self._cuts = np.append(
                self._cuts, np.add.outer([outline.kinks.min(), outline.kinks.max()], EXPONENTIAL_CUTS)
            )
        self.boundaries: list[Floats] = []

    def nothing(self) -> Floats:
        return np.zeros(
            (len(self._propagators), self._space.size + 2, 1 + len(self._shift_slopes), self._timeline.strikes)
        )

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

    def _roots(self, shift: float, amount: Amount, pieces: Floats) -> Floats:
        """The places on the mesh where the gain of a strike changes sign."""
        space = self._space
        places = space.edges[:-1, None] + space.widths[:, None] * _SAMPLES
        held = np.einsum("qn,tencs->teqcs", self._at_samples, pieces[..., :1, :])
        gains = self._in_units(places - shift, amount, held)[:, :, 0]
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
        space, shift = self._space, self._outline.speed * (self._timeline.maturity - time)
        given_up = self.nothing() if given_up is None else given_up
        pieces = np.array([space.pieces(w[2:].reshape(space.size, -1)) for w in given_up])
        pieces = pieces.reshape(*pieces.shape[:3], *given_up.shape[2:])
        low, high = bounds_of(where, self._timeline.aggregate)
        cuts = [low + shift, high + shift, self._cuts + shift]
        if optional:
            roots = self._roots(shift, amount, pieces)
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
        system = self._propagators[0].system
        loads[system.held] = np.tile(
            taken(space.edges[[0, -1]], given_up[:, :2]).reshape(2, -1), (len(system.held) // 2, 1)
        )
        loads[system.at_walls] = 0.0
        return np.broadcast_to(self._propagators[0].project(loads).reshape(given_up.shape[1:]), given_up.shape)

    @cached_property
    def _tested(self) -> Floats:
        """From the moments of each element's Legendre polynomials to those of the basis."""
        return self._space.expansion.T.tocsr()

    def _with_rebate(self, propagator: _Propagator, w: Floats, time: float) -> Floats:
        """w with the rebate for its value at the walls, and as near as can be to itself between them."""
        system, wall = propagator.system, self._timeline.wall
        if wall is None or not system.rebate:
            return w
        loads = np.zeros((len(w), self._timeline.strikes))
        rebate = system.rebate * (
            self._outline.market.discount(time, self._timeline.maturity) if wall.deferred else 1.0
        )
        loads[system.at_walls] = rebate - w[system.at_walls, 0]
        w = w.copy()
        w[:, 0] += propagator.project(loads)
        return w

    def advance(self, u: Floats, later: float, earlier: float) -> Floats:
        outline, span, found = self._outline, later - earlier, []
        speed_slopes = np.zeros(len(self._directions))
        if earlier == 0:
            tilt, maturity = outline.tilts[0], self._timeline.maturity
            speed_slopes[:] = [
                way.slope(lambda m: outline.speed_of(process_of(m, maturity, tilt))) for way in self._directions
            ]
            self._shift_slopes = np.append(span * speed_slopes, [outline.speed] if self._has_theta else [])
        for propagator, w in zip(self._propagators, u, strict=True):
            flat, stepper = self._with_rebate(propagator, w, later).reshape(len(w), -1), self._stepper(span)
            if earlier == 0:
                flat = propagator.to_today(flat, span, stepper, speed_slopes, self._has_theta)
            else:
                flat = propagator.between_dates(flat, span, stepper)
            found.append(self._discounted(propagator.system, flat.reshape(w.shape), later, earlier))
        return np.array(found)

    def _discounted(self, system: ElementSystem, w: Floats, later: float, earlier: float) -> Floats:
        span, rate = later - earlier, system.numeraire_yield(self._outline.market, earlier, later)
        slopes = [
            span * way.slope(lambda market: system.numeraire_yield(market, earlier, later)) for way in self._directions
        ]
        if self._has_theta:
            slopes.append(rate if earlier == 0 else 0.0)
        return np.exp(-rate * span) * (w - np.array([0.0, *slopes])[:, None] * w[:, :1])

    def readable(self, u: Floats) -> ElementSolution:
        shift = self._outline.speed * self._timeline.maturity
        return ElementSolution(self._outline, self._space, u[:, 2:], shift, self._shift_slopes, self._has_theta)
