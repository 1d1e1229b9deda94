"""`sgwave converge`."""

import re
from pathlib import Path
from typing import Annotated

import typer

from .. import studies
from ..errors import InputError
from ..studies.markets import SPECTRUM_STUDY, SPECTRUM_TITLE
from ..studies.rates import curves_of
from .cluster import Scheduler, connected
from .console import BAD_INPUT, Progress, complain, print_table, readable, shown_warnings

_COLUMNS = {
    "level": "level",
    "dofs": "unknowns",
    "l2_error": "L2 error",
    "l2_rate": "rate",
    "max_error": "max error",
    "max_rate": "rate",
    "dofs_rate": "rate in unknowns",
    "iterations": "GMRES",
    "seconds": "seconds",
    "memory": "MB",
}


def _numbers(option: str, text: str | None) -> list[int] | None:
    """From "2,3,6" or "4-9"."""
    if text is None:
        return None
    numbers: list[int] = []
    for part in text.split(","):
        match = re.fullmatch(r"\s*([0-9]{1,4})(?:(?:-|\.\.|:)([0-9]{1,4}))?\s*", part)
        if not match or not (span := range(int(match[1]), int(match[2] or match[1]) + 1)):
            raise InputError(f"{option} is {text!r}; it must be whole numbers or rising ranges, such as 2,3,6 or 4-9")
        numbers += span
    return numbers


def converge(
    study: Annotated[str | None, typer.Argument(metavar="JOB|STUDY", help="A job file, or a study's name.")] = None,
    dimensions: Annotated[str | None, typer.Option(metavar="LIST", help="Such as 2,3,6.")] = None,
    levels: Annotated[str | None, typer.Option(metavar="LIST", help="Such as 4-9.")] = None,
    csv: Annotated[Path | None, typer.Option(metavar="FILE", help="Save rows as they finish, and resume.")] = None,
    plot: Annotated[Path | None, typer.Option(metavar="FILE", help="Draw the errors: PNG, SVG or PDF.")] = None,
    backend: Annotated[str | None, typer.Option(help="auto, cpu or cuda.")] = None,
    scheduler: Scheduler = None,
    list_studies: Annotated[bool, typer.Option("--list", help="List the named studies.")] = False,
) -> None:
    """Measure errors, rates, time and memory by level and dimension."""
    if list_studies:
        for name, named in studies.named_studies().items():
            print(f"{name:26}{named.title}")
        print(f"{SPECTRUM_STUDY:26}{SPECTRUM_TITLE}; run it with `sgwave spectrum`")
        return
    if study is None:
        raise InputError("give a job file or a study's name; --list shows the studies")
    wanted_dimensions, wanted_levels = _numbers("--dimensions", dimensions), _numbers("--levels", levels)
    with connected(scheduler) as executor, shown_warnings():
        result = studies.converge(
            study,
            dimensions=wanted_dimensions,
            levels=wanted_levels,
            csv=csv,
            plot=plot,
            backend=backend,
            executor=executor,
            progress=Progress(study),
        )
    print(result.title)
    for label, curve in curves_of(result.rows).items():
        print()
        title = f"{label} (reference: {curve[0]['reference']}{'; relative errors' * result.relative})"
        print_table(title, list(_COLUMNS.values()), ([readable(key, row[key]) for key in _COLUMNS] for row in curve))
    if result.published:
        print(f"\nThe paper: {result.published}.")
    for message in result.skipped:
        complain(message)
    raise typer.Exit(BAD_INPUT if result.skipped else 0)
