"""Smiles at one maturity, joined by a Gaussian copula."""

from ..errors import InputError
from ..marketdata.smiles.shifted import ShiftedSmile
from ..marketdata.smiles.slices import Slice
from .process import Family
from .smiles import SmileModel, SmileProcess


class GaussianCopula(SmileModel):
    """Each asset has its smile's law at maturity, and normals with this `correlation` join them. It takes Europeans.

    `smiles` has an `SSVI` or a `Smile` for each asset, or their tables, as a list or by name. One smile stands for all.
    The other fields are as in `BlackScholes`. Deltas move the smile with the spot, and vega is in its level at the
    money.
    """

    most_assets = 500

    def process(self) -> "CopulaProcess":
        if any(isinstance(smile, ShiftedSmile) and smile.spot_change for smile in self.smiles):
            raise InputError("smiles keep their local volatility since a spot has moved, which needs LocalVolatility")
        return CopulaProcess(self)


class CopulaProcess(SmileProcess):
    """Each asset's price at maturity is a rising function of its own normal."""

    family = Family.COPULA
    has_normal_drivers = True

    def ageing(self, maturity: float) -> Slice:
        """How fast the slices change as time passes: each slides back along its surface by today's variance."""
        rates = self.slices(maturity * (1 - 1e-12))[1]
        return Slice(*(-(self.vols[:, None] ** 2) * rate / rates.level for rate in rates))
