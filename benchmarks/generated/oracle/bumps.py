"""Greeks as central differences of any function that prices a job."""

from copy import deepcopy
from itertools import combinations

import numpy as np

from .market import Curve, spots_of

BUMP = 2e-4  # of a rate, a volatility or a correlation, and in proportion of a spot
INSTANT = 0.01  # years for each unit of a bump, so that theta is taken over about a minute


def _raised(quotes, shift):
    if isinstance(quotes, dict):
        return quotes | {"values": [value + shift for value in quotes["values"]]}
    return quotes + shift


def _rate(job, shift):
    job["model"]["rate"] = _raised(job["model"]["rate"], shift)


def _vol(job, shift, asset):
    model = job["model"]
    if "smiles" in model:
        model["smiles"][asset]["vol"] = _raised(model["smiles"][asset]["vol"], shift)
    elif "vols" in model:
        model["vols"][asset] = _raised(model["vols"][asset], shift)
    elif "v0" in model:
        model["v0"] = (np.sqrt(model["v0"]) + shift) ** 2
    else:
        model["sigma"] += shift


def _correlation(job, shift, first, second):
    model = job["model"]
    matrix = np.where(np.eye(len(model["spots"])), 1.0, model["correlation"])
    matrix[[first, second], [second, first]] += shift
    model["correlation"] = matrix.tolist()


def _spot(job, shift, asset, spot):
    if "spots" in job["model"]:
        job["model"]["spots"][asset] += shift * spot
    else:
        job["model"]["spot"] += shift * spot


def _nearer(value, time, key=None):
    """The tables of a job, once this much time has passed at today's rates and volatilities."""
    if isinstance(value, list):
        return [_nearer(entry, time, key) for entry in value]
    if not isinstance(value, dict):
        return value - time if key in ("times", "dates", "maturity") and value > 0 else value
    if "values" not in value:
        return {name: _nearer(entry, time, name) for name, entry in value.items()}
    power = 2 if key in ("vol", "vols") else 1
    curve = Curve(value, power)
    values = [curve.mean(0.0, knot) * knot - curve.mean(0.0, curve.knots[0]) * time for knot in curve.knots]
    times = np.array(curve.knots) - time
    return {"times": times.tolist(), "values": ((values / times) ** (1 / power)).tolist()}


def _time(job, shift):
    job.update(_nearer(job, shift * INSTANT))


def _derivative(price, change, *arguments):
    """Of a function of the job, another such function."""

    def derivative(job):
        up = deepcopy(job)
        down = deepcopy(job)
        change(up, BUMP, *arguments)
        change(down, -BUMP, *arguments)
        return (price(up) - price(down)) / (2 * BUMP)

    return derivative


def _by_pair(entry, count, diagonal):
    """A symmetric matrix along the last two axes."""
    entries = {(asset, asset): diagonal(asset) for asset in range(count)}
    entries |= {pair: entry(*pair) for pair in combinations(range(count), 2)}
    rows = np.broadcast_arrays(*(entries[min(i, j), max(i, j)] for i in range(count) for j in range(count)))
    return np.stack(rows, axis=-1).reshape(*rows[0].shape, count, count)


def bumped(name, price, job):
    """The price or a Greek. Where `price` gives several samples, they stay along the first axis."""
    spots = spots_of(job["model"])
    assets = range(len(spots))
    deltas = [_derivative(price, _spot, asset, spots[asset]) for asset in assets]

    def gamma(first, second):
        return _derivative(deltas[first], _spot, second, spots[second])(job) / (spots[first] * spots[second])

    match name:
        case "price":
            return price(job)
        case "rho":
            return _derivative(price, _rate)(job)
        case "theta":
            return _derivative(price, _time)(job) / INSTANT
        case "delta":
            return np.stack([delta(job) for delta in deltas], axis=-1) / spots
        case "vega":
            return np.stack([_derivative(price, _vol, asset)(job) for asset in assets], axis=-1)
        case "gamma":
            return _by_pair(gamma, len(spots), lambda asset: gamma(asset, asset))
        case "correlation":
            return _by_pair(lambda *pair: _derivative(price, _correlation, *pair)(job), len(spots), lambda asset: 0.0)


def defined(job):
    """The price and the job's Greeks. With an ex-date today the value is no smooth function of time."""
    names = ["price", *job.get("greeks", [])]
    if any(0.0 in cash["times"] for cash in job["model"].get("cash_dividends", [])):
        return [name for name in names if name != "theta"]
    return names
