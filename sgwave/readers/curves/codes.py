"""The tenors in the names that central banks give their series."""

import re

from ..core import Cell, text_of
from ..core.dates import tenor_of

# Each gives a count and a period, which is years if it is empty.
_OF_EITHER_KIND = (
    r"DGS(?P<count>\d+)(?P<period>MO|)",  # FRED
    r"BC_(?P<count>\d+)(?P<period>MONTH|YEAR)",  # the US Treasury's feed
    r"RIFLGFC(?P<period>[MY])(?P<count>\d\d)_N\.B",  # the Federal Reserve's H.15
)
_OF_ZERO_RATES = (r"(?:SVENY|THREEFY)(?P<count>\d+)(?P<period>)", r"(?:.*\.)?SR_(?P<count>\w+)(?P<period>)\)?")
_OF_PAR_YIELDS = (r"SVENPY(?P<count>\d+)(?P<period>)", r"(?:.*\.)?PY_(?P<count>\w+)(?P<period>)\)?")
_ANY_KIND = re.compile(r"\b(SR|PY|IF)_\d|^SVEN|^THREEF")  # the ECB and the Federal Reserve also publish forwards
_WITHIN = re.compile(r"(?<![a-z0-9.,])\d+(?:\.\d+)?[ -]?[dwmy][a-z]*(?![a-z0-9])")


def coded_tenor(name: Cell, is_par: bool) -> str | None:
    """The tenor, such as 3M, of a known series of this kind."""
    text = text_of(name).upper()
    for form in (*_OF_EITHER_KIND, *(_OF_PAR_YIELDS if is_par else _OF_ZERO_RATES)) if len(text) < 500 else ():
        if match := re.fullmatch(form, text, re.ASCII):
            tenor = match["count"] + (match["period"] or ("Y" if match["count"].isdigit() else ""))
            return None if tenor_of(tenor) is None else tenor
    return None


def is_coded(name: Cell) -> bool:
    """Whether it names a known series of any kind."""
    return bool(_ANY_KIND.search(text_of(name).upper()) or coded_tenor(name, False))


def tenor_within(name: Cell) -> str | None:
    """The one tenor in a name such as "Yield at 10-year maturity"."""
    tenors = [word for word in _WITHIN.findall(text_of(name)[:500].lower()) if tenor_of(word) is not None]
    return tenors[0] if len(tenors) == 1 and not is_coded(name) else None
