"""Payoffs that the user gives as a function of the spot."""

from dataclasses import replace
from functools import partial

import numpy as np

from ...checks import Floats
from ...contracts import Barrier
from ...contracts.payoffs import PayoffFunction, call_payoff
from ...errors import InputError
from ...spaces.tensors import rough_places
from .claims import Claim, Setting, log_barriers, times_spot
from .equation import Equation
from .mesh import interval

_FARTHEST = 100.0  # the log-move up to which the function is called
_MOST_KINKS = 12  # toward which the mesh is graded
_MOST_GROWTH = 1e4  # of the damped payoff, over its size near the spot


def _damped(function: PayoffFunction, spot: float, points: Floats) -> Floats:
    moves = np.exp(np.clip(points, -_FARTHEST, _FARTHEST))
    return (call_payoff(function, spot * moves[:, None]) / (1.0 + moves))[:, None]


def _kinks(cuts: Floats, coarse: Floats) -> Floats:
    """The places on which the bisections closed in."""
    widths, middles = np.diff(cuts), (cuts[1:] + cuts[:-1]) / 2
    unit = np.diff(coarse)[np.searchsorted(coarse, middles) - 1]
    found: list[float] = []
    for cell in np.argsort(widths / unit)[: int((widths < 2e-3 * unit).sum())]:
        if len(found) < _MOST_KINKS and all(abs(middles[cell] - place) > 0.05 * unit[cell] for place in found):
            found.append(float(middles[cell]))
    return np.array(found or [0.0])


class FunctionClaim(Claim):
    """With h = payoff / (1 + S / S₀), which is bounded, the payoff is h in cash and h in units of the asset."""

    def __init__(self, setting: Setting) -> None:
        super().__init__(setting)
        damped, spread = partial(_damped, self.payoff, self.spot), setting.process(0).spread
        plain = Equation(setting.process(0), damped, setting.window, np.zeros(1), np.zeros(1), (True, True))
        ends = np.array([interval(replace(plain, process=setting.process(tilt))) for tilt in (0, 1)])
        coarse = spread * np.sinh(np.linspace(np.arcsinh(ends.min() / spread), np.arcsinh(ends.max() / spread), 1500))
        sizes = np.abs(damped(coarse))[:, 0]
        if sizes.max() > _MOST_GROWTH * (sizes[np.abs(coarse) < 2 + 3 * spread].max() or np.inf):
            raise InputError("payoff grows faster than the spot, or has a pole; under this model it must not")
        cuts = rough_places(lambda points: damped(points)[:, 0], coarse)
        plain = replace(plain, kinks=_kinks(cuts, coarse), cuts=cuts)
        parts = [(1.0, plain)]
        if isinstance(self.contract, Barrier):
            lower, upper = log_barriers(self.contract, self.spot)
            out = [replace(plain, lower=lower, upper=upper)] * (lower < 0 < upper)
            parts = (
                [(1.0, own) for own in out] if self.contract.knock == "out" else parts + [(-1.0, own) for own in out]
            )
        self._parts = [
            (sign, self._levels(replace(equation, process=setting.process(tilt))))
            for sign, equation in parts
            for tilt in (0, 1)
        ]

    def jet(self, level: int, spots: Floats) -> Floats:
        setting, points = self.setting, np.log(spots / self.spot)
        total = setting.constant(np.zeros((1, len(spots))))
        for sign, levels in self._parts:
            equation = levels.equation
            jet = sign * self._at(levels, level).jet(points) * ((equation.lower < points) & (points < equation.upper))
            tilted = equation.process.tilt
            total += (
                setting.discounted(times_spot(jet, spots / self.spot), "dividend")
                if tilted
                else setting.discounted(jet)
            )
        return total
