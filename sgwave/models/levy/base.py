"""What the exponential Lévy models of one asset share."""

from dataclasses import dataclass, fields
from typing import Any

import numpy as np

from ... import checks
from ...checks import Floats
from ...marketdata.curves import HIGHEST_VOL, check_rate, check_yield
from ...operators.spike import Spike
from ..process import Family, Process, changed
from ..view import model_html
from .log_price import NO_JUMPS, LogPrice, Triplet

HIGHEST_INTENSITY = 1e6
SLOWEST_DECAY, FASTEST_DECAY = 1e-3, 1e6  # of a density's exponential tails
_RELATIVE_STEP = 2e-5  # of a parameter, for central differences of the jump forms
_SMALLEST_SCALE = {"nu": 0.0, "sigma_j": 0.01, "G": 0.0, "eta_down": 0.0, "sigma": 0.01, "C": 0.01}


@dataclass(frozen=True, kw_only=True)
class OneAsset:
    """An asset whose drift makes it, discounted and with its dividends, a martingale."""

    spot: float
    rate: Any = 0.0
    dividend: Any = 0.0

    _repr_html_ = model_html

    def __post_init__(self) -> None:
        checks.assign(self, spot=checks.number("spot", self.spot, 1 / checks.LARGEST))
        checks.assign(self, rate=check_rate("rate", self.rate), dividend=check_yield("dividend", self.dividend))

    def _check(self, field: str, *bounds: float, **options: Any) -> None:
        checks.assign(self, **{field: checks.number(field, getattr(self, field), *bounds, **options)})

    @property
    def spots(self) -> Floats:
        """The spot, as an array of one entry."""
        return np.array([self.spot])

    @property
    def names(self) -> None:
        """The asset has no name."""

    @property
    def parameters(self) -> tuple[str, ...]:
        """What `sensitivities` may name."""
        return tuple(field.name for field in fields(self))


@dataclass(frozen=True, kw_only=True)
class Levy(OneAsset):
    """log S is a Brownian motion with drift, plus jumps. A subclass states their density; this class has none."""

    sigma: float = 0.0

    def __post_init__(self) -> None:
        super().__post_init__()
        self._check("sigma", 0.0, HIGHEST_VOL)

    def _check_up_decay(self, field: str) -> None:
        """The rate at which the density decays for large up-jumps."""
        self._check(field, high=FASTEST_DECAY)
        if (value := getattr(self, field)) <= 1.0:
            checks.refuse(field, value, "above 1, or up-jumps are so heavy that the forward does not exist")

    @property
    def diffusion(self) -> float:
        """The volatility of the Brownian motion."""
        return self.sigma

    @property
    def landmarks(self) -> Floats:
        """Jump sizes that outline any narrow feature of the density away from 0."""
        return np.zeros(0)

    @property
    def jumps(self) -> Triplet:
        """Equal for all models that differ only in what leaves the jumps alone."""
        if type(self) is Levy:
            return NO_JUMPS
        model = self
        for name in ("spot", "rate", "dividend", *(["sigma"] if self.diffusion == self.sigma else [])):
            model = changed(model, name, 0.0)
        return model

    def process(self) -> "LevyProcess":
        """Its coefficients between any two times."""
        return LevyProcess(self)

    def density(self, z: Floats, tilt: float = 0.0) -> Floats:
        """exp(tilt z) times the yearly rate of log-jumps of size z. One exponent for both avoids overflow."""
        return np.zeros_like(z)

    def spike(self, tilt: float = 0.0) -> Spike | None:
        """Any jumps of nearly one size that `density` leaves out, with their rates times exp(tilt z)."""
        return None


class JumpProcess(Process):
    """Its coefficients are far from quadratic in the parameters, so steps are relative."""

    has_jumps = True

    def step(self, parameter: str, value: float) -> float:
        if parameter in ("M", "eta_up"):  # the forward ends at 1
            return _RELATIVE_STEP * (value - 1.0)
        return _RELATIVE_STEP * max(abs(value), _SMALLEST_SCALE.get(parameter, 0.1))


@dataclass(frozen=True, eq=False)
class LevyProcess(JumpProcess):
    """An exponential Lévy model."""

    model: Levy
    family = Family.LEVY
    has_independent_moves = True
    vega_parameter = "sigma"

    def covariance(self, start: float, end: float) -> Floats:
        return np.array([[LogPrice(self.model, 0.0, end - start).spread ** 2]])
