"""`sgwave fit`."""

import json
from pathlib import Path
from typing import Annotated, Any

import typer

from .. import checks
from ..calibration import calibrate
from ..calibration.starts import SEARCHES
from ..display.figures import plot_path, save_figure
from ..errors import InputError
from ..io.fits import as_toml, model_table, smile_table
from ..marketdata.smiles import Smile
from ..models import MODELS
from .console import NOT_CONVERGED, Progress, set_only, shown_warnings

_KINDS = {name: kind for name, kind in MODELS.items() if kind in SEARCHES}


def _remarks(smile: Smile) -> list[str]:
    counts = smile.left_out.reason.value_counts()
    left_out = ", ".join(f"{count:,} {reason}" for reason, count in counts.items())
    fitted = f"{(smile.weights > 0).sum():,} quotes at {len(smile.vol.times)} maturities."
    return [fitted, f"Left out: {left_out}."] if left_out else [fitted]


def fit(
    file: Annotated[Path, typer.Argument(metavar="FILE", help="An option chain, or a table of volatilities.")],
    model: Annotated[str | None, typer.Option(help=f"Calibrate one of {', '.join(_KINDS)}.")] = None,
    plot: Annotated[Path | None, typer.Option(metavar="FILE", help="Draw the fit: PNG, SVG or PDF.")] = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print one JSON object.")] = False,
    spot: Annotated[float | None, typer.Option(help="By default the file's.")] = None,
    today: Annotated[str | None, typer.Option(help="The day of the quotes; by default the file's.")] = None,
    rate: Annotated[float | None, typer.Option(help="By default from put-call parity.")] = None,
    dividend: Annotated[float | None, typer.Option(help="A yield; by default from put-call parity.")] = None,
    exercise: Annotated[str, typer.Option(help="european or american.")] = "european",
    asset: Annotated[str | None, typer.Option(help="Which of the file's assets.")] = None,
    kind: Annotated[str | None, typer.Option(help="call or put, where the file does not say.")] = None,
    maturity: Annotated[str | None, typer.Option(help="A date, a tenor or years, where the file has none.")] = None,
    strike_unit: Annotated[str | None, typer.Option(help="price, percent or fraction.")] = None,
    vol_unit: Annotated[str | None, typer.Option(help="fraction or percent.")] = None,
    date_order: Annotated[str | None, typer.Option(help="dmy, mdy or ymd, where a file is ambiguous.")] = None,
    decimal: Annotated[str | None, typer.Option(help="A point or a comma, where a file is ambiguous.")] = None,
) -> None:
    """Fit a smile or a model to quotes, and print it as a table for a job or a market file."""
    picture = None if plot is None else plot_path(plot)
    if model is not None:
        checks.choice("--model", model, _KINDS)
    options = set_only(spot=spot, today=today, rate=rate, dividend=dividend, asset=asset, kind=kind, maturity=maturity)
    options |= set_only(strike_unit=strike_unit, vol_unit=vol_unit, date_order=date_order, decimal=decimal)
    with shown_warnings():
        smile = Smile.from_quotes(file, exercise=exercise, **options)
        if isinstance(smile, dict):
            raise InputError(f"{file} has quotes of {checks.listed(smile)}; pick one with --asset")
        found: Any = smile if model is None else calibrate(_KINDS[model], smile, progress=Progress(model))
        table = smile_table(smile) if model is None else model_table(model, found)
    if as_json:
        print(json.dumps({"smile" if model is None else "model": table, "misfit": found.misfit}))
    else:
        for remark in (*_remarks(smile), f"The fit misses by {100 * found.misfit:.2f} points, root mean square."):
            print(f"# {remark}")
        print(as_toml(["model"] if model else ["smiles", asset] if asset else ["model", "smiles"], table))
    if picture:
        save_figure(found.plot(), picture)
    if model is not None and not found.converged:
        raise typer.Exit(NOT_CONVERGED)
