"""Options on options (Hilber, Matache, Schwab 2004, section 2.3.1), on one asset."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from ...backends import Vector
from ...backends.tables import Ints
from ...checks import Floats
from ...contracts import Compound
from ...contracts.payoffs import side_of
from ...errors import InputError
from ...solvers.equations import Discretisation
from ...spaces.tensors import LineFunction, spline_lines, switched_loads
from .claims import Claim
from .legs import Leg, Run
from .loads import cross_rule, known_kinks
from .market import STEP
from .plans import Plan, Setting, combined, european, european_leg, is_positive, known, shortened
from .readings import Part, Solved, Sum, Where


def positive_part(
    discretisation: Discretisation,
    u: Vector,
    batch: int,
    gap: Callable[[Ints, Floats, Floats], Floats],
    kinks: Floats | tuple[()] = (),
) -> Vector:
    """The projection of a function's positive part, and of its sensitivities there, for one asset.

    `gap(strikes, x, w)` is that function at log-prices x, (lines or 1, points), where the solution u has the values w.
    Both have the shape (lines, points, 1 + parameters).
    """
    axis, *others = discretisation.axes
    tensor = discretisation.tensor(u).reshape(int(axis.starts[-1]), -1, u.shape[1] // batch, batch)
    across, tests = cross_rule(others, 8, 3)
    values = others[0].values(across[:, 0]) if others else np.ones((1, 1))
    solution = spline_lines(
        axis, np.einsum("ijkb,jl->lbik", tensor, values, optimize=True).reshape(-1, *tensor.shape[::2])
    )

    def function(rows: Ints, points: Floats) -> Floats:
        gaps = gap(rows % batch, points, solution(rows, points))
        return np.concatenate([gaps[:, :, :1], gaps], axis=2)

    lines: LineFunction = function
    loads = switched_loads(axis, lines, len(across) * batch, list(kinks)).reshape(
        len(across), batch, *tensor.shape[2::-2]
    )
    tensor = np.einsum("lbki,jl->ijkb", loads, tests[0] if tests else values, optimize=True)
    return discretisation.vector(tensor.reshape(*(own.starts[-1] for own in discretisation.axes), -1))


def forward_along(leg: Leg, claim: Claim, remaining: float, time: float, strikes: Ints, x: Floats) -> Floats:
    """The value of a gap paid after `remaining` years, and its sensitivities, in the leg's units at `time`."""
    changes = [claim.forward(way.above, remaining) - claim.forward(way.below, remaining) for way in leg.directions]
    amounts = np.stack([claim.forward(leg.market, remaining), *(change / (2 * STEP) for change in changes)], axis=2)
    frame = leg.frame
    moves = x[:, :, None] - frame.drift * time
    growth = np.exp(moves * np.append(claim.powers, 0.0) - x[:, :, None] * frame.tilt + frame.rate * time)
    return growth @ amounts[strikes]


def compound(setting: Setting, claim: Claim, contract: Compound) -> Plan:
    """The outer put is solved for, since it is bounded. Parity gives the call."""
    market, batch = setting.market, len(claim.strikes)
    if market.count > 1:
        raise InputError(f"the model has {market.count} assets; a compound option takes one")
    maturity, first, side = contract.maturity, contract.outer_maturity, side_of(contract.outer_kind)
    rest = maturity - first
    strike = replace(setting, times=[first]).cash(contract.outer_strike, batch)
    if first == 0 or setting.is_certain or not len(claim.amounts):
        gain = combined((side, european(setting, claim)), (-side, known(strike)))
        return Plan(gain.legs, lambda run: Where(part := gain.solve(run), partial(is_positive, part)))
    leg, parity = european_leg(shortened(setting, max(first, 1e-3 * maturity)), claim, may_tilt=False)

    def gap(strikes: Ints, x: Floats, w: Floats) -> Floats:
        if rest == 0:  # the projection of a payoff is no good at single points
            w = np.zeros_like(w)
            w[:, :, 0] = claim.paid(market.spots, x[:, :, None], claim.strikes[strikes, None])
        elif parity:
            w = w + forward_along(leg, claim, rest, rest, strikes, x)
        return forward_along(leg, strike.claim, 0.0, rest, strikes, x) - w

    def solve(run: Run) -> Part:
        discretisation, u = leg.start(run)
        inner, today = run.advance(discretisation, u, [rest, maturity])
        kinks = np.array(known_kinks(claim, market.spots, discretisation.axes[0]) if rest == 0 else [])
        outer = run.advance(discretisation, positive_part(discretisation, inner, batch, gap, kinks), [first])
        put = Solved(discretisation, leg.frame, [maturity], outer, batch)
        if side < 0:
            return put
        parts: list[tuple[float, Part]] = [(1.0, put), (1.0, replace(put, vectors=[today])), (-1.0, strike)]
        return Sum([*parts, (float(parity), setting.forward(claim))])

    return Plan([leg], solve)
