"""A payment on a mean over time, as one on a basket: each asset on each date is a lognormal term of it.

The rotated frame solves for that basket. Its derivatives in the terms then add up to those in the market's spots and
parameters, which act only through the terms' means, their covariance and the discount.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from ...backends import HOST
from ...checks import Floats
from ...contracts.aggregates import Aggregate
from ...contracts.timeline import Amount, Timeline, Where, pay
from ...models import Direction, Family, LognormalProcess, Process
from ...models.black_scholes import MOST_ASSETS, BlackScholes
from ...models.factors import YIELDS
from ...pricing.derivatives import Derivatives, ReadOnce, Valuation
from ...pricing.dividends import mean_escrow
from ...pricing.engine import Engine
from ...pricing.estimate import Estimate, LimitReached, refine
from ...pricing.greeks import Greeks, curvature_of, with_theta
from ...pricing.needs import Need, Offer, Problem
from ...pricing.regions import Region
from ...pricing.task import Cache, Task
from ...pricing.tolerance import SURFACE_SLACK, Tolerance
from .engine import GaussianEngine

_LARGEST_DEVIATION = 10.0  # of a fixing's logarithm
_LEAST_SHARE = 1e-4  # of the tolerance, for a solve whose derivatives cancel in a Greek
_MOST_COLUMNS = 64  # contracts in one solve
_MOST_ENTRIES = 4_000_000  # of their second derivatives
_BYTES_PER_ENTRY = 100
_TINY = 1e-100
_FIGURES = ((), ("delta",), ("delta", "gamma"))  # of the basket, by the order of derivatives


@dataclass(frozen=True)
class Fixings:
    """The law of a timeline's terms on its dates. They are listed date by date."""

    process: LognormalProcess
    timeline: Timeline

    @property
    def dates(self) -> Floats:
        """Those of the fixings."""
        assert self.timeline.fixings is not None
        return self.timeline.fixings

    @cached_property
    def assets(self) -> Floats:
        """The asset of each term of the aggregate."""
        return self.timeline.aggregate.powers.argmax(axis=1)

    def growths(self, process: Process) -> Floats:
        """The logarithm of each fixing's mean over its value today, (dates, terms)."""
        return process.growth(self.timeline.aggregate.powers, 0.0, self.dates)

    def covariances(self, process: Process) -> Floats:
        """That of the terms' logarithms on each date, (dates, terms, terms)."""
        among = np.ix_(self.assets, self.assets)
        return np.array([process.covariance(0.0, date)[among] for date in self.dates.tolist()])

    def log_discount(self, process: Process) -> float:
        """From the day of payment."""
        return float(np.log(process.discount(0.0, self.timeline.maturity)))

    @cached_property
    def covariance(self) -> Floats:
        """Two fixings share the moves up to the earlier of their dates."""
        numbers, count = np.arange(len(self.dates)), len(self.dates) * len(self.assets)
        by_dates = self.covariances(self.process)[np.minimum.outer(numbers, numbers)]
        return by_dates.swapaxes(1, 2).reshape(count, count)

    def means(self, move: Floats) -> Floats:
        """What each fixing adds to the mean on average, with today's log-spots moved."""
        sizes = self.timeline.aggregate.sizes * np.exp(move[self.assets]) / len(self.dates)
        return (sizes * np.exp(self.growths(self.process))).ravel()


@dataclass(frozen=True)
class _ByDate:
    """A value with its derivatives in the fixings' logarithms, or bounds on their errors, after any leading axes.

    `slopes` are (…, dates, terms). `bends` are (…, dates, terms, terms): Fₖ Fₗ ∂²u / ∂Fₖ ∂Fₗ, summed over the pairs of
    fixings whose earlier date is that one.
    """

    value: Floats
    slopes: Floats
    bends: Floats

    @classmethod
    def of(cls, fixings: Fixings, value: Floats, slopes: Floats, bends: Floats | None) -> "_ByDate":
        """From arrays with a row for each contract, and derivatives by fixing."""
        dates, terms = len(fixings.dates), len(fixings.assets)
        by_date = np.zeros((len(value), dates, terms, terms))
        if bends is not None:
            pairs = bends.reshape(len(value), dates, terms, dates, terms)
            for k in range(dates):
                by_date[:, k] = pairs[:, k, :, k:].sum(axis=2) + pairs[:, k + 1 :, :, k].sum(axis=1)
        return cls(value, slopes.reshape(len(value), dates, terms), by_date)

    def along(self, discount: float, growths: Floats, covariances: Floats) -> Floats:
        """The change of the value when the log-discount, the growths and the covariances change by these."""
        by_means = np.tensordot(self.slopes, growths, 2)
        return discount * self.value + by_means + np.tensordot(self.bends, covariances, 3) / 2

    def by_asset(self, fixings: Fixings, order: int, first_date: int = 0) -> Derivatives:
        """The reading in the log-spots, where these move the fixings from a date on."""
        powers = fixings.timeline.aggregate.powers
        if order == 0:
            return Derivatives(self.value)
        gradient = self.slopes[..., first_date:, :].sum(axis=-2) @ powers
        if order == 1:
            return Derivatives(self.value, gradient)
        curvature = powers.T @ self.bends[..., first_date:, :, :].sum(axis=-3) @ powers
        return Derivatives(self.value, gradient, curvature + gradient[..., None] * np.eye(powers.shape[1]))


@dataclass(frozen=True)
class _SolvedContracts:
    """The contracts of a task at its points. `largest` is the largest solve among them."""

    reading: Derivatives
    errors: Derivatives
    largest: Valuation
    warning: str | None


@dataclass(frozen=True)
class _Mean:
    """Solves for a task's payment at any points, each time with the frame centred on them."""

    task: Task
    fixings: Fixings

    def order(self, least: int) -> int:
        """The highest derivative in the fixings that the task's figures need."""
        parameters = {way.parameter for way in self.task.greeks.directions}
        return max(least, 2 if parameters - {"rate", *YIELDS} else 1 if parameters else 0)

    def _basket(self, means: Floats, levels: Floats, order: int, tolerance: Tolerance) -> Task:
        """The undiscounted payment at these levels, on assets whose spots are the fixings' means."""
        [event] = self.fixings.timeline.events
        process = BlackScholes(np.abs(means), covariance=self.fixings.covariance).process()
        units = event.amount.units
        payment = pay(1.0, Amount(units, -units * levels if units else 1.0), Where(event.where.side, levels))
        timeline = Timeline(Aggregate(means, np.eye(len(means))), 1.0, [payment])
        greeks, region = Greeks(process, _FIGURES[order], 1.0), Region(process, 1.0)
        return Task(
            process, [timeline], greeks, tolerance, process.today[None], self.task.options, region, cache=Cache()
        )

    def _errors(self, basket: Task, found: Estimate[Valuation], factors: Floats) -> _ByDate:
        """A derivative without an estimate of its own is taken to miss by all that it may."""
        known, spots = basket.allowed(found.figures) | found.errors, basket.process.spots

        def largest(name: str) -> Floats:
            errors = known.get(name, np.zeros(len(factors)))
            return factors * errors.reshape(len(factors), -1).max(axis=1)

        bends = np.multiply.outer(largest("gamma"), np.outer(spots, spots)) if "gamma" in known else None
        return _ByDate.of(self.fixings, largest("price"), np.outer(largest("delta"), spots), bends)

    def _values(self, basket: Task, found: Estimate[Valuation], factors: Floats) -> _ByDate:
        reading = found.solution.read(basket.points, basket.greeks.order).times(factors[:, None])
        slopes = np.zeros((len(factors), basket.process.count)) if reading.gradient is None else reading.gradient[:, 0]
        bends = None if reading.hessian is None else curvature_of(reading)[:, 0]
        return _ByDate.of(self.fixings, reading.value[:, 0], slopes, bends)

    def _batches(self, points: Floats, order: int) -> Iterator[tuple[Floats, Floats, Floats]]:
        """The strikes and points of the contracts in each solve, and the move at which it is centred.

        To scale all spots is to scale the strike the other way, so points on one ray share their solves.
        """
        count = len(self.fixings.covariance)
        size = int(np.clip(_MOST_ENTRIES // count**order, 1, _MOST_COLUMNS))
        moves, rays = np.unique(points - points[:, self.fixings.assets[:1]], axis=0, return_inverse=True)
        for ray, move in enumerate(moves):
            on_ray = np.flatnonzero(rays.ravel() == ray)
            strikes, rows = np.divmod(np.arange(self.task.strikes * len(on_ray)), len(on_ray))
            for start in range(0, len(rows), size):
                yield strikes[start : start + size], on_ray[rows[start : start + size]], move

    def _tolerance(self, share: float, factors: Floats, strikes: Floats) -> Tolerance:
        """That of a basket whose prices count with these factors. On the surface, prices are held to today's."""
        own = self.task.tolerance
        if own.today is None or self.task.greeks.names:
            return Tolerance(own.rtol, own.atol / factors.max(), own.size, share=share * own.share)
        allowed = SURFACE_SLACK * own.of_price(own.today)[strikes] / factors
        return Tolerance(0.0, float(allowed.min()), own.size, share=share)

    def solve(self, points: Floats, order: int, share: float) -> _SolvedContracts:
        """To a share of the task's tolerance."""
        fixings, [event] = self.fixings, self.fixings.timeline.events
        shape, terms = (self.task.strikes, len(points)), (len(fixings.dates), len(fixings.assets))
        self.task.options.reserve(HOST, 32.0 * np.prod([*shape, *terms, terms[1]], dtype=float), "strike, with dates,")
        values, errors = (
            _ByDate(np.zeros(shape), np.zeros(shape + terms), np.zeros(shape + terms + terms[1:])) for _ in range(2)
        )
        levels, discount = np.broadcast_to(event.where.level, shape[0]), np.exp(fixings.log_discount(fixings.process))
        largest, warning = Valuation([], unknowns=-1), None
        for strikes, rows, move in self._batches(points, self.order(order)):
            scales = np.exp(points[rows, fixings.assets[0]])
            factors = discount * (scales if event.amount.units else np.ones(len(rows)))
            tolerance = self._tolerance(share, factors, strikes)
            basket = self._basket(fixings.means(move), levels[strikes] / scales, self.order(order), tolerance)
            found = GaussianEngine().solve(basket)
            for whole, part in ((values, self._values), (errors, self._errors)):
                own = part(basket, found, factors)
                whole.value[strikes, rows] = own.value
                whole.slopes[strikes, rows] = own.slopes
                whole.bends[strikes, rows] = own.bends
            if found.unknowns > largest.unknowns:
                largest = replace(found.solution, parts=[])
            warning = warning or found.warning
        return _SolvedContracts(*self._readings(values, errors, points, order), largest, warning)

    def _changes(self, way: Direction[Process]) -> tuple[float, Floats, Floats]:
        """The arguments of `_ByDate.along` for one entry of a parameter."""
        fixings = self.fixings
        return way.slope(fixings.log_discount), way.slope(fixings.growths), way.slope(fixings.covariances)

    def _by_cash(self, values: _ByDate, errors: _ByDate) -> tuple[Floats, Floats]:
        """The derivative in cash that is added to the mean, by the price's homogeneity, and a bound on its error."""
        [event] = self.fixings.timeline.events
        level, degree = np.reshape(event.where.level, (-1, 1)), abs(event.amount.units)
        level = np.where(level == 0, _TINY, level)
        miss = (errors.slopes.sum(axis=(-2, -1)) + degree * errors.value) / np.abs(level)
        return (values.slopes.sum(axis=(-2, -1)) - degree * values.value) / level, miss

    def _readings(
        self, values: _ByDate, errors: _ByDate, points: Floats, order: int
    ) -> tuple[Derivatives, Derivatives]:
        """The reading by asset, and bounds on its errors."""
        fixings, process, directions = self.fixings, self.fixings.process, self.task.greeks.directions
        sensitivities, bounds = np.zeros((2, *values.value.shape, len(directions)))
        for k, way in enumerate(directions):
            discount, growths, covariances = self._changes(way)
            sensitivities[..., k] = values.along(discount, growths, covariances)
            bounds[..., k] = errors.along(abs(discount), np.abs(growths), np.abs(covariances))
            if escrow := way.slope(partial(mean_escrow, fixings.timeline)):
                by_cash, miss = self._by_cash(values, errors)
                sensitivities[..., k] += escrow * by_cash
                bounds[..., k] += abs(escrow) * miss
        reading = replace(values.by_asset(fixings, order), sensitivities=sensitivities)
        bound = replace(errors.by_asset(fixings, order), sensitivities=bounds)
        if order < 2:
            return reading, bound
        first_date = int(fixings.dates[0] == 0)  # as time passes, today's fixing stays what it is
        to_come = values.by_asset(fixings, 2, first_date)
        # Nor does the escrow in it accrue, which `Greeks` takes off for the whole delta.
        deltas_today = (reading.gradient - to_come.gradient) / (process.spots * np.exp(points))
        theta = with_theta(process, to_come).theta + deltas_today @ (process.carry(0.0, 0.0) * process.escrow)
        by_curvature = (curvature_of(bound) * np.abs(process.covariance_today)).sum(axis=(-2, -1)) / 2
        by_slopes = abs(process.rate(0.0, 0.0)) * bound.value + bound.gradient @ np.abs(process.carry(0.0, 0.0))
        return replace(reading, theta=theta), replace(bound, theta=by_curvature + by_slopes)

    def read(self, points: Floats, order: int) -> Derivatives:
        """See `Readable`."""
        return self.solve(points, order, 1.0).reading

    def estimates(self) -> Iterator[Estimate[Valuation]]:
        """See `refine`. A Greek such as theta is a difference of larger parts, which then need a smaller share."""
        task, share = self.task, 1.0
        while True:
            solved = self.solve(task.points, task.greeks.order, share)
            valuation = replace(solved.largest, parts=[(1.0, ReadOnce(solved.reading))])
            errors = {name: np.abs(own) for name, own in task.greeks.of(solved.errors, task.points).items()}
            if task.is_on_surface and task.greeks.names:
                del errors["price"]
            found = task.estimate(valuation, task.figures(valuation), errors)
            yield replace(found, warning=solved.warning)
            if solved.warning or share < _LEAST_SHARE:
                raise LimitReached(f"the limit of the solve for the fixings. {solved.warning or ''}".strip(" ."))
            share /= max(2.0, 1.5 * found.share)


class FixingsEngine(Engine):
    """Black-Scholes, for a single payment on the mean of a sum of assets."""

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
        process = problem.process
        assert isinstance(process, LognormalProcess)
        [timeline] = problem.timelines
        fixings = Fixings(process, timeline)
        if (count := len(fixings.dates) * len(fixings.assets)) > MOST_ASSETS:
            return f"dates and assets make {count:,} fixings; at most {MOST_ASSETS:,} are allowed"
        if (deviation := process.deviations(fixings.dates[-1])[fixings.assets].max()) > _LARGEST_DEVIATION:
            return (
                f"vols and dates give a log-price a standard deviation of {deviation:.3g}; at most "
                f"{_LARGEST_DEVIATION:g} is allowed"
            )
        return None

    def solve(self, task: Task) -> Estimate[Valuation]:
        assert isinstance(task.process, LognormalProcess)
        mean = _Mean(task, Fixings(task.process, task.timelines[0]))
        count = len(mean.fixings.dates) * len(mean.fixings.assets)
        task.options.reserve(HOST, _BYTES_PER_ENTRY * count**2, f"dates, with {count:,} fixings,")
        if not task.options.grid:
            return refine(mean.estimates(), task.options.report)
        solved = mean.solve(task.points, task.greeks.order, 1.0)
        found = task.unestimated(replace(solved.largest, parts=[(1.0, ReadOnce(solved.reading))]))
        anywhere = replace(mean, task=task.detached())
        return replace(found, solution=replace(found.solution, parts=[(1.0, anywhere)]))
