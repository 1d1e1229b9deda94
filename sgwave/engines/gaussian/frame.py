"""Coordinates in which the PDE is the heat equation and the payoff's kink lies across one axis, the main one."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property, lru_cache
from itertools import product
from math import sqrt

import numpy as np
from scipy.linalg.lapack import dgesv, dpotrf

from ...checks import Floats
from ...contracts.payoffs import call_payoff
from ...pricing.regions import square_root
from ...solvers.adaptivity import Weights, starting_set
from ...spaces.index_sets import IndexSet, simplex
from .law import Law

_ROUNDING = 1e-15
_WELL_CONDITIONED = 1e8  # far from where the pseudo-inverse would drop a direction
_MANY_TERMS = 50  # below this, eigenvectors are cheap, and give a symmetric basket better minor axes
_CLOUD_POINTS, _CLOUD_WIDTH = 1024, 1.5
_SOFTNESS = 0.08
_RIDGE_WEIGHT = 100.0
_TIGHT = 3e-5  # a tolerance that the smallest first sets seldom meet
_TOUCHING = 0.1  # a term whose correlation with the main axis is lower than this can turn the kink parallel to it
_PROBE = 0.02  # the reach of an axis that only carries derivatives, as a share of the aggregate's own deviation


@lru_cache(maxsize=16)
def _first_set(minors: int, all_pairs: bool, is_tight: bool) -> IndexSet:
    if is_tight and minors == 3:  # its 844 lines cost less than the round of growth that a tight tolerance would need
        return simplex(minors, 4)
    return starting_set(minors, all_pairs=all_pairs)


@dataclass(frozen=True, eq=False)
class Frame:
    """The terms' logarithms move by `loadings` @ y, where the yⱼ are independent normals with the given `variances`.

    Minor axes come first, in falling order of importance, and the main axis last. A variance is 1, except on axes along
    which the market (nearly) cannot move; those exist only so that Greeks have something to differentiate.
    """

    loadings: Floats  # (terms, axes)
    variances: Floats

    @property
    def minors(self) -> int:
        """The number of minor axes."""
        return len(self.variances) - 1

    @property
    def drifts(self) -> Floats:
        """What each axis takes off each term's logarithm, (axes, terms), so that the forwards stay as they are."""
        return self.loadings.T**2 * self.variances[:, None] / 2

    @property
    def extents(self) -> Floats:
        """How far one standard deviation of today's spots reaches along each axis."""
        return np.sqrt(self.variances)

    @cached_property
    def inverse(self) -> Floats:
        """From moves of the terms' logarithms to y."""
        if len(self.loadings) == len(self.variances):  # the usual case, and several times faster
            *_, inverse, is_singular = dgesv(self.loadings, np.eye(len(self.loadings)))
            if not is_singular and np.abs(inverse).max() * np.abs(self.loadings).max() < _WELL_CONDITIONED:
                return inverse
        return np.linalg.pinv(self.loadings, _ROUNDING)

    def starting_set(self, order: int, rtol: float = 1.0) -> IndexSet:
        """The first index set of the minor axes, for derivatives up to this order and about this tolerance."""
        return _first_set(self.minors, order > 1, rtol < _TIGHT)

    def weights(self, index_set: IndexSet) -> Weights | None:
        """How much each index counts, if not all count once."""
        return None


def _unit(vector: Floats) -> Floats:
    return vector / sqrt(vector @ vector)


def _with_main_last(minor: Floats, main: Floats) -> Frame:
    return Frame(np.concatenate([minor, main[:, None]], axis=1), np.ones(minor.shape[1] + 1))


def complement(direction: Floats) -> Floats:
    """An orthonormal basis of the vectors orthogonal to a unit vector, by one reflection."""
    normal = direction.copy()
    normal[0] += np.copysign(1.0, normal[0])
    return (np.eye(len(normal)) - normal[:, None] * (2 * normal / (normal @ normal)))[:, 1:]


def _kink_normals(law: Law, root: Floats) -> tuple[Floats, Floats]:
    """Unit normals at a fixed cloud of points on the kink, and how much each point matters."""
    rng = np.random.default_rng(0)
    y = _CLOUD_WIDTH * rng.standard_normal((_CLOUD_POINTS, root.shape[1]))
    strikes = rng.choice(law.strikes, _CLOUD_POINTS)
    medians, scale = law.medians, np.abs(law.means).max()
    for _ in range(10):  # Newton's method along the gradient
        terms = medians / scale * np.exp(np.minimum(y @ root.T, 100.0))
        normals = terms @ root
        slopes = np.sqrt(np.einsum("nk,nk->n", normals, normals)) + 1e-150
        normals /= slopes[:, None]
        distances = (strikes / scale - terms.sum(axis=1)) / slopes
        y += normals * np.clip(distances, -1.0, 1.0)[:, None]
        if np.abs(distances).max() < 0.01:
            break
    weights = np.exp(-0.5 * (np.einsum("nk,nk->n", normals, y) / _CLOUD_WIDTH) ** 2) * slopes
    on_kink = (np.abs(distances) < 0.01) & (weights > 0)
    return normals[on_kink], weights[on_kink] / weights[on_kink].max(initial=1e-300)


def _oblique_axes(normals: Floats, importance: Floats) -> Floats:
    """Orthonormal columns, the main axis last, such that a full grid of lines samples these planes evenly.

    A plane that runs along a row of lines is met at the same place by all of them, and their errors add up. By
    Poisson's formula the error is a sum over the grid's wave vectors, in which those near a normal prevail.
    """
    dimension = normals.shape[1]
    waves = np.array([k for k in product(range(-3, 4), repeat=dimension - 1) if k > (0,) * len(k)], float)
    waves = waves[(waves**2).sum(axis=1) <= (6 if dimension > 3 else 13)] if dimension > 1 else np.zeros((0, 0))
    squares, rng, axes = (waves**2).sum(axis=1), np.random.default_rng(0), np.eye(dimension)
    for spread in (10.0, 0.3, 0.1, 0.1, 0.03):
        trials = np.linalg.qr(axes + spread * rng.standard_normal((40 * dimension**2, dimension, dimension)))[0]
        weights = np.exp(-8.0 * (squares - (normals @ trials[:, :, :-1] @ waves.T) ** 2))
        axes = trials[((weights / squares).sum(axis=2) @ importance).argmin()]
    return axes


def _is_definite(matrix: Floats, least: float) -> bool:
    """Whether all eigenvalues exceed `least`. It spoils the matrix."""
    matrix.flat[:: len(matrix) + 1] -= least
    return not len(matrix) or not dpotrf(matrix)[1]


def _root_of(covariance: Floats) -> Floats:
    """Any square root serves. For many terms Cholesky's is ten times cheaper, if no term is nearly redundant."""
    if len(covariance) > _MANY_TERMS:
        root, is_singular = dpotrf(covariance, lower=True)
        if not is_singular and (root.diagonal() ** 2 * _WELL_CONDITIONED > covariance.diagonal()).all():
            return root
    return square_root(covariance)


def _with_probes(main: Floats, minor: Floats, reach: float) -> Frame:
    """Widen the directions that are too narrow to differentiate along, and add those that are missing."""
    along = _unit(main) @ minor
    if len(along) == len(main) - 1 and _is_definite(minor.T @ minor - np.outer(along, along), (reach / 10) ** 2):
        return _with_main_last(minor, main)
    across = complement(_unit(main))
    left, lengths, right = np.linalg.svd(across.T @ minor)
    wide = int(np.count_nonzero(lengths > reach / 10))
    turned = minor @ right.T
    narrow = turned[:, wide:] * (reach / np.maximum(lengths[wide:], 1e-300))
    missing = reach * across @ left[:, len(lengths) :]
    variances = [np.ones(wide), (lengths[wide:] / reach) ** 2, np.zeros(missing.shape[1]), np.ones(1)]
    return Frame(np.column_stack([turned[:, :wide], narrow, missing, main]), np.concatenate(variances))


class Frames:
    """The frames worth trying for a problem, the more promising first.

    Where a line touches the kink, the integral along it is not smooth in the minor axes. `may_touch` says that the
    market allows this. With `complete`, the axes span every move of the spots. `ridges` says that exercise
    renews the kinks between assets at every step, so that those matter most.
    """

    def __init__(self, law: Law, complete: bool = False, ridges: bool = False) -> None:
        self._law, self._complete, self._ridges = law, complete, ridges
        self._root = root = _root_of(law.covariance)
        self.may_touch = True
        if law.aggregate.rule != "sum":
            return
        terms = law.medians
        self._terms = terms / np.abs(terms).max()
        normal = self._terms @ root
        uncancelled = np.abs(self._terms) @ np.abs(root)
        vanishes = normal @ normal <= 1e-12 * (uncancelled @ uncancelled)
        self._steepest = np.eye(len(normal))[0] if vanishes else _unit(normal)
        cosines = np.sign(terms) * (root @ self._steepest)
        self.may_touch = bool((cosines < _TOUCHING * np.sqrt(law.covariance.diagonal())).any())

    def __iter__(self) -> Iterator[Frame]:
        if self._law.aggregate.function is not None:
            axes = np.linalg.eigh(probe_function(self._law)[0])[1]
            yield self._frame(axes[:, -1], axes[:, :-1], np.diag(np.arange(len(axes) - 1.0)))
        elif self._law.aggregate.rule != "sum":
            yield self._across_all_kinks()
        elif self._root.shape[1] == 1:
            yield self._natural()
        else:
            if not self.may_touch and (frame := self._law.own_frame()) is not None:
                yield frame
            for build in (self._balanced, self._natural)[:: 1 if self.may_touch else -1]:
                if (frame := build()) is not None:
                    yield frame

    def _natural(self) -> Frame:
        """The main axis is the one along which the aggregate changes fastest."""
        main, minor = self._root @ self._steepest, self._root @ complement(self._steepest)
        spread, weighted = self._law.covariance - main[:, None] * (main / 2), minor * self._terms[:, None]
        return self._turned(main, minor, weighted.T @ np.exp(spread / max(1.0, spread.max())) @ weighted)

    def _balanced(self) -> Frame | None:
        """The main axis crosses the kink as steeply as it can where the kink is flattest against it."""
        normals, weights = _kink_normals(self._law, self._root)
        if len(normals) < max(32, 2 * self._root.shape[1]):
            return None
        direction = self._steepest
        for _ in range(100):  # descent on Σ weight exp(−cosine / softness)
            cosines = normals @ direction
            pull = weights * np.exp((cosines.min() - cosines) / _SOFTNESS)
            moved = direction + _SOFTNESS / pull.sum() * (pull @ normals)
            before, direction = direction, moved / np.sqrt(moved @ moved)
            if before @ direction > 1 - 1e-8:
                break
        across = complement(direction)
        tilts = normals @ across * (np.sqrt(weights) / np.maximum(normals @ direction, 0.15) ** 1.5)[:, None]
        return self._frame(direction, across, tilts.T @ tilts)

    def _across_all_kinks(self) -> Frame:
        """For a maximum or minimum, whose kinks are the planes Sᵢ = Sⱼ and Sᵢ = strike."""
        root, (first, second) = self._root, np.triu_indices(len(self._root), 1)
        normals = np.concatenate([root, root[first] - root[second]])
        lengths = np.linalg.norm(normals, axis=1)
        importance = np.repeat([1.0, _RIDGE_WEIGHT if self._ridges else 1.0], [len(root), len(first)])
        kept = lengths > 1e-9 * lengths.max()
        axes = _oblique_axes(normals[kept] / lengths[kept, None], importance[kept])
        return self._frame(axes[:, -1], axes[:, :-1], -np.diag(np.arange(len(axes) - 1.0)))

    def _frame(self, direction: Floats, across: Floats, slopes: Floats) -> Frame:
        return self._turned(self._root @ direction, self._root @ across, slopes)

    def _turned(self, main: Floats, minor: Floats, slopes: Floats) -> Frame:
        """The minor axes become the eigenvectors of `slopes`, the mean outer product of the payoff's gradient."""
        minor = (minor @ np.linalg.eigh(slopes)[1])[:, ::-1]
        if self._complete:
            return _with_probes(main, minor, _PROBE * float(np.abs(main).max()))
        return _with_main_last(minor, main)


def probe_function(law: Law) -> tuple[Floats, float]:
    """The mean outer product of a Python payoff's difference quotients, and its root mean square."""
    function, root = law.aggregate.function, square_root(law.covariance)
    assert function is not None
    half = np.random.default_rng(0).standard_normal((256, root.shape[1]))
    for width in (1.0, 2.5):  # a payoff far out of the money shows only on the wider cloud
        spots = law.medians * np.exp(width * np.concatenate([half, -half]) @ root.T)
        steps = np.exp(0.5 * root.T)
        slopes = np.array([call_payoff(function, spots * s) - call_payoff(function, spots / s) for s in steps])
        if np.count_nonzero(slopes.any(axis=0)) >= 32:
            break
    size = float(np.sqrt(np.mean(call_payoff(function, spots) ** 2)))
    slopes /= np.abs(slopes).max() or 1.0
    return slopes @ slopes.T, size
