"""Heston's model: against QuantLib's finite differences, the 2004 paper's sparse grid, and on three assets."""

import warnings

import sgwave as sg
from sgwave.models.volatility import Heston, MultiVolatility

from .. import heston
from ..baseline import against_baseline
from ..gpu_jobs import HESTON_ASSETS
from ..timing import Row, memory_row, peak_memory, race, timed

MODEL, CALL = Heston(1.0, 0.2, 2.5, 0.06, 0.5, -0.5), sg.European(sg.Vanilla(1.0, "call"), 0.5)
BASKET_PUT = sg.European(sg.Basket(1.0, "put"), 0.5)
INDEPENDENT_PUT = 0.036272267  # by Fourier inversion; see `basket_put` in tests/references/volatility.py


def three_assets(correlation):
    return sg.price(MultiVolatility(HESTON_ASSETS, correlation, 0.05), BASKET_PUT, rtol=1e-3)


def sweep(count=100, rtol=1e-4):
    converged, worst = 0, 0.0
    for model, contract in heston.markets(count):
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", sg.AccuracyWarning)
            result = sg.price(model, contract, rtol=rtol)
        exact = heston.analytic(model, contract)
        converged += result.converged
        worst = max(worst, result.converged * abs(result.price - exact) / max(rtol * exact, 1e-9 * model.spot))
    case, ours, peer = f"{count} Heston markets", f"sgwave at rtol {rtol:g}", "QuantLib's analytic engine"
    yield Row(case, ours, peer, f"{converged} converge", "≥ 95%", converged >= 0.95 * count)
    yield Row(case, ours, peer, f"worst error {worst:.2g} of the tolerance", "≤ 1", worst <= 1)


def table_of(model):
    return {"type": "heston"} | {
        name: getattr(model, name) for name in ("spot", "v0", "kappa", "theta", "sigma", "rho")
    }


def against_the_last_release():
    several = {"type": "multi-volatility", "assets": list(map(table_of, HESTON_ASSETS)), "correlation": 0.5}
    for case, model, kind, rtol, rounds, target in [
        ("Heston call, 1e-5", table_of(MODEL), "call", 1e-5, 25, 3),
        ("Basket put on three Heston assets, 1e-3", several | {"rate": 0.05}, "put", 1e-3, 2, 4),
    ]:
        job = {
            "model": model,
            "payoff": {"type": "basket", "kind": kind, "strike": 1.0},
            "contract": {"type": "european", "maturity": 0.5},
            "method": {"rtol": rtol},
        }
        yield against_baseline(case, [job], rounds, target)


def run():
    yield from against_the_last_release()
    exact = heston.analytic(MODEL, CALL)
    ours = timed("sgwave at rtol 1e-5", lambda: sg.price(MODEL, CALL, rtol=1e-5).price, exact)
    label = "QuantLib's finite differences, 93 steps, 373 × 62 points"
    peer = timed(label, lambda: heston.finite_differences(MODEL, CALL, 93, 373, 62), exact, 2.0)
    yield race("Heston call", ours, peer, 15, 1e-5)

    sparse = sg.price(MODEL, CALL, sg.Grid(level=3))
    error = abs(sparse.price / exact - 1)
    yield Row(
        "Heston call on a sparse grid", f"{sparse.dofs:,} unknowns, error {error:.0e}",
        "Hilber, Matache, Schwab 2004, Table 2: 4,097 unknowns, error 5.5e-3", f"{5.5e-3 / error:,.0f}× as accurate",
        "≥ 100× with no more unknowns", error <= 5.5e-5 and sparse.dofs <= 4097,
    )  # fmt: skip

    case = "Basket put on three Heston assets (d = 6)"
    alone = timed("sgwave at rtol 1e-3", lambda: three_assets(0.0).price, INDEPENDENT_PUT)
    yield Row(f"{case}, independent", alone, "Fourier inversion", f"{alone.error:.0e}", "≤ 1e-3", alone.error <= 1e-3)
    linked = timed("sgwave at rtol 1e-3", lambda: three_assets(0.5))
    estimate = linked.value.error_estimate / linked.value.price
    yield Row(f"{case}, correlation 0.5", linked, "", f"estimate {estimate:.0e}", "≤ 1e-3", linked.value.converged)
    yield memory_row(f"{case}, correlation 0.5", peak_memory(three_assets, 0.5), 4e9)
    yield from sweep()
