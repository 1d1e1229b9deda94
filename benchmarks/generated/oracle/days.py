"""A job with its days as years from today, and with its daily watches and payment lags spelled out."""

import re
from copy import deepcopy

import numpy as np

TRADING_DAYS = 252


def _years(value, today):
    if isinstance(value, dict):
        return {key: _years(entry, today) for key, entry in value.items()}
    if isinstance(value, list):
        return [_years(entry, today) for entry in value]
    if isinstance(value, str) and re.fullmatch(r"\d{4}-\d\d-\d\d", value):
        return int((np.datetime64(value) - np.datetime64(today)).astype(int)) / 365
    return value


def _daily(today, maturity):
    """The watches after today."""
    if today is None:
        return [day / TRADING_DAYS for day in range(1, int(maturity * TRADING_DAYS + 1e-9) + 1)]
    days = np.arange(np.datetime64(today), np.datetime64(maturity)) + 1
    return [str(day) for day in days[np.is_busday(days)]]


def _lagged(days, lag):
    return np.busday_offset(days, int(lag.removesuffix("D")), roll="backward").astype(str).tolist()


def in_years(job):
    """Past dates become negative times."""
    job = deepcopy(job)
    today = job.pop("today", None)
    terms = job["contract"]
    maturity = terms["maturity"] if "maturity" in terms else terms["dates"][-1]
    tables = [terms, *(part for part in terms.values() if isinstance(part, dict))]
    for table in tables:
        for key in ("dates", "watch"):
            if table.get(key) == "daily":
                table[key] = _daily(today, maturity)
        if str(table.get("paid")).endswith("D"):
            table["paid"] = _lagged(table.get("dates", maturity), table["paid"])
    terms["maturity"] = maturity
    return _years(job, today)
