"""The misses of a model's parameters at a smile's quotes, and their Jacobian."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from ..checks import Floats
from ..errors import InputError, SolverError
from ..marketdata.smiles import Smile
from .maturities import Maturity, ModelVols

_STILL_FITS = 0.35  # the relative move of a parameter that a frozen setting bears
_MOST_STEPS = 40
_LEAST_GAIN = 0.05  # of the tolerance: a step that promises to lower the misfit by less is not worth its solves

Progress = Callable[[str], None] | None


class Quotes:
    """Those of some maturities that the smile does not leave out: their `places` in it, `vols` and `weights`."""

    def __init__(self, smile: Smile, times: Floats, reads_spots: bool, tolerance: float, backend: str) -> None:
        members = [np.flatnonzero((smile.weights > 0) & (smile.maturities == time)) for time in times]
        self._maturities = [
            Maturity(time, smile.moneyness[places], smile.vols[places], reads_spots, backend)
            for time, places in zip(times.tolist(), members, strict=True)
        ]
        self.tolerance = tolerance
        self.places = np.concatenate(members)
        self.vols = smile.vols[self.places]
        weights = np.ones(len(self.places)) if smile.bids is None else smile.weights[self.places]
        self.weights = weights / np.linalg.norm(weights)

    def thaw(self) -> None:
        """The next solves find settings of their own."""
        for maturity in self._maturities:
            maturity.thaw()

    def solve(self, model: Any, names: Sequence[str], progress: Progress) -> ModelVols:
        """The model's volatilities, with their derivatives in these parameters."""
        found = []
        for number, maturity in enumerate(self._maturities, 1):
            found.append(maturity.vols(model, names, self.tolerance))
            if progress:
                progress(f"solved maturity {number} of {len(self._maturities)}")
        warning = next((part.warning for part in found if part.warning), None)
        vols = np.concatenate([part.vols for part in found])
        return ModelVols(vols, np.concatenate([part.slopes for part in found]), warning)


class _AtRest(Exception):
    """It ends SciPy's search, whose own rules would stop only after a step that has gained nothing."""


class Objective:
    """`build` makes the model of some values of the parameters with these `names`, `bounds` and usual `sizes`."""

    def __init__(
        self, build: Callable[[Floats], Any], names: Sequence[str], bounds: tuple[Floats, Floats], sizes: Floats,
        progress: Progress,
    ) -> None:  # fmt: skip
        self._build = build
        self._names = names
        self._bounds = bounds
        self._sizes = sizes
        self._progress = progress
        self._frozen_at: Floats | None = None
        self._last: tuple[Floats, Floats] | None = None  # the misses and the Jacobian of the last solve
        self.steps = 0

    def search(self, quotes: Quotes, start: Floats) -> tuple[Floats, bool]:
        """The values with the least misfit, and whether the search came to rest."""
        from scipy.optimize import least_squares

        self._frozen_at = None
        self._last = None
        try:
            found = least_squares(
                self._misses, start, self._jacobian, self._bounds, "dogbox", x_scale=self._sizes, args=(quotes,),
                ftol=quotes.tolerance, xtol=quotes.tolerance / 100, gtol=None, max_nfev=_MOST_STEPS,
            )  # fmt: skip
        except _AtRest as rest:
            return rest.args[0], True
        return found.x, bool(found.success)

    def _solve(self, values: Floats, quotes: Quotes) -> ModelVols:
        """On the frozen settings, unless the parameters have moved too far for them."""
        model = self._build(values)
        frozen = self._frozen_at
        if frozen is not None and (np.abs(values - frozen) <= _STILL_FITS * np.maximum(np.abs(frozen), 0.02)).all():
            return quotes.solve(model, self._names, self._progress)
        self._frozen_at = None
        quotes.thaw()
        found = quotes.solve(model, self._names, self._progress)
        self._frozen_at = values.copy()
        return found

    def _misses(self, values: Floats, quotes: Quotes) -> Floats:
        """Their norm is the misfit. Parameters that the model refuses give NaN, and the search then steps back."""
        try:
            found = self._solve(values, quotes)
        except (InputError, SolverError):
            if self._last is None:
                raise
            return np.full(len(quotes.vols), np.nan)
        self.steps += 1
        misses = quotes.weights * (found.vols - quotes.vols)
        self._last = (misses, quotes.weights[:, None] * found.slopes)
        if self._progress:
            shown = ", ".join(f"{name} {value:.4g}" for name, value in zip(self._names, values, strict=True))
            self._progress(f"step {self.steps}: misfit {100 * np.linalg.norm(misses):.3f} points at {shown}")
        return np.asarray(misses)

    def _jacobian(self, values: Floats, quotes: Quotes) -> Floats:
        """It came with the misses, since SciPy asks for it only at a step that it has just tried and accepted."""
        from scipy.optimize import lsq_linear

        assert self._last is not None
        misses, slopes = self._last
        low, high = self._bounds
        step = lsq_linear(slopes, -misses, (low - values, high - values), method="bvls")
        if np.linalg.norm(misses) - np.linalg.norm(step.fun) < _LEAST_GAIN * quotes.tolerance:
            raise _AtRest(values.copy())
        return slopes
