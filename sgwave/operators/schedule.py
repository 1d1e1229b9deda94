"""The sweeps that apply a sum of products exactly on any downward-closed index set.

Sweeping axis after axis (Hilber et al. 2010, Algorithm 1) loses the intermediate values that leave the index set.
Splitting a factor X into X↓ (output level ≤ input level) and X↑ avoids that: (X ⊗ R) u = R (X↓ u) + X↑ (R u), where
R acts on the other axes. X↓ u stays inside the set, and X↑ needs R u only inside it.
"""

from collections import Counter
from collections.abc import Mapping
from functools import cache

from ..backends.tables import INPUT, OUTPUT, Step
from ..spaces.factors import Factor
from ..spaces.layout import Layout
from ..spaces.space import sweep_steps

Product = tuple[float, Mapping[int, Factor]]


def plan_sweeps(layout: Layout, products: list[Product]) -> list[Step]:
    """Steps that write the sum of the products, applied to the input, to the output."""
    return _Planner(layout).apply(products, INPUT, OUTPUT, False, 2)


class _Planner:
    def __init__(self, layout: Layout) -> None:
        self._layout = layout

    def apply(self, products: list[Product], source: int, target: int, add: bool, spare: int) -> list[Step]:
        """`spare` is the first temporary vector not in use."""
        steps = self._single_sweeps([product for product in products if len(product[1]) <= 1], source, target, add)
        pending = [product for product in products if len(product[1]) > 1]
        while pending:
            # The products that share a factor share its sweeps.
            (axis, factor), _ = Counter(item for _, factors in pending for item in factors.items()).most_common(1)[0]
            rest: list[Product] = [
                (coefficient, {j: other for j, other in factors.items() if j != axis})
                for coefficient, factors in pending
                if factors.get(axis) is factor
            ]
            pending = [product for product in pending if product[1].get(axis) is not factor]
            steps.append(Step(source, spare, factor.corner, False))
            whole = self._is_full(axis)
            steps += sweep_steps(self._layout, axis, factor, source, spare, part="all" if whole else "down")
            steps += self.apply(rest, spare, target, True, spare + 1)
            if not whole and (up := sweep_steps(self._layout, axis, factor, spare, target, part="up")):
                steps += self.apply(rest, source, spare, False, spare + 1) + up
        return steps

    def _is_full(self, axis: int) -> bool:
        """Whether all fibres along the axis have one length, so that nothing can leave the set."""
        indices = self._layout.index_set
        return bool((indices.levels[:, axis] == 0).sum() * (indices.tops[axis] + 1) == len(indices))

    def _single_sweeps(self, products: list[Product], source: int, target: int, add: bool) -> list[Step]:
        """One scaling, and one sweep for each axis."""
        scale = sum(coefficient for coefficient, factors in products if not factors)
        sums: dict[int, tuple[float, Factor]] = {}
        combined = cache(lambda factor, a, other, b: factor.combined(a, other, b))  # equal axes share one sum
        for coefficient, factors in products:
            for axis, factor in factors.items():
                if axis in sums:
                    sums[axis] = (1.0, combined(factor, coefficient, sums[axis][1], sums[axis][0]))
                else:
                    sums[axis] = (coefficient, factor)
        scale += sum(coefficient * factor.corner for coefficient, factor in sums.values())
        steps = [Step(source, target, scale, add)] if scale or not add else []
        for axis, (coefficient, factor) in sums.items():
            steps += sweep_steps(self._layout, axis, factor, source, target, coefficient)
        return steps
