"""An aggregate as a few lognormal terms, with the payment that shapes the space."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import ClassVar, Protocol, Self

import numpy as np
from scipy.special import ndtr

from ...backends import Backend
from ...backends.tables import Ints
from ...checks import Floats
from ...contracts.aggregates import Aggregate
from ...contracts.timeline import Amount, Timeline, Where
from ...errors import InputError
from ...models import Process
from ...pricing.derivatives import Derivatives
from ...spaces.bsplines import BSplines
from .axes import WIDTH, TailBound, width_today
from .frame import Frame, Frames
from .lines import STRIKE_STEPS, FunctionLines, KinkedLines, Lines

LARGEST_DEVIATION = 12.0  # of a term's logarithm
_CHEAP = 0.02  # of the forward: parity would cancel two digits of a call below this


def columns_of(amount: Amount, where: Where, strikes: int) -> Floats:
    """The level, side, slope and offset of each strike, as the kernels of `lines` and `exercise` take them."""
    columns = np.empty((strikes, 4))
    columns[:, 0] = where.level if where.side else -np.inf
    columns[:, 1] = where.side or 1.0
    columns[:, 2] = amount.units
    columns[:, 3] = amount.cash
    return columns


def last_payment(timeline: Timeline) -> Floats:
    """The `columns_of` the last one that depends on the aggregate."""
    events = [event for event in timeline.events if event.amount.units or event.where.side] or timeline.events
    return columns_of(events[-1].amount, events[-1].where, timeline.strikes)


class Tangents(Protocol):
    """Derivatives of a payoff, which solve the same equation as the payoff does."""

    roundings: Floats  # how much the price and then each of them magnifies the rounding errors of the payoff

    def parity(self, distribution: "Distribution") -> Floats:
        """What it adds to each of those, (strikes, numbers)."""

    def derivatives(self, numbers: Floats) -> Derivatives:
        """From rows that hold a price and then the price of each tangent."""


@dataclass(frozen=True, eq=False)
class Distribution:
    """The terms are means[k] exp(Xₖ − Var Xₖ / 2), where X = powers @ (the random part of the log-spots).

    The log-forwards grow by `carried` until the `payment`, which has the `columns_of` each strike. A solve may take the
    other side of the level, and `parity` is then the exact difference. The parts of an expansion are `is_reduced`; they
    differ in their forwards, so they use no parity. A digital may be differentiated in its level, in units of
    `strike_scale`. In a batch, each array but the powers has a leading axis for the members.
    """

    aggregate: Aggregate
    spot_covariance: Floats
    carried: Floats
    discount: Floats
    payment: Floats
    is_reduced: bool = False
    strike_derivatives: int = 0
    tangents: Tangents | None = None

    is_local: ClassVar[bool] = False  # whether it stands for one point alone, so that Greeks must come from `tangents`

    @staticmethod
    def of(process: Process, timeline: Timeline) -> "Distribution":
        """Under Black-Scholes, at the timeline's maturity."""
        maturity = timeline.maturity
        return Distribution(
            timeline.aggregate,
            process.covariance(0.0, maturity),
            process.carried(0.0, maturity),
            process.discount(0.0, maturity),
            last_payment(timeline),
        )

    @staticmethod
    def stacked(members: Sequence["Distribution"]) -> "Distribution":
        """The batch of some that have the same powers and number of strikes."""
        return Distribution(
            replace(members[0].aggregate, sizes=np.array([member.aggregate.sizes for member in members])),
            np.array([member.spot_covariance for member in members]),
            np.array([member.carried for member in members]),
            np.array([member.discount for member in members]),
            np.array([member.payment for member in members]),
        )

    def taking(self, members: Ints | int) -> "Distribution":
        """A part of a batch, or one member."""
        aggregate = replace(self.aggregate, sizes=self.aggregate.sizes[members])
        covariance = self.spot_covariance[members]
        return Distribution(aggregate, covariance, self.carried[members], self.discount[members], self.payment[members])

    def checked(self) -> Self:
        """Itself, unless its numbers are out of range."""
        deviation = np.sqrt(self.variances.max(initial=0.0))
        if deviation > LARGEST_DEVIATION:
            raise InputError(
                f"vols and maturity give a log-price a standard deviation of {deviation:.3g}; "
                f"at most {LARGEST_DEVIATION:g} is allowed"
            )
        if not self.aggregate.is_linear:
            exponent = (np.log(np.abs(self.aggregate.sizes)) + self.growth).ravel()
            if np.abs(exponent).max() > 200:
                raise InputError(
                    f"weights put the geometric aggregate near exp({exponent[0]:.3g}), which is out of range"
                )
        return self

    @property
    def powers(self) -> Floats:
        """See `Aggregate`."""
        return self.aggregate.powers

    @cached_property
    def covariance(self) -> Floats:
        """That of X."""
        if self.aggregate.is_linear:
            assets = self.powers.argmax(axis=1)
            return self.spot_covariance.take(assets, axis=-2).take(assets, axis=-1)
        return np.maximum(self.powers @ self.spot_covariance @ self.powers.T, 0.0)

    @property
    def variances(self) -> Floats:
        """Those of X."""
        return self.covariance.diagonal(0, -2, -1)

    @cached_property
    def growth(self) -> Floats:
        """The logarithm of each term's mean over its value today."""
        convexity = (self.variances - self.spot_covariance.diagonal(0, -2, -1) @ self.powers.T) / 2
        return self.carried @ self.powers.T + convexity

    @cached_property
    def means(self) -> Floats:
        """Those of the terms at maturity."""
        return self.aggregate.sizes * np.exp(self.growth)

    @cached_property
    def medians(self) -> Floats:
        """Those of the terms at maturity."""
        return self.means * np.exp(-self.variances / 2)

    @property
    def strikes(self) -> Floats:
        """The level of each contract, or 0 if it is paid everywhere."""
        levels = self.payment[..., 0]
        return np.where(levels > -np.inf, levels, 0.0)

    def _spread(self, covariance: Floats) -> Floats:
        """The standard deviation of a sum of the terms with this relative covariance, along a last axis."""
        largest = np.abs(self.means).max(axis=-1, keepdims=True)
        weights = self.means / largest
        variance = (weights[..., None, :] @ covariance @ weights[..., None])[..., 0]
        return largest * np.sqrt(np.maximum(variance, 1e-30))

    @cached_property
    def deviation(self) -> Floats:
        """About the standard deviation of the aggregate."""
        return self._spread(self.covariance + self.covariance**2 / 2)[..., 0]

    @property
    def _has_one_sign(self) -> Floats:
        return np.abs(np.sign(self.means).sum(axis=-1, keepdims=True)) == self.means.shape[-1]

    @cached_property
    def strike_scale(self) -> float:
        """How far the strike moves before the aggregate's density changes much: not far, near zero."""
        ratios = self.strikes / self.means.sum() if self._has_one_sign else np.ones(1)
        return float(self.deviation * ratios[ratios > 0].min(initial=1.0))

    @property
    def cancellation(self) -> Floats:
        """How much larger the terms are than the changes in the payoff."""
        differenced = STRIKE_STEPS[self.strike_derivatives] ** self.strike_derivatives
        return np.asarray(4.0 + np.abs(self.means).sum(axis=-1) / self.deviation) / differenced

    @cached_property
    def flipped(self) -> Floats:
        """For each strike, whether the other side of the level is solved for."""
        levels = self.payment[..., 0]
        if self.is_reduced:
            return np.zeros(levels.shape, bool)
        forward = self.means.sum(axis=-1, keepdims=True)
        out_of_the_money = np.where(levels >= forward, 1.0, -1.0)  # so that no digits cancel
        with np.errstate(all="ignore"):
            ratio = np.maximum(levels / forward, 1e-300)
            deviation = self._spread(self.covariance) / np.abs(forward)
            upper = -np.log(ratio) / deviation + deviation / 2
            is_dear = ndtr(upper) - ratio * ndtr(upper - deviation) > _CHEAP
        # With terms of one sign the side toward zero is bounded, which makes it the easier unless the other is cheap.
        is_bounded_easier = (self.payment[..., 2] != 0) & self._has_one_sign & is_dear
        sides = np.where(is_bounded_easier, -np.sign(forward), out_of_the_money)
        return (sides != self.payment[..., 1]) & (levels > -np.inf)

    @cached_property
    def columns(self) -> Floats:
        """What is solved for. On the other side of a level, that is minus the amount."""
        columns = self.payment.copy()
        columns[self.flipped, 1:] *= -1.0
        return columns

    def parity_terms(self, moves: Floats) -> tuple[Floats, Floats]:
        """The terms (strikes, points, terms) and the cash (strikes) that `parity` is the sum of."""
        is_known = self.flipped & (self.strike_derivatives == 0)
        discounts = np.where(is_known, np.asarray(self.discount)[..., None], 0.0)
        units = (discounts * self.payment[..., 2])[..., None, None]
        return units * self.means[..., None, None, :] * np.exp(moves @ self.powers.T), discounts * self.payment[..., 3]

    def parity(self, moves: Floats, order: int) -> Derivatives:
        """The part of the price that is known exactly, at log-spots `moves` (points, assets) away from today's."""
        terms, cash = self.parity_terms(moves)
        value = terms.sum(axis=-1) + cash[..., None]
        gradient = terms @ self.powers if order > 0 else None
        hessian = (self.powers.T * terms[..., None, :]) @ self.powers if order > 1 else None
        return Derivatives(value, gradient, hessian)

    def frames(self, complete: bool = False, ridges: bool = False) -> Frames:
        """Those that are worth a trial."""
        return Frames(self.aggregate, self.covariance, self.medians, self.strikes, complete, ridges)

    def to_axes(self, frame: Frame) -> Floats:
        """The matrix from moves of the log-spots to today's ξ."""
        return frame.inverse @ self.powers / width_today(frame.variances)[:, None]

    @property
    def tail_ratios(self) -> Floats | float:
        """How many times as far as a lognormal one each term shifts the normals, where it is the numeraire."""
        return 1.0

    def tail(self, frame: Frame, axis: int = -1) -> TailBound:
        """By default along the main axis. Nothing bounds a Python function."""
        shifts = np.abs(frame.loadings[..., axis])
        if self.aggregate.function is not None:
            return TailBound(np.zeros(shifts.shape), shifts)
        _, sides, slopes, offsets = np.moveaxis(self.columns, -1, 0)
        signs = np.where(slopes * sides < 0, -1.0, 1.0)  # a debt is bounded like what its creditor is paid
        gains = np.maximum((signs * slopes)[..., None] * self.means[..., None, :], 0.0).max(axis=-2)
        cash = np.where(slopes == 0, np.abs(offsets), signs * offsets).max(axis=-1, keepdims=True, initial=0.0)
        shifts = np.where(gains > 0, shifts * self.tail_ratios, 0.0)
        sizes = np.asarray(self.discount)[..., None] * np.concatenate([gains, cash], axis=-1)
        return TailBound(sizes, np.concatenate([shifts, np.zeros(cash.shape)], axis=-1))

    def factors(self, frame: Frame, axes: Ints, places: Floats) -> Floats:
        """The rows that lines name: first the members, and then each member at these places y of these minor axes."""
        terms, count = frame.loadings.shape[-2:]
        loadings = frame.loadings.reshape(-1, terms, count).transpose(2, 0, 1)
        drifts = frame.drifts.reshape(-1, terms, count).transpose(2, 0, 1)
        factors = np.empty((1 + len(axes), *loadings.shape[1:]))
        factors[0] = self.means * np.exp(-drifts[-1])
        factors[1:] = np.exp(places[:, None, None] * loadings[axes] - drifts[axes])
        return factors.reshape(-1, terms)

    def lines(self, mesh: BSplines, frame: Frame, backend: Backend, accuracy: float) -> Lines:
        """The payoff on the lines of a frame. A Python function is integrated to this absolute accuracy."""
        rates = WIDTH * frame.loadings[..., -1]
        if self.aggregate.function is not None:
            return FunctionLines(mesh, rates, self.aggregate.function, accuracy, backend)
        rates = rates.reshape(-1, rates.shape[-1])
        columns = self.columns.reshape(len(rates), -1, 4)
        if self.strike_derivatives:
            return KinkedLines(mesh, rates, columns, backend, self.strike_derivatives, self.strike_scale)
        return KinkedLines(mesh, rates, columns, backend)
