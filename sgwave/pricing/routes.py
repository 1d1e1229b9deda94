"""Which discretisation serves a market and a contract's timelines: the first of its row that does not refuse."""

from dataclasses import replace

from ..contracts import Lookback
from ..errors import InputError
from ..markets import BnsMarket, ClaytonMarket, FactorMarket, LevyMarket, LognormalMarket, Market, market_of
from ..methods import Aggregation
from .elements import ElementRoute, FrontRoute, LognormalElementRoute, LookbackRoute
from .fixings import FixingsRoute
from .greeks import Greeks
from .pointwise import PointwiseRoute
from .request import Request
from .rotated import ClassicRoute, RotatedRoute
from .route import Route
from .simplify import simplified
from .splines import SplineRoute
from .task import Task
from .tolerance import Tolerance

ROUTES: dict[type[Market], tuple[Route, ...]] = {
    LognormalMarket: (
        PointwiseRoute(),
        ClassicRoute(),
        FrontRoute(),
        LognormalElementRoute(),
        RotatedRoute(),
        SplineRoute(),
    ),
    FactorMarket: (PointwiseRoute(), SplineRoute()),
    BnsMarket: (PointwiseRoute(), SplineRoute()),
    ClaytonMarket: (PointwiseRoute(), SplineRoute()),
    LevyMarket: (PointwiseRoute(), FrontRoute(), ElementRoute()),
}


def plan(request: Request) -> tuple[Route, Task]:
    """The route of a request, and the task of today's price. Nothing is solved yet.

    If every route refuses, the reason is that of the last, which is the most general.
    """
    contract, means, market = request.contract, request.means, market_of(request.model)
    stated = contract.timelines(request.model)
    timelines = [simplified(timeline, market) for timeline in stated]
    is_rotated = isinstance(market, LognormalMarket) and not any(timeline.watches_spots for timeline in stated)
    if isinstance(means.method, Aggregation) and not is_rotated:
        raise InputError("method is aggregation, which needs Black-Scholes and no barrier or lookback")
    routes: tuple[Route, ...] = (LookbackRoute(contract),) if isinstance(contract, Lookback) else ROUTES[type(market)]
    if any(timeline.fixings is not None for timeline in timelines):
        routes = (FixingsRoute(),)
    for route in routes:
        if (refusal := route.refusal(market, timelines, means)) is None:
            break
    else:
        raise InputError(refusal)

    # On a grid a derivative is less accurate than a solution, so there only Black-Scholes reads sensitivities off it.
    reads_off = all(timeline.is_european for timeline in timelines) and (is_rotated or not means.grid)
    names = Greeks.names_of(request.greeks, request.sensitivities)
    greeks = Greeks(market, names, contract.maturity if reads_off else None, contract.maturity)
    size = route.size(market, stated)
    region = route.region(market, contract.maturity, means)
    task = Task(
        market, timelines, greeks, Tolerance(request.rtol, request.atol, size), market.today[None], means, region
    )
    return route, replace(task, maturities=request.maturities)
