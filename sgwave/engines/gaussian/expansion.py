"""Anchored expansions in the dropped principal components.

A term of the expansion switches on one or two dropped components, and takes its drift from its own covariance (Hilber
et al. 2010, (2.9)). On an axis at level 0 the projection does just that: the component is off and the forwards are
kept. So the blocks that are active on components i and j sum to u(sᵢ, sⱼ) − u(sᵢ) − u(sⱼ) + u(0), and an expansion
is a weight for each such set of blocks. All its terms share one space and one Galerkin solve.

A choice is not linear, so there each term needs a solution of its own. Those are `Variants`: they have the same axes
and differ only in how the dropped components load on them, so they advance together as a batch.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from itertools import combinations
from math import comb
from typing import NamedTuple

import numpy as np

from ... import checks
from ...backends.tables import Floats, Ints
from ...errors import InputError
from ...methods import Aggregation
from ...models.spectrum import principal_components
from ...solvers.adaptivity import Weights, starting_set
from ...spaces.index_sets import IndexSet
from .distribution import Distribution
from .frame import Frame


@dataclass(frozen=True, eq=False)
class ExpansionTerms:
    """Some terms of an expansion. `components` are dropped directions of the log-spots, over the maturity."""

    components: Floats  # (assets, count)
    base: float
    singles: Floats  # (count,)
    pairs: Floats  # (count, count), symmetric


@dataclass(frozen=True, eq=False)
class ExpansionFrame(Frame):
    """The dropped components are the minor axes in `dropped`. They stay at 0 when today's spots move."""

    terms: ExpansionTerms
    dropped: Ints
    dropped_drifts: Floats
    reaches: Floats

    @property
    def drifts(self) -> Floats:
        drifts = super().drifts
        drifts[:, self.dropped] = self.dropped_drifts
        return drifts

    @property
    def extents(self) -> Floats:
        return self.reaches

    @cached_property
    def inverse(self) -> Floats:
        loadings = self.loadings.copy()
        loadings[:, self.dropped] = 0.0
        return np.linalg.pinv(loadings, 1e-14)

    def _active(self, levels: Ints) -> tuple[Ints, Ints, Ints]:
        """How many dropped components each index switches on, and the first and the last of them."""
        active = levels[:, self.dropped] > 0 if len(self.dropped) else np.zeros((len(levels), 1), bool)
        return active.sum(axis=1), active.argmax(axis=1), active.shape[1] - 1 - active[:, ::-1].argmax(axis=1)

    def starting_set(self, order: int, rtol: float = 1.0) -> IndexSet:
        others = np.setdiff1d(np.arange(self.minors), self.dropped)
        moving = np.flatnonzero(self.variances[:-1] == 1)
        unit = np.eye(self.minors, dtype=np.uint8)
        pairs = np.pad(self.terms.pairs, (0, 1))
        first_partners = self.dropped[pairs[:-1].argmax(axis=1)]
        seeds = [
            starting_set(self.minors, moving).levels,
            starting_set(self.minors, others, all_pairs=order > 1).levels,
            unit[self.dropped] + unit[first_partners],
            *(unit[others] + unit[axis] for axis in self.dropped[:2]),
        ]
        levels = np.concatenate(seeds)
        count, first, last = self._active(levels)
        wanted = (count < 2) | ((count == 2) & (pairs[first, last] != 0))
        return IndexSet(np.zeros((1, self.minors))).extended(levels[wanted])

    def weights(self, index_set: IndexSet) -> Weights:
        count, first, last = self._active(index_set.levels)
        terms = self.terms
        pairs = np.pad(terms.pairs, (0, 1))
        weights = np.choose(count, [terms.base, np.pad(terms.singles, (0, 1))[first], pairs[first, last]])
        entering = np.choose(count[:, None], [terms.singles, pairs[first, :-1], 0.0])
        neighbours = np.repeat(weights[:, None], self.minors, axis=1)
        neighbours[:, self.dropped] = np.where(index_set.levels[:, self.dropped] > 0, weights[:, None], entering)
        return Weights(weights, neighbours)


class Variants(NamedTuple):
    """The value is Σ coefficients[v] × the solution with loadings[v] and drifts[v], each (axes, terms)."""

    coefficients: Floats
    loadings: Floats
    drifts: Floats

    @staticmethod
    def only(frame: Frame) -> "Variants":
        """The frame's own market."""
        return Variants(np.ones(1), frame.loadings.T[None], frame.drifts.T[None])


class Reduction:
    """The rank-r model. `distribution` has the leading principal components, and `dropped` the others, as columns."""

    def __init__(self, full: Distribution, method: Aggregation) -> None:
        variances, directions, recovery = principal_components(full.spot_covariance)
        if method.rank is None:
            self.rank = int(np.count_nonzero(variances > method.epsilon * variances[0]))
        else:
            self.rank = checks.whole("rank", method.rank, 1, len(variances))
        kept, dropped = np.split((directions * np.sqrt(variances))[:, variances > 0], [self.rank], axis=1)
        self.distribution = replace(full, spot_covariance=kept @ kept.T, is_reduced=True)
        if not self.distribution.covariance.max() > 1e-14 * full.covariance.max():
            raise InputError(f"rank is {self.rank}, and those components do not move the payoff; keep more of them")
        self.recovery = float(recovery[self.rank - 1])
        self.dropped = dropped if method.order else dropped[:, :0]
        self.order = min(method.order, self.dropped.shape[1])
        self._full_covariance = full.covariance

    def expanded(self, frame: Frame, terms: ExpansionTerms, wide: bool) -> ExpansionFrame:
        """A frame of the rank-r model, with an axis for each dropped component of the terms.

        If it is `wide`, it serves the whole surface. Today's spots also move along the dropped components, so the axes
        that only probe must then reach that far.
        """
        powers = self.distribution.powers
        variances = frame.variances
        deviations = np.sqrt(np.maximum(((frame.inverse @ self._full_covariance) * frame.inverse).sum(axis=1), 0.0))
        widening = np.where((variances < 1) & wide, np.maximum(deviations, 1.0), 1.0)
        kept = int(np.count_nonzero(variances[:-1] == 1))
        places = np.full(terms.components.shape[1], kept)
        return ExpansionFrame(
            np.insert(frame.loadings * widening, places, powers @ terms.components, axis=1),
            np.insert(variances / widening**2, places, 1.0),
            terms,
            kept + np.arange(len(places)),
            powers @ terms.components**2 / 2,
            np.insert(deviations / widening, places, 0.0),
        )

    def variants(self, frame: Frame, wide: bool) -> tuple[Frame, Variants]:
        """The frame with `order` axes for dropped components, and the anchored expansion on it."""
        order = self.order
        count = self.dropped.shape[1]
        expanded = self.expanded(
            frame, ExpansionTerms(self.dropped[:, :order], 1.0, np.ones(order), 1 - np.eye(order)), wide
        )
        subsets = [subset for size in range(order + 1) for subset in combinations(range(count), size)]
        # A term with k components is counted once for itself, and with alternating signs inside the larger ones.
        coefficients = [
            sum((-1) ** more * comb(count - len(subset), more) for more in range(order - len(subset) + 1))
            for subset in subsets
        ]
        chosen = np.array([subset + (-1,) * (order - len(subset)) for subset in subsets], int)
        components = np.pad(self.dropped.T, ((0, 1), (0, 0)))
        powers = self.distribution.powers
        _, loadings, drifts = (np.repeat(part, len(subsets), axis=0) for part in Variants.only(expanded))
        loadings[:, expanded.dropped] = (components @ powers.T)[chosen]
        drifts[:, expanded.dropped] = (components**2 @ powers.T / 2)[chosen]
        return expanded, Variants(np.array(coefficients, float), loadings, drifts)
