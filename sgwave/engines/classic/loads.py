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
_LONGEST_SERIES = 12.0  # past its first power; an alternating exponential series loses three digits that far out
_LARGEST_PAYOFF = 1e6  # its root mean square over its size; the time steps leave an error of about 1e-9 of the former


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
    aggregate = timeline.aggregate
    [event] = timeline.events
    units = event.amount.units
    side = event.where.side
    cash = np.ravel(event.amount.cash)[0]
    strike = np.ravel(event.where.level)[0]
    if aggregate.rule != "sum" or len(aggregate.sizes) > 1:
        raise InputError(
            "payoff is a function, or a basket or extreme of several assets; the classic space takes geometric "
            "payoffs, and those on one asset"
        )
    today = float(aggregate.sizes.sum())
    powers = aggregate.powers.sum(axis=0)
    if units and side * today >= 0:
        _check_growth(today, powers, float(axis.finest.breaks[-1]), timeline.size)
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


def _check_growth(today: float, powers: Floats, half_width: float, size: float) -> None:
    """Refuse an unbounded payoff whose values in the corners of the box would drown those near today's spots."""
    spans = 4 * half_width * np.abs(powers[powers != 0])
    growth = (spans / 2 + np.log(-np.expm1(-spans) / spans)).sum() / 2  # the log of the root mean square of exp(w·x)
    if today and (excess := growth + np.log(abs(today) / size)) > np.log(_LARGEST_PAYOFF):
        raise InputError(
            f"domain is {half_width:.3g}, and on that box the payoff is about 1e{excess / np.log(10):.0f} times "
            f"its size near today's spots; past {_LARGEST_PAYOFF:.0e} the solver's errors hide the price. Take a "
            "narrower domain, price the put, or leave classic out"
        )


def _geometric_load(space: Space, axis: SplineAxis, payoff: _GeometricMean) -> Vector:
    """The payoff's means under the hierarchical hats, which span the same space, and then a sweep along each axis."""
    backend = space.backend
    half_width = float(axis.finest.breaks[-1])
    levels, weights, copies = _distinct_blocks(space, payoff.weights)
    means = backend.hat_means(_hat_tables(replace(payoff, weights=weights), levels, half_width))
    load = backend.spread_blocks(means, copies)
    coarsest = float(axis.load(np.ones_like)[0])  # what a sweep would do to a fibre of one entry, which it skips
    steps = [Step(OUTPUT, OUTPUT, coarsest ** len(space.axes), False)]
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
    levels = space.index_set.levels.astype(np.int64)
    used = np.flatnonzero(weights)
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
    spans = payoff.weights * half_width / 2.0**levels
    widths = np.sort(np.abs(spans), axis=1)[:, ::-1].copy()
    reaches = np.zeros((len(levels), len(payoff.weights) + 1))
    reaches[:, :-1] = widths[:, ::-1].cumsum(axis=1)[:, ::-1]
    reaches[reaches < _NEGLIGIBLE * widths[:, :1]] = 0.0
    if reaches.max() > _FARTHEST:
        raise InputError(f"weights and domain move the log of the aggregate by {reaches.max():.3g}, which is too far")
    decays = np.zeros(widths.shape)
    if payoff.digital:
        series = _digital_series(_moments(widths, 2 * widths.shape[1] + 1))
        paid = np.tile([0.0, 1.0], (len(levels), 1))
    else:
        series, decays = (_call_series(widths), decays) if payoff.side > 0 else _put_series(widths)
        series = payoff.strike * series
        decays = payoff.strike * decays
        forwards = payoff.today * _growths(widths).prod(axis=1)
        paid = payoff.side * np.column_stack([forwards, np.full(len(levels), -payoff.strike)])
    return HatTables(_offsets(levels), levels, spans, widths, reaches, series, decays, paid, payoff.kink, payoff.side)


def _growths(widths: Floats) -> Floats:
    """E exp(U) for a triangular variable U of each half-width."""
    return (np.sinh(widths / 2) / (widths / 2)) ** 2


def _moments(widths: Floats, count: int) -> Floats:
    """Entry [block, k, j] is E Uʲ / j!, where U is the sum of the triangular variables of the axes after axis k."""
    blocks, axes = widths.shape
    moments = np.zeros((blocks, axes, count))
    moments[:, -1, 0] = 1.0
    for k in reversed(range(axes - 1)):
        factor = np.ones((blocks, 1))  # that of axis k + 1 alone: 2 widthʲ / (j + 2)!, for even j
        for j in range(0, count, 2):
            moments[:, k, j:] += factor * moments[:, k + 1, : count - j]
            factor = factor * widths[:, k + 1, None] ** 2 / ((j + 3) * (j + 4))
    return moments


def _digital_series(moments: Floats) -> Floats:
    """The n-th antiderivative of 1{s > 0} is sⁿ / n!, so its mean at x + U is Σ (xᵖ / p!) E Uⁿ⁻ᵖ / (n − p)!."""
    series = np.zeros_like(moments)
    for k in range(moments.shape[1]):
        order = 2 * (k + 1)
        series[:, k, : order + 1] = moments[:, k, order::-1]
    return series


def _tail_series(widths: Floats, farthest: float) -> tuple[Floats, Floats]:
    """The series of the mean of Σ sᵐ / m! over m > n, for s up to `farthest`; and the moments behind it.

    The terms that are left out are a Poisson tail, below 1e-18 of the sum.
    """
    moments = _moments(widths, 2 * widths.shape[1] + 21 + int(3 * farthest))
    tails = moments[..., ::-1].cumsum(axis=2)[..., ::-1]
    powers = np.arange(moments.shape[2])
    series = np.empty_like(moments)
    for k in range(widths.shape[1]):
        order = 2 * (k + 1)
        series[:, k] = tails[:, k, np.maximum(order + 1 - powers, 0)]
    return series, moments


def _call_series(widths: Floats) -> Floats:
    """The n-th antiderivative of (eˢ − 1)⁺ is Σ sᵐ / m! over m > n: a sum of those of the digital.

    The paper writes it as eˢ less the leading terms, which cancels badly.
    """
    return _tail_series(widths, (widths.sum(axis=1) + widths[:, 0]).max())[0]


def _put_series(widths: Floats) -> tuple[Floats, Floats]:
    """The series and the decays of a put. For even n, the n-th antiderivative of (1 − e⁻ˢ)⁺ is −Σ (−s)ᵐ / m!, m > n.

    That cancels for a large s. So where a branch can be far from the kink, it is the leading terms less e⁻ˢ instead.
    """
    farthest = 2 * widths[:, ::-1].cumsum(axis=1)[:, ::-1]
    is_far = farthest > 2 * np.arange(1, widths.shape[1] + 1) + _LONGEST_SERIES
    tails, moments = _tail_series(widths, farthest[~is_far].max(initial=0.0))
    leading = _digital_series(moments.cumsum(axis=2))
    series = np.where(is_far[:, :, None], leading, -tails) * (-1.0) ** np.arange(moments.shape[2])
    later = np.ones(widths.shape)
    later[:, :-1] = _growths(widths)[:, :0:-1].cumprod(axis=1)[:, ::-1]
    return series, -later * is_far


def _to_nodal(axis: SplineAxis, level: int) -> sparse.csr_array:
    """From integrals against the nodal hats of the level below, and means under this level's new hats, to its own.

    A coarse hat is the fine one at its node, and half of each neighbour.
    """
    new = 2**level
    width = axis.finest.breaks[-1] / 2**level
    identity = sparse.eye_array(2 * new - 1, format="csc")
    neighbours = sparse.diags_array([-0.5, 1.0, -0.5], offsets=[-1, 0, 1], shape=identity.shape, format="csc")
    return sparse.csr_array(sparse.hstack([identity[:, 1::2], width * neighbours[:, ::2]]))


@lru_cache(maxsize=32)
def _to_wavelets(axis: SplineAxis, top: int) -> Floats | Program:
    """From the means under the hierarchical hats up to a level to the integrals against the wavelets."""
    starts = axis.starts
    short = min(top + 1, axis.short_levels)
    identity = np.eye(starts[short])
    nodal = axis.finest.breaks[-1] * identity[:1]
    for level in range(1, short):
        nodal = _to_nodal(axis, level) @ np.vstack([nodal, identity[starts[level] : starts[level + 1]]])
    dense = axis.values(axis.meshes[short - 1].breaks[1:-1], level=short - 1) @ nodal
    if top < short:
        return dense
    program = ProgramBuilder(int(starts[top + 1]))
    coarse, *details = np.split(program.inputs, starts[short : top + 1])
    loads = program.product((nodal, coarse))
    outputs = [program.product((dense, coarse))]
    for level, (long, means) in enumerate(zip(axis.long, details, strict=False), short):
        loads = program.product((_to_nodal(axis, level), np.concatenate([loads, means])))
        outputs.append(program.solve(long.triangle.T, True, long.wavelets.T, loads))
    return program.finish(np.concatenate(outputs), 0.0)
