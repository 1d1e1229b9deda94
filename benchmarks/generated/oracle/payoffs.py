"""A job's payoff on a mesh of prices: a list with one array for each asset, which broadcast together."""

from functools import reduce

import numpy as np

ROUNDING = 1e-11  # a price this near to a level, in proportion, is at the level


def blend(share, inside, outside):
    """The mean over a cell, of which this share is inside a region."""
    return outside + share * (inside - outside)


class Payoff:
    def __init__(self, terms, count):
        self.rule = terms["type"]
        self.kind = terms.get("kind", "cash")
        self.strike = terms.get("strike")
        self.amount = terms.get("amount", 1.0)
        self.initial = np.broadcast_to(terms.get("initial", 1.0), count)
        self.weights = np.broadcast_to(terms.get("weights", 1 / count), count)
        self.is_digital = self.kind.startswith("digital")
        self.is_oblique = count > 1 and self.rule in ("basket", "geometric")

    def aggregate(self, prices):
        performances = [price / initial for price, initial in zip(prices, self.initial, strict=True)]
        if self.rule == "best-of":
            return reduce(np.maximum, performances)
        if self.rule == "worst-of":
            return reduce(np.minimum, performances)
        if self.rule == "geometric":
            return reduce(np.multiply, map(np.power, performances, self.weights))
        return sum(map(np.multiply, performances, self.weights))

    def prices_at(self, level, asset):
        """The prices of one asset at which the aggregate may cross a level, whatever the others do."""
        return [] if self.is_oblique or level is None else [level * self.initial[asset]]

    def share_above(self, prices, level):
        """Of each point's cell. Only an oblique level cuts through cells: the others lie between them."""
        excess = self.aggregate(prices) - level
        if not self.is_oblique or min(excess.shape) <= 3:  # today's prices are points
            return np.where(excess >= 0, 1.0, 0.0)
        across_two_cells = 2 * np.hypot(*np.gradient(excess))
        return np.clip(0.5 + excess / np.maximum(across_two_cells, 1e-300), 0.0, 1.0)

    def paid(self, prices):
        if self.kind == "cash":
            return self.amount + 0 * sum(prices)
        if self.is_digital:
            above = self.share_above(prices, self.strike)
            return above if self.kind == "digital-call" else 1 - above
        return np.maximum(self._excess(prices), 0.0)

    def _excess(self, prices):
        excess = self.aggregate(prices) - self.strike
        return excess if self.kind.endswith("call") else -excess

    def exercised(self, prices, held):
        """The better of the payoff and holding on."""
        if self.is_digital:
            return blend(self.paid(prices), np.maximum(held, 1.0), held)
        return np.maximum(held, self.paid(prices))

    def floor(self, prices):
        """What an American is worth at least. At a digital's strike, the price is past it the next instant."""
        if self.is_digital:
            return np.where(self._excess(prices) >= -ROUNDING * abs(self.strike), 1.0, 0.0)
        return self.paid(prices)
