"""`sgwave spectrum`."""

import json
import sys
from pathlib import Path
from typing import Annotated, Any

import typer

from ..display.figures import plot_path
from ..documents import is_document
from ..errors import InputError
from ..io.jobs import load_model
from ..io.spectra import plot_spectrum, spectrum_rows
from ..io.tables import write_csv
from ..models import BlackScholes
from ..studies import markets
from .console import check_format, names_in, print_table, readable, set_only, shown_warnings


def _market(sources: list[str], options: dict[str, Any]) -> BlackScholes:
    is_study = sources == [markets.SPECTRUM_STUDY]
    if not is_study and not any(is_document(Path(source)) for source in sources):
        return BlackScholes.from_history(sources, **options)
    if len(sources) > 1:
        raise InputError("a job is given beside other files; give one job, or files of prices")
    for name in options:
        raise InputError(f"--{name.replace('_', '-')} is for files of prices; a job sets {name} in its model table")
    model = markets.generated_market() if is_study else load_model(sources[0])
    if not isinstance(model, BlackScholes):
        raise InputError(f"{sources[0]}: model.type must be 'black-scholes' for a spectrum")
    return model


def spectrum(
    sources: Annotated[
        list[str], typer.Argument(metavar="JOB|FILE...", help=f"A job, files of prices, or {markets.SPECTRUM_STUDY}.")
    ],
    plot: Annotated[Path | None, typer.Option(metavar="FILE", help="Draw the spectrum: PNG, SVG or PDF.")] = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print one JSON object.")] = False,
    as_csv: Annotated[bool, typer.Option("--csv", help="Print one CSV row a component.")] = False,
    window: Annotated[int | None, typer.Option(help="Use only this many of the latest returns.")] = None,
    periods_per_year: Annotated[float | None, typer.Option(help="252 unless given.")] = None,
    tickers: Annotated[list[str] | None, typer.Option(help="Such as AAPL,KO; by default all.")] = None,
    date_order: Annotated[str | None, typer.Option(help="dmy, mdy or ymd, where a file is ambiguous.")] = None,
    decimal: Annotated[str | None, typer.Option(help="A point or a comma, where a file is ambiguous.")] = None,
    price_column: Annotated[str | None, typer.Option(help="The field that holds the prices; else the close.")] = None,
) -> None:
    """Show the eigenvalues and recovery ratios of a market's covariance."""
    check_format(as_json, as_csv)
    picture = None if plot is None else plot_path(plot)
    options = set_only(window=window, periods_per_year=periods_per_year, tickers=names_in(tickers))
    options |= set_only(date_order=date_order, decimal=decimal, price_column=price_column)
    with shown_warnings():
        found = _market(sources, options).spectrum()
    rows, is_study = spectrum_rows(found), sources == [markets.SPECTRUM_STUDY]
    title = markets.SPECTRUM_TITLE if is_study else sources[0] if len(sources) == 1 else f"{len(sources)} files"
    if as_json:
        print(json.dumps({name: [row[name] for row in rows] for name in rows[0]}))
    elif as_csv:
        write_csv(rows, sys.stdout)
    else:
        print_table(title, list(rows[0]), ([readable(name, value) for name, value in row.items()] for row in rows))
        if is_study:
            print(f"\nThe paper: {markets.SPECTRUM_PUBLISHED}.")
    if picture:
        plot_spectrum(found, picture, title)
