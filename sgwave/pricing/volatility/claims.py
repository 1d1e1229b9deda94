"""What is paid, as sums of exponentials of the log-spots."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ...checks import Floats
from ...contracts.payoffs import Basket, Cash, Geometric, Struck, Vanilla, call_payoff, is_digital, side_of, weights_of
from ...errors import InputError
from .market import Market


@dataclass(frozen=True)
class Claim:
    """Pays where the gap Σₖ amounts[k] exp(powers[k] · x) − strike is positive: the gap, or 1 if `digital`.

    A put has negative amounts and strikes. With a `function` of the spots, that is what is paid, everywhere.
    """

    amounts: Floats
    powers: Floats
    strikes: Floats
    digital: bool = False
    function: Callable[[Floats], Any] | None = None

    @property
    def size(self) -> float:
        """What the default absolute tolerance is a share of."""
        return 1.0 if self.digital else float(np.abs(self.amounts).sum() or np.abs(self.strikes).max())

    @property
    def is_bounded(self) -> bool:
        """As far as is known."""
        return self.digital or self.function is not None or not (self.amounts > 0).any()

    @property
    def is_linear(self) -> bool:
        """Whether the gap is a portfolio of the assets, whose forward is known in any model."""
        return bool(np.isin(self.powers, (0.0, 1.0)).all() and (self.powers.sum(axis=1) == 1).all())

    def opposite(self) -> "Claim":
        """The put of a call, and the call of a put."""
        return replace(self, amounts=-self.amounts, strikes=-self.strikes)

    def aggregate(self, moves: Floats) -> Floats:
        """The gap before the strike, for moves of the log-spots along the last axis."""
        return np.exp(np.minimum(moves @ self.powers.T, 300.0)) @ self.amounts

    def paid(self, spots: Floats, moves: Floats, strikes: Floats) -> Floats:
        """The payoff. `strikes` is broadcast against the leading axes of `moves`."""
        if self.function is not None:
            return call_payoff(self.function, spots * np.exp(moves).reshape(-1, len(spots))).reshape(moves.shape[:-1])
        gap = self.aggregate(moves) - strikes
        return (gap > 0).astype(float) if self.digital else np.maximum(gap, 0.0)

    def remoteness(self, market: Market, time: float) -> float:
        """Roughly how many standard deviations the farthest strike lies from the forward."""
        terms = self.amounts * np.exp(self.powers @ market.carry * time)
        slopes, forward = terms @ self.powers * market.deviations(time), terms.sum()
        ratios = self.strikes[self.strikes * forward > 0] / (forward or 1.0)
        distances = np.concatenate([self.strikes - forward, forward * np.log(ratios)])
        return float(np.abs(distances).max() / np.sqrt(max(slopes @ market.correlation @ slopes, 1e-200)))

    def forward(self, market: Market, time: float) -> Floats:
        """Today's value of each term of the gap and last of the strike, (strikes, terms + 1).

        It holds for a linear gap, and for any other while the volatilities stand still.
        """
        covariance = market.correlation * np.outer(market.vols_today, market.vols_today)
        convexity = ((self.powers @ covariance) * self.powers).sum(axis=1) - self.powers @ covariance.diagonal()
        terms = self.amounts * np.exp((self.powers @ market.carry + convexity / 2) * time)
        return np.column_stack([np.tile(terms, (len(self.strikes), 1)), -self.strikes]) * np.exp(-market.rate * time)


def cash_claim(amounts: Floats, count: int) -> Claim:
    """A gap that is these amounts."""
    return Claim(np.zeros(0), np.zeros((0, count)), -amounts)


def claim_of(payoff: Any, model: Any) -> tuple[Claim, float]:
    """The claim, and the sign with which it is held."""
    spots = model.spots
    if isinstance(payoff, Cash):
        return cash_claim(np.array([abs(payoff.amount)]), len(spots)), -1.0 if payoff.amount < 0 else 1.0
    if not isinstance(payoff, Struck):
        if len(spots) > 1:
            raise InputError("payoff is a function; on several assets this contract takes basket, geometric or cash")
        size = np.abs(call_payoff(payoff, spots * np.exp(np.linspace(-0.5, 0.5, 21))[:, None])).max()
        return Claim(np.array([size or 1.0]), np.eye(1), np.zeros(1), function=payoff), 1.0
    if type(payoff) not in (Vanilla, Basket, Geometric):
        raise InputError(
            f"payoff is {type(payoff).__name__}; this model and contract take vanilla, basket, geometric or cash"
        )
    weights, side = weights_of(payoff, len(spots), model.names), side_of(payoff.kind)
    strikes = side * np.atleast_1d(payoff.strike)
    if not isinstance(payoff, Geometric):
        amounts, powers = (weights * spots)[weights != 0], np.eye(len(spots))[weights != 0]
    elif abs(level := weights @ np.log(spots)) > 230:
        raise InputError("weights give a geometric mean of the spots beyond the range of floating-point numbers")
    elif weights.any():
        amounts, powers = np.exp([level]), weights[None]
    else:
        amounts, powers, strikes = np.zeros(0), np.zeros((0, len(spots))), strikes - side
    return Claim(side * amounts, powers, strikes, is_digital(payoff.kind)), 1.0
