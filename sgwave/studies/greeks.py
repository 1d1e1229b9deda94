"""The Black-Scholes experiments of Hilber, Schwab and Winter 2008, section 4. They state no rate; it is 0 here."""

import numpy as np

from ..backends import select_backend, work
from ..checks import Floats
from ..contracts import European, Geometric, Vanilla
from ..engines.classic.engine import black_scholes_terms, classic_space, hat_axis, log_drifts
from ..engines.classic.loads import payoff_load
from ..engines.grids import grid_stepper, restart_that_fits
from ..engines.lognormal_solution import LognormalSolution
from ..entry.price import price
from ..methods import Grid
from ..models import BlackScholes, LognormalProcess
from ..operators import Operator, Term
from ..pricing.greeks import Greeks
from ..pricing.options import Options
from ..solvers.pencil import OperatorPencil
from ..solvers.sensitivity import SensitivityPencil, derivative_terms
from ..spaces.index_sets import IndexSet, count_unknowns, full
from ..spaces.space import Space
from .closed_forms import lognormal_values
from .study import Run, Solved, Study

_VOL, _MATURITY = 0.4, 0.1
_DOMAIN = 1.5  # six standard deviations past the measured spots, which lie in [0.5, 2]

_ONE_ASSET, _PUT = BlackScholes(1.0, _VOL), European(Vanilla(1.0, "put"), _MATURITY)
_LINE = np.geomspace(0.5, 2.0, 1001)[:, None]

_THREE_ASSETS, _CALL = BlackScholes([1.0] * 3, _VOL, 0.0), European(Geometric(1.0, "call", 1.0), _MATURITY)
_CUBE = np.stack(np.meshgrid(*[np.geomspace(0.5, 2.0, 11)] * 3), axis=-1).reshape(-1, 3)
_RIDGE_LEVEL = 3  # the first with cells narrower than the ridge of gamma, whose standard deviation is 0.22
_CALL_LEVELS = {"sparse": range(5, 11), "full": range(2, 6), "sparse from 16 cells": range(3, 7)}


def _solve_put(run: Run) -> Solved:
    """The price and its derivative in the volatility are advanced together, as in the paper's Table 1."""
    grid, backend = Grid(level=run.level, classic=True), select_backend(run.backend)
    space = classic_space(1, grid.level, _DOMAIN, backend)

    def terms(vol: float) -> list[Term]:
        return black_scholes_terms(space, np.array([[vol**2]]), [-(vol**2) / 2], 0.0)

    pencil = OperatorPencil(Operator(space, terms(_VOL)))
    both = SensitivityPencil(pencil, [Operator(space, derivative_terms(terms, _VOL)).apply])
    load = payoff_load(_PUT.timelines(_ONE_ASSET)[0], space, hat_axis(_DOMAIN, grid.level, False))
    u = grid_stepper(grid).advance(both, both.widened(pencil.project(load)), 0.0, _MATURITY)
    market, moves = LognormalProcess(_ONE_ASSET), np.log(_LINE)
    reading = LognormalSolution(market, space, u, np.eye(1), width=2, differences=True).read(moves, 2)
    figures = Greeks(market, ("delta", "gamma", "vega")).of(reading, moves)
    return Solved(space.size, figures, pencil.iterations)


def _exact_put(run: Run) -> dict[str, Floats]:
    return lognormal_values(_ONE_ASSET, _PUT, _LINE, ("delta", "gamma", "vega"))


def _in_first_asset(values: dict[str, Floats]) -> dict[str, Floats]:
    return {"price": values["price"], "delta": values["delta"][..., 0], "gamma": values["gamma"][..., 0, 0]}


def _from_finer_mesh(run: Run) -> Solved:
    """The sparse space whose coarsest mesh is that of `_RIDGE_LEVEL`: only levels above it count toward the sum."""
    grid, coarsest = Grid(level=run.level, classic=True), min(run.level, _RIDGE_LEVEL)
    stepper, options, above = grid_stepper(grid), Options(grid), run.level - coarsest
    sizes = [2 ** (coarsest + 1) - 1, *(2**level for level in range(coarsest + 1, run.level + 1))]
    entries = count_unknowns([sizes] * 3, above)
    backend = select_backend(run.backend, entries, work.TIME_STEPPING)
    restart_that_fits(options, backend, entries, stepper)  # refuses before anything large is built
    axis, levels = hat_axis(_DOMAIN, run.level, False), full([run.level] * 3).levels.astype(int)
    space = Space([axis] * 3, IndexSet(levels[np.maximum(levels - coarsest, 0).sum(axis=1) <= above]), backend)
    market, moves = LognormalProcess(_THREE_ASSETS), np.log(_CUBE)
    terms = black_scholes_terms(space, _THREE_ASSETS.covariance, log_drifts(market, _MATURITY), 0.0)
    pencil = OperatorPencil(Operator(space, terms))
    pencil.restart = restart_that_fits(options, backend, entries, stepper, pencil.table_vectors(stepper.parts))
    load = payoff_load(_CALL.timelines(_THREE_ASSETS)[0], space, axis)
    u = stepper.advance(pencil, pencil.project(load), 0.0, _MATURITY)
    reading = LognormalSolution(market, space, u, np.eye(3), differences=True).read(moves, 2)
    return Solved(space.size, _in_first_asset(Greeks(market, ("delta", "gamma")).of(reading, moves)), pencil.iterations)


def _solve_call(run: Run) -> Solved:
    if run.variant == "sparse from 16 cells":
        return _from_finer_mesh(run)
    grid = Grid(level=run.level, classic=True, domain=_DOMAIN, sparse=run.variant == "sparse")
    result = price(_THREE_ASSETS, _CALL, grid, backend=run.backend)
    values = {"price": result.surface(_CUBE)} | result.greeks_at(_CUBE, ("delta", "gamma"))
    return Solved(result.dofs, _in_first_asset(values), result.details["iterations"])


def _exact_call(run: Run) -> dict[str, Floats]:
    return _in_first_asset(lognormal_values(_THREE_ASSETS, _CALL, _CUBE, ("delta", "gamma")))


STUDIES = [
    Study(
        name="2008-figure-1",
        title="Greeks of a Black-Scholes put (Hilber, Schwab, Winter 2008, Figure 1, left)",
        solve=_solve_put,
        exact=_exact_put,
        levels=range(4, 10),
        norm="max",
        published="rate 2 for the price, delta, gamma and vega",
    ),
    Study(
        name="2008-figure-5",
        title="Greeks in the first asset of a call on the product of three (Hilber, Schwab, Winter 2008, Figure 5)",
        solve=_solve_call,
        exact=_exact_call,
        levels=lambda variant, dimension: _CALL_LEVELS[variant],
        variants=tuple(_CALL_LEVELS),
        dimensions=(3,),
        norm="max",
        panels=("width", "dofs"),
        published="rate 1.82 for delta and 1.56 for gamma, on sparse grids",
    ),
]
