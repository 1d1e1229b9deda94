"""Values that know how far they may be off."""

from itertools import pairwise
from typing import NamedTuple

import numpy as np


class Figure(NamedTuple):
    value: np.ndarray
    doubt: np.ndarray


def extrapolated(values):
    """From values whose errors fall fourfold from one to the next. The doubt is how far the last one moved it."""
    best = [(4 * fine - coarse) / 3 for coarse, fine in pairwise(values)]
    previous = best[-2] if len(values) > 2 else values[-1]
    return Figure(np.asarray(best[-1]), np.abs(best[-1] - previous))


def compared(coarse, fine):
    """From two values whose errors fall too fast to extrapolate."""
    return Figure(np.asarray(fine), np.abs(fine - coarse))


def sampled(values):
    """From independent samples. The doubt is 2.7 standard errors: of eight, twice that is passed once in a thousand."""
    return Figure(np.mean(values, axis=0), 2.7 * np.std(values, axis=0, ddof=1) / np.sqrt(len(values)))
