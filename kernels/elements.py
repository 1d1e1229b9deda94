"""Functions on hp elements, and solves in a narrow band. Their arrays are small, and stay on the host.

`functions` lists those of each element, as in `sgwave.spaces.hp.HpSpace`.

A band is stored by rows, (unknowns, 2 reach + 1), with the unknowns in the `order` that makes it narrow. Vectors keep
their own order.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from .jit import kernel

Array = NDArray[Any]


@kernel
def split_rule(edges: Array, cuts: Array, nodes: Array, weights: Array) -> tuple[Array, Array]:
    """A rule on [0, 1], on each element or on its parts between the sorted cuts."""
    points = np.empty((len(edges) + len(cuts)) * len(nodes))
    masses, count, cut = np.empty(len(points)), 0, 0
    for element in range(len(edges) - 1):
        left = edges[element]
        while left < edges[element + 1]:
            while cut < len(cuts) and cuts[cut] <= left:
                cut += 1
            right = cuts[cut] if cut < len(cuts) and cuts[cut] < edges[element + 1] else edges[element + 1]
            for q in range(len(nodes)):
                points[count], masses[count] = left + (right - left) * nodes[q], (right - left) * weights[q]
                count += 1
            left = right
    return points[:count], masses[:count]


@kernel
def _shapes(edges: Array, count: int, points: Array) -> tuple[Array, Array]:
    """Each point's element, and that element's first functions there as (count, points)."""
    elements, shapes, element = np.empty(len(points), np.uint64), np.empty((count, len(points))), 0
    older, old, places = np.ones(len(points)), np.empty(len(points)), np.empty(len(points))
    for p, point in enumerate(points):  # mostly they rise, so the search starts from the last one's element
        while element < len(edges) - 2 and point >= edges[element + 1]:
            element += 1
        while element and point < edges[element]:
            element -= 1
        fraction = (point - edges[element]) / (edges[element + 1] - edges[element])
        elements[p], shapes[0, p], shapes[1, p] = element, 1.0 - fraction, fraction
        old[p] = places[p] = 2.0 * fraction - 1.0
    for n in range(2, count):
        height = 0.5 / np.sqrt(2.0 * n - 1.0)
        for p in range(len(points)):
            legendre = ((2 * n - 1) * places[p] * old[p] - (n - 1) * older[p]) / n
            shapes[n, p] = height * (legendre - older[p])
            older[p], old[p] = old[p], legendre
    return elements, shapes


@kernel
def values_at(edges: Array, functions: Array, coefficients: Array, points: Array) -> Array:
    """From coefficients (size, columns) to values (points, columns)."""
    elements, shapes = _shapes(edges, functions.shape[1], points)
    values = np.empty((len(points), coefficients.shape[1]))
    for p, element in enumerate(elements):
        for column in range(coefficients.shape[1]):
            total = 0.0
            for n in range(len(shapes)):
                if functions[element, n] < len(coefficients):
                    total += shapes[n, p] * coefficients[np.uint64(functions[element, n]), column]
            values[p, column] = total
    return values


@kernel
def loads_of(edges: Array, functions: Array, size: int, points: Array, weights: Array, values: Array) -> Array:
    """For each function, its sum times weights and values (points, columns): (size, columns)."""
    elements, shapes = _shapes(edges, functions.shape[1], points)
    loads = np.zeros((size + 1, values.shape[1]))
    for p, element in enumerate(elements):
        for column in range(values.shape[1]):
            weighted = weights[p] * values[p, column]
            if weighted != 0.0:
                for n in range(len(shapes)):
                    loads[np.uint64(functions[element, n]), column] += weighted * shapes[n, p]
    return loads[:size]


@kernel
def band_of(matrix: Array, order: Array, reach: int) -> Array:
    """From a dense matrix."""
    band = np.zeros((len(order), 2 * reach + 1))
    for i in range(len(order)):
        for j in range(max(i - reach, 0), min(i + reach + 1, len(order))):
            band[i, reach + j - i] = matrix[order[i], order[j]]
    return band


@kernel
def band_product(band: Array, order: Array, vectors: Array) -> Array:
    """With vectors (unknowns, columns)."""
    product, reach = np.zeros(vectors.shape), band.shape[1] // 2
    for i in range(len(order)):
        for j in range(max(i - reach, 0), min(i + reach + 1, len(order))):
            for column in range(vectors.shape[1]):
                product[order[i], column] += band[i, reach + j - i] * vectors[order[j], column]
    return product


@kernel
def band_factor(bands: Array) -> None:
    """Overwrite each of a stack of bands with its LU factors, whose pivots are inverted. No rows are exchanged."""
    size, reach = bands.shape[1], bands.shape[2] // 2
    for pivot in range(size):
        for k in range(len(bands)):
            bands[k, pivot, reach] = bands[k, pivot, reach].conjugate() * (1.0 / abs(bands[k, pivot, reach]) ** 2)
            for below in range(1, min(reach + 1, size - pivot)):
                if bands[k, pivot + below, reach - below] != 0:
                    multiple = bands[k, pivot + below, reach - below] * bands[k, pivot, reach]
                    bands[k, pivot + below, reach - below] = multiple
                    for j in range(1, reach + 1):
                        bands[k, pivot + below, reach - below + j] -= multiple * bands[k, pivot, reach + j]


@kernel
def band_solve(factors: Array, order: Array, vectors: Array) -> None:
    """Overwrite right-hand sides (bands, unknowns, columns) with the solutions."""
    size, reach = factors.shape[1], factors.shape[2] // 2
    line = np.empty(size, vectors.dtype)
    for k in range(len(factors)):
        for column in range(vectors.shape[2]):
            for i in range(size):
                total = vectors[k, order[i], column]
                for j in range(max(i - reach, 0), i):
                    total -= factors[k, i, np.uint64(reach + j - i)] * line[np.uint64(j)]
                line[i] = total
            for i in range(size - 1, -1, -1):
                total = line[i]
                for j in range(min(i + reach, size - 1), i, -1):
                    total -= factors[k, i, np.uint64(reach + j - i)] * line[np.uint64(j)]
                vectors[k, order[i], column] = line[i] = total * factors[k, i, reach]


@kernel
def band_steps(mass: Array, factors: Array, order: Array, weights: Array, steps: int, vectors: Array) -> Array:
    """Replace the vectors so many times by Re Σ weights[k] B[k]⁻¹ M vectors, where `factors` are those of each B[k]."""
    parts = np.empty((len(factors), len(order), vectors.shape[1]), factors.dtype)
    for _ in range(steps):
        vectors = band_product(mass, order, vectors)
        for k in range(len(factors)):
            for i in range(len(order)):
                for column in range(vectors.shape[1]):
                    parts[k, i, column] = vectors[i, column]
        band_solve(factors, order, parts)
        for i in range(len(order)):
            for column in range(vectors.shape[1]):
                vectors[i, column] = 0.0
                for k in range(len(factors)):
                    vectors[i, column] += (weights[k] * parts[k, i, column]).real
    return vectors
