"""From a request to a refinement, and from that to an answer and a surface."""

from functools import partial

import numpy as np

from .... import checks
from ....backends import select_backend
from ....checks import Floats
from ....contracts import American, BestOf, European, WorstOf
from ....contracts.payoffs import Struck, is_digital
from ....errors import InputError
from ....methods import Adaptive, Aggregation
from ...derivatives import GREEK_OF
from ...kept import Kept, warn_on_surface
from ...request import SURFACE_SLACK, Answer, Request, slack_of
from ..adaptive import check_pairs
from ..frame import Frames, square_root
from ..goals import Tolerance
from ..problem import Problem
from ..reduction import Reduction
from ..surface import MARGIN, Ellipsoid, wanted_greeks
from .certain import CertainValuation
from .induction import Setup
from .minors import Values
from .refinement import EarlyRefinement
from .valuation import EARLY_GREEKS, Valuation
from .variants import expanded, only

_NEAR, _AROUND = 0.01, 0.25  # the spread of the nodes: for today's spots alone, and for one standard deviation


def _check_greeks(request: Request, problem: Problem, names: tuple[str, ...]) -> None:
    if isinstance(request.contract, European):
        return
    assert isinstance(problem.payoff, Struck)
    check_pairs(problem, names)
    if others := [name for name in names if name not in EARLY_GREEKS]:
        checks.refuse(
            "an entry of greeks or sensitivities",
            others[0],
            "delta, gamma, theta or vega (spots or vols) with early exercise",
        )
    if "vega" in names and (is_digital(problem.payoff.kind) or not problem.covariance.diagonal().all()):
        raise InputError("greeks has vega, which with early exercise needs a call or put, and no volatility of 0")


def _allowed(problem: Problem, tolerance: Tolerance, price_slack: float, values: Values) -> Values:
    """The first point is today's."""
    allowed = {"price": np.broadcast_to(price_slack * tolerance.of(values["price"][:, :1]), values["price"].shape)}
    units = {"delta": 1 / problem.model.spots.max(), "gamma": 1 / problem.model.spots.max() ** 2}
    for name in values.keys() - {"price"}:
        largest = np.abs(values[name]).max(axis=tuple(range(1, values[name].ndim)), keepdims=True)
        allowed[name] = (
            slack_of(name) * np.maximum(tolerance.rtol * largest, tolerance.atol * units.get(name, 1.0)) + 1e-300
        )
    return allowed


def _refine(
    request: Request, problem: Problem, reduction: Reduction | None, moves: Floats, names: tuple[str, ...], slack: float
) -> EarlyRefinement:
    """For today's spots and the moves, with the prices to `slack` times their tolerance."""
    _check_greeks(request, problem, names)
    if reduction:
        problem = reduction.problem
        frame, variants = expanded(reduction, request.method.order, bool(names), len(moves) > 0)
    else:
        ridges = problem.is_peaked and isinstance(request.contract, American)
        frame = next(iter(Frames(problem, bool(names), ridges)))
        variants = only(frame)
    spread = _AROUND * request.method.surface_radius**2 if len(moves) else _NEAR
    backend = select_backend(request.backend, 2000 * frame.minors**2 * len(problem.strikes))
    tolerance = Tolerance(request.rtol, request.absolute_tolerance(problem.size))
    vega = "vega" in names and not isinstance(request.contract, European)
    setup, moves = Setup(problem, frame, variants, backend, spread, vega), np.pad(moves, ((1, 0), (0, 0)))
    return EarlyRefinement(request, setup, tolerance, moves, names, partial(_allowed, problem, tolerance, slack))


class _Surface:
    """Holds no vectors until it is asked. The first call solves for the whole region."""

    def __init__(self, request: Request, problem: Problem, reduction: Reduction | None) -> None:
        self._request, self._problem, self._reduction = request.detached(), problem, reduction
        self._region = Ellipsoid(problem, request.method.surface_radius, 1e-9)
        self._kept = Kept[tuple[Valuation | CertainValuation, str | None]]()

    def _probes(self) -> Floats:
        """Diameters of the region, with points close enough to meet the exercise boundary."""
        problem = self._problem
        root = square_root(problem.model.covariance * problem.maturity)
        directions = np.vstack(
            [problem.means @ problem.powers @ root, np.random.default_rng(0).normal(size=(15, root.shape[1]))]
        )
        directions /= np.linalg.norm(directions, axis=1, keepdims=True) + 1e-300
        steps = MARGIN * self._region.radius * np.linspace(-1, 1, 32)
        return np.multiply.outer(steps, directions @ root.T).reshape(-1, len(root))

    def _solve(self) -> tuple[Valuation | CertainValuation, str | None]:
        if self._problem.is_certain:
            return CertainValuation(self._problem, self._request.contract), None
        refinement = _refine(self._request, self._problem, self._reduction, self._probes(), (), SURFACE_SLACK / 2)
        return refinement.valuation, refinement.shortfall()

    def _valuation(self) -> Valuation | CertainValuation:
        valuation, shortfall = self._kept.get((), self._solve)
        warn_on_surface(shortfall)
        return valuation

    def prices(self, spots: Floats) -> Floats:
        moves = self._region.moves(spots)
        return self._valuation().values(moves)["price"]

    def exercised(self, spots: Floats) -> Floats:
        moves = self._region.moves(spots)
        return self._valuation().exercised(moves)

    def greeks(self, spots: Floats, names: tuple[str, ...]) -> dict[str, Floats]:
        moves = self._region.moves(spots)
        if self._problem.is_certain:
            _check_greeks(self._request, self._problem, names)
            values = self._valuation().values(moves, names)
            return {name: values[name] for name in names}
        refinement = _refine(self._request, self._problem, self._reduction, moves, names, SURFACE_SLACK)
        warn_on_surface(refinement.shortfall())
        return {name: refinement.values[name][:, 1:] for name in names}

    def reach(self, first: int, second: int) -> Floats:
        return self._region.reach(first, second)


def price_by_induction(request: Request) -> Answer:
    """Bermudan dates are solved as they are. An American value is extrapolated from equal steps."""
    contract, names = request.contract, wanted_greeks(request)
    if not isinstance(request.method, Adaptive):
        raise InputError("method is grid, which under Black-Scholes takes no early exercise, best-of or worst-of")
    if isinstance(request.method, Aggregation) and (
        request.method.formula != "anchored" or isinstance(contract.payoff, BestOf | WorstOf)
    ):
        raise InputError(
            "method is aggregation, which takes no best-of or worst-of, and with early exercise no formula"
        )
    if not isinstance(contract.payoff, Struck):
        raise InputError(
            "payoff must have a strike for early exercise: basket, geometric, vanilla, best-of or worst-of"
        )
    if isinstance(contract, American) and is_digital(contract.payoff.kind):
        raise InputError(f"kind is {contract.payoff.kind!r}; an American option must be a call or a put")
    problem = Problem(request.model, contract.payoff, contract.maturity)
    reduction = (
        Reduction(request, problem) if isinstance(request.method, Aggregation) and not problem.is_certain else None
    )
    answer, nowhere = (
        Answer(np.zeros(0), _Surface(request, problem, reduction)),
        np.zeros((0, len(request.model.spots))),
    )
    if problem.is_certain:
        _check_greeks(request, problem, names)
        values = CertainValuation(problem, contract).values(np.pad(nowhere, ((1, 0), (0, 0))), names)
        answer.error_estimate = np.zeros(len(problem.strikes))
    else:
        refinement = _refine(request, problem, reduction, nowhere, names, 1.0)
        values, space = refinement.values, refinement.valuation.solves[-1].space
        answer.error_estimate, answer.shortfall = refinement.errors["price"][:, 0], refinement.shortfall()
        answer.dofs, answer.backend = space.size, space.backend.name
        answer.details = {"levels": np.roll(space.index_set.tops, 1).tolist(), "iterations": []}
    answer.price, answer.greeks = values["price"][:, 0], {name: values[name][:, 0] for name in names}
    answer.sensitivities = {name: answer.greeks[GREEK_OF[name]] for name in request.sensitivities}
    if reduction:
        terms = len(refinement.valuation.solves[-1].setup.variants.coefficients)
        reduction.describe(request, answer, terms, price_by_induction, 1e-3)
    return answer
