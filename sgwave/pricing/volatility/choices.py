"""The holder's choice on a date, for one asset: the projection of the positive part of a gain."""

from math import factorial

import numpy as np

from ...backends import Vector
from ...backends.tables import ChoiceTables, Ints
from ...checks import Floats
from ...solvers.equations import Discretisation
from ...spaces.bsplines import BSplines, gauss_rule
from .claims import Claim
from .legs import Leg
from .loads import cross_rule
from .market import STEP

_COPIES = 24  # of the full tensor: two arrays on about seven lines for each function of the factor, and their order


def choice_bytes(sizes: list[int], columns: int) -> float:
    """About what a `Choice` takes on axes with this many functions."""
    return 8.0 * (_COPIES * columns * np.prod(sizes, dtype=float) + 3 * sizes[0] ** 2 + 16 * sizes[-1] ** 2)


def choice_tables(mesh: BSplines, rates: Floats) -> ChoiceTables:
    """For a mesh with free ends."""
    halves, (nodes, weights) = np.diff(mesh.breaks) / 2, gauss_rule(mesh.degree + 4)
    cells, centres = np.arange(len(halves)), mesh.breaks[:-1] + halves
    series = [
        mesh.local_values(cells, centres, m) * halves[:, None] ** m / factorial(m) for m in range(mesh.degree + 1)
    ]
    rule = np.array([[-1.0, *(2 * nodes - 1), 1.0], np.pad(2 * weights, 1)])
    return ChoiceTables(np.array(rates), np.array(mesh.breaks), np.stack(series, axis=2), rule)


def _transposition(count: int, rows: int, columns: int) -> Ints:
    """The order of entries that transposes each of `count` matrices."""
    return np.arange(count * rows * columns).reshape(count, rows, columns).swapaxes(1, 2).ravel()


class Choice:
    """Between holding a leg's solution and being paid the gap of a claim, which must have the leg's powers.

    It integrates along the log-price, cut where the gain changes sign, at the Gauss nodes of the factor.
    """

    def __init__(self, leg: Leg, discretisation: Discretisation) -> None:
        self._leg, self._backend = leg, discretisation.backend
        axis, *others = discretisation.axes
        across, tests = cross_rule(others, 8, 2)
        self._values = others[0].values(across[:, 0]) if others else np.ones((1, 1))
        self._tests = np.ascontiguousarray(tests[0].T) if others else self._values
        self._synthesis = axis.synthesis
        self._tables = choice_tables(axis.finest, np.append(leg.claim.powers, 0.0) - leg.frame.tilt)

        # The tensor of coefficients is (strikes, 1 + parameters, functions of the factor, those of the log-price).
        size, functions = axis.finest.size, len(self._values)
        batch, width = len(leg.claim.strikes), 1 + len(leg.directions)
        places = discretisation.places[0] + (size * discretisation.places[1].astype(np.int64) if others else 0)
        columns = np.arange(batch * width).reshape(batch, width).T.ravel()
        self._from_tensor = (places[:, None] + columns * size * functions).ravel()
        self._to_tensor = np.full(len(columns) * size * functions, -1)
        self._to_tensor[self._from_tensor] = np.arange(len(self._from_tensor))
        self._to_lines = _transposition(len(columns), functions, size)
        self._from_lines = _transposition(len(columns), size, functions)

    def _mixed(self, x: Vector, order: Ints, matrix: Floats) -> Vector:
        """The entries of x in a new order, times a matrix along what is then the last index."""
        ordered = self._backend.take_rows(x.reshape(-1, 1), order)
        return self._backend.mix_columns(ordered.reshape(-1, len(matrix)), matrix)

    def gain(self, u: Vector, terms: Floats, time: float) -> Vector:
        """(paid − u)⁺, and its sensitivities, at a time before the maturity. `terms` are as from `gap_terms`."""
        backend, frame, tables = self._backend, self._leg.frame, self._tables
        amounts = terms * np.exp((frame.rate - (tables.rates + frame.tilt) * frame.drift) * time)
        held = self._mixed(self._mixed(u, self._to_tensor, self._synthesis.T), self._to_lines, self._values)
        moments = backend.choice_moments(tables, held.reshape(*terms.shape[:2], -1, held.shape[1]), amounts)
        loads = backend.mix_columns(moments.reshape(held.shape), self._tests)
        tensor = self._mixed(loads, self._from_lines, self._synthesis)
        return backend.take_rows(tensor.reshape(-1, 1), self._from_tensor).reshape(u.shape)


def gap_terms(leg: Leg, claim: Claim, remaining: float) -> Floats:
    """`Claim.forward` for a gap paid after `remaining` years, and its sensitivities: (strikes, 1 + parameters, 2)."""
    changes = [claim.forward(way.above, remaining) - claim.forward(way.below, remaining) for way in leg.directions]
    return np.stack([claim.forward(leg.market, remaining), *(change / (2 * STEP) for change in changes)], axis=1)
