"""The second antiderivative of a jump density, from the density alone.

∫ (u(x + z) − u(x) − z u'(x)) k(z) dz = ∫ u''(x + z) k₂(z) dz, where k₂(z) = ∫ (|y| − |z|) k(y) dy over the y beyond z.
It is tabulated by sums of positive terms, so no order of the singularity needs a formula of its own.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cached_property, partial

import numpy as np

from ..backends.tables import Floats
from .kernel import Kernel, Panels
from .spike import Spike

_SMALLEST, _LARGEST = -80, 64  # powers of 2; below the first the density is taken for a power of z
_NEGLIGIBLE = 1e-24  # jumps in unit time
_SAME = 1e-12  # edges this close in log z are one: rounding would swamp a panel between them
_SHARP = 0.01  # landmarks this close in log z outline what a Gauss rule on an element takes for a kink


def _at_minus(density: Callable[[Floats], Floats], sizes: Floats) -> Floats:
    return density(-sizes)


class Tails(Kernel):
    """k₂ of a density that is smooth between its `landmarks` and like |z|^(−1 − order) near 0, with order < 2.

    For each edge and side, `rates` and `means` are ∫ k and ∫ |z| k beyond it, and `variances` is ∫ z² k within it.
    `first` is ∫ k beyond each node. `at_zero` is k₂(0), which is finite where the jumps have finite variation.
    A `spike` adds jumps that the density leaves out.
    """

    def __init__(
        self, density: Callable[[Floats], Floats], landmarks: Sequence[float] | Floats = (), spike: Spike | None = None
    ) -> None:
        def both(sizes: Floats) -> Floats:
            return np.stack([density(sizes), density(-sizes)], axis=-1)

        self._density, self._landmarks, self._spike = density, landmarks, spike
        marks = np.sort(np.abs(np.append(landmarks, spike.landmarks if spike else [])))
        edges = np.union1d(2.0 ** np.arange(_SMALLEST, _LARGEST), marks[marks > 2.0**_SMALLEST])
        edges = edges[np.diff(edges, append=np.inf) > _SAME * edges]
        weights = np.abs(both(edges)) * edges[:, None] + (np.abs(spike.beyond(edges)) if spike else 0.0)
        felt = np.flatnonzero(weights.max(axis=1) * (1.0 + edges**2) > _NEGLIGIBLE)
        self.vanishes = not len(felt)
        panels, least = Panels(edges[: felt.max(initial=0) + 2]), edges[0]
        samples, (at_least, below) = both(panels.nodes), both(np.array([least, least / 1024]))
        orders = np.log(np.divide(below, at_least, out=np.ones(2), where=at_least * below > 0)) / np.log(1024) - 1.0
        self.order = float(orders.max())
        self.first, self.rates = panels.beyond(samples)
        self.variances = panels.within(samples * panels.nodes[..., None] ** 2, least**3 * at_least / (2.0 - orders))
        if spike:
            self._add(spike, panels)
        second, at_edges = panels.beyond(self.first)
        self.means = at_edges + panels.edges[:, None] * self.rates
        self.at_zero = self.means[0] + least**2 * at_least / (1.0 - orders) if self.order < 1 else np.full(2, np.inf)
        super().__init__(panels, second, least * at_edges[0] + (least**2 * self.rates[0] + self.variances[0]) / 2)
        self.kinks = marks[np.diff(marks, append=np.inf) < _SHARP * marks]

    @cached_property
    def mirrored(self) -> "Tails":
        """Those of the same jumps with their signs changed."""
        spike = self._spike and replace(self._spike, size=-self._spike.size)
        return Tails(partial(_at_minus, self._density), self._landmarks, spike)

    def _add(self, spike: Spike, panels: Panels) -> None:
        """Add a spike's rates, and its variances by parts: ∫ z² k = a² (R(a) − R(b)) + ∫ 2 z (R − R(b)) over [a, b]."""
        at_nodes, at_edges = spike.beyond(panels.nodes), spike.beyond(panels.edges)
        self.first += at_nodes
        self.rates += at_edges
        self.variances += panels.within(2.0 * panels.nodes[..., None] * (at_nodes - at_edges[1:, None]))
        self.variances[1:] -= np.cumsum(panels.edges[:-1, None] ** 2 * np.diff(at_edges, axis=0), axis=0)
