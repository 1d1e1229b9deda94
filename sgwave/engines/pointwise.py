"""The engine of timelines that look at nothing with any variance."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ..checks import Floats
from ..contracts.timeline import Timeline
from ..errors import InputError
from ..models import Family, Process
from ..models.factors import YIELDS
from ..pricing.derivatives import Valuation
from ..pricing.engine import Engine
from ..pricing.estimate import Estimate, filled
from ..pricing.greeks import SENSITIVITY
from ..pricing.needs import Need, Offer, Problem
from ..pricing.pointwise import LEAST_DEVIATION, TimelineValue, is_certain
from ..pricing.task import Task


class PointwiseEngine(Engine):
    """It serves timelines that look at nothing with any variance."""

    name = "pointwise"
    offers = (Offer(frozenset(Family), frozenset(Need) - {Need.FIXINGS, Need.EXTREMUM, Need.WATCH}, cost=0),)
    is_shortcut = True

    def obstacle(self, problem: Problem) -> str | None:
        process = problem.process
        is_exact = all(is_certain(timeline, process) for timeline in problem.timelines)
        return None if is_exact or _is_nearly_certain(problem.timelines, process) else "model has variance"

    def solve(self, task: Task) -> Estimate[Valuation]:
        valuation = Valuation([(timeline.weight, TimelineValue(timeline, task.greeks)) for timeline in task.timelines])
        return exact(task, valuation)


def _is_nearly_certain(timelines: Sequence[Timeline], process: Process) -> bool:
    """Whether a lognormal market moves by less than a mesh can resolve, where only a mesh would serve."""
    if process.family is not Family.LOGNORMAL or all(timeline.is_european for timeline in timelines):
        return False
    return bool(process.deviations(max(timeline.maturity for timeline in timelines)).max() < LEAST_DEVIATION)


def exact(task: Task, valuation: Valuation) -> Estimate[Valuation]:
    """The figures of a valuation that has no error, with a warning where a derivative does not exist."""
    if "time" in task.greeks.variables and task.process.has_jumps and not task.maturity:
        raise InputError("greeks has theta, which under jumps needs a maturity above 0")
    if task.options.grid:
        return task.unestimated(valuation)
    figures = task.figures(valuation)
    errors = filled(figures, 0.0)
    if not all(is_certain(timeline, task.process) for timeline in task.timelines):
        errors["price"] += _neglected(task, valuation)
    found = task.estimate(valuation, figures, errors)
    if found.share > 1:
        return found.stopped_at(f"a standard deviation below {LEAST_DEVIATION:g}, which no mesh resolves")
    return replace(found, warning=_one_sided(task, valuation))


def _neglected(task: Task, valuation: Valuation) -> Floats:
    """What a tiny variance may do: the bend of the price over eight standard deviations along each asset."""
    moves = 8 * np.diag(task.process.deviations(task.maturity))
    here = valuation.read(task.points, 0).value
    bends = [
        valuation.read(task.points + move, 0).value + valuation.read(task.points - move, 0).value - 2 * here
        for move in moves
    ]
    return np.abs(bends).sum(axis=0)


def _one_sided(task: Task, valuation: Valuation) -> str | None:
    """Without variance, a payoff keeps its kink."""
    process = task.process
    if not task.greeks.names or task.is_on_surface:
        return None
    nudge = np.zeros_like(process.today)
    nudge[: process.count] = 1e-9 * (
        2 + np.cos(np.arange(process.count))
    )  # along no kink that a payoff is likely to have
    near = valuation.read(np.array([process.today + nudge, process.today - nudge]), min(task.greeks.order, 1))
    jumps = [np.ptp(part, axis=1).max() for part in (near.value, near.gradient) if part is not None]
    if max(jumps) > 1e-6 * task.tolerance.size:
        return "The forward is at a kink of the payoff and has no variance, so the Greeks are one-sided."
    at_rest = task.maturity and not process.deviations(task.maturity).any() and process.family is not Family.LOGNORMAL
    of_variance = [way.parameter for way in task.greeks.directions if way.parameter not in ("rate", *YIELDS)]
    if at_rest and of_variance:
        return f"The model has no variance, so the {SENSITIVITY}{of_variance[0]} is not resolved."
    return None
