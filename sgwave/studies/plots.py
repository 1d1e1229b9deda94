"""Errors against unknowns, mesh width, level or time, and the surfaces of the studies that have one."""

from collections.abc import Mapping, Sequence
from itertools import cycle
from pathlib import Path
from typing import Any

import numpy as np

from ..display.figures import new_figure, plain, save_figure
from ..io.tables import Row
from .rates import curves_of
from .study import Study, SurfaceAxes

_AXES = {
    "dofs": "unknowns",
    "width": "relative mesh width, $2^{-level}$",
    "level": "level",
    "cpu_seconds": "CPU seconds",
}
_NORMS = {"l2": "$L^2$ error", "max": "maximum error"}


def plot_study(study: Study, rows: Sequence[Row], finest: Mapping[str, Sequence[float]], path: Path) -> None:
    """`finest` has the values of the finest run. A surface stands alone if there are no errors to draw beside it."""
    surfaces = len(finest) if study.surface else 0
    has_errors = not surfaces or any(row[f"{study.norm}_error"] for row in rows)
    figure, panels = new_figure(study.title, surfaces + (len(study.panels) if has_errors else 0))
    if study.surface:
        _draw_surfaces(figure, panels[:surfaces], study.surface, finest)
    if has_errors:
        _draw_errors(figure, panels[surfaces:], study, rows)
    save_figure(figure, path)


def _draw_surfaces(figure: Any, panels: Any, axes: SurfaceAxes, values: Mapping[str, Sequence[float]]) -> None:
    spots, states = np.meshgrid(axes.spots, axes.states)
    for flat, (quantity, entries) in zip(panels, values.items(), strict=True):
        panel = figure.add_subplot(flat.get_subplotspec(), projection="3d")
        flat.remove()
        panel.plot_surface(spots, states, np.reshape(entries, spots.shape), cmap="viridis", rstride=1, cstride=1)
        panel.set(xlabel="spot", ylabel=axes.state_name, title=quantity)


def _draw_errors(figure: Any, panels: Any, study: Study, rows: Sequence[Row]) -> None:
    """Where a study has several variants and another thing varies too, the variant sets the line's style."""
    column, curves = f"{study.norm}_error", curves_of(rows)
    below: dict[str, Any] = {}
    if len(curves) > 5:  # the legend goes below each panel, and only a lone panel is wide enough for two columns
        below = {"loc": "upper center", "bbox_to_anchor": (0.5, -0.16), "ncols": 2 if len(figure.axes) == 1 else 1}
        figure.set_figheight(figure.get_figheight() + 0.2 * min(len(curves), 100) / below["ncols"])
    groups = list(dict.fromkeys((row["dimension"], row["quantity"]) for row in rows))
    styles = dict(zip(study.variants, cycle(["o-", "s--", "^:", "d-.", "v-", "x--"])))
    for panel, axis in zip(panels, study.panels, strict=True):
        rate_column = {"dofs": "dofs_rate", "width": f"{study.norm}_rate"}.get(axis)
        for place, (label, curve) in enumerate(curves.items()):
            if not (shown := [row for row in curve if row[column]]):
                continue
            last = shown[-1]
            rate = last[rate_column] if rate_column else None
            panel.plot(
                [2.0 ** -row["level"] if axis == "width" else row[axis] for row in shown],
                [row[column] for row in shown],
                styles[last["variant"]],
                color=f"C{groups.index((last['dimension'], last['quantity'])) if len(groups) > 1 else place}",
                markersize=4,
                label=plain(label) + ("" if rate is None else f": rate {rate:.2f}"),
            )
        panel.set(xlabel=_AXES[axis], ylabel="relative " * study.relative + _NORMS[study.norm])
        if not panel.lines:
            panel.text(0.5, 0.5, "no errors to show: run two levels or more", ha="center", transform=panel.transAxes)
            continue
        panel.set(xscale="linear" if axis == "level" else "log", yscale="log")
        if axis == "level":
            panel.xaxis.get_major_locator().set_params(integer=True)
        panel.grid(alpha=0.3)
        panel.legend(fontsize="small", **below)
