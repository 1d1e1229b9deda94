"""The derivatives of a payoff under a copula, which ride on the lines of its price.

No parameter but the correlation enters the heat equation, and that one acts as a derivative in the normals. So each
sensitivity solves the same equation from the payoff's own derivative, which the kernel takes line by line.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ....backends.tables import Ints
from ....checks import Floats
from ....marketdata.smiles.slices import Slice
from ....models import CopulaProcess
from ....models.factors import SKEW
from ....pricing.derivatives import Derivatives
from ....pricing.task import Task
from ..distribution import Distribution
from .marginals import NUDGE, Marginals

_LONGEST_STEP = 0.1  # of a difference, relative to the payoff's length


class Differences(NamedTuple):
    """Central differences of the payoff, of the first or second `order`. Order 0 is the payoff itself.

    The terms move along `changes`, given as `Marginals.values` are. `entries` and `steps` are as in `SmileTables`.
    """

    order: int
    changes: Floats | None
    entries: Ints
    steps: Floats


PAYOFF = Differences(0, None, np.zeros((1, 2, 2), np.int32), np.array([[0.0, 0.0, 1.0]]))


def _by_levels(process: CopulaProcess, maturity: float) -> Slice:
    """The derivative of each slice in its total variance at the money."""
    levels = process.levels(maturity)
    below, above = (process.slices(maturity, levels * (1 + sign * NUDGE))[0] for sign in (-1.0, 1.0))
    return Slice(*np.subtract(above, below) / (2 * NUDGE * levels[:, None]))


def slices_of(assets: Ints, slices: Slice) -> Slice:
    """The rows of some assets."""
    return Slice(*(field[assets] for field in slices))


class SmileTangents:
    """Those that a task's Greeks need: `differences` has some for each part of a `Derivatives`.

    The terms are these `assets`, with these `sizes`. A step moves the payoff by a share of its `length`, such that a
    difference is off by about `rtol`.
    """

    def __init__(
        self, task: Task, process: CopulaProcess, marginals: Marginals, assets: Ints, sizes: Floats, length: float
    ) -> None:
        self._process = process
        self._marginals = marginals
        self._assets = assets
        self._sizes = np.abs(sizes)
        self._length = length
        self._rtol = task.tolerance.rtol
        maturity = task.maturity
        wanted = set(task.greeks.variables)
        terms = np.arange(len(assets))
        pairs = np.triu_indices(len(assets), 1)
        by_spots = marginals.by_spots() if marginals.logarithms else marginals.values
        without_gradient = {"correlation", SKEW}
        if process.rate_in_carry and not process.holds_escrow:
            without_gradient.add("vols")
        if not marginals.logarithms:  # a sum's differences are in the spots, and a product's in their logarithms
            without_gradient.add("gamma")

        self.differences: dict[str, Differences] = {}
        if wanted - without_gradient:
            self.differences["gradient"] = self._along(by_spots, terms)
        if "gamma" in wanted:
            self.differences["hessian"] = self._along(by_spots, *np.triu_indices(len(assets)))
        if "vols" in wanted:
            by_levels = marginals.by_slices(slices_of(assets, _by_levels(process, maturity)))
            self.differences["variance_slopes"] = self._along(by_levels, terms)
        if SKEW in wanted:
            by_skews = marginals.by_slices(slices_of(assets, process.slices_by_skew(maturity)))
            self.differences["skew_slopes"] = self._along(by_skews, terms)
        if "correlation" in wanted and len(assets) > 1:
            self.differences["correlation_slopes"] = self._along(marginals.by_normals(), *pairs)
        if "time" in wanted:
            self.differences["theta"] = self._along(marginals.by_slices(slices_of(assets, process.ageing(maturity))))
        self._has_matrices = bool({"gamma", "correlation"} & wanted)
        self.roundings = np.concatenate([[1.0], *(part.steps[:, 2] for part in self.differences.values())])

    def _along(self, changes: Floats, *terms: Ints) -> Differences:
        """In one or two terms for each entry, or else once in all together."""
        order = max(len(terms), 1)
        spreads = self._sizes * self._marginals.spread_of(changes) + 1e-100
        reach = min(order * np.sqrt(self._rtol), _LONGEST_STEP) * self._length
        count = len(terms[0]) if terms else 1
        entries = np.zeros((count, 2, 2), np.int32)
        entries[:, 0, 1] = len(spreads)
        steps = np.ones((count, 3))
        steps[:, 0] = reach / spreads.sum()
        for place, moved in enumerate(terms):
            entries[:, place] = moved[:, None] + [0, 1]
            steps[:, place] = reach / spreads[moved]
        steps[:, 2] = 1 / (steps[:, 0] * steps[:, 1])
        return Differences(order, changes, entries, steps)

    def parity(self, distribution: Distribution) -> Floats:
        """See `Tangents`. Only the spots move the forwards."""
        known = distribution.parity(np.zeros((1, self._process.count)), 1)
        numbers = np.zeros((len(known.value), len(self.roundings)))
        numbers[:, :1] = known.value
        if "gradient" in self.differences:
            numbers[:, 1 : 1 + len(self._assets)] = known.gradient[:, 0, self._assets]
        return numbers

    def derivatives(self, numbers: Floats) -> Derivatives:
        """See `Tangents`."""
        process = self._process
        count = process.count
        value = numbers[:, :1]
        ends = np.cumsum([1, *(len(part.entries) for part in self.differences.values())])
        solved = dict(zip(self.differences, np.split(numbers[:, None], ends, axis=2)[1:], strict=False))

        def by_asset(name: str) -> Floats:
            entries = np.zeros((*value.shape, count))
            entries[..., self._assets] = solved.get(name, 0.0)
            return entries

        def by_pair(name: str) -> Floats:
            entries = np.zeros((*value.shape, count, count))
            if name in solved:
                first, second = self._assets[self.differences[name].entries[:, :, 0].T]
                entries[..., first, second] = entries[..., second, first] = solved[name]
            return entries

        gradient = by_asset("gradient")
        reading = Derivatives(value, gradient, variance_slopes=by_asset("variance_slopes"))
        reading = replace(reading, skew_slopes=by_asset("skew_slopes"))
        if "theta" in solved:
            theta = process.rate(0.0, 0.0) * value - gradient @ process.carry(0.0, 0.0) + solved["theta"][..., 0]
            reading = replace(reading, theta=theta)
        if not self._has_matrices:
            return reading
        hessian = by_pair("hessian")
        if not self._marginals.logarithms:
            hessian += gradient[..., None] * np.eye(count)
        return replace(reading, hessian=hessian, correlation_slopes=by_pair("correlation_slopes"))
