"""Derivatives by difference quotients (Hilber, Schwab, Winter 2008, section 3.3).

Differentiating a spline loses an order of accuracy each time. On a uniform mesh its error repeats from cell to cell,
so difference quotients with the mesh's own step lose none. On a sparse space each fibre uses its own mesh.
"""

from collections.abc import Sequence
from functools import lru_cache
from itertools import combinations_with_replacement
from math import factorial

import numpy as np

from ..backends import Vector
from ..backends.tables import INPUT, OUTPUT, Floats, Step
from ..errors import InputError
from .evaluation import Jet, evaluator
from .factors import Factor, LevelFactor
from .space import Space, sweep_steps
from .splines import SplineAxis

_LONGEST = 4200  # the matrices are dense


@lru_cache(maxsize=8)
def _difference(axis: SplineAxis, order: int) -> Factor:
    half = (order + 1) // 2 + (axis.degree - 1) // 2  # a centred stencil of order degree + 1
    shifts = np.arange(-half, half + 1.0)
    stencil = np.linalg.solve(np.vander(shifts, increasing=True).T, np.eye(len(shifts))[order] * factorial(order))

    @lru_cache
    def matrix_at(level: int) -> Floats:
        mesh = axis.meshes[level]
        if mesh.size > _LONGEST:
            raise InputError(f"level gives {mesh.size:,} unknowns on an axis; derivatives allow at most {_LONGEST:,}")
        step, (left, right) = mesh.breaks[1] - mesh.breaks[0], mesh.breaks[[0, -1]]
        nodes = np.convolve(mesh.knots[1:-1], np.ones(axis.degree) / axis.degree, "valid")[mesh.kept]
        values = axis.values(nodes, 0, level).T
        differences = sum(
            weight * axis.values(np.clip(nodes + shift * step, left, right), 0, level).T
            for shift, weight in zip(shifts, stencil / step**order, strict=True)
        )
        scale = np.abs(values).max(axis=1, keepdims=True)
        return np.linalg.solve(values / scale, differences / scale)

    return LevelFactor(axis.starts, matrix_at)


def differentiate(space: Space, u: Vector, orders: Sequence[int]) -> Vector:
    """The coefficients of a derivative of any order, along axes with uniform splines on every level."""
    for j, (axis, order) in enumerate(zip(space.axes, orders, strict=True)):
        if order:
            assert isinstance(axis, SplineAxis)
            factor, result = _difference(axis, order), space.backend.empty(u.shape)
            steps = [Step(INPUT, OUTPUT, factor.corner, False), *sweep_steps(space, j, factor, INPUT, OUTPUT)]
            space.backend.schedule(space.fibres, steps)(u, result)
            u = result
    return u


def difference_jet(space: Space, u: Vector, points: Floats, order: int) -> Jet:
    """`Evaluator.jet`, with difference quotients along the spline axes."""
    evaluate, count = evaluator(space), len(space.axes)
    splines = [j for j, axis in enumerate(space.axes) if isinstance(axis, SplineAxis)]
    value, gradient, hessian = evaluate.jet(u, points, order)
    for j in splines:
        once = evaluate.jet(differentiate(space, u, np.eye(count, dtype=int)[j]), points, 1)
        gradient[..., j] = once.value
        if order > 1:
            hessian[..., j, :] = hessian[..., j] = once.gradient
    for i, j in combinations_with_replacement(splines if order > 1 else [], 2):
        twice = differentiate(space, u, np.bincount([i, j], minlength=count).tolist())
        hessian[..., i, j] = hessian[..., j, i] = evaluate.values(twice, points)
    return Jet(value, gradient, hessian)
