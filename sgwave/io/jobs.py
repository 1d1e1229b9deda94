"""Jobs: a model, a payoff, a contract and a method, as tables."""

import inspect
import os
from collections.abc import Collection, Mapping
from pathlib import Path
from typing import Any

from .. import checks
from ..contracts import CONTRACTS, PAYOFFS
from ..errors import InputError
from ..methods import METHODS
from ..models import MODELS
from ..pricing.entry import price
from ..pricing.result import Result
from .documents import read_document

Job = str | os.PathLike[str] | Mapping[str, Any]

FORMAT_VERSION = 1
_TOP_KEYS = ("model", "payoff", "contract", "method", "greeks", "sensitivities", "version")
_CALL_KEYS = ("rtol", "atol", "backend")  # these stand in the method's table, and go to `price`


def _table(field: str, value: object) -> dict[str, Any]:
    if not isinstance(value, Mapping):
        checks.refuse(field, value, "a table of keys and values")
    return dict(value)


def _check_keys(field: str, table: Mapping[str, Any], known: Collection[str]) -> None:
    for key in table:
        if key not in known:
            raise InputError(
                f"{field} has the unknown key {key!r}{checks.suggestion(key, known)}; it takes {', '.join(known)}"
            )


def _build(field: str, value: object, classes: Mapping[str, type], also: Collection[str] = (), **given: object) -> Any:
    """An instance of the class that `type` picks. The keys in `also` are allowed, and left to the caller."""
    table = _table(field, value)
    if "type" not in table:
        raise InputError(f"{field}.type is missing; it must be one of {', '.join(map(repr, classes))}")
    kind = classes[checks.choice(f"{field}.type", table.pop("type"), classes)]
    parameters = {name: entry for name, entry in inspect.signature(kind).parameters.items() if name not in given}
    _check_keys(field, table, [*parameters, *also])
    for name, parameter in parameters.items():
        if name not in table and parameter.default is inspect.Parameter.empty:
            raise InputError(f"{field}.{name} is missing")
    if isinstance(table.get("assets"), list | tuple):  # a model made of one-asset models
        single = {name: kind for name, kind in classes.items() if "assets" not in inspect.signature(kind).parameters}
        table["assets"] = [_build(f"{field}.assets[{i}]", entry, single) for i, entry in enumerate(table["assets"])]
    try:
        return kind(**{key: entry for key, entry in table.items() if key not in also}, **given)
    except InputError as error:
        raise InputError(f"{field}: {error}") from None


def read_job(job: Job) -> Any:
    """The job's tables, unchecked."""
    if not isinstance(job, Mapping | str | os.PathLike):
        checks.refuse("job", job, "the path of a TOML or JSON file, or a mapping")
    return job if isinstance(job, Mapping) else read_document(Path(job))


def load_job(job: Job) -> dict[str, Any]:
    """The arguments of `price` that a job stands for."""
    document = read_job(job)
    if isinstance(job, Mapping):
        return _arguments(document, Path())
    try:
        return _arguments(document, Path(job).parent)
    except InputError as error:
        raise InputError(f"{job}: {error}") from None


def _arguments(document: object, folder: Path) -> dict[str, Any]:
    top = _table("the job", document)
    version = top.get("version", FORMAT_VERSION)
    if isinstance(version, bool) or version != FORMAT_VERSION:
        checks.refuse("version", version, f"{FORMAT_VERSION}, the only job format that this release knows")
    _check_keys("the job", top, _TOP_KEYS)
    for name in ("model", "payoff", "contract"):
        if name not in top:
            raise InputError(f"{name} is missing; a job needs the tables model, payoff and contract")
    model = _build("model", top["model"], MODELS)
    payoff = top["payoff"] if callable(top["payoff"]) else _build("payoff", top["payoff"], PAYOFFS)
    method = {"type": "adaptive"} | _table("method", top.get("method", {}))
    return {
        "model": model,
        "contract": _build("contract", top["contract"], CONTRACTS, payoff=payoff),
        "method": _build("method", method, METHODS, _CALL_KEYS),
        **{key: method[key] for key in _CALL_KEYS if key in method},
        **{key: top[key] for key in ("greeks", "sensitivities") if key in top},
    }


def run_job(job: Job, **options: Any) -> Result:
    """Price a job, given as the path of a TOML or JSON file or as a mapping.

    `options` are keyword arguments of `price`, and take the place of the job's own.
    """
    return price(**(load_job(job) | options))
