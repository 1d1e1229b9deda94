"""Cash dividends as events of a Black-Scholes market, and the market of the spots less their escrow."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..checks import Floats
from ..errors import InputError
from ..marketdata.equity import MOST_EX_DATES, CashDividends
from .diffusions import EquityProcess, LognormalProcess
from .process import Process, changed
from .smile_processes import CopulaProcess, LocalProcess


@dataclass(frozen=True, eq=False)
class Payouts:
    """The ex-dates from today up to a maturity, and the `amounts` (ex-dates, assets) that leave the spots on them."""

    times: Floats
    amounts: Floats

    @classmethod
    def of(cls, process: Process, maturity: float = np.inf) -> "Payouts":
        """Those of a market's model."""
        if not (schedules := getattr(process.model, "cash_dividends", None)):
            return cls(np.zeros(0), np.zeros((0, process.count)))
        due = [(own.times <= maturity) & (own.amounts > 0) for own in schedules]
        times = np.unique(np.concatenate([own.times[kept] for own, kept in zip(schedules, due, strict=True)]))
        if len(times) > MOST_EX_DATES:
            raise InputError(f"cash_dividends has {len(times):,} ex-dates; at most {MOST_EX_DATES:,} are allowed")
        amounts = np.zeros((len(times), process.count))
        for asset, (own, kept) in enumerate(zip(schedules, due, strict=True)):
            amounts[np.searchsorted(times, own.times[kept]), asset] = own.amounts[kept]
        return cls(times, amounts)

    def worth(self, process: Process, time: float, *, just_before: bool = False) -> Floats:
        """That of each asset's dividends after a time, discounted to it at the rate less the yield."""
        to_come = self.times >= time if just_before else self.times > time
        return (self.amounts[to_come] * np.exp(-process.carried(time, self.times[to_come]))).sum(axis=0)


def is_escrowed(process: Process) -> bool:
    """Whether it is the spot less the dividends to come that is lognormal."""
    return getattr(process.model, "dividend_model", None) == "escrowed"


class EscrowedProcess(EquityProcess):
    """Its `spots` are the model's less their escrow. They follow the model, and do not fall on ex-dates."""

    @staticmethod
    def of(process: EquityProcess, payouts: Payouts) -> "EscrowedProcess":
        """With these dividends in escrow, and no others."""
        spots = process.spots - payouts.worth(process, 0.0, just_before=True)
        schedules = tuple(CashDividends(payouts.times[own > 0], own[own > 0]) for own in payouts.amounts.T)
        return _ESCROWED[type(process)](changed(changed(process.model, "spots", spots), "cash_dividends", schedules))

    @cached_property
    def payouts(self) -> Payouts:
        """What is in escrow."""
        return Payouts.of(self)

    @cached_property
    def escrow(self) -> Floats:
        return self.payouts.worth(self, 0.0, just_before=True)


class EscrowedLognormal(EscrowedProcess, LognormalProcess):
    """Under Black-Scholes."""


class EscrowedCopula(EscrowedProcess, CopulaProcess):
    """Under the Gaussian copula."""


class EscrowedLocal(EscrowedProcess, LocalProcess):
    """Under local volatility."""


_ESCROWED: dict[type[Process], type[EscrowedProcess]] = {
    LognormalProcess: EscrowedLognormal,
    CopulaProcess: EscrowedCopula,
    LocalProcess: EscrowedLocal,
}
