"""A smile after the market has moved."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from ... import checks
from ...checks import Floats
from ...errors import InputError
from ...times import DAYS_A_YEAR
from ..curves import Curve, instantaneous_vols, total_variance
from .fitted import Smile
from .slices import Slice
from .ssvi import SSVI

SKEW_STRIKES = (0.9, 1.1)  # over the forward: the skew is the volatility at the first less that at the second

_A_DAY = 1 / DAYS_A_YEAR
_NEWTON_STEPS = 6  # enough for any skew that has no arbitrage
_NUDGE = 1e-6  # of a maturity, for rates of change
_CHECKED_DEVIATIONS = np.sinh(np.linspace(-7.0, 7.0, 281))  # from the money, at which arbitrage is looked for
_CALENDAR_REACH = 4.0  # deviations: no price sees a calendar spread that lies farther out


def _tilted(shape: Slice, change: Any) -> Slice:
    """With another slope at the money, and to first order the same level and bend. Even a flat smile stays smooth."""
    skew = shape.skew + change
    return Slice(shape.level, skew, np.sqrt(shape.wings**2 - shape.skew**2 + skew**2 + change**2))


def skew_of(shape: Slice, time: Any) -> Any:
    """The volatility at the lower of the `SKEW_STRIKES` less that at the higher."""
    low, high = (np.sqrt(shape.variance(np.log(strike)) / time) for strike in SKEW_STRIKES)
    return low - high


def with_more_skew(shape: Slice, time: Any, extra: Any) -> Slice:
    """The slice whose skew is higher by `extra`, by Newton's method."""
    wanted = skew_of(shape, time) + extra
    step = _NUDGE * shape.level
    change = 0.0 * wanted
    for _ in range(_NEWTON_STEPS):
        found = skew_of(_tilted(shape, change), time)
        change = change + step * (wanted - found) / (skew_of(_tilted(shape, change + step), time) - found)
    return _tilted(shape, change)


@dataclass(frozen=True, eq=False)
class ShiftedSmile:
    """The shape of a `base` smile, around the volatility at the money `vol`.

    `skews` are added to its skew at the knots of `vol`. They are linear in between, and constant outside. If the smile
    has stayed with its strikes, the log-spot has since moved by `offset`. If its local volatility has stayed, the spot
    has since moved by `spot_change`. A fitted shape stays with its expiry, which has come nearer by `elapsed` years.
    """

    base: SSVI | Smile
    vol: Any
    skews: Floats
    offset: float = 0.0
    spot_change: float = 0.0
    elapsed: float = 0.0

    @classmethod
    def of(cls, smile: "SSVI | Smile | ShiftedSmile") -> "ShiftedSmile":
        """The same smile, ready to be shifted."""
        if isinstance(smile, ShiftedSmile):
            return smile
        return cls(smile, smile.vol, np.zeros(len(smile.vol.times) if isinstance(smile.vol, Curve) else 1))

    def _key(self) -> tuple[Any, ...]:
        return self.base, self.vol, tuple(self.skews), self.offset, self.spot_change, self.elapsed

    def __eq__(self, other: object) -> bool:
        return isinstance(other, ShiftedSmile) and self._key() == other._key()

    def __hash__(self) -> int:
        return hash(self._key())

    @cached_property
    def _skew_times(self) -> Floats:
        return self.vol.times if isinstance(self.vol, Curve) else np.ones(1)

    @cached_property
    def _expiries(self) -> Floats:
        """The base's maturities that are still to come, as it counts them."""
        times = self.base.vol.times if isinstance(self.base, Smile) else np.zeros(0)
        return np.asarray(times[times > max(self.elapsed, 0.0)])

    @property
    def knots(self) -> Floats:
        """The times at which its rates of change may jump, beside those of the volatility at the money."""
        has_bends = self.skews.any() and len(self.skews) > 1
        return np.union1d(self._expiries - self.elapsed, self._skew_times if has_bends else [])

    def _unskewed(self, time: Any, level: Any, speed: Any) -> tuple[Slice, Slice]:
        """The base's clock catches up with the time that has elapsed by the first expiry."""
        if not self.elapsed or not len(self._expiries):
            return self.base.slice(time + max(self.elapsed, 0.0), level, speed)
        first = self._expiries[0] - self.elapsed
        pace = np.where(time < first, self._expiries[0] / first, 1.0)
        shape, rates = self.base.slice(np.where(time < first, pace * time, time + self.elapsed), level, speed / pace)
        return shape, Slice(*(pace * rate for rate in rates[:3]))

    def slice(self, time: Any, level: Any, speed: Any = 0.0) -> tuple[Slice, Slice]:
        """As `SSVI.slice`."""
        shape, rates = self._unskewed(time, level, speed)
        if self.skews.any():
            times = self._skew_times
            slopes = np.concatenate([[0.0], np.diff(self.skews) / np.diff(times), [0.0]])
            extra = np.interp(time, times, self.skews)
            step = _NUDGE * time
            later_extra = extra + step * slopes[np.searchsorted(times, time, side="right")]
            later = with_more_skew(shape.moved(step, rates), time + step, later_extra)
            shape = with_more_skew(shape, time, extra)
            rates = Slice(speed, (later.skew - shape.skew) / step, (later.wings - shape.wings) / step)
        return shape._replace(offset=self.offset), rates

    def implied_vol(self, moneyness: Any, maturity: float) -> Floats:
        """Black's volatility at strikes of `moneyness` times the forward."""
        if self.spot_change:
            raise InputError("this smile has kept its local volatility as the spot moved; price an option to read it")
        k = np.log(checks.array("moneyness", moneyness, 0.0, above=True))
        time = checks.number("maturity", maturity, 0.0, above=True)
        return np.sqrt(self.slice(time, total_variance(self.vol, time))[0].variance(k) / time)

    def _sampled(self, earliest: float, latest: float) -> tuple[Floats, Slice, Slice, Floats]:
        """A column of maturities, the slices and their rates there, and rows of places on them."""
        times = np.geomspace(earliest, latest, 40)[:, None]
        speeds = self.vol**2 if not isinstance(self.vol, Curve) else instantaneous_vols(self.vol) ** 2
        if isinstance(self.vol, Curve):
            speeds = speeds[np.searchsorted(self.vol.times[self.vol.times > 0][:-1], times, side="right")]
        shape, rates = self.slice(times, total_variance(self.vol, times), speeds)
        return times, shape, rates, np.sqrt(shape.level) * _CHECKED_DEVIATIONS - self.offset

    @cached_property
    def earliest(self) -> float:
        """The shortest maturity that it holds for: a day, or more if it has stayed with its strikes.

        The shortest smiles are so sharp that no law has them around another forward. It holds from where the least
        ratio of its density to Black's has kept half of its size.
        """
        if not self.offset:
            return _A_DAY
        times, shape, _, k = self._sampled(_A_DAY, 30.0)
        before = shape._replace(offset=0.0).density_ratio(k + self.offset).min(axis=1)
        spoilt = np.flatnonzero(shape.density_ratio(k).min(axis=1) < before / 2)
        return float(times[min(spoilt[-1] + 1, len(times) - 1), 0]) if len(spoilt) else _A_DAY

    def check_arbitrage(self, earliest: float, latest: float) -> None:
        """Refuse a butterfly or a calendar spread with a negative price between two maturities."""
        with np.errstate(all="ignore"):
            times, shape, rates, k = self._sampled(earliest, latest)
            is_near = np.abs(_CHECKED_DEVIATIONS) <= _CALENDAR_REACH
            faults = {
                "butterfly": ~(shape.density_ratio(k) > 0),
                "calendar": is_near & (shape.growth(k, rates) < -shape.level / times / 100) & (earliest < latest),
            }
        for kind, is_wrong in faults.items():
            for row, column in np.argwhere(is_wrong):
                raise InputError(
                    f"the shifted smile has {kind} arbitrage at the maturity {times[row, 0]:.3g}, where log(strike / "
                    f"forward) is {k[row, column]:.3g}"
                )
