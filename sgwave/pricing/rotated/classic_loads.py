"""The payoff against hat-function wavelets on the assets' own axes (Hilber et al. 2010, section 4.5)."""

from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np
import scipy.sparse as sparse

from ...backends import Vector
from ...backends.tables import OUTPUT, BlockCopies, HatTables, Ints, Program, Step
from ...checks import Floats
from ...contracts.timeline import Timeline
from ...errors import InputError
from ...spaces.factors import ProgramBuilder
from ...spaces.index_sets import IndexSet
from ...spaces.space import Space
from ...spaces.splines import SplineAxis

_NEGLIGIBLE = 1e-8  # of the widest axis: whether narrower ones reach the kink changes a mean by the square of this
_FARTHEST = 709.0  # beyond it the exponential overflows


@dataclass(frozen=True)
class _GeometricMean:
    """A call, put or digital on today × exp(weights @ moves), paid on one `side` of the strike."""

    weights: Floats
    today: float
    strike: float
    side: float
    digital: bool

    @property
    def kink(self) -> float:
        """The value of weights @ moves at the strike."""
        return float(np.log(self.strike / self.today)) if self.strike > 0 else -np.inf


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
        return _geometric_load(space, axis, _GeometricMean(powers, today, float(strike), float(side), not units))
    j = int(np.abs(powers).argmax())

    def paid(x: Floats) -> Floats:
        values = today * np.exp(powers[j] * x)
        return (units * values + cash) * (side * (values - strike) > 0 if side else 1.0)

    loads = [axis.load(np.ones_like)] * len(powers)
    loads[j] = axis.load(paid, [np.log(strike / today) / powers[j]] if strike * today > 0 and powers[j] else [])
    return space.product_of(loads)


def _geometric_load(space: Space, axis: SplineAxis, payoff: _GeometricMean) -> Vector:
    """The payoff's means under the hierarchical hats, which span the same space, and then a sweep along each axis."""
    backend, half_width = space.backend, float(axis.finest.breaks[-1])
    levels, weights, copies = _distinct_blocks(space, payoff.weights)
    means = backend.hat_means(_hat_tables(replace(payoff, weights=weights), levels, half_width))
    load = backend.spread_blocks(means, copies)
    coarsest = float(axis.load(np.ones_like)[0])  # what a sweep would do to a fibre of one entry, which it skips
    sign = 1.0 if payoff.digital else payoff.side
    steps = [Step(OUTPUT, OUTPUT, sign * coarsest ** len(space.axes), False)]
    for j in range(len(space.axes)):
        for group, top in space.groups(j):
            steps.append(Step(OUTPUT, OUTPUT, 1 / coarsest, False, group, _to_wavelets(axis, top)))
    backend.schedule(space.fibres, steps)(load, load)
    return load


def _offsets(levels: Ints) -> Ints:
    return np.append(0, np.cumsum(1 << levels.sum(axis=1)))


def _distinct_blocks(space: Space, weights: Floats) -> tuple[Ints, Floats, BlockCopies]:
    """The levels of the blocks that must be computed, the weights of their axes, and how all blocks follow from them.

    Blocks that differ only in the order of assets with equal weights are transposes of one another, and nothing
    varies along an asset without weight.
    """
    levels, used = space.index_set.levels.astype(np.int64), np.flatnonzero(weights)
    ranks = np.unique(weights[used], return_inverse=True)[1]
    axes = used[np.argsort(ranks * (levels.max() + 1) + levels[:, used], axis=1)]
    ordered = np.take_along_axis(levels, axes, axis=1)
    _, distinct, originals = np.unique(IndexSet(ordered).keys, return_index=True, return_inverse=True)
    levels_after = ordered.sum(axis=1, keepdims=True) - ordered.cumsum(axis=1)
    strides = np.zeros_like(levels)
    np.put_along_axis(strides, axes, 1 << levels_after, axis=1)
    copies = BlockCopies(space.offsets, levels, _offsets(ordered[distinct])[originals], strides)
    return ordered[distinct], np.sort(weights[used]), copies


def _hat_tables(payoff: _GeometricMean, levels: Ints, half_width: float) -> HatTables:
    """Of a put they describe aggregate − strike, so the means have the wrong sign."""
    spans = payoff.weights * half_width / 2.0**levels
    widths = np.sort(np.abs(spans), axis=1)[:, ::-1].copy()
    reaches = np.zeros((len(levels), len(payoff.weights) + 1))
    reaches[:, :-1] = widths[:, ::-1].cumsum(axis=1)[:, ::-1]
    reaches[reaches < _NEGLIGIBLE * widths[:, :1]] = 0.0
    if reaches.max() > _FARTHEST:
        raise InputError(f"weights and domain move the log of the aggregate by {reaches.max():.3g}, which is too far")
    if payoff.digital:
        series, paid = _digital_series(widths), np.tile([0.0, 1.0], (len(levels), 1))
    else:
        growth = np.prod(np.sinh(widths / 2) / (widths / 2), axis=1) ** 2
        series = payoff.strike * _call_series(widths)
        paid = np.column_stack([payoff.today * growth, np.full(len(levels), -payoff.strike)])
    return HatTables(_offsets(levels), levels, spans, widths, reaches, series, paid, payoff.kink, payoff.side)


def _moments(widths: Floats, count: int) -> Floats:
    """Entry [block, k, j] is E Uʲ / j!, where U is the sum of the triangular variables of the axes after axis k."""
    blocks, axes = widths.shape
    moments = np.zeros((blocks, axes, count))
    moments[:, -1, 0] = 1.0
    for k in reversed(range(axes - 1)):
        own = np.ones((blocks, 1))  # that of axis k + 1 alone: 2 widthʲ / (j + 2)!, for even j
        for j in range(0, count, 2):
            moments[:, k, j:] += own * moments[:, k + 1, : count - j]
            own = own * widths[:, k + 1, None] ** 2 / ((j + 3) * (j + 4))
    return moments


def _digital_series(widths: Floats) -> Floats:
    """The n-th antiderivative of 1{s > 0} is sⁿ / n!, so its mean at x + U is Σ (xᵖ / p!) E Uⁿ⁻ᵖ / (n − p)!."""
    moments = _moments(widths, 2 * widths.shape[1] + 1)
    series = np.zeros_like(moments)
    for k in range(widths.shape[1]):
        order = 2 * (k + 1)
        series[:, k, : order + 1] = moments[:, k, order::-1]
    return series


def _call_series(widths: Floats) -> Floats:
    """The n-th antiderivative of (eˢ − 1)⁺ is Σ sᵐ / m! over m > n: a sum of those of the digital.

    The paper writes it as eˢ less the leading terms, which cancels badly. The terms that are left out here are a
    Poisson tail, below 1e-18 of the sum.
    """
    farthest = (widths.sum(axis=1) + widths[:, 0]).max()
    moments = _moments(widths, 2 * widths.shape[1] + 21 + int(3 * farthest))
    tails, powers = moments[..., ::-1].cumsum(axis=2)[..., ::-1], np.arange(moments.shape[2])
    series = np.empty_like(moments)
    for k in range(widths.shape[1]):
        order = 2 * (k + 1)
        series[:, k] = tails[:, k, np.maximum(order + 1 - powers, 0)]
    return series


def _to_nodal(axis: SplineAxis, level: int) -> sparse.csr_array:
    """From integrals against the nodal hats of the level below, and means under this level's new hats, to its own.

    A coarse hat is the fine one at its node, and half of each neighbour.
    """
    new, width = 2**level, axis.finest.breaks[-1] / 2**level
    identity = sparse.eye_array(2 * new - 1, format="csc")
    neighbours = sparse.diags_array([-0.5, 1.0, -0.5], offsets=[-1, 0, 1], shape=identity.shape, format="csc")
    return sparse.csr_array(sparse.hstack([identity[:, 1::2], width * neighbours[:, ::2]]))


@lru_cache(maxsize=32)
def _to_wavelets(axis: SplineAxis, top: int) -> Floats | Program:
    """From the means under the hierarchical hats up to a level to the integrals against the wavelets."""
    starts, short = axis.starts, min(top + 1, axis.short_levels)
    identity = np.eye(starts[short])
    nodal = axis.finest.breaks[-1] * identity[:1]
    for level in range(1, short):
        nodal = _to_nodal(axis, level) @ np.vstack([nodal, identity[starts[level] : starts[level + 1]]])
    dense = axis.values(axis.meshes[short - 1].breaks[1:-1], level=short - 1) @ nodal
    if top < short:
        return dense
    program = ProgramBuilder(int(starts[top + 1]))
    coarse, *details = np.split(program.inputs, starts[short : top + 1])
    loads, outputs = program.product((nodal, coarse)), [program.product((dense, coarse))]
    for level, (long, means) in enumerate(zip(axis.long, details, strict=False), short):
        loads = program.product((_to_nodal(axis, level), np.concatenate([loads, means])))
        outputs.append(program.solve(long.triangle.T, True, long.wavelets.T, loads))
    return program.finish(np.concatenate(outputs), 0.0)
