"""Payoffs and contracts: frozen data that checks itself, and states itself as timelines."""

from .asian import Asian
from .autocallable import Autocallable
from .barrier import Barrier
from .base import Contract
from .compound import Compound
from .exercise import American, Bermudan, European
from .lookback import Lookback
from .notes import Calls, Coupons, KnockIn, Note
from .payoffs import Basket, BestOf, Cash, Floating, Geometric, Payoff, Vanilla, WorstOf

PAYOFFS: dict[str, type] = {
    "basket": Basket,
    "geometric": Geometric,
    "vanilla": Vanilla,
    "best-of": BestOf,
    "worst-of": WorstOf,
    "cash": Cash,
    "floating": Floating,
}
CONTRACTS: dict[str, type] = {
    "european": European,
    "american": American,
    "bermudan": Bermudan,
    "barrier": Barrier,
    "lookback": Lookback,
    "compound": Compound,
    "asian": Asian,
    "autocallable": Autocallable,
    "note": Note,
}

__all__ = [
    "CONTRACTS",
    "PAYOFFS",
    "American",
    "Asian",
    "Autocallable",
    "Barrier",
    "Basket",
    "Bermudan",
    "BestOf",
    "Calls",
    "Cash",
    "Compound",
    "Contract",
    "Coupons",
    "European",
    "Floating",
    "Geometric",
    "KnockIn",
    "Lookback",
    "Note",
    "Payoff",
    "Vanilla",
    "WorstOf",
]
