"""The `adaptive` method."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import Protocol

import numpy as np

from ...checks import Floats
from ...errors import InputError
from ..derivatives import GREEK_OF, order_of
from ..kept import Kept, warn_on_surface
from ..request import Answer, Request
from .axes import MainAxis, main_cells
from .frame import Frame, Frames
from .goals import Goal, GreeksGoal, Tolerance, moves_goal, surface_goal
from .problem import Problem
from .refinement import Refinement, Setting
from .shifted import has_shifted_greeks, shifted_greeks
from .solution import Solution, coordinates
from .surface import MARGIN, Ellipsoid, KnownSurface, greeks_of, wanted_greeks

_TRIAL_LINES = 20_000  # a frame that has not converged by then is compared with the next
_DOUBT = 4.0  # where a line may touch the kink, a first small set can miss the place
_MOST_PAIRED_ASSETS = 200  # second derivatives of the solution need every pair of axes


class Candidates(Protocol):
    """See `Frames`."""

    size: float
    may_touch: bool

    def __iter__(self) -> Iterator[Frame]: ...


def check_pairs(problem: Problem, names: tuple[str, ...]) -> None:
    """Refuse second derivatives of a solution that has too many pairs of axes."""
    if order_of(names) > 1 and len(problem.means) > _MOST_PAIRED_ASSETS:
        raise InputError(
            f"greeks other than delta and rho are asked for on {len(problem.means)} assets; for a payoff function, "
            f"early exercise or aggregation at most {_MOST_PAIRED_ASSETS} are allowed"
        )


def _solve(refinement: Refinement) -> Solution:
    solution = Solution(refinement.projection)
    solution.advance()
    return solution


@dataclass(frozen=True)
class AdaptiveSolver:
    """Prices and surfaces to `share` of a request's tolerance.

    `expansion(complete, wide)` gives the frames of a part of an expansion, in place of those of the full model.
    """

    request: Request
    problem: Problem
    share: float = 1.0
    expansion: Callable[[bool, bool], Candidates] | None = None

    def refine(
        self,
        goals: Callable[[Frame, Tolerance], list[Goal]],
        order: int = 0,
        radius: float = 0.0,
    ) -> Refinement:
        """Meet the tolerance on the price and on goals that reach this radius and order of derivative."""
        request, problem = self.request, self.problem
        frames = Frames(problem, order > 0) if self.expansion is None else self.expansion(order > 0, radius > 0)
        tolerance = Tolerance(self.share * request.rtol, self.share * request.absolute_tolerance(frames.size))
        setting = Setting(request, problem, tolerance, frames.size, _DOUBT if frames.may_touch else 1.0)
        attempts = []
        for frame in frames:
            index_set = frame.starting_set(order)
            cells = main_cells(problem, frame, tolerance.atol, max(radius * frame.extents[-1], 1.0))
            main = MainAxis(cells, 2 if tolerance.rtol > 3e-7 else 3)
            attempts.append(attempt := Refinement(setting, frame, goals(frame, tolerance), index_set, main))
            attempt.run(max(_TRIAL_LINES, 4 * attempt.projection.layout.size))
            if attempt.excess <= 1:
                return attempt
        best = min(attempts, key=lambda attempt: attempt.excess * attempt.projection.layout.size)
        attempts.clear()
        best.run()
        return best

    def refine_derivatives(self, names: tuple[str, ...], moves: Floats, radius: float = 0.0) -> Refinement:
        """For Greeks from the solution. The moves that are farthest out are watched."""
        check_pairs(self.problem, names)

        def goals(frame: Frame, tolerance: Tolerance) -> list[Goal]:
            if not names:
                return []
            points = moves @ coordinates(self.problem, frame).T
            farthest = np.argsort(-np.linalg.norm(points[:, :-1], axis=1))[:3]
            watched = np.unique([points[:, -1].argmin(), points[:, -1].argmax(), *farthest])
            return [GreeksGoal(self.problem, frame, tolerance, names, move) for move in moves[watched]]

        return self.refine(goals, order_of(names), radius)

    @property
    def shifts(self) -> bool:
        """Whether Greeks come from `shifted_greeks`."""
        return self.expansion is None and has_shifted_greeks(self.problem)

    def shifted_greeks(
        self, moves: Floats, prices: Floats, names: tuple[str, ...]
    ) -> tuple[dict[str, Floats], str | None]:
        """See the function of that name."""

        def solve(
            problem: Problem, watched: Floats, share: float
        ) -> tuple[Callable[[Floats], Floats], Floats, str | None]:
            atol = self.request.absolute_tolerance(self.problem.size) / self.problem.size
            solver = AdaptiveSolver(replace(self.request, atol=atol), problem, share)
            radius = 2 * np.sqrt(problem.covariance.max()) + moves.any() * self.request.method.surface_radius
            refinement = solver.refine(
                lambda frame, within: [moves_goal(problem, frame, within, watched)], radius=radius
            )
            solution = _solve(refinement)
            error = refinement.excess * refinement.price_allowed
            return lambda points: solution.jet(points, 0).value, error, refinement.shortfall()

        return shifted_greeks(self.request, self.problem, solve, moves, prices, names)

    def answer(self) -> Answer:
        """Choose a space, then solve on it once."""
        request, problem, names = self.request, self.problem, wanted_greeks(self.request)
        today = np.zeros((1, len(problem.model.spots)))
        from_solution = replace(request, greeks=(), sensitivities=()) if self.shifts else request
        refinement = self.refine_derivatives(wanted_greeks(from_solution), today)
        solution, tolerance = _solve(refinement), refinement.setting.tolerance
        answer = solution.described(KnownSurface(Ellipsoid(problem), solution.jet).answer(from_solution))
        # The adjoint weights predict the solve's price. What they miss is rounding, and counts as error.
        answer.error_estimate = refinement.price_error + np.abs(answer.price - refinement.price)
        answer.shortfall = refinement.shortfall()
        if not answer.shortfall and (answer.error_estimate > refinement.price_allowed).any():
            answer.shortfall = "Rounding errors exceed the tolerance."
        if names and self.shifts:
            greeks, shortfall = self.shifted_greeks(today, answer.price[:, None], names)
            answer.greeks, answer.shortfall = (
                {name: greeks[name][:, 0] for name in names},
                answer.shortfall or shortfall,
            )
            answer.sensitivities = {name: answer.greeks[GREEK_OF[name]] for name in request.sensitivities}
        slack = np.clip(tolerance.of(answer.price).min() / (refinement.setting.size or 1.0), 1e-12, 1e-7)
        region = Ellipsoid(problem, request.method.surface_radius, float(slack))
        answer.surface = _Surface(replace(self, request=request.detached()), region)
        return answer


class _Surface:
    """Holds no vectors until it is asked. The first call refines the space for the whole region, and solves on that."""

    def __init__(self, solver: AdaptiveSolver, region: Ellipsoid) -> None:
        self._solver, self._region = solver, region
        self._kept = Kept[tuple[Solution, str | None]]()

    def _solve(self) -> tuple[Solution, str | None]:
        radius = MARGIN * self._region.radius
        refinement = self._solver.refine(lambda frame, within: [surface_goal(frame, within, radius)], radius=radius)
        return _solve(refinement), refinement.shortfall()

    def prices(self, spots: Floats) -> Floats:
        moves = self._region.moves(spots)
        solution, shortfall = self._kept.get((), self._solve)
        warn_on_surface(shortfall)
        return solution.jet(moves, 0).value

    def greeks(self, spots: Floats, names: tuple[str, ...]) -> dict[str, Floats]:
        moves = self._region.moves(spots)
        if self._solver.shifts:
            needs_prices = "theta" in names or "rho" in names
            prices = self.prices(spots) if needs_prices else np.zeros((len(self._region.problem.strikes), len(moves)))
            greeks, shortfall = self._solver.shifted_greeks(moves, prices, names)
        else:
            refinement = self._solver.refine_derivatives(names, moves, self._region.radius)
            greeks, shortfall = (
                greeks_of(self._region.problem, _solve(refinement).jet, moves, names),
                refinement.shortfall(),
            )
        warn_on_surface(shortfall)
        return greeks

    def reach(self, first: int, second: int) -> Floats:
        return self._region.reach(first, second)


def price_adaptively(request: Request, problem: Problem) -> Answer:
    """The full model."""
    return AdaptiveSolver(request, problem).answer()
