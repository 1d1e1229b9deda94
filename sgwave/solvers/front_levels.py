"""The mesh and the steps on each level of `FrontLayout`.

The constants set only how much work a level spends where. They were chosen on random Black-Scholes puts and calls, so
that no one of them leads the error. A level refines all of them at once, so two levels share no error of their own.
"""

import math
from dataclasses import dataclass

import numpy as np

from ..backends.tables import Floats

# A moving frame carries the kink, and a long step leaves a ripple ahead of it that can outweigh the loss which places
# the front. The first steps are long beside their own age, so over them the front is held.
HELD_STEPS = 2
MEAN_DEPTH = math.sqrt(math.pi / 8)  # of the sources that a fixed end feels, in deviations

_DEGREE = 5  # on level 0, as are the next three
_HELD = 0.1  # the root of the share of the time for which the front is held
_STEPS = 1.9  # for each factor e in the root of time
_PRECISION = 0.01
_MORE_STEPS = 1.3  # a level
_WIDTH = 1.5  # of an element, in the lengths that it must resolve


@dataclass(frozen=True)
class Scales:
    """The lengths of a problem over its whole duration. `extent` must be enough. The rest need only be about right."""

    volatility: float  # a kink is smoothed over this times the root of its age
    layer: float  # the width at which the solution's shape beside the front stops growing
    retreat: float  # how far the front moves
    travel: float  # how far the drift carries a kink away from the front
    extent: float  # how far left of 0 the solution becomes constant
    wake: float = 0.0  # how much farther than the travel there are copies of the kink


@dataclass(frozen=True)
class FrontLevel:
    """Each raises the degree, halves the root of the time for which the front is held, and takes more steps."""

    scales: Scales
    number: int

    @property
    def degree(self) -> int:
        """Of every element."""
        return _DEGREE + self.number

    @property
    def precision(self) -> float:
        """Newton's last correction, beside the front's usual move in a step. About its square is left."""
        return _PRECISION / 2**self.number

    def roots(self, duration: float) -> list[float]:
        """The roots of the times between steps, from 0. They are geometric while the solution is self-similar."""
        deviation = self.scales.volatility * math.sqrt(duration)
        settled = min(self.scales.layer / deviation, 1.0)
        held = _HELD / 2**self.number * settled
        table = held ** np.linspace(1.0, 0.0, 200)
        # Steps are equal in a clock that runs slower once the layer has settled, and faster toward the end, where
        # the derivative in time is read, and with the distance that a kink travels.
        clock = np.log(table) - np.log(np.hypot(1.0, table / settled / 3)) / 2
        clock += 1.5 * table + table**2 * self.scales.travel / deviation / 2
        count = math.ceil(_STEPS * _MORE_STEPS**self.number * (clock[-1] - clock[0]))
        free = np.interp(np.linspace(clock[0], clock[-1], count + 1), clock, table)
        return [math.sqrt(duration) * root for root in (0.0, held / 2, *free.tolist())]

    def edges(self, duration: float, held: float, kink: float) -> Floats:
        """Up to the front at 0. `held` is the root of the time held, and an edge lies at the distance `kink`."""
        scales = self.scales
        deviation = scales.volatility * math.sqrt(duration)
        finest = _WIDTH * scales.volatility * held
        swept = scales.retreat + scales.travel + scales.wake + 2 * deviation

        def width(distance: float) -> float:
            """Of the element that starts at this distance from the front. Elements double away from each feature."""
            toward_front = max(distance, finest)
            behind_front = _WIDTH * deviation + max(distance - swept, 0.0)
            behind_kink = _WIDTH * deviation + max((kink - distance) / 2 - deviation, distance - kink - swept, 0.0)
            toward_kink = max(deviation, (kink - distance) / 2, distance - kink)
            of_obstacle = _WIDTH + max(distance - kink - scales.retreat, 0.0) / 2  # exp(x) must be resolved too
            return min(toward_front, behind_front, behind_kink, toward_kink, of_obstacle)

        distances = [0.0]
        while (last := distances[-1]) < kink + 2 * scales.retreat + 1.5 * scales.extent:
            step = width(last)
            if last < kink < last + 2 * step:  # reach the kink without a sliver
                distances.append(kink if kink < last + 1.3 * step else (last + kink) / 2)
            else:
                distances.append(last + step)
        return -np.array(distances[::-1])
