"""Term structures of rates, yields and volatilities, and the checks of fields that may hold one."""

import datetime
from collections.abc import Callable, Mapping
from dataclasses import KW_ONLY, dataclass
from typing import Any

import numpy as np

from .. import checks
from ..checks import Floats
from ..errors import InputError
from ..readers.curves import read_curve
from ..times import check_times, has_dates, years
from .zero_rates import QUOTED, thinned, zero_rates

HIGHEST_VOL = 10.0  # a percentage given by mistake usually lies above this
HIGHEST_RATE = 2.0
_LONGEST_WEEKEND = 4  # days back to the last business day
_ONE_NIGHT = 2e-3  # the most that a discount factor falls from one business day to the next
MOST_KNOTS = 2000  # of one curve, and of the distinct ones of a list of curves
_ROUNDING = 1e-12  # of a total variance: what writing a level one with twelve digits can do to it


@dataclass(frozen=True, eq=False)
class Curve:
    """Zero rates, zero yields or implied volatilities from today to each of the `times`, which are years or dates.

    Value × time, or volatility² × time, is linear between the knots, from 0 today. Its last slope goes on past the last
    knot. A rate may have `discounts` in place of `values`.
    """

    times: Any
    values: Any = None
    _: KW_ONLY
    discounts: Any = None

    def __post_init__(self) -> None:
        times = check_times("times", self.times, longest=MOST_KNOTS)
        if (self.values is None) == (self.discounts is None):
            raise InputError("values and discounts are both given or both missing; a curve takes one of them")
        if self.discounts is None:
            name, quotes = "values", checks.array("values", self.values, longest=MOST_KNOTS)
        else:
            name, quotes = "discounts", checks.array("discounts", self.discounts, 0.0, above=True, longest=MOST_KNOTS)
        quotes = np.atleast_1d(quotes)
        if len(quotes) != len(times):
            raise InputError(f"{name} has {len(quotes)} entries; it must have one for each of {len(times)} times")
        if not has_dates(times) and times[-1] == 0:
            checks.refuse("times", times, "a list with a time after today")
        if not has_dates(times) and times[0] == 0 and name == "discounts" and quotes[0] != 1:
            checks.refuse("discounts[0]", quotes[0], "1, since its time is today")
        checks.assign(self, times=times, **{name: quotes})

    @classmethod
    def read(
        cls,
        file: Any,
        *,
        column: Any = None,
        unit: str | None = None,
        quoted: str = "continuous",
        sheet: str | None = None,
        date_order: str | None = None,
        decimal: str | None = None,
    ) -> "Curve":
        """From a CSV or .xlsx path, or a pandas Series or DataFrame, of times and values.

        Times are tenors such as 3M, dates, or numbers under a heading that says years, months or days. `column` picks
        one of several curves by its name, or by its day in a history, and `sheet` one of a workbook's. `unit`
        ("fraction", "percent", "bp" or "discount") is needed where neither the cells nor their heading say it.
        Rates are `quoted` as "continuous", "annual" or "semiannual" zero rates, or as the "par" yields of semiannual
        bonds. `date_order` and `decimal` are as in `BlackScholes.from_history`.
        """
        checks.choice("quoted", quoted, QUOTED)
        times, values, are_discounts = read_curve(
            file, column=column, sheet=sheet, unit=unit, quoted=quoted, date_order=date_order, decimal=decimal
        )
        if are_discounts and quoted != "continuous":
            raise InputError(f"quoted is {quoted!r}, but the values are discount factors; leave it out")
        if not are_discounts:
            values = zero_rates(times, values, quoted)
        if len(times) > MOST_KNOTS:
            kept = thinned(times, values, are_discounts, MOST_KNOTS)
            times = [times[k] for k in kept]
            values = values[kept]
        return cls(times, discounts=values) if are_discounts else cls(times, values)

    def settle_past(self, today: datetime.date) -> dict[str, Any]:
        """A curve may start on the last business day. Its discount factors are then taken from today on."""
        if not has_dates(self.times) or len(self.times) < 2:
            return {}
        first = self.times[0]
        if not isinstance(first, datetime.date) or not 0 <= (today - first).days <= _LONGEST_WEEKEND:
            return {}
        times = np.array([years("times", time, today, may_be_past=True) for time in self.times])
        later = times > 0
        if not later.any() or (first == today and self.discounts is None):
            return {}
        if self.discounts is None:
            return {"times": times[later], "values": self.values[later]}
        at_today = np.exp(np.interp(0.0, times, np.log(self.discounts)))
        if first == today and (at_today == 1 or abs(at_today - 1) > _ONE_NIGHT):
            return {}
        return {"times": times[later], "discounts": self.discounts[later] / at_today}

    def _key(self) -> tuple[Any, ...]:
        return tuple(None if part is None else tuple(part) for part in (self.times, self.values, self.discounts))

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Curve) and self._key() == other._key()

    def __hash__(self) -> int:
        return hash(self._key())


Quote = float | Curve


def slopes_of(curve: Curve, totals: Floats) -> Floats:
    """The slope up to each knot after today, of something that is 0 today and has these `totals` at the knots.

    The knots run along the last axis.
    """
    later = curve.times > 0
    rises, spans = totals[..., later], curve.times[later]  # copies. This is five times quicker than np.diff
    rises[..., 1:] -= rises[..., :-1]
    spans[1:] -= spans[:-1]
    return rises / spans


def short_rates(curve: Curve) -> Floats:
    """The short rate or yield up to each knot after today."""
    return slopes_of(curve, curve.values * curve.times if curve.discounts is None else -np.log(curve.discounts))


def instantaneous_vols(curve: Curve) -> Floats:
    """The volatility up to each knot after today."""
    return np.sqrt(np.maximum(slopes_of(curve, curve.values**2 * curve.times), 0.0))


def _from_today(curve: Curve, slopes: Floats, times: Any) -> Any:
    starts = np.append(0.0, curve.times[curve.times > 0][:-1])
    return np.clip(np.asarray(times)[..., None] - starts, 0.0, np.append(np.diff(starts), np.inf)) @ slopes


def total_rate(quote: Quote, times: Any) -> Any:
    """The integral of a short rate or yield from today to each time."""
    return _from_today(quote, short_rates(quote), times) if isinstance(quote, Curve) else quote * times


def total_variance(quote: Quote, times: Any) -> Any:
    """Volatility² × time at each time."""
    return _from_today(quote, instantaneous_vols(quote) ** 2, times) if isinstance(quote, Curve) else quote**2 * times


def is_curve(value: object) -> bool:
    """Whether it is a `Curve` or the table of one. A table of numbers by asset is none, whatever the assets' names."""
    if not isinstance(value, Mapping):
        return isinstance(value, Curve)
    return any(np.iterable(value.get(key)) and not is_curve(value[key]) for key in ("times", "values", "discounts"))


def _curve(field: str, value: Any) -> Curve:
    if isinstance(value, Curve):
        return value
    for key in value.keys() - (known := ("times", "values", "discounts")):
        raise InputError(
            f"{field} has the unknown key {key!r}{checks.suggestion(key, known)}; a curve takes {', '.join(known)}"
        )
    if "times" not in value:
        raise InputError(f"{field}.times is missing")
    try:
        return Curve(**value)
    except InputError as error:
        raise InputError(f"{field}: {error}") from None


def _check_between(field: str, curve: Curve, what: str, values: Floats, highest: float) -> None:
    ends = np.union1d(0.0, curve.times)
    for k in np.flatnonzero(np.abs(values) > highest):
        raise InputError(
            f"{field} implies {what} of {values[k]:.4g} from time {ends[k]:.6g} to {ends[k + 1]:.6g}; it must be at "
            f"most {highest:g} in size"
        )


def _number(field: str, value: Any, low: float, high: float) -> float:
    if hasattr(value, "to_numpy") and checks.labels_of(value) is not None:
        raise InputError(f"{field} is a pandas table; it must be a number or a curve, which Curve.read makes of it")
    return checks.number(field, value, low, high)


def check_rate(field: str, value: Any) -> Quote:
    """A rate: a number or a curve."""
    if not is_curve(value):
        return _number(field, value, -HIGHEST_RATE, HIGHEST_RATE)
    curve = _curve(field, value)
    if curve.values is not None:
        checks.array(f"{field}.values", curve.values, -HIGHEST_RATE, HIGHEST_RATE)
    if not has_dates(curve.times):
        _check_between(field, curve, "a short rate", short_rates(curve), HIGHEST_RATE)
    return curve


def _check_has_values(field: str, curve: Curve) -> None:
    if curve.values is None:
        raise InputError(f"{field} has discounts, which only a rate may have; give its values")


def check_yield(field: str, value: Any) -> Quote:
    """A dividend yield: a number or a curve."""
    if is_curve(value):
        _check_has_values(field, value := _curve(field, value))
    return check_rate(field, value)


def check_vol(field: str, value: Any) -> Quote:
    """A volatility: a number, or a curve whose total variance never falls."""
    if not is_curve(value):
        return _number(field, value, 0.0, HIGHEST_VOL)
    _check_has_values(field, curve := _curve(field, value))
    checks.array(f"{field}.values", curve.values, 0.0, HIGHEST_VOL)
    if not has_dates(curve.times):
        times, totals = curve.times, curve.values**2 * curve.times
        for k in np.flatnonzero(totals[1:] < (1 - _ROUNDING) * totals[:-1]):
            raise InputError(
                f"{field} has a total variance that falls, from {totals[k]:.6g} at time {times[k]:.6g} to "
                f"{totals[k + 1]:.6g} at {times[k + 1]:.6g}; volatility² × time must not fall"
            )
        _check_between(field, curve, "a volatility", instantaneous_vols(curve), HIGHEST_VOL)
    return curve


def curves_per_asset(
    field: str, value: Any, count: int, names: tuple[str, ...] | None, check: Callable[[str, Any], Quote]
) -> tuple[Quote, ...] | None:
    """A number or curve for each asset, or None if there is no curve among them. See `checks.per_asset`."""
    if is_curve(value):
        return (check(field, value),) * count
    if getattr(getattr(value, "dtype", None), "kind", "O") != "O" or checks.length_of(value) is None:
        return None
    if not isinstance(value, Mapping | list | tuple) and getattr(value, "ndim", 0) != 1:
        return None
    entries = list(value.values() if isinstance(value, Mapping) else value)
    if not any(isinstance(entry, Curve | Mapping) for entry in entries):
        return None
    labels = checks.labels_of(value)
    if labels is None and len(entries) != count:
        raise InputError(f"{field} has {len(entries)} entries; it must have one for each of {count} assets")
    places = range(count) if labels is None else checks.order_of(field, labels, names)
    quotes = tuple(check(f"{field}[{place if labels is None else labels[place]}]", entries[place]) for place in places)
    knots = {time for quote in quotes if isinstance(quote, Curve) for time in quote.times}
    if len(knots) > MOST_KNOTS:
        raise InputError(f"{field} has {len(knots):,} distinct times in all; at most {MOST_KNOTS:,} are allowed")
    return quotes
