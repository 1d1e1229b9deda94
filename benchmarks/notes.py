"""Worst-of notes under flat Black-Scholes, and their prices from scrambled Sobol paths."""

from itertools import combinations, product

import numpy as np
from scipy import special
from scipy.stats import qmc

import sgwave as sg

SPOTS = np.array([4200.0, 510.0, 38.5, 11800.0, 96.0, 60.0])
VOLS, YIELDS = [0.22, 0.27, 0.31, 0.25, 0.35, 0.2], [0.02, 0.03, 0.01, 0.025, 0.0, 0.01]
SCRAMBLINGS, BUMP = 8, 0.01
_AT_ONCE = 4096  # paths, which then stay in the cache


def step_down(count):
    """A market of so many assets, and a three-year note on their worst."""
    model = sg.BlackScholes(SPOTS[:count], VOLS[:count], 0.55, rate=0.03, dividends=YIELDS[:count])
    note = sg.Autocallable(
        sg.WorstOf(1.0, "put", initial=SPOTS[:count]),
        0.5 * np.arange(1, 7),
        autocall=[0.95, 0.95, 0.9, 0.9, 0.85, 0.8],
        redemption=1 + 0.04 * np.arange(1, 7),
        knock_in=0.6,
    )
    return model, note


def random_note(seed):
    """On two or three assets, with unequal correlations up to 0.95. The worst spot is within 2% of a level."""
    rng = np.random.default_rng(seed)
    count, dates = 2 + seed % 2, int(rng.integers(2, 9))
    loadings = np.sqrt(rng.uniform(0.05, 0.95, count)) if seed % 3 else np.sqrt([0.95, 0.95, 0.4][:count])
    correlation = np.where(np.eye(count), 1.0, np.outer(loadings, loadings))
    step = rng.choice([0.25, 0.5])
    times = np.exp(rng.uniform(np.log(1 / 365), np.log(step))) + step * np.arange(dates)
    knock_in, coupon_barrier, autocall = rng.uniform(0.5, 0.7), rng.uniform(0.7, 0.9), rng.uniform(0.9, 1.05)
    worst = rng.choice([knock_in, coupon_barrier, autocall]) * rng.uniform(0.98, 1.02)
    spots = 100 * worst * rng.permutation(np.append(1.0, rng.uniform(1.0, 1.3, count - 1)))
    model = sg.BlackScholes(
        spots, rng.uniform(0.12, 0.5, count), correlation, rng.uniform(0.0, 0.05), rng.uniform(0.0, 0.05, count)
    )
    note = sg.Autocallable(
        sg.WorstOf(rng.choice([1.0, 0.8]), "put", initial=100.0),
        times,
        coupon=rng.uniform(0.005, 0.05),
        coupon_barrier=coupon_barrier,
        memory=bool(rng.integers(2)),
        autocall=autocall - rng.choice([0.0, 0.025]) * np.arange(dates),
        knock_in=knock_in,
        watch=str(rng.choice(["maturity", "dates"])),
    )
    return model, note


def along_paths(note, aggregates, discounts):
    """From the aggregate (dates, paths): each path's present value, the number of its call or −1, and if it loses."""
    count, paths = aggregates.shape
    coupons, barriers, calls, redemptions = (
        np.broadcast_to(default if terms is None else terms, count)
        for terms, default in (
            (note.coupon, 0),
            (note.coupon_barrier, 0),
            (note.autocall, np.inf),
            (note.redemption, 1),
        )
    )
    values, called, alive = np.zeros(paths), np.full(paths, -1), np.ones(paths, bool)
    owed = np.full(paths, note.missed_coupons * coupons[0])
    for k, levels in enumerate(aggregates):
        if coupons[k]:
            owed += coupons[k]
            due = levels >= barriers[k]
            values += discounts[k] * (alive & due) * owed
            owed *= note.memory & ~due
        if note.dates[k] >= note.callable_from:
            ends = alive & (levels >= calls[k])
            values += discounts[k] * redemptions[k] * ends
            called[ends], alive = k, alive & ~ends
    lowest = aggregates.min(axis=0) if note.watch == "dates" else aggregates[-1]
    loses = alive & (aggregates[-1] < note.payoff.strike)
    if note.knock_in is not None and not note.knocked_in:
        loses &= lowest < note.knock_in
    values += discounts[-1] * (alive - loses * (1 - aggregates[-1] / note.payoff.strike))
    return note.notional * values, called, loses


def performances(model, note, paths, seed):
    """Arrays (assets, dates, paths), some paths at a time. The first Sobol axes drive the principal components."""
    times, vols = note.dates, model.vols
    covariance = np.kron(model.correlation * np.outer(vols, vols), np.minimum.outer(times, times))
    variances, vectors = np.linalg.eigh(covariance)
    root = (vectors * np.sqrt(np.maximum(variances, 0.0)))[:, ::-1].copy()
    drifts = np.outer(model.rate - model.dividends - vols**2 / 2, times)
    means = (np.log(model.spots / note.payoff.initial)[:, None] + drifts).reshape(-1, 1)
    sobol = qmc.Sobol(len(root), seed=seed)
    for _ in range(max(1, paths // _AT_ONCE)):
        normals = special.ndtri(np.clip(sobol.random(min(paths, _AT_ONCE)), 1e-12, 1 - 1e-12))
        yield np.exp(means + root @ normals.T).reshape(len(vols), len(times), -1)


def bumps(count):
    """The moves of the spots, in units of `BUMP`, for a price with central deltas and gammas."""
    units = np.eye(count)
    pairs = [a * one + b * other for one, other in combinations(units, 2) for a, b in product((1, -1), repeat=2)]
    return np.array([0 * units[0], *units, *-units, *pairs])


def sobol_prices(model, note, paths, moves=None):
    """The price at each row of moves, on the same paths, and its standard error. Each scrambling has `paths` paths."""
    factors = 1 + BUMP * (np.zeros((1, len(model.spots))) if moves is None else moves)
    discounts, means = np.exp(-model.rate * note.dates), []
    for seed in range(SCRAMBLINGS):
        parts = [
            [along_paths(note, (part * own[:, None, None]).min(axis=0), discounts)[0].mean() for own in factors]
            for part in performances(model, note, paths, seed)
        ]
        means.append(np.mean(parts, axis=0))
    return np.mean(means, axis=0), np.std(means, axis=0, ddof=1) / np.sqrt(SCRAMBLINGS)
