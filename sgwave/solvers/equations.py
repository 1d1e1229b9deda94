"""u' = L u for a separable L, on given meshes and one index set: the space, the operators and the time integration."""

from collections.abc import Mapping, Sequence
from functools import cached_property

import numpy as np

from ..backends import Backend, Vector
from ..backends.tables import Floats, Ints
from ..operators import Operator, Term
from ..operators.staged import RESULT, OperatorStage, StagedOperator
from ..spaces.evaluation import Evaluator, evaluator
from ..spaces.factors import Factor
from ..spaces.index_sets import IndexSet
from ..spaces.meshes import Form, Mesh
from ..spaces.space import Space
from ..spaces.tensors import places
from .banded import BandedPencil, band_cost
from .krylov import LONGEST_BASIS, exponentials, rational_span, rational_step
from .pencil import OperatorPencil, Pencil
from .sensitivity import SensitivityPencil
from .sources import SourcePencil
from .stepping import HpDg, Source, Stepper

# L as a sum of products: each key lists (axis, form) pairs, and an axis that it leaves out carries the identity.
Equation = Mapping[tuple[tuple[int, Form], ...], float]

_MOST_BAND_OPERATIONS = 1e11  # a few seconds, in one call that Ctrl-C cannot stop
_MOST_BAND_BYTES = 3e9
_TIGHTEST = 2e-14  # tolerance in time, below which rounding prevails
_STIFFEST_EXPLICIT = 3e4  # time × the largest diagonal entry, up to which products beat linear solves
BYTES_PER_UNKNOWN = 8.0 * (LONGEST_BASIS + 50)  # the bases of the integrator and of GMRES, temporaries and tables


def unknowns(meshes: Sequence[Mesh], indices: IndexSet) -> int:
    """The size of a space, without building it."""
    sizes = [np.array(mesh.sizes(top), float) for mesh, top in zip(meshes, indices.tops.tolist(), strict=True)]
    return int(np.prod([size[levels] for size, levels in zip(sizes, indices.levels.T, strict=True)], axis=0).sum())


def is_full(indices: IndexSet) -> bool:
    """Whether the set is a full tensor product."""
    return bool(len(indices) == np.prod(indices.tops + 1.0))


def _is_affordable(operations: float, memory: float) -> bool:
    return operations <= _MOST_BAND_OPERATIONS and memory <= _MOST_BAND_BYTES


def band_bytes(meshes: Sequence[Mesh], indices: IndexSet) -> float | None:
    """What the banded preconditioner takes for differential operators, or None where it is not used."""
    if len(meshes) > 2 or not is_full(indices) or any(mesh.polynomials for mesh in meshes):
        return None
    sizes = [sum(mesh.sizes(top)) for mesh, top in zip(meshes, indices.tops.tolist(), strict=True)]
    operations, memory = band_cost(sizes, [mesh.degree for mesh in meshes])
    return memory if _is_affordable(operations, memory) else None


def bytes_needed(meshes: Sequence[Mesh], indices: IndexSet, columns: int) -> float:
    """About the most memory that a solve takes. Columns are picked and placed by square matrices."""
    per_column = BYTES_PER_UNKNOWN * unknowns(meshes, indices) + 32.0 * columns + 64.0 * LONGEST_BASIS**2
    return columns * per_column + (band_bytes(meshes, indices) or 0.0)


class TensorSystem:
    """`derivatives` are those of L by some parameters. A vector then holds the columns of u, and after them the same
    columns of each sensitivity. `banded=False` keeps to the diagonal preconditioner. With `stages`, these
    apply L, and the `equation` need hold only its stiff part.
    """

    def __init__(
        self,
        meshes: Sequence[Mesh],
        indices: IndexSet,
        backend: Backend,
        equation: Equation,
        derivatives: Sequence[Equation] = (),
        *,
        stages: Sequence[OperatorStage[Form]] = (),
        banded: bool = True,
    ) -> None:
        self._meshes = meshes
        self._tops = indices.tops.tolist()
        self._banded = banded
        self.axes = [mesh.axis(top) for mesh, top in zip(meshes, self._tops, strict=True)]
        self.space = Space(self.axes, indices, backend)
        self.backend = backend
        if stages:
            self.operator: Operator = StagedOperator(self.space, self._terms(equation), map(self._stage, stages))
        else:
            self.operator = Operator(self.space, self._terms(equation))
        self._derivatives = [Operator(self.space, self._terms(derivative)) for derivative in derivatives]
        self.iterations: list[int] = []
        self._kept: OperatorPencil | None = None
        self._span = 0.0

    def _terms(self, equation: Equation) -> list[Term]:
        """Those of A = −L."""
        return [
            Term(-coefficient, {j: self._meshes[j].factor(self._tops[j], form) for j, form in forms})
            for forms, coefficient in equation.items()
            if coefficient
        ]

    def _stage(self, stage: OperatorStage[Form]) -> OperatorStage[Factor]:
        """That of A = −L."""
        target, sources, axis, form = stage
        if target == RESULT:
            sources = {name: -weight for name, weight in sources.items()}
        return OperatorStage(
            target, sources, axis, None if form is None else self._meshes[axis].factor(self._tops[axis], form)
        )

    @cached_property
    def places(self) -> Ints:
        """See `spaces.tensors.places`."""
        return places(self.space)

    @cached_property
    def evaluator(self) -> Evaluator:
        """Of this space."""
        return evaluator(self.space)

    def vector(self, tensor: Floats, others: Sequence[Floats] = ()) -> Vector:
        """The part of a tensor product that lies in the space.

        `tensor` has an index for each leading axis and then the columns. `others` are vectors on the remaining axes.
        """
        leading = tensor.ndim - 1
        entries = tensor[tuple(self.places[:leading])]
        for vector, place in zip(others, self.places[leading:], strict=True):
            entries = entries * vector[place, None]
        return self.backend.upload(entries)

    def _plain_pencil(self, tolerance: float, is_complex: bool = False) -> OperatorPencil:
        if self._banded and is_full(self.space.index_set) and BandedPencil.applies_to(self.operator):
            banded = BandedPencil(self.operator, tolerance=max(tolerance, 1e-9))
            reals = 2 if is_complex else 1  # in a number
            if _is_affordable(banded.operations * reals**2, banded.memory * reals):
                return banded
        return OperatorPencil(self.operator, tolerance=max(tolerance, 1e-13))

    def _widened(self, pencil: Pencil, u: Vector) -> Pencil:
        self.iterations = pencil.iterations
        if not self._derivatives:
            return pencil
        products = [derivative.apply for derivative in self._derivatives]
        return SensitivityPencil(pencil, products, self._batch(u))

    def _batch(self, u: Vector) -> int:
        """The number of columns that are not sensitivities."""
        return int(u.shape[1] // (1 + len(self._derivatives)))

    def _is_stiff(self, pencil: Pencil, time: float) -> bool:
        """Whether linear solves beat products."""
        if isinstance(pencil, BandedPencil):
            return True
        is_flat = all(mesh.flat for mesh in self._meshes)  # the diagonal then preconditions far better
        return time * self._stiffness > _STIFFEST_EXPLICIT / (5 if is_flat else 1)

    @cached_property
    def _stiffness(self) -> float:
        return float(np.abs(self.backend.download(self.operator.diagonal)).max())

    def evolve(self, u: Vector, times: Sequence[float], tolerance: float) -> list[Vector]:
        """The solution at rising times, by the Krylov integrator."""
        found = self.stride(u, times, tolerance)
        self.release()
        return found

    def _joined(self, pencil: Pencil, u: Vector, source: Vector | None, growth: float) -> tuple[Pencil, Vector]:
        """The system with its sensitivities and any source, and the vector of that system."""
        pencil = self._widened(pencil, u)
        if source is None:
            return pencil, u
        with_source = SourcePencil(pencil, growth, u.shape[1])
        return with_source, with_source.joined(u, source)

    def stride(
        self,
        u: Vector,
        times: Sequence[float],
        tolerance: float,
        *,
        rough: bool = False,
        source: Vector | None = None,
        growth: float = 0.0,
    ) -> list[Vector]:
        """The same for one of many calls, and with the further term exp(growth t) source in u'.

        Single times of about one length share a factorisation, until `release`. With `rough` that time is a
        `rational_step`, and only its linear solves meet the tolerance.
        """
        tolerance = max(tolerance, _TIGHTEST)
        plain = self._kept = self._kept or self._plain_pencil(tolerance / 10)
        pencil, start = self._joined(plain, u, source, growth)
        if rough:
            self._span = rational_span(times[0])
            found = [rational_step(pencil, start, times[0])]
        else:
            if not self._span / 3 < times[0] < 2 * self._span:
                self._span = times[0]
            inverted = self._is_stiff(plain, times[-1])
            span = self._span if len(times) == 1 else None
            found = exponentials(pencil, start, times, tolerance, inverted=inverted, batch=self._batch(u), span=span)
        return [pencil.without_source(x) for x in found] if isinstance(pencil, SourcePencil) else found

    def release(self) -> None:
        """Free what `stride` has kept."""
        self._kept = None

    def step(
        self, u: Vector, times: Sequence[float], stepper: Stepper, source: Source = (), tolerance: float = 1e-10
    ) -> list[Vector]:
        """The same by a time stepper, which starts afresh at each of the times."""
        pencil = self._widened(self._plain_pencil(tolerance, isinstance(stepper, HpDg)), u)
        found = []
        for start, end in zip([0.0, *times], times, strict=False):
            if end > start:
                u = stepper.advance(pencil, u, start, end, source)
            found.append(u)
        return found

    def rate(self, u: Vector) -> Vector:
        """L u, for the columns that are not sensitivities."""
        values = np.eye(u.shape[1], self._batch(u))
        return self.operator.apply(self.backend.mix_columns(u, -values))
