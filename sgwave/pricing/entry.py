"""`price`: check the call, and hand it to the pricer of its model and contract."""

import time
import warnings
from collections.abc import Callable, Iterable
from dataclasses import replace
from typing import Any

import numpy as np

from .. import checks
from ..backends import BACKEND_NAMES, select_backend
from ..backends.threads import serial_blas
from ..contracts import CONTRACTS, Barrier, BestOf, Contract, European, Floating, Lookback, WorstOf
from ..contracts.exercise import LONGEST_MATURITY
from ..errors import AccuracyWarning, InputError
from ..executors import check_executor, stop_if_abandoned
from ..methods import METHODS, Adaptive, Aggregation, Method
from ..models import MODELS, Model
from . import levy, lognormal, volatility
from .request import Answer, Request
from .result import GREEKS, Result, make_result

PRICERS = lognormal.PRICERS | volatility.PRICERS | levy.PRICERS
MOST_MATURITIES = 1000


def _job_name(field: str, value: object, known: dict[str, type]) -> str:
    for name, kind in known.items():
        if type(value) is kind:
            return name
    checks.refuse(field, value, f"one of {', '.join(kind.__name__ for kind in known.values())}")


def _pricer(model: Model, contract: Contract) -> Callable[[Request], Answer]:
    model_name, contract_name = _job_name("model", model, MODELS), _job_name("contract", contract, CONTRACTS)
    if (type(model), type(contract)) not in PRICERS:
        supported = [name for name, kind in CONTRACTS.items() if (type(model), kind) in PRICERS]
        raise InputError(f"contract is {contract_name!r}; under model {model_name!r} it must be one of {supported}")
    if isinstance(contract.payoff, Floating) and not isinstance(contract, Lookback):
        raise InputError(f"payoff is floating, which only a lookback takes, but the contract is {contract_name!r}")
    if isinstance(contract.payoff, BestOf | WorstOf) and (type(model), type(contract)) not in lognormal.PRICERS:
        raise InputError(
            "payoff is best-of or worst-of, which needs Black-Scholes and no barrier, lookback or compound"
        )
    return PRICERS[type(model), type(contract)]


def _maturities(maturities: Any, contract: Contract) -> tuple[float, ...]:
    if maturities is None:
        return ()
    if not isinstance(contract, European | Barrier):
        raise InputError("maturities is given, but only a European or a barrier contract takes it")
    if not contract.maturity:
        raise InputError("maturities is given, but the contract has expired: its maturity is 0")
    times = checks.array("maturities", maturities, 0.0, LONGEST_MATURITY, above=True, longest=MOST_MATURITIES)
    return tuple(np.atleast_1d(times).tolist())


def _one_by_one(pricer: Callable[[Request], Answer], request: Request, answer: Answer) -> None:
    """The further maturities, for a pricer whose coordinates fit only one."""
    plain = replace(request, greeks=(), sensitivities=(), maturities=())
    others = [pricer(replace(plain, contract=replace(plain.contract, maturity=time))) for time in request.maturities]
    answer.by_maturity = np.array([other.price for other in others])
    answer.shortfall = next((own.shortfall for own in (answer, *others) if own.shortfall), None)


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
    backend: str = "auto",
    executor: Any = None,
    progress: Callable[[str], None] | None = None,
) -> Result:
    """Price a contract to within max(rtol |price|, atol). `atol` defaults to 1e-9 of the payoff's size.

    `greeks` picks from delta, gamma, vega, theta, rho and correlation, and `sensitivities` from the model's parameters.
    `maturities` asks for the price at these too, in `Result.by_maturity`; `converged` covers them.
    `backend` is "auto", "cpu" or "cuda". `executor` takes the independent solves of the aggregation method.
    `progress` is called with a line of text as the solve goes on.
    A result that misses its tolerance has `converged=False` and comes with an `AccuracyWarning`.
    """
    start = time.perf_counter()
    stop_if_abandoned()
    pricer = _pricer(model, contract)
    method = Adaptive() if method is None else method
    _job_name("method", method, METHODS)
    if isinstance(method, Aggregation) and (type(model), type(contract)) not in lognormal.PRICERS:
        raise InputError("method is aggregation, which needs Black-Scholes and no barrier, lookback or compound")
    if progress is not None and not callable(progress):
        checks.refuse("progress", progress, "a function of one string")
    request = Request(
        model,
        contract,
        method,
        rtol=checks.number("rtol", rtol, 1e-12, 0.5),
        atol=None if atol is None else checks.number("atol", atol, 0.0),
        greeks=checks.choices("greeks", greeks, GREEKS),
        sensitivities=checks.choices("sensitivities", sensitivities, model.parameters),
        backend=checks.choice("backend", backend, BACKEND_NAMES),
        executor=check_executor(executor),
        progress=progress,
        maturities=_maturities(maturities, contract),
    )
    select_backend(request.backend)  # a missing device is an error even where there is nothing to solve
    with serial_blas():
        answer = pricer(request)
        if request.maturities and answer.by_maturity is None:
            _one_by_one(pricer, request, answer)
    found = (answer.price, answer.by_maturity, *answer.greeks.values(), *answer.sensitivities.values())
    if not all(values is None or np.isfinite(values).all() for values in found):
        raise InputError("model and maturity give values beyond the range of floating-point numbers")
    if answer.shortfall is not None:
        warnings.warn(answer.shortfall, AccuracyWarning, stacklevel=2)
    return make_result(request, answer, time.perf_counter() - start)
