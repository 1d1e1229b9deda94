"""An amount of a best-of or worst-of, where a condition holds, as a sum of products of vectors on each axis.

Let y be the logarithm of the worst-of, or minus that of the best-of. That y > k is a product F(k) of conditions on each
asset, and f(y) = f(p) + ∫ f′(k) F(k) dk from any p below y. So no kink is ever sampled.
"""

from collections.abc import Sequence
from functools import reduce
from typing import NamedTuple

import numpy as np

from ...checks import Floats
from ...contracts.aggregates import Aggregate
from ...contracts.timeline import Amount, Where
from .passages import RADIANS, Window, evenly, gauss_cells


class Products(NamedTuple):
    """For each strike, Σ weights[q] ⊗ factors[axis][q]. The arrays are (strikes, q) and (strikes, q, waves).

    Each factor integrates the waves on one `side` of its entry of `places`, which are (assets, strikes, q).
    """

    weights: Floats
    factors: list[Floats]
    places: Floats
    side: float

    @classmethod
    def joined(cls, parts: Sequence["Products"]) -> "Products":
        """The sum of several, for their `halves` alone."""
        if len(parts) == 1:
            return parts[0]
        factors = [np.concatenate(each, axis=1) for each in zip(*(part.factors for part in parts), strict=True)]
        return parts[0]._replace(weights=np.hstack([part.weights for part in parts]), factors=factors)

    def halves(self) -> tuple[Floats, Floats]:
        """The products over the earlier axes, with the weights, and over the later ones."""

        def joined(one: Floats, other: Floats) -> Floats:
            return (one[..., None] * other[..., None, :]).reshape(*one.shape[:2], -1)

        middle = len(self.factors) // 2
        return reduce(joined, self.factors[:middle], self.weights[..., None]), reduce(joined, self.factors[middle:])


def _products(window: Window, weights: Floats, places: Floats, side: float) -> Products:
    integrals = window.integrals(places.reshape(len(places), -1), side)
    return Products(weights, [each.T.reshape(*weights.shape, -1) for each in integrals], places, side)


def cash_in_window(window: Window, cash: Floats) -> Products:
    """The cash of each strike."""
    return _products(window, cash[:, None], window.ranges[:, :1, None].repeat(len(cash), axis=1), 1.0)


def _rule(window: Window, offsets: Floats, sign: float, breaks: Floats) -> tuple[Floats, Floats]:
    """Gauss nodes and weights in y between the breaks of each row, in cells of equal phase. All get as many."""
    samples = np.unique(sign * (offsets + window.moves(evenly(window.ranges, 1 if window.is_linear else 32))))
    places = window.places(sign * samples - offsets).clip(window.ranges[:, :1], window.ranges[:, 1:])
    frequencies = np.array([axis.frequencies[-1] for axis in window.axes])
    phases = sign * frequencies @ places + 4 * samples  # the last for exp(y), and for the bend of a fall
    ends = np.interp(breaks, samples, phases)
    widths = np.diff(ends)
    cells = np.ceil(widths.max(axis=0) / RADIANS).astype(int)
    piece = np.repeat(np.arange(len(cells)), cells)
    number = np.arange(len(piece)) - (np.cumsum(cells) - cells)[piece]
    starts = np.interp(ends[:, piece] + widths[:, piece] * number / cells[piece], phases, samples)
    return gauss_cells(np.hstack([starts, breaks[:, -1:]]))


def extreme_in_window(window: Window, aggregate: Aggregate, amount: Amount, where: Where) -> Products:
    """`amount.cash` and `where.level` have an entry for each strike."""
    sign = aggregate.inward
    cash = np.reshape(amount.cash, (-1, 1))
    offsets = np.log(aggregate.sizes)[:, None]
    starts, ends = np.sort(sign * (offsets + window.moves(window.ranges)), axis=1).T  # of each asset's own y
    first = np.full(cash.shape, starts.min())
    last = np.full(cash.shape, ends.min())
    is_from_start = np.ones(cash.shape, bool)
    if where.side:
        with np.errstate(divide="ignore"):
            level = np.clip(sign * np.log(np.maximum(np.reshape(where.level, (-1, 1)), 0.0)), first, last)
        if where.side == sign:
            is_from_start = level <= first
            first = level
        else:
            last = level

    def paid(y: Floats) -> Floats:
        return amount.units * np.exp(sign * y) + cash

    levels = [np.where(is_from_start, -np.inf, first)]
    weights = [paid(first)]
    if where.side == -sign:
        levels.append(np.where(last < ends.min(), last, np.inf))
        weights.append(-paid(last))
    if amount.units:
        layers = [sign * (offsets + window.moves(places)).ravel() for places in window.breaks()]
        breaks = np.clip(np.sort(np.concatenate([starts, *layers, [np.inf]])), first, last)
        nodes, spans = _rule(window, offsets, sign, breaks)
        levels.append(nodes)
        weights.append(amount.units * sign * np.exp(sign * nodes) * spans)
    moves = sign * np.hstack(levels) - offsets[:, :, None]
    places = window.places(moves.reshape(len(moves), -1)).reshape(moves.shape)
    return _products(window, np.hstack(weights), places, sign)
