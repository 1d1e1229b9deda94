"""The payoffs and terms of generated contracts. Each function gives a job's `payoff` and `contract` tables."""

from dataclasses import dataclass

import numpy as np

from .draws import Days, Dice
from .oracle.payoffs import Payoff

KINDS = {"call": 36, "put": 44, "digital-call": 10, "digital-put": 10}


@dataclass(frozen=True)
class Setting:
    """What a contract is drawn for. With `is_daily`, one that has a watch takes a daily one."""

    dice: Dice
    days: Days
    spots: np.ndarray
    is_daily: bool

    @property
    def maturity(self):
        return self.days.time(self.days.maturity)

    def move(self, low, high):
        """A factor of between so many usual standard deviations."""
        return float(np.exp(0.25 * np.sqrt(self.days.years(self.days.maturity)) * self.dice.between(low, high)))

    def with_the_past(self, days):
        """With calendar dates, some schedules have begun."""
        return self.days.times([-14, *days] if self.days.year is None and self.dice.chance(0.3) else days)

    def aggregate(self, rules, is_performance=False):
        count = len(self.spots)
        table = {"type": self.dice.pick(rules) if count > 1 else "vanilla"}
        if is_performance or self.dice.chance(0.2):
            table["initial"] = [round(spot * self.move(-0.4, 0.6), 2) for spot in self.spots.tolist()]
        if table["type"] in ("basket", "geometric"):
            weights = np.array([self.dice.between(0.5, 1.5) for _ in range(count)])
            table["weights"] = (weights / weights.sum()).round(3).tolist()
        return table

    def payoff(self, rules=None):
        table = self.aggregate(rules or {"basket": 30, "geometric": 10, "best-of": 30, "worst-of": 30})
        strike = Payoff(table, len(self.spots)).aggregate(self.spots) * self.move(-0.9, 0.9)
        if table["type"] == "basket" and len(self.spots) == 2 and not rules and self.dice.chance(0.2):
            table["weights"] = [-1.0, 1.0]
            strike = Payoff(table, 2).aggregate(self.spots) + strike * (self.move(-0.5, 0.5) - 1)
        return table | {"kind": self.dice.pick(KINDS), "strike": float(f"{strike:.5g}")}


def european(setting):
    return setting.payoff(), {"maturity": setting.maturity}


def bermudan(setting):
    days = setting.days.schedule(setting.dice, setting.dice.one_of(1, 2, 4))
    return setting.payoff(), {"dates": setting.with_the_past(days)}


def compound(setting):
    dice, days = setting.dice, setting.days
    payoff = setting.payoff()
    size = np.mean(setting.spots / payoff.get("initial", 1.0))
    worth = 0.5 if payoff["kind"].startswith("digital") else size * (setting.move(0.4, 0.4) - 1)
    [day] = days.draw(dice, 1, first=1, last=days.maturity - 1)
    outer = {"outer_strike": float(f"{worth * dice.between(0.3, 1.3):.3g}"), "outer_kind": dice.one_of("call", "put")}
    return payoff, {"maturity": setting.maturity, "outer_maturity": days.time(day), **outer}


def barrier(setting):
    dice, count = setting.dice, len(setting.spots)
    payoff = setting.payoff({"best-of": 1, "worst-of": 2} if count > 3 else None)
    size = 1.0 if payoff["kind"].startswith("digital") else np.mean(setting.spots / payoff.get("initial", 1.0)) / 20
    if dice.chance(0.1):
        payoff = {"type": "cash", "amount": 1.0}
        size = 1.0
    terms = {"maturity": setting.maturity, "knock": dice.one_of("in", "out")}
    for side in dice.pick({("lower",): 5, ("upper",): 3, ("lower", "upper"): 2}):
        sign = 1 if side == "upper" else -1
        terms[side] = [round(spot * setting.move(0.15, 1.5) ** sign, 2) for spot in setting.spots.tolist()]
    if count == 1 and payoff["type"] != "cash" and dice.chance(0.35):
        terms["american"] = True
    if setting.is_daily:
        terms["dates"] = "daily"
    elif dice.chance(0.5) or count > 3 or (terms["knock"] == "in" and "american" in terms):
        terms["dates"] = setting.with_the_past(setting.days.draw(dice, dice.one_of(1, 3, 5)))
    if dice.chance(0.3):
        terms["rebate"] = float(f"{size * dice.between(0.1, 0.8):.3g}")
    return payoff, terms


def lookback(setting):
    dice = setting.dice
    [spot] = setting.spots.tolist()
    if dice.chance(0.4):
        payoff = {"type": "floating", "kind": dice.one_of("call", "put")}
    else:
        payoff = {"type": "vanilla", "kind": dice.pick(KINDS), "strike": round(spot * setting.move(-1, 1), 2)}
    terms = {"maturity": setting.maturity}
    if dice.chance(0.6):
        is_maximum = payoff["kind"].endswith("call") != (payoff["type"] == "floating")
        terms["extremum"] = round(spot * setting.move(0.05, 0.8) ** (1 if is_maximum else -1), 2)
    return payoff, terms


def asian(setting, takes_geometric):
    dice, days = setting.dice, setting.days
    payoff = setting.payoff({"basket": 1})
    level = float(Payoff(payoff, len(setting.spots)).aggregate(setting.spots))
    if takes_geometric and dice.chance(0.3):
        payoff["type"] = "geometric"
    elif len(setting.spots) == 1 and dice.chance(0.3):
        payoff = {"type": "floating", "kind": dice.one_of("call", "put")}
        level = float(setting.spots[0])
    fixings = days.draw(dice, dice.one_of(2, 4, 6), first=1)
    past = dice.one_of(0, 0, 1, 2)
    if dice.chance(0.3):
        fixings = [0, *fixings]
    if days.year is None:
        fixings = [*range(-7 * past, 0, 7), *fixings]
        if past and 0 in fixings and dice.chance(0.7):
            past += 1
    fixed = [round(level * setting.move(-0.3, 0.3), 3) for _ in range(past)]
    return payoff, {"dates": days.times(fixings), "fixed": fixed, "maturity": setting.maturity}


def _watch(setting, *more):
    """Of a note's knock-in. Only the worst of the assets can be watched continuously."""
    days = setting.days.times(setting.days.draw(setting.dice, 3))
    return "daily" if setting.is_daily else setting.dice.one_of("maturity", days, *more)


def _underlying(setting):
    table = setting.aggregate({"worst-of": 70, "best-of": 10, "basket": 15, "geometric": 5}, is_performance=True)
    return table, ["continuous"] if table["type"] in ("vanilla", "worst-of") else []


def _level(setting, low, high):
    return round(setting.move(low, high), 3)


def autocallable(setting):
    dice = setting.dice
    payoff, continuous = _underlying(setting)
    payoff |= {"kind": "put", "strike": dice.one_of(1.0, 1.0, _level(setting, -0.5, 0))}
    days = setting.days.schedule(dice, dice.one_of(2, 3, 5))
    terms = {"dates": setting.days.times(days), "notional": dice.one_of(1.0, 100.0), "coupon": dice.between(0, 0.04)}
    if dice.chance(0.7):
        terms |= {"coupon_barrier": _level(setting, -1.2, -0.1), "memory": dice.chance(0.5)}
    if terms.get("memory") and dice.chance(0.3):
        terms["missed_coupons"] = [terms["coupon"]]
    if dice.chance(0.7):
        terms["autocall"] = sorted((_level(setting, -0.5, 0.3) for _ in days), reverse=True)
        terms["redemption"] = dice.one_of(1.0, [round(1 + 0.02 * (date + 1), 2) for date in range(len(days))])
    if dice.chance(0.2):
        terms["issuer_call"] = True
    if terms.keys() & {"autocall", "issuer_call"} and dice.chance(0.3):
        terms["callable_from"] = setting.days.time(days[len(days) // 2 - 1])
    if dice.chance(0.85):
        terms |= {"knock_in": _level(setting, -2, -0.7), "watch": _watch(setting, "dates", *continuous)}
    if terms.get("watch", "maturity") != "maturity" and dice.chance(0.1):
        terms["knocked_in"] = True
    return payoff, terms


def _paid(setting, days):
    """The key `paid` for these days or this one, in two notes of three."""
    if setting.dice.chance(1 / 3):
        return {}
    if setting.days.year is None and setting.dice.chance(0.6):
        return {"paid": setting.dice.one_of("2D", "5D")}
    lag = setting.dice.one_of(1, 7, 60)
    return {"paid": setting.days.times([day + lag for day in days]) if np.ndim(days) else setting.days.time(days + lag)}


def _final(setting):
    """A number, a buffer with geared upside, or a step."""
    low, high = _level(setting, -1, -0.3), _level(setting, 0.1, 0.8)
    buffer = [[0, round(1 - low, 3)], [low, 1], [high, 1], [round(high + 1, 3), 2.5]]
    return setting.dice.one_of(1.02, buffer, [[0, 1], [high, 1], [high, 1.1], [3, 1.1]])


def note(setting):
    dice, days = setting.dice, setting.days
    underlying, continuous = _underlying(setting)
    rule = underlying.pop("type")
    terms = {"on": "worst-of" if rule == "vanilla" else rule, **underlying, "maturity": setting.maturity}
    terms |= {"notional": dice.one_of(1.0, 1000.0), **_paid(setting, days.maturity)}
    if dice.chance(0.8):
        observed = days.schedule(dice, dice.one_of(1, 3), first=1)
        terms["coupons"] = {
            "dates": days.times(observed),
            "amount": dice.between(0.005, 0.04),
            **_paid(setting, observed),
        }
        if dice.chance(0.7):
            terms["coupons"] |= {"barrier": _level(setting, -1.2, -0.1), "memory": dice.chance(0.5)}
    if dice.chance(0.75):
        observed = days.draw(dice, dice.one_of(1, 3), first=1, last=days.maturity - 1)
        right = {"by": "issuer"} if dice.chance(0.25) else {"level": [_level(setting, -0.5, 0.3) for _ in observed]}
        redemption = dice.one_of(1.0, 1.03)
        terms["calls"] = {"dates": days.times(observed), **right, "redemption": redemption, **_paid(setting, observed)}
    if dice.chance(0.8):
        terms["knock_in"] = {"level": _level(setting, -2, -0.7), "watch": _watch(setting, *continuous)}
        if dice.chance(0.3):
            terms["knock_in"]["final"] = dice.one_of(0.7, [[0, 0], [0.9, 1], [2, 1]])
    if dice.chance(0.4):
        terms["final"] = _final(setting)
    if dice.chance(0.5):
        curve = {"times": days.times([days.maturity // 2, days.maturity + 30]), "values": [0.005, 0.012]}
        terms["spread"] = dice.one_of(dice.between(0.002, 0.03), curve)
    return None, terms
