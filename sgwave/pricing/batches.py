"""Many calls of `price` at once: those of one shape share their launches."""

import time
from collections import defaultdict
from collections.abc import Mapping
from contextlib import suppress
from typing import Any

from ..backends.threads import serial_blas
from ..solvers.refinement import Estimate
from .entry import checked_request, is_finite, price
from .readings import Valuation
from .result import Result, make_result
from .route import Route
from .routes import plan
from .surface import Surface
from .task import Task


def _answers(route: Route, tasks: list[Task]) -> dict[Task, Estimate[Valuation]]:
    """A batch that fails is halved, until the task at fault is by itself."""
    if len(tasks) < 2:
        return {}
    with suppress(Exception):
        return route.solve_together(tasks)
    half = len(tasks) // 2
    return _answers(route, tasks[:half]) | _answers(route, tasks[half:])


@serial_blas()
def price_together(calls: Mapping[int, Mapping[str, Any]]) -> dict[int, Result]:
    """The results of those calls that could be solved in a batch and met their tolerance, under the same keys.

    Every other call is left to `price`, which raises its own error or gives its own warning. Each result's `seconds`
    is an equal share of the time taken.
    """
    if len(calls) < 2:
        return {}
    start, requests, by_route = time.perf_counter(), {}, defaultdict(list)
    for key, arguments in calls.items():
        with suppress(Exception):
            request = checked_request(**{**(price.__kwdefaults__ or {}), **arguments})
            route, task = plan(request)
            if route.shares_launches(task):
                requests[task] = key, request, route
                by_route[route].append(task)
    answers = {task: found for route, tasks in by_route.items() for task, found in _answers(route, tasks).items()}
    seconds, results = (time.perf_counter() - start) / max(len(answers), 1), {}
    for task, found in answers.items():
        key, request, route = requests[task]
        if found.shortfall is None and is_finite(found):
            results[key] = make_result(request, found, Surface.around(found, task, route), seconds)
    return results
