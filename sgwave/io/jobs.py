"""Jobs: a model, a payoff, a contract and a method, as tables."""

import inspect
import os
from collections.abc import Callable, Collection, Mapping
from functools import cache
from pathlib import Path
from typing import Any

from .. import checks
from ..contracts import CONTRACTS, PAYOFFS, Contract
from ..documents import beside, check_keys, check_table, check_version, read_document
from ..entry.price import price
from ..errors import InputError
from ..marketdata.files import with_curves_read, with_files_read
from ..methods import METHODS
from ..models import MODELS, BlackScholes
from ..results.result import Result

Job = str | os.PathLike[str] | Mapping[str, Any]

FORMAT_VERSION = 1
# These go to `price`: the first stand at the top of a job, and the second in the method's table.
_OUTPUT_KEYS, _CALL_KEYS = ("greeks", "sensitivities", "maturities", "today"), ("rtol", "atol", "backend")
_TOP_KEYS = ("model", "payoff", "contract", "method", *_OUTPUT_KEYS, "version")
OPTIONS = ("method", *_CALL_KEYS, *_OUTPUT_KEYS)  # what a caller may set in a job's place


@cache
def _parameters(function: Callable[..., Any]) -> dict[str, inspect.Parameter]:
    return dict(inspect.signature(function).parameters)


def _build(
    field: str, value: object, classes: Mapping[str, Callable[..., Any]], also: Collection[str] = (), **given: object
) -> Any:
    """An instance of the class that `type` picks. The keys in `also` are allowed, and left to the caller."""
    table = check_table(field, value)
    if "type" not in table:
        raise InputError(f"{field}.type is missing; it must be one of {', '.join(map(repr, classes))}")
    kind = classes[checks.choice(f"{field}.type", table.pop("type"), classes)]
    parameters = {name: entry for name, entry in _parameters(kind).items() if name not in given and name[0] != "_"}
    check_keys(field, table, [*parameters, *also])
    for name, parameter in parameters.items():
        if name not in table and parameter.default is inspect.Parameter.empty:
            raise InputError(f"{field}.{name} is missing")
    if isinstance(table.get("assets"), list | tuple):  # a model made of one-asset models
        single = {name: kind for name, kind in classes.items() if "assets" not in _parameters(kind)}
        table["assets"] = [_build(f"{field}.assets[{i}]", entry, single) for i, entry in enumerate(table["assets"])]
    try:
        return kind(**{key: entry for key, entry in table.items() if key not in also}, **given)
    except InputError as error:
        raise InputError(f"{field}: {error}") from None


def _model(value: object, folder: Path, today: Any = None) -> Any:
    table = with_files_read(check_table("model", value), folder, "model.", today)
    if str(table.get("type")) != "black-scholes":
        return _build("model", table, MODELS)
    direct, estimated = _parameters(BlackScholes), _parameters(BlackScholes.from_history)
    check_keys("model", table, ["type", *(direct | estimated)])
    if "history" not in table:
        for key in sorted(table.keys() & (estimated.keys() - direct.keys())):
            raise InputError(f"model.{key} is given without history, which it belongs to")
        return _build("model", table, MODELS)
    for key in sorted(table.keys() & (direct.keys() - estimated.keys())):
        raise InputError(f"model.{key} is given beside history, which sets it; give one or the other")
    table["history"] = beside(folder, table["history"], "model.history")
    return _build("model", table, {"black-scholes": BlackScholes.from_history})


def build_contract(value: object, payoff: Any, folder: Path, today: Any) -> Any:
    """From its table and that of its payoff. A note has no payoff, and is rolled to today if it names its `closes`."""
    if isinstance(value, Contract) and payoff is None:
        return value
    table = check_table("contract", value)
    if str(table.get("type")) != "note":
        if payoff is None:
            checks.choice("contract.type", table.get("type"), CONTRACTS)
            raise InputError("payoff is missing; every contract but a note needs that table")
        payoff = (
            payoff
            if callable(payoff) or isinstance(payoff, tuple(PAYOFFS.values()))
            else _build("payoff", payoff, PAYOFFS)
        )
        return _build("contract", table, CONTRACTS, payoff=payoff)
    if payoff is not None:
        raise InputError("payoff is given, but a note has none; its keys on, initial and final say what it pays")
    if "spread" in table:
        table["spread"] = with_curves_read("contract.spread", table["spread"], folder)
    note = _build("contract", table, CONTRACTS, ["closes"])
    if "closes" not in table:
        return note
    if today is None:
        raise InputError("today is missing; contract.closes rolls the note up to it")
    return note.rolled(beside(folder, table["closes"], "contract.closes"), today)


def read_job(job: Job) -> Any:
    """The job's tables, unchecked."""
    if not isinstance(job, Mapping | str | os.PathLike):
        checks.refuse("job", job, "the path of a TOML or JSON file, or a mapping")
    return job if isinstance(job, Mapping) else read_document(Path(job))


def _loaded(job: Job, build: Callable[[object, Path], Any]) -> Any:
    """`build` takes the tables and the folder of their paths. Its errors name the file."""
    document = read_job(job)
    if isinstance(job, Mapping):
        return build(document, Path())
    try:
        return build(document, Path(job).parent)
    except InputError as error:
        raise InputError(f"{job}: {error}") from None


def load_job(job: Job) -> dict[str, Any]:
    """The arguments of `price` that a job stands for."""
    return _loaded(job, _arguments)


def load_model(path: str | os.PathLike[str]) -> Any:
    """The model of a job file, which needs no other table."""
    return _loaded(path, lambda document, folder: _model(_top_table(document, ["model"])["model"], folder))


def _top_table(document: object, needed: Collection[str]) -> dict[str, Any]:
    top = check_table("the job", document)
    check_version(top.get("version", FORMAT_VERSION), FORMAT_VERSION, "job format")
    check_keys("the job", top, _TOP_KEYS)
    for name in needed:
        if name not in top:
            raise InputError(f"{name} is missing; a job needs the tables model, payoff and contract")
    return top


def _arguments(document: object, folder: Path) -> dict[str, Any]:
    top = _top_table(document, ["model", "contract"])
    model = top["model"] if hasattr(top["model"], "process") else _model(top["model"], folder, top.get("today"))
    contract = build_contract(top["contract"], top.get("payoff"), folder, top.get("today"))
    given = top.get("method", {})
    is_built = isinstance(given, tuple(METHODS.values()))
    method = {} if is_built else {"type": "adaptive"} | check_table("method", given)
    return {
        "model": model,
        "contract": contract,
        "method": given if is_built else _build("method", method, METHODS, _CALL_KEYS),
        **{key: method[key] for key in _CALL_KEYS if key in method},
        **{key: top[key] for key in _OUTPUT_KEYS if key in top},
    }


def run_job(job: Job, **options: Any) -> Result:
    """Price a job, given as the path of a TOML or JSON file or as a mapping, where objects may stand for tables.

    `options` are keyword arguments of `price`, and take the place of the job's own.
    """
    checks.choices("the options", list(options), (*OPTIONS, "executor", "progress"))
    return price(**(load_job(job) | options))
