"""The levels of a front, as one knob that refines its mesh, its degree and its steps in time together."""

from abc import abstractmethod
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from ...checks import Floats
from ...pricing.derivatives import Valuation
from ...pricing.estimate import Figures, LimitReached, Solution, distance, share_of
from ...pricing.ladder import Cost, Knob, Ladder, Trial, Turn
from ...pricing.task import Task
from ...pricing.tolerance import rounding_error
from ...solvers.front import FrontLayout
from ...solvers.front_curve import solve_curve
from ...solvers.front_curve_levels import CurveLevel
from ..american import doubt_beside
from ..boundary import boundary_trial
from .curve import CurveValue, VarianceFronts
from .point import AmericanFronts, FrontValue, Terms

_SAFETY = 3.0  # times a change between levels; it covers errors that fall by only a quarter a level
_BESIDE = 0.25  # standard deviations
_CUSP = "a variance that stays too near 0 for the exercise boundary to be any sharper"


class _FrontLevels(Ladder[int, Solution]):
    """A setting is a level. One may lose the front, so the next stands by."""

    levels: int

    def __init__(self, task: Task) -> None:
        self._task = replace(task, maturities=())
        self._terms = Terms.of(task.timelines[0])
        is_price_alone = not (task.greeks.names or task.is_on_surface)  # for which two levels are enough
        self.knobs = [Knob("level", least_gain=1 + 1 / _SAFETY, usual_gain=30.0, turns=1 if is_price_alone else 2)]

    def first(self) -> Iterator[int]:
        yield from (0, 1)

    def turns(self, setting: int, knob: str, trial: Trial[Solution], miss: float) -> Iterator[Turn[int]]:
        if setting + 1 == self.levels:
            raise LimitReached(f"the finest of its {self.levels} levels")
        yield from map(Turn, range(self.levels)[setting + 1 : setting + 3])

    def positions(self, setting: int) -> dict[str, Any]:
        return {"level": setting}

    def _trial(self, level: int, value: FrontValue | CurveValue) -> Trial[Valuation]:
        details = {"levels": [level], "domain": value.domain, "iterations": []}
        trial = self._task.trial(Valuation([(self._task.timelines[0].weight, value)], value.unknowns, "cpu", details))
        rounding = rounding_error(self._task.tolerance, trial.figures["price"])
        return replace(trial, bounds={"rounding": {"price": rounding}})


class _PointLevels(_FrontLevels[Solution]):
    """Where the boundary is a point."""

    levels = 7

    def __init__(self, task: Task) -> None:
        super().__init__(task)
        self._fronts = AmericanFronts(task.process, task.maturity, self._terms.side)

    def _layouts(self, level: int) -> list[FrontLayout]:
        greeks = self._task.greeks
        return self._task.cache.get(
            ("layouts", level, greeks.names), lambda: self._fronts.layouts(level, greeks.directions)
        )

    def cost(self, setting: int) -> Cost:
        layouts = self._layouts(setting)
        return Cost(layouts[0].unknowns, layouts[0].memory, sum(layout.work for layout in layouts))

    def solve(self, setting: int) -> Trial[Solution]:
        key = "fronts", setting, self._task.greeks.names
        solved = self._task.cache.get(key, lambda: self._fronts.solve(self._layouts(setting)))
        return self._read(setting, FrontValue(solved, self._terms))

    @abstractmethod
    def _read(self, level: int, value: FrontValue) -> Trial[Solution]:
        """The figures of a solve."""


def _value_in(trial: Trial[Valuation]) -> Any:
    [(_, value)] = trial.solution.parts
    return value


class PointLadder(_PointLevels[Valuation]):
    """The price and its Greeks."""

    def _read(self, level: int, value: FrontValue) -> Trial[Valuation]:
        return self._trial(level, value)

    def change(self, knob: str, coarse: Trial[Valuation], fine: Trial[Valuation]) -> Figures:
        changes = distance(fine.figures, coarse.figures)
        if "gamma" in changes:
            changes["gamma"] += self._gamma_jumps(_value_in(coarse), _value_in(fine)) / _SAFETY
        return changes

    def _gamma_jumps(self, coarse: FrontValue, fine: FrontValue) -> Floats:
        """Gamma jumps at a front. This is the jump, for the points that may lie on either side of one."""
        points = self._task.points
        depths = self._terms.depths(points)
        jumps = np.zeros(depths.shape)
        for before, front in zip(coarse.fronts, fine.fronts, strict=True):
            doubt = _SAFETY * abs(front.front - before.front) + 1e-12
            is_unsure = np.abs(front.line.sign * depths - front.front) <= doubt
            if is_unsure.any():
                jumps[is_unsure] += abs(np.diff(front.read(front.front + np.array([-doubt, doubt])).curvature)[0])
        spots = self._task.process.spots[0] * np.exp(points[:, 0])
        return (jumps * self._terms.received(points) / spots**2)[..., None, None]


class PointBoundaryLadder(_PointLevels[Floats]):
    """The exercise boundary at some times."""

    def __init__(self, task: Task, times: Floats) -> None:
        super().__init__(task)
        self._times = times
        self.knobs = [Knob("level", least_gain=1.5, usual_gain=2.0)]

    def _read(self, level: int, value: FrontValue) -> Trial[Floats]:
        return boundary_trial(self._task, value.exercised_between(self._task.maturity - self._times), value.unknowns)


def is_beside(task: Task, value: CurveValue) -> bool:
    """Whether some point lies beside the front."""
    apart = value.terms.depths(task.points) - value.solution.front(task.points[:, 1])
    return bool(np.abs(apart).min() < _BESIDE * task.process.deviations(task.maturity)[0])


class CurveLadder(_FrontLevels[Valuation]):
    """The price and its Greeks, where the boundary is a curve in the spot and the variance."""

    levels = 4

    def __init__(self, task: Task) -> None:
        super().__init__(task)
        states = np.append(task.points[:, 1], task.process.states)
        self._fronts = VarianceFronts.of(task.process, task.timelines[0], states)

    def _plan(self, level: int) -> CurveLevel:
        return self._fronts.plan(level, self._task.greeks.directions)

    def turns(self, setting: int, knob: str, trial: Trial[Valuation], miss: float) -> Iterator[Turn[int]]:
        """Where no level can meet the tolerance, only Greeks beside the front are better here than on other engines."""
        task = self._task
        is_worth_going_on = task.greeks.names and setting < 2 and is_beside(task, _value_in(trial))
        if share_of(trial.bounds[_CUSP], trial.allowed) > 1 and not is_worth_going_on:
            raise LimitReached(_CUSP)
        return super().turns(setting, knob, trial, miss)

    def cost(self, setting: int) -> Cost:
        plan = self._plan(setting)
        return Cost(plan.unknowns, plan.memory, plan.work)

    def solve(self, setting: int) -> Trial[Valuation]:
        key = "curves", self._fronts.states, setting, self._task.greeks.names
        value = CurveValue(self._task.cache.get(key, lambda: solve_curve(self._plan(setting))), self._terms)
        trial = self._trial(setting, value)
        return replace(trial, bounds={**trial.bounds, _CUSP: self._by_stretch(value, self._fronts.unresolved)})

    def _by_stretch(self, value: CurveValue, doubt: Floats | float) -> Figures:
        """The most that each figure changes if the excess and its front are off by this share."""
        middle = self._task.figures(value)
        lower, higher = (self._task.figures(replace(value, stretch=1.0 + move)) for move in (-doubt, doubt))
        return {name: np.maximum(abs(lower[name] - middle[name]), abs(higher[name] - middle[name])) for name in middle}

    def change(self, knob: str, coarse: Trial[Valuation], fine: Trial[Valuation]) -> Figures:
        """Gamma jumps at the front, so it is also read with the front wherever that may be."""
        task = self._task
        changes = distance(fine.figures, coarse.figures)
        aside = np.array([[_BESIDE * task.process.deviations(task.maturity)[0], 0.0]])
        beside = doubt_beside(task.timelines[0], task.points, aside, coarse.solution, fine.solution)
        changes["price"] = np.maximum(changes["price"], beside / _SAFETY)
        if "gamma" in changes:
            before, front = (_value_in(trial).solution.front(task.points[:, 1]) for trial in (coarse, fine))
            across = self._by_stretch(_value_in(fine), _SAFETY * np.abs(front / before - 1.0))
            changes["gamma"] = np.maximum(changes["gamma"], across["gamma"] / _SAFETY)
        return changes
