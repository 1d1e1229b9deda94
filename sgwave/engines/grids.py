"""The time stepper, the index set and the linear solver's memory for a `Grid`."""

from collections.abc import Sequence

from ..backends import Backend, work
from ..errors import InputError
from ..methods import Grid
from ..pricing.options import Options
from ..solvers.equations import BYTES_PER_UNKNOWN, bytes_needed
from ..solvers.stepping import HpDg, Stepper, ThetaScheme
from ..spaces.index_sets import IndexSet, count_unknowns, full, simplex
from ..spaces.meshes import Mesh

_OTHER_VECTORS = 11  # beside the Krylov basis: solution, right-hand side, scaling, and the product's temporaries
_SHORTEST_RESTART = 5
_LONGEST_RESTART = 30
_LONGEST_AXIS = 20_000


def grid_stepper(grid: Grid) -> Stepper:
    """By default, with a time error well below that of the space, which is of order 2^(−level (degree + 1))."""
    assert grid.degree is not None
    bits = grid.level * (grid.degree + 1)
    if grid.scheme == "theta":
        return ThetaScheme(
            grid.steps or min(4096, 16 << bits // 2 if not grid.classic else 16 + 2**grid.level), grid.theta or 0.5
        )
    return HpDg.geometric(grid.steps or min(11, 4 + bits // 5))


def stepping_cost(stepper: Stepper, axes: int) -> float:
    """For `select_backend`. A step of hp-dG has several solves, in complex numbers."""
    solves = stepper.steps if isinstance(stepper, ThetaScheme) else sum(degree + 1 for degree in stepper.degrees)
    return solves * axes * work.ONE_AXIS_OF_A_STEP


def grid_indices(grid: Grid, meshes: Sequence[Mesh], columns: int, memory: float) -> IndexSet:
    """The grid's index set on these meshes, if a solve fits in `memory` bytes."""
    sizes = [mesh.sizes(grid.level) for mesh in meshes]
    if (longest := max(map(sum, sizes))) > _LONGEST_AXIS:
        raise InputError(f"level {grid.level} gives an axis {longest:,} functions; the most is {_LONGEST_AXIS:,}")
    dofs = count_unknowns(sizes, grid.level if grid.sparse else None)
    if (needed := BYTES_PER_UNKNOWN * columns * dofs) <= memory:
        indices = simplex(len(sizes), grid.level) if grid.sparse else full([grid.level] * len(sizes))
        if (needed := bytes_needed(meshes, indices, columns)) <= memory:
            return indices
    raise InputError(
        f"level {grid.level}, with {dofs:,} unknowns, needs about {needed / 1e9:.3g} GB, but {memory / 1e9:.3g} GB are "
        "allowed by max_memory and what is free"
    )


def restart_that_fits(options: Options, backend: Backend, entries: int, stepper: Stepper, extra: int = 0) -> int:
    """The longest GMRES restart that memory allows, for vectors of this many entries and `extra` more of them."""
    vector = entries * (8 if isinstance(stepper, ThetaScheme) else 16)
    others = _OTHER_VECTORS + stepper.kept_vectors + extra
    field = f"level {getattr(options.method, 'level', 0)}, with {entries:,} unknowns,"
    options.reserve(backend, float(min(vector * (others + _SHORTEST_RESTART), 10**300)), field)
    return int(min(_LONGEST_RESTART, options.memory_limit(backend) // vector - others))
