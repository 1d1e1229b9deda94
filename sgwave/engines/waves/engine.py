"""Which timelines take periodic waves, and the way to a tolerance."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import cache, partial
from itertools import pairwise
from math import exp, inf, prod

import numpy as np

from ...backends import select_backend, work
from ...contracts.timeline import Event, Timeline
from ...models import Family, Process
from ...pricing.derivatives import Valuation
from ...pricing.engine import Engine
from ...pricing.estimate import Estimate, Figures, LimitReached, distance, filled, refine, scaled
from ...pricing.needs import ON_DATES, Need, Offer, Problem
from ...pricing.pointwise import TimelineValue, is_certain, value_of
from ...pricing.task import Task
from .space import Periodic
from .stages import Stage, Stretch, choice_axes, cut_times, ruin_chance, sharpness, stages_of, stretches_of

MOST_PERIODIC_ASSETS = 6
_MOST_STRETCH = 1000.0  # how many times the unknowns of independent assets a correlation may cost
_WIDEST_GROWTH = 1.5  # the deviation of a log-spot up to which the box's corners leave a call its digits
_MOST_EXERCISES = 50  # on two assets, where a Bermudan then takes as long on the default space
_FEW_ASSETS = 3  # on which coarse grids can misplace a choice alike; on more, such errors average out
_STEP = 1.5  # of the depth, from one solve to the next
_COMPARED = 3  # coarser solves, from which the error is estimated
_SLOW_TAIL = 2.0  # what is left of an error that falls by a third, over its change
_SHALLOWEST, _DEEPEST = 2.0, 45.0
_FREE_STAGES = 4  # beyond the work of so many, `max_dofs` is shared among the stages
_LONGEST_AXIS = 2000
_TENSORS = 6  # that a date holds at once, beside three for each state
_ROUNDING = 2e-15


def _is_convex_choice(event: Event, timeline: Timeline) -> bool:
    """Whether its amount has no step, and no ridge that it is taken on."""
    if event.where.is_everywhere and not event.amount.units:
        return True
    amount, side = event.amount, event.where.side
    is_struck = side == amount.units and np.array_equal(side * event.where.level, -amount.cash)
    return bool(is_struck and timeline.exercise is not None and side == -timeline.aggregate.inward)


def _obstacle(process: Process, timeline: Timeline) -> str | None:
    events = timeline.events
    if not all(_is_convex_choice(event, timeline) for event in events if event.chooser):
        return "contract has a choice that is made on a ridge or a step"
    if any(np.ptp(event.where.level) for event in events if not event.chooser and event.time < timeline.maturity):
        return "contract has levels that differ by strike before its maturity"
    if timeline.grows and process.deviations(timeline.maturity).max() > _WIDEST_GROWTH:
        return "vols are too high for a call"
    for start, end in pairwise([0.0, *cut_times(timeline)]):
        covariance = process.covariance(start, end)
        deviations = np.sqrt(covariance.diagonal())
        if not deviations.all() or np.linalg.eigvalsh(covariance / np.outer(deviations, deviations))[0] < 1e-9:
            return "model has a direction without variance"
        if (sharpness(covariance) * deviations).prod() > _MOST_STRETCH:
            return "correlation is nearly singular"
    return None


class WaveEngine(Engine):
    """Timelines that look at a best-of, a worst-of or boxes, and only on dates."""

    name = "waves"
    offers = (
        Offer(
            frozenset({Family.LOGNORMAL}),
            ON_DATES | {Need.EXTREME, Need.DROPS, Need.GPU},
            cost=3,
            most_assets=MOST_PERIODIC_ASSETS,
            too_many="the model has {count} assets; a best-of or worst-of payoff, or a barrier, takes at most "
            f"{MOST_PERIODIC_ASSETS}, because its kinks run in many directions and need a full grid",
        ),
    )

    def obstacle(self, problem: Problem) -> str | None:
        process = problem.process
        if not any(timeline.aggregate.is_extreme or timeline.boxes for timeline in problem.timelines):
            return "contract looks at no single asset"
        solved = (timeline for timeline in problem.timelines if not is_certain(timeline, process))
        return next(filter(None, (_obstacle(process, timeline) for timeline in solved)), None)

    def cost(self, problem: Problem, offered: float) -> float:
        """Other spaces are quicker on one asset, and for many exercises on two."""
        timelines = problem.timelines
        if problem.process.count == 1 and all(own.is_european or own.exercise is not None for own in timelines):
            return inf
        if problem.process.count == 2 and any(own.exercise and len(own.dates) > _MOST_EXERCISES for own in timelines):
            return inf
        return offered

    def solve(self, task: Task) -> Estimate[Valuation]:
        return refine(_estimates(replace(task, maturities=())), task.options.report)


class _Depth:
    """The task on the stages of one depth."""

    def __init__(self, task: Task, stretches: dict[Timeline, list[Stretch]], depth: float) -> None:
        self._task, self._depth = task, depth
        self._stages = {timeline: stages_of(own, depth) for timeline, own in stretches.items()}
        self._tensors = [sizes for own, stages in self._stages.items() for sizes in self._sizes(own, stages)]
        self._unknowns = max(map(prod, self._tensors))
        self._states = max(len(own.first_times) for own in stretches)
        self._columns = task.strikes * (1 + len(task.greeks.directions))

    def _sizes(self, timeline: Timeline, stages: list[Stage]) -> Iterator[list[int]]:
        """The lengths of the axes of each stage's largest tensor."""
        choices = {event.time for event in timeline.events if event.chooser}
        for number, stage in enumerate(stages):
            axes = choice_axes(stages, number) if stage.end in choices else stage.axes
            yield [axis.size for axis in axes]

    def obstacle(self) -> str | None:
        """The limit that this depth is past, if any."""
        options, most = self._task.options, self._task.options.adaptive.max_dofs
        if self._unknowns > most or sum(map(prod, self._tensors)) > _FREE_STAGES * most:
            return f"max_dofs = {most:,}"
        if max(map(max, self._tensors)) > _LONGEST_AXIS or self._depth > _DEEPEST:
            return "the finest waves"
        memory = options.memory_limit(select_backend(options.backend))
        if 8.0 * self._unknowns * self._columns * (_TENSORS + 3 * self._states) > memory:
            return f"the {memory / 1e9:.3g} GB of max_memory and what is free"
        return None

    def solve(self) -> Valuation:
        """On one back end."""
        task = self._task
        cost = work.ONE_PASS * self._states * sum(map(prod, self._tensors)) / self._unknowns
        backend, parts = select_backend(task.options.backend, self._unknowns * self._columns, cost), []
        for timeline in task.timelines:
            worth = TimelineValue(timeline, task.greeks)
            if timeline in self._stages:
                space = Periodic(timeline, task.greeks, self._stages[timeline], backend)
                worth = value_of(timeline, task.greeks, space)
            parts.append((timeline.weight, worth))
        details = {"waves": max(self._tensors, key=prod), "depth": self._depth}
        return Valuation(parts, self._unknowns, backend.name, details)

    @property
    def rounding(self) -> float:
        """The error that no change between depths shows. A call is largest in the box's corner."""
        corners = (axis.high for own, stages in self._stages.items() if own.grows for axis in stages[-1].axes)
        return _ROUNDING * self._task.tolerance.size * float(np.exp(max(corners, default=0.0)))


def _first_depths(task: Task, at: Callable[[float], _Depth]) -> list[float]:
    """They end at what the tolerance should need, or at what the limits allow."""
    depth = max(-float(np.log(task.tolerance.rtol * task.tolerance.share)), _SHALLOWEST + 2 * _STEP)
    if task.process.count <= _FEW_ASSETS and any(timeline.has_choice for timeline in task.timelines):
        depth += _STEP
    while depth - _STEP / 3 >= _SHALLOWEST + 2 * _STEP and at(depth).obstacle():
        depth -= _STEP / 3
    return [own for own in (depth - _STEP * np.arange(_COMPARED, -1, -1)).tolist() if own >= _SHALLOWEST]


def _errors(history: dict[float, Figures], ruin: float) -> Figures:
    """An error is exp(−depth) times a factor that changes sign at random, and each coarser solve is a sample of that.

    The largest sample is taken, for one step less than the last depth. But a spot that falls to 0 on an ex-date leaves
    a kink, whose error hardly falls. Its share of a sample is at most the chance of such `ruin`, over exp(−depth).
    """
    *coarser, (depth, figures) = list(history.items())[-1 - _COMPARED :]
    if len(coarser) < 2:
        return filled(figures, np.inf)
    samples = []
    for own, other in coarser:
        of_ruin = _SLOW_TAIL * min(ruin * exp(own), 1.0)
        samples.append(scaled(distance(figures, other), max(exp(own + _STEP - depth), of_ruin)))
    return {name: np.max([sample[name] for sample in samples], axis=0) for name in figures}


def _estimates(task: Task) -> Iterator[Estimate[Valuation]]:
    history: dict[float, Figures] = {}
    solved = [timeline for timeline in task.timelines if not is_certain(timeline, task.process)]
    at = cache(partial(_Depth, task, {own: stretches_of(task.process, own, task.moves) for own in solved}))
    depths, ruin = _first_depths(task, at), max(ruin_chance(task.process, own, task.moves) for own in solved)
    while True:
        trial = at(depth := depths.pop(0))
        if limit := trial.obstacle():
            raise LimitReached(limit)
        valuation = trial.solve()
        history[depth] = task.figures(valuation)
        errors = _errors(history, ruin)
        errors["price"] += trial.rounding
        found = task.estimate(valuation, history[depth], errors)
        if not depths:
            yield found
            needed = float(np.clip(np.log(found.share) + _STEP / 3, _STEP, 2 * _STEP))
            depths = [depth + (_STEP / 2 if at(depth + needed).obstacle() else needed)]
        elif at(depths[0]).obstacle():
            yield found
