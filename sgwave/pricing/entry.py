"""`price`: check the call, and hand it to the pricer of its model and contract."""

import time
import warnings
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np

from .. import checks
from ..backends import BACKEND_NAMES, select_backend
from ..contracts import CONTRACTS, Contract, Floating, Lookback
from ..errors import AccuracyWarning, InputError
from ..executors import check_executor
from ..methods import METHODS, Adaptive, Method
from ..models import MODELS, Model
from . import levy, lognormal, volatility
from .request import Answer, Request
from .result import GREEKS, Result, make_result

PRICERS = lognormal.PRICERS | volatility.PRICERS | levy.PRICERS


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
    return PRICERS[type(model), type(contract)]


def price(
    model: Model,
    contract: Contract,
    method: Method | None = None,
    *,
    rtol: float = 1e-4,
    atol: float | None = None,
    greeks: Iterable[str] = (),
    sensitivities: Iterable[str] = (),
    backend: str = "auto",
    executor: Any = None,
    progress: Callable[[str], None] | None = None,
) -> Result:
    """Price a contract to within max(rtol |price|, atol). `atol` defaults to 1e-9 of the payoff's size.

    `greeks` picks from delta, gamma, vega, theta, rho and correlation, and `sensitivities` from the model's parameters.
    `backend` is "auto", "cpu" or "cuda". `executor` takes the independent solves of the aggregation method.
    `progress` is called with a line of text as the solve goes on.
    A result that misses its tolerance has `converged=False` and comes with an `AccuracyWarning`.
    """
    start = time.perf_counter()
    pricer = _pricer(model, contract)
    method = Adaptive() if method is None else method
    _job_name("method", method, METHODS)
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
    )
    select_backend(request.backend)  # a missing device is an error even where there is nothing to solve
    answer = pricer(request)
    if not all(np.isfinite(values).all() for values in (answer.price, *answer.greeks.values())):
        raise InputError("model and maturity give values beyond the range of floating-point numbers")
    if answer.shortfall is not None:
        warnings.warn(answer.shortfall, AccuracyWarning, stacklevel=2)
    return make_result(request, answer, time.perf_counter() - start)
