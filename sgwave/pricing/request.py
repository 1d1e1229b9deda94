"""What a pricer is asked, and what it answers."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any, Protocol, runtime_checkable

import numpy as np

from ..backends import Backend
from ..checks import Floats
from ..errors import InputError
from ..executors import stop_if_abandoned

# Each Greek is promised to this many times `rtol`, relative to its largest entry.
FIRST_ORDER, SECOND_ORDER = 30.0, 100.0
SURFACE_SLACK = 30.0  # the surface is promised to this many times the price's tolerance
DEFAULT_ATOL = 1e-9  # of the payoff's size


def slack_of(name: str) -> float:
    """How many times `rtol` a Greek or sensitivity may be off."""
    return SECOND_ORDER if name in ("gamma", "correlation") else FIRST_ORDER


@dataclass(frozen=True)
class Request:
    """A checked call of `price`."""

    model: Any
    contract: Any
    method: Any
    rtol: float = 1e-4
    atol: float | None = None
    greeks: tuple[str, ...] = ()
    sensitivities: tuple[str, ...] = ()
    backend: str = "auto"
    executor: Any = None
    progress: Callable[[str], None] | None = None
    maturities: tuple[float, ...] = ()  # further ones, at which only the price is wanted

    def detached(self) -> "Request":
        """Without what belongs to the caller's process, so that it can be kept or sent to a worker."""
        return replace(self, executor=None, progress=None)

    def absolute_tolerance(self, payoff_size: float) -> float:
        """`atol`, or its default for a payoff of this size."""
        return DEFAULT_ATOL * payoff_size if self.atol is None else self.atol

    def report(self, message: str) -> None:
        """Tell the caller how far the solve has come. A solve that is no longer wanted ends here."""
        stop_if_abandoned()
        if self.progress:
            self.progress(message)

    def report_step(self, done: int, steps: int) -> None:
        """The same, for a time stepper."""
        self.report(f"time step {done} of {steps}")

    def memory_limit(self, backend: Backend) -> float:
        """The bytes that this solve may take."""
        return min(0.9 * backend.free_memory(), self.method.max_memory or np.inf)

    def reserve(self, backend: Backend, needed: float, field: str) -> None:
        """Refuse a solve that would not fit, before it allocates."""
        if needed > (limit := self.memory_limit(backend)):
            raise InputError(
                f"{field} needs about {needed / 1e9:.3g} GB, but {limit / 1e9:.3g} GB are allowed by max_memory and "
                f"what is free on the {backend.name} back end"
            )


class Surface(Protocol):
    """Today's prices away from today's spots. It must pickle. Results have the batch as their first axis."""

    def prices(self, spots: Floats) -> Floats:
        """(batch, points), for spots of shape (points, assets)."""

    def greeks(self, spots: Floats, names: tuple[str, ...]) -> dict[str, Floats]:
        """Each of shape (batch, points, …)."""

    def reach(self, first: int, second: int) -> Floats:
        """Two moves of the log-spots, (2, assets), that span an ellipse on the surface in which these assets vary."""


@runtime_checkable
class StateSurface(Protocol):
    """A surface that may also vary today's volatility factors. `states` has the shape of `spots`."""

    @property
    def has_states(self) -> bool:
        """Whether the model has such factors."""

    def prices(self, spots: Floats, states: Floats | None = None) -> Floats:
        """See `Surface`."""

    def greeks(self, spots: Floats, names: tuple[str, ...], states: Floats | None = None) -> dict[str, Floats]:
        """See `Surface`."""


@dataclass
class Answer:
    """A pricer's output. Arrays have the batch of strikes as their first axis, even where there is only one."""

    price: Floats
    surface: Surface
    dofs: int = 0
    backend: str = "cpu"
    error_estimate: Floats | None = None
    shortfall: str | None = None  # why the tolerance was missed, if it was
    greeks: dict[str, Floats] = field(default_factory=dict)
    sensitivities: dict[str, Floats] = field(default_factory=dict)
    details: dict[str, Any] = field(default_factory=dict)  # plain JSON types
    by_maturity: Floats | None = None  # (maturities, batch); None leaves each to a solve of its own


Pricers = dict[tuple[type, type], Callable[[Request], Answer]]  # by the classes of model and contract
