"""Other jobs that must have the same figures as a job, on any number of assets.

Each function gives a `Twin`, or None where its relation does not apply.
"""

from collections.abc import Callable
from copy import deepcopy
from dataclasses import dataclass

import numpy as np

from .draws import Dice
from .oracle.days import in_years
from .oracle.market import read_market, spots_of

FAR = 1e4  # times a price: out of reach
BY_ASSET = ("spots", "vols", "smiles", "dividends", "cash_dividends", "weights", "initial", "lower", "upper")


@dataclass(frozen=True)
class Twin:
    """Jobs with the factors by which they add up, the assets of theirs that are ours, and Greeks that differ."""

    parts: list[tuple[float, dict]]
    assets: slice | None = None
    without: tuple[str, ...] = ()


def _same(job, **more):
    return Twin([(1.0, job)], **more)


def _aggregate(job):
    """The table that holds the weights and initial prices, and its key for the rule."""
    return (job["payoff"], "type") if "payoff" in job else (job["contract"], "on")


def _lists_by_asset(job):
    tables = [job["model"], job.get("payoff", {}), job["contract"]]
    lists = [table[key] for table in tables for key in BY_ASSET if key in table]
    return [*lists, *job["model"].get("quanto", {}).values()]


def _matrix(model):
    return np.where(np.eye(len(model["spots"])), 1.0, model.get("correlation", 0.0))


def _maturity(job):
    terms = job["contract"]
    return terms["maturity"] if "maturity" in terms else terms["dates"][-1]


def idle_asset(job):
    """One more asset, a relative of the first, which has no weight or is never the best or the worst."""
    model, terms = job["model"], job["contract"]
    table, key = _aggregate(job)
    if "spots" not in model or terms["type"] == "lookback" or table[key] == "floating":
        return None
    count = len(model["spots"])
    if table[key] == "vanilla":
        table |= {"type": "basket", "weights": [1.0]}
    elif table[key] in ("best-of", "worst-of"):
        table.setdefault("initial", [1.0] * count)
    elif table[key] != "cash":
        table.setdefault("weights", [1 / count] * count)
    matrix = _matrix(model)
    model["correlation"] = np.block([[matrix, matrix[:, :1] / 2], [matrix[:1] / 2, 1.0]]).tolist()
    for values in _lists_by_asset(job):
        values.append(values[0])
    if "cash_dividends" in model:
        model["cash_dividends"][-1] = {"times": [], "amounts": []}
    if "weights" in table:
        table["weights"][-1] = 0.0
    elif table[key] != "cash":
        table["initial"][-1] *= FAR if table[key] == "best-of" else 1 / FAR
    for side, factor in {"lower": 1 / FAR, "upper": FAR}.items():
        if side in terms:
            terms[side][-1] *= factor
    return _same(job, assets=slice(count), without=("correlation",))


def zero_dividend(job):
    model, terms = job["model"], job["contract"]
    if "spots" not in model or "cash_dividends" in model or terms["type"] == "lookback":
        return None
    dates = terms.get("dates")
    time = dates[len(dates) // 2] if isinstance(dates, list) else _maturity(job)
    if time == 0 or time == job.get("today"):
        return None
    model["cash_dividends"] = [{"times": [time], "amounts": [0.0]} for _ in model["spots"]]
    model["dividend_model"] = "escrowed" if terms["type"] == "asian" or model["type"] == "gaussian-copula" else "spot"
    return _same(job)


def unreachable_level(job):
    terms, spots = job["contract"], spots_of(job["model"])
    if terms["type"] in ("european", "american") and job["model"]["type"] != "gaussian-copula":
        terms |= {"type": "barrier", "knock": "out", "american": terms["type"] == "american"}
    if terms["type"] != "barrier" or "upper" in terms:
        return None
    terms["upper"] = (FAR * spots).tolist()
    return _same(job)


def flat_smile(job):
    model = job["model"]
    if model["type"] != "black-scholes" or job["contract"]["type"] in ("asian", "lookback"):
        return None
    is_flat = all(np.isscalar(vol) for vol in model["vols"])
    takes_copula = is_flat and job["contract"]["type"] == "european" and model.get("dividend_model") != "spot"
    model["type"] = "gaussian-copula" if takes_copula else "local-volatility"
    model["smiles"] = [{"vol": vol, "rho": -0.5, "eta": 0.0, "gamma": 0.4} for vol in model.pop("vols")]
    return _same(job)


def in_plus_out(job):
    terms = job["contract"]
    if terms["type"] != "barrier" or terms.keys() & {"american", "rebate"}:
        return None
    other = job | {"contract": terms | {"knock": "in" if terms["knock"] == "out" else "out"}}
    return Twin([(1.0, job | {"contract": {"type": "european", "maturity": terms["maturity"]}}), (-1.0, other)])


def other_order(job):
    if len(spots_of(job["model"])) == 1:
        return None
    job["model"]["correlation"] = _matrix(job["model"])[::-1, ::-1].tolist()
    for values in _lists_by_asset(job):
        values.reverse()
    return _same(job, assets=slice(None, None, -1))


def _plain_asset(job):
    """The market of one asset under Black-Scholes with a flat volatility, as the one-asset models take it."""
    model = job["model"]
    if model["type"] != "black-scholes" or model.keys() & {"quanto", "cash_dividends", "correlation"}:
        return None
    if job["contract"]["type"] == "asian" or not np.isscalar(model["vols"][0]):
        return None
    return {"spot": model["spots"][0], "rate": model["rate"], "dividend": model["dividends"][0]}


def no_jumps(job):
    if (market := _plain_asset(job)) is None:
        return None
    jumps = {"sigma": job["model"]["vols"][0], "lam": 0.0, "mu_j": -0.1, "sigma_j": 0.1}
    return _same(job | {"model": {"type": "merton", **market, **jumps}})


def still_variance(job):
    if (market := _plain_asset(job)) is None or job["contract"]["type"] == "lookback":
        return None
    variance = job["model"]["vols"][0] ** 2
    factor = {"v0": variance, "kappa": 1.0, "theta": variance, "sigma": 0.0, "rho": 0.0}
    return _same(job | {"model": {"type": "heston", **market, **factor}}, without=("vega",))


def geometric_as_one_asset(job):
    """A product of lognormal prices is lognormal."""
    model, terms = job["model"], job["contract"]
    table, key = _aggregate(job)
    if model["type"] != "black-scholes" or table[key] != "geometric" or terms["type"] in ("barrier", "asian"):
        return None
    if "cash_dividends" in model or "today" in job:
        return None
    market = read_market(in_years(job))
    weights = np.array(table.pop("weights"))
    times = np.unique([*market.rate.knots, *(knot for asset in market.assets for knot in asset.knots)])
    variances = np.diff([[asset.variance.total(time) for time in (0.0, *times)] for asset in market.assets])
    loadings = weights[:, None] * np.sqrt(variances)
    variance = np.einsum("it,ij,jt->t", loadings, market.correlation, loadings)
    growths = np.diff([[asset.growth(time) for time in (0.0, *times)] for asset in market.assets])
    yields = (
        np.diff([market.rate.total(time) for time in (0.0, *times)])
        - weights @ (growths - variances / 2)
        - variance / 2
    )
    spot = np.prod((market.spots / table.get("initial", 1.0)) ** weights)
    table |= {key: "basket", "initial": [1.0]}
    job["model"] = {
        "type": "black-scholes",
        "rate": model["rate"],
        "spots": [float(spot)],
        "vols": [{"times": times.tolist(), "values": np.sqrt(variance.cumsum() / times).tolist()}],
        "dividends": [{"times": times.tolist(), "values": (yields.cumsum() / times).tolist()}],
    }
    return _same(job, without=("delta", "gamma", "vega", "rho", "correlation"))


def free_compound(job):
    """A call on the option, struck at 0, is the option."""
    terms = job["contract"]
    if terms["type"] != "european" or job["model"]["type"] == "gaussian-copula" or "today" in job:
        return None
    terms |= {"type": "compound", "outer_maturity": terms["maturity"] / 2, "outer_strike": 0.0, "outer_kind": "call"}
    return _same(job)


def tighter_tolerance(job):
    return _same(job | {"method": {"type": "adaptive", "rtol": job.get("method", {}).get("rtol", 1e-4) / 5}})


RELATIONS: list[Callable[[dict], Twin | None]] = [
    idle_asset,
    zero_dividend,
    unreachable_level,
    flat_smile,
    in_plus_out,
    other_order,
    no_jumps,
    still_variance,
    geometric_as_one_asset,
    free_compound,
    tighter_tolerance,
]
LAST_RESORT = "tighter tolerance"  # for a price that nothing else has judged
# These can show that a figure is wrong, but not that it is right.
MAY_SHARE_THE_SOLVE = ("idle asset", "zero dividend", "unreachable level", "other order")


def twins(number, job):
    """By name, those that apply, in an order that is drawn for this job."""
    found = {}
    for relation in sorted(RELATIONS, key=lambda relation: Dice(number, relation.__name__).between(0, 1, 9)):
        if twin := relation(deepcopy(job)):
            greeks = [name for name in job.get("greeks", []) if name not in twin.without]
            parts = [(factor, part | {"greeks": greeks}) for factor, part in twin.parts]
            found[relation.__name__.replace("_", " ")] = Twin(parts, twin.assets, twin.without)
    return found
