"""From Bermudan values with equal steps to the American one."""

from collections.abc import Sequence

import numpy as np

from ..checks import Floats


def american_weights(counts: Sequence[int], *, peaked: bool = False) -> Floats:
    """The weights of the values with these two or three numbers of steps, or any multiple of them.

    With M steps a Bermudan falls short of the American by a / M + b / M^1.5 + …. Each further value removes a term.
    A `peaked` payoff is exercised on its ridge, which a step overshoots as it does a barrier: by a / √M + b / M + ….
    """
    powers = (0.0, -0.5, -1.0) if peaked else (0.0, -1.0, -1.5)
    return np.linalg.inv(np.array(counts, float)[:, None] ** np.array(powers[: len(counts)]))[0]
