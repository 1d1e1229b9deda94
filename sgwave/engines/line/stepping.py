"""Steps in time on an hp space."""

import math
from bisect import bisect
from collections import Counter
from collections.abc import Callable, Sequence
from functools import cached_property, partial

import numpy as np
import scipy.linalg as linalg

from ...checks import Floats
from ...models import Direction, Process
from ...models.levy.log_price import log_price_of
from ...pricing.greeks import Greeks
from ...solvers.dense import DensePencil
from ...solvers.narrow import NarrowSteps
from ...solvers.sensitivity import SensitivityPencil
from ...solvers.stepping import HpDg, Stepper
from ...spaces.hp import HpSpace
from ..motion import knots_of, steps_between
from .escrow import EscrowTerm
from .geometry import LineGeometry
from .system import ElementSystem

_OFTEN = 3  # uses of one length of step, after which its matrix is formed
_SQUARES_A_STEP = 500  # in a narrow band, forming that matrix costs as much as (unknowns² / this) steps of one column
_UNKNOWNS_A_STEP = 5  # and with jumps as much as (unknowns / this) steps
_MOST_MATRICES = 4
_WIDEST_GRADING = 1e6  # the ratio of the elements' widths up to which the matrix exponential is accurate

# The stepper from a later to an earlier time, for a step that begins at an age: so long after an event.
Steppers = Callable[[float, float, float], Stepper]


class _Equation:
    """That of one numeraire, between two knots. Vectors are (unknowns, columns × strikes), and are not discounted."""

    def __init__(
        self,
        system: ElementSystem,
        geometry: LineGeometry,
        directions: Sequence[Direction[Process]],
        later: float,
        earlier: float,
    ) -> None:
        self._system = system
        self._strikes = geometry.timeline.strikes
        self._stiffness = system.stiffness(geometry.process, earlier, later)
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

    @cached_property
    def _derivative_bands(self) -> list[Floats]:
        return [self._system.band.of(matrix) for matrix in self._derivatives]

    def _stepped(self, u: Floats, span: float, stepper: Stepper, derivatives: list[Floats]) -> Floats:
        if self._system.is_local and isinstance(stepper, HpDg) and stepper.is_uniform:
            is_usual = derivatives is self._derivatives
            bands = self._derivative_bands if is_usual else [self._system.band.of(matrix) for matrix in derivatives]
            return self._narrow.advance(u, span, stepper, bands)
        products = [partial(np.matmul, matrix) for matrix in derivatives]
        pencil = SensitivityPencil(self._pencil, products, self._strikes) if products else self._pencil
        return stepper.advance(pencil, np.ascontiguousarray(u), 0.0, span, [])

    def _exponentials(self, span: float, stepper: Stepper) -> list[Floats] | None:
        """exp(−span M⁻¹ A) and its derivatives, once steps of this length have come again and again."""
        key = round(math.log(span), 9)
        self._uses[key] += 1
        often = _OFTEN
        if self._system.is_local and isinstance(stepper, HpDg):
            often += len(self._stiffness) ** 2 // (_SQUARES_A_STEP * len(stepper.degrees) * self._strikes)
        elif isinstance(stepper, HpDg) and len(stepper.degrees) == 1:  # an American's steps soon change their length
            often += len(self._stiffness) // (_UNKNOWNS_A_STEP * self._strikes)
        if self._uses[key] > often and self._may_exponentiate and key not in self._matrices:
            if len(self._matrices) == _MOST_MATRICES:
                del self._matrices[min(self._matrices, key=self._uses.__getitem__)]
            generator = -span * self._system.project(self._stiffness)
            slopes = (-span * self._system.project(matrix) for matrix in self._derivatives)
            self._matrices[key] = [
                linalg.expm(generator),
                *(linalg.expm_frechet(generator, slope)[1] for slope in slopes),
            ]
        return self._matrices.get(key)

    def between_dates(self, u: Floats, span: float, stepper: Stepper) -> Floats:
        """A step that does not end today, so that any column of theta is still empty."""
        strikes = self._strikes
        width = strikes * (1 + len(self._derivatives))
        if (matrices := self._exponentials(span, stepper)) is None:
            found = self._stepped(u[:, :width], span, stepper, self._derivatives)
        else:
            found = matrices[0] @ u[:, :width]
            for k, slope in enumerate(matrices[1:], 1):
                found[:, k * strikes : (k + 1) * strikes] += slope @ u[:, :strikes]
        return found if width == u.shape[1] else np.hstack([found, u[:, width:]])

    def to_today(self, u: Floats, span: float, stepper: Stepper, speed_slopes: Floats) -> Floats:
        """No event follows, so the mesh may move with each parameter, and a kink that never smooths stays in place.

        A last column beyond the sensitivities becomes the derivative in the length of this step.
        """
        pairs = zip(self._derivatives, speed_slopes, strict=True)
        derivatives = [matrix + slope * self._system.by_speed if slope else matrix for matrix, slope in pairs]
        if u.shape[1] > self._strikes * (1 + len(derivatives)):
            derivatives.append(self._stiffness / span)
        return self._stepped(u, span, stepper, derivatives)


class ElementPropagator:
    """The pricing equation under each numeraire, on arrays (tilts, unknowns, columns, strikes).

    The columns are the value, its sensitivities, and last any derivative in the time to the first date.

    `exercised` is what w gains over the rebate on each wall, (walls, strikes). With `stopped`, w is held at these
    amounts at the geometry's stop.
    """

    def __init__(
        self,
        geometry: LineGeometry,
        space: HpSpace,
        greeks: Greeks,
        level: int,
        steppers: Steppers,
        exercised: Floats | None = None,
        stopped: Floats | float | None = None,
    ) -> None:
        self._geometry = geometry
        self._steppers = steppers
        self._exercised = exercised
        self._stopped = stopped
        self._directions = greeks.directions
        self.has_theta = "time" in greeks.variables
        escrow = EscrowTerm.of(geometry.process, geometry.timeline, space, level)
        self.systems = [ElementSystem(geometry, space, tilt, escrow, stopped is not None) for tilt in geometry.tilts]
        knots = knots_of(geometry.process, [geometry.motion], self._directions)
        self._knots = sorted(knots if escrow is None else [*knots, *escrow.knots.tolist()])
        self._piece = -1
        self._equations: list[_Equation] = []
        self.columns = len(self._directions) + (2 if self.has_theta else 1)

    def advance(self, u: Floats, later: float, earlier: float) -> tuple[Floats, Floats | float]:
        """Back to the earlier time. With it come the derivatives of the mesh's shift in the same variables."""
        knots = self._knots[bisect(self._knots, earlier) : bisect(self._knots, later)]
        for start, end in steps_between(later, earlier, knots):
            u = self._step(u, start, end, later - start)
        if earlier > 0:
            return u, 0.0
        geometry = self._geometry
        speed = geometry.motion.speed_between(0.0, geometry.process.cuts(0.0, start)[1])
        return u, np.append(start * self._speed_slopes(start), [speed] if self.has_theta else [])

    def _step(self, u: Floats, later: float, earlier: float, age: float) -> Floats:
        geometry = self._geometry
        span = later - earlier
        if (piece := bisect(self._knots, (earlier + later) / 2)) != self._piece:
            self._equations = [_Equation(system, geometry, self._directions, later, earlier) for system in self.systems]
            self._piece = piece
        stepper = self._steppers(later, earlier, age)
        found = np.empty(u.shape)
        for k, (system, equation) in enumerate(zip(self.systems, self._equations, strict=True)):
            flat = self._with_amounts(system, u[k], later).reshape(len(u[k]), -1)
            if earlier == 0:
                flat = equation.to_today(flat, span, stepper, self._speed_slopes(span))
            else:
                flat = equation.between_dates(flat, span, stepper)
            found[k] = self._discounted(system, flat.reshape(u[k].shape), later, earlier)
        return found

    def _with_amounts(self, system: ElementSystem, w: Floats, time: float) -> Floats:
        """w with what is paid at the walls and the stop, and as near as can be to itself between them."""
        if not system.rebate and self._exercised is None and self._stopped is None:
            return w
        timeline = self._geometry.timeline
        rebate = system.rebate
        if timeline.wall is not None and timeline.wall.deferred:
            rebate *= self._geometry.process.discount(time, timeline.maturity)
        misses = np.zeros(w.shape)
        misses[system.at_walls, 0] = rebate - w[system.at_walls, 0]
        if self._exercised is not None:
            misses[system.on_walls, 0] += self._exercised
        if self._stopped is not None:
            misses[system.at_stop] = -w[system.at_stop]
            misses[system.at_stop, 0] += self._stopped
        return w + system.project(misses.reshape(len(w), -1)).reshape(w.shape)

    def _speed_slopes(self, span: float) -> Floats:
        """How the speed of the mesh changes with each parameter, if it follows the drift up to today."""
        geometry = self._geometry

        def drift(process: Process) -> float:
            return log_price_of(process, 0.0, span, geometry.tilts[0]).speed(geometry.smoothing)

        return np.array([way.slope(drift) if geometry.follows_drift else 0.0 for way in self._directions])

    def _discounted(self, system: ElementSystem, w: Floats, later: float, earlier: float) -> Floats:
        process = self._geometry.process
        span = later - earlier
        rate = partial(system.numeraire_yield, earlier=earlier, later=later)
        slopes = [span * way.slope(rate) for way in self._directions]
        if self.has_theta:
            slopes.append(system.numeraire_yield(process, 0.0, 0.0) if earlier == 0 else 0.0)
        if slopes:
            w = w - np.array([0.0, *slopes])[:, None] * w[:, :1]
        return math.exp(-rate(process) * span) * w
