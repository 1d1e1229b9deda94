"""`sgwave risk`."""

from pathlib import Path
from typing import Annotated

import typer

from .. import checks
from ..errors import InputError
from ..io.reports import FORMATS, Report, report_path, write_report
from ..io.reports.formats import amount
from ..io.trades import read_trades, rolled
from ..methods import Adaptive
from ..portfolio import Market
from .cluster import Scheduler, connected
from .console import NOT_CONVERGED, Progress, names_in, print_table, set_only, shown_warnings

_MOST_SHOCKS = 25


def _shocks(option: str, text: str) -> list[float]:
    """From percentages with commas between them."""
    try:
        percentages = [float(word.strip().removesuffix("%")) for word in text.split(",")]
    except ValueError:
        checks.refuse(option, text, "percentages with commas between them, such as -10,0,10")
    return sorted(
        {*(checks.array(option, percentages, -100.0, 1000.0, above=True, longest=_MOST_SHOCKS) / 100).tolist()}
    )


def _show_totals(report: Report) -> None:
    rows = (
        [measure, amount(total.value), f"{total.error:.1e}", checks.listed(list(total.doubtful))]
        for (asset, measure), total in report.totals.items()
        if asset is None
    )
    header = ["", "total", "error", "failed or not converged" if report.problems else ""]
    print_table(f"{len(report.portfolio.trades):,} trades on {report.market.today}", header, rows)


def risk(
    market_file: Annotated[Path, typer.Argument(metavar="MARKET", help="A TOML or JSON file of a market.")],
    trades_file: Annotated[
        Path, typer.Argument(metavar="TRADES", help="A TOML or JSON file of trades, or a sheet of notes.")
    ],
    outputs: Annotated[
        list[Path] | None,
        typer.Option("--output", "-o", metavar="FILE", help=f"A report: {', '.join(FORMATS)}. May be repeated."),
    ] = None,
    closes: Annotated[
        list[Path] | None, typer.Option(metavar="FILE", help="Prices to roll the notes with. May be repeated.")
    ] = None,
    measures: Annotated[list[str] | None, typer.Option(help="Such as delta,vega; by default all.")] = None,
    rtol: Annotated[float | None, typer.Option(help="Relative tolerance of each trade; by default 1e-4.")] = None,
    max_seconds: Annotated[float | None, typer.Option(help="Stop refining each trade after this time.")] = None,
    spot_shocks: Annotated[str, typer.Option(help="The page's ladder, in percent.")] = "-20,-10,0,10,20",
    vol_shocks: Annotated[str, typer.Option(help="The page's ladder, in points.")] = "-5,0,5",
    date_order: Annotated[str | None, typer.Option(help="dmy, mdy or ymd, where a sheet leaves it open.")] = None,
    decimal: Annotated[str | None, typer.Option(help="The decimal mark, where a sheet leaves it open.")] = None,
    backend: Annotated[str | None, typer.Option(help="auto, cpu or cuda.")] = None,
    scheduler: Scheduler = None,
) -> None:
    """Value a portfolio, with all its risk. A trade that fails is marked, and the others still run."""
    paths = [report_path("--output", path) for path in outputs or ()]
    for path in paths:
        if path.resolve() in {source.resolve() for source in (market_file, trades_file, *(closes or ()))}:
            raise InputError(f"--output is {str(path)!r}, which is also read; choose another file")
    shocks = _shocks("--spot-shocks", spot_shocks), _shocks("--vol-shocks", vol_shocks)
    layout = set_only(date_order=date_order, decimal=decimal)
    with shown_warnings():
        market = Market.read(market_file)
        portfolio = read_trades(trades_file, market.today, **layout)
        if closes:
            portfolio = rolled(portfolio, market, closes, **layout)
    with connected(scheduler) as executor, shown_warnings():
        options = set_only(rtol=rtol, method=Adaptive(max_seconds=max_seconds), backend=backend, executor=executor)
        found = portfolio.risk(market, measures=names_in(measures), progress=Progress("risk"), **options)
        report = Report(portfolio, market, found, options | {"progress": Progress("ladder")}, *shocks)
        for path in paths:
            write_report(report, path)
    _show_totals(report)
    raise typer.Exit(NOT_CONVERGED if report.problems else 0)
