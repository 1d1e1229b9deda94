"""Today's prices and Greeks away from today's spots."""

import sys
import warnings
from collections.abc import Hashable
from dataclasses import dataclass, replace

import numpy as np

from ..checks import Floats
from ..errors import AccuracyWarning, InputError
from .derivatives import Valuation
from .engine import Engine
from .estimate import Estimate, Figures
from .outcomes import chances_of
from .payments import with_payment_days
from .pointwise import Pointwise
from .task import Task

_BETWEEN_PROBES = 0.5  # of the tolerance, which is left for the gaps between the points that are watched
_ROUNDING = 1e-14
_ON_GRID = "the solution on the grid"  # its key among what a task keeps


def _warn(warning: str, subject: str = "On the surface") -> None:
    """Say that values that were asked for later miss their tolerance, at the caller's own line."""
    frame = sys._getframe()
    level = 1
    while frame.f_back and frame.f_globals.get("__name__", "").startswith(("sgwave.", "contextlib")):
        frame = frame.f_back
        level = level + 1
    warnings.warn(f"{subject}: {warning}", AccuracyWarning, stacklevel=level)


def _is_convex_american(task: Task) -> bool:
    """Whether it is a call or put on one asset, whose Greeks may ripple beside the exercise boundary."""
    timeline = task.timelines[0]
    exercise = task.timelines[0].exercise
    if exercise is None or not timeline.american or timeline.watches_spots or timeline.dividends:
        return False
    is_struck = bool(exercise.amount.units and exercise.where.side)
    return task.process.count == 1 and is_struck and timeline.aggregate.is_linear


@dataclass(frozen=True)
class Surface:
    """It holds no vectors until it is asked, and then solves again. A grid's own solution serves as it is.

    `task` is that of today's price, with a tolerance that knows this price. A grid's solution `on_gpu` travels with
    a pickled copy, whose receiver may have no GPU to solve again.
    """

    task: Task
    engine: Engine
    on_gpu: Valuation | None = None

    @classmethod
    def around(cls, found: Estimate[Valuation], task: Task, engine: Engine) -> "Surface":
        """The surface of a price that has just been found."""
        if task.options.grid:
            task.cache.get(_ON_GRID, lambda: found.solution)
        tolerance = replace(task.tolerance, today=found.figures["price"][:, 0])
        # A move off a flat region by this much changes the price by about its tolerance.
        thickness = np.clip(tolerance.of_price(found.figures["price"][:, 0]).min() / (tolerance.size or 1), 1e-12, 1e-7)
        region = replace(task.region, thickness=float(thickness))
        on_gpu = found.solution if task.options.grid and found.solution.backend == "cuda" else None
        return cls(replace(task.detached(), tolerance=tolerance, region=region), engine, on_gpu)

    def _on_grid(self, task: Task) -> Valuation:
        solution = self.on_gpu or self.task.cache.get(_ON_GRID, lambda: self.engine.solve(self.task).solution)
        if not task.greeks.directions and (solution.has_theta or "time" not in task.greeks.variables):
            return solution
        at_today = replace(task, points=self.task.points)
        return task.cache.get((_ON_GRID, task.greeks.names), lambda: self.engine.solve(at_today).solution)

    def _solved(self, task: Task, over_states: bool) -> Estimate[Valuation]:
        if task.options.grid:
            return Estimate(self._on_grid(task), {}, {}, {}, 0)
        if (probes := self.engine.probes(task, over_states)) is None:
            found = self.engine.solve(task)
        else:
            whole = replace(task, points=probes, tolerance=task.tolerance.times(_BETWEEN_PROBES))
            found = task.cache.get(("surface", task.greeks.names, over_states), lambda: self.engine.solve(whole))
        if found.warning:
            _warn(found.warning)
        return found

    def _task(self, spots: Floats, states: Floats | None, names: tuple[str, ...] = ()) -> Task:
        points = self.task.region.points(spots, states)
        return replace(self.task.asking(names).started(), points=points, maturities=())

    def figures(self, spots: Floats, states: Floats | None, names: tuple[str, ...] = ()) -> Figures:
        """The price and these Greeks, each of shape (strikes, points, …)."""
        task = self._task(spots, states, names)
        figures = task.figures(self._solved(task, states is not None).solution)
        figures, warning = with_payment_days(task, self.engine, figures)
        if warning:
            _warn(warning)
        if _is_convex_american(task):  # holding to a known sign can only lessen an error
            if "gamma" in figures:
                figures["gamma"] = np.maximum(figures["gamma"], 0.0)
            if "theta" in figures and not len(task.process.knots):
                figures["theta"] = np.minimum(figures["theta"], 0.0)
        return figures

    def exercised(self, spots: Floats, states: Floats | None) -> Floats:
        """Where the holder's exercise today pays as much as holding on: (strikes, points).

        Where an American is exercised, holding on loses next to nothing, and the solve's own error would leave holes.
        """
        task = self._task(spots, states)
        found = self._solved(task, states is not None)
        worth = found.solution.read(task.points, 0).value
        timeline = task.timelines[0]
        assert timeline.exercise is not None
        paid = Pointwise(timeline, task.greeks, task.points, 0).exercise_value(timeline.exercise)
        margin = _ROUNDING * np.maximum(np.abs(worth), task.tolerance.size)
        if timeline.american and found.errors and task.tolerance.today is not None:
            error = found.errors["price"].max(axis=1)
            allowed = task.tolerance.of_price(task.tolerance.today)
            margin += np.minimum(error, allowed)[:, None]
        return (paid > 0) & (paid >= worth - margin)

    def chances(self) -> dict[Hashable, Floats]:
        """Today's chance of each outcome of the timelines, for each strike."""
        chances, warning = self.task.cache.get("chances", lambda: chances_of(self.task.started(), self.engine))
        if warning:
            _warn(warning, "For the probabilities")
        return chances

    def boundary(self, times: Floats) -> Floats:
        """The lowest and the highest spot of one asset at which an American is exercised: (strikes, times, 2)."""
        task = self.task.asking(()).started()
        if task.timelines[0].dividends or task.process.escrow.any():
            raise InputError(
                "cash_dividends make the exercise boundary jump on each ex-date, which exercise_boundary does not "
                "follow; exercise_now gives today's"
            )
        if not task.timelines[0].american:  # it always pays to wait
            return np.full((task.strikes, len(times), 2), np.nan)
        found = self.engine.boundary(task, times)
        if found.warning:
            _warn(found.warning)
        return task.process.spots[0] * np.exp(found.solution)
