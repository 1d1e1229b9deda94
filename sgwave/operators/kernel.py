"""Functions of a jump's size that may be singular at 0, tabulated on geometric panels."""

from collections.abc import Callable
from functools import cache
from typing import Any

import numpy as np
import scipy.sparse as sparse
from numpy.polynomial import Legendre, Polynomial
from numpy.polynomial.legendre import legint, legval

from ..backends.tables import Floats
from ..spaces.bsplines import gauss_rule
from ..spaces.hp import legendre
from ..spaces.index_sets import ramps

NODES = 14  # of a panel
_LUMPED = 2.0**-26  # the part of an interval next to 0 that gets a single node


@cache
def _panel_matrices() -> tuple[Floats, Floats, Floats]:
    """Samples to Legendre coefficients, those to powers (highest first), and samples to integrals up to the end."""
    nodes, weights = gauss_rule(NODES)
    analysis = (legendre(nodes, NODES) * weights[:, None] * (2.0 * np.arange(NODES) + 1.0)).T
    powers = [Legendre.basis(n, [0, 1]).convert(kind=Polynomial).coef for n in range(NODES)]
    remaining = -legval(2.0 * nodes - 1.0, legint(analysis, lbnd=1.0, scl=0.5)).T
    return analysis, np.array([np.pad(row, (0, NODES - len(row))) for row in powers]).T[::-1], remaining


class Panels:
    """Gauss rules in log z between edges that are at most a factor 2 apart. Samples are (panels, nodes, columns)."""

    def __init__(self, edges: Floats) -> None:
        nodes, self._unit = gauss_rule(NODES)
        self.edges, self._spans = edges, np.log(edges[1:] / edges[:-1])[:, None, None]
        self.nodes = edges[:-1, None] * np.exp(self._spans[..., 0] * nodes)
        self.weights = self._spans * (self.nodes * self._unit)[..., None]

    def beyond(self, samples: Floats) -> tuple[Floats, Floats]:
        """The integral to the last edge from each node, and from each edge."""
        terms = samples * self.weights
        totals = np.pad(np.cumsum(terms.sum(axis=1)[::-1], axis=0)[::-1], ((0, 1), (0, 0)))
        return totals[1:, None] + _panel_matrices()[2] @ (terms / self._unit[:, None]), totals

    def within(self, samples: Floats, start: Floats | float = 0.0) -> Floats:
        """The integral from 0 to each edge, given that to the first."""
        return start + np.pad(np.cumsum((samples * self.weights).sum(axis=1), axis=0), ((1, 0), (0, 0)))

    def interpolant(self, samples: Floats) -> Any:
        """A piecewise polynomial in log z."""
        from scipy.interpolate import PPoly  # slow to import

        analysis, to_powers, _ = _panel_matrices()
        powers = to_powers @ (analysis @ samples) / self._spans ** np.arange(NODES)[::-1, None]
        return PPoly(powers.transpose(1, 0, 2), np.log(self.edges))


class Kernel:
    """Functions of z that vanish past the panels. Columns come in pairs: one function at z = +size, then at −size.

    `innermost` is the integral below the first edge. `digits` is what Galerkin matrices should be good to.
    `kinks` are the sorted sizes at which a function bends sharply.
    """

    kinks: Floats = np.zeros(0)

    def __init__(self, panels: Panels, samples: Floats, innermost: Floats | float = 0.0, digits: int = 14) -> None:
        self.panels, self.edges, self.columns, self.digits = panels, panels.edges, samples.shape[2], digits
        self._terms, self._table = samples * panels.weights, panels.interpolant(samples)
        self._masses = panels.within(samples, innermost)
        self._moments = panels.within(samples * panels.nodes[..., None])

    def __call__(self, sizes: Floats) -> Floats:
        """The values, with the columns as a last axis."""
        table, logs = self._table, np.log(np.clip(sizes, self.edges[0], self.edges[-1]))
        if self.columns <= 2:
            return table(logs)
        # With many columns it pays to share the powers between them.
        panels = np.minimum(np.searchsorted(table.x, logs.ravel(), "right"), len(table.x) - 1) - 1
        powers = np.vander(logs.ravel() - table.x[panels], NODES)
        places = panels[:, None] + (len(table.x) - 1) * np.arange(NODES)
        shape = logs.size, NODES * (len(table.x) - 1)
        design = sparse.csr_array((powers.ravel(), places.ravel(), NODES * np.arange(logs.size + 1)), shape)
        return (design @ table.c.reshape(-1, self.columns)).reshape(*logs.shape, self.columns)

    def integral(self, function: Callable[[Floats], Floats]) -> Floats:
        """Of each column times a smooth function of the size. Any leading axes of its values are kept."""
        values = function(self.panels.nodes)
        return np.tensordot(values, self._terms, 2) + values[..., 0, :1] * self._masses[0]

    def moments(self, starts: Floats, lengths: Floats, count: int) -> Floats:
        """∫₀¹ Pₙ(τ) f(start + length τ) dτ for n < count, as (intervals, count, columns), by composite Gauss rules.

        Where an interval starts at 0, the innermost part, which may hold most of the integral, comes from the table's
        sums, with each Pₙ replaced by its tangent.
        """
        edges, singular = self.edges, starts == 0
        first = np.searchsorted(edges, np.where(singular, _LUMPED * lengths, starts), "right") - 1
        first = np.clip(first, 0, len(edges) - 2)
        panels = np.maximum(np.minimum(np.searchsorted(edges, starts + lengths), len(edges) - 1) - first, 1)
        owners = np.repeat(np.arange(len(starts)), panels)
        ends = edges[(first[owners] + ramps(panels))[:, None] + np.arange(2)]
        left, right = np.clip((ends - starts[owners, None]) / lengths[owners, None], 0.0, 1.0).T[..., None]
        nodes, weights = gauss_rule(count // 2 + 2 + self.digits // 2)
        fractions = left + (right - left) * nodes
        values = self(starts[owners, None] + lengths[owners, None] * fractions) * ((right - left) * weights)[..., None]
        result = np.add.reduceat(legendre(fractions, count).swapaxes(1, 2) @ values, np.cumsum(panels) - panels)
        n, scale = np.arange(count)[:, None], lengths[singular, None, None]
        mass, moment = self._masses[first[singular], None] / scale, self._moments[first[singular], None] / scale**2
        result[singular] += (-1.0) ** n * (mass - n * (n + 1) * moment)
        return result
