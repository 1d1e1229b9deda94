"""Radau IIA steps in a frame that moves with a free front.

The variable of a step is the root of the time since its period began, in which a front starts out nearly straight. The
front is carried by its height, exp(−sign b). The obstacle is linear in that, so a step makes no error on it.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..backends.tables import Floats
from ..kernels.front import follow, multiply, paste
from ..operators.generator import Generator
from ..operators.half_line import HalfLine

_NODES = np.array([(4 - np.sqrt(6)) / 10, (4 + np.sqrt(6)) / 10, 1.0])
_POWERS = np.arange(1, 4)
_TO_POWERS = np.linalg.inv(_NODES[:, None] ** _POWERS)  # from increments at the nodes to the cubic through 0 and them
_DERIVATIVE = (_POWERS * _NODES[:, None] ** (_POWERS - 1)) @ _TO_POWERS  # and to its slopes at the nodes

_ITERATIONS = 12  # of Newton's method, which usually takes 2 or 3
_LONGEST_STRIDE = 1 / (_ITERATIONS + 1)  # of a correction, as a part of the height, so that it stays positive


class FrontStep(NamedTuple):
    """The front over one step."""

    began: float  # the time at which its period did
    root: float  # at its start
    length: float  # in the root
    height: float  # at its start
    falls: Floats  # of the height, by stage

    def heights(self, times: Floats) -> Floats:
        """At times within the step."""
        fractions = (np.sqrt(times - self.began) - self.root) / self.length
        return self.height - fractions[:, None] ** _POWERS @ (_TO_POWERS @ self.falls)


class March:
    """The solution and its sensitivities, from max(obstacle, 0) with the front at `start`.

    What is stored is u less its value on the front. Early on, u leaves the obstacle by less than its own rounding.
    """

    def __init__(self, line: HalfLine, start: float, parameters: int) -> None:
        sign, height = line.sign, math.exp(-line.sign * start)
        self.line, self.height = line, height
        self._relative = line.interpolate(
            lambda y: -height * np.expm1(np.minimum(-sign * y, sign * start)),
            lambda y: sign * np.exp(-np.abs(start + y)) * (sign * (start + y) > 0),
        )[:, None]
        self._sensitivities = np.zeros((line.size, parameters))
        self.steps: list[FrontStep] = []

    @property
    def front(self) -> float:
        """Its place, b."""
        return -self.line.sign * math.log(self.height)

    @property
    def columns(self) -> Floats:
        """The coefficients of u, of its derivative in time in the moving frame, and of its sensitivities."""
        last = self.steps[-1]
        change = self._increments @ _DERIVATIVE[-1] / (2 * last.length * (last.root + last.length))
        return np.column_stack([self._relative + (1.0 - self.height) * self.line.one, change, self._sensitivities])

    def enter(self, began: float, generator: Generator, derivatives: Sequence[Generator]) -> None:
        """Take up the operator of the period that begins at this time."""
        line, self._began = self.line, began
        self._form, self._derivatives = line.form(generator), [line.form(each) for each in derivatives]
        self._matrices = line.mass, self._form.matrix, line.sign * line.convection

    def step(self, root: float, end: float, pace: float, stride: float = 0.0, precision: float = 0.0) -> bool:
        """Advance between two roots, and say whether u pastes onto the obstacle.

        The front is sought from the path on which it moves by `pace` in a unit of root, by corrections of at most
        `stride`, down to `precision` times that. It keeps to that path if the search fails, or if the stride is 0.
        """
        length, height, profile = end - root, self.height, self.line.profile
        rates = 2 * length * (root + length * _NODES)  # of time, by the fraction of the step
        guess = -height * np.expm1(-self.line.sign * pace * length * _NODES)
        loss = multiply(self._form.matrix, profile, self._relative) + (1.0 - height) * self._form.on_one
        slope = multiply(self._matrices[2], profile, self._relative)
        problem = self._matrices, profile, _DERIVATIVE, rates, self._form.source, loss, slope, height, guess
        pasted = False
        if stride:
            limit = height * min(stride, _LONGEST_STRIDE)
            increments, pasted = paste(*problem, limit, precision * limit, _ITERATIONS)
        if not pasted:
            increments, _ = paste(*problem, 0.0, 0.0, 0)
        if self._derivatives:
            self._advance_sensitivities(rates, increments)
        fall = float(increments[-1, -1])
        self.steps.append(FrontStep(self._began, root, length, height, increments[-1].copy()))
        self._relative += increments[:, -1:] - fall * self.line.one
        self._increments = increments
        self.height -= fall
        return pasted

    def _advance_sensitivities(self, rates: Floats, increments: Floats) -> None:
        """Where u pastes, moving the front changes nothing to first order. So they vanish on the same front."""
        (_, matrix, convection), profile = self._matrices, self.line.profile
        stages, heights = self._relative + increments, self.height - increments[-1]
        speeds = _DERIVATIVE @ increments[-1] / heights
        losses = multiply(matrix, profile, self._sensitivities)
        slopes = multiply(convection, profile, self._sensitivities)
        loads = np.empty((len(self._derivatives), *stages.shape))
        for number, form in enumerate(self._derivatives):
            forcing = form.source[:, None] * heights - multiply(form.matrix, profile, stages)
            forcing -= (1.0 - self.height) * form.on_one
            loads[number] = rates * (forcing - losses[:, number, None]) + speeds * slopes[:, number, None]
        follow(self._matrices, profile, _DERIVATIVE, rates, speeds, loads.reshape(len(loads), -1))
        self._sensitivities += loads[:, :, -1].T
