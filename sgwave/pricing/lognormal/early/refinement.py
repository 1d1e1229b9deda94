"""Meeting a tolerance with early exercise.

Exercise is not linear, so no adjoint solution predicts a block's effect exactly. Every error is therefore measured by
solving again: with more lines, with a finer main axis, and for an American option with twice the dates.
"""

from collections.abc import Callable

import numpy as np

from ....checks import Floats
from ....contracts import American
from ...derivatives import order_of
from ...request import Request
from ..axes import COARSE_CELL, WIDTH, MainAxis, main_cells, tail_error
from ..goals import Tolerance
from .induction import Continuation, Setup
from .minors import Lines, Values, first_lines
from .valuation import Valuation, fixed_dates, is_exercisable_today

_FIRST_STEPS, _MOST_STEPS = 32, 1024
_FINEST_MAIN = 7
_FREE_DATES = 4
_BYTES_PER_ENTRY = 100  # the vectors of one solve, and the solutions that are kept
_ROUNDING = 1e-13
_LOOSE = 3e-4  # from this rtol on, the main axis starts with wider cells
_TYPICAL_PRICE = 0.1  # of the payoff's size


class EarlyRefinement:
    """`allowed(values)` gives the error allowed on each of the values at `moves`."""

    def __init__(
        self,
        request: Request,
        setup: Setup,
        tolerance: Tolerance,
        moves: Floats,
        names: tuple[str, ...],
        allowed: Callable[[Values], Values],
    ) -> None:
        self._request, self._setup, self._moves, self._names, self._allowed = request, setup, moves, names, allowed
        self._cells = main_cells(setup.problem, setup.frame, tolerance.atol, request.method.surface_radius)
        self._memory = request.memory_limit(setup.backend)
        self._solves: dict[tuple[int, int, int], Continuation] = {}
        self._is_american = isinstance(request.contract, American)
        self.limit = ""
        self.values: Values = {}
        self._extra_levels, self._steps = 0, _FIRST_STEPS if self._is_american else 0
        self._coarseness = 1.0 if tolerance.rtol < _LOOSE or names else 2.0 if self._is_american else 4.0
        order = order_of(tuple(name for name in names if name != "vega" or not setup.vega))
        guess = float(tolerance.of(np.array([_TYPICAL_PRICE * setup.problem.size]))[0])
        self._lines = first_lines(setup, order, len(self._dates(self._steps)), moves, guess)
        if not self._fits(self._lines, 0, self._steps):
            self._lines = self._lines.fewest()
            needed = self._bytes(self._lines.size, self._main(0, self._steps))
            request.reserve(setup.backend, needed, "the smallest solve")
        self.errors = self._refine()
        self.valuation = self._valuation()
        self.errors["price"] = self.errors["price"] + tail_error(setup.problem, setup.frame, self._main(0, self._steps))
        self.excess = self._share(self.errors)

    def _dates(self, steps: int) -> Floats:
        contract = self._request.contract
        dates = contract.maturity * np.arange(1, steps + 1) / steps if steps else fixed_dates(contract)
        return dates[dates > 0]

    def _main(self, extra_levels: int, steps: int) -> MainAxis:
        """The cells must be about as narrow as the diffusion over the shortest step, or more dates do harm."""
        shares = self._dates(steps) / self._setup.problem.maturity
        cell = self._coarseness * np.sqrt((np.diff(shares, prepend=0.0) / (WIDTH**2 - 1 + shares)).min())
        level = int(np.clip(np.ceil(np.log2(COARSE_CELL / cell) - 0.1), 1, _FINEST_MAIN - 1))
        return MainAxis(self._cells, level + extra_levels)

    def _bytes(self, lines: int, main: MainAxis) -> float:
        columns = len(self._setup.problem.strikes) * (1 + len(self._setup.owners))
        return _BYTES_PER_ENTRY * lines * main.size * columns * len(self._setup.variants.coefficients)

    def _fits(self, lines: Lines, extra_levels: int, steps: int) -> bool:
        """Work grows with the dates as well, so beyond a few, `max_dofs` is shared among them."""
        main = self._main(extra_levels, steps)
        most, solves = self._request.method.max_dofs, len(self._dates(steps)) * len(self._setup.variants.coefficients)
        if main.level > _FINEST_MAIN or steps > _MOST_STEPS:
            self.limit = "the finest main axis, or the most dates"
        elif lines.size * main.size * max(1.0, solves / _FREE_DATES) > most:
            self.limit = f"max_dofs = {most:,}"
        elif self._bytes(lines.size, main) > self._memory:
            self.limit = f"the memory limit of {self._memory / 1e9:.3g} GB"
        else:
            return True
        return False

    def _valuation(self) -> Valuation:
        counts = [self._steps // 4, self._steps // 2, self._steps] if self._is_american else [0]
        keys = [(self._lines.size, self._extra_levels, steps) for steps in counts]
        self._solves = {key: solve for key, solve in self._solves.items() if key in keys}
        for key in keys:
            if key not in self._solves:
                lines, main, dates = self._lines, self._main(*key[1:]), self._dates(key[2])
                self._solves[key] = solve = Continuation(self._setup, lines.rule, lines.index_set, main, dates)
                self._request.report(f"{solve.space.size:,} unknowns at each of {len(dates)} dates")
        solves = tuple(self._solves[key] for key in keys)
        return Valuation(self._setup.problem, solves, is_exercisable_today(self._request.contract))

    def _change(self) -> Values:
        """Solve with the present settings, and return how far that moved each value."""
        before, self.values = self.values, self._valuation().values(self._moves, self._names)
        return {name: np.abs(values - before[name]) for name, values in self.values.items()}

    def _share(self, errors: Values) -> float:
        allowed = self._allowed(self.values)
        return max(
            float(np.nan_to_num(errors[name] / allowed[name], nan=np.inf, posinf=np.inf).max()) for name in errors
        )

    def _refine(self) -> Values:
        """A main axis or a set of dates that is twice as fine is counted on to gain a factor of 8 or 2."""
        self.values = self._valuation().values(self._moves, self._names)
        unknown = {name: np.full_like(values, np.inf) for name, values in self.values.items()}
        main = unknown
        while self._share(main) > 0.15 and self._fits(self._lines, self._extra_levels + 1, self._steps):
            self._extra_levels += 1
            change = self._change()
            main = {name: error / 7 for name, error in change.items()}
            if self._share(change) < 0.13:  # the coarser axis will do
                self._extra_levels -= 1
                main = {name: error * 8 / 7 for name, error in self._change().items()}
        if self._is_american and self._setup.problem.is_peaked:
            minor = self._refine_ridge(unknown)
            return {name: main[name] + minor[name] + _ROUNDING * np.abs(self.values[name]) for name in main}
        minor = self._refine_minors(0.4 if self._is_american else 0.8)
        dates = unknown if self._is_american else {name: np.zeros_like(values) for name, values in unknown.items()}
        while self._share(dates) > 0.45 and self._fits(self._lines, self._extra_levels, 2 * self._steps):
            self._steps *= 2
            dates = self._change()
            dates["price"] += self._valuation().unseen_error(self._moves)
        return {name: main[name] + minor[name] + dates[name] + _ROUNDING * np.abs(self.values[name]) for name in main}

    def _refine_ridge(self, unknown: Values) -> Values:
        """The lines and the dates together, since a ridge is as sharp as the diffusion over one step."""
        errors, changes = unknown, []
        lines = self._lines.for_steps(self._steps, self._allowed(self.values)["price"].min())
        if self._fits(lines, self._extra_levels, self._steps):
            self._lines = lines
            self._change()
        while self._share(errors) > 0.8:
            lines = self._lines.for_steps(2 * self._steps, self._allowed(self.values)["price"].min())
            if not self._fits(lines, self._extra_levels, 2 * self._steps):
                break
            self._lines, self._steps = lines, 2 * self._steps
            changes.append(self._change())
            if len(changes) > 1:  # one small change can be chance
                errors = self._valuation().ridge_errors(self._moves, self.values, self._steps)
                errors = {name: errors[name] + np.maximum(2 * changes[-1][name], changes[-2][name]) for name in errors}
                errors["price"] += lines.lost + self._valuation().unseen_error(self._moves)
        return errors

    def _refine_minors(self, share: float) -> Values:
        """Grow the lines until the values rest."""
        if not self._setup.frame.minors:
            return {name: np.zeros_like(values) for name, values in self.values.items()}
        history = [self.values]
        while True:
            allowed = self._allowed(self.values)["price"].min(axis=1)
            outlook = self._lines.outlook(self._valuation().solves[-1], history, allowed)
            if self._share(outlook.errors) <= share:
                return outlook.errors
            if (larger := outlook.larger()) is None:
                self.limit = "the finest level of an axis"
            if larger is None or not self._fits(larger, self._extra_levels, 2 * self._steps):
                return outlook.errors
            self._lines = larger
            self._change()
            history.append(self.values)

    def shortfall(self) -> str | None:
        """Why the tolerance is not met, if it is not."""
        if self.excess <= 1:
            return None
        limit = self.limit or "the limit of rounding"
        return f"The error estimate is {self.excess:.2g} times its tolerance. Refinement stopped at {limit}."
