"""What a shift does to each kind of market data."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from .. import checks
from ..checks import Floats
from ..errors import InputError
from ..marketdata.curves import Curve, Quote, check_vol, total_rate, total_variance
from ..marketdata.equity import CashDividends
from ..marketdata.smiles import SSVI
from ..marketdata.smiles.shifted import ShiftedSmile
from ..models.factors import knot_count
from ..models.smiles import AnySmile
from ..times import DAYS_A_YEAR, SAME_TIME

_CHECKED_MATURITIES = (1 / DAYS_A_YEAR, 5.0)  # of a shifted smile, before any contract is known


def place_of(field: str, name: object, names: tuple[str, ...]) -> int:
    """The number of an asset in the market."""
    if name not in names:
        raise InputError(f"{field} names {name!r}, which the market lacks{checks.suggestion(name, names)}")
    return names.index(name)


def by_asset(field: str, shift: Any, names: tuple[str, ...]) -> list[Any]:
    """A shift for each asset, from one for all, a list, or a table by name in which the others stay."""
    labels = checks.labels_of(shift)
    if labels is None:
        return list(checks.per_asset(field, 0.0 if shift is None else shift, len(names), names))
    if len(set(labels)) < len(labels):
        raise InputError(f"{field} names an asset twice")
    shifts: list[Any] = [0.0] * len(names)
    for label, entry in zip(labels, shift.values() if isinstance(shift, Mapping) else shift, strict=True):
        shifts[place_of(field, label, names)] = checks.array(f"{field}[{label}]", entry)
    return shifts


def of_each(field: str, shift: Any, count: int, what: str = "knots") -> Floats:
    """One number for all of an asset's knots or ex-dates, or one for each."""
    shifts = checks.array(field, shift)
    if shifts.ndim and len(shifts) != count:
        raise InputError(f"{field} has {len(shifts)} entries; it must be one number, or one for each of {count} {what}")
    return np.broadcast_to(shifts, count)


def of_pairs(shift: Any, names: tuple[str, ...]) -> Floats:
    """The matrix that is added to the correlations. A pair of two named assets takes the larger of their shifts."""
    count = len(names)
    if isinstance(shift, Mapping) and any(isinstance(key, tuple) or isinstance(shift[key], Mapping) for key in shift):
        matrix = np.zeros((count, count))
        for pair, entry in _pairs(shift).items():
            first, second = (place_of("correlation", name, names) for name in pair)
            matrix[first, second] = matrix[second, first] = checks.number(f"correlation[{pair}]", entry)
        return matrix
    if hasattr(shift, "columns"):
        return of_pairs({(row, column): shift.at[row, column] for row in shift.index for column in shift}, names)
    if checks.labels_of(shift) is None and checks.array("correlation", shift, most_axes=2).shape == (count, count):
        return np.array(shift, float)
    shifts = np.array([checks.number("correlation", entry) for entry in by_asset("correlation", shift, names)])
    rows, columns = np.meshgrid(shifts, shifts)
    larger = np.where(np.abs(rows) == np.abs(columns), (rows + columns) / 2, rows)
    return np.where(np.abs(rows) < np.abs(columns), columns, larger) * (1 - np.eye(count))


def _pairs(shift: Mapping[Any, Any]) -> dict[tuple[Any, ...], Any]:
    pairs: dict[tuple[Any, ...], Any] = {}
    for key, entry in shift.items():
        if isinstance(entry, Mapping):
            pairs |= {(key, other): value for other, value in entry.items()}
        elif isinstance(key, tuple) and len(key) == 2:
            pairs[key] = entry
        else:
            checks.refuse("a key of correlation", key, "a pair of names, as the others are")
    return pairs


def raised(field: str, quote: Quote, shift: Any) -> Quote:
    """A number or a curve with the shift added. Discounts become zero rates."""
    shifts = of_each(field, shift, knot_count(quote))
    if not isinstance(quote, Curve):
        return float(quote + shifts[0])
    if not shifts.any():
        return quote
    values = quote.values
    if values is None:
        values = -np.log(quote.discounts) / np.where(quote.times > 0, quote.times, 1.0)
    return Curve(quote.times, values + shifts)


def implied_vol(quote: Quote, time: float) -> float:
    """That of a number or a curve at a maturity."""
    return float(np.sqrt(total_variance(quote, time) / time))


def knots_left(curve: Curve, years: float) -> Floats:
    """Which knots are still to come after so many years. The last always stays, for the slope that goes on past it."""
    is_left = curve.times > max(years, 0.0) + SAME_TIME
    is_left[-1] = True
    return np.asarray(is_left)


def rolled(quote: Quote, years: float, is_vol: bool = False) -> Quote:
    """A curve so many years later, whose short rates or instantaneous volatilities have stayed with their days."""
    if not isinstance(quote, Curve) or not years:
        return quote
    total = total_variance if is_vol else total_rate
    times = quote.times[knots_left(quote, years)] - years
    if times[-1] <= SAME_TIME:
        times = np.ones(1)
    first = quote.times[quote.times > 0][0]
    passed = total(quote, years) if years > 0 else total(quote, first) * years / first
    means = (total(quote, times + years) - passed) / times
    return Curve(times, np.sqrt(np.maximum(means, 0.0)) if is_vol else means)


def shifted_cash(field: str, cash: CashDividends, returns: Any, years: float) -> CashDividends:
    """With the amounts changed by simple returns, and so many years later. Within a day, today's ex-date stays."""
    amounts = cash.amounts * (1 + of_each(field, returns, len(cash.times), "ex-dates"))
    times = np.where(np.abs(cash.times - years) <= SAME_TIME, 0.0, cash.times - years)
    if abs(years) < 1 / DAYS_A_YEAR:
        times = np.where(cash.times == 0, 0.0, times)
    return CashDividends(times[times >= 0], amounts[times >= 0])


def shifted_smile(
    name: str, smile: AnySmile, vol_shift: Any, skew_shift: Any, years: float, **moves: float
) -> AnySmile:
    """`moves` are added to the `offset` or the `spot_change` of a `ShiftedSmile`."""
    is_reshaped = np.any(vol_shift) or np.any(skew_shift)
    if not (is_reshaped or years or any(moves.values())):
        return smile
    before = ShiftedSmile.of(smile)
    vol = check_vol(f"vols[{name}]", raised(f"vols[{name}]", before.vol, vol_shift))
    if not np.all(vol.values if isinstance(vol, Curve) else vol):
        raise InputError(f"vols[{name}] is 0; a smile needs some volatility")
    skews = before.skews + of_each(f"skew[{name}]", skew_shift, len(before.skews))
    after = replace(
        before,
        vol=rolled(vol, years, is_vol=True),
        skews=skews[knots_left(vol, years)] if isinstance(vol, Curve) and years else skews,
        elapsed=before.elapsed + years,
        **{field: getattr(before, field) + move for field, move in moves.items()},
    )
    try:
        if isinstance(after.base, SSVI) and not (after.skews.any() or after.offset or after.spot_change):
            return replace(after.base, vol=after.vol)
        if is_reshaped:
            replace(after, offset=0.0).check_arbitrage(*_CHECKED_MATURITIES)
    except InputError as error:
        raise InputError(f"smiles[{name}]: {error}") from None
    return after
