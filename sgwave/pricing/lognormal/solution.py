"""The Galerkin solve on the default space, and prices and Greeks read from it."""

from functools import partial

import numpy as np

from ...checks import Floats
from ...errors import InputError
from ...operators import Operator, Term
from ...solvers.exponential import advance_exactly
from ...solvers.pencil import OperatorPencil
from ...solvers.stepping import Report, Stepper
from ...spaces.differences import difference_jet
from ...spaces.evaluation import evaluator
from ..derivatives import LogJet
from ..request import Answer
from .axes import clock, width_today
from .frame import Frame
from .problem import Problem
from .projection import Projection


def coordinates(problem: Problem, frame: Frame) -> Floats:
    """The matrix from moves of the log-spots to today's ξ."""
    return frame.inverse @ problem.powers / width_today(frame.variances)[:, None]


class Solution:
    """The payoff on the default space, and after `advance` today's price, as a function of the log-spots."""

    def __init__(self, projection: Projection, *, differences: bool = False) -> None:
        self.problem, self._frame = projection.problem, projection.frame
        self._to_axes = coordinates(self.problem, self._frame)
        self.space, self._u = projection.coefficients()
        self._evaluator = evaluator(self.space)
        self._jet = partial(difference_jet, self.space) if differences else self._evaluator.jet
        self._iterations: list[int] = []

    def advance(self, stepper: Stepper | None = None, restart: int = 30, report: Report | None = None) -> None:
        """Solve the Galerkin equations from maturity to today. Without a `stepper`, time is integrated exactly."""
        rates, axes = clock(self._frame.variances).tolist(), self.space.axes
        operator = Operator(self.space, [Term(rates[j], {j: axis.factor(None, 1, 1)}) for j, axis in enumerate(axes)])
        if stepper is None:
            advance_exactly(operator, self._u, 1.0)
        else:
            pencil = OperatorPencil(operator, tolerance=1e-12, restart=restart)
            self._u, self._iterations = stepper.advance(pencil, self._u, 0.0, 1.0, (), report), pencil.iterations

    def jet(self, moves: Floats, order: int) -> LogJet:
        """The price and its derivatives up to `order`, at log-spots `moves` away from today's."""
        if order and len(self._frame.variances) < len(self.problem.means):
            raise InputError("greeks on a singular market need axes of their own; ask for them in the call of price")
        points, scales = moves @ self._to_axes.T, self.problem.scales[:, None]
        if order == 0:
            jet = LogJet(scales * self._evaluator.values(self._u, points).T)
        else:
            value, gradient, hessian = (part.swapaxes(0, 1) for part in self._jet(self._u, points, order))
            jet = LogJet(
                scales * value,
                scales[:, :, None] * gradient @ self._to_axes,
                scales[:, :, None, None] * (self._to_axes.T @ hessian @ self._to_axes) if order > 1 else None,
            )
        return jet.plus(self.problem.parity(moves, order))

    def described(self, answer: Answer) -> Answer:
        """The answer with this solve's figures. `levels` has the highest level on each axis, the main one first."""
        answer.dofs, answer.backend = self.space.size, self.space.backend.name
        answer.details |= {"levels": np.roll(self.space.index_set.tops, 1).tolist(), "iterations": self._iterations}
        return answer
