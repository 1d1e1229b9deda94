"""Error estimates for an `Induction`, and the way from each space to the next.

A choice is not linear, so no adjoint solution predicts a block's effect exactly. Every error is therefore measured by
solving again: with a finer main axis, with more lines, and for an American option with twice the steps.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from ...backends import select_backend, work
from ...checks import Floats
from ...errors import InputError
from ...methods import Aggregation
from ...pricing.derivatives import Valuation
from ...pricing.estimate import Estimate, Figures, LimitReached, distance, filled, refine, scaled, share_of, total
from ...pricing.pointwise import value_of
from ...pricing.task import Task
from ..american import doubt_beside, is_rough
from .axes import COARSE_CELL, WIDTH, MainAxis, main_cells, tail_error
from .european import check_pairs
from .frame import Frames
from .induction import Induction, MovingFrame
from .law import Law
from .minors import FullLines, MinorLines, first_lines
from .reduction import Reduction
from .solution import described
from .variants import expanded, only

MOST_MIXED_ASSETS = 50
_NEAR, _AROUND = 0.01, 0.25  # the spread of the nodes: for today's spots alone, and for one standard deviation
_FIRST_STEPS, _MOST_STEPS = 8, 2048
_FINEST_MAIN = 7
_FREE_DATES = 4  # beyond these, `max_dofs` is shared among the dates, since work grows with them too
_BYTES_PER_ENTRY = 100  # the vectors of one solve, and the solutions that are kept
_ROUNDING = 1e-13
_LOOSE = 3e-4  # from this rtol on, the main axis starts with wider cells
_TYPICAL_PRICE = 0.1  # of the payoff's size
_MAIN_SHARE, _STEPS_SHARE = 0.15, 0.45  # of the tolerance; the lines have the rest
_MIXING_SHARE = 0.1  # of rtol, for the last term of a series. It is a ripple, of which today's price feels little
_MAIN_GAIN = 8  # what halving the main axis's cells is counted on to gain


@dataclass(frozen=True)
class _Size:
    """The lines, the main axis's levels beyond those that the dates need, and an American's steps."""

    lines: MinorLines
    extra_levels: int
    steps: int


@dataclass(frozen=True)
class _Solve:
    """One walk of the timeline."""

    size: _Size
    space: Induction
    valuation: Valuation
    figures: Figures


class _Search:
    """The three sources of error are brought down in turn. `_errors` holds the latest estimate of each."""

    def __init__(self, task: Task, moving: MovingFrame, order: int) -> None:
        self._task, self._moving, [self._timeline] = task, moving, task.timelines
        self._cells = main_cells(moving.law, moving.frame, task.tolerance.least, task.region.radius)
        self._memory, self._limit = task.options.memory_limit(moving.backend), "the limit of rounding"
        self._errors: dict[str, Figures] = {}
        self._shares = np.array([moving.at(date).shares[-1] for date in self._timeline.dates.tolist()])
        steps = _FIRST_STEPS if self._timeline.american else 0
        guess = float(task.tolerance.of_price(np.array(_TYPICAL_PRICE * task.tolerance.size)))
        size = _Size(first_lines(moving, order, steps or len(self._timeline.dates), task.moves, guess), 0, steps)
        if not self._fits(size):
            size = replace(size, lines=size.lines.fewest())
            task.options.reserve(moving.backend, self._bytes(size), "the smallest solve")
        self._last = self._solve(size)

    def _main(self, size: _Size) -> MainAxis:
        """The cells must be about as narrow as the diffusion over the shortest step, or more dates do harm."""
        shares = self._shares
        steps = np.minimum(np.diff(shares, prepend=0.0), 1 / size.steps if size.steps else 1.0)
        coarseness = 1.0 if self._task.tolerance.rtol < _LOOSE or self._task.greeks.names else 4.0
        coarseness = min(2 * coarseness, 2.0) if size.steps else coarseness
        cell = coarseness * np.sqrt((steps / (WIDTH**2 - 1 + shares))[steps > _ROUNDING].min())
        level = int(np.clip(np.ceil(np.log2(COARSE_CELL / cell) - 0.1), 1, _FINEST_MAIN - 1))
        return MainAxis(self._cells, level + size.extra_levels)

    def _bytes(self, size: _Size) -> float:
        return _BYTES_PER_ENTRY * size.lines.size * self._main(size).size * self._moving.columns

    def _fits(self, size: _Size) -> bool:
        main, most = self._main(size), self._task.options.adaptive.max_dofs
        events = max(size.steps, len(self._timeline.dates)) * len(self._moving.variants.coefficients)
        if main.level > _FINEST_MAIN or size.steps > _MOST_STEPS:
            self._limit = "the finest main axis, or the most steps"
        elif size.lines.size * main.size * max(1.0, events / _FREE_DATES) > most:
            self._limit = f"max_dofs = {most:,}"
        elif self._bytes(size) > self._memory:
            self._limit = f"the memory limit of {self._memory / 1e9:.3g} GB"
        else:
            return True
        return False

    def _solve(self, size: _Size) -> _Solve:
        main, dates = self._main(size), max(size.steps, len(self._timeline.dates))
        entries = size.lines.size * main.size * self._moving.columns
        cost = 2 * dates * work.ONE_DATE  # a search goes on to solve at least as much again
        moving = replace(self._moving, backend=select_backend(self._task.options.backend, entries, cost))
        space = Induction(moving, size.lines.rule, size.lines.index_set, main, size.steps)
        worth, details = value_of(self._timeline, self._task.greeks, space), described(space.space, [])
        valuation = Valuation([(1.0, worth)], space.space.size, moving.backend.name, details)
        return _Solve(size, space, valuation, self._task.figures(valuation))

    def _share(self, errors: Figures) -> float:
        return share_of(errors, self._task.allowed(self._last.figures))

    def _estimate(self) -> Estimate[Valuation]:
        figures = self._last.figures
        errors = total({name: _ROUNDING * np.abs(values) for name, values in figures.items()}, *self._errors.values())
        errors["price"] += tail_error(self._moving.law, self._moving.frame, self._main(self._last.size))
        return self._task.estimate(self._last.valuation, figures, errors)

    def _refine_main(self) -> Iterator[Estimate[Valuation]]:
        while self._share(self._errors["main"]) > _MAIN_SHARE:
            coarse = self._last
            if not self._fits(finer := replace(coarse.size, extra_levels=coarse.size.extra_levels + 1)):
                return
            self._last = self._solve(finer)
            change = distance(self._last.figures, coarse.figures)
            self._errors["main"] = scaled(change, 1 / (_MAIN_GAIN - 1))
            if self._share(as_it_was := scaled(change, _MAIN_GAIN / (_MAIN_GAIN - 1))) <= _MAIN_SHARE:
                self._last, self._errors["main"] = coarse, as_it_was
            yield self._estimate()

    def _refine_lines(self, share: float) -> Iterator[Estimate[Valuation]]:
        history = [self._last.figures]
        while True:
            size, allowed = self._last.size, self._task.allowed(self._last.figures)["price"].min(axis=1)
            outlook = size.lines.outlook(self._last.space, history, allowed)
            self._errors["lines"] = outlook.errors
            yield self._estimate()
            if self._share(outlook.errors) <= share:
                return
            if (larger := outlook.larger()) is None:
                self._limit = "the finest level of an axis"
            if larger is None or not self._fits(replace(size, lines=larger, steps=4 * size.steps)):
                return
            self._last = self._solve(replace(size, lines=larger))
            history.append(self._last.figures)

    def _moves(self, steps: int) -> Floats:
        """One step's deviation along the main axis, or if the obstacle is rough along each."""
        law, frame = self._moving.law, self._moving.frame
        moves = (np.linalg.pinv(law.powers) @ frame.loadings).T / np.sqrt(steps)
        return moves if is_rough(self._timeline) else moves[-1:]

    def _refine_steps(self) -> Iterator[Estimate[Valuation]]:
        before = filled(self._last.figures, np.inf)
        while self._share(self._errors["steps"]) > _STEPS_SHARE:
            coarse, size = self._last, replace(self._last.size, steps=2 * self._last.size.steps)
            if isinstance(size.lines, FullLines) and is_rough(self._timeline):  # a ridge is as sharp as one step
                allowed = self._task.allowed(coarse.figures)["price"].min()
                size = replace(size, lines=size.lines.for_steps(size.steps, allowed))
            if not self._fits(size):
                return
            self._last = self._solve(size)
            change = distance(self._last.figures, coarse.figures)
            solves = coarse.valuation, self._last.valuation
            beside = doubt_beside(self._timeline, self._task.points, self._moves(size.steps), *solves)
            change["price"] = np.maximum(change["price"], beside)
            self._errors["steps"] = {name: np.maximum(change[name], before[name] / 3) for name in change}
            before = change
            yield self._estimate()

    def estimates(self) -> Iterator[Estimate[Valuation]]:
        """See `refine`."""
        is_american, unknown = self._timeline.american, filled(self._last.figures, np.inf)
        lines_follow_steps = isinstance(self._last.size.lines, FullLines) and is_rough(self._timeline)
        has_lines = self._moving.frame.minors > 0 and not lines_follow_steps
        self._errors = {
            name: unknown for name, wanted in [("main", True), ("lines", has_lines), ("steps", is_american)] if wanted
        }
        yield self._estimate()
        yield from self._refine_main()
        if has_lines:
            yield from self._refine_lines(1 - _MAIN_SHARE - (_STEPS_SHARE if is_american else 0.01))
        if is_american:
            yield from self._refine_steps()
        raise LimitReached(self._limit)


def solve_by_induction(task: Task, law: Law, reduction: Reduction | None = None) -> Estimate[Valuation]:
    """The task's one timeline in the full model, or in an expansion around the reduced one."""
    greeks, method = task.greeks, task.options.method
    order = 2 if {"vols", "correlation"} & set(greeks.variables) else max(greeks.order, int(bool(greeks.names)))
    check_pairs(law, order)
    if reduction is None:
        frame = next(iter(Frames(law, order > 0, is_rough(task.timelines[0]))))
        variants = only(frame)
    else:
        assert isinstance(method, Aggregation)
        law, (frame, variants) = reduction.law, expanded(reduction, method.order, order > 0, task.is_on_surface)
    spread = _AROUND * task.region.radius**2 if task.is_on_surface else _NEAR
    backend = select_backend(task.options.backend)
    accuracy = 1e-3 * max(task.tolerance.least, 1e-15 * task.tolerance.size)
    mixing_accuracy = max(_MIXING_SHARE * task.tolerance.share * task.tolerance.rtol, _ROUNDING)
    dates = task.timelines[0].dates
    moving = MovingFrame(law, frame, variants, backend, spread, greeks.directions, accuracy, mixing_accuracy, dates)
    if moving.is_mixed and frame.minors >= MOST_MIXED_ASSETS:
        raise InputError(
            f"vols has curves of different shapes on {len(law.means)} assets; a contract with several dates takes at "
            f"most {MOST_MIXED_ASSETS}, because each step then couples every pair of axes"
        )
    found = refine(_Search(task, moving, order).estimates(), task.options.report)
    if reduction is None:
        return found
    details = found.solution.details | {"terms": len(variants.coefficients)}
    return replace(found, solution=replace(found.solution, details=details))
