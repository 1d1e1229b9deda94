"""`converge`: run a study or a job over dimensions and levels."""

import os
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from io import StringIO
from itertools import islice
from pathlib import Path
from typing import Any

from .. import checks
from ..backends import BACKEND_NAMES, select_backend
from ..display.figures import plot_path
from ..display.files import PathLike, output_path, write_file
from ..errors import BackendError, InputError, SolverError
from ..executors import as_finished, check_executor
from ..io.jobs import Job
from ..io.tables import Row, write_csv
from .from_jobs import job_study
from .journal import Journal
from .markets import SPECTRUM_STUDY
from .measuring import Assignment, Record, measure
from .plots import plot_study
from .rates import curves_of, rows_of
from .study import Run, Study, named_studies

_HIGHEST_LEVEL, _MOST_DIMENSIONS = 30, 2000


@dataclass(frozen=True, eq=False)
class Convergence:
    """What `converge` returns.

    `rows` has a dict for each run and quantity, with the columns of the CSV file; later releases may add columns.
    `relative` says whether each error is divided by the same norm of its reference. `skipped` has a message for each
    run that was refused, as for lack of memory, or lost with a worker. `published` is what the paper of a named study
    reports, or empty.
    """

    title: str
    published: str
    relative: bool
    rows: list[Row] = field(repr=False)
    skipped: list[str]
    _study: Study = field(repr=False)
    _finest: dict[str, list[float]] = field(repr=False)

    @property
    def rates(self) -> dict[str, dict[str, float | None]]:
        """For each curve, `l2_rate`, `max_rate` and `dofs_rate` as fitted to its finest levels."""
        found = {}
        for label, curve in curves_of(self.rows).items():
            last = next((row for row in reversed(curve) if row["l2_error"]), curve[-1])
            found[label] = {name: last[name] for name in ("l2_rate", "max_rate", "dofs_rate")}
        return found

    def plot(self, path: PathLike) -> None:
        """Draw the errors to a PNG, SVG, PDF or JPEG file."""
        plot_study(self._study, self.rows, self._finest, plot_path(path))


def _whole_numbers(name: str, values: Any, low: int, high: int) -> list[int] | None:
    if values is None:
        return None
    if isinstance(values, str | Mapping):
        checks.refuse(name, values, "a list of whole numbers")
    given = islice(values, 10 * high) if isinstance(values, Iterable) else [values]
    if not (numbers := sorted({checks.whole(f"an entry of {name}", value, low, high) for value in given})):
        checks.refuse(name, values, "a list of at least one whole number")
    return numbers


def _find(study: Job | Study, dimensions: Sequence[int] | None, levels: Sequence[int] | None) -> Study:
    if isinstance(study, Study):
        return study
    if isinstance(study, str):
        if study in (named := named_studies()):
            return named[study]
        if study == SPECTRUM_STUDY:
            raise InputError(f"{study} is a spectrum, not a convergence run; show it with `sgwave spectrum {study}`")
        if not os.path.exists(study) and not Path(study).suffix:
            checks.refuse("study", study, f"a job file or one of {', '.join(named)}{checks.suggestion(study, named)}")
    return job_study(study, dimensions, levels)


def _runs(study: Study, dimensions: Sequence[int] | None, levels: Sequence[int] | None, backend: str) -> list[Run]:
    allowed = sorted({*study.dimensions, *study.allowed_dimensions})
    for dimension in dimensions or ():
        if dimension not in allowed:
            checks.refuse("an entry of dimensions", dimension, f"one of {allowed} for {study.name}")
    return [
        Run(variant, dimension, level, backend)
        for dimension in dimensions or study.dimensions
        for variant in study.variants
        for level in levels or sorted(study.default_levels(variant, dimension))
    ]


def _task(study: Study, run: Run) -> Assignment:
    coarsest = min([run.level, *study.default_levels(run.variant, run.dimension)])
    return Assignment(study.name + study.fingerprint, study.solve, study.exact, run, run._replace(level=coarsest))


def _label(run: Run) -> str:
    return ", ".join(filter(None, [run.variant, f"dimension {run.dimension}", f"level {run.level}"]))


def _reason(error: Exception) -> str:
    """Other libraries' errors may say little or nothing without their names."""
    if isinstance(error, InputError | SolverError | BackendError):
        return str(error)
    return f"{type(error).__name__}: {error}".removesuffix(": ")


def _save(rows: Sequence[Row], path: Path, journal: Journal | None) -> None:
    if journal:
        journal.keep_old_table()
    text = StringIO()
    write_csv(rows, text)
    write_file(path, text.getvalue().encode())


def converge(
    study: Job | Study,
    *,
    dimensions: Iterable[int] | None = None,
    levels: Iterable[int] | None = None,
    csv: PathLike | None = None,
    plot: PathLike | None = None,
    backend: str | None = None,
    executor: Any = None,
    progress: Callable[[str], None] | None = None,
) -> Convergence:
    """Solve a problem on each of the `levels` in each of the `dimensions`, and measure its errors and their rates.

    `study` is a job, as for `run_job`, or the name of a paper's experiment; `sgwave converge --list` shows those. The
    levels, dimensions and `backend` default to its own. The file `csv` is brought up to date as each run finishes, and
    a later call with the same file skips the runs that it holds. `plot` names a picture of the errors.
    `executor`, a `concurrent.futures.Executor` or a Dask client, takes the runs side by side. `progress` is called with
    a line of text after each.

    A run that is refused, or lost with a worker, is listed in `Convergence.skipped`, and the others are kept. If none
    is left, this raises.
    """
    dimensions = _whole_numbers("dimensions", dimensions, 1, _MOST_DIMENSIONS)
    levels = _whole_numbers("levels", levels, 0, _HIGHEST_LEVEL)
    table, picture = None if csv is None else output_path("csv", csv), None if plot is None else plot_path(plot)
    check_executor(executor)
    if progress is not None and not callable(progress):
        checks.refuse("progress", progress, "a function of one string")
    found = _find(study, dimensions, levels)
    backend = checks.choice("backend", found.backend if backend is None else backend, BACKEND_NAMES)
    if executor is None:  # a worker may have a device that this process lacks
        select_backend(backend)
    runs = _runs(found, dimensions, levels, backend)
    journal = Journal(table, found) if table and (table.is_file() or not table.exists()) else None
    records: dict[Run, Record] = {run: record for run in runs if journal and (record := journal.get(run))}
    pending = sorted((run for run in runs if run not in records), key=lambda run: run.level)
    refused: dict[Run, Exception] = {}
    for place, outcome in as_finished(executor, measure, [_task(found, run) for run in pending]):
        run = pending[place]
        try:
            records[run] = outcome()
        except Exception as error:  # a run that is too large may take its worker down, which an executor reports
            if executor is None and not isinstance(error, InputError | SolverError | BackendError | MemoryError):
                raise
            refused[run] = error
            continue
        if table and journal:
            journal.add(run, records[run])
            _save(rows_of(found, runs, records), table, journal)
        if progress:
            progress(f"{len(records)} of {len(runs)} runs done: {_label(run)}")
    if not records:
        raise refused[runs[0]]
    skipped = [f"{_label(run)}: {_reason(refused[run])}" for run in runs if run in refused]
    rows, finest = rows_of(found, runs, records), records[max(records, key=lambda run: run.level)].values
    result = Convergence(found.title, found.published, found.relative, rows, skipped, found, finest)
    if table:
        _save(result.rows, table, journal)
    if picture:
        result.plot(picture)
    return result
