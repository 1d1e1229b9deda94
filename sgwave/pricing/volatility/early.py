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
from ..dates import american_weights
from .choices import Choice, gap_terms
from .claims import Claim
from .legs import Leg, Run
from .plans import Plan, Setting, european, known
from .readings import Forward, Largest, Part, Reading, Solved

_SHARES = np.array([1, 2, 4])  # of the numbers of steps from which an American is extrapolated
_WEIGHTS = american_weights(_SHARES.tolist())
_LONGEST_STEP = 0.25  # of the time in which the drift outruns the volatility
_LOW_LAYER = 0.2  # near zero variance, the exercise boundary runs almost along the log-price


@dataclass(frozen=True)
class Exercisable:
    """`held` is the value without exercise today: one part, or for an American those with ever more steps."""

    held: Sequence[Part]
    gap: Forward
    today: bool

    def _exercised(self, paid: Floats, held: Sequence[Floats]) -> Floats:
        # What waiting one step loses is proportional to the step on the American boundary and deep inside the region.
        # In between it falls more slowly as the step is halved, and outside faster.
        least = 0.499 * np.maximum(paid - held[-2], 0.0) if len(held) > 1 else 0.0
        return (paid > 0) & (paid - held[-1] >= least)

    def exercised(self, points: Floats) -> Floats:
        """Where the payoff is positive and worth as much as holding on, (points, strikes)."""
        paid, *held = (part.read(points, 0, 0).value for part in (self.gap, *self.held[-2:]))
        return self._exercised(paid, held)

    def read(self, points: Floats, when: int, order: int) -> Reading:
        paid, *each = (part.read(points, when, order) for part in (self.gap, *self.held))
        held = _extrapolated(each) if len(each) > 1 else each[0]
        held = held.times((held.value >= 0).astype(float))
        if not self.today:
            return held
        exercised = self._exercised(paid.value, [own.value for own in each]).astype(float)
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
    """For each strike, what an American's steps may all miss between these points, so that no difference shows it.

    With a drift μ away from the money, the choice is made within ℓ = σ² / 2μ of the strike K, and a time σ² / μ².
    It is worth at most the perpetual option, about K ℓ / e at the strike.
    """
    market, maturity, side, power = setting.market, setting.times[-1], np.sign(claim.amounts[0]), claim.powers[0, 0]
    drift, variance = -side * power * market.carry[0], (power * market.deviations(maturity)[0]) ** 2 / maturity
    if drift <= 0 or drift**2 * maturity / (_SHARES[-1] << level) <= _LONGEST_STEP * variance:
        return np.zeros(len(claim.strikes))
    length = variance / (2 * drift)
    distances = side * (np.log(np.maximum(claim.strikes / claim.amounts[0], 1e-300)) - power * points[:, :1])
    worth = np.abs(claim.strikes) * length * np.exp(-1 - np.maximum(distances.min(axis=0), 0.0) / length)
    return np.where(distances.max(axis=0) > -2 * length, worth, 0.0)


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
    return Plan([leg], lambda run: Exercisable(_held(leg, run, contract), gap, today))
