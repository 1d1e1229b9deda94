"""python -m benchmarks.note_gamma: draw a note's gamma a month before a call date, beside that of bumped paths."""

from dataclasses import replace
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

import sgwave as sg

from . import notes

PATHS = 2**13


def main():
    model, note = notes.step_down(3)
    note = replace(note, dates=note.dates - 5 / 12)
    performances = np.linspace(0.75, 1.15, 81)
    spots = model.spots * np.column_stack([performances, np.full((len(performances), 2), 1.05)])
    solved = sg.price(model, note, sg.Adaptive(surface_radius=2)).greeks_at(spots, ["gamma"])["gamma"][:, 0, 0]
    moves, sampled = np.outer([-1, 0, 1], [1, 0, 0]), []
    for row in spots:
        (down, here, up), _ = notes.sobol_prices(replace(model, spots=row), note, PATHS, moves)
        sampled.append((down - 2 * here + up) / (notes.BUMP * row[0]) ** 2)
    figure = Figure(figsize=(6.4, 3.6), layout="constrained")
    panel, unit = figure.subplots(), model.spots[0] ** 2
    label = f"{PATHS * notes.SCRAMBLINGS:,} Sobol paths, bumped by {notes.BUMP:.0%}"
    panel.plot(performances, unit * np.array(sampled), ".-", color="C1", linewidth=0.6, label=label)
    panel.plot(performances, unit * solved, color="C0", linewidth=2, label="sgwave")
    panel.set(xlabel="performance of the first asset", ylabel="gamma in that performance")
    panel.legend()
    panel.grid(alpha=0.3)
    figure.savefig(Path(__file__).parent.parent / "docs" / "images" / "note-gamma.png", dpi=110)


if __name__ == "__main__":
    main()
