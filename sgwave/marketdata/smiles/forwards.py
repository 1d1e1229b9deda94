"""The forwards and discount factors of a chain's expiries, and its prices as those of Europeans."""

import warnings
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from ...checks import Floats
from ...errors import AccuracyWarning, InputError
from ..curves import Quote, total_rate
from .parity import Pairs, pairs_of, parity_forward, parity_rates, smoothed
from .premiums import exercise_premiums

_ROUNDS = 3  # forwards and premiums depend on each other; each round cuts the error to about a fifth
_SPOT_LAG = 2e-3  # how far a file's spot may be from that of its quotes
_FARTHEST_SPOT = 1.5  # as a factor, from the forward of an expiry within a year


@dataclass(frozen=True)
class Carry:
    """What the caller or the file says of the market. Each may be None."""

    spot: float | None
    rate: Quote | None
    dividend: Quote | None

    def growth(self, times: Floats) -> Floats:
        """The forwards over the spot, where what is not given is 0."""
        return np.asarray(np.exp(total_rate(self.rate or 0.0, times) - total_rate(self.dividend or 0.0, times)))


class Forwards(NamedTuple):
    """`forwards` and `discounts` have an entry for each quote."""

    spot: float
    forwards: Floats
    discounts: Floats


class Expiries:
    """The quotes of a chain by their expiries. `price` holds the middle of bid and ask where they have both."""

    def __init__(self, quotes: Any) -> None:
        self._quotes = quotes
        self.times, self._numbers = np.unique(quotes.maturity.astype(float), return_inverse=True)
        self._members = [np.flatnonzero(self._numbers == k) for k in range(len(self.times))]
        spreads = quotes.ask - quotes.bid
        priced = [places[quotes.price[places] > 0] for places in self._members]
        self.pairs: list[Pairs] = [pairs_of(k, quotes.side, quotes.strike, quotes.price, spreads) for k in priced]

    @property
    def has_pairs(self) -> bool:
        """Whether parity gives a forward."""
        return any(len(pairs.strikes) for pairs in self.pairs)

    def _stated(self, places: np.ndarray) -> float:
        forwards = self._quotes.forward[places]
        return np.nan if np.isnan(forwards).all() else float(np.nanmedian(forwards))

    def forwards(self, carry: Carry, prices: Floats, rates: Floats | None = None) -> Forwards | None:
        """From a dividend, or else by parity, or else the file's own. None if nothing gives them."""
        times = self.times
        if carry.rate is not None:
            rates = total_rate(carry.rate, times) / times
        elif rates is None:
            rates = parity_rates(times, self.pairs, prices)
        discounts = np.exp(-rates * times)
        forwards = np.array([parity_forward(pairs, prices, discounts[k]) for k, pairs in enumerate(self.pairs)])
        for k in np.flatnonzero(np.isnan(forwards)):
            forwards[k] = self._stated(self._members[k])
        known = np.isfinite(forwards)
        spot = carry.spot
        if spot is None and known.any():
            spot = float((forwards * discounts)[known][0])
        if spot is None:
            return None
        first = np.flatnonzero(known & (times <= 1))[:1]
        if len(first) and not 1 / _FARTHEST_SPOT < forwards[first[0]] / spot < _FARTHEST_SPOT:
            raise InputError(
                f"spot is {spot:g}, but the quotes have a forward of {forwards[first[0]]:g} at {times[first[0]]:.3g} "
                "years; are the strikes and the prices in its unit?"
            )
        if carry.dividend is not None or (not known.any() and carry.rate is not None):
            forwards = spot * np.exp(-total_rate(carry.dividend or 0.0, times)) / discounts
        elif known.any():
            totals = np.log(forwards[known] / spot)
            beyond = np.maximum(times / times[known][-1], 1.0)
            forwards = spot * np.exp(beyond * np.interp(times, np.append(0.0, times[known]), np.append(0.0, totals)))
        else:
            return None
        return Forwards(spot, forwards[self._numbers], discounts[self._numbers])

    def premiums(self, found: Forwards, places: np.ndarray) -> Floats:
        """Those for early exercise of the quotes at these places, and 0 for the others."""
        quotes = self._quotes[places]
        premiums = np.zeros(len(self._quotes))
        premiums[places] = found.spot * exercise_premiums(
            quotes.price / found.spot,
            quotes.side,
            quotes.strike / found.spot,
            quotes.maturity.astype(float),
            found.forwards[places] / found.spot,
            found.discounts[places],
        )
        return premiums

    def american_forwards(self, carry: Carry) -> Forwards | None:
        """Parity holds only without the premiums, and its slope then says too little of the rate."""
        nearest = [Pairs(*(part[:3] for part in pairs)) for pairs in self.pairs]
        places = np.concatenate([part for pairs in nearest for part in (pairs.calls, pairs.puts)])
        self.pairs = nearest
        prices = self._quotes.price
        found = self.forwards(carry, prices, np.zeros(len(self.times)))
        if found is not None and carry.rate is None:
            warnings.warn(
                "rate is missing, which parity cannot give for American quotes; it was taken to be the growth of "
                "their forwards, as if the asset paid no dividend",
                AccuracyWarning,
                stacklevel=2,
            )
        for _ in range(_ROUNDS if len(places) else 0):
            if found is None:
                break
            rates = self._growth_rates(found, carry)
            found = self.forwards(carry, prices, rates)
            if found is not None:
                prices = self._quotes.price - self.premiums(found, places)
                found = self.forwards(carry, prices, rates)
        return found

    def _growth_rates(self, found: Forwards, carry: Carry) -> Floats:
        growth = found.forwards[[places[0] for places in self._members]] / found.spot
        totals = np.log(growth) + total_rate(carry.dividend or 0.0, self.times)
        return np.maximum(smoothed(self.times, totals / self.times, _SPOT_LAG / self.times), 0.0)
