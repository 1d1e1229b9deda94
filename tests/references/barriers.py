"""Knock-out options under jumps that are mixtures of exponentials, from their exact Laplace transform in the maturity.

For Kou's model this is the transform of Kou and Wang, with one barrier or two. The densities of CGMY (Y > −1) and
variance gamma are integrals of exponentials, which a Gauss rule turns into sums. No mesh is involved.
"""

import numpy as np
from scipy.special import gamma, roots_jacobi

from sgwave.models.levy import Kou, VarianceGamma

from .levy import gauss, invert_laplace

_FOLDS = 18.0  # of the rates of decay; smaller jumps become a diffusion


def _tempered(scale, decay, order):
    """Rates and heights of the exponentials that sum to scale exp(−decay z) / z^(1 + order), and the variance left."""
    first, shares = roots_jacobi(10, 0.0, order)
    logs, weights = gauss(np.arange(0.0, _FOLDS + 1, 2.0), 7)
    extra = np.concatenate([(first + 1) / 2, np.exp(logs)])
    heights = np.concatenate([shares / 2 ** (1 + order), weights * np.exp((1 + order) * logs)])
    scale *= decay ** (1 + order) / gamma(1 + order)
    return decay * (1 + extra), scale * heights, 2 * scale / decay**3 * np.exp((order - 2) * _FOLDS) / (2 - order)


def _mixture(model):
    """The signed rates of decay, the yearly number of jumps of each, and the diffusion's variance."""
    if isinstance(model, Kou):
        return np.array([model.eta_up, -model.eta_down]), model.lam * np.array([model.p, 1 - model.p]), model.sigma**2
    if isinstance(model, VarianceGamma):
        decays = np.abs(np.sort(np.roots([model.sigma**2 / 2, model.theta, -1 / model.nu])))[::-1]
        scale, order = 1 / model.nu, 0.0
    else:
        decays, scale, order = (model.M, model.G), model.C, model.Y
    (up, high, first), (down, low, second) = (_tempered(scale, decay, order) for decay in decays)
    variance = model.diffusion**2 + (first + second) * (order > 0.8)
    return np.concatenate([up, -down]), np.concatenate([high / up, low / down]), variance


class _Exponent:
    """ψ(s) = log E (S₁ / S₀)^s, a rational function."""

    def __init__(self, model):
        self.poles, counts, self.variance = _mixture(model)
        self._masses = counts / (self.poles - 1)
        self._growth = model.rate - model.dividend
        self.creep = self._growth - self._masses.sum() - self.variance / 2
        ends = np.sort(np.append(self.poles, 0.0))
        far = np.abs(ends).max() * 3 + (abs(self.creep) / self.variance if self.variance else 0.0)
        self.sides = [1, -1] if self.variance else [int(np.sign(self.creep))]  # that the path can creep over
        self._roots = np.append((ends[1:] + ends[:-1]) / 2, far * np.array(self.sides)) + 1e-3j

    def __call__(self, s):
        """With its derivative."""
        inverse = 1 / (self.poles - s[:, None])
        bend = self.variance / 2 + inverse @ self._masses
        slope = self._growth + (2 * s - 1) * bend + s * (s - 1) * (inverse**2 @ self._masses)
        return s * (self._growth + (s - 1) * bend), slope

    def roots(self, level):
        """Of ψ = level, by Aberth's iteration from the last ones."""
        s = self._roots
        for _ in range(500):
            value, slope = self(s)
            others = 1 / (s[:, None] - s + np.diag(np.full(len(s), np.inf)))
            step = (value - level) / (
                slope + (value - level) * ((1 / (s[:, None] - self.poles)).sum(1) - others.sum(1))
            )
            s = s - step
            if np.abs(step / s).max() < 1e-9:
                self._roots = s
                return s
        raise AssertionError("the roots were not found")


def knock_out(model, strike, kind, maturity, lower=None, upper=None, spots=None, derivative=0, terms=56):
    """The price at each of the spots, or a derivative in their logarithm.

    The transform is a sum of exponentials on each side of the strike. Beyond a barrier its continuation has mean 0
    under the overshoot of each kind of jump, and it is 0 on a barrier that the path can creep over.
    """
    exponent, x = _Exponent(model), np.log(np.atleast_1d(model.spot if spots is None else spots) / strike)
    ends = {side: np.log(level / strike) for side, level in ((1, upper), (-1, lower)) if level is not None}
    paying, digital = 1 if kind.endswith("call") else -1, kind.startswith("digital")
    amounts = np.array([1.0, 0.0] if digital else [-paying * strike, paying * strike])

    def transform(q):
        roots = exponent.roots(q + model.rate)
        powers, signs = np.append(roots, [0.0, 1.0]), np.sign(roots.real)
        kink = (paying / roots if digital else strike / (roots * (roots - 1))) / exponent(roots)[1]
        plain = amounts / (q + np.array([model.rate, model.dividend]))
        anchors = np.where(signs > 0, ends.get(1, 0.0), ends.get(-1, 0.0))
        free = np.isin(signs, list(ends))

        def parts(point, side):
            """Those of the European at a point on this side of the strike, and of the barriers' corrections."""
            own = signs != side
            european = np.append(-side * kink * own * np.exp(roots * own * point), plain * [1, np.exp(point)])
            european[-2:] *= side == paying
            return european, np.exp(roots[free] * (point - anchors[free]))

        rows, loads = [], []
        for side, end in ends.items():
            poles = exponent.poles[exponent.poles * side > 0, None]
            means = np.vstack([poles / (poles - powers), np.ones((int(side in exponent.sides), len(powers)))])
            european, corrections = parts(end, np.sign(end) or -side)
            rows.append(means[:, :-2][:, free] * corrections)
            loads.append(-means @ european)
        weights = np.linalg.solve(np.vstack(rows), np.concatenate(loads)) * roots[free] ** derivative
        found = (parts(point, np.sign(point) or 1) for point in x)
        return [european @ powers**derivative + corrections @ weights for european, corrections in found]

    return invert_laplace(transform, maturity, max(0.0, -model.rate, -model.dividend), terms)
