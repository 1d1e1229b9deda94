"""Options on options (Hilber, Matache, Schwab 2004, section 2.3.1), on one asset."""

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
from ...spaces.tensors import switched_loads
from .choices import Choice, gap_terms
from .claims import Claim
from .legs import Run
from .loads import known_kinks, payoff_vector
from .plans import Plan, Setting, combined, european, european_leg, is_positive, known, shortened
from .readings import Part, Solved, Sum, Where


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
    terms = -gap_terms(leg, claim, rest) * parity
    terms[:, 0, -1] += contract.outer_strike

    def outer_payoff(discretisation: Discretisation, inner: Vector) -> Vector:
        if rest:
            return Choice(leg, discretisation).gain(inner, terms, rest)

        def gain(strikes: Ints, x: Floats) -> Floats:  # the projection of a payoff is no good at single points
            gains = contract.outer_strike - claim.paid(market.spots, x[:, :, None], claim.strikes[strikes, None])
            return np.broadcast_to(gains[:, :, None], (len(strikes), x.shape[1], 2))

        axis = discretisation.axes[0]
        loads = switched_loads(axis, gain, batch, known_kinks(claim, market.spots, axis))
        return payoff_vector(discretisation, loads[:, 0].T, len(leg.directions))

    def solve(run: Run) -> Part:
        discretisation, u = leg.start(run)
        inner, today = run.advance(discretisation, u, [rest, maturity])
        outer = run.advance(discretisation, outer_payoff(discretisation, inner), [first])
        put = Solved(discretisation, leg.frame, [maturity], outer, batch)
        if side < 0:
            return put
        parts: list[tuple[float, Part]] = [(1.0, put), (1.0, replace(put, vectors=[today])), (-1.0, strike)]
        return Sum([*parts, (float(parity), setting.forward(claim))])

    return Plan([leg], solve)
