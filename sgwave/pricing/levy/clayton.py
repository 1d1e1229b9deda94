"""Two assets under a Lévy copula.

The generator is the sum of the assets' own, and of u ↦ ∫ F(z) ∂₁∂₂u(x + z) dz, where F is the signed tail integral of
the joint jumps. F is split into a short sum of products, so that the operator is one of 1-D factors.
"""

from collections.abc import Sequence
from dataclasses import replace
from functools import lru_cache
from typing import Any

import numpy as np
from scipy.special import betainc

from ...checks import Floats
from ...errors import InputError
from ...models.levy import ClaytonLevy
from ...operators.jump_forms import Convolution, Convolutions, separate
from ...operators.kernel import Panels
from ...operators.tails import Tails
from ...solvers.equations import Equation
from ...spaces.meshes import Derivative, Mesh, graded
from ...spaces.splines import SplineAxis
from .plane import INNER, Direction, Plane
from .process import Process, moved, step_of

_TAPERED = 0.5  # the outer share of the domain on each side, over which the payoff is brought down to 0
_HEAVIEST = 0.6  # of the moment at which the mean of a geometric payoff ends

_Terms = dict[Any, float]  # an `Equation` that can be added to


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
            own = tails.first[np.searchsorted(tails.edges, panels.edges[0]) :][: len(panels.nodes)].reshape(-1, 2)
            rates.append(np.maximum(np.pad(own, ((0, panels.nodes.size - len(own)), (0, 0))), 1e-100))
        self.samples = _copula(model, *rates).reshape(rates[0].size, -1)

    def moment(self, powers: Floats) -> float:
        """∫ F exp(powers · z) dz."""
        first, second = (
            (np.exp(np.minimum(power * panels.nodes[..., None] * [1.0, -1.0], 100.0)) * panels.weights).ravel()
            for power, panels in zip(powers, self.panels, strict=True)
        )
        return float(first @ self.samples @ second)


_joint = lru_cache(maxsize=2)(Joint)


def _processes(model: ClaytonLevy, maturity: float) -> list[Process]:
    """Of the log-forwards."""
    return [Process(moved(asset, "rate", asset.dividend - asset.rate), maturity) for asset in model.assets]


def clayton_covariance(model: ClaytonLevy, maturity: float) -> Floats:
    """Of the log-prices at maturity."""
    own = [process.spread**2 for process in _processes(model, maturity)]
    return np.diag(own) + maturity * _joint(model).moment(np.zeros(2)) * (1 - np.eye(2))


class ClaytonPlane(Plane):
    """Each axis is a log-price, in a frame that moves with its drift. The ends are held at 0."""

    banded = False

    def __init__(
        self, model: ClaytonLevy, maturity: float, window: Floats, tail: float, degree: int, rtol: float
    ) -> None:
        self.model, self._maturity, self._joint, self._rtol = model, maturity, _joint(model), rtol
        self._processes = _processes(model, maturity)
        self._speeds = [process.speed(process.smoothing()) for process in self._processes]
        self.mixing = np.eye(2)
        self.drift = model.rate - np.array([asset.dividend for asset in model.assets]) + self._speeds
        self._own = [Convolution(Convolutions(process.tails, 2)) for process in self._processes]
        self._separated: dict[tuple[Direction | None, float], _Terms] = {}
        self.meshes = []
        for process, speed, start, move in zip(
            self._processes, self._speeds, self.drift * maturity, window, strict=True
        ):
            travel = (process.mean - speed) * maturity
            outer, inner = (
                start
                + np.array([-1.0, 1.0])
                * (process.reach(np.exp(-share * tail))[::-1] + abs(travel) + move)
                / (1 - _TAPERED)
                for share in (1.0, INNER)
            )
            scale = float(np.clip(4 * process.smoothing(3.0), 0.2 * process.spread, 1.5 * process.spread)) + move / 2
            breaks = graded(outer[0], outer[1], [(start, scale), (start + travel, scale)], 1.1, 4)
            self.meshes.append(Mesh(breaks, degree, (True, True), (inner[0], inner[1])))

    def taper(self, number: int, axis: SplineAxis, points: Floats) -> Floats:
        start, (low, high) = self.drift[number] * self._maturity, axis.finest.breaks[[0, -1]]
        depth = np.minimum((points - low) / (start - low), (high - points) / (high - start))
        return betainc(4, 4, np.clip(depth / _TAPERED, 0.0, 1.0))

    def _varied(self, direction: Direction) -> tuple[ClaytonLevy, ClaytonLevy, float]:
        (name, number), model = direction, self.model
        step = step_of(name, getattr(model if number is None else model.assets[number], name))
        if number is None:
            return moved(model, name, step), moved(model, name, -step), 2 * step
        higher, lower = replace(model), replace(model)
        for other, move in ((higher, step), (lower, -step)):
            assets = tuple(moved(asset, name, move * (i == number)) for i, asset in enumerate(model.assets))
            object.__setattr__(other, "assets", assets)
        return higher, lower, 2 * step

    def _mixed(self, direction: Direction | None, axes: Sequence[SplineAxis]) -> _Terms:
        top = max(axis.levels for axis in axes) - 1
        if (direction, top) not in self._separated:
            samples, tolerance = self._joint.samples, float(np.clip(0.2 * self._rtol * 0.5**top, 1e-11, 1e-4))
            if direction is not None:
                higher, lower, step = self._varied(direction)
                samples = (Joint(higher, self._joint).samples - Joint(lower, self._joint).samples) / step
                tolerance = max(10 * tolerance, 1e-8)
            finest = [float(np.diff(mesh.breaks).min()) / 2 ** (top + 1) for mesh in self.meshes]
            families = [Convolutions(kernel, 1) for kernel in separate(samples, self._joint.panels, finest, tolerance)]
            self._separated[direction, top] = {
                ((0, Convolution(families[0], member)), (1, Convolution(families[1], member))): 1.0
                for member in range(families[0].kernel.columns // 2 if families else 0)
            }
        return self._separated[direction, top]

    def equation(self, axes: Sequence[SplineAxis]) -> Equation:
        terms = dict(self._mixed(None, axes))
        for i, process in enumerate(self._processes):
            terms[((i, Derivative(2)),)] = process.variance / 2
            terms[((i, Derivative(1)),)] = process.mean - self._speeds[i]
            terms[((i, self._own[i]),)] = 1.0
        return terms

    def derivative(self, direction: Direction, axes: Sequence[SplineAxis]) -> Equation:
        terms, i = dict(self._mixed(direction, axes)), direction[1]
        if i is not None:
            *models, step = self._varied(direction)
            higher, lower = (_processes(model, self._maturity)[i] for model in models)
            terms[((i, Derivative(2)),)] = (higher.variance - lower.variance) / (2 * step)
            terms[((i, Derivative(1)),)] = (higher.mean - lower.mean) / step
            if higher.tails is not lower.tails:
                terms[((i, Convolution(Convolutions(higher.tails, 2))),)] = 1 / step
                terms[((i, Convolution(Convolutions(lower.tails, 2))),)] = -1 / step
        return terms

    def convexity(self, powers: Floats, direction: Direction | None = None) -> float:
        if sorted(powers) == [0.0, 1.0]:
            return 0.0
        load = sum(
            max(power / asset.M, -power / asset.G) for power, asset in zip(powers, self.model.assets, strict=True)
        )
        if load > _HEAVIEST:
            raise InputError(
                f"weights are {powers.tolist()}, for which a geometric call's mean is infinite or rests on the rarest "
                f"jumps; the sum of each weight over M, or over −G if negative, is {load:.3g} and must be at most "
                f"{_HEAVIEST}"
            )
        if direction is None:
            return _convexity(self.model, self._joint, powers)
        *models, step = self._varied(direction)
        higher, lower = (_convexity(model, Joint(model, self._joint), powers) for model in models)
        return (higher - lower) / step


def _convexity(model: ClaytonLevy, joint: Joint, powers: Floats) -> float:
    total = powers.prod() * joint.moment(powers)
    for power, process, tails in zip(powers, _processes(model, 1.0), joint.tails, strict=True):
        exponents = np.array([power, -power])[:, None, None]
        jumps = np.trace(tails.integral(lambda z, s=exponents: np.exp(np.minimum(s * z, 100.0))))  # type: ignore[misc]
        total += power * process.mean + power**2 * (process.variance / 2 + jumps)
    return float(total)
