"""Which solver on the default space takes a task."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace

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
from ..pointwise import PointwiseEngine
from .aggregation import solve_aggregated
from .european import PaymentSolver, check_pairs
from .fixed import solve_on_grid
from .frame import probe_function
from .induction_estimates import solve_by_induction
from .law import Law
from .reduction import Reduction
from .shifted import has_shifted_greeks, solve_shifted
from .together import solve_together

MOST_EXTREME_ASSETS = 5
_ON_AGGREGATES = frozenset({Need.PATHS, Need.CHOICE, Need.AMERICAN, Need.AGGREGATION, Need.GRID, Need.GPU})
_MOST_BATCHED_ASSETS = 64  # a larger basket fills its launches alone, and many such markets would fill the memory
_CHECK_DOFS = 2_000_000  # for the solve of the full model that bounds an expansion's error


def _is_single_payment(timeline: Timeline) -> bool:
    """Whether one pass of line integrals projects all that is paid. No axis removes the kinks of a maximum."""
    if not timeline.is_european:
        return False
    [event] = timeline.events
    if timeline.aggregate.rule == "function":
        return event.where.is_everywhere and event.amount.units == 1 and not np.any(event.amount.cash)
    return timeline.aggregate.rule == "sum" and bool(event.where.side)


class GaussianEngine(Engine):
    """Black-Scholes, for timelines that look only at their aggregate."""

    name = "gaussian"
    offers = (
        Offer(frozenset({Family.LOGNORMAL}), _ON_AGGREGATES | {Need.BASKET, Need.FUNCTION}, cost=4),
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
        solved = (timeline for timeline in problem.timelines if not is_certain(timeline, problem.process))
        if problem.options.grid and not all(map(_is_single_payment, solved)):
            return "method is grid, which takes a single payment here"
        return None

    def size(self, process: Process, timelines: Sequence[Timeline]) -> float:
        assert isinstance(process, LognormalProcess)
        if timelines[0].aggregate.function is None or is_certain(timelines[0], process):
            return super().size(process, timelines)
        return probe_function(Law.of(process, timelines[0]))[1]

    def probes(self, task: Task, over_states: bool) -> Floats | None:
        """Diameters of the region, with points close enough to meet an exercise boundary.

        A single payment has goals of its own for that.
        """
        if task.greeks.names:
            return None
        if all(map(_is_single_payment, task.timelines)):
            return task.process.today[None]
        aggregate, root = task.timelines[0].aggregate, task.region.root
        random = np.random.default_rng(0).normal(size=(15, root.shape[1]))
        directions = np.vstack([aggregate.sizes @ aggregate.powers @ root, random])
        directions /= np.linalg.norm(directions, axis=1, keepdims=True) + 1e-300
        steps = task.region.edge * np.linspace(-1, 1, 32)
        return np.multiply.outer(steps, directions @ root.T).reshape(-1, len(root))

    def solve(self, task: Task) -> Estimate[Valuation]:
        task = replace(task, maturities=())  # each needs a frame of its own
        if len(task.timelines) == 1 and task.timelines[0].weight == 1:
            return self._solve_one(task)
        share = 1 / sum(abs(timeline.weight) for timeline in task.timelines if not is_certain(timeline, task.process))
        apart = replace(task, tolerance=task.tolerance.times(share))
        each = [(own.weight, replace(apart, timelines=[replace(own, weight=1.0)])) for own in task.timelines]
        return task.summed([(weight, self._solve_one(own)) for weight, own in each])

    def shares_launches(self, task: Task) -> bool:
        if type(task.options.method) is not Adaptive or len(task.timelines) > 1 or task.maturities:
            return False
        if any(map(task.greeks.is_by_knot, task.greeks.names)):  # their number of entries is the market's own
            return False
        [timeline] = task.timelines
        is_plain = timeline.weight == 1 and timeline.aggregate.rule == "sum" and _is_single_payment(timeline)
        return is_plain and 1 < task.process.count <= _MOST_BATCHED_ASSETS and not is_certain(timeline, task.process)

    def solve_together(self, tasks: Sequence[Task]) -> dict[Task, Estimate[Valuation]]:
        solvers = []
        for task in tasks:
            assert isinstance(task.process, LognormalProcess)
            with suppress(InputError):  # its own solve will raise this again
                law = Law.of(task.process, task.timelines[0])
                check_pairs(law, task.greeks.order)
                if not (task.greeks.names and has_shifted_greeks(law)):
                    solvers.append(PaymentSolver(task, law))
        return {solver.task: found for solver, found in solve_together(solvers).items()}

    def _solve_one(self, task: Task) -> Estimate[Valuation]:
        process, [timeline] = task.process, task.timelines
        assert isinstance(process, LognormalProcess)
        if is_certain(timeline, process):
            return PointwiseEngine().solve(task)
        return self.solve_law(task, Law.of(process, timeline))

    def solve_law(self, task: Task, law: Law) -> Estimate[Valuation]:
        """A task with one timeline, which has some variance."""
        method, [timeline] = task.options.method, task.timelines
        if isinstance(method, Aggregation):
            return self._expanded(task, law, method)
        if not _is_single_payment(timeline):
            return solve_by_induction(task, law)
        if task.options.grid:
            return task.unestimated(solve_on_grid(task, law, task.options.grid))
        if task.greeks.names and has_shifted_greeks(law):
            return solve_shifted(task, law)
        return PaymentSolver(task, law).solve()

    def _expanded(self, task: Task, law: Law, method: Aggregation) -> Estimate[Valuation]:
        """An expansion's distance from the full model is bounded by a looser solve of that model."""
        is_single = _is_single_payment(task.timelines[0])
        if law.aggregate.rule in ("max", "min") or (method.formula != "anchored" and not is_single):
            raise InputError(
                "method is aggregation, which takes no best-of or worst-of, and with several dates no formula"
            )
        if not is_single and not law.has_one_shape:
            raise InputError(
                "method is aggregation, which with several dates needs vols whose curves have one shape: otherwise "
                "the principal components change from step to step"
            )
        reduction = Reduction(law, method)
        found = solve_aggregated(task, reduction, method) if is_single else solve_by_induction(task, law, reduction)
        if task.is_on_surface:
            return found
        limits = Adaptive(max_dofs=min(method.max_dofs, _CHECK_DOFS), max_memory=method.max_memory)
        tolerance = replace(task.tolerance, rtol=max(task.tolerance.rtol, 1e-4 if is_single else 1e-3))
        plain = replace(task.asking(()), tolerance=tolerance, options=replace(task.options, method=limits))
        full = self.solve_law(plain, law)
        distances = (
            np.abs(found.figures["price"] - full.figures["price"]) + found.errors["price"] + full.errors["price"]
        )
        bounds = [distance if np.isfinite(distance) else None for distance in distances[:, 0].tolist()]
        details = found.solution.details | {
            "rank": reduction.rank,
            "recovery_ratio": reduction.recovery,
            "expansion_error": bounds if np.ndim(law.where.level) else bounds[0],
        }
        return replace(found, solution=replace(found.solution, details=details))
