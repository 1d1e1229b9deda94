"""A checked call of `price`."""

from collections.abc import Sequence
from dataclasses import dataclass

from ..contracts import Contract
from ..models import Model
from .engine import Engine
from .options import Options


@dataclass(frozen=True)
class Request:
    """What is to be priced, to what accuracy, and by which of the `engines`."""

    model: Model
    contract: Contract
    options: Options
    engines: Sequence[Engine]
    rtol: float = 1e-4
    atol: float | None = None
    greeks: tuple[str, ...] = ()
    sensitivities: tuple[str, ...] = ()
    maturities: tuple[float, ...] = ()  # further ones, at which only the price is wanted
