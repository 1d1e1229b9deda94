"""What a discretisation is asked to do. It sees timelines and a process, and neither a contract nor a model."""

import threading
from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, TypeVar

from ..checks import Floats
from ..contracts.timeline import Timeline
from ..models import Process
from .derivatives import Readable, Valuation
from .estimate import Estimate, Figures
from .greeks import Greeks
from .ladder import Trial
from .options import Options
from .regions import Region
from .tolerance import Tolerance

Found = TypeVar("Found")


class Cache:
    """Solutions by key, for one thread at a time. A pickled copy starts empty, so that device arrays stay behind."""

    def __init__(self) -> None:
        self._found: dict[Hashable, Any] = {}
        self._lock = threading.RLock()

    def __reduce__(self) -> tuple[Any, ...]:
        return Cache, ()

    def get(self, key: Hashable, solve: Callable[[], Found]) -> Found:
        """The solution under this key, from `solve` the first time."""
        with self._lock:
            if key not in self._found:
                self._found[key] = solve()
            return self._found[key]


@dataclass(frozen=True, eq=False)
class Task:
    """Value the timelines, so that the `greeks` and the price meet the `tolerance` at the `points`.

    `region` is that of the surface. `maturities` are further ones, for timelines with a single date. The `cache`
    lasts for all the tasks of one result. With a `frozen` setting, from the estimate of a like task, it is solved once.
    """

    process: Process
    timelines: Sequence[Timeline]
    greeks: Greeks
    tolerance: Tolerance
    points: Floats
    options: Options
    region: Region
    maturities: tuple[float, ...] = ()
    cache: Cache = field(default_factory=Cache)
    frozen: Any = None

    @property
    def maturity(self) -> float:
        """The last date of any timeline."""
        return max(timeline.maturity for timeline in self.timelines)

    @property
    def strikes(self) -> int:
        """How many contracts the batch holds."""
        return max(timeline.strikes for timeline in self.timelines)

    @property
    def moves(self) -> Floats:
        """The points without their states."""
        return self.points[:, : self.process.count]

    @property
    def is_on_surface(self) -> bool:
        """Whether the points lie anywhere in the region, and not only at today's spots."""
        return self.tolerance.today is not None

    def asking(self, names: tuple[str, ...]) -> "Task":
        """The same for other Greeks and sensitivities."""
        return replace(self, greeks=replace(self.greeks, names=names))

    def started(self) -> "Task":
        """See `Options.started`."""
        return replace(self, options=self.options.started())

    def detached(self) -> "Task":
        """See `Options.detached`."""
        return replace(self, options=self.options.detached())

    def figures(self, solution: Readable) -> Figures:
        """The price and the Greeks at the points."""
        return self.greeks.of(solution.read(self.points, self.greeks.order), self.points)

    def allowed(self, figures: Figures) -> Figures:
        """What each of them may miss by."""
        return self.tolerance.allowed(figures, self.greeks)

    def trial(self, valuation: Valuation, bounds: Mapping[str, Figures] | None = None) -> Trial[Valuation]:
        """A ladder's solve, read at the points."""
        figures = self.figures(valuation)
        return Trial(valuation, figures, self.allowed(figures), valuation.unknowns, bounds or {})

    def estimate(self, valuation: Valuation, figures: Figures, errors: Figures) -> Estimate[Valuation]:
        """The figures of a valuation with their estimated errors."""
        return Estimate(valuation, figures, errors, self.allowed(figures), valuation.unknowns)

    def unestimated(self, valuation: Valuation) -> Estimate[Valuation]:
        """The figures of a single solve on a grid."""
        return Estimate(valuation, self.figures(valuation), {}, {}, valuation.unknowns)
