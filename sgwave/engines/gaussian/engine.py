"""Which ladder on the default space takes a task."""

from collections.abc import Sequence
from dataclasses import replace
from typing import cast

import numpy as np

from ...checks import Floats
from ...contracts.timeline import Timeline
from ...errors import InputError
from ...methods import Adaptive, Aggregation
from ...models import Family, LognormalProcess, Process
from ...pricing.derivatives import Valuation
from ...pricing.engine import Engine
from ...pricing.estimate import Estimate
from ...pricing.needs import Need, Offer, Problem
from ...pricing.pointwise import is_certain
from ...pricing.task import Task
from .aggregation import solve_aggregated
from .composite import solve_each_timeline
from .distribution import Distribution
from .expansion import Reduction
from .frame import probe_function
from .greek_goals import FEW_ASSETS
from .payment import solve_payment
from .shifted import has_shifted_greeks, solve_shifted
from .solution import solve_on_grid
from .together import solve_together
from .walks import solve_by_induction
from .watch import has_stand_in

MOST_EXTREME_ASSETS = 5
_ON_AGGREGATES = frozenset({Need.PATHS, Need.CHOICE, Need.AMERICAN, Need.AGGREGATION, Need.GRID, Need.GPU})
_MOST_BATCHED_ASSETS = 64  # a larger basket fills its launches alone, and many such markets would fill the memory
_CHECK_DOFS = 2_000_000  # for the solve of the full model that bounds an expansion's error


def is_single_payment(timeline: Timeline) -> bool:
    """Whether one pass of line integrals projects all that is paid. No axis removes the kinks of a maximum."""
    if not timeline.is_european:
        return False
    [event] = timeline.events
    if timeline.aggregate.rule == "function":
        return event.where.is_everywhere and event.amount.units == 1 and not np.any(event.amount.cash)
    return timeline.aggregate.rule == "sum" and bool(event.where.side)


def solve_distribution(task: Task, distribution: Distribution) -> Estimate[Valuation]:
    """A task with one timeline, which has some variance."""
    method = task.options.method
    is_single = is_single_payment(task.timelines[0]) and not task.greeks.directions
    if isinstance(method, Aggregation):
        return _solve_expanded(task, distribution, method, is_single)
    if not is_single:
        return solve_by_induction(task, distribution)
    if task.options.grid:
        return task.unestimated(solve_on_grid(task, distribution, task.options.grid))
    if task.greeks.names and has_shifted_greeks(distribution):
        return solve_shifted(task, distribution)
    return solve_payment(task, distribution)


def _solve_expanded(
    task: Task, distribution: Distribution, method: Aggregation, is_single: bool
) -> Estimate[Valuation]:
    """An expansion's distance from the full model is bounded by a looser solve of that model."""
    if distribution.aggregate.rule in ("max", "min") or (method.formula != "anchored" and not is_single):
        raise InputError(
            "method is aggregation, which takes no best-of or worst-of, and the formula 'taylor' only for a European"
        )
    if not is_single and not cast(LognormalProcess, task.process).has_one_shape(task.maturity):
        raise InputError(
            "method is aggregation, which with several dates needs vols whose curves have one shape: otherwise "
            "the principal components change from step to step"
        )
    reduction = Reduction(distribution, method)
    found = (
        solve_aggregated(task, reduction, method) if is_single else solve_by_induction(task, distribution, reduction)
    )
    if task.is_on_surface or task.frozen is not None:
        return found
    limits = Adaptive(
        max_dofs=min(method.max_dofs, _CHECK_DOFS), max_memory=method.max_memory, max_seconds=method.max_seconds
    )
    tolerance = replace(task.tolerance, rtol=max(task.tolerance.rtol, 1e-4 if is_single else 1e-3))
    plain = replace(task.asking(()), tolerance=tolerance, options=replace(task.options, method=limits))
    full = solve_distribution(plain, replace(distribution, tangents=None))
    distances = np.abs(found.figures["price"] - full.figures["price"]) + found.errors["price"] + full.errors["price"]
    bounds = [distance if np.isfinite(distance) else None for distance in distances[:, 0].tolist()]
    is_batch = any(np.ndim(event.where.level) for event in task.timelines[0].events)
    details = found.solution.details | {
        "rank": reduction.rank,
        "recovery_ratio": reduction.recovery,
        "expansion_error": bounds if is_batch else bounds[0],
    }
    return replace(found, solution=replace(found.solution, details=details))


def solve_lognormal(task: Task) -> Estimate[Valuation]:
    """Any task under Black-Scholes. Each further maturity needs a frame of its own, and is left to the caller."""

    def solve_timeline(part: Task) -> Estimate[Valuation]:
        return solve_distribution(part, Distribution.of(part.process, part.timelines[0]).checked())

    return solve_each_timeline(replace(task, maturities=()), solve_timeline)


class GaussianEngine(Engine):
    """Black-Scholes, for timelines that look only at their aggregate."""

    name = "gaussian"
    offers = (
        Offer(frozenset({Family.LOGNORMAL}), _ON_AGGREGATES | {Need.BASKET, Need.FUNCTION}, cost=4),
        Offer(
            frozenset({Family.LOGNORMAL}),
            frozenset({Need.WATCH, Need.PATHS, Need.CHOICE, Need.BASKET, Need.GPU}),
            cost=4,
            only_for=Need.WATCH,
        ),
        Offer(
            frozenset({Family.LOGNORMAL}),
            _ON_AGGREGATES | {Need.EXTREME},
            cost=4,
            most_assets=MOST_EXTREME_ASSETS,
            too_many="payoff is the best or worst of {count} assets; this contract takes at most "
            f"{MOST_EXTREME_ASSETS}, because its kinks run in many directions and need a full grid",
            reasons={
                Need.AGGREGATION: "method is aggregation, which needs Black-Scholes or the copula, no barrier or "
                "lookback, and no dividend_model 'spot'"
            },
        ),
    )

    def obstacle(self, problem: Problem) -> str | None:
        watched = (timeline for timeline in problem.timelines if timeline.watch is not None)
        if not all(has_stand_in(timeline, problem.process) for timeline in watched):
            return "contract is watched between its dates, which here needs one level on a basket"
        solved = (timeline for timeline in problem.timelines if not is_certain(timeline, problem.process))
        if problem.options.grid and not all(map(is_single_payment, solved)):
            return "method is grid, which takes a single payment here"
        return None

    def size(self, process: Process, timelines: Sequence[Timeline]) -> float:
        function = timelines[0].aggregate.function
        if function is None or is_certain(timelines[0], process):
            return super().size(process, timelines)
        distribution = Distribution.of(process, timelines[0]).checked()
        return probe_function(function, distribution.covariance, distribution.medians)[1]

    def probes(self, task: Task, over_states: bool) -> Floats | None:
        """Diameters of the region, with points close enough to meet an exercise boundary.

        A single payment has goals of its own for that.
        """
        if task.greeks.names:
            return None
        if all(map(is_single_payment, task.timelines)):
            return task.process.today[None]
        aggregate = task.timelines[0].aggregate
        root = task.region.root
        random = np.random.default_rng(0).normal(size=(15, root.shape[1]))
        directions = np.vstack([aggregate.sizes @ aggregate.powers @ root, random])
        directions /= np.linalg.norm(directions, axis=1, keepdims=True) + 1e-300
        steps = task.region.edge * np.linspace(-1, 1, 32)
        return np.multiply.outer(steps, directions @ root.T).reshape(-1, len(root))

    def solve(self, task: Task) -> Estimate[Valuation]:
        return solve_lognormal(task)

    def shares_launches(self, task: Task) -> bool:
        if type(task.options.method) is not Adaptive or len(task.timelines) > 1 or task.maturities:
            return False
        if any(map(task.greeks.is_by_knot, task.greeks.names)):  # their number of entries is the market's own
            return False
        [timeline] = task.timelines
        if timeline.weight != 1 or timeline.aggregate.rule != "sum" or not is_single_payment(timeline):
            return False
        is_small = task.process.count <= (FEW_ASSETS if task.greeks.names else _MOST_BATCHED_ASSETS)
        return is_small and len(timeline.aggregate.sizes) > 1 and not is_certain(timeline, task.process)

    def solve_together(self, tasks: Sequence[Task]) -> dict[Task, Estimate[Valuation]]:
        return solve_together(tasks)
