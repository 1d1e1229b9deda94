"""The models of generated contracts, with their curves, dividends and quantos."""

import numpy as np

from .draws import Dice

ASSETS = {  # by model, the weights of the numbers of assets
    "black-scholes": {1: 58, 2: 30, 3: 9, 4: 2, 5: 1},
    "gaussian-copula": {1: 8, 2: 30, 3: 56, 5: 6},
    "local-volatility": {1: 68, 2: 27, 3: 5},
}


def _curve(dice, days, low, high, power=1, share=0.35):
    """A number, or a curve whose short values lie in this range. Its knots are days of the pool."""
    if not dice.chance(share):
        return dice.between(low, high)
    knots = [*days.draw(dice, 2, first=1), days.maturity + 30]
    short = np.array([dice.between(low, high) for _ in knots])
    values = (np.cumsum(short**power * np.diff([0, *knots])) / knots) ** (1 / power)
    return {"times": days.times(knots), "values": values.round(6).tolist()}


def _yield(dice, days):
    return 0.0 if dice.chance(0.35) else _curve(dice, days, 0.0, 0.05)


def _vol(dice, days):
    level = dice.between(0.13, 0.42)
    return _curve(dice, days, 0.8 * level, 1.2 * level, power=2)


def _smile(dice, days):
    shape = {"rho": dice.between(-0.8, 0.1), "eta": dice.between(0.2, 1.1), "gamma": dice.between(0.2, 0.5)}
    return {"vol": _vol(dice, days), **shape}


def _correlation(dice, count):
    if count == 2:
        return dice.between(-0.6, 0.0) if dice.chance(0.15) else dice.between(0.1, 0.9)
    loadings = [dice.between(0.35, 0.93) for _ in range(count)]
    return np.where(np.eye(count), 1.0, np.outer(loadings, loadings)).round(4).tolist()


def _cash_dividends(dice, days, spots, conventions):
    """A few are large, and a few under `spot` take the whole asset."""
    convention = dice.one_of(*conventions)
    payer = dice.one_of(*range(len(spots)))
    tables = []
    for asset, spot in enumerate(spots):
        ex_days = days.draw(dice, dice.one_of(1, 1, 2, 3)) if asset == payer or dice.chance(0.5) else []
        if days.year is None and ex_days and dice.chance(0.3):
            ex_days = [-20, *ex_days, days.maturity + 1]
        largest = dice.pick({0.03: 85, 0.1: 13, 0.7: 2 if convention == "spot" and len(spots) == 1 else 0})
        amounts = [dice.between(0.1 * largest * spot, largest * spot, 2) for _ in ex_days]
        tables.append({"times": days.times(ex_days), "amounts": amounts})
    return {"cash_dividends": tables, "dividend_model": convention}


def _quanto(dice, days, count):
    return {
        "rates": [_curve(dice, days, 0.0, 0.06, share=0.25) for _ in range(count)],
        "fx_vols": [dice.between(0.0, 0.15) for _ in range(count)],
        "correlations": [dice.between(-0.5, 0.5) for _ in range(count)],
    }


def _one_asset(dice, kind):
    """The parameters of a model with stochastic volatility or jumps."""
    ranges = {
        "heston": {"v0": (0.02, 0.1), "kappa": (1, 4), "theta": (0.03, 0.09), "sigma": (0.15, 0.6), "rho": (-0.8, 0.1)},
        "merton": {"sigma": (0.12, 0.3), "lam": (0.1, 1.5), "mu_j": (-0.2, 0.05), "sigma_j": (0.05, 0.2)},
        "kou": {"sigma": (0.12, 0.3), "lam": (0.3, 2), "p": (0.2, 0.5), "eta_up": (10, 30), "eta_down": (6, 20)},
        "cgmy": {"C": (0.03, 0.15), "G": (4, 10), "M": (6, 15), "Y": (1.1, 1.5)},
    }
    return {name: dice.between(*limits) for name, limits in ranges[kind].items()}


def model(number, kind, days, conventions):
    """`conventions` are those of cash dividends that the contract takes."""
    rates = Dice(number, "rates")
    dice = Dice(number, "model")
    table = {"type": kind, "rate": _curve(rates, days, -0.01, 0.07)}
    if kind not in ASSETS:
        return table | {"spot": dice.between(80, 120, 2), "dividend": _yield(rates, days), **_one_asset(dice, kind)}
    count = asset_count(number, kind)
    table["spots"] = [dice.between(80, 120, 2) for _ in range(count)]
    table["dividends"] = [_yield(rates, days) for _ in range(count)]
    if kind == "black-scholes":
        table["vols"] = [_vol(dice, days) for _ in range(count)]
    else:
        table["smiles"] = [_smile(dice, days) for _ in range(count)]
    if count > 1:
        table["correlation"] = _correlation(dice, count)
    cash = Dice(number, "cash dividends")
    if conventions and cash.chance(0.6):
        table |= _cash_dividends(cash, days, table["spots"], conventions)
    quanto = Dice(number, "quanto")
    if quanto.chance(0.2):
        table["quanto"] = _quanto(quanto, days, count)
    return table


def asset_count(number, kind):
    return Dice(number, "assets").pick(ASSETS[kind]) if kind in ASSETS else 1
