"""The price and the Greeks under a copula: one solve at each point, on tables that are fine enough."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial, reduce
from typing import cast

import numpy as np

from ....contracts.timeline import Timeline
from ....errors import InputError
from ....methods import Aggregation
from ....models import CopulaProcess, Family, Process
from ....pricing.derivatives import ReadOnce, Valuation
from ....pricing.engine import Engine
from ....pricing.estimate import Estimate, Figures
from ....pricing.ladder import Trial
from ....pricing.needs import ANY_PAYOFF, Need, Offer, Problem
from ....pricing.pointwise import is_certain
from ....pricing.task import Task
from ..composite import PartSolves, solve_each_timeline, solve_in_parts
from ..distribution import Distribution
from ..engine import is_single_payment, solve_distribution
from ..frame import probe_function
from .distribution import CopulaDistribution, CopulaPayment, normals_covariance
from .extremes import ExtremeLadder

MOST_PAIRED_SMILES = 100  # gamma and the correlation have a column for each pair of assets
TABLES = "tables of the smiles"
_TABLES_SHARE = 0.1  # of the tolerance, for a first guess of the price. The solves leave them twice that
_NO_PATHS = (
    "contract needs the paths of the spots, but a copula gives only their law at one date; it takes Europeans, and "
    "local volatility takes the others"
)


def _solve_point(task: Task, distribution: CopulaDistribution) -> Estimate[Valuation]:
    if distribution.aggregate.rule in ("max", "min") and not isinstance(task.options.method, Aggregation):
        return ExtremeLadder(task, distribution).climbed()
    return solve_distribution(task, distribution)


def _at_points(each: Sequence[Figures]) -> Figures:
    return {name: np.concatenate([figures[name] for figures in each], axis=1) for name in each[0]}


def _solve_timeline(task: Task) -> Estimate[Valuation]:
    """The tables are made for a guess of the prices, and again if one turns out much lower."""
    inner = replace(task, tolerance=task.tolerance.times(1 - 2 * _TABLES_SHARE))

    def assemble(solves: PartSolves) -> Trial[Valuation]:
        payment = CopulaPayment(task, solves.share)
        each = []
        of_tables = []
        for key, point in enumerate(task.points):
            distribution = payment.distribution(point)
            solver = partial(_solve_point, distribution=distribution)
            each.append(solves.solve(key, solver, replace(inner, points=point[None])))
            of_tables.append(payment.tables_error(distribution))
        readings = (found.solution.read(task.points[:1], task.greeks.order) for found in each)
        reading = reduce(lambda first, second: first.merged(second, lambda *parts: np.concatenate(parts, 1)), readings)
        bounds = {source: _at_points([found.sources[source] for found in each]) for source in each[0].sources}
        bounds[TABLES] = {"price": np.column_stack(of_tables)}
        return task.trial(replace(each[0].solution, parts=[(1.0, ReadOnce(reading))]), bounds)

    return solve_in_parts(task, assemble, _TABLES_SHARE, TABLES)


class CopulaEngine(Engine):
    """Single payments, and sums of them."""

    name = "copula"
    offers = (
        Offer(
            frozenset({Family.COPULA}),
            ANY_PAYOFF | {Need.AGGREGATION, Need.GPU},
            cost=4,
            reasons={
                Need.DROPS: "dividend_model is 'spot', but a copula has no paths that could fall; it needs 'escrowed'",
                Need.PATHS: _NO_PATHS,
                Need.GRID: "method is grid, which the copula does not take; use adaptive or aggregation",
            },
        ),
    )

    def obstacle(self, problem: Problem) -> str | None:
        for timeline in problem.timelines:
            is_extreme = timeline.is_european and timeline.aggregate.rule in ("max", "min")
            if not (is_single_payment(timeline) or is_extreme or is_certain(timeline, problem.process)):
                return _NO_PATHS
        return None

    def size(self, process: Process, timelines: Sequence[Timeline]) -> float:
        timeline = timelines[0]
        if timeline.aggregate.function is None:
            return super().size(process, timelines)
        covariance = normals_covariance(cast(CopulaProcess, process), timeline.maturity)
        terms = replace(Distribution.of(process, timeline), spot_covariance=covariance).checked()
        return probe_function(timeline.aggregate.function, terms.covariance, terms.medians)[1]

    def solve(self, task: Task) -> Estimate[Valuation]:
        cast(CopulaProcess, task.process).check_smiles(task.maturity, task.maturity)
        if {"gamma", "correlation"} & set(task.greeks.variables) and task.process.count > MOST_PAIRED_SMILES:
            raise InputError(
                f"greeks has gamma or correlation, on {task.process.count} assets; under a copula each pair needs a "
                f"solution of its own, and at most {MOST_PAIRED_SMILES} assets are allowed"
            )
        return solve_each_timeline(replace(task, maturities=()), _solve_timeline)
