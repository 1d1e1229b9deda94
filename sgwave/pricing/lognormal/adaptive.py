"""The `adaptive` method."""

import warnings
from dataclasses import replace
from typing import Any

import numpy as np

from ...backends import select_backend
from ...checks import Floats
from ...errors import AccuracyWarning
from ...solvers.adaptivity import starting_set
from ...spaces.index_sets import IndexSet
from ..derivatives import order_of
from ..request import Answer, Request
from .axes import MainAxis, main_cells
from .frame import Frame, Frames
from .goals import Goal, GreeksGoal, SurfaceGoal, Tolerance
from .problem import Problem
from .refinement import Refinement, Setting
from .solution import Solution, coordinates
from .surface import MARGIN, Ellipsoid, KnownSurface, greeks_of, wanted_greeks

_TRIAL_LINES = 20_000  # a frame that has not converged by then is compared with the other
_DOUBT = 4.0  # where a line may touch the kink, a first small set can miss the place


def _refine(
    setting: Setting, frame: Frame, goals: list[Goal], start: tuple[IndexSet, MainAxis] | None = None, order: int = 0
) -> Refinement:
    """Begin an attempt, from the space of an earlier one if there is one. `order` is that of the Greeks."""
    request, problem = setting.request, setting.problem
    index_set = starting_set(frame.minors, all_pairs=order > 1)
    cells = main_cells(problem, frame, setting.tolerance.atol, request.method.surface_radius)
    main = MainAxis(cells, 2 if request.rtol > 3e-6 else 3)
    if start is not None:
        index_set, main = start[0].extended(index_set.levels) if frame.minors else index_set, start[1]
    backend = select_backend(request.backend, 10 * len(index_set) * main.size * len(problem.strikes))
    return Refinement(setting, backend, frame, goals, index_set, main)


def _best_attempt(
    request: Request, problem: Problem, names: tuple[str, ...], moves: Floats
) -> tuple[Setting, Refinement]:
    """Meet the tolerance on the price, and on these Greeks at each of the moves."""
    frames = Frames(problem, complete=bool(names))
    tolerance = Tolerance(request.rtol, request.absolute_tolerance(frames.size))
    setting = Setting(request, problem, tolerance, frames.size, _DOUBT if frames.may_touch else 1.0)
    attempts = []
    for frame in frames:
        goals: list[Goal] = [GreeksGoal(problem, frame, tolerance, names, move) for move in moves if names]
        attempts.append(attempt := _refine(setting, frame, goals, order=order_of(names)))
        attempt.run(max(_TRIAL_LINES, 4 * attempt.projection.layout.size))
        if attempt.excess <= 1:
            return setting, attempt
    best = min(attempts, key=lambda attempt: attempt.excess * attempt.projection.layout.size)
    attempts.clear()
    best.run()
    return setting, best


def _solve(refinement: Refinement) -> Solution:
    solution = Solution(refinement.projection)
    solution.advance()
    return solution


class _Surface:
    """Keeps the space of the price, not its vectors. The first call extends that space to the whole region."""

    def __init__(self, setting: Setting, refinement: Refinement) -> None:
        self._setting = replace(setting, request=setting.request.detached())
        self._frame = refinement.frame
        self._start = refinement.projection.layout.index_set, refinement.projection.main
        slack = float(np.clip(setting.tolerance.of(refinement.price).min() / (setting.size or 1.0), 1e-12, 1e-7))
        self._region = Ellipsoid(setting.problem, setting.request.method.surface_radius, slack)
        self._solved: tuple[Solution, str | None] | None = None

    def __getstate__(self) -> dict[str, Any]:
        return self.__dict__ | {"_solved": None}  # device arrays stay behind

    def prices(self, spots: Floats) -> Floats:
        moves = self._region.moves(spots)
        if self._solved is None:
            goal = SurfaceGoal(self._frame, self._setting.tolerance, MARGIN * self._region.radius)
            refinement = _refine(self._setting, self._frame, [goal], self._start)
            refinement.run()
            self._solved = _solve(refinement), refinement.shortfall()
        solution, shortfall = self._solved
        if shortfall:
            warnings.warn(shortfall, AccuracyWarning, stacklevel=3)
        return solution.jet(moves, 0).value

    def greeks(self, spots: Floats, names: tuple[str, ...]) -> dict[str, Floats]:
        """Refined at the points that are extreme along the main axis, and farthest out along the others."""
        problem, moves = self._setting.problem, self._region.moves(spots)
        points = moves @ coordinates(problem, self._frame).T
        farthest = np.argsort(-np.linalg.norm(points[:, :-1], axis=1))[:3]
        watched = np.unique([points[:, -1].argmin(), points[:, -1].argmax(), *farthest])
        _, refinement = _best_attempt(self._setting.request, problem, names, moves[watched])
        if shortfall := refinement.shortfall():
            warnings.warn(shortfall, AccuracyWarning, stacklevel=3)
        return greeks_of(problem, _solve(refinement).jet, moves, names)

    def reach(self, first: int, second: int) -> Floats:
        return self._region.reach(first, second)


def price_adaptively(request: Request, problem: Problem) -> Answer:
    """Choose a space, then solve on it once."""
    setting, refinement = _best_attempt(
        request, problem, wanted_greeks(request), np.zeros((1, len(problem.model.spots)))
    )
    solution = _solve(refinement)
    answer = solution.described(KnownSurface(Ellipsoid(problem), solution.jet).answer(request))
    answer.surface, answer.shortfall = _Surface(setting, refinement), refinement.shortfall()
    # The adjoint weights predict the solve's price. What they miss is rounding, and counts as error.
    answer.error_estimate = refinement.price_error + np.abs(answer.price - refinement.price)
    if not answer.shortfall and (answer.error_estimate > setting.tolerance.of(answer.price)).any():
        answer.shortfall = "Rounding errors exceed the tolerance."
    return answer
