"""The solutions of one equation, by level."""

import numpy as np

from ... import checks
from ...backends import HOST
from ...errors import InputError
from ...methods import Grid
from ...solvers.stepping import HpDg, Stepper, ThetaScheme
from ...spaces.hp import HpSpace
from ..request import Request
from .equation import Equation, Solution, solve
from .mesh import LEVELS, Meshes, interval

MOST_UNKNOWNS = 2500  # of a level of the adaptive method
_MOST_HATS = 14  # the level; its matrices have 2^(2 (level + 1)) entries each
_CLASSIC_ESCAPE = 1e-6
_TIME_DEGREE = 5


class LimitReached(Exception):
    """The next level is too large. The message names the limit."""


def _bytes(unknowns: int, columns: int, parameters: int) -> float:
    """A few real matrices, one more for each parameter, three complex factorisations, and the vectors."""
    return 8.0 * unknowns * ((20 + parameters) * unknowns + 20 * columns * (1 + parameters))


def check_size(request: Request, unknowns: int, columns: int, parameters: int, is_coarsest: bool) -> None:
    """Raise `LimitReached` if a level of the adaptive method is too large, or refuse if it is the first."""
    method, needed = request.method, _bytes(unknowns, columns, parameters)
    if unknowns > min(method.max_dofs, MOST_UNKNOWNS):
        limit = f"max_dofs = {method.max_dofs:,}"
        if unknowns <= method.max_dofs:
            limit = f"the {MOST_UNKNOWNS:,} unknowns of a dense system"
    elif needed > request.memory_limit(HOST):
        limit = "max_memory, or the memory that is free"
    else:
        return
    if is_coarsest:
        raise InputError(f"model and contract need {unknowns:,} unknowns on the coarsest space, which is past {limit}")
    raise LimitReached(limit)


class Levels:
    """Solves on demand, and keeps what it has solved. A `Grid` has one solution, which stands for every level."""

    def __init__(self, equation: Equation, request: Request, parameters: tuple[str, ...]) -> None:
        self.equation, self.parameters, self._request = equation, parameters, request.detached()
        self._columns = equation.payoff(np.zeros(1)).shape[1]
        self._meshes = Meshes(equation)
        self._solved: list[Solution] = []

    def _hats(self, grid: Grid) -> HpSpace:
        """A uniform mesh. Without barriers a node lies on the kink."""
        equation = self.equation
        if grid.level > _MOST_HATS:
            checks.refuse("level", grid.level, f"at most {_MOST_HATS} for the dense matrices of this model")
        if grid.wavelets != "orthonormal":
            checks.refuse("wavelets", grid.wavelets, "left out for this model, whose hat functions need none")
        left, right = interval(equation, _CLASSIC_ESCAPE)
        if grid.domain is not None:
            left, right = equation.focus.min() - grid.domain, equation.focus.max() + grid.domain
        if not equation.barriers:
            half = np.abs(np.array([left, right]) - equation.kinks[0]).max()
            left, right = equation.kinks[0] - half, equation.kinks[0] + half
        left, right = np.where(
            np.isfinite([equation.lower, equation.upper]), [equation.lower, equation.upper], [left, right]
        )
        return HpSpace(np.linspace(left, right, 2 ** (grid.level + 1) + 1), 1)

    def _grid(self, grid: Grid) -> tuple[HpSpace, Stepper]:
        if not grid.classic and grid.level >= LEVELS:
            checks.refuse("level", grid.level, f"at most {LEVELS - 1} on an hp space")
        if not grid.classic and grid.degree != Grid(level=0).degree:
            checks.refuse("degree", grid.degree, "left out: on an hp space the level sets the degrees")
        space = self._hats(grid) if grid.classic else self._meshes.space(grid.level)
        needed = _bytes(space.size, self._columns, len(self.parameters)) / (2 if grid.scheme == "theta" else 1)
        self._request.reserve(HOST, needed, f"level {grid.level}, with {space.size:,} unknowns,")
        if grid.scheme == "theta":
            return space, ThetaScheme(grid.steps or 16 + 2 ** (grid.level + 5 * (not grid.classic)), grid.theta or 0.5)
        if grid.scheme is None and grid.steps is None:
            return space, self._stepper(min(grid.level, 4))
        return space, HpDg.geometric(grid.steps or min(16, 4 + 2 * grid.level))

    def _stepper(self, level: int) -> HpDg:
        """Equal steps share their factorisations, and damp a rough start as well as graded ones do."""
        return HpDg.uniform(int((3 + 2 * level) * (1 + self._meshes.travel / 2)), _TIME_DEGREE)

    def _next(self) -> Solution:
        level, method = len(self._solved), self._request.method
        if isinstance(method, Grid):
            return solve(self.equation, *self._grid(method), self.parameters)
        if level == LEVELS:
            raise LimitReached(f"the finest of its {LEVELS} levels")
        space = self._meshes.space(level)
        check_size(self._request, space.size, self._columns, len(self.parameters), not level)
        solution = solve(self.equation, space, self._stepper(level), self.parameters)
        self._meshes.learn(level, solution)
        return solution

    def at(self, level: int) -> Solution:
        """The solution on a level."""
        level = 0 if isinstance(self._request.method, Grid) else level
        while len(self._solved) <= level:
            self._solved.append(self._next())
        return self._solved[level]
