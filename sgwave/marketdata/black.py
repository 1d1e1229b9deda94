"""Black's formula, by which prices and implied volatilities stand for each other.

The forward is 1 and nothing is discounted. A deviation is volatility × √time. Values are those of options out of the
money, which is the time value of either a call or a put.
"""

from typing import Any

import numpy as np
from scipy.special import ndtr

from ..checks import Floats

_LEAST_DEVIATION, _LARGEST_DEVIATION = 1e-16, 20.0


def black_values(deviations: Any, strikes: Any) -> Floats:
    """The time values."""
    side = np.where(strikes >= 1, 1.0, -1.0)
    upper = -np.log(strikes) / deviations + deviations / 2
    return np.asarray(side * (ndtr(side * upper) - strikes * ndtr(side * (upper - deviations))))


def black_vegas(deviations: Any, strikes: Any) -> Floats:
    """The derivatives of the values in the deviations."""
    upper = -np.log(strikes) / deviations + deviations / 2
    return np.asarray(np.exp(-upper * upper / 2) / np.sqrt(2 * np.pi))


def black_deviations(values: Floats, strikes: Floats) -> Floats:
    """The inverse of `black_values`, by bisection of the logarithm. NaN where there is none."""
    exists = strikes > 0
    strikes = np.where(exists, strikes, 1.0)
    low = np.full(np.shape(values), _LEAST_DEVIATION)
    high = np.full(np.shape(values), _LARGEST_DEVIATION)
    exists = exists & (black_values(low, strikes) < values) & (values < black_values(high, strikes))
    for _ in range(58):  # down to the last bit
        middle = np.sqrt(low * high)
        is_low = black_values(middle, strikes) < values
        low = np.where(is_low, middle, low)
        high = np.where(is_low, high, middle)
    return np.where(exists, high, np.nan)
