from dataclasses import dataclass

import sgwave as sg
from sgwave import checks
from sgwave.contracts.aggregates import aggregate_of
from sgwave.contracts.base import Contract
from sgwave.contracts.timeline import Timeline, choose, pay, payment_of


@dataclass(frozen=True)
class Chooser(Contract):
    strike: float
    choice: float
    maturity: float

    def __post_init__(self):
        checks.number("maturity", self.maturity, 0.0, 100.0)
        checks.number("choice", self.choice, 0.0, self.maturity)

    @property
    def payoff(self):
        return sg.Basket(self.strike, "put")

    def timelines(self, model):
        events = [
            choose(self.choice, to="call"),
            pay(self.maturity, *payment_of(self.payoff)),
            pay(self.maturity, *payment_of(sg.Basket(self.strike, "call")), state="call"),
        ]
        return [Timeline(aggregate_of(self.payoff, model), self.maturity, events)]


chooser = Chooser(strike=100, choice=0.25, maturity=1.0)
result = sg.price(sg.BlackScholes(100, vols=0.25, rate=0.03), chooser, greeks=["delta", "vega"])
print(result.price, result.greeks)
print(sg.price(sg.Merton(spot=100, sigma=0.2, lam=0.5, mu_j=-0.1, sigma_j=0.15), chooser).price)

from dataclasses import dataclass

import numpy as np
import sgwave as sg
from sgwave.models.volatility.shapes import ROOT, Dynamics
from sgwave.models.volatility.single import StochasticVolatility


@dataclass(frozen=True)
class HalfLife(StochasticVolatility):
    v0: float
    half_life: float
    long_vol: float
    sigma: float
    rho: float

    ranges = {"v0": (0, 10), "half_life": (1e-2, 100), "long_vol": (0, 3), "sigma": (0, 10), "rho": (-1, 1)}

    def dynamics(self):
        kappa = np.log(2) / self.half_life
        return Dynamics(
            volatility=ROOT, start=self.v0, level=kappa * self.long_vol**2, speed=kappa + self.risk_premium,
            noise=self.sigma, diffusion=ROOT, rho=self.rho,
        )  # fmt: skip


put = sg.European(sg.Vanilla(strike=100, kind="put"), maturity=0.5)
model = HalfLife(100, v0=0.06, half_life=0.5, long_vol=0.2, sigma=0.5, rho=-0.5)
result = sg.price(model, put, rtol=1e-3, sensitivities=["half_life"])
print(result.price, result.sensitivities)

heston = sg.Heston(100, v0=0.06, kappa=np.log(2) / 0.5, theta=0.04, sigma=0.5, rho=-0.5)
assert np.isclose(result.price, sg.price(heston, put, rtol=1e-3).price, rtol=1e-3)

from dataclasses import dataclass

import numpy as np
import sgwave as sg
from scipy import special, stats
from sgwave.models.levy import Levy


@dataclass(frozen=True, kw_only=True)
class NIG(Levy):
    alpha: float
    beta: float
    delta: float

    def __post_init__(self):
        super().__post_init__()
        self._check("alpha", 1.0, 1e4)
        self._check("beta", 0.01 - self.alpha, self.alpha - 1.01)
        self._check("delta", 0.0, 100.0)

    def density(self, z, tilt=0.0):
        """exp(tilt z) times the density, with a single exponential so that nothing overflows."""
        size = self.alpha * np.abs(z)
        return self.delta * self.alpha / np.pi * special.k1e(size) / np.abs(z) * np.exp((self.beta + tilt) * z - size)


put = sg.European(sg.Vanilla(strike=100, kind="put"), maturity=1.0)
result = sg.price(NIG(spot=100, alpha=15, beta=-5, delta=0.5), put)

law = stats.norminvgauss(a=7.5, b=-2.5, scale=0.5, loc=0.5 * (np.sqrt(15**2 - 4**2) - np.sqrt(15**2 - 5**2)))
assert np.isclose(result.price, law.expect(lambda x: 100 - 100 * np.exp(x), lb=-5, ub=0), rtol=1e-4)
