"""Between a sparse tensor space and arrays on the host with one index for each axis."""

from collections.abc import Callable, Sequence

import numpy as np

from ..backends.tables import Floats, Ints
from .bsplines import gauss_rule
from .layout import Layout
from .splines import SplineAxis

# (rows of lines, points of shape (rows or 1, m) along them) to values of shape (rows, m, columns)
LineFunction = Callable[[Ints, Floats], Floats]

_ENTRIES = 1 << 19  # lines are taken in chunks of this many points
_MANY_LINES = 2000
_SECANT_STEPS = 12


def places(layout: Layout) -> Ints:
    """For each axis, the 1-D function that each unknown has on it: an array (axes, unknowns)."""
    blocks, within = layout.positions()
    found = np.zeros((layout.index_set.dimension + 1, layout.size), np.int32)  # the last row takes the padding
    found[layout.slots.axes[blocks].T, np.arange(layout.size)] = within.T
    return found[:-1]


def _roots(function: LineFunction, rows: Ints, a: Floats, b: Floats, at_a: Floats, at_b: Floats) -> Floats:
    """By the Illinois rule, in brackets over which the first column changes sign."""
    width = np.abs(b - a)
    for _ in range(_SECANT_STEPS):
        c = b - (b - a) * np.divide(at_b, at_b - at_a, out=np.zeros_like(a), where=at_b != at_a)
        if (np.abs(c - b) <= 1e-13 * width).all():
            break
        at_c = function(rows, c[:, None])[:, 0, 0]
        crossed = (at_c > 0) != (at_b > 0)
        a, at_a, b, at_b = np.where(crossed, b, a), np.where(crossed, at_b, at_a / 2), c, at_c
    return b


def switched_loads(axis: SplineAxis, function: LineFunction, lines: int, kinks: Sequence[float] = ()) -> Floats:
    """∫ 1{f₀ > 0} fⱼ φᵢ along each line, for the columns j ≥ 1 of a function: an array (lines, columns − 1, functions).

    The function must be smooth between the `kinks`. Intervals are cut where f₀ changes sign.
    """
    edges, mesh = axis.cells(kinks, 32 if lines < _MANY_LINES else 16), axis.finest
    unit, shares = gauss_rule(axis.degree + 4)
    widths = np.diff(edges)
    nodes = (edges[:-1, None] + widths[:, None] * unit).ravel()
    tests, node_weights = mesh.design(nodes).T, np.outer(widths, shares).ravel() * axis.weight(nodes)
    parts = []
    for rows in np.array_split(np.arange(lines), min(lines, -(-lines * len(nodes) // _ENTRIES))):
        at_edges, values = function(rows, edges[None])[:, :, 0], function(rows, nodes[None])
        row, cell = np.nonzero(np.diff(at_edges > 0, axis=1))
        whole = (values[:, :, 0] > 0).reshape(len(rows), len(widths), -1)
        whole[row, cell] = False
        values = values[:, :, 1:] * (whole.reshape(len(rows), -1) * node_weights)[:, :, None]
        loads = (tests @ values.transpose(1, 0, 2).reshape(len(nodes), -1)).reshape(mesh.size, len(rows), -1)
        if len(row):
            left, right = edges[cell], edges[cell + 1]
            root = _roots(function, rows[row], left, right, at_edges[row, cell], at_edges[row, cell + 1])
            lengths = np.column_stack([root - left, right - root])[:, :, None]
            points = (np.column_stack([left, root])[:, :, None] + lengths * unit).reshape(len(row), -1)
            values = function(rows[row], points)
            weights = (lengths * shares).reshape(points.shape) * axis.weight(points) * (values[:, :, 0] > 0)
            cells = mesh.cell_of((left + right) / 2)
            splines = mesh.local_values(cells.repeat(points.shape[1]), points.ravel()).reshape(*points.shape, -1)
            amounts = splines.swapaxes(1, 2) @ (values[:, :, 1:] * weights[:, :, None])
            numbers = cells[:, None] + np.arange(mesh.degree + 1) - mesh.kept.start
            cut, spline = np.nonzero((numbers >= 0) & (numbers < mesh.size))
            np.add.at(loads, (numbers[cut, spline], row[cut]), amounts[cut, spline])
        parts.append(axis.analyse(loads.reshape(mesh.size, -1)).reshape(-1, *loads.shape[1:]))
    return np.concatenate(parts, axis=1).transpose(1, 2, 0)


def rough_places(function: Callable[[Floats], Floats], edges: Floats, most: int = 4000) -> Floats:
    """Further edges, closing in on the kinks and jumps of a function, until a Gauss rule is exact between them."""
    unit, shares = gauss_rule(6)
    # Lobatto's nodes beside Gauss's see a jump however close it lies to an edge.
    ends = np.array([0.0, 0.5 - np.sqrt(3 / 28), 0.5, 0.5 + np.sqrt(3 / 28), 1.0])
    nodes, signed = np.concatenate([unit, ends]), np.concatenate([shares, -np.array([9, 49, 64, 49, 9]) / 180])
    found, left, widths = [np.zeros(0)], edges[:-1], np.diff(edges)
    smallest, size = 1e-13 * (edges[-1] - edges[0]), 0.0
    while len(left) and sum(map(len, found)) < most:
        values = function((left[:, None] + widths[:, None] * nodes).ravel()).reshape(len(left), -1)
        size = size or float(np.median(np.abs(values[values != 0]))) if values.any() else size
        errors = np.abs(values @ signed) / np.maximum(np.abs(values).max(axis=1), size or 1.0)
        rough = (errors > 1e-13) & (errors * widths > smallest)
        left, widths = left[rough], widths[rough] / 2
        found.append(left + widths)
        left, widths = np.concatenate([left, left + widths]), np.tile(widths, 2)
    return np.unique(np.concatenate(found))
