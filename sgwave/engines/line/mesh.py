"""hp spaces for an outline, level by level (Kövi 2011, sections 3.2.4 and 4.1.4)."""

import numpy as np

from ...checks import Floats
from ...models.levy.log_price import NARROWEST
from ...spaces.hp import HpSpace, graded_edges
from .outline import Outline

LEVELS = 9
_GRADING = 0.25  # the ratio of neighbouring widths near a singularity; elsewhere it is a half
_BARRIER_LAYERS, _KINK_LAYERS = 3, 2  # of the geometric mesh, added with each level
_MOST_SPLITS = 16  # in one level
_BAND_DEGREE = 5
_RELEVANT = 4.0  # standard deviations around the window, within which the boundary of a choice gets small elements


def echo_widths(outline: Outline, sources: Floats, points: Floats) -> Floats:
    """The widest elements that show the ripple of `LogPrice.echoes`, behind the places where kinks arise."""
    log_price = outline.log_price
    pitch, count = log_price.echoes
    if count < 2:
        return np.full_like(points, np.inf)
    sweep = (outline.motion.speed - log_price.creep) * min(
        log_price.maturity, 2 * count / log_price.tails.rates[0].sum()
    )
    reached = np.add.outer(sources, [0.0, sweep, -pitch * count, sweep - pitch * count])
    return abs(pitch) + np.maximum(np.maximum(reached.min() - points, points - reached.max()), 0.0)


class GradedMeshes:
    """Each level raises all degrees, adds layers at singularities, and halves the elements that lag behind."""

    def __init__(self, outline: Outline) -> None:
        self._outline, log_price = outline, outline.log_price
        self._ends = left, right = outline.interval()
        kinks = outline.kinks[(outline.kinks > left) & (outline.kinks < right)]
        self._anchors = np.concatenate([outline.walls, kinks])
        bulk, smooth = min(log_price.spread, (right - left) / 2), 6 * outline.smoothing
        speed, shift = 0.0 if outline.follows_drift else outline.drift, outline.motion.shift(0.0)
        is_barrier = np.arange(len(self._anchors)) < len(outline.walls)
        self._layers = np.where(is_barrier, _BARRIER_LAYERS, _KINK_LAYERS)

        # The length from which layers are counted: the bulk, a point of interest close by, or a boundary layer.
        offsets = np.abs(outline.focus + shift - self._anchors[:, None])
        self._scales = np.clip(np.where(offsets > 0, offsets, bulk).min(axis=1, initial=bulk), 1e-5 * bulk, bulk)
        self._floors = np.full(len(self._anchors), max(min(smooth, bulk), NARROWEST))
        layer = log_price.variance / max(abs(speed), 1e-300) if log_price.variance else bulk
        if outline.walls and not log_price.admits_steps:
            self._scales[is_barrier] = np.minimum(self._scales[is_barrier], min(layer, smooth or bulk))
        self._floors[is_barrier] = max(min(bulk, layer) / 2, NARROWEST) if log_price.tails.vanishes else NARROWEST
        if dividends := outline.timeline.dividends:  # a fall moves the layer at the wall to where paths go
            is_sharp = dividends[-1][0] == log_price.maturity
            sharpest = NARROWEST if is_sharp else max(outline.smoothing, NARROWEST)
            self._floors[is_barrier] = np.minimum(self._floors[is_barrier], sharpest)

        # A mesh that cannot move must be fine all along the way that the drift carries a kink.
        self._sweep = shift - outline.drift * log_price.maturity
        self._swept = max(min(smooth, bulk), abs(self._sweep) / 6)
        self._bulk, self._splits = bulk, np.zeros(0)
        self.feature = max(min(smooth, bulk), abs(self._sweep) / 20, NARROWEST)  # what a step may carry a kink over

    def _width(self, points: Floats, finest: Floats) -> Floats:
        distances = np.abs(points - self._anchors[:, None])
        slopes = np.where(distances < self._bulk / 2, -np.log(_GRADING), np.log(2.0))
        graded = np.maximum(slopes * distances, np.maximum(finest[:, None], np.log(2.0) * distances))
        aside = np.abs(points - (self._anchors[:, None] + self._sweep / 2)) - abs(self._sweep) / 2
        swept = np.maximum(np.log(2.0) * aside, np.maximum(self._swept, finest[:, None]))
        widths = np.minimum(graded, swept if self._sweep else np.inf).min(axis=0)
        return np.minimum(widths, echo_widths(self._outline, self._anchors, points))

    def space(self, level: int) -> HpSpace:
        """Degrees rise from the singularities to 4 + 2 level."""
        finest = np.maximum(self._scales * _GRADING ** (self._layers * (level + 1)), self._floors)
        fixed = list(self._ends)
        for anchor, width in zip(self._anchors, finest, strict=True):
            if np.abs(anchor - np.array(fixed)).min() > width / 2:
                fixed.append(anchor)
        edges = graded_edges(np.sort(fixed), lambda points: self._width(points, finest))
        for point in self._splits:
            at = np.searchsorted(edges, point)
            if edges[at] - edges[at - 1] > 4 * NARROWEST:
                edges = np.insert(edges, at, (edges[at - 1] + edges[at]) / 2)
        reaches = np.maximum(np.abs(edges[1:] - self._anchors[:, None]), np.abs(edges[:-1] - self._anchors[:, None]))
        layers = np.log(reaches / self._scales[:, None]) / np.log(_GRADING)
        drops = np.clip(np.floor(layers * 2 / self._layers[:, None]).max(axis=0), 0, level + 2).astype(np.int64)
        return HpSpace(edges, 4 + 2 * level - drops)

    def learn(self, level: int, space: HpSpace, coefficients: Floats) -> None:
        """Mark the elements whose last Legendre coefficients are larger than this level should leave them.

        The columns of `coefficients` are today's functions, scaled to payoffs of size 1.
        """
        pieces = np.abs(space.pieces(coefficients)).max(axis=2)
        rows = np.arange(len(pieces))
        last = np.maximum(pieces[rows, space.degrees], pieces[rows, space.degrees - 1] / 3)
        last *= np.minimum(space.widths / self._bulk, 1.0)
        worst = np.argsort(-last)[:_MOST_SPLITS]
        worst = worst[last[worst] > max(10.0 ** (-2.0 - 1.5 * level), last.max() / 30, 1e-13)]
        self._splits = np.concatenate([self._splits, space.edges[worst] + space.widths[worst] / 2])


class BandMeshes:
    """For a timeline with choices, whose boundaries lie anywhere: small elements where they ran on the level before."""

    feature = np.inf

    def __init__(self, outline: Outline) -> None:
        self._outline = outline
        self.boundaries: Floats | None = None  # on the mesh
        self.sharp = np.zeros(0)  # today's, where the Greeks beside them are wanted

    def space(self, level: int) -> HpSpace:
        """The degree stays, and each level shrinks the elements."""
        outline, log_price = self._outline, self._outline.log_price
        (left, right), spread = outline.interval(), log_price.spread
        sources = np.concatenate([outline.kinks, outline.walls])
        travel = np.array([0.0, outline.motion.shift(0.0), log_price.mean * log_price.maturity])
        near = np.array(outline.window) + [travel.min(), travel.max()] + _RELEVANT * spread * np.array([-1.0, 1.0])
        track = np.add.outer(sources, travel[:2]).ravel() if self.boundaries is None else self.boundaries
        track = track[(near[0] < track) & (track < near[1])]
        low, high = (track.min(), track.max()) if len(track) else (sources[0], sources[0])
        finest = min(max(6 * outline.smoothing, spread / 3), spread, 2.0) * 0.5 * 0.6**level
        finest, slope = max(finest, (high - low) / (30 * 1.4**level)), 0.8 * 0.85**level
        at_sources = min(finest, max(3 * outline.smoothing, finest / 16))

        def width(points: Floats) -> Floats:
            aside = np.maximum(np.maximum(low - points, points - high) - finest, 0.0)
            beside_sources = at_sources + slope * np.abs(points - sources[:, None]).min(axis=0)
            rippled = 0.7**level * echo_widths(outline, np.array([low, high, *sources]), points)
            apart = np.abs(points - self.sharp[:, None]).min(axis=0, initial=np.inf)
            beside_sharp = finest / 16 + slope * apart * (0.5 + apart / spread)
            return np.minimum.reduce([finest + slope * aside, beside_sources, rippled, beside_sharp])

        lower, upper = outline.ends
        fixed = [max(min(left, near[0]), lower), min(max(right, near[1]), upper)]
        for kink in outline.kinks[(fixed[0] < outline.kinks) & (outline.kinks < fixed[1])]:
            if np.abs(kink - np.array(fixed)).min() > at_sources / 2:
                fixed.append(kink)
        return HpSpace(graded_edges(np.sort(fixed), width), _BAND_DEGREE)
