"""The payoff against hat-function wavelets on the assets' own axes (Hilber et al. 2010, section 4.5)."""

from functools import cache, reduce
from math import factorial

import numpy as np
from scipy.special import gammainc

from ...backends import Vector
from ...checks import Floats
from ...contracts.timeline import Timeline
from ...errors import InputError
from ...spaces.space import Space
from ...spaces.splines import SplineAxis

_MOST_NOISE = 1e-4  # relative, in the cells that meet the kink


def payoff_load(timeline: Timeline, space: Space, axis: SplineAxis) -> Vector:
    """∫ payoff Φ for one strike and each basis function Φ. Every axis is `axis`, the move of a log-spot."""
    aggregate, [event] = timeline.aggregate, timeline.events
    units, side = event.amount.units, event.where.side
    cash, strike = np.ravel(event.amount.cash)[0], np.ravel(event.where.level)[0]
    if aggregate.rule != "sum" or len(aggregate.sizes) > 1:
        raise InputError(
            "payoff is a function, or a basket or extreme of several assets; the classic space takes geometric "
            "payoffs, and those on one asset"
        )
    today, powers = float(aggregate.sizes.sum()), aggregate.powers.sum(axis=0)
    if np.count_nonzero(powers) > 1:
        if not side or (units, cash) not in ((side, -side * strike), (0.0, 1.0)):
            raise InputError("contract must pay a call, a put or a digital on several assets of the classic space")
        return _geometric_load(space, axis, powers, today, strike, side, not units)
    j = int(np.abs(powers).argmax())

    def paid(x: Floats) -> Floats:
        values = today * np.exp(powers[j] * x)
        return (units * values + cash) * (side * (values - strike) > 0 if side else 1.0)

    loads = [axis.load(np.ones_like)] * len(powers)
    loads[j] = axis.load(paid, [np.log(strike / today) / powers[j]] if strike * today > 0 and powers[j] else [])
    return space.product_of(loads)


def _geometric_load(
    space: Space, axis: SplineAxis, weights: Floats, today: float, strike: float, side: float, digital: bool
) -> Vector:
    """The side that pays above the strike by the antiderivative, and the other from it by parity."""
    backend = space.backend
    whole = space.product_of([axis.load(np.ones_like)] * len(weights))
    if not digital:
        forward = space.product_of([axis.load(lambda x, w=w: np.exp(w * x)) for w in weights])  # type: ignore[misc]
        backend.combine(whole, today, forward, -strike)
    above = backend.copy(whole)
    if strike > 0:
        above = backend.upload(_above_strike(space, axis, weights, np.log(today / strike), digital)[:, None])
        backend.combine(above, 1.0 if digital else strike, above)
    if side < 0:
        backend.combine(above, 1.0 if digital else -1.0, whole, -1.0 if digital else 1.0)
    return above


def _antiderivative(s: Floats, order: int, digital: bool) -> Floats:
    """The order-th antiderivative of (eˢ − 1)⁺ or 1{s > 0}.

    That is Σ sᵏ / k! over k > order. The paper writes it as eˢ less the leading terms, which cancels badly.
    """
    s = np.maximum(s, 0.0)
    return s**order / factorial(order) if digital else np.exp(s) * gammainc(order + 1, s)


def _differenced(spans: Floats, largest: float, digital: bool) -> Floats:
    """Which axes of a block take the antiderivative, given how far one cell of each moves s, and the largest s.

    A second difference over a short span cancels digits. Such an axis is integrated by Numerov's rule instead, whose
    error is small because the longer spans have smoothed the payoff.
    """
    order, top = np.argsort(-spans), np.clip([largest], spans.max(), 2 * spans.sum())
    ranked, size = spans[order], 1.0 if digital else np.expm1(top[0])
    with np.errstate(over="ignore", divide="ignore"):
        errors = [
            1e-16 * _antiderivative(top, 2 * k, digital)[0] / size * np.prod(4 / ranked[:k] ** 2)
            + ((ranked[k:] / ranked[0]) ** (3 if digital and k == 1 else 4)).sum() / 24
            for k in range(1, len(spans) + 1)
        ]
    if not min(errors) <= _MOST_NOISE:
        raise InputError("weights are too many and too uneven for the classic space's projection; use the default one")
    return np.isin(np.arange(len(spans)), order[: int(np.argmin(errors)) + 1])


def _hat_means(grids: list[Floats], moneyness: float, digital: bool) -> Floats:
    """The payoff's mean under each product of hats. `grids` hold what each axis adds to s at its breaks."""
    spans = np.array([abs(grid[1] - grid[0]) for grid in grids])
    s = reduce(np.add.outer, grids, np.array(moneyness))
    differenced = _differenced(spans, s.max(), digital)
    values = _antiderivative(s, 2 * int(differenced.sum()), digital)
    for j, span in enumerate(spans):
        second = np.diff(values, 2, axis=j)
        values = second / span**2 if differenced[j] else np.delete(values, [0, -1], axis=j) + second / 12
    # Past the kink the payoff factorises, and differences of the large antiderivative would cancel.
    centres = s[(slice(1, -1),) * len(grids)]
    smooth = 1.0 if digital else np.exp(centres) * np.prod(np.sinh(spans / 2) / (spans / 2)) ** 2 - 1
    return np.where(centres >= spans.sum(), smooth, values)


def _above_strike(space: Space, axis: SplineAxis, weights: Floats, moneyness: float, digital: bool) -> Floats:
    ones, half_width = axis.load(np.ones_like), axis.finest.breaks[-1]
    short = [
        axis.values(mesh.breaks[1:-1])[axis.starts[level] : axis.starts[level + 1]]
        for level, mesh in enumerate(axis.meshes[: axis.short_levels])
    ]

    def block_of(pairs: tuple[tuple[float, int], ...]) -> Floats:
        grids = [weight * axis.meshes[level].breaks for weight, level in pairs if weight]
        values = _hat_means(grids, moneyness, digital)
        for weight, level in pairs:  # each pass takes the first axis, and appends its result
            if not weight:
                values = np.multiply.outer(values, ones[axis.starts[level] : axis.starts[level + 1]])
                continue
            flat = values.reshape(len(values), -1) * (half_width / 2**level)
            wavelets = short[level] @ flat if level < len(short) else axis.long[level - len(short)].analyse(flat)
            values = wavelets.T.reshape(*values.shape[1:], -1)
        return values

    # Blocks that differ only in the order of assets with equal weights are transposes of one another.
    known = cache(block_of) if len(set(weights.tolist())) < len(weights) else block_of
    result = np.empty(space.size)
    for block, levels in enumerate(space.index_set.levels):
        order = np.lexsort((levels, weights))
        values = known(tuple(zip(weights[order].tolist(), levels[order].tolist(), strict=True)))
        result[space.offsets[block] : space.offsets[block + 1]] = values.transpose(np.argsort(order)).ravel()
    return result
