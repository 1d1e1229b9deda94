"""The `sgwave` command. Results go to standard output, and progress and messages to standard error."""

import io
import sys

import typer

from ..errors import BackendError, InputError, SolverError
from .console import BAD_INPUT, NOT_CONVERGED, complain
from .converge import converge
from .info import info
from .price import price
from .spectrum import spectrum

app = typer.Typer(
    help="Price options on many assets by solving their PDE on wavelet sparse grids.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
)
for command in (price, converge, spectrum, info):
    app.command()(command)


def main() -> None:
    """Exit with 0 when done, 2 on bad input or a missing back end, and 3 when a result has not converged."""
    if isinstance(sys.stdout, io.TextIOWrapper):  # an asset's name may lie outside the terminal's encoding
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        app()
    except (InputError, BackendError, SolverError) as error:
        complain(str(error))
        sys.exit(NOT_CONVERGED if isinstance(error, SolverError) else BAD_INPUT)
