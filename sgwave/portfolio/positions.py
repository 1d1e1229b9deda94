"""One trade in the market of its own assets, and its solves."""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

from ..engines.catalog import ENGINES
from ..entry.price import is_finite
from ..errors import InputError
from ..pricing.derivatives import Valuation
from ..pricing.engine import Engine
from ..pricing.estimate import Estimate
from ..pricing.options import Options
from ..pricing.plan import plan, solve
from ..pricing.request import Request
from ..pricing.task import Task
from .market import Market
from .trades import Trade


class Accuracy(NamedTuple):
    """The caller's tolerance on one unit of each contract, and the means of its solves."""

    rtol: float
    atol: float | None
    options: Options


class Planned(NamedTuple):
    """A task, and the engine that takes it."""

    engine: Engine
    task: Task

    def solved(self) -> Estimate[Valuation]:
        """The figures at the task's points."""
        found = solve(self.engine, self.task)
        if not is_finite(found):
            raise InputError("market and maturity give values beyond the range of floating-point numbers")
        return found

    def loosened(self, factor: float, extra_turns: int) -> "Planned":
        """With so many times its tolerance, and then some more turns of each knob."""
        tolerance = self.task.tolerance
        loose = replace(tolerance, rtol=factor * tolerance.rtol, given_atol=factor * tolerance.atol)
        options = replace(self.task.options, extra_turns=extra_turns)
        return self._replace(task=replace(self.task, tolerance=loose, options=options))

    def frozen_as(self, other: "Planned", setting: Any) -> "Planned":
        """On a setting that was found for another task, if the market's move has left the two alike."""

        def shape(planned: Planned) -> tuple[Any, ...]:
            timelines = planned.task.timelines
            return planned.engine, [(len(each.events), each.american, each.wall is None) for each in timelines]

        options = replace(self.task.options, extra_turns=other.task.options.extra_turns)
        task = replace(self.task, tolerance=other.task.tolerance, options=options)
        return self._replace(task=replace(task, frozen=setting) if shape(self) == shape(other) else task)


def price_of(found: Estimate[Valuation]) -> float:
    """That at today's spots."""
    return float(found.figures["price"][0, 0])


@dataclass(frozen=True)
class Position:
    """All that a worker needs for one trade. The `market` holds the trade's assets alone, in the trade's order."""

    trade: Trade
    market: Market
    accuracy: Accuracy

    def planned(
        self, market: Market | None = None, years: float = 0.0, greeks: tuple[str, ...] = (),
        sensitivities: tuple[str, ...] = (),
    ) -> Planned:  # fmt: skip
        """The task of these figures, in a shift of its market and after some years."""
        model, contract = self.trade.terms_in(market or self.market, years)
        rtol, atol, options = self.accuracy
        return Planned(*plan(Request(model, contract, options.started(), ENGINES, rtol, atol, greeks, sensitivities)))
