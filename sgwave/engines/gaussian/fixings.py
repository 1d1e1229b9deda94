"""A payment on a mean over time, as one on many assets: each asset on each date is one of them.

The derivatives in those fixings add up to the derivatives in the market's spots and risk factors, which act only
through the fixings' forwards, their covariance and the discount.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ...backends.tables import Ints
from ...checks import Floats
from ...contracts.aggregates import Aggregate, Averaging
from ...contracts.timeline import Timeline
from ...models import Process
from ...pricing.derivatives import Derivatives


@dataclass(frozen=True)
class Fixings:
    """The assets that a timeline looks at, on its dates. They are listed date by date."""

    process: Process
    timeline: Timeline

    @property
    def dates(self) -> Floats:
        """Those of the fixings."""
        assert self.timeline.fixings is not None
        return self.timeline.fixings

    @property
    def averaging(self) -> Averaging:
        """How they count."""
        return self.timeline.averaging or Averaging(np.full(len(self.dates), 1 / len(self.dates)))

    @cached_property
    def assets(self) -> Ints:
        """Those that the aggregate depends on."""
        return np.flatnonzero(self.timeline.aggregate.powers.any(axis=0))

    @property
    def count(self) -> int:
        """The number of fixings."""
        return len(self.dates) * len(self.assets)

    @property
    def degree(self) -> float:
        """If all spots are scaled, the mean is scaled by this power of the factor."""
        if not self.averaging.is_geometric:
            return 1.0
        return float(self.averaging.weights.sum() * self.timeline.aggregate.powers.sum())

    def growths(self, process: Process) -> Floats:
        """The logarithm of each fixing's forward over its value today, (dates, assets)."""
        return process.carried(0.0, self.dates)[:, self.assets]

    def covariances(self, process: Process) -> Floats:
        """That of the assets' logarithms on each date, (dates, assets, assets)."""
        among = np.ix_(self.assets, self.assets)
        return np.array([process.covariance(0.0, date)[among] for date in self.dates.tolist()])

    def log_discount(self, process: Process) -> float:
        """From the day of payment."""
        return float(np.log(process.discount(0.0, self.timeline.maturity)))

    @cached_property
    def covariance(self) -> Floats:
        """Two fixings share the moves up to the earlier of their dates."""
        numbers = np.arange(len(self.dates))
        by_dates = self.covariances(self.process)[np.minimum.outer(numbers, numbers)]
        return by_dates.swapaxes(1, 2).reshape(self.count, self.count)

    def mean(self, move: Floats) -> Aggregate:
        """The mean as an aggregate of the fixings over their forwards, with today's log-spots moved."""
        aggregate = self.timeline.aggregate
        powers = aggregate.powers[:, self.assets]
        weights = self.averaging.weights
        logarithms = self.growths(self.process) + move[self.assets]
        if self.averaging.is_geometric:
            powers = np.kron(weights, powers)
            return Aggregate(aggregate.sizes * np.exp(powers @ logarithms.ravel()), powers)
        sizes = np.outer(weights, aggregate.sizes @ powers) * np.exp(logarithms)
        return Aggregate(sizes.ravel(), np.eye(self.count))


class ByDate(NamedTuple):
    """A value with its derivatives in the fixings' logarithms, or bounds on their errors, after any leading axes.

    `slopes` are (…, dates, assets). `bends` are (…, dates, assets, assets): Fₖ Fₗ ∂²u / ∂Fₖ ∂Fₗ, summed over the pairs
    of fixings whose earlier date is that one.
    """

    value: Floats
    slopes: Floats
    bends: Floats

    @staticmethod
    def zeros(fixings: Fixings, shape: tuple[int, ...]) -> "ByDate":
        """With these leading axes."""
        slopes = np.zeros((*shape, len(fixings.dates), len(fixings.assets)))
        return ByDate(np.zeros(shape), slopes, np.zeros((*slopes.shape, len(fixings.assets))))

    def fill(self, rows: tuple[Ints, Ints], value: Floats, slopes: Floats | None, bends: Floats | None) -> None:
        """Set some rows, from derivatives by fixing."""
        dates, assets = self.slopes.shape[-2:]
        self.value[rows] = value
        if slopes is not None:
            self.slopes[rows] = slopes.reshape(-1, dates, assets)
        if bends is not None:
            pairs = bends.reshape(-1, dates, assets, dates, assets)
            for k in range(dates):
                self.bends[*rows, k] = pairs[:, k, :, k:].sum(axis=2) + pairs[:, k + 1 :, :, k].sum(axis=1)

    def along(self, discount: float, growths: Floats, covariances: Floats) -> Floats:
        """The change of the value when the log-discount, the growths and the covariances change by these."""
        by_forwards = np.tensordot(self.slopes, growths, 2)
        return discount * self.value + by_forwards + np.tensordot(self.bends, covariances, 3) / 2

    def by_asset(self, fixings: Fixings, first_date: int = 0) -> tuple[Floats, Floats]:
        """SᵢΔᵢ and SᵢSⱼΓᵢⱼ, where the spots move the fixings from a date on."""
        to_spots = np.eye(fixings.process.count)[fixings.assets]
        gradient = self.slopes[..., first_date:, :].sum(axis=-2) @ to_spots
        return gradient, to_spots.T @ self.bends[..., first_date:, :, :].sum(axis=-3) @ to_spots

    def derivatives(self, fixings: Fixings, first_date: int = 0) -> Derivatives:
        """The same in the log-spots."""
        gradient, curvature = self.by_asset(fixings, first_date)
        return Derivatives(self.value, gradient, curvature + gradient[..., None] * np.eye(gradient.shape[-1]))
