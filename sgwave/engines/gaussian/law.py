"""An aggregate under Black-Scholes as a few lognormal terms, with the payment that shapes the space."""

from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
from scipy.special import ndtr

from ...backends import Backend
from ...checks import Floats
from ...contracts.aggregates import Aggregate
from ...contracts.timeline import Amount, Timeline, Where
from ...errors import InputError
from ...models import LognormalProcess
from ...pricing.derivatives import Derivatives
from ...spaces.bsplines import BSplines

if TYPE_CHECKING:
    from .frame import Frame
    from .lines import TabulatedLines

_LARGEST_EXPONENT = 200.0
_LARGEST_DEVIATION = 12.0
STRIKE_STEPS = (1.0, 2e-4, 4e-3)  # of `strike_scale`, by order of derivative: each is then right to about 1e-7
_CHEAP = 0.02  # of the forward: parity would cancel two digits of a call below this


def columns_of(amount: Amount, where: Where, strikes: int) -> Floats:
    """The level, side, slope and offset of each strike, as the kernels of `lines` and `exercise` take them."""
    level, side = (where.level, where.side) if where.side else (-np.inf, 1.0)
    columns = np.empty((strikes, 4))
    for place, values in enumerate((level, side, amount.units, amount.cash)):
        columns[:, place] = values
    return columns


@dataclass(frozen=True, eq=False)
class Law:
    """The terms are means[k] exp(Xₖ − Var Xₖ / 2), where X = `powers` @ (the random part of the log-spots).

    At `maturity` the `amount` is paid `where` the condition holds. A solve may take the other side of the level, and
    `parity` is then the exact difference. A part of an expansion has a `reduced` covariance of the log-spots; the parts
    differ in their forwards, so they use no parity. A digital may be differentiated in its level, in units of
    `strike_scale`.
    """

    process: LognormalProcess
    aggregate: Aggregate
    amount: Amount
    where: Where
    maturity: float
    reduced: Floats | None = None
    strike_derivatives: int = 0

    @classmethod
    def of(cls, process: LognormalProcess, timeline: Timeline) -> "Law":
        """With the timeline's last payment that depends on the aggregate, checked."""
        events = [event for event in timeline.events if event.amount.units or event.where.side] or timeline.events
        cash = np.full(timeline.strikes, events[-1].amount.cash)
        law = cls(
            process, timeline.aggregate, Amount(events[-1].amount.units, cash), events[-1].where, timeline.maturity
        )
        if (deviation := np.sqrt(law.covariance.diagonal().max(initial=0.0))) > _LARGEST_DEVIATION:
            raise InputError(
                f"vols and maturity give a log-price a standard deviation of {deviation:.3g}; "
                f"at most {_LARGEST_DEVIATION:g} is allowed"
            )
        exponent = np.log(np.abs(law.aggregate.sizes)) + law.growth
        if not law.aggregate.is_linear and np.abs(exponent).max() > _LARGEST_EXPONENT:
            raise InputError(f"weights put the geometric aggregate near exp({exponent[0]:.3g}), which is out of range")
        return law

    @property
    def powers(self) -> Floats:
        """See `Aggregate`."""
        return self.aggregate.powers

    @cached_property
    def _spot_covariance(self) -> Floats:
        return self.process.covariance(0.0, self.maturity) if self.reduced is None else self.reduced

    @cached_property
    def covariance(self) -> Floats:
        """That of X."""
        if self.aggregate.is_linear:
            assets = self.powers.argmax(axis=1)
            return self._spot_covariance.take(assets, axis=0).take(assets, axis=1)
        return np.maximum(self.powers @ self._spot_covariance @ self.powers.T, 0.0)

    @cached_property
    def growth(self) -> Floats:
        """The logarithm of each term's mean over its value today."""
        carry = self.process.carry(0.0, self.maturity) * self.maturity
        return self.powers @ carry + (self.covariance.diagonal() - self.powers @ self._spot_covariance.diagonal()) / 2

    @cached_property
    def has_one_shape(self) -> bool:
        """Whether the covariance up to any time is a multiple of that up to the maturity."""
        return self.process.has_one_shape(self.maturity)

    def growth_until(self, time: float) -> Floats:
        """The same as `growth`, up to an earlier time."""
        process, maturity = self.process, self.maturity
        if not len(process.knots):
            return time / maturity * self.growth
        if self.reduced is None:
            return process.growth(self.powers, 0.0, time)
        convexity = self.growth - self.powers @ process.carry(0.0, maturity) * maturity
        return self.powers @ process.carry(0.0, time) * time + process.variance_share(time, maturity) * convexity

    @cached_property
    def means(self) -> Floats:
        """Those of the terms at maturity."""
        return self.aggregate.sizes * np.exp(self.growth)

    @cached_property
    def medians(self) -> Floats:
        """Those of the terms at maturity."""
        return self.means * np.exp(-self.covariance.diagonal() / 2)

    @cached_property
    def discount(self) -> float:
        """From maturity to today."""
        return float(self.process.discount(0.0, self.maturity))

    @cached_property
    def strikes(self) -> Floats:
        """The level of each contract in the batch."""
        return np.full(np.broadcast(self.where.level, self.amount.cash).size, self.where.level, float)

    @property
    def tail_ratios(self) -> Floats:
        """How many times as far as a lognormal one each term shifts the normals, where it is the numeraire."""
        return np.ones(len(self.means))

    def own_frame(self) -> "Frame | None":
        """One to try before the usual frames of a sum."""
        return None

    def tabulated_lines(
        self, mesh: BSplines, frame: "Frame", backend: Backend, tolerance: float
    ) -> "TabulatedLines | None":
        """The integrals along lines, for a law whose terms are not exponentials."""
        return None

    @cached_property
    def deviation(self) -> float:
        """About the standard deviation of the aggregate."""
        largest = np.abs(self.means).max()
        spread = self.means / largest @ (self.covariance + self.covariance**2 / 2) @ self.means / largest
        return float(largest * np.sqrt(max(spread, 1e-30)))

    @property
    def _has_one_sign(self) -> bool:
        return bool((self.means > 0).all() or (self.means < 0).all())

    @cached_property
    def strike_scale(self) -> float:
        """How far the strike moves before the aggregate's density changes much: not far, near zero."""
        ratios = self.strikes / self.means.sum() if self._has_one_sign else np.ones(1)
        return self.deviation * float(ratios[ratios > 0].min(initial=1.0))

    @property
    def cancellation(self) -> float:
        """How much larger the terms are than the changes in the payoff."""
        differenced = STRIKE_STEPS[self.strike_derivatives] ** self.strike_derivatives
        return (4.0 + float(np.abs(self.means).sum()) / self.deviation) / differenced

    @cached_property
    def flipped(self) -> Floats:
        """For each strike, whether the other side of the level is solved for."""
        if not self.where.side or self.reduced is not None:
            return np.zeros(len(self.strikes), bool)
        forward = self.means.sum()
        sides = np.where(self.strikes >= forward, 1.0, -1.0)  # out of the money, so that no digits cancel
        deviation = np.sqrt(max(self.means @ self.covariance @ self.means, 0.0))
        if self.amount.units and deviation > 0 and self._has_one_sign:
            # Here the side toward zero is bounded, which makes it the easier one unless the other is cheap.
            ratio, deviation = np.maximum(self.strikes / forward, 1e-300), deviation / abs(forward)
            upper = -np.log(ratio) / deviation + deviation / 2
            sides[ndtr(upper) - ratio * ndtr(upper - deviation) > _CHEAP] = -np.sign(forward)
        return sides != self.where.side

    @cached_property
    def columns(self) -> Floats:
        """What is solved for. On the other side of a level, that is minus the amount."""
        columns = columns_of(self.amount, self.where, len(self.strikes))
        columns[self.flipped, 1:] *= -1.0
        return columns

    def parity(self, moves: Floats, order: int) -> Derivatives:
        """The part of the price that is known exactly, at log-spots `moves` (points, assets) away from today's."""
        counts = self.discount * (self.flipped & (self.strike_derivatives == 0))[:, None]
        terms = self.amount.units * self.means * np.exp(moves @ self.powers.T)
        value = counts * (terms.sum(axis=1) + np.reshape(self.amount.cash, (-1, 1)))
        gradient = counts[:, :, None] * (terms @ self.powers) if order > 0 else None
        hessian = counts[:, :, None, None] * ((self.powers.T * terms[:, None]) @ self.powers) if order > 1 else None
        return Derivatives(value, gradient, hessian)
