"""A job's contract as rules: the states that it can be in, and what each is worth on a date.

`on_date` takes the prices after any dividend of that date, and `later`: by state, the value of holding on from there.
To add a kind of contract, write its class and enter it in `CONTRACTS`.
"""

from functools import reduce
from typing import NamedTuple

import numpy as np

from .payoffs import ROUNDING

ALIVE, WAITING = "alive", "waiting"


class Box(NamedTuple):
    """The lowest and highest price of each asset that leave a barrier untouched."""

    lower: np.ndarray
    upper: np.ndarray

    def levels(self, asset):
        return [level for level in (self.lower[asset], self.upper[asset]) if 0 < level < np.inf]

    def is_touched(self, prices):
        each = zip(prices, self.lower * (1 + ROUNDING), self.upper * (1 - ROUNDING), strict=True)
        return reduce(np.logical_or, [(price <= low) | (price >= high) for price, low, high in each])

    def is_passed(self, prices):
        return Box(self.lower * (1 - 2 * ROUNDING), self.upper * (1 + 2 * ROUNDING)).is_touched(prices)

    def just_inside(self, prices):
        return list(map(np.clip, prices, self.lower * (1 + 2 * ROUNDING), self.upper * (1 - 2 * ROUNDING)))


class European:
    """Also what the other contracts do unless they say otherwise."""

    start = ALIVE
    wall = None  # the box that is watched continuously. Touching it ends the contract with the `rebate`.
    rebate = 0.0
    is_american = False

    def __init__(self, terms, payoff):
        self.terms = terms
        self.payoff = payoff
        self.maturity = terms["maturity"]
        self.dates = {self.maturity, *(date for date in terms.get("dates", []) if date >= 0)}

    def states(self, time):
        """Those that the contract can be in just before this time."""
        return [self.start]

    def levels(self, asset):
        """The prices at which something steps or bends."""
        return self.payoff.prices_at(self.payoff.strike, asset)

    def knocked_in(self, state):
        """The state that touching the wall leads to, if that does not end the contract."""
        return None

    def may_exercise(self, time, state):
        return self.is_american

    def on_date(self, time, state, prices, later):
        held = self.payoff.paid(prices) if time == self.maturity else later[state]
        return self.payoff.exercised(prices, held) if self.may_exercise(time, state) else held


class American(European):
    is_american = True


class Bermudan(European):
    def may_exercise(self, time, state):
        return time in self.dates


class Compound(European):
    def __init__(self, terms, payoff):
        super().__init__(terms, payoff)
        self.dates.add(terms["outer_maturity"])

    def on_date(self, time, state, prices, later):
        inner = super().on_date(time, state, prices, later)
        if time != self.terms["outer_maturity"]:
            return inner
        gain = inner - self.terms["outer_strike"]
        return np.maximum(gain if self.terms["outer_kind"] == "call" else -gain, 0.0)


class Barrier(European):
    def __init__(self, terms, payoff):
        super().__init__(terms, payoff)
        each = np.ones(len(payoff.initial))
        self.box = Box(each * terms.get("lower", 0.0), each * terms.get("upper", np.inf))
        self.wall = None if "dates" in terms else self.box
        self.rebate = terms.get("rebate", 0.0)
        self.is_american = terms.get("american", False)
        self.start = WAITING if terms["knock"] == "in" else ALIVE

    def states(self, time):
        return [ALIVE, WAITING] if self.start == WAITING else [ALIVE]

    def levels(self, asset):
        return [*super().levels(asset), *self.box.levels(asset)]

    def knocked_in(self, state):
        return ALIVE if self.start == WAITING else None

    def may_exercise(self, time, state):
        return self.is_american and state == ALIVE

    def on_date(self, time, state, prices, later):
        touched = self.box.is_touched(prices) if time in self.terms.get("dates", [time]) else False
        alive = super().on_date(time, ALIVE, prices, later)
        if self.start == ALIVE:
            held = np.where(touched, self.rebate, alive)
            may_forestall = self.is_american and self.wall is None  # between a dividend and a watch on its date
            return self.payoff.exercised(prices, held) if may_forestall else held
        if state == ALIVE:
            return alive
        return np.where(touched, alive, self.rebate if time == self.maturity else later[WAITING])


CONTRACTS = {
    "european": European,
    "american": American,
    "bermudan": Bermudan,
    "compound": Compound,
    "barrier": Barrier,
}
