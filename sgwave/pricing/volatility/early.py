"""Bermudan and American calls and puts on one asset."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ...backends import Vector
from ...checks import Floats
from ...contracts import American, Bermudan
from ...contracts.payoffs import Struck
from ...errors import InputError
from ...executors import stop_if_abandoned
from .. import dates
from .choices import Choice, gap_terms
from .claims import Claim
from .legs import Leg, Run
from .plans import Plan, Setting, european, known
from .readings import Forward, Largest, Part, Reading, Solved

_SHARES = np.array([1, 2, 4])  # of the numbers of steps from which an American is extrapolated
_WEIGHTS = dates.american_weights(_SHARES.tolist())
_LOW_LAYER = 0.2  # near zero variance, the exercise boundary runs almost along the log-price


@dataclass(frozen=True)
class Exercisable:
    """`held` is the value without exercise today: one part, or for an American those with ever more steps.

    `later` is an American's gap after its shortest step.
    """

    held: Sequence[Part]
    gap: Forward
    today: bool
    later: Forward | None = None

    def _exercised(self, points: Floats, paid: Floats, held: Sequence[Floats]) -> Floats:
        if self.later is None:
            return (paid > 0) & (paid >= held[-1])
        return dates.is_exercised(paid, held[-1], held[-2], self.later.read(points, 0, 0).value)

    def exercised(self, points: Floats) -> Floats:
        """Where the payoff is positive and worth as much as holding on, (points, strikes)."""
        paid, *held = (part.read(points, 0, 0).value for part in (self.gap, *self.held[-2:]))
        return self._exercised(points, paid, held)

    def boundary_error(self, points: Floats) -> Floats:
        """Of an American, (points, strikes)."""
        assert self.later is not None
        paid, held, forward = (part.read(points, 0, 0).value for part in (self.gap, self.held[-1], self.later))
        return dates.boundary_error(paid, held, forward)

    def read(self, points: Floats, when: int, order: int) -> Reading:
        paid, *each = (part.read(points, when, order) for part in (self.gap, *self.held))
        held = _extrapolated(each) if len(each) > 1 else each[0]
        held = held.times((held.value >= 0).astype(float))
        if not self.today:
            return held
        exercised = self._exercised(points, paid.value, [own.value for own in each]).astype(float)
        found = held.times(1 - exercised).plus(paid._replace(ageing=0 * paid.ageing).times(exercised))
        return found._replace(value=np.maximum(found.value, paid.value))


def _extrapolated(each: Sequence[Reading]) -> Reading:
    """Gamma jumps at the exercise boundary. Where extrapolation would overshoot, the finest one stands.

    A Bermudan ages at the wrong rate there too, while an American never loses by a later maturity.
    """
    found = Reading(*(np.tensordot(_WEIGHTS, arrays, 1) for arrays in zip(*each, strict=True)))
    gamma, finest = (own.hessian - own.gradient[:, :, :1, None] for own in (found, each[-1]))
    hessian = found.hessian + (finest - gamma) * (np.abs(gamma - finest) > np.abs(finest))
    return found._replace(hessian=hessian, ageing=np.maximum(found.ageing, 0.0))


def _is_worth_keeping(setting: Setting, claim: Claim) -> bool:
    """Whether the forward of the gap never falls with the date, so that the option is a European."""
    market = setting.market
    gains = claim.amounts[0] * market.dividends[0] <= 0 and (claim.strikes * market.rate >= 0).all()
    return claim.is_linear and bool(gains)


def unseen_premium(setting: Setting, claim: Claim, points: Floats, level: int) -> Floats:
    """For each strike, the most that an American's steps may all miss between these points."""
    market, maturity, side, power = setting.market, setting.times[-1], np.sign(claim.amounts[0]), claim.powers[0, 0]
    drift, variance = -side * power * market.carry[0], (power * market.deviations(maturity)[0]) ** 2 / maturity
    distances = side * (np.log(np.maximum(claim.strikes / claim.amounts[0], 1e-300)) - power * points[:, :1])
    nearest = np.clip(0.0, distances.min(axis=0), distances.max(axis=0))
    return np.abs(claim.strikes) * dates.unseen_premium(nearest, drift, variance, maturity / (_SHARES[-1] << level))


def _held(leg: Leg, run: Run, contract: American | Bermudan) -> list[Part]:
    """An American's steps double with each level of the log-price's axis. So the mesh resolves a step, and the
    difference between levels holds the errors of the extrapolation and of the rough steps.
    """
    (discretisation, payoff), maturity = leg.start(run), contract.maturity
    choice, terms = Choice(leg, discretisation), gap_terms(leg, leg.claim, 0.0)

    def stepped(steps: Floats, rough: bool) -> Solved:
        """Back from the maturity by these steps, with exercise between them.

        The last step is never rough: that would leave ripples from the kink in gamma.
        """
        u: Vector = payoff
        for number, (step, end) in enumerate(zip(steps.tolist(), np.cumsum(steps).tolist(), strict=True), 1):
            stop_if_abandoned()
            u = run.stride(discretisation, u, step, rough and number < len(steps))
            if number < len(steps):
                discretisation.backend.combine(gain := choice.gain(u, terms, end), 1.0, u, 1.0)
                u = gain
        return Solved(discretisation, leg.frame, [maturity], [u], len(terms))

    if isinstance(contract, Bermudan):
        held = [stepped(np.diff(contract.dates[contract.dates > 0], prepend=0.0)[::-1], False)]
    else:
        counts = _SHARES << int(run.indices.tops[0])
        held = [stepped(np.full(count, maturity / count), True) for count in counts]
    discretisation.release()
    return [*held]


def early(setting: Setting, claim: Claim, contract: American | Bermudan) -> Plan:
    """The plan's part is an `Exercisable`, unless exercise never pays before the maturity."""
    if not isinstance(contract.payoff, Struck) or claim.digital or not len(claim.amounts):
        raise InputError("payoff must be a call or a put for early exercise under stochastic volatility")
    gap, nothing = replace(setting, times=[0.0]).forward(claim), setting.cash(0.0, len(claim.strikes))
    today = isinstance(contract, American) or bool(contract.dates[0] == 0)
    if contract.maturity == 0:
        return known(Exercisable([nothing], gap, today))
    if _is_worth_keeping(setting, claim):
        return european(setting, claim)
    if setting.is_certain:
        if isinstance(contract, American):
            raise InputError("the model's volatility stays at zero; price this American under black-scholes")
        later = [replace(setting, times=[date]).forward(claim) for date in contract.dates if date]
        return known(Exercisable([Largest([nothing, *later])], gap, today))
    domain = replace(setting.domain, low_layer=_LOW_LAYER)
    frame, meshes = domain.own_axes(claim, np.zeros(1) if claim.is_bounded else claim.powers[0], None)
    leg = Leg(claim, setting.market, setting.directions, frame, meshes)

    def solve(run: Run) -> Exercisable:
        step = contract.maturity / (_SHARES[-1] << int(run.indices.tops[0]))
        later = replace(setting, times=[step]).forward(claim) if isinstance(contract, American) else None
        return Exercisable(_held(leg, run, contract), gap, today, later)

    return Plan([leg], solve)
