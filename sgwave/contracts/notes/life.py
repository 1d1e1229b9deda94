"""A note's past: what its closes have settled, or what its given state says, and so what is left of it."""

import datetime
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from ...errors import InputError
from ...times import has_dates, in_years, years
from .closes import Performances
from .dates import Call, Coupon, Day, NoteDates, shown
from .final import Final
from .outstanding import Outstanding, Trigger

if TYPE_CHECKING:
    from .note import Note

_A_DAY = datetime.timedelta(1)
_ADVICE = "give it, or roll the note with its closes"


class CashFlow(NamedTuple):
    """An amount that has been earned, as a share of the notional."""

    observed: Day
    paid: Day
    kind: str
    amount: float


@dataclass
class Standing:
    """Where a note stands once all the days before `open_from` have been observed. `missed` are coupons in memory."""

    open_from: Day
    knocked_in: bool = False
    missed: list[float] = field(default_factory=list)
    flows: list[CashFlow] = field(default_factory=list)
    has_ended: bool = False


def _by_day(rows: list[Any]) -> dict[Day, list[Any]]:
    found: dict[Day, list[Any]] = {}
    for row in rows:
        found.setdefault(row.observed, []).append(row)
    return found


def _is_called(note: "Note", call: Call, performances: Performances) -> bool:
    if call.by_issuer and note.called != call.observed:
        return False
    return performances.reaches(call.level, call.observed)


def rolled_on(
    note: "Note", dates: NoteDates, standing: Standing, performances: Performances, today: datetime.date
) -> None:
    """Move the standing on through the closes. Today's observations stay open until today has a close."""
    last = today if today in performances.days else today - _A_DAY
    coupons, calls, looks = _by_day(dates.coupons), _by_day(dates.calls), set(dates.looks)
    touches = set()
    if note.knock_in is not None and note.knock_in.is_watched("continuous"):
        touches = {day for day in performances.days_below(note.knock_in.level) if day > note.start}
    for day in sorted({*coupons, *calls, *looks, *touches, note.maturity}):
        if standing.has_ended or not standing.open_from <= day <= last:
            continue
        if note.knock_in is not None and not standing.knocked_in:
            standing.knocked_in = day in touches or (
                day in looks and not performances.reaches(note.knock_in.level, day)
            )
        for coupon in coupons.get(day, ()):
            if performances.reaches(coupon.level, day):
                standing.flows.append(CashFlow(day, coupon.paid, "coupon", coupon.amount + sum(standing.missed)))
                standing.missed = []
            elif note.has_memory:
                standing.missed.append(coupon.amount)
        if call := next((call for call in calls.get(day, ()) if _is_called(note, call, performances)), None):
            standing.flows.append(CashFlow(day, call.paid, "call", call.amount))
            standing.has_ended = True
        elif day == note.maturity:
            final = Final.of(note.knock_in.final if note.knock_in and standing.knocked_in else note.final)
            is_flat = not final.levels and not final.pieces[0].units
            amount = float(final.at(1.0 if is_flat else performances.on(day)))
            standing.flows.append(CashFlow(day, dates.paid, "final", round(amount, 13)))
            standing.has_ended = True
    if note.called is not None and note.called <= last and all(f[::2] != (note.called, "call") for f in standing.flows):
        raise InputError(f"called is {note.called}, but by the closes the note could not be called on that day")
    standing.open_from = max(standing.open_from, last + _A_DAY)


def _given_knock_in(note: "Note", dates: NoteDates, today: Day, has_started: bool) -> bool:
    """With years the past is not listed, so any watch but that of the maturity may have had looks in it."""
    knock_in = note.knock_in
    if knock_in is None:
        return False
    if knock_in.is_watched("continuous") or (knock_in.is_watched("daily") and not has_dates(note.start)):
        was_watched = has_started
    else:
        was_watched = bool(dates.looks) and dates.looks[0] < today
    if note.knocked_in is None and was_watched:
        raise InputError(f"knocked_in is missing, but the note has been watched before today; {_ADVICE}")
    may_have_past = not has_dates(today) and note.start != 0 and not knock_in.is_watched("maturity")
    began_today = knock_in.is_watched("continuous") and note.start == today
    if note.knocked_in and not (was_watched or may_have_past or began_today):
        raise InputError("knocked_in is true, but the knock-in has not been watched before today; is start missing?")
    return bool(note.knocked_in)


def _given_missed(note: "Note", dates: NoteDates, past: list[Coupon], today: Day) -> list[float]:
    given = note.missed_coupons
    could_miss = [coupon for coupon in past if coupon.level is not None]
    if given is None:
        if note.has_memory and could_miss:
            raise InputError(f"missed_coupons is missing, but the note has memory and coupons before today; {_ADVICE}")
        return []
    count = len(given) if np.ndim(given) else given
    is_past_listed = has_dates(today) or note.start == 0 or bool(past)
    if is_past_listed and count > len(could_miss):
        raise InputError(f"missed_coupons counts {count}, but only {len(could_miss)} could be missed before today")
    if np.ndim(given):
        return list(given)
    if is_past_listed:
        return [coupon.amount for coupon in past[len(past) - count :]]
    if count and np.ptp([coupon.amount for coupon in dates.coupons]) > 1e-12:
        raise InputError("missed_coupons is a number, but the coupons differ by date; list the missed amounts")
    return [dates.coupons[0].amount] * count if count else []


def _given_flows(note: "Note", past: list[Coupon], missed: int, today: Day) -> list[CashFlow]:
    """The coupons that have been observed, and are still to be paid."""
    if note.owed is not None:
        for day in note.owed:
            if day < today:
                raise InputError(f"owed has {shown(day)}, which is before today; it lists what is still to be paid")
        return [CashFlow(None, day, "coupon", amount) for day, amount in note.owed.items()]
    unpaid = [coupon for coupon in past[: len(past) - missed] if coupon.paid >= today]
    for coupon in unpaid:
        is_known = coupon.level is None or (note.has_memory and len(past) - missed == 1)
        if not is_known:
            raise InputError(
                f"owed is missing, but the coupon of {shown(coupon.observed)} is paid on {shown(coupon.paid)}, and "
                f"depends on the closes; {_ADVICE}"
            )
    return [CashFlow(coupon.observed, coupon.paid, "coupon", coupon.amount) for coupon in unpaid]


def _given_call(note: "Note", dates: NoteDates, today: Day) -> Standing:
    """A note that has been called has no other state that matters, but for its last coupons."""
    past = [coupon for coupon in dates.coupons if coupon.observed <= note.called]
    call = next(call for call in dates.calls if call.observed == note.called)
    unpaid = any(coupon.paid >= today for coupon in past)
    missed = _given_missed(note, dates, past, today) if unpaid and note.owed is None else []
    flows = [*_given_flows(note, past, len(missed), today), CashFlow(call.observed, call.paid, "call", call.amount)]
    return Standing(today, flows=flows, has_ended=True)


def given_standing(note: "Note", dates: NoteDates, today: Day, has_started: bool) -> Standing:
    """From the state keys of a note that has not been rolled. They must say all that its value depends on."""
    if note.called is not None:
        return _given_call(note, dates, today)
    if note.maturity < today:
        raise InputError(f"maturity is {note.maturity}, before today, {today}; roll the note for what it still pays")
    past = [coupon for coupon in dates.coupons if coupon.observed < today]
    knocked_in = _given_knock_in(note, dates, today, has_started)
    missed = _given_missed(note, dates, past, today)
    return Standing(today, knocked_in, missed, _given_flows(note, past, len(missed), today))


def restated(note: "Note", dates: NoteDates, rolled: Standing) -> Standing:
    """A copy, with the knock-in or the call that the note was given after it was rolled."""
    if note.owed is not None or np.ndim(note.missed_coupons) or note.missed_coupons != len(rolled.missed):
        raise InputError("missed_coupons or owed is given, but the closes of a rolled note have settled them")
    standing = Standing(rolled.open_from, bool(note.knocked_in), [*rolled.missed], [*rolled.flows], rolled.has_ended)
    if note.called is not None and note.called < rolled.open_from:
        call = next(call for call in dates.calls if call.observed == note.called)
        standing.flows = [flow for flow in rolled.flows if flow.observed <= note.called]
        if all(flow.kind != "call" for flow in standing.flows):
            standing.flows = [flow for flow in standing.flows if flow.kind == "coupon"]
            standing.flows.append(CashFlow(call.observed, call.paid, "call", call.amount))
        standing.has_ended = True
    return standing


def carried_to(note: "Note", dates: NoteDates, standing: Standing, today: datetime.date) -> Standing:
    """That of a rolled note on a later day, if no close since then matters."""
    if today < standing.open_from - _A_DAY:
        raise InputError(f"today is {today}, but the note has been rolled to {standing.open_from - _A_DAY}")
    if standing.has_ended:
        return standing
    skipped = [coupon for coupon in dates.coupons if standing.open_from <= coupon.observed < today]
    days = [row.observed for row in (*skipped, *dates.calls) if row.level is not None]  # type: ignore[attr-defined]
    if note.called is not None:
        raise InputError(f"called is {note.called}, after the note's last closes; roll it on")
    days += [note.maturity] if standing.knocked_in else [note.maturity, *dates.looks]
    if unseen := [day for day in days if standing.open_from <= day < today]:
        raise InputError(f"today is {today}, but the note has not seen the closes of {min(unseen)}; roll it on")
    flows = [CashFlow(coupon.observed, coupon.paid, "coupon", coupon.amount) for coupon in skipped]
    return Standing(max(standing.open_from, today), standing.knocked_in, standing.missed, standing.flows + flows)


def outstanding(note: "Note", dates: NoteDates, standing: Standing, today: Day, valued_on: Any) -> Outstanding:
    """What is still to come, in years. `today` is 0 for a note in years, whose spread may still need `valued_on`."""

    def time(day: Day) -> float:
        return years("maturity", day, valued_on)

    def ahead(rows: list[Any]) -> tuple[Any, ...]:
        kept = (row for row in rows if row.observed >= standing.open_from)
        return tuple(row._replace(observed=time(row.observed), paid=time(row.paid)) for row in kept)

    owed = [(time(flow.paid), flow.amount) for flow in standing.flows if flow.paid >= today]
    spread = in_years("spread", note.spread, valued_on)
    if standing.has_ended:
        return Outstanding(note.payoff, note.notional, spread, owed)
    knock_in, final, trigger = note.knock_in, Final.of(note.final), None
    looks = [time(day) for day in dates.looks if day >= standing.open_from]
    if knock_in is not None and standing.knocked_in:
        final = Final.of(knock_in.final)
    elif knock_in is not None and (looks or knock_in.is_watched("continuous")):
        trigger = Trigger(knock_in.level, looks or None, Final.of(knock_in.final))
    return Outstanding(
        note.payoff, note.notional, spread, owed, maturity=time(note.maturity), paid=time(dates.paid), final=final,
        coupons=ahead(dates.coupons), memory=note.has_memory, arrears=sum(standing.missed), calls=ahead(dates.calls),
        trigger=trigger,
    )  # fmt: skip
