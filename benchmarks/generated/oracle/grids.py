"""Contracts on one or two assets, by explicit steps on three grids, each with half the cells' width of the last."""

from .bumps import bumped, defined
from .contracts import CONTRACTS
from .figures import extrapolated
from .heston import HestonInduction
from .induction import Grid, Induction
from .market import read_market
from .payoffs import Payoff


def _plain_contract(job, market):
    return CONTRACTS[job["contract"]["type"]](job["contract"], Payoff(job["payoff"], len(market.assets)))


def _on_one_grid(job, read_contract, fineness, names):
    """The price, delta, gamma and theta are read off the grid. Other Greeks take shifted markets on the same grid."""
    induction = HestonInduction if job["model"]["type"] == "heston" else Induction
    market = read_market(job)
    grid = Grid(market, read_contract(job, market), fineness)

    def solve(job):
        market = read_market(job)
        return induction(market, read_contract(job, market), grid).figures()

    found = solve(job)
    for name in set(names) - set(found):
        found[name] = bumped(name, lambda job: solve(job)["price"], job)
    return found


def figures(job, fineness, read_contract=_plain_contract):
    """Greeks that take further solves have wider tolerances, and so do without the finest grid."""
    names = defined(job)
    if 0.0 in read_contract(job, read_market(job)).dates:
        names = [name for name in names if name != "theta"]
    found = [
        _on_one_grid(job, read_contract, fineness, names),
        _on_one_grid(job, read_contract, 2 * fineness, names),
        _on_one_grid(job, read_contract, 4 * fineness, []),
    ]
    return {name: extrapolated([each[name] for each in found if name in each]) for name in names}
