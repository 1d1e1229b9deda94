"""A market's spectrum as rows and as a picture."""

from pathlib import Path

import numpy as np

from ..display.figures import new_figure, save_figure
from ..models.spectrum import Spectrum
from .tables import Row


def spectrum_rows(spectrum: Spectrum) -> list[Row]:
    """`relative` is sᵣ² / s₁², which the aggregation method compares with its `epsilon`."""
    values = spectrum.eigenvalues.tolist()
    return [
        {
            "rank": rank,
            "volatility": value**0.5,
            "eigenvalue": value,
            "relative": value / (values[0] or 1.0),
            "recovery": ratio,
        }
        for rank, (value, ratio) in enumerate(zip(values, spectrum.recovery.tolist(), strict=True), 1)
    ]


def plot_spectrum(spectrum: Spectrum, path: Path, title: str) -> None:
    """As in Hilber et al. 2010, Figure 5. Zero eigenvalues have no place on the logarithmic axis."""
    figure, (left, right) = new_figure(title, 2)
    ranks, positive = np.arange(1, len(spectrum.recovery) + 1), spectrum.eigenvalues > 0
    style = "o-" if len(ranks) <= 60 else "-"
    if positive.any():
        left.semilogy(ranks[positive], spectrum.eigenvalues[positive] / spectrum.eigenvalues[0], style, markersize=4)
    right.plot(ranks, spectrum.recovery, style, markersize=4)
    left.set(xlabel="component $r$", ylabel="eigenvalue, $s_r^2 / s_1^2$")
    right.set(xlabel="rank $r$", ylabel="recovery ratio", ylim=(0, 1.03))
    for panel in (left, right):
        panel.grid(alpha=0.3)
        panel.xaxis.get_major_locator().set_params(integer=True, min_n_ticks=1)
    save_figure(figure, path)
