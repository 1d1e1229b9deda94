"""A single payment to a tolerance: choose a space by the adjoint solution, then solve on it once."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np

from ...checks import Floats
from ...errors import InputError
from ...pricing.derivatives import Valuation
from ...pricing.estimate import Estimate, LimitReached, refine
from ...pricing.task import Task
from ...spaces.index_sets import IndexSet
from .axes import MainAxis
from .frame import Frame, Frames
from .goals import Goal, GreeksGoal, moves_goal, surface_goal
from .growth import Growth
from .law import Law
from .members import Member
from .projection import Projection
from .solution import solve_payment
from .today import solve_today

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


class FirstSpace(NamedTuple):
    """Where a member's refinement in one frame starts. `doubt` is as in `Frontier`."""

    member: Member
    index_set: IndexSet
    main: MainAxis
    doubt: float


def trial_lines(first_lines: float) -> float:
    """The lines at which the trial of a frame ends, if it started with these."""
    return max(_TRIAL_LINES, 4 * first_lines)


@dataclass(frozen=True, eq=False)
class PaymentSolver:
    """`expansion(complete, wide)` gives the frames of a part of an expansion, in place of those of the full model."""

    task: Task
    law: Law
    expansion: Callable[[bool, bool], Candidates] | None = None

    @property
    def is_today(self) -> bool:
        """Whether the solution will be read at today's spots and nowhere else."""
        return not self.task.is_on_surface and len(self.task.points) == 1 and not self.task.points.any()

    def first_spaces(self, radius: float) -> Iterator[FirstSpace]:
        """One in each frame that is worth a trial, for goals that reach this radius."""
        law, tolerance, order = self.law, self.task.tolerance, self.task.greeks.order
        frames = Frames(law, order > 0) if self.expansion is None else self.expansion(order > 0, radius > 0)
        rtol = tolerance.share * tolerance.rtol
        level = 2 if rtol > 3e-7 else 3
        for frame in frames:
            member = Member(law, frame, tolerance, order)
            main = MainAxis(member.tail.cells(tolerance.least, max(radius * frame.extents[-1], 1.0)), level)
            yield FirstSpace(member, frame.starting_set(order, rtol), main, _DOUBT if frames.may_touch else 1.0)

    def _estimates(self, goals: Callable[[Member], list[Goal]], radius: float) -> Iterator[Estimate[Projection]]:
        """Each frame has a short trial, and then the most promising goes on."""
        tried = []
        for first in self.first_spaces(radius):
            growth = Growth([first.member], goals(first.member), self.task.options, first.doubt)
            growth.start(first.index_set, first.main)
            tried.append(growth)
            most_lines = trial_lines(growth.lines[0])
            yield growth.estimate()
            try:
                while growth.lines[0] < most_lines:
                    growth.grow()
                    yield growth.estimate()
            except LimitReached:
                continue
        growth = min(tried, key=lambda growth: growth.estimate().share * growth.lines[0])
        tried.clear()
        while True:
            yield growth.estimate()
            growth.grow()

    def _solved(self, found: Estimate[Projection], valuation: Valuation) -> Estimate[Valuation]:
        """The solve on the space that was found. The figure is the price that was predicted."""
        warning = found.warning
        if not self.task.tolerance.size:
            warning = "The payoff function is zero wherever it was probed, so its price cannot be confirmed."
        return Estimate(valuation, found.figures, found.errors, found.allowed, valuation.unknowns, warning)

    def near(self, moves: Floats, radius: float) -> Estimate[Valuation]:
        """Solve for the prices at these moves of the log-spots, each to the tolerance of today's."""
        found = refine(self._estimates(lambda member: [moves_goal(member, moves)], radius), self.task.options.report)
        return self._solved(found, solve_payment(found.solution))

    def _goals(self, member: Member) -> list[Goal]:
        """The Greeks at the points that are farthest out, or else the whole surface, or else only today's price."""
        task = self.task
        if not task.greeks.names:
            return [surface_goal(member, task.region.edge)] if task.is_on_surface else []
        places = task.moves @ member.to_axes.T
        farthest = np.argsort(-np.linalg.norm(places[:, :-1], axis=1))[:3]
        watched = np.unique([places[:, -1].argmin(), places[:, -1].argmax(), *farthest])
        return [GreeksGoal([member], [task.greeks], move) for move in task.moves[watched]]

    def concluded(self, found: Estimate[Projection], valuation: Valuation) -> Estimate[Valuation]:
        """The task's figures, from the solve on the space that was found."""
        task, predicted = self.task, self._solved(found, valuation)
        figures, errors = task.figures(valuation), predicted.errors["price"][:, None]
        allowed, warning = predicted.allowed["price"][:, None], predicted.warning
        if not task.is_on_surface:  # what the adjoint weights miss of the solve's price is rounding, and counts
            errors = errors + np.abs(figures["price"] - predicted.figures["price"][:, None])
        if not warning and not (errors <= allowed).all():
            warning = "Rounding errors exceed the tolerance."
        return Estimate(valuation, figures, {"price": errors}, {"price": allowed}, valuation.unknowns, warning)

    def solve(self) -> Estimate[Valuation]:
        """The task's figures, with the Greeks from the solution's own derivatives."""
        task = self.task
        check_pairs(self.law, task.greeks.order)
        found = refine(
            self._estimates(self._goals, task.region.edge if task.is_on_surface else 0.0), task.options.report
        )
        return self.concluded(found, solve_today(found.solution)[0] if self.is_today else solve_payment(found.solution))
