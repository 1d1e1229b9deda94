"""The Galerkin solve of a single payment on the default space, and readings of any function on that space."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np

from ...backends import Vector
from ...checks import Floats
from ...errors import InputError
from ...markets import LognormalMarket
from ...operators import Operator, Term
from ...solvers.exponential import advance_exactly
from ...solvers.pencil import OperatorPencil
from ...solvers.stepping import Report, Stepper
from ...spaces.differences import difference_jet
from ...spaces.evaluation import Evaluator, Jet, evaluator
from ...spaces.space import Space
from ..greeks import with_theta
from ..readings import Reading, Valuation
from .axes import clock, coordinates
from .law import Law
from .projection import Projection


@dataclass(frozen=True)
class LognormalSolution:
    """A function of the coordinates `to_axes` @ moves. Each strike has `width` columns: its value and sensitivities.

    With `differences`, derivatives along spline axes are difference quotients (Hilber, Schwab, Winter 2008).
    """

    market: LognormalMarket
    space: Space
    u: Vector
    to_axes: Floats
    width: int = 1
    differences: bool = False

    @cached_property
    def _evaluator(self) -> Evaluator:
        return evaluator(self.space)

    def read(self, points: Floats, order: int) -> Reading:
        """See `Readable`."""
        places, own = points @ self.to_axes.T, slice(None, None, self.width)
        gradient = hessian = None
        if order == 0:
            columns = self._evaluator.values(self.u, places)
        else:
            jet_of: Callable[..., Jet] = (
                partial(difference_jet, self.space) if self.differences else self._evaluator.jet
            )
            columns, slopes, bends = jet_of(self.u, places, order)
            gradient = slopes[:, own].swapaxes(0, 1) @ self.to_axes
            hessian = self.to_axes.T @ bends[:, own].swapaxes(0, 1) @ self.to_axes if order == 2 else None
        columns = columns.reshape(len(points), -1, self.width).swapaxes(0, 1)
        reading = Reading(columns[..., 0], gradient, hessian, sensitivities=columns[..., 1:])
        return with_theta(self.market, reading)


@dataclass(frozen=True)
class _Payment:
    """Today's price: the discounted solution, and what parity adds."""

    law: Law
    solution: LognormalSolution

    def read(self, points: Floats, order: int) -> Reading:
        if order and len(self.solution.to_axes) < len(self.law.means):
            raise InputError("greeks on a singular market need axes of their own; ask for them in the call of price")
        known = with_theta(self.law.market, self.law.parity(points, order))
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
    solution = LognormalSolution(law.market, space, u, coordinates(law, frame), differences=differences)
    return Valuation([(1.0, _Payment(law, solution))], space.size, space.backend.name, described(space, iterations))
