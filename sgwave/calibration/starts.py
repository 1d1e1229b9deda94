"""Where the search for each model's parameters starts, and the bounds that it keeps to.

The bounds lie within those of the model, where its solve is still quick and no parameter has lost its meaning.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

from ..marketdata.smiles import Smile
from ..models import BlackScholes
from ..models.levy import BNS, CGMY, Kou, Merton, VarianceGamma
from ..models.volatility import Heston, SchobelZhu, Scott, SteinStein


class Search(NamedTuple):
    """Of one parameter."""

    start: float
    low: float = -math.inf
    high: float = math.inf


class Outlook(NamedTuple):
    """The volatilities at the money at the first and the last maturity, and whether the smile falls (−1) or rises."""

    short: float
    long: float
    lean: float

    @classmethod
    def of(cls, smile: Smile) -> "Outlook":
        """By its own fit."""
        vols = smile.vol.values
        low, high = smile.implied_vol([0.95, 1.05], float(smile.vol.times[len(vols) // 2]))
        return cls(float(vols[0]), float(vols[-1]), math.copysign(1.0, high - low))


def _correlation(look: Outlook) -> Search:
    return Search(0.6 * look.lean, -0.99, 0.99)


def _heston(look: Outlook) -> dict[str, Search]:
    return {
        "v0": Search(look.short**2, 1e-4, 9.0),
        "kappa": Search(1.0, 0.01, 30.0),
        "theta": Search(1.2 * look.long**2, 1e-4, 9.0),
        "sigma": Search(2 * look.long, 0.01, 5.0),
        "rho": _correlation(look),
    }


def _ornstein_uhlenbeck(look: Outlook) -> dict[str, Search]:
    return {
        "y0": Search(look.short, 0.01, 3.0),
        "alpha": Search(1.0, 0.01, 30.0),
        "m": Search(0.8 * look.long, 0.0, 3.0),
        "beta": Search(look.long, 0.005, 3.0),
        "rho": _correlation(look),
    }


def _scott(look: Outlook) -> dict[str, Search]:
    return {
        "y0": Search(math.log(look.short), -5.0, 1.0),
        "alpha": Search(1.5, 0.01, 30.0),
        "m": Search(math.log(look.long) - 0.1, -5.0, 1.0),
        "beta": Search(0.7, 0.01, 4.0),
        "rho": _correlation(look),
    }


def _merton(look: Outlook) -> dict[str, Search]:
    return {
        "sigma": Search(0.7 * look.short, 0.01, 3.0),
        "lam": Search(0.7, 0.001, 50.0),
        "mu_j": Search(0.6 * look.lean * look.long, -3.0, 1.0),
        "sigma_j": Search(0.5 * look.long, 0.005, 2.0),
    }


def _kou(look: Outlook) -> dict[str, Search]:
    return {
        "sigma": Search(0.7 * look.short, 0.01, 3.0),
        "lam": Search(1.0, 0.001, 50.0),
        "p": Search(0.5 + 0.2 * look.lean, 0.0, 1.0),
        "eta_up": Search(2 + 3 / look.long, 2.0, 200.0),
        "eta_down": Search(1.5 / look.long, 0.5, 200.0),
    }


def _variance_gamma(look: Outlook) -> dict[str, Search]:
    return {
        "sigma": Search(0.9 * look.long, 0.01, 3.0),
        "nu": Search(0.2, 0.002, 5.0),
        "theta": Search(look.lean * look.long, -3.0, 3.0),
    }


def _cgmy(look: Outlook) -> dict[str, Search]:
    """The start has the variance C Γ(2 − Y) (G^(Y − 2) + M^(Y − 2)) of the smile."""
    down, up = (4.0, 12.0) if look.lean < 0 else (12.0, 6.0)
    return {
        "C": Search(look.long**2 / (1 / down + 1 / up), 1e-4, 100.0),
        "G": Search(down, 0.2, 200.0),
        "M": Search(up, 2.0, 200.0),
        "Y": Search(1.0, 0.0, 1.9),
    }


def _bns(look: Outlook) -> dict[str, Search]:
    return {
        "v0": Search(0.8 * look.short**2, 1e-3, 9.0),
        "lam": Search(1.0, 0.01, 20.0),
        "a": Search(0.8, 0.01, 20.0),
        "b": Search(1 / look.long**2, 1.0, 1000.0),
        "rho": Search(0.4 * look.lean / look.long, -30.0, 30.0),
    }


SEARCHES: dict[type, Callable[[Outlook], dict[str, Search]]] = {
    BlackScholes: lambda look: {"vols": Search(look.long, 0.001, 10.0)},
    Heston: _heston,
    SteinStein: _ornstein_uhlenbeck,
    SchobelZhu: _ornstein_uhlenbeck,
    Scott: _scott,
    Merton: _merton,
    Kou: _kou,
    VarianceGamma: _variance_gamma,
    CGMY: _cgmy,
    BNS: _bns,
}
