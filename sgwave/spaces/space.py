"""Sparse tensor spaces, and one-sided transforms on them."""

from collections.abc import Callable, Mapping, Sequence

from ..backends import Backend, Vector
from ..backends.tables import INPUT, OUTPUT, Floats, Program, Step
from ..errors import InputError
from .axis import Axis
from .factors import DiagonalFactor, Factor, Part
from .index_sets import IndexSet
from .layout import Layout
from .recent import reused


class Space(Layout):
    """The sum of W_l₁ ⊗ … ⊗ W_ld over an index set (Hilber et al. 2010, section 4.3), on a back end."""

    def __init__(self, axes: Sequence[Axis], index_set: IndexSet, backend: Backend) -> None:
        if len(axes) != index_set.dimension or (index_set.tops >= [axis.levels for axis in axes]).any():
            raise InputError("index_set: it needs one column for each axis, and only levels that the axis has")
        index_set.check()
        super().__init__([axis.starts for axis in axes], index_set)
        self.axes, self.backend = tuple(axes), backend

    def product_of(self, vectors: Sequence[Floats]) -> Vector:
        """The entries of v₁ ⊗ … ⊗ v_d that lie in the space: the load of a function that factorises."""
        result, spare = self.backend.full((self.size, 1), 1.0), self.backend.empty((self.size, 1))
        for axis, vector in enumerate(vectors):
            factor = DiagonalFactor(self.axes[axis].starts, vector)
            steps = [Step(INPUT, OUTPUT, factor.corner, False), *sweep_steps(self, axis, factor, INPUT, OUTPUT)]
            self.backend.schedule(self.fibres, steps)(result, spare)
            result, spare = spare, result
        return result


def sweep_steps(
    layout: Layout, axis: int, factor: Factor, source: int, target: int, alpha: float = 1.0, part: Part = "all"
) -> list[Step]:
    """Steps for target += alpha (part of factor − factor.corner) source along an axis; "up" has no corner.

    The caller adds the corner by scaling the whole vector, which spares a visit to each fibre of one entry.
    """
    shift = 0.0 if part == "up" else factor.corner
    blocks = ((group, factor.block(level, part, shift)) for group, level in layout.groups(axis))
    return [Step(source, target, alpha, True, group, matrix) for group, matrix in blocks if matrix is not None]


def transform_steps(layout: Layout, factors: Mapping[int, Factor]) -> list[Step]:
    """Steps that sweep the output in place with each factor in turn. Factors must not change fibres of one entry.

    That is the exact product with their tensor product, cut to the index set, if every factor is block lower
    triangular, or every one upper triangular, or all but one are diagonal.
    """
    return [
        Step(OUTPUT, OUTPUT, 1.0, False, group, factor.block(level))
        for axis, factor in factors.items()
        for group, level in layout.groups(axis)
    ]


def transformer(layout: Layout, backend: Backend, *passes: Mapping[int, Factor]) -> Callable[[Vector], None]:
    """A function that runs the `transform_steps` of each pass on a vector."""

    def build() -> tuple[Callable[[Vector], None], int]:
        steps = [step for factors in passes for step in transform_steps(layout, factors)]
        if not steps:
            return lambda x: None, layout.table_bytes
        schedule, matrices = backend.schedule(layout.fibres, steps), {id(step.matrix): step.matrix for step in steps}
        entries = sum((m.values if isinstance(m, Program) else m).size for m in matrices.values() if m is not None)
        return lambda x: schedule(x, x), layout.table_bytes + 200 * len(steps) + 24 * entries

    return reused((layout.key, backend, *(tuple(factors.items()) for factors in passes)), build)


def transform(layout: Layout, backend: Backend, factors: Mapping[int, Factor], x: Vector) -> None:
    """Run `transform_steps` on x."""
    transformer(layout, backend, factors)(x)
