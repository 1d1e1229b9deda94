"""`--scheduler`."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Annotated, Any

import typer

from ..errors import BackendError, InputError
from .console import complain

Scheduler = Annotated[
    str | None,
    typer.Option(metavar="ADDRESS", help="Run on the Dask cluster with this scheduler, such as tcp://host:8786."),
]


@contextmanager
def connected(address: str | None) -> Iterator[Any]:
    """A Dask client, or None without an address."""
    if address is None:
        yield None
        return
    try:
        from distributed import Client
    except ImportError:
        raise BackendError("--scheduler needs Dask; install it with: pip install 'sgwave[dask]'") from None
    if not address.strip():  # Dask would start a cluster of its own
        raise InputError("--scheduler is empty; it must be an address such as tcp://host:8786")
    try:
        client = Client(address, set_as_default=False)
    except (OSError, ValueError, RuntimeError) as error:
        raise InputError(f"--scheduler is {address!r}, where no Dask scheduler answers: {error}") from None
    with client:
        if not client.nthreads():
            complain(f"the scheduler at {address} has no workers yet; waiting for one", "note")
        yield client
