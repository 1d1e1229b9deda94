"""Many calls of `price` at once: those of one shape share their launches."""

import time
from collections import defaultdict
from collections.abc import Mapping
from contextlib import suppress
from typing import Any

from ..backends.threads import serial_blas
from ..pricing.derivatives import Valuation
from ..pricing.engine import Engine
from ..pricing.estimate import Estimate
from ..pricing.plan import concluded, plan
from ..pricing.surface import Surface
from ..pricing.task import Task
from ..results.result import Result, make_result
from .price import checked_request, is_finite, price


def _answers(engine: Engine, tasks: list[Task]) -> dict[Task, Estimate[Valuation]]:
    """A batch that fails is halved, until the task at fault is by itself."""
    if len(tasks) < 2:
        return {}
    with suppress(Exception):
        return engine.solve_together(tasks)
    half = len(tasks) // 2
    return _answers(engine, tasks[:half]) | _answers(engine, tasks[half:])


def solved_together(planned: Mapping[int, tuple[Engine, Task]]) -> dict[int, Estimate[Valuation]]:
    """The estimates of those tasks that could be solved in a batch and met their tolerance, under the same keys."""
    by_engine = defaultdict(list)
    for engine, task in planned.values():
        if engine.shares_launches(task):
            by_engine[engine].append(task)
    answers = {task: found for engine, tasks in by_engine.items() for task, found in _answers(engine, tasks).items()}
    estimates = {
        key: concluded(engine, task, answers[task]) for key, (engine, task) in planned.items() if task in answers
    }
    return {key: found for key, found in estimates.items() if found.warning is None and is_finite(found)}


@serial_blas()
def price_together(calls: Mapping[int, Mapping[str, Any]]) -> dict[int, Result]:
    """The results of those calls that could be solved in a batch and met their tolerance, under the same keys.

    Every other call is left to `price`, which raises its own error or gives its own warning. Each result's `seconds`
    is an equal share of the time taken.
    """
    if len(calls) < 2:
        return {}
    start = time.perf_counter()
    requests = {}
    planned = {}
    for key, arguments in calls.items():
        with suppress(Exception):
            requests[key] = checked_request(**{**(price.__kwdefaults__ or {}), **arguments})
            planned[key] = plan(requests[key])
    estimates = solved_together(planned)
    seconds = (time.perf_counter() - start) / max(len(estimates), 1)
    results = {}
    for key, found in estimates.items():
        engine, task = planned[key]
        results[key] = make_result(requests[key], found, Surface.around(found, task, engine), seconds)
    return results
