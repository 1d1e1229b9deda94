"""What a contract is to the pricer: dates, a few states, and the events between them.

Amounts and levels have one entry for each strike of a batch, or one for all.
"""

from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Literal

import numpy as np

from ..checks import Floats
from ..errors import InputError
from ..marketdata.curves import Curve
from .aggregates import Aggregate, Averaging, Box
from .payoffs import Cash, Payoff, Struck, is_digital, side_of

START, END = "start", "end"  # the state of a contract today, and that in which it pays nothing more


@dataclass(frozen=True, eq=False)
class Amount:
    """`units` of the aggregate, plus `cash`."""

    units: float = 0.0
    cash: Floats | float = 0.0

    def __neg__(self) -> "Amount":
        return Amount(-self.units, -self.cash)


@dataclass(frozen=True, eq=False)
class Where:
    """The aggregate is above `level` (`side` 1), below it (−1) or anywhere (0), and the spots are in the `box`.

    With `outside`, it is everywhere else.
    """

    side: float = 0.0
    level: Floats | float = 0.0
    box: Box | None = None
    outside: bool = False

    @property
    def is_everywhere(self) -> bool:
        """Whether there is no condition."""
        return not self.side and self.box is None and not self.outside


NOTHING, EVERYWHERE = Amount(), Where()


@dataclass(frozen=True, eq=False)
class Event:
    """At `time`, in `state`, `where` the condition holds: the holder is paid `amount`, and the state becomes `to`.

    With a `chooser`, that happens only if it is better for that party. With `granted`, the state stays, and the holder
    also gets so many contracts in the state `to`. `pay`, `end`, `switch`, `grant` and `choose` make events.
    The market's own event, from `ex_dividend`, has `drops`: how far each spot falls, as a share of today's.
    The chance of an event with an `outcome` can be asked for. The amount is `paid` on a later day, if one is given,
    whatever happens in between. Certain cash may also be paid earlier.
    """

    time: float
    amount: Amount
    where: Where
    state: str
    to: str
    chooser: Literal["holder", "issuer"] | None = None
    drops: Floats | None = None
    granted: float | None = None
    outcome: Hashable = None
    paid: float | None = None


def pay(time: float, amount: Amount, where: Where = EVERYWHERE, *, state: str = START) -> Event:
    """Pay an amount, and go on."""
    return Event(time, amount, where, state, state)


def end(time: float, amount: Amount, where: Where = EVERYWHERE, *, state: str = START) -> Event:
    """Pay an amount, and nothing after it."""
    return Event(time, amount, where, state, END)


def switch(time: float, to: str, where: Where = EVERYWHERE, *, state: str = START) -> Event:
    """Go on in another state."""
    return Event(time, NOTHING, where, state, to)


def grant(time: float, count: float, of: str, where: Where = EVERYWHERE, *, state: str = START) -> Event:
    """Go on, and also hold `count` contracts in another state."""
    return Event(time, NOTHING, where, state, of, granted=count)


def choose(
    time: float,
    amount: Amount = NOTHING,
    where: Where = EVERYWHERE,
    *,
    to: str = END,
    state: str = START,
    by: Literal["holder", "issuer"] = "holder",
) -> Event:
    """One party chooses between going on as before, and the amount together with another state."""
    return Event(time, amount, where, state, to, by)


def ex_dividend(time: float, drops: Floats) -> Event:
    """The spots fall, to no less than 0, in every state."""
    return Event(time, NOTHING, EVERYWHERE, START, START, drops=drops)


def shifted(event: Event, cash: float) -> Event:
    """An event on an aggregate that includes this much cash, as one on the rest of the aggregate."""
    amount = replace(event.amount, cash=event.amount.cash + event.amount.units * cash)
    return replace(event, amount=amount, where=replace(event.where, level=event.where.level - cash))


def payment_of(payoff: Payoff) -> tuple[Amount, Where]:
    """What a payoff pays, and where."""
    if isinstance(payoff, Cash):
        return Amount(cash=payoff.amount), EVERYWHERE
    if not isinstance(payoff, Struck):
        return Amount(units=1.0), EVERYWHERE
    side = side_of(payoff.kind)
    amount = Amount(cash=1.0) if is_digital(payoff.kind) else Amount(side, -side * payoff.strike)
    return amount, Where(side, payoff.strike)


@dataclass(frozen=True, eq=False)
class Wall:
    """The contract ends once the spots leave the box. It pays `rebate` then, or if `deferred` at its maturity.

    Where that rebate stands for exercising just in time, a spot that is already outside gets `too_late` instead.
    """

    box: Box
    rebate: float = 0.0
    deferred: bool = False
    too_late: float | None = None


@dataclass(frozen=True, eq=False)
class Watch:
    """At the first of the `times` at which `where` holds, each state in `switches` becomes the one that it maps to.

    The cash `rebate` is paid then. Without `times` the watch is continuous, from today to the maturity. On a date it
    looks after the spots have fallen by their dividends, and before the contract's events.
    """

    where: Where
    switches: Mapping[str, str]
    times: Floats | None = None
    rebate: float = 0.0

    def touch(self, time: float, state: str) -> Event:
        """What it does at a time, in one of its states."""
        return Event(time, Amount(cash=self.rebate), self.where, state, self.switches[state])


@dataclass(frozen=True, eq=False)
class Extremum:
    """A payment on the highest (`side` 1) or lowest (−1) spot of one asset, which has been `so_far`.

    It pays how far that lies beyond each of the `strikes`, over `initial`, or with `is_digital` 1 if it does. Without
    strikes, the spot at maturity takes their place.
    """

    side: float
    so_far: float
    strikes: Floats | None
    initial: float = 1.0
    is_digital: bool = False


@dataclass(frozen=True, eq=False)
class Timeline:
    """The `events` come in the order in which they happen, from today (time 0) up to the `maturity`.

    A contract is worth the sum of its timelines, each times its `weight`. `exercise` is the holder's right to end it
    early. If `american`, that right holds at every time, and otherwise only where the events list it.
    With `fixings`, the events see the mean of the aggregate over these times. A right to exercise whose amount
    changes with time is `moving_exercise(time)`. An array `scale` multiplies the value of each strike.
    Its payments are discounted at the rate plus its `spread`. With an `extremum`, that is what it pays, as a formula
    over the value of its wall. Only an engine that offers it sees a `watch`; the others
    get it `spelled_out`.
    """

    aggregate: Aggregate
    maturity: float
    events: Sequence[Event]
    wall: Wall | None = None
    exercise: Event | None = None
    american: bool = False
    weight: float = 1.0
    fixings: Floats | None = None
    moving_exercise: Callable[[float], Event] | None = None
    scale: Floats | float = 1.0
    spread: Curve | float = 0.0
    extremum: Extremum | None = None
    watch: Watch | None = None
    averaging: Averaging | None = None  # of the fixings, unless it is their plain mean

    def __post_init__(self) -> None:
        times = [0.0, *(event.time for event in self.events), self.maturity]
        if times != sorted(times):
            raise InputError("contract has events out of order, before today, or after its maturity")

    @cached_property
    def dates(self) -> Floats:
        """The times after today at which something happens."""
        times = np.unique([self.maturity, *(event.time for event in self.events)])
        return times[times > 0]

    @cached_property
    def shortest_step(self) -> float:
        """The least time from one date to the next, or from today to the first."""
        return float(np.diff(self.dates, prepend=0.0).min())

    @cached_property
    def events_today(self) -> int:
        """How many of the events happen today."""
        return sum(event.time == 0 for event in self.events)

    @cached_property
    def dividends(self) -> list[tuple[float, Floats]]:
        """The time and the drops of each ex-date on which the spots fall."""
        return [(event.time, event.drops) for event in self.events if event.drops is not None]

    def exercise_at(self, time: float) -> Event:
        """The holder's right at a time between the dates."""
        assert self.exercise is not None
        return self.exercise if self.moving_exercise is None else self.moving_exercise(time)

    @cached_property
    def strikes(self) -> int:
        """How many contracts the batch holds."""
        return max((np.broadcast(event.amount.cash, event.where.level).size for event in self.events), default=1)

    @cached_property
    def levels(self) -> Floats:
        """The distinct values of the aggregate at which events begin to hold."""
        return np.unique(np.hstack([[], *{id(e.where): e.where.level for e in self.events if e.where.side}.values()]))

    @cached_property
    def boxes(self) -> list[Box]:
        """Those that are watched on dates."""
        return list(dict.fromkeys(event.where.box for event in self.events if event.where.box is not None))

    @cached_property
    def cuts(self) -> list[Box]:
        """The boxes, and those that stand for the levels of a best-of or worst-of before its maturity."""
        if self.aggregate.rule not in ("max", "min"):
            return self.boxes
        early = (event.where for event in self.events if not event.chooser and event.time < self.maturity)
        levels = sorted({float(np.max(where.level)) for where in early if where.side})
        return self.boxes + [self.aggregate.all_beyond(level) for level in levels]

    @cached_property
    def has_choice(self) -> bool:
        """Whether either party has one."""
        return self.american or any(event.chooser for event in self.events)

    @cached_property
    def switches(self) -> list[Event]:
        """The events after which the contract goes on in another state."""
        return [event for event in self.events if event.to not in (event.state, END)]

    @cached_property
    def first_times(self) -> dict[str, float]:
        """When each state can first be entered."""
        times = {event.to: event.time for event in reversed(self.switches)} | {START: 0.0}
        if self.watch is not None:
            for state, to in self.watch.switches.items():
                if state in times and to != END:
                    times[to] = min(times.get(to, np.inf), times[state])
        return times

    @property
    def watches_spots(self) -> bool:
        """Whether a wall or a box looks at the spots themselves, and not only at their aggregate."""
        has_watched_box = self.watch is not None and self.watch.where.box is not None
        return self.wall is not None or bool(self.boxes) or has_watched_box

    @property
    def is_european(self) -> bool:
        """Whether it is a single payment at the maturity."""
        if len(self.events) != 1 or self.has_choice or self.switches or self.watches_spots or self.watch is not None:
            return False
        [event] = self.events
        return self.fixings is None and event.time == self.maturity and event.state == START and not event.where.outside

    @property
    def is_certain_cash(self) -> bool:
        """Whether it looks at nothing, and pays only cash at the maturity."""
        is_plain = not (len(self.aggregate.sizes) or self.watches_spots or self.has_choice)
        return is_plain and all(event.time == self.maturity and event.to == START for event in self.events)

    @cached_property
    def grows(self) -> bool:
        """Whether something that is paid grows without bound as the aggregate's terms do."""
        signs = np.unique(np.sign(self.aggregate.sizes))
        paid = (event for event in self.events if event.amount.units)
        return any(not event.where.side or event.where.side in signs for event in paid)

    @cached_property
    def pays_only_calls(self) -> bool:
        """Whether it grows, and pays nothing where the aggregate's terms vanish."""
        signs, rebate = np.unique(np.sign(self.aggregate.sizes)), self.wall.rebate if self.wall else 0.0
        paid = [event for event in self.events if event.amount.units or np.any(event.amount.cash)]
        are_calls = all(event.amount.units and [event.where.side] == signs.tolist() for event in paid)
        return self.grows and are_calls and not rebate

    @property
    def size(self) -> float:
        """About how much is paid."""
        if (units := max((abs(event.amount.units) for event in self.events), default=0.0)) and self.aggregate.size:
            return units * self.aggregate.size
        cash = [np.abs(event.amount.cash).max() for event in self.events]
        return float(max([0.0, *cash, *([abs(self.wall.rebate)] if self.wall else [])]))

    def for_strikes(self, chosen: slice) -> "Timeline":
        """The same for a part of the batch."""

        def part(values: Floats | float) -> Floats:
            return np.broadcast_to(values, self.strikes)[chosen]

        def narrowed(event: Event) -> Event:
            amount = replace(event.amount, cash=part(event.amount.cash))
            return replace(event, amount=amount, where=replace(event.where, level=part(event.where.level)))

        exercise = None if self.exercise is None else narrowed(self.exercise)
        scale = part(self.scale) if np.ndim(self.scale) else self.scale
        return replace(self, events=[narrowed(event) for event in self.events], exercise=exercise, scale=scale)
