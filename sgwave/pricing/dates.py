"""From Bermudan values with equal steps to the American one."""

from collections.abc import Sequence

import numpy as np

from ..checks import Floats

_POWERS = (0.0, -1.0, -1.5)


def american_weights(counts: Sequence[int]) -> Floats:
    """The weights of the values with these two or three numbers of steps, or any multiple of them.

    With M steps a Bermudan falls short of the American by a / M + b / M^1.5 + …. Each further value removes a term.
    """
    return np.linalg.inv(np.array(counts, float)[:, None] ** np.array(_POWERS[: len(counts)]))[0]
