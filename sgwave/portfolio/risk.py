"""The risk of each trade: from the engine's own derivatives where it has them, and otherwise from differences."""

from collections import defaultdict
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np

from ..checks import Floats
from ..entry.batches import solved_together
from ..errors import InputError, SolverError
from ..pricing.derivatives import Valuation
from ..pricing.estimate import Estimate, Figures, shares_of
from ..pricing.greeks import SENSITIVITY, Greeks
from ..pricing.tolerance import Tolerance
from .differences import Differencer
from .marginals import has_moved_off
from .measures import CASH, SKEWS, VEGAS, Entry, entries_of
from .positions import Planned, Position

COLUMNS = ("measure", "asset", "other", "tenor", "value", "error", "converged")


class Figure(NamedTuple):
    """The value of an entry in its figure's unit."""

    value: float = np.nan
    error: float = np.nan
    converged: bool = False


FAILED = [("value", None, None, np.nan, *Figure())]  # the one row of a trade that has no value


class TradeRisk(NamedTuple):
    """A trade's rows, with the `COLUMNS`, and why any of them is missing or has not converged."""

    rows: list[tuple[Any, ...]]
    problem: str | None


class _RiskTolerance(Tolerance):
    """Skew may be off by as much as vega: both are for a point of volatility, and skew is a difference of vegas."""

    def allowed(self, figures: Figures, greeks: Greeks) -> Figures:
        allowed = super().allowed(figures, greeks)
        if VEGAS in allowed and SKEWS in allowed:
            allowed[SKEWS] = np.maximum(allowed[SKEWS], allowed[VEGAS])
        return allowed


def _errors_of(planned: Planned, found: Estimate[Valuation], name: str) -> Floats:
    """Where an engine watches a figure as a whole, each entry gets that share of its tolerance."""
    if name in found.errors and found.errors[name].shape == found.figures[name].shape:
        return found.errors[name]
    return shares_of(found.errors, found.allowed).get(name, found.share) * planned.task.allowed(found.figures)[name]


@dataclass
class _Work:
    """The entries of a position by figure, and what has been found of them."""

    position: Position
    entries: dict[str, list[Entry]]
    found: dict[str, list[Figure]] = field(default_factory=dict)
    problems: list[str] = field(default_factory=list)

    @classmethod
    def of(cls, position: Position, order: tuple[str, ...], measures: Sequence[str]) -> "_Work":
        entries = defaultdict(list)
        for entry in entries_of(position.market, order):
            if entry.measure in measures or entry.measure == "value":
                entries[entry.figure].append(entry)
        work = cls(position, dict(entries))
        if SKEWS in entries and position.trade.model_name(position.market) == "black-scholes":
            work.found[SKEWS] = [Figure(0.0, 0.0, True)] * len(entries[SKEWS])
        return work

    @property
    def missing(self) -> list[str]:
        return [name for name in self.entries if name not in self.found]

    @property
    def of_engine(self) -> list[str]:
        """The missing figures that mean to an engine what they mean under `Market.shifted`."""
        trade, market = self.position.trade, self.position.market
        others = {CASH}
        if not trade.follows_spots(market):
            others |= {"delta", "gamma"}
        if trade.model_name(market) != "black-scholes":  # a smile keeps its shape as time passes
            others.add("theta")
        if trade.model_name(market) == "gaussian-copula" and any(map(has_moved_off, market.smiles)):
            others |= {VEGAS, SKEWS}
        return [name for name in self.missing if name not in others]

    def planned(self, names: Sequence[str]) -> Planned:
        greeks = tuple(name for name in names if name != "price" and not name.startswith(SENSITIVITY))
        kinds = tuple(name.removeprefix(SENSITIVITY) for name in names if name.startswith(SENSITIVITY))
        engine, task = self.position.planned(greeks=greeks, sensitivities=kinds)
        return Planned(engine, replace(task, tolerance=_RiskTolerance(**vars(task.tolerance))))

    def take(self, names: Sequence[str], planned: Planned, found: Estimate[Valuation]) -> None:
        """Keep these figures of a solve. A price is not held back by Greeks that have not converged."""
        if found.warning:
            self.problems.append(found.warning)
        for name in names:
            if name == "price" and found.warning and len(names) > 1:
                continue
            values, errors = (
                np.atleast_1d(part[0, 0]) for part in (found.figures[name], _errors_of(planned, found, name))
            )
            places = (entry.place or (0,) for entry in self.entries[name])
            self.found[name] = [Figure(values[place], errors[place], not found.warning) for place in places]

    def ask_engine(self, names: Sequence[str]) -> None:
        planned = self.planned(names)
        self.take(names, planned, planned.solved())

    def difference(self, name: str, differencer: Differencer) -> None:
        entries = self.entries[name]
        try:
            found = differencer.estimate(entries)
        except (InputError, SolverError) as error:
            self.problems.append(f"{entries[0].measure}: {error}")
            return
        if found.warning:
            self.problems.append(found.warning)
        pairs = zip(found.figures[name][0, 0], found.errors[name][0, 0], strict=True)
        self.found[name] = [Figure(value, error, not found.warning) for value, error in pairs]

    def finish(self) -> None:
        """All figures at once. If that is refused they are taken one by one, so that the others are not lost."""
        if len(self.of_engine) > 1:
            with suppress(InputError):
                self.ask_engine(self.of_engine)
        if "price" in self.missing:
            self.ask_engine(["price"])
        for name in self.of_engine:
            with suppress(InputError):
                self.ask_engine([name])
        differencer = Differencer(self.position)
        for name in self.missing:
            self.difference(name, differencer)

    def result(self) -> TradeRisk:
        quantity = self.position.trade.quantity
        rows = []
        for name, entries in self.entries.items():
            for entry, figure in zip(entries, self.found.get(name, [Figure()] * len(entries)), strict=True):
                value = float(quantity * entry.unit * figure.value) + 0.0  # never −0
                error = float(abs(quantity) * entry.unit * figure.error)
                rows.append((entry.measure, entry.asset, entry.other, entry.tenor, value, error, figure.converged))
        return TradeRisk(rows, self.problems[0] if self.problems else None)


def _share_launches(works: Sequence[_Work]) -> None:
    planned = {}
    for number, work in enumerate(works):
        with suppress(Exception):  # it is raised again when the trade is by itself
            planned[number] = work.planned(work.of_engine)
    for number, found in solved_together(planned).items():
        works[number].take(works[number].of_engine, planned[number], found)


def risk_of(positions: Sequence[Position], order: tuple[str, ...], measures: Sequence[str]) -> list[Any]:
    """A `TradeRisk` for each position, or the exception that it raised. Those of one shape share their launches."""
    works = [_Work.of(position, order, measures) for position in positions]
    if len(works) > 1:
        _share_launches(works)
    results: list[Any] = []
    for work in works:
        try:
            work.finish()
            results.append(work.result())
        except Exception as error:  # whatever one trade raises, the rest of the portfolio is still wanted
            results.append(error.with_traceback(None))
    return results
