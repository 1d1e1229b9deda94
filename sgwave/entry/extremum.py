"""The law of an asset's highest or lowest price."""

import time
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from .. import checks
from ..contracts import Lookback, Vanilla
from ..contracts.payoffs import MOST_STRIKES
from ..engines.catalog import ENGINES
from ..errors import AccuracyWarning
from ..methods import Adaptive, Grid, Method
from ..models import BlackScholes
from ..models.levy import Levy
from ..pricing.options import Options
from ..pricing.plan import plan
from ..pricing.request import Request
from ..times import check_date, check_time, in_years


@dataclass(frozen=True, eq=False)
class ExtremumLaw:
    """What `extremum_law` returns. `probability` and its absolute `error_estimate` have the shape of the levels.

    `converged` promises errors of at most `atol`. The grid method promises nothing, and leaves it and the estimate
    None. `dofs`, `backend` and `seconds` are as in `Result`.
    """

    probability: Any
    error_estimate: Any
    converged: bool | None
    dofs: int
    backend: str
    seconds: float


def extremum_law(
    model: Levy | BlackScholes,
    maturity: Any,
    levels: Any,
    method: Method | None = None,
    *,
    kind: str = "max",
    atol: float = 1e-6,
    today: Any = None,
    progress: Callable[[str], None] | None = None,
) -> ExtremumLaw:
    """The risk-neutral probability that the highest spot from today to `maturity` is at most each of the `levels`.

    With `kind="min"` it is the same for the lowest spot. The model is a Lévy or Black-Scholes model of one asset.
    `levels` is a number or a list, and one solve serves them all. `method`, `today` and `progress` are as in `price`.
    If the error may exceed `atol`, the result has `converged=False` and an `AccuracyWarning` says so.
    """
    start = time.perf_counter()
    on_maximum = checks.choice("kind", kind, ("max", "min")) == "max"
    if not isinstance(model, Levy | BlackScholes) or len(model.spots) > 1:
        checks.refuse("model", model, "a Lévy or Black-Scholes model of one asset")
    if (heights := checks.array("levels", levels, 0.0, above=True)).size > MOST_STRIKES:
        checks.refuse("levels", levels, f"at most {MOST_STRIKES} numbers")
    if progress is not None and not callable(progress):
        checks.refuse("progress", progress, "a function of one string")
    today = None if today is None else check_date("today", today)
    model = in_years("model", model, today)
    maturity = in_years("maturity", check_time("maturity", maturity), today)
    touch = Lookback(Vanilla(heights, "digital-call" if on_maximum else "digital-put"), maturity)
    discount = model.process().discount(0.0, touch.maturity)
    method = Adaptive() if method is None else method
    if type(method) not in (Adaptive, Grid):
        checks.refuse("method", method, "Adaptive or Grid")
    allowed = checks.number("atol", atol, 1e-12, 0.5) * discount
    options = Options(method, progress=progress).started()
    engine, task = plan(Request(model, touch, options, ENGINES, rtol=0.0, atol=allowed))
    found = engine.solve(task)
    if found.warning is not None:
        warnings.warn(found.warning.replace("price", "probability"), AccuracyWarning, stacklevel=2)
    chance = np.clip(found.figures["price"] / discount, 0.0, 1.0).reshape(heights.shape)
    errors = found.errors.get("price")
    return ExtremumLaw(
        probability=(1.0 - chance if on_maximum else np.where(heights >= model.spots[0], 1.0, chance))[()],
        error_estimate=None if errors is None else (errors / discount).reshape(heights.shape)[()],
        converged=None if errors is None else found.warning is None,
        dofs=found.unknowns,
        backend=found.solution.backend,
        seconds=time.perf_counter() - start,
    )
