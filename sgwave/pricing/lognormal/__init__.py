"""Options under Black-Scholes."""

from ...contracts import American, Bermudan, BestOf, European, WorstOf
from ...methods import Aggregation, Grid
from ...models import BlackScholes
from ..request import Answer, Pricers, Request
from .adaptive import price_adaptively
from .aggregation import price_aggregated
from .certain import price_certain
from .classic import price_classic
from .early.pricer import price_by_induction
from .fixed import price_on_grid
from .problem import Problem


def price_european(request: Request) -> Answer:
    """Choose among the methods."""
    if isinstance(request.contract.payoff, BestOf | WorstOf):  # no axis removes its kinks: it is solved with one date
        return price_by_induction(request)
    problem = Problem(request.model, request.contract.payoff, request.contract.maturity)
    is_grid = isinstance(request.method, Grid)
    if is_grid and request.method.classic:
        return price_classic(request, problem)
    if problem.is_certain:
        return price_certain(request, problem)
    if isinstance(request.method, Aggregation):
        return price_aggregated(request, problem)
    return price_on_grid(request, problem) if is_grid else price_adaptively(request, problem)


PRICERS: Pricers = {
    (BlackScholes, European): price_european,
    (BlackScholes, American): price_by_induction,
    (BlackScholes, Bermudan): price_by_induction,
}
