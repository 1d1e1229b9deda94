"""The mixed terms of a step, where the assets' volatility curves differ in shape.

The frame diagonalises the covariance up to the maturity, but then not that of each step. A step is the exponential of
½ Σ Qⱼₖ ∂ⱼ∂ₖ, whose terms commute. So it is half the damping along the axes, the exponential of the terms j < k, and the
other half. That exponential is a power series, in which each term lowers the degree on two axes. It ends for
polynomials, and otherwise falls about like the powers of the correlation between the axes.
"""

import numpy as np

from ...backends import Vector
from ...checks import Floats
from .slopes import Slopes

_GONE = 30.0  # a mode of the main axis that is damped by exp(−this) before and after the series takes no part in it
_MOST_TERMS = 24
_MOST_GROWTH = 10.0  # of a term over the function: beyond it the cut ends of the axes would show


def _normalised(slopes: Slopes, u: Vector) -> float:
    """Scale u to the norm 1, and return the norm that it had."""
    return float(slopes.backend.orthonormalise(u.reshape(1, -1, 1))[0, 0])


def mixed(slopes: Slopes, u: Vector, covariance: Floats, damping: Floats, accuracy: float) -> Vector | None:
    """exp(Σ covariance[j, k] ∂ⱼ∂ₖ over j < k) u, to a relative accuracy, or None if the step is too long for that.

    `damping` has the exponent of half the step for each mode of the main axis.
    """
    backend = slopes.backend
    is_left = damping < _GONE
    length = float(np.linalg.norm(covariance[-1, :-1]))
    main = length * slopes.main * np.outer(is_left, is_left)
    across = slopes.across(covariance[-1, :-1] / (length or 1.0))
    pairs = slopes.across_pairs(covariance[:-1, :-1]) if len(covariance) > 2 else None

    result = backend.copy(u)
    term = backend.copy(u)
    following = backend.empty(u.shape)
    size = whole = _normalised(slopes, term)
    for power in range(1, _MOST_TERMS + 1):
        across(slopes.along_main(term, main), following)
        if pairs is not None:
            pairs(term, paired := backend.empty(u.shape))
            backend.combine(following, 1.0, paired, 1.0)
        term, following = following, term
        size *= _normalised(slopes, term) / power
        backend.combine(result, size, term, 1.0)
        if size <= accuracy * whole:
            return result
        if size > _MOST_GROWTH * whole:
            break
    return None
