"""Which discretisation serves a market and a contract's timelines: the first of its row that does not refuse."""

from collections.abc import Sequence
from dataclasses import replace

from ..contracts import Contract, Lookback
from ..contracts.timeline import Timeline
from ..errors import InputError
from ..markets import (
    BnsMarket,
    ClaytonMarket,
    CopulaMarket,
    FactorMarket,
    LevyMarket,
    LocalMarket,
    LognormalMarket,
    Market,
    market_of,
)
from ..markets.dividends import EscrowedMarket, is_escrowed
from ..methods import Aggregation
from .copula import CopulaRoute
from .dividends import (
    EscrowedGreeks,
    looks_before_last_ex_date,
    payouts_of,
    solved_market,
    suits_elements,
    with_dividends,
)
from .elements import ElementRoute, FrontRoute, LognormalElementRoute, LookbackRoute, VarianceFrontRoute
from .fixings import FixingsRoute
from .greeks import Greeks
from .periodic import PeriodicRoute
from .pointwise import PointwiseRoute
from .request import Means, Request
from .rotated import ClassicRoute, RotatedRoute
from .route import Route
from .splines import SplineRoute
from .task import Task
from .tolerance import Tolerance

ROUTES: dict[type[Market], tuple[Route, ...]] = {
    LognormalMarket: (
        PointwiseRoute(),
        ClassicRoute(),
        FrontRoute(ElementRoute()),
        LognormalElementRoute(),
        PeriodicRoute(),
        RotatedRoute(),
        SplineRoute(),
    ),
    CopulaMarket: (PointwiseRoute(), CopulaRoute()),
    LocalMarket: (PointwiseRoute(), SplineRoute()),
    FactorMarket: (PointwiseRoute(), VarianceFrontRoute(SplineRoute()), SplineRoute()),
    BnsMarket: (PointwiseRoute(), SplineRoute()),
    ClaytonMarket: (PointwiseRoute(), SplineRoute()),
    LevyMarket: (PointwiseRoute(), FrontRoute(ElementRoute()), ElementRoute()),
}


def _routes(contract: Contract, market: Market, timelines: Sequence[Timeline], means: Means) -> tuple[Route, ...]:
    """A row of the table, unless the timelines need more than every discretisation in it offers."""
    if isinstance(contract, Lookback):
        return (LookbackRoute(contract),)
    if any(timeline.fixings is not None for timeline in timelines):
        return (FixingsRoute(),)
    if isinstance(market, CopulaMarket | LocalMarket):  # whatever their dividends
        return ROUTES[CopulaMarket if isinstance(market, CopulaMarket) else LocalMarket]
    if isinstance(market, EscrowedMarket):
        return (PointwiseRoute(), ClassicRoute(), PeriodicRoute(), RotatedRoute(), SplineRoute())
    if not any(timeline.dividends for timeline in timelines):
        return ROUTES[type(market)]
    if is_escrowed(market):
        return (ElementRoute(),)
    general = PeriodicRoute(), SplineRoute()
    return (ElementRoute(), *general) if suits_elements(market, timelines, means) else general


def plan(request: Request) -> tuple[Route, Task]:
    """The route of a request, and the task of today's price. Nothing is solved yet.

    If every route refuses, the reason is that of the last, which is the most general.
    """
    contract, means, market = request.contract, request.means, market_of(request.model)
    stated = contract.timelines(request.model)
    payouts = payouts_of(market, stated, contract.maturity)
    if isinstance(market := solved_market(market, stated, payouts, means), EscrowedMarket):
        stated = contract.timelines(market.model)
    timelines = [with_dividends(own, market, payouts) for own in stated]
    is_normal = isinstance(market, LognormalMarket | CopulaMarket)
    is_rotated = is_normal and not any(timeline.watches_spots for timeline in stated)
    if isinstance(means.method, Aggregation) and not is_rotated:
        raise InputError("method is aggregation, which needs Black-Scholes or the copula, and no barrier or lookback")
    for route in _routes(contract, market, timelines, means):
        if (refusal := route.refusal(market, timelines, means)) is None:
            break
    else:
        raise InputError(refusal)

    # On a grid a derivative is less accurate than a solution, so there only Black-Scholes reads sensitivities off it.
    reads_off = all(timeline.is_european for timeline in timelines) and (is_rotated or not means.grid)
    reads_off = reads_off and not isinstance(market, LocalMarket)  # whose coefficients move with the forwards
    names = Greeks.names_of(request.greeks, request.sensitivities)
    greeks = Greeks(market, names, contract.maturity if reads_off else None, contract.maturity)
    size = route.size(market, stated)
    region = route.region(market, contract.maturity, means)
    tolerance = Tolerance(request.rtol, request.atol, size)
    if isinstance(market, EscrowedMarket):
        moves_levels = any(looks_before_last_ex_date(timeline, payouts) for timeline in stated)
        greeks = EscrowedGreeks(market, names, greeks.paid_at, greeks.horizon, moves_levels)
        if names:  # the escrow adds a multiple of delta, and so of its error, to other Greeks
            tolerance = tolerance.times(float((market.spots / request.model.spots).min()))
    task = Task(market, timelines, greeks, tolerance, market.today[None], means, region)
    if getattr(request.model, "cash_dividends", None):  # each further maturity has dividends of its own
        return route, task
    return route, replace(task, maturities=request.maturities)
