"""Galerkin matrices assembled entry by entry from basis values: the oracle for the sweeps."""

import itertools

import numpy as np
from numpy.polynomial.legendre import leggauss


def unknowns(space):
    """The place of each unknown on each axis, worked out from the documented layout alone."""
    rows = []
    for index in space.index_set.levels.tolist():
        ranges = [range(axis.starts[k], axis.starts[k + 1]) for axis, k in zip(space.axes, index, strict=True)]
        rows += itertools.product(*ranges)
    return np.array(rows)


def matrix_1d(axis, weight=None, coefficient=None, test=0, trial=0):
    """By Gauss quadrature on an own, finer mesh."""
    breaks = axis.finest.breaks
    pieces = max(2, 128 // len(breaks))
    edges = np.interp(np.arange((len(breaks) - 1) * pieces + 1) / pieces, np.arange(len(breaks)), breaks)
    nodes, weights = leggauss(10)
    half = np.diff(edges)[:, None] / 2
    x, w = (edges[:-1, None] + half * (nodes + 1)).ravel(), (half * weights).ravel()
    w = w if weight is None else w * weight(x)
    w = w / w.sum() if axis.constant else w
    w = w if coefficient is None else w * coefficient(x)
    return (axis.values(x, test) * w) @ axis.values(x, trial).T


def assemble(space, products):
    """The sum of coefficient × tensor product over (coefficient, one dense matrix an axis)."""
    places = unknowns(space)
    total = 0
    for coefficient, matrices in products:
        total = total + coefficient * np.prod(
            [m[np.ix_(p, p)] for m, p in zip(matrices, places.T, strict=True)], axis=0
        )
    return total
