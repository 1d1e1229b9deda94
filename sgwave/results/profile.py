"""A picture of a result's value and delta against one spot."""

from typing import TYPE_CHECKING, Any

import numpy as np

from .. import checks
from ..contracts.payoffs import strikes_of
from ..display.figures import new_figure, plain
from ..errors import InputError
from .labels import asset_labels

if TYPE_CHECKING:
    from .result import Result

_POINTS = 41
_MOST_STRIKES = 8


def profile_figure(result: "Result", asset: str | int) -> Any:
    """Over the surface's region. The other assets follow this one by their regression on it."""
    today = result._request.model.spots
    labels = asset_labels(result, len(today))
    places: dict[object, int] = {key: i for i, label in enumerate(labels) for key in (i, label)}
    if isinstance(asset, bool) or not isinstance(asset, str | int | np.integer) or asset not in places:
        checks.refuse("asset", asset, f"an asset's name, or a number from 0 to {len(today) - 1}")
    place = places[asset]
    region = result._surface.task.region
    moves = region.reach(place, place)
    move = moves[np.abs(moves[:, place]).argmax()]
    if not move[place]:
        raise InputError(f"asset {labels[place]} has no variance up to the maturity, so there is nothing to draw")
    spots = region.spots_at(np.outer(np.linspace(-1, 1, _POINTS), move))
    values = np.atleast_2d(result.surface(spots))
    deltas = np.atleast_2d(result.greeks_at(spots, ["delta"])["delta"][..., place])

    figure, panels = new_figure("The other assets follow by their regression" if len(today) > 1 else "", 2)
    for panel, curves, name in zip(panels, (values, deltas), ("value", "delta"), strict=True):
        panel.plot(spots[:, place], curves[:_MOST_STRIKES].T)
        panel.axvline(today[place], color="gray", linewidth=0.8)
        panel.set(xlabel=f"spot of {plain(labels[place]) if result.names else f'asset {place}'}", ylabel=name)
        panel.grid(alpha=0.3)
    if np.ndim(result.price):
        strikes = strikes_of(result._request.contract.payoff)[:_MOST_STRIKES]
        panels[0].legend([f"{strike:g}" for strike in strikes], title="strike")
    return figure
