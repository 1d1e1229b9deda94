"""The second antiderivative of a jump density, from the density alone.

∫ (u(x + z) − u(x) − z u'(x)) k(z) dz = ∫ u''(x + z) k₂(z) dz, where k₂(z) = ∫ (|y| − |z|) k(y) dy over the y beyond z.
It is tabulated in log |z| by sums of positive terms, so no order of the singularity needs a formula of its own.
"""

from collections.abc import Callable, Sequence
from functools import cache

import numpy as np
from numpy.polynomial import Legendre, Polynomial
from numpy.polynomial.legendre import legint, legval
from scipy.interpolate import PPoly

from ..backends.tables import Floats
from ..spaces.bsplines import gauss_rule
from ..spaces.hp import legendre
from ..spaces.index_sets import ramps

_NODES = 14  # of a panel, whose ends are at most a factor 2 apart
_SMALLEST, _LARGEST = -80, 64  # powers of 2; below the first the density is taken for a power of z
_NEGLIGIBLE = 1e-24  # jumps in unit time
_LUMPED = 2.0**-26  # the part of an interval next to 0 that gets a single node


@cache
def _panel_matrices() -> tuple[Floats, Floats, Floats]:
    """Samples to Legendre coefficients, those to powers (highest first), and samples to integrals up to the end."""
    nodes, weights = gauss_rule(_NODES)
    analysis = (legendre(nodes, _NODES) * weights[:, None] * (2.0 * np.arange(_NODES) + 1.0)).T
    powers = [Legendre.basis(n, [0, 1]).convert(kind=Polynomial).coef for n in range(_NODES)]
    remaining = -legval(2.0 * nodes - 1.0, legint(analysis, lbnd=1.0, scl=0.5)).T
    return analysis, np.array([np.pad(row, (0, _NODES - len(row))) for row in powers]).T[::-1], remaining


class Tails:
    """k₂ of a density that is smooth between its `landmarks` and like |z|^(−1 − order) near 0, with order < 2.

    Arguments are sizes |z|, and results have a last axis for the two signs: up, then down.
    """

    def __init__(self, density: Callable[[Floats], Floats], landmarks: Sequence[float] | Floats = ()) -> None:
        def both(sizes: Floats) -> Floats:
            return np.stack([density(sizes), density(-sizes)], axis=-1)

        marks = np.abs(landmarks)
        edges = np.union1d(2.0 ** np.arange(_SMALLEST, _LARGEST), marks[marks > 2.0**_SMALLEST])
        felt = np.flatnonzero(np.abs(both(edges)).max(axis=1) * edges * (1.0 + edges**2) > _NEGLIGIBLE)
        self.vanishes = not len(felt)
        self.edges = edges = edges[: felt.max(initial=0) + 2]
        (nodes, weights), (analysis, to_powers, remaining) = gauss_rule(_NODES), _panel_matrices()
        spans = np.log(edges[1:] / edges[:-1])[:, None]
        self.nodes = edges[:-1, None] * np.exp(spans * nodes)
        stretch = (spans * self.nodes)[..., None]
        self._weights = stretch * weights[:, None]

        def beyond(samples: Floats) -> tuple[Floats, Floats]:
            """The integral to infinity from each node, and from each edge."""
            totals = np.pad(np.cumsum((samples * self._weights).sum(axis=1)[::-1], axis=0)[::-1], ((0, 1), (0, 0)))
            return totals[1:, None] + remaining @ (samples * stretch), totals

        def within(samples: Floats, start: Floats) -> Floats:
            """The integral from 0 to each edge."""
            return np.cumsum(np.vstack([start, (samples * self._weights).sum(axis=1)]), axis=0)

        samples = both(self.nodes)
        first, self.rates = beyond(samples)  # of jumps larger than each edge
        self._second, second = beyond(first)
        least = edges[0]
        at_least, below = both(np.array([least, least / 1024]))
        ratios = np.divide(below, at_least, out=np.ones(2), where=at_least * below > 0)
        orders = np.log(ratios) / np.log(1024) - 1.0
        self.order = float(orders.max())
        self.variances = within(samples * self.nodes[..., None] ** 2, least**3 * at_least / (2.0 - orders))
        self.means = second + edges[:, None] * self.rates  # ∫ |z| k beyond each edge
        # k₂(0), which is finite where the jumps have finite variation
        self.at_zero = self.means[0] + least**2 * at_least / (1.0 - orders) if self.order < 1 else np.full(2, np.inf)
        self._masses = within(self._second, least * second[0] + (least**2 * self.rates[0] + self.variances[0]) / 2)
        self._moments = within(self._second * self.nodes[..., None], np.zeros(2))
        powers = to_powers @ (analysis @ self._second) / spans[..., None] ** np.arange(_NODES)[::-1, None]
        self._table = PPoly(powers.transpose(1, 0, 2), np.log(edges))

    def __call__(self, sizes: Floats) -> Floats:
        """k₂, of shape (…, 2)."""
        return self._table(np.log(np.clip(sizes, self.edges[0], self.edges[-1])))

    def integral(self, function: Callable[[Floats], Floats]) -> Floats:
        """∫ function(|z|) k₂ on each side, for a smooth function. Any leading axes of its values are kept."""
        values = function(self.nodes)
        return np.tensordot(values, self._second * self._weights, 2) + values[..., 0, :1] * self._masses[0]

    def moments(self, starts: Floats, lengths: Floats, count: int) -> Floats:
        """∫₀¹ Pₙ(τ) k₂(start + length τ) dτ for n < count, as (intervals, count, 2), by composite Gauss rules.

        Where an interval starts at 0, the innermost part, which holds most of the integral at orders near 2, is summed
        from the table into a one-point Gauss rule.
        """
        edges, singular = self.edges, starts == 0
        first = np.searchsorted(edges, np.where(singular, _LUMPED * lengths, starts), "right") - 1
        first = np.clip(first, 0, len(edges) - 2)
        panels = np.maximum(np.minimum(np.searchsorted(edges, starts + lengths), len(edges) - 1) - first, 1)
        owners = np.repeat(np.arange(len(starts)), panels)
        ends = edges[(first[owners] + ramps(panels))[:, None] + np.arange(2)]
        left, right = np.clip((ends - starts[owners, None]) / lengths[owners, None], 0.0, 1.0).T[..., None]
        nodes, weights = gauss_rule(count // 2 + 9)
        fractions = left + (right - left) * nodes
        values = self(starts[owners, None] + lengths[owners, None] * fractions) * ((right - left) * weights)[..., None]
        result = np.add.reduceat(legendre(fractions, count).swapaxes(1, 2) @ values, np.cumsum(panels) - panels)
        masses, scale = self._masses[first[singular]], lengths[singular, None]
        centres = np.divide(self._moments[first[singular]], masses, out=np.zeros_like(masses), where=masses != 0)
        result[singular] += (legendre(centres / scale, count) * (masses / scale)[..., None]).swapaxes(1, 2)
        return result
