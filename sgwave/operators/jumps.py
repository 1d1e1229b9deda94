"""Galerkin matrices of a jump operator (Kövi 2011, section 2.2.2 and Appendix B).

Minus the operator has the form ∫∫ u'(y) v'(x) k₂(y − x) dy dx for a trial function u and a test function v. Derivatives
are written in the functions Pₙ / width of each element, so any space of piecewise polynomials can use these matrices.
"""

import numpy as np

from ..backends.tables import Floats
from ..spaces.bsplines import gauss_rule
from ..spaces.hp import legendre
from .kernel import Kernel
from .tails import Tails

_APART = 0.25  # a pair of elements may get a tensor Gauss rule if their gap is this part of the wider one
_CHUNK = 1 << 21  # entries of the largest temporary


def _duffy(kernel: Kernel, count: int, starts: Floats, lengths: Floats, maps: Floats) -> Floats:
    """∫∫ J Pₘ(s) Pₙ(t) k₂(start + length τ) dτ dη over the unit square, as (pieces, columns, count, count).

    `maps` (pieces, 3, 4) writes s, t and J in terms of 1, τ, η and τη. The kernel depends on τ alone and the rest is a
    polynomial, so a rule in τ whose weights reproduce the kernel's moments is exact.
    """
    (taus, outer), (etas, inner) = gauss_rule(2 * count), gauss_rule(count)
    fit = legendre(taus, 2 * count) * outer[:, None] * (2.0 * np.arange(2 * count) + 1.0)
    weights = np.repeat(fit @ kernel.moments(starts, lengths, 2 * count), count, axis=1).swapaxes(1, 2)
    tau, eta = np.repeat(taus, count), np.tile(etas, 2 * count)
    s, t, jacobian = (maps @ np.array([np.ones_like(tau), tau, eta, tau * eta])).swapaxes(0, 1)
    weights = weights * (jacobian * np.tile(inner, 2 * count))[:, None]
    return (legendre(s, count).swapaxes(1, 2)[:, None] * weights[:, :, None]) @ legendre(t, count)[:, None]


def _diagonal(kernel: Kernel, count: int, widths: Floats) -> Floats:
    """The triangle y > x of each element with itself."""
    maps = np.broadcast_to([[0.0, 0, 1, -1], [0, 1, 1, -1], [1, -1, 0, 0]], (len(widths), 3, 4))
    return _duffy(kernel, count, np.zeros_like(widths), widths, maps)


def _near(kernel: Kernel, count: int, gaps: Floats, left: Floats, right: Floats) -> Floats:
    """Cut each rectangle along lines of equal y − x, into two triangles and a parallelogram.

    s and t run over the narrower and the wider element, from the ends that face each other.
    """
    narrow, wide = np.minimum(left, right), np.maximum(left, right)
    r, zero, one = narrow / wide, np.zeros_like(gaps), np.ones_like(gaps)
    maps = np.array([
        [[zero, zero, zero, one], [zero, r, zero, -r], [zero, r, zero, zero]],
        [[zero, zero, one, zero], [r, 1 - r, -r, zero], [1 - r, zero, zero, zero]],
        [[zero, one, one, -one], [one, zero, -r, r], [r, -r, zero, zero]],
    ]).transpose(0, 3, 1, 2).reshape(-1, 3, 4)  # fmt: skip
    starts = np.concatenate([gaps, gaps + narrow, gaps + wide])
    lengths = np.concatenate([narrow, np.maximum(wide - narrow, 1e-16 * wide), narrow])
    blocks = _duffy(kernel, count, starts, lengths, maps).reshape(3, len(gaps), -1, count, count).sum(axis=0)
    return np.where((left <= right)[:, None, None, None], blocks, blocks.swapaxes(2, 3))


def _apart(kernel: Kernel, count: int, gaps: Floats, left: Floats, right: Floats) -> Floats:
    """Blocks (pairs, columns, count, count) for elements of widths `left` and `right`, each measured from the gap."""
    nodes, weights = gauss_rule(size := max(count + 2, count // 2 + kernel.digits - 1))
    analysis = legendre(nodes, size) * weights[:, None]
    # A kink that cuts off a corner of the rectangle would pass between the nodes unseen.
    smooth = np.searchsorted(kernel.kinks, gaps) == np.searchsorted(kernel.kinks, gaps + left + right)
    far = np.flatnonzero(smooth & (gaps >= _APART * np.maximum(left, right)))
    sizes = (gaps[far, None] + left[far, None] * nodes)[:, :, None] + (right[far, None] * nodes)[:, None]
    sums = analysis.T @ np.ascontiguousarray(np.moveaxis(kernel(sizes), 3, 1)) @ analysis
    last = np.abs(np.concatenate([sums[:, :, -2:, :2], sums[:, :, :2, -2:]], axis=1)).max(axis=(1, 2, 3))
    scale = np.abs(kernel(np.maximum(left, right)[far] / 8)).max(axis=1)
    blocks, near = np.empty((len(gaps), kernel.columns, count, count)), np.ones(len(gaps), bool)
    # The rule is exact to twice the degree at which the kernel's Legendre coefficients are looked at.
    blocks[far], near[far] = sums[..., :count, :count], last > 0.3 * 10.0 ** (-kernel.digits / 2) * scale + 1e-20
    if near.any():
        blocks[near] = _near(kernel, count, gaps[near], left[near], right[near])
    return blocks


def kernel_matrices(kernel: Kernel, edges: Floats, count: int) -> Floats:
    """∫∫ p(x) q(y) f(y − x) for each function f of the kernel, and `count` polynomials p and q on each element.

    The result is (functions, p, q).
    """
    widths = np.diff(edges)
    elements = len(widths)
    uniform = np.ptp(widths) <= 1e-11 * widths[0]  # then a block depends only on the distance
    rows, columns = (np.zeros(elements - 1, int), np.arange(1, elements)) if uniform else np.triu_indices(elements, 1)
    gaps, chunk = edges[columns] - edges[rows + 1], max(1, _CHUNK // ((count + 8) ** 2 * (count + kernel.columns)))
    blocks = np.empty((len(rows), kernel.columns, count, count))
    for start in range(0, len(rows), chunk):
        part = slice(start, start + chunk)
        blocks[part] = _apart(kernel, count, gaps[part], widths[rows[part]], widths[columns[part]])
    blocks *= (-1.0) ** np.arange(count)[:, None]  # the left element was measured from its right end
    own = _diagonal(kernel, count, widths[:1] if uniform else widths)
    up, down, own = blocks[:, ::2], blocks[:, 1::2].swapaxes(2, 3), own[:, ::2] + own[:, 1::2].swapaxes(2, 3)
    matrices, each = np.empty((kernel.columns // 2, elements, count, elements, count)), np.arange(elements)
    if uniform:
        band = np.lib.stride_tricks.sliding_window_view(np.concatenate([down[::-1], own, up]), elements, axis=0)
        matrices[:] = band[::-1].transpose(1, 0, 2, 4, 3)
    else:
        matrices[:, rows, :, columns], matrices[:, columns, :, rows], matrices[:, each, :, each] = up, down, own
    return matrices.reshape(len(matrices), elements * count, -1)


def step_matrices(tails: Tails, edges: Floats, count: int, places: list[int]) -> tuple[Floats, Floats, Floats]:
    """The form for unit steps at the edges with these numbers, which it admits if the order is below 1.

    Return a step as the test function against the polynomials, the polynomials against a step, and steps with steps.
    """
    widths, tested, tried = np.diff(edges), [], []
    for place in places:
        after = np.arange(len(widths)) >= place
        moments = tails.moments(np.where(after, edges[:-1] - edges[place], edges[place] - edges[1:]), widths, count)
        moments[~after] = (moments[~after] * (-1.0) ** np.arange(count)[:, None])[..., ::-1]
        tested.append(moments[..., 0].ravel())
        tried.append(moments[..., 1].ravel())
    moves = edges[places] - edges[places][:, None]
    up, down = np.moveaxis(tails(np.abs(moves)), 2, 0)
    return np.array(tested), np.array(tried).T, np.select([moves > 0, moves < 0], [up, down], tails.at_zero.mean())


def exponential_beyond(tails: Tails, edges: Floats, count: int) -> Floats:
    """The form for a trial function that is constant up to the last edge, and exp(−distance) beyond it.

    The test functions are the polynomials of each element, and then unit steps at the first and the last edge.
    """
    outer, size = np.array([0.0, 0.25, 0.5, 1, 2, 4, 6, 8, 12, 16, 24, 32]), max(count, 12)
    (nodes, weights), widths = gauss_rule(size), np.diff(outer)
    analysis = legendre(nodes, size) * weights[:, None] * (2.0 * np.arange(size) + 1.0)
    slopes = -widths[:, None] * np.exp(-outer[:-1, None] - widths[:, None] * nodes) @ analysis
    gaps = (edges[-1] - edges[1:, None]) + outer[:-1]
    left, right = np.broadcast_arrays(np.diff(edges)[:, None], widths)
    blocks = _apart(tails, size, gaps.ravel(), left.ravel(), right.ravel())[:, 0, :count]
    inside = np.einsum("ejmn,jn->em", blocks.reshape(*gaps.shape, count, size), slopes) * (-1.0) ** np.arange(count)
    steps = [(tails.moments(gap + outer[:-1], widths, size)[..., 0] * slopes).sum() for gap in (np.ptp(edges), 0.0)]
    return np.concatenate([inside.ravel(), steps])
