"""Bermudan and American calls and puts on one asset."""

from dataclasses import dataclass, replace

import numpy as np

from ...backends import Vector
from ...backends.tables import Ints
from ...checks import Floats
from ...contracts import American, Bermudan
from ...contracts.payoffs import Struck
from ...errors import InputError
from ...solvers.equations import Discretisation
from .choices import Choice, forward_along
from .claims import Claim
from .legs import Leg, Run
from .plans import Plan, Setting, european, known
from .readings import Forward, Largest, Part, Reading, Solved, Sum

# With n dates a Bermudan falls short of the American by about a / n + b / n^1.5. These weights remove both terms.
_SHARES = np.array([1, 2, 4])
_WEIGHTS = np.linalg.solve(_SHARES ** np.array([[0.0], [-1.0], [-1.5]]), [1.0, 0.0, 0.0])


@dataclass(frozen=True)
class _Now:
    """Exercise today, whose value does not depend on the maturity."""

    gap: Forward

    def read(self, points: Floats, when: int, order: int) -> Reading:
        reading = self.gap.read(points, when, order)
        return reading._replace(ageing=np.zeros_like(reading.ageing))


def _stepped(leg: Leg, run: Run, discretisation: Discretisation, u: Vector, steps: Floats, maturity: float) -> Solved:
    """Back from the maturity by these steps, with exercise between them."""
    batch, time = len(leg.claim.strikes), 0.0
    choice = Choice(discretisation, batch)

    def gain(strikes: Ints, x: Floats, w: Floats) -> Floats:
        return forward_along(leg, leg.claim, 0.0, time, strikes, x) - w

    for number, step in enumerate(steps.tolist()):
        if number:
            discretisation.backend.combine(u, 1.0, choice.positive_part(u, gain), 1.0)
        (u,) = run.advance(discretisation, u, [step], number + 1 < len(steps))
        time += step
    return Solved(discretisation, leg.frame, [maturity], [u], batch)


def _is_worth_keeping(setting: Setting, claim: Claim) -> bool:
    """Whether the forward of the gap never falls with the date, so that the option is a European."""
    market = setting.market
    gains = claim.amounts[0] * market.dividends[0] <= 0 and (claim.strikes * market.rate >= 0).all()
    return claim.is_linear and bool(gains)


def early(setting: Setting, claim: Claim, contract: American | Bermudan) -> Plan:
    """An American is extrapolated from three Bermudans. Their dates double with each level of the log-price's axis,
    so that the mesh resolves a step, and the difference between levels holds the error of the extrapolation.
    """
    if not isinstance(contract.payoff, Struck) or claim.digital or not len(claim.amounts):
        raise InputError("payoff must be a call or a put for early exercise under stochastic volatility")
    maturity, batch = contract.maturity, len(claim.strikes)
    if maturity == 0 or _is_worth_keeping(setting, claim):
        return european(setting, claim)
    dates = contract.dates if isinstance(contract, Bermudan) else np.zeros(1)
    if setting.is_certain:
        if isinstance(contract, American):
            raise InputError("the model's volatility stays at zero; price this American under black-scholes")
        gaps = [replace(setting, times=[date]).forward(claim) for date in dates]
        return known(Largest([setting.cash(0.0, batch), *gaps]))
    steps = np.diff(dates[dates > 0], prepend=0.0)[::-1]
    if len(steps) and np.ptp(steps) < 1e-12 * maturity:
        steps = np.full(len(steps), steps.mean())
    tilt = np.zeros(1) if claim.is_bounded else claim.powers[0]
    frame, meshes = setting.domain.own_axes(claim, tilt, None)
    leg = Leg(claim, setting.market, setting.directions, frame, meshes)
    now = _Now(replace(setting, times=[0.0]).forward(claim))

    def solve(run: Run) -> Part:
        discretisation, u = leg.start(run)
        if isinstance(contract, Bermudan):
            kept: Part = _stepped(leg, run, discretisation, u, steps, maturity)
        else:
            counts = _SHARES << max(int(run.indices.tops[0]) - 1, 0)
            each = [_stepped(leg, run, discretisation, u, np.full(n, maturity / n), maturity) for n in counts]
            kept = Sum(list(zip(_WEIGHTS, each, strict=True)))
        return Largest([kept, now]) if dates[0] == 0 else kept

    return Plan([leg], solve)
