"""Greeks from the derivatives of a price in the log-spots."""

from typing import Any, NamedTuple

import numpy as np

from ..checks import Floats
from ..models import BlackScholes

# The Greek that gives each Black-Scholes sensitivity. "dividends" is a name of this module only.
GREEK_OF = {"spots": "delta", "vols": "vega", "rate": "rho", "correlation": "correlation", "dividends": "dividends"}


class LogJet(NamedTuple):
    """A price (batch, points), its gradient (…, assets) and its Hessian (…, assets, assets), or None in their place."""

    value: Floats
    gradient: Any = None
    hessian: Any = None

    def plus(self, other: "LogJet") -> "LogJet":
        """The sum of two functions."""
        return LogJet(*(None if mine is None else mine + theirs for mine, theirs in zip(self, other, strict=True)))  # type: ignore[arg-type]


def order_of(names: tuple[str, ...]) -> int:
    """The highest derivative in the spots that these Greeks need."""
    return max((1 if name in ("delta", "rho", "dividends") else 2 for name in names), default=0)


def european_greeks(
    model: BlackScholes, maturity: float, spots: Floats, jet: LogJet, names: tuple[str, ...]
) -> dict[str, Floats]:
    """Greeks of a European option at spots of shape (points, assets).

    A parameter's sensitivity solves ũ' + A ũ = −Ã u with ũ(0) = 0 (Hilber, Schwab, Winter 2008, Table 1). Constant
    coefficients make Ã commute with A, so its solution is ũ = −T Ã u, and needs only derivatives of u.
    """
    value, gradient, curvature = jet
    if curvature is not None:  # SᵢSⱼΓᵢⱼ
        curvature = curvature - gradient[..., None] * np.eye(len(model.spots))
    formulas = {
        "delta": lambda: gradient / spots,
        "gamma": lambda: curvature / spots[:, :, None] / spots[:, None, :],
        "vega": lambda: maturity * (curvature * model.correlation) @ model.vols,
        "theta": lambda: (
            model.rate * value
            - gradient @ (model.rate - model.dividends)
            - (curvature * model.covariance).sum(axis=(-2, -1)) / 2
        ),
        "rho": lambda: maturity * (gradient.sum(axis=-1) - value),
        "correlation": lambda: maturity * curvature * (np.outer(model.vols, model.vols) - np.diag(model.vols**2)),
        "dividends": lambda: -maturity * gradient,
    }
    return {name: formulas[name]() for name in names}
