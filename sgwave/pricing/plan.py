"""Which discretisation serves a market and a contract's timelines: the first of its row that does not refuse."""

from collections.abc import Sequence
from dataclasses import replace

from ..contracts import Contract, Lookback
from ..contracts.timeline import Timeline
from ..contracts.watches import spelled_out
from ..engines.classic import ClassicEngine
from ..engines.fronts import FrontEngine, VarianceFrontEngine
from ..engines.gaussian import GaussianEngine
from ..engines.gaussian.copula import CopulaEngine
from ..engines.gaussian.fixings import FixingsEngine
from ..engines.line import LineEngine, LognormalLineEngine, LookbackEngine
from ..engines.splines import SplineEngine
from ..engines.waves import WaveEngine
from ..errors import InputError
from ..methods import Aggregation
from ..models import (
    BnsProcess,
    ClaytonProcess,
    CopulaProcess,
    FactorProcess,
    LevyProcess,
    LocalProcess,
    LognormalProcess,
    Process,
    process_of,
)
from ..models.escrow import EscrowedProcess, is_escrowed
from .dividends import (
    EscrowedGreeks,
    looks_before_last_ex_date,
    payouts_of,
    solved_process,
    suits_elements,
    with_dividends,
)
from .engine import Engine
from .greeks import Greeks
from .pointwise import PointwiseEngine
from .request import Options, Request
from .task import Task
from .tolerance import Tolerance

ROUTES: dict[type[Process], tuple[Engine, ...]] = {
    LognormalProcess: (
        PointwiseEngine(),
        ClassicEngine(),
        FrontEngine(LineEngine()),
        LognormalLineEngine(),
        WaveEngine(),
        GaussianEngine(),
        SplineEngine(),
    ),
    CopulaProcess: (PointwiseEngine(), CopulaEngine()),
    LocalProcess: (PointwiseEngine(), SplineEngine()),
    FactorProcess: (PointwiseEngine(), VarianceFrontEngine(SplineEngine()), SplineEngine()),
    BnsProcess: (PointwiseEngine(), SplineEngine()),
    ClaytonProcess: (PointwiseEngine(), SplineEngine()),
    LevyProcess: (PointwiseEngine(), FrontEngine(LineEngine()), LineEngine()),
}


def _routes(
    contract: Contract, process: Process, timelines: Sequence[Timeline], options: Options
) -> tuple[Engine, ...]:
    """A row of the table, unless the timelines need more than every discretisation in it offers."""
    if isinstance(contract, Lookback):
        return (LookbackEngine(contract),)
    if any(timeline.fixings is not None for timeline in timelines):
        return (FixingsEngine(),)
    if isinstance(process, CopulaProcess | LocalProcess):  # whatever their dividends
        return ROUTES[CopulaProcess if isinstance(process, CopulaProcess) else LocalProcess]
    if isinstance(process, EscrowedProcess):
        return (PointwiseEngine(), ClassicEngine(), WaveEngine(), GaussianEngine(), SplineEngine())
    if not any(timeline.dividends for timeline in timelines):
        return ROUTES[type(process)]
    if is_escrowed(process):
        return (LineEngine(),)
    general = WaveEngine(), SplineEngine()
    return (LineEngine(), *general) if suits_elements(process, timelines, options) else general


def plan(request: Request) -> tuple[Engine, Task]:
    """The route of a request, and the task of today's price. Nothing is solved yet.

    If every route refuses, the reason is that of the last, which is the most general.
    """
    contract, options, process = request.contract, request.options, process_of(request.model)
    stated = [part for timeline in contract.timelines(request.model) for part in spelled_out(timeline)]
    payouts = payouts_of(process, stated, contract.maturity)
    if isinstance(process := solved_process(process, stated, payouts, options), EscrowedProcess):
        stated = [part for timeline in contract.timelines(process.model) for part in spelled_out(timeline)]
    timelines = [with_dividends(own, process, payouts) for own in stated]
    is_normal = isinstance(process, LognormalProcess | CopulaProcess)
    is_rotated = is_normal and not any(timeline.watches_spots for timeline in stated)
    if isinstance(options.method, Aggregation) and not is_rotated:
        raise InputError("method is aggregation, which needs Black-Scholes or the copula, and no barrier or lookback")
    for engine in _routes(contract, process, timelines, options):
        if (refusal := engine.refusal(process, timelines, options)) is None:
            break
    else:
        raise InputError(refusal)

    # On a grid a derivative is less accurate than a solution, so there only Black-Scholes reads sensitivities off it.
    reads_off = all(timeline.is_european for timeline in timelines) and (is_rotated or not options.grid)
    reads_off = reads_off and not isinstance(process, LocalProcess)  # whose coefficients move with the forwards
    names = Greeks.names_of(request.greeks, request.sensitivities)
    greeks = Greeks(process, names, contract.maturity if reads_off else None, contract.maturity)
    size = engine.size(process, stated)
    region = engine.region(process, contract.maturity, options)
    tolerance = Tolerance(request.rtol, request.atol, size)
    if isinstance(process, EscrowedProcess):
        moves_levels = any(looks_before_last_ex_date(timeline, payouts) for timeline in stated)
        greeks = EscrowedGreeks(process, names, greeks.paid_at, greeks.horizon, moves_levels)
        if names:  # the escrow adds a multiple of delta, and so of its error, to other Greeks
            tolerance = tolerance.times(float((process.spots / request.model.spots).min()))
    task = Task(process, timelines, greeks, tolerance, process.today[None], options, region)
    if getattr(request.model, "cash_dividends", None):  # each further maturity has dividends of its own
        return engine, task
    return engine, replace(task, maturities=request.maturities)
