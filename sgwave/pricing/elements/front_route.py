"""The route of American calls and puts on one asset. Where it loses the front, the general scheme takes over."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial
from itertools import chain

import numpy as np

from ...checks import Floats
from ...contracts.timeline import Timeline
from ...errors import SolverError
from ...markets import Market
from ...methods import Adaptive
from ...solvers.refinement import Estimate, Figures, LimitReached, distance, last_changes, refine, scaled
from ..readings import Valuation
from ..request import Means
from ..task import Task
from .boundary import refined_boundary
from .fronts import AmericanFronts, FrontWorth
from .levels import rounding_error
from .route import ElementRoute

_LEVELS = 7
_SAFETY = 3.0  # times a change between levels; it covers errors that fall by only a quarter a level


def _is_plain(timeline: Timeline) -> bool:
    """Whether it is an American call or put with positive strikes, and nothing else."""
    exercise = timeline.exercise
    if exercise is None or not timeline.american or timeline.watches_spots or len(timeline.events) != 2:
        return False
    amount, where = exercise.amount, exercise.where
    if not where.side or amount.units != where.side or np.any(where.level <= 0):
        return False
    is_same = all(event.amount is amount and event.where is where for event in timeline.events)
    return is_same and bool(np.all(amount.cash == -where.side * where.level))


def _fronts_of(market: Market, timeline: Timeline) -> AmericanFronts:
    return AmericanFronts(market, timeline.maturity, int(timeline.events[-1].where.side))


def _errors(history: list[Figures], needed: int) -> Figures:
    """Those of the last level, from at least so many levels."""
    if len(history) == needed == 2:
        return scaled(distance(*history), _SAFETY)
    return {name: last_changes([own[name] for own in history], _SAFETY, 0.1) for name in history[-1]}


def _doubt_at_fronts(task: Task, coarse: FrontWorth, fine: FrontWorth) -> Floats:
    """Gamma jumps at a front. This is the jump, for the points that may lie on either side of one."""
    depths, jumps = fine.depths(task.points), np.zeros((len(fine.strikes), len(task.points)))
    for before, front in zip(coarse.fronts, fine.fronts, strict=True):
        doubt = _SAFETY * abs(front.front - before.front) + 1e-12
        unsure = np.abs(front.line.sign * depths - front.front) <= doubt
        if unsure.any():
            jumps += unsure * abs(np.diff(front.read(front.front + np.array([-doubt, doubt])).curvature)[0])
    growth = np.exp(task.points[:, 0])
    units = fine.size * growth if fine.side > 0 else fine.strikes[:, None]
    return (jumps * units / (task.market.spots[0] * growth) ** 2)[..., None, None]


class FrontRoute(ElementRoute):
    """It solves for the exercise boundary and the price together, on a mesh that moves with the boundary."""

    def refusal(self, market: Market, timelines: Sequence[Timeline], means: Means) -> str | None:
        if market.count > 1 or type(means.method) is not Adaptive or len(timelines) > 1 or not _is_plain(timelines[0]):
            return "contract is not an American call or put on one asset"
        if (refusal := super().refusal(market, timelines, means)) is not None:
            return refusal
        if (market.knots < timelines[0].maturity).any():  # even a flat curve's knots move one by one
            return "model has a curve"
        return None if _fronts_of(market, timelines[0]).applies else "model has no front that a mesh can follow"

    def _worths(self, task: Task) -> Iterator[tuple[int, FrontWorth]]:
        """The solutions of the levels that keep hold of the front."""
        [timeline], directions = task.timelines, task.greeks.directions
        fronts, strikes = _fronts_of(task.market, timeline), np.atleast_1d(timeline.events[-1].where.level)
        lost = 0
        for level in range(_LEVELS):
            try:
                solved = task.kept.get(("fronts", level, task.greeks.names), partial(fronts.solve, level, directions))
            except SolverError:
                if (lost := lost + 1) > 1:
                    raise
                continue
            if solved[0].columns.shape[0] > task.means.adaptive.max_dofs:
                break
            yield level, FrontWorth(solved, fronts.side, float(timeline.aggregate.sizes[0]), strikes)

    def _estimates(self, task: Task) -> Iterator[Estimate[Valuation]]:
        history: list[Figures] = []
        coarse = None
        for level, worth in self._worths(task):
            line = worth.fronts[0].line
            details = {"levels": [level], "domain": [line.edges[[0, -1]].tolist()], "iterations": []}
            valuation = Valuation([(task.timelines[0].weight, worth)], len(worth.fronts[0].columns), "cpu", details)
            history.append(figures := task.figures(valuation))
            errors = _errors(history, 3 if task.greeks.names or task.is_on_surface else 2)
            errors["price"] += rounding_error(task, figures["price"])
            if "gamma" in errors and coarse is not None:
                errors["gamma"] += _doubt_at_fronts(task, coarse, worth)
            yield task.estimate(valuation, figures, errors)
            coarse = worth
        raise LimitReached(f"the finest of its {_LEVELS} levels, or max_dofs")

    def solve(self, task: Task) -> Estimate[Valuation]:
        task = replace(task, maturities=())
        estimates = self._estimates(task)
        try:
            first = next(estimates)
        except (SolverError, LimitReached):
            return super().solve(task)
        found = refine(chain([first], estimates), task.means.report)
        if np.isfinite(found.share):
            return found
        return super().solve(task)

    def boundary(self, task: Task, times: Floats) -> Estimate[Floats]:
        try:
            edges = (worth.exercised_between(task.maturity - times) for _, worth in self._worths(task))
            return refined_boundary(task, edges)
        except SolverError:
            return super().boundary(task, times)
