"""What the driver needs of a space. It is told amounts and places, and knows no contract."""

from abc import ABC, abstractmethod
from typing import Generic, TypeVar

from ..checks import Floats
from ..contracts.timeline import Amount, Timeline, Where
from .derivatives import Readable

Function = TypeVar("Function")


class Discretisation(ABC, Generic[Function]):
    """Functions of the process at one time, with a column for each strike and for each of its sensitivities.

    A discretisation is built for one timeline, from which it takes the aggregate, the wall, and the places and steps
    that it has to resolve. No method changes its arguments.
    """

    blurs = True  # whether `gain` is a projection, and not exact

    @abstractmethod
    def nothing(self) -> Function:
        """The function 0."""

    @abstractmethod
    def add(self, u: Function, weight: float, v: Function) -> Function:
        """u + weight v."""

    @abstractmethod
    def gain(self, time: float, amount: Amount, given_up: Function | None, where: Where, optional: bool) -> Function:
        """The projection of amount − given_up where the condition holds, and if `optional` only where it is positive.

        The condition is never an `outside` one.
        """

    @abstractmethod
    def advance(self, u: Function, later: float, earlier: float) -> Function:
        """What u at the later time is worth at the earlier one: the pricing equation, within the timeline's wall."""

    def advance_watched(self, values: dict[str, Function], later: float, earlier: float) -> dict[str, Function]:
        """`advance` for all states at once, between which the timeline's watch may switch."""
        raise NotImplementedError("this space takes a watch only when it is spelled out")

    def before_dividend(self, u: Function, time: float, drops: Floats) -> Function:
        """From the value just after each spot falls by its share `drops` of today's spot, to that just before."""
        raise NotImplementedError("the spots cannot fall on this space")

    def hold(self, timeline: Timeline, u: Function, later: float, earlier: float) -> Function:
        """`advance` where the holder may exercise in between: the value of not exercising at the earlier time."""
        raise NotImplementedError("this space takes no exercise between dates")

    @abstractmethod
    def readable(self, u: Function) -> Readable:
        """A function of today, for reading at points."""
