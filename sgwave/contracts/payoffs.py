"""Payoffs. Each is an aggregate of the spots, compared with a strike."""

from collections.abc import Callable, Mapping
from dataclasses import KW_ONLY, dataclass
from typing import Any

import numpy as np

from .. import checks
from ..checks import Floats
from ..errors import InputError

KINDS = ("call", "put", "digital-call", "digital-put")
MOST_STRIKES = 10_000

# Spots of shape (n, assets) to n amounts. The classes below are no such functions: they need the model's asset names.
PayoffFunction = Callable[[Floats], Any]


def _by_asset(field: str, value: Any, low: float = -checks.LARGEST) -> Any:
    """Checked numbers, as an array or as a dict by name. Only a model can say whether they fit its assets."""
    labels = checks.labels_of(value)
    numbers = checks.array(field, list(value.values()) if isinstance(value, Mapping) else value, low)
    if labels is not None and len(set(labels)) < len(labels):
        raise InputError(f"{field} names an asset twice")
    return numbers if labels is None else dict(zip(labels, numbers.tolist(), strict=True))


@dataclass(frozen=True, eq=False)
class Struck:
    """A call pays (A − strike)⁺ on the aggregate A and a put (strike − A)⁺. A digital pays 1 where they do.

    Each price is divided by `initial` before it enters A: a number, a list, or a dict or Series by name.
    """

    strike: Any
    kind: str
    _: KW_ONLY
    initial: Any = None

    def __post_init__(self) -> None:
        strike = checks.array("strike", self.strike, longest=MOST_STRIKES)
        checks.assign(
            self, strike=strike if strike.ndim else float(strike), kind=checks.choice("kind", self.kind, KINDS)
        )
        if self.initial is not None:
            checks.assign(self, initial=_by_asset("initial", self.initial, 1 / checks.LARGEST))


@dataclass(frozen=True, eq=False)
class Vanilla(Struck):
    """On the price of a model's only asset."""


@dataclass(frozen=True, eq=False)
class BestOf(Struck):
    """On the highest of the assets' prices."""


@dataclass(frozen=True, eq=False)
class WorstOf(Struck):
    """On the lowest of the assets' prices."""


@dataclass(frozen=True, eq=False)
class Weighted(Struck):
    """`weights` is one number for all assets, a list, or a dict or Series by name. The default is 1 / assets."""

    weights: Any = None

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.weights is not None:
            checks.assign(self, weights=_by_asset("weights", self.weights))


@dataclass(frozen=True, eq=False)
class Basket(Weighted):
    """On Σ wᵢ Sᵢ, with weights of any sign."""


@dataclass(frozen=True, eq=False)
class Geometric(Weighted):
    """On Π Sᵢ^wᵢ."""


@dataclass(frozen=True, eq=False)
class Cash:
    """A fixed amount. Under a knock-out barrier this is a no-touch option."""

    amount: float = 1.0

    def __post_init__(self) -> None:
        checks.assign(self, amount=checks.number("amount", self.amount))


@dataclass(frozen=True, eq=False)
class Floating:
    """The strike comes from the path of a model's only asset.

    On a lookback a call pays the last spot less the minimum, and a put the maximum less the last spot. On an Asian a
    call pays the last spot less the mean if that is positive, and a put the opposite.
    """

    kind: str

    def __post_init__(self) -> None:
        checks.choice("kind", self.kind, ("call", "put"))


Payoff = Struck | Cash | Floating | PayoffFunction


def check_payoff(payoff: object) -> None:
    """Refuse anything but a payoff object or a function."""
    if not isinstance(payoff, Struck | Cash | Floating) and (not callable(payoff) or isinstance(payoff, type)):
        checks.refuse("payoff", payoff, "a payoff such as Basket(strike, kind), or a vectorised function of the spots")


def strikes_of(payoff: Payoff) -> Floats:
    """The strikes of a batch, one for each column of a solve. A payoff without one has a single column."""
    return np.atleast_1d(payoff.strike if isinstance(payoff, Struck) else 0.0)


def side_of(kind: str) -> float:
    """1 where the option pays above the strike, and −1 below."""
    return 1.0 if kind.endswith("call") else -1.0


def is_digital(kind: str) -> bool:
    """Whether the option pays a fixed amount."""
    return kind.startswith("digital")


def amounts(kind: str, aggregate: Floats, strike: Floats | float) -> Floats:
    """What an option of this kind pays."""
    gain = side_of(kind) * (aggregate - strike)
    return (gain > 0).astype(float) if is_digital(kind) else np.maximum(gain, 0.0)


def weights_of(payoff: Struck, count: int, names: tuple[str, ...] | None) -> Floats:
    """One weight for each of a model's assets."""
    if isinstance(payoff, Weighted):
        return checks.per_asset("weights", 1 / count if payoff.weights is None else payoff.weights, count, names)
    if isinstance(payoff, Vanilla) and count != 1:
        raise InputError(f"payoff is vanilla, which needs one asset, but the model has {count}; use a basket")
    return np.ones(count)


def initials_of(payoff: Payoff, count: int, names: tuple[str, ...] | None) -> Floats:
    """What each of a model's prices is divided by."""
    if not isinstance(payoff, Struck) or payoff.initial is None:
        return np.ones(count)
    return checks.per_asset("initial", payoff.initial, count, names)


def call_payoff(function: PayoffFunction, spots: Floats) -> Floats:
    """A user's payoff at spots of shape (n, assets), checked."""
    values = np.asarray(function(spots))
    if values.shape != (len(spots),) and values.shape != (len(spots), 1):
        raise InputError(f"payoff returned shape {values.shape} for spots of shape {spots.shape}; it must be (n,)")
    if values.dtype.kind not in "biuf":
        raise InputError(f"payoff returned values of type {values.dtype}; they must be real numbers")
    values = values.reshape(-1).astype(float)
    if not (finite := np.isfinite(values)).all():
        checks.refuse(f"payoff at spots {spots[np.argmin(finite)].tolist()[:8]}", values[np.argmin(finite)], "finite")
    return values


@dataclass(frozen=True)
class OptionOn:
    """The payoff function of a call or put on what another one pays. Its kink can be found like any other."""

    function: PayoffFunction
    kind: str = "call"
    strike: float = 0.0

    def __call__(self, spots: Floats) -> Floats:
        return amounts(self.kind, call_payoff(self.function, spots), self.strike)
