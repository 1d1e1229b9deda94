"""Figures, and what is known of their errors."""

import math
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Generic, TypeVar

import numpy as np

from ..checks import Floats

Solution = TypeVar("Solution")
Figures = dict[str, Floats]  # the quantities of interest, by name


class LimitReached(Exception):
    """There is no finer space. The message names the limit, and follows the words "stopped at"."""


def shares_of(errors: Figures, allowed: Figures) -> dict[str, float]:
    """The largest error of each figure over its tolerance. One that is not known is infinite."""
    with np.errstate(all="ignore"):
        shares = {name: float((errors[name] / allowed[name]).max(initial=0.0)) for name in errors}
    return {name: math.inf if math.isnan(share) else share for name, share in shares.items()}


def share_of(errors: Figures, allowed: Figures) -> float:
    """The largest error of any figure over its tolerance."""
    return max(shares_of(errors, allowed).values(), default=0.0)


def distance(first: Figures, second: Figures) -> Figures:
    """How far apart each entry lies."""
    return {name: np.abs(values - second[name]) for name, values in first.items()}


def total(*parts: Figures) -> Figures:
    """The sum of each figure."""
    return {name: sum((part[name] for part in parts[1:]), values) for name, values in parts[0].items()}


def scaled(figures: Figures, factor: float) -> Figures:
    """Each figure times a number."""
    return {name: factor * values for name, values in figures.items()}


def filled(figures: Figures, value: float) -> Figures:
    """Arrays of the figures' shapes that hold one value."""
    return {name: np.full(values.shape, value) for name, values in figures.items()}


@dataclass(frozen=True)
class Estimate(Generic[Solution]):
    """A solution's figures, their estimated `errors`, and the errors that are `allowed`.

    A single solve on a grid has no estimate, and leaves both empty. `warning` says why the tolerance was missed.
    `sources` splits the errors by knob. `setting` can be given back to the controller, and `positions` describes it.
    """

    solution: Solution
    figures: Figures
    errors: Figures
    allowed: Figures
    unknowns: int
    warning: str | None = None
    sources: dict[str, Figures] = field(default_factory=dict)
    engine: str = ""  # the name of the one that ran
    setting: Any = None
    positions: dict[str, Any] = field(default_factory=dict)

    @cached_property
    def share(self) -> float:
        """The largest error over its tolerance."""
        return share_of(self.errors, self.allowed)

    def stopped_at(self, limit: str) -> "Estimate[Solution]":
        """With a warning that names the worst figure, and the limit."""
        shares = shares_of(self.errors, self.allowed)
        worst = max(shares, key=shares.__getitem__)
        size = f"{shares[worst]:.3g} times that" if np.isfinite(shares[worst]) else "unknown"
        missed = f"The {worst} misses its tolerance: with {self.unknowns:,} unknowns its error estimate is {size}."
        return replace(self, warning=f"{missed} Refinement stopped at {limit}.")
