"""`price`: check the call, and hand it to its engine."""

import datetime
import time
import warnings
from collections.abc import Callable, Iterable
from dataclasses import replace
from typing import Any

import numpy as np

from .. import checks
from ..backends import BACKEND_NAMES, select_backend
from ..backends.threads import serial_blas
from ..contracts import CONTRACTS, Contract
from ..engines.catalog import ENGINES
from ..errors import AccuracyWarning, InputError
from ..executors import check_executor, stop_if_abandoned
from ..methods import METHODS, Adaptive, Method
from ..models import MODELS, Model
from ..pricing.derivatives import Valuation
from ..pricing.estimate import Estimate
from ..pricing.greeks import BY_MATURITY, GREEKS
from ..pricing.options import Options
from ..pricing.plan import plan, solve
from ..pricing.request import Request
from ..pricing.surface import Surface
from ..results.result import Result, make_result
from ..times import LONGEST_MATURITY, check_date, in_years, with_dates

MOST_MATURITIES = 1000


def _check_class(field: str, value: object, accepted: tuple[type, ...], known: dict[str, Any]) -> None:
    if isinstance(value, type) or not isinstance(value, accepted):
        checks.refuse(field, value, f"one of {', '.join(kind.__name__ for kind in known.values())}")


def _maturities(maturities: Any, contract: Contract, today: datetime.date | None) -> tuple[float, ...]:
    if maturities is None:
        return ()
    contract.expiring(contract.maturity)  # refuses a contract that has no other maturities
    if not contract.maturity:
        raise InputError("maturities is given, but the contract has expired: its maturity is 0")
    if (dated := with_dates("maturities", maturities, MOST_MATURITIES)) is not None:
        maturities = in_years("maturities", dated, today)
    times = checks.array("maturities", maturities, 0.0, LONGEST_MATURITY, above=True, longest=MOST_MATURITIES)
    return tuple(np.atleast_1d(times).tolist())


def _with_each_maturity(request: Request, found: Estimate[Valuation]) -> Estimate[Valuation]:
    """The further maturities by a solve of their own each, where the engine's space fits only one."""
    plain = replace(request, greeks=(), sensitivities=(), maturities=())
    prices = []
    warning = found.warning
    for maturity in request.maturities:
        engine, task = plan(replace(plain, contract=plain.contract.expiring(maturity)))
        other = engine.solve(task)
        prices.append(other.figures["price"][:, :1])
        warning = warning or other.warning
    return replace(found, figures=found.figures | {BY_MATURITY: np.stack(prices, axis=-1)}, warning=warning)


def is_finite(found: Estimate[Valuation]) -> bool:
    """Whether all of today's figures are."""
    return all(np.isfinite(values[:, 0]).all() for values in found.figures.values())


def checked_request(
    model: Model, contract: Contract, method: Method | None, *, rtol: float, atol: float | None, greeks: Iterable[str],
    sensitivities: Iterable[str], maturities: Any, today: Any, backend: str, executor: Any,
    progress: Callable[[str], None] | None,
) -> Request:  # fmt: skip
    """From the arguments of `price`."""
    method = Adaptive() if method is None else method
    _check_class("model", model, (*MODELS.values(), Model), MODELS)  # to test the protocol is slow, so it comes last
    _check_class("contract", contract, (Contract,), CONTRACTS)
    _check_class("method", method, tuple(METHODS.values()), METHODS)
    if progress is not None and not callable(progress):
        checks.refuse("progress", progress, "a function of one string")
    today = None if today is None else check_date("today", today)
    model = in_years("model", model, today)
    contract = in_years("contract", contract, today)
    return Request(
        model,
        contract,
        Options(method, checks.choice("backend", backend, BACKEND_NAMES), check_executor(executor), progress).started(),
        ENGINES,
        rtol=checks.number("rtol", rtol, 1e-12, 0.5),
        atol=None if atol is None else checks.number("atol", atol, 0.0),
        greeks=checks.choices("greeks", greeks, GREEKS),
        sensitivities=checks.choices("sensitivities", sensitivities, model.parameters),
        maturities=_maturities(maturities, contract, today),
    )


def price(
    model: Model,
    contract: Contract,
    method: Method | None = None,
    *,
    rtol: float = 1e-4,
    atol: float | None = None,
    greeks: Iterable[str] = (),
    sensitivities: Iterable[str] = (),
    maturities: Any = None,
    today: Any = None,
    backend: str = "auto",
    executor: Any = None,
    progress: Callable[[str], None] | None = None,
) -> Result:
    """Price a contract to within max(rtol |price|, atol). `atol` defaults to 1e-9 of the payoff's size.

    `greeks` picks from delta, gamma, vega, theta, rho and correlation, and `sensitivities` from the model's parameters.
    `maturities` asks for the price at these too, in `Result.by_maturity`; `converged` covers them.
    With the date `today`, any time in the model, the contract or `maturities` may be a date. Years are actual/365.
    `backend` is "auto", "cpu" or "cuda". `executor` takes the independent solves of the aggregation method.
    `progress` is called with a line of text as the solve goes on.
    A result that misses its tolerance has `converged=False` and comes with an `AccuracyWarning`.
    """
    start = time.perf_counter()
    stop_if_abandoned()
    request = checked_request(
        model, contract, method, rtol=rtol, atol=atol, greeks=greeks, sensitivities=sensitivities,
        maturities=maturities, today=today, backend=backend, executor=executor, progress=progress,
    )  # fmt: skip
    with serial_blas():
        engine, task = plan(request)
        select_backend(request.options.backend)  # a missing device is an error even where there is nothing to solve
        found = solve(engine, task)
        if request.maturities and BY_MATURITY not in found.figures:
            found = _with_each_maturity(request, found)
    if not is_finite(found):
        raise InputError("model and maturity give values beyond the range of floating-point numbers")
    if found.warning is not None:
        warnings.warn(found.warning, AccuracyWarning, stacklevel=2)
    return make_result(request, found, Surface.around(found, task, engine), time.perf_counter() - start)
