"""What all parts of a generated contract draw from: a stream of their own, and one small pool of days."""

import datetime
import zlib

import numpy as np

TODAY = datetime.date(2027, 3, 15)  # a Monday, as is every maturity


class Dice:
    """One stream for each contract's number and topic. A new topic leaves the draws of all others as they were."""

    def __init__(self, number, topic):
        self._generator = np.random.default_rng([number, zlib.crc32(topic.encode())])

    def chance(self, share):
        return bool(self._generator.random() < share)

    def between(self, low, high, digits=3):
        return round(float(self._generator.uniform(low, high)), digits)

    def pick(self, weights):
        """A key of a dict of weights."""
        shares = np.array(list(weights.values()), float)
        return list(weights)[self._generator.choice(len(shares), p=shares / shares.sum())]

    def one_of(self, *values):
        return values[self._generator.integers(len(values))]

    def some(self, weights, count):
        """Up to this many keys of a dict of weights, in rising order."""
        return sorted({self.pick(weights) for _ in range(count)})


class Days:
    """Days from today, which coincide often or lie one apart. `year` is their number in a year, or None for dates."""

    def __init__(self, dice, maturity, year):
        self.maturity = maturity
        self.year = year
        self._weights = {0: 0.4, 1: 0.4, maturity - 1: 0.7, maturity: 1.0, maturity // 2 + 1: 1.0}
        self._weights |= {maturity // 4: 2.0, maturity // 2: 3.0, 3 * maturity // 4: 2.0}
        self._weights.setdefault(int(dice.between(2, maturity - 1)), 1.0)
        self._weights[dice.one_of(maturity // 4, maturity // 2, 3 * maturity // 4)] = 10.0  # where most things meet

    def draw(self, dice, count, first=0, last=None):
        last = self.maturity if last is None else last
        return dice.some({day: weight for day, weight in self._weights.items() if first <= day <= last}, count)

    def schedule(self, dice, count, first=0):
        """Some days, and the maturity."""
        return [*self.draw(dice, count, first, self.maturity - 1), self.maturity]

    def years(self, day):
        return day / (self.year or 365)

    def time(self, day):
        """As a job gives it."""
        return day / self.year if self.year else str(TODAY + datetime.timedelta(day))

    def times(self, days):
        return [self.time(day) for day in days]
