"""What `pricing` knows of an engine."""

import time
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, replace

from ..checks import Floats
from ..contracts.timeline import Timeline
from ..errors import InputError, SolverError
from ..models import Process
from .derivatives import Valuation
from .estimate import Estimate
from .needs import Offer, Problem
from .options import Options
from .regions import Region
from .task import Task


class Engine(ABC):
    """A family of spaces. It says what it offers, and solves a task through the controller."""

    name: str
    offers: Sequence[Offer] = ()
    is_shortcut = False  # for special cases of what others take, so that no refusal speaks of it

    def obstacle(self, problem: Problem) -> str | None:
        """What in the numbers of a problem that fits an offer still rules it out. It names the field at fault."""
        return None

    def cost(self, problem: Problem, offered: float) -> float:
        """That of its offer, unless the problem is one on which it is slower than usual."""
        return offered

    def may_fail(self, problem: Problem) -> bool:
        """Whether the next engine should stand by."""
        return False

    @abstractmethod
    def solve(self, task: Task) -> Estimate[Valuation]:
        """Solve on the task's grid or frozen setting, or else to its tolerance."""

    def is_final(self, task: Task, found: Estimate[Valuation]) -> bool:
        """For one that `may_fail`: whether the next engine would do no better."""
        return found.share <= 1

    def shares_launches(self, task: Task) -> bool:
        """Whether `solve_together` takes this task of today's price."""
        return False

    def solve_together(self, tasks: Sequence[Task]) -> dict[Task, Estimate[Valuation]]:
        """What `solve` would give, for those tasks that could share their launches with others."""
        return {}

    def boundary(self, task: Task, times: Floats) -> Estimate[Floats]:
        """The lowest and the highest move of one asset at which an American is exercised: (strikes, times, 2)."""
        raise InputError(
            "model has no exercise boundary in one spot here: that needs one asset with some variance, under "
            "Black-Scholes or a Lévy model, a payoff that is no function, and the CPU; see exercise_now"
        )

    def size(self, process: Process, timelines: Sequence[Timeline]) -> float:
        """The size of the payoff, of which the default `atol` is a share."""
        return max(timeline.size for timeline in timelines)

    def region(self, process: Process, maturity: float, options: Options) -> Region:
        """Where the surface is valid."""
        return Region(process, maturity, options.adaptive.surface_radius)

    def probes(self, task: Task, over_states: bool) -> Floats | None:
        """Points that stand for the whole region, so that one solve serves it. None watches the task's own points."""
        return None


@dataclass(frozen=True)
class WithFallback(Engine):
    """The `first` engine, and where it fails the `second`. Its setting is an engine with that engine's setting."""

    first: Engine
    second: Engine

    def _by(self, engine: Engine, task: Task) -> Estimate[Valuation]:
        found = engine.solve(task)
        return replace(found, engine=engine.name, setting=(engine, found.setting))

    def solve(self, task: Task) -> Estimate[Valuation]:
        if task.frozen is not None:
            engine, setting = task.frozen
            return self._by(engine, replace(task, frozen=setting))
        try:
            found = self._by(self.first, task)
        except (SolverError, InputError):
            return self._by(self.second, task)
        if self.first.is_final(task, found) or time.time() > task.options.deadline:
            return found
        other = self._by(self.second, task)
        return found if found.share < other.share else other

    def boundary(self, task: Task, times: Floats) -> Estimate[Floats]:
        try:
            return self.first.boundary(task, times)
        except SolverError:
            return self.second.boundary(task, times)

    def region(self, process: Process, maturity: float, options: Options) -> Region:
        return self.second.region(process, maturity, options)
