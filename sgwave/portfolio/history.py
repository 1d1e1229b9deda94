"""Historical value at risk."""

import datetime
import warnings
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ..checks import Floats
from ..errors import AccuracyWarning, InputError
from ..readers import History


@dataclass(frozen=True, eq=False)
class ValueAtRisk:
    """What `Portfolio.value_at_risk` returns. Losses are positive, in the paying currency.

    Of n scenarios, the tail is the worst (1 − `level`) n. `value_at_risk` is the least loss in it, and
    `expected_shortfall` its mean loss. `by_trade` has both for each trade by itself, and the trade's `contribution` to
    the portfolio's shortfall. `scenarios` holds each trade's change of value, and `returns` those of the spots, by
    the day on which they ended. `problems` gives the reason for each trade that has not converged, or that has failed
    and is left out of the totals.
    """

    value_at_risk: float
    expected_shortfall: float
    level: float
    days: int
    problems: dict[Any, str]
    by_trade: Any = field(repr=False)
    scenarios: Any = field(repr=False)
    returns: Any = field(repr=False)


def returns_of(past: History, days: int, level: float) -> Any:
    """A DataFrame of the simple returns over each run of so many rows. They overlap."""
    import pandas as pd

    if days >= len(past.prices):
        raise InputError(f"days is {days}, but the history has only {len(past.prices)} dates")
    ends = pd.DatetimeIndex([datetime.date.fromordinal(int(day)) for day in past.days[days:]], name="date")
    if _tail_size(len(ends), level) < 1:
        message = f"history has {len(ends)} returns, too few for the level {level:g}; the worst of them stands for it"
        warnings.warn(message, AccuracyWarning, stacklevel=3)
    return pd.DataFrame(past.prices[days:] / past.prices[:-days] - 1, ends, list(past.names))


def _tail_size(count: int, level: float) -> float:
    return round(count * (1 - level), 9)  # 1% of 100 is 1, although 1 − 0.99 is a little more than 0.01


def _tail(losses: Floats, level: float) -> Floats:
    """Each scenario's weight in the mean of the tail. The last one in it may count in part."""
    size = max(_tail_size(len(losses), level), 1.0)
    weights = np.empty(len(losses))
    weights[np.argsort(-losses, kind="stable")] = np.clip(size - np.arange(len(losses)), 0.0, 1.0) / size
    return weights


def _measures(losses: Floats, level: float) -> tuple[float, float]:
    if np.isnan(losses).any():
        return np.nan, np.nan
    weights = _tail(losses, level)
    return float(losses[weights > 0].min()), float(weights @ losses)


def value_at_risk_of(changes: Any, returns: Any, level: float, days: int) -> ValueAtRisk:
    """From the DataFrame of `Portfolio.scenarios`."""
    import pandas as pd

    losses = -changes.to_numpy()
    is_counted = ~np.isnan(losses).any(axis=0)
    total = losses[:, is_counted].sum(axis=1) if is_counted.any() else np.full(len(losses), np.nan)
    columns = ["value_at_risk", "expected_shortfall"]
    by_trade = pd.DataFrame([_measures(each, level) for each in losses.T], changes.columns, columns)
    by_trade["contribution"] = _tail(total, level) @ losses
    problems = dict(changes.attrs["problems"])
    by_trade["converged"] = [trade not in problems for trade in changes.columns]
    return ValueAtRisk(*_measures(total, level), level, days, problems, by_trade, changes, returns)
