"""The space of a batch of single payments as it grows: its samples, and its errors by the adjoint solutions."""

from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from ...backends import HOST, Vector
from ...backends.tables import Floats, Ints
from ...kernels.groups import group_sums
from ...solvers.adaptivity import Chosen, Frontier, Weights
from ...spaces.evaluation import Evaluator, SampledEvaluator
from ...spaces.layout import Layout
from ...spaces.recent import reused
from ...spaces.sampling import MappedBasis
from .axes import COARSE_CELL, LINES, MAIN, REACH, MainAxis, evolution, main_adjoint, minor_rule
from .goals import Blocks, Goal
from .projection import Projection

ROUNDING = "rounding"  # the one source of error that no knob lowers
_EPSILON = 2e-15  # of a line's integrals, relative to the terms of the payoff


@lru_cache(maxsize=64)
def _adjoints(main: MainAxis, probes: tuple[tuple[float, int], ...]) -> Floats:
    """Weights on a line's integrals: for the probes, for their errors, and for the part due to the outermost cells."""
    values = np.hstack([main.axis.values(np.array([point]), order) for point, order in probes])
    fine = main_adjoint(main, main.level, values)
    coarse = main_adjoint(main, main.level - 1, values)
    # A level gains 2⁶ on values and 2⁴ on second derivatives; a quarter of that is counted on.
    gains = 2.0 ** (4 - np.array([order for _, order in probes]))
    outermost = 1 << (main.level - 1)
    outer = fine.copy()
    outer[outermost:-outermost] = 0.0
    return np.stack([fine, (fine - coarse) / gains, outer], axis=1).reshape(main.size, -1)


@lru_cache(maxsize=16)
def _evolved_samples(variance: float) -> MappedBasis:
    """What each sample of the payoff on a minor axis has become by today, level by level."""
    rule = minor_rule()
    return rule.by_samples(evolution(rule.axis, variance, rule.axis.levels - 1))


def _line_evaluator(layout: Layout, variances: Floats, first_block: int) -> Evaluator:
    """Of today's solution across the lines, from the lines' own, for the blocks from `first_block` on."""

    def build() -> tuple[Evaluator, int]:
        bases = list(map(_evolved_samples, variances[:-1].tolist()))
        return SampledEvaluator(layout, bases, HOST, first_block), 200 * layout.size

    return reused((layout.key, variances.tobytes(), first_block), build)


def lines_by_member(layout: Layout) -> Floats:
    """How many lines each member of a batch has."""
    return np.bincount(layout.index_set.members, layout.block_sizes)


class Assessment(NamedTuple):
    """The functionals of all goals, and their errors by source: arrays (members, strikes, functionals)."""

    values: Floats
    allowed: Floats
    errors: dict[str, Floats]
    frontier: Frontier | None

    def shares(self, *sources: str) -> Floats:
        """Each member's largest error from these sources together, over its tolerance."""
        return np.asarray((sum(self.errors[source] for source in sources) / self.allowed).max(axis=(1, 2)))


class Growth:
    """Each member's space grows as it would alone. The first goal is the price.

    `doubt` is as in `Frontier`, and `sizes` holds that of each member's payoff, as a column. With `keeps_moments`, the
    solution can later be formed.
    """

    layout: Layout
    assessment: Assessment

    def __init__(
        self, projection: Projection, goals: Sequence[Goal], doubt: Floats, sizes: Floats, keeps_moments: bool
    ) -> None:
        self.projection = projection
        self.moments: list[Vector] = []
        self.sums: Floats | float = 0.0  # those of the last goal
        self._goals = goals
        self._doubt = doubt
        self._sizes = sizes
        self._keeps_moments = keeps_moments
        self._probes = tuple(dict.fromkeys(probe for goal in goals for probe in goal.probes))
        self._samples: list[Floats] = []  # for each goal, (lines, strikes × 3, probes). The three are of `_adjoints`
        self._effects: list[Floats] = []  # and (blocks, strikes, 3, functionals)
        distribution = projection.distribution
        self._discounts = np.reshape(distribution.discount, (-1, 1, 1))
        self._tails = distribution.tail(projection.frame).beyond(projection.main.reach).reshape(-1, 1)

    def extend(self, layout: Layout, before: Frontier | None) -> None:
        """Sample the blocks that a layout has appended, and estimate every error. Given up, it changes nothing.

        `before` is as in `Frontier`.
        """
        first_block = len(self._effects[0]) if self._effects else 0
        moments, samples = self._sampled(layout, first_block)
        if first_block:
            samples = [np.concatenate(parts) for parts in zip(self._samples, samples, strict=True)]
        frame = self.projection.frame
        weights = frame.weights(layout.index_set)
        members = layout.index_set.members[first_block:]
        counts = np.ones(len(members)) if weights is None else weights.indices[first_block:]
        blocks = Blocks(_line_evaluator(layout, frame.variances, first_block), members, counts)
        effects = []
        for goal, sampled in zip(self._goals, samples, strict=True):
            added, sums = goal.effects(blocks, sampled)
            effects.append((self._discounts[members] * added).reshape(len(added), -1, 3, added.shape[2]))
        if first_block:
            effects = [np.concatenate(parts) for parts in zip(self._effects, effects, strict=True)]

        self.assessment = self._assessed(layout, effects, weights, before)
        self.layout = layout
        self._samples = samples
        self._effects = effects
        if sums is not None:
            self.sums = self.sums + self._discounts * sums[:, ::3]
        if self._keeps_moments:
            self.moments.append(moments)

    def _sampled(self, layout: Layout, first_block: int) -> tuple[Vector, list[Floats]]:
        """The integrals along the new lines, and each goal's samples of them."""
        projection = self.projection
        main = projection.main
        backend = projection.backend
        factors, rows = projection.named_rows(layout, first_block)
        moments = projection.lines.moments(factors, rows)
        probed = backend.download(backend.mix_columns(moments.reshape(-1, main.size), _adjoints(main, self._probes)))
        probed = probed.reshape(len(rows), -1, len(self._probes))
        samples = []
        for goal in self._goals:
            is_all = tuple(goal.probes) == self._probes
            samples.append(probed if is_all else probed.take(list(map(self._probes.index, goal.probes)), axis=2))
            if goal.takes_tangents:
                tangents = projection.lines.tangents(factors, rows, _adjoints(main, tuple(goal.probes)))
                samples[-1] = np.concatenate([samples[-1], tangents.reshape(*probed.shape[:2], -1)], axis=2)
        return moments, samples

    def _assessed(
        self, layout: Layout, effects: list[Floats], weights: Weights | None, before: Frontier | None
    ) -> Assessment:
        projection = self.projection
        distribution = projection.distribution
        members = layout.index_set.members
        count = len(self._sizes)
        totals = [group_sums(members, added, count) for added in effects]
        prices = (totals[0][:, :, 0, :1] + self._goals[0].known)[:, :, 0]
        # Rounding acts on the terms of the payoff, not on their sum, but only where the option is exercised.
        noise = np.abs(totals[0][:, :, 0]).sum(axis=2) * distribution.cancellation.reshape(-1, 1) * _EPSILON
        noise += projection.lines.unresolved

        parts = []
        for goal, added, total in zip(self._goals, effects, totals, strict=True):
            counted = total if weights is None else np.tensordot(weights.indices, added, 1)[None]
            allowed = goal.allowed(total[:, :, 0], prices)
            functionals = allowed.shape[2]
            parts.append((
                counted[:, :, 0, :functionals] + goal.known,
                allowed,
                goal.main_error(counted[:, :, 1], COARSE_CELL / 2**projection.main.level),
                goal.sizes(counted[:, :, 2], total[:, :, 0], np.arange(count)),
                noise[:, :, None] * goal.amplification * np.ones(functionals),
                added[:, :, 0, :functionals],
                goal.sizes(added[:, :, 0], total[:, :, 0], members),
            ))  # fmt: skip
        values, allowed, main, edge, rounding, by_block, sizes = (
            np.concatenate(part, axis=2) for part in zip(*parts, strict=True)
        )
        edge[:, :, 0] += self._tails
        rounding[:, :, 0] += _EPSILON * distribution.flipped * (self._sizes + np.abs(prices))

        frontier = None
        missing = np.zeros(allowed.shape)
        if projection.frame.minors:
            by_block, sizes, by_member = (part.reshape(len(part), -1) for part in (by_block, sizes, allowed))
            frontier = Frontier(layout, by_block, sizes, by_member, before, self._doubt, weights)
            missing = frontier.remainder.reshape(allowed.shape) * allowed
        return Assessment(values, allowed, {LINES: missing, MAIN: main, REACH: edge, ROUNDING: rounding}, frontier)

    def next_indices(self, members: Ints) -> Chosen:
        """Those that these members should gain, except where more lines could not lower the error much."""
        assessment = self.assessment
        frontier = assessment.frontier
        if frontier is None:
            return Chosen(np.zeros((0, 0), np.uint8), np.zeros(0, np.int64))
        others = sum(assessment.errors[source] for source in (MAIN, REACH, ROUNDING)) / assessment.allowed
        settled = (others.reshape(len(others), -1) + frontier.out_of_reach).max(axis=1)
        # A round may add three times the lines that there are, and aims a little below what is left of the tolerance.
        most_lines = np.zeros(len(settled))
        most_lines[members] = np.maximum(3 * lines_by_member(self.layout)[members], 1000)
        most_lines[(settled >= 1) & (frontier.remainder.max(axis=1) <= 2 * settled)] = 0.0
        room = np.maximum(1 - settled, settled / 2)
        goals = 0.6 * np.maximum(room, 0.1)
        # Where the last prediction proved too high, a smaller round may be enough to confirm that.
        hoped = np.minimum(goals * frontier.relief(), 0.6 * frontier.remainder.max(axis=1))
        return frontier.best_neighbours(np.maximum(goals, hoped), most_lines)
