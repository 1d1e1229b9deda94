"""A position in a contract, and the model and terms with which a market values it."""

import datetime
from collections.abc import Iterable, Mapping
from contextlib import suppress
from dataclasses import KW_ONLY, dataclass, replace
from typing import Any

import numpy as np

from .. import checks
from ..contracts import CONTRACTS, Contract, European, Lookback, Note
from ..errors import InputError
from ..models import GaussianCopula, Model
from ..times import DAYS_A_YEAR, has_dates, in_years
from .ageing import Aged
from .marginals import smile_at
from .market import Market, check_model_name
from .shifts import place_of


def has_calendar_dates(contract: Contract) -> bool:
    """Whether its times need the day on which it is priced."""
    try:
        in_years("contract", contract, None)
    except InputError:
        return True
    return has_dates(contract.maturity)


def started_by(note: Note, day: datetime.date) -> Note:
    """A new note without a `start` starts on the first day that it is priced, and not again on a later one."""
    is_new = note.start is None and note.knocked_in is None and note.missed_coupons is None
    return replace(note, start=day) if is_new else note


def constant_closes(market: Market, first: datetime.date, last: datetime.date) -> Any:
    """A DataFrame of the market's spots on each day from the first to the last."""
    import pandas as pd

    days = pd.date_range(first, last)
    return pd.DataFrame(np.tile(market.spots, (len(days), 1)), days, list(market.names))


@dataclass(frozen=True, eq=False)
class Trade:
    """So many of a `contract` with one strike. A negative `quantity` is short.

    Its assets are those that the contract's `initial` or `weights` name, or else `assets`, in the order of any lists
    in the contract. With smiles, a European takes the copula and anything else local volatility. `model` picks
    another, as in `Market.model`.
    """

    contract: Contract
    quantity: float = 1.0
    _: KW_ONLY
    assets: Iterable[str] | None = None
    model: Any = None

    def __post_init__(self) -> None:
        if not isinstance(self.contract, Contract):
            checks.refuse("contract", self.contract, f"one of {', '.join(k.__name__ for k in CONTRACTS.values())}")
        if np.ndim(strike := getattr(self.contract.payoff, "strike", 0.0)):
            checks.refuse("strike", strike, "one number in a trade; make a trade of each")
        assets = [self.assets] if isinstance(self.assets, str) else self.assets
        checks.assign(
            self,
            quantity=checks.number("quantity", self.quantity),
            assets=None if assets is None else checks.distinct_names("assets", assets),
            model=None if self.model is None else check_model_name(self.model),
        )

    def assets_in(self, market: Market) -> tuple[str, ...]:
        """The names of its assets, which the market must have."""
        tables = (getattr(self.contract.payoff, key, None) for key in ("initial", "weights"))
        names = tuple(self.assets or next((table for table in tables if isinstance(table, Mapping)), ()))
        if not names and len(market.names) > 1:
            raise InputError("assets is missing, and the contract names none in its initial or its weights")
        for name in names:
            place_of("assets" if self.assets else "the contract", name, market.names)
        return names or market.names

    def model_name(self, market: Market) -> str:
        """The job type of its model. A European takes local volatility only where the copula cannot serve.

        That is where its spots fall on ex-dates. On one asset the two have the same law, so it is also where the local
        volatility is sticky.
        """
        if self.model is not None:
            return str(self.model)
        if market.smiles is None:
            return "black-scholes"
        places = list(map(market.names.index, self.assets_in(market)))
        pays_cash = market.cash_dividends is not None and any(len(market.cash_dividends[i].times) for i in places)
        needs_paths = (pays_cash and market.dividend_model == "spot") or (market.sticky == "local" and len(places) == 1)
        is_copula = isinstance(self.contract, European) and not needs_paths
        return "gaussian-copula" if is_copula else "local-volatility"

    def follows_spots(self, market: Market) -> bool:
        """Whether its model's own surface keeps to the market's sticky rule."""
        rules = {"gaussian-copula": "moneyness", "local-volatility": "local"}
        return rules.get(self.model_name(market), market.sticky) == market.sticky

    def terms_in(self, market: Market, years: float = 0.0) -> tuple[Model, Contract]:
        """What is priced in the market of its own assets, or in that market `later` by some years."""
        contract = self._contract_in(market)
        if years:
            market = market.later(years)
            contract = Aged(contract, years)
        model = market.model(model=self.model_name(market))
        if isinstance(model, GaussianCopula) and market.sticky == "local":
            smiles = [smile_at(market, asset, contract.maturity) for asset in range(len(market.names))]
            model = replace(model, smiles=smiles)  # type: ignore[arg-type]
        return model, contract

    def _contract_in(self, market: Market) -> Contract:
        """With its times in years from today. Since a shift of days began, the spots count as having stood still."""
        contract = self.contract
        if isinstance(contract, Lookback):  # its extremum so far does not move with a shift, unless the spot passes it
            so_far = contract.extremum or float(market.first_spots[0])
            has_moved = market.spots[0] != market.first_spots[0]
            passed = (max if contract.on_maximum else min)(so_far, float(market.spots[0]))
            contract = replace(contract, extremum=passed if has_moved else so_far)
        days = (market.today - market.first_day).days
        if days and not has_calendar_dates(contract):
            return Aged(contract, days / DAYS_A_YEAR)
        if days > 0 and isinstance(contract, Note):
            contract = started_by(contract, market.first_day)
            with suppress(InputError):  # a note that was given its state keeps it
                closes = constant_closes(market, market.first_day, market.today - datetime.timedelta(1))
                contract = contract.rolled(closes, market.today)
        return in_years("contract", contract, market.today)
