"""The experiments of Kövi 2011, chapters 3 and 4, and the jump models of Hilber, Schwab and Winter 2008, section 4.1.

Where the thesis states no parameter, the spot, strike and maturity are 1, the rate is 5%, and C = 1, G = M = 5.
"""

from collections.abc import Mapping
from functools import cache, partial

import numpy as np
from scipy.special import gammaln, ndtr

from ..checks import Floats
from ..contracts import European, Lookback, Vanilla
from ..engines.catalog import ENGINES
from ..methods import Grid
from ..models import BlackScholes
from ..models.levy import CGMY, Levy, VarianceGamma
from ..pricing.greeks import GREEKS
from ..pricing.options import Options
from ..pricing.request import Request
from ..spaces.bsplines import composite_gauss
from .closed_forms import black, lognormal_values
from .study import Run, Solved, Study
from .surfaces import over_spot_and_state

_HP, _HATS = "hp", "hat functions"
_VOL, _RATE = 0.3, 0.05
_DIFFUSION = CGMY(spot=1.0, rate=_RATE, sigma=_VOL, C=0.0, G=5.0, M=5.0, Y=0.0)
_CALL, _LOOKBACK = European(Vanilla(1.0, "call"), 1.0), Lookback(Vanilla(1.0, "call"), 1.0)
_LEVELS = np.geomspace(1.01, 2.5, 101)
_TOUCH = Lookback(Vanilla(_LEVELS, "digital-call"), 1.0)
_NEAR, _WIDE, _TODAY = np.geomspace(0.7, 1.4, 101), np.geomspace(0.5, 2.0, 501), np.ones(1)

_GAMMA_CLOCK = VarianceGamma(spot=1.0, rate=_RATE, sigma=0.3, nu=0.01, theta=0.1)
_SHORT_CLOCK, _PUT = VarianceGamma(spot=1.0, sigma=0.4, nu=0.04, theta=-0.2), European(Vanilla(1.0, "put"), 0.1)
_FIRST_ORDER, _HALF_YEAR = CGMY(spot=1.0, C=1.0, G=12.0, M=10.0, Y=1.0), European(Vanilla(1.0, "call"), 0.5)


def _cgmy(order: float) -> CGMY:
    return CGMY(spot=1.0, rate=_RATE, C=1.0, G=5.0, M=5.0, Y=order)


def _solve(model: Levy, contract: European | Lookback, spots: Floats, names: tuple[str, ...], run: Run) -> Solved:
    """Both methods as in the thesis: hp-dG on a geometric time mesh, or hat functions with the θ-scheme."""
    grid = Grid(level=run.level, scheme="hp-dg")
    if run.variant == _HATS:
        grid = Grid(level=run.level, classic=True, scheme="theta", domain=1.5 if contract is _PUT else None)
    greeks = tuple(name for name in names if name in GREEKS)
    parameters = tuple(name for name in names if name in model.parameters)
    request = Request(model, contract, Options(grid, run.backend), ENGINES, greeks=greeks, sensitivities=parameters)
    solved = over_spot_and_state(request, spots[:, None])
    return solved._replace(values={name.removeprefix("d/d "): values for name, values in solved.values.items()})


@cache
def _finest(model: Levy, contract: European | Lookback, spots: tuple[float, ...], names: tuple[str, ...]) -> Solved:
    return _solve(model, contract, np.array(spots), names, Run(_HP, 1, 6))


def _fine(
    model: Levy, contract: European | Lookback, spots: tuple[float, ...], names: tuple[str, ...], run: Run
) -> Mapping[str, Floats]:
    """Where there is no closed form, both methods are measured against an hp solution on level 6."""
    return _finest(model, contract, spots, names).values


def _exact_call(run: Run) -> dict[str, Floats]:
    return lognormal_values(BlackScholes(1.0, _VOL, rate=_RATE), _CALL, _NEAR[:, None])


def _on_gamma_clock(model: VarianceGamma, kind: str, maturity: float, spots: Floats) -> dict[str, Floats]:
    """An option of strike 1, as lognormal ones mixed over the clock."""
    shape, growth = maturity / model.nu, model.theta + model.sigma**2 / 2
    ticks, weights = composite_gauss((shape + 12 * np.sqrt(shape) + 30) * np.linspace(0.0, 1.0, 101) ** 3, 10)
    weights = weights * np.exp((shape - 1) * np.log(ticks) - ticks - gammaln(shape) - model.rate * maturity)
    means = model.rate * maturity + shape * np.log1p(-model.nu * growth) + model.theta * model.nu * ticks
    parts = black(kind, 1.0, np.log(spots)[:, None] + means, model.sigma * np.sqrt(model.nu * ticks))
    value, first, second = (part @ weights for part in parts)
    return {"price": value, "delta": first / spots, "gamma": (second - first) / spots**2}


def _exact_gamma_call(run: Run) -> dict[str, Floats]:
    return {"price": _on_gamma_clock(_GAMMA_CLOCK, "call", 1.0, _NEAR)["price"]}


def _exact_gamma_put(run: Run) -> dict[str, Floats]:
    return _on_gamma_clock(_SHORT_CLOCK, "put", _PUT.maturity, _WIDE)


def _touch(heights: Floats) -> Floats:
    """The discounted chance that the log-price rises this far within a year, by the reflection principle."""
    drift = _RATE - _VOL**2 / 2
    mirrored = np.exp(2 * drift * heights / _VOL**2) * ndtr((-heights - drift) / _VOL)
    return np.exp(-_RATE) * (ndtr((drift - heights) / _VOL) + mirrored)


def _exact_touch(run: Run) -> dict[str, Floats]:
    return {"price": _touch(np.log(_LEVELS))}


def _exact_lookback(run: Run) -> dict[str, Floats]:
    heights, weights = composite_gauss(np.linspace(0.0, 4.0, 41), 10)
    return {"price": np.array([weights @ (np.exp(heights) * _touch(heights))])}


def _levels(variant: str, dimension: int) -> range:
    return range(5) if variant == _HP else range(4, 10)


_THESIS = (
    ("3.2", "A Black-Scholes call", _DIFFUSION, _CALL, _NEAR, _exact_call),
    ("3.4", "A variance gamma call", _GAMMA_CLOCK, _CALL, _NEAR, _exact_gamma_call),
    ("3.5", "A CGMY call, Y = 0.5", _cgmy(0.5), _CALL, _NEAR, None),
    ("3.6", "A CGMY call, Y = 1.5", _cgmy(1.5), _CALL, _NEAR, None),
    ("4.3", "The law of the supremum under Black-Scholes", _DIFFUSION, _TOUCH, _TODAY, _exact_touch),
    ("4.4", "The law of the supremum under CGMY, Y = 1.3", _cgmy(1.3), _TOUCH, _TODAY, None),
    ("4.5", "A Black-Scholes lookback call", _DIFFUSION, _LOOKBACK, _TODAY, _exact_lookback),
    ("4.6", "A CGMY lookback call, Y = 1.7", _cgmy(1.7), _LOOKBACK, _TODAY, None),
)

STUDIES = [
    *(
        Study(
            name=f"2011-figure-{figure}",
            title=f"{title} (Kövi 2011, Figure {figure})",
            solve=partial(_solve, model, contract, spots, ("price",)),
            exact=exact or partial(_fine, model, contract, tuple(spots), ("price",)),
            levels=_levels,
            variants=(_HP, _HATS),
            published="exponential convergence with hp; second order on uniform meshes (Figures 3.1, 3.3, 4.1 and 4.2)",
        )
        for figure, title, model, contract, spots, exact in _THESIS
    ),
    Study(
        name="2008-figure-1-right",
        title="Greeks of a variance gamma put (Hilber, Schwab, Winter 2008, Figure 1, right)",
        solve=partial(_solve, _SHORT_CLOCK, _PUT, _WIDE, ("price", "delta", "gamma")),
        exact=_exact_gamma_put,
        levels=range(5, 10),
        variants=(_HATS,),
        norm="max",
        published="rate 2 for the price, delta and gamma",
    ),
    Study(
        name="2008-figure-2",
        title="A CGMY call and its derivative in Y (Hilber, Schwab, Winter 2008, Figure 2)",
        solve=partial(_solve, _FIRST_ORDER, _HALF_YEAR, _WIDE, ("price", "Y")),
        exact=partial(_fine, _FIRST_ORDER, _HALF_YEAR, tuple(_WIDE), ("price", "Y")),
        levels=_levels,
        variants=(_HP, _HATS),
        norm="max",
        published="the two curves over the spot, without a rate",
    ),
]
