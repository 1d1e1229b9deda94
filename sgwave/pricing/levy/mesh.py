"""hp spaces for an equation, level by level (Kövi 2011, sections 3.2.4 and 4.1.4)."""

import numpy as np

from ...checks import Floats
from ...spaces.hp import HpSpace, graded_edges
from .equation import FLAT, Equation, Solution
from .process import NARROWEST

LEVELS = 9
_GRADING = 0.25  # the ratio of neighbouring widths near a singularity; elsewhere it is a half
_BARRIER_LAYERS, _KINK_LAYERS = 3, 2  # of the geometric mesh, added with each level
_ESCAPE = 1e-15  # the chance that a path from the window leaves the mesh
_MOST_SPLITS = 16  # in one level


def interval(equation: Equation, escape: float = _ESCAPE) -> tuple[float, float]:
    """From barrier to barrier, or to where the solution has settled at its limit."""
    process = equation.process
    (up, down), drift = process.reach(escape), (process.mean - equation.frame(process)) * process.maturity
    sources = np.concatenate([equation.kinks, equation.barriers])
    window = np.array(equation.window) + equation.frame(process) * process.maturity
    left = min(window[0], sources.min() - up - max(drift, 0.0))
    right = max(window[1], sources.max() + down - min(drift, 0.0))
    if equation.curved[1]:
        right = max(right, sources.max() + min(FLAT, -np.log(escape)))
    if equation.curved[0]:
        left = min(left, sources.min() - min(FLAT, -np.log(escape)))
    lower, upper = equation.lower, equation.upper
    return lower if np.isfinite(lower) else left, upper if np.isfinite(upper) else right


def echo_widths(equation: Equation, sources: Floats, points: Floats) -> Floats:
    """The widest elements that show the ripple of `Process.echoes`, behind the places where kinks arise."""
    process = equation.process
    pitch, count = process.echoes
    if count < 2:
        return np.full_like(points, np.inf)
    sweep = (equation.frame(process) - process.creep) * min(process.maturity, 2 * count / process.tails.rates[0].sum())
    reached = np.add.outer(sources, [0.0, sweep, -pitch * count, sweep - pitch * count])
    return abs(pitch) + np.maximum(np.maximum(reached.min() - points, points - reached.max()), 0.0)


class Meshes:
    """Each level raises all degrees, adds layers at singularities, and halves the elements that lag behind."""

    def __init__(self, equation: Equation) -> None:
        self._equation, process = equation, equation.process
        self._ends = left, right = interval(equation)
        kinks = equation.kinks[(equation.kinks > left) & (equation.kinks < right)]
        self._anchors = np.concatenate([equation.barriers, kinks])
        bulk, smooth = min(process.spread, (right - left) / 2), 6 * equation.smoothing
        speed = process.speed(equation.smoothing) - equation.frame(process)
        is_barrier = np.arange(len(self._anchors)) < len(equation.barriers)
        self._layers = np.where(is_barrier, _BARRIER_LAYERS, _KINK_LAYERS)

        # The length from which layers are counted: the bulk, a point of interest close by, or a boundary layer.
        offsets = np.abs(equation.focus + equation.frame(process) * process.maturity - self._anchors[:, None])
        self._scales = np.clip(np.where(offsets > 0, offsets, bulk).min(axis=1, initial=bulk), 1e-5 * bulk, bulk)
        self._floors = np.full(len(self._anchors), max(min(smooth, bulk), NARROWEST))
        layer = process.variance / max(abs(speed), 1e-300) if process.variance else bulk
        if equation.barriers and not process.admits_steps:
            self._scales[is_barrier] = np.minimum(self._scales[is_barrier], min(layer, smooth or bulk))
        self._floors[is_barrier] = max(min(bulk, layer) / 2, NARROWEST) if process.tails.vanishes else NARROWEST

        # A mesh that cannot move must be fine all along the way that the drift carries a kink.
        self._sweep = -speed * process.maturity
        self._swept = max(min(smooth, bulk), abs(self._sweep) / 6)
        self._bulk, self._splits = bulk, np.zeros(0)
        self.travel = abs(self._sweep) / max(min(smooth, bulk), abs(self._sweep) / 20, NARROWEST)

    def _width(self, points: Floats, finest: Floats) -> Floats:
        distances = np.abs(points - self._anchors[:, None])
        slopes = np.where(distances < self._bulk / 2, -np.log(_GRADING), np.log(2.0))
        graded = np.maximum(slopes * distances, np.maximum(finest[:, None], np.log(2.0) * distances))
        aside = np.abs(points - (self._anchors[:, None] + self._sweep / 2)) - abs(self._sweep) / 2
        swept = np.maximum(np.log(2.0) * aside, np.maximum(self._swept, finest[:, None]))
        widths = np.minimum(graded, swept if self._sweep else np.inf).min(axis=0)
        return np.minimum(widths, echo_widths(self._equation, self._anchors, points))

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

    def learn(self, level: int, solution: Solution) -> None:
        """Mark the elements whose last Legendre coefficients are larger than this level should leave them."""
        space = solution.space
        pieces = np.abs(space.pieces(solution.coefficients[:, 0])).max(axis=2)
        rows = np.arange(len(pieces))
        last = np.maximum(pieces[rows, space.degrees], pieces[rows, space.degrees - 1] / 3)
        last *= np.minimum(space.widths / self._bulk, 1.0)
        worst = np.argsort(-last)[:_MOST_SPLITS]
        worst = worst[last[worst] > max(10.0 ** (-2.0 - 1.5 * level), last.max() / 30, 1e-13)]
        self._splits = np.concatenate([self._splits, space.edges[worst] + space.widths[worst] / 2])
