"""A frame whose minor axes stay close to the assets.

A smile bends each asset in its own normal, far more than an exponential does. Axes that mix the assets turn those bends
into products of two and three axes. Where the assets share little beyond the main axis, one axis an asset keeps them
on single axes, and a tenth of the lines is enough.
"""

from dataclasses import dataclass

import numpy as np

from ....backends.tables import Floats, Ints
from ....spaces.index_sets import IndexSet, simplex
from ..frame import TIGHT, WELL_CONDITIONED, Frame, complement

_FEWEST_ASSETS = 6  # below this the usual first set holds all pairs anyway
_MOST_COUPLING = 0.5  # the squares of the bends across two axes, over those along one
_FEW_AXES = 7  # where all triples of axes cost less than the rounds of growth that would add them


@dataclass(frozen=True, eq=False)
class AssetFrame(Frame):
    """Each minor axis has two `partners`: the others with which it bends the basket most."""

    partners: Ints

    def starting_set(self, order: int, rtol: float = 1.0) -> IndexSet:
        """The estimate predicts from the pairs that are there, so the strongest must be."""
        if rtol < TIGHT and self.minors <= _FEW_AXES:
            return simplex(self.minors, 3)
        unit = np.eye(self.minors, dtype=np.uint8)
        pairs = [unit + unit[partner] for partner in self.partners.T]
        leading = [unit[:3].sum(axis=0, keepdims=True, dtype=np.uint8), 2 * unit[:1] + unit[1:3]]
        return IndexSet(np.zeros((1, self.minors))).extended(np.concatenate([3 * unit, *pairs, *leading]))


def asset_frame(covariance: Floats, terms: Floats) -> AssetFrame | None:
    """For a sum of these terms, if it suits them. The asset that matters least has no axis of its own."""
    if len(terms) < _FEWEST_ASSETS:
        return None
    deviations = np.sqrt(covariance.diagonal())
    values, vectors = np.linalg.eigh(covariance / deviations / deviations[:, None])
    if values[0] * WELL_CONDITIONED < 1:
        return None
    slopes = terms * deviations
    root = ((vectors * np.sqrt(values)) @ vectors.T)[:, np.argsort(np.abs(slopes), kind="stable")]
    direction = slopes @ root / np.linalg.norm(slopes @ root)
    minor = (root @ complement(direction))[:, ::-1]
    bends = ((minor.T * slopes) @ minor) ** 2
    along = bends.diagonal().copy()
    np.fill_diagonal(bends, 0.0)
    if bends.sum() > _MOST_COUPLING * along.sum():
        return None
    strongest = np.argsort(-(bends + np.outer(along, along) / along.sum() * (1 - np.eye(len(along)))), axis=1)
    loadings = deviations[:, None] * np.column_stack([minor, root @ direction])
    return AssetFrame(loadings, np.ones(len(terms)), strongest[:, :2])
