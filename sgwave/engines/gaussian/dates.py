"""What an `Induction` sends to its back end and reads back, gathered over many dates so that no date has to wait."""

from collections.abc import Callable, Hashable, Sequence
from typing import Generic, TypeVar

import numpy as np

from ...backends import Backend, Vector
from ...checks import Floats
from ...spaces.layout import Layout
from .lines import ENTRIES_AT_ONCE

When = TypeVar("When", bound=Hashable)


class DateTables(Generic[When]):
    """`tables_of` a date or a step, on the back end. Those that are `expected` next travel with it, in one transfer."""

    def __init__(
        self, backend: Backend, tables_of: Callable[[When], Sequence[Floats]], expected: Sequence[When]
    ) -> None:
        self._backend = backend
        self._tables_of = tables_of
        self._expected = expected
        self._places = {when: place for place, when in enumerate(expected)}
        self._sent: dict[When, list[Vector]] = {}

    def __getitem__(self, when: When) -> list[Vector]:
        if when not in self._places:
            return [self._backend.upload(table) for table in self._tables_of(when)]
        if when not in self._sent:
            self._send(self._expected[self._places[when] :])
        return self._sent[when]

    def _send(self, wanted: Sequence[When]) -> None:
        on_host = {}
        entries = 0
        for when in wanted:
            on_host[when] = self._tables_of(when)
            entries += sum(table.size for table in on_host[when])
            if entries > ENTRIES_AT_ONCE:
                break
        rest = self._backend.upload(np.concatenate([table.ravel() for tables in on_host.values() for table in tables]))
        self._sent = {when: [] for when in on_host}
        for when, tables in on_host.items():
            for table in tables:
                self._sent[when].append(rest[: table.size].reshape(table.shape))
                rest = rest[table.size :]


class BlockEffects:
    """What each block of lines adds to today's price. The parts of up to `room` events wait on the back end.

    A part is an array (lines, variants, strikes, columns of a strike), and `weights` is (lines, variants).
    """

    def __init__(self, backend: Backend, layout: Layout, weights: Floats, strikes: int, room: int) -> None:
        self._backend = backend
        self._layout = layout
        self._weights = weights
        self._room = room
        self._parts: Vector = None
        self._waiting = 0
        self._effects, self._sizes = np.zeros((2, len(layout.index_set), strikes))

    def add(self, part: Vector) -> None:
        """Count one more event."""
        if self._waiting == self._room:
            self._collect()
        if self._parts is None:
            self._parts = self._backend.empty((self._room, *part.shape))
        self._backend.combine(self._parts[self._waiting], 1.0, part)
        self._waiting += 1

    def totals(self) -> tuple[Floats, Floats]:
        """The sum over the events, and that of the absolute values: (blocks, strikes) each."""
        self._collect()
        return self._effects, self._sizes

    def _collect(self) -> None:
        if not self._waiting:
            return
        parts = self._backend.download(self._parts[: self._waiting])
        values = parts.reshape(self._waiting, *self._weights.shape, self._effects.shape[1], -1)[..., 0]
        by_line = np.einsum("elvs,lv->els", values, self._weights)
        by_block = np.add.reduceat(by_line, self._layout.offsets[:-1], axis=1)
        self._effects = self._effects + by_block.sum(axis=0)
        self._sizes = self._sizes + np.abs(by_block).sum(axis=0)
        self._parts = None
        self._waiting = 0
