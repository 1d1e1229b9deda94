"""Where a price surface is valid, and the surface of a function that is already known."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ...checks import Floats
from ...errors import InputError
from ..derivatives import GREEK_OF, LogJet, european_greeks, order_of
from ..request import Answer, Request
from .frame import square_root
from .problem import Problem

MARGIN = 1.02  # the region is this much wider than promised, so that spots computed on its edge lie inside

JetFunction = Callable[[Floats, int], LogJet]


@dataclass(frozen=True)
class Ellipsoid:
    """Log-spots within `radius` standard deviations of today's. `slack` is how far off a flat region they may be."""

    problem: Problem
    radius: float = 1.0
    slack: float = 1e-12

    def moves(self, spots: Floats) -> Floats:
        """The moves of the log-spots, checked."""
        model = self.problem.model
        moves, root = np.log(spots / model.spots), square_root(model.covariance * self.problem.maturity)
        normals = moves @ np.linalg.pinv(root, 1e-15).T
        distances = np.linalg.norm(normals, axis=1)
        for row in np.flatnonzero(np.abs(moves - normals @ root.T).max(axis=1) > self.slack):
            raise InputError(f"spots[{row}] is off the surface, which is flat: the covariance allows no move that way")
        for row in np.flatnonzero(distances > MARGIN * self.radius):
            raise InputError(
                f"spots[{row}] lies {distances[row]:.3g} standard deviations from today's spots, and the surface "
                f"covers {self.radius:g}; widen it with the adaptive method's surface_radius"
            )
        return moves

    def reach(self, first: int, second: int) -> Floats:
        """The other assets follow the two by their regression on them."""
        total, pair = self.problem.model.covariance * self.problem.maturity, [first, second]
        values, vectors = np.linalg.eigh(total[np.ix_(pair, pair)])
        scales = np.where(values > 1e-12 * values[-1], self.radius / np.sqrt(np.maximum(values, 1e-300)), 0.0)
        return (total[:, pair] @ vectors * scales).T


@dataclass(frozen=True)
class Box:
    """Log-spots within `half_width` of today's."""

    problem: Problem
    half_width: float

    def moves(self, spots: Floats) -> Floats:
        """The moves of the log-spots, checked."""
        moves = np.log(spots / self.problem.model.spots)
        for row in np.flatnonzero(np.abs(moves).max(axis=1) > self.half_width * (1 + 1e-12)):
            raise InputError(f"spots[{row}] lies outside the box: domain allows log-moves up to {self.half_width:g}")
        return moves

    def reach(self, first: int, second: int) -> Floats:
        """The other assets stay where they are. The outer half of the box shows mostly its boundary values."""
        return self.half_width / 2 * np.eye(len(self.problem.model.spots))[[first, second]]


def greeks_of(problem: Problem, jet: JetFunction, moves: Floats, names: tuple[str, ...]) -> dict[str, Floats]:
    """Greeks, each of shape (strikes, points, …)."""
    spots = problem.model.spots * np.exp(moves)
    return european_greeks(problem.model, problem.maturity, spots, jet(moves, order_of(names)), names)


def wanted_greeks(request: Request) -> tuple[str, ...]:
    """The Greeks asked for, and those that give the sensitivities."""
    return tuple(dict.fromkeys([*request.greeks, *(GREEK_OF[name] for name in request.sensitivities)]))


@dataclass(frozen=True)
class KnownSurface:
    """A function of the log-spots on a region."""

    region: Ellipsoid | Box
    jet: JetFunction

    def prices(self, spots: Floats) -> Floats:
        return self.jet(self.region.moves(spots), 0).value

    def greeks(self, spots: Floats, names: tuple[str, ...]) -> dict[str, Floats]:
        return greeks_of(self.region.problem, self.jet, self.region.moves(spots), names)

    def reach(self, first: int, second: int) -> Floats:
        return self.region.reach(first, second)

    def answer(self, request: Request) -> Answer:
        """The price and what else was asked for, at today's spots."""
        problem = self.region.problem
        today, names = np.zeros((1, len(problem.model.spots))), wanted_greeks(request)
        jet = self.jet(today, order_of(names))
        found = european_greeks(problem.model, problem.maturity, problem.model.spots[None], jet, names)
        greeks = {name: values[:, 0] for name, values in found.items()}
        sensitivities = {name: greeks[GREEK_OF[name]] for name in request.sensitivities}
        return Answer(jet.value[:, 0], self, greeks=greeks, sensitivities=sensitivities)
