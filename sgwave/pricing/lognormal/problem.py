"""A payoff under Black-Scholes, as a function of a few lognormal terms."""

from functools import cached_property

import numpy as np
from scipy.special import ndtr

from ...checks import Floats
from ...contracts import Basket, BestOf, Cash, Floating, Geometric, Payoff, WorstOf
from ...contracts.payoffs import Struck, is_digital, side_of, strikes_of, weights_of
from ...errors import InputError
from ...kernels.exercise import MAXIMUM, MINIMUM, SUM
from ...models import BlackScholes
from ..derivatives import LogJet

_LARGEST_EXPONENT = 200.0
_LARGEST_DEVIATION = 12.0
_MOST_EXTREME_ASSETS = 5
STRIKE_STEPS = (1.0, 2e-4, 4e-3)  # of `strike_scale`, by order of derivative: each is then right to about 1e-7
_CHEAP = 0.02  # of the forward: parity would cancel two digits of a call below this


class Problem:
    """The aggregate is Σ means[k] exp(Xₖ − Var Xₖ / 2), where X = `powers` @ (the random part of the log-spots).

    A basket has one term for each asset with a weight, and a geometric payoff a single one. For a Python function the
    terms are the assets. The solve may take the other side of a strike; `parity` is the exact difference.
    """

    def __init__(
        self,
        model: BlackScholes,
        payoff: Payoff,
        maturity: float,
        covariance: Floats | None = None,
        strike_derivatives: int = 0,
    ) -> None:
        """Another annual `covariance` gives a part of an expansion. The parts differ in their forwards: no parity.

        A digital may be differentiated in its strike, in units of `strike_scale`.
        """
        self.strike_derivatives = strike_derivatives
        self.aggregate = MAXIMUM if isinstance(payoff, BestOf) else MINIMUM if isinstance(payoff, WorstOf) else SUM
        if self.aggregate != SUM and len(model.spots) > _MOST_EXTREME_ASSETS:
            raise InputError(
                f"payoff is the best or worst of {len(model.spots)} assets; at most {_MOST_EXTREME_ASSETS} are allowed"
            )
        self._uses_parity = covariance is None
        notional = 1.0
        if isinstance(payoff, Cash):  # a digital that always pays
            notional, payoff = payoff.amount, Basket(-1.0, "digital-call", 0.0)
        assert not isinstance(payoff, Floating)
        self.model, self.payoff, self.maturity = model, payoff, maturity
        self.strikes = strikes_of(payoff)
        self.discount = notional * float(np.exp(-model.rate * maturity))
        count, total = len(model.spots), (model.covariance if covariance is None else covariance) * maturity
        weights = weights_of(payoff, count, model.names) if isinstance(payoff, Struck) else np.ones(count)
        growth = (model.rate - model.dividends) * maturity
        if isinstance(payoff, Geometric):
            self.powers, self.covariance = weights[None], np.array([[max(weights @ total @ weights, 0.0)]])
            today = weights @ np.log(model.spots)
            exponent = today + weights @ (growth - total.diagonal() / 2) + self.covariance[0, 0] / 2
            if max(abs(today), abs(exponent)) > _LARGEST_EXPONENT:
                raise InputError(f"weights put the geometric aggregate near exp({exponent:.3g}), which is out of range")
            self.means, self.size = np.exp([exponent]), float(np.exp(today))
        else:
            kept = np.flatnonzero(weights) if weights.any() else np.array([0])
            self.powers, self.covariance = np.eye(count)[kept], total[np.ix_(kept, kept)]
            self.means, self.size = (weights * model.spots * np.exp(growth))[kept], float(np.abs(weights) @ model.spots)
        if (deviation := np.sqrt(self.covariance.diagonal().max())) > _LARGEST_DEVIATION:
            raise InputError(
                f"vols and maturity give a log-price a standard deviation of {deviation:.3g}; "
                f"at most {_LARGEST_DEVIATION:g} is allowed"
            )
        if self.aggregate != SUM:
            self.size /= count
        if isinstance(payoff, Struck) and is_digital(payoff.kind):
            self.size = 1.0
        self.is_certain = not (self.covariance.any() and self.means.any())

    @property
    def is_peaked(self) -> bool:
        """Whether the payoff has a ridge where two assets are equal: a worst-of call or a best-of put."""
        if self.aggregate == SUM or len(self.means) == 1:
            return False
        assert isinstance(self.payoff, Struck)
        return (side_of(self.payoff.kind) > 0) == (self.aggregate == MINIMUM)

    @cached_property
    def deviation(self) -> float:
        """About the standard deviation of the aggregate."""
        largest = np.abs(self.means).max()
        spread = self.means / largest @ (self.covariance + self.covariance**2 / 2) @ self.means / largest
        return float(largest * np.sqrt(max(spread, 1e-30)))

    @cached_property
    def strike_scale(self) -> float:
        """How far the strike moves before the aggregate's density changes much: not far, near zero."""
        ratios = self.strikes / self.means.sum() if abs(np.sign(self.means).sum()) == len(self.means) else np.ones(1)
        return self.deviation * float(ratios[ratios > 0].min(initial=1.0))

    @property
    def cancellation(self) -> float:
        """How much larger the terms are than the changes in the payoff."""
        return (4.0 + float(np.abs(self.means).sum()) / self.deviation) / STRIKE_STEPS[
            self.strike_derivatives
        ] ** self.strike_derivatives

    @cached_property
    def columns(self) -> Floats:
        """For each strike, what is solved for: level, side, slope and offset, as in `kernels.lines`."""
        assert isinstance(self.payoff, Struck)
        forward, strikes = self.means.sum(), self.strikes
        sides = np.where(strikes >= forward, 1.0, -1.0)  # out of the money, so that no digits cancel
        if not self._uses_parity:
            sides[:] = side_of(self.payoff.kind)
        if is_digital(self.payoff.kind):
            return np.column_stack([strikes, sides, np.zeros_like(sides), np.ones_like(sides)])
        deviation = np.sqrt(max(self.means @ self.covariance @ self.means, 0.0))
        if self._uses_parity and deviation > 0 and ((self.means > 0).all() or (self.means < 0).all()):
            # Here the side toward zero is bounded, which makes it the easier one unless the other is cheap.
            ratio, deviation = np.maximum(strikes / forward, 1e-300), deviation / abs(forward)
            upper = -np.log(ratio) / deviation + deviation / 2
            sides[ndtr(upper) - ratio * ndtr(upper - deviation) > _CHEAP] = -np.sign(forward)
        return np.column_stack([strikes, sides, sides, -sides * strikes])

    @cached_property
    def flipped(self) -> Floats:
        """1 for each strike whose other side is solved for, else 0."""
        if not isinstance(self.payoff, Struck):
            return np.zeros(1)
        return (self.columns[:, 1] != side_of(self.payoff.kind)).astype(float)

    @cached_property
    def scales(self) -> Floats:
        """The price is `parity` plus these times the solution."""
        digital = isinstance(self.payoff, Struck) and is_digital(self.payoff.kind)
        return self.discount * (1.0 - 2.0 * self.flipped if digital else np.ones_like(self.flipped))

    def terms(self, moves: Floats) -> Floats:
        """The terms' means at moves of the log-spots, (points, terms). Of a maximum or minimum, only that term's."""
        terms = self.means * np.exp(moves @ self.powers.T)
        if self.aggregate == SUM:
            return terms
        extreme = terms.argmax(axis=1) if self.aggregate == MAXIMUM else terms.argmin(axis=1)
        return terms * np.eye(len(self.means))[extreme]

    def parity(self, moves: Floats, order: int) -> LogJet:
        """The part of the price that is known exactly, at log-spots `moves` (points, assets) away from today's."""
        return self.linear(self.flipped * (self.strike_derivatives == 0), moves, order)

    def linear(self, counts: Floats, moves: Floats, order: int) -> LogJet:
        """The value of `counts` times the payoff without its floor: a forward, or for a digital a bond."""
        terms, cash = np.zeros((len(moves), len(self.means))), np.ones_like(self.strikes)
        if isinstance(self.payoff, Struck) and not is_digital(self.payoff.kind):
            side = side_of(self.payoff.kind)
            terms, cash = side * self.terms(moves), -side * self.strikes
        scale = self.discount * counts.reshape(len(self.strikes), -1)
        value = scale * (terms.sum(axis=1) + cash[:, None])
        gradient = scale[:, :, None] * (terms @ self.powers) if order > 0 else None
        hessian = scale[:, :, None, None] * ((self.powers.T * terms[:, None]) @ self.powers) if order > 1 else None
        return LogJet(value, gradient, hessian)
