"""From a task on one asset to its solves: which strikes share a mesh."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import count

import numpy as np

from ...checks import Floats
from ...contracts.timeline import Timeline
from ...models import Family, Process
from ...models.levy.log_price import log_price_of
from ...models.process import check_spread
from ...pricing.boundary import refined_boundary
from ...pricing.derivatives import Derivatives, Readable, Valuation
from ...pricing.engine import Engine
from ...pricing.estimate import Estimate
from ...pricing.needs import ANY_PAYOFF, BETWEEN_DATES, ON_DATES, Need, Offer, Problem
from ...pricing.options import Options
from ...pricing.pointwise import TimelineValue, is_certain
from ...pricing.regions import Region
from ...pricing.simplify import with_fixed_stops
from ...pricing.task import Task
from ..american import is_rough
from .boundary import edges_at
from .levels import Level, described, kept_levels, solve_by_levels
from .outline import Outline

ON_THE_CPU = "backend is 'cuda', but this model's small dense systems are solved on the CPU; use 'auto'"
_CONTRACTS = ON_DATES | BETWEEN_DATES | {Need.BASKET, Need.EXTREME}
_MOST_SHARING = 200  # strikes on one mesh; the memory of their loads grows like the square
_SMOOTH = 60.0  # strikes share a mesh if their kinks are smoothed to this part of a standard deviation
_GRID_RADIUS = 3.0  # standard deviations


@dataclass(frozen=True)
class _Scaled:
    """A batch from one strike: the price at `ratios` times that strike is ratio^degree times that at spot / ratio."""

    worth: Readable
    ratios: Floats
    degree: int

    def read(self, points: Floats, order: int) -> Derivatives:
        one = self.worth.read((points[:, 0] - np.log(self.ratios)[:, None]).reshape(-1, 1), order)
        each = one.mapped(lambda part: part.reshape(len(self.ratios), len(points), *part.shape[2:]))
        return each.times(self.ratios[:, None] ** self.degree)


@dataclass(frozen=True)
class _Joined:
    """A batch from groups of its strikes."""

    groups: Sequence[Readable]

    def read(self, points: Floats, order: int) -> Derivatives:
        joined, *others = (group.read(points, order) for group in self.groups)
        for other in others:
            joined = joined.merged(other, lambda first, second: np.concatenate([first, second]))
        return joined


def _scaling(timeline: Timeline) -> tuple[Floats, int] | None:
    """If each strike's timeline is the first one's in other units: their ratios, and the amounts' degree in them."""
    levels = [np.broadcast_to(event.where.level, timeline.strikes) for event in timeline.events if event.where.side]
    if timeline.strikes == 1 or timeline.watches_spots or not levels or (levels[0] <= 0).any():
        return None
    if timeline.dividends or np.ndim(timeline.scale):
        return None
    ratios, degree = levels[0] / levels[0][0], int(any(event.amount.units for event in timeline.events))
    cash = [np.broadcast_to(event.amount.cash, timeline.strikes) for event in timeline.events]
    in_first_units = np.vstack([np.array(levels) / ratios, np.array(cash) / ratios**degree])
    return (ratios, degree) if np.allclose(in_first_units, in_first_units[:, :1], rtol=1e-14, atol=0.0) else None


def _offer(family: Family, needs: frozenset[Need], only_for: Need | None = None) -> Offer:
    reasons = {Need.GPU: ON_THE_CPU}
    if family is Family.LEVY:
        reasons[Need.GRID] = (
            "method is grid; under this model a choice needs Adaptive, whose meshes follow its boundary"
        )
    elif only_for is None:
        reasons = {}
    return Offer(frozenset({family}), needs, cost=2, most_assets=1, only_for=only_for, reasons=reasons)


class LineEngine(Engine):
    """One asset whose log-price has independent increments."""

    name = "line"
    offers: Sequence[Offer] = (
        _offer(Family.LOGNORMAL, _CONTRACTS | {Need.DROPS}),
        _offer(Family.LOGNORMAL, _CONTRACTS | {Need.ESCROW_IN_SPOTS, Need.FUNCTION}, only_for=Need.ESCROW_IN_SPOTS),
        _offer(Family.LEVY, _CONTRACTS | {Need.FUNCTION}),
        _offer(Family.LEVY, ANY_PAYOFF | {Need.PATHS, Need.BOXES, Need.WALL, Need.GRID, Need.CLASSIC}),
    )

    def obstacle(self, problem: Problem) -> str | None:
        for aggregate in (timeline.aggregate for timeline in problem.timelines):
            if (aggregate.powers != 1).any() or (aggregate.sizes <= 0).any():
                return "weights must be positive under this model, and 1 for a geometric payoff"
        return None

    def cost(self, problem: Problem, offered: float) -> float:
        """A single payment is quicker on the rotated space, where that takes the model."""
        return offered if Need.PATHS in problem.needs else math.inf

    def region(self, process: Process, maturity: float, options: Options) -> Region:
        spread = float(process.deviations(maturity)[0])
        check_spread(spread, 1e-9, 30.0)
        if options.grid is None or not spread:
            return super().region(process, maturity, options)
        return Region(process, maturity, options.grid.domain / spread if options.grid.domain else _GRID_RADIUS)

    def _part(self, task: Task, number: int, level: int) -> tuple[Readable, list[Level]]:
        """The worth of a timeline on a level, and the solves that give it."""
        timeline, radius = task.timelines[number], task.region.edge * task.process.deviations(task.maturity)[0]

        one_by_one = is_rough(timeline) and not (task.process.has_jumps and timeline.wall)  # each has a wall of its own

        def solved(strikes: slice, focus: Floats) -> Level:
            def outline() -> Outline:
                own = timeline if timeline.strikes == 1 else timeline.for_strikes(strikes)
                stopping = with_fixed_stops(own, task.process, anywhere=True) if one_by_one else own
                if own.dividends and own.wall is None:  # a digital may be paid just after a fall, wherever that ends
                    stopping = own
                found = Outline.of(task.process, stopping, focus, radius)
                return found if own.wall is None else replace(found, fallen=own.wall.rebate)

            return kept_levels(task, (number, strikes.start), outline).at(level)

        if is_certain(timeline, task.process):
            return TimelineValue(timeline, task.greeks), []
        if not one_by_one and (scaling := _scaling(timeline)):
            first = solved(slice(0, 1), -np.log(scaling[0]))
            return _Scaled(first.worth, *scaling), [first]
        size = 1
        if timeline.strikes > 1 and not one_by_one:
            log_price = log_price_of(task.process, 0.0, task.maturity, 0)
            size = _MOST_SHARING if _SMOOTH * log_price.smoothing() > log_price.spread else 1
        groups = [solved(slice(start, start + size), np.zeros(1)) for start in range(0, timeline.strikes, size)]
        return _Joined([group.worth for group in groups]), groups

    def _valuation(self, task: Task, level: int) -> Valuation:
        parts, levels = [], []
        for number, timeline in enumerate(task.timelines):
            worth, solves = self._part(task, number, level)
            parts.append((timeline.weight, worth))
            levels += solves
        return described(task, parts, levels, level)

    def solve(self, task: Task) -> Estimate[Valuation]:
        task = replace(task, maturities=())
        is_rugged = any(timeline.american or timeline.aggregate.function for timeline in task.timelines)
        return solve_by_levels(task, partial(self._valuation, task), not (is_rugged or task.process.has_jumps))

    def boundary(self, task: Task, times: Floats) -> Estimate[Floats]:
        timeline = task.timelines[0]
        if timeline.aggregate.function is not None:
            return super().boundary(task, times)

        def edges(level: int) -> Floats:
            found = np.concatenate([edges_at(times, own.exercised) for own in self._part(task, 0, level)[1]])
            scaling = _scaling(timeline)
            return found if scaling is None else found + np.log(scaling[0])[:, None, None]

        return refined_boundary(task, map(edges, count()))
