"""ε-aggregation of a geometric call on 30 assets (Hilber et al. 2010, section 6.2), on the generated market."""

import numpy as np

from ..checks import Floats
from ..contracts import European, Geometric
from ..entry.price import price
from ..methods import Grid
from ..models import BlackScholes
from .closed_forms import lognormal_values
from .diffusions import affordable_levels, midpoints
from .markets import generated_market
from .study import Run, Solved, Study

_WEIGHT, _RANKS = 0.3, {f"rank {rank}": rank for rank in range(2, 6)}
_SMALLEST_WEIGHT = 0.12  # a coordinate is rescaled to have at least this, so that one box suits all axes
_FIRST_SPOTS = midpoints(0.75, 1.25, 21)  # the others are 1


def _solve(run: Run) -> Solved:
    """(6.5) on the classic space, in the principal coordinates y of the model of `Aggregation(rank, order=0)`.

    The payoff sees only the aggregate, so the drifts and the frozen coordinates become a factor on it, and a move of
    the first spot becomes one of y₁. Each exp(yᵢ) is an asset whose dividend cancels its drift.
    """
    market, rank = generated_market(), _RANKS[run.variant]
    variances, vectors = (part[..., :rank] for part in market.spectrum()[:2])
    given = _WEIGHT * vectors.sum(axis=0)
    weights = np.maximum(given, _SMALLEST_WEIGHT)
    growth = float(np.exp(_WEIGHT * (len(market.spots) * market.rate - variances.sum() / 2)))
    vols = np.sqrt(variances) * given / weights
    model = BlackScholes(np.ones(rank), vols, 0.0, market.rate, market.rate - vols**2 / 2)
    call = European(Geometric(1 / growth, "call", weights), 1.0)
    result = price(model, call, Grid(level=run.level, classic=True), backend=run.backend)
    spots = np.ones((len(_FIRST_SPOTS), rank))
    spots[:, 0] = _FIRST_SPOTS ** (_WEIGHT / weights[0])
    return Solved(result.dofs, {"price": growth * result.surface(spots)}, result.details["iterations"])


def _exact(run: Run) -> dict[str, Floats]:
    spots = np.ones((len(_FIRST_SPOTS), run.dimension))
    spots[:, 0] = _FIRST_SPOTS
    return lognormal_values(generated_market(), European(Geometric(1.0, "call", _WEIGHT), 1.0), spots)


STUDIES = [
    Study(
        name="2010-figure-6",
        title="A geometric call on 30 assets by models of rank 2 to 5 (Hilber et al. 2010, Figure 6)",
        solve=_solve,
        exact=_exact,
        levels=lambda variant, dimension: affordable_levels(variant, _RANKS[variant])[:8],
        variants=tuple(_RANKS),
        dimensions=(30,),
        relative=True,
        published="the curves flatten at the aggregation error, which shrinks as the rank grows",
    )
]
