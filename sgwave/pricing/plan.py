"""From a request to its engine and its task, and from those to the figures."""

import math
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

from ..contracts.timeline import Timeline
from ..contracts.watches import spelled_out
from ..errors import InputError
from ..models import Model, Process
from ..models.escrow import Payouts
from .derivatives import Valuation
from .dividends import formulations, looks_before_last_ex_date, payouts_of, with_dividends
from .engine import Engine
from .estimate import Estimate
from .greeks import Greeks
from .matching import engine_for
from .needs import Problem
from .payments import SHARE_OF_LAGS, discounted, has_lags, with_payment_days
from .request import Request
from .task import Task
from .tolerance import Tolerance


def _reads_off(problem: Problem) -> bool:
    """Whether sensitivities may come from the solution's own derivatives, without columns of their own.

    On a grid a derivative is less accurate than a solution, so there only the default space does that.
    """
    if not all(timeline.is_european or timeline.is_certain_cash for timeline in problem.timelines):
        return False
    return problem.process.has_normal_drivers or not problem.options.grid


class _Match(NamedTuple):
    """A way to state a request, and its engine. The `stated` timelines are those before any dividends or lags."""

    engine: Engine
    problem: Problem
    stated: Sequence[Timeline]
    payouts: Payouts


def _matched(request: Request, timelines_of: Callable[[Model], list[Timeline]]) -> _Match:
    """Cash dividends may leave two ways to state the problem. If no engine takes either, the refusal is of the last."""
    stated = timelines_of(request.model)
    process = request.model.process()
    payouts = payouts_of(process, stated, request.contract.maturity)
    *better, last = formulations(process, stated, payouts)

    def match(process: Process) -> _Match:
        terms = stated if process.model is request.model else timelines_of(process.model)
        timelines = [with_dividends(discounted(timeline, process), process, payouts) for timeline in terms]
        problem = Problem(process, timelines, request.options, request.rtol)
        return _Match(engine_for(problem, request.engines), problem, terms, payouts)

    for process in better:
        with suppress(InputError):
            return match(process)
    return match(last)


def _best_match(request: Request) -> _Match:
    """A watch is spelled out, unless an engine offers it and is not slower than usual on it."""
    stated = request.contract.timelines(request.model)

    def whole(model: Model) -> list[Timeline]:
        return stated if model is request.model else request.contract.timelines(model)

    def spelled(model: Model) -> list[Timeline]:
        return [part for timeline in whole(model) for part in spelled_out(timeline)]

    if all(timeline.watch is None for timeline in stated):
        return _matched(request, whole)
    try:
        found = _matched(request, whole)
    except InputError:
        return _matched(request, spelled)
    if math.isinf(found.engine.cost(found.problem, 0.0)):
        with suppress(InputError):
            return _matched(request, spelled)
    return found


def plan(request: Request) -> tuple[Engine, Task]:
    """The engine of a request, and the task of today's price."""
    contract = request.contract
    options = request.options
    engine, problem, stated, payouts = _best_match(request)
    process = problem.process
    names = Greeks.names_of(request.greeks, request.sensitivities)
    greeks = Greeks(process, names, contract.maturity if _reads_off(problem) else None, contract.maturity)
    tolerance = Tolerance(request.rtol, request.atol, engine.size(process, stated))
    if process.holds_escrow:
        moves_levels = any(looks_before_last_ex_date(timeline, payouts) for timeline in stated)
        greeks = replace(greeks, moves_levels=moves_levels)
        if names:  # the escrow adds a multiple of delta, and so of its error, to other Greeks
            tolerance = tolerance.times(float((process.spots / request.model.spots).min()))
    if has_lags(stated) and "rate" in greeks.variables:
        tolerance = tolerance.times(1 - SHARE_OF_LAGS)
    region = engine.region(process, contract.maturity, options)
    task = Task(process, problem.timelines, greeks, tolerance, process.today[None], options, region)
    if getattr(request.model, "cash_dividends", None):  # each further maturity has dividends of its own
        return engine, task
    return engine, replace(task, maturities=request.maturities)


def concluded(engine: Engine, task: Task, found: Estimate[Valuation]) -> Estimate[Valuation]:
    """An engine's answer with what the days of payment add to its Greeks, and with the engine's name."""
    figures, warning = with_payment_days(task, engine, found.figures)
    return replace(found, figures=figures, warning=found.warning or warning, engine=found.engine or engine.name)


def solve(engine: Engine, task: Task) -> Estimate[Valuation]:
    """The figures of a task. Whoever wants Greeks calls this, and not the engine."""
    return concluded(engine, task, engine.solve(task))
