"""The rank-r model of the aggregation method, and how far an expansion around it lies from the full model."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ... import checks
from ...errors import InputError
from ...methods import Adaptive
from ...models.spectrum import principal_components
from ..request import Answer, Request
from .problem import Problem

_CHECK_DOFS = 2_000_000  # for the solve of the full model


class Reduction:
    """`problem` has the leading principal components. `dropped` holds the others over the maturity, as columns."""

    def __init__(self, request: Request, full: Problem) -> None:
        method = request.method
        variances, directions, self._recovery = principal_components(full.model.covariance)
        if method.rank is None:
            self._rank = rank = int(np.count_nonzero(variances > method.epsilon * variances[0]))
        else:
            self._rank = rank = checks.whole("rank", method.rank, 1, len(variances))
        kept, dropped = np.split((directions * np.sqrt(variances))[:, variances > 0], [rank], axis=1)
        self.problem = Problem(full.model, full.payoff, full.maturity, kept @ kept.T)
        if not self.problem.covariance.max() > 1e-14 * full.covariance.max():
            raise InputError(f"rank is {rank}, and those components do not move the payoff; keep more of them")
        self.dropped = dropped[:, : None if method.order else 0] * np.sqrt(full.maturity)

    def describe(
        self, request: Request, answer: Answer, terms: int, price_in_full: Callable[[Request], Answer], rtol: float
    ) -> None:
        """Add the expansion's figures. Its error is bounded by a solve of the full model, to no finer than `rtol`."""
        method = request.method
        limits = Adaptive(max_dofs=min(method.max_dofs, _CHECK_DOFS), max_memory=method.max_memory)
        full = price_in_full(replace(request, method=limits, rtol=max(request.rtol, rtol), greeks=(), sensitivities=()))
        distances = np.abs(answer.price - full.price) + answer.error_estimate + full.error_estimate
        bounds = [distance if np.isfinite(distance) else None for distance in distances.tolist()]
        answer.details |= {
            "rank": self._rank,
            "recovery_ratio": float(self._recovery[self._rank - 1]),
            "terms": terms,
            "expansion_error": bounds if np.ndim(getattr(self.problem.payoff, "strike", 0.0)) else bounds[0],
        }
