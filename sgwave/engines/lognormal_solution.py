"""A Black-Scholes price on a sparse space, read at points."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial

from ..backends import Vector
from ..checks import Floats
from ..models import LognormalProcess
from ..pricing.derivatives import Derivatives
from ..pricing.greeks import with_theta
from ..spaces.differences import difference_jet
from ..spaces.evaluation import Evaluator, Jet, evaluator
from ..spaces.space import Space


@dataclass(frozen=True)
class LognormalSolution:
    """A function of the coordinates `to_axes` @ moves. Each strike has `width` columns: its value and sensitivities.

    With `differences`, derivatives along spline axes are difference quotients (Hilber, Schwab, Winter 2008).
    """

    process: LognormalProcess
    space: Space
    u: Vector
    to_axes: Floats
    width: int = 1
    differences: bool = False

    @cached_property
    def _evaluator(self) -> Evaluator:
        return evaluator(self.space)

    def read(self, points: Floats, order: int) -> Derivatives:
        """See `Readable`."""
        places = points @ self.to_axes.T
        values = slice(None, None, self.width)
        gradient = hessian = None
        if order == 0:
            columns = self._evaluator.values(self.u, places)
        else:
            jet_of: Callable[..., Jet] = (
                partial(difference_jet, self.space) if self.differences else self._evaluator.jet
            )
            columns, slopes, bends = jet_of(self.u, places, order)
            gradient = slopes[:, values].swapaxes(0, 1) @ self.to_axes
            hessian = self.to_axes.T @ bends[:, values].swapaxes(0, 1) @ self.to_axes if order == 2 else None
        columns = columns.reshape(len(points), -1, self.width).swapaxes(0, 1)
        reading = Derivatives(columns[..., 0], gradient, hessian, sensitivities=columns[..., 1:])
        return with_theta(self.process, reading)
