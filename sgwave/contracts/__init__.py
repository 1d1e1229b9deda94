"""Payoffs and contracts: frozen data that checks itself."""

from .exercise import European
from .paths import Barrier, Compound, Lookback
from .payoffs import Basket, Cash, Floating, Geometric, Payoff, Vanilla

Contract = European | Barrier | Lookback | Compound

PAYOFFS: dict[str, type] = {
    "basket": Basket,
    "geometric": Geometric,
    "vanilla": Vanilla,
    "cash": Cash,
    "floating": Floating,
}
CONTRACTS: dict[str, type] = {"european": European, "barrier": Barrier, "lookback": Lookback, "compound": Compound}

__all__ = [
    "CONTRACTS",
    "PAYOFFS",
    "Barrier",
    "Basket",
    "Cash",
    "Compound",
    "Contract",
    "European",
    "Floating",
    "Geometric",
    "Lookback",
    "Payoff",
    "Vanilla",
]
