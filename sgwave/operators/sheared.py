"""Galerkin matrices on spectral elements in x whose edges depend on a second variable v.

A function is known by its values (elements, nodes, lines): at the Lobatto nodes of each element, on each line of fixed
v. Integrals are taken by the Gauss rules of those same nodes, so the mass matrix is diagonal.

The forms are in divergence form. The integral of a function over x then obeys the equation in v exactly, so that what
the lines miss of a narrow early solution leaves no lasting error.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from ..backends.tables import Floats


class NodalBasis(NamedTuple):
    """Polynomials on [0, 1], known by their values at the `nodes`. `slopes` takes those to their derivative's."""

    nodes: Floats
    weights: Floats  # of the Gauss rule
    slopes: Floats

    def at(self, points: Floats) -> Floats:
        """The matrix (points, nodes) that interpolates."""
        gaps = self.nodes[:, None] - self.nodes + np.eye(len(self.nodes))
        factors = (points[:, None, None] - self.nodes) / gaps
        return np.asarray(np.where(np.eye(len(self.nodes), dtype=bool), 1.0, factors).prod(axis=2))


def slope_matrix(nodes: Floats) -> Floats:
    """From a polynomial's values at the nodes to its derivative's."""
    gaps = nodes[:, None] - nodes + np.eye(len(nodes))
    products = gaps.prod(axis=1)
    slopes = products[:, None] / products / gaps
    return np.asarray(slopes - np.diag(slopes.sum(axis=1)))


@lru_cache(maxsize=64)
def nodal_basis(count: int, power: float | None = None) -> NodalBasis:
    """On Lobatto's nodes, or on Radau's for the weight x^power, which include 1 but not 0."""
    from scipy.special import roots_jacobi

    inner = roots_jacobi(count - 2, 1.0, 1.0)[0] if power is None else roots_jacobi(count - 1, 1.0, power)[0]
    nodes = (np.concatenate([[-1.0] if power is None else [], inner, [1.0]]) + 1.0) / 2.0
    orders, power = np.arange(count), power or 0.0
    weights = np.linalg.solve(nodes ** orders[:, None], 1.0 / (orders + power + 1.0))
    return NodalBasis(nodes, weights, slope_matrix(nodes))


class StateLines:
    """The nodes of equal elements in z = log(v + `offset`), for v between the two `ends`.

    If those begin at 0, the first element has the Gauss rule of the weight v^`power`, which keeps clear of 0.
    `first` and `second` take values on the lines to their weak derivatives in v. Neither end has a condition.
    """

    def __init__(self, ends: tuple[float, float], offset: float, power: float, elements: int, degree: int) -> None:
        self._offset, self._degree, self.count = offset, degree, elements * degree + 1
        self._edges = np.linspace(np.log(ends[0] + offset), np.log(ends[1] + offset), elements + 1)
        self._bases = [nodal_basis(degree + 1, None if k or ends[0] else power) for k in range(elements)]
        width = self._edges[1] - self._edges[0]
        nodes, mass, (slopes, bends) = np.zeros(self.count), np.zeros(self.count), np.zeros((2, self.count, self.count))
        for k, basis in enumerate(self._bases):
            own, local = slice(k * degree, (k + 1) * degree + 1), basis.slopes / width
            nodes[own] = self._edges[k] + width * basis.nodes
            mass[own] += basis.weights
            slopes[own, own] += basis.weights[:, None] * local
            bends[own, own] += basis.weights[:, None] * local @ local
            if k:  # the jump of the slope between two elements
                bends[own.start, own] += local[0] / width
            if k < elements - 1:
                bends[own.stop - 1, own] -= local[-1] / width
        self.places = np.exp(nodes) - offset
        self.first = slopes / (mass * np.exp(nodes))[:, None]
        self.second = (bends - slopes) / (mass * np.exp(2 * nodes))[:, None]

    def at(self, points: Floats) -> Floats:
        """The matrix (points, lines) that interpolates."""
        places, found = np.log(points + self._offset), np.zeros((len(points), self.count))
        owners = self._edges[1:-1].searchsorted(places)
        for k in np.unique(owners):
            fractions = (places[owners == k] - self._edges[k]) / (self._edges[k + 1] - self._edges[k])
            found[owners == k, k * self._degree : (k + 1) * self._degree + 1] = self._bases[k].at(fractions)
        return found


class PlaneGenerator(NamedTuple):
    """u ↦ xx u_xx + xv u_xv + vv u_vv + x u_x + v u_v − decay u, with a value of each coefficient on each line.

    The derivative of a generator in a parameter has the same form.
    """

    xx: Floats
    xv: Floats
    vv: Floats
    x: Floats
    v: Floats
    decay: Floats

    def loss(self, places: Floats) -> Floats:
        """Minus the operator on 1 − exp(−x), at places whose last axis runs over the lines."""
        return np.asarray(self.decay + (self.xx - self.x - self.decay) * np.exp(-places))


class ShearedMesh:
    """Elements between the `edges`, (elements + 1, lines), which rise on each line and move at the `speeds`.

    Leading axes of both stand for several meshes, for all but `blocks`.
    """

    def __init__(self, edges: Floats, speeds: Floats, degree: int, lines: StateLines) -> None:
        self.edges, self.lines, self.basis = edges, lines, nodal_basis(degree + 1)
        self.widths = edges[..., 1:, None, :] - edges[..., :-1, None, :]
        self.places, self.speeds = self._spread(edges), self._spread(speeds)
        self.mass, self._tests = self.basis.weights[:, None] * self.widths, self.basis.slopes.T * self.basis.weights
        self.tilt, self._bend = self._spread(edges @ lines.first.T), self._spread(edges @ lines.second.T)

    def _spread(self, at_edges: Floats) -> Floats:
        """The function that is linear on each element."""
        left, right = at_edges[..., :-1, None, :], at_edges[..., 1:, None, :]
        return left + (right - left) * self.basis.nodes[:, None]

    def slopes(self, values: Floats) -> Floats:
        """The derivative in x."""
        return self.basis.slopes @ values / self.widths

    def _along_mesh(self, own: PlaneGenerator) -> tuple[Floats, Floats, Floats]:
        """The flux in x, by its coefficients of u_x, of the derivative in v along the mesh, and of u.

        At fixed x, the derivative in v is the one along the mesh less its `tilt` times the derivative in x.
        """
        diffusion, mixed = own.xx - own.xv * self.tilt + own.vv * self.tilt**2, own.xv - 2.0 * own.vv * self.tilt
        return diffusion, mixed, own.x - own.v * self.tilt - own.vv * self._bend

    def _across(self, own: PlaneGenerator) -> Floats:
        """The terms without a derivative in x, as a matrix on the lines."""
        return own.vv[:, None] * self.lines.second + own.v[:, None] * self.lines.first - np.diag(own.decay)

    def carried(self, values: Floats) -> Floats:
        """What the motion of the mesh adds to the change of mass × values."""
        return -self._tests @ (self.speeds * values)

    def tested(self, generator: PlaneGenerator, values: Floats) -> Floats:
        """The generator on a function, against each element's own test functions."""
        diffusion, mixed, drift = self._along_mesh(generator)
        fluxes = diffusion * self.slopes(values) + mixed * (values @ self.lines.first.T) + drift * values
        return (self.mass * values) @ self._across(generator).T - self._tests @ fluxes

    def blocks(self, generator: PlaneGenerator, shift: float) -> Floats:
        """The matrix of shift × mass − `tested` − `carried` on each element: (nodes · lines, nodes · lines)."""
        (diffusion, mixed, drift), (nodes, count) = self._along_mesh(generator), self.places.shape[1:]
        fluxes = mixed[..., None] * self.lines.first + (drift + self.speeds)[..., None] * np.eye(count)
        blocks = np.multiply(self._tests[:, None, :, None], fluxes.swapaxes(1, 2)[:, None], order="C")
        np.einsum("eaiaj->eaij", blocks)[...] += (shift * np.eye(count) - self._across(generator)) * self.mass[
            :, :, None
        ]
        on_lines = (self._tests * (diffusion / self.widths).swapaxes(1, 2)[:, :, None]) @ self.basis.slopes
        np.einsum("eaibi->eiab", blocks)[...] += on_lines
        return np.asarray(blocks.reshape(len(blocks), nodes * count, nodes * count))


def solve_between_ends(blocks: Floats, loads: Floats) -> tuple[Floats, Floats]:
    """The continuous functions that vanish at both ends, and what is left of the last end's own equations.

    `loads` and the functions are (columns, elements, nodes, lines). Each element's inner nodes are eliminated first.
    """
    shape, lines = loads.shape, loads.shape[-1]
    loads = loads.reshape(*shape[:2], -1).transpose(1, 2, 0)
    inner, outer = slice(lines, -lines), np.r_[:lines, -lines:0]
    whole = np.concatenate([blocks[:, :, outer], loads], axis=2)
    responses = np.linalg.solve(blocks[:, inner, inner], whole[:, inner])
    condensed = whole[:, outer] - blocks[:, outer, inner] @ responses
    left, right = condensed[:, :lines], condensed[:, lines:]

    # From the first end on, each edge's values are written as `known` less `coupling` times those of the next edge.
    eliminated = [np.zeros((lines, lines + loads.shape[2]))]
    for before, after in zip(right[:-1], left[1:], strict=True):
        passed = before[:, lines:] - before[:, :lines] @ eliminated[-1]
        rows = after[:, lines:].copy()
        rows[:, lines:] += passed[:, lines:]
        eliminated.append(np.linalg.solve(passed[:, :lines] + after[:, :lines], rows))
    at_edges = np.zeros((len(blocks) + 1, lines, loads.shape[2]))
    for edge in range(len(blocks) - 1, 0, -1):
        at_edges[edge] = eliminated[edge][:, lines:] - eliminated[edge][:, :lines] @ at_edges[edge + 1]

    ends = np.concatenate([at_edges[:-1], at_edges[1:]], axis=1)
    inside = responses[:, :, 2 * lines :] - responses[:, :, : 2 * lines] @ ends
    residuals = right[-1, :, :lines] @ at_edges[-2] - right[-1, :, 2 * lines :]
    functions = np.concatenate([at_edges[:-1], inside, at_edges[1:]], axis=1)
    return functions.transpose(2, 0, 1).reshape(shape), residuals.T
