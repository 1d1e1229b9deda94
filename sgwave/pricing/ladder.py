"""What an engine shows the controller: its knobs, and a solve at any setting of them."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Generic, NamedTuple, TypeVar

from ..backends import HOST, Backend
from .estimate import Figures, Solution, distance

Setting = TypeVar("Setting")  # an engine's own frozen value, which says where each of its knobs stands


@dataclass(frozen=True)
class Knob:
    """A source of error that a finer solve lowers, such as the levels of a mesh or the number of steps.

    Its error is measured from what its last turns changed, of which the controller sees at least `turns`. One turn
    divides that error by `least_gain` or more. A change that has fallen by more than `usual_gain` is taken for two
    solves that agree by chance. With `turns` 0 nothing is measured, and each trial predicts the error in its `bounds`.

    A knob that `turns_back` is measured instead by what one turn back changes, at every setting anew. If it `is_minor`,
    that waits until all else meets the tolerance.
    """

    name: str
    least_gain: float = 2.0
    usual_gain: float = 4.0
    turns: int = 2
    turns_back: bool = False
    is_minor: bool = False

    @property
    def has_history(self) -> bool:
        """Whether it is measured from its last turns."""
        return self.turns > 0 and not self.turns_back


class Turn(NamedTuple, Generic[Setting]):
    """A finer setting. Its `length` is in turns of the knob."""

    setting: Setting
    length: float = 1.0


class Cost(NamedTuple):
    """What a solve will take: the `unknowns` that `max_dofs` limits, and `memory` in bytes on a back end.

    `work` is in any unit that the solve's time is about proportional to.
    """

    unknowns: float
    memory: float
    work: float
    backend: Backend = HOST


@dataclass(frozen=True)
class Trial(Generic[Solution]):
    """One solve, with the error that is `allowed` on each of its `figures`.

    `bounds` holds the errors that the solve itself knows of, by source. Under a knob's name it adds to what is measured
    of that knob. Any other source, such as rounding, is one that no knob lowers. A bound may leave figures out.
    """

    solution: Solution
    figures: Figures
    allowed: Figures
    unknowns: int
    bounds: Mapping[str, Figures] = field(default_factory=dict)


class Ladder(ABC, Generic[Setting, Solution]):
    """The solves of one problem. It has no loop, no estimate and no check of the caller's limits."""

    knobs: Sequence[Knob]  # the controller first measures them in this order
    turns_back_together = False  # whether a turn gains so much that two knobs' changes cannot cancel enough to matter

    @abstractmethod
    def first(self) -> Iterable[Setting]:
        """Where to start. The controller takes the first of these that the limits allow and that it can solve."""

    @abstractmethod
    def turns(self, setting: Setting, knob: str, trial: Trial[Solution], miss: float) -> Iterable[Turn[Setting]]:
        """Finer settings of one knob, of which the controller takes the first that the limits allow and it can solve.

        `trial` is the solve at `setting`, and the knob's error is `miss` times what it may be, or infinite while it is
        not known. Where the knob has no finer setting, this raises `LimitReached`.
        """

    @abstractmethod
    def cost(self, setting: Setting) -> Cost:
        """It is known before anything large is built."""

    @abstractmethod
    def solve(self, setting: Setting) -> Trial[Solution]:
        """A frozen setting comes here without any coarser one before it, so it holds all that was learnt from them."""

    @abstractmethod
    def positions(self, setting: Setting) -> dict[str, Any]:
        """Where each knob stands, in plain JSON types."""

    def turned_back(self, setting: Setting, knobs: Sequence[str]) -> Setting | None:
        """With each of these knobs one turn coarser, if there is such a setting. Settings must then be hashable."""
        return None

    def cheaper(self, setting: Setting) -> Setting:
        """A coarser setting, at which the minor knobs err about as they do at this one."""
        return setting

    def change(self, knob: str, coarse: Trial[Solution], fine: Trial[Solution]) -> Figures:
        """What a turn has changed. A ladder may also look beside the points, where two solves cannot agree too."""
        return distance(fine.figures, coarse.figures)
