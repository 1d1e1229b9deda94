"""A frame at the times between today and the maturity."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ...checks import Floats
from ...models import Direction, LognormalProcess
from .axes import WIDTH
from .distribution import Distribution
from .expansion import Variants
from .frame import Frame


class Instant(NamedTuple):
    """The frame at one time.

    `shares` are the parts of the axes' variances that come before it. `covariance` is that of y by then, if the steps
    have mixed terms. `growth` is that of the terms' logarithms, but for the `drifts` of the axes one by one.
    """

    covariance: Floats
    shares: Floats
    widths: Floats
    growth: Floats


@dataclass(frozen=True)
class MovingFrame:
    """What the solves for one price share. The nodes of a minor axis have the variance `spread` + that of y by then.

    `accuracy` is that to which a Python function is integrated, and `mixing_accuracy` the relative one of `mixing`.
    """

    process: LognormalProcess
    maturity: float
    distribution: Distribution
    frame: Frame
    variants: Variants
    spread: float
    directions: Sequence[Direction[LognormalProcess]]
    accuracy: float
    mixing_accuracy: float
    _instants: dict[float, Instant] = field(default_factory=dict)

    @property
    def columns(self) -> int:
        """How many functions each line holds."""
        return len(self.variants.coefficients) * len(self.distribution.payment) * (1 + len(self.directions))

    @cached_property
    def _has_one_shape(self) -> bool:
        return self.process.has_one_shape(self.maturity)

    @property
    def is_mixed(self) -> bool:
        """Whether the steps have mixed terms."""
        return self.frame.minors > 0 and not self._has_one_shape

    def _growth(self, time: float) -> Floats:
        """`Distribution.growth` up to a time."""
        process = self.process
        distribution = self.distribution
        powers = distribution.powers
        if not len(process.knots):
            return time / self.maturity * distribution.growth
        if not distribution.is_reduced:
            return process.growth(powers, 0.0, time)
        convexity = distribution.growth - powers @ distribution.carried
        return powers @ process.carried(0.0, time) + process.variance_share(time, self.maturity) * convexity

    def _instant(self, time: float) -> Instant:
        variances = self.frame.variances
        loadings = self.frame.loadings
        growth = self._growth(time)
        if self._has_one_shape:
            covariance = np.zeros((0, 0))
            shares = np.full(len(variances), self.process.variance_share(time, self.maturity))
        else:
            to_frame = self.frame.inverse @ self.distribution.powers
            covariance = to_frame @ self.process.covariance(0.0, time) @ to_frame.T
            shares = np.clip(covariance.diagonal() / np.where(variances > 0, variances, np.inf), 0.0, 1.0)
            growth = growth - ((loadings @ np.triu(covariance, 1)) * loadings).sum(axis=1)
        today = np.append(np.maximum(self.spread, 1 - variances[:-1]), WIDTH**2 - 1)
        return Instant(covariance, shares, np.sqrt(today + variances * shares), growth)

    def at(self, time: float) -> Instant:
        """The frame at a time. Every solve asks for the same ones."""
        if time not in self._instants:
            self._instants[time] = self._instant(time)
        return self._instants[time]

    def widths(self, time: float) -> Floats:
        """ξ = y / these. An axis without diffusion keeps its width."""
        return self.at(time).widths

    def to_axes(self, time: float) -> Floats:
        """The matrix from moves of the log-spots to ξ."""
        return self.frame.inverse @ self.distribution.powers / self.widths(time)[:, None]
