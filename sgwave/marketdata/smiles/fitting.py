"""Slices through quoted volatilities, by least squares within bounds that rule out arbitrage.

Let a = ψ + χ and b = ψ − χ. There is no calendar arbitrage if a and b rise from slice to slice while ψ / θ does not
(Hendriks and Martini 2019), and no butterfly arbitrage if max(a, b) < 4 and ψ max(a, b) ≤ 4 θ (Gatheral and Jacquier
2014). Both stay so where θ, χ and ψ are interpolated linearly in time. The unknowns are what each slice adds to the
least values that these conditions leave it, so the optimiser sees only bounds, as in Mingone (2022).
"""

import numpy as np

from ...backends.tables import Ints
from ...checks import Floats
from .slices import Slice

_OTHER_WING = 0.025  # of what a wing gains goes to the other, which keeps |rho| below 0.952 and the smile smooth
_STEEPEST = 3.0  # of a and b: at 4 the law would have no mean
_LEAST_FORWARD_VARIANCE = 1e-2  # of the mean one so far, so that the local volatility stays positive
_BUTTERFLY = 3.9  # in place of 4, which keeps the density clear of zero
_STEP = 1e-7  # for derivatives, relative


def _slices(unknowns: Floats, times: Floats, typical: Floats) -> Slice:
    """From unknowns (…, 3, slices), each in the units that the `typical` total variances give it."""
    rises = unknowns[..., :2, :] * np.sqrt(typical)
    rises = rises + _OTHER_WING * rises[..., ::-1, :]
    a, b = np.moveaxis(_STEEPEST * np.tanh(rises.cumsum(axis=-1) / _STEEPEST), -2, 0)
    wings = (a + b) / 2
    levels, least = np.empty_like(wings), wings * np.maximum(a, b) / _BUTTERFLY
    for i, time in enumerate(times):
        floor = _LEAST_FORWARD_VARIANCE * typical[0]
        if i:
            by_time = 1 + _LEAST_FORWARD_VARIANCE * (time / times[i - 1] - 1)
            floor = levels[..., i - 1] * np.maximum(wings[..., i] / wings[..., i - 1], by_time)
        levels[..., i] = np.maximum(floor, least[..., i]) + unknowns[..., 2, i] * typical[i]
    return Slice(levels, (a - b) / 2, wings)


def fit_slices(times: Floats, numbers: Ints, k: Floats, vols: Floats, weights: Floats) -> Slice:
    """One slice for each of the rising `times`, from quotes with the slices' `numbers` at k = log(strike / forward).

    Each miss is multiplied by its weight. From a size of 1 on it pulls no harder, so a stale quote does little harm.
    """
    from scipy.optimize import least_squares

    nearest = [np.flatnonzero(numbers == i)[np.abs(k[numbers == i]).argmin()] for i in range(len(times))]
    typical = vols[nearest] ** 2 * times

    def parameters(unknowns: Floats) -> Floats:
        return np.array(_slices(unknowns.reshape(*unknowns.shape[:-1], 3, -1), times, typical)[:3])

    def misses(slices: Floats) -> Floats:
        """The root of the soft loss, with its sign."""
        plain = weights * (np.sqrt(Slice(*slices[:, numbers]).variance(k) / times[numbers]) - vols)
        return plain * np.sqrt(2 / (1 + np.hypot(1, plain)))

    def condensed(unknowns: Floats) -> tuple[Floats, Floats]:
        """Four misses for each slice, with the same sum of squares and the same normal equations as all its quotes."""
        slices = parameters(unknowns)
        steps = _STEP * np.array([typical, np.sqrt(typical), np.sqrt(typical)])
        found = misses(slices)
        columns = [(misses(slices + np.eye(3)[:, [j]] * steps) - found) / steps[j, numbers] for j in range(3)]
        matrix = np.column_stack([*columns, found])
        triangles = np.zeros((len(times), 4, 4))
        for triangle, places in zip(triangles, members, strict=True):
            triangle[: len(places)] = np.linalg.qr(matrix[places], "r")
        return triangles[..., 3].ravel(), triangles[..., :3]

    def jacobian(unknowns: Floats) -> Floats:
        moved = parameters(unknowns + _STEP * np.eye(len(unknowns)))
        rates = (moved - parameters(unknowns)[:, None]) / _STEP
        return np.einsum("smp,pus->smu", condensed(unknowns)[1], rates).reshape(-1, len(unknowns))

    # The start is a mild smile of the same shape in standard deviations at each maturity.
    members = [np.flatnonzero(numbers == i) for i in range(len(times))]
    gains = np.maximum(1 - np.sqrt(np.append(0.0, typical[:-1]) / typical), 0.01)
    start = np.concatenate([0.3 * gains, 0.6 * gains, gains])
    lowest = np.full(len(start), 0.0)
    lowest[[0, len(times)]] = 1e-9  # the first wings are divided by
    found = least_squares(
        lambda unknowns: condensed(unknowns)[0], start, jacobian, (lowest, np.inf), ftol=1e-5, gtol=1e-12, max_nfev=200
    )
    return _slices(found.x.reshape(3, -1), times, typical)
