"""The value of a state between the events of one date.

A projection blurs a cut. If the next event cut the result again at the same level, as a coupon and a call often do, the
error would fall only like the width of a cell. So the events of a date are composed first, as a sum of conditions that
each hold amounts and uncut functions, and every condition is projected once.
"""

from collections.abc import Hashable, Iterable
from dataclasses import dataclass, field, replace
from typing import Generic

import numpy as np

from ..contracts.timeline import EVERYWHERE, NOTHING, Amount, Where
from .discretisation import Discretisation, Function


@dataclass(frozen=True)
class Layer(Generic[Function]):
    """Where a condition holds, which is never an `outside` one: an amount, plus weighted functions by their `id`."""

    where: Where
    amount: Amount = NOTHING
    functions: dict[int, tuple[float, Function]] = field(default_factory=dict)

    @classmethod
    def of(cls, u: Function) -> "Layer[Function]":
        """A function everywhere."""
        return cls(EVERYWHERE, functions={id(u): (1.0, u)})

    @property
    def pays(self) -> bool:
        """Whether there is an amount."""
        return bool(self.amount.units or np.any(self.amount.cash))

    def times(self, factor: float) -> "Layer[Function]":
        """A multiple."""
        functions = {key: (factor * weight, u) for key, (weight, u) in self.functions.items()}
        return Layer(self.where, Amount(factor * self.amount.units, factor * self.amount.cash), functions)

    def plus(self, other: "Layer[Function]") -> "Layer[Function]":
        """The sum with a layer of the same condition."""
        functions = dict(self.functions)
        for key, (weight, u) in other.functions.items():
            functions[key] = weight + functions.get(key, (0.0, u))[0], u
        amount = Amount(self.amount.units + other.amount.units, self.amount.cash + other.amount.cash)
        return Layer(self.where, amount, {key: term for key, term in functions.items() if term[0]})


def times(layers: Iterable[Layer[Function]], factor: float) -> list[Layer[Function]]:
    """A multiple of a sum of layers."""
    return [layer.times(factor) for layer in layers]


def _both(one: Where, other: Where) -> list[tuple[float, Where]]:
    """That two conditions hold, as a weighted sum of conditions."""
    box = one.box or other.box if one.box is None or other.box is None else one.box.within(other.box)
    if not one.side or not other.side:
        return [(1.0, replace(one if one.side else other, box=box))]
    farther = (np.maximum if one.side > 0 else np.minimum)(one.level, other.level)
    if one.side == other.side:
        return [(1.0, Where(one.side, farther, box))]
    return [(1.0, replace(one, box=box)), (-1.0, Where(one.side, farther, box))]


def key_of(where: Where) -> Hashable:
    edges = None if where.box is None else (where.box.lower.tobytes(), where.box.upper.tobytes())
    return where.side, np.asarray(where.level, float).tobytes() if where.side else None, edges


def merged(layers: Iterable[Layer[Function]]) -> list[Layer[Function]]:
    """The same sum with each condition once."""
    found: dict[Hashable, Layer[Function]] = {}
    for layer in layers:
        key = key_of(layer.where)
        found[key] = found[key].plus(layer) if key in found else layer
    return [layer for layer in found.values() if layer.functions or layer.pays]


def restricted(layers: list[Layer[Function]], where: Where) -> list[Layer[Function]]:
    """The sum where a condition holds, and nothing elsewhere."""
    if where.outside:
        return layers + times(restricted(layers, replace(where, outside=False)), -1.0)
    return [replace(layer.times(sign), where=both) for layer in layers for sign, both in _both(layer.where, where)]


def weighted_sum(space: Discretisation[Function], terms: Iterable[tuple[float, Function]]) -> Function | None:
    """None stands for nothing."""
    total = None
    for weight, u in terms:
        if total is None:
            total = u if weight == 1 else space.add(space.nothing(), weight, u)
        else:
            total = space.add(total, weight, u)
    return total


def _parts(
    layers: list[Layer[Function]], space: Discretisation[Function], time: float
) -> Iterable[tuple[float, Function]]:
    for layer in layers:
        if layer.where.is_everywhere:
            yield from layer.functions.values()
            if layer.pays:
                yield 1.0, space.gain(time, layer.amount, None, EVERYWHERE, False)
            continue
        sign = -1.0 if any(weight > 0 for weight, _ in layer.functions.values()) else 1.0  # often saves a negation
        given_up = weighted_sum(space, layer.times(-sign).functions.values())
        yield sign, space.gain(time, layer.times(sign).amount, given_up, layer.where, False)


def projected(layers: list[Layer[Function]], space: Discretisation[Function], time: float) -> Function | None:
    """The sum as one function of the space, or None if it is nothing."""
    return weighted_sum(space, _parts(layers, space, time))
