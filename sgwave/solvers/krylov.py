"""exp(−t A) u for several t from one Krylov space, in an orthonormal basis and without a source.

The space is built with (I + γ A)⁻¹, whose number of steps does not grow with the
level, or with A itself, which needs no linear solve and wins where A is not very stiff.
"""

from collections.abc import Sequence

import numpy as np
import scipy.linalg as linalg
from numpy.polynomial.laguerre import lagvander

from ..backends import Vector
from ..backends.tables import Floats
from ..errors import SolverError
from .pencil import Pencil

LONGEST_BASIS = 64
_SHIFT = 0.08  # γ, as a share of the time to cover
_WIDEST_RATIO = 30.0  # of the times that share a shift
_MOST_RESTARTS = 400
_POLE, _SOLVES = 0.225, 4  # of a rational step; about the smallest γ at which it is L-stable


def _weights(hessenberg: Floats, shift: float, times: Floats) -> Floats:
    """The solution in the Krylov basis, (times, batch, size), for Hessenberg matrices (batch, size, size)."""
    identity = np.eye(hessenberg.shape[1])
    if shift:
        ended = np.abs(hessenberg).max(axis=1) == 0  # the space of such a column was complete earlier
        hessenberg = (np.linalg.inv(hessenberg + ended[:, None, :] * identity) - identity) / shift
    with np.errstate(all="ignore"):  # a stray Ritz value may overflow, which reads as not yet converged
        return np.array([linalg.expm(-time * hessenberg)[..., 0].copy() for time in times])


def _errors(hessenberg: Floats, size: int, lag: int, shift: float, times: Floats) -> tuple[Floats, Floats]:
    """The weights, and for each time the most that the last `lag` steps changed them."""
    weights = _weights(hessenberg[:, :size, :size], shift, times)
    change = weights.copy()
    with np.errstate(all="ignore"):
        change[:, :, : size - lag] -= _weights(hessenberg[:, : size - lag, : size - lag], shift, times)
        return weights, np.nan_to_num(np.linalg.norm(change, axis=2).max(axis=1), nan=np.inf)


def _cycle(
    pencil: Pencil, u: Vector, times: Floats, shift: float, tolerance: float, batch: int
) -> tuple[Floats, list[Vector]]:
    """One Krylov space. Return the times reached, which may be one short of the first, and the solutions there."""
    backend = pencil.backend
    lag = 3 if shift else 6
    last = backend.empty(u.shape)  # at one address, so that a GPU can replay the product as a graph
    basis = backend.empty((LONGEST_BASIS + 1, u.shape[0] * u.shape[1] // batch, batch))
    backend.combine(basis[0], 1.0, u)
    norms = backend.orthonormalise(basis[:1])[0]
    hessenberg = np.zeros((batch, LONGEST_BASIS + 1, LONGEST_BASIS))
    check = int(1.5 * -np.log10(tolerance)) + lag

    def is_promising(size: int) -> bool:
        """Each time costs two small exponentials a column, so among many the first and last are tried first."""
        return len(times) < 5 or _errors(hessenberg, size, lag, shift, times[[0, -1]])[1].max() <= tolerance

    for size in range(1, LONGEST_BASIS + 1):
        backend.combine(last, 1.0, basis[size - 1])
        if shift:
            backend.combine(basis[size], 1.0, pencil.solve(1.0, shift, last, backend.full(u.shape, 0.0)))
        else:
            backend.combine(basis[size], 1.0, pencil.stiffness(last))
        hessenberg[:, : size + 1, size - 1] = column = backend.orthonormalise(basis[: size + 1]).T
        if (complete := column[:, -1] <= 1e-14 * np.abs(column).max(axis=1)).any():
            hessenberg[complete, size, size - 1] = 0.0
            backend.combine(basis[size], 1.0, backend.mix_columns(basis[size], np.diag(1.0 - complete)))
        if complete.all():
            weights = _weights(hessenberg[:, :size, :size], shift, times)
            errors = np.zeros(len(times))
            break
        if size in (check, LONGEST_BASIS):
            if size == LONGEST_BASIS or is_promising(size):
                weights, errors = _errors(hessenberg, size, lag, shift, times)
                if errors.max() <= tolerance:
                    break
            check += lag + size // 8
    reached = int(np.append(errors > tolerance, True).argmax())
    if not reached:  # the space may still serve a shorter time
        for _ in range(40):
            times = 0.6 * times[:1]
            weights, errors = _errors(hessenberg, size, lag, shift, times)
            if errors[0] <= tolerance:
                reached = 1
                break
    solutions = [backend.full(basis.shape[1:], 0.0) for _ in range(reached)]
    for solution, weight in zip(solutions, weights, strict=False):
        backend.expand(solution, basis[:size], weight.T * norms)
    return times[:reached], [solution.reshape(u.shape) for solution in solutions]


def exponentials(
    pencil: Pencil,
    u: Vector,
    times: Sequence[float],
    tolerance: float,
    *,
    inverted: bool,
    batch: int | None = None,
    span: float | None = None,
) -> list[Vector]:
    """The solution of u' + A u = 0 at rising times, to a tolerance relative to the norm of u.

    Columns whose numbers agree modulo `batch` form one system, as those of a `SensitivityPencil` do.
    A `span` near the times sets the first shift in their place, so that several calls can share one.
    """
    found: list[Vector] = []
    now = 0.0
    caution = 1.0
    for _ in range(_MOST_RESTARTS + len(times)):
        while len(found) < len(times) and times[len(found)] - now <= 1e-14 * now:
            found.append(u)
        if len(found) == len(times):
            return found
        ahead = np.array(times[len(found) :]) - now
        ahead = ahead[ahead <= _WIDEST_RATIO * ahead[0]]
        shift = caution * _SHIFT * (span or float(np.sqrt(ahead[0] * ahead[-1]))) if inverted else 0.0
        span = None
        reached, solutions = _cycle(pencil, u, ahead, shift, tolerance, batch or u.shape[1])
        if len(reached) and reached[0] == ahead[0]:
            found += solutions
            now = times[len(found) - 1]
            u = solutions[-1]
            continue
        if len(reached):
            now = now + reached[0]
            u = solutions[0]
        if caution < 1e-4 or not (inverted or len(reached)):
            break
        if not len(reached) or reached[0] < 10 * shift:  # drift outweighs diffusion
            caution /= 3
    raise SolverError(f"the Krylov time integrator did not reach its tolerance of {tolerance:.1e}")


def rational_span(time: float) -> float:
    """The `span` with which `exponentials` solves with the same matrix as a `rational_step` over this time."""
    return _POLE / _SHIFT * float(f"{time:.10e}")  # steps that differ only by rounding share their matrix


def rational_step(pencil: Pencil, u: Vector, time: float) -> Vector:
    """About exp(−t A) u, by four solves with one real matrix: L-stable, and of third order (Nørsett 1978).

    With W = (I + γ t A)⁻¹, these are the first terms of exp(−t A) = Σ Lₙ(1 / γ) (I − W)ⁿ W, for Laguerre's Lₙ.
    """
    backend = pencil.backend
    result = pencil.backend.full(u.shape, 0.0)
    u = backend.copy(u)
    for weight in lagvander(1 / _POLE, _SOLVES - 1)[0]:
        smoothed = pencil.solve(1.0, _SHIFT * rational_span(time), backend.copy(u), backend.copy(u))
        backend.combine(result, weight, smoothed, 1.0)
        backend.combine(u, -1.0, smoothed, 1.0)
    return result
