"""A payment on a mean over time, solved in the rotated frame of its `fixings`."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial
from typing import cast

import numpy as np

from ...backends import HOST
from ...backends.tables import Ints
from ...checks import Floats
from ...contracts.aggregates import Aggregate
from ...contracts.timeline import Amount, Timeline, Where, pay
from ...models import Family, LognormalProcess
from ...models.black_scholes import MOST_ASSETS, BlackScholes
from ...models.factors import YIELDS
from ...pricing.derivatives import Derivatives, ReadOnce, Valuation
from ...pricing.dividends import mean_escrow
from ...pricing.engine import Engine
from ...pricing.estimate import Estimate
from ...pricing.greeks import Greeks, with_theta
from ...pricing.ladder import Trial
from ...pricing.needs import Need, Offer, Problem
from ...pricing.regions import Region
from ...pricing.task import Task
from ...pricing.tolerance import SURFACE_SLACK, Tolerance
from .composite import PARTS, PartSolves, PartsSetting, errors_of, greek_errors, solve_in_parts, theta_error
from .engine import solve_lognormal
from .fixings import ByDate, Fixings
from .lines import ENTRIES_AT_ONCE

_LARGEST_DEVIATION = 10.0  # of a fixing's logarithm
_MOST_COLUMNS = 64  # contracts in one solve


@dataclass(frozen=True)
class _Mean:
    """Solves for a task's payment at any points, each time with the frame centred on them."""

    task: Task
    fixings: Fixings

    def _order(self, in_spots: int) -> int:
        """The highest derivative in the fixings that the task's figures need."""
        kinds = {direction.factor.kind for direction in self.task.greeks.directions}
        if kinds - {"rate", *YIELDS}:
            return 2
        return max(in_spots, 1) if kinds else in_spots

    def _basket(self, mean: Aggregate, levels: Floats, order: int, tolerance: Tolerance) -> Task:
        """The undiscounted payment at these levels, on assets that are the fixings."""
        [event] = self.fixings.timeline.events
        spots = np.abs(mean.sizes) if mean.is_linear else np.full(self.fixings.count, mean.size)
        process = BlackScholes(spots, covariance=self.fixings.covariance).process()
        units = event.amount.units
        payment = pay(1.0, Amount(units, -units * levels if units else 1.0), Where(event.where.side, levels))
        greeks = Greeks(process, ("delta", "gamma")[:order], 1.0)
        timelines = [Timeline(mean, 1.0, [payment])]
        return Task(process, timelines, greeks, tolerance, process.today[None], self.task.options, Region(process, 1.0))

    def _batches(self, points: Floats, order: int) -> Iterator[tuple[Ints, Ints, Floats]]:
        """The strikes and points of the contracts in each solve, and the move at which it is centred.

        To scale all spots is to scale the strike the other way, so points on one ray share their solves.
        """
        size = int(np.clip(2 * ENTRIES_AT_ONCE // self.fixings.count**order, 1, _MOST_COLUMNS))
        moves, rays = np.unique(points - points[:, self.fixings.assets[:1]], axis=0, return_inverse=True)
        for ray, move in enumerate(moves):
            on_ray = np.flatnonzero(rays.ravel() == ray)
            strikes, rows = np.divmod(np.arange(self.task.strikes * len(on_ray)), len(on_ray))
            for start in range(0, len(rows), size):
                yield strikes[start : start + size], on_ray[rows[start : start + size]], move

    def _tolerance(self, factors: Floats, strikes: Ints) -> Tolerance:
        """That of a basket whose prices count with these factors. On the surface, prices are held to today's."""
        tolerance = self.task.tolerance
        if tolerance.today is None or self.task.greeks.names:
            return Tolerance(tolerance.rtol, tolerance.atol / factors.max(), tolerance.size, share=tolerance.share)
        allowed = SURFACE_SLACK * tolerance.of_price(tolerance.today)[strikes] / factors
        return Tolerance(0.0, float(allowed.min()), tolerance.size)

    def _by_date(self, points: Floats, order: int, solves: PartSolves) -> tuple[ByDate, ByDate, Valuation]:
        """The values at the points, bounds on their errors, and the largest solve among them."""
        fixings = self.fixings
        [event] = fixings.timeline.events
        shape = self.task.strikes, len(points)
        entries = np.prod([*shape, fixings.count, len(fixings.assets)], dtype=float)
        self.task.options.reserve(HOST, 32.0 * entries, "strike, with dates,")
        values = ByDate.zeros(fixings, shape)
        errors = ByDate.zeros(fixings, shape)
        levels = np.broadcast_to(event.where.level, self.task.strikes)
        discount = np.exp(fixings.log_discount(fixings.process))
        largest = Valuation([], unknowns=-1)
        for key, (strikes, rows, move) in enumerate(self._batches(points, order)):
            scales = np.exp(fixings.degree * points[rows, fixings.assets[0]])
            factors = discount * (scales if event.amount.units else np.ones(len(rows)))
            tolerance = self._tolerance(factors, strikes).times(solves.share)
            basket = self._basket(fixings.mean(move), levels[strikes] / scales, order, tolerance)
            found = solves.solve(key, solve_lognormal, basket)
            spots = basket.process.spots
            for whole, figures in ((values, found.figures), (errors, errors_of(found))):
                slopes = factors[:, None] * figures["delta"][:, 0] * spots if order > 0 else None
                bends = factors[:, None, None] * figures["gamma"][:, 0] * np.outer(spots, spots) if order > 1 else None
                whole.fill((strikes, rows), factors * figures["price"][:, 0], slopes, bends)
            if found.unknowns > largest.unknowns:
                largest = replace(found.solution, parts=[])
        return values, errors, largest

    def _by_cash(self, values: ByDate, errors: ByDate) -> tuple[Floats, Floats]:
        """The derivative in cash that is added to the mean, by the price's homogeneity, and a bound on its error."""
        [event] = self.fixings.timeline.events
        level = np.reshape(event.where.level, (-1, 1))
        level = np.where(level == 0, 1e-100, level)
        degree = abs(event.amount.units)
        miss = (errors.slopes.sum(axis=(-2, -1)) + degree * errors.value) / np.abs(level)
        return (values.slopes.sum(axis=(-2, -1)) - degree * values.value) / level, miss

    def _sensitivities(self, values: ByDate, errors: ByDate) -> tuple[Floats, Floats]:
        """The derivatives in the task's risk factors, and bounds on their errors."""
        fixings = self.fixings
        directions = self.task.greeks.directions
        slopes, bounds = np.zeros((2, *values.value.shape, len(directions)))
        for k, direction in enumerate(directions):
            discount = direction.slope(fixings.log_discount)
            growths = direction.slope(fixings.growths)
            covariances = direction.slope(fixings.covariances)
            slopes[..., k] = values.along(discount, growths, covariances)
            bounds[..., k] = errors.along(abs(discount), np.abs(growths), np.abs(covariances))
            if escrow := direction.slope(partial(mean_escrow, fixings.timeline)):
                by_cash, miss = self._by_cash(values, errors)
                slopes[..., k] += escrow * by_cash
                bounds[..., k] += abs(escrow) * miss
        return slopes, bounds

    def _solved(self, points: Floats, order: int, solves: PartSolves) -> tuple[Derivatives, Derivatives, Valuation]:
        """The derivatives, the bounds that `greek_errors` takes, and the largest solve."""
        fixings = self.fixings
        process = cast(LognormalProcess, fixings.process)
        values, errors, largest = self._by_date(points, self._order(order), solves)
        sensitivities, their_errors = self._sensitivities(values, errors)
        reading = values.derivatives(fixings)
        # As time passes, today's fixing stays what it is. Nor does its escrow accrue, which `Greeks` takes off.
        to_come = values.derivatives(fixings, 1) if fixings.dates[0] == 0 else reading
        deltas_today = (reading.gradient - to_come.gradient) / (process.spots * np.exp(points))
        theta = with_theta(process, to_come).theta + deltas_today @ (process.carry(0.0, 0.0) * process.escrow)
        gradient_errors, curvature_errors = errors.by_asset(fixings)
        theta_errors = theta_error(process, errors.value, gradient_errors, curvature_errors)
        bounds = Derivatives(errors.value, gradient_errors, curvature_errors, None, theta_errors, their_errors)
        return replace(reading, theta=theta, sensitivities=sensitivities), bounds, largest

    def read(self, points: Floats, order: int) -> Derivatives:
        """See `Readable`."""
        return self._solved(points, order, PartSolves(PartsSetting(1.0)))[0]

    def assemble(self, solves: PartSolves) -> Trial[Valuation]:
        """See `solve_in_parts`."""
        task = self.task
        reading, bounds, largest = self._solved(task.points, task.greeks.order, solves)
        errors = greek_errors(task, bounds)
        if task.is_on_surface and task.greeks.names:  # those prices are not handed out
            del errors["price"]
        return task.trial(replace(largest, parts=[(1.0, ReadOnce(reading))]), {PARTS: errors})


class FixingsEngine(Engine):
    """Black-Scholes, for a single payment on a mean over time."""

    name = "fixings"
    offers = (
        Offer(
            frozenset({Family.LOGNORMAL}),
            frozenset({Need.FIXINGS, Need.BASKET, Need.AGGREGATION, Need.GRID, Need.GPU}),
            cost=4,
            only_for=Need.FIXINGS,
            reasons={
                Need.FIXINGS: "contract is an Asian, which needs Black-Scholes: only there are the fixings jointly "
                "lognormal, so that one rotation turns their equation into the heat equation"
            },
        ),
    )

    def obstacle(self, problem: Problem) -> str | None:
        [timeline] = problem.timelines
        fixings = Fixings(problem.process, timeline)
        if fixings.count > MOST_ASSETS:
            return f"dates and assets make {fixings.count:,} fixings; at most {MOST_ASSETS:,} are allowed"
        deviation = problem.process.deviations(fixings.dates[-1])[fixings.assets].max()
        if deviation > _LARGEST_DEVIATION:
            return (
                f"vols and dates give a log-price a standard deviation of {deviation:.3g}; at most "
                f"{_LARGEST_DEVIATION:g} is allowed"
            )
        return None

    def solve(self, task: Task) -> Estimate[Valuation]:
        fixings = Fixings(task.process, task.timelines[0])
        task.options.reserve(HOST, 100 * fixings.count**2, f"dates, with {fixings.count:,} fixings,")
        found = solve_in_parts(task, _Mean(task, fixings).assemble)
        if not task.options.grid:
            return found
        anywhere = _Mean(task.detached(), fixings)
        return replace(found, solution=replace(found.solution, parts=[(1.0, anywhere)]))
