"""Markets of one asset that jumps."""

from dataclasses import dataclass

import numpy as np
from scipy.special import exprel

from ...checks import Floats
from ..process import Family, Process
from . import BNS, Levy
from .log_price import LogPrice

_RELATIVE_STEP = 2e-5  # of a parameter, for central differences of the jump forms
_SMALLEST_SCALE = {"nu": 0.0, "sigma_j": 0.01, "G": 0.0, "eta_down": 0.0, "sigma": 0.01, "C": 0.01}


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

    family = Family.LEVY

    model: Levy
    vega_parameter = "sigma"

    def covariance(self, start: float, end: float) -> Floats:
        return np.array([[LogPrice(self.model, 0.0, end - start).spread ** 2]])


@dataclass(frozen=True, eq=False)
class BnsProcess(JumpProcess):
    """Its state is the variance."""

    family = Family.BNS

    model: BNS

    @property
    def states(self) -> Floats:
        return np.array([self.model.v0])

    def covariance(self, start: float, end: float) -> Floats:
        """The small part that comes from the drift is left out."""
        model, time = self.model, end - start
        kept = time * np.exp(-model.lam * start) * exprel(-model.lam * time)
        jumps = 2 * model.lam * model.a * time * (model.rho / model.b) ** 2
        return np.array([[model.v0 * kept + model.a / model.b * (time - kept) + jumps]])

    def state_per_volatility(self, states: Floats) -> Floats:
        return 2 * np.sqrt(states)
