"""The Galerkin solve of a single payment on the default space."""

from dataclasses import dataclass

import numpy as np

from ...checks import Floats
from ...errors import InputError
from ...operators import Operator, Term
from ...pricing.derivatives import Derivatives, Valuation
from ...pricing.greeks import with_theta
from ...solvers.exponential import advance_exactly
from ...solvers.pencil import OperatorPencil
from ...solvers.stepping import Report, Stepper
from ...spaces.space import Space
from ..lognormal_solution import LognormalSolution
from .axes import clock, coordinates
from .law import Law
from .projection import Projection


@dataclass(frozen=True)
class _Payment:
    """Today's price: the discounted solution, and what parity adds."""

    law: Law
    solution: LognormalSolution

    def read(self, points: Floats, order: int) -> Derivatives:
        if order and len(self.solution.to_axes) < len(self.law.means):
            raise InputError("greeks on a singular market need axes of their own; ask for them in the call of price")
        known = with_theta(self.law.process, self.law.parity(points, order))
        return self.solution.read(points, order).times(self.law.discount) + known


def described(space: Space, iterations: list[int]) -> dict[str, list[int]]:
    """The details of a result. `levels` has the highest level on each axis, the main one first."""
    return {"levels": np.roll(space.index_set.tops, 1).tolist(), "iterations": iterations}


def solve_payment(
    projection: Projection,
    stepper: Stepper | None = None,
    restart: int = 30,
    report: Report | None = None,
    *,
    differences: bool = False,
) -> Valuation:
    """Solve the Galerkin equations from maturity to today. Without a `stepper`, time is integrated exactly."""
    [member], (space, u) = projection.members, projection.coefficients()
    law, frame = member.law, member.frame
    rates, iterations = clock(frame.variances).tolist(), []
    operator = Operator(space, [Term(rates[j], {j: axis.factor(None, 1, 1)}) for j, axis in enumerate(space.axes)])
    if stepper is None:
        advance_exactly(operator, u, 1.0)
    else:
        pencil = OperatorPencil(operator, tolerance=1e-12, restart=restart)
        u, iterations = stepper.advance(pencil, u, 0.0, 1.0, (), report), pencil.iterations
    solution = LognormalSolution(law.process, space, u, coordinates(law, frame), differences=differences)
    return Valuation([(1.0, _Payment(law, solution))], space.size, space.backend.name, described(space, iterations))
