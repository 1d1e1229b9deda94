"""Surfaces over the spot and the volatility factor, from Hilber, Matache and Schwab 2004 and Hilber et al. 2008.

All are solved in the log-price, with the factor on the whole line and no risk premium. The 2004 paper cuts the
correlated problem at y = 0 with a zero boundary value, which prices a model whose volatility stays at zero.
"""

from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from ..checks import Floats
from ..contracts import Compound, European, Vanilla
from ..display.files import PathLike
from ..engines.catalog import ENGINES
from ..methods import Grid
from ..models.volatility import Heston, SteinStein
from ..pricing.greeks import SENSITIVITY
from ..pricing.options import Options
from ..pricing.plan import plan
from ..pricing.request import Request
from .convergence import converge
from .study import Run, Solved, Study, SurfaceAxes


def over_spot_and_state(request: Request, points: Floats) -> Solved:
    """Prices and sensitivities on the request's grid, at rows of spot and any factor, however far from today's."""
    engine, task = plan(request)
    found = engine.solve(
        replace(task, points=np.column_stack([np.log(points[:, 0] / task.process.spots), points[:, 1:]]))
    )
    values = {name.replace(SENSITIVITY, "d/d "): np.squeeze(entries) for name, entries in found.figures.items()}
    return Solved(found.unknowns, values, found.solution.details["iterations"])


class _PublishedSurface(NamedTuple):
    title: str
    request: Request
    spots: Floats
    states: Floats

    @property
    def points(self) -> Floats:
        return np.stack(np.meshgrid(self.spots, self.states), axis=-1).reshape(-1, 2)


_MODEL = SteinStein(20.0, 0.2, 1.0, 0.2, np.sqrt(0.5), 0.0, rate=0.05)
_PUT, _SPOTS, _STATES = European(Vanilla(20.0, "put"), 1.0), np.geomspace(1.0, 150.0, 61), np.linspace(-1.5, 1.5, 41)
_ANY_GRID = Options(Grid(level=0))  # each run sets its own
_SURFACES = {
    "2004-figures-3-4": _PublishedSurface(
        "A Stein-Stein put without correlation (Hilber, Matache, Schwab 2004, Figures 3 and 4)",
        Request(_MODEL, _PUT, _ANY_GRID, ENGINES),
        _SPOTS,
        _STATES,
    ),
    "2004-figure-5": _PublishedSurface(
        "A Stein-Stein put with correlation -0.5 (Hilber, Matache, Schwab 2004, Figure 5)",
        Request(replace(_MODEL, rho=-0.5), _PUT, _ANY_GRID, ENGINES),
        _SPOTS,
        _STATES[20:],
    ),
    "2004-figure-6": _PublishedSurface(
        "A Stein-Stein call on a call (Hilber, Matache, Schwab 2004, Figure 6)",
        Request(_MODEL, Compound(Vanilla(20.0, "call"), 0.5, 0.4, 12.0, "call"), _ANY_GRID, ENGINES),
        _SPOTS,
        _STATES,
    ),
    "2008-figure-4": _PublishedSurface(
        "Sensitivities of a Heston call to rho and kappa (Hilber, Schwab, Winter 2008, Figure 4)",
        Request(
            Heston(1.0, 0.2, 2.5, 0.06, 0.5, -0.5), European(Vanilla(1.0, "call"), 0.5), _ANY_GRID, ENGINES,
            sensitivities=("rho", "kappa"),
        ),
        np.geomspace(0.4, 2.5, 61),
        np.linspace(0.02, 1.2, 41),
    ),
}  # fmt: skip


def _solve(name: str, run: Run) -> Solved:
    surface = _SURFACES[name]
    request = replace(surface.request, options=Options(Grid(level=run.level, sparse=False), run.backend))
    return over_spot_and_state(request, surface.points)


def draw(name: str, path: PathLike, level: int = 3) -> None:
    """One surface alone. The example of release 0.1.0 calls this."""
    converge(name, levels=[level], plot=path)


STUDIES = [
    Study(
        name=name,
        title=surface.title,
        solve=partial(_solve, name),
        levels=range(4),
        dimensions=(2,),
        norm="max",
        surface=SurfaceAxes(
            surface.spots, surface.states, "variance" if type(surface.request.model) is Heston else "y"
        ),
    )
    for name, surface in _SURFACES.items()
]
