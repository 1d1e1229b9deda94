"""European options under Black-Scholes."""

from ...methods import Aggregation, Grid
from ..request import Answer, Request
from .adaptive import price_adaptively
from .aggregation import price_aggregated
from .certain import price_certain
from .classic import price_classic
from .fixed import price_on_grid
from .problem import Problem


def price_european(request: Request) -> Answer:
    """Choose among the methods."""
    problem = Problem(request.model, request.contract.payoff, request.contract.maturity)
    is_grid = isinstance(request.method, Grid)
    if is_grid and request.method.classic:
        return price_classic(request, problem)
    if problem.is_certain:
        return price_certain(request, problem)
    if isinstance(request.method, Aggregation):
        return price_aggregated(request, problem)
    return price_on_grid(request, problem) if is_grid else price_adaptively(request, problem)
