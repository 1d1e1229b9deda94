"""What the mesh of a timeline must resolve, in the move x of the one log-price."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ...checks import Floats
from ...contracts.aggregates import Aggregate
from ...contracts.timeline import Event, Timeline, Where
from ...errors import InputError
from ...models import Process
from ...models.levy.log_price import LogPrice, log_price_of
from ...spaces.tensors import rough_places
from ..american import is_rough
from ..motion import Motion

FLAT = 32.0  # exp(−FLAT) is negligible
EXPONENTIAL_CUTS = np.array([-FLAT, -24, -16, -8, -4, -2, 0, 2, 4, 8, 16, 24, FLAT])  # for Gauss rules on exp(−|x|)
FARTHEST = 100.0  # the move up to which amounts are evaluated
_ESCAPE = 1e-15  # the chance that a path from the window leaves the mesh
_APART = 3.0  # lengths of smoothing, within which one graded place serves two kinks
_MOST_KINKS = 12  # of a Python function, toward which the mesh is graded
_MOST_GROWTH = 1e4  # of a Python function over 1 + S / S₀, beside its size near the spot


def bounds_of(where: Where, aggregate: Aggregate) -> tuple[Floats, Floats]:
    """The moves between which a condition holds, for each strike or for all."""
    low = np.array([-np.inf])
    high = np.array([np.inf])
    if where.side:
        ratios = np.atleast_1d(where.level) / aggregate.sizes[0]
        level = np.log(ratios, out=np.full(ratios.shape, -np.inf), where=ratios > 0)
        if where.side > 0:
            low = level
        else:
            high = level
    if where.box is not None:
        low = np.maximum(low, where.box.lower)
        high = np.minimum(high, where.box.upper)
    return low, high


class Kinks(NamedTuple):
    """Places on the mesh, and the length to which the kink or step at each is smoothed before it matters."""

    places: Floats
    lengths: Floats


@dataclass(frozen=True)
class LineGeometry:
    """The price is Σ exp(tilt x) w over the `tilts`, so that each w is bounded: in cash, in the asset, or in both.

    It is wanted on `window`, and most of all at the moves in `focus`. A Python function is smooth between the `cuts`,
    and has the `function_kinks`. An American's boundary is wanted at the `boundary_times`, wherever it lies.
    """

    process: Process
    timeline: Timeline
    tilts: tuple[int, ...]
    window: tuple[float, float]
    focus: Floats
    function_kinks: Floats = field(default_factory=lambda: np.zeros(0))
    cuts: Floats = field(default_factory=lambda: np.zeros(0))
    boundary_times: tuple[float, ...] = ()

    @classmethod
    def of(cls, process: Process, timeline: Timeline, focus: Floats, radius: float) -> "LineGeometry":
        """For prices within `radius` of the focus."""
        tilts: tuple[int, ...] = (0,)
        if timeline.grows:
            tilts = (1,) if timeline.pays_only_calls else (0, 1)
        geometry = cls(process, timeline, tilts, (focus.min() - radius, focus.max() + radius), focus)
        return geometry if timeline.aggregate.function is None else geometry._with_function()

    @cached_property
    def log_prices(self) -> list[LogPrice]:
        """The log-price under each numeraire."""
        return [log_price_of(self.process, 0.0, self.timeline.maturity, tilt) for tilt in self.tilts]

    @property
    def log_price(self) -> LogPrice:
        """The first of them, which sets the lengths of the mesh."""
        return self.log_prices[0]

    @property
    def ends(self) -> tuple[float, float]:
        """Where the lower and the upper wall stand on the mesh. Either may be infinite."""
        return self.motion.walls

    @cached_property
    def walls(self) -> list[float]:
        """The ends that are finite."""
        return [end for end in self.ends if np.isfinite(end)]

    @cached_property
    def barriers(self) -> tuple[float, float]:
        """The moves at which the lower and the upper wall stand. Either may be infinite."""
        wall = self.timeline.wall
        return (-np.inf, np.inf) if wall is None else (float(wall.box.lower[0]), float(wall.box.upper[0]))

    @property
    def has_endless_jumps(self) -> bool:
        """Whether any time holds infinitely many."""
        return self.log_price.tails.order > -1e-3  # it is measured, and 0 under variance gamma

    @cached_property
    def takes_series(self) -> bool:
        """Whether an American's premium is unbounded anywhere but at the points that an unknown can hold."""
        is_function = self.timeline.aggregate.function is not None
        return is_rough(self.timeline) and (is_function or self.log_price.admits_steps or self.has_endless_jumps)

    @cached_property
    def stop(self) -> float | None:
        """The move at which the exercise value of an American digital steps. An edge lies there, and stays."""
        exercise = self.timeline.exercise
        if exercise is None or not self.timeline.american or exercise.amount.units or self.takes_series:
            return None
        lower, upper = self.barriers
        levels = np.concatenate(bounds_of(exercise.where, self.timeline.aggregate))
        return next((float(level) for level in levels if lower < level < upper), None)

    @cached_property
    def curved(self) -> tuple[bool, bool]:
        """Whether w nears its limit only like exp(−|x|), on the left and on the right."""
        has_units = any(event.amount.units for event in self.timeline.events)
        return has_units and 0 in self.tilts, has_units and 1 in self.tilts

    @cached_property
    def cuts_again(self) -> bool:
        """Whether several dates cut the solution at fixed places, as a choice does not."""
        timeline = self.timeline
        return bool(timeline.dividends or timeline.boxes) or (len(timeline.dates) > 1 and not timeline.has_choice)

    @cached_property
    def smoothing(self) -> float:
        """The finest length that is left of a kink when it is next cut, or read."""
        time = self.timeline.shortest_step if self.cuts_again else self.timeline.maturity
        return replace(self.log_price, maturity=time).smoothing()

    @cached_property
    def drift(self) -> float:
        """The speed at which kinks travel."""
        return self.log_price.speed(self.smoothing)

    @cached_property
    def tube(self) -> tuple[float, float]:
        """How far the paths from the window stay below and above a move at the drift."""
        low, high = self.window
        for log_price in self.log_prices:
            up, down = log_price.reach(_ESCAPE)
            apart = (log_price.mean - self.drift) * self.timeline.maturity
            low = min(low, self.window[0] - down + min(apart, 0.0))
            high = max(high, self.window[1] + up + max(apart, 0.0))
        return low - self._wander, high + self._wander

    @cached_property
    def _wander(self) -> float:
        """How far the forward strays on a mesh that does not follow it."""
        may_rest = self.timeline.wall is not None or self.cuts_again or self.stop is not None
        return float(self.process.wander(self.timeline.maturity)[0]) if may_rest else 0.0

    def after_dividends(self, move: float) -> float:
        """Where all the dividends together take a move. A spot stops at 0."""
        paid = sum(drops[0] for _, drops in self.timeline.dividends)
        if not paid:
            return move
        left = np.exp(min(move, FARTHEST)) - paid
        return float(np.log(left)) if left > 0 else -np.inf

    @cached_property
    def motion(self) -> Motion:
        """If it can, the mesh moves with the kinks, which then stay where it is fine.

        It rests at a wall or a stop, and where one date's cut is still close to the next one's.
        """
        timeline = self.timeline
        maturity = timeline.maturity
        if timeline.dividends or self.stop is not None:  # dividends take the paths out of any tube
            return Motion(0.0, maturity, (), self.barriers)
        if timeline.wall is not None:
            tube = (-np.inf, np.inf) if timeline.wall.deferred else self.tube  # a lookback reads every start
            return Motion.between(*self.barriers, self.drift, maturity, tube)
        step = timeline.shortest_step
        rests = self.cuts_again and abs(self.drift) * step <= 2 * self.log_price.spread * np.sqrt(step / maturity)
        return Motion(0.0, maturity) if rests else Motion.along(self.process, 0, self.drift, maturity)

    @property
    def follows_drift(self) -> bool:
        """Whether the mesh never rests."""
        return self.motion.speed == self.drift and not (self.walls or self.timeline.dividends) and self.stop is None

    def _places_of(self, event: Event) -> Floats:
        """Where on the mesh an event's condition changes."""
        places = np.concatenate(bounds_of(event.where, self.timeline.aggregate)) + self.motion.shift(event.time)
        return places[np.isfinite(places)]

    @cached_property
    def kinks(self) -> Kinks:
        """The places toward which the mesh is graded: where conditions change, and where dividends carry those.

        Of cuts that move from date to date, only those that paths can meet are kept.
        """
        timeline = self.timeline
        found = [self.function_kinks]
        for event in timeline.events[timeline.events_today :]:
            if event.time == timeline.maturity:
                found.append(self._places_of(event))
            elif event.chooser is None:
                places = self._places_of(event)
                if self.follows_drift:
                    moves = places - self.motion.shift(0.0)
                    places = places[(self.tube[0] < moves) & (moves < self.tube[1])]
                found.append(places)
        places = np.unique(np.concatenate(found))
        kinks = Kinks(places, np.full(len(places), self.smoothing))
        if timeline.dividends:
            kinks = self._with_carried(kinks)
        return kinks if len(kinks.places) or self.walls else Kinks(np.zeros(1), np.full(1, self.smoothing))

    @cached_property
    def sources(self) -> Floats:
        """The walls, and then the kinks."""
        return np.concatenate([self.walls, self.kinks.places])

    def _carried(self) -> Kinks:
        """Going back, each dividend moves up every kink and step that has arisen so far, and adds its own.

        Those are the places from which the spot falls onto a wall or a stop, or to 0. A kink that is older when it is
        moved is also smoother.
        """
        timeline = self.timeline
        step = timeline.shortest_step
        always = [*self.walls, *([] if self.stop is None else [self.stop])]
        lowest = self.tube[0] + min(self.drift * timeline.maturity, 0.0)
        may_be_wiped_out = not np.isfinite(self.ends[0]) and self.after_dividends(lowest) == -np.inf
        if may_be_wiped_out and not timeline.pays_only_calls:  # a call is flat there
            always.append(-np.inf)
        births = dict.fromkeys(self.function_kinks.tolist(), timeline.maturity)  # by place, when it last arose
        moved = []
        ages = []
        for event in reversed(timeline.events[timeline.events_today :]):
            if event.drops is not None:
                births |= dict.fromkeys(always, event.time)
                places = np.logaddexp(list(births), np.log(event.drops[0])).tolist()
                births = dict(zip(places, births.values(), strict=True))
                moved += places
                ages += [birth - event.time for birth in births.values()]
            elif event.chooser is None or event.time == timeline.maturity or not event.amount.units:
                births |= dict.fromkeys(self._places_of(event).tolist(), event.time)
        return Kinks(np.array(moved), self.smoothing * np.sqrt(np.maximum(ages, step) / step))

    def _with_carried(self, kinks: Kinks) -> Kinks:
        """With those that the dividends carry between the walls, unless one that is as sharp lies close by."""
        lower, upper = self.ends
        places, lengths = self._carried()
        sharpest_first = np.argsort(lengths, kind="stable")
        places = places[sharpest_first]
        lengths = lengths[sharpest_first]
        is_open = (lower < places) & (places < upper)
        for place in kinks.places:
            is_open &= np.abs(places - place) > _APART * lengths
        chosen = []
        while is_open.any():
            chosen.append(is_open.argmax())
            is_open &= np.abs(places - places[chosen[-1]]) > _APART * lengths
        return Kinks(np.append(kinks.places, places[chosen]), np.append(kinks.lengths, lengths[chosen]))

    @cached_property
    def interval(self) -> tuple[float, float]:
        """The mesh runs from wall to wall, or to where the solution has settled at its limit."""
        return self.interval_with(_ESCAPE)

    def interval_with(self, escape: float) -> tuple[float, float]:
        """The same for another chance that a path leaves it."""
        shift = self.motion.shift(0.0)
        left, right = np.array(self.window) + shift
        for log_price in self.log_prices:
            up, down = log_price.reach(escape) + self._wander
            drift = log_price.mean * self.timeline.maturity - shift
            left = min(left, self.sources.min() - up - max(drift, 0.0))
            right = max(right, self.sources.max() + down - min(drift, 0.0))
        settled = min(FLAT, -np.log(escape))
        if self.curved[0]:
            left = min(left, self.sources.min() - settled)
        if self.curved[1]:
            right = max(right, self.sources.max() + settled)
        lower, upper = self.ends
        return lower if np.isfinite(lower) else left, upper if np.isfinite(upper) else right

    def _with_function(self) -> "LineGeometry":
        """With the kinks and jumps of a Python function, which are found by bisection."""

        def damped(moves: Floats) -> Floats:
            moves = np.clip(moves, -FARTHEST, FARTHEST)
            return self.timeline.aggregate.at(moves[:, None]) / (1.0 + np.exp(moves))

        spread = self.log_price.spread
        ends = replace(self, function_kinks=np.zeros(1), timeline=replace(self.timeline, wall=None)).interval
        coarse = spread * np.sinh(np.linspace(np.arcsinh(ends[0] / spread), np.arcsinh(ends[1] / spread), 1500))
        sizes = np.abs(damped(coarse))
        if sizes.max() > _MOST_GROWTH * (sizes[np.abs(coarse) < 2 + 3 * spread].max() or np.inf):
            raise InputError("payoff grows faster than the spot, or has a pole; under this model it must not")
        cuts = rough_places(damped, coarse)
        return replace(self, function_kinks=_closed_in_on(cuts, coarse), cuts=cuts)


def _closed_in_on(cuts: Floats, coarse: Floats) -> Floats:
    """The places on which the bisections of the coarse edges closed in."""
    widths = np.diff(cuts)
    middles = (cuts[1:] + cuts[:-1]) / 2
    unit = np.diff(coarse)[np.searchsorted(coarse, middles) - 1]
    found: list[float] = []
    for cell in np.argsort(widths / unit)[: np.count_nonzero(widths < 2e-3 * unit)]:
        if len(found) < _MOST_KINKS and all(abs(middles[cell] - place) > 0.05 * unit[cell] for place in found):
            found.append(float(middles[cell]))
    return np.array(found or [0.0])
