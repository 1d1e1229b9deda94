"""Nothing left to solve: the payoff's aggregate has no variance."""

from functools import partial

import numpy as np

from ...checks import Floats
from ...contracts.payoffs import Struck, call_payoff, side_of
from ...errors import InputError
from ...methods import Adaptive
from ..derivatives import LogJet
from ..request import Answer, Request
from .problem import Problem
from .surface import Ellipsoid, KnownSurface, wanted_greeks


def _gaps(problem: Problem, moves: Floats) -> Floats:
    """The aggregate less the strike, (strikes, points), with a difference that is only rounding set to 0."""
    terms = problem.terms(moves)
    gaps = terms.sum(axis=1) - problem.strikes[:, None]
    return np.where(np.abs(gaps) > 2e-15 * np.abs(terms).sum(axis=1), gaps, 0.0)


def certain_jet(problem: Problem, moves: Floats, order: int) -> LogJet:
    """The discounted payoff at the forwards, and its derivatives."""
    if isinstance(problem.payoff, Struck):
        return problem.linear((side_of(problem.payoff.kind) * _gaps(problem, moves) > 0).astype(float), moves, order)
    if order:
        raise InputError("greeks of a payoff function need some variance; here the maturity or every volatility is 0")
    return LogJet(problem.discount * call_payoff(problem.payoff, problem.means * np.exp(moves))[None])


def price_certain(request: Request, problem: Problem) -> Answer:
    """The discounted payoff at the forwards."""
    is_adaptive = isinstance(request.method, Adaptive)
    region = Ellipsoid(problem, request.method.surface_radius if is_adaptive else 1.0)
    answer = KnownSurface(region, partial(certain_jet, problem)).answer(request)
    if is_adaptive:
        answer.error_estimate = np.zeros_like(answer.price)
        at_kink = problem.means.any() and not _gaps(problem, np.zeros((1, len(problem.model.spots)))).all()
        if wanted_greeks(request) and at_kink:
            answer.shortfall = "The forward is at the strike and has no variance, so the Greeks are one-sided."
    return answer
