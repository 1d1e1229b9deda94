"""What the spline wavelets offer."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ...checks import Floats
from ...errors import InputError
from ...models import Family
from ...models.process import check_spread
from ...pricing.derivatives import Valuation
from ...pricing.engine import Engine
from ...pricing.estimate import Estimate
from ...pricing.needs import ANY_PAYOFF, BETWEEN_DATES, ON_DATES, Need, Offer, Problem
from ...pricing.pointwise import is_certain
from ...pricing.task import Task
from ..american import is_rough
from .points import throughout, with_neighbours
from .problem import SplineLadder

MOST_LOGNORMAL_ASSETS = 3
_HIGHEST_JUMP_LEVEL = 5  # of a grid


def _offers() -> Iterator[Offer]:
    needs = ON_DATES | BETWEEN_DATES | ANY_PAYOFF | {Need.GRID, Need.GPU}
    on_few_assets = {
        Family.LOGNORMAL: "a barrier on a basket, an American barrier, a grid or dividend_model 'spot'",
        Family.LOCAL: "under local volatility a basket, an American or a grid",
    }
    for family, what in on_few_assets.items():
        too_many = (
            f"the model has {{count}} assets; {what} takes at most {MOST_LOGNORMAL_ASSETS} assets, because it needs an "
            "axis for each, and fine levels on all at once"
        )
        yield Offer(frozenset({family}), needs | {Need.DROPS}, 5, MOST_LOGNORMAL_ASSETS, too_many=too_many)
    yield Offer(frozenset({Family.FACTORS}), needs, cost=5)
    without_walls = {
        Family.BNS: "the log-price jumps with the variance, so no axes both follow the wall and keep jumps a product",
        Family.CLAYTON: "the price steps or grows like a fractional power at a wall, which splines cannot follow",
    }
    for family, cause in without_walls.items():
        reason = f"{Need.WALL.value}; under this model it needs dates, because {cause}"
        yield Offer(frozenset({family}), needs - {Need.WALL}, cost=5, reasons={Need.WALL: reason})


class SplineEngine(Engine):
    """Diffusions on the assets' own axes or with volatility factors, BNS, and the Clayton pair."""

    name = "splines"
    offers = tuple(_offers())

    def obstacle(self, problem: Problem) -> str | None:
        process = problem.process
        grid = problem.options.grid
        if process.count > 1 and Need.FUNCTION in problem.needs:
            return (
                "payoff is a function, which under this model and contract takes one asset: its kinks can be found "
                "only along a line, and here no axis can be turned to cross them all"
            )
        if process.family is Family.LOCAL and grid and (grid.scheme or grid.steps):
            return "scheme and steps are for constant coefficients; under local volatility leave them out"
        if (
            process.count > 1
            and {Need.DROPS, Need.AMERICAN} <= problem.needs
            and problem.needs & {Need.WALL, Need.BOXES}
        ):
            return "contract is an American barrier, which takes cash_dividends only on one asset"
        return None

    def probes(self, task: Task, over_states: bool) -> Floats | None:
        """An American's gamma jumps at its boundary, so its Greeks are held to their tolerance only where asked."""
        if task.greeks.names and any(timeline.american for timeline in task.timelines):
            return None
        return throughout(task, over_states)

    def solve(self, task: Task) -> Estimate[Valuation]:
        process = task.process
        grid = task.options.grid
        if process.has_jumps:
            for spread in process.deviations(task.maturity):
                check_spread(spread, 1e-6, 10.0)
        if grid and process.has_jumps and grid.level > _HIGHEST_JUMP_LEVEL:
            raise InputError(f"level is {grid.level}; under this model it must be at most {_HIGHEST_JUMP_LEVEL}")
        if grid and grid.degree == 1 and "gamma" in task.greeks.names:
            raise InputError("degree is 1, but under this model and contract gamma needs degree 3 or 5")
        if task.maturities and not _shares_maturities(task):
            task = replace(task, maturities=())  # each gets a solve of its own
        if not grid and not task.is_on_surface and (not process.has_jumps or is_rough(task.timelines[0])):
            task = replace(task, points=with_neighbours(task))
        return SplineLadder(task).estimate(task.frozen)


def _shares_maturities(task: Task) -> bool:
    """Whether one set of meshes serves all the maturities: every timeline is solved, and the equation never changes."""
    process = task.process
    longest = max(task.maturity, *task.maturities)
    if (process.knots < longest).any() or process.family is Family.LOCAL:
        return False
    outruns = (np.abs(process.carry(0.0, longest)) * longest > process.deviations(longest)).any()
    has_walls = any(timeline.wall is not None for timeline in task.timelines)
    if process.has_jumps or (outruns and has_walls):
        return False
    return not any(is_certain(timeline, process) for timeline in task.timelines)
