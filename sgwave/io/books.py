"""Books: many jobs, of which a bad one does not stop the others."""

import os
import warnings
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

from .. import checks
from ..backends import select_backend
from ..entry.batches import price_together
from ..entry.price import price
from ..errors import BackendError
from ..executors import as_finished, check_executor, in_order
from ..methods import Adaptive, Aggregation
from ..results.result import Result
from .jobs import OPTIONS, Job, load_job
from .recording import recorded_warnings

# A batch spreads the cost of a task over several jobs. Many batches keep all workers busy to the end.
_FEWEST_BATCHES, _LARGEST_BATCH = 32, 64
_READ_AHEAD = 256  # jobs that are searched for company, where there is no executor

Arguments = dict[str, Any]


class Outcome(NamedTuple):
    """A job's result or the exception that it raised, and its warnings."""

    value: Result | Exception
    warnings: list[Warning]


def _attempt(call: Callable[[], Any]) -> Outcome:
    with recorded_warnings() as found:
        try:
            return Outcome(call(), found)
        except Exception as error:  # whatever one job raises, the rest of the book is still wanted
            return Outcome(error.with_traceback(None) if isinstance(error, MemoryError) else error, found)


def _price_batch(batch: Sequence[Arguments]) -> list[Outcome]:
    together = price_together(dict(enumerate(batch)))
    return [
        Outcome(together[k], []) if k in together else _attempt(partial(price, **arguments))
        for k, arguments in enumerate(batch)
    ]


def _on_executor(executor: Any, work: Mapping[int, Arguments], size: int) -> Iterator[tuple[int, Outcome]]:
    """A batch that is lost as a whole, as when it kills its workers, is tried again job by job."""
    places, again = list(work), dict(work)
    batches = [places[start : start + size] for start in range(0, len(places), size)]
    for k, finished in as_finished(executor, _price_batch, [[work[place] for place in batch] for batch in batches]):
        try:
            outcomes = finished()
        except Exception as error:
            if len(batches[k]) > 1:
                continue
            outcomes = [Outcome(error, [])]
        for place, outcome in zip(batches[k], outcomes, strict=True):
            del again[place]
            yield place, outcome
    if again:
        yield from _on_executor(executor, again, 1)


def _can_share_terms(arguments: Arguments) -> bool:
    """Aggregation also solves the full model in this process. Without the GPU for that, a worker takes the job."""
    if not isinstance(arguments["method"], Aggregation):
        return False
    if arguments.get("backend") == "cuda":
        try:
            select_backend("cuda")
        except BackendError:
            return False
    return True


def _in_this_process(
    work: Mapping[int, Arguments], executor: Any, progress: Callable[[int], Any]
) -> Iterator[tuple[int, Outcome]]:
    together = price_together(work)
    yield from ((place, Outcome(result, [])) for place, result in together.items())
    for place in sorted(work.keys() - together.keys()):
        yield place, _attempt(partial(price, **work[place], executor=executor, progress=progress(place)))


def _with_options(arguments: Arguments, options: Arguments) -> Arguments:
    """The command line's `max_seconds` goes into the job's method. A grid is one solve, which always finishes."""
    arguments = arguments | options
    seconds = arguments.pop("max_seconds", None)
    if seconds is not None and isinstance(arguments["method"], Adaptive):
        arguments["method"] = replace(arguments["method"], max_seconds=seconds)
    return arguments


def _loaded(job: Job, options: Arguments) -> tuple[Arguments | Exception, list[Warning]]:
    with recorded_warnings() as found:
        try:
            return _with_options(load_job(job), options), found
        except Exception as error:
            return error, found


def _unordered(
    jobs: Sequence[Job], executor: Any, options: Arguments, progress: Callable[[int], Any]
) -> Iterator[tuple[int, Outcome]]:
    """Files are read here, so workers need no access to them. A lone aggregation job shares out its own terms."""
    at_once = _READ_AHEAD if executor is None else max(len(jobs), 1)
    for start in range(0, len(jobs), at_once):
        with recorded_warnings():  # sets the recording up once, for all the blocks inside
            loaded = {place: _loaded(job, options) for place, job in enumerate(jobs[start : start + at_once], start)}
        work = {}
        for place, (arguments, notes) in loaded.items():
            if isinstance(arguments, Exception):
                yield place, Outcome(arguments, notes)
            else:
                work[place] = arguments
        if executor is None or not work or (len(jobs) == 1 and _can_share_terms(work[0])):
            outcomes = _in_this_process(work, executor, progress)
        else:
            outcomes = _on_executor(executor, work, min(_LARGEST_BATCH, max(1, len(work) // _FEWEST_BATCHES)))
        for place, (value, found) in outcomes:
            yield place, Outcome(value, loaded[place][1] + found)


def book_outcomes(
    jobs: Sequence[Job], executor: Any, options: Arguments, progress: Callable[[int], Any] = lambda place: None
) -> Iterator[Outcome]:
    """In the order of the jobs, each as soon as it is there. `progress` gives the `progress` of a job priced here."""
    return in_order(_unordered(jobs, executor, options, progress))


def _is_pair(job: object) -> bool:
    return isinstance(job, tuple | list) and len(job) == 2


def run_book(
    jobs: Iterable[Any], *, executor: Any = None, progress: Callable[[str], None] | None = None, **options: Any
) -> list[Result | Exception]:
    """Price each job, given as for `run_job`, or as (model, contract). One that fails has its exception as its result.

    `progress` is told how many are done.
    European baskets of one shape are solved together, each on the space that it would have had alone.
    `executor` is a `concurrent.futures.Executor` or a Dask client. `options` are as for `run_job`, and apply to all.
    If a worker dies, the results that have arrived are kept, and each other job has the executor's error.
    """
    if isinstance(jobs, str | os.PathLike | Mapping) or not isinstance(jobs, Iterable):
        checks.refuse("jobs", jobs, "a list of jobs, each a path, a mapping or (model, contract)")
    if progress is not None and not callable(progress):
        checks.refuse("progress", progress, "a function of one string")
    checks.choices("the options", list(options), OPTIONS)
    options = {name: list(value) if isinstance(value, Iterator) else value for name, value in options.items()}
    book = [dict(zip(("model", "contract"), job, strict=True)) if _is_pair(job) else job for job in jobs]
    outcomes: list[Outcome] = []
    for outcome in book_outcomes(book, check_executor(executor), options):
        outcomes.append(outcome)
        if progress:
            progress(f"{len(outcomes):,} of {len(book):,} jobs")
    for place, outcome in enumerate(outcomes):
        for warning in outcome.warnings:
            warnings.warn(f"jobs[{place}]: {warning}", type(warning), stacklevel=2)
    return [outcome.value for outcome in outcomes]
