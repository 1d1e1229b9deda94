"""The `adaptive` method."""

import warnings
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any, Protocol

import numpy as np

from ...backends import select_backend
from ...checks import Floats
from ...errors import AccuracyWarning, InputError
from ..derivatives import order_of
from ..request import Answer, Request
from .axes import MainAxis, main_cells
from .frame import Frame, Frames
from .goals import Goal, GreeksGoal, SurfaceGoal, Tolerance
from .problem import Problem
from .refinement import Refinement, Setting
from .solution import Solution, coordinates
from .surface import MARGIN, Ellipsoid, KnownSurface, greeks_of, wanted_greeks

_TRIAL_LINES = 20_000  # a frame that has not converged by then is compared with the next
_DOUBT = 4.0  # where a line may touch the kink, a first small set can miss the place
MOST_ASSETS_SECOND_ORDER = 500  # second derivatives need every pair of axes


class Candidates(Protocol):
    """See `Frames`."""

    size: float
    may_touch: bool

    def __iter__(self) -> Iterator[Frame]: ...


GoalsIn = Callable[[Frame, Tolerance], list[Goal]]


class AdaptiveSolver:
    """Prices and surfaces to `share` of a request's tolerance. `frames(complete)` gives the frames to try."""

    def __init__(
        self, request: Request, problem: Problem, frames: Callable[[bool], Candidates], share: float = 1.0
    ) -> None:
        self._request, self._problem, self._frames, self._share = request, problem, frames, share

    def refine(self, goals: GoalsIn, complete: bool, order: int = 0) -> Refinement:
        """Meet the tolerance on the price and on the goals, which need derivatives up to `order`."""
        request, problem = self._request, self._problem
        if order > 1 and len(problem.means) > MOST_ASSETS_SECOND_ORDER:
            raise InputError(
                f"greeks other than delta and rho are limited to {MOST_ASSETS_SECOND_ORDER} assets, "
                f"and the payoff has {len(problem.means)}"
            )
        frames = self._frames(complete)
        tolerance = Tolerance(self._share * request.rtol, self._share * request.absolute_tolerance(frames.size))
        setting = Setting(request, problem, tolerance, frames.size, _DOUBT if frames.may_touch else 1.0)
        attempts = []
        for frame in frames:
            index_set = frame.starting_set(order)
            cells = main_cells(problem, frame, tolerance.atol, request.method.surface_radius * frame.extents[-1])
            main = MainAxis(cells, 2 if request.rtol > 3e-7 else 3)
            backend = select_backend(request.backend, 10 * len(index_set) * main.size * len(problem.strikes))
            attempts.append(attempt := Refinement(setting, backend, frame, goals(frame, tolerance), index_set, main))
            attempt.run(max(_TRIAL_LINES, 4 * attempt.projection.layout.size))
            if attempt.excess <= 1:
                return attempt
        best = min(attempts, key=lambda attempt: attempt.excess * attempt.projection.layout.size)
        attempts.clear()
        best.run()
        return best

    def refine_greeks(self, names: tuple[str, ...], moves: Floats) -> Refinement:
        """Watch the moves that are extreme along the main axis, and farthest out along the others."""

        def goals(frame: Frame, tolerance: Tolerance) -> list[Goal]:
            if not names:
                return []
            points = moves @ coordinates(self._problem, frame).T
            farthest = np.argsort(-np.linalg.norm(points[:, :-1], axis=1))[:3]
            watched = np.unique([points[:, -1].argmin(), points[:, -1].argmax(), *farthest])
            return [GreeksGoal(self._problem, frame, tolerance, names, move) for move in moves[watched]]

        return self.refine(goals, bool(names), order_of(names))

    def answer(self, moved_frames: bool = False) -> Answer:
        """Choose a space, then solve on it once. `moved_frames`: the surface needs the frames that Greeks use."""
        request, problem = self._request, self._problem
        refinement = self.refine_greeks(wanted_greeks(request), np.zeros((1, len(problem.model.spots))))
        solution, tolerance = _solve(refinement), refinement.setting.tolerance
        answer = solution.described(KnownSurface(Ellipsoid(problem), solution.jet).answer(request))
        # The adjoint weights predict the solve's price. What they miss is rounding, and counts as error.
        answer.error_estimate = refinement.price_error + np.abs(answer.price - refinement.price)
        answer.shortfall = refinement.shortfall()
        if not answer.shortfall and (answer.error_estimate > refinement.price_allowed).any():
            answer.shortfall = "Rounding errors exceed the tolerance."
        slack = np.clip(tolerance.of(answer.price).min() / (refinement.setting.size or 1.0), 1e-12, 1e-7)
        solver = AdaptiveSolver(request.detached(), problem, self._frames, self._share)
        answer.surface = _Surface(solver, Ellipsoid(problem, request.method.surface_radius, float(slack)), moved_frames)
        return answer


def _solve(refinement: Refinement) -> Solution:
    solution = Solution(refinement.projection)
    solution.advance()
    return solution


class _Surface:
    """Holds no vectors until it is asked. The first call refines the space for the whole region, and solves on that."""

    def __init__(self, solver: AdaptiveSolver, region: Ellipsoid, complete: bool) -> None:
        self._solver, self._region, self._complete = solver, region, complete
        self._solved: tuple[Solution, str | None] | None = None

    def __getstate__(self) -> dict[str, Any]:
        return self.__dict__ | {"_solved": None}  # device arrays stay behind

    def prices(self, spots: Floats) -> Floats:
        moves, radius = self._region.moves(spots), MARGIN * self._region.radius
        if self._solved is None:
            refinement = self._solver.refine(lambda frame, within: [SurfaceGoal(frame, within, radius)], self._complete)
            self._solved = _solve(refinement), refinement.shortfall()
        solution, shortfall = self._solved
        if shortfall:
            warnings.warn(shortfall, AccuracyWarning, stacklevel=3)
        return solution.jet(moves, 0).value

    def greeks(self, spots: Floats, names: tuple[str, ...]) -> dict[str, Floats]:
        moves = self._region.moves(spots)
        refinement = self._solver.refine_greeks(names, moves)
        if shortfall := refinement.shortfall():
            warnings.warn(shortfall, AccuracyWarning, stacklevel=3)
        return greeks_of(self._region.problem, _solve(refinement).jet, moves, names)

    def reach(self, first: int, second: int) -> Floats:
        return self._region.reach(first, second)


def price_adaptively(request: Request, problem: Problem) -> Answer:
    """The full model."""
    return AdaptiveSolver(request, problem, partial(Frames, problem)).answer()
