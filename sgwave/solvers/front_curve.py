"""The obstacle problem of `front` with a second variable v, so that the front is a curve b(v, t).

The unknown is the excess e = u − max(g, 0) over the obstacle g = 1 − exp(−x). It starts from 0, gains a point source at
the obstacle's kink, and loses −L g between that kink and the front. There it vanishes, and so does its flux, which is
the one equation more on each line of fixed v.

On each line the mesh has an edge at the kink and ends at the front, and its elements grow with the deviation of x. On
that mesh e hardly changes its shape with v or with time, so that few lines and steps serve.
"""

import math
from collections import deque
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..backends.tables import Floats
from ..errors import SolverError
from ..executors import stop_if_abandoned
from ..operators.sheared import PlaneGenerator, ShearedMesh, slope_matrix, solve_between_ends
from .front_curve_levels import ORDER, CurveLevel
from .front_levels import MEAN_DEPTH

_ITERATIONS = 8  # for one front; a step usually takes 1
_STRIDE = 0.25  # the longest correction of a depth, beside that depth or 1
_DAMPING = 0.8  # of the corrections of the first front, which leave out how the lines feel each other
_NUDGE = 1e-6  # of a depth, for the derivative in it
_GUESSES = np.geomspace(1e-3, 8.0, 400)  # of the first depths


class CurveJets(NamedTuple):
    """The excess and its derivatives at fixed x and v, by point. Those in `parameters` are (parameters, points)."""

    value: Floats
    slope: Floats
    curvature: Floats
    across: Floats  # in v
    time: Floats
    parameters: Floats


@dataclass(frozen=True)
class CurveSolution:
    """At the last time. `columns` are the excess and its sensitivities, and `change` its derivative in time."""

    mesh: ShearedMesh
    columns: Floats
    change: Floats

    def front(self, states: Floats) -> Floats:
        """Where it is at these v."""
        return self.mesh.lines.at(states) @ self.mesh.edges[-1]

    def read(self, places: Floats, states: Floats) -> CurveJets:
        """At places (…, points) in x, and each point's v. At the kink, slopes are those to its right."""
        mesh, excess, weights = self.mesh, self.columns[0], self.mesh.lines.at(states)
        slopes = mesh.slopes(excess)
        across = excess @ mesh.lines.first.T - mesh.tilt * slopes
        fields = np.array([excess, slopes, mesh.slopes(slopes), across, self.change, *self.columns[1:]]) @ weights.T
        edges, points = weights @ mesh.edges.T, np.arange(len(states))
        elements = (places[..., None] >= edges[:, 1:-1]).sum(axis=-1)
        left, right = edges[points, elements], edges[points, elements + 1]
        basis = mesh.basis.at(np.clip((places - left) / (right - left), 0.0, 1.0).ravel()).reshape(*places.shape, -1)
        found = np.einsum("...fn,...n->f...", fields[:, elements, :, points], basis)
        found *= (edges[:, 0] < places) & (places < edges[:, -1])
        return CurveJets(found[0], found[1], found[2], found[3], found[4], found[5:])


class _Moment(NamedTuple):
    """The solution at one time. `columns` are as in `CurveSolution`, and `contents` are those times the mass."""

    depths: Floats
    edges: Floats
    columns: Floats
    contents: Floats


class _CurveMarch:
    """Backward differences in the root of time. `past` has the latest moments."""

    def __init__(self, plan: CurveLevel) -> None:
        self._plan, self._problem = plan, plan.problem
        self.past: deque[_Moment] = deque(maxlen=ORDER + 1)

    def weights(self, step: int) -> Floats:
        """Those of the moments up to this one, in the derivative in time."""
        roots = self._plan.roots[step - ORDER : step + 1]
        return np.asarray(slope_matrix(roots)[-1] / (2 * roots[-1]))

    def mesh(self, edges: Floats, speeds: Floats) -> ShearedMesh:
        return ShearedMesh(edges, speeds, self._plan.degree, self._problem.lines)

    def _by_kink(self, mesh: ShearedMesh, generator: PlaneGenerator) -> Floats:
        loads = np.zeros(mesh.places.shape)
        loads[..., self._plan.kink, 0, :] = generator.xx
        return loads

    def _by_loss(self, mesh: ShearedMesh, generator: PlaneGenerator) -> Floats:
        loads = -mesh.mass * generator.loss(np.maximum(mesh.places, 0.0))
        loads[..., : self._plan.kink, :, :] = 0.0
        return loads

    def _gains(self, mesh: ShearedMesh, generator: PlaneGenerator, excess: Floats) -> Floats:
        return mesh.tested(generator, excess) + self._by_kink(mesh, generator) + self._by_loss(mesh, generator)

    def _with_sensitivities(self, mesh: ShearedMesh, shift: float, excess: Floats, known: Floats | float) -> Floats:
        """Where u pastes, moving the front changes nothing to first order. So they vanish on the same front."""
        if not self._problem.derivatives:
            return excess[None]
        loads = np.array([self._gains(mesh, own, excess) for own in self._problem.derivatives]) - known
        return np.concatenate([excess[None], solve_between_ends(mesh.blocks(self._problem.generator, shift), loads)[0]])

    def _guess(self, deviations: Floats, time: float) -> Floats:
        """The depths at which the slopes that the kink and the loss give under the heat equation cancel."""
        from scipy.special import erfc

        start, depths = self._problem.start, _GUESSES[:, None]
        losses = self._problem.generator.loss(start + (depths - MEAN_DEPTH) * deviations)
        is_past = losses * time / (MEAN_DEPTH * deviations) > erfc((start / deviations + depths) / math.sqrt(2))
        return _GUESSES[is_past.argmax(axis=0)]

    def begin(self) -> None:
        """So early the solution is self-similar: the kink's part grows like the root of time, the loss's like time.

        The flux through a front over the loss there is how far it has gone past the place where u pastes.
        """
        plan, generator, roots = self._plan, self._problem.generator, self._plan.roots[: ORDER + 1]
        deviations, time = [self._problem.deviations(root**2) for root in roots], roots[-1] ** 2
        depths, moves = self._guess(deviations[-1], time), np.zeros(1)
        for _ in range(_ITERATIONS):
            depths = depths * np.exp(np.clip(_DAMPING * moves / depths, -_STRIDE, _STRIDE))
            edges = np.array([plan.edges(own, depths) for own in deviations])
            mesh = self.mesh(edges[-1], np.tensordot(self.weights(ORDER), edges, 1))
            of_kink, kink_flux = solve_between_ends(
                mesh.blocks(generator, 1 / time), self._by_kink(mesh, generator)[None]
            )
            of_loss, loss_flux = solve_between_ends(
                mesh.blocks(generator, 1.5 / time), self._by_loss(mesh, generator)[None]
            )
            moves = -(kink_flux + loss_flux)[0] / (generator.loss(mesh.edges[-1]) * deviations[-1])
            if np.abs(moves / np.minimum(depths, 1.0)).max() < plan.precision:
                break
        sensitivities = self._with_sensitivities(mesh, 1.5 / time, (of_kink + of_loss)[0], 0.0)[1:]
        for share, own in zip(roots / roots[-1], edges, strict=True):
            columns = np.concatenate([share * of_kink + share**2 * of_loss, share**2 * sensitivities])
            self.past.append(_Moment(depths, own, columns, self.mesh(own, own).mass * columns))

    def step(self, step: int) -> None:
        """Newton's method on the excess and the depths together."""
        plan, generator, past = self._plan, self._problem.generator, list(self.past)[1:]
        *earlier, shift = self.weights(step).tolist()
        known = np.tensordot(earlier, [moment.contents for moment in past], 1)
        known_speeds = np.tensordot(earlier, [moment.edges for moment in past], 1)
        deviations, depths = self._problem.deviations(plan.roots[step] ** 2), past[-1].depths ** 2 / past[-2].depths
        excess = past[-3].columns[0] + 3.0 * (past[-1].columns[0] - past[-2].columns[0])
        nudges = _NUDGE * np.eye(len(depths) + 1, len(depths), -1)
        for _ in range(_ITERATIONS):
            edges = plan.edges(deviations, depths + nudges)
            meshes = self.mesh(edges, shift * edges + known_speeds)
            loads = self._gains(meshes, generator, excess) + meshes.carried(excess) - shift * meshes.mass * excess
            loads[1:] = (loads[1:] - loads[0]) / _NUDGE
            loads[0] -= known[0]
            mesh = self.mesh(edges[0], shift * edges[0] + known_speeds)
            changes, fluxes = solve_between_ends(mesh.blocks(generator, shift), loads)
            moves = -np.linalg.solve(fluxes[1:].T, fluxes[0])
            size = float(np.abs(moves / np.minimum(depths, 1.0)).max())
            moves *= _STRIDE / max(size, _STRIDE)
            depths, excess = depths + moves, excess + changes[0] + np.tensordot(moves, changes[1:], 1)
            if size < plan.precision:
                break
        else:
            raise SolverError(f"The free boundary was lost on level {plan.number}: Newton's method did not settle.")
        edges = plan.edges(deviations, depths)
        mesh = self.mesh(edges, shift * edges + known_speeds)
        columns = self._with_sensitivities(mesh, shift, excess, known[1:])
        self.past.append(_Moment(depths, edges, columns, mesh.mass * columns))


def solve_curve(plan: CurveLevel) -> CurveSolution:
    """Solve on one level. Raise `SolverError` if the front cannot be followed on it."""
    march = _CurveMarch(plan)
    last = len(plan.roots) - 1
    try:
        with np.errstate(over="raise", invalid="raise", divide="raise"):
            march.begin()
            for step in range(ORDER + 1, last + 1):
                stop_if_abandoned()
                march.step(step)
    except (np.linalg.LinAlgError, FloatingPointError) as error:
        raise SolverError(f"The free boundary was lost on level {plan.number}: {error}.") from error
    weights, now = march.weights(last), march.past[-1]
    mesh = march.mesh(now.edges, np.tensordot(weights, [moment.edges for moment in march.past], 1))
    along_mesh = np.tensordot(weights, [moment.columns[0] for moment in march.past], 1)
    return CurveSolution(mesh, now.columns, along_mesh - mesh.speeds * mesh.slopes(now.columns[0]))
