"""The payoff's coefficients: integrals along one axis, cut at the kink, and Gauss rules across the others."""

from collections.abc import Sequence
from functools import reduce

import numpy as np

from ...backends import Vector
from ...backends.tables import Ints
from ...checks import Floats
from ...solvers.equations import Discretisation
from ...spaces.splines import SplineAxis
from ...spaces.tensors import rough_places, switched_loads
from .claims import Claim
from .frame import Frame


def cross_rule(axes: Sequence[SplineAxis], fewest: int, extra: int) -> tuple[Floats, list[Floats]]:
    """The tensor product of the axes' nodes, (lines, axes), and for each axis the map from values to coefficients."""
    rules = [axis.quadrature((), fewest, extra) for axis in axes]
    grids = np.meshgrid(*(nodes for nodes, _ in rules), indexing="ij")
    points = np.column_stack([grid.ravel() for grid in grids]) if rules else np.zeros((1, 0))
    return points, [axis.values(nodes) * weights for axis, (nodes, weights) in zip(axes, rules, strict=True)]


def known_kinks(claim: Claim, spots: Floats, axis: SplineAxis) -> Sequence[float]:
    """Edges between which a payoff on one asset is smooth."""
    if claim.function is not None:
        edges = axis.cells((), 256)
        return [*edges, *rough_places(lambda x: claim.paid(spots, x[:, None], claim.strikes), edges)]
    ratios = (claim.strikes[:, None] / claim.amounts).ravel()
    return (np.log(ratios[ratios > 0]) / claim.powers.sum()).tolist() if ratios.size else []


def payoff_tensor(claim: Claim, spots: Floats, frame: Frame, axes: Sequence[SplineAxis], line: int) -> Floats:
    """The coefficients on the price axes, with an index for each and last the strikes."""
    if not len(claim.amounts):
        paid = claim.paid(spots, np.zeros((1, len(spots))), claim.strikes)
        return reduce(np.multiply.outer, [*(axis.load(np.ones_like) for axis in axes), paid])
    # A rule that changes with the level leaves its error in the differences between levels.
    across, tests = cross_rule([axis for j, axis in enumerate(axes) if j != line], 8, 1 + axes[line].levels // 2)
    back = np.linalg.pinv(frame.matrix).T
    bases, direction = across @ np.delete(back, line, axis=0), back[line]

    def function(rows: Ints, points: Floats) -> Floats:
        lines, columns = np.divmod(rows, len(claim.strikes))
        values = np.ones((len(rows), points.shape[1], 2))
        if claim.function is not None:
            values[:, :, 1] = claim.paid(spots, points[:, :, None] * direction, claim.strikes)
            return values
        starts = claim.amounts * np.exp(np.minimum(bases[lines] @ claim.powers.T, 300.0))
        along = np.exp(np.minimum(points[:, :, None] * (claim.powers @ direction), 300.0))
        sums = starts @ along[0].T if len(along) == 1 else (along @ starts[:, :, None])[:, :, 0]
        values[:, :, 0] = sums - claim.strikes[columns, None]
        if not claim.digital:
            values[:, :, 1] = values[:, :, 0]
        if frame.tilt.any():
            values[:, :, 1] *= np.exp(-(bases[lines] @ frame.tilt)[:, None] - points * (direction @ frame.tilt))
        return values

    kinks = known_kinks(claim, spots, axes[line]) if claim.function is not None else ()
    tensor = switched_loads(axes[line], function, len(across) * len(claim.strikes), kinks)
    tensor = tensor.reshape(*(test.shape[1] for test in tests), len(claim.strikes), -1)
    for j, test in enumerate(tests):
        tensor = np.moveaxis(np.tensordot(test, tensor, (1, j)), 0, j)
    return np.moveaxis(tensor, -1, line)


def payoff_vector(discretisation: Discretisation, tensor: Floats, parameters: int) -> Vector:
    """The payoff is constant in the factors, and has no sensitivity to any of the parameters."""
    constants = [axis.load(np.ones_like) for axis in discretisation.axes[tensor.ndim - 1 :]]
    u = discretisation.vector(tensor, constants)
    batch = tensor.shape[-1]
    return discretisation.backend.mix_columns(u, np.eye(batch, batch * (1 + parameters))) if parameters else u
