"""Early exercise where the aggregate has no variance: the best date is known today."""

from dataclasses import dataclass

import numpy as np

from ....checks import Floats
from ....contracts import American, Bermudan, European
from ...derivatives import european_greeks, order_of
from ..certain import certain_jet
from ..problem import Problem
from .valuation import fixed_dates, payoff_values

_SCAN, _ZOOMS = 128, 4


@dataclass(frozen=True)
class CertainValuation:
    """The same methods as `Valuation`."""

    problem: Problem
    contract: American | Bermudan | European

    def _at(self, time: float) -> Problem:
        return Problem(self.problem.model, self.problem.payoff, time)

    def _best_time(self, move: Floats, strike: int) -> float:
        contract = self.contract
        times = (
            np.linspace(0.0, contract.maturity, _SCAN + 1) if isinstance(contract, American) else fixed_dates(contract)
        )
        for _ in range(_ZOOMS if isinstance(contract, American) and contract.maturity else 1):
            best = int(np.argmax([certain_jet(self._at(time), move[None], 0).value[strike, 0] for time in times]))
            time, times = times[best], np.linspace(times[max(best - 1, 0)], times[min(best + 1, len(times) - 1)], _SCAN)
        return float(time)

    def exercised(self, moves: Floats) -> Floats:
        """See `Valuation`."""
        payoff = payoff_values(self.problem, moves, ())["price"]
        return (payoff > 0) & (payoff >= self.values(moves)["price"])

    def values(self, moves: Floats, names: tuple[str, ...] = ()) -> dict[str, Floats]:
        """Those of the European option that expires at the best time."""
        model, values = self.problem.model, payoff_values(self.problem, moves, names)
        for strike, point in np.ndindex(values["price"].shape):
            if time := self._best_time(moves[point], strike):
                move = moves[point : point + 1]
                jet = certain_jet(self._at(time), move, order_of(names))
                found = european_greeks(model, time, model.spots * np.exp(move), jet, names) | {"price": jet.value}
                for name, entries in found.items():
                    values[name][strike, point] = entries[strike, 0]
        return values
