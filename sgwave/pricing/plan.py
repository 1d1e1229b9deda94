"""From a request to its engine and its task, and from those to the figures."""

from dataclasses import replace

from ..contracts.watches import spelled_out
from ..errors import InputError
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

    On a grid a derivative is less accurate than a solution, so there only the rotated space does that.
    """
    if not all(timeline.is_european or timeline.is_certain_cash for timeline in problem.timelines):
        return False
    return problem.process.has_normal_drivers or not problem.options.grid


def plan(request: Request) -> tuple[Engine, Task]:
    """The engine of a request, and the task of today's price.

    Cash dividends may leave two ways to state the problem. If no engine takes either, the refusal is of the last.
    """
    contract = request.contract
    options = request.options
    stated = [part for timeline in contract.timelines(request.model) for part in spelled_out(timeline)]
    process = request.model.process()
    payouts = payouts_of(process, stated, contract.maturity)
    ways = formulations(process, stated, payouts)
    for process in ways:
        if process.model is not request.model:
            stated = [part for timeline in contract.timelines(process.model) for part in spelled_out(timeline)]
        timelines = [with_dividends(discounted(timeline, process), process, payouts) for timeline in stated]
        problem = Problem(process, timelines, options)
        try:
            engine = engine_for(problem, request.engines)
        except InputError:
            if process is ways[-1]:
                raise
        else:
            break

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
