"""The hp meshes of a geometry, level by level (Kövi 2011, sections 3.2.4 and 4.1.4)."""

from dataclasses import dataclass, field

import numpy as np

from ...backends.tables import Ints
from ...checks import Floats
from ...models.levy.log_price import NARROWEST
from ...spaces.hp import HpSpace, graded_edges
from .geometry import LineGeometry

_GRADING = 0.25  # the ratio of neighbouring widths near a singularity; elsewhere it is a half
_MOST_SPLITS = 16  # in one level
_BAND_DEGREE = 5
_RELEVANT = 4.0  # standard deviations around the window, within which the boundary of a choice gets small elements


def _anchors(geometry: LineGeometry) -> Floats:
    """The places to which a mesh is tied: its walls, or else the price 1, which moves as every level does."""
    return np.array(geometry.walls or [-np.log(geometry.process.spots[0])])


@dataclass(frozen=True, eq=False)
class LineMesh:
    """All that was learnt on coarser levels. `splits` are the places at which they have halved an element."""

    edges: Floats
    degrees: Ints
    anchors: Floats
    splits: Floats = field(default_factory=lambda: np.zeros(0))

    @property
    def size(self) -> int:
        """The number of unknowns."""
        return int(self.degrees.sum()) + 1

    def space(self, geometry: LineGeometry) -> HpSpace:
        """For the geometry that it was built for, or for that of a market close by."""
        anchors = _anchors(geometry)
        if len(anchors) != len(self.anchors):
            return HpSpace(self.edges, self.degrees)
        return HpSpace(self.edges + np.interp(self.edges, self.anchors, anchors - self.anchors), self.degrees)


def _outside(points: Floats, low: float, high: float) -> Floats:
    """How far each point lies outside a range."""
    return np.maximum(np.maximum(low - points, points - high), 0.0)


def _echo_widths(geometry: LineGeometry, sources: Floats, points: Floats) -> Floats:
    """The widest elements that show the ripple of `LogPrice.echoes`, behind the places where kinks arise."""
    log_price = geometry.log_price
    pitch, count = log_price.echoes
    if count < 2:
        return np.full_like(points, np.inf)
    duration = min(log_price.maturity, 2 * count / log_price.tails.rates[0].sum())
    sweep = (geometry.motion.speed - log_price.creep) * duration
    reached = np.add.outer(sources, [0.0, sweep, -pitch * count, sweep - pitch * count])
    return abs(pitch) + _outside(points, reached.min(), reached.max())


def _with_edges(fixed: list[float], places: Floats, widths: Floats) -> Floats:
    """The fixed edges, and each further place that leaves no sliver of its width. They come back sorted."""
    for place, width in zip(places, widths, strict=True):
        if fixed[0] < place < fixed[1] and np.abs(place - np.array(fixed)).min() > width / 2:
            fixed = [*fixed, place]
    return np.sort(fixed)


class GradedMeshes:
    """Each level raises all degrees, adds layers at singularities, and halves the elements that lag behind."""

    def __init__(self, geometry: LineGeometry) -> None:
        self._geometry = geometry
        log_price = geometry.log_price
        left, right = geometry.interval
        places, lengths = geometry.kinks
        is_inside = (left < places) & (places < right)
        self._sources = np.concatenate([geometry.walls, places[is_inside]])
        walls = len(geometry.walls)
        self._layers = np.repeat([3, 2], [walls, int(is_inside.sum())])  # that each level adds
        self._bulk = bulk = min(log_price.spread, (right - left) / 2)
        smooth = min(6 * geometry.smoothing, bulk)
        shift = geometry.motion.shift(0.0)

        # The length from which layers are counted: the bulk, a point of interest close by, or a boundary layer.
        offsets = np.abs(geometry.focus + shift - self._sources[:, None])
        self._scales = np.clip(np.where(offsets > 0, offsets, bulk).min(axis=1, initial=bulk), 1e-5 * bulk, bulk)
        speed = 0.0 if geometry.follows_drift else geometry.drift
        layer = log_price.variance / max(abs(speed), 1e-300) if log_price.variance else bulk
        if not log_price.admits_steps:
            self._scales[:walls] = np.minimum(self._scales[:walls], min(layer, smooth or bulk))

        # The width below which no layer is added.
        at_walls = min(bulk, layer) / 2 if log_price.tails.vanishes else 0.0
        if dividends := geometry.timeline.dividends:  # a fall moves the layer at the wall to where paths go
            at_walls = 0.0 if dividends[-1][0] == log_price.maturity else min(at_walls, geometry.smoothing)
        at_kinks = np.minimum(6 * lengths[is_inside], bulk)
        self._floors = np.maximum(np.append(np.full(walls, at_walls), at_kinks), NARROWEST)

        # A mesh that cannot move must be fine all along the way that the drift carries a kink.
        self._sweep = shift - geometry.drift * log_price.maturity
        self._swept = max(smooth, abs(self._sweep) / 6)
        self.feature = max(smooth, abs(self._sweep) / 20, NARROWEST)  # what a step may carry a kink over

    def _width(self, points: Floats, finest: Floats) -> Floats:
        distances = np.abs(points - self._sources[:, None])
        slopes = np.where(distances < self._bulk / 2, -np.log(_GRADING), np.log(2.0))
        widths = np.maximum(slopes * distances, finest[:, None])
        if self._sweep:
            aside = np.abs(points - (self._sources[:, None] + self._sweep / 2)) - abs(self._sweep) / 2
            widths = np.minimum(widths, np.maximum(np.log(2.0) * aside, np.maximum(self._swept, finest[:, None])))
        return np.minimum(widths.min(axis=0), _echo_widths(self._geometry, self._sources, points))

    def mesh(self, level: int, splits: Floats) -> LineMesh:
        """Degrees rise from the singularities to 4 + 2 level."""
        finest = np.maximum(self._scales * _GRADING ** (self._layers * (level + 1)), self._floors)
        fixed = _with_edges(list(self._geometry.interval), self._sources, finest)
        edges = graded_edges(fixed, lambda points: self._width(points, finest))
        for point in splits:
            at = np.searchsorted(edges, point)
            if edges[at] - edges[at - 1] > 4 * NARROWEST:
                edges = np.insert(edges, at, (edges[at - 1] + edges[at]) / 2)
        reaches = np.maximum(np.abs(edges[1:] - self._sources[:, None]), np.abs(edges[:-1] - self._sources[:, None]))
        layers = np.log(reaches / self._scales[:, None]) / np.log(_GRADING)
        drops = np.clip(np.floor(layers * 2 / self._layers[:, None]).max(axis=0), 0, level + 2).astype(np.int64)
        return LineMesh(edges, 4 + 2 * level - drops, _anchors(self._geometry), splits)

    def lagging(self, level: int, space: HpSpace, coefficients: Floats) -> Floats:
        """The middles of the elements whose last Legendre coefficients are larger than this level should leave them.

        The columns of `coefficients` are today's functions, scaled to payoffs of size 1.
        """
        pieces = np.abs(space.pieces(coefficients)).max(axis=2)
        rows = np.arange(len(pieces))
        last = np.maximum(pieces[rows, space.degrees], pieces[rows, space.degrees - 1] / 3)
        last *= np.minimum(space.widths / self._bulk, 1.0)
        worst = np.argsort(-last)[:_MOST_SPLITS]
        worst = worst[last[worst] > max(10.0 ** (-2.0 - 1.5 * level), last.max() / 30, 1e-13)]
        return np.asarray(space.edges[worst] + space.widths[worst] / 2)


def _relevant_range(geometry: LineGeometry) -> tuple[float, float]:
    """The places on the mesh that paths from the window are likely to meet."""
    log_price = geometry.log_price
    travels = [0.0, geometry.motion.shift(0.0), log_price.mean * log_price.maturity]
    margin = _RELEVANT * log_price.spread
    low = geometry.window[0] + min(travels) - margin
    high = geometry.window[1] + max(travels) + margin
    return max(geometry.after_dividends(low), low - margin), high


def band_mesh(geometry: LineGeometry, level: int, boundaries: Floats, sharp: Floats) -> LineMesh:
    """For a timeline with choices: small elements where their `boundaries` ran on the level before.

    The degree stays, and each level shrinks the elements. They are smallest at the `sharp` places, where today's Greeks
    are wanted beside a boundary.
    """
    spread = geometry.log_price.spread
    sources = geometry.sources
    first, last = _relevant_range(geometry)
    boundaries = np.append(boundaries[np.isfinite(boundaries)], [] if np.isfinite(boundaries).any() else sources)
    outside = _outside(boundaries, first, last)
    boundaries = boundaries[outside == outside.min()]  # if none is relevant, the price comes from the nearest
    low = boundaries.min()
    high = boundaries.max()
    finest = min(max(6 * geometry.smoothing, spread / 3), spread, 2.0) * 0.5 * 0.6**level
    finest = max(finest, (high - low) / (30 * 1.4**level))
    slope = 0.8 * 0.85**level
    lengths = np.append(np.full(len(geometry.walls), geometry.smoothing), geometry.kinks.lengths)
    at_sources = np.clip(3 * lengths, finest / 16, finest)
    singular = np.array(geometry.walls if geometry.has_endless_jumps else [])  # the slope is unbounded there
    focus = geometry.focus + geometry.motion.shift(0.0)
    first_step = geometry.process.deviations(float(geometry.timeline.dates[0]))[0]  # what is read is no smoother
    at_focus = np.clip(3 * first_step * 0.6**level, finest / 8, 2 * finest)

    def width(points: Floats) -> Floats:
        from_singular = np.abs(points - singular[:, None]).min(axis=0, initial=np.inf)
        layered = np.maximum(-np.log(_GRADING) * from_singular, max(finest * _GRADING ** (level + 2), NARROWEST))
        in_band = finest + slope * _outside(points, low - finest, high + finest)
        beside_focus = at_focus + slope * _outside(points, focus.min(), focus.max())
        beside_sources = (at_sources[:, None] + slope * np.abs(points - sources[:, None])).min(axis=0)
        rippled = 0.7**level * _echo_widths(geometry, np.array([low, high, *sources]), points)
        apart = np.abs(points - sharp[:, None]).min(axis=0, initial=np.inf)
        beside_sharp = finest / 16 + slope * apart * (0.5 + apart / spread)
        return np.minimum.reduce([layered, in_band, beside_focus, beside_sources, rippled, beside_sharp])

    left, right = geometry.interval
    lower, upper = geometry.ends
    fixed = [max(min(left, first), lower), min(max(right, last), upper)]
    if geometry.stop is not None:
        fixed.append(geometry.stop)
    edges = graded_edges(_with_edges(fixed, sources, at_sources), width)
    return LineMesh(edges, np.full(len(edges) - 1, _BAND_DEGREE), _anchors(geometry))
