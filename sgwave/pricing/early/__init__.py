"""Options under Black-Scholes whose payoff is a choice: of the date to exercise, or of the best or worst asset."""

from ...contracts import American, Bermudan, BestOf, European, WorstOf
from ...models import BlackScholes
from .. import lognormal
from ..request import Answer, Pricers, Request
from .pricer import price_by_induction


def _price_european(request: Request) -> Answer:
    """A best-of or worst-of payoff has kinks that no axis removes, as exercise has: it is solved with one date."""
    is_choice = isinstance(request.contract.payoff, BestOf | WorstOf)
    return price_by_induction(request) if is_choice else lognormal.price_european(request)


PRICERS: Pricers = {
    (BlackScholes, European): _price_european,
    (BlackScholes, American): price_by_induction,
    (BlackScholes, Bermudan): price_by_induction,
}
