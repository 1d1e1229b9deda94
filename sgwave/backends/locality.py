"""Orders the sweeps of a large vector so that a CPU's cache serves several axes at once.

Sweeps that add from one vector to another may go in any order. The fibres along a few axes tie the unknowns into small
*clusters* that share nothing. Finishing one cluster before the next reads memory once for all those axes, and lets
threads take whole clusters without waiting for one another.
"""

from itertools import groupby
from typing import NamedTuple

import numpy as np

from .tables import Fibres, Ints, Program, Step, independent_runs

SMALLEST = 400_000  # entries of a vector; the cache holds a smaller one anyway
_AXES, _VISITS = 4, 100_000  # of a cluster
_LEAST_REUSE, _LARGEST_SHARE = 1.5, 1 / 8  # visits to an entry, and the share of all visits in one cluster


class Order(NamedTuple):
    """For each new step, the old one that it is a part of and its group in `fibres`.

    A stage is the steps from its first edge to its last. Inner edges part clusters; with none, threads share each step.
    """

    fibres: Fibres
    origins: Ints
    groups: Ints
    stages: list[Ints]


class _Split(NamedTuple):
    members: Ints  # which of the given groups each new one comes from
    groups: Ints
    edges: Ints


class _Splitter:
    """Cuts groups by cluster, and collects the new groups behind the old ones."""

    def __init__(self, fibres: Fibres, width: int) -> None:
        self._fibres, self._width = fibres, width
        self._groups, self._poles = [fibres.groups], [fibres.poles]
        self._known: dict[tuple[tuple[int, ...], tuple[bool, ...]], _Split | None] = {}

    @property
    def fibres(self) -> Fibres:
        return self._fibres._replace(groups=np.concatenate(self._groups), poles=np.concatenate(self._poles))

    def split(self, groups: tuple[int, ...], long: tuple[bool, ...]) -> _Split | None:
        """None where clusters would not pay. A `long` group has a program, which wants full tiles, and is not cut.

        If the clusters that those groups meet are few, they become one task with them. Else they are left out.
        """
        if (groups, long) not in self._known:
            self._known[groups, long] = self._split(np.array(groups), np.array(long))
        return self._known[groups, long]

    def _split(self, chosen: Ints, long: Ints) -> _Split | None:
        from scipy.sparse import coo_array
        from scipy.sparse.csgraph import connected_components

        fibres, groups = self._fibres, self._fibres.groups[chosen]
        members = np.repeat(np.arange(len(groups)), groups[:, 1])
        poles = np.concatenate([fibres.poles[first : first + count] for first, count in groups[:, :2]])
        visits = poles[:, 1] * fibres.level_starts[groups[:, 3] + groups[:, 4]][members] * self._width
        owners, levels = np.nonzero(np.arange(groups[:, 4].max()) < groups[members, 4:])
        _, first, blocks = np.unique(fibres.offsets[poles[owners, 3] + levels], return_index=True, return_inverse=True)
        sizes = poles[owners, 1] * np.diff(fibres.level_starts)[groups[members[owners], 3] + levels] * self._width
        if long.all() or visits.sum() < max(_LEAST_REUSE * sizes[first].sum(), SMALLEST):
            return None
        roots = blocks[levels == 0]
        ties = coo_array((np.ones(len(blocks)), (roots[owners], blocks)), (len(first), len(first)))
        components = connected_components(ties, directed=False)[1][roots]
        totals = np.bincount(components, visits)
        if totals.max() > _LARGEST_SHARE * visits.sum():
            return None
        met = np.bincount(components, long[members]) > 0
        ranks = np.argsort(~met, kind="stable")
        numbers = np.empty_like(ranks)
        numbers[ranks] = (np.cumsum(totals[ranks]) - totals[ranks]) // _VISITS
        clusters = numbers[components]
        last = int(numbers[met].max(initial=0)) if totals[met].sum() <= 2 * _LARGEST_SHARE * visits.sum() else -1
        clusters[long[members]] = last
        poles, members, clusters = (part[clusters >= 0] for part in (poles, members, clusters))
        order = np.argsort(codes := clusters * len(groups) + members, kind="stable")
        poles, (codes, begins, counts) = poles[order], np.unique(codes[order], return_index=True, return_counts=True)
        edges = np.flatnonzero(np.diff(np.maximum(codes // len(groups), last), prepend=-2, append=-2))
        if len(edges) < 3:  # a single cluster is no gain, and threads would share its steps
            return None
        before = np.cumsum(poles[:, 1]) - poles[:, 1]
        poles[:, 0] = before - np.repeat(before[begins], counts)
        table = groups[codes % len(groups)]
        table[:, 0], table[:, 1] = begins + sum(map(len, self._poles)), counts
        table[:, 2] = np.add.reduceat(poles[:, 1], begins)
        numbers = np.arange(len(table)) + sum(map(len, self._groups))
        self._groups.append(table)
        self._poles.append(poles)
        return _Split(codes % len(groups), numbers, edges)


def local_order(fibres: Fibres, steps: list[Step], width: int | None) -> Order:
    """The steps in stages, for vectors of `width` columns, or with None as they stand. Threads do not change it."""
    splitter, axes = _Splitter(fibres, width or 1), fibres.groups[:, 3].tolist()
    origins: list[int] = []
    groups: list[int] = []
    stages: list[Ints] = []

    def keep(indices: list[int]) -> None:
        runs = independent_runs(fibres, [steps[index] for index in indices])
        stages.extend(np.array(run) + len(origins) for run in runs)
        origins.extend(indices)
        groups.extend(steps[index].group for index in indices)

    def vectors(index: int) -> tuple[int, int] | None:
        step = steps[index]
        commutes = width and step.add and step.matrix is not None and step.source != step.target
        return (step.source, step.target) if commutes else None

    for pair, run in groupby(range(len(steps)), vectors):
        rest = list(run)
        swept = sorted({axes[steps[k].group] for k in rest if pair})
        for bundle in np.array_split(swept, -(-len(swept) // _AXES)) if len(swept) > 1 else []:
            chosen = [k for k in rest if bundle[0] <= axes[steps[k].group] <= bundle[-1]]
            long = tuple(isinstance(steps[k].matrix, Program) for k in chosen)
            if split := splitter.split(tuple(steps[k].group for k in chosen), long):
                stages.append(split.edges + len(origins))
                origins.extend(np.array(chosen)[split.members].tolist())
                groups.extend(split.groups.tolist())
                rest = sorted(set(rest) - {chosen[member] for member in np.unique(split.members).tolist()})
        keep(rest)
    return Order(splitter.fibres, np.array(origins, np.int64), np.array(groups, np.int64), stages)
