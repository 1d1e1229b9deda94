"""Cash dividends as events, and the process of the spots less their escrow."""

from dataclasses import dataclass, replace

import numpy as np

from ..checks import Floats
from ..errors import InputError
from ..marketdata.equity import MOST_EX_DATES, CashDividends
from .process import Process, changed


@dataclass(frozen=True, eq=False)
class Payouts:
    """The ex-dates from today up to a maturity, and the `amounts` (ex-dates, assets) that leave the spots on them."""

    times: Floats
    amounts: Floats

    @classmethod
    def of(cls, process: Process, maturity: float = np.inf) -> "Payouts":
        """Those of a process's model."""
        if not (schedules := getattr(process.model, "cash_dividends", None)):
            return cls(np.zeros(0), np.zeros((0, process.count)))
        due = [(cash.times <= maturity) & (cash.amounts > 0) for cash in schedules]
        times = np.unique(np.concatenate([cash.times[kept] for cash, kept in zip(schedules, due, strict=True)]))
        if len(times) > MOST_EX_DATES:
            raise InputError(f"cash_dividends has {len(times):,} ex-dates; at most {MOST_EX_DATES:,} are allowed")
        amounts = np.zeros((len(times), process.count))
        for asset, (cash, kept) in enumerate(zip(schedules, due, strict=True)):
            amounts[np.searchsorted(times, cash.times[kept]), asset] = cash.amounts[kept]
        return cls(times, amounts)

    def worth(self, process: Process, time: float, *, just_before: bool = False) -> Floats:
        """That of each asset's dividends after a time, discounted to it at the rate less the yield."""
        to_come = self.times >= time if just_before else self.times > time
        return (self.amounts[to_come] * np.exp(-process.carried(time, self.times[to_come]))).sum(axis=0)


def is_escrowed(process: Process) -> bool:
    """Whether it is the spot less the dividends to come that is lognormal."""
    return getattr(process.model, "dividend_model", None) == "escrowed"


def less_escrow(process: Process, payouts: Payouts) -> Process:
    """The process of the spots with these dividends in escrow, and no others."""
    spots = process.spots - payouts.worth(process, 0.0, just_before=True)
    schedules = tuple(CashDividends(payouts.times[amounts > 0], amounts[amounts > 0]) for amounts in payouts.amounts.T)
    model = changed(changed(process.model, "spots", spots), "cash_dividends", schedules)
    return replace(process, model=model, holds_escrow=True)
