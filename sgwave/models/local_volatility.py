"""Dupire's local volatility, from each asset's smile."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from ..checks import Floats
from ..marketdata.smiles.shifted import ShiftedSmile
from ..marketdata.smiles.slices import Slice
from .process import Family
from .smiles import SmileModel, SmileProcess


class LocalVolatility(SmileModel):
    """Dupire's local volatility on each of up to six assets, whose Brownian motions have this `correlation`.

    The fields are as in `GaussianCopula`. Deltas hold the local volatility fixed, and vega is in the smile's level at
    the money.
    """

    most_assets = 6

    def process(self) -> "LocalProcess":
        return LocalProcess(self)


class LocalProcess(SmileProcess):
    """Dupire's model.

    Toward today SSVI's skew grows without bound, and gamma would gather a factor from every decade of time down to
    1e-20 years. So within the first day the implied volatilities are those of one day. That changes none later.
    """

    family = Family.LOCAL

    def knows_growth(self, is_linear: bool) -> bool:
        """A quanto's drift follows the local volatility."""
        return is_linear and not self.quanto_pulls.any()

    def commutes(self, kind: str) -> bool:
        """The coefficients move with the forwards."""
        return False

    @cached_property
    def _smiles(self) -> list[ShiftedSmile]:
        return [ShiftedSmile.of(smile) for smile in self.model.smiles]

    def smile_knots(self, maturity: float) -> list[float]:
        """The times at which a coefficient may jump."""
        of_smiles = [knot for smile in self._smiles for knot in smile.knots.tolist()]
        return sorted({self.first_day(maturity), *self.knots.tolist(), *of_smiles})

    def first_day(self, maturity: float) -> float:
        """Up to this time the smiles keep their shape, for a contract with this maturity."""
        return min(max(smile.earliest for smile in self._smiles), maturity)

    def _carried_at_home(self, times: Floats) -> Floats:
        """The carry from today in each asset's own currency, which has no quanto drift: (times, assets)."""
        return np.asarray(self.carried(0.0, times) - self.quanto_pulls * self._vols.integral(0.0, times))

    def smile_forwards(self, times: Floats) -> Floats:
        """The move of each log-spot at which its slice has k = 0: (times, assets).

        That is the forward in the asset's own currency, from the spot at which the smile holds.
        """
        anchors = self.spots - [smile.spot_change for smile in self._smiles]
        forwards = self._carried_at_home(times)
        for asset, cash in enumerate(self.model.cash_dividends or () if self.model.dividend_model == "spot" else ()):
            worth = (cash.times <= times[:, None]) @ (
                cash.amounts * np.exp(-self._carried_at_home(cash.times)[:, asset])
            )
            forwards[:, asset] += np.log(np.maximum(1 - worth / anchors[asset], 1e-6))
        return np.asarray(forwards + np.log(anchors / self.spots))

    def held_slices(self, asset: int, times: Floats, first_day: float) -> tuple[Slice, Slice]:
        """An asset's slices and their rates just after the times, a row for each. They keep their shape at first."""
        smile = self._smiles[asset]
        times = np.maximum(times, 1e-9 * first_day)
        shaped = np.maximum(times, first_day)
        shaped_level = self.levels(shaped)[:, asset]
        speed = self._vols.at(times)[:, asset] ** 2
        shapes, rates = (np.array(part[:3]) for part in smile.slice(shaped, shaped_level, speed))
        rates = np.where(times < first_day, speed / shaped_level * shapes, rates)
        shapes = self.levels(times)[:, asset] / shaped_level * shapes
        offsets = np.full((len(times), 1), smile.offset)
        return Slice(*shapes[:, :, None])._replace(offset=offsets), Slice(*rates[:, :, None])._replace(
            offset=0 * offsets
        )

    def local_variances(self, times: Floats, first_day: float, moves: Sequence[Floats]) -> list[Floats]:
        """Each asset's just after the times, at some moves (times, places) of its log-spot."""
        forwards = self.smile_forwards(times)
        held = (self.held_slices(asset, times, first_day) for asset in range(self.count))
        return [
            slices.local_variance(moves[asset] - forwards[:, [asset]], rates)
            for asset, (slices, rates) in enumerate(held)
        ]

    def quanto_drifts(self, asset: int, times: Floats, vols: Floats) -> Floats:
        """What these local volatilities (times, places) add to the carry, which has the volatility at the money."""
        return np.asarray(self.quanto_pulls[asset] * (vols - self._vols.at(times)[:, [asset]]))
