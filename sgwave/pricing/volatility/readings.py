"""Prices and their derivatives at points, from the parts that make up a contract's value."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol

import numpy as np

from ...backends import Vector
from ...checks import Floats
from ...solvers.equations import Discretisation
from .claims import Claim
from .frame import Frame
from .market import SPOT_NAMES, STATE_NAMES, STEP, Direction, Market, assets_of, shape_of


class Reading(NamedTuple):
    """Arrays (points, strikes, …). Derivatives that were not asked for may be zero."""

    value: Floats
    gradient: Floats  # in the log-spots, then the factors
    hessian: Floats  # in the log-spots
    ageing: Floats  # in the time to maturity
    derivatives: Floats  # in each direction of the parameters

    def plus(self, other: "Reading") -> "Reading":
        """The sum."""
        return Reading(*(mine + theirs for mine, theirs in zip(self, other, strict=True)))

    def times(self, factor: Floats | float) -> "Reading":
        """The product with a number, or with an array (points, strikes or 1)."""
        return Reading(*((part.T * np.transpose(factor)).T for part in self))


class Part(Protocol):
    """Something of value, for each of the maturities."""

    def read(self, points: Floats, when: int, order: int) -> Reading:
        """At the maturity of number `when`. Order 0 is for the value and the parameters, and 2 for everything."""


@dataclass(frozen=True)
class Sum:
    """Of parts, each with a weight."""

    parts: Sequence[tuple[float, Part]]

    def read(self, points: Floats, when: int, order: int) -> Reading:
        first, *others = (part.read(points, when, order).times(weight) for weight, part in self.parts)
        for other in others:
            first = first.plus(other)
        return first


@dataclass(frozen=True)
class Where:
    """A part where `condition(points, when)` holds, an array (points, strikes or 1), and nothing elsewhere."""

    part: Part
    condition: Callable[[Floats, int], Floats]

    def read(self, points: Floats, when: int, order: int) -> Reading:
        return self.part.read(points, when, order).times(self.condition(points, when).astype(float))


@dataclass(frozen=True)
class Largest:
    """Whichever of the parts is worth most."""

    parts: Sequence[Part]

    def read(self, points: Floats, when: int, order: int) -> Reading:
        best, *others = (part.read(points, when, order) for part in self.parts)
        for other in others:
            better = (other.value > best.value).astype(float)
            best = best.times(1 - better).plus(other.times(better))
        return best


@dataclass(frozen=True)
class Forward:
    """The gap of a claim, whatever its sign, paid after the `times`."""

    claim: Claim
    market: Market
    directions: Sequence[Direction]
    times: Sequence[float]

    def read(self, points: Floats, when: int, order: int) -> Reading:
        claim, market, time = self.claim, self.market, self.times[when]
        powers = np.vstack([claim.powers, np.zeros(market.count)])
        growth = np.exp(points[:, : market.count] @ powers.T)
        terms = growth[:, None, :] * claim.forward(market, time)
        changes = [claim.forward(market, time + STEP) - claim.forward(market, time - STEP)]
        changes += [claim.forward(way.above, time) - claim.forward(way.below, time) for way in self.directions]
        slopes = np.einsum("pk,dbk->pbd", growth, changes) / (2 * STEP)
        gradient = terms @ np.pad(powers, ((0, 0), (0, len(market.factors))))
        hessian = np.einsum("pbk,ki,kj->pbij", terms, powers, powers)
        return Reading(terms.sum(axis=2), gradient, hessian, slopes[:, :, 0], slopes[:, :, 1:])


@dataclass(frozen=True)
class Solved:
    """A Galerkin solution at each of the `times`, with the sensitivities in further columns."""

    discretisation: Discretisation
    frame: Frame
    times: Sequence[float]
    vectors: Sequence[Vector]
    batch: int

    def _places(self, points: Floats, when: int) -> tuple[Floats, Floats]:
        """The coordinates, and the price over the solution: zero at a barrier and beyond."""
        places, scale = self.frame.coordinates(points, self.times[when]), self.frame.scale(points, self.times[when])
        for j, axis in enumerate(self.discretisation.axes):
            (low, high), (left, right) = axis.finest.breaks[[0, -1]], axis.finest.zero
            scale = np.where((left & (places[:, j] <= low)) | (right & (places[:, j] >= high)), 0.0, scale)
            places[:, j] = np.clip(places[:, j], low, high)
        return places, scale

    def read(self, points: Floats, when: int, order: int) -> Reading:
        frame, u, evaluator, batch = self.frame, self.vectors[when], self.discretisation.evaluator, self.batch
        (axes, count), (places, scale) = frame.matrix.shape, self._places(points, when)
        gradient, hessian = (
            np.zeros((len(points), batch, points.shape[1])),
            np.zeros((len(points), batch, count, count)),
        )
        ageing = np.zeros((len(points), batch))
        if order == 0:
            values = evaluator.values(u, places)
        else:
            values, slopes, curvature = evaluator.jet(u, places, 2)
            value, plain = values[:, :batch], slopes[:, :batch, :axes] @ frame.matrix
            gradient = np.concatenate([plain + value[..., None] * frame.tilt, slopes[:, :batch, axes:]], axis=2)
            hessian = frame.matrix.T @ curvature[:, :batch, :axes, :axes] @ frame.matrix
            hessian += gradient[:, :, :count, None] * frame.tilt + frame.tilt[:, None] * plain[:, :, None, :]
            ageing = evaluator.values(self.discretisation.rate(u), places)
            ageing += gradient[:, :, :count] @ frame.drift - frame.rate * value
        derivatives = values[:, batch:].reshape(len(points), -1, batch).swapaxes(1, 2)
        return Reading(values[:, :batch], gradient, hessian, ageing, derivatives).times(scale[:, None])

    def block_values(self, points: Floats, when: int) -> Floats:
        """What each index adds to the value and to each sensitivity, (indices, points, columns)."""
        places, scale = self._places(points, when)
        return self.discretisation.evaluator.block_values(self.vectors[when], places) * scale[:, None]


def parameters_for(market: Market, greeks: Sequence[str], sensitivities: Sequence[str]) -> list[str]:
    """The parameters whose sensitivities give all these."""
    needed = {"rho": "rate", "correlation": "correlation"} | ({} if market.factors else {"vega": "vols"})
    return [*(needed[name] for name in greeks if name in needed), *sensitivities]


def sensitivity(name: str, model: Any, directions: Sequence[Direction], points: Floats, reading: Reading) -> Floats:
    """An array (points, strikes, …)."""
    count, shape = len(model.spots), (*reading.value.shape, *shape_of(model, name))
    if name in SPOT_NAMES:
        return (reading.gradient[:, :, :count] / (model.spots * np.exp(points[:, None, :count]))).reshape(shape)
    if name in STATE_NAMES:
        return (reading.gradient[:, :, count:] * [name in own.parameters for own in assets_of(model)]).reshape(shape)
    found = np.zeros(shape)
    for k, way in enumerate(directions):
        if way.name == name:
            found.T[way.entry] = found.T[way.entry[::-1]] = reading.derivatives[:, :, k].T
    return found


def greek(
    name: str, model: Any, market: Market, directions: Sequence[Direction], points: Floats, reading: Reading
) -> Floats:
    """An array (points, strikes, …). Under stochastic volatility, vega is per unit of today's volatility."""
    count = market.count
    spots, slopes = market.spots * np.exp(points[:, None, :count]), reading.gradient[:, :, :count]
    if name == "delta":
        return slopes / spots
    if name == "gamma":
        return (reading.hessian - slopes[..., None] * np.eye(count)) / spots[..., None] / spots[:, :, None, :]
    if name == "theta":
        return -reading.ageing
    if name == "vega" and market.factors:
        units = [factor.volatility.inverse_slope(points[:, count + i]) for i, factor in enumerate(market.factors)]
        return reading.gradient[:, :, count:] * np.transpose(units)[:, None]
    return sensitivity(parameters_for(market, [name], [])[0], model, directions, points, reading)
