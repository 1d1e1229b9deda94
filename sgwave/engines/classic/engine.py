"""The space of Hilber et al. 2010: hat functions on log-price axes, with zero boundary values."""

from collections.abc import Iterable
from functools import lru_cache
from itertools import combinations
from typing import cast

import numpy as np

from ...backends import Backend, select_backend
from ...checks import Floats
from ...errors import InputError
from ...methods import Grid
from ...models import Family, LognormalProcess, Process
from ...operators import Operator, Term
from ...pricing.derivatives import Valuation
from ...pricing.engine import Engine
from ...pricing.estimate import Estimate
from ...pricing.needs import ANY_PAYOFF, Need, Offer, Problem
from ...pricing.options import Options
from ...pricing.regions import Cube, Region
from ...pricing.task import Task
from ...solvers.pencil import OperatorPencil
from ...spaces.index_sets import count_unknowns, full, simplex
from ...spaces.space import Space
from ...spaces.splines import SplineAxis
from ..grids import grid_stepper, restart_that_fits, stepping_cost
from ..lognormal_solution import LognormalSolution
from .loads import payoff_load

_MOST_ASSETS = 16  # the projection costs 3ᵈ a block
_MOST_ASSETS_THREE_POINT = 8  # the paper's basis costs 2ᵈ a product


@lru_cache(maxsize=4)
def hat_axis(half_width: float, level: int, three_point: bool = False) -> SplineAxis:
    """Level l has 2^(l + 1) intervals."""
    return SplineAxis([-half_width, 0.0, half_width], level + 1, zero=(True, True), three_point=three_point)


def classic_space(dimension: int, level: int, half_width: float, backend: Backend, grid: Grid | None = None) -> Space:
    """Sparse and orthonormal, unless `grid` says otherwise."""
    axis = hat_axis(half_width, level, grid is not None and grid.wavelets == "three-point")
    indices = simplex(dimension, level) if grid is None or grid.sparse else full([level] * dimension)
    return Space([axis] * dimension, indices, backend)


def classic_unknowns(dimension: int, level: int, sparse: bool = True) -> int:
    """The size of `classic_space`."""
    return count_unknowns([[2**k for k in range(level + 1)]] * dimension, level if sparse else None)


def black_scholes_terms(space: Space, covariance: Floats, drifts: Iterable[float], rate: float) -> list[Term]:
    """The form ½ ∇u·Q ∇v − (μ·∇u) v + r u v. Zero boundary values make the convection matrix skew."""
    stiffness = space.axes[0].factor(None, 1, 1)
    convection = space.axes[0].factor(None, 0, 1)
    terms = [Term(rate, {})]
    for j, drift in enumerate(drifts):
        terms += [Term(covariance[j, j] / 2, {j: stiffness}), Term(-drift, {j: convection})]
    pairs = combinations(range(len(covariance)), 2)
    return terms + [Term(-covariance[i, j], {i: convection, j: convection}) for i, j in pairs]


def log_drifts(process: LognormalProcess, maturity: float) -> Floats:
    """The drifts of the log-prices."""
    return process.carry(0.0, maturity) - process.vols**2 / 2


class ClassicEngine(Engine):
    """One solve of a single payment, for `Grid(classic=True)`."""

    name = "classic"
    offers = (
        Offer(
            frozenset({Family.LOGNORMAL}),
            ANY_PAYOFF | {Need.GRID, Need.CLASSIC, Need.GPU},
            cost=-1,  # it is asked for, even where there is nothing to solve
            only_for=Need.CLASSIC,
            reasons={Need.CLASSIC: "classic is set, but that space is for European options under Black-Scholes"},
        ),
    )

    def obstacle(self, problem: Problem) -> str | None:
        is_single = len(problem.timelines) == 1 and problem.timelines[0].is_european
        return None if is_single else "classic takes a single European payment"

    def region(self, process: Process, maturity: float, options: Options) -> Region:
        """The default box reaches five standard deviations past the drift."""
        assert options.grid is not None
        reach = (
            np.abs(log_drifts(cast(LognormalProcess, process), maturity)) * maturity + 5 * process.deviations(maturity)
        ).max()
        return Cube(process, maturity, half_width=options.grid.domain or float(np.clip(reach, 0.1, 50.0)))

    def solve(self, task: Task) -> Estimate[Valuation]:
        process = cast(LognormalProcess, task.process)
        options = task.options
        grid = task.options.grid
        [timeline] = task.timelines
        assert grid is not None and isinstance(task.region, Cube)
        count = process.count
        maturity = task.maturity
        half_width = task.region.half_width
        if (varying := process.varying(maturity)) is not None:
            raise InputError(f"{varying} changes with time, but classic is set, whose one matrix needs it constant")
        three_point = grid.wavelets == "three-point"
        if count > (most := _MOST_ASSETS_THREE_POINT if three_point else _MOST_ASSETS):
            raise InputError(
                f"classic is set for {count} assets; with {grid.wavelets} wavelets at most {most} are allowed"
            )
        entries = classic_unknowns(count, grid.level, grid.sparse) * task.strikes
        stepper = grid_stepper(grid)
        backend = select_backend(options.backend, min(entries, 10**18), stepping_cost(stepper, count))
        temporaries = 2 * count if three_point else 0
        restart_that_fits(options, backend, entries, stepper, temporaries)  # refuses before anything large is built
        space = classic_space(count, grid.level, half_width, backend, grid)
        drifts = log_drifts(process, maturity)
        rate = process.rate(0.0, maturity)
        pencil = OperatorPencil(Operator(space, black_scholes_terms(space, process.covariance_today, drifts, rate)))
        tables = pencil.table_vectors(stepper.parts * task.strikes)
        pencil.restart = restart_that_fits(options, backend, entries, stepper, temporaries + tables)
        axis = hat_axis(half_width, grid.level, three_point)
        loads = backend.full((space.size, task.strikes), 0.0)
        for strike, column in enumerate(np.eye(task.strikes)):
            load = payoff_load(timeline.for_strikes(slice(strike, strike + 1)), space, axis)
            backend.combine(loads, timeline.weight, backend.mix_columns(load, column[None]), 1.0)
        del load
        u = pencil.project(loads)
        if maturity > 0:
            u = stepper.advance(pencil, u, 0.0, maturity, (), options.report_step)
        solution = LognormalSolution(process, space, u, np.eye(count), differences=True)
        details = {"levels": [grid.level] * count, "iterations": pencil.iterations, "domain": half_width}
        return task.unestimated(Valuation([(1.0, solution)], space.size, backend.name, details))
