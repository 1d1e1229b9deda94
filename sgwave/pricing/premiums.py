"""A lower bound on an American's price where the drift outruns the volatility.

The chance to exercise then passes in a time of variance / drift². Steps that are longer all miss it, and so agree.
"""

from dataclasses import replace

import numpy as np

from .derivatives import Valuation
from .estimate import Estimate
from .task import Task

_OUTRUNS = 5.0  # standard deviations that the drift covers by maturity, from which on the option is a perpetual one


def with_missed_premium(task: Task, found: Estimate[Valuation]) -> Estimate[Valuation]:
    """With a shortfall, if the price holds less than half the premium that a Brownian payoff would have."""
    timeline, process = task.timelines[0], task.process
    exercise, aggregate = timeline.exercise, timeline.aggregate
    if exercise is None or not (timeline.american and found.errors and exercise.amount.units and exercise.where.side):
        return found
    if process.has_jumps or timeline.watches_spots or aggregate.rule == "function" or not timeline.maturity:
        return found
    soon, terms = timeline.maturity / _OUTRUNS**2, exercise.amount.units * aggregate.sizes
    terms = terms * aggregate.counted(aggregate.sizes)
    slopes = terms @ aggregate.powers
    variance, fall = (
        slopes @ process.covariance(0.0, soon) @ slopes,
        -terms @ process.growth(aggregate.powers, 0.0, soon),
    )
    if not 0 < variance < fall**2 or fall < 0:
        return found
    # The highest value that the payoff will reach lies above today's by an exponential amount with this mean.
    reach, paid = variance / (2 * fall), terms.sum() + np.broadcast_to(exercise.amount.cash, timeline.strikes)
    premium = np.where(paid < reach, reach * np.exp(np.minimum(paid / reach, 1.0) - 1) - np.maximum(paid, 0.0), 0.0)
    errors = found.errors["price"].copy()
    missed = found.figures["price"][:, 0] + errors[:, 0] - np.maximum(paid, 0.0) < premium / 2
    errors[:, 0] += np.where(missed, 2 * premium, 0.0)
    found = replace(found, errors=found.errors | {"price": errors})
    if missed.any() and found.share > 1:
        return found.stopped_at("steps too long for a drift that outruns the volatility")
    return found
