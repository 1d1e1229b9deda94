"""The exercise boundary of an option on one asset through time, as a figure for the controller."""

import numpy as np

from ..checks import Floats
from ..pricing.ladder import Knob, Trial
from ..pricing.task import Task
from ..pricing.tolerance import FIRST_ORDER

# Under steps in time a boundary is only as sharp as the root of a step, and a level halves the step.
BOUNDARY_LEVEL = Knob("level", least_gain=2**0.5, usual_gain=2.0)


def boundary_trial(task: Task, edges: Floats, unknowns: int) -> Trial[Floats]:
    """Each of the `edges` is a move, and may be off as far as a Greek. Two levels can agree that there is none."""
    nowhere = 1e100
    figures = {"exercise boundary": np.nan_to_num(edges, nan=2 * nowhere, posinf=nowhere, neginf=-nowhere)}
    allowed = {name: np.full(edges.shape, FIRST_ORDER * task.tolerance.rtol) for name in figures}
    return Trial(edges, figures, allowed, unknowns)
