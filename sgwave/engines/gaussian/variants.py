"""The terms of an expansion for a timeline with choices.

A choice is not linear, so each term needs a solution of its own. All terms have the same axes and differ only in how
the dropped components load on them, so they advance together as a batch.
"""

from itertools import combinations
from math import comb
from typing import NamedTuple

import numpy as np

from ...checks import Floats
from .expansion import ExpansionFrame, ExpansionFrames, Terms
from .frame import Frame
from .reduction import Reduction


class Variants(NamedTuple):
    """The value is Σ coefficients[v] × the solution with loadings[v] and drifts[v], each (axes, terms)."""

    coefficients: Floats
    loadings: Floats
    drifts: Floats


def only(frame: Frame) -> Variants:
    """The frame's own market."""
    return Variants(np.ones(1), frame.loadings.T[None], frame.drifts[None])


def expanded(reduction: Reduction, order: int, complete: bool, wide: bool) -> tuple[Frame, Variants]:
    """A frame with `order` axes for dropped components, and the anchored expansion on it."""
    dropped, count = reduction.dropped, reduction.dropped.shape[1]
    order = min(order, count)
    slots = Terms(dropped[:, :order], 1.0, np.ones(order), 1 - np.eye(order))
    frame = next(iter(ExpansionFrames(reduction.law, slots, complete, wide)))
    assert isinstance(frame, ExpansionFrame)
    # A term with k components is counted once for itself, and with alternating signs inside the larger ones.
    subsets = [subset for size in range(order + 1) for subset in combinations(range(count), size)]
    counts = [
        sum((-1) ** more * comb(count - size, more) for more in range(order - size + 1)) for size in range(order + 1)
    ]
    chosen = np.array([subset + (-1,) * (order - len(subset)) for subset in subsets], int).reshape(len(subsets), order)
    components, powers = np.pad(dropped.T, ((0, 1), (0, 0))), reduction.law.powers
    _, loadings, drifts = (np.repeat(part, len(subsets), axis=0) for part in only(frame))
    loadings[:, frame.dropped] = (components @ powers.T)[chosen]
    drifts[:, frame.dropped] = (components**2 @ powers.T / 2)[chosen]
    return frame, Variants(np.array([float(counts[len(subset)]) for subset in subsets]), loadings, drifts)
