"""Quotes and a fit to them, as a picture."""

from collections.abc import Callable
from typing import Any

import numpy as np

from ...checks import Floats
from ...display.figures import new_figure
from ...errors import InputError

_MOST_LABELS = 16


def plot_fit(
    smile: Any, misses: Floats, title: str, file: Any, fitted: Callable[[Floats, float], Floats] | None = None
) -> Any:
    """A smile's quotes with their bids and asks, and the `misses`. Without a `fitted` curve, lines join the fit's."""
    from matplotlib import colormaps

    figure, (of_vols, of_misses) = new_figure(title, 2)
    shown = (smile.weights > 0) & np.isfinite(misses)
    times = np.unique(smile.maturities[shown]).tolist()
    colours = colormaps["viridis"](np.linspace(0, 0.9, len(times)))
    for number, (time, colour) in enumerate(zip(times, colours, strict=True)):
        members = np.flatnonzero(shown & (smile.maturities == time))
        members = members[smile.moneyness[members].argsort()]
        places = smile.moneyness[members]
        dense = np.linspace(places[0], places[-1], 100) if fitted else places
        curve = fitted(dense, time) if fitted else (smile.vols + misses)[members]
        label = None if number % (1 + (len(times) - 1) // _MOST_LABELS) else f"{time:.3g}"
        of_vols.plot(dense, 100 * curve, color=colour, linewidth=1, label=label)
        of_vols.plot(places, 100 * smile.vols[members], ".", color=colour, markersize=4)
        if smile.bids is not None:
            of_vols.vlines(places, 100 * smile.bids[members], 100 * smile.asks[members], color=colour, alpha=0.5)
        of_misses.plot(places, 100 * misses[members], ".", color=colour, markersize=4)
    spreads = "" if smile.bids is None else ", with bids and asks"
    of_vols.set(xlabel="strike / forward", ylabel=f"implied volatility in %{spreads}")
    of_misses.set(xlabel="strike / forward", ylabel="fit less quote, points")
    of_vols.legend(title="years", fontsize="x-small", ncols=2)
    if file is not None:
        try:
            figure.savefig(file, dpi=100)
        except (OSError, ValueError, AttributeError) as error:
            raise InputError(f"file is {file!r}, where no picture can be saved: {error}") from None
    return figure
