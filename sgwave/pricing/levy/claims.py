"""Contracts on one asset in terms of solutions of the pricing equation.

Values come as jets (3 + parameters, strikes, spots): the price, its first two derivatives in the log-spot, and those
in the parameters.
"""

import threading
from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from ...checks import Floats
from ...contracts import Barrier, Cash, Floating
from ...contracts.payoffs import Struck, is_digital, side_of, strikes_of
from ...models.levy import Levy
from ..request import Request
from .equation import Equation, Solution
from .levels import Levels
from .process import Process

_MOST_SHARING = 200  # strikes in one solve under a barrier; the memory of their loads grows like the square


@dataclass(frozen=True)
class Setting:
    """What every claim needs. `window` holds the lowest and highest log-spot of the surface, less today's."""

    request: Request
    model: Levy
    window: tuple[float, float]
    parameters: tuple[str, ...]

    def process(self, tilt: int) -> Process:
        """The log-price up to the contract's maturity."""
        return Process(self.model, self.request.contract.maturity, tilt)

    def constant(self, values: Floats) -> Floats:
        """The jet of something that depends on neither spot nor parameters."""
        return np.concatenate([values[None], np.zeros((2 + len(self.parameters), *values.shape))])

    def discounted(self, jet: Floats, rate: str = "rate") -> Floats:
        """Times exp(−rate maturity), for the model's rate or dividend."""
        maturity, value = self.request.contract.maturity, getattr(self.model, rate)
        slopes = [0.0, 0.0, 0.0, *({rate: maturity, "maturity": value}.get(name, 0.0) for name in self.parameters)]
        return np.exp(-value * maturity) * (jet - np.array(slopes)[:, None, None] * jet[0])


def times_spot(jet: Floats, spots: Floats) -> Floats:
    """The product rule."""
    return spots * np.concatenate([jet[:1], [jet[0] + jet[1], jet[0] + 2 * jet[1] + jet[2]], jet[3:]])


def unit_payoff(kind: str, kinks: Floats, points: Floats) -> Floats:
    """A put in units of its strike, a call in units of the asset, or a digital: (points, kinks), between 0 and 1."""
    gain = side_of(kind) * (points[:, None] - kinks) if kind != "cash" else np.ones((len(points), 1))
    return (gain > 0) * 1.0 if is_digital(kind) or kind == "cash" else -np.expm1(-np.maximum(gain, 0.0))


def log_barriers(contract: Barrier, spot: float) -> tuple[float, float]:
    """The lower and the upper one, as moves of the log-spot."""
    lower = -np.inf if contract.lower is None else float(np.log(contract.lower.item() / spot))
    return lower, np.inf if contract.upper is None else float(np.log(contract.upper.item() / spot))


class Claim(ABC):
    """`unknowns` is the size of the largest space so far. `doubt` is any error of the last jet that the changes from
    level to level may not show. Solving changes both, so a thread holds `lock` meanwhile.
    """

    doubt: Floats | None = None

    def __init__(self, setting: Setting) -> None:
        self.setting, self.unknowns, self.lock = setting, 0, threading.RLock()
        self.contract, self.spot = setting.request.contract, setting.model.spot
        self.payoff = self.contract.payoff
        self.kind: str = (
            "cash" if isinstance(self.payoff, Cash) else "function" if callable(self.payoff) else self.payoff.kind
        )
        self._curved = self.kind == "put", self.kind == "call"
        self.strikes = np.maximum(strikes_of(self.payoff), 1e-30 * self.spot)

    def _levels(self, equation: Equation) -> Levels:
        return Levels(equation, self.setting.request, self.setting.parameters)

    def _at(self, levels: Levels, level: int) -> Solution:
        solution = levels.at(level)
        self.unknowns = max(self.unknowns, solution.space.size)
        return solution

    def _priced(self, jet: Floats, spots: Floats) -> Floats:
        """From the expectation of `unit_payoff` to money."""
        if self.kind == "call":
            return self.setting.discounted(times_spot(jet, spots), "dividend")
        unit = self.strikes[:, None] if self.kind == "put" else getattr(self.payoff, "amount", 1.0)
        return self.setting.discounted(jet * unit)

    @abstractmethod
    def jet(self, level: int, spots: Floats) -> Floats:
        """The value from the solutions on a level."""

    def exercised(self, spots: Floats) -> Floats:
        """Where exercise today is best, by the finest solution so far: (strikes, spots)."""
        return np.zeros((len(self.strikes), len(spots)), bool)


class EuropeanClaim(Claim):
    """One solve in log(spot / strike) serves every strike."""

    def __init__(self, setting: Setting) -> None:
        super().__init__(setting)
        focus, kinks = np.log(self.spot / self.strikes), np.zeros(1)
        window = focus.min() + setting.window[0], focus.max() + setting.window[1]
        process, payoff = setting.process(int(self.kind == "call")), partial(unit_payoff, self.kind, kinks)
        if self.kind != "cash":
            self._solves = self._levels(Equation(process, payoff, window, focus, kinks, self._curved))

    def jet(self, level: int, spots: Floats) -> Floats:
        if self.kind == "cash":
            return self._priced(self.setting.constant(np.ones((1, len(spots)))), spots)
        points = np.log(spots / self.strikes[:, None])
        return self._priced(self._at(self._solves, level).jet(points.ravel()).reshape(-1, *points.shape), spots)


class BarrierClaim(Claim):
    """Strikes share a mesh if their kinks are smoothed out by maturity. A knock-in is the European less the rest."""

    def __init__(self, setting: Setting) -> None:
        super().__init__(setting)
        contract: Barrier = self.contract
        self._lower, self._upper = log_barriers(contract, self.spot)
        self._knocked = not self._lower < 0 < self._upper
        self._european = EuropeanClaim(setting) if contract.knock == "in" else None
        process, kinks = setting.process(int(self.kind == "call")), np.log(self.strikes / self.spot)
        shared = 60 * process.smoothing() > process.spread
        self._groups, size = [], _MOST_SHARING if shared else 1
        for group in [] if self._knocked else np.split(kinks, range(size, len(kinks), size)):
            payoff, curved = partial(unit_payoff, self.kind, group), self._curved
            own = group[: len(group) * (self.kind != "cash")]
            equation = Equation(process, payoff, setting.window, np.zeros(1), own, curved, self._lower, self._upper)
            self._groups.append(self._levels(equation))

    def jet(self, level: int, spots: Floats) -> Floats:
        points = np.log(spots / self.spot)
        if self._knocked:
            out = self.setting.constant(np.zeros((len(self.strikes), len(spots))))
        else:
            out = np.concatenate([self._at(group, level).jet(points) for group in self._groups], axis=1)
            out = self._priced(out * ((self._lower < points) & (points < self._upper)), spots)
        if self._european is None:
            return out
        european = self._european.jet(level, spots)
        self.unknowns = max(self.unknowns, self._european.unknowns)
        return european - out


def watches_maximum(payoff: Struck | Floating) -> bool:
    """Whether a lookback pays on the maximum, or on the minimum."""
    return payoff.kind.endswith("call") != isinstance(payoff, Floating)


def _nothing(points: Floats) -> Floats:
    return np.zeros((len(points), 1))


class LookbackClaim(Claim):
    """From the chance p(x) of touching 0 from x (Kövi 2011, Theorem 20), in one solve for every strike.

    The mean of the maximum is an integral of exp(−x) p(x), and that product is solved for: it is bounded and decays,
    whereas an error in p far from the barrier would be amplified.
    """

    def __init__(self, setting: Setting) -> None:
        super().__init__(setting)
        self._side = side = 1.0 if watches_maximum(self.payoff) else -1.0
        self._extremum = self.contract.extremum or self.spot
        self._digital, self._floating = is_digital(self.kind), isinstance(self.payoff, Floating)
        self._barriers = np.full(1, self._extremum)
        if not self._floating:
            self._barriers = side * np.maximum(side * self.strikes, side * self._extremum)
        focus = np.log(self.spot / self._barriers)
        window = focus.min() + setting.window[0], focus.max() + setting.window[1]
        process = setting.process(int(side > 0 and not self._digital))
        equation = Equation(process, _nothing, window, focus, outside=1.0)
        self._solves = self._levels(replace(equation, upper=0.0) if side > 0 else replace(equation, lower=0.0))

    def is_singular_at(self, spots: Floats) -> bool:
        """Whether a spot stands where the price has no second derivative."""
        return not self.setting.model.diffusion and bool(np.isin(spots, self._barriers).any())

    def jet(self, level: int, spots: Floats) -> Floats:
        setting, side, solution = self.setting, self._side, self._at(self._solves, level)
        points = np.log(spots / self._barriers[:, None])
        passed = side * points > 0  # a spot beyond the extremum takes its place
        flat = np.where(passed, 0.0, points).ravel()
        touch = solution.jet(flat).reshape(-1, *points.shape)
        if self._digital:
            sure = passed | (side * (self._extremum - self.strikes[:, None]) > 0)
            return setting.discounted(np.where(sure, setting.constant(np.ones_like(points)), touch))
        value, *others = solution.tail_integrals(flat, side, float(side < 0)).reshape(-1, *points.shape)
        weight = np.where(passed, 0.0, side * np.exp(-np.abs(points) * (side < 0)))
        gain = np.array([value, weight * touch[0], weight * (touch[1] - (side < 0) * touch[0]), *others])
        asset = times_spot(setting.constant(np.ones_like(points)), spots)
        held = np.where(passed, asset, setting.constant(np.broadcast_to(self._barriers[:, None], points.shape)))
        worth = setting.discounted(side * held + times_spot(gain, spots))
        if self._floating:
            return worth - side * setting.discounted(asset, "dividend")
        return worth - side * setting.discounted(setting.constant(self.strikes[:, None]))
