"""The rank-r model of the aggregation method."""

from dataclasses import replace

import numpy as np

from ... import checks
from ...errors import InputError
from ...methods import Aggregation
from ...models.spectrum import principal_components
from .law import Law


class Reduction:
    """`law` has the leading principal components. `dropped` holds the others over the maturity, as columns."""

    def __init__(self, full: Law, method: Aggregation) -> None:
        variances, directions, recovery = principal_components(full.process.covariance(0.0, full.maturity))
        if method.rank is None:
            self.rank = rank = int(np.count_nonzero(variances > method.epsilon * variances[0]))
        else:
            self.rank = rank = checks.whole("rank", method.rank, 1, len(variances))
        kept, dropped = np.split((directions * np.sqrt(variances))[:, variances > 0], [rank], axis=1)
        self.law, self.recovery = replace(full, reduced=kept @ kept.T), float(recovery[rank - 1])
        if not self.law.covariance.max() > 1e-14 * full.covariance.max():
            raise InputError(f"rank is {rank}, and those components do not move the payoff; keep more of them")
        self.dropped = dropped if method.order else dropped[:, :0]
