"""Coefficients that are constant between knots: short rates, yields and instantaneous volatilities."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from ..checks import Floats
from ..errors import InputError
from .curves import Curve, instantaneous_vols, short_rates, slopes_of

Time = Floats | float

_NO_KNOTS = np.zeros(0)
_ROUNDING = 1e-10  # what differencing the quotes of a flat curve can leave


@dataclass(frozen=True, eq=False)
class Piecewise:
    """values[k] holds from knots[k − 1] up to knots[k]. The first and last go on without end. Each may be an array."""

    knots: Floats
    values: Floats

    @classmethod
    def of(cls, quote: "float | Curve | Piecewise", is_vol: bool = False) -> "Piecewise":
        """The coefficient that a model's number or curve stands for."""
        if isinstance(quote, Piecewise):
            return quote
        if not isinstance(quote, Curve):
            return cls(_NO_KNOTS, np.array([quote], float))
        return cls(quote.times[quote.times > 0][:-1], instantaneous_vols(quote) if is_vol else short_rates(quote))

    @classmethod
    def of_each(cls, quotes: Sequence[Any] | Floats, is_vol: bool = False) -> "Piecewise":
        """The same with a column for each asset, on the knots of all."""
        if isinstance(quotes, np.ndarray):
            return cls(_NO_KNOTS, quotes[None])
        each = [cls.of(quote, is_vol) for quote in quotes]
        knots = np.unique(np.concatenate([own.knots for own in each]))
        return cls(knots, np.column_stack([own.on(knots) for own in each]))

    @classmethod
    def response(cls, quote: float | Curve, shifts: Floats, is_vol: bool = False) -> "Piecewise":
        """The derivative of `of(quote)`, with a column for each row of `shifts`: a move of the quoted values."""
        if not isinstance(quote, Curve):
            return cls(_NO_KNOTS, shifts.T)
        own = cls.of(quote, is_vol)
        if not is_vol:
            return cls(own.knots, slopes_of(quote, shifts * quote.times).T)
        if not own.values.all():
            raise InputError(
                "vols has a curve whose total variance stands still between two knots, where a shift either way would "
                "make it fall; so vega and the sensitivity to vols do not exist"
            )
        return cls(own.knots, (slopes_of(quote, shifts * quote.values * quote.times) / own.values).T)

    @cached_property
    def _ends(self) -> tuple[Floats, Floats]:
        return np.append(-np.inf, self.knots), np.append(self.knots, np.inf)

    def at(self, time: Time) -> Any:
        """The value just after a time."""
        return self.values[np.searchsorted(self.knots, time, side="right")]

    def on(self, knots: Floats) -> Floats:
        """The values between finer knots."""
        return np.asarray(self.at(np.append(-np.inf, knots)))

    def spans(self, start: float, end: Time) -> Floats:
        """How long each value holds between the times, along a last axis."""
        low, high = self._ends
        return np.minimum(np.maximum(np.asarray(end)[..., None], low), high) - np.minimum(np.maximum(start, low), high)

    def integral(self, start: float, end: Time) -> Any:
        """The axes of a value come after any of `end`."""
        if not len(self.knots):
            return np.multiply.outer(end - start, self.values[0])
        return self.spans(start, end) @ self.values

    def mean(self, start: float, end: float) -> Any:
        """Between equal times it is the value just after them. Between two knots it is their value to the last bit."""
        if not len(self.knots):
            return self.values[0]
        if not ((min(start, end) < self.knots) & (self.knots < max(start, end))).any():
            return self.at(min(start, end))
        return self.integral(start, end) / (end - start)

    def until(self, time: float) -> Floats:
        """The values that hold from today up to a time."""
        return self.values[: np.searchsorted(self.knots, time) + 1]

    def is_constant(self, time: float) -> bool:
        """Whether it stays at today's value up to a time, but for rounding."""
        return not len(self.knots) or bool(np.ptp(self.until(time), axis=0).max() <= _ROUNDING)
