"""Notes on any number of assets, forward along Sobol paths with a Brownian bridge, in eight scramblings.

Each path takes Euler steps in the log-prices, and again steps of half the length, which extrapolates their bias away.
Between steps a continuous watch takes each asset's own chance of a touch.
"""

from functools import cache
from itertools import pairwise

import numpy as np
from scipy.special import ndtri
from scipy.stats import qmc

from .figures import Figure, sampled
from .market import read_market
from .notes import Note

SCRAMBLINGS = 8
PATHS = 2**14  # of each scrambling at the least fineness
SOBOL_AXES = 64  # the finer points of the bridge are drawn at random
STEPS = 24  # long ones over the maturity, equal in the root of time, besides the dates
NODES, WIDTH = 4001, 5.0  # of the table of coefficients, and how far it reaches in the log-price


def serves(job):
    """A path cannot tell what an issuer would choose."""
    terms = job["contract"]
    is_chosen = terms.get("issuer_call") or terms.get("calls", {}).get("by") == "issuer"
    return terms["type"] in ("autocallable", "note") and "spots" in job["model"] and not is_chosen


@cache
def _sobol_normals(scrambling, count):
    return ndtri(qmc.Sobol(SOBOL_AXES, seed=scrambling).random(count).T + 2.0**-31).astype(np.float32, order="C")


def _brownian(times, correlation, scrambling, count):
    """By time, asset and path. The maturity takes the first normals, and then the middle of each gap."""
    variances, axes = np.linalg.eigh(correlation)
    factors = (axes * np.sqrt(variances))[:, ::-1].astype(np.float32)
    normals = np.random.default_rng(scrambling).standard_normal(((len(times) - 1) * len(axes), count), np.float32)
    normals[:SOBOL_AXES] = _sobol_normals(scrambling, count)[: len(normals)]
    shocks = iter(factors @ normals.reshape(-1, len(axes), count))
    motion = np.zeros((len(times), len(axes), count), np.float32)
    motion[-1] = times[-1] ** 0.5 * next(shocks)
    gaps = [(0, len(times) - 1)]
    for first, last in gaps:
        if last - first > 1:
            middle = first + 1 + np.abs(np.array(times[first + 1 : last]) - (times[first] + times[last]) / 2).argmin()
            share = (times[middle] - times[first]) / (times[last] - times[first])
            deviation = (share * (times[last] - times[middle])) ** 0.5
            motion[middle] = (1 - share) * motion[first] + share * motion[last] + deviation * next(shocks)
            gaps += [(first, middle), (middle, last)]
    return motion


def _tables(market, times):
    """For each step: the mean move and the volatility of each log-price, at the nodes of all assets in a row."""
    tables = []
    for start, end in pairwise(times):
        moves, vols = [], []
        for asset in market.assets:
            prices = asset.spot * np.exp(np.linspace(-WIDTH, WIDTH, NODES))
            drift, diffusion = asset.motion(prices, start, end)
            vols.append(diffusion / prices)
            moves.append((drift / prices - vols[-1] ** 2 / 2) * (end - start))
        tables.append(np.array([np.concatenate(moves), np.concatenate(vols)], np.float32))
    return tables


class _Holder:
    """What has happened on each path. `untouched` is the chance that it has not knocked in."""

    def __init__(self, note, count):
        self.note = note
        self.value = np.zeros(count)
        self.is_alive = np.ones(count, bool)
        self.owed = np.full(count, note.start.owed)
        self.untouched = np.full(count, 0.0 if note.start.is_knocked_in else 1.0)

    def _receive(self, time, amounts):
        self.value += self.is_alive * np.exp(-self.note.rate.total(time)) * amounts

    def observe(self, time, prices):
        note = self.note
        performance = note.payoff.aggregate(prices)
        if time in note.watches or note.wall:
            self.untouched *= performance >= note.knock_in
        if coupon := note.coupons.get(time):
            is_paid = performance >= (coupon.barrier or 0.0)
            self._receive(time, is_paid * note.worth(time, coupon.paid) * (coupon.amount + self.owed))
            self.owed = np.where(is_paid | (not note.has_memory), 0.0, self.owed + coupon.amount)
        if (call := note.calls.get(time)) and call.level is not None:
            is_called = performance >= call.level
            self._receive(time, is_called * note.worth(time, call.paid) * call.redemption)
            self.is_alive &= ~is_called
        if time == note.maturity:
            safe, lost = (note.final(is_knocked_in, prices[:, :, None])[:, 0] for is_knocked_in in (False, True))
            self._receive(time, lost + self.untouched * (safe - lost))


def _mean_value(market, note, times, tables, motion):
    spots = market.spots[:, None]
    returns = np.zeros(motion.shape[1:], np.float32)
    offsets = NODES * np.arange(len(spots))[:, None]
    holder = _Holder(note, motion.shape[-1])
    for step, time in enumerate(times):
        falls = np.array([[asset.cash.get(time, 0.0)] for asset in market.assets])
        if falls.any():
            returns = np.log(np.maximum(np.exp(returns) - falls / spots, 1e-9)).astype(np.float32)
        if time in note.dates or falls.any():
            holder.observe(time, spots * np.exp(returns))
        if time == note.maturity:
            break
        nodes = (returns * ((NODES - 1) / (2 * WIDTH)) + NODES / 2).astype(np.intp).clip(0, NODES - 1) + offsets
        moves, vols = (table.take(nodes) for table in tables[step])
        moved = returns + moves + vols * (motion[step + 1] - motion[step])
        if note.wall:
            wall = np.log(note.wall.lower[:, None] / spots).astype(np.float32)
            heights = np.maximum(returns - wall, 0) * np.maximum(moved - wall, 0)
            holder.untouched *= (1 - np.exp(-2 * heights / (vols**2 * (times[step + 1] - time) + 1e-20))).prod(axis=0)
        returns = moved
    return holder.value.mean()


def figures(job, fineness):
    """The price alone. A quarter of the bias that was taken away counts as doubt."""
    market = read_market(job)
    note = Note(job, market)
    knots = [time for asset in market.assets for time in (*asset.knots, *asset.cash) if time < note.maturity]
    long = sorted({*note.dates, *knots, *(note.maturity * np.linspace(0, 1, fineness * STEPS + 1) ** 2).tolist()})
    long = [time for time, later in pairwise([*long, np.inf]) if later - time > 1e-9 or time in note.dates]
    short = np.interp(np.arange(2 * len(long) - 1) / 2, np.arange(len(long)), long).tolist()
    long_tables, short_tables = _tables(market, long), _tables(market, short)
    coarse, fine = np.empty((2, SCRAMBLINGS))
    for scrambling in range(SCRAMBLINGS):
        motion = _brownian(short, market.correlation, scrambling, PATHS * fineness**2)
        coarse[scrambling] = _mean_value(market, note, long, long_tables, motion[::2])
        fine[scrambling] = _mean_value(market, note, short, short_tables, motion)
    value, doubt = sampled(2 * fine - coarse)
    return {"price": Figure(value, doubt + abs(np.mean(fine - coarse)) / 4)}
