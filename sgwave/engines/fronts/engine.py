"""The engines of American calls and puts on one asset. Where they lose the front, the general scheme takes over."""

from abc import abstractmethod
from collections.abc import Callable, Hashable, Iterator
from dataclasses import replace
from functools import partial
from typing import TypeVar

import numpy as np

from ...checks import Floats
from ...contracts.timeline import Timeline
from ...errors import SolverError
from ...models import FactorProcess, Family, Process
from ...pricing.boundary import refined_boundary
from ...pricing.derivatives import Valuation
from ...pricing.engine import Engine
from ...pricing.estimate import (
    Estimate,
    Figures,
    LimitReached,
    distance,
    last_changes,
    refine,
    scaled,
    share_of,
    total,
)
from ...pricing.needs import Need, Offer, Problem
from ...pricing.task import Task
from ...pricing.tolerance import rounding_error
from ..american import doubt_beside
from .curve import CurveWorth, VarianceFronts
from .point import AmericanFronts, FrontWorth, depths_of

Solved = TypeVar("Solved")

_LEVELS, _CURVE_LEVELS = 7, 4
_SAFETY = 3.0  # times a change between levels; it covers errors that fall by only a quarter a level
_BESIDE = 0.25  # standard deviations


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


def _side(timeline: Timeline) -> int:
    return int(timeline.events[-1].where.side)


def _terms(timeline: Timeline) -> tuple[int, float, Floats]:
    """The side, the worth of the asset in the payoff, and the strikes."""
    return _side(timeline), float(timeline.aggregate.sizes[0]), np.atleast_1d(timeline.events[-1].where.level)


def _followed(task: Task, key: Hashable, levels: int, solve: Callable[[int], Solved]) -> Iterator[tuple[int, Solved]]:
    """The solutions of the levels that keep hold of the front. One may lose it."""
    lost = 0
    for level in range(levels):
        try:
            yield level, task.cache.get((key, level, task.greeks.names), partial(solve, level))
        except SolverError:
            if (lost := lost + 1) > 1:
                raise


def _errors(task: Task, history: list[Figures]) -> Figures:
    """Those of the last level. Two levels are enough for today's price alone."""
    if len(history) == 2 and not (task.greeks.names or task.is_on_surface):
        errors = scaled(distance(*history), _SAFETY)
    else:
        errors = {name: last_changes([own[name] for own in history], _SAFETY, 0.1) for name in history[-1]}
    errors["price"] += rounding_error(task.tolerance, history[-1]["price"])
    return errors


def _doubt_at_fronts(task: Task, coarse: FrontWorth, fine: FrontWorth) -> Floats:
    """Gamma jumps at a front. This is the jump, for the points that may lie on either side of one."""
    depths = depths_of(task.points, fine.side, fine.size, fine.strikes)
    jumps = np.zeros(depths.shape)
    for before, front in zip(coarse.fronts, fine.fronts, strict=True):
        doubt = _SAFETY * abs(front.front - before.front) + 1e-12
        unsure = np.abs(front.line.sign * depths - front.front) <= doubt
        if unsure.any():
            jumps += unsure * abs(np.diff(front.read(front.front + np.array([-doubt, doubt])).curvature)[0])
    growth = np.exp(task.points[:, 0])
    units = fine.size * growth if fine.side > 0 else fine.strikes[:, None]
    return (jumps * units / (task.process.spots[0] * growth) ** 2)[..., None, None]


def _offers(*families: Family) -> tuple[Offer]:
    needs = frozenset({Need.PATHS, Need.CHOICE, Need.AMERICAN, Need.EXTREME})
    return (Offer(frozenset(families), needs, cost=1, most_assets=1, only_for=Need.AMERICAN),)


class _FrontFirst(Engine):
    """It solves for the exercise boundary and the price together, on a mesh that moves with the boundary."""

    name = "fronts"
    is_shortcut = True
    may_fail = True

    @abstractmethod
    def _applies(self, process: Process, timeline: Timeline) -> bool:
        """Whether there is a front that a mesh can follow."""

    @abstractmethod
    def _estimates(self, task: Task) -> Iterator[Estimate[Valuation]]:
        """Level by level."""

    def is_final(self, task: Task, found: Estimate[Valuation]) -> bool:
        return bool(np.isfinite(found.share))

    def obstacle(self, problem: Problem) -> str | None:
        timeline, *others = problem.timelines
        if others or not _is_plain(timeline) or (timeline.aggregate.powers != 1).any() or _terms(timeline)[1] <= 0:
            return "contract is no plain call or put"
        return None if self._applies(problem.process, timeline) else "model has no front that a mesh can follow"

    def solve(self, task: Task) -> Estimate[Valuation]:
        return refine(self._estimates(replace(task, maturities=())), task.options.report)


class FrontEngine(_FrontFirst):
    """Under Black-Scholes and Lévy models the boundary is a point."""

    offers = _offers(Family.LOGNORMAL, Family.LEVY)

    def _applies(self, process: Process, timeline: Timeline) -> bool:
        return AmericanFronts(process, timeline.maturity, _side(timeline)).applies

    def _worths(self, task: Task) -> Iterator[tuple[int, FrontWorth]]:
        [timeline] = task.timelines
        fronts = AmericanFronts(task.process, timeline.maturity, _side(timeline))
        for level, solved in _followed(
            task, "fronts", _LEVELS, partial(fronts.solve, directions=task.greeks.directions)
        ):
            if len(solved[0].columns) > task.options.adaptive.max_dofs:
                break
            yield level, FrontWorth(solved, *_terms(timeline))

    def _estimates(self, task: Task) -> Iterator[Estimate[Valuation]]:
        history: list[Figures] = []
        coarse = None
        for level, worth in self._worths(task):
            line = worth.fronts[0].line
            details = {"levels": [level], "domain": [line.edges[[0, -1]].tolist()], "iterations": []}
            valuation = Valuation([(task.timelines[0].weight, worth)], len(worth.fronts[0].columns), "cpu", details)
            history.append(figures := task.figures(valuation))
            errors = _errors(task, history)
            if "gamma" in errors and coarse is not None:
                errors["gamma"] += _doubt_at_fronts(task, coarse, worth)
            yield task.estimate(valuation, figures, errors)
            coarse = worth
        raise LimitReached(f"the finest of its {_LEVELS} levels, or max_dofs")

    def boundary(self, task: Task, times: Floats) -> Estimate[Floats]:
        edges = (worth.exercised_between(task.maturity - times) for _, worth in self._worths(task))
        return refined_boundary(task, edges)


class VarianceFrontEngine(_FrontFirst):
    """Under Heston's model the boundary is a curve in the spot and the variance."""

    offers = _offers(Family.FACTORS)

    def _fronts(self, process: Process, timeline: Timeline, states: Floats) -> VarianceFronts:
        assert isinstance(process, FactorProcess)
        return VarianceFronts(process, timeline.maturity, _side(timeline), (float(states.min()), float(states.max())))

    def _applies(self, process: Process, timeline: Timeline) -> bool:
        return self._fronts(process, timeline, process.states).applies

    def is_final(self, task: Task, found: Estimate[Valuation]) -> bool:
        """The general scheme may still find a price. But beside the boundary it would seek the Greeks in vain."""
        [(_, worth)] = found.solution.parts
        assert isinstance(worth, CurveWorth)
        is_hopeless = bool(task.greeks.names) and _is_beside(task, worth)
        return found.share <= 1 or (is_hopeless and bool(np.isfinite(found.share)))

    def _estimates(self, task: Task) -> Iterator[Estimate[Valuation]]:
        """Gamma jumps at the front, so it is also read with the front wherever that may be."""
        [timeline], states = task.timelines, task.points[:, 1]
        fronts = self._fronts(task.process, timeline, np.append(states, task.process.states))
        aside = np.array([[_BESIDE * task.process.deviations(task.maturity)[0], 0.0]])
        history: list[Figures] = []
        solve, coarse = partial(fronts.solve, directions=task.greeks.directions), None
        for level, solved in _followed(task, ("curves", fronts.states), _CURVE_LEVELS, solve):
            if (unknowns := solved.change.size) > task.options.adaptive.max_dofs:
                break
            worth = CurveWorth(solved, *_terms(timeline))
            domain = [[solved.mesh.edges.min(), solved.mesh.edges.max()], solved.mesh.lines.places[[0, -1]]]
            details = {"levels": [level], "domain": np.array(domain).tolist(), "iterations": []}
            valuation = Valuation([(timeline.weight, worth)], unknowns, "cpu", details)
            history.append(figures := task.figures(valuation))
            errors, lasting = _errors(task, history), _by_stretch(task, worth, fronts.unresolved)
            if coarse is not None:
                errors["price"] = np.maximum(errors["price"], doubt_beside(timeline, task.points, aside, coarse, worth))
            if coarse is not None and "gamma" in errors:
                moved = np.abs(solved.front(states) / coarse.solution.front(states) - 1.0)
                errors["gamma"] = np.maximum(errors["gamma"], _by_stretch(task, worth, _SAFETY * moved)["gamma"])
            found = task.estimate(valuation, figures, total(errors, lasting))
            yield found
            is_worth_going_on = task.greeks.names and len(history) < 3 and _is_beside(task, worth)
            if share_of(lasting, found.allowed) > 1 and not is_worth_going_on:
                raise LimitReached("a variance that stays too near 0 for the exercise boundary to be any sharper")
            coarse = worth
        raise LimitReached(f"the finest of its {_CURVE_LEVELS} levels, or max_dofs")


def _is_beside(task: Task, worth: CurveWorth) -> bool:
    """Whether some point lies beside the front."""
    apart = depths_of(task.points, worth.side, worth.size, worth.strikes) - worth.solution.front(task.points[:, 1])
    return bool(np.abs(apart).min() < _BESIDE * task.process.deviations(task.maturity)[0])


def _by_stretch(task: Task, worth: CurveWorth, doubt: Floats | float) -> Figures:
    """The most that each figure changes if the excess and its front are off by this share."""
    own, *others = (task.figures(replace(worth, stretch=1.0 + side * doubt)) for side in (0.0, -1.0, 1.0))
    return {name: np.maximum(*(np.abs(other[name] - own[name]) for other in others)) for name in own}
