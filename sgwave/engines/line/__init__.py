"""hp finite elements in the log-price of one asset that may jump (Kövi 2011). Its small systems stay on the host.

`batches` says which strikes share a mesh, `geometry` what that mesh must resolve, and `mesh` builds it level by level.
`system` has the matrices and `stepping` the steps in time. `space` is the discretisation, `exercise` adds an American's
right to it, and `solution` reads it. `ladder` shows the levels to the controller. `lookback` is a formula over a solve.
"""

from .engine import LineEngine
from .lookback import LookbackEngine

__all__ = ["LineEngine", "LookbackEngine"]
