"""A model's implied volatilities at the quotes of one maturity, and their derivatives in its parameters."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from ..checks import Floats
from ..contracts import European, Vanilla
from ..entry.price import checked_request
from ..marketdata.black import black_deviations, black_values, black_vegas
from ..pricing.greeks import SENSITIVITY
from ..pricing.plan import plan, solve

_LEAST_VEGA = 0.05  # in a deviation: quotes farther out get the price tolerance of one that has so much


class ModelVols(NamedTuple):
    """`slopes` has a row for each quote and a column for each parameter. `warning` is the solve's."""

    vols: Floats
    slopes: Floats
    warning: str | None


class Maturity:
    """Puts at `strikes` over the forward, for models with a spot of 1 and no carry.

    With `reads_spots`, one put at the money gives all strikes, read at the spots 1 / strike. That needs prices that
    scale with the spot, and pays where a column is dear, as with an axis of volatility.
    """

    def __init__(self, time: float, strikes: Floats, vols: Floats, reads_spots: bool, backend: str) -> None:
        self._time = time
        self._strikes = strikes
        self._reads_spots = reads_spots
        self._backend = backend
        self._vega = max(float(black_vegas(vols * np.sqrt(time), strikes).min()), _LEAST_VEGA) * np.sqrt(time)
        self._dearest = float((black_values(vols * np.sqrt(time), strikes) + np.maximum(strikes - 1, 0.0)).max())
        self._setting: Any = None

    def thaw(self) -> None:
        """The next solve finds a setting of its own, and freezes it for those after."""
        self._setting = None

    def _solve(self, model: Any, names: Sequence[str], tolerance: float) -> tuple[Floats, str | None]:
        """The prices, and then their derivatives, as columns."""
        atol = tolerance * self._vega
        request = checked_request(
            model, European(Vanilla([1.0] if self._reads_spots else self._strikes, "put"), self._time), None,
            rtol=min(atol / self._dearest, 0.1), atol=atol, greeks=(), sensitivities=names, maturities=None, today=None,
            backend=self._backend, executor=None, progress=None,
        )  # fmt: skip
        engine, task = plan(request)
        count = len(self._strikes)
        if self._reads_spots:
            points = np.repeat(task.points, 1 + count, axis=0)
            points[1:, 0] = -np.log(self._strikes)
            task = replace(task, points=points)
        found = solve(engine, replace(task, frozen=self._setting))
        self._setting = found.setting
        figures = [found.figures[name] for name in ("price", *(SENSITIVITY + name for name in names))]
        if self._reads_spots:
            columns = [self._strikes * figure[0, 1 : 1 + count].reshape(count) for figure in figures]
        else:
            columns = [figure[:, 0].reshape(count) for figure in figures]
        return np.column_stack(columns), found.warning

    def vols(self, model: Any, names: Sequence[str], tolerance: float) -> ModelVols:
        """To within a `tolerance` on the volatilities. The derivatives come from the sensitivity solve.

        A time value within the solve's error of 0 has no telling volatility, so below that the map goes on straight.
        """
        warning = None
        if self._setting is None and names:  # the prices alone choose the setting
            warning = self._solve(model, (), tolerance)[1]
        columns, last_warning = self._solve(model, names, tolerance)
        values = columns[:, 0] - np.maximum(self._strikes - 1, 0.0)
        telling = np.clip(values, tolerance * self._vega, 0.999 * np.minimum(self._strikes, 1.0))
        deviations = black_deviations(telling, self._strikes)
        vegas = black_vegas(deviations, self._strikes) * np.sqrt(self._time)
        vols = deviations / np.sqrt(self._time) + (values - telling) / vegas
        return ModelVols(vols, columns[:, 1:] / vegas[:, None], warning or last_warning)
