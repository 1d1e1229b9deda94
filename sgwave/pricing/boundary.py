"""The exercise boundary of an option on one asset through time, to a tolerance."""

from collections.abc import Iterator

import numpy as np

from ..checks import Floats
from .estimate import Estimate, LimitReached, last_changes, refine
from .task import Task
from .tolerance import FIRST_ORDER

_NAME = "exercise boundary"
_NOWHERE = 1e100  # stands for an edge that is not finite, so that two levels can agree on it


def refined_boundary(task: Task, levels: Iterator[Floats]) -> Estimate[Floats]:
    """The edges of the first level on which they have twice moved by less than a Greek may."""

    def estimates() -> Iterator[Estimate[Floats]]:
        history: list[Floats] = []
        for edges in levels:
            history.append(np.nan_to_num(edges, nan=2 * _NOWHERE, posinf=_NOWHERE, neginf=-_NOWHERE))
            error = last_changes(history, 2.0, 1.0)
            allowed = np.full(edges.shape, FIRST_ORDER * task.tolerance.rtol)
            yield Estimate(edges, {_NAME: edges}, {_NAME: error}, {_NAME: allowed}, 0)
        raise LimitReached("the finest level")

    return refine(estimates(), task.options.report)
