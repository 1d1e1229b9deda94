"""One asset under local volatility, for the many short steps of an American."""

import numpy as np

from ...checks import Floats
from ...contracts.timeline import Amount, Timeline, Where
from ...pricing.derivatives import Readable
from ...pricing.discretisation import Discretisation
from ...solvers.splitting import BandedSteps
from .coordinates import Coordinates
from .local_stepping import LocalStepping

_PLACES_AT_ONCE = 8000  # steps times places whose matrices are made together, which keeps them in the cache


class LocalLine(Discretisation[Floats]):
    """Functions are host arrays (B-splines, strikes), and it advances only from each of the `times` to the next.

    Where the holder starts to exercise, the gain has hardly any kink. So a Gauss rule projects it. There is no wall.
    """

    def __init__(self, coordinates: Coordinates, timeline: Timeline, stepping: LocalStepping, times: Floats) -> None:
        assert isinstance(stepping.steps, BandedSteps)
        self._coordinates = coordinates
        self._timeline = timeline
        self._stepping = stepping
        self._times = times.tolist()
        self._steps = stepping.steps
        forms = stepping.steps.forms
        self._forms = forms
        self._size = forms.axis.finest.size
        self._on_cells = np.arange(len(forms.values))[:, None] + np.arange(forms.axis.degree + 1)
        self._projection = (forms.axis.synthesis @ forms.axis.synthesis.T)[:, self._on_cells.ravel()]
        places = forms.places.reshape(len(forms.values), -1, 1)
        self._power = float(timeline.aggregate.powers[0, 0])
        self._aggregate = timeline.aggregate.at(places)[..., None]
        self._per_price = np.exp(-coordinates.tilt[0] * places)
        self._prepared: dict[float, list[tuple[Floats, float]]] = {}

    def to_splines(self, u: Floats) -> Floats:
        """From coefficients in the axis's own basis."""
        return np.asarray(self._steps.forms.axis.synthesis @ u)

    def from_splines(self, u: Floats) -> Floats:
        """The reverse."""
        return np.asarray(self._steps.analysis @ u)

    def nothing(self) -> Floats:
        return np.zeros((self._size, self._timeline.strikes))

    def add(self, u: Floats, weight: float, v: Floats) -> Floats:
        return u + weight * v

    def gain(self, time: float, amount: Amount, given_up: Floats | None, where: Where, optional: bool) -> Floats:
        assert optional and given_up is not None
        aggregate = self._aggregate * np.exp(-self._power * self._coordinates.motions[0].shift(time))
        held = self._forms.values @ given_up[self._on_cells]
        gain = np.maximum((amount.units * aggregate + amount.cash) * self._per_price - held, 0.0)
        if where.side:
            gain *= where.side * (aggregate - where.level) > 0
        return np.asarray(self._projection @ (self._forms.tests @ gain).reshape(-1, gain.shape[-1]))

    def advance(self, u: Floats, later: float, earlier: float) -> Floats:
        if later not in self._prepared:
            first = self._times.index(later)
            times = self._times[first : first + 2 + _PLACES_AT_ONCE // self._aggregate.size]
            self._prepared = dict(zip(times, self._stepping.banded_steps(times), strict=False))
        for matrix, discount in self._prepared[later]:
            u = discount * self._steps.in_splines(matrix, u)
        return u

    def readable(self, u: Floats) -> Readable:
        raise NotImplementedError("its functions are read on the space that they came from")
