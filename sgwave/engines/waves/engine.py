"""Which timelines take periodic waves."""

from dataclasses import replace
from itertools import pairwise
from math import inf

import numpy as np

from ...contracts.timeline import Event, Timeline
from ...contracts.watches import safe_box
from ...models import Family, Process
from ...pricing.controller import climb
from ...pricing.derivatives import Valuation
from ...pricing.engine import Engine
from ...pricing.estimate import Estimate
from ...pricing.needs import ON_DATES, Need, Offer, Problem
from ...pricing.pointwise import is_certain
from ...pricing.task import Task
from .ladder import WaveLadder
from .schedule import cut_times
from .stages import sharpness

MOST_PERIODIC_ASSETS = 6
_MOST_STRETCH = 1000.0  # how many times the unknowns of independent assets a correlation may cost
_WIDEST_GROWTH = 1.5  # the deviation of a log-spot up to which the box's corners leave a call its digits
_MOST_EXERCISES = 50  # on two assets, where a Bermudan then takes as long on the default space
_FEW_FOR_WALLS = 3  # assets, up to which a mesh that ends at the walls is quicker for a barrier option
_FEW_LOOKS = 30  # of a watch, up to which a cut on each is as quick as soft walls
_TIGHT = 1e-5  # the rtol below which soft walls and smiles take so many steps that cuts and splines are quicker


def _is_convex_choice(event: Event, timeline: Timeline) -> bool:
    """Whether its amount has no step, and no ridge that it is taken on. An issuer's level is a cut like any other."""
    amount = event.amount
    side = event.where.side
    if not amount.units:
        return event.where.is_everywhere or (timeline.exercise is None and not np.ndim(event.where.level))
    is_struck = side == amount.units and np.array_equal(side * event.where.level, -amount.cash)
    return bool(is_struck and timeline.exercise is not None and side == -timeline.aggregate.inward)


def _obstacle(process: Process, timeline: Timeline) -> str | None:
    events = timeline.events
    if timeline.watch is not None and safe_box(timeline.watch, timeline.aggregate) is None:
        return "watch is of a level that is no wall for each asset by itself"
    if timeline.wall is not None and timeline.wall.deferred:
        return "contract pays its rebate at maturity"
    if not all(_is_convex_choice(event, timeline) for event in events if event.chooser):
        return "contract has a choice that is made on a ridge or a step"
    early = (event.where.level for event in events if not event.chooser and event.time < timeline.maturity)
    if any(np.ptp(level) for level in early if np.ndim(level)):
        return "contract has levels that differ by strike before its maturity"
    if timeline.grows and process.deviations(timeline.maturity).max() > _WIDEST_GROWTH:
        return "vols are too high for a call"
    times = [0.0, *cut_times(timeline)]
    if process.family is Family.LOCAL or timeline.watch is not None or timeline.wall is not None:
        times = process.cuts(0.0, timeline.maturity)  # a step may then lie anywhere
    covariances = np.array([process.covariance(*span) for span in pairwise(times)])
    deviations = np.sqrt(np.diagonal(covariances, axis1=1, axis2=2))
    if not deviations.all():
        return "model has an asset without variance"
    if np.linalg.eigvalsh(covariances / deviations[:, None] / deviations[:, :, None]).min() < 1e-9:
        return "model has a direction without variance"
    if (sharpness(covariances) * deviations).prod(axis=1).max() > _MOST_STRETCH:
        return "correlation is nearly singular"
    return None


class WaveEngine(Engine):
    """Timelines that look at a best-of, a worst-of or boxes, on dates or all the time."""

    name = "waves"
    offers = (
        Offer(
            frozenset({Family.LOGNORMAL, Family.LOCAL}),
            ON_DATES | {Need.WATCH, Need.WALL, Need.EXTREME, Need.DROPS, Need.GPU},
            cost=3,
            most_assets=MOST_PERIODIC_ASSETS,
            too_many="the model has {count} assets; a best-of or worst-of payoff, or a barrier, takes at most "
            f"{MOST_PERIODIC_ASSETS}, because its kinks run in many directions and need a full grid",
        ),
    )

    def obstacle(self, problem: Problem) -> str | None:
        process = problem.process
        if not any(timeline.aggregate.is_extreme or timeline.watches_spots for timeline in problem.timelines):
            return "contract looks at no single asset"
        solved = [timeline for timeline in problem.timelines if not is_certain(timeline, process)]
        if not solved or any(timeline.watch for timeline in problem.timelines if timeline not in solved):
            return "model has no variance"
        return next(filter(None, (_obstacle(process, timeline) for timeline in solved)), None)

    def cost(self, problem: Problem, offered: float) -> float:
        """Other spaces are quicker on one asset, and for many exercises on two. So are cuts, for a short watch."""
        timelines = problem.timelines
        count = problem.process.count
        watches = [timeline.watch for timeline in timelines if timeline.watch is not None]
        if any(watch.times is not None and len(watch.times) <= _FEW_LOOKS for watch in watches):
            return inf
        is_tight = problem.rtol < _TIGHT
        if is_tight and count <= 2 and any(watch.times is not None for watch in watches):
            return inf
        if problem.process.family is Family.LOCAL:
            return inf if count == 1 and (is_tight or Need.WALL in problem.needs) else offered
        if count == 1 and all(timeline.is_european or timeline.exercise is not None for timeline in timelines):
            return inf
        if count <= _FEW_FOR_WALLS and Need.WALL in problem.needs:
            return inf
        if count == 1 and any(watch.times is None for watch in watches):
            return inf
        if count == 2 and any(timeline.exercise and len(timeline.dates) > _MOST_EXERCISES for timeline in timelines):
            return inf
        return offered

    def may_fail(self, problem: Problem) -> bool:
        """Under smiles the steps can run out before the tolerance is met, which on one asset splines reach quickly."""
        return problem.process.family is Family.LOCAL and problem.process.count == 1

    def solve(self, task: Task) -> Estimate[Valuation]:
        return climb(WaveLadder(replace(task, maturities=())), task.options, task.frozen)
