"""Host kernels for the one-dimensional tables of periodic waves. No tensor passes through them, so they have no twin.

A table holds a function at the places 0, 1, 2, …. It is a quintic through the six nearest entries, and a straight line
beyond the ends.
"""

import math

import numpy as np
from numpy.typing import NDArray

from .jit import helper, kernel

Floats = NDArray[np.float64]

_REACH = 9.0  # standard deviations, past which a normal density is below the rounding error
_LARGEST_EXPONENT = 600.0


@helper
def _quintic(table: Floats, cell: int, place: float) -> tuple[float, float, float]:
    """The value and two derivatives, from Newton's forward differences."""
    first = min(max(cell - 2, 0), len(table) - 6)
    a, b, c, d, e, f = table[first], table[first + 1], table[first + 2], table[first + 3], table[first + 4], table[first + 5]  # fmt: skip # noqa: E501
    t = place - first
    value = (f - 5 * e + 10 * d - 10 * c + 5 * b - a) / 120
    slope = 0.0
    bend = 0.0
    differences = (a, b - a, (c - 2 * b + a) / 2, (d - 3 * c + 3 * b - a) / 6, (e - 4 * d + 6 * c - 4 * b + a) / 24)
    for node in range(4, -1, -1):
        bend = bend * (t - node) + 2 * slope
        slope = slope * (t - node) + value
        value = value * (t - node) + differences[node]
    return value, slope, bend


@helper
def _at(table: Floats, place: float) -> tuple[float, float, float]:
    last = len(table) - 1
    if 0 < place < last:
        return _quintic(table, int(place), place)
    end, inner = (0, 1) if place <= 0 else (last, last - 1)
    slope = (table[end] - table[inner]) / (end - inner)
    return table[end] + slope * (place - end), slope, 0.0


@kernel
def interpolate(tables: Floats, places: Floats) -> Floats:
    """The value, slope and second derivative of each row of tables, at that row of places: (3, rows, places)."""
    found = np.empty((3, places.shape[0], places.shape[1]))
    for row in range(places.shape[0]):
        for i in range(places.shape[1]):
            found[0, row, i], found[1, row, i], found[2, row, i] = _at(tables[row], places[row, i])
    return found


@helper
def _place_of(table: Floats, value: float) -> float:
    """By bisection to its cell, and then by Newton's method inside that."""
    low, high = 0, len(table) - 1
    if not value > table[low]:
        return low + (value - table[low]) / max(table[1] - table[0], 1e-300)
    if value >= table[high]:
        return high + (value - table[high]) / max(table[high] - table[high - 1], 1e-300)
    while high - low > 1:
        middle = (low + high) // 2
        low, high = (middle, high) if table[middle] <= value else (low, middle)
    below, above = float(low), float(high)
    place = low + (value - table[low]) / (table[high] - table[low])
    for _ in range(60):
        found, slope, _bend = _quintic(table, low, place)
        below, above = (place, above) if found <= value else (below, place)
        step = (value - found) / slope
        if abs(step) < 1e-8:
            return place + step
        place = place + step if below < place + step < above else (below + above) / 2
    return place


@kernel
def invert(tables: Floats, values: Floats) -> Floats:
    """The places at which each row of rising tables takes that row of values."""
    places = np.empty(values.shape)
    for row in range(values.shape[0]):
        for i in range(values.shape[1]):
            places[row, i] = _place_of(tables[row], values[row, i])
    return places


@kernel
def log_means(tables: Floats, deviations: Floats) -> Floats:
    """log E exp(table(place + deviation × a standard normal)) at each entry, with a deviation for each row.

    The trapezoid rule is exact to exp(−2 π² deviation²).
    """
    rows, size = tables.shape
    found = np.empty((rows, size))
    for row in range(rows):
        reach = int(_REACH * deviations[row]) + 1
        weights = np.empty(2 * reach + 1)
        for k in range(len(weights)):
            weights[k] = math.exp(-0.5 * ((k - reach) / deviations[row]) ** 2)
        total = weights.sum()
        powers = np.empty(size + 2 * reach)
        for k in range(len(powers)):
            place = k - reach
            exponent = tables[row, place] if 0 <= place < size else _at(tables[row], float(place))[0]
            powers[k] = math.exp(min(max(exponent, -_LARGEST_EXPONENT), _LARGEST_EXPONENT))
        for i in range(size):
            mean = 0.0
            for k in range(len(weights)):
                mean += weights[k] * powers[i + k]
            found[row, i] = math.log(mean / total)
    return found


@kernel
def wave_values(phases: Floats, weights: Floats, highest: int) -> Floats:
    """weight × cas(k × phase) for whole k from −highest up, by rotations: (waves, phases)."""
    values = np.empty((2 * highest + 1, len(phases)))
    turn_cos, turn_sin = np.cos(phases), np.sin(phases)
    cos, sin = weights.copy(), np.zeros(len(phases))
    for k in range(highest + 1):
        for i in range(len(phases)):
            values[highest + k, i] = cos[i] + sin[i]
            values[highest - k, i] = cos[i] - sin[i]
            cos[i], sin[i] = cos[i] * turn_cos[i] - sin[i] * turn_sin[i], sin[i] * turn_cos[i] + cos[i] * turn_sin[i]
    return values
