"""Cash dividends as events of a Black-Scholes market, and the market of the spots less their escrow."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..checks import Floats
from ..errors import InputError
from ..models.equity import MOST_EX_DATES, CashDividends
from .base import Market, changed
from .diffusions import EquityMarket, LognormalMarket
from .smiles import CopulaMarket, LocalMarket


@dataclass(frozen=True, eq=False)
class Payouts:
    """The ex-dates from today up to a maturity, and the `amounts` (ex-dates, assets) that leave the spots on them."""

    times: Floats
    amounts: Floats

    @classmethod
    def of(cls, market: Market, maturity: float = np.inf) -> "Payouts":
        """Those of a market's model."""
        if not (schedules := getattr(market.model, "cash_dividends", None)):
            return cls(np.zeros(0), np.zeros((0, market.count)))
        due = [(own.times <= maturity) & (own.amounts > 0) for own in schedules]
        times = np.unique(np.concatenate([own.times[kept] for own, kept in zip(schedules, due, strict=True)]))
        if len(times) > MOST_EX_DATES:
            raise InputError(f"cash_dividends has {len(times):,} ex-dates; at most {MOST_EX_DATES:,} are allowed")
        amounts = np.zeros((len(times), market.count))
        for asset, (own, kept) in enumerate(zip(schedules, due, strict=True)):
            amounts[np.searchsorted(times, own.times[kept]), asset] = own.amounts[kept]
        return cls(times, amounts)

    def worth(self, market: Market, time: float, *, just_before: bool = False) -> Floats:
        """That of each asset's dividends after a time, discounted to it at the rate less the yield."""
        to_come = self.times >= time if just_before else self.times > time
        return (self.amounts[to_come] * np.exp(-market.carried(time, self.times[to_come]))).sum(axis=0)


def is_escrowed(market: Market) -> bool:
    """Whether it is the spot less the dividends to come that is lognormal."""
    return getattr(market.model, "dividend_model", None) == "escrowed"


class EscrowedMarket(EquityMarket):
    """Its `spots` are the model's less their escrow. They follow the model, and do not fall on ex-dates."""

    @staticmethod
    def of(market: EquityMarket, payouts: Payouts) -> "EscrowedMarket":
        """With these dividends in escrow, and no others."""
        spots = market.spots - payouts.worth(market, 0.0, just_before=True)
        schedules = tuple(CashDividends(payouts.times[own > 0], own[own > 0]) for own in payouts.amounts.T)
        return _ESCROWED[type(market)](changed(changed(market.model, "spots", spots), "cash_dividends", schedules))

    @cached_property
    def payouts(self) -> Payouts:
        """What is in escrow."""
        return Payouts.of(self)

    @cached_property
    def escrow(self) -> Floats:
        return self.payouts.worth(self, 0.0, just_before=True)


class EscrowedLognormal(EscrowedMarket, LognormalMarket):
    """Under Black-Scholes."""


class EscrowedCopula(EscrowedMarket, CopulaMarket):
    """Under the Gaussian copula."""


class EscrowedLocal(EscrowedMarket, LocalMarket):
    """Under local volatility."""


_ESCROWED: dict[type[Market], type[EscrowedMarket]] = {
    LognormalMarket: EscrowedLognormal,
    CopulaMarket: EscrowedCopula,
    LocalMarket: EscrowedLocal,
}
