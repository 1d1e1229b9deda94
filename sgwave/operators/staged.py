"""An operator that is applied in stages, each of which is projected on the space: a mixed Galerkin method.

On a sparse set the exact product with k factors takes up to 2^k sweeps, and a diffusion has a product for each pair of
its Brownian motions. In stages, the gradient is projected, then each flux, and then its divergence. That takes a few
sweeps an axis. What a projection drops lies outside the space, so the error is of the order of the space's own.
"""

from collections.abc import Hashable, Iterable, Mapping
from functools import cached_property
from typing import Generic, NamedTuple, TypeVar

from ..backends.tables import INPUT, OUTPUT, Step
from ..spaces.factors import Factor
from ..spaces.space import Space, sweep_steps
from .operator import Operator, Term

Matrix = TypeVar("Matrix")

GIVEN, RESULT = "given", "result"  # the names of the operator's own two vectors
_SUM = OUTPUT + 1  # the temporary vector in which a stage's sources are added up


class OperatorStage(NamedTuple, Generic[Matrix]):
    """Add to the vector named `target` a `matrix` along an `axis`, or the identity, times a sum of named vectors."""

    target: Hashable
    sources: Mapping[Hashable, float]
    axis: int = 0
    matrix: Matrix | None = None


class StagedOperator(Operator):
    """Its `terms` are never applied. They are its stiff part, and give the diagonal that preconditions it."""

    def __init__(self, space: Space, terms: Iterable[Term], stages: Iterable[OperatorStage[Factor]]) -> None:
        super().__init__(space, terms)
        self._stages = list(stages)

    @cached_property
    def _real_steps(self) -> list[Step]:
        vectors: dict[Hashable, int] = {GIVEN: INPUT, RESULT: OUTPUT}
        written: set[Hashable] = {GIVEN}
        steps = []
        for target, sources, axis, factor in self._stages:
            parts = [(vectors[name], weight) for name, weight in sources.items() if weight and name in written]
            if not parts:
                continue
            vector = vectors.setdefault(target, len(vectors) + 1)
            if factor is None:
                steps += _summed(parts, vector, target in written)
            else:
                if len(parts) > 1:
                    steps += _summed(parts, _SUM, False)
                    parts = [(_SUM, 1.0)]
                [(source, weight)] = parts
                if factor.corner or target not in written:
                    steps.append(Step(source, vector, weight * factor.corner, target in written))
                steps += sweep_steps(self.space, axis, factor, source, vector, weight)
            written.add(target)
        return steps


def _summed(parts: list[tuple[int, float]], target: int, add: bool) -> list[Step]:
    return [Step(source, target, weight, add or number > 0) for number, (source, weight) in enumerate(parts)]
