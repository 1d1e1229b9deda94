"""The ladder of a single payment. Its adjoint predicts what each knob would gain, so no solve is made twice."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any

import numpy as np

from ...backends import Backend, select_backend
from ...backends.tables import Floats, Ints
from ...errors import InputError
from ...pricing.controller import climb
from ...pricing.derivatives import Derivatives, ReadOnce, Valuation
from ...pricing.estimate import Estimate, Figures, total
from ...pricing.ladder import Cost, Knob, Ladder, Trial, Turn
from ...pricing.task import Task
from ...spaces.index_sets import IndexSet
from ...spaces.layout import Layout
from .axes import FINEST_MAIN, LINES, MAIN, REACH, WIDEST_MAIN, MainAxis, minor_rule
from .distribution import Distribution
from .frame import Frame
from .goals import Goal, PriceGoal, points_goal, stacked_tolerance, surface_goal
from .greek_goals import GreeksGoal, SolutionGreeks, TangentGreeks
from .growth import Growth, lines_by_member
from .projection import BYTES_PER_SAMPLE, Projection, line_layout, quadrature_accuracy
from .solution import solved_anywhere

MOST_PAIRED_ASSETS = 200  # second derivatives of the solution need every pair of axes
DOUBT = 4.0  # on the first prediction where a line may touch the kink, since a small set can miss the place
_TRIAL_LINES = 20_000  # a frame that has not converged by then is compared with the next
_MAIN_SHARE = 0.3  # of the tolerance. A main axis that takes more is refined before the lines, while those are few


def check_pairs(distribution: Distribution, order: int) -> None:
    """Refuse second derivatives of a solution that has too many pairs of axes."""
    if order > 1 and len(distribution.powers) > MOST_PAIRED_ASSETS:
        raise InputError(
            f"greeks other than delta and rho are asked for on {len(distribution.powers)} assets; for a payoff "
            f"function, early exercise or aggregation at most {MOST_PAIRED_ASSETS} are allowed"
        )


def first_level(rtol: float) -> int:
    """That of the main axis."""
    return 2 if rtol > 3e-7 else 3


def trial_lines(first_lines: float) -> float:
    """The lines at which the trial of a frame ends, if it started with these."""
    return max(_TRIAL_LINES, 4 * first_lines)


@dataclass(frozen=True, eq=False)
class PaymentSetting:
    """A frame, before any expansion, and a space in it. One that is not `is_whole` is too small for an estimate."""

    frame: Frame
    main: MainAxis
    index_set: IndexSet
    is_whole: bool = True

    @cached_property
    def layout(self) -> Layout:
        """That of the lines."""
        return line_layout(self.index_set, minor_rule())


class PaymentSpaces(Ladder[PaymentSetting, None]):
    """The solves of a batch of single payments that have one shape. It leaves the choice of settings open.

    `expand` turns a frame into that of a part of an expansion. The prices `near` some moves of the log-spots may be a
    goal, each to the tolerance of today's. The solution can then be read anywhere.
    """

    knobs = (Knob(LINES, turns=0), Knob(MAIN, turns=0), Knob(REACH, turns=0))
    doubt: Floats  # of each member

    def __init__(
        self,
        tasks: Sequence[Task],
        distribution: Distribution,
        expand: Callable[[Frame], Frame] | None = None,
        near: Floats | None = None,
    ) -> None:
        self.tasks = tasks
        self.distribution = distribution
        self._expand = expand
        task = tasks[0]
        self._near = task.moves if near is None and not task.is_on_surface and task.points.any() else near
        self.is_today = distribution.is_local or (self._near is None and not task.is_on_surface)
        self._tolerance = stacked_tolerance(tasks)
        self._prepared: dict[Frame, tuple[Frame, list[Goal]]] = {}
        self._growths: dict[Frame, Growth] = {}
        self._last: tuple[PaymentSetting, Trial[None]] | None = None
        self._tangents = 0 if distribution.tangents is None else len(distribution.tangents.roundings)

    def _further_goals(self, frame: Frame) -> Sequence[Goal]:
        """The Greeks at the points that are farthest out, or else the whole surface."""
        task = self.tasks[0]
        distribution = self.distribution
        if self.is_today and not task.greeks.names:
            return []
        if distribution.tangents is not None:
            return [TangentGreeks(task, distribution, frame, distribution.tangents)]
        if self.is_today:
            return [SolutionGreeks(self.tasks, distribution, frame, task.moves[0])]
        to_axes = distribution.to_axes(frame)
        near = [] if self._near is None else [points_goal(self._near @ to_axes.T, task.tolerance)]
        if not task.greeks.names:
            return near or [surface_goal(frame, task.tolerance, task.region.edge)]
        places = task.moves @ to_axes.T
        farthest = np.argsort(-np.linalg.norm(places[:, :-1], axis=1))[:3]
        watched = np.unique([places[:, -1].argmin(), places[:, -1].argmax(), *farthest])
        return [*near, *(SolutionGreeks(self.tasks, distribution, frame, move) for move in task.moves[watched])]

    def prepared(self, frame: Frame) -> tuple[Frame, list[Goal]]:
        """The frame that is solved in, and the goals."""
        if frame not in self._prepared:
            solved = frame if self._expand is None else self._expand(frame)
            known = self.distribution.parity(np.zeros((1, self.distribution.powers.shape[1])), 0).value
            allowed = (
                partial(_allowed_at_point, self.tasks[0]) if self.distribution.is_local else self._tolerance.of_price
            )
            price = PriceGoal(solved, allowed, known.reshape(len(self.tasks), -1))
            self._prepared[frame] = solved, [price, *self._further_goals(solved)]
        return self._prepared[frame]

    def _backend(self, setting: PaymentSetting) -> Backend:
        task = self.tasks[0]
        return select_backend(task.options.backend, setting.layout.size * setting.main.size * task.strikes)

    def cost(self, setting: PaymentSetting) -> Cost:
        probes = {probe for goal in self.prepared(setting.frame)[1] for probe in goal.probes}
        columns = setting.layout.size * self.tasks[0].strikes
        memory = columns * (setting.main.size * BYTES_PER_SAMPLE + 100 * (len(probes) + self._tangents))
        unknowns = lines_by_member(setting.layout).max() * setting.main.size
        if not setting.is_whole and setting.layout.size == 1:  # any `max_dofs` gets some figures
            unknowns = 0
        return Cost(unknowns, memory, columns * setting.main.size, self._backend(setting))

    def grown(self, setting: PaymentSetting) -> Growth:
        """The lines of a setting. Those that its frame has had on the same main axis and back end are kept."""
        growth = self._growths.get(setting.frame)
        if growth is not None and (growth.layout.key, growth.projection.main) == (setting.layout.key, setting.main):
            return growth
        backend = self._backend(setting)
        before = None
        if growth is not None:
            keys = setting.index_set.keys
            sampled = growth.layout.index_set.keys
            if len(keys) > len(sampled) and np.array_equal(sampled, keys[: len(sampled)]):
                before = growth.assessment.frontier
        if (
            growth is None
            or before is None
            or (growth.projection.main, growth.projection.backend) != (setting.main, backend)
        ):
            frame, goals = self.prepared(setting.frame)
            accuracy = quadrature_accuracy(self.tasks[0].tolerance)
            projection = Projection(self.distribution, frame, setting.main, backend, accuracy)
            growth = Growth(projection, goals, self.doubt, np.asarray(self._tolerance.size), not self.is_today)
        growth.extend(setting.layout, before)
        self._growths[setting.frame] = growth
        return growth

    def worst_entries(self, setting: PaymentSetting) -> Trial[None]:
        """For each member and strike, the entry of each figure that misses by most: arrays (members, strikes)."""
        if self._last is None or self._last[0] is not setting:
            self._last = setting, self._picked(setting)
        return self._last[1]

    def _picked(self, setting: PaymentSetting) -> Trial[None]:
        values, allowed, errors, _ = self.grown(setting).assessment
        if not setting.is_whole or not self.tasks[0].tolerance.size:
            errors = errors | {LINES: np.full(allowed.shape, np.inf)}
        names = np.array([name for goal in self.prepared(setting.frame)[1] for name in goal.names])
        shares = sum(errors.values()) / allowed
        members = np.arange(len(allowed))[:, None]
        strikes = np.arange(allowed.shape[1])
        worst = {
            name: (members, strikes, np.where(names == name, shares, -1.0).argmax(axis=2))
            for name in ("price", *self.tasks[0].greeks.names)
        }

        def picked(entries: Floats) -> Figures:
            return {name: entries[places] for name, places in worst.items()}

        bounds = {source: picked(entries) for source, entries in errors.items()}
        return Trial(None, picked(values), picked(allowed), setting.layout.size * setting.main.size, bounds)

    def main_turns(self, setting: PaymentSetting) -> tuple[Floats, Floats]:
        """For each member, whether its main axis is to be wider, and whether finer, before it gains more lines."""
        assessment = self.grown(setting).assessment
        return assessment.shares(REACH) > _MAIN_SHARE / 2, assessment.shares(MAIN) > _MAIN_SHARE

    def positions(self, setting: PaymentSetting) -> dict[str, Any]:
        return {LINES: setting.layout.size, MAIN: setting.main.level, REACH: round(setting.main.reach, 1)}

    def _valuations(self, setting: PaymentSetting) -> list[Valuation]:
        """Each member's. Today's figures are the sums of the effects, and the solution itself is not formed."""
        growth = self.grown(setting)
        layout = setting.layout
        if not self.is_today:
            return [solved_anywhere(self.tasks[0], growth.projection, layout, growth.moments)]
        last_goal = self.prepared(setting.frame)[1][-1]
        if isinstance(last_goal, GreeksGoal):
            readings = last_goal.derivatives(np.asarray(growth.sums))
        else:
            readings = list(map(Derivatives, growth.assessment.values))
        indices = setting.index_set
        polynomials = np.bincount(indices.members, minor_rule().axis.sizes[layout.slots.levels].prod(axis=1))
        levels = np.zeros((len(readings), 1 + indices.dimension), np.int64)
        levels[:, 0] = setting.main.level
        np.maximum.at(levels, (indices.members[indices.rows], 1 + indices.axes), indices.entries)
        backend = growth.projection.backend.name
        return [
            Valuation(
                [(1.0, ReadOnce(reading))], int(count) * setting.main.size, backend, {"levels": tops, "iterations": []}
            )
            for reading, count, tops in zip(readings, polynomials.tolist(), levels.tolist(), strict=True)
        ]

    def estimates(self, setting: PaymentSetting, members: Ints) -> list[Estimate[Valuation]]:
        """Those of some members' tasks. Every entry of a figure gets the error of its worst, relative to `allowed`."""
        valuations = self._valuations(setting)
        figures = [self.tasks[member].figures(valuations[member]) for member in members.tolist()]
        trial = self.worst_entries(setting)

        def spread(worst: Figures) -> Figures:
            """To (members, strikes, points, …)."""
            shaped = {
                name: worst[name].reshape(*worst[name].shape, *[1] * (figures[0][name].ndim - 1)) for name in worst
            }
            return {name: shaped[name] * np.ones(figures[0][name].shape) for name in worst}

        allowed = spread(trial.allowed)
        sources = {source: spread(bound) for source, bound in trial.bounds.items()}
        if not self.is_today:
            promised = {name: entries[None] for name, entries in self.tasks[0].allowed(figures[0]).items()}
            for bound in sources.values():
                bound.update({name: bound[name] / allowed[name] * promised[name] for name in bound})
            allowed = promised
        errors = total(*sources.values())
        lines = lines_by_member(setting.layout).astype(int).tolist()
        positions = self.positions(setting)
        return [
            Estimate(
                valuations[member],
                found,
                _of_member(errors, member),
                _of_member(allowed, member),
                valuations[member].unknowns,
                sources={source: _of_member(bound, member) for source, bound in sources.items()},
                positions=positions | {LINES: lines[member]},
            )
            for member, found in zip(members.tolist(), figures, strict=True)
        ]


def _allowed_at_point(task: Task, prices: Floats) -> Floats:
    """On the prices (1, strikes) at a task's one point, which may lie on a surface."""
    return task.allowed({"price": prices.T})["price"].T


def _of_member(figures: Figures, member: int) -> Figures:
    return {name: values[member] for name, values in figures.items()}


class PaymentLadder(PaymentSpaces):
    """One payment. Each frame has a short trial, and then the most promising goes on."""

    def __init__(
        self,
        task: Task,
        distribution: Distribution,
        expand: Callable[[Frame], Frame] | None = None,
        near: Floats | None = None,
    ) -> None:
        super().__init__([task], distribution, expand, near)
        self._order = 0 if distribution.is_local else task.greeks.order
        check_pairs(distribution, self._order)
        frames = distribution.frames(complete=self._order > 0 or (expand is not None and not self.is_today))
        self.doubt = np.array([[DOUBT if frames.may_touch else 1.0]])
        self._untried = iter(frames)
        self._tried: list[PaymentSetting] = []
        self._trial_lines = 0.0

    def first(self) -> Iterator[PaymentSetting]:
        """If the limits do not allow the first index set, its coarse part gives figures, and promises nothing."""
        self._start = start = self._starting_in(next(self._untried))
        yield start
        levels = start.index_set.levels
        levels = levels[np.argsort(levels.sum(axis=1), kind="stable")]
        while len(levels):
            yield replace(start, index_set=IndexSet(levels), is_whole=False)
            levels = levels[: len(levels) * 3 // 4]

    def _starting_in(self, frame: Frame) -> PaymentSetting:
        task = self.tasks[0]
        solved, _ = self.prepared(frame)
        radius = task.region.edge if task.is_on_surface and not self.is_today else 0.0
        if self._near is not None and not self.is_today:
            radius += 2 * np.sqrt(self.distribution.covariance.max())
        rtol = task.tolerance.share * task.tolerance.rtol
        cells = self.distribution.tail(solved).cells(task.tolerance.least, max(radius * solved.extents[-1], 1.0))
        setting = PaymentSetting(frame, MainAxis(int(cells), first_level(rtol)), solved.starting_set(self._order, rtol))
        self._trial_lines = trial_lines(setting.layout.size)
        return setting

    def solve(self, setting: PaymentSetting) -> Trial[None]:
        return self.worst_entries(setting)

    def _finer(self, setting: PaymentSetting, knob: str) -> Iterator[PaymentSetting]:
        """In the same frame."""
        main = setting.main
        is_narrow, is_coarse = self.main_turns(setting)
        if (knob == REACH or is_narrow) and main.cells < WIDEST_MAIN:
            yield replace(setting, main=replace(main, cells=main.cells + 1))
        elif (knob == MAIN or is_coarse) and main.level < FINEST_MAIN - 1:
            yield replace(setting, main=replace(main, level=main.level + 1))
        if knob == LINES:
            yield from self._with_more_lines(setting)

    def _with_more_lines(self, setting: PaymentSetting) -> Iterator[PaymentSetting]:
        """Many lines give up a level of the main axis that they do not need, which loses 2⁶ in its error.

        Near a limit the best of the next indices may still fit. But a few would not test the prediction.
        """
        growth = self.grown(setting)
        main = setting.main
        is_many = self.is_today and setting.layout.size > _TRIAL_LINES
        if is_many and main.level > 1 and 2**6 * growth.assessment.shares(MAIN) < _MAIN_SHARE / 2:
            main = replace(main, level=main.level - 1)
        levels = growth.next_indices(np.zeros(1, int)).levels
        least_lines = 0.0
        while len(levels):
            larger = PaymentSetting(setting.frame, main, setting.index_set.extended(levels))
            if larger.layout.size < least_lines:
                return
            yield larger
            least_lines = 1.1 * setting.layout.size
            levels = levels[: len(levels) * 3 // 4]

    def _promise(self, setting: PaymentSetting) -> float:
        """Lower is better."""
        assessment = self.grown(setting).assessment
        return float(assessment.shares(*assessment.errors)[0]) * setting.layout.size

    def turns(
        self, setting: PaymentSetting, knob: str, trial: Trial[None], miss: float
    ) -> Iterator[Turn[PaymentSetting]]:
        if not self.tasks[0].tolerance.size:
            return
        if not setting.is_whole:
            yield Turn(self._start)
            return
        if knob != LINES or setting.layout.size < self._trial_lines:
            yield from map(Turn, self._finer(setting, knob))
        if knob != LINES or self._trial_lines == np.inf:
            return
        self._tried.append(setting)
        for frame in self._untried:
            yield Turn(self._starting_in(frame))
        self._trial_lines = np.inf
        best = min(self._tried, key=self._promise)
        self._growths = {best.frame: self._growths[best.frame]}
        yield from map(Turn, self._finer(best, knob) if best is setting else [best])


def solve_payment(
    task: Task, distribution: Distribution, expand: Callable[[Frame], Frame] | None = None, near: Floats | None = None
) -> Estimate[Valuation]:
    """The arguments are those of `PaymentSpaces`."""
    ladder = PaymentLadder(task, distribution, expand, near)
    frozen = task.frozen and replace(task.frozen, frame=task.frozen.frame.following(distribution.covariance))
    climbed = climb(ladder, task.options, frozen)
    [found] = ladder.estimates(climbed.setting, np.zeros(1, int))
    if frozen:
        return replace(found, errors={}, allowed={}, sources={}, setting=frozen)
    warning = climbed.warning
    if not task.tolerance.size:
        warning = "The payoff function is zero wherever it was probed, so its price cannot be confirmed."
    return replace(found, warning=warning, setting=climbed.setting)
