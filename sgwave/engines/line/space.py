"""The discretisation on an hp space.

A projection blurs a step or a kink. A choice that met the blur would take each ripple that is in its favour, and the
error would fall only like the width of an element. So between the events of one date a function also keeps its exact
values, and each event works on those.
"""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from ...checks import Floats
from ...contracts.timeline import Amount, Where
from ...errors import InputError
from ..american import SteppedExercise
from .geometry import EXPONENTIAL_CUTS, FARTHEST, LineGeometry, bounds_of
from .solution import ElementSolution
from .stepping import ElementPropagator

_SAMPLES = 16  # of each element, between which the boundary of a choice is interpolated

# From places on the mesh and a number of columns to each w there: (places, tilts, columns, strikes).
Values = Callable[[Floats, int], Floats]


@dataclass(frozen=True)
class ElementFunction:
    """`coefficients` and `shift_slopes` are as in `ElementPropagator`.

    Where they are a projection, `exact` is what was projected. That is smooth between the mesh's edges and the `cuts`.
    """

    coefficients: Floats
    shift_slopes: Floats | float = 0.0
    exact: Values | None = None
    cuts: tuple[Floats, ...] = ()


@dataclass
class Choices:
    """What a solve finds out about its choices.

    `boundaries` are the places on the mesh where one changes. `exercised` has, by time, the lowest and the highest move
    at which each strike of an American is taken, or NaN if it is nowhere. `today` has those at which the steps take it.
    """

    boundaries: list[Floats] = field(default_factory=lambda: [np.zeros(0)])
    exercised: dict[float, Floats] = field(default_factory=dict)
    today: Floats = field(default_factory=lambda: np.zeros(0))


class Elements(SteppedExercise[ElementFunction]):
    """For one geometry on one mesh."""

    def __init__(self, geometry: LineGeometry, propagator: ElementPropagator, choices: Choices) -> None:
        self._geometry = geometry
        self._timeline = geometry.timeline
        self._propagator = propagator
        self._choices = choices
        self._space = space = propagator.systems[0].space
        self._columns = propagator.columns
        self._beyond = np.nextafter(space.edges[[0, -1]], [-np.inf, np.inf])
        inner = space.edges[:-1, None] + space.widths[:, None] * np.arange(_SAMPLES) / _SAMPLES
        self._samples = np.append(inner, space.edges[-1])
        self._cuts = geometry.cuts
        if any(geometry.curved):
            outermost = [geometry.sources.min(), geometry.sources.max()]
            self._cuts = np.append(self._cuts, np.add.outer(outermost, EXPONENTIAL_CUTS))

    def nothing(self) -> ElementFunction:
        shape = len(self._geometry.tilts), self._space.size + 2, self._columns, self._timeline.strikes
        return ElementFunction(np.zeros(shape))

    def _values(self, u: ElementFunction, places: Floats, columns: int) -> Floats:
        """See `Values`. Beyond the mesh each w is constant."""
        if u.exact is not None:
            return u.exact(places, columns)
        edges = self._space.edges
        coefficients = u.coefficients[:, :, :columns].swapaxes(0, 1)
        inside = np.minimum(np.maximum(places, edges[0]), edges[-1])
        values = self._space.values(coefficients[2:].reshape(self._space.size, -1), inside)
        values = values.reshape(len(places), *coefficients.shape[1:])
        values[places < inside] = coefficients[0]
        values[places > inside] = coefficients[1]
        return values

    def add(self, u: ElementFunction, weight: float, v: ElementFunction) -> ElementFunction:
        def exact(places: Floats, columns: int) -> Floats:
            return self._values(u, places, columns) + weight * self._values(v, places, columns)

        is_projected = u.exact is not None or v.exact is not None
        coefficients = u.coefficients + weight * v.coefficients
        shift_slopes = u.shift_slopes + weight * v.shift_slopes
        return ElementFunction(coefficients, shift_slopes, exact if is_projected else None, u.cuts + v.cuts)

    def _projected(self, exact: Values, cuts: tuple[Floats, ...]) -> ElementFunction:
        """By Gauss rules on the elements, split at the cuts. Values with a single tilt stand for all."""
        nodes, weights = self._space.quadrature(np.concatenate(cuts))
        values = exact(np.concatenate([self._beyond, nodes]), self._columns)
        flat = values.reshape(len(values), -1)
        fitted = self._propagator.systems[0].fitted(flat[:2], self._space.tested(nodes, weights, flat[2:]))
        coefficients = np.empty((len(self._geometry.tilts), len(fitted), *values.shape[2:]))
        coefficients[:] = fitted.reshape(-1, *values.shape[1:]).swapaxes(0, 1)
        return ElementFunction(coefficients, exact=exact, cuts=cuts)

    def _gains(
        self, places: Floats, columns: int, time: float, amount: Amount, given_up: ElementFunction | None
    ) -> Floats:
        """(amount − what is given up) / Σ exp(tilt x), as (places, columns, strikes)."""
        aggregate = self._timeline.aggregate
        moves = np.minimum(np.maximum(places - self._geometry.motion.shift(time), -FARTHEST), FARTHEST)[:, None]
        growth = np.exp(moves)
        paid = amount.cash
        if amount.units:  # here an aggregate that is no function is a multiple of the spot
            level = aggregate.sizes.sum() * growth if aggregate.function is None else aggregate.at(moves)[:, None]
            paid = paid + amount.units * level
        unit = sum(growth if tilt else 1.0 for tilt in self._geometry.tilts)
        if given_up is None:
            gains = np.zeros((len(places), columns, self._timeline.strikes))
        else:
            held = self._values(given_up, places, columns)
            gains = -held[:, 0]
            if held.shape[1] == 2:
                gains = (gains - growth[..., None] * held[:, 1]) / (1.0 + growth[..., None])
        gains[:, 0] += paid / unit
        return gains

    def _roots(self, time: float, amount: Amount, given_up: ElementFunction | None) -> Floats:
        """The places on the mesh where the gain of a strike changes sign."""
        places = self._samples
        gains = self._gains(places, 1, time, amount, given_up)[:, 0]
        sample, strike = ((gains[1:] > 0) != (gains[:-1] > 0)).nonzero()
        before = gains[sample, strike]
        after = gains[sample + 1, strike]
        return places[sample] + (places[sample + 1] - places[sample]) * before / (before - after)

    def gain(
        self, time: float, amount: Amount, given_up: ElementFunction | None, where: Where, optional: bool
    ) -> ElementFunction:
        if where.side and self._timeline.aggregate.function is not None:
            raise InputError("payoff is a function, so no event of the contract may compare it with a level")
        shift = self._geometry.motion.shift(time)
        low, high = (moves + shift for moves in bounds_of(where, self._timeline.aggregate))
        cuts = (low, high, self._cuts + shift, *(() if given_up is None else given_up.cuts))
        if optional:
            roots = self._roots(time, amount, given_up)
            roots = roots[(low.min() < roots) & (roots < high.max())]
            cuts += (roots,)
            is_digital = where.side and not amount.units
            self._choices.boundaries.append(np.concatenate([roots, low, high]) if is_digital else roots)

        def exact(places: Floats, columns: int) -> Floats:
            gains = self._gains(places, columns, time, amount, given_up)
            is_taken = (low < places[:, None]) & (places[:, None] < high)
            if optional:
                is_taken = is_taken & (gains[:, 0] > 0)
            return np.where(is_taken[:, None], gains, 0.0)[:, None]

        return self._projected(exact, cuts)

    def before_dividend(self, u: ElementFunction, time: float, drops: Floats) -> ElementFunction:
        """A spot that falls through the lower wall touches it. The mesh stands still."""
        drop = drops[0]
        tilts = np.array(self._geometry.tilts)
        rebates = np.array([system.rebate for system in self._propagator.systems])

        def exact(places: Floats, columns: int) -> Floats:
            kept = np.maximum(1.0 - drop * np.exp(-np.maximum(places, -FARTHEST)), 1e-300)
            fallen = places + np.log(kept)
            values = self._values(u, fallen, columns) * (kept[:, None] ** tilts)[..., None, None]
            has_touched = fallen < self._geometry.ends[0]
            values[has_touched] = 0.0
            values[has_touched, :, 0] = rebates[:, None]
            return values

        boundaries = self._choices.boundaries
        boundaries.append(np.logaddexp(boundaries[-1], np.log(drop)))  # the last choice's kinks are still sharp
        cuts = np.logaddexp(np.concatenate([[-np.inf], self._space.edges, *u.cuts]), np.log(drop))
        return self._projected(exact, (cuts,))

    def advance(self, u: ElementFunction, later: float, earlier: float) -> ElementFunction:
        return ElementFunction(*self._propagator.advance(u.coefficients, later, earlier))

    def readable(self, u: ElementFunction) -> ElementSolution:
        shift_slopes = np.broadcast_to(u.shift_slopes, self._columns - 1)
        return ElementSolution(
            self._geometry, self._space, u.coefficients[:, 2:], shift_slopes, self._propagator.has_theta
        )
