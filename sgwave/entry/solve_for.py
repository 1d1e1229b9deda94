"""`solve_for`: the value of one term at which a price is met."""

import itertools
import warnings
from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from .. import checks
from ..backends.threads import serial_blas
from ..contracts import Contract
from ..contracts.timeline import Event, Timeline
from ..errors import AccuracyWarning, InputError, InputWarning, SolverError
from ..methods import Method
from ..models import Model
from ..pricing.derivatives import Valuation
from ..pricing.engine import Engine
from ..pricing.estimate import Estimate
from ..pricing.plan import plan
from ..pricing.task import Task
from .price import checked_request
from .terms import MovableTerm, term_of

_ROUNDS = (True, True, False)  # whether each search is on a frozen setting; a solve that chooses its own checks it
_STEPS = np.array([0.03, 0.1, 0.25, 0.5, 0.75, 1.0])  # from the term's present value toward either end of its range


class SolvedTerm(float):
    """The value of a term, as a number. `error_estimate` is its absolute error, from that of the price.

    `model` and `contract` have that value in place. `converged` says that the price met its tolerance there, and
    `solves` counts the prices that were found on the way.
    """

    error_estimate: float
    converged: bool
    model: Model
    contract: Contract
    solves: int

    @property
    def value(self) -> float:
        """The plain number."""
        return float(self)


def _price_of(found: Estimate[Valuation]) -> float:
    return float(found.figures["price"][0, 0])


def _shape(engine: Engine, task: Task) -> tuple[Any, ...]:
    return engine, [(len(timeline.events), timeline.american, timeline.wall is None) for timeline in task.timelines]


def _side_by_side(first: Timeline, second: Timeline) -> Timeline | None:
    """The batch of two timelines that differ only in their cash, or None if they differ in more."""

    def shape(event: Event) -> tuple[Any, ...]:
        granted = None if event.granted is None else round(event.granted, 12)
        return event.time, event.state, event.to, event.amount.units, event.where.side, event.where.level, granted

    if first.has_choice or first.weight != second.weight or [*map(shape, first.events)] != [*map(shape, second.events)]:
        return None
    events = [
        replace(event, amount=replace(event.amount, cash=np.array([event.amount.cash, other.amount.cash])))
        for event, other in zip(first.events, second.events, strict=True)
    ]
    return replace(first, events=events)


class _RootSearch:
    """The price as a function of the term."""

    def __init__(
        self, term: MovableTerm, target: float, planned: Callable[[Model, Contract], tuple[Engine, Task]]
    ) -> None:
        self._term = term
        self._target = target
        self._planned = planned
        self.solves = 0

    def _solve(self, engine: Engine, task: Task) -> Estimate[Valuation]:
        self.solves += 1
        return engine.solve(task)

    def _plan(self, value: float) -> tuple[Engine, Task]:
        return self._planned(*self._term.at(value))

    def _refuse(self, prices: list[float]) -> InputError:
        term = self._term
        return InputError(
            f"price is {self._target:g}, which no {term.name} from {term.low:.4g} to {term.high:.4g} meets; those give "
            f"prices from {min(prices):.6g} to {max(prices):.6g}"
        )

    def linear(self) -> tuple[float, float, str | None] | None:
        """The value, its error and any warning, from one solve of two columns, if the term only scales some cash."""
        term = self._term
        if term.typical is None:
            return None
        values = term.typical * np.array([0.01, 2.0])
        engine, task = self._plan(values[0])
        others = self._plan(values[1])[1].timelines
        pairs = [_side_by_side(*pair) for pair in zip(task.timelines, others, strict=False)]
        timelines = [timeline for timeline in pairs if timeline is not None]
        if not len(timelines) == len(others) == len(task.timelines):
            return None
        found = self._solve(engine, replace(task, timelines=timelines))
        prices = found.figures["price"][:, 0]
        slope = float(np.diff(prices)[0] / np.diff(values)[0])
        ends = [float(prices[0] + slope * (end - values[0])) for end in (term.low, term.high)]
        if not min(ends) <= self._target <= max(ends) or not slope:
            raise self._refuse(ends)
        value = values[0] + (self._target - prices[0]) / slope
        share = (value - values[0]) / np.diff(values)[0]
        error = found.errors["price"][:, 0] @ np.abs([1 - share, share]) / abs(slope)
        return float(value), float(error), found.warning

    def _outward(self, start: float, gap: Callable[[float], float]) -> Iterator[tuple[float, float]]:
        """Neighbouring values, first on the side where the price comes closer to the target."""
        sides = [
            [start, *(start + _STEPS * (end - start))] for end in (self._term.low, self._term.high) if end != start
        ]
        if gap(sides[0][1]) * np.sign(gap(start)) > abs(gap(start)):
            sides.reverse()
        for side in sides:
            yield from itertools.pairwise(side)

    def _root(self, start: float, first: Estimate[Valuation], setting: Any) -> tuple[float, float]:
        """Where the price meets the target, and its slope there. The `setting` serves problems of the first's shape."""
        from scipy.optimize import brentq

        shape = _shape(*self._plan(start))
        gaps = {start: _price_of(first) - self._target}

        def gap(value: float) -> float:
            if value not in gaps:
                engine, task = self._plan(value)
                frozen = setting if _shape(engine, task) == shape else None
                gaps[value] = _price_of(self._solve(engine, replace(task, frozen=frozen))) - self._target
            return gaps[value]

        for near, far in self._outward(start, gap):
            if gap(near) * gap(far) <= 0 and gap(near) != gap(far):
                slope = (gap(far) - gap(near)) / (far - near)
                resolution = float(first.allowed["price"].min()) / abs(slope)
                root = brentq(gap, near, far, xtol=resolution / 20)
                beside = root + (1 if root < (near + far) / 2 else -1) * abs(far - near) / 20
                return root, (gap(beside) - gap(root)) / (beside - root)
        raise self._refuse([self._target + miss for miss in gaps.values()])

    def general(self) -> tuple[float, float, str | None]:
        """The same by a search. A frozen setting has no noise from refinement, but it was chosen for another value."""
        value = float(np.clip(self._term.present, self._term.low, self._term.high))
        found = self._solve(*self._plan(value))
        for is_frozen in _ROUNDS:
            try:
                value, slope = self._root(value, found, found.setting if is_frozen else None)
            except (InputError, SolverError):  # far from its own value, a frozen setting proves nothing
                value, slope = self._root(value, found, None)
            found = self._solve(*self._plan(value))
            miss = abs(_price_of(found) - self._target)
            error = float((miss + found.errors["price"][0, 0]) / abs(slope)) if slope else np.inf
            if miss <= found.allowed["price"][0, 0] / 2:
                return value, error, found.warning
        return value, error, f"The price misses its target by {miss:.3g}: it may jump in the {self._term.name}."


def solve_for(
    model: Model,
    contract: Contract,
    term: str,
    *,
    price: float,
    method: Method | None = None,
    rtol: float = 1e-4,
    atol: float | None = None,
    today: Any = None,
    backend: str = "auto",
) -> SolvedTerm:
    """The value of a `term` at which the contract is worth `price`, as a number with an `error_estimate`.

    A note's terms are "coupon" (its amount or its rate), "coupon_barrier", "autocall", "redemption", "knock_in" and
    "spread". Other contracts have a "strike", and a barrier "lower" and "upper". "correlation" is the model's, common
    to all pairs. Of a term that differs by date the first date's value is found: coupons keep their ratios, and levels
    their steps. The other arguments are those of `price`. The value nearest to the present one is searched first.
    The result also has `converged`, the count of `solves`, and the `model` and `contract` with the value in place.
    """
    target = checks.number("price", price)

    def planned(model: Model, contract: Contract) -> tuple[Engine, Task]:
        request = checked_request(
            model, contract, method, rtol=rtol, atol=atol, greeks=(), sensitivities=(), maturities=None, today=today,
            backend=backend, executor=None, progress=None,
        )  # fmt: skip
        if request.options.grid or np.ndim(getattr(request.contract.payoff, "strike", 0.0)):
            raise InputError("solve_for takes one strike and no grid method, which has no estimate of its error")
        return plan(request)

    with serial_blas():
        planned(model, contract)  # which checks the arguments as they are given, and warns of slips in them
        chosen = term_of(term, model, contract)
        search = _RootSearch(chosen, target, planned)
        with warnings.catch_warnings(action="ignore", category=InputWarning):
            value, error, warning = search.linear() or search.general()
    if warning is not None:
        warnings.warn(warning, AccuracyWarning, stacklevel=2)
    solved = SolvedTerm(value)
    solved.model, solved.contract = chosen.at(value)
    solved.error_estimate = error
    solved.converged = warning is None
    solved.solves = search.solves
    return solved
