"""Restarted GMRES on a batch of right-hand sides, real or complex."""

from collections.abc import Callable

import numpy as np
import scipy.linalg as linalg

from ..backends import Backend, Vector
from ..errors import SolverError
from ..kernels.givens import rotate_column


def gmres(
    backend: Backend,
    apply: Callable[[Vector, Vector], None],
    rhs: Vector,
    x: Vector,
    *,
    tolerance: float,
    restart: int = 30,
    most_iterations: int = 5000,
) -> int:
    """Improve x in place until each column's true residual is at most `tolerance` times its right-hand side.

    `apply(v, out)` is the matrix. Return the number of iterations, or raise `SolverError`.
    """
    batch = rhs.shape[1]
    basis = backend.empty((restart + 1, *rhs.shape), rhs.dtype)
    backend.combine(basis[0], 1.0, rhs)
    norms = backend.orthonormalise(basis[:1])[0].real
    goal = tolerance * np.where(norms > 0, norms, 1.0)
    triangle = np.zeros((batch, restart, restart), rhs.dtype)
    rotations = np.zeros((restart, 2, batch), rhs.dtype)
    iterations = 0
    before = np.inf
    while True:
        apply(x, basis[0])
        backend.combine(basis[0], 1.0, rhs, -1.0)
        residual = np.zeros((restart + 1, batch), rhs.dtype)
        residual[0] = backend.orthonormalise(basis[:1])[0]
        excess = float((np.abs(residual[0]) / goal).max())
        if excess <= 1.0:
            return iterations
        if not excess < 0.999 * before or iterations >= most_iterations:
            raise SolverError(
                f"GMRES stopped at a relative residual of {excess * tolerance:.1e} after {iterations} iterations; "
                f"its tolerance is {tolerance:.1e}. Use more time steps or a wider tolerance."
            )
        before = excess
        for size in range(1, restart + 1):
            apply(basis[size - 1], basis[size])
            rotate_column(triangle, rotations, residual, backend.orthonormalise(basis[: size + 1]))
            iterations += 1
            if not (np.abs(residual[size]) > 0.9 * goal).any():
                break
        weights = [
            linalg.solve_triangular(triangle[b, :size, :size], residual[:size, b], check_finite=False)
            for b in range(batch)
        ]
        backend.expand(x, basis[:size], np.transpose(weights))
