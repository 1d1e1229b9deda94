"""What a convergence study is, and where the named ones are found."""

import importlib
import pkgutil
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass
from functools import cache
from typing import Literal, NamedTuple

from ..checks import Floats


class Run(NamedTuple):
    """One solve of a study."""

    variant: str
    dimension: int
    level: int
    backend: str = "auto"


class Solved(NamedTuple):
    """What a solve gives. `values` has each quantity, such as "price", at points that are the same on every level."""

    dofs: int
    values: Mapping[str, Floats]
    iterations: Sequence[int] = ()  # of each GMRES solve


class SurfaceAxes(NamedTuple):
    """Says that a study's points are these spots at each of these states in turn, so that its values can be drawn."""

    spots: Floats
    states: Floats
    state_name: str


@dataclass(frozen=True, kw_only=True)
class Study:
    """A problem that is solved on several levels, for each of its variants and dimensions.

    Every variant, dimension and quantity gives a curve. Its errors are measured against `exact` where that has the
    quantity, and otherwise against the finest run. `solve` and `exact` go to workers, so they must pickle: use
    module-level functions, or partials of them. A `solve` that raises `InputError` leaves its run out.
    """

    name: str  # such as "2010-figure-2"
    title: str
    solve: Callable[[Run], Solved]
    exact: Callable[[Run], Mapping[str, Floats]] | None = None
    levels: Sequence[int] | Callable[[str, int], Sequence[int]]  # the default; a function gets variant and dimension
    variants: Sequence[str] = ("",)
    dimensions: Sequence[int] = (1,)  # the default
    allowed_dimensions: Collection[int] = ()  # beside the default ones
    relative: bool = False  # each error is divided by the same norm of the reference
    norm: Literal["l2", "max"] = "l2"  # the error that is plotted, and fitted against the unknowns
    panels: Sequence[Literal["dofs", "width", "level", "cpu_seconds"]] = ("dofs",)  # "level" alone is on a linear axis
    surface: SurfaceAxes | None = None  # the picture then shows the values of the finest run too
    published: str = ""  # what the paper reports, in a sentence
    fingerprint: str = ""  # whatever else sets the problem; saved runs are resumed only if it is the same
    backend: str = "auto"  # the default

    def default_levels(self, variant: str, dimension: int) -> Sequence[int]:
        """The levels of one curve, unless the caller gives others."""
        return self.levels(variant, dimension) if callable(self.levels) else self.levels


@cache
def named_studies() -> dict[str, Study]:
    """The `STUDIES` of every module in this package, by name."""
    package = importlib.import_module(__package__)
    modules = (
        importlib.import_module(f".{found.name}", __package__) for found in pkgutil.iter_modules(package.__path__)
    )
    studies = [study for module in modules for study in getattr(module, "STUDIES", ())]
    named = {study.name: study for study in sorted(studies, key=lambda study: study.name)}
    assert len(named) == len(studies), "two studies share a name"
    return named
