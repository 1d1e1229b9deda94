"""hp finite elements in the log-price of one asset that may jump (Kövi 2011). Its small systems stay on the host.

`outline` says what a timeline's mesh must resolve, and `mesh` builds it level by level. `system` has the matrices,
`space` is the discretisation, and `solution` reads it. `lookback` is a formula over one of its solves.
"""

from .engine import LineEngine
from .lookback import LookbackEngine

__all__ = ["LineEngine", "LookbackEngine"]
