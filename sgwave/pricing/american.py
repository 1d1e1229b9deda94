"""The free boundary of a right to exercise at any time, on any discretisation.

The value solves u' + A u = λ, where the premium's source λ ≥ 0 is zero unless u equals the exercise value g. Each step
advances u with the last source, takes out the share c of the step k that the new one is to supply, and projects:

    y = advanced − c k λ,   m = (g − y)⁺,   u = y + m,   λ = m / (c k).

With the trapezoid rule for the source and c = ½ the error falls almost like k². Where g has a ridge or a step, λ is
concentrated there, and only its exact integral will do (Ikonen and Toivanen 2004): the error then falls like k^1.4.
"""

from itertools import pairwise

import numpy as np

from ..checks import Floats
from ..contracts.timeline import Timeline
from ..executors import stop_if_abandoned
from .discretisation import Discretisation, Function

_ROUGH_SHARE = 0.6  # c with the exact integral: at ½ the source would swing from step to step without decay


def is_rough(timeline: Timeline) -> bool:
    """Whether the exercise value may end at a wall, step, or have a ridge as a call on a minimum has."""
    exercise, rule = timeline.exercise, timeline.aggregate.rule
    if exercise is None or not timeline.american:
        return False
    return (
        timeline.wall is not None
        or not exercise.amount.units
        or rule in ("function", "min" if exercise.amount.units > 0 else "max")
    )


def exercise_times(later: float, earlier: float, steps: int, rough: bool) -> Floats:
    """The ends of the steps, going back. Their number is a multiple of 8.

    What is read beside the boundary is as sharp as the last steps are short, so three eighths of them shrink fourfold
    in turn. The exact integral does best on equal steps.
    """
    lengths = np.ones(steps) if rough else np.repeat([64.0, 16.0, 4.0, 1.0], np.array([5, 1, 1, 1]) * (steps // 8))
    left = np.append(np.cumsum(lengths[::-1])[::-1], 0.0) / lengths.sum()
    return np.append(later, earlier + (later - earlier) * left[1:])


def hold(timeline: Timeline, space: Discretisation[Function], u: Function, later: float, earlier: float) -> Function:
    """From the value at the later time to that of not exercising at the earlier one, in the space's `steps`."""
    exercise, rough = timeline.exercise, is_rough(timeline)
    assert exercise is not None
    share, nothing = _ROUGH_SHARE if rough else 0.5, space.nothing()
    times = exercise_times(
        later, earlier, 8 * max(1, round(space.steps * (later - earlier) / timeline.maturity / 8)), rough
    )

    def lift(time: float, held: Function) -> Function:
        return space.gain(time, exercise.amount, held, exercise.where, True)

    # Without a first guess of the source, the trapezoid rule would keep a swing from step to step.
    source = space.add(nothing, 1 / (later - times[1]), lift(times[1], space.advance(u, later, times[1])))
    for start, end in pairwise(times.tolist()):
        stop_if_abandoned()
        step = start - end
        if rough:
            held = space.add(space.advance(u, start, end, source), -share * step, source)
        else:
            held = space.advance(space.add(u, step / 2, source), start, end)
        if end > earlier:
            gain = lift(end, held)
            u, source = space.add(held, 1.0, gain), space.add(nothing, 1 / (share * step), gain)
    return held
