"""Headers that give each column both an asset and a field, in two or three rows or joined in one."""

import re
from collections.abc import Mapping, Sequence
from typing import NamedTuple

from ..core import Line, Table, key_of, text_of
from .fields import KNOWN, MOST_FIELDS, bar_roles, field_of, is_close
from .symbols import TICKER_NAMES, is_security


class Label(NamedTuple):
    """Whose column it is, and what it holds."""

    asset: str
    field: str


def _names(line: Line, places: Sequence[int]) -> list[str]:
    return [text_of(line.at(k)) for k in places]


def _are_fields(names: Sequence[str], price_column: str | None) -> bool:
    """Whether a row names fields: most are known, or they come again for another asset."""
    distinct = set(names)
    if 2 * len(distinct) <= len(names) and len(distinct) <= MOST_FIELDS and bar_roles(dict(enumerate(distinct))):
        return True
    closes = [field_of(name) for name in names if is_close(name, price_column)]
    known = sum(field_of(name) in KNOWN or is_close(name, price_column) for name in names)
    return bool(closes) and (2 * known > len(names) or len(set(closes)) < len(closes))


def _are_securities(names: Sequence[str]) -> bool:
    return len(set(filter(is_security, names))) > 1


def _without_descriptions(header: list[Line], places: Sequence[int], price_column: str | None) -> list[Line]:
    """Bloomberg describes each field in a row between the assets and the fields: Last Price above PX_LAST."""
    if len(header) < 3:
        return header
    assets, descriptions, fields = (_names(line, places) for line in header[-3:])
    closes = [field for field in fields if is_close(field, price_column)]
    one_for_each_field = all(descriptions) and len(set(zip(descriptions, fields, strict=True))) == len(set(fields))
    if one_for_each_field and any(assets) and (len(set(closes)) < len(closes) or _are_securities(assets)):
        return [*header[:-2], header[-1]]
    return header


def stacked_labels(table: Table, places: Sequence[int], price_column: str | None) -> dict[int, Label] | None:
    """The labels of columns whose assets and fields have a row each, as yfinance and Bloomberg write them."""
    has_date_row = 2 * sum(map(bool, _names(table.header[-1], places))) < len(places)
    header = table.header[:-1] if has_date_row else _without_descriptions(table.header, places, price_column)
    if len(header) < 2:
        return None
    upper, lower = header[-2:]
    if any(key_of(name) in TICKER_NAMES for name in _names(upper, places)):  # a long table, above a row of units
        return None
    merged, latest = {}, ""  # a spreadsheet merges equal neighbours
    for k, name in zip(places, _names(upper, places), strict=True):
        merged[k] = latest = name or latest
    places = [
        k
        for k, name in zip(places, _names(lower, places), strict=True)
        if name and (is_close(name, price_column) or not table.columns[k].is_text)
    ]
    above, below = [merged[k] for k in places], _names(lower, places)
    labelled = any(key_of(line.at(table.key)) in TICKER_NAMES for line in (upper, lower))
    if all(above) and _are_securities(above) and any(is_close(name, price_column) for name in below):
        return dict(zip(places, map(Label, above, below), strict=True))
    if _are_fields(below, price_column):  # then the row above may be a mere title, or group the fields
        repeats = len(set(map(field_of, below))) < len(below)
        is_stacked = all(above) and (labelled or has_date_row or repeats)
        return dict(zip(places, map(Label, above, below), strict=True)) if is_stacked else None
    return dict(zip(places, map(Label, below, above), strict=True)) if _are_fields(above, price_column) else None


def joined_labels(names: Mapping[int, str]) -> dict[int, Label] | None:
    """The labels of columns with names like AAPL.Close or Adj Close_AAPL."""
    field = r"(?P<field>adj[ ._]?close|adjusted|close|open|high|low|volume)"
    forms = (rf"(?P<asset>.+?)[ ._-]{field}", rf"{field}[ ._-](?P<asset>.+)")
    for form in (*forms, rf"\('{field}', '(?P<asset>.+)'\)", rf"\('(?P<asset>.+)', '{field}'\)"):
        matches = {k: re.fullmatch(form, name, re.I) for k, name in names.items() if field_of(name) not in KNOWN}
        if len(matches) == len(names) and all(matches.values()):
            return {k: Label(match["asset"], match["field"]) for k, match in matches.items() if match}
    return None
