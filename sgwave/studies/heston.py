"""The Heston experiments of Hilber, Matache and Schwab 2004, section 5.1, and Hilber, Schwab and Winter 2008, 4.2.1."""

from dataclasses import replace

import numpy as np

from ..checks import Floats
from ..contracts import European, Vanilla
from ..engines.catalog import ENGINES
from ..entry.price import price
from ..methods import Grid
from ..models.volatility import Heston
from ..parabolic import Interval, Parabolic, Product
from ..parabolic.discrete import Discrete
from ..pricing.options import Options
from ..pricing.request import Request
from ..solvers.stepping import HpDg, Stepper, ThetaScheme
from ..spaces.bsplines import composite_gauss
from .study import Run, Solved, Study
from .surfaces import over_spot_and_state

_MODEL, _CALL = Heston(1.0, 0.2, 2.5, 0.06, 0.5, -0.5), European(Vanilla(1.0, "call"), 0.5)
_TABLE_POINTS = np.array([[1.0, 0.2], [1.0, 0.4], [1.5, 0.4]])
_BOX = np.stack(np.meshgrid(np.exp(np.linspace(-0.25, 0.75, 41)), np.linspace(0.24, 1.2, 25)), axis=-1).reshape(-1, 2)
_STEPPERS: dict[str, Stepper] = {
    "theta": ThetaScheme(50),
    "hp-dg": HpDg(HpDg.geometric(5).edges, (0, 1, 1, 1, 2)),
}


def _fourier_calls(model: Heston, points: Floats) -> Floats:
    """Lewis's integral for the call, at rows of spot and variance."""
    frequencies, weights = composite_gauss(np.append(0.0, np.geomspace(0.1, 400.0, 60)), 16)
    power, time = 0.5 + 1j * frequencies, _CALL.maturity
    speed = model.kappa - model.rho * model.sigma * power
    root = np.sqrt(speed**2 + model.sigma**2 * (power - power**2))
    ratio, decay = (speed - root) / (speed + root), np.exp(-root * time)
    level = model.kappa * model.theta * ((speed - root) * time - 2 * np.log((1 - ratio * decay) / (1 - ratio)))
    slope = (speed - root) * (1 - decay) / (1 - ratio * decay)
    moments = np.exp((level + points[:, 1:] * slope) / model.sigma**2 + np.log(points[:, :1]) * power)
    return points[:, 0] - (moments / (power - power**2)).real @ weights / np.pi


def _at_each_point(values: Floats) -> dict[str, Floats]:
    return {f"S = {s:g}, v = {v:g}": value for (s, v), value in zip(_TABLE_POINTS, values[:, None], strict=True)}


def _papers_space(run: Run, sparse: bool) -> Solved:
    """Hat functions in the spot and the variance on the paper's box, with its time steps and diagonal preconditioner.

    The put is solved for, and parity gives the call. The paper sets zero on the whole boundary; here only S = 8 is.
    It also takes no damped steps at the start.
    """
    model = _MODEL
    problem = Parabolic(
        [Interval(0.0, 8.0, "free", "zero", kinks=1.0), Interval(0.0, 3.2, "free", "free")],
        [
            Product(0.5, {0: np.square, 1: np.positive}, derivative=(0, 0)),
            Product(model.rho * model.sigma, {0: np.positive, 1: np.positive}, derivative=(0, 1)),
            Product(model.sigma**2 / 2, {1: np.positive}, derivative=(1, 1)),
            Product(model.kappa, {1: lambda v: model.theta - v}, derivative=(1,)),
        ],
        [Product(1.0, {0: lambda spot: np.maximum(1.0 - spot, 0.0)})],
    )
    grid = Grid(level=run.level, degree=1, sparse=sparse)
    discrete = Discrete(problem, [_CALL.maturity], _TABLE_POINTS, Options(grid, run.backend), 0.0, 0.0)
    setting = replace(discrete.grid_setting(), accuracy=1e-8, stepper=_STEPPERS[run.variant])
    put = discrete.run(setting, banded=False)
    calls = put.at(_TABLE_POINTS)[0] + _TABLE_POINTS[:, 0] - 1.0
    return Solved(put.system.space.size, _at_each_point(calls), put.system.iterations)


def _table_1(run: Run) -> Solved:
    return _papers_space(run, sparse=False)


def _table_2(run: Run) -> Solved:
    if run.variant != "default space":
        return _papers_space(run, sparse=True)
    models = [replace(_MODEL, spot=spot, v0=variance) for spot, variance in _TABLE_POINTS]
    results = [price(model, _CALL, Grid(level=run.level), backend=run.backend) for model in models]
    return Solved(max(own.dofs for own in results), _at_each_point(np.array([own.price for own in results])))


def _exact_table(run: Run) -> dict[str, Floats]:
    return _at_each_point(_fourier_calls(_MODEL, _TABLE_POINTS))


def _solve_sensitivities(run: Run) -> Solved:
    grid = Grid(level=run.level, degree=1 if run.variant == "hats" else 5)
    return over_spot_and_state(
        Request(_MODEL, _CALL, Options(grid, run.backend), ENGINES, sensitivities=("rho", "kappa")), _BOX
    )


def _exact_sensitivities(run: Run) -> dict[str, Floats]:
    def derivative(name: str, step: float = 1e-4) -> Floats:
        below, above = (replace(_MODEL, **{name: getattr(_MODEL, name) + move}) for move in (-step, step))
        return (_fourier_calls(above, _BOX) - _fourier_calls(below, _BOX)) / (2 * step)

    return {"price": _fourier_calls(_MODEL, _BOX)} | {f"d/d {name}": derivative(name) for name in ("rho", "kappa")}


def _table_levels(variant: str, dimension: int) -> range:
    return range(1, 5) if variant == "default space" else range(5, 9)


STUDIES = [
    Study(
        name="2004-table-1",
        title="A Heston call on the full grid (Hilber, Matache, Schwab 2004, Table 1)",
        solve=_table_1,
        exact=_exact_table,
        levels=range(4, 8),
        variants=tuple(_STEPPERS),
        dimensions=(2,),
        relative=True,
        panels=("dofs", "cpu_seconds"),
        published="at S = 1, v = 0.2 and level 8, relative errors of 3.9e-4 (theta) and 6.1e-4 (hp-dG)",
    ),
    Study(
        name="2004-table-2",
        title="A Heston call on the sparse grid (Hilber, Matache, Schwab 2004, Table 2)",
        solve=_table_2,
        exact=_exact_table,
        levels=_table_levels,
        variants=(*_STEPPERS, "default space"),
        dimensions=(2,),
        relative=True,
        panels=("dofs", "cpu_seconds"),
        published="at S = 1, v = 0.2 and level 8 (4,097 unknowns), errors of 5.5e-3 (theta) and 6.8e-3 (hp-dG)",
    ),
    Study(
        name="2008-figure-3",
        title="Sensitivities of a Heston call to rho and kappa (Hilber, Schwab, Winter 2008, Figure 3)",
        solve=_solve_sensitivities,
        exact=_exact_sensitivities,
        levels=range(1, 5),
        variants=("hats", "degree 5"),
        dimensions=(2,),
        norm="max",
        panels=("width", "dofs"),
        published="rate 1.36 for the price and the sensitivity to rho, and 1.43 for that to kappa",
    ),
]
