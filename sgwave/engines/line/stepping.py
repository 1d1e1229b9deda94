"""Steps in time on an hp space, under one numeraire. Vectors are (unknowns, columns × strikes)."""

from collections import Counter
from collections.abc import Sequence
from functools import cached_property, partial

import numpy as np
import scipy.linalg as linalg

from ...checks import Floats
from ...models import Direction, Process
from ...solvers.dense import DensePencil
from ...solvers.narrow import NarrowSteps
from ...solvers.sensitivity import SensitivityPencil
from ...solvers.stepping import HpDg, Stepper
from .system import ElementSystem

_OFTEN = 3  # uses of one length of step, after which its matrix is formed
_SQUARES_A_STEP = 500  # in a narrow band, forming that matrix costs as much as (unknowns² / this) steps of one column
_MOST_MATRICES = 4
_WIDEST_GRADING = 1e6  # the ratio of the elements' widths up to which the matrix exponential is accurate


class ElementStepping:
    """For all the steps that have the equation of the one from `later` to `earlier`. Nothing is discounted."""

    def __init__(
        self,
        system: ElementSystem,
        process: Process,
        directions: Sequence[Direction[Process]],
        later: float,
        earlier: float,
    ) -> None:
        self._system, self._strikes = system, system.strikes
        self._stiffness = system.stiffness(process, earlier, later)
        self._derivatives = [way.slope(lambda moved: system.stiffness(moved, earlier, later)) for way in directions]
        self._may_exponentiate = system.space.widths.max() < _WIDEST_GRADING * system.space.widths.min()
        self._uses: Counter[float] = Counter()
        self._matrices: dict[float, list[Floats]] = {}

    @cached_property
    def _pencil(self) -> DensePencil:
        return DensePencil(self._system.mass, self._stiffness, self._system.kept)

    @cached_property
    def _narrow(self) -> NarrowSteps:
        return NarrowSteps(self._system.band, self._system.mass, self._stiffness)

    def _stepped(self, u: Floats, span: float, stepper: Stepper, derivatives: list[Floats]) -> Floats:
        if self._system.is_local and isinstance(stepper, HpDg) and stepper.is_uniform:
            return self._narrow.advance(u, span, stepper, derivatives)
        products = [partial(np.matmul, matrix) for matrix in derivatives]
        pencil = SensitivityPencil(self._pencil, products, self._strikes) if products else self._pencil
        return stepper.advance(pencil, np.ascontiguousarray(u), 0.0, span, [])

    def _exponentials(self, span: float, stepper: Stepper) -> list[Floats] | None:
        """exp(−span M⁻¹ A) and its derivatives, once steps of this length have come again and again."""
        key = round(float(np.log(span)), 9)
        self._uses[key] += 1
        often = _OFTEN
        if self._system.is_local and isinstance(stepper, HpDg):
            often += len(self._stiffness) ** 2 // (_SQUARES_A_STEP * len(stepper.degrees) * self._strikes)
        if self._uses[key] > often and self._may_exponentiate and key not in self._matrices:
            if len(self._matrices) == _MOST_MATRICES:
                del self._matrices[min(self._matrices, key=self._uses.__getitem__)]
            generator, *slopes = (-span * self._system.project(own) for own in (self._stiffness, *self._derivatives))
            self._matrices[key] = [linalg.expm(generator), *(linalg.expm_frechet(generator, own)[1] for own in slopes)]
        return self._matrices.get(key)

    def between_dates(self, u: Floats, span: float, stepper: Stepper) -> Floats:
        """A step that does not end today, so that any column of theta is still empty."""
        strikes, width = self._strikes, self._strikes * (1 + len(self._derivatives))
        if (matrices := self._exponentials(span, stepper)) is None:
            found = self._stepped(u[:, :width], span, stepper, self._derivatives)
        else:
            found = matrices[0] @ u[:, :width]
            for k, slope in enumerate(matrices[1:], 1):
                found[:, k * strikes : (k + 1) * strikes] += slope @ u[:, :strikes]
        return np.hstack([found, u[:, width:]])

    def to_today(self, u: Floats, span: float, stepper: Stepper, speed_slopes: Floats) -> Floats:
        """No event follows, so the mesh may move with each parameter, and a kink that never smooths stays in place.

        A last column beyond the sensitivities becomes the derivative in the length of this step.
        """
        pairs = zip(self._derivatives, speed_slopes, strict=True)
        derivatives = [matrix + slope * self._system.by_speed if slope else matrix for matrix, slope in pairs]
        if u.shape[1] > self._strikes * (1 + len(derivatives)):
            derivatives.append(self._stiffness / span)
        return self._stepped(u, span, stepper, derivatives)
