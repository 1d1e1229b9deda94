"""A note's terms for the eye: as text, as a notebook's table, and as a picture of the payment at maturity."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from ...display.figures import new_figure, plot_path, save_figure
from ...display.tables import html_table
from .dates import Day, NoteDates, shown
from .final import Final

if TYPE_CHECKING:
    from .note import Note

_MOST_ROWS = 64  # five years of monthly dates; a longer schedule shows its two ends
_MOST_NAMES = 8


def _percent(share: float) -> str:
    return f"{100 * share:.6g}%"


def _final_in_words(points: Any) -> str:
    if not np.ndim(points):
        return _percent(points)
    return ", ".join(f"{_percent(amount)} at {_percent(level)}" for level, amount in points)


def _assets(initial: Any) -> str:
    if isinstance(initial, Mapping):
        entries = [f"{name} {price:g}" for name, price in initial.items()]
    else:
        entries = [f"{price:g}" for price in np.ravel(initial)]
    more = f" and {len(entries) - _MOST_NAMES} more" if len(entries) > _MOST_NAMES else ""
    return ", ".join(entries[:_MOST_NAMES]) + more


def _terms(note: "Note") -> dict[str, str]:
    """What does not belong to one date."""
    start = "today" if note.start is None else shown(note.start)
    terms = {
        "note": f"{note.on} of initial prices {_assets(note.initial)}",
        "life": f"{start} to {shown(note.maturity)}" + (f", calendar {note.calendar}" if note.calendar else ""),
        "notional": f"{note.notional:,.10g}",
        "final": _final_in_words(note.final),
    }
    if note.weights is not None:
        terms["weights"] = _assets(note.weights)
    if knock_in := note.knock_in:
        watch = knock_in.watch if isinstance(knock_in.watch, str) else "on dates"
        terms["knock-in"] = f"below {_percent(knock_in.level)}, watch {watch}; then {_final_in_words(knock_in.final)}"
    if note.has_memory:
        terms["memory"] = "missed coupons are paid with the next one"
    if note.spread:
        terms["spread"] = _percent(note.spread) if isinstance(note.spread, float) else "a curve"
    names = ("knocked_in", "missed_coupons", "called")
    if state := [f"{name} {getattr(note, name)}" for name in names if getattr(note, name) is not None]:
        terms["state"] = ", ".join(state)
    return terms


def _schedule(note: "Note", dates: NoteDates | None) -> list[list[str]]:
    """A heading and a row for each date, without the columns that are empty."""
    if dates is None:
        return [["The dates count from today; give start to see them."]]
    rows: dict[Day, dict[str, str]] = {}

    def enter(observed: Day, kind: str, amount: str, level: float | None, paid: Day) -> None:
        row = rows.setdefault(observed, {})
        row[kind] = amount
        if level is not None:
            row[f"{kind} from"] = _percent(level)
        if paid != observed:
            row[f"{kind} paid"] = shown(paid)

    for coupon in dates.coupons:
        enter(coupon.observed, "coupon", _percent(coupon.amount), coupon.level, coupon.paid)
    for call in dates.calls:
        enter(
            call.observed, "issuer's call" if call.by_issuer else "call", _percent(call.amount), call.level, call.paid
        )
    enter(note.maturity, "final", "yes", None, dates.paid)
    if note.knock_in is not None and not note.knock_in.is_watched("daily"):
        for day in dates.looks:
            rows.setdefault(day, {})["knock-in below"] = _percent(note.knock_in.level)
    kinds = ("coupon", "call", "issuer's call", "final")
    names = ["knock-in below", *(kind + detail for kind in kinds for detail in ("", " from", " paid"))]
    columns = [name for name in names if any(name in row for row in rows.values())]
    table = [[shown(day), *(rows[day].get(name, "") for name in columns)] for day in sorted(rows)]
    if len(table) > _MOST_ROWS:
        kept = _MOST_ROWS // 4
        table = [*table[:kept], [f"({len(table) - 2 * kept:,} more)", *[""] * len(columns)], *table[-kept:]]
    return [["observed", *columns], *table]


def text(note: "Note", dates: NoteDates | None) -> str:
    """For a terminal."""
    table = _schedule(note, dates)
    widths = [max(map(len, column)) for column in zip(*table, strict=True)]
    rows = ["  ".join(map(str.rjust, row, widths)).rstrip() for row in table]
    return "\n".join([*(f"{name:9} {words}" for name, words in _terms(note).items()), "", *rows])


def html(note: "Note", dates: NoteDates | None) -> str:
    """For a notebook."""

    heading, *rows = _schedule(note, dates)
    return html_table("; ".join(f"{name}: {words}" for name, words in _terms(note).items()), heading, rows)


def _draw(panel: Any, final: Final, low: float, high: float, **style: Any) -> None:
    """Between two performances. A step is drawn upright."""
    inner = [side for level in final.levels if low < level < high for side in (np.nextafter(level, 0.0), level)]
    performances = np.array([low, *inner, np.nextafter(high, 0.0)])
    panel.plot(100 * performances, 100 * final.at(performances), **style)


def plot(note: "Note", file: Any) -> Any:
    """See `Note.plot`."""
    path = None if file is None else plot_path(file)
    figure, [panel] = new_figure("Paid at maturity if never called, without the coupon", 1)
    final, knock_in = Final.of(note.final), note.knock_in
    knocked = final if knock_in is None else Final.of(knock_in.final)
    level = 0.0 if knock_in is None else knock_in.level
    widest = 1.25 * max(1.2, level, *final.levels, *knocked.levels)
    is_seen_at_maturity = knock_in is not None and isinstance(knock_in.watch, str)
    _draw(panel, final, level if is_seen_at_maturity else 0.0, widest, label="not knocked in" if knock_in else "final")
    if knock_in is not None:
        _draw(panel, knocked, 0.0, level if knock_in.is_watched("maturity") else widest, label="knocked in", ls="--")
        panel.axvline(100 * level, color="gray", linewidth=0.8, label="knock-in level")
    panel.set(xlabel=f"{note.on} performance, %", ylabel="% of the notional", xlim=(0, 100 * widest))
    panel.grid(alpha=0.3)
    panel.legend()
    if path is not None:
        save_figure(figure, path)
    return figure
