"""The parts of a term sheet. Each checks what it can alone; the note checks them against its own dates."""

import inspect
import re
from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass
from typing import Any, TypeVar

from ... import checks
from ...errors import InputError
from ...marketdata.calendars import check_period
from ...times import MOST_DATES, check_time, check_times, with_dates
from .final import HIGHEST_SHARE, check_final

DAY_COUNTS = ("ACT/365", "ACT/360", "30/360")
WATCHES = ("maturity", "daily", "continuous")
_LONGEST_LAG = 365  # trading days

Part = TypeVar("Part")


def check_shares(field: str, value: Any, most: float = HIGHEST_SHARE) -> Any:
    """Shares of the initial level or of the notional: one number, or an array."""
    shares = checks.array(field, value, 0.0, longest=MOST_DATES)
    if (shares > most).any():
        checks.refuse(field, value, f"a share of at most {most:g}: write {shares.max():g}% as {shares.max() / 100:g}")
    return shares if shares.ndim else float(shares)


def check_length(field: str, values: Any, count: int) -> None:
    """Refuse a list that has not one entry for each date."""
    if checks.length_of(values) not in (None, count):
        raise InputError(
            f"{field} has {len(values)} entries; it must have one for each of the {count} dates, or be one"
        )


def check_paid(field: str, value: Any) -> Any:
    """None, a lag such as "5D", a time, or a list of times."""
    if value is None:
        return None
    if isinstance(value, str) and value[4:5] != "-":
        lag = re.fullmatch(r"([0-9]{1,3})D", value.strip().upper())
        if lag is None or int(lag[1]) > _LONGEST_LAG:
            checks.refuse(
                field, value, f"a date, a list of dates, or a lag such as '5D', of up to {_LONGEST_LAG} trading days"
            )
        return f"{int(lag[1])}D"
    if checks.length_of(value) is None:
        return check_time(field, value)
    return with_dates(field, value) or checks.array(field, value, 0.0, 100.0, longest=MOST_DATES)


def _check_dates(field: str, value: Any) -> Any:
    """Rising times, or a table with the period `every`, and perhaps the `first` time that counts."""
    if not isinstance(value, Mapping):
        return check_times(field, value)
    for key in value:
        checks.choice(f"a key of {field}", key, ("every", "first"))
    check_period(f"{field}.every", value.get("every"))
    return {**value, "first": check_time(f"{field}.first", value["first"])} if "first" in value else dict(value)


def _check_by_date(part: Any, **highest: float) -> None:
    """Check the dates and payment days of a part, and each of its fields that may differ by date."""
    shares = {name: check_shares(name, getattr(part, name), most) for name, most in highest.items()}
    checks.assign(part, dates=_check_dates("dates", part.dates), paid=check_paid("paid", part.paid), **shares)
    if not isinstance(part.dates, Mapping):
        for name in (*shares, "paid"):
            check_length(name, getattr(part, name), len(part.dates))


@dataclass(frozen=True, eq=False)
class Coupons:
    """On each of the `dates`, a note pays `amount` if its performance is at least `barrier`, by default always.

    With `memory` it also pays the coupons missed since the last one. In place of `amount`, a yearly `rate` accrues
    from the date before, by the `day_count` "ACT/365", "ACT/360" or "30/360". Amounts, rates and barriers are one
    number, or one for each date. `dates` may be `{"every": "3M"}`. `paid` is as for a `Note`, or a list of days.
    """

    dates: Any
    amount: Any = None
    _: KW_ONLY
    rate: Any = None
    day_count: str = "ACT/365"
    barrier: Any = None
    memory: bool = False
    paid: Any = None

    def __post_init__(self) -> None:
        if (self.amount is None) == (self.rate is None):
            raise InputError("amount and rate are both given or both missing; coupons take one of them")
        highest = {"amount": 1.0, "rate": 1.0, "barrier": HIGHEST_SHARE}
        _check_by_date(self, **{name: most for name, most in highest.items() if getattr(self, name) is not None})
        checks.choice("day_count", self.day_count, DAY_COUNTS)
        checks.assign(self, memory=checks.flag("memory", self.memory))
        if self.rate is None and self.day_count != DAY_COUNTS[0]:
            raise InputError("day_count is given with amount, but only a rate accrues")


@dataclass(frozen=True, eq=False)
class Calls:
    """On each of the `dates`, a note pays `redemption` and ends if its performance is at least `level`.

    With `by="issuer"` the issuer chooses whether it does, and `level` is optional. Levels and redemptions are one
    number, or one for each date. `dates` may be `{"every": "3M", "first": …}`. `paid` is as for `Coupons`.
    """

    dates: Any
    _: KW_ONLY
    level: Any = None
    redemption: Any = 1.0
    by: str = "level"
    paid: Any = None

    def __post_init__(self) -> None:
        checks.choice("by", self.by, ("level", "issuer"))
        if self.level is None and self.by != "issuer":
            raise InputError("level is missing; a call needs one, unless by is 'issuer'")
        names = ["redemption"] if self.level is None else ["redemption", "level"]
        _check_by_date(self, **dict.fromkeys(names, HIGHEST_SHARE))


@dataclass(frozen=True, eq=False)
class KnockIn:
    """Once a note's performance is below `level` at a watched time, this `final` replaces the note's own.

    `watch` is "maturity", "daily", "continuous" or a list of dates. The default `final` is the performance, up to 1.
    """

    level: float
    _: KW_ONLY
    watch: Any = "maturity"
    final: Any = ((0.0, 0.0), (1.0, 1.0), (2.0, 1.0))

    def __post_init__(self) -> None:
        is_named = isinstance(self.watch, str) and not self.watch[:1].isdigit()
        checks.assign(
            self,
            level=check_shares("level", checks.number("level", self.level, 0.0, above=True)),
            watch=checks.choice("watch", self.watch, WATCHES) if is_named else _check_dates("watch", self.watch),
            final=check_final("final", self.final),
        )

    def is_watched(self, watch: str) -> bool:
        """Whether its watch is the one of this name."""
        return isinstance(self.watch, str) and self.watch == watch


def check_part(field: str, value: Any, kind: type[Part]) -> Part:
    """A part, or the table of its arguments."""
    if isinstance(value, kind):
        return value
    if not isinstance(value, Mapping):
        checks.refuse(field, value, f"a {kind.__name__}, or the table of its arguments")
    parameters = inspect.signature(kind).parameters
    for key in value:
        checks.choice(f"a key of {field}", key, parameters)
    required = next(iter(parameters))
    if required not in value:
        raise InputError(f"{field}.{required} is missing")
    try:
        return kind(**value)
    except InputError as error:
        raise InputError(f"{field}.{error}") from None
