"""What the mesh of a timeline must resolve, in the move x of the one log-price."""

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from ...checks import Floats
from ...contracts.aggregates import Aggregate
from ...contracts.timeline import Timeline, Where
from ...errors import InputError
from ...models import Process
from ...models.levy.log_price import LogPrice, log_price_of
from ...spaces.tensors import rough_places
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
    low, high = np.array([-np.inf]), np.array([np.inf])
    if where.side:
        ratios = np.atleast_1d(where.level) / aggregate.sizes[0]
        level = np.log(ratios, out=np.full(ratios.shape, -np.inf), where=ratios > 0)
        low, high = (level, high) if where.side > 0 else (low, level)
    if where.box is not None:
        low, high = np.maximum(low, where.box.lower), np.minimum(high, where.box.upper)
    return low, high


@dataclass(frozen=True)
class Outline:
    """The price is Σ exp(tilt x) w over the `tilts`, so that each w is bounded: in cash, in the asset, or in both.

    It is wanted on `window`, and most of all at the moves in `focus`. A Python function is smooth between the `cuts`,
    and has the kinks `found`. A spot that a dividend takes through the wall is paid `fallen`: an American's holder may
    get more at the wall itself.
    """

    process: Process
    timeline: Timeline
    tilts: tuple[int, ...]
    window: tuple[float, float]
    focus: Floats
    found: Floats = field(default_factory=lambda: np.zeros(0))
    cuts: Floats = field(default_factory=lambda: np.zeros(0))
    fallen: float = 0.0

    @classmethod
    def of(cls, process: Process, timeline: Timeline, focus: Floats, radius: float) -> "Outline":
        """For prices within `radius` of the focus."""
        tilts = (1,) if timeline.pays_only_calls else (0, 1) if timeline.grows else (0,)
        outline = cls(process, timeline, tilts, (focus.min() - radius, focus.max() + radius), focus)
        return outline if timeline.aggregate.function is None else outline._with_function()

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

    @property
    def walls(self) -> list[float]:
        """The ends that are finite."""
        return [end for end in self.ends if np.isfinite(end)]

    @cached_property
    def curved(self) -> tuple[bool, bool]:
        """Whether w nears its limit only like exp(−|x|), on the left and on the right."""
        has_units = any(event.amount.units for event in self.timeline.events)
        return has_units and 0 in self.tilts, has_units and 1 in self.tilts

    @cached_property
    def cuts_again(self) -> bool:
        """Whether several dates cut the solution at fixed places, as a choice does not."""
        if self.timeline.dividends:
            return True
        return bool(self.timeline.boxes) or (len(self.timeline.dates) > 1 and not self.timeline.has_choice)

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
            (up, down), apart = log_price.reach(_ESCAPE), (log_price.mean - self.drift) * self.timeline.maturity
            low, high = (
                min(low, self.window[0] - down + min(apart, 0.0)),
                max(high, self.window[1] + up + max(apart, 0.0)),
            )
        return low - self._wander, high + self._wander

    @cached_property
    def _wander(self) -> float:
        """How far the forward strays on a mesh that does not follow it."""
        may_rest = self.timeline.wall is not None or self.cuts_again
        return float(self.process.wander(self.timeline.maturity)[0]) if may_rest else 0.0

    @cached_property
    def motion(self) -> Motion:
        """If it can, the mesh moves with the kinks, which then stay where it is fine.

        It rests at a wall, and where one date's cut is still close to the next one's.
        """
        timeline, wall, maturity = self.timeline, self.timeline.wall, self.timeline.maturity
        if timeline.dividends:  # they take the paths out of any tube
            walls = (-np.inf, np.inf) if wall is None else (float(wall.box.lower[0]), float(wall.box.upper[0]))
            return Motion(0.0, maturity, (), walls)
        if wall is not None:
            lower, upper = float(wall.box.lower[0]), float(wall.box.upper[0])
            tube = (-np.inf, np.inf) if wall.deferred else self.tube  # the formula of a lookback reads every start
            return Motion.between(lower, upper, self.drift, maturity, tube)
        step = timeline.shortest_step
        rests = self.cuts_again and abs(self.drift) * step <= 2 * self.log_price.spread * np.sqrt(step / maturity)
        return Motion(0.0, maturity) if rests else Motion.along(self.process, 0, self.drift, maturity)

    @property
    def follows_drift(self) -> bool:
        """Whether the mesh never rests."""
        return self.motion.speed == self.drift and not self.walls and not self.timeline.dividends

    @cached_property
    def kinks(self) -> Floats:
        """The places on the mesh toward which it is graded: where the events' conditions change.

        Of cuts that move from date to date, only those that paths can meet are kept.
        """
        timeline, places = self.timeline, [self.found]
        for event in timeline.events[timeline.events_today :]:
            if event.chooser is None or event.time == timeline.maturity:
                own = np.concatenate(bounds_of(event.where, timeline.aggregate)) + self.motion.shift(event.time)
                if event.time < timeline.maturity and self.follows_drift:
                    own = own[
                        (self.tube[0] < own - self.motion.shift(0.0)) & (own - self.motion.shift(0.0) < self.tube[1])
                    ]
                places.append(own)
        kinks = np.unique(np.concatenate(places))
        kinks = kinks[np.isfinite(kinks)]
        if timeline.dividends:
            kinks = np.union1d(kinks, self._before_dividends(kinks))
        return kinks if len(kinks) or self.walls else np.zeros(1)

    def _before_dividends(self, kinks: Floats) -> Floats:
        """The places from which the spot falls to a kink, to the lower wall, or to 0, thinned to those that differ."""
        drops = np.array([drops[0] for _, drops in self.timeline.dividends])
        lower, upper = self.ends
        to_kinks = np.logaddexp.outer(np.append(kinks, self.walls), np.log(np.cumsum(drops[::-1]))).ravel()
        to_end = np.logaddexp(lower, np.log(drops))
        within_reach = np.logaddexp(self.tube[0] + min(self.drift * self.timeline.maturity, 0.0), np.log(drops.sum()))
        if not np.isfinite(lower) and within_reach > np.log(2 * drops.sum()):
            to_end = to_end[:0]
        places = np.concatenate([to_end, to_kinks])
        places = places[(lower < places) & (places < upper)]
        distinct = np.unique(np.round(places / (_APART * self.smoothing)), return_index=True)[1]
        return np.asarray(places[distinct])

    def interval(self, escape: float = _ESCAPE) -> tuple[float, float]:
        """The mesh runs from wall to wall, or to where the solution has settled at its limit."""
        sources, shift = np.concatenate([self.kinks, self.walls]), self.motion.shift(0.0)
        left, right = np.array(self.window) + shift
        for log_price in self.log_prices:
            (up, down), drift = log_price.reach(escape) + self._wander, log_price.mean * self.timeline.maturity - shift
            left = min(left, sources.min() - up - max(drift, 0.0))
            right = max(right, sources.max() + down - min(drift, 0.0))
        if self.curved[0]:
            left = min(left, sources.min() - min(FLAT, -np.log(escape)))
        if self.curved[1]:
            right = max(right, sources.max() + min(FLAT, -np.log(escape)))
        lower, upper = self.ends
        return lower if np.isfinite(lower) else left, upper if np.isfinite(upper) else right

    def _with_function(self) -> "Outline":
        """With the kinks and jumps of a Python function, which are found by bisection."""

        def damped(moves: Floats) -> Floats:
            moves = np.clip(moves, -FARTHEST, FARTHEST)
            return self.timeline.aggregate.at(moves[:, None]) / (1.0 + np.exp(moves))

        spread = self.log_price.spread
        ends = replace(self, found=np.zeros(1), timeline=replace(self.timeline, wall=None)).interval()
        coarse = spread * np.sinh(np.linspace(np.arcsinh(ends[0] / spread), np.arcsinh(ends[1] / spread), 1500))
        sizes = np.abs(damped(coarse))
        if sizes.max() > _MOST_GROWTH * (sizes[np.abs(coarse) < 2 + 3 * spread].max() or np.inf):
            raise InputError("payoff grows faster than the spot, or has a pole; under this model it must not")
        cuts = rough_places(damped, coarse)
        return replace(self, found=_closed_in_on(cuts, coarse), cuts=cuts)


def _closed_in_on(cuts: Floats, coarse: Floats) -> Floats:
    """The places on which the bisections of the coarse edges closed in."""
    widths, middles = np.diff(cuts), (cuts[1:] + cuts[:-1]) / 2
    unit = np.diff(coarse)[np.searchsorted(coarse, middles) - 1]
    found: list[float] = []
    for cell in np.argsort(widths / unit)[: int((widths < 2e-3 * unit).sum())]:
        if len(found) < _MOST_KINKS and all(abs(middles[cell] - place) > 0.05 * unit[cell] for place in found):
            found.append(float(middles[cell]))
    return np.array(found or [0.0])
