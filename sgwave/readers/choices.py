"""What the user says about the files, where they do not say it themselves."""

from typing import NamedTuple


class Choices(NamedTuple):
    """The arguments of `BlackScholes.from_history` that bear on how a sheet is read."""

    tickers: tuple[str, ...] | None
    date_order: str | None
    decimal: str | None
    price_column: str | None
