"""Two CGMY assets whose jumps are tied by a Clayton Lévy copula (Hilber, Schwab, Winter 2008, Example 1).

F is the signed tail integral of their joint jumps.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from typing import Any

import numpy as np

from ... import checks
from ...checks import Floats
from ...errors import InputError
from ...marketdata.curves import check_rate
from ...operators.kernel import Panels
from ...operators.tails import Tails
from ..factors import Direction, RiskFactor
from ..process import Family
from ..view import model_html
from .base import JumpProcess
from .cgmy import CGMY
from .log_price import LogPrice

_HIGHEST_ORDER = 1.7  # above it, joint jumps too small to tabulate carry a share of the covariance
_HEAVIEST = 0.6  # of the moment at which the mean of a geometric payoff ends


@dataclass(frozen=True, kw_only=True)
class ClaytonLevy:
    """Two `CGMY` `assets` whose jumps are tied by a Clayton Lévy copula, for European options.

    Large jumps come together more as `theta` grows, from 0.001 to 10. A share `eta` of the joint jumps go the same way.
    Each asset needs `C` > 0, and `Y` from 0 to 1.7. Any diffusions are independent.

    Arguments are given by keyword. There is one `rate`: an asset leaves its own at 0, or repeats this one.
    """

    assets: Sequence[CGMY]
    theta: float
    eta: float
    rate: Any = 0.0

    _repr_html_ = model_html

    def __post_init__(self) -> None:
        if not isinstance(self.assets, list | tuple) or len(self.assets) != 2:
            checks.refuse("assets", self.assets, "a list of two CGMY models")
        rate = check_rate("rate", self.rate)
        for i, asset in enumerate(self.assets):
            if not isinstance(asset, CGMY):
                checks.refuse(f"assets[{i}]", asset, "a CGMY model")
            if asset.rate not in (0.0, rate):
                raise InputError(f"assets[{i}].rate is {asset.rate}, but rate is {rate}; give it once, beside assets")
            checks.number(f"assets[{i}].C", asset.C, 0.0, above=True)
            checks.number(f"assets[{i}].Y", asset.Y, 0.0, _HIGHEST_ORDER)
        theta, eta = checks.number("theta", self.theta, 1e-3, 10.0), checks.number("eta", self.eta, 0.0, 1.0)
        checks.assign(self, assets=tuple(self.assets), theta=theta, eta=eta, rate=rate)

    @property
    def spots(self) -> Floats:
        """Today's price of each asset."""
        return np.array([asset.spot for asset in self.assets])

    @property
    def names(self) -> None:
        """The assets have no names."""

    @property
    def parameters(self) -> tuple[str, ...]:
        """What `sensitivities` may name. An asset's parameter gives one entry for each asset."""
        return (*self.assets[0].parameters, "theta", "eta")

    def process(self) -> "ClaytonProcess":
        """Its coefficients between any two times."""
        return ClaytonProcess(self)


def _copula(model: ClaytonLevy, first: Floats, second: Floats) -> Floats:
    """The signed rate of jumps beyond both of two sizes, from the positive rates beyond each.

    Those have the shape (sizes, 2), for up and down. The result is (sizes, 2, sizes, 2).
    """
    exponents = np.logaddexp(-model.theta * np.log(first)[:, :, None, None], -model.theta * np.log(second))
    return np.exp(-exponents / model.theta) * (model.eta - 1.0 + np.eye(2))[:, None, :]


class Joint:
    """F at the nodes of two sets of panels, which are fine enough for its ridge along equal rates."""

    def __init__(self, model: ClaytonLevy, like: "Joint | None" = None) -> None:
        folds = np.concatenate([np.arange(0.0, 24.0, min(4.0, 6.0 / model.theta)), np.arange(24.0, 60.0, 4.0)])
        self.marks: list[Floats] = (
            like.marks if like else [np.outer(folds, [1 / a.G, 1 / a.M]).ravel() for a in model.assets]
        )
        self.tails = [Tails(asset.density, marks) for asset, marks in zip(model.assets, self.marks, strict=True)]
        least = 1e-10 ** (1 / min(1.0, 2.0 - max(asset.Y for asset in model.assets)))
        self.panels: list[Panels] = like.panels if like else [Panels(t.edges[t.edges >= least]) for t in self.tails]
        rates = []
        for tails, panels in zip(self.tails, self.panels, strict=True):
            first = tails.first[np.searchsorted(tails.edges, panels.edges[0]) :][: len(panels.nodes)].reshape(-1, 2)
            rates.append(np.maximum(np.pad(first, ((0, panels.nodes.size - len(first)), (0, 0))), 1e-100))
        self.samples = _copula(model, *rates).reshape(rates[0].size, -1)

    def moment(self, powers: Floats) -> float:
        """∫ F exp(powers · z) dz."""
        first, second = (
            (np.exp(np.minimum(power * panels.nodes[..., None] * [1.0, -1.0], 100.0)) * panels.weights).ravel()
            for power, panels in zip(powers, self.panels, strict=True)
        )
        return float(first @ self.samples @ second)


_joint_of = lru_cache(maxsize=2)(Joint)


@dataclass(frozen=True, eq=False)
class ClaytonProcess(JumpProcess):
    """`like` is a process close to this one, on whose panels F is sampled, so that the two can be differenced."""

    model: ClaytonLevy
    like: "ClaytonProcess | None" = None
    family = Family.CLAYTON
    has_independent_moves = True
    vega_parameter = "sigma"

    @cached_property
    def joint(self) -> Joint:
        """F."""
        return _joint_of(self.model) if self.like is None else Joint(self.model, self.like.joint)

    def direction(self, factor: RiskFactor) -> Direction["ClaytonProcess"]:
        way = super().direction(factor)
        return Direction(factor, way.step, replace(way.below, like=self), replace(way.above, like=self))

    def log_prices(self, time: float) -> list[LogPrice]:
        """The log-forward of each asset."""
        return [LogPrice(asset, 0.0, time) for asset in self.model.assets]

    def covariance(self, start: float, end: float) -> Floats:
        variances = [log_price.spread**2 for log_price in self.log_prices(end - start)]
        return np.diag(variances) + (end - start) * self.joint.moment(np.zeros(2)) * (1 - np.eye(2))

    def knows_growth(self, is_linear: bool) -> bool:
        return True

    def convexity(self, powers: Floats) -> Floats:
        return np.array([0.0 if sorted(row) in ([0, 0], [0, 1]) else self._convexity(row) for row in powers])

    def _convexity(self, powers: Floats) -> float:
        assets = self.model.assets
        load = sum(max(power / asset.M, -power / asset.G) for power, asset in zip(powers, assets, strict=True))
        if load > _HEAVIEST:
            raise InputError(
                f"weights are {powers.tolist()}, for which a geometric call's mean is infinite or rests on the rarest "
                f"jumps; the sum of each weight over M, or over −G if negative, is {load:.3g} and must be at most "
                f"{_HEAVIEST}"
            )
        total = powers.prod() * self.joint.moment(powers)
        for power, log_price, tails in zip(powers, self.log_prices(1.0), self.joint.tails, strict=True):
            exponents = np.array([power, -power])[:, None, None]
            jumps = np.trace(tails.integral(lambda z, s=exponents: np.exp(np.minimum(s * z, 100.0))))  # type: ignore[misc]
            total += power * log_price.mean + power**2 * (log_price.variance / 2 + jumps)
        return float(total)
