"""The BNS model in y = log S − ρ v and v, where only v jumps (Hilber, Schwab, Winter 2008, Example 3)."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import exprel

from ...checks import Floats
from ...models.levy import BNS
from ...operators.jump_forms import ExponentialJump
from ...solvers.equations import Equation
from ...spaces.meshes import Derivative, Mesh, graded
from ...spaces.splines import SplineAxis
from .plane import INNER, Direction, Plane

_FORMS: Any = Derivative(1), Derivative(2), Derivative(0, np.positive), Derivative(1, np.positive)
_SLOPE, _BEND, _SCALED, _SCALED_SLOPE = _FORMS


def bns_covariance(model: BNS, maturity: float) -> Floats:
    """The variance of the log-price at maturity, as a 1 × 1 matrix. The small part from the drift is left out."""
    kept = maturity * exprel(-model.lam * maturity)
    jumps = 2 * model.lam * model.a * maturity * (model.rho / model.b) ** 2
    return np.array([[model.v0 * kept + model.a / model.b * (maturity - kept) + jumps]])


@dataclass(frozen=True)
class _Falling:
    """A weight like the variance's own law, under which the equation's solutions do not grow."""

    decay: float

    def __call__(self, v: Floats) -> Floats:
        return np.exp(-np.minimum(self.decay * v, 40.0))


class BnsPlane(Plane):
    """`kinks` are the strikes' log-moves, `window` the largest move of today's log-spot, and `tail` an exponent."""

    banded = True

    def __init__(self, model: BNS, maturity: float, kinks: Floats, window: float, tail: float, degree: int) -> None:
        self.model, self._maturity = model, maturity
        lam, a, b, rho, v0 = model.lam, model.a, model.b, model.rho, model.v0
        self.mixing, self.state = np.array([[1.0, rho]]), np.array([v0])
        self.drift = np.array([model.rate - model.dividend - rho * v0 / maturity])
        start, spread = self.drift[0] * maturity, np.sqrt(bns_covariance(model, maturity)[0, 0])
        calm = np.sqrt(v0 * maturity * exprel(-lam * maturity))  # the deviation along a path without jumps
        calm = max(calm, spread * min(0.5, lam * a * maturity / 12))
        (low, high, top), (inner_low, inner_high, inner_top) = (self._reach(share * tail) for share in (1.0, INNER))
        carried = maturity * ((rho * lam - 0.5) * v0 * exprel(-lam * maturity) - lam * a * rho / (b - rho))
        places = np.quantile(kinks, np.linspace(0, 1, min(9, len(kinks)))) if len(kinks) else np.zeros(0)
        centres = [(start, calm), (start + carried, calm), (start + carried / 2, calm)]
        centres += [(place, calm + 0.2 * abs(place - start)) for place in (*places, *(places - rho * v0))]
        ends, inner = (
            start + np.array([-down - window, up + window]) for down, up in ((low, high), (inner_low, inner_high))
        )
        least = max(v0 * np.exp(-lam * maturity), 0.3 * min(v0, (a + 0.3) / b))
        steep = min(2 * calm / max(abs(rho), 1e-9), top)  # the kink is oblique
        variances = graded(
            0.0, top, [(0.0, min(least, steep)), (v0, min(v0, steep)), (a / b, np.sqrt(a + 1) / b)], 1.1, 3
        )
        weight, power = _Falling(min(b / max(a, 1.0), 2 / v0)), float(np.clip(a - 1, -0.9, 0.0))
        self.meshes = [
            Mesh(graded(ends[0], ends[1], centres, 1.1, 3), degree, inner=(inner[0], inner[1]), local=True),
            Mesh(variances, degree, inner=(0.0, inner_top), weight=weight, power=power, local=True),
        ]

    def _reach(self, tail: float) -> tuple[float, float, float]:
        """How far y goes down and up, and how high v, but for a chance near exp(−tail), by Chernoff's bound."""
        model, times = self.model, self._maturity * np.linspace(0.0, 1.0, 41)[1:, None]
        lam, a, b, rho, v0 = model.lam, model.a, model.b, model.rho, model.v0
        kept, step = times * exprel(-lam * times), times[0, 0]
        rates = np.geomspace(1e-3, 30.0, 100) / np.sqrt(bns_covariance(model, self._maturity)[0, 0])
        bounds = []
        for s in (-rates, rates):
            loads = (s * s / 2 + (rho * lam - 0.5) * s) * kept
            jumps = np.where(loads < b, loads / np.maximum(b - loads, 1e-300), 1e100)
            cumulants = v0 * loads + lam * a * (step * np.cumsum(jumps, axis=0) - s * times * rho / (b - rho))
            bounds.append(float(((cumulants.max(axis=0, initial=0.0) + tail) / rates).min()))
        shares = np.linspace(0.02, 0.98, 49)
        cumulants = a * np.log((1 - shares * np.exp(-lam * self._maturity)) / (1 - shares))
        top = 1.2 * v0 + ((cumulants + tail + np.log1p(lam * self._maturity)) / (b * shares)).min()
        return bounds[0], bounds[1], float(top)

    def _terms(self, diffusion: float, shear: float, speed: float, decay: float, rate: float) -> Equation:
        return {
            ((0, _BEND), (1, _SCALED)): diffusion,
            ((0, _SLOPE), (1, _SCALED)): shear,
            ((0, _SLOPE),): speed,
            ((1, _SCALED_SLOPE),): -decay,
            ((1, ExponentialJump(self.model.b)),): rate,
            (): -rate,
        }

    def equation(self, axes: Sequence[SplineAxis]) -> Equation:
        lam, a, b, rho = self.model.lam, self.model.a, self.model.b, self.model.rho
        return self._terms(0.5, rho * lam - 0.5, -lam * a * rho / (b - rho), lam, lam * a)

    def derivative(self, direction: Direction, axes: Sequence[SplineAxis]) -> Equation:
        lam, a, b, rho = self.model.lam, self.model.a, self.model.b, self.model.rho
        plain, sized, slope = (1, ExponentialJump(b)), (1, ExponentialJump(b, 1)), (0, _SLOPE)
        derivatives: dict[str, Equation] = {
            "lam": self._terms(0.0, rho, -a * rho / (b - rho), 1.0, a),
            "a": self._terms(0.0, 0.0, -lam * rho / (b - rho), 0.0, lam),
            "b": {(plain,): lam * a / b, (sized,): -lam * a, (slope,): lam * a * rho / (b - rho) ** 2},
            "rho": {(slope, sized): lam * a, (slope,): -lam * a * b / (b - rho) ** 2},
        }
        return derivatives[direction[0]]
