"""The terms that `solve_for` can move: where each sits in a contract or a model, and its range."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .. import checks
from ..contracts import Autocallable, Barrier, Contract, Note
from ..contracts.aggregates import aggregate_of
from ..contracts.payoffs import Struck
from ..errors import InputError
from ..models import Model

# The range that is searched. Those of levels and amounts are shares.
_RANGES = {
    "coupon": (0.0, 1.0),
    "coupon_barrier": (0.01, 2.0),
    "autocall": (0.01, 2.0),
    "redemption": (0.0, 3.0),
    "knock_in": (0.01, 1.5),
    "spread": (-0.2, 1.0),
}
_IN_NOTE = {
    "coupon": ("coupons", "amount"),
    "coupon_barrier": ("coupons", "barrier"),
    "autocall": ("calls", "level"),
    "redemption": ("calls", "redemption"),
    "knock_in": ("knock_in", "level"),
    "spread": ("spread",),
}
_NEAREST_TO_SINGULAR = 0.02  # of a common correlation; nearer, a solve on several assets' own axes takes very long
_FARTHEST = 5.0  # a strike or a barrier, as a multiple or a fraction of today's level


@dataclass(frozen=True)
class MovableTerm:
    """`at(value)` gives the model and the contract. A term with a `typical` size may be linear in the price."""

    name: str
    at: Callable[[float], tuple[Model, Contract]]
    present: float
    low: float
    high: float
    typical: float | None = None


def _found(holder: Any, path: tuple[str, ...]) -> Any:
    """Of a note's two kinds of call, the first is meant."""
    for name in path:
        holder = getattr(holder[0] if isinstance(holder, tuple) and holder else holder, name, None)
    return holder


def _replaced(holder: Any, path: tuple[str, ...], value: Any) -> Any:
    if isinstance(holder, tuple):
        return (_replaced(holder[0], path, value), *holder[1:])
    name, *rest = path
    return replace(holder, **{name: _replaced(getattr(holder, name), tuple(rest), value) if rest else value})


def _correlation(model: Any, contract: Contract) -> MovableTerm:
    count = len(model.spots)
    if count < 2 or getattr(model, "correlation", None) is None:
        raise InputError("term is 'correlation', but the model has none between assets")
    present = (np.sum(model.correlation) - count) / (count * (count - 1))
    low = -1 / (count - 1) + _NEAREST_TO_SINGULAR

    def at(value: float) -> tuple[Model, Contract]:
        return replace(model, correlation=value), contract

    return MovableTerm("correlation", at, float(present), low, 1 - _NEAREST_TO_SINGULAR)


def _paths(contract: Contract) -> dict[str, tuple[str, ...]]:
    if isinstance(contract, Note):
        accrues = contract.coupons is not None and contract.coupons.rate is not None
        return _IN_NOTE | ({"coupon": ("coupons", "rate")} if accrues else {})
    paths: dict[str, tuple[str, ...]] = {"strike": ("payoff", "strike")} if isinstance(contract.payoff, Struck) else {}
    if isinstance(contract, Autocallable):
        paths |= {name: (name,) for name in _RANGES if name != "spread"}
    if isinstance(contract, Barrier):
        paths |= {name: (name,) for name in ("lower", "upper")}
    return paths


def _range(name: str, model: Model, contract: Any) -> tuple[float, float]:
    if name in _RANGES:
        return _RANGES[name]
    if name == "strike" and isinstance(contract, Autocallable):
        return _RANGES["autocall"]
    if name == "strike":
        aggregate = aggregate_of(contract.payoff, model)
        lowest = aggregate.size / _FARTHEST**2 if aggregate.sizes.min() > 0 else -aggregate.size
        return lowest, _FARTHEST * aggregate.size
    spot = float(model.spots[0])
    return (spot / _FARTHEST, spot) if name == "lower" else (spot, _FARTHEST * spot)


def term_of(name: Any, model: Model, contract: Contract) -> MovableTerm:
    """The term of this name."""
    paths = _paths(contract)
    if checks.choice("term", name, [*paths, "correlation"]) == "correlation":
        return _correlation(model, contract)
    given = _found(contract, paths[name])
    if not isinstance(given, float | np.ndarray):
        raise InputError(f"term is {name!r}, but the contract has no such number; give it a first guess")
    present = float(np.ravel(given)[0])
    ratios: Any = 1.0
    steps: Any = 0.0
    low, high = _range(name, model, contract)
    if name == "coupon" and np.ptp(given):
        if not present:
            raise InputError("term is 'coupon', but the coupons differ by date and the first is 0, so it sets no scale")
        ratios = given / present
        high /= ratios.max() * (1 + 1e-12)
    else:
        steps = given - present
        low -= float(np.min(steps))

    def at(value: float) -> tuple[Model, Contract]:
        return model, _replaced(contract, paths[name], value * ratios + steps)

    typical = {"coupon": min(present or 0.02, high / 2), "redemption": None if np.ptp(given) else 0.75}.get(name)
    return MovableTerm(name, at, present, low, high, typical)
