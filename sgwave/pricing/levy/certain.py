"""Contracts with nothing left to solve: they expire today, or the asset has neither diffusion nor jumps."""

import numpy as np

from ...checks import Floats
from ...contracts import Barrier, Floating, Lookback
from ...contracts.payoffs import call_payoff, is_digital, side_of
from ...errors import InputError
from .claims import Claim, times_spot, watches_maximum


class CertainClaim(Claim):
    """The path runs straight from the spot to the forward."""

    def _forward(self, spots: Floats) -> Floats:
        model, maturity = self.setting.model, self.contract.maturity
        growth = model.rate - model.dividend
        slopes = {"rate": maturity, "dividend": -maturity, "maturity": growth}
        factors = [1.0, 1.0, 1.0, *(slopes.get(name, 0.0) for name in self.setting.parameters)]
        return np.array(factors)[:, None, None] * spots * np.exp(growth * maturity)

    def jet(self, level: int, spots: Floats) -> Floats:
        setting, contract = self.setting, self.contract
        for name in setting.parameters:
            if name not in ("rate", "dividend") and (name == "maturity") == (contract.maturity == 0):
                cause = "maturity is 0" if name == "maturity" else "the model has neither diffusion nor jumps"
                raise InputError(f"greeks or sensitivities need the derivative in {name}, which has none where {cause}")
        last, ones = self._forward(spots), setting.constant(np.ones((1, len(spots))))
        if self.kind == "cash":
            paid = self.payoff.amount * ones
        elif self.kind == "function":
            paid = setting.constant(call_payoff(self.payoff, last[0].T)[None])
        else:
            observed, strikes = last, ones * self.strikes[:, None]
            if isinstance(contract, Lookback):
                side = 1.0 if watches_maximum(self.payoff) else -1.0
                for other in (times_spot(ones, spots), ones * (contract.extremum or self.spot)):
                    observed = np.where(side * other[0] > side * observed[0], other, observed)
            gain = side_of(self.kind) * (last - observed if isinstance(self.payoff, Floating) else observed - strikes)
            paid = (gain[0] > 0) * (ones if is_digital(self.kind) else gain)
        if isinstance(contract, Barrier):
            path = np.array([np.full(len(spots), self.spot), spots, last[0, 0]])
            lower, upper = 0.0 if contract.lower is None else contract.lower, contract.upper or np.inf
            paid = paid * (((path > lower) & (path < upper)).all(axis=0) == (contract.knock == "out"))
        return setting.discounted(paid)

    def exercised(self, spots: Floats) -> Floats:
        return self.jet(0, spots)[0] > 0  # early exercise comes here only on its last day
