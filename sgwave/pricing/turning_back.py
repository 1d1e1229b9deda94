"""A knob's error from what one turn back changes at the present setting.

Where one knob hides another's error, as a coarse axis does that of the next, an earlier turn says little once the
others have moved. And a knob that seldom matters need not be measured until all the others are fine enough.
"""

from collections.abc import Sequence
from contextlib import suppress
from typing import Generic

import numpy as np

from ..errors import SolverError
from .estimate import Figures, Solution, distance, filled, scaled, share_of, total
from .ladder import Knob, Ladder, Setting, Trial

_MINOR_SHARE = 0.25  # of the tolerance, up to which the minor knobs need be measured only at a cheaper setting

Errors = dict[str, Figures]  # by knob


class TurningBack(Generic[Setting, Solution]):
    """For those knobs of a ladder that say so. It keeps the figures of every solve, and repeats none."""

    def __init__(self, ladder: Ladder[Setting, Solution]) -> None:
        self._ladder = ladder
        self._major = [knob for knob in ladder.knobs if knob.turns_back and not knob.is_minor]
        self._minor = [knob for knob in ladder.knobs if knob.turns_back and knob.is_minor]
        self._solved: dict[Setting, Figures] = {}

    @property
    def has_knobs(self) -> bool:
        """Whether there is anything to measure."""
        return bool(self._major or self._minor)

    def errors(self, setting: Setting, trial: Trial[Solution], others: Figures) -> Errors:
        """`others` is the error from all other sources. Minor knobs are left out while the sum is too large."""
        self._solved[setting] = trial.figures

        def share(errors: Errors) -> float:
            return share_of(total(others, *errors.values()), trial.allowed)

        if self._ladder.turns_back_together:
            together = self._together(setting, self._major + self._minor)
            if share(together) <= 1:
                return together
        major = self._each(setting, self._major)
        if not self._minor or share(major) > 1:
            return major
        minor = self._together(self._ladder.cheaper(setting), self._minor)
        if share(major | minor) > 1 or share_of(total(*minor.values()), trial.allowed) > _MINOR_SHARE:
            minor = self._each(setting, self._minor)
        return major | minor

    def _figures(self, setting: Setting) -> Figures:
        if setting not in self._solved:
            self._solved[setting] = self._ladder.solve(setting).figures
        return self._solved[setting]

    def _each(self, setting: Setting, knobs: Sequence[Knob]) -> Errors:
        return {knob.name: self._together(setting, [knob])[knob.name] for knob in knobs}

    def _together(self, setting: Setting, knobs: Sequence[Knob]) -> Errors:
        """The knobs share the change equally. What is left of each error is a geometric series at its least gain."""
        change = filled(next(iter(self._solved.values())), np.inf)
        coarser = self._ladder.turned_back(setting, [knob.name for knob in knobs])
        if coarser is not None:
            with suppress(SolverError):
                change = distance(self._figures(setting), self._figures(coarser))
        return {knob.name: scaled(change, 1 / (len(knobs) * (knob.least_gain - 1))) for knob in knobs}
