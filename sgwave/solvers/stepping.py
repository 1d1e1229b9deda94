"""Time steppers for M u' + A u = f."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cache, cached_property, lru_cache
from itertools import pairwise
from typing import Any, ClassVar, NamedTuple

import numpy as np
import scipy.linalg as linalg
from numpy.polynomial.legendre import legvander
from numpy.typing import NDArray

from ..backends import Vector
from ..backends.tables import Floats
from ..spaces.bsplines import gauss_rule
from .pencil import Pencil

# f(t) = Σ factor(t) load, with each factor vectorised in t and each load shaped like u
Source = Sequence[tuple[Callable[[Floats], Floats], Vector]]
Report = Callable[[int, int], None]  # steps done, and steps in all


@dataclass(frozen=True)
class ThetaScheme:
    """Hilber et al. 2010, (4.5), on equal steps.

    The first `damped` steps are each replaced by two implicit Euler steps (Rannacher's start-up), without which
    Crank-Nicolson carries the kink of a payoff along as an oscillation.
    """

    steps: int
    theta: float = 0.5
    damped: int = 2

    parts: ClassVar[int] = 1  # real numbers in an entry of a solve's vectors

    @property
    def kept_vectors(self) -> int:
        """How many solutions a step keeps while it solves for others."""
        return 0

    def advance(
        self, pencil: Pencil, u: Vector, start: float, end: float, source: Source = (), report: Report | None = None
    ) -> Vector:
        """The solution at `end`. The initial value is left as it is."""
        for step, (left, right) in enumerate(pairwise(np.linspace(start, end, self.steps + 1))):
            if step < self.damped and self.theta != 1.0:
                u = _theta_step(pencil, u, left, (left + right) / 2, 1.0, source)
                u = _theta_step(pencil, u, (left + right) / 2, right, 1.0, source)
            else:
                u = _theta_step(pencil, u, left, right, self.theta, source)
            if report:
                report(step + 1, self.steps)
        return u


def _theta_step(pencil: Pencil, u: Vector, left: float, right: float, theta: float, source: Source) -> Vector:
    backend, k = pencil.backend, right - left
    rhs = pencil.mass(u)
    if theta != 1.0:
        backend.combine(rhs, (theta - 1.0) * k, pencil.stiffness(u), 1.0)
    for factor, load in source:
        backend.combine(rhs, k * float(np.dot([1.0 - theta, theta], factor(np.array([left, right])))), load, 1.0)
    return pencil.solve(1.0, theta * k, rhs, backend.copy(u))


class _Decoupling(NamedTuple):
    """One dG step as Σⱼ triangle[i, j] M wⱼ + k A wᵢ = Σⱼ into[i, j] Fⱼ, with u(end) = Re Σ out[i] wᵢ."""

    triangle: NDArray[Any]
    into: NDArray[Any]
    out: NDArray[Any]
    initial: NDArray[Any]  # `into` applied to the Legendre polynomials at the left end
    constant: NDArray[Any]  # the wᵢ of a solution that is 1 throughout the step


_HIGHEST_DIAGONALISED = 6  # above this degree the eigenvectors would cost more than three digits


def _legendre(points: Floats, degree: int) -> Floats:
    """The orthonormal Legendre polynomials on [0, 1], as (polynomials, points)."""
    return (legvander(2.0 * points - 1.0, degree) * np.sqrt(2.0 * np.arange(degree + 1) + 1.0)).T


@cache
def _decouple(degree: int) -> _Decoupling:
    left, right = _legendre(np.array([0.0, 1.0]), degree).T
    i, j = np.indices((degree + 1, degree + 1))
    matrix = np.outer(right, right) * np.where(j >= i, 1.0, (-1.0) ** (i + j))  # ∫ φⱼ' φᵢ + φⱼ(0) φᵢ(0)
    if degree > _HIGHEST_DIAGONALISED:
        triangle, vectors = linalg.schur(matrix, output="complex")
        into, out = vectors.conj().T, right @ vectors
    else:  # conjugate eigenvalues give conjugate solutions, so one of each pair is enough
        shifts, vectors = linalg.eig(matrix)
        kept = shifts.imag >= 0
        triangle, into = np.diag(shifts[kept]), linalg.inv(vectors)[kept]
        out = ((right @ vectors) * np.where(shifts.imag > 0, 2.0, 1.0))[kept]
    return _Decoupling(triangle, into, out, into @ left, into[:, 0])


@dataclass(frozen=True)
class HpDg:
    """Discontinuous Galerkin steps (Hilber et al. 2004, section 4.3.1). `edges` run from 0 to 1."""

    edges: tuple[float, ...]
    degrees: tuple[int, ...]

    parts: ClassVar[int] = 2  # its solves are complex

    @classmethod
    def geometric(cls, steps: int, grading: float = 0.3, slope: float = 1.0) -> "HpDg":
        """Steps that shrink toward the start, and a degree that grows by `slope` a step: exponential convergence."""
        edges = (0.0, *(grading ** (steps - m) for m in range(1, steps + 1)))
        return cls(edges, tuple(int(slope * m) for m in range(1, steps + 1)))

    @classmethod
    @lru_cache(maxsize=32)
    def uniform(cls, steps: int, degree: int) -> "HpDg":
        """Equal steps of one degree r. The order at their ends is 2r + 1."""
        return cls(tuple(step / steps for step in range(steps + 1)), (degree,) * steps)

    @cached_property
    def is_uniform(self) -> bool:
        """Whether all steps are alike, and fall apart into `fractions`."""
        return self.degrees[0] <= _HIGHEST_DIAGONALISED and self == HpDg.uniform(len(self.degrees), self.degrees[0])

    @cached_property
    def fractions(self) -> tuple[NDArray[Any], NDArray[Any]]:
        """Shifts and weights. Without a source, a step of length k takes u to Re Σ weight (shift M + k A)⁻¹ M u."""
        step = _decouple(self.degrees[0])
        return step.triangle.diagonal(), step.out * step.initial

    @property
    def kept_vectors(self) -> int:
        """How many solutions a step keeps while it solves for others. A triangular system needs all but its last."""
        degree = max(self.degrees)
        return degree if degree > _HIGHEST_DIAGONALISED else 0

    def advance(
        self, pencil: Pencil, u: Vector, start: float, end: float, source: Source = (), report: Report | None = None
    ) -> Vector:
        """The solution at `end`. The initial value is left as it is."""
        times = start + (end - start) * np.array(self.edges)
        for step, ((left, right), degree) in enumerate(zip(pairwise(times), self.degrees, strict=True)):
            u = _dg_step(pencil, u, left, right - left, degree, source)
            if report:
                report(step + 1, len(self.degrees))
        return u


def _dg_step(pencil: Pencil, u: Vector, left: float, k: float, degree: int, source: Source) -> Vector:
    backend, step = pencil.backend, _decouple(degree)
    nodes, weights = gauss_rule(degree + 4)
    tests = step.into @ (_legendre(nodes, degree) * (k * weights))
    loads = [(step.initial, pencil.mass(u)), *((tests @ factor(left + k * nodes), load) for factor, load in source)]
    result = backend.full(u.shape, 0.0)
    for i in reversed(range(len(step.out))):
        shift = complex(step.triangle[i, i])
        dtype = float if shift.imag == 0 and degree <= _HIGHEST_DIAGONALISED else complex
        rhs, guess = backend.full(u.shape, 0.0, dtype), backend.empty(u.shape, dtype)
        for coefficients, load in loads:
            backend.combine(rhs, complex(coefficients[i]), load, 1.0)
        backend.combine(guess, complex(step.constant[i]), u)
        w = pencil.solve(shift, k, rhs, guess)
        backend.combine(result, complex(step.out[i]), w, 1.0)
        if step.triangle[:i, i].any():
            loads.append((-step.triangle[:, i], pencil.mass(w)))
    return result


Stepper = ThetaScheme | HpDg
