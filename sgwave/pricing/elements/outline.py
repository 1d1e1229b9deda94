"""What the mesh of a timeline must resolve, in the move x of the one log-price."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ...checks import Floats
from ...contracts.aggregates import Aggregate
from ...contracts.timeline import Timeline, Where
from ...errors import InputError
from ...markets import LevyMarket, LognormalMarket, Market
from ...markets.base import changed
from ...markets.process import Process
from ...models.levy import Levy
from ...spaces.tensors import rough_places

FLAT = 32.0  # exp(−FLAT) is negligible
EXPONENTIAL_CUTS = np.array([-FLAT, -24, -16, -8, -4, -2, 0, 2, 4, 8, 16, 24, FLAT])  # for Gauss rules on exp(−|x|)
FARTHEST = 100.0  # the move up to which amounts are evaluated
_ESCAPE = 1e-15  # the chance that a path from the window leaves the mesh
_MOST_KINKS = 12  # of a Python function, toward which the mesh is graded
_MOST_GROWTH = 1e4  # of a Python function over 1 + S / S₀, beside its size near the spot
_NO_JUMPS = Levy(spot=1.0)


def process_of(market: Market, maturity: float, tilt: int) -> Process:
    """The log-price of a Lévy market, or of a Black-Scholes market of one asset."""
    assert isinstance(market, LevyMarket | LognormalMarket)
    model = market.model if isinstance(market, LevyMarket) else changed(_NO_JUMPS, "sigma", float(market.vols[0]))
    return Process(model, float(market.carry(0.0, maturity)[0]), maturity, tilt)


def bounds_of(where: Where, aggregate: Aggregate) -> tuple[Floats, Floats]:
    """The moves between which a condition holds, for each strike or for all."""
    low, high = np.full(1, -np.inf), np.full(1, np.inf)
    if where.side:
        with np.errstate(divide="ignore"):
            level = np.log(np.maximum(np.atleast_1d(where.level), 0.0) / aggregate.sizes[0])
        low, high = (level, high) if where.side > 0 else (low, level)
    if where.box is not None:
        low, high = np.maximum(low, where.box.lower), np.minimum(high, where.box.upper)
    return low, high


@dataclass(frozen=True)
class Outline:
    """The price is Σ exp(tilt x) w over the `tilts`, so that each w is bounded: in cash, in the asset, or in both.

    It is wanted on `window`, and most of all at the points in `focus`. What is paid is smooth between the `cuts`, and
    the mesh is graded toward the `kinks`.
    """

    market: Market
    timeline: Timeline
    tilts: tuple[int, ...]
    window: tuple[float, float]
    focus: Floats
    kinks: Floats
    cuts: Floats

    @classmethod
    def of(cls, market: Market, timeline: Timeline, focus: Floats, radius: float) -> "Outline":
        """For prices within `radius` of the focus."""
        tilts = (1,) if timeline.pays_only_calls else (0, 1) if timeline.grows else (0,)
        conditions = {id(event.where): event.where for event in timeline.events}.values()
        kinks = np.unique(
            np.hstack([[], *(end for where in conditions for end in bounds_of(where, timeline.aggregate))])
        )
        kinks, window = kinks[np.isfinite(kinks)], (focus.min() - radius, focus.max() + radius)
        outline = cls(market, timeline, tilts, window, focus, kinks, np.zeros(0))
        if not len(kinks) and timeline.wall is None:
            outline = replace(outline, kinks=np.zeros(1))
        return outline if timeline.aggregate.function is None else outline._with_function()

    @cached_property
    def processes(self) -> list[Process]:
        """The log-price under each numeraire."""
        return [process_of(self.market, self.timeline.maturity, tilt) for tilt in self.tilts]

    @property
    def process(self) -> Process:
        """The first of them, which sets the lengths of the mesh."""
        return self.processes[0]

    @property
    def ends(self) -> tuple[float, float]:
        """The lower and the upper wall. Either may be infinite."""
        wall = self.timeline.wall
        return (-np.inf, np.inf) if wall is None else (float(wall.box.lower[0]), float(wall.box.upper[0]))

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
    def stands_still(self) -> bool:
        """Whether the mesh stays where it is, because cuts are made at the same places again and again."""
        timeline = self.timeline
        return timeline.watches_spots or (len(timeline.dates) > 1 and not timeline.has_choice)

    @cached_property
    def smoothing(self) -> float:
        """The finest length that is left of a kink when it is next cut, or read."""
        time = self.timeline.shortest_step if self.stands_still else self.timeline.maturity
        return replace(self.process, maturity=time).smoothing()

    def speed_of(self, process: Process) -> float:
        """The speed of the mesh for a process. If it can, it moves with the kinks, which then stay where it is fine."""
        return 0.0 if self.stands_still else process.speed(self.smoothing)

    @cached_property
    def speed(self) -> float:
        """At the time τ before maturity, x stands at x + speed τ on the mesh."""
        return self.speed_of(self.process)

    def interval(self, escape: float = _ESCAPE) -> tuple[float, float]:
        """The mesh runs from wall to wall, or to where the solution has settled at its limit."""
        sources, maturity = np.concatenate([self.kinks, self.walls]), self.timeline.maturity
        left, right = np.array(self.window) + self.speed * maturity
        for process in self.processes:
            (up, down), drift = process.reach(escape), (process.mean - self.speed) * maturity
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

        spread = self.process.spread
        ends = replace(self, kinks=np.append(self.kinks, 0.0), timeline=replace(self.timeline, wall=None)).interval()
        coarse = spread * np.sinh(np.linspace(np.arcsinh(ends[0] / spread), np.arcsinh(ends[1] / spread), 1500))
        sizes = np.abs(damped(coarse))
        if sizes.max() > _MOST_GROWTH * (sizes[np.abs(coarse) < 2 + 3 * spread].max() or np.inf):
            raise InputError("payoff grows faster than the spot, or has a pole; under this model it must not")
        cuts = rough_places(damped, coarse)
        edges = self.kinks if self.timeline.boxes else np.zeros(0)
        return replace(self, kinks=np.union1d(edges, _closed_in_on(cuts, coarse)), cuts=cuts)


def _closed_in_on(cuts: Floats, coarse: Floats) -> Floats:
    """The places on which the bisections of the coarse edges closed in."""
    widths, middles = np.diff(cuts), (cuts[1:] + cuts[:-1]) / 2
    unit = np.diff(coarse)[np.searchsorted(coarse, middles) - 1]
    found: list[float] = []
    for cell in np.argsort(widths / unit)[: int((widths < 2e-3 * unit).sum())]:
        if len(found) < _MOST_KINKS and all(abs(middles[cell] - place) > 0.05 * unit[cell] for place in found):
            found.append(float(middles[cell]))
    return np.array(found or [0.0])
