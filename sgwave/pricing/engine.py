"""What a discretisation offers to the table of routes."""

from abc import ABC, abstractmethod
from collections.abc import Sequence

from ..checks import Floats
from ..contracts.timeline import Timeline
from ..errors import InputError
from ..models import Process
from .derivatives import Valuation
from .estimate import Estimate
from .regions import Region
from .request import Options
from .task import Task


class Engine(ABC):
    """A family of spaces, with its own error estimate and its own way to the next space."""

    @abstractmethod
    def refusal(self, process: Process, timelines: Sequence[Timeline], options: Options) -> str | None:
        """Why it cannot serve these timelines, naming the field at fault, or None if it can."""

    @abstractmethod
    def solve(self, task: Task) -> Estimate[Valuation]:
        """Solve on the task's grid, or refine to its tolerance."""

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
