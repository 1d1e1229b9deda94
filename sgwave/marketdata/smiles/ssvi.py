"""A smile from four parameters."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ... import checks
from ...checks import Floats
from ...display.tables import html_table
from ...errors import InputError
from ...times import DAYS_A_YEAR, has_dates
from ..curves import Curve, check_vol, total_variance
from .slices import Slice

_USUAL_TIMES = (1 / DAYS_A_YEAR, 5.0)  # years, over which a smile is checked before any contract is known
_CHECKED_PLACES = np.sinh(np.linspace(-9.0, 9.0, 721))  # in units of 1 / φ, the width of the smile's bend
_CHECKED_TIMES = 48


@dataclass(frozen=True)
class SSVI:
    """The surface of Gatheral and Jacquier (2014). `vol` is the volatility at the money, and may be a `Curve`.

    With k = log(strike / forward), θ = vol² t and φ = eta / (θ^gamma (1 + θ)^(1 − gamma)), the total implied variance
    is θ/2 (1 + rho φ k + √((φ k + rho)² + 1 − rho²)). With `eta` = 0 it is flat. A surface with arbitrage is refused.
    """

    vol: Any
    rho: float
    eta: float
    gamma: float

    def __post_init__(self) -> None:
        vol, rho = check_vol("vol", self.vol), checks.number("rho", self.rho)
        if abs(rho) >= 1:
            checks.refuse("rho", rho, "above -1 and below 1")
        eta, gamma = checks.number("eta", self.eta, 0.0, 1e3), checks.number("gamma", self.gamma, 0.0, 1.0)
        checks.assign(self, vol=vol, rho=rho, eta=eta, gamma=gamma)
        if np.min(vol.values if isinstance(vol, Curve) else vol) < 1e-6:
            checks.refuse("vol", vol.values if isinstance(vol, Curve) else vol, "at least 1e-6")
        if not (isinstance(vol, Curve) and has_dates(vol.times)):
            self.check_arbitrage(*_USUAL_TIMES)

    def slice(self, time: Any, level: Any, speed: Any = 0.0) -> tuple[Slice, Slice]:
        """That at a time with this total variance at the money, and its rates of change if that grows at a `speed`."""
        wings = self.eta * (level / (1 + level)) ** (1 - self.gamma)
        growth = speed * wings * (1 - self.gamma) / (level * (1 + level))
        return Slice(level, self.rho * wings, wings), Slice(speed, self.rho * growth, growth)

    def implied_vol(self, moneyness: Any, maturity: float) -> Floats:
        """Black's volatility at strikes of `moneyness` times the forward."""
        k = np.log(checks.array("moneyness", moneyness, 0.0, above=True))
        time = checks.number("maturity", maturity, 0.0, above=True)
        return np.sqrt(self.slice(time, total_variance(self.vol, time))[0].variance(k) / time)

    def _repr_html_(self) -> str:
        times = (1 / 12, 0.25, 1.0, 2.0, 5.0)
        is_dated = isinstance(self.vol, Curve) and has_dates(self.vol.times)
        rows = [] if is_dated else [(time, *self.implied_vol([0.8, 0.9, 1, 1.1, 1.2], time).tolist()) for time in times]
        caption = f"SSVI with rho {self.rho:g}, eta {self.eta:g} and gamma {self.gamma:g}: volatilities by moneyness"
        return html_table(caption, ["years", "80%", "90%", "100%", "110%", "120%"], rows)

    def check_arbitrage(self, earliest: float, latest: float) -> None:
        """Refuse a butterfly with a negative price between two maturities. No calendar spread can have one."""
        if self.eta == 0 or (self.gamma <= 0.5 and self.eta**2 * (1 + abs(self.rho)) <= 4):  # their Theorem 4.2
            return
        times = np.geomspace(earliest, latest, _CHECKED_TIMES)
        slices = self.slice(0.0, total_variance(self.vol, times)[:, None])[0]
        k = _CHECKED_PLACES * slices.level / slices.wings
        ratios = slices.density_ratio(k)
        for row in np.flatnonzero(ratios.min(axis=1) <= 0):
            worst = k[row, ratios[row].argmin()]
            raise InputError(
                f"eta is {self.eta:g}, which with rho = {self.rho:g} and gamma = {self.gamma:g} gives butterfly "
                f"arbitrage: at the maturity {times[row]:.3g} the density is negative where log(strike / forward) is "
                f"{worst:.3g}; there is none if gamma ≤ 0.5 and eta² (1 + |rho|) ≤ 4"
            )
