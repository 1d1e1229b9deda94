"""Graded meshes, and the plan of an axis whose number of levels is still open."""

from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass, field, fields, replace
from functools import cached_property
from itertools import pairwise
from typing import Any

import numpy as np

from ..backends.tables import Floats
from .axis import Function
from .factors import DenseFactor, Factor
from .recent import reused
from .splines import SplineAxis

# Makes a 1-D factor on an axis. Forms that compare equal share one factor, and with it their sweeps.
Form = Callable[[SplineAxis], Factor]

_TYPICAL_BYTES = 2_000_000  # of a short mesh's axes and factors


@dataclass(frozen=True)
class Derivative:
    """The form of u ↦ coefficient · (order-th derivative of u), for an order up to 2."""

    order: int
    coefficient: Function | None = None

    def __call__(self, axis: SplineAxis) -> Factor:
        return axis.strong_factor(self.coefficient, self.order)


def divergence(axis: SplineAxis) -> Factor:
    """The form of a flux's derivative, where nothing flows through a free end."""
    return axis.strong_factor(None, 1, of_flux=True)


def graded(low: float, high: float, centres: Sequence[tuple[float, float]], step: float, fewest: int = 2) -> Floats:
    """Breaks whose spacing is `step` times the least √(scale² + distance²) over the (place, scale) in `centres`."""
    places, scales = np.array(centres, float).T
    reach = np.arcsinh((np.array([[low], [high]]) - places) / scales)
    samples = np.unique(np.clip(places + scales * np.sinh(np.linspace(reach[0], reach[1], 100)), low, high))
    density = 1 / np.hypot(scales, (samples[1:] + samples[:-1])[:, None] / 2 - places).min(axis=1)
    count = np.concatenate([[0.0], np.cumsum(density * np.diff(samples))])
    breaks = np.interp(np.linspace(0, count[-1], max(fewest, round(count[-1] / step)) + 1), count, samples)
    breaks[[0, -1]] = low, high
    return breaks


def through(breaks: Floats, point: float) -> Floats:
    """The breaks with the nearest inner one moved to a point where a coefficient has a kink."""
    if not breaks[0] < point < breaks[-1] or len(breaks) < 3:
        return breaks
    moved = breaks.copy()
    moved[1 + np.abs(breaks[1:-1] - point).argmin()] = point
    return moved if (np.diff(moved) > 0.1 * np.diff(breaks)).all() else breaks


@dataclass(frozen=True, eq=False)
class Mesh:
    """The arguments of a `SplineAxis`, but for its levels. Axes and their factors are built once and kept.

    `inner` is for a domain that was cut out of a larger one: the narrower range on which to measure what cutting does.
    """

    breaks: Floats
    degree: int = 5
    zero: tuple[bool, bool] = (False, False)
    inner: tuple[float, float] | None = None
    weight: Function | None = None
    power: float | None = None
    polynomials: bool = False
    local: bool = False
    flat: bool = False
    kinks: tuple[float, ...] = ()
    _axes: dict[int, SplineAxis] = field(default_factory=dict, init=False, repr=False)
    _factors: dict[Hashable, Factor] = field(default_factory=dict, init=False, repr=False)

    def __reduce__(self) -> tuple[Any, ...]:
        """A pickled copy builds its axes anew."""
        return Mesh, tuple(getattr(self, each.name) for each in fields(self) if each.init)

    def stretched(self, low: float, high: float) -> "Mesh":
        """The same mesh between other ends. It has no narrower one."""
        ends = self.breaks[[0, -1]]
        if ends.tolist() == [low, high]:
            return self
        return replace(self, breaks=np.interp(self.breaks, ends, [low, high]), inner=None)

    def axis(self, top: int) -> SplineAxis:
        """With the levels 0 to `top`."""
        if top in self._axes:
            return self._axes[top]
        if top < self._polynomial_top:
            self._axes[top] = self.axis(self._polynomial_top).leading(top + 1)
        else:
            self._axes[top] = SplineAxis(
                self.breaks, top + 1, self.degree, zero=self.zero, weight=self.weight, polynomials=self.polynomials,
                power=self.power, local=self.local, smooth=True, flat=self.flat, kinks=self.kinks,
            )  # fmt: skip
        return self._axes[top]

    @property
    def _polynomial_top(self) -> int:
        """The last level of polynomials. Those below it are its leading parts, and are not built again."""
        return (self.degree - 1) // 2 if self.polynomials else -1

    def factor(self, top: int, form: Form) -> Factor:
        """A form on `axis(top)`."""
        if (top, form) in self._factors:
            return self._factors[top, form]
        if top < self._polynomial_top:
            whole = self.factor(self._polynomial_top, form)
            self._factors[top, form] = DenseFactor(self.axis(top).starts, whole.dense(top))
        else:
            self._factors[top, form] = form(self.axis(top))
        return self._factors[top, form]

    def shared(self) -> "Mesh":
        """An equal mesh from an earlier price, with its axes and factors, or else this one."""
        key = tuple(getattr(self, each.name) for each in fields(self)[1:] if each.init)
        return reused((self.breaks.tobytes(), key), lambda: (self, _TYPICAL_BYTES))

    def sizes(self, top: int) -> list[int]:
        """The number of functions on each level, without building any."""
        powers = list(range(1, self.degree + 1, 2)) if self.polynomials else []
        splines = [((len(self.breaks) - 1) << level) + self.degree - sum(self.zero) for level in range(top + 1)]
        return [finer - coarser for coarser, finer in pairwise([0, *powers, *splines][: top + 2])]

    @cached_property
    def flattened(self) -> "Mesh":
        """The same mesh for a full tensor product."""
        return self if self.polynomials else replace(self, flat=True)

    @cached_property
    def trimmed(self) -> "Mesh":
        """The same mesh on the range `inner`."""
        if self.inner is None:
            return self
        low, high = self.inner
        margins = np.diff(self.breaks)
        kept = (self.breaks[1:-1] > low + 0.2 * margins[:-1]) & (self.breaks[1:-1] < high - 0.2 * margins[1:])
        return replace(self, breaks=np.concatenate([[low], self.breaks[1:-1][kept], [high]]), inner=None)
