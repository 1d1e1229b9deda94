"""The points at which a solve's error is watched."""

from itertools import product

import numpy as np

from ...checks import Floats
from ...pricing.task import Task
from ..american import is_rough

_NEAR = 0.25  # standard deviations from today's spots to the neighbours that are watched with them


def with_neighbours(task: Task) -> Floats:
    """The task's points, and some beside today's, since two errors may agree by chance at any one point."""
    process = task.process
    moves = np.vstack([np.eye(process.count), -np.eye(process.count)])
    if is_rough(task.timelines[0]):  # its error lies in a layer as wide as one step's deviation
        moves = np.vstack([moves, moves / 3])
    neighbours = np.tile(process.today, (len(moves), 1))
    neighbours[:, : process.count] += _NEAR * moves * process.deviations(task.maturity)
    return np.vstack([task.points, neighbours])


def throughout(task: Task, over_states: bool) -> Floats:
    """Points all over the surface's region."""
    region = task.region
    process = task.process
    if process.count == 1:
        normals = np.linspace(-1, 1, int(24 * region.radius) + 1)[:, None]
    else:
        normals = np.array([row for row in product((-1.0, 0.0, 1.0), repeat=region.root.shape[1]) if any(row)])
        normals /= np.linalg.norm(normals, axis=1, keepdims=True)
        normals = np.vstack([np.zeros(normals.shape[1]), normals, normals / 2])
    states = process.states[None]
    if over_states and region.states is not None:
        count = 9 if process.count == 1 else 2
        states = np.array(list(product(*(np.linspace(low, high, count) for low, high in region.states))))
    moves = region.edge * normals @ region.root.T
    return np.hstack([np.repeat(moves, len(states), axis=0), np.tile(states, (len(moves), 1))])
