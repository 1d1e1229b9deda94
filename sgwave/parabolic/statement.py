"""The statement of a problem: frozen data that checks itself."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass
from itertools import islice
from typing import Any

import numpy as np

from .. import checks
from ..checks import Floats
from ..errors import InputError

MOST_AXES = 12
MOST_PRODUCTS = 1000
MOST_FOCI = 100
MOST_KINKS = 1000
_ENDS = ("zero", "free")


def _items(field: str, value: Any, kind: type, most: int) -> tuple[Any, ...]:
    listed = isinstance(value, Iterable) and not isinstance(value, str | Mapping)
    items = tuple(islice(value, most + 1)) if listed else (value,)
    if len(items) > most:
        raise InputError(f"{field} has more than {most:,} entries, which is the most allowed")
    for i, item in enumerate(items):
        if not isinstance(item, kind):
            checks.refuse(f"{field}[{i}]", item, f"an instance of {kind.__name__}")
    return items


@dataclass(frozen=True)
class Checked:
    """A user's function of one variable. Those with the same function are equal, whatever they are called."""

    function: Callable[[Floats], Any]

    def __hash__(self) -> int:
        return id(self.function)

    def __call__(self, x: Floats) -> Floats:
        values = np.asarray(self.function(x))
        name = f"the function {getattr(self.function, '__name__', self.function)}"
        if values.dtype.kind not in "biuf" or values.shape not in ((), x.shape):
            raise InputError(f"{name} must return one real number for each of its {x.size} points")
        values = np.broadcast_to(values, x.shape).astype(float)
        if not (finite := np.isfinite(values)).all():
            checks.refuse(f"{name} at {x.flat[finite.argmin()]:g}", values.flat[finite.argmin()], "finite")
        return values


@dataclass(frozen=True, eq=False)
class Interval:
    """One side of the box. An end is "zero", or "free": no slope there, unless the diffusion vanishes.

    The coarsest mesh has `cells` equal intervals. With `focus`, a list of (place, width) pairs, they grow instead from
    about `width` at each place. `kinks` are where a coefficient, the source or the initial value is not smooth.
    """

    low: float
    high: float
    left: str = "zero"
    right: str = "zero"
    _: KW_ONLY
    cells: int = 2
    focus: Any = ()
    kinks: Any = ()

    def __post_init__(self) -> None:
        low = checks.number("low", self.low)
        high = checks.number("high", self.high, low, above=True)
        focus = np.zeros((0, 2))
        kinks = np.zeros(0)
        if not isinstance(self.focus, tuple | list) or len(self.focus):
            focus = np.atleast_2d(checks.array("focus", self.focus, most_axes=2, longest=MOST_FOCI))
        if focus.shape[1] != 2 or (focus[:, 1] < 1e-9 * (high - low)).any():
            checks.refuse("focus", focus, "a list of (place, width) pairs, with widths above 1e-9 of the interval's")
        if not isinstance(self.kinks, tuple | list) or len(self.kinks):
            kinks = np.atleast_1d(checks.array("kinks", self.kinks, low, high, longest=MOST_KINKS))
        checks.choice("left", self.left, _ENDS)
        checks.choice("right", self.right, _ENDS)
        checks.assign(self, low=low, high=high, cells=checks.whole("cells", self.cells, 2, 100))
        checks.assign(self, focus=tuple(map(tuple, focus.tolist())), kinks=tuple(kinks.tolist()))


@dataclass(frozen=True, eq=False)
class Product:
    """`scale` times a function of each axis in `functions`, a dict from the axis's number to a vectorised function.

    In an operator it multiplies the derivative along the axes in `derivative`: (0,) is ∂₀, (0, 0) is ∂₀², (0, 1) is
    ∂₀∂₁, and () is u itself. In a source it may have a function of `time` as a further factor.
    """

    scale: float = 1.0
    functions: Any = None
    _: KW_ONLY
    derivative: Any = ()
    time: Callable[[Floats], Any] | None = None

    def __post_init__(self) -> None:
        given = {} if self.functions is None else self.functions
        if not isinstance(given, Mapping) or not all(map(callable, given.values())):
            checks.refuse("functions", given, "a dict from the number of an axis to a vectorised function")
        # A bare number could be read as the order of the derivative.
        if not isinstance(axes := self.derivative, tuple | list) or len(axes) > 2:
            checks.refuse("derivative", axes, "a tuple of at most two axes, such as (0,) for the slope along axis 0")
        if self.time is not None and not callable(self.time):
            checks.refuse("time", self.time, "a vectorised function")
        checks.assign(
            self,
            scale=checks.number("scale", self.scale),
            functions={checks.whole("a key of functions", j, 0, MOST_AXES - 1): f for j, f in given.items()},
            derivative=tuple(checks.whole("an entry of derivative", j, 0, MOST_AXES - 1) for j in axes),
        )


@dataclass(frozen=True, eq=False)
class Parabolic:
    """∂u/∂t = Σ `operator` u + Σ `source` on the box of the `intervals`, from u = Σ `initial` at t = 0."""

    intervals: Sequence[Interval]
    operator: Sequence[Product]
    initial: Sequence[Product] = ()
    source: Sequence[Product] = ()

    def __post_init__(self) -> None:
        intervals = _items("intervals", self.intervals, Interval, MOST_AXES)
        if not intervals:
            checks.refuse("intervals", intervals, f"a list of 1 to {MOST_AXES} intervals")
        checks.assign(self, intervals=intervals)
        for field in ("operator", "initial", "source"):
            checks.assign(self, **{field: (products := _items(field, getattr(self, field), Product, MOST_PRODUCTS))})
            for i, product in enumerate(products):
                if (axis := max([*product.functions, *product.derivative], default=0)) >= len(intervals):
                    raise InputError(f"{field}[{i}] names axis {axis}, but the axes are 0 to {len(intervals) - 1}")
                if product.derivative and field != "operator":
                    raise InputError(f"{field}[{i}] has a derivative; only a product in operator may")
                if product.time is not None and field != "source":
                    raise InputError(f"{field}[{i}] has a function of time; only a product in source may")
        self._check_diffusion()

    def _check_diffusion(self) -> None:
        """At sample points. A wrong sign would make the problem ill-posed."""
        count = len(self.intervals)
        low, high = np.array([(interval.low, interval.high) for interval in self.intervals]).T
        points = low + (high - low) * np.random.default_rng(0).uniform(size=(256, count))
        diffusion = np.zeros((len(points), count, count))
        for product in self.operator:
            if len(product.derivative) == 2:
                values = [Checked(function)(points[:, j]) for j, function in product.functions.items()]
                for i, j in (product.derivative, product.derivative[::-1]):
                    diffusion[:, i, j] += product.scale * np.prod(values, axis=0)
        rates = np.linalg.eigvalsh(diffusion / np.outer(high - low, high - low))
        for row in np.flatnonzero(rates[:, 0] < -1e-10 * np.abs(rates).max()):
            raise InputError(
                f"operator is not parabolic at {points[row].round(6).tolist()}; the coefficients of its second "
                "derivatives must form a positive semidefinite matrix"
            )
