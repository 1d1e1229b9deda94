"""From the quotes in a file to the implied volatilities that a smile is fitted to, and why the others are left out."""

import datetime
import warnings
from dataclasses import replace
from typing import Any, NoReturn

import numpy as np

from ...checks import Floats
from ...errors import AccuracyWarning, InputError
from ...readers.quotes import SAME_QUOTE, Chain
from ...times import years
from ..black import black_deviations, black_vegas
from ..curves import HIGHEST_VOL, total_rate
from .forwards import Carry, Expiries, Forwards
from .parity import obey_parity

LEFT_OUT = np.dtype([("row", object), ("maturity", object), ("strike", float), ("kind", object), ("reason", object)])
MOST_QUOTES, MOST_SLICES = 20_000, 100  # of one asset

_LOWEST_YIELD = -0.01  # that the cost of funding a holding explains
_KINDS = np.array([None, "call", "put"])  # by side


class _Sieve:
    """The `quotes` that are still in, and a record of each that is not."""

    def __init__(self, chain: Chain) -> None:
        self.sheet = chain.sheet
        self.quotes = chain.quotes.copy()
        self.left_out = np.zeros(0, LEFT_OUT)

    def refuse(self, cause: str) -> NoReturn:
        raise InputError(f"{self.sheet.label}: {cause}")

    def drop(self, is_out: np.ndarray, reason: str) -> np.ndarray:
        """Returns which quotes stay."""
        out = self.quotes[is_out]
        if len(out) == len(self.quotes):
            self.refuse(f"no quote is left to fit: the last {len(out):,}, from row {out.row.min()}, are {reason}")
        records = np.zeros(len(out), LEFT_OUT)
        for name in ("row", "maturity", "strike"):
            records[name] = out[name]
        records["kind"] = _KINDS[out.side.astype(int)]
        records["reason"] = reason
        self.left_out = np.concatenate([self.left_out, records])
        self.quotes = self.quotes[~is_out]
        return ~is_out

    def groups(self, *fields: str) -> Floats:
        """A number for each quote, which is the same for those that agree in these fields."""
        numbers: dict[tuple[Any, ...], int] = {}
        keys = zip(*(self.quotes[name].tolist() for name in fields), strict=True)
        return np.array([numbers.setdefault(key, len(numbers)) for key in keys])

    def among(self, is_such: np.ndarray, *fields: str) -> np.ndarray:
        """Whether each quote agrees in these fields with one that is such."""
        groups = self.groups(*fields)
        return np.isin(groups, groups[is_such])


def _check_strikes(sieve: _Sieve, spot: float | None) -> None:
    low, high = np.quantile(sieve.quotes.strike, [0, 1])
    if spot is not None and not low / 10 < spot < 10 * high:
        sieve.refuse(f"spot is {spot:g}, but the strikes run from {low:g} to {high:g}; they must have its unit")


def _keep_one_root(sieve: _Sieve) -> None:
    """Two roots of one expiry settle at other times of day, or deliver other things."""
    quotes = sieve.quotes
    series = sieve.groups("maturity", "root")
    counts = np.bincount(series, ~(quotes.bid == 0))[series]
    order = np.lexsort((series, -counts))
    best: dict[Any, int] = {}
    for maturity, number in zip(quotes.maturity[order], series[order].tolist(), strict=True):
        best.setdefault(maturity, number)
    sieve.drop(~np.isin(series, list(best.values())), "of another root")


def _keep_markets(sieve: _Sieve) -> None:
    """Only quotes with a bid and an ask stay, if the file has such, and their price is the middle."""
    for bid, ask in (("bid", "ask"), ("bid_vol", "ask_vol")):
        if not np.isnan(sieve.quotes[bid]).all() and not np.isnan(sieve.quotes[ask]).all():
            sieve.drop(~(sieve.quotes[bid] > 0), "without a bid")
            sieve.drop(~(sieve.quotes[ask] > 0), "without an ask")
            sieve.drop(sieve.quotes[ask] < sieve.quotes[bid], "crossed")
            break
    quotes = sieve.quotes
    if not np.isnan(quotes.bid + quotes.ask).any():
        quotes.price = (quotes.bid + quotes.ask) / 2
        sieve.drop((quotes.bid == quotes.bid.min()) & (quotes.ask >= 1.99 * quotes.bid), "at the minimum tick")
    elif (quotes.price > 0).any():
        is_least = quotes.price == quotes.price[quotes.price > 0].min()
        groups = sieve.groups("maturity", "side")
        sieve.drop(is_least & (np.bincount(groups, is_least)[groups] > 1), "at the minimum tick")


def _keep_out_of_the_money(sieve: _Sieve, listed: set[tuple[Any, ...]], forwards: Floats) -> np.ndarray:
    """An option in the money says no more than its twin, and is less liquid. Without a twin it may stay."""
    quotes = sieve.quotes
    twins = zip(quotes.maturity, quotes.strike.tolist(), (-quotes.side).tolist(), strict=True)
    has_twin = np.array([twin in listed for twin in twins])
    is_in = np.where(quotes.side > 0, quotes.strike < forwards, quotes.strike >= forwards)
    is_deep = np.abs(np.log(quotes.strike / forwards)) > np.nanmedian(np.append(quotes.vol, 0.2)) / 2
    is_deep &= sieve.among(quotes.side > 0, "maturity") & sieve.among(quotes.side < 0, "maturity")
    return sieve.drop(is_in & (has_twin | is_deep), "in the money")


def _vols_of_prices(sieve: _Sieve, found: Forwards, premiums: Floats) -> None:
    quotes = sieve.quotes
    intrinsic = np.maximum(quotes.side * (found.forwards - quotes.strike), 0.0)
    for vol, price in (("vol", "price"), ("bid_vol", "bid"), ("ask_vol", "ask")):
        values = ((quotes[price] - premiums) / found.discounts - intrinsic) / found.forwards
        quotes[vol] = black_deviations(values, quotes.strike / found.forwards) / np.sqrt(quotes.maturity.astype(float))
    is_void = ~(quotes.vol < HIGHEST_VOL) | (quotes.vol < 1e-4) | (np.isnan(quotes.bid_vol) & (quotes.bid > 0))
    if 2 * np.isnan(quotes.vol).sum() > len(quotes):
        sieve.refuse(
            f"no volatility gives most of the prices, as in row {quotes.row[np.isnan(quotes.vol)][0]}; check the spot, "
            "the kind, and that prices and strikes have one unit"
        )
    quotes.vol[is_void] = np.nan


def _spreads_of_prices(quotes: Any, forwards: Floats) -> None:
    """A file's own volatilities get the spreads of its prices."""
    roots = np.sqrt(quotes.maturity.astype(float))
    vegas = forwards * roots * black_vegas(quotes.vol * roots, quotes.strike / forwards)
    halves = np.minimum((quotes.ask - quotes.bid) / 2 / (vegas + 1e-100), quotes.vol)
    quotes.bid_vol = np.where(np.isnan(quotes.bid_vol), quotes.vol - halves, quotes.bid_vol)
    quotes.ask_vol = np.where(np.isnan(quotes.ask_vol), quotes.vol + halves, quotes.ask_vol)


def _choose_between_twins(sieve: _Sieve, spot: float | None, strike_scale: float | None) -> None:
    """Without forwards. A call and a put both stay if all such pairs agree, and otherwise the cheaper does."""
    quotes = sieve.quotes
    pairs = sieve.groups("maturity", "strike")
    sizes = np.bincount(pairs)[pairs]
    if (np.abs(np.bincount(pairs, quotes.vol)[pairs] / sizes / quotes.vol - 1) <= SAME_QUOTE / 2).all():
        return
    if not np.isnan(quotes.price).any():
        sieve.drop(quotes.price > np.bincount(pairs, quotes.price)[pairs] / sizes, "in the money")
    elif (at_spot := strike_scale or spot) is not None:
        is_in = np.where(quotes.side > 0, quotes.strike < at_spot, quotes.strike >= at_spot)
        sieve.drop(is_in & (sizes > 1), "in the money")
    else:
        sieve.refuse("the volatilities of its calls and puts differ; set spot, to take those out of the money")


def _forwards(
    sieve: _Sieve, expiries: Expiries, carry: Carry, is_american: bool, needs_prices: bool
) -> Forwards | None:
    def find(carry: Carry) -> Forwards | None:
        return expiries.american_forwards(carry) if is_american else expiries.forwards(carry, sieve.quotes.price)

    if (found := find(carry)) is not None or not needs_prices:
        return found
    if carry.spot is None:
        sieve.refuse("spot is missing, and no strike has both a call and a put to give a forward; set spot and rate")
    doubt = "no strike has both a call and a put to give a forward, and rate is missing; it was taken to be 0"
    warnings.warn(f"{sieve.sheet.label}: {doubt}", AccuracyWarning, stacklevel=2)
    return find(replace(carry, rate=0.0))


def _check_exercise(sieve: _Sieve, found: Forwards) -> None:
    """The premium of American puts bends the line of parity, which then gives too low a rate."""
    times = sieve.quotes.maturity.astype(float)
    yields = -(np.log(found.forwards * found.discounts / found.spot) / times)[times > 0.25]
    if len(yields) and np.median(yields) < _LOWEST_YIELD:
        warnings.warn(
            f"{sieve.sheet.label}: parity implies a dividend yield of {np.median(yields):.1%}; if the options are "
            "American, set exercise to 'american' and give the rate",
            AccuracyWarning,
            stacklevel=2,
        )


def _from_chain(sieve: _Sieve, listed: set[tuple[Any, ...]], carry: Carry, is_american: bool) -> Forwards | None:
    """The volatilities of calls and puts with strikes as prices. The file's own stand where prices would say less."""
    quotes = sieve.quotes
    has_vols = not np.isnan(quotes.vol).all()
    if has_vols and not is_american and np.isnan(quotes.bid).all():  # last prices are of many times
        quotes.price = np.nan
    expiries = Expiries(quotes)
    if not obey_parity(expiries.pairs, quotes.price):
        sieve.refuse("its calls less its puts do not fall with the strike as parity has it; are these their prices?")
    takes_prices = is_american or not has_vols or expiries.has_pairs
    found = _forwards(sieve, expiries, carry, is_american, takes_prices)
    if found is None:
        if carry.spot is not None:
            _spreads_of_prices(quotes, np.full(len(quotes), carry.spot))
        return None
    if expiries.has_pairs and not is_american and carry.dividend is None and np.isnan(quotes.forward).all():
        _check_exercise(sieve, found)
    kept = _keep_out_of_the_money(sieve, listed, found.forwards)
    premiums = (
        expiries.premiums(found, np.flatnonzero(kept & (quotes.price > 0))) if is_american else 0 * found.forwards
    )
    found = Forwards(found.spot, found.forwards[kept], found.discounts[kept])
    if takes_prices:
        _vols_of_prices(sieve, found, premiums[kept])
    else:
        _spreads_of_prices(sieve.quotes, found.forwards)
    kept = sieve.drop(np.isnan(sieve.quotes.vol), "without an implied volatility")
    return Forwards(found.spot, found.forwards[kept], found.discounts[kept])


def smile_fields(chain: Chain, carry: Carry, today: datetime.date | None, is_american: bool) -> dict[str, Any]:
    """The arguments of the `Smile` of one asset's quotes. The curves of `carry` are in years."""
    sieve = _Sieve(chain)
    is_chain = bool(sieve.quotes.side.any())
    has_vols = not np.isnan(sieve.quotes.vol).all()
    has_prices = is_chain and bool((np.fmax(sieve.quotes.ask, sieve.quotes.price) > 0).any())
    has_carry = carry.rate is not None or carry.dividend is not None
    is_dated = today is None and isinstance(sieve.quotes.maturity[0], datetime.date)
    if is_american and not has_prices:
        sieve.refuse("exercise is 'american', which needs the prices of calls or puts; for volatilities leave it out")
    if is_dated and (is_american or has_carry or (has_prices and not has_vols)):
        sieve.refuse("it has dates, but today is missing; set today to the day of the quotes")
    if not is_dated:
        sieve.quotes.maturity = [years("quotes", time, today, may_be_past=True) for time in sieve.quotes.maturity]
        sieve.drop(sieve.quotes.maturity <= 0 if is_chain else sieve.quotes.maturity < 0, "expired")
    if (count := len(set(sieve.quotes.maturity))) > MOST_SLICES:
        sieve.refuse(f"quotes has {count:,} maturities; at most {MOST_SLICES} are allowed")
    strike_scale = {"percent": 100.0, "fraction": 1.0}.get(chain.strike_unit or "")
    if strike_scale and has_prices and not has_vols:  # the prices are then taken to be shares of the spot too
        sieve.refuse("its strikes are shares of the spot, which leaves the prices' unit open; give strikes as prices")

    found = None
    if is_chain:
        _check_strikes(sieve, carry.spot if chain.strike_unit == "price" else None)
        _keep_one_root(sieve)
        listed = set(sieve.quotes[["maturity", "strike", "side"]].tolist())
        _keep_markets(sieve)
        if not is_dated and chain.strike_unit == "price":
            found = _from_chain(sieve, listed, carry, is_american)
    sieve.drop(np.isnan(sieve.quotes.vol), "without an implied volatility")
    if is_chain and found is None:
        _choose_between_twins(sieve, carry.spot, strike_scale)

    quotes = sieve.quotes
    if len(quotes) > MOST_QUOTES:
        sieve.refuse(f"it has {len(quotes):,} quotes to fit; at most {MOST_QUOTES:,} are allowed")
    times = tuple(quotes.maturity) if is_dated else quotes.maturity.astype(float)
    fields = {"maturities": times, "strikes": quotes.strike, "vols": quotes.vol, "strike_unit": chain.strike_unit}
    fields |= {"spot": carry.spot, "_dropped": sieve.left_out[sieve.left_out["row"].argsort(kind="stable")]}
    if not np.isnan(quotes.ask_vol - quotes.bid_vol).all():
        fields |= {"bids": quotes.bid_vol, "asks": quotes.ask_vol}
    if found is not None:
        fields |= {"spot": found.spot, "growth": found.forwards / found.spot, "discounts": found.discounts}
    elif has_carry:
        fields |= {"growth": carry.growth(np.array(times)), "discounts": np.exp(-total_rate(carry.rate or 0.0, times))}
    return fields
