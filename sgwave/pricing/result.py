"""What a solve returns."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from .. import checks
from ..backends.threads import serial_blas
from ..checks import Floats
from ..contracts import American, Bermudan
from ..errors import InputError
from .request import Answer, Request, StateSurface, Surface

GREEKS = ("delta", "gamma", "vega", "theta", "rho", "correlation")


def _plain(value: Any) -> Any:
    """JSON has no infinity, so a value that is not finite becomes None."""
    if isinstance(value, dict):
        return {key: _plain(entry) for key, entry in value.items()}
    if value is None:
        return None
    array = np.asarray(value)
    return np.where(np.isfinite(array), array, None).tolist()  # type: ignore[call-overload]


def _strike_axis(values: Floats, batched: bool) -> Any:
    return values if batched else values[0] if values.ndim > 1 else float(values[0])


@dataclass(frozen=True, eq=False)
class Result:
    """A price and what came with it. With an array of strikes, every value gains a leading strike axis.

    `converged` promises an error of at most max(rtol |price|, atol), and covers the `greeks` and `sensitivities` too,
    which are dicts by name. `error_estimate` is absolute, and covers space, time, projection and the cut domain. The
    grid method promises nothing, and leaves both None.

    `dofs` counts the unknowns of the final space, `backend` says where it ran, and `seconds` is the wall time. `names`
    are the assets' own, or None. `details` holds figures of the method; its keys may grow between releases.
    `by_maturity` holds the prices at the `maturities` asked for, along a first axis before any strike axis.
    """

    price: Any
    error_estimate: Any
    converged: bool | None
    dofs: int
    backend: str
    seconds: float
    greeks: dict[str, Any]
    sensitivities: dict[str, Any]
    names: tuple[str, ...] | None
    details: dict[str, Any] = field(repr=False)
    _request: Request = field(repr=False)
    _surface: Surface = field(repr=False)
    by_maturity: Floats | None = field(default=None, repr=False)

    def _rows(self, name: str, spots: Any, low: float) -> Floats:
        count = len(self._request.model.spots)
        points = checks.array(name, spots, low, above=low == 0, most_axes=2)
        if points.ndim < 2:
            points = points.reshape(-1, 1) if count == 1 else points.reshape(1, -1)
        if points.shape[1] != count:
            raise InputError(f"{name} has shape {np.shape(spots)}; it must be (n, {count}): one row of {name} a price")
        labelled = spots.T if hasattr(spots, "columns") else spots if count > 1 else None
        if self.names is not None and (labels := checks.labels_of(labelled)) is not None:
            points = points[:, checks.order_of(name, labels, self.names)]
        return points

    def _points(self, spots: Any, states: Any) -> tuple[Floats, dict[str, Floats]]:
        rows = self._rows("spots", spots, 0.0)
        if states is None:
            return rows, {}
        if not isinstance(self._surface, StateSurface) or not self._surface.has_states:
            raise InputError("states is given, but this model's surface has no volatility factor; leave it out")
        factors = self._rows("states", states, -checks.LARGEST)
        if len(rows) != len(factors) and min(len(rows), len(factors)) > 1:
            raise InputError(f"states has {len(factors)} rows; it must have one, or as many as spots: {len(rows)}")
        rows, factors = np.broadcast_arrays(rows, factors)
        return rows, {"states": factors}

    @serial_blas()
    def surface(self, spots: Any, *, states: Any = None) -> Floats:
        """Today's prices at other spots, of shape (n, assets). Spots outside the solve's region raise `InputError`.

        Under stochastic volatility, `states` of the same shape take the place of `v0` or `y0`.
        """
        rows, more = self._points(spots, states)
        return _strike_axis(self._surface.prices(rows, **more), np.ndim(self.price) > 0)

    @serial_blas()
    def greeks_at(
        self, spots: Any, greeks: Iterable[str] = ("delta", "gamma", "theta"), *, states: Any = None
    ) -> dict[str, Floats]:
        """Greeks at other spots on the surface. Each gains an axis of length n, after any strike axis."""
        rows, more = self._points(spots, states)
        found = self._surface.greeks(rows, checks.choices("greeks", greeks, GREEKS), **more)
        return {name: _strike_axis(values, np.ndim(self.price) > 0) for name, values in found.items()}

    @serial_blas()
    def exercise_now(self, spots: Any, *, states: Any = None) -> Floats:
        """For an American or Bermudan option: at which spots the payoff today is worth as much as holding on."""
        exercised = getattr(self._surface, "exercised", None)
        if exercised is None or not isinstance(self._request.contract, American | Bermudan):
            raise InputError("contract has no exercise region: it must be American or Bermudan")
        rows, more = self._points(spots, states)
        return _strike_axis(exercised(rows, **more), np.ndim(self.price) > 0)

    def to_dict(self) -> dict[str, Any]:
        """The fields as plain JSON types."""
        return {
            "price": _plain(self.price),
            "error_estimate": _plain(self.error_estimate),
            "converged": self.converged,
            "dofs": self.dofs,
            "backend": self.backend,
            "seconds": self.seconds,
            "greeks": _plain(self.greeks),
            "sensitivities": _plain(self.sensitivities),
            "names": None if self.names is None else list(self.names),
            "details": self.details,
        } | ({} if self.by_maturity is None else {"by_maturity": _plain(self.by_maturity)})


def make_result(request: Request, answer: Answer, seconds: float) -> Result:
    """Drop the strike axis where the payoff has a single strike."""
    batched = np.ndim(getattr(request.contract.payoff, "strike", 0.0)) > 0
    estimate, others = answer.error_estimate, answer.by_maturity if request.maturities else None
    return Result(
        price=_strike_axis(answer.price, batched),
        error_estimate=None if estimate is None else _strike_axis(estimate, batched),
        converged=None if estimate is None else answer.shortfall is None,
        dofs=int(answer.dofs),
        backend=answer.backend,
        seconds=seconds,
        greeks={name: _strike_axis(answer.greeks[name], batched) for name in request.greeks},
        sensitivities={name: _strike_axis(answer.sensitivities[name], batched) for name in request.sensitivities},
        names=request.model.names,
        details=answer.details,
        _request=request.detached(),
        _surface=answer.surface,
        by_maturity=others if others is None or batched else others[:, 0],
    )
