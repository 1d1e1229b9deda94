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
from ...spaces.bsplines import gauss_rule
from ...spaces.waves import WaveAxis

_NODES, _RADIANS = 12, 20.0  # a Gauss rule, and the phase across its cell of the fastest product of waves


class Products(NamedTuple):
    """For each strike, Σ weights[q] ⊗ factors[axis][q]. The arrays are (strikes, q) and (strikes, q, waves)."""

    weights: Floats
    factors: list[Floats]

    def halves(self) -> tuple[Floats, Floats]:
        """The products over the earlier axes, with the weights, and over the later ones."""

        def joined(one: Floats, other: Floats) -> Floats:
            return (one[..., None] * other[..., None, :]).reshape(*one.shape[:2], -1)

        middle = len(self.factors) // 2
        return reduce(joined, self.factors[:middle], self.weights[..., None]), reduce(joined, self.factors[middle:])


def cash_in_box(axes: Sequence[WaveAxis], cash: Floats, lows: Floats, highs: Floats) -> Products:
    """The cash of each strike, between these places on each axis."""
    ranges = zip(axes, lows.reshape(-1, 1, 1), highs.reshape(-1, 1, 1), strict=True)
    return Products(cash[:, None], [axis.integrals(low, high).repeat(len(cash), 0) for axis, low, high in ranges])


def _rule(breaks: Floats, frequency: float) -> tuple[Floats, Floats]:
    """Gauss nodes and weights between the breaks in each row. All rows get the same number."""
    widths = np.diff(breaks)
    cells = np.ceil(widths.max(axis=0) * frequency / _RADIANS).astype(int)
    piece = np.repeat(np.arange(len(cells)), cells)
    number = np.arange(len(piece)) - (np.cumsum(cells) - cells)[piece]
    (nodes, weights), steps = gauss_rule(_NODES), (widths[:, piece] / cells[piece])[..., None]
    places = breaks[:, piece, None] + steps * (number[:, None] + nodes)
    return places.reshape(len(breaks), -1), (steps * weights).reshape(len(breaks), -1)


def extreme_in_box(
    axes: Sequence[WaveAxis], aggregate: Aggregate, origins: Floats, amount: Amount, where: Where,
    lows: Floats, highs: Floats,
) -> Products:  # fmt: skip
    """`origins` are the moves of the log-spots at the origins of the axes. `amount.cash` has an entry for each strike.

    The box of the condition is given by `lows` and `highs`, which lie within the axes.
    """
    sign, cash = aggregate.inward, np.reshape(amount.cash, (-1, 1))
    offsets = np.log(aggregate.sizes) + origins
    starts, ends = np.sort(sign * (offsets + np.array([lows, highs])), axis=0)  # of each asset's own y
    first, last = np.full(cash.shape, starts.min()), np.full(cash.shape, ends.min())
    if where.side:
        with np.errstate(divide="ignore"):
            level = np.clip(sign * np.log(np.maximum(np.reshape(where.level, (-1, 1)), 0.0)), first, last)
        first, last = (level, last) if where.side == sign else (first, level)

    def paid(y: Floats) -> Floats:
        return amount.units * np.exp(sign * y) + cash

    places, weights = np.hstack([first, last]), np.hstack([paid(first), -paid(last)])
    if amount.units:
        breaks = np.clip(np.append(np.sort(starts), np.inf), first, last)
        nodes, spans = _rule(breaks, sum(axis.frequencies[-1] for axis in axes))
        places = np.hstack([places, nodes])
        weights = np.hstack([weights, amount.units * sign * np.exp(sign * nodes) * spans])
    factors = []
    for axis, offset, low, high in zip(axes, offsets, lows, highs, strict=True):
        edges = np.clip(sign * places - offset, low, high)
        factors.append(axis.integrals(edges, high) if sign > 0 else axis.integrals(low, edges))
    return Products(weights, factors)
