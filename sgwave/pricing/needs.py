"""What a problem needs, and what an engine offers."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from enum import Enum
from functools import cached_property

from ..contracts.timeline import Timeline
from ..methods import Aggregation
from ..models import Family, Process
from ..models.escrow import is_escrowed
from .options import Options


class Need(Enum):
    """Each reads as the start of a refusal. Of several that are not met, a refusal names the first."""

    FIXINGS = "contract is an Asian"
    EXTREMUM = "contract is a lookback"
    DROPS = "dividend_model is 'spot'"
    ESCROW_IN_SPOTS = "cash_dividends are in escrow"
    PATHS = "contract needs the paths of the spots"
    WATCH = "contract is watched between its dates"
    WALL = "contract is a barrier that is watched continuously"
    BOXES = "contract watches each spot on dates"
    CHOICE = "contract has a choice"
    AMERICAN = "contract may be exercised at any time"
    BASKET = "payoff is a basket"
    EXTREME = "payoff is a best-of or worst-of"
    FUNCTION = "payoff is a function"
    AGGREGATION = "method is aggregation"
    GRID = "method is grid"
    CLASSIC = "classic is set"
    GPU = "backend is 'cuda'"


ON_DATES = frozenset({Need.PATHS, Need.BOXES, Need.CHOICE})
BETWEEN_DATES = frozenset({Need.WALL, Need.AMERICAN})
ANY_PAYOFF = frozenset({Need.BASKET, Need.EXTREME, Need.FUNCTION})


def _needs_of_timeline(timeline: Timeline, process: Process) -> Iterator[Need]:
    aggregate = timeline.aggregate
    if timeline.fixings is not None:
        yield Need.FIXINGS
    elif timeline.extremum is not None:
        yield Need.EXTREMUM
    elif not (timeline.is_european or timeline.is_certain_cash):
        yield Need.PATHS
    if timeline.dividends:
        yield Need.ESCROW_IN_SPOTS if is_escrowed(process) else Need.DROPS
    if timeline.watch is not None:
        yield Need.WATCH
    if timeline.wall is not None:
        yield Need.WALL
    if timeline.boxes:
        yield Need.BOXES
    if timeline.has_choice:
        yield Need.CHOICE
    if timeline.american:
        yield Need.AMERICAN
    if aggregate.rule == "function":
        yield Need.FUNCTION
    elif aggregate.rule != "sum":
        yield Need.EXTREME
    elif not aggregate.is_extreme and any(event.amount.units or event.where.side for event in timeline.events):
        yield Need.BASKET


def _needs_of_options(options: Options) -> Iterator[Need]:
    if isinstance(options.method, Aggregation):
        yield Need.AGGREGATION
    if options.grid:
        yield Need.GRID
    if options.grid and options.grid.classic:
        yield Need.CLASSIC
    if options.backend == "cuda":
        yield Need.GPU


@dataclass(frozen=True, eq=False)
class Problem:
    """Timelines under a process, by a method and to a tolerance: all that the choice of an engine looks at."""

    process: Process
    timelines: Sequence[Timeline]
    options: Options
    rtol: float

    @cached_property
    def needs(self) -> frozenset[Need]:
        """Those of all the timelines, and of the method."""
        of_timelines = (need for timeline in self.timelines for need in _needs_of_timeline(timeline, self.process))
        return frozenset({*of_timelines, *_needs_of_options(self.options)})


@dataclass(frozen=True, eq=False)
class Offer:
    """Any of these `needs` at once, under models of these `families`. An engine may make several offers.

    Of the offers that fit, that with the lowest `cost` is taken. It is a rank, from 0 for no solve at all to 5 for the
    most general space. `reasons` words the refusal of a need: of one that this offer lacks, or else of one that only it
    has. `too_many` is the refusal of more than `most_assets`, with a place for their `{count}`. With `only_for`, it is
    made only to problems with that need.
    """

    families: frozenset[Family]
    needs: frozenset[Need]
    cost: float
    most_assets: float = math.inf
    only_for: Need | None = None
    too_many: str = ""
    reasons: Mapping[Need, str] = field(default_factory=dict)

    def applies(self, family: Family, needs: frozenset[Need]) -> bool:
        """Whether it is made to a problem at all."""
        return family in self.families and (self.only_for is None or self.only_for in needs)
