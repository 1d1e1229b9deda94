"""A job's model, read as the manual defines it."""

from dataclasses import dataclass

import numpy as np

DAY = 1 / 365


class Curve:
    """Quotes from today, whose value × time is linear between the knots. Of volatilities, the squares are taken."""

    def __init__(self, quotes, power=1):
        if not isinstance(quotes, dict):
            quotes = {"times": [1.0], "values": [quotes]}
        self.knots = list(quotes["times"])
        self._times = np.array([0.0, *self.knots])
        self._totals = self._times * np.array([0.0, *quotes["values"]]) ** power
        self._last_slope = (self._totals[-1] - self._totals[-2]) / (self._times[-1] - self._times[-2])

    def total(self, time):
        beyond = max(time - self._times[-1], 0.0)
        return float(np.interp(time, self._times, self._totals)) + beyond * self._last_slope

    def mean(self, start, end):
        return (self.total(end) - self.total(start)) / (end - start)


@dataclass(frozen=True)
class Smile:
    """The shape of an SSVI surface (Gatheral and Jacquier 2014)."""

    rho: float
    eta: float
    gamma: float

    def variance(self, k, level):
        """The total variance at log-moneyness k, and its two derivatives, where that at the money is `level`."""
        phi = self.eta / (level**self.gamma * (1 + level) ** (1 - self.gamma))
        root = np.sqrt((phi * k + self.rho) ** 2 + 1 - self.rho**2)
        variance = 1 + self.rho * phi * k + root
        slope = phi * (self.rho + (phi * k + self.rho) / root)
        bend = phi**2 * (1 - self.rho**2) / root**3
        return level / 2 * np.array([variance, slope, bend])


@dataclass(frozen=True)
class Asset:
    """`rate` is that of the asset's own currency, and `pull` its correlation with the exchange rate × the fx vol."""

    spot: float
    variance: Curve
    rate: Curve
    dividend: Curve
    pull: float
    cash: dict[float, float]
    is_escrowed: bool
    smile: Smile | None

    @property
    def knots(self):
        return [*self.variance.knots, *self.rate.knots, *self.dividend.knots]

    def carry(self, time):
        return self.rate.total(time) - self.dividend.total(time)

    def growth(self, time):
        """The logarithm of the forward over the spot in the paying currency, without cash dividends."""
        if not self.pull:
            return self.carry(time)
        ends = [0.0, *(knot for knot in self.variance.knots if knot < time), time]
        total_vol = np.sqrt(np.diff(ends) * np.diff([self.variance.total(end) for end in ends])).sum()
        return self.carry(time) - self.pull * total_vol

    def escrow(self, time):
        """The part of the price at this time that is set aside for the dividends from then on."""
        if not self.is_escrowed:
            return 0.0
        to_come = [date for date in self.cash if date >= time]
        return sum(self.cash[date] * np.exp(self.growth(time) - self.growth(date)) for date in to_come)

    def escrow_after(self, time):
        """The same, once a dividend at this time is paid."""
        return self.escrow(time) - self.cash.get(time, 0.0) if self.is_escrowed else 0.0

    def risky_mean(self, time):
        """Of the price less its escrow, in the paying currency."""
        return (self.spot - self.escrow(0.0)) * np.exp(self.growth(time))

    def forward(self, time):
        """Of the part of the price that has the smile, in the asset's own currency."""
        if self.is_escrowed:
            return (self.spot - self.escrow(0.0)) * np.exp(self.carry(time))
        paid = sum(amount * np.exp(-self.carry(date)) for date, amount in self.cash.items() if date <= time)
        return (self.spot - paid) * np.exp(self.carry(time))

    def _implied(self, k, time):
        """Within the first day the implied volatilities are those of one day."""
        shaped = self.variance.total(max(time, DAY))
        return self.smile.variance(k, shaped) * self.variance.total(time) / shaped

    def _local_variance(self, prices, start, end):
        """Dupire's formula, as Gatheral (2006) writes it in (1.10)."""
        middle = (start + end) / 2
        k = np.log(prices / self.forward(middle))
        w, slope, bend = self._implied(k, middle)
        density = (1 - k * slope / (2 * w)) ** 2 - slope**2 / 4 * (1 / w + 1 / 4) + bend / 2
        return (self._implied(k, end)[0] - self._implied(k, start)[0]) / (end - start) / density

    def motion(self, prices, start, end):
        """The drift and the diffusion of the price itself, over a short time with no knot or ex-date inside."""
        risky = np.maximum(prices - self.escrow((start + end) / 2), 1e-9 * self.spot)
        vol = np.sqrt(self._local_variance(risky, start, end) if self.smile else self.variance.mean(start, end))
        carry = (self.carry(end) - self.carry(start)) / (end - start)
        growth = (self.growth(end) - self.growth(start)) / (end - start)
        return (carry - self.pull * vol) * risky + growth * (prices - risky), vol * risky


@dataclass(frozen=True)
class NormalJumps:
    """Merton's: `intensity` a year, with normal logarithms."""

    intensity: float
    mean: float
    deviation: float

    @property
    def compensator(self):
        return self.intensity * np.expm1(self.mean + self.deviation**2 / 2)

    def reach(self, maturity):
        return 3 * abs(self.mean) + 6 * self.deviation * np.sqrt(1 + self.intensity * maturity)

    def density(self, before, after):
        """Of the price after a jump."""
        scores = (np.log(after / before) - self.mean) / self.deviation
        return np.exp(-(scores**2) / 2) / (np.sqrt(2 * np.pi) * self.deviation * after)


@dataclass(frozen=True)
class ExponentialJumps:
    """Kou's: `intensity` a year, of which the share `up` go up. The logarithms are exponential on either side."""

    intensity: float
    up: float
    decay_up: float
    decay_down: float

    @property
    def compensator(self):
        return self.intensity * (self.up / (self.decay_up - 1) - (1 - self.up) / (self.decay_down + 1))

    def reach(self, maturity):
        return 16 / min(self.decay_up - 1, self.decay_down)

    def density(self, before, after):
        size = np.log(after / before)
        rising = self.up * self.decay_up * np.exp(-self.decay_up * np.abs(size))
        falling = (1 - self.up) * self.decay_down * np.exp(-self.decay_down * np.abs(size))
        return np.where(size > 0, rising, falling) / after


@dataclass(frozen=True)
class Factor:
    """Heston's variance, and the highest that matters."""

    v0: float
    kappa: float
    theta: float
    sigma: float
    rho: float
    highest: float


@dataclass(frozen=True)
class Market:
    assets: list[Asset]
    correlation: np.ndarray
    rate: Curve
    jumps: NormalJumps | ExponentialJumps | None
    factor: Factor | None

    @property
    def spots(self):
        return np.array([asset.spot for asset in self.assets])


def _asset(model, number, maturity):
    quanto = model.get("quanto")
    smile = model["smiles"][number] if "smiles" in model else None
    cash = model["cash_dividends"][number] if "cash_dividends" in model else {"times": [], "amounts": []}
    dividends = zip(cash["times"], cash["amounts"], strict=True)
    return Asset(
        spot=model["spots"][number],
        variance=Curve(smile["vol"] if smile else model["vols"][number], power=2),
        rate=Curve(quanto["rates"][number] if quanto else model["rate"]),
        dividend=Curve(model["dividends"][number] if "dividends" in model else 0.0),
        pull=quanto["correlations"][number] * quanto["fx_vols"][number] if quanto else 0.0,
        cash={time: amount for time, amount in dividends if 0 <= time <= maturity},
        is_escrowed=model.get("dividend_model") == "escrowed",
        smile=smile and Smile(smile["rho"], smile["eta"], smile["gamma"]),
    )


def spots_of(model):
    return np.array(model["spots"] if "spots" in model else [model["spot"]], float)


def asset_count(model):
    return len(spots_of(model))


def _jumps(model):
    if model["type"] == "merton":
        return NormalJumps(model["lam"], model["mu_j"], model["sigma_j"])
    if model["type"] == "kou":
        return ExponentialJumps(model["lam"], model["p"], model["eta_up"], model["eta_down"])
    return None


def _factor(model, maturity):
    if model["type"] != "heston":
        return None
    memory = -np.expm1(-model["kappa"] * maturity) / model["kappa"]
    highest = (np.sqrt(max(model["v0"], model["theta"])) + 2.5 * model["sigma"] * np.sqrt(memory)) ** 2
    return Factor(model["v0"], model["kappa"], model["theta"], model["sigma"], model["rho"], highest)


def read_market(job):
    """All that is given by asset must be a list, and times must be years."""
    model, maturity = job["model"], job["contract"]["maturity"]
    factor = _factor(model, maturity)
    if "spot" in model:
        vol = np.sqrt(max(factor.v0, factor.theta)) if factor else model["sigma"]
        model = model | {"spots": [model["spot"]], "vols": [vol], "dividends": [model.get("dividend", 0.0)]}
    count = len(model["spots"])
    correlation = np.where(np.eye(count), 1.0, model.get("correlation", 0.0))
    assets = [_asset(model, number, maturity) for number in range(count)]
    return Market(assets, correlation, Curve(model["rate"]), _jumps(model), factor)
