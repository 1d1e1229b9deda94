"""Checks of user input. Each raises an `InputError` that names the field, the value and what is allowed."""

import difflib
import numbers
import reprlib
from collections.abc import Collection, Iterable, Mapping
from typing import Any, NoReturn

import numpy as np
from numpy.typing import NDArray

from .errors import InputError, shortened

Floats = NDArray[Any]  # float64

LARGEST = 1e100  # of any number; squares and products must stay finite


def refuse(field: str, value: object, allowed: str) -> NoReturn:
    """Raise the standard error."""
    shown = value.tolist() if isinstance(value, np.ndarray | np.generic) else value
    try:
        text = reprlib.repr(shown)
    except ValueError:  # an integer too long to print
        text = "a huge number"
    raise InputError(f"{field} is {text}; it must be {allowed}")


def listed(values: Iterable[object], most: int = 5) -> str:
    """The first few for a message, each cut short, and how many more there are."""
    values = list(values)
    first = ", ".join(shortened(str(value), 60) for value in values[:most])
    return f"{first} and {len(values) - most:,} more" if len(values) > most else first


def suggestion(word: object, known: Iterable[str]) -> str:
    """A hint at the nearest known word, or nothing."""
    close = difflib.get_close_matches(str(word).lower(), list(known), 1) if isinstance(word, str) else []
    return f" (did you mean {close[0]!r}?)" if close else ""


def choice(field: str, value: object, options: Collection[str]) -> str:
    """One of the options."""
    if not isinstance(value, str) or value not in options:
        refuse(field, value, f"one of {listed(map(repr, options), 24)}{suggestion(value, options)}")
    return value


def choices(field: str, values: Any, options: Collection[str]) -> tuple[str, ...]:
    """Any number of the options, each once."""
    values = [] if values is None else [values] if isinstance(values, str) else values
    if not np.iterable(values) or isinstance(values, Mapping):
        refuse(field, values, "a list of names")
    return tuple(dict.fromkeys(choice(f"an entry of {field}", value, options) for value in values))


def flag(field: str, value: object) -> bool:
    """True or False."""
    if not isinstance(value, bool | np.bool_):
        refuse(field, value, "true or false")
    return bool(value)


def _is_real(value: object) -> bool:
    return isinstance(value, numbers.Real) and not isinstance(value, bool)


def length_of(value: Any) -> int | None:
    """None for a scalar."""
    try:
        return None if isinstance(value, str) else len(value)
    except (TypeError, OverflowError):
        return None


def array(
    field: str, value: Any, low: float = -LARGEST, high: float = LARGEST,
    *, above: bool = False, most_axes: int = 1, longest: int | None = None,
) -> Floats:  # fmt: skip
    """A read-only array of finite numbers in [low, high], or with `above` in (low, high].

    A value with more than `longest` entries is refused before it is copied.
    """
    if longest is not None and (length := length_of(value) or 0) > longest:
        raise InputError(f"{field} has {length:,} entries; at most {longest:,} are allowed")
    shape = ("a number", "a number or a list of numbers", "a number or a matrix of numbers")[most_axes]
    try:
        typed = type(value) is float or getattr(getattr(value, "dtype", None), "kind", "O") in "iuf"
        entries = np.asarray(value, None if typed else object)
        if np.ma.is_masked(value) or entries.ndim > most_axes or not entries.size:
            refuse(field, value, shape)
        if not typed and not all(map(_is_real, {type(entry): entry for entry in entries.flat}.values())):
            refuse(field, value, shape)
        result = np.array(entries, np.float64)
    except (TypeError, ValueError, OverflowError):
        refuse(field, value, shape)
    good = (result > low if above else result >= low) & (result <= high)
    if not good.all():
        at = np.unravel_index(np.argmin(good), result.shape)
        lower = [] if low == -LARGEST else [f"{'above' if above else 'at least'} {low:g}"]
        upper = [f"at most {high:g}"] if high < LARGEST else [] if lower and result[at] <= low else ["finite"]
        huge = " (below 1e100 in size)" if LARGEST < abs(result[at]) < np.inf else ""
        refuse(field + "".join(f"[{i}]" for i in at), result[at], " and ".join(lower + upper) + huge)
    result.flags.writeable = False
    return result


def number(field: str, value: object, low: float = -LARGEST, high: float = LARGEST, *, above: bool = False) -> float:
    """One finite number in [low, high], or with `above` in (low, high]."""
    if type(value) is float and (low < value if above else low <= value) and value <= high:
        return value  # many times faster than by way of an array
    return float(array(field, value, low, high, above=above, most_axes=0))


def whole(field: str, value: Any, low: int, high: int) -> int:
    """A whole number in [low, high]."""
    if not _is_real(value) or not low <= value <= high or value != int(value):
        refuse(field, value, f"a whole number from {low:,} to {high:,}")
    return int(value)


def labels_of(value: Any) -> tuple[str, ...] | None:
    """The keys of a mapping, or the index of a pandas object unless it merely counts."""
    if isinstance(value, Mapping):
        return tuple(map(str, value))
    index = getattr(value, "index", None)
    if index is None or callable(index) or list(index) == list(range(len(index))):
        return None
    return tuple(map(str, index))


def distinct_names(field: str, values: Any) -> tuple[str, ...]:
    """At least one string, and none twice."""
    names = () if isinstance(values, str | Mapping) or not np.iterable(values) else tuple(values)
    if not names or not all(isinstance(name, str) for name in names) or len(set(names)) < len(names):
        refuse(field, values, "a list of distinct names")
    return tuple(map(str, names))


def order_of(field: str, labels: tuple[str, ...], names: tuple[str, ...] | None) -> list[int]:
    """Where each asset's name stands among the labels of a field."""
    if names is None:
        raise InputError(f"{field} is given by name, but the assets have no names; give the model `names`")
    places = {label: place for place, label in enumerate(labels)}
    if len(places) < len(labels):
        raise InputError(f"{field} names an asset twice")
    for label in labels:
        if label not in names:
            raise InputError(f"{field} names {label!r}, which is not an asset of the model{suggestion(label, names)}")
    if missing := [name for name in names if name not in places]:
        raise InputError(f"{field} has no entry for {reprlib.repr(missing)}; every asset needs one")
    return [places[name] for name in names]


def per_asset(
    field: str, value: Any, count: int, names: tuple[str, ...] | None, low: float = -LARGEST, high: float = LARGEST,
    *, above: bool = False,
) -> Floats:  # fmt: skip
    """One number for each asset. A scalar stands for all, and labelled values are matched by name."""
    labels = labels_of(value)
    if isinstance(value, Mapping) and value:
        value = [number(f"{field}[{name}]", entry, low, high, above=above) for name, entry in value.items()]
    result = array(field, value, low, high, above=above)
    if labels is not None:
        result = result[order_of(field, labels, names)]
    elif result.ndim and len(result) != count:
        raise InputError(f"{field} has {len(result)} entries; it must be one number, or one for each of {count} assets")
    result = np.full(count, result)
    result.flags.writeable = False
    return result


def assign(instance: object, **fields: object) -> None:
    """Set the checked fields of a frozen dataclass."""
    for name, value in fields.items():
        object.__setattr__(instance, name, value)
