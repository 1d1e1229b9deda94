"""`sgwave price`."""

import json
import sys
import warnings
from pathlib import Path
from typing import Annotated, Any

import typer

from ..errors import AccuracyWarning, BackendError, InputError, SolverError
from ..io.jobs import run_job
from ..io.tables import Row, result_rows, write_csv
from .console import BAD_INPUT, NOT_CONVERGED, Progress, complain, print_table, readable


def _show(job: Path, rows: list[Row]) -> None:
    table = (
        [name.replace("error_estimate", "error estimate"), *(readable(name, row[name]) for row in rows)]
        for name in rows[0]
    )
    print_table(str(job), [""] * (1 + len(rows)), table)


def price(
    jobs: Annotated[list[Path], typer.Argument(metavar="JOB...", help="TOML or JSON job files.")],
    as_json: Annotated[bool, typer.Option("--json", help="Print one JSON object a job.")] = False,
    as_csv: Annotated[bool, typer.Option("--csv", help="Print one CSV row a job, or a strike.")] = False,
    rtol: Annotated[float | None, typer.Option(help="Relative tolerance, in place of the job's.")] = None,
    greeks: Annotated[list[str] | None, typer.Option(help="Such as delta,vega; in place of the job's.")] = None,
    backend: Annotated[str | None, typer.Option(help="auto, cpu or cuda; in place of the job's.")] = None,
) -> None:
    """Price jobs. A bad job is reported, and the others still run."""
    if as_json and as_csv:
        raise InputError("--json and --csv are both set; choose one")
    names = None if greeks is None else [name.strip() for text in greeks for name in text.split(",")]
    given: dict[str, Any] = {"rtol": rtol, "greeks": names, "backend": backend}
    options = {name: value for name, value in given.items() if value is not None}
    statuses, all_rows = set(), []
    for job in jobs:
        try:
            with warnings.catch_warnings(record=True) as caught:
                warnings.simplefilter("always", AccuracyWarning)
                result = run_job(job, progress=Progress(str(job)), **options)
        except (InputError, BackendError, SolverError) as error:
            complain(str(error) if str(error).startswith(str(job)) else f"{job}: {error}")
            statuses.add(NOT_CONVERGED if isinstance(error, SolverError) else BAD_INPUT)
            continue
        for warning in caught:
            complain(f"{job}: {warning.message}", "warning")
        if result.converged is False:
            statuses.add(NOT_CONVERGED)
        if as_json:
            print(json.dumps({"job": str(job)} | result.to_dict()), flush=True)
        elif as_csv:
            all_rows += [{"job": str(job)} | row for row in result_rows(result)]
        else:
            _show(job, result_rows(result))
    if all_rows:
        write_csv(all_rows, sys.stdout)
    raise typer.Exit(min(statuses, default=0))
