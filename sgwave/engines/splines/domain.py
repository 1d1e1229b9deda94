"""The axes of a diffusion, their ends and their graded meshes, chosen from the process, timeline and tolerance.

Meshes grow geometrically away from the spot, the strike, the barriers and zero variance. A wider domain therefore
costs only a few more intervals, and its bounds can be generous.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import scipy.linalg as linalg

from ...checks import Floats
from ...contracts.timeline import Timeline
from ...models import DiffusionProcess
from ...models.diffusions import SHARES, mean_variance, over_time
from ...models.volatility.shapes import ROOT, Dynamics
from ...spaces.meshes import Mesh, graded, through
from ..motion import Motion
from .coordinates import Demands, edge_centres

_INNER = 0.85  # of the tail's standard deviations: the narrower domain on which the effect of cutting is measured
_STEP = 1.1  # of a coarsest mesh, in units of the distance from the nearest centre
_FADING = 22.0  # minus the logarithm of a factor's weight at the far end
_DEEPER = 6.0  # how far cash dividends may lower the end of an axis: a price is then all but 0
_LEAST_POWER = -0.99  # of a weight at zero variance, which keeps it integrable
_EXERCISE_LAYER = 0.2  # scales the intervals near zero variance, where an exercise boundary runs along the log-price


def _fallen(move: float, drop: float, most: float) -> float:
    """Where a log-price stands once its price has fallen by `drop`, but at most so much lower."""
    return float(move + np.log(max(1 - drop * np.exp(-move), np.exp(-most))))


@dataclass(frozen=True)
class Bell:
    """A weight that is Gaussian in the middle. Its tails are exponential, like those of the log-prices."""

    centre: float
    width: float

    def __call__(self, x: Floats) -> Floats:
        return np.exp(5.0 - 2.5 * np.hypot(2.0, (x - self.centre) / self.width)) + 1e-14


@dataclass(frozen=True)
class Fade:
    """A weight that falls as a factor's density does. It keeps the layer at a cut end from spreading inward.

    It is Gaussian in the factor, or with an `offset` in √(factor + offset).
    """

    centre: float
    offset: float | None
    rate: float = 1.0

    def distance(self, y: Floats) -> Floats:
        """From the centre."""
        if self.offset is None:
            return np.abs(y - self.centre)
        return np.abs(np.sqrt(y + self.offset) - np.sqrt(self.centre + self.offset))

    def __call__(self, y: Floats) -> Floats:
        return np.exp(-self.rate * self.distance(y) ** 2)


@dataclass(frozen=True)
class Domain:
    """`tilt` is that of the `Coordinates`."""

    process: DiffusionProcess
    timeline: Timeline
    demands: Demands
    tilt: Floats

    @property
    def _maturity(self) -> float:
        return self.demands.times[1]

    @cached_property
    def _shortest(self) -> float:
        """The least time that a kink has to diffuse before it is read. A choice of states leaves one anywhere."""
        if self.timeline.switches:
            return max(float(self.timeline.dates[0]), 1e-3 * self._maturity)
        if self.timeline.has_choice:  # its kink is mild, and twice its width is fine enough
            return min(self.demands.times[0], max(4 * float(self.timeline.dates[0]), 1e-3 * self._maturity))
        return self.demands.times[0]

    @cached_property
    def _moves(self) -> Floats:
        """The largest move of each log-spot at which a price is wanted."""
        return np.abs(self.demands.points[:, : self.process.count]).max(axis=0)

    @cached_property
    def _wander(self) -> Floats:
        """How far each forward strays on an axis that does not follow it."""
        return self.process.wander(self._maturity) if self.timeline.watches_spots else np.zeros(self.process.count)

    @cached_property
    def _states(self) -> Floats:
        """The range of each factor in which prices are wanted, (factors, 2)."""
        states = self.demands.points[:, self.process.count :]
        return np.column_stack([states.min(axis=0), states.max(axis=0)])

    @cached_property
    def _factors(self) -> list[Dynamics]:
        """Under another numeraire a factor may revert more slowly."""
        pulls = self.process.correlation @ self.tilt
        return [
            factor._replace(speed=factor.speed - max(factor.rho * pull, 0.0) * factor.noise)
            for factor, pull in zip(self.process.factors, pulls, strict=False)
        ]

    @cached_property
    def _tail(self) -> float:
        """How many standard deviations the domain covers."""
        return self.demands.reach * float(np.sqrt(2 * np.log(100 / min(self.demands.neglected, 1e-2))))

    @cached_property
    def _typical(self) -> Floats:
        deviations = self.process.deviations(self._maturity)
        return np.maximum(deviations, max(1e-3 * deviations.max(), 1e-8))

    def _calm(self, time: float) -> Floats:
        """The deviations over a time, along a path of low volatility."""
        usual = np.maximum(self.process.deviations(time), 1e-3 * self._typical)
        variances = []
        for factor in self.process.factors:
            low, high = (factor.quantile(time * SHARES, side) for side in (-1.0, 1.0))
            variances.append(mean_variance(factor, low if factor.volatility.growth else np.clip(0.0, low, high)))
        return np.maximum(np.sqrt(time * np.array(variances)), 0.25 * usual) if variances else usual

    def _paths(self, factor: Dynamics, states: Floats, deviations: float) -> Floats:
        times = self._maturity * np.append(SHARES, 1.0)
        return np.array([factor.quantile(times, -deviations, states[0]), factor.quantile(times, deviations, states[1])])

    def _widths(self, share: float) -> Floats:
        """How far each log-price may move, without its carry."""
        tail = share * self._tail
        highest = self._typical.copy()
        for i, (factor, states) in enumerate(zip(self._factors, self._states, strict=True)):
            variance = max(mean_variance(factor, path[:-1]) for path in self._paths(factor, states, tail / 2))
            highest[i] = max(highest[i], np.sqrt(self._maturity * variance))
        return tail * highest + highest**2 / 2

    def _capped_widths(self, share: float) -> Floats:
        """A martingale rises by the factor exp(w) with probability at most exp(−w), and is worth little far down."""
        return np.minimum(self._widths(share), (share * self._tail) ** 2 / 2 + 3) + self._moves + self._wander

    def _reaches(self, i: int, share: float) -> Floats:
        """How far an asset's own axis goes below and above its forward."""
        return np.full(2, self._capped_widths(share)[i])

    @property
    def _coarseness(self) -> float:
        """A factor on the intervals of the assets' own coarsest meshes."""
        return 1.0

    def _further_centres(self, i: int, start: float) -> list[tuple[float, float]]:
        """Where the coefficients need a fine mesh, on an asset's own axis that has today's spot at `start`."""
        return []

    def _factor_ends(
        self, factor: Dynamics, states: Floats, goal: float, size: float, share: float
    ) -> tuple[float, float]:
        excursions = 2 * np.log1p(max(factor.speed, 0.0) * self._maturity)
        paths = self._paths(factor, states, float(np.sqrt((share * self._tail) ** 2 + excursions)))
        margin = 0.1 * share**3 * size * self.demands.reach
        return min(paths.min(), *states, goal) - margin, max(paths.max(), *states, goal) + margin

    def _factor_mesh(self, factor: Dynamics, states: Floats) -> Mesh:
        """With several assets the axis starts with polynomials, so that it may cost a single unknown."""
        time = self._maturity
        degree = self.demands.degree
        is_minor = self.process.count > 1
        path = factor.quantile(time * SHARES, 0.0)
        centre = over_time(path)
        spread = over_time(factor.quantile(time * SHARES, 1.0) - path)
        # The ends lie beyond where the drift leads, so that it points inward at both.
        goal = float(factor.quantile(np.array(5 * time if factor.speed > 0 else time), 0.0))
        size = 1.0 if factor.volatility.growth else max(abs(centre), abs(factor.start), spread, 1e-8)
        low, high = self._factor_ends(factor, states, goal, size, 1.0)
        inner = self._factor_ends(factor, states, goal, size, _INNER)
        scale = max(spread, 0.5 * abs(goal - factor.start), 0.1 * size)
        centres = [(factor.start, scale), (centre, scale)]
        power = None
        if factor.diffusion == ROOT and low < 0.1 * size:
            # Near zero the density is v^(shape − 1). Where that is unbounded, it has to be the weight.
            shape = 2 * factor.level / factor.noise**2 if factor.noise > 1e-100 else 1.0
            most = 0.0 if is_minor or states.min() < 0.2 * size else 1.0
            low = 0.0
            inner = 0.0, inner[1]
            power = float(np.clip(shape - 1, _LEAST_POWER, most))
            layer = _EXERCISE_LAYER if self.timeline.has_choice and self.timeline.exercise else 1.0
            centres.append((0.0, layer * max(centre * min(1.0, 0.3 + shape), 0.01 * scale)))
        elif not factor.volatility.growth and low < 0:
            centres.append((0.0, max(scale / 2, abs(centre))))
        breaks = graded(low, high, centres, _STEP * (1.5 if is_minor else 1.2))
        if factor.volatility.folded:
            breaks = through(breaks, 0.0)
        if is_minor:
            width = float(np.linalg.norm([spread, np.abs(states - centre).max(), 0.05 * size]))
            return Mesh(breaks, degree, inner=inner, weight=Bell(centre, width), power=power, polynomials=True)
        fade = Fade(centre, max(centre, 0.1 * size) if factor.diffusion == ROOT else None)
        wanted = fade.distance(np.array([*states, *path])).max()
        ends = fade.distance(np.array([low, high])).max()
        fade = replace(fade, rate=min(_FADING / ends**2, 4.0 / max(wanted, 1e-3 * ends) ** 2))
        return Mesh(breaks, degree, inner=inner, weight=fade, power=power, local=True)

    def factor_meshes(self) -> list[Mesh]:
        """One for each volatility factor."""
        return [self._factor_mesh(factor, states) for factor, states in zip(self._factors, self._states, strict=True)]

    def _kinks(self, direction: Floats, low: float, high: float) -> Floats:
        """Where the aggregate crosses a few of the levels, on a line through the origin."""
        levels = self.timeline.levels
        if not len(levels):
            return np.zeros(0)
        unit = (high - low) / 1e3
        line = unit * np.sinh(np.linspace(np.arcsinh(low / unit), np.arcsinh(high / unit), 2000))
        levels = np.quantile(levels, np.linspace(0, 1, min(9, len(levels))))
        return line[np.nonzero(np.diff(self.timeline.aggregate.at(line[:, None] * direction) > levels[:, None]))[1]]

    def _tube(self, i: int) -> float:
        """How far from a move at its mean carry a wall can matter to an asset."""
        return float(1.5 * self._widths(1.0)[i] + self._moves[i] + self._wander[i])

    def _motion(self, i: int) -> Motion:
        """An axis follows its forward, but rests at a wall, and at a box unless the drift outruns the volatility."""
        timeline = self.timeline
        carry = self.process.carry(0.0, self._maturity)[i]
        if timeline.wall is not None and timeline.dividends:  # they take the paths out of any tube
            return Motion(0.0, timeline.maturity, (), (timeline.wall.box.lower[i], timeline.wall.box.upper[i]))
        if timeline.wall is not None:
            box = timeline.wall.box
            tube = self._tube(i)
            return Motion.between(box.lower[i], box.upper[i], carry, timeline.maturity, (-tube, tube))
        rests = timeline.cuts and abs(carry) * self._maturity <= self._typical[i]
        return Motion(0.0, timeline.maturity) if rests else Motion.along(self.process, i, carry, timeline.maturity)

    def own_axes(self) -> tuple[Floats, list[Motion], list[Mesh]]:
        """An axis for each log-price: the matrix, the motions and the meshes."""
        motions = [self._motion(i) for i in range(self.process.count)]
        return np.eye(len(motions)), motions, [self._own_mesh(i, motion) for i, motion in enumerate(motions)]

    def _own_mesh(self, i: int, motion: Motion) -> Mesh:
        process = self.process
        timeline = self.timeline
        sides = np.array([-1.0, 1.0])
        carry = process.carry(0.0, self._maturity)[i] * self._maturity
        scale = self._calm(self._shortest)[i]
        start = motion.shift(timeline.maturity - self._maturity)  # where the forward begins, and it ends at `carry`
        course = [start, carry] if motion.rests else [0.0, carry]
        travel = np.sort(course)
        walls = np.array(motion.walls)
        is_wall = sides * walls < sides * travel + self._tube(i)
        ends = np.where(is_wall, walls, travel + sides * self._reaches(i, 1.0))
        inner = np.where(is_wall, walls, travel + sides * self._reaches(i, _INNER))
        along = [course[1], sum(course) / 2, course[0]]
        if paid := sum(drops[i] * np.exp(motion.shift(time)) for time, drops in timeline.dividends):
            lowest = _fallen(travel[0] - self._capped_widths(1.0)[i], paid, _DEEPER)
            is_wall[0] |= walls[0] > lowest
            ends[0] = walls[0] if is_wall[0] else lowest
            inner[0] = walls[0] if is_wall[0] else _fallen(inner[0], paid, _INNER * _DEEPER)
            along += [max(_fallen(carry, share * paid, _DEEPER), ends[0]) for share in (0.5, 1.0)]
        if process.count > 1:  # the kink is oblique, so it has no place on any one axis
            centres = [(place, 1.5 * scale) for place in along]
        else:
            places = [start, *along, *self._kinks(np.ones(1), *ends)]
            centres = [(place, scale + 0.1 * abs(place - start)) for place in places]
        layer = self._typical[i] ** 2 / max(abs(carry), 1e-300)  # where drift balances diffusion
        centres += [(wall, min(0.5 * scale + 0.1 * abs(wall - course[0]), 2 * layer)) for wall in ends[is_wall]]
        if paid and is_wall[0]:  # a fall moves the layer at the wall to where paths go
            time_left = max(timeline.maturity - timeline.dividends[-1][0], 1e-6 * timeline.maturity)
            centres.append((walls[0], self._calm(time_left)[i]))
        centres += edge_centres(timeline, i, motion, self._calm(timeline.shortest_step)[i], ends)
        centres += self._further_centres(i, start)
        breaks = graded(ends[0], ends[1], centres, _STEP * self._coarseness, 3)
        zero = (bool(is_wall[0]), bool(is_wall[1]))
        narrow = None if is_wall.all() else (inner[0], inner[1])
        return Mesh(breaks, self.demands.degree, zero, narrow, local=bool(process.factors))

    def turned_axes(self) -> tuple[Floats, list[Motion], list[Mesh]]:
        """The first axis is the direction in which the aggregate moves. The others are about uncorrelated with it.

        A geometric payoff needs no others.
        """
        process = self.process
        aggregate = self.timeline.aggregate
        time = self._maturity
        typical = self._typical
        carry = process.carry(0.0, time)
        degree = self.demands.degree
        covariance = (0.99 * process.correlation + 0.01 * np.eye(process.count)) * np.outer(typical, typical)
        gradient = (aggregate.sizes * np.exp(aggregate.powers @ carry * time)) @ aggregate.powers
        rows = gradient[None] / np.sqrt(gradient @ covariance @ gradient)
        if len(aggregate.powers) > 1:
            others = linalg.null_space(rows @ covariance @ aggregate.powers.T).T @ aggregate.powers
            variances, vectors = np.linalg.eigh(others @ covariance @ others.T)
            rows = np.vstack([rows, (vectors / np.sqrt(variances)).T[::-1] @ others])
        outer = (self._capped_widths(1.0) / typical).max()
        inner = (self._capped_widths(_INNER) / typical).max()
        spread = float(np.hypot(1.0, (self._moves / typical).max() / 2))
        meshes = []
        for k, row in enumerate(rows):
            start = row @ carry * time
            centre = start + row @ (covariance @ self.tilt - typical**2 / 2) / 2
            low, high = min(start, 0.0), max(start, 0.0)
            ends = (low - outer, high + outer)
            trimmed = (low - inner, high + inner)
            if k:
                # Splines too coarse for the weight have growing modes; polynomials of a higher degree have none.
                breaks = graded(*ends, [(centre, 3 * spread)], 0.5)
                weight = Bell(centre, 0.9 * spread)
                meshes.append(Mesh(breaks, 2 * degree - 1, inner=trimmed, weight=weight, polynomials=True))
                continue
            scale = float(np.sqrt((self._calm(self._shortest) / typical).mean() * np.sqrt(self._shortest / time)))
            kinks = self._kinks(np.linalg.pinv(rows)[:, 0], *ends)
            centres = [(place, scale + 0.1 * abs(place - start)) for place in (start, *kinks)]
            weight = Bell(centre, 4 * spread + np.abs(kinks - centre).max(initial=0) / 2)
            meshes.append(Mesh(graded(*ends, centres, _STEP / 1.5, 3), degree, inner=trimmed, weight=weight))
        return rows, [Motion.along(process, i, speed, self.timeline.maturity) for i, speed in enumerate(carry)], meshes
