"""Coordinates in which the PDE is the heat equation and the payoff's kink lies across one axis, the main one."""

from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from itertools import product

import numpy as np
from scipy.linalg.lapack import dpotrf

from ...checks import Floats
from ...contracts.aggregates import Aggregate
from ...contracts.payoffs import PayoffFunction, call_payoff
from ...errors import InputError
from ...pricing.regions import square_root
from ...solvers.adaptivity import Weights, starting_set
from ...spaces.index_sets import IndexSet, simplex

TIGHT = 3e-5  # a tolerance that the smallest first sets seldom meet
WELL_CONDITIONED = 1e8  # far from where the pseudo-inverse would drop a direction
_MANY_TERMS = 50  # below this, eigenvectors are cheap, and give a symmetric basket better minor axes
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

    loadings: Floats  # (terms, axes), after an axis for the members of a batch, if there is one
    variances: Floats

    @property
    def minors(self) -> int:
        """The number of minor axes."""
        return len(self.variances) - 1

    @property
    def drifts(self) -> Floats:
        """What each axis takes off each term's logarithm, so that the forwards stay as they are."""
        return self.loadings**2 * self.variances / 2

    @property
    def extents(self) -> Floats:
        """How far one standard deviation of today's spots reaches along each axis."""
        return np.sqrt(self.variances)

    @cached_property
    def inverse(self) -> Floats:
        """From moves of the terms' logarithms to y."""
        with suppress(np.linalg.LinAlgError):  # the usual case, and several times faster
            inverse = np.linalg.inv(self.loadings)
            if np.abs(inverse).max() * np.abs(self.loadings).max() < WELL_CONDITIONED:
                return inverse
        return np.linalg.pinv(self.loadings, 1e-15)

    def starting_set(self, order: int, rtol: float = 1.0) -> IndexSet:
        """The first index set of the minor axes, for derivatives up to this order and about this tolerance."""
        return _first_set(self.minors, order > 1, rtol < TIGHT)

    def weights(self, index_set: IndexSet) -> Weights | None:
        """How much each index counts, if not all count once."""
        return None

    def following(self, covariance: Floats) -> "Frame":
        """The nearest frame of another covariance, so that a frozen setting keeps its axes when the market moves."""
        moving = self.loadings * self.extents
        if np.abs(moving @ moving.T - covariance).max() <= 1e-13 * covariance.max():
            return self
        root = square_root(covariance)
        has_variance = self.variances > 0
        if root.shape[1] > has_variance.sum():
            raise InputError("model moves in more directions than the one that the frozen setting was found for")
        left, _, right = np.linalg.svd(root.T @ moving[:, has_variance], full_matrices=False)
        loadings = self.loadings.copy()
        loadings[:, has_variance] = root @ left @ right / self.extents[has_variance]
        return replace(self, loadings=loadings)


def _length(vectors: Floats) -> Floats:
    return np.sqrt((vectors * vectors).sum(axis=-1, keepdims=True))


def _times(matrices: Floats, vectors: Floats) -> Floats:
    return (matrices @ vectors[..., None])[..., 0]


def _with_main_last(minor: Floats, main: Floats) -> Frame:
    return Frame(np.concatenate([minor, main[..., None]], axis=-1), np.ones(minor.shape[-1] + 1))


def complement(direction: Floats) -> Floats:
    """An orthonormal basis of the vectors orthogonal to a unit vector, by one reflection."""
    normal = direction.copy()
    normal[..., 0] += np.copysign(1.0, normal[..., 0])
    normal /= _length(normal)
    return (np.eye(normal.shape[-1]) - 2 * normal[..., :, None] * normal[..., None, :])[..., 1:]


def _kink_normals(medians: Floats, strikes: Floats, root: Floats, points: int = 1024) -> tuple[Floats, Floats]:
    """Unit normals at a fixed cloud of points on the kink, and how much each point matters."""
    rng = np.random.default_rng(0)
    width = 1.5  # of the cloud, in standard deviations
    y = width * rng.standard_normal((points, root.shape[1]))
    scale = np.abs(medians).max()
    levels = rng.choice(strikes, points) / scale
    for _ in range(10):  # Newton's method along the gradient
        terms = medians / scale * np.exp(np.minimum(y @ root.T, 100.0))
        normals = terms @ root
        slopes = np.sqrt(np.einsum("nk,nk->n", normals, normals)) + 1e-150
        normals /= slopes[:, None]
        distances = (levels - terms.sum(axis=1)) / slopes
        y += normals * np.clip(distances, -1.0, 1.0)[:, None]
        if np.abs(distances).max() < 0.01:
            break
    weights = np.exp(-0.5 * (np.einsum("nk,nk->n", normals, y) / width) ** 2) * slopes
    on_kink = (np.abs(distances) < 0.01) & (weights > 0)
    return normals[on_kink], weights[on_kink] / weights[on_kink].max(initial=1e-300)


def _steepest_crossing(normals: Floats, weights: Floats, direction: Floats, softness: float = 0.08) -> Floats:
    """The unit vector near a direction that makes Σ weight exp(−cosine with the normal / softness) least."""
    for _ in range(100):
        cosines = normals @ direction
        pull = weights * np.exp((cosines.min() - cosines) / softness)
        moved = direction + softness / pull.sum() * (pull @ normals)
        moved /= np.sqrt(moved @ moved)
        if moved @ direction > 1 - 1e-8:
            return moved
        direction = moved
    return direction


def _oblique_axes(normals: Floats, importance: Floats) -> Floats:
    """Orthonormal columns, the main axis last, such that a full grid of lines samples these planes evenly.

    A plane that runs along a row of lines is met at the same place by all of them, and their errors add up. By
    Poisson's formula the error is a sum over the grid's wave vectors, in which those near a normal prevail.
    """
    dimension = normals.shape[1]
    waves = np.array([k for k in product(range(-3, 4), repeat=dimension - 1) if k > (0,) * len(k)], float)
    waves = waves[(waves**2).sum(axis=1) <= (6 if dimension > 3 else 13)] if dimension > 1 else np.zeros((0, 0))
    squares = (waves**2).sum(axis=1)
    rng = np.random.default_rng(0)
    axes = np.eye(dimension)
    for spread in (10.0, 0.3, 0.1, 0.1, 0.03):
        trials = np.linalg.qr(axes + spread * rng.standard_normal((40 * dimension**2, dimension, dimension)))[0]
        weights = np.exp(-8.0 * (squares - (normals @ trials[:, :, :-1] @ waves.T) ** 2))
        axes = trials[((weights / squares).sum(axis=2) @ importance).argmin()]
    return axes


def _root_of(covariance: Floats) -> Floats:
    """Any square root serves. For many terms Cholesky's is ten times cheaper, if no term is nearly redundant."""
    if len(covariance) > _MANY_TERMS:
        root, is_singular = dpotrf(covariance, lower=True)
        if not is_singular and (root.diagonal() ** 2 * WELL_CONDITIONED > covariance.diagonal()).all():
            return root
    return np.ascontiguousarray(square_root(covariance))


def _is_wide(main: Floats, minor: Floats) -> Floats:
    """Whether no direction across the main axis is too narrow to differentiate along."""
    along = _times(minor.swapaxes(-1, -2), main / _length(main))
    across = minor.swapaxes(-1, -2) @ minor - along[..., :, None] * along[..., None, :]
    least = (_PROBE * np.abs(main).max(axis=-1) / 10) ** 2
    return np.asarray(np.linalg.eigvalsh(across).min(axis=-1, initial=np.inf) > least)


def _with_probes(main: Floats, minor: Floats) -> Frame:
    """Widen the directions that are too narrow to differentiate along, and add those that are missing."""
    if minor.shape[1] == len(main) - 1 and _is_wide(main, minor):
        return _with_main_last(minor, main)
    reach = _PROBE * float(np.abs(main).max())
    across = complement(main / _length(main))
    left, lengths, right = np.linalg.svd(across.T @ minor)
    wide = int(np.count_nonzero(lengths > reach / 10))
    turned = minor @ right.T
    narrow = turned[:, wide:] * (reach / np.maximum(lengths[wide:], 1e-300))
    missing = reach * across @ left[:, len(lengths) :]
    variances = [np.ones(wide), (lengths[wide:] / reach) ** 2, np.zeros(missing.shape[1]), np.ones(1)]
    return Frame(np.column_stack([turned[:, :wide], narrow, missing, main]), np.concatenate(variances))


def _steepest(root: Floats, terms: Floats) -> tuple[Floats, Floats]:
    """The direction in which a sum changes fastest, and whether a line in that direction may touch its kink."""
    normal = _times(root.swapaxes(-1, -2), terms)
    length = _length(normal)
    vanishes = length <= 1e-6 * _length(_times(np.abs(root).swapaxes(-1, -2), np.abs(terms)))
    direction = np.where(vanishes, np.eye(1, normal.shape[-1])[0], normal / np.maximum(length, 1e-300))
    cosines = np.sign(terms) * _times(root, direction)
    return direction, np.asarray((cosines < _TOUCHING * _length(root)[..., 0]).any(axis=-1))


def _by_importance(minor: Floats, slopes: Floats) -> Floats:
    """The minor axes turned to the eigenvectors of `slopes`, the mean outer product of the payoff's gradient."""
    return (minor @ np.linalg.eigh(slopes)[1])[..., ::-1]


def _natural_axes(covariance: Floats, root: Floats, terms: Floats, direction: Floats) -> tuple[Floats, Floats]:
    """The loadings of the main axis in this direction, and of the minor axes in the order in which they bend a sum."""
    main = _times(root, direction)
    minor = root @ complement(direction)
    across = covariance - main[..., :, None] * main[..., None, :] / 2
    across /= np.maximum(across.max(axis=(-2, -1), keepdims=True), 1.0)
    weighted = minor * terms[..., None]
    return main, _by_importance(minor, weighted.swapaxes(-1, -2) @ np.exp(across) @ weighted)


def natural_frames(covariances: Floats, medians: Floats, complete: bool) -> tuple[Frame, Floats]:
    """The first of the `Frames` of many sums at once, and for which of them it is that."""
    deviations = np.sqrt(covariances.diagonal(0, 1, 2))[..., None]
    scales = np.where(deviations > 0, deviations, 1.0)
    values, vectors = np.linalg.eigh(covariances / scales.swapaxes(1, 2) / scales)
    roots = np.ascontiguousarray((deviations * vectors * np.sqrt(np.abs(values))[:, None])[..., ::-1])
    terms = medians / np.abs(medians).max(axis=1, keepdims=True)
    directions, may_touch = _steepest(roots, terms)
    main, minor = _natural_axes(covariances, roots, terms, directions)
    is_first = ~may_touch & (values[:, 0] * WELL_CONDITIONED > 1) & (medians.shape[1] <= _MANY_TERMS)
    return _with_main_last(minor, main), is_first & _is_wide(main, minor) if complete else is_first


@dataclass(frozen=True, eq=False)
class Frames:
    """The frames worth trying for an aggregate of lognormal terms, the more promising first.

    With `complete`, the axes span every move of the spots. `ridges` says that exercise renews the kinks between assets
    at every step, so that those matter most. A `preferred` frame is tried before the usual ones of a sum.
    """

    aggregate: Aggregate
    covariance: Floats
    medians: Floats
    strikes: Floats
    complete: bool = False
    ridges: bool = False
    preferred: Callable[[], Frame | None] = lambda: None

    @cached_property
    def _root(self) -> Floats:
        return _root_of(self.covariance)

    @cached_property
    def _terms(self) -> Floats:
        return self.medians / np.abs(self.medians).max()

    @cached_property
    def _steepest(self) -> tuple[Floats, Floats]:
        return _steepest(self._root, self._terms)

    @property
    def may_touch(self) -> bool:
        """Whether a line can touch the kink. The integral along it is then not smooth in the minor axes."""
        return self.aggregate.rule != "sum" or bool(self._steepest[1])

    def __iter__(self) -> Iterator[Frame]:
        builders: list[Callable[[], Frame | None]]
        if self.aggregate.function is not None:
            builders = [self._along_function]
        elif self.aggregate.rule != "sum":
            builders = [self._across_all_kinks]
        elif self._root.shape[1] == 1:
            builders = [self._natural]
        elif self.may_touch:
            builders = [self._balanced, self._natural]
        else:
            builders = [self.preferred, self._natural, self._balanced]
        return (frame for build in builders if (frame := build()) is not None)

    def _natural(self) -> Frame:
        """The main axis is the one along which the aggregate changes fastest."""
        return self._completed(*_natural_axes(self.covariance, self._root, self._terms, self._steepest[0]))

    def _balanced(self) -> Frame | None:
        """The main axis crosses the kink as steeply as it can where the kink is flattest against it."""
        normals, weights = _kink_normals(self.medians, self.strikes, self._root)
        if len(normals) < max(32, 2 * self._root.shape[1]):
            return None
        direction = _steepest_crossing(normals, weights, self._steepest[0])
        across = complement(direction)
        tilts = normals @ across * (np.sqrt(weights) / np.maximum(normals @ direction, 0.15) ** 1.5)[:, None]
        return self._completed(self._root @ direction, _by_importance(self._root @ across, tilts.T @ tilts))

    def _along_function(self) -> Frame:
        assert self.aggregate.function is not None
        slopes, _ = probe_function(self.aggregate.function, self.covariance, self.medians)
        loadings = self._root @ np.linalg.eigh(slopes)[1]
        return self._completed(loadings[:, -1], loadings[:, :-1][:, ::-1])

    def _across_all_kinks(self) -> Frame:
        """For a maximum or minimum, whose kinks are the planes Sᵢ = Sⱼ and Sᵢ = strike."""
        root = self._root
        first, second = np.triu_indices(len(root), 1)
        normals = np.concatenate([root, root[first] - root[second]])
        lengths = np.linalg.norm(normals, axis=1)
        importance = np.repeat([1.0, 100.0 if self.ridges else 1.0], [len(root), len(first)])
        kept = lengths > 1e-9 * lengths.max()
        loadings = root @ _oblique_axes(normals[kept] / lengths[kept, None], importance[kept])
        return self._completed(loadings[:, -1], loadings[:, :-1])

    def _completed(self, main: Floats, minor: Floats) -> Frame:
        return _with_probes(main, minor) if self.complete else _with_main_last(minor, main)


def probe_function(function: PayoffFunction, covariance: Floats, medians: Floats) -> tuple[Floats, float]:
    """The mean outer product of a Python payoff's difference quotients, and its root mean square."""
    root = _root_of(covariance)
    half = np.random.default_rng(0).standard_normal((256, root.shape[1]))
    for width in (1.0, 2.5):  # a payoff far out of the money shows only on the wider cloud
        spots = medians * np.exp(width * np.concatenate([half, -half]) @ root.T)
        steps = np.exp(0.5 * root.T)
        slopes = np.array([call_payoff(function, spots * s) - call_payoff(function, spots / s) for s in steps])
        if np.count_nonzero(slopes.any(axis=0)) >= 32:
            break
    size = float(np.sqrt(np.mean(call_payoff(function, spots) ** 2)))
    slopes /= np.abs(slopes).max() or 1.0
    return slopes @ slopes.T, size
