"""An ex-date on the assets' own axes, where each spot falls by itself: a product of 1-D Galerkin matrices."""

import numpy as np

from ...checks import Floats
from ...spaces.factors import Factor
from ...spaces.splines import SplineAxis


def fall_factor(axis: SplineAxis, drop: float, tilt: float) -> Factor:
    """From w just after exp(z) falls by `drop` to w just before. Below the axis w is taken as at its end."""
    breaks = axis.finest.breaks
    nodes, weights = axis.quadrature(np.logaddexp(breaks, np.log(drop)).tolist(), extra=3)
    fallen = np.log(np.maximum(np.exp(nodes) - drop, np.exp(breaks[0])))
    scales: Floats = weights * np.exp(tilt * (fallen - nodes))
    return axis.from_bsplines(axis.finest.design(nodes).T @ (scales[:, None] * axis.finest.design(fallen).toarray()))
