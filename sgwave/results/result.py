"""What a solve returns."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from .. import checks
from ..backends.threads import serial_blas
from ..checks import Floats
from ..contracts.payoffs import strikes_of
from ..contracts.timeline import START
from ..display.figures import plot_path, save_figure
from ..display.tables import html_table
from ..errors import InputError
from ..methods import Adaptive
from ..pricing.derivatives import Valuation
from ..pricing.estimate import Estimate, Figures, share_of
from ..pricing.greeks import BY_MATURITY, GREEKS, SENSITIVITY, Greeks
from ..pricing.request import Request
from ..pricing.surface import Surface
from .implied import implied_vols
from .labels import labelled_risk
from .profile import profile_figure


def _plain(value: Any) -> Any:
    """JSON has no infinity, so a value that is not finite becomes None."""
    if isinstance(value, dict):
        return {key: _plain(entry) for key, entry in value.items()}
    if isinstance(value, list):
        return [_plain(entry) for entry in value]
    if value is None:
        return None
    array = np.asarray(value)
    return np.where(np.isfinite(array), array, None).tolist()  # type: ignore[call-overload]


def _strike_axis(values: Floats, batched: bool) -> Any:
    return values if batched else values[0] if values.ndim > 1 else float(values[0])


def _sensitivity(greeks: Greeks, parameter: str, values: Floats, batched: bool) -> Any:
    """Curves differ in their knots, so those of the assets come as a list."""
    if not greeks.is_by_knot(SENSITIVITY + parameter) or not greeks.process.shape_of(parameter):
        return _strike_axis(values, batched)
    by_strike = [greeks.by_asset(parameter, row) for row in values]
    return by_strike if batched else by_strike[0]


def _floored(request: Request, prices: Floats) -> Floats:
    """An option is worth something, and holding to that can only lessen an error. Other methods show their own."""
    is_plain = type(request.options.method) is Adaptive
    return np.maximum(prices, 0.0) if is_plain and request.contract.is_never_a_debt else np.array(prices)


@dataclass(frozen=True, eq=False)
class Result:
    """A price and what came with it. With an array of strikes, every value gains a leading strike axis.

    `converged` promises an error of at most max(rtol |price|, atol), and covers the `greeks` and `sensitivities` too,
    which are dicts by name. `error_estimate` is absolute, and covers space, time, projection and the cut domain. The
    grid method promises nothing, and leaves both None. The sensitivity to a curve has an entry for each knot. That to
    `vols` or `dividends` with a curve among them is a list by asset, of such arrays and of numbers.

    `dofs` counts the unknowns of the final space, `backend` says where it ran, and `seconds` is the wall time. `names`
    are the assets' own, or None. `details` holds figures of the method; its keys may grow between releases.
    `by_maturity` holds the prices at the `maturities` asked for, along a first axis before any strike axis.
    `engine` names the one that ran, and `setting` says where each of its knobs stood; both may change between releases.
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
    engine: str = ""
    setting: dict[str, Any] = field(default_factory=dict, repr=False)

    @cached_property
    def implied_vol(self) -> Any:
        """Black's volatility of a European call or put, on the forward that the model gives its aggregate.

        It is NaN where no volatility gives the price, and where the time value is within the error estimate of 0.
        """
        errors = 0.0 if self.error_estimate is None else self.error_estimate
        return _strike_axis(implied_vols(self._request, np.atleast_1d(self.price), errors), np.ndim(self.price) > 0)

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

    def _points(self, spots: Any, states: Any) -> tuple[Floats, Floats | None]:
        rows = self._rows("spots", spots, 0.0)
        if states is None:
            return rows, None
        if self._surface.task.region.states is None:
            raise InputError("states is given, but this model's surface has no volatility factor; leave it out")
        factors = self._rows("states", states, -checks.LARGEST)
        if len(rows) != len(factors) and min(len(rows), len(factors)) > 1:
            raise InputError(f"states has {len(factors)} rows; it must have one, or as many as spots: {len(rows)}")
        rows, factors = np.broadcast_arrays(rows, factors)
        return rows, factors

    @serial_blas()
    def surface(self, spots: Any, *, states: Any = None) -> Floats:
        """Today's prices at other spots, of shape (n, assets). Spots outside the solve's region raise `InputError`.

        Under stochastic volatility, `states` of the same shape take the place of `v0` or `y0`.
        """
        prices = self._surface.figures(*self._points(spots, states))["price"]
        return _strike_axis(_floored(self._request, prices), np.ndim(self.price) > 0)

    @serial_blas()
    def greeks_at(
        self, spots: Any, greeks: Iterable[str] = ("delta", "gamma", "theta"), *, states: Any = None
    ) -> dict[str, Floats]:
        """Greeks at other spots on the surface. Each gains an axis of length n, after any strike axis."""
        names = checks.choices("greeks", greeks, GREEKS)
        found = self._surface.figures(*self._points(spots, states), names)
        return {name: _strike_axis(found[name], np.ndim(self.price) > 0) for name in names}

    @serial_blas()
    def exercise_now(self, spots: Any, *, states: Any = None) -> Floats:
        """For an American or Bermudan option: at which spots the payoff today is worth as much as holding on."""
        exercise = self._surface.task.timelines[0].exercise
        if exercise is None or exercise.state != START:
            raise InputError("contract has no exercise region: it must be American or Bermudan")
        return _strike_axis(self._surface.exercised(*self._points(spots, states)), np.ndim(self.price) > 0)

    @serial_blas()
    def exercise_boundary(self, times: Any) -> Floats:
        """For an American on one asset: the lowest and the highest spot at which to exercise, at times before maturity.

        The shape is (n, 2), after any strike axis. A put's lowest spot is 0 and a call's highest is infinite, unless
        negative rates leave only a band. Both are NaN where exercise never pays. Each is good to 30 `rtol`.
        """
        contract, model = self._request.contract, self._request.model
        timeline = contract.timelines(model)[0]
        if (
            len(model.spots) > 1
            or not timeline.american
            or timeline.watches_spots
            or not timeline.events[0].amount.units
        ):
            raise InputError("contract has no exercise boundary: it must be an American call or put on one asset")
        when = np.atleast_1d(checks.array("times", times, 0.0))
        if when.max() >= contract.maturity:
            checks.refuse("times", times, f"before the maturity, {contract.maturity:g}")
        return _strike_axis(self._surface.boundary(when), np.ndim(self.price) > 0)

    @property
    def probabilities(self) -> dict[str, Any] | None:
        """For a note: the risk-neutral chance of a "call" on each date, and that of ending with a "loss".

        Each is good to 20 `rtol`. They are solved for when first read. For other contracts this is None.
        """
        with serial_blas():
            found = self._request.contract.probabilities(self._surface.chances)
        return found and {name: _strike_axis(values, np.ndim(self.price) > 0) for name, values in found.items()}

    @property
    def expected_life(self) -> Any:
        """For a note: the risk-neutral mean of the years until it is called or matures. It needs `probabilities`."""
        with serial_blas():
            years = self._request.contract.expected_life(self._surface.chances)
        return None if years is None else _strike_axis(years, np.ndim(self.price) > 0)

    def to_frame(self) -> Any:
        """A pandas DataFrame with a row for each figure, such as `delta[AAA]`, and a column for each strike."""
        import pandas as pd

        strikes = range(np.size(self.price))
        prices = {"price": self.price, "error_estimate": np.nan if self.error_estimate is None else self.error_estimate}
        each = {name: np.broadcast_to(values, len(strikes)) for name, values in prices.items()}
        columns = [{name: values[k] for name, values in each.items()} | labelled_risk(self, k) for k in strikes]
        labels = (
            pd.Index(strikes_of(self._request.contract.payoff), name="strike") if np.ndim(self.price) else ["value"]
        )
        return pd.DataFrame(columns, index=labels).T

    def plot(self, file: Any = None, *, asset: str | int = 0) -> Any:
        """A Matplotlib figure of the value and the delta against one asset's spot. It is saved if a `file` is given."""
        path = None if file is None else plot_path(file)
        figure = profile_figure(self, asset)
        if path is not None:
            save_figure(figure, path)
        return figure

    def _repr_html_(self) -> str:
        frame = self.to_frame()
        state = {True: "converged", False: "NOT CONVERGED", None: "no error estimate"}[self.converged]
        caption = f"{state}: {self.engine} engine, {self.dofs:,} unknowns, {self.seconds:.2g} s"
        return html_table(caption, [frame.columns.name, *frame.columns], list(frame.itertuples()))

    def to_dict(self) -> dict[str, Any]:
        """The fields as plain JSON types, with `by_maturity`, `probabilities` and `expected_life` if there are any."""
        optional = {
            "by_maturity": self.by_maturity,
            "probabilities": self.probabilities,
            "expected_life": self.expected_life,
        }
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
            "engine": self.engine,
            "setting": self.setting,
        } | {name: _plain(values) for name, values in optional.items() if values is not None}


def todays_errors(found: Estimate[Valuation]) -> Floats:
    """For each strike, today's tolerance times the largest share of its own that any watched price misses by."""
    errors, allowed = found.errors["price"], found.allowed["price"]
    if errors.shape[1] == 1:
        return errors[:, 0]
    with np.errstate(over="ignore"):
        return (errors / allowed).max(axis=1) * allowed[:, 0]


def _error_shares(found: Estimate[Valuation]) -> dict[str, Any]:
    """What each knob and bound adds to the error estimate, over the tolerance."""
    shares = {source: share_of(errors, found.allowed) for source, errors in found.sources.items()}
    known = {source: share if math.isfinite(share) else None for source, share in shares.items()}
    return {"error_shares": known} if known else {}


def make_result(request: Request, found: Estimate[Valuation], surface: Surface, seconds: float) -> Result:
    """Take the figures at today's point, and drop the strike axis where the payoff has a single strike."""
    batched = np.ndim(getattr(request.contract.payoff, "strike", 0.0)) > 0
    today: Figures = {name: np.array(values[:, 0]) for name, values in found.figures.items()}
    by_maturity = None
    if request.maturities:
        by_maturity = _floored(request, today[BY_MATURITY].T if batched else today[BY_MATURITY][0])
    return Result(
        price=_strike_axis(_floored(request, today["price"]), batched),
        error_estimate=_strike_axis(todays_errors(found), batched) if found.errors else None,
        converged=found.warning is None if found.errors else None,
        dofs=int(found.unknowns),
        backend=found.solution.backend,
        seconds=seconds,
        greeks={name: _strike_axis(today[name], batched) for name in request.greeks},
        sensitivities={
            name: _sensitivity(surface.task.greeks, name, today[SENSITIVITY + name], batched)
            for name in request.sensitivities
        },
        names=request.model.names,
        details=found.solution.details | _error_shares(found),
        _request=replace(request, options=request.options.detached()),
        _surface=surface,
        by_maturity=by_maturity,
        engine=found.engine,
        setting=found.positions,
    )
