"""How a price is computed: frozen data that checks itself."""

from dataclasses import dataclass

from . import checks
from .errors import InputError

MOST_UNKNOWNS = 2**40


def _check_limit(field: str, value: float | None) -> float | None:
    return None if value is None else checks.number(field, value, 0.0, above=True)


@dataclass(frozen=True, kw_only=True)
class Adaptive:
    """Refine until the tolerance is met, or a limit is reached.

    `max_dofs` limits the unknowns of one strike. `max_memory` is in bytes, by default what is free. `surface_radius`
    is how many standard deviations around today's spots `Result.surface` covers. After `max_seconds` the best figures
    so far come back; the coarsest solve always finishes.
    """

    max_dofs: int = 50_000_000
    max_memory: float | None = None
    surface_radius: float = 1.0
    max_seconds: float | None = None

    def __post_init__(self) -> None:
        checks.assign(
            self,
            max_dofs=checks.whole("max_dofs", self.max_dofs, 1, MOST_UNKNOWNS),
            max_memory=_check_limit("max_memory", self.max_memory),
            surface_radius=checks.number("surface_radius", self.surface_radius, 1.0, 4.0),
            max_seconds=_check_limit("max_seconds", self.max_seconds),
        )


@dataclass(frozen=True, kw_only=True)
class Aggregation(Adaptive):
    """ε-aggregation (Hilber et al. 2010, sections 2.1 and 7): keep the leading principal components of the covariance.

    Give `rank`, or `epsilon` to drop the components with at most that share of the first one's variance. `order` 1
    corrects for each dropped component, and 2 also for each pair. `formula` "taylor" is the paper's own (7.6), which
    gains nothing over order 1. The tolerance refers to the value of the expansion; `details["expansion_error"]` of the
    result bounds its distance from the full model's price.
    """

    rank: int | None = None
    epsilon: float | None = None
    order: int = 1
    formula: str = "anchored"

    def __post_init__(self) -> None:
        super().__post_init__()
        if (self.rank is None) == (self.epsilon is None):
            raise InputError("rank and epsilon: exactly one of them must be given")
        checks.assign(
            self,
            rank=None if self.rank is None else checks.whole("rank", self.rank, 1, 10**6),
            epsilon=None if self.epsilon is None else checks.number("epsilon", self.epsilon, 0.0, 1.0 - 1e-12),
            order=checks.whole("order", self.order, 0, 2),
        )
        if checks.choice("formula", self.formula, ("anchored", "taylor")) == "taylor" and self.order != 2:
            checks.refuse("order", self.order, "2 with the formula 'taylor'")


@dataclass(frozen=True, kw_only=True)
class Grid:
    """One solve on a fixed space, for convergence runs. It promises no tolerance.

    `classic` picks the space of Hilber et al. 2010, on a box of half-width `domain` around today's log-spots; there
    `wavelets` may be "three-point", the paper's own. `scheme` is "theta", "hp-dg", or None for one whose error does not
    matter. `steps` likewise defaults to enough.
    """

    level: int
    degree: int | None = None
    sparse: bool = True
    classic: bool = False
    domain: float | None = None
    wavelets: str = "orthonormal"
    scheme: str | None = None
    steps: int | None = None
    theta: float | None = None
    max_memory: float | None = None

    def __post_init__(self) -> None:
        classic = checks.flag("classic", self.classic)
        degree = (1 if classic else 5) if self.degree is None else checks.whole("degree", self.degree, 1, 5)
        if degree not in ((1,) if classic else (1, 3, 5)):
            checks.refuse("degree", degree, "1 on the classic space" if classic else "1, 3 or 5")
        checks.choice("wavelets", self.wavelets, ("orthonormal", "three-point"))
        if not classic and (self.domain is not None or self.wavelets != "orthonormal"):
            raise InputError("domain and wavelets belong to the classic space; set classic = true or leave them out")
        if self.scheme is not None:
            checks.choice("scheme", self.scheme, ("theta", "hp-dg"))
        if self.theta is not None and self.scheme != "theta":
            raise InputError("theta belongs to the θ-scheme; set scheme = 'theta' or leave it out")
        most_steps = 1_000_000 if self.scheme == "theta" else 16
        checks.assign(
            self,
            level=checks.whole("level", self.level, 0, 16),
            degree=degree,
            sparse=checks.flag("sparse", self.sparse),
            classic=classic,
            domain=None if self.domain is None else checks.number("domain", self.domain, 1e-6, 50.0),
            steps=None if self.steps is None else checks.whole("steps", self.steps, 1, most_steps),
            theta=None if self.theta is None else checks.number("theta", self.theta, 0.5, 1.0),
            max_memory=_check_limit("max_memory", self.max_memory),
        )


Method = Adaptive | Grid

METHODS: dict[str, type[Method]] = {"adaptive": Adaptive, "grid": Grid, "aggregation": Aggregation}
