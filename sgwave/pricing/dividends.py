"""How cash dividends enter a timeline.

In the spots themselves an ex-date is an event, on which they fall. Under the escrowed convention a solve may work in
the spots less their escrow instead. Those are plain Black-Scholes, and the escrow only moves amounts and levels.
"""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from ..checks import Floats
from ..contracts.aggregates import Aggregate, Box
from ..contracts.timeline import Event, Timeline, Where, ex_dividend, shifted
from ..errors import InputError
from ..models import Process
from ..models.escrow import Payouts, is_escrowed, less_escrow
from ..times import on_dates
from .simplify import simplified

_TINY = 1e-300


def _seen(timeline: Timeline) -> Floats:
    """Whether a timeline looks at each asset."""
    return np.asarray(timeline.aggregate.powers.any(axis=0) | timeline.watches_spots)


def payouts_of(process: Process, timelines: Sequence[Timeline], maturity: float) -> Payouts:
    """The dividends that the timelines can feel, checked."""
    payouts = Payouts.of(process, maturity)
    if not len(payouts.times):
        return payouts
    worth = payouts.worth(process, 0.0, just_before=True)
    for asset in np.flatnonzero(worth >= process.spots) if is_escrowed(process) else ():
        raise InputError(
            f"cash_dividends[{asset}] are worth {worth[asset]:.6g} up to the maturity; in escrow that must be less "
            f"than the spot, {process.spots[asset]:.6g}"
        )
    amounts = payouts.amounts * np.any([_seen(timeline) for timeline in timelines], axis=0)
    dates = np.unique(
        np.concatenate([timeline.dates if timeline.fixings is None else timeline.fixings for timeline in timelines])
    )
    felt = amounts.any(axis=1)
    times = on_dates(payouts.times, dates)
    last_fixing = max(timeline.maturity if timeline.fixings is None else timeline.fixings[-1] for timeline in timelines)
    if not is_escrowed(process):  # an escrow holds later dividends too
        felt &= times <= last_fixing
    return Payouts(times[felt], amounts[felt])


def formulations(process: Process, timelines: Sequence[Timeline], payouts: Payouts) -> list[Process]:
    """The processes in which the timelines can be solved, the better first: with falling spots, or less the escrow.

    Without variance the two conventions agree, as long as the dividends leave something of the spots.
    """
    if not len(payouts.times):
        return [process]
    if any(timeline.extremum is not None for timeline in timelines):
        raise InputError(
            "contract is a lookback, which takes no cash_dividends: its formula needs a log-price whose moves do not "
            "depend on where it stands"
        )
    has_variance = any(process.deviations(timeline.maturity)[_seen(timeline)].any() for timeline in timelines)
    has_fixings = any(timeline.fixings is not None for timeline in timelines)
    if has_variance and not is_escrowed(process):
        if has_fixings:
            raise InputError(
                "dividend_model is 'spot', under which an Asian's fixings are not lognormal; it needs 'escrowed'"
            )
        return [process]
    if not has_variance and any(timeline.american for timeline in timelines):
        raise InputError("vols is 0, but an American option with cash_dividends needs some volatility")
    if (payouts.worth(process, 0.0, just_before=True) >= process.spots).any():
        raise InputError("cash_dividends are worth more than the spot, which needs some volatility, and vols is 0")
    if not has_variance or has_fixings or all(timeline.is_european for timeline in timelines):
        return [less_escrow(process, payouts)]
    return [process, less_escrow(process, payouts)]


def _check_in_escrow(timeline: Timeline) -> None:
    if timeline.watch is not None:
        raise InputError("cash_dividends in escrow move the level of a watch, whose looks must then be spelled out")
    if timeline.american and timeline.watches_spots:
        raise InputError(
            "contract is an American barrier, which takes cash_dividends only on one asset, by the adaptive method on "
            "the CPU"
        )
    if timeline.wall is not None:
        raise InputError(
            "cash_dividends in escrow bend a barrier that is watched continuously, which then needs one Black-Scholes "
            "asset with some volatility, the adaptive method and the CPU; give the barrier dates, or take "
            "dividend_model 'spot'"
        )


def _in_escrow(process: Process, aggregate: Aggregate, time: float, just_before: bool = False) -> float:
    """The part of the aggregate that is in escrow at a time."""
    shares = aggregate.powers @ (process.escrow_at(time, just_before=just_before) / process.spots)
    if shares.any() and (aggregate.rule != "sum" or not aggregate.is_linear):
        raise InputError(
            "payoff is no sum of prices, so cash_dividends in escrow do more than move its strike; before the last "
            "ex-date it needs dividend_model 'spot', or one asset with the adaptive method on the CPU"
        )
    return float(aggregate.sizes @ shares)


def _less_escrow(process: Process, aggregate: Aggregate, event: Event, just_before: bool = False) -> Event:
    """An event on the spots, as one on the spots less their escrow."""
    shares = process.escrow_at(event.time, just_before=just_before) / process.spots
    where = event.where
    is_plain = where.side and np.ndim(where.level) == 0 and where.box is None and not event.amount.units
    if aggregate.rule in ("max", "min") and is_plain and shares.any() and not event.chooser:  # its level is a box
        outside = where.outside != (where.side != aggregate.inward)
        event = replace(event, where=Where(box=aggregate.all_beyond(float(where.level)), outside=outside))
    if (box := event.where.box) is not None:
        lower, upper = (np.log(np.maximum(np.exp(edges) - shares, _TINY)) for edges in (box.lower, box.upper))
        box = Box(np.where(lower > np.log(_TINY), lower, -np.inf), upper)
        event = replace(event, where=replace(event.where, box=box))
    if not event.amount.units and not event.where.side:
        return event
    return shifted(event, _in_escrow(process, aggregate, event.time, just_before))


def mean_escrow(timeline: Timeline, process: Process) -> float:
    """The part of a mean over the timeline's fixings that is in escrow."""
    assert timeline.fixings is not None
    if not process.holds_escrow:
        return 0.0
    dates = timeline.fixings.tolist()
    averaging = timeline.averaging
    if averaging is not None and averaging.is_geometric:
        if (timeline.aggregate.powers * process.escrow_at(dates[0])).any():
            raise InputError("payoff is geometric, so an Asian takes no cash_dividends after its first fixing to come")
        return 0.0
    in_escrow = [_in_escrow(process, timeline.aggregate, date) for date in dates]
    return float(np.mean(in_escrow) if averaging is None else averaging.weights @ in_escrow)


def with_dividends(stated: Timeline, process: Process, payouts: Payouts) -> Timeline:
    """The `simplified` timeline with its ex-dates.

    On each come a holder's last chance to exercise, the fall of the spots, and then the contract's events.
    """
    if process.holds_escrow:
        _check_in_escrow(stated)
    timeline = simplified(stated, process, payouts.times.tolist())
    if not len(payouts.times) or not (amounts := payouts.amounts * _seen(timeline)).any():
        return timeline
    if timeline.fixings is not None:
        return replace(timeline, events=[shifted(timeline.events[0], mean_escrow(timeline, process))])
    exercise = timeline.exercise
    own_times = {event.time for event in timeline.events}
    times = payouts.times.tolist()
    before = []
    after = list(timeline.events)
    if exercise is not None:
        before = [replace(exercise, time=time) for time in times if stated.american or time in own_times]
        after += [event for event in before if timeline.american and event.time not in own_times]
    falls = [ex_dividend(time, amount / process.spots) for time, amount in zip(times, amounts, strict=True)]
    if process.holds_escrow:
        rest_of = partial(_less_escrow, process, timeline.aggregate)
        before = [rest_of(event, True) for event in before]
        falls = []
        after = [rest_of(event) for event in after]
        if exercise is not None:
            moving = partial(_exercise_at, process, timeline.aggregate, exercise)
            timeline = replace(timeline, exercise=rest_of(exercise, True), moving_exercise=moving)
    return replace(timeline, events=sorted([*before, *falls, *after], key=lambda event: event.time))


def _exercise_at(process: Process, aggregate: Aggregate, exercise: Event, time: float) -> Event:
    return _less_escrow(process, aggregate, replace(exercise, time=time))


def looks_before_last_ex_date(timeline: Timeline, payouts: Payouts) -> bool:
    """Whether an event looks at the spots while some of them is in escrow."""
    last = payouts.times[-1]
    if timeline.exercise is not None:
        return bool(timeline.american or timeline.events[0].time <= last)
    return any(event.time < last and (event.amount.units or not event.where.is_everywhere) for event in timeline.events)
