"""The price and the Greeks under a copula.

No parameter but the correlation enters the heat equation, and that one acts as a derivative in the normals. So each
sensitivity solves the same equation from the payoff's own derivative, which the kernel takes line by line. The entries
of a Greek are the columns of one solve.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from ....backends.tables import Ints
from ....checks import Floats
from ....contracts.timeline import Timeline
from ....errors import InputError
from ....marketdata.smiles.slices import Slice
from ....models import CopulaProcess, Family, Process
from ....pricing.derivatives import Derivatives, ReadOnce, Valuation
from ....pricing.engine import Engine
from ....pricing.estimate import Estimate, Figures, LimitReached, distance, filled, refine, total
from ....pricing.greeks import curvature_of
from ....pricing.needs import ANY_PAYOFF, Need, Offer, Problem
from ....pricing.task import Task
from ....pricing.tolerance import FIRST_ORDER, SECOND_ORDER
from ..frame import probe_function
from ..law import Law
from .law import CopulaLaw, Differences
from .payment import TABLES_SHARE, CopulaPayment, EntriesTolerance, at_the_money

MOST_PAIRED_SMILES = 100  # gamma and the correlation have a column for each pair of assets
_NO_PATHS = (
    "contract needs the paths of the spots, but a copula gives only their law at one date; it takes Europeans, and "
    "local volatility takes the others"
)
_COLUMNS_AT_ONCE = 64  # which bounds the memory of a solve
_SOLVES_SHARE = 1 - 2 * TABLES_SHARE
_FIRST_SHARE, _LEAST_SHARE = 0.7, 1e-2  # of the Greeks' tolerance, for their solves
_LONGEST_STEP = 0.1  # of a difference, relative to the payoff's length
_NUDGE = 1e-5  # of a level at the money


class _Point:
    """The solves at one point of a task. Its Greeks may use this `share` of their tolerance."""

    def __init__(self, payment: CopulaPayment, move: Floats, share: float) -> None:
        self._payment, self._task, self._share = payment, payment.task, share
        self._law: CopulaLaw = payment.law(move)
        self._spots = (payment.process.spots * np.exp(move))[payment.assets]
        self._terms = np.arange(len(payment.assets))
        self.warning: str | None = None

    def _differences(self, changes: Floats, first: Ints | None, second: Ints | None, units: Floats) -> Differences:
        """In the `first` terms one by one, or else in all together. A difference is off by about `rtol`."""
        law, count, order = self._law, len(self._terms), 1 if second is None else 2
        sizes = law.means if law.exponents is None else law.exponents
        spreads = np.abs(sizes) * law.marginals.spread_of(changes) + 1e-100
        reach = min(np.sqrt(order**2 * self._task.tolerance.rtol), _LONGEST_STEP) * self._payment.length(law)
        entries, steps = np.zeros((len(units), 2, 2), np.int32), np.ones((len(units), 3))
        if first is None:
            entries[:, 0, 1], steps[:, 0] = count, reach / spreads.sum()
        for j, terms in enumerate((first, second)):
            if terms is not None:
                entries[:, j], steps[:, j] = terms[:, None] + [0, 1], reach / spreads[terms]
        steps[:, 2] = units / (steps[:, 0] * steps[:, 1])
        moves_forwards = order == 1 and changes is law.marginals.values
        return Differences(order, changes, entries, steps, moves_forwards * law.means[entries[:, 0, 0]] * units)

    def _solved(self, changes: Floats, first: Ints | None, second: Ints | None, units: Floats) -> Floats:
        """The derivatives and their errors, (2, strikes, entries).

        The entries times their `units` share a tolerance. They are solved in runs, so the largest should lead.
        """
        whole, tolerance = self._differences(changes, first, second, units), self._task.tolerance
        slack, strikes = FIRST_ORDER if second is None else SECOND_ORDER, self._task.strikes
        floor, parts, errors = np.full(strikes, slack * tolerance.atol), [], []
        for start in range(0, len(units), length := max(1, _COLUMNS_AT_ONCE // strikes)):
            run = slice(start, start + length)
            own = EntriesTolerance(
                slack * tolerance.rtol, slack * tolerance.atol, tolerance.size, share=self._share * tolerance.share,
                floor=floor,
            )  # fmt: skip
            differences = whole._replace(
                entries=whole.entries[run], steps=whole.steps[run], of_forwards=whole.of_forwards[run]
            )
            found = self._payment.solve(self._law, own, differences)
            parts.append(found.figures["price"].reshape(-1, strikes))
            errors.append(found.errors["price"].reshape(-1, strikes))
            floor = np.maximum(floor, own.rtol * np.abs(parts[-1]).max(axis=0))
            self.warning = self.warning or found.warning
        return np.array([np.concatenate(parts).T, np.concatenate(errors).T]) / units

    def _by_asset(self, changes: Floats, units: Floats) -> Floats:
        """The derivative in each asset and its error, (2, strikes, assets)."""
        found = self._solved(changes, self._terms, None, units)
        both = np.zeros((2, self._task.strikes, self._payment.process.count))
        both[..., self._payment.assets] = found
        return both

    def _by_pair(self, changes: Floats, units: Floats, with_diagonal: bool) -> Floats:
        """The same for each two assets."""
        count, assets = self._payment.process.count, self._payment.assets
        first, second = np.triu_indices(len(assets), 1)
        if with_diagonal:
            first, second = np.append(self._terms, first), np.append(self._terms, second)
        both = np.zeros((2, self._task.strikes, count, count))
        if len(first):
            found = self._solved(changes, first, second, units[first] * units[second])
            both[..., assets[first], assets[second]] = found
            both[..., assets[second], assets[first]] = found
        return both

    def _by_levels(self) -> Slice:
        """The derivative of each slice in its total variance at the money."""
        process, maturity = self._payment.process, self._task.maturity
        levels = process.levels(maturity)
        below, above = (process.slices(maturity, levels * (1 + sign * _NUDGE))[0] for sign in (-1.0, 1.0))
        rates = (np.subtract(above, below) / (2 * _NUDGE * levels[:, None]))[:, self._payment.assets]
        return Slice(*rates)

    def derivatives(self, price: Floats) -> dict[str, Floats]:
        """The parts of a `Derivatives` that the task's Greeks need. Each has its value and then its error."""
        process, marginals, wanted = self._payment.process, self._law.marginals, set(self._task.greeks.variables)
        count, strikes, is_product = process.count, self._task.strikes, self._law.exponents is not None
        by_spots, per_spot = marginals.by_spots() if is_product else marginals.values, self._spots.max() / self._spots
        needs_no_gradient = {"correlation", "vols"} if process.rate_in_carry else {"correlation"}
        gradient = np.zeros((2, strikes, count))
        if wanted - needs_no_gradient - (set() if is_product else {"gamma"}):
            gradient = self._by_asset(by_spots, per_spot)
        parts = {"gradient": gradient}
        if "gamma" in wanted:  # a sum's differences are in the spots, and a product's in their logarithms
            parts["hessian"] = self._by_pair(by_spots, per_spot, True)
            parts["hessian"][0] += (not is_product) * gradient[0][..., None] * np.eye(count)
        if "vols" in wanted:
            per_vol = 2 * np.sqrt(marginals.slices.level[:, 0] * self._task.maturity)
            parts["variance_slopes"] = self._by_asset(marginals.by_slices(self._by_levels()), per_vol)
        if "correlation" in wanted:
            parts["correlation_slopes"] = self._by_pair(marginals.by_normals(), np.ones(len(self._terms)), False)
        if "time" in wanted:
            ageing = marginals.by_slices(self._payment.of_assets(process.ageing(self._task.maturity)))
            found, carry = self._solved(ageing, None, None, np.ones(1)), process.carry(0.0, 0.0)
            theta = process.rate(0.0, 0.0) * price - gradient[0] @ carry + found[0, :, 0]
            parts["theta"] = np.array([theta, found[1, :, 0] + gradient[1] @ np.abs(carry)])
        return parts


def _greek_errors(task: Task, reading: Derivatives, errors: dict[str, Floats]) -> Figures:
    """What each part's errors do to the Greeks, if they all have one sign."""
    figures = task.greeks.of(reading, task.points)
    found = filled(figures, 0.0)
    for part, error in errors.items():
        moved = replace(reading, **{part: getattr(reading, part) + error})
        if part == "gradient" and reading.hessian is not None and task.timelines[0].aggregate.is_linear:
            moved = replace(moved, hessian=curvature_of(reading) + moved.gradient[..., None] * np.eye(error.shape[-1]))
        with np.errstate(invalid="ignore"):
            found = total(found, distance(task.greeks.of(moved, task.points), figures))
    return {name: found[name] for name in task.greeks.names}


def _with_greeks(payment: CopulaPayment, priced: Estimate[Valuation]) -> Iterator[Estimate[Valuation]]:
    task, share, prices = payment.task, _FIRST_SHARE, priced.figures["price"]
    while True:
        points = [_Point(payment, move, share) for move in task.moves]
        each = [point.derivatives(price) for point, price in zip(points, prices.T, strict=True)]
        parts = {name: np.stack([own[name] for own in each], axis=2) for name in each[0]}
        reading = Derivatives(prices, **{name: both[0] for name, both in parts.items()})
        valuation = replace(priced.solution, parts=[(1.0, ReadOnce(reading))])
        errors = _greek_errors(task, reading, {name: both[1] for name, both in parts.items()})
        yield (found := task.estimate(valuation, task.figures(valuation), errors))
        if any(point.warning for point in points) or share < _LEAST_SHARE:
            raise LimitReached("the limits of the solves for its entries")
        share /= max(3.0, 1.5 * found.share)  # a Greek such as theta is a difference of larger parts


def _priced(payment: CopulaPayment) -> Estimate[Valuation]:
    """The prices at the task's points, by a solve for each. The errors are without those of the tables."""
    task, each = payment.task, []
    tolerance = task.tolerance.times(_SOLVES_SHARE)
    if task.is_on_surface:
        floor = task.allowed({"price": np.zeros((task.strikes, 1))})["price"][:, 0]
        tolerance = EntriesTolerance(
            tolerance.rtol, float(floor.min()), tolerance.size, share=_SOLVES_SHARE, floor=floor, is_relative=False
        )
    for move in task.moves:
        each.append(payment.solve(payment.law(move), tolerance))
    prices = np.hstack([own.figures["price"] for own in each])
    errors = np.hstack([own.errors["price"] for own in each])
    valuation = replace(each[0].solution, parts=[(1.0, ReadOnce(Derivatives(prices)))])
    warning = next((own.warning for own in each if own.warning), None)
    return replace(task.estimate(valuation, {"price": prices}, {"price": errors}), warning=warning)


def _with_fine_tables(task: Task) -> tuple[CopulaPayment, Estimate[Valuation]]:
    """The tables are made for a guess of the prices, and again if one turns out much lower."""
    sharpness = 1.0
    while True:
        payment = CopulaPayment(task, sharpness)
        found = _priced(payment)
        of_tables = payment.tables_error(payment.law(np.zeros(task.process.count)))[:, None]
        found = replace(found, errors={"price": found.errors["price"] + of_tables})
        if found.warning or found.share <= 1:
            return payment, found
        if sharpness > 1:
            return payment, found.stopped_at("the finest tables of the smiles")
        sharpness = float((of_tables / found.allowed["price"]).max()) / TABLES_SHARE


class CopulaEngine(Engine):
    """A single payment at maturity."""

    name = "copula"
    offers = (
        Offer(
            frozenset({Family.COPULA}),
            ANY_PAYOFF | {Need.AGGREGATION, Need.GPU},
            cost=4,
            reasons={
                Need.DROPS: "dividend_model is 'spot', but a copula has no paths that could fall; it needs 'escrowed'",
                Need.PATHS: _NO_PATHS,
                Need.GRID: "method is grid, which the copula does not take; use adaptive or aggregation",
            },
        ),
    )

    def obstacle(self, problem: Problem) -> str | None:
        return _NO_PATHS if len(problem.timelines) > 1 or problem.timelines[0].weight != 1 else None

    def size(self, process: Process, timelines: Sequence[Timeline]) -> float:
        assert isinstance(process, CopulaProcess)
        if timelines[0].aggregate.function is None:
            return super().size(process, timelines)
        return probe_function(Law.of(at_the_money(process, timelines[0].maturity), timelines[0]))[1]

    def solve(self, task: Task) -> Estimate[Valuation]:
        assert isinstance(task.process, CopulaProcess)
        task.process.check_smiles(task.maturity, task.maturity)
        if {"gamma", "correlation"} & set(task.greeks.variables) and task.process.count > MOST_PAIRED_SMILES:
            raise InputError(
                f"greeks has gamma or correlation, on {task.process.count} assets; under a copula each pair needs a "
                f"solution of its own, and at most {MOST_PAIRED_SMILES} assets are allowed"
            )
        payment, priced = _with_fine_tables(task)
        if not task.greeks.names:
            return priced
        found = refine(_with_greeks(payment, priced), task.options.report)
        return replace(found, errors=found.errors | priced.errors, warning=priced.warning or found.warning)
