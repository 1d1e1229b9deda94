"""A picture of a result: its price or a Greek over two spots, and the levels of its space."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from .. import checks
from ..checks import Floats
from ..contracts.payoffs import strikes_of
from ..display.figures import new_figure, plain, save_figure
from ..errors import InputError
from ..results.labels import asset_labels
from ..results.result import Result
from .notes import draw_note, is_note

# For each value: its Greek, and which of the two chosen assets index it.
_ENTRIES = {
    "price": ("price", ()),
    "delta": ("delta", (0,)),
    "gamma": ("gamma", (0, 0)),
    "cross-gamma": ("gamma", (0, 1)),
    "vega": ("vega", (0,)),
    "theta": ("theta", ()),
    "rho": ("rho", ()),
    "correlation": ("correlation", (0, 1)),
    "exercise": ("exercise", ()),
    "boundary": ("boundary", ()),
    "note": ("note", ()),
}
VALUES = tuple(_ENTRIES)
_MANY_ASSETS = 100  # with more, a gamma matrix at each point of the fine mesh would take too much memory


def _chosen(result: Result, assets: Sequence[str] | None) -> list[int]:
    """By name, or by number from 0."""
    count = len(result._request.model.spots)
    if assets is None:
        return [0, min(1, count - 1)]
    places = {str(i): i for i in range(count)} | {name: i for i, name in enumerate(result.names or ())}
    for asset in assets:
        if asset not in places:
            allowed = "an asset's name or " * bool(result.names) + f"a number from 0 to {count - 1}"
            checks.refuse("an entry of --plot-assets", asset, allowed + checks.suggestion(asset.upper(), places))
    if len(assets) not in (1, 2) or len({places[asset] for asset in assets}) < len(assets):
        checks.refuse("--plot-assets", ",".join(assets), "one asset, or two different ones")
    return [places[assets[0]], places[assets[-1]]]


def _values(result: Result, value: str, pair: list[int], spots: Floats) -> Floats:
    """For the first strike."""
    name, which = _ENTRIES[value]
    flat = spots.reshape(-1, spots.shape[-1])
    readers = {"price": result.surface, "exercise": lambda points: result.exercise_now(points).astype(float)}
    found = readers[name](flat) if name in readers else result.greeks_at(flat, [name])[name]
    found = found[0] if np.ndim(result.price) else found
    for k in which:
        found = found[:, pair[k]]
    return found.reshape(spots.shape[:-1])


def _shade(panel: Any, spots: Floats, exercised: Floats) -> None:
    label = "exercise" if exercised.any() else "exercise: at none of these spots"
    panel.fill_between(spots, 0, 1, where=exercised, transform=panel.get_xaxis_transform(), alpha=0.2, label=label)
    panel.legend()


def _draw_values(panel: Any, result: Result, value: str, pair: list[int]) -> None:
    today = result._request.model.spots
    labels = [plain(name) if result.names else f"asset {name}" for name in asset_labels(result, len(today))]
    name, which = _ENTRIES[value]
    label = name + "".join(f"[{plain(asset_labels(result, len(today))[pair[k]])}]" for k in which)
    reach = result._surface.task.region.reach(*pair)
    _, sizes, _ = np.linalg.svd(reach[:, pair])
    if not sizes[0] > 0:
        raise InputError("--plot has nothing to draw: the surface is a single point, as these spots cannot move")
    if len(today) > len(set(pair)):
        others = "follow by their regression" if np.delete(reach, pair, axis=1).any() else "stay where they are"
        panel.set_title(f"the other assets {others}", fontsize="medium")
    if sizes[1] <= 1e-7 * sizes[0]:  # one asset, or two that move as one
        move = reach[np.linalg.norm(reach[:, pair], axis=1).argmax()]
        shown = pair[int(np.abs(move[pair]).argmax())]
        spots = result._surface.task.region.spots_at(
            np.linspace(-1, 1, 401 if name == "exercise" else 101)[:, None] * move
        )
        label, curve = ("price", "price") if name == "exercise" else (label, value)
        panel.plot(spots[:, shown], _values(result, curve, pair, spots))
        if name == "exercise":
            _shade(panel, spots[:, shown], _values(result, value, pair, spots) > 0)
        panel.axvline(today[shown], color="gray", linewidth=0.8)
        panel.set(xlabel=f"spot of {labels[shown]}", ylabel=label)
        panel.grid(alpha=0.3)
        return
    rings, rays = (80, 361) if name == "exercise" else (13, 73) if len(today) <= _MANY_ASSETS else (4, 25)
    angles = np.linspace(0, 2 * np.pi, rays)
    disc = np.linspace(0, 1, rings)[:, None, None] * np.column_stack([np.cos(angles), np.sin(angles)])
    spots = result._surface.task.region.spots_at(disc @ reach)
    shades = [-0.5, 0.5, 1.5] if name == "exercise" else 16
    filled = panel.contourf(spots[..., pair[0]], spots[..., pair[1]], _values(result, value, pair, spots), shades)
    bar = panel.figure.colorbar(filled, ax=panel, label="" if name == "exercise" else label)
    if name == "exercise":
        bar.set_ticks([0, 1], labels=["hold", "exercise"])
    panel.plot(*today[pair], "w+", markersize=9)
    panel.use_sticky_edges = False
    panel.set(xlabel=f"spot of {labels[pair[0]]}", ylabel=f"spot of {labels[pair[1]]}")


def _draw_boundary(panel: Any, result: Result) -> None:
    """The times crowd toward the maturity, where the boundary turns."""
    times = result._request.contract.maturity * (1 - np.linspace(1.0, 0.1, 91) ** 2)
    edges = result.exercise_boundary(times)
    edges = edges[0] if np.ndim(result.price) else edges
    if np.isnan(edges).all():
        panel.set_title("exercise never pays before maturity", fontsize="medium")
    panel.plot(times, np.where((edges > 0) & np.isfinite(edges), edges, np.nan), color="C0")
    panel.plot(0.0, result._request.model.spots[0], "o", color="gray", label="today's spot")
    limits = panel.get_ylim()
    panel.fill_between(times, *np.clip(edges, *limits).T, alpha=0.2, label="exercise")
    panel.set(xlabel="years from today", ylabel="spot", ylim=limits)
    panel.legend()


def _draw_levels(panel: Any, result: Result) -> None:
    levels = result.details["levels"]
    places = np.arange(1, len(levels) + 1)
    panel.bar(places, levels, width=0.8 if len(levels) <= 60 else 1.0)
    panel.set_xlim(0, len(levels) + 1)
    panel.set(xlabel="axis of the solve", ylabel="highest level", ylim=(0, max(levels) + 0.5))
    panel.set_title(f"{result.dofs:,} unknowns", fontsize="medium")
    for axis in (panel.xaxis, panel.yaxis):
        axis.get_major_locator().set_params(integer=True, min_n_ticks=1)


def plot_result(
    result: Result, path: Path, title: str, value: str | None = None, assets: Sequence[str] | None = None
) -> None:
    """Over the region that the surface covers. Of several strikes, the first is drawn."""
    pair = _chosen(result, assets)
    if value is None:
        value = "note" if is_note(result._request.contract) and assets is None else "price"
    if _ENTRIES[value][1] == (0, 1) and pair[0] == pair[1]:
        raise InputError(f"--plot-value is {value!r}, which needs two assets")
    if np.ndim(result.price):
        title += f", strike {strikes_of(result._request.contract.payoff)[0]:g}"
    has_levels = bool(result.details.get("levels")) and value != "note"
    figure, panels = new_figure(title, 2 if has_levels or value == "note" else 1)
    if value == "note":
        draw_note(panels, result)
    elif value == "boundary":
        _draw_boundary(panels[0], result)
    else:
        _draw_values(panels[0], result, value, pair)
    if has_levels:
        _draw_levels(panels[1], result)
    save_figure(figure, path)
