"""An American's right on an hp space.

The source scheme of `engines.american` takes a premium that is spread out. Where the exercise value ends, on a wall or
at a digital's level, the premium is a point mass. An edge of the mesh lies there, so its unknown holds the amount.
"""

from collections.abc import Callable
from itertools import pairwise

import numpy as np

from ...checks import Floats
from ...contracts.timeline import Timeline
from ...models import Process
from ...models.levy.log_price import log_price_of
from ...pricing.simplify import values_at_walls
from ..american import knots_between, with_source
from .geometry import LineGeometry, bounds_of
from .space import Choices, ElementFunction, Elements
from .stepping import ElementPropagator

_STEPS = 14  # on level 0, for a stretch as long as the maturity; each level doubles them
_SHARPER = np.array([1, 5, 21]) / 341  # of the maturity: so long before a reading the steps shrink, fourfold in turn
# Deviations of the last step by which the source scheme exercises too early, as equal dates do by 0.5826 (Broadie,
# Glasserman and Kou 1997). It was measured against fronts, and varies by about 0.05 with the mesh.
_EAGER = 0.31


def boundary_doubt(process: Process, maturity: float, level: int) -> Floats:
    """How far from today's boundary a level's steps may take the wrong side of it."""
    last_step = maturity * _SHARPER[0] / 2 / 2**level
    return 2 * _EAGER * process.deviations(last_step)


def _step_ends(geometry: LineGeometry, level: int, ends: Floats) -> Floats:
    """Falling times through the ends of a stretch and the knots between them.

    The error on a piece of length d in n steps is about (d / n)^(3/2), so n grows with √d. What is read beside the
    boundary is as sharp as the last steps are short, so those get pieces of their own.
    """
    maturity = geometry.timeline.maturity
    reading = max(time for time in (0.0, *geometry.boundary_times) if time <= ends.min())
    waits = maturity * _SHARPER
    sharper = reading + waits
    is_clear = np.abs(sharper[:, None] - ends).min(axis=1) > waits / 3  # a sliver would spoil the next source
    ends = np.union1d(ends, sharper[is_clear & (ends.min() < sharper) & (sharper < ends.max())])[::-1]
    counts = np.maximum(np.rint(_STEPS * np.sqrt(-np.diff(ends) / maturity)).astype(int), 2) * 2**level
    pieces = [np.linspace(*piece, count, endpoint=False) for piece, count in zip(pairwise(ends), counts, strict=True)]
    return np.concatenate([*pieces, ends[-1:]])


def _exercised_on_walls(geometry: LineGeometry) -> Floats | None:
    """What each w gains over the rebate, if the holder exercises just before a wall: (walls, strikes)."""
    wall = geometry.timeline.wall
    if wall is None or geometry.takes_series:
        return None
    barriers = np.array(geometry.barriers)
    units = np.exp(np.outer(barriers[np.isfinite(barriers)], geometry.tilts)).sum(axis=1, keepdims=True)
    gains = (values_at_walls(geometry.timeline) - wall.rebate) / units
    return gains if gains.any() else None


class _Exercising(Elements):
    """The short steps between which the holder chooses. Within each a digital may be taken on reaching its level."""

    def __init__(
        self, geometry: LineGeometry, propagator_with: Callable[..., ElementPropagator], choices: Choices
    ) -> None:
        exercised = _exercised_on_walls(geometry)
        super().__init__(geometry, propagator_with(exercised), choices)
        self._stopping = None
        if geometry.stop is not None:
            self._cash = geometry.timeline.exercise_at(0.0).amount.cash
            self._stopping = propagator_with(exercised, self._cash)

    def advance(self, u: ElementFunction, later: float, earlier: float) -> ElementFunction:
        waiting = super().advance(u, later, earlier)
        if (
            self._stopping is None
            or (waiting.coefficients[0, self._stopping.systems[0].at_stop, 0] >= self._cash).all()
        ):
            return waiting
        return ElementFunction(*self._stopping.advance(u.coefficients, later, earlier))


class AmericanElements(Elements):
    """`propagator` takes the states that cannot exercise from date to date.

    `propagator_with(exercised, stopped)` gives one for the short steps of the state that can.
    """

    def __init__(
        self,
        geometry: LineGeometry,
        propagator: ElementPropagator,
        choices: Choices,
        propagator_with: Callable[..., ElementPropagator],
        level: int,
    ) -> None:
        super().__init__(geometry, propagator, choices)
        self._level = level
        self._exercising = _Exercising(geometry, propagator_with, choices)
        self._exercising.steps = 16 * 2**level  # of the series
        log_price = geometry.log_price
        if not log_price.variance and log_price.tails.order > 1:
            self._exercising.scaling = min(1 / log_price.tails.order, 0.8)  # nearer 1, the weights would be huge
        self._exercising.process_knots = geometry.process.knots

    def hold(self, timeline: Timeline, u: ElementFunction, later: float, earlier: float) -> ElementFunction:
        geometry = self._geometry
        if geometry.takes_series:
            return self._exercising.hold(timeline, u, later, earlier)
        knots = knots_between(geometry.process.knots, later, earlier)
        times = _step_ends(geometry, self._level, np.array([later, *knots, earlier]))
        held = with_source(timeline, self._exercising, u, times, knots)
        if earlier == 0:
            self._choices.today = self._exercised(0.0, held)
        if earlier in geometry.boundary_times:
            variance = log_price_of(geometry.process, earlier, times[-2], 0).variance * (times[-2] - earlier)
            inward = _EAGER * np.sqrt(variance) * np.array([1.0, -1.0])
            self._choices.exercised[earlier] = self._exercised(earlier, held) + inward
        return held

    def _exercised(self, time: float, held: ElementFunction) -> Floats:
        """See `Choices`."""
        exercise = self._timeline.exercise_at(time)
        low, high = bounds_of(exercise.where, self._timeline.aggregate)
        moves = self._samples - self._geometry.motion.shift(time)
        gains = self._gains(self._samples, 1, time, exercise.amount, held)[:, 0]
        gains = np.where((low < moves[:, None]) & (moves[:, None] < high), gains, -np.inf)
        edges = np.full((gains.shape[1], 2), np.nan)
        for row, column in zip(edges, gains.T, strict=True):
            if len(taken := np.flatnonzero(column > 0)):
                row[:] = _crossing(moves, column, taken[0], -1), _crossing(moves, column, taken[-1], 1)
        return edges


def _crossing(moves: Floats, gains: Floats, inside: int, direction: int) -> float:
    """Where the gains turn negative, going from a sample in a direction."""
    outside = inside + direction
    if not 0 <= outside < len(moves):
        return direction * np.inf
    return float(moves[inside] + (moves[outside] - moves[inside]) * gains[inside] / (gains[inside] - gains[outside]))
