"""A note's whole risk and its scenarios, and books of notes, each beside the cost of the prices alone.

DAL's adjoint holds the local volatility fixed, so it is compared under that sticky rule. It gets the fewest paths, and
the best of three widths of smoothing, that put its deltas within 2% at that number and at twice as many.
SGWAVE_NOTES=200 adds a book of that many notes, and one of ten times as many. They run for hours.
"""

import importlib.util
import os
import time
import warnings

import numpy as np
import pandas as pd

import sgwave as sg

from .. import dal_notes
from ..timing import Row, Timed, apart, memory_row, race, timed

TODAY = "2027-03-15"
KNOTS = np.array([0.25, 0.5, 1.0, 1.5, 2.0])
SMOOTHINGS = (0.01, 0.03, 0.06)


def market(count, sticky=None):
    """Of so many names, with smiles on five knots, or without a sticky rule flat volatilities."""
    random = np.random.default_rng(28)
    names = [f"N{number:02}" for number in range(count)]
    vols = random.uniform(0.18, 0.34, count)
    loadings = random.uniform(0.6, 0.8, count)
    fields = {"correlation": np.outer(loadings, loadings) + np.diag(1 - loadings**2), "rate": 0.03, "dividends": 0.015}
    spots = dict(zip(names, random.uniform(20, 400, count), strict=True))
    if sticky is None:
        return sg.Market(TODAY, spots, vols=vols, **fields)
    shapes = zip(vols, random.uniform(-0.7, -0.4, count), random.uniform(0.6, 1.0, count), strict=True)
    smiles = [sg.SSVI(sg.Curve(KNOTS, vol * (1.04 - 0.03 * KNOTS)), rho, eta, 0.45) for vol, rho, eta in shapes]
    return sg.Market(TODAY, spots, smiles=smiles, sticky=sticky, **fields)


def phoenix(initial, years=2, barrier=0.7):
    dates = sg.schedule(TODAY, f"{2027 + years}-03-15", "3M")
    coupons = sg.Coupons(dates, 0.025, barrier=barrier, memory=True)
    terms = {"calls": sg.Calls(dates[1:-1], level=1.0), "knock_in": sg.KnockIn(barrier - 0.1)}
    return sg.Note("worst-of", initial, dates[-1], start=TODAY, coupons=coupons, **terms)


def book(desk, count):
    """Notes of one to three years, on one to four names."""
    random, trades = np.random.default_rng(count), {}
    for number in range(count):
        assets = random.choice(len(desk.names), 1 + number % 4, replace=False)
        initial = {desk.names[asset]: desk.spots[asset] * random.uniform(0.95, 1.15) for asset in assets}
        note = phoenix(initial, int(random.integers(1, 4)), random.uniform(0.6, 0.8))
        trades[f"note {number}"] = sg.Trade(note, -1e6)
    return sg.Portfolio(trades)


def one_note(desk):
    return sg.Portfolio({"note": sg.Trade(phoenix(dict(zip(desk.names, desk.spots, strict=True))))})


def price(portfolio, desk, rtol=1e-4):
    [trade] = portfolio.trades.values()
    return sg.price(desk.model(), trade.contract, today=desk.today, rtol=rtol).price


def cost_row(case, ours, alone, most, miss=None, most_miss=None):
    ratio = ours.seconds / alone.seconds
    measured = f"{ratio:.3g}× its time" + ("" if miss is None else f", off by {miss:.1e}")
    target = f"≤ {most}×" + ("" if miss is None else f", within {most_miss:.0e}")
    return Row(case, ours, alone, measured, target, bool(ratio <= most and (miss is None or miss <= most_miss)))


def off_bumping(portfolio, desk, risk):
    """The largest relative distance of a sum of rows from the central difference of whole prices."""
    first = desk.names[0]
    bumps = {
        f"measure == 'delta' and asset == '{first}'": ("spots", 0.01, 0.01),
        f"measure == 'vega' and asset == '{first}'": ("vols", 0.01, 1.0),
        f"measure == 'skew' and asset == '{first}'": ("skew", 0.003, 0.3),
        "measure == 'correlation'": ("correlation", 0.03, 3.0),
        "measure == 'rho'": ("rate", 0.005, 50.0),
        f"measure == 'dividend' and asset == '{first}'": ("dividends", 0.005, 50.0),
    }
    misses = []
    for rows, (key, size, units) in bumps.items():
        shifts = [{first: move} if first in rows else move for move in (size, -size)]
        above, below = (price(portfolio, desk.shifted(**{key: shift}), 1e-5) for shift in shifts)
        misses.append(abs(risk.query(rows)["value"].sum() * 2 * units / (above - below) - 1))
    return max(misses)


def dal_at_two_percent(desk, note, deltas):
    run, paths = dal_notes.adjoint(desk, note), 2**10
    while True:
        for smoothing in SMOOTHINGS:
            start = time.perf_counter()
            if np.abs(run(paths, smoothing)[1] / deltas - 1).max() > 0.02:
                continue
            seconds = time.perf_counter() - start
            if np.abs(run(2 * paths, smoothing)[1] / deltas - 1).max() <= 0.02:
                return Timed(f"DAL's adjoint, {paths:,} paths", seconds)
        if (paths := 2 * paths) > 2**19:
            return Timed(f"DAL's adjoint, not yet at 2% with {paths // 2:,} paths", time.perf_counter() - start)


def note_rows():
    for sticky in ("local", "moneyness"):
        desk = market(3, sticky)
        portfolio = one_note(desk)
        alone = timed("sgwave's price", lambda portfolio=portfolio, desk=desk: price(portfolio, desk))
        ours = timed("sgwave", lambda portfolio=portfolio, desk=desk: portfolio.risk(desk))
        case = f"all risk of a two-year quarterly phoenix on three names, five knots, sticky {sticky}"
        yield cost_row(case, ours, alone, 5, off_bumping(portfolio, desk, ours.value), 0.02)
        if sticky == "local" and importlib.util.find_spec("dal"):
            deltas = ours.value.query("measure == 'delta'")["value"].to_numpy()
            yield race(case, ours, dal_at_two_percent(desk, portfolio.trades["note"].contract, deltas), 20)


def scenario_row():
    desk = market(3)
    portfolio = one_note(desk)
    covariance = desk.correlation * np.outer(desk.vols, desk.vols) * 10 / 252
    returns = pd.DataFrame(np.random.default_rng(1).multivariate_normal(np.zeros(3), covariance, 250), None, desk.names)
    alone = timed("sgwave's price", lambda: price(portfolio, desk))
    ours = timed("sgwave", lambda: portfolio.scenarios(desk, spots=returns)["note"])
    checked = returns.abs().sum(axis=1).nlargest(10).index
    repriced = [price(portfolio, desk.shifted(spots=returns.loc[row]), 1e-5) - alone.value for row in checked]
    miss = np.abs(ours.value[checked] - repriced).max()
    return cost_row("250 ten-day scenarios of that note under flat volatilities", ours, alone, 5, miss, 5e-4)


def book_time(count, sticky, measures):
    """Warm, in a process of its own."""
    desk = market(30, sticky)
    book(desk, 4).risk(desk, measures=measures, rtol=1e-2)
    portfolio, start = book(desk, count), time.perf_counter()
    with warnings.catch_warnings(action="ignore"):
        problems = portfolio.risk(desk, measures=measures, rtol=1e-3).attrs["problems"]
    label = "sgwave" if measures is None else "sgwave's prices"
    return Timed(label + (f", {len(problems)} not converged" if problems else ""), time.perf_counter() - start)


def book_rows():
    count = int(os.environ["SGWAVE_NOTES"])
    alone, _ = apart(book_time, count, "local", [])
    for sticky in ("moneyness", "local"):
        ours, peak = apart(book_time, count, sticky, None)
        case = f"risk of {count:,} notes on one to four of 30 names at 1e-3, sticky {sticky}"
        yield cost_row(case, ours, alone, 5)
        yield memory_row(case, peak, 2e9)
    many, peak = apart(book_time, 10 * count, "local", None)
    yield cost_row(case := f"the same on {10 * count:,} notes, beside {count:,}", many, ours, 11)
    yield memory_row(case, peak, 3e9)


def run():
    yield from note_rows()
    yield scenario_row()
    if "SGWAVE_NOTES" in os.environ:
        yield from book_rows()
