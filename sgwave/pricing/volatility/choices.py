"""The holder's choice on a date, for one asset: the projection of the positive part of a gain."""

from collections.abc import Callable, Sequence

import numpy as np

from ...backends import Vector
from ...backends.tables import Ints
from ...checks import Floats
from ...solvers.equations import Discretisation
from ...spaces.tensors import spline_lines, switched_loads
from .claims import Claim
from .legs import Leg
from .loads import cross_rule
from .market import STEP

# From the strike of each line, log-prices (lines or 1, points) and the solution there, to a gain. The solution and the
# gain have the shape (lines, points, 1 + parameters): the value, and then its sensitivities.
Gain = Callable[[Ints, Floats, Floats], Floats]


class Choice:
    """Integrates along the log-price, cut where the gain changes sign, at the Gauss nodes of the factor."""

    def __init__(self, discretisation: Discretisation, batch: int) -> None:
        self._discretisation, self._batch = discretisation, batch
        others = discretisation.axes[1:]
        across, tests = cross_rule(others, 8, 2)
        self._values = others[0].values(across[:, 0]) if others else np.ones((1, 1))
        self._tests = tests[0] if others else self._values

    def positive_part(self, u: Vector, gain: Gain, kinks: Sequence[float] = ()) -> Vector:
        """Of the gain where the solution is u, and its sensitivities where it is positive."""
        discretisation, batch, axis = self._discretisation, self._batch, self._discretisation.axes[0]
        size, width = int(axis.starts[-1]), u.shape[1] // batch
        on_lines = np.tensordot(self._values, discretisation.tensor(u).reshape(size, -1, width, batch), (0, 1))
        solution = spline_lines(axis, on_lines.transpose(0, 3, 1, 2).reshape(-1, size, width))

        def function(rows: Ints, points: Floats) -> Floats:
            gains = gain(rows % batch, points, solution(rows, points))
            return np.concatenate([gains[:, :, :1], gains], axis=2)

        loads = switched_loads(axis, function, len(on_lines) * batch, kinks).reshape(-1, batch, width, size)
        tensor = np.tensordot(self._tests, loads, 1).transpose(3, 0, 2, 1)
        return discretisation.vector(tensor.reshape(*(own.starts[-1] for own in discretisation.axes), -1))


def forward_along(leg: Leg, claim: Claim, remaining: float, time: float, strikes: Ints, x: Floats) -> Floats:
    """The value of a gap paid after `remaining` years, and its sensitivities, in the leg's units at `time`."""
    changes = [claim.forward(way.above, remaining) - claim.forward(way.below, remaining) for way in leg.directions]
    amounts = np.stack([claim.forward(leg.market, remaining), *(change / (2 * STEP) for change in changes)], axis=2)
    frame = leg.frame
    moves = x[:, :, None] - frame.drift * time
    growth = np.exp(moves * np.append(claim.powers, 0.0) - x[:, :, None] * frame.tilt + frame.rate * time)
    return growth @ amounts[strikes]
