"""A price that is put together from several solves, each of which climbs a ladder of its own.

Their errors may add up, or their figures cancel. So the share of the tolerance that they get is a knob too.
"""

from collections.abc import Callable, Hashable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any, cast

import numpy as np

from ...checks import Floats
from ...models import EquityProcess
from ...models.factors import SKEW
from ...pricing.controller import climb
from ...pricing.derivatives import Derivatives, Valuation
from ...pricing.estimate import Estimate, Figures, LimitReached, filled, scaled, total
from ...pricing.ladder import Cost, Knob, Ladder, Trial, Turn
from ...pricing.pointwise import is_certain
from ...pricing.task import Cache, Task
from ..pointwise import PointwiseEngine

Solver = Callable[[Task], Estimate[Valuation]]

PARTS = "parts"  # the usual name of the knob
_LEAST_SHARE = 1e-4  # of the first: figures that cancel by more are left unconverged


@dataclass(frozen=True, eq=False)
class PartsSetting:
    """The `share` of the tolerance, and once they are known the settings of the parts by their keys."""

    share: float
    parts: Mapping[Hashable, Any] = field(default_factory=dict)


class PartSolves:
    """Those of one setting. It hands out their frozen settings, and keeps what they found."""

    def __init__(self, setting: PartsSetting) -> None:
        self.share = setting.share
        self.frozen = setting.parts
        self.settings: dict[Hashable, Any] = {}
        self.warning: str | None = None
        self.largest: Estimate[None] | None = None

    def solve(self, key: Hashable, solver: Solver, task: Task) -> Estimate[Valuation]:
        """One part."""
        return self.record(key, solver(replace(task, frozen=self.frozen.get(key))))

    def record(self, key: Hashable, found: Estimate[Valuation]) -> Estimate[Valuation]:
        """A part that was solved elsewhere."""
        self.settings[key] = found.setting
        self.warning = self.warning or found.warning
        if self.largest is None or found.unknowns > self.largest.unknowns:
            self.largest = Estimate(None, {}, {}, {}, found.unknowns, positions=found.positions)
        return found


class _PartsLadder(Ladder[PartsSetting, Valuation]):
    def __init__(self, assemble: Callable[[PartSolves], Trial[Valuation]], knob: str, first_share: float) -> None:
        self.knobs = (Knob(knob, turns=0),)
        self.solves: dict[float, PartSolves] = {}
        self._assemble = assemble
        self._first_share = first_share

    def first(self) -> list[PartsSetting]:
        return [PartsSetting(self._first_share)]

    def turns(self, setting: PartsSetting, knob: str, trial: Trial[Valuation], miss: float) -> list[Turn[PartsSetting]]:
        share = setting.share / max(2.0, 1.5 * miss)
        if self.solves[setting.share].warning or setting.share < _LEAST_SHARE * self._first_share or not share:
            raise LimitReached(f"the tightest tolerance for the {knob}")
        return [Turn(PartsSetting(share))]

    def cost(self, setting: PartsSetting) -> Cost:
        """Each part keeps to the limits by itself."""
        return Cost(0, 0, 1.0)

    def solve(self, setting: PartsSetting) -> Trial[Valuation]:
        self.solves[setting.share] = PartSolves(setting)
        return self._assemble(self.solves[setting.share])

    def positions(self, setting: PartsSetting) -> dict[str, Any]:
        largest = self.solves[setting.share].largest
        return ({} if largest is None else largest.positions) | {self.knobs[0].name: float(f"{setting.share:.3g}")}


def solve_in_parts(
    task: Task, assemble: Callable[[PartSolves], Trial[Valuation]], first_share: float = 1.0, knob: str = PARTS
) -> Estimate[Valuation]:
    """`assemble` solves the parts, and bounds their errors under the knob's name."""
    ladder = _PartsLadder(assemble, knob, first_share)
    if task.options.grid:
        return task.unestimated(ladder.solve(PartsSetting(first_share)).solution)
    found = climb(ladder, task.options, task.frozen)
    solves = ladder.solves[found.setting.share]
    if found.warning and solves.warning:  # a part's own names the limit
        _, is_limit, limit = solves.warning.partition("stopped at ")
        found = found.stopped_at(limit.removesuffix(".")) if is_limit else replace(found, warning=solves.warning)
    return replace(found, setting=PartsSetting(solves.share, solves.settings))


def errors_of(found: Estimate[Valuation]) -> Figures:
    """Those of every figure. A grid and a frozen setting have none."""
    return filled(found.figures, 0.0) | found.errors


def weighted_sum(task: Task, parts: list[tuple[float, Estimate[Valuation]]]) -> Trial[Valuation]:
    """That of some solves at the task's points."""
    largest = max((part.solution for _, part in parts), key=lambda valuation: valuation.unknowns)
    valuation = replace(
        largest,
        parts=[(weight, part.solution) for weight, part in parts],
        unknowns=sum(part.unknowns for _, part in parts),
        backend=max(part.solution.backend for _, part in parts),
    )
    trial = task.trial(valuation)
    nothing = filled(trial.figures, 0.0)
    errors = total(*(scaled(nothing | part.errors, abs(weight)) for weight, part in parts))
    return replace(trial, bounds={PARTS: errors})


@dataclass(frozen=True)
class _Certain:
    """A value that no smile and no correlation moves."""

    valuation: Valuation

    def read(self, points: Floats, order: int) -> Derivatives:
        return replace(self.valuation.read(points, order), variance_slopes=0.0, correlation_slopes=0.0, skew_slopes=0.0)


def _solve_certain(task: Task) -> Estimate[Valuation]:
    names = tuple(name for name in task.greeks.names if task.greeks.variable(name) != SKEW)
    found = PointwiseEngine().solve(task.asking(names))
    return replace(found, solution=Valuation([(1.0, _Certain(found.solution))]))


def solve_each_timeline(task: Task, solver: Solver) -> Estimate[Valuation]:
    """`solver` takes one timeline that has some variance. It need not be better than the certain ones make the sum."""
    if len(task.timelines) == 1 and task.timelines[0].weight == 1:
        return PointwiseEngine().solve(task) if is_certain(task.timelines[0], task.process) else solver(task)
    certain = [timeline for timeline in task.timelines if is_certain(timeline, task.process)]
    others = [timeline for timeline in task.timelines if timeline not in certain]
    known = [(1.0, _solve_certain(replace(task, timelines=certain)))] if certain else []
    tolerance = task.tolerance
    if known and not task.is_on_surface:
        size = float(np.abs(known[0][1].figures["price"]).min())
        tolerance = replace(tolerance, given_atol=max(tolerance.atol, tolerance.rtol * size))

    def assemble(solves: PartSolves) -> Trial[Valuation]:
        parts = []
        for key, timeline in enumerate(others):
            part = replace(task, timelines=[replace(timeline, weight=1.0)], tolerance=tolerance.times(solves.share))
            parts.append((timeline.weight, solves.solve(key, solver, replace(part, cache=Cache()))))
        return weighted_sum(task, parts + known)

    return solve_in_parts(task, assemble, 1 / max(1.0, sum(abs(timeline.weight) for timeline in others)))


def theta_error(process: EquityProcess, value: Floats, gradient: Floats, curvature: Floats) -> Floats:
    """A bound on that of the Black-Scholes equation's theta, from bounds on the errors of its terms."""
    diffusion = (curvature * np.abs(process.covariance_today)).sum(axis=(-2, -1)) / 2
    return np.asarray(abs(process.rate(0.0, 0.0)) * value + gradient @ np.abs(process.carry(0.0, 0.0)) + diffusion)


def greek_errors(task: Task, bounds: Derivatives) -> Figures:
    """Bounds on the errors of the figures, from those of the derivatives. That of the Hessian is one on SᵢSⱼΓᵢⱼ.

    Errors add up most in a figure if they have the signs of the correlations, and the gradient's are taken apart.
    """
    nothing = bounds.mapped(np.zeros_like)
    by_gradient = replace(nothing, gradient=bounds.gradient)
    by_others = replace(bounds, gradient=nothing.gradient)
    with np.errstate(invalid="ignore"):  # an error that is not known is infinite
        if bounds.hessian is not None:
            signs = np.where(cast(EquityProcess, task.process).correlation < 0, -1.0, 1.0)
            by_gradient = replace(by_gradient, hessian=bounds.gradient[..., None] * np.eye(task.process.count))
            by_others = replace(by_others, hessian=bounds.hessian * signs)
        first, second = (task.greeks.of(part, task.points) for part in (by_gradient, by_others))
    return {name: np.abs(first[name]) + np.abs(second[name]) for name in first}
