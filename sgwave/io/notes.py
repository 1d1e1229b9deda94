"""A picture of a note: its value and its delta as all the assets move together."""

from typing import Any

import numpy as np

from ..contracts import Autocallable
from ..contracts.aggregates import aggregate_of
from ..contracts.notes.outstanding import Outstanding
from ..errors import InputError
from ..results.result import Result

_POINTS = 81
_AGGREGATES = {"min": "worst performance", "max": "best performance"}


def is_note(contract: object) -> bool:
    """Whether the contract of a result is a note of either kind."""
    return isinstance(contract, Autocallable | Outstanding)


def draw_note(panels: Any, result: Result) -> None:
    """On two panels, over the part of the surface along that move. Of several strikes, the first is drawn."""
    model, note, region = result._request.model, result._request.contract, result._surface.task.region
    if not is_note(note):
        raise InputError("--plot-value is 'note', which needs a note or an autocallable")
    left: Any = note.outstanding if isinstance(note, Autocallable) else note
    normals = np.linalg.pinv(region.root) @ np.ones(len(region.root))
    if not normals.any():
        raise InputError("--plot has nothing to draw: the surface is a single point, as these spots cannot move")
    moves = np.outer(np.linspace(-1, 1, _POINTS), region.radius * region.root @ normals / np.linalg.norm(normals))
    spots, aggregate = region.spots_at(moves), aggregate_of(note.payoff, model)
    performances = aggregate.at(np.log(spots / model.spots))
    values, deltas = result.surface(spots), result.greeks_at(spots, ["delta"])["delta"]
    if np.ndim(result.price):
        values, deltas = values[0], deltas[0]
    slopes = (deltas * np.gradient(spots, axis=0)).sum(axis=1) / np.gradient(performances)
    label = _AGGREGATES.get(aggregate.rule, "performance")
    for panel, curve, name in zip(panels, (values, slopes), ("value", f"delta in the {label}"), strict=True):
        panel.plot(performances, curve)
        panel.axvline(float(aggregate.at(np.zeros(len(model.spots)))), color="gray", linewidth=0.8, label="today")
        for number, (what, (_, level)) in enumerate(left.next_levels.items(), 1):
            if performances.min() <= level <= performances.max():
                panel.axvline(level, color=f"C{number}", linestyle="--", linewidth=0.8, label=what)
        panel.set(xlabel=label, ylabel=name)
        panel.grid(alpha=0.3)
    panels[0].legend()
