"""What a heading in a table of quotes says that its column holds."""

import re
from functools import lru_cache

from ..core import Cell, heading_of, text_of

CALL, PUT = 1, -1

STRIKE = r"strikes?|moneyness|^k\b|^strk"
MATURITY = (
    r"matur|expir|^x ?pry|^ex ?date|^exp\b|tenor|\b(term|ttm|tte|dte|times?|t|years?|yrs?|months?|weeks?|days?)\b"
)

_SIDES = {CALL: ("c", "call", "calls", "ce"), PUT: ("p", "put", "puts", "pe")}
_VOL = r"\b(i?vols?|ivs?|volatilit\w*|sigma|impl?\w*vol\w*|midvol)\b"
_OF_A_PRICE = r"( (price|pric|px|last|value|close|level))?$"

# The first pattern that a heading matches gives its role. The roles of prices come in the order of their merit.
_ROLES = {
    "other": r"\b(size|sz|qty|quantity|amount|chn?g|change|volume|open|interest|vega|distance|flag|indicator|hist\w*"
    r"|reali[sz]ed|prev\w*|exch\w*|time value)\b|^last (trade )?(date|time)|last trade",
    "bid_vol": rf"(?=.*\bbid\b).*{_VOL}",
    "ask_vol": rf"(?=.*\b(ask|offer)\b).*{_VOL}",
    "spot": rf"^(spot|index price|stock price|s0|(underlying|undrlyg|underl|ul){_OF_A_PRICE}|spot{_OF_A_PRICE})$",
    "forward": rf"^(forward|fwd|futures?){_OF_A_PRICE}",
    "bid": r"^(best |px )?bid( ?price| px| 1545| eod)?$",
    "ask": r"^(best |px )?(ask|offer)( ?price| px| 1545| eod)?$",
    "mid": r"^(px |option |market )?(mid|midpoint|mark)( price| px)?$",
    "settlement": r"^(settle|settlement|sttlm)( price| pric| pr)?$",
    "price": r"^((option |market )?(price|premium))$",
    "close": r"^(close|closing|cls)( price| pric)?$",
    "last": r"^(px )?(last|ltp)( price| pric| sale)?$",
    "delta": r"^delta$",
    "ignored": r"\b(bid|ask|offer|delta|spot|forward|price)\b(?!.*\b(strike|moneyness))",
    "vol": _VOL,
    "moneyness": r"moneyness|^k ?/ ?[sf]\b",
    "strike": STRIKE,
    "day": r"^((quote|trade?|data|valuation|pricing|as of|asof|snapshot) ?)?(date|dt|datetime|timestamp)$",
    "clock": r"\b(quote|trade|updated?|creation|local|fetch\w*|snapshot)\b.*(time|day)",
    "maturity": MATURITY,
    "ticker": r"\b(asset|ticker|symbol|underlying|tckr|secid)\b",
    "name": r"\b(name|index|ric|instrument)\b",
    "date": r"\bdate\b",
}
PRICES = ("mid", "settlement", "price", "close", "last")


def side_of(cell: Cell) -> int:
    """`CALL` or `PUT` for a word such as C or puts, and otherwise 0."""
    word = text_of(cell).lower()
    return next((side for side, words in _SIDES.items() if word in words), 0)


@lru_cache(maxsize=1 << 12)
def role_and_side(name: Cell) -> tuple[str | None, int]:
    """Of a heading such as "Put IV" or [C_BID]. pandas numbers the headings that come again: Bid, Bid.1."""
    heading = re.sub(r"\.[0-9]$", "", heading_of(name)[:200])
    words = re.sub(r"[\[\].:]|\((\$|usd|eur|gbp)\)", " ", heading).replace("strike price", "strike").split()
    sides = {side_of(word) for word in words} - {0}
    rest = " ".join(word for word in words if not side_of(word))
    role = next((role for role, pattern in _ROLES.items() if re.search(pattern, rest)), None)
    return role, sides.pop() if len(sides) == 1 else 0


def role_of(name: Cell) -> str | None:
    """The same without the side."""
    return role_and_side(name)[0]
