"""Black's volatility of a price."""

import warnings
from dataclasses import replace

import numpy as np

from ..backends.threads import serial_blas
from ..checks import Floats
from ..contracts.payoffs import Struck
from ..errors import AccuracyWarning, InputError
from ..marketdata.black import black_deviations
from ..models.escrow import Payouts
from ..pricing.plan import plan
from ..pricing.request import Request

_ROUNDING = 1e-15  # of the forward


def _forward(request: Request) -> tuple[float, float]:
    """The mean of the aggregate at maturity, and its error. Where no identity gives it, it is a call struck at 0."""
    contract = request.contract
    process = request.model.process()
    aggregate = contract.timelines(request.model)[0].aggregate
    maturity = contract.maturity
    if aggregate.rule == "sum" and process.knows_growth(aggregate.is_linear):
        kept = 1 - Payouts.of(process, maturity).worth(process, 0.0, just_before=True) / process.spots
        growth = process.growth(aggregate.powers, 0.0, maturity) + aggregate.powers @ np.log(kept)
        return float(aggregate.sizes @ np.exp(growth)), 0.0
    forward = 0.0
    error = 0.0
    for sign, kind in ((1.0, "call"), (-1.0, "put"))[: 1 if aggregate.sizes.min() > 0 else 2]:
        struck = replace(contract, payoff=replace(contract.payoff, strike=0.0, kind=kind))  # type: ignore[type-var]
        # An option is worth about a tenth of the forward, whose error it inherits.
        plain = replace(request, contract=struck, rtol=request.rtol / 10, greeks=(), sensitivities=(), maturities=())
        engine, task = plan(plain)
        with serial_blas():
            found = engine.solve(task)
        if found.warning:
            warnings.warn(f"For the forward of implied_vol: {found.warning}", AccuracyWarning, stacklevel=5)
        forward += sign * float(found.figures["price"][0, 0])
        error += float(found.errors["price"][0, 0]) if found.errors else 0.0
    discount = float(process.discount(0.0, maturity))
    return forward / discount, error / discount


def implied_vols(request: Request, prices: Floats, errors: Floats | float) -> Floats:
    """One for each strike. It is NaN where the price less its error is no more than the payoff at the forward."""
    contract = request.contract
    payoff = request.contract.payoff
    timelines = contract.timelines(request.model)
    is_european = len(timelines) == 1 and timelines[0].is_european
    if not is_european or not isinstance(payoff, Struck) or payoff.kind not in ("call", "put") or not contract.maturity:
        raise InputError("contract has no implied_vol: it must be a European call or put that has not expired")
    forward, doubt = _forward(request)
    if forward <= doubt:
        raise InputError(f"payoff has an aggregate whose forward is {forward:.6g}; implied_vol needs a positive one")
    discount = request.model.process().discount(0.0, contract.maturity)
    strikes = np.atleast_1d(payoff.strike)
    at_forward = np.maximum((forward - strikes) * (1.0 if payoff.kind == "call" else -1.0), 0.0)
    values = prices / discount - at_forward
    values[values <= errors / discount + (at_forward > 0) * (doubt + _ROUNDING * forward)] = 0.0
    return np.asarray(black_deviations(values / forward, strikes / forward) / np.sqrt(contract.maturity))
