"""A single payment to a tolerance: choose a space by the adjoint solution, then solve on it once."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import Protocol

import numpy as np

from ...checks import Floats
from ...errors import InputError
from ...solvers.refinement import Estimate, LimitReached, refine
from ..readings import Valuation
from ..task import Task
from .axes import MainAxis, main_cells
from .frame import Frame, Frames
from .goals import Goal, GreeksGoal, moves_goal, surface_goal
from .growth import Growth
from .law import Law
from .projection import Projection
from .solution import coordinates, solve_payment

_TRIAL_LINES = 20_000  # a frame that has not converged by then is compared with the next
_DOUBT = 4.0  # where a line may touch the kink, a first small set can miss the place
_MOST_PAIRED_ASSETS = 200  # second derivatives of the solution need every pair of axes


class Candidates(Protocol):
    """See `Frames`."""

    may_touch: bool

    def __iter__(self) -> Iterator[Frame]: ...


def check_pairs(law: Law, order: int) -> None:
    """Refuse second derivatives of a solution that has too many pairs of axes."""
    if order > 1 and len(law.means) > _MOST_PAIRED_ASSETS:
        raise InputError(
            f"greeks other than delta and rho are asked for on {len(law.means)} assets; for a payoff function, "
            f"early exercise or aggregation at most {_MOST_PAIRED_ASSETS} are allowed"
        )


@dataclass(frozen=True)
class PaymentSolver:
    """`expansion(complete, wide)` gives the frames of a part of an expansion, in place of those of the full model."""

    task: Task
    law: Law
    expansion: Callable[[bool, bool], Candidates] | None = None

    def _estimates(self, goals: Callable[[Frame], list[Goal]], radius: float) -> Iterator[Estimate[Projection]]:
        """Each frame has a short trial, and then the most promising goes on."""
        task, law, order = self.task, self.law, self.task.greeks.order
        frames = Frames(law, order > 0) if self.expansion is None else self.expansion(order > 0, radius > 0)
        tried = []
        for frame in frames:
            cells = main_cells(law, frame, task.tolerance.least, max(radius * frame.extents[-1], 1.0))
            level = 2 if task.tolerance.share * task.tolerance.rtol > 3e-7 else 3
            growth = Growth(law, frame, goals(frame), task.tolerance, task.means, _DOUBT if frames.may_touch else 1.0)
            growth.start(frame.starting_set(order), MainAxis(cells, level))
            tried.append(growth)
            most_lines = max(_TRIAL_LINES, 4 * growth.lines)
            yield growth.estimate
            try:
                while growth.lines < most_lines:
                    growth.grow()
                    yield growth.estimate
            except LimitReached:
                continue
        growth = min(tried, key=lambda growth: growth.estimate.share * growth.lines)
        tried.clear()
        while True:
            yield growth.estimate
            growth.grow()

    def meet(self, goals: Callable[[Frame], list[Goal]], radius: float) -> Estimate[Valuation]:
        """Solve for today's price and for goals that reach this radius. The figure is the price that was predicted."""
        found = refine(self._estimates(goals, radius), self.task.means.report)
        shortfall, valuation = found.shortfall, solve_payment(found.solution)
        if not self.task.tolerance.size:
            shortfall = "The payoff function is zero wherever it was probed, so its price cannot be confirmed."
        return Estimate(valuation, found.figures, found.errors, found.allowed, valuation.unknowns, shortfall)

    def near(self, moves: Floats, radius: float) -> Estimate[Valuation]:
        """Solve for the prices at these moves of the log-spots, each to the tolerance of today's."""
        return self.meet(lambda frame: [moves_goal(self.law, frame, self.task.tolerance, moves)], radius)

    def _goals(self, frame: Frame) -> list[Goal]:
        """The Greeks at the points that are farthest out, or else the whole surface, or else only today's price."""
        task = self.task
        if not task.greeks.names:
            return [surface_goal(frame, task.tolerance, task.region.edge)] if task.is_on_surface else []
        places = task.moves @ coordinates(self.law, frame).T
        farthest = np.argsort(-np.linalg.norm(places[:, :-1], axis=1))[:3]
        watched = np.unique([places[:, -1].argmin(), places[:, -1].argmax(), *farthest])
        return [GreeksGoal(self.law, frame, task.tolerance, task.greeks, move) for move in task.moves[watched]]

    def solve(self) -> Estimate[Valuation]:
        """The task's figures, with the Greeks from the solution's own derivatives."""
        task = self.task
        check_pairs(self.law, task.greeks.order)
        predicted = self.meet(self._goals, task.region.edge if task.is_on_surface else 0.0)
        figures, errors = task.figures(predicted.solution), predicted.errors["price"][:, None]
        if not task.is_on_surface:  # what the adjoint weights miss of the solve's price is rounding, and counts
            errors = errors + np.abs(figures["price"] - predicted.figures["price"][:, None])
        found = replace(
            predicted, figures=figures, errors={"price": errors}, allowed={"price": predicted.allowed["price"][:, None]}
        )
        if not found.shortfall and found.share > 1:
            return replace(found, shortfall="Rounding errors exceed the tolerance.")
        return found
