"""The engines of American calls and puts on one asset. Where they lose the front, the next engine takes over."""

from abc import abstractmethod

import numpy as np

from ...checks import Floats
from ...contracts.timeline import Timeline
from ...models import Family, Process
from ...pricing.controller import climb
from ...pricing.derivatives import Valuation
from ...pricing.engine import Engine
from ...pricing.estimate import Estimate
from ...pricing.needs import Need, Offer, Problem
from ...pricing.task import Task
from .curve import CurveValue, VarianceFronts
from .ladder import CurveLadder, PointBoundaryLadder, PointLadder, is_beside
from .point import AmericanFronts, Terms


def _is_plain(timeline: Timeline) -> bool:
    """Whether it is an American call or put on a positive amount of the asset, with positive strikes."""
    exercise = timeline.exercise
    if exercise is None or not timeline.american or timeline.watches_spots or len(timeline.events) != 2:
        return False
    if (timeline.aggregate.powers != 1).any() or timeline.aggregate.sizes[0] <= 0:
        return False
    amount = exercise.amount
    where = exercise.where
    if not where.side or amount.units != where.side or np.any(where.level <= 0):
        return False
    is_same = all(event.amount is amount and event.where is where for event in timeline.events)
    return is_same and bool(np.all(amount.cash == -where.side * where.level))


def _offers(*families: Family) -> tuple[Offer]:
    needs = frozenset({Need.PATHS, Need.CHOICE, Need.AMERICAN, Need.EXTREME})
    return (Offer(frozenset(families), needs, cost=1, most_assets=1, only_for=Need.AMERICAN),)


class _FrontFirst(Engine):
    """It solves for the exercise boundary and the price together, on a mesh that moves with the boundary."""

    name = "fronts"
    is_shortcut = True

    def may_fail(self, problem: Problem) -> bool:
        return True

    @abstractmethod
    def _applies(self, process: Process, timeline: Timeline) -> bool:
        """Whether there is a front that a mesh can follow."""

    def obstacle(self, problem: Problem) -> str | None:
        timeline, *others = problem.timelines
        if others or not _is_plain(timeline):
            return "contract is no plain call or put"
        return None if self._applies(problem.process, timeline) else "model has no front that a mesh can follow"


class FrontEngine(_FrontFirst):
    """Under Black-Scholes and Lévy models the boundary is a point."""

    offers = _offers(Family.LOGNORMAL, Family.LEVY)

    def _applies(self, process: Process, timeline: Timeline) -> bool:
        return AmericanFronts(process, timeline.maturity, Terms.of(timeline).side).applies

    def solve(self, task: Task) -> Estimate[Valuation]:
        return climb(PointLadder(task), task.options, task.frozen)

    def is_final(self, task: Task, found: Estimate[Valuation]) -> bool:
        return bool(np.isfinite(found.share))

    def boundary(self, task: Task, times: Floats) -> Estimate[Floats]:
        return climb(PointBoundaryLadder(task, times), task.options)


class VarianceFrontEngine(_FrontFirst):
    """Under Heston's model the boundary is a curve in the spot and the variance."""

    offers = _offers(Family.FACTORS)

    def _applies(self, process: Process, timeline: Timeline) -> bool:
        return VarianceFronts.of(process, timeline, process.states).applies

    def solve(self, task: Task) -> Estimate[Valuation]:
        return climb(CurveLadder(task), task.options, task.frozen)

    def is_final(self, task: Task, found: Estimate[Valuation]) -> bool:
        """The general scheme may still find a price. But beside the boundary it would seek the Greeks in vain."""
        [(_, value)] = found.solution.parts
        assert isinstance(value, CurveValue)
        is_hopeless = bool(task.greeks.names) and is_beside(task, value)
        return found.share <= 1 or (is_hopeless and bool(np.isfinite(found.share)))
