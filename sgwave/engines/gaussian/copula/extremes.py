"""A best-of or worst-of under a copula. Its kinks run in many directions, so its lines fill a grid."""

from functools import cached_property

import numpy as np

from ....backends import Backend
from ....pricing.derivatives import Derivatives, ReadOnce, Valuation
from ....pricing.task import Task
from ..axes import WIDTH, main_adjoint
from ..distribution import Distribution
from ..measured import Measured, MeasuredLadder, MeasuredSetting, first_frame
from ..minors import FullLines
from ..projection import line_layout, line_nodes
from ..walks import NEAR


class ExtremeLadder(MeasuredLadder):
    """Today's figures are the integrals along the lines, weighted by the adjoint solution on each axis."""

    def __init__(self, task: Task, distribution: Distribution) -> None:
        # A tangent is kept as one number a line, which is about an eighth of what the payoff takes.
        tangents = 0 if distribution.tangents is None else len(distribution.tangents.roundings)
        super().__init__(task, distribution, first_frame(task, distribution), task.strikes * (1 + tangents // 8))
        self.knobs = self._space_knobs()

    @cached_property
    def _start(self) -> MeasuredSetting:
        lines = self._full_lines() if self._frame.minors else FullLines(0, 1)
        return MeasuredSetting(self._frame, self._main_for(1 / WIDTH**2), lines)

    def _solved(self, setting: MeasuredSetting, backend: Backend) -> Measured:
        distribution = self._distribution
        main = setting.main
        rule = setting.lines.rule
        nodes = line_nodes(line_layout(setting.lines.index_set, rule), rule)
        width = np.sqrt(NEAR + 1)  # of the minor axes at maturity
        origin = np.zeros(1)
        modes = rule.axis.values(origin)[:, 0] * (np.sqrt(NEAR) / width) ** rule.rates
        across = distribution.discount * (modes @ rule.to_surpluses.dense(0))[nodes.places].prod(axis=1)
        along = main_adjoint(main, main.level, main.axis.values(origin))

        lines = distribution.lines(main.axis.finest, self._frame, backend, 0.0)
        factors = distribution.factors(self._frame, nodes.axes, width * nodes.values)
        moments = lines.moments(factors, nodes.rows).reshape(-1, main.size)
        prices = (across @ backend.download(backend.mix_columns(moments, along)).reshape(len(across), -1))[:, None]
        reading = Derivatives(prices)
        if distribution.tangents is not None:
            tangents = np.tensordot(across, lines.tangents(factors, nodes.rows, along), 1)[:, 0]
            reading = distribution.tangents.derivatives(np.hstack([prices, tangents]))
        details = {"levels": [main.level] + [0] * self._frame.minors, "iterations": []}
        valuation = Valuation([(1.0, ReadOnce(reading))], len(across) * main.size, backend.name, details)
        return Measured(valuation, setting.lines, unresolved=lines.unresolved)
