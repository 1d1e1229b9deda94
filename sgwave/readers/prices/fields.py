"""What vendors, databases and languages call the fields of a price table."""

import re
import unicodedata
from collections.abc import Mapping

from ..core import key_of
from ..core.numbers import CURRENCY_SIGN

MOST_FIELDS = 16  # more than vendors give one asset

_NUMBERING = re.compile(r"^X?\d{1,2}(?:[a-z]?[.)]+|_) *(?=[A-Za-z]{3})")  # "4. close", which R turns into X4..close
_UNIT = re.compile(rf" *[(\[](?:in )?{CURRENCY_SIGN}[)\]]$")


def field_of(name: str) -> str:
    """A column's name without its number, currency, accents, case, spaces and punctuation."""
    return key_of(unicodedata.normalize("NFKD", _UNIT.sub("", _NUMBERING.sub("", name))))


def _fields(*groups: str) -> tuple[str, ...]:
    return tuple(field_of(word) for group in groups for word in group.split())


# In each list of closes the preferred name comes first.
ADJUSTED = _fields(
    "adjclose adjustedclose closeadj closeadjusted adjusted adjprice adjustedprice adjustedclosingprice",
    "adjschluss adjschlusskurs clôtureajustée cierreajustado chiusuraaggiustata fechamentoajustado 調整後終値",
)
_ENGLISH_CLOSES = _fields("close closelast closeprice closingprice pxlast last lastprice price settle prc")
CLOSES = (
    *ADJUSTED,
    *_ENGLISH_CLOSES,
    *_fields(
        "zamknięcie schlusskurs schluss zuletzt dernier clôture último cierre fermeture chiusura fechamento",
        "slotkoers laatste stängning slutkurs sluttkurs lukkekurs päätöskurssi kapanış закрытие",
        "收盘 收盘价 收盤 收盤價 終値 종가",
        "prccd prccm dlyprc dlyclose mthprc clsprc",
    ),
)
_OPENS = _fields(
    "open pxopen openprice openprc prcod otwarcie eröffnung eröffnungskurs erster ouverture apertura abertura",
    "opening öppning açılış открытие 开盘 开盘价 開盤 開盤價 始値 시가",
)
_HIGHS = _fields(
    "high pxhigh highprice askhi prchd najwyższy tageshoch höchstkurs plushaut máximo máxima massimo hoogste",
    "högsta yüksek максимум макс 最高 最高价 最高價 高値 고가",
)
_LOWS = _fields(
    "low pxlow lowprice bidlo prcld najniższy tagestief tiefstkurs plusbas mínimo mínima minimo laagste",
    "lägsta düşük минимум мин 最低 最低价 最低價 安値 저가",
)
_VOLUMES = _fields("volume pxvolume cshtrd volumen wolumen объём 成交量 出来高 거래량")
_EVENTS = _fields("dividends dividendamount stocksplits splitcoefficient capitalgains openint")
SPLIT_FACTORS = _fields("cfacpr dlycumfacpr ajexdi ajexm")  # CRSP and Compustat: a price over its factor is adjusted
PERMANENT_IDS = _fields("permno gvkey secid stkcd tscode sedol cusip")

# Letters and short words are tickers too (C, H, L and O all are), so they count only among others of a bar.
_SHORT = {
    "open": _fields("o op opn ouv åpning"),
    "high": _fields("h hi max hoch haut hoog alto alta"),
    "low": _fields("l lo min tief bas laag bajo baixa"),
    "close": _fields("c cl cls slot sluit kurs cours son şimdi цена"),
}
_LONG = {"open": _OPENS, "high": _HIGHS, "low": _LOWS, "close": CLOSES}
_ROLES = {field: role for table in (_SHORT, _LONG) for role, fields in table.items() for field in fields}

NEVER_TICKERS = {*_HIGHS, *_VOLUMES, *_EVENTS, "pxopen", "pxlow", "permno", "gvkey"}
UNMISTAKABLE = {*_ENGLISH_CLOSES, "high", "volume"}
KNOWN = {*CLOSES, *NEVER_TICKERS, *_OPENS, *_LOWS, *SPLIT_FACTORS, *PERMANENT_IDS}
KNOWN |= set(_fields("vol change repaired iid shrout cshoc ret retx"))


def bar_roles(names: Mapping[int, str]) -> dict[str, int]:
    """The places of "open", "high", "low" and "close", if the names give at least three of them, and each once."""
    places: dict[str, list[int]] = {}
    for place, name in names.items():
        if role := _ROLES.get(field_of(name)):
            places.setdefault(role, []).append(place)
    roles = {role: found[0] for role, found in places.items() if len(found) == 1}
    return roles if len(roles) >= 3 else {}


def is_named(name: str, price_column: str | None) -> bool:
    """Whether this is the column that the user named."""
    return price_column is not None and field_of(name) == field_of(price_column)


def is_close(name: str, price_column: str | None) -> bool:
    """Whether a column of this name holds closing prices."""
    return field_of(name) in CLOSES or is_named(name, price_column)
