"""A single payment in its frame: one member of a batch that is solved in the same launches."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ...checks import Floats
from ...pricing.derivatives import Derivatives
from ...pricing.tolerance import Tolerance
from .axes import TailBound, coordinates, tail_terms
from .frame import Frame
from .law import Law


@dataclass(frozen=True, eq=False)
class Member:
    """`order` is that of the highest derivative in the spots that will be read."""

    law: Law
    frame: Frame
    tolerance: Tolerance
    order: int

    @cached_property
    def to_axes(self) -> Floats:
        """See `coordinates`."""
        return coordinates(self.law, self.frame)

    @cached_property
    def known_today(self) -> Derivatives:
        """What parity adds to the solution at today's spots."""
        return self.law.parity(np.zeros((1, self.law.process.count)), self.order)

    @cached_property
    def tail(self) -> TailBound:
        """What the price loses where the main axis is cut."""
        return tail_terms(self.law, self.frame)
