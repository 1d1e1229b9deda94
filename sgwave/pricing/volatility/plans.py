"""Europeans and barriers: which equations to solve, and how their solutions add up."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from ... import checks
from ...checks import Floats
from ...errors import InputError
from .claims import Claim, cash_claim
from .domain import Domain
from .legs import Leg, Run
from .market import Direction, Market
from .readings import Forward, Part, Reading, Solved, Sum, Where

MOST_BARRIER_ASSETS = 3


@dataclass(frozen=True)
class Setting:
    """What all parts of a contract share. `times` are the maturities, in rising order."""

    market: Market
    directions: Sequence[Direction]
    times: Sequence[float]
    domain: Domain

    @property
    def is_certain(self) -> bool:
        """Whether there is no time, or no volatility."""
        return not self.market.deviations(self.times[-1]).any()

    def forward(self, claim: Claim) -> Forward:
        """The claim's gap."""
        return Forward(claim, self.market, self.directions, self.times)

    def cash(self, amount: float, batch: int) -> Forward:
        """A sure payment at maturity."""
        return self.forward(cash_claim(np.full(batch, amount), self.market.count))


@dataclass(frozen=True)
class Plan:
    """`solve` gives the contract's value. A plan without legs has nothing to solve, and needs no `Run`."""

    legs: list[Leg]
    solve: Callable[[Any], Part]


def known(part: Part) -> Plan:
    """Nothing to solve."""
    return Plan([], lambda run: part)


def combined(*plans: tuple[float, Plan]) -> Plan:
    """A weighted sum."""
    legs = [leg for _, plan in plans for leg in plan.legs]
    return Plan(legs, lambda run: Sum([(weight, plan.solve(run)) for weight, plan in plans]))


@dataclass(frozen=True)
class _Called:
    """A payoff function at the forwards."""

    claim: Claim
    discount: Forward

    def read(self, points: Floats, when: int, order: int) -> Reading:
        market, time = self.discount.market, self.discount.times[when]
        if order or self.discount.directions:
            raise InputError("greeks of a payoff function need some variance; here the maturity or the volatility is 0")
        paid = self.claim.paid(market.spots, points[:, :1] + market.carry * time, self.claim.strikes)
        return self.discount.read(points, when, order).times(paid[:, None])


def is_positive(part: Part, points: Floats, when: int) -> Floats:
    """Beyond the rounding of its terms."""
    reading = part.read(points, when, 0)
    return reading.value > 2e-15 * np.abs(reading.gradient).sum(axis=2)


def _certain(setting: Setting, claim: Claim) -> Part:
    one, gap = setting.cash(1.0, len(claim.strikes)), setting.forward(claim)
    if claim.function is not None:
        return _Called(claim, one)
    return Where(one if claim.digital else gap, partial(is_positive, gap))


def _solving(setting: Setting, leg: Leg) -> Plan:
    def solve(run: Run) -> Part:
        discretisation, u = leg.start(run)
        vectors = run.advance(discretisation, u, setting.times)
        return Solved(discretisation, leg.frame, setting.times, vectors, len(leg.claim.strikes))

    return Plan([leg], solve)


def european_leg(setting: Setting, claim: Claim, own_axes: bool = False, may_tilt: bool = True) -> tuple[Leg, bool]:
    """The leg, and whether it is the opposite claim, to which parity adds the forward.

    The solution should be bounded, and parity should not cancel the digits of a cheap call.
    """
    market, tilt = setting.market, np.zeros(setting.market.count)
    parity = not claim.is_bounded and claim.is_linear and bool((claim.amounts > 0).all())
    if not claim.is_bounded and len(claim.amounts) == 1 and not own_axes and may_tilt:
        cheap = (claim.forward(market, setting.times[-1]).sum(axis=1) < 0).all()
        if not parity or (cheap and all(factor.rho <= 0 for factor in market.factors)):
            parity, tilt = False, claim.powers[0]
    claim = claim.opposite() if parity else claim
    if own_axes or market.count == 1:
        frame, meshes = setting.domain.own_axes(claim, tilt, None)
    else:
        frame, meshes = setting.domain.rotated_axes(claim, tilt)
    return Leg(claim, market, setting.directions, frame, meshes), parity


def european(setting: Setting, claim: Claim, own_axes: bool = False) -> Plan:
    """Pays the claim at each of the maturities."""
    if setting.is_certain or not len(claim.amounts):
        return known(_certain(setting, claim))
    leg, parity = european_leg(setting, claim, own_axes)
    plan = _solving(setting, leg)
    return combined((1.0, plan), (1.0, known(setting.forward(claim)))) if parity else plan


def walls_of(contract: Any, model: Any) -> Floats:
    """The barriers as moves of the log-spots, (assets, 2)."""
    count = len(model.spots)
    if count > MOST_BARRIER_ASSETS:
        raise InputError(f"the model has {count} assets; a barrier may watch at most {MOST_BARRIER_ASSETS}")
    walls = np.tile([-np.inf, np.inf], (count, 1))
    for side, name in enumerate(("lower", "upper")):
        if (levels := getattr(contract, name)) is not None:
            walls[:, side] = np.log(checks.per_asset(name, levels, count, model.names) / model.spots)
    if (walls[:, 0] >= walls[:, 1]).any():
        checks.refuse("upper", contract.upper, "above lower")
    return walls


def _stays_inside(setting: Setting, walls: Floats, points: Floats, when: int) -> Floats:
    moves = points[:, : len(walls)]
    ends = np.stack([moves, moves + setting.market.carry * setting.times[when]])
    return np.minimum(ends - walls[:, 0], walls[:, 1] - ends).min(axis=(0, 2))[:, None] > 0


def barrier(setting: Setting, claim: Claim, walls: Floats, knock: str) -> Plan:
    """A knock-in is the European less the knock-out."""
    market = setting.market
    if (walls[:, 0] >= 0).any() or (walls[:, 1] <= 0).any():
        out = known(setting.cash(0.0, len(claim.strikes)))
    elif setting.is_certain:
        out = known(Where(_certain(setting, claim), partial(_stays_inside, setting, walls)))
    else:
        tilt = claim.powers[0] if not claim.is_bounded and len(claim.amounts) == 1 else np.zeros(market.count)
        frame, meshes = setting.domain.own_axes(claim, tilt, walls)
        out = _solving(setting, Leg(claim, market, setting.directions, frame, meshes))
    if knock == "out":
        return out
    return combined(
        (1.0, european(setting, claim, market.count > 1 and (bool(out.legs) or not market.factors))), (-1.0, out)
    )


def shortened(setting: Setting, shortest: float) -> Setting:
    """With meshes fit for something that diffuses over a shorter time than any maturity."""
    return replace(setting, domain=replace(setting.domain, times=(shortest, setting.times[-1])))
