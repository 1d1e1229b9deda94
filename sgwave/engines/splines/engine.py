"""From a task to charts, and from an index set to a solve on them."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial
from itertools import product

import numpy as np

from ...backends import select_backend, work
from ...checks import Floats
from ...contracts.timeline import START, Timeline
from ...errors import InputError
from ...models import BnsProcess, ClaytonProcess, DiffusionProcess, Family, LocalProcess
from ...models.process import check_spread
from ...pricing.derivatives import Valuation
from ...pricing.engine import Engine
from ...pricing.estimate import Estimate
from ...pricing.needs import ANY_PAYOFF, BETWEEN_DATES, ON_DATES, Need, Offer, Problem
from ...pricing.pointwise import TimelineValue, is_certain, value_of
from ...pricing.task import Task
from ...solvers.equations import unknowns
from ...solvers.stepping import Stepper
from ...spaces.index_sets import IndexSet
from ...spaces.meshes import Mesh
from ..american import is_rough
from .bns import BnsChart
from .chart import Chart, Demands, JumpChart
from .clayton import ClaytonChart
from .diffusion import DiffusionChart
from .estimates import MeshTrial
from .lines import crossing_bytes
from .local import LocalChart
from .method import solve_on_meshes
from .solution import SplineSolution
from .space import Splines
from .stepping import Resolution

MOST_LOGNORMAL_ASSETS = 3
_HIGHEST_JUMP_LEVEL = 5  # of a grid
_MOST_AMERICAN, _TOP_AMERICAN = 30_000, 6  # unknowns and level: its steps double with its mesh
_NEAR = 0.25  # standard deviations from today's spots to the neighbours that are watched with them
_REMOTE = 2.5  # standard deviations, past which a strike's price may come wholly from beyond the usual ends
_RESOLUTION = 1e-15  # of the payoff's size
_KEPT_SOLVES = 4  # the coarser solves are kept, and add up to a few of the finest
_TENSOR_COPIES = 30  # what is paid is projected on the full product of the price axes, from Gauss nodes


def _offers() -> Iterator[Offer]:
    needs = ON_DATES | BETWEEN_DATES | ANY_PAYOFF | {Need.GRID, Need.GPU}
    yield Offer(
        frozenset({Family.LOGNORMAL, Family.LOCAL}),
        needs | {Need.DROPS},
        cost=5,
        most_assets=MOST_LOGNORMAL_ASSETS,
        too_many="the model has {count} assets; a barrier, a grid or dividend_model 'spot' takes at most "
        f"{MOST_LOGNORMAL_ASSETS} assets here, because it needs an axis for each, and fine levels on all at once",
    )
    yield Offer(frozenset({Family.FACTORS}), needs, cost=5)
    without_walls = {
        Family.BNS: "the log-price jumps with the variance, so no axes both follow the wall and keep jumps a product",
        Family.CLAYTON: "the price steps or grows like a fractional power at a wall, which splines cannot follow",
    }
    for family, cause in without_walls.items():
        reason = f"{Need.WALL.value}; under this model it needs dates, because {cause}"
        yield Offer(frozenset({family}), needs - {Need.WALL}, cost=5, reasons={Need.WALL: reason})


class SplineEngine(Engine):
    """Diffusions on the assets' own axes or with volatility factors, BNS, and the Clayton pair."""

    name = "splines"
    offers = tuple(_offers())

    def obstacle(self, problem: Problem) -> str | None:
        process = problem.process
        grid = problem.options.grid
        if process.count > 1 and Need.FUNCTION in problem.needs:
            return (
                "payoff is a function, which under this model and contract takes one asset: its kinks can be found "
                "only along a line, and here no axis can be turned to cross them all"
            )
        if process.family is Family.LOCAL and grid and (grid.scheme or grid.steps):
            return "scheme and steps are for constant coefficients; under local volatility leave them out"
        if {Need.DROPS, Need.AMERICAN} <= problem.needs and problem.needs & {Need.WALL, Need.BOXES}:
            return (
                "contract is an American barrier, which takes cash_dividends only on one asset, with a payoff that is "
                "no function, by the adaptive method on the CPU"
            )
        return None

    def probes(self, task: Task, over_states: bool) -> Floats | None:
        """An American's gamma jumps at its boundary, so its Greeks are held to their tolerance only where asked."""
        if task.greeks.names and any(timeline.american for timeline in task.timelines):
            return None
        return _throughout(task, over_states)

    def solve(self, task: Task) -> Estimate[Valuation]:
        process, grid = task.process, task.options.grid
        for spread in process.deviations(task.maturity) if process.has_jumps else ():
            check_spread(spread, 1e-6, 10.0)
        if grid and process.has_jumps and grid.level > _HIGHEST_JUMP_LEVEL:
            raise InputError(f"level is {grid.level}; under this model it must be at most {_HIGHEST_JUMP_LEVEL}")
        if grid and grid.degree == 1 and "gamma" in task.greeks.names:
            raise InputError("degree is 1, but under this model and contract gamma needs degree 3 or 5")
        if task.maturities and not _shares_maturities(task):
            task = replace(task, maturities=())  # each gets a solve of its own
        if not grid and not task.is_on_surface and (not process.has_jumps or is_rough(task.timelines[0])):
            task = replace(task, points=_with_neighbours(task))
        most_unknowns = JumpChart.most_unknowns if process.has_jumps else np.inf
        top = np.inf
        if isinstance(process, LocalProcess):
            most_unknowns = LocalChart.most_unknowns
        if any(timeline.american for timeline in task.timelines):
            most_unknowns, top = _MOST_AMERICAN, _TOP_AMERICAN
        found = solve_on_meshes(task.options, task.tolerance.rtol, partial(_Charted, task), most_unknowns, top)
        if found.allowed and not found.warning and found.allowed["price"].min() < _RESOLUTION * task.tolerance.size:
            warning = (
                f"The tolerance is below {_RESOLUTION:g} of the payoff's size, where rounding prevails; raise atol."
            )
            return replace(found, warning=warning)
        return found


def _shares_maturities(task: Task) -> bool:
    """Whether one chart serves all the maturities: every timeline is solved, and the equation never changes."""
    process, longest = task.process, max(task.maturity, *task.maturities)
    if (process.knots < longest).any() or isinstance(process, LocalProcess):
        return False
    outruns = (np.abs(process.carry(0.0, longest)) * longest > process.deviations(longest)).any()
    has_walls = any(timeline.wall is not None for timeline in task.timelines)
    return not (process.has_jumps or (outruns and has_walls) or any(is_certain(own, process) for own in task.timelines))


def _with_neighbours(task: Task) -> Floats:
    """Today's point, and some beside it, since two errors may agree by chance at any one point."""
    process = task.process
    moves = np.vstack([np.zeros(process.count), np.eye(process.count), -np.eye(process.count)])
    if is_rough(task.timelines[0]):  # its error lies in a layer as wide as one step's deviation
        moves = np.vstack([moves, moves[1:] / 3])
    return process.today + np.pad(moves * _NEAR * process.deviations(task.maturity), ((0, 0), (0, len(process.states))))


def _throughout(task: Task, over_states: bool) -> Floats:
    """Points all over the surface's region."""
    region, process = task.region, task.process
    if process.count == 1:
        normals = np.linspace(-1, 1, int(24 * region.radius) + 1)[:, None]
    else:
        normals = np.array([row for row in product((-1.0, 0.0, 1.0), repeat=region.root.shape[1]) if any(row)])
        normals /= np.linalg.norm(normals, axis=1, keepdims=True)
        normals = np.vstack([np.zeros(normals.shape[1]), normals, normals / 2])
    states = process.states[None]
    if over_states and region.states is not None:
        count = 9 if process.count == 1 else 2
        states = np.array(list(product(*(np.linspace(low, high, count) for low, high in region.states))))
    moves = region.edge * normals @ region.root.T
    return np.hstack([np.repeat(moves, len(states), axis=0), np.tile(states, (len(moves), 1))])


def _is_remote(task: Task) -> bool:
    """Whether the price may be small and come wholly from paths past the usual ends, which no narrower domain shows."""
    timeline, process = task.timelines[0], task.process
    aggregate = timeline.aggregate
    if len(task.timelines) > 1 or timeline.switches or aggregate.rule != "sum":
        return True
    if not len(timeline.levels):
        return False
    time = max([task.maturity, *task.maturities])
    terms = aggregate.sizes * np.exp(aggregate.powers @ process.carry(0.0, time) * time)
    slopes, forward = terms @ aggregate.powers, terms.sum()
    ratios = timeline.levels[timeline.levels * forward > 0] / (forward or 1.0)
    distances = np.concatenate([timeline.levels - forward, forward * np.log(ratios)])
    return bool(np.abs(distances).max() > _REMOTE * np.sqrt(slopes @ process.covariance(0.0, time) @ slopes))


class _Charted:
    """A task on the charts of its timelines. See `TensorProblem`."""

    def __init__(self, task: Task, rtol: float, reach: float, degree: int) -> None:
        self._task, process, tolerance = task, task.process, task.tolerance
        neglected = rtol
        if _is_remote(task) and not process.has_jumps:
            neglected = min(rtol, max(10 * tolerance.atol / (tolerance.size or 1.0), 1e-15))
        points = np.vstack([task.points, _throughout(task, True)]) if task.options.grid else task.points
        times = (task.maturity, *task.maturities)
        demands = Demands(points, (min(times), max(times)), neglected, reach, degree)
        self._charts = {own: self._chart(own, demands) for own in task.timelines if not is_certain(own, process)}

    def _chart(self, timeline: Timeline, demands: Demands) -> Chart:
        process, timelines = self._task.process, self._task.timelines
        if isinstance(process, BnsProcess):
            return BnsChart(process, timeline, demands)
        if isinstance(process, ClaytonProcess):
            return ClaytonChart(process, timeline, demands)
        if isinstance(process, LocalProcess):
            return LocalChart(process, timeline, demands)
        assert isinstance(process, DiffusionProcess)
        own_axes = not process.factors or any(own.watches_spots or own.aggregate.rule != "sum" for own in timelines)
        return DiffusionChart(process, timeline, demands, own_axes)

    @property
    def meshes(self) -> Sequence[Sequence[Mesh]]:
        return [chart.meshes for chart in self._charts.values()]

    @property
    def columns(self) -> int:
        return self._task.strikes * (1 + len(self._task.greeks.directions))

    def host_bytes(self, indices: IndexSet) -> float:
        """The tensor of what is paid, the solution at each maturity, and the lines of an event."""
        needed, solutions = 0.0, _KEPT_SOLVES * (1 + len(self._task.maturities))
        for timeline, chart in self._charts.items():
            sizes = [sum(mesh.sizes(top)) for mesh, top in zip(chart.meshes, indices.tops.tolist(), strict=True)]
            tensor = _TENSOR_COPIES * np.prod(sizes[: chart.loadings.shape[1]], dtype=float)
            needed += 8.0 * self.columns * (tensor + solutions * unknowns(chart.meshes, indices))
            if timeline.has_choice or (not chart.has_own_axes and len(timeline.events) > 1):
                needed += crossing_bytes(sizes, self.columns)
        return needed

    def solve(self, indices: IndexSet, accuracy: float, trimmed: bool, stepper: Stepper | None) -> MeshTrial[Valuation]:
        task = self._task
        entries = unknowns(self.meshes[0], indices) * self.columns
        backend = select_backend(task.options.backend, entries, work.TIME_STEPPING)
        resolution, parts, systems = Resolution(indices, backend, accuracy, trimmed, stepper), [], []
        for timeline in task.timelines:
            worth = TimelineValue(timeline, task.greeks)
            if timeline in self._charts:
                space = Splines(task, timeline, self._charts[timeline], resolution)
                worth = value_of(timeline, task.greeks, space)
                systems.append(space.system)
            parts.append((timeline.weight, worth))
        largest = max(systems, key=lambda system: system.space.size)
        details = {
            "levels": indices.tops.tolist(),
            "domain": [axis.finest.breaks[[0, -1]].tolist() for axis in largest.axes],
            "iterations": largest.iterations,
            "terms": len(largest.operator.terms),
        }
        valuation = Valuation(parts, largest.space.size, backend.name, details)
        figures = task.figures(valuation)
        allowed, caution = task.allowed(figures), max(chart.caution(indices) for chart in self._charts.values())
        return MeshTrial(valuation, figures, allowed, partial(self._effects, parts, allowed["price"]), caution)

    def _effects(self, parts: Sequence[tuple[float, TimelineValue]], allowed: Floats) -> Floats:
        """What each index adds to today's prices. Of a timeline's states, any may be the one that counts."""
        effects = np.zeros(1)
        for weight, worth in parts:
            solved = worth.solved or {}
            for state, solution in solved.items():
                assert isinstance(solution, SplineSolution)
                if state == START or START not in solved:
                    effects = effects + weight * solution.block_values(self._task.points)
        shares = effects / allowed
        return shares.reshape(len(shares), -1)
