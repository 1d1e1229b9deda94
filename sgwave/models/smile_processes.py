"""Markets with a smile for each asset. Their covariances are those at the money."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..checks import Floats
from ..errors import InputError
from ..marketdata.smiles import SSVI, Smile
from ..marketdata.smiles.slices import Slice
from ..times import DAYS_A_YEAR
from .diffusions import EquityProcess
from .process import Family, Time
from .smiles import SmileModel


def _stacked(slices: list[Slice]) -> Slice:
    """With a row for each asset."""
    return Slice(*np.array(slices, float).T[:, :, None])


@dataclass(frozen=True, eq=False)
class SmileProcess(EquityProcess):
    """A slice's k is the logarithm of a spot over its forward."""

    model: SmileModel

    def check_smiles(self, earliest: float, latest: float) -> None:
        """Refuse arbitrage between two maturities. A fitted smile has none."""
        for asset, smile in enumerate(self.model.smiles):
            try:
                if isinstance(smile, SSVI):
                    smile.check_arbitrage(earliest, latest)
            except InputError as error:
                name = asset if self.model.names is None else self.model.names[asset]
                raise InputError(f"smiles[{name}]: {error}") from None

    def levels(self, time: Time) -> Floats:
        """Each asset's total variance at the money, after any axes of the time."""
        return np.asarray(self._vols.spans(0.0, time) @ self._vols.values**2)

    def slices(self, time: float, levels: Floats | None = None) -> tuple[Slice, Slice]:
        """The smiles at a time and their rates of change just after it, with a row for each asset.

        With other `levels` at the money, they are moved as vega moves them.
        """
        levels = self.levels(time) if levels is None else levels
        speeds = np.maximum(self.vols_at(time) ** 2, 1e-100)
        each = zip(self.model.smiles, levels.tolist(), speeds.tolist(), strict=True)
        slices, rates = zip(*(smile.slice(time, level, speed) for smile, level, speed in each), strict=True)
        return _stacked(list(slices)), _stacked(list(rates))


class CopulaProcess(SmileProcess):
    """Each asset's price at maturity is a rising function of its own normal."""

    family = Family.COPULA

    def ageing(self, maturity: float) -> Slice:
        """How fast the slices change as time passes: each slides back along its surface by today's variance."""
        rates = self.slices(maturity * (1 - 1e-12))[1]
        return Slice(*(-(self.vols[:, None] ** 2) * own / rates.level for own in rates))


class LocalProcess(SmileProcess):
    """Dupire's model.

    Toward today SSVI's skew grows without bound, and gamma would gather a factor from every decade of time down to
    1e-20 years. So within the first day the implied volatilities are those of one day. That changes none later.
    """

    family = Family.LOCAL

    def knows_growth(self, is_linear: bool) -> bool:
        """A quanto's drift follows the local volatility."""
        return is_linear and not self.quanto_pulls.any()

    def smile_knots(self, maturity: float) -> list[float]:
        """The times at which a coefficient may jump."""
        last_quotes = [smile.vol.times[-1] for smile in self.model.smiles if isinstance(smile, Smile)]
        return [self.first_day(maturity), *self.knots.tolist(), *last_quotes]

    @staticmethod
    def first_day(maturity: float) -> float:
        """Up to this time the smiles keep their shape, for a contract with this maturity."""
        return min(1 / DAYS_A_YEAR, maturity)

    def _forwards(self, times: Floats) -> Floats:
        """The logarithm of each forward over its spot, in the asset's own currency: (times, assets)."""
        forwards = self.carried(0.0, times) - self.quanto_pulls * self._vols.integral(0.0, times)
        for asset, cash in enumerate(self.model.cash_dividends or () if self.model.dividend_model == "spot" else ()):
            worth = (cash.times <= times[:, None]) @ (cash.amounts * np.exp(-self.carried(0.0, cash.times)[:, asset]))
            forwards[:, asset] += np.log(np.maximum(1 - worth / self.spots[asset], 1e-6))
        return np.asarray(forwards)

    def local_variances(self, times: Floats, first_day: float, moves: Sequence[Floats]) -> list[Floats]:
        """Each asset's just after the times, at some moves (times, places) of its log-spot."""
        times = np.maximum(times, 1e-9 * first_day)
        shaped, is_held, found = np.maximum(times, first_day), times < first_day, []
        each = self.levels(times).T, self.levels(shaped).T, self._vols.at(times).T ** 2, self._forwards(times).T
        for smile, move, level, shaped_level, speed, forward in zip(self.model.smiles, moves, *each, strict=True):
            shapes, rates = (np.array(part[:3]) for part in smile.slice(shaped, shaped_level, speed))
            rates = np.where(is_held, speed / shaped_level * shapes, rates)
            slices = Slice(*(level / shaped_level * shapes)[:, :, None])
            found.append(slices.local_variance(move - forward[:, None], Slice(*rates[:, :, None])))
        return found

    def quanto_drifts(self, asset: int, times: Floats, vols: Floats) -> Floats:
        """What these local volatilities (times, places) add to the carry, which has the volatility at the money."""
        return np.asarray(self.quanto_pulls[asset] * (vols - self._vols.at(times)[:, [asset]]))
