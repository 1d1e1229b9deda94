"""The Black-Scholes experiments of Hilber, Kehtari, Schwab and Winter 2010, section 6.1, and a comparison of spaces.

The paper does not state its box. Here it reaches at least five standard deviations past the measured region.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from ..backends import select_backend, work
from ..checks import Floats
from ..contracts import European, Geometric
from ..engines.catalog import ENGINES
from ..engines.classic.engine import black_scholes_terms, classic_space, classic_unknowns, hat_axis, log_drifts
from ..engines.grids import grid_stepper, restart_that_fits
from ..entry.price import price
from ..methods import Grid
from ..models import BlackScholes, LognormalProcess
from ..operators import Operator
from ..pricing.options import Options
from ..pricing.plan import plan
from ..pricing.regions import square_root
from ..pricing.request import Request
from ..solvers.pencil import OperatorPencil
from ..spaces.evaluation import evaluator
from .closed_forms import lognormal_values
from .study import Run, Solved, Study

Setting = tuple[BlackScholes, European, Floats]  # the last holds the spots at which errors are measured

_MOST_DEFAULT_UNKNOWNS = 200_000
_MOST_UNKNOWNS_OF_A_LONG_RUN = 10_000_000  # level 9 on eight assets, and level 10 on six
_LINE_RADIUS = 2.5  # standard deviations; half the first asset's spot lies 2.3 away


def midpoints(low: float, high: float, count: int) -> Floats:
    """The nodes of the midpoint rule. An odd count keeps them out of step with the meshes."""
    return low + (high - low) * (np.arange(count) + 0.5) / count


def _two_assets(dimension: int) -> Setting:
    line = midpoints(0.5, 1.5, 41)
    spots = np.stack(np.meshgrid(line, line), axis=-1).reshape(-1, dimension)
    return BlackScholes([1.0, 1.0], [0.4, 0.1], 0.2, 0.01), European(Geometric(1.0, "call", 0.5), 1.0), spots


def _first_asset(dimension: int) -> Setting:
    spots = np.ones((101, dimension))
    spots[:, 0] = midpoints(0.5, 1.5, len(spots))
    call = European(Geometric(1.0, "call", np.eye(dimension)[0]), 1.0)
    return BlackScholes([1.0] * dimension, 0.3, 0.0, 0.01), call, spots


def _correlated(dimension: int) -> Setting:
    model = BlackScholes([1.0] * dimension, np.linspace(0.2, 0.4, dimension), 0.3, 0.03)
    normals = np.random.default_rng(0).normal(size=(64, dimension + 2))
    ball = (normals / np.linalg.norm(normals, axis=1, keepdims=True))[:, :dimension]  # uniform in the unit ball
    return model, European(Geometric(1.0, "call"), 1.0), np.exp(ball @ square_root(model.covariance).T)


def _exact(setting: Callable[[int], Setting], run: Run) -> dict[str, Floats]:
    return lognormal_values(*setting(run.dimension))


def _on_grid(setting: Setting, grid: Grid, backend: str) -> Solved:
    model, contract, spots = setting
    result = price(model, contract, grid, backend=backend)
    return Solved(result.dofs, {"price": result.surface(spots)}, result.details["iterations"])


def _sparse_or_full(run: Run) -> Solved:
    grid = Grid(level=run.level, classic=True, domain=3.0, sparse=run.variant == "sparse")
    return _on_grid(_two_assets(run.dimension), grid, run.backend)


def _excess_to_payoff(setting: Setting, grid: Grid, backend_name: str) -> Solved:
    """(6.4): v = u − g starts at zero and has the source −a(g, ·). The payoff g depends on the first asset alone."""
    model, contract, spots = setting
    count, drifts = len(model.spots), log_drifts(LognormalProcess(model), contract.maturity)
    assert grid.domain is not None
    entries = classic_unknowns(count, grid.level)
    backend, stepper = select_backend(backend_name, min(entries, 10**18), work.TIME_STEPPING), grid_stepper(grid)
    options = Options(grid)
    restart_that_fits(options, backend, entries, stepper, 1)  # refuses before anything large is built
    space, axis = classic_space(count, grid.level, grid.domain, backend), hat_axis(grid.domain, grid.level, False)

    def payoff(x: Floats) -> Floats:
        return np.maximum(np.expm1(x), 0.0)

    def slope(x: Floats) -> Floats:
        return np.exp(x) * (x > 0)

    form = model.vols[0] ** 2 / 2 * axis.load(slope, [0.0], test=1)
    form += axis.load(lambda x: model.rate * payoff(x) - drifts[0] * slope(x), [0.0])
    operator = Operator(space, black_scholes_terms(space, model.covariance, drifts, model.rate))
    pencil = OperatorPencil(operator)
    pencil.restart = restart_that_fits(options, backend, entries, stepper, 1 + pencil.table_vectors(stepper.parts))
    source = [(np.ones_like, space.product_of([-form, *[axis.load(np.ones_like)] * (count - 1)]))]
    excess = stepper.advance(pencil, backend.full((space.size, 1), 0.0), 0.0, contract.maturity, source)
    values = evaluator(space).values(excess, np.log(spots))[:, 0] + payoff(np.log(spots[:, 0]))
    return Solved(space.size, {"price": values}, pencil.iterations)


def _on_default_space(setting: Setting, level: int, backend: str) -> Solved:
    """One solve for all the spots, which lie farther out than the surface of a `Grid` reaches."""
    model, contract, spots = setting
    engine, task = plan(Request(model, contract, Options(Grid(level=level), backend), ENGINES))
    region = replace(task.region, radius=_LINE_RADIUS)
    found = engine.solve(replace(task, region=region, points=region.points(spots, None)))
    return Solved(found.unknowns, {"price": found.figures["price"]})


def _time_steps(run: Run) -> int:
    """Enough steps of hp-dG to keep the time error below 1% of the space's.

    The space's relative error is about 0.2 · 4^(dimension − level). Three steps leave 1e-5, and each further one
    divides that by more than 4.
    """
    return min(11, max(3, run.level - run.dimension))


def _by_dimension(run: Run) -> Solved:
    setting = _first_asset(run.dimension)
    if run.variant == "default space":
        return _on_default_space(setting, run.level, run.backend)
    solve = _excess_to_payoff if run.variant == "excess to payoff" else _on_grid
    grid = Grid(level=run.level, classic=True, domain=2.0, scheme="hp-dg", steps=_time_steps(run))
    return solve(setting, grid, run.backend)


def _either_space(run: Run) -> Solved:
    return _on_grid(_correlated(run.dimension), Grid(level=run.level, classic=run.variant == "classic"), run.backend)


def affordable_levels(variant: str, dimension: int) -> list[int]:
    """The levels with few enough unknowns for a study to end within minutes."""
    if variant == "default":
        return list(range(5))
    sparse = variant != "full"
    return [level for level in range(2, 11) if classic_unknowns(dimension, level, sparse) <= _MOST_DEFAULT_UNKNOWNS]


def _long_levels(variant: str, dimension: int) -> list[int]:
    """The excess form runs in the dimensions of Figure 4."""
    if variant == "default space":
        return list(range(4))
    if variant == "excess to payoff" and dimension not in (2, 4, 6):
        return []
    return [level for level in range(2, 11) if classic_unknowns(dimension, level) <= _MOST_UNKNOWNS_OF_A_LONG_RUN]


STUDIES = [
    Study(
        name="2010-figure-2",
        title="Sparse against full: a geometric call on two assets (Hilber et al. 2010, Figure 2)",
        solve=_sparse_or_full,
        exact=partial(_exact, _two_assets),
        levels=affordable_levels,
        variants=("sparse", "full"),
        dimensions=(2,),
        panels=("width", "dofs"),
        published="rate 2 in the mesh width on both; in the unknowns 2 up to logarithms (sparse) and 1 (full)",
    ),
    Study(
        name="2010-figure-3",
        title="A call on the first of d assets (Hilber et al. 2010, Figure 3)",
        solve=_by_dimension,
        exact=partial(_exact, _first_asset),
        levels=affordable_levels,
        dimensions=(2, 3, 4, 6, 8),
        allowed_dimensions=range(1, 17),
        relative=True,
        published="rate 2 up to logarithms, which prevail on low levels for d = 6 and 8; d = 8 needs level 11 for 1e-2",
    ),
    Study(
        name="2010-figure-4",
        title="The standard against the excess-to-payoff form (Hilber et al. 2010, Figure 4)",
        solve=_by_dimension,
        exact=partial(_exact, _first_asset),
        levels=affordable_levels,
        variants=("standard", "excess to payoff"),
        dimensions=(2, 4, 6),
        allowed_dimensions=range(1, 17),
        relative=True,
        published="the excess form is better on low levels, except for d = 2, but reaches rate 2 later",
    ),
    Study(
        name="2010-figures-3-4",
        title="A call on the first of d assets, with the default space (Hilber et al. 2010, Figures 3 and 4)",
        solve=_by_dimension,
        exact=partial(_exact, _first_asset),
        levels=_long_levels,
        variants=("standard", "excess to payoff", "default space"),
        dimensions=(2, 3, 4, 6, 8),
        allowed_dimensions=range(1, 17),
        relative=True,
        published="rate 2, reached late for d = 6 and 8 and in the excess form; d = 8 needs level 11 for 1e-2",
    ),
    Study(
        name="default-against-classic",
        title="The default space against the classic one: a geometric call on six assets",
        solve=_either_space,
        exact=partial(_exact, _correlated),
        levels=affordable_levels,
        variants=("default", "classic"),
        dimensions=(6,),
        relative=True,
        panels=("dofs", "cpu_seconds"),
    ),
]
