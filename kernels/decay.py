"""How fast shares fall from index to index of a set, on the host. See `sgwave.solvers.adaptivity`.

An edge leads to a row of the set from its parent, which is one level lower on one axis. Its `step` numbers the member,
that axis and the parent's level, in C order. The tables have a row for each step, and a column for each quantity.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from .jit import kernel

Array = NDArray[Any]

_SMALLEST = 1e-12  # of a share; below it a ratio is rounding


@kernel
def fit_decay(
    childless: Array, rates: Array, weights: Array, pooled: Array, shares: Array, rows: Array, parents: Array,
    steps: Array, is_deep: Array, levels: int, top: int, small: float,
) -> None:  # fmt: skip
    """Fill two tables: the shares of the rows that lack the next level, and the factor by which that shrinks a share.

    `childless` starts with all of a member's shares on level 0. `rates`, `weights` and `pooled`, which is (members,
    quantities, 2), start as zeros. The first rows are the members' origins. `top` is the highest level in the set.
    """
    origins, quantities = pooled.shape[0], shares.shape[1]
    per_member = len(rates) // origins
    for edge in range(len(rows)):
        step, parent = steps[edge], parents[edge]
        for q in range(quantities):
            own, inherited = shares[rows[edge], q], shares[parent, q]
            childless[step - step % levels, q] -= own
            childless[step + 1, q] += own
            childless[step, q] -= inherited
            if parent >= origins:  # weighted, so that the few large shares do not set the rate for the many small
                rates[step, q] += own / (inherited + small)
                weights[step, q] += inherited / (inherited + small)

    for step in range(len(rates)):
        for q in range(quantities):
            rate = (rates[step, q] + _SMALLEST) / (weights[step, q] + _SMALLEST)
            if 0 < step % levels <= top and not weights[step, q] > 0:  # no edge shows it
                rate = np.sqrt(rates[step - 1, q])
            rates[step, q] = 1.0 if rate > 1.0 else rate

    # Pairs tend to be small beside single axes, but triples not beside pairs, and pooled rates hide that.
    for edge in range(len(rows)):
        step, parent = steps[edge], parents[edge]
        for q in range(quantities if is_deep[parent] else 0):
            own, inherited = shares[rows[edge], q], shares[parent, q]
            pooled[step // per_member, q, 0] += own / (inherited + small)
            pooled[step // per_member, q, 1] += inherited / (inherited + small) * rates[step, q]
    for step in range(len(rates)):
        for q in range(quantities):
            excess = pooled[step // per_member, q, 0] / (pooled[step // per_member, q, 1] + _SMALLEST)
            if excess > 1.0:
                rates[step, q] *= excess
