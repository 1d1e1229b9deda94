"""What the line offers, and the way from a task to its ladder."""

import math
from collections.abc import Sequence
from itertools import islice

from ...checks import Floats
from ...models import Family, Process
from ...models.process import check_spread
from ...pricing.controller import climb
from ...pricing.derivatives import Readable, Valuation
from ...pricing.engine import Engine
from ...pricing.estimate import Estimate
from ...pricing.needs import ANY_PAYOFF, BETWEEN_DATES, ON_DATES, Need, Offer, Problem
from ...pricing.options import Options
from ...pricing.pointwise import TimelineValue, is_certain
from ...pricing.regions import Region
from ...pricing.task import Task
from .batches import StrikeGroups
from .ladder import LineBoundaryLadder, LineLadder, Parts
from .levels import LineSolve

ON_THE_CPU = "backend is 'cuda', but this model's small dense systems are solved on the CPU; use 'auto'"
_CONTRACTS = ON_DATES | BETWEEN_DATES | {Need.BASKET, Need.EXTREME}
_GRID_RADIUS = 3.0  # standard deviations


def radius_of(task: Task) -> float:
    """The largest move on the task's surface."""
    return float(task.region.edge * task.process.deviations(task.maturity)[0])


def _groups_of(task: Task) -> list[StrikeGroups | None]:
    """Those of each timeline, or None where there is nothing to solve."""

    def groups() -> list[StrikeGroups | None]:
        return [
            None if is_certain(timeline, task.process) else StrikeGroups.of(task.process, timeline, radius_of(task))
            for timeline in task.timelines
        ]

    return task.cache.get("groups of strikes", groups)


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
        """A single payment is quicker on the default space, where that takes the model."""
        return offered if Need.PATHS in problem.needs else math.inf

    def region(self, process: Process, maturity: float, options: Options) -> Region:
        spread = float(process.deviations(maturity)[0])
        check_spread(spread, 1e-9, 30.0)
        if options.grid is None or not spread:
            return super().region(process, maturity, options)
        return Region(process, maturity, options.grid.domain / spread if options.grid.domain else _GRID_RADIUS)

    def solve(self, task: Task) -> Estimate[Valuation]:
        batches = _groups_of(task)

        def parts(solves: list[LineSolve]) -> Parts:
            values = (solve.value for solve in solves)
            found = []
            for timeline, groups in zip(task.timelines, batches, strict=True):
                if groups is None:
                    value: Readable = TimelineValue(timeline, task.greeks)
                else:
                    value = groups.joined(list(islice(values, len(groups.geometries))))
                found.append((timeline.weight, value))
            return found

        geometries = [geometry for groups in batches if groups is not None for geometry in groups.geometries]
        return LineLadder(task, geometries, parts).estimate()

    def boundary(self, task: Task, times: Floats) -> Estimate[Floats]:
        groups = _groups_of(task)[0]
        if groups is None or task.timelines[0].aggregate.function is not None:
            return super().boundary(task, times)
        return climb(LineBoundaryLadder(task, groups, times), task.options)
