"""Which strikes of a timeline share a mesh, and how their values are put together again."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ...checks import Floats
from ...contracts.timeline import Timeline
from ...models import Process
from ...models.levy.log_price import log_price_of
from ...pricing.derivatives import Derivatives, Readable
from ...pricing.simplify import with_fixed_stops
from .geometry import LineGeometry

_MOST_SHARING = 200  # strikes on one mesh; the memory of their loads grows like the square
_SMOOTH = 60.0  # strikes share a mesh if their kinks are smoothed to this part of a standard deviation


@dataclass(frozen=True)
class _Scaled:
    """A batch from one strike: the price at `ratios` times that strike is ratio^degree times that at spot / ratio."""

    value: Readable
    ratios: Floats
    degree: int

    def read(self, points: Floats, order: int) -> Derivatives:
        one = self.value.read((points[:, 0] - np.log(self.ratios)[:, None]).reshape(-1, 1), order)
        each = one.mapped(lambda part: part.reshape(len(self.ratios), len(points), *part.shape[2:]))
        return each.times(self.ratios[:, None] ** self.degree)


@dataclass(frozen=True)
class _Joined:
    """A batch from groups of its strikes."""

    groups: Sequence[Readable]

    def read(self, points: Floats, order: int) -> Derivatives:
        joined, *others = (group.read(points, order) for group in self.groups)
        for other in others:
            joined = joined.merged(other, lambda first, second: np.concatenate([first, second]))
        return joined


def _scaling(timeline: Timeline) -> tuple[Floats, int] | None:
    """If each strike's timeline is the first one's in other units: their ratios, and the amounts' degree in them."""
    if timeline.strikes == 1 or timeline.watches_spots or timeline.dividends or np.ndim(timeline.scale):
        return None
    levels = [np.broadcast_to(event.where.level, timeline.strikes) for event in timeline.events if event.where.side]
    if not levels or (levels[0] <= 0).any():
        return None
    ratios = levels[0] / levels[0][0]
    degree = 1 if any(event.amount.units for event in timeline.events) else 0
    cash = [np.broadcast_to(event.amount.cash, timeline.strikes) for event in timeline.events]
    in_first_units = np.vstack([np.array(levels) / ratios, np.array(cash) / ratios**degree])
    return (ratios, degree) if np.allclose(in_first_units, in_first_units[:, :1], rtol=1e-14, atol=0.0) else None


@dataclass(frozen=True)
class StrikeGroups:
    """The geometry of each group. With a `scaling`, the only one is that of the first strike."""

    geometries: Sequence[LineGeometry]
    scaling: tuple[Floats, int] | None = None

    @classmethod
    def of(cls, process: Process, timeline: Timeline, radius: float) -> "StrikeGroups":
        """For prices within `radius` of today's spot."""
        is_digital = timeline.american and not timeline.exercise_at(0.0).amount.units  # each stops at its own level

        def geometry(strikes: slice, focus: Floats) -> LineGeometry:
            group = timeline if timeline.strikes == 1 else timeline.for_strikes(strikes)
            if is_digital and group.wall is None and not group.dividends:
                group = with_fixed_stops(group, process, anywhere=True)
            return LineGeometry.of(process, group, focus, radius)

        if not is_digital and (scaling := _scaling(timeline)):
            return cls([geometry(slice(0, 1), -np.log(scaling[0]))], scaling)
        size = 1
        if timeline.strikes > 1 and not is_digital:
            log_price = log_price_of(process, 0.0, timeline.maturity, 0)
            size = _MOST_SHARING if _SMOOTH * log_price.smoothing() > log_price.spread else 1
        return cls([geometry(slice(start, start + size), np.zeros(1)) for start in range(0, timeline.strikes, size)])

    def with_boundary_at(self, times: tuple[float, ...]) -> "StrikeGroups":
        """The same for an American whose exercise boundary is wanted at these times, which become dates."""

        def dated(geometry: LineGeometry) -> LineGeometry:
            timeline = geometry.timeline
            rights = [replace(timeline.exercise_at(time), time=time) for time in times if time > 0]
            events = sorted([*timeline.events, *rights], key=lambda event: event.time)
            return replace(geometry, timeline=replace(timeline, events=events), boundary_times=times)

        return replace(self, geometries=[dated(geometry) for geometry in self.geometries])

    def joined(self, values: Sequence[Readable]) -> Readable:
        """The value of the whole batch, from that of each group."""
        return _Joined(values) if self.scaling is None else _Scaled(values[0], *self.scaling)

    def joined_moves(self, moves: Sequence[Floats]) -> Floats:
        """The same for moves of shape (strikes, times, 2) that go with the strike."""
        return np.concatenate(moves) if self.scaling is None else moves[0] + np.log(self.scaling[0])[:, None, None]
