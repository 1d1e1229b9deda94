"""`sgwave price`."""

import io
import json
import sys
from pathlib import Path
from typing import Annotated

import typer

from .. import checks
from ..display.figures import plot_path
from ..display.files import output_path, write_file
from ..errors import AccuracyWarning, InputError
from ..io.books import book_outcomes
from ..io.surfaces import VALUES, plot_result
from ..io.tables import Row, chance_rows, result_rows, write_csv
from ..results.explanation import explanation
from .cluster import Scheduler, connected
from .console import (
    NOT_CONVERGED,
    Progress,
    check_format,
    complain,
    names_in,
    print_table,
    readable,
    report,
    set_only,
    shown_warnings,
)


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
    chances: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Write the notes' chances to a CSV file, and not as columns.")
    ] = None,
    rtol: Annotated[float | None, typer.Option(help="Relative tolerance, in place of the job's.")] = None,
    greeks: Annotated[list[str] | None, typer.Option(help="Such as delta,vega; in place of the job's.")] = None,
    backend: Annotated[str | None, typer.Option(help="auto, cpu or cuda; in place of the job's.")] = None,
    today: Annotated[
        str | None, typer.Option(metavar="DATE", help="Such as 2027-03-15; in place of the job's.")
    ] = None,
    plot: Annotated[Path | None, typer.Option(metavar="FILE", help="Draw one job's surface and levels.")] = None,
    plot_value: Annotated[str | None, typer.Option(help=f"What to draw: {', '.join(VALUES)}.")] = None,
    plot_assets: Annotated[list[str] | None, typer.Option(help="Two names, or numbers from 0, such as 0,2.")] = None,
    scheduler: Scheduler = None,
    max_seconds: Annotated[float | None, typer.Option(help="Stop refining each job after this time.")] = None,
    explain: Annotated[bool, typer.Option("--explain", help="Say why each engine ran, and what it estimates.")] = False,
) -> None:
    """Price jobs. A bad job is reported, and the others still run."""
    check_format(as_json, as_csv)
    if plot is None and (plot_value or plot_assets):
        raise InputError("--plot-value and --plot-assets need --plot FILE")
    if plot is not None and len(jobs) > 1:
        raise InputError(f"--plot draws one job, but {len(jobs)} are given")
    picture = None if plot is None else plot_path(plot)
    drawn = plot_value and checks.choice("--plot-value", plot_value, VALUES)
    options = set_only(rtol=rtol, greeks=names_in(greeks), backend=backend, today=today, max_seconds=max_seconds)
    chances_file = None if chances is None else output_path("--chances", chances)
    statuses, all_rows, all_chances = set(), [], []
    with connected(scheduler) as executor:
        outcomes = book_outcomes(jobs, executor, options, lambda place: Progress(str(jobs[place])))
        for job, (result, notes) in zip(jobs, outcomes, strict=True):
            for note in notes:
                complain(f"{job}: {note}", "warning")
            if isinstance(result, Exception):
                statuses.add(report(result, str(job)))
                continue
            if result.converged is False:
                statuses.add(NOT_CONVERGED)
            try:
                with shown_warnings() as later:  # a note's probabilities are solved for here
                    fields, rows = (result.to_dict(), []) if as_json else ({}, result_rows(result, not chances))
                    if chances:
                        all_chances += [{"job": str(job)} | row for row in chance_rows(result)]
            except InputError as error:
                statuses.add(report(error, str(job)))
                continue
            statuses |= {NOT_CONVERGED for note in later if isinstance(note, AccuracyWarning)}
            if as_json:
                print(json.dumps({"job": str(job)} | fields), flush=True)
            elif as_csv:
                all_rows += [{"job": str(job)} | row for row in rows]
            else:
                _show(job, rows)
            if explain:  # beside JSON or CSV it goes to the standard error
                print(*explanation(result), sep="\n", file=sys.stderr if as_json or as_csv else sys.stdout)
    if all_rows:
        write_csv(all_rows, sys.stdout)
    if chances_file:
        write_csv(all_chances, table := io.StringIO(), ["job", "outcome", "time", "chance"])
        write_file(chances_file, table.getvalue().encode())
    if picture and not isinstance(result, Exception):
        with shown_warnings() as notes:
            plot_result(result, picture, jobs[0].name, drawn or None, names_in(plot_assets))
        statuses |= {NOT_CONVERGED for note in notes if isinstance(note, AccuracyWarning)}
    raise typer.Exit(min(statuses, default=0))
