"""The `sgwave` command. Results go to standard output, and progress and messages to standard error."""

import atexit
import gc
import io
import sys
from typing import Annotated

import typer

from .._version import __version__
from .console import STATUSES, report
from .converge import converge
from .fit import fit
from .info import info
from .price import price
from .risk import risk
from .spectrum import spectrum

_REPORTED: tuple[type[Exception], ...] = (*STATUSES, MemoryError)

app = typer.Typer(
    help="Price options on many assets by solving their PDE on wavelet sparse grids.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
)
for command in (price, risk, converge, spectrum, fit, info):
    app.command()(command)


def _show_version(wanted: bool) -> None:
    if wanted:
        print(f"sgwave {__version__}")
        raise typer.Exit


@app.callback()
def _common(
    version: Annotated[bool, typer.Option("--version", help="Show the version.", callback=_show_version)] = False,
) -> None:
    pass


def run() -> None:
    """Exit with 0 when done, 2 on bad input or a missing back end, and 3 when a result has not converged."""
    if isinstance(sys.stdout, io.TextIOWrapper):  # an asset's name may lie outside the terminal's encoding
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        app()
    except _REPORTED as error:
        sys.exit(report(error))


def main() -> None:
    """`run`, in a process of its own. The collector would spend much of a small job on the libraries' objects."""
    gc.freeze()
    gc.set_threshold(20_000)
    atexit.register(gc.freeze)
    run()
