"""The payoff against hat-function wavelets on the assets' own axes (Hilber et al. 2010, section 4.5)."""

from math import factorial

import numpy as np
from scipy.special import gammainc

from ...backends import Vector
from ...checks import Floats
from ...contracts.payoffs import Geometric, Struck, amounts, is_digital, side_of, weights_of
from ...errors import InputError
from ...spaces.space import Space
from ...spaces.splines import SplineAxis
from .problem import Problem

_MOST_NOISE = 1e-8


def payoff_load(problem: Problem, space: Space, axis: SplineAxis, strike: float) -> Vector:
    """∫ payoff Φ for each basis function Φ. Every axis is `axis`, and measures a log-spot from today's."""
    payoff, spots = problem.payoff, problem.model.spots
    if not isinstance(payoff, Struck):
        raise InputError("payoff is a function; the classic space takes geometric payoffs, and those on one asset")
    weights = weights_of(payoff, len(spots), problem.model.names)
    geometric, used = isinstance(payoff, Geometric), np.flatnonzero(weights)
    today = float(np.exp(weights @ np.log(spots)) if geometric else weights @ spots)
    if len(used) > 1 and not geometric:
        raise InputError("payoff is a basket of several assets; the classic space takes geometric ones only")
    if len(used) > 1:
        return _geometric_load(space, axis, weights, today, strike, payoff.kind)
    j = int(used[0]) if len(used) else 0
    power = weights[j] if geometric else 1.0
    kinks = [np.log(strike / today) / power] if strike * today > 0 and power else []
    loads = [axis.load(np.ones_like)] * len(spots)
    loads[j] = axis.load(lambda x: amounts(payoff.kind, today * np.exp(power * x), strike), kinks)
    return space.product_of(loads)


def _geometric_load(space: Space, axis: SplineAxis, weights: Floats, today: float, strike: float, kind: str) -> Vector:
    """The side that pays above the strike by the antiderivative, and the other from it by parity."""
    backend, digital = space.backend, is_digital(kind)
    whole = space.product_of([axis.load(np.ones_like)] * len(weights))
    if not digital:
        forward = space.product_of([axis.load(lambda x, w=w: np.exp(w * x)) for w in weights])  # type: ignore[misc]
        backend.combine(whole, today, forward, -strike)
    above = backend.copy(whole)
    if strike > 0:
        above = backend.upload(_above_strike(space, axis, weights, np.log(today / strike), digital)[:, None])
        backend.combine(above, 1.0 if digital else strike, above)
    if side_of(kind) < 0:
        backend.combine(above, 1.0 if digital else -1.0, whole, -1.0 if digital else 1.0)
    return above


def _antiderivative(s: Floats, order: int, digital: bool) -> Floats:
    """The order-th antiderivative of (eˢ − 1)⁺ or 1{s > 0}.

    That is Σ sᵏ / k! over k > order. The paper writes it as eˢ less the leading terms, which cancels badly.
    """
    s = np.maximum(s, 0.0)
    return s**order / factorial(order) if digital else np.exp(s) * gammainc(order + 1, s)


def _above_strike(space: Space, axis: SplineAxis, weights: Floats, moneyness: float, digital: bool) -> Floats:
    used, half_width = np.flatnonzero(weights), axis.finest.breaks[-1]
    order, spans = 2 * len(used), np.abs(weights[used]) * half_width
    top = np.array([max(moneyness + spans.sum(), 1e-3)])
    noise = 1e-16 * _antiderivative(top, order, digital)[0] * np.prod(4 / spans**2)
    if not noise <= _MOST_NOISE * (1.0 if digital else np.expm1(top[0])):
        raise InputError(
            "weights are too small or too uneven for the classic space: its antiderivative would cancel more than "
            "eight digits. Use the default space, or a wider domain."
        )
    ones = axis.load(np.ones_like)
    short = [
        axis.values(mesh.breaks[1:-1])[: axis.starts[level + 1]][axis.starts[level] :]
        for level, mesh in enumerate(axis.meshes[: axis.short_levels])
    ]
    result = np.empty(space.size)
    for block, levels in enumerate(space.index_set.levels.tolist()):
        s = np.array(moneyness)
        for j in used.tolist():
            s = np.add.outer(s, weights[j] * axis.meshes[levels[j]].breaks)
        values = _antiderivative(s, order, digital)
        for j, level in enumerate(levels):  # each pass takes the first axis and appends its result as the last
            if not weights[j]:
                values = np.multiply.outer(values, ones[axis.starts[level] : axis.starts[level + 1]])
                continue
            hats = np.diff(values, 2, axis=0) / (weights[j] ** 2 * half_width / 2**level)
            flat = hats.reshape(len(hats), -1)
            wavelets = short[level] @ flat if level < len(short) else axis.long[level - len(short)].analyse(flat)
            values = wavelets.T.reshape(*hats.shape[1:], -1)
        result[space.offsets[block] : space.offsets[block + 1]] = values.ravel()
    return result
