"""From Bermudan values with equal steps to the American one."""

from collections.abc import Sequence

import numpy as np

from ..checks import Floats

_LONGEST_STEP = 0.25  # of the time in which the drift outruns the volatility
_BAND, _LEFT_OVER = 10.0, 0.07  # in units of what the forward loses over a step; measured on one asset


def american_weights(counts: Sequence[int], *, peaked: bool = False) -> Floats:
    """The weights of the values with these two or three numbers of steps, or any multiple of them.

    With M steps a Bermudan falls short of the American by a / M + b / M^1.5 + …. Each further value removes a term.
    A `peaked` payoff is exercised on its ridge, which a step overshoots as it does a barrier: by a / √M + b / M + ….
    """
    powers = (0.0, -0.5, -1.0) if peaked else (0.0, -1.0, -1.5)
    return np.linalg.inv(np.array(counts, float)[:, None] ** np.array(powers[: len(counts)]))[0]


def is_deep(paid: Floats, held: Floats, forward: Floats) -> Floats:
    """Where waiting a step loses nearly all that the payoff's `forward` does. On the boundary it loses far less."""
    return (paid > forward) & (paid - held >= 0.75 * (paid - forward))


def is_exercised(paid: Floats, fine: Floats, coarse: Floats, forward: Floats) -> Floats:
    """The American's exercise region, from the values of holding on with some steps and with half as many.

    On its boundary the loss from waiting halves with the step. Just inside it falls more slowly, and outside faster.
    """
    return (paid > 0) & ((paid - fine >= 0.499 * np.maximum(paid - coarse, 0.0)) | is_deep(paid, fine, forward))


def boundary_error(paid: Floats, held: Floats, forward: Floats) -> Floats:
    """Near the exercise boundary the shortfall is no series in the step, and two extrapolations may agree by chance."""
    loss = np.maximum(paid - forward, 0.0)
    return _LEFT_OVER * loss * ((held - paid < _BAND * loss) & ~is_deep(paid, held, forward))


def unseen_premium(distances: Floats, drift: Floats | float, variance: Floats | float, step: float) -> Floats:
    """What all the Bermudans may miss, so that no difference shows it, at these distances out of the money.

    With a drift μ away from the money, the choice is made within ℓ = σ² / 2μ of the strike, and a time σ² / μ². It is
    worth at most the perpetual option, about ℓ / e at the strike. All lengths are in the units of the result.
    """
    length = np.maximum(variance, 1e-150) / (2 * np.maximum(drift, 1e-150))
    outruns = (np.asarray(drift) > 0) & (drift**2 * step > _LONGEST_STEP * variance) & (distances > -2 * length)
    return np.where(outruns, length * np.exp(-1 - np.maximum(distances, 0.0) / length), 0.0)
