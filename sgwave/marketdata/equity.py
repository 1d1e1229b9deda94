"""What a share adds to its yield: dividends in cash, and a currency of its own."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from .. import checks
from ..checks import Floats
from ..errors import InputError
from ..times import MOST_DATES, NONE_LEFT, check_times
from .curves import HIGHEST_RATE, HIGHEST_VOL, check_rate, curves_per_asset

DIVIDEND_MODELS = ("escrowed", "spot")
MOST_EX_DATES = 2000  # of all assets together, where those on one day count once


@dataclass(frozen=True, eq=False)
class CashDividends:
    """One asset's ex-dates, and the amount on each."""

    times: Any
    amounts: Any

    schedules: ClassVar = {"times": ("amounts",)}

    def __post_init__(self) -> None:
        if checks.length_of(self.times) == 0 and checks.length_of(self.amounts) == 0:
            checks.assign(self, times=NONE_LEFT, amounts=NONE_LEFT)
            return
        times, amounts = (
            check_times("times", self.times),
            checks.array("amounts", self.amounts, 0.0, longest=MOST_DATES),
        )
        if amounts.ndim and len(amounts) != len(times):
            raise InputError(f"amounts has {len(amounts)} entries; it must have one for each of {len(times)} times")
        checks.assign(self, times=times, amounts=np.broadcast_to(amounts, len(times)))


@dataclass(frozen=True, eq=False)
class Quanto:
    """For each asset: its currency's rate, that currency's volatility, and the correlation of the two prices.

    `rates` is an array, or a tuple if any of them is a curve.
    """

    rates: Any
    fx_vols: Floats
    correlations: Floats


def _table(field: str, value: Any, keys: tuple[str, ...]) -> Mapping[str, Any]:
    if not isinstance(value, Mapping) or set(value) != set(keys):
        checks.refuse(field, value, f"a table with exactly the keys {', '.join(keys)}")
    return value


def _one_asset(field: str, value: Any) -> CashDividends:
    if isinstance(value, CashDividends):
        return value
    table = {"times": (), "amounts": ()} if value is None else _table(field, value, ("times", "amounts"))
    try:
        return CashDividends(**table)
    except InputError as error:
        raise InputError(f"{field}.{error}") from None


def check_cash_dividends(value: Any, count: int, names: tuple[str, ...] | None) -> tuple[CashDividends, ...] | None:
    """An entry for each asset, from a list or a table by name. The table of a model's only asset may stand alone."""
    if value is None:
        return None
    if isinstance(value, Mapping) and "times" in value and "times" not in (names or ()):
        value = [value]
    if isinstance(value, Mapping):
        checks.order_of("cash_dividends", tuple(dict.fromkeys([*value, *(names or ())])), names)
        return tuple(_one_asset(f"cash_dividends.{name}", value.get(name)) for name in names or ())
    if not isinstance(value, list | tuple) or len(value) != count:
        checks.refuse("cash_dividends", value, f"one {{times, amounts}} for each of {count} assets, or a table by name")
    return tuple(_one_asset(f"cash_dividends[{i}]", entry) for i, entry in enumerate(value))


def check_dividend_model(value: Any, cash_dividends: object) -> str | None:
    """The two conventions give different prices, so neither is a default."""
    if value is None and cash_dividends is not None:
        raise InputError("dividend_model is missing; with cash_dividends it must be 'escrowed' or 'spot'")
    return None if value is None else checks.choice("dividend_model", value, DIVIDEND_MODELS)


def check_quanto(value: Any, count: int, names: tuple[str, ...] | None) -> Quanto | None:
    """Each key holds one number for all assets, a list, or a table by name. A rate may be a curve."""
    if value is None:
        return None
    table = vars(value) if isinstance(value, Quanto) else _table("quanto", value, ("rates", "fx_vols", "correlations"))
    return Quanto(
        rates=curves_per_asset("quanto.rates", table["rates"], count, names, check_rate)
        or checks.per_asset("quanto.rates", table["rates"], count, names, -HIGHEST_RATE, HIGHEST_RATE),
        fx_vols=checks.per_asset("quanto.fx_vols", table["fx_vols"], count, names, 0.0, HIGHEST_VOL),
        correlations=checks.per_asset("quanto.correlations", table["correlations"], count, names, -1.0, 1.0),
    )
