"""`calibrate`: least squares on implied volatilities, with the Jacobian of Hilber, Schwab and Winter (2008)."""

import dataclasses
import inspect
import time
import warnings
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from .. import checks
from ..backends import BACKEND_NAMES
from ..backends.threads import serial_blas
from ..checks import Floats
from ..display.tables import html_table
from ..errors import AccuracyWarning, InputError
from ..marketdata.curves import Curve
from ..marketdata.smiles import Smile
from ..marketdata.smiles.views import plot_fit
from .objective import Objective, Quotes
from .starts import SEARCHES, Outlook, Search

_MARKET = ("spot", "spots", "rate", "dividend", "dividends")
_ROUGH_MATURITIES = 4  # a first search on so few brings the parameters near their end
_ROUGH = 5.0  # times the tolerance, in that search
_AT_A_BOUND = 1e-3  # of the way from the start


@dataclass(frozen=True, eq=False)
class Calibration:
    """A `model` whose `parameters` were fitted to the quotes of a `smile`, at that smile's spot and forwards.

    `misses` are the model's less the quoted volatilities, with NaN for those left out, and `misfit` is their size as
    the smile measures its own. `at_bounds` names the parameters that stopped at a bound. `converged` says that the
    search came to rest, and that the last solves met their tolerance.
    """

    model: Any
    parameters: dict[str, float]
    misfit: float
    at_bounds: tuple[str, ...]
    converged: bool
    steps: int
    seconds: float
    misses: Floats = dataclasses.field(repr=False)
    smile: Smile = dataclasses.field(repr=False)

    def _title(self) -> str:
        return f"{type(self.model).__name__} misses by {100 * self.misfit:.2f} points, root mean square"

    def plot(self, file: Any = None) -> Any:
        """A Matplotlib figure of the quotes, the model's volatilities and the misses. A `file` saves it."""
        return plot_fit(self.smile, self.misses, self._title(), file)

    def _repr_html_(self) -> str:
        rows = [
            (name, value, "at a bound" if name in self.at_bounds else "") for name, value in self.parameters.items()
        ]
        return html_table(self._title(), ["parameter", "value", ""], rows)


def _built(kind: type, parameters: Mapping[str, float], spot: float = 1.0, rate: Any = 0.0, dividend: Any = 0.0) -> Any:
    market = dict(zip(_MARKET, (spot, spot, rate, dividend, dividend), strict=True))
    known = inspect.signature(kind).parameters
    return kind(**{name: value for name, value in market.items() if name in known}, **parameters)


def _table(field: str, value: Any, known: list[str]) -> dict[str, Any]:
    if value is not None and not isinstance(value, Mapping):
        checks.refuse(field, value, "a dict by the names of parameters")
    return {checks.choice(f"a key of {field}", name, known): entry for name, entry in (value or {}).items()}


def _searches(kind: Any, smile: Smile, start: Any, fixed: Any, bounds: Any) -> tuple[dict[str, Search], dict[str, Any]]:
    """Those of the free parameters, and the values of the fixed ones."""
    is_class = isinstance(kind, type) and hasattr(kind, "process") and not inspect.isabstract(kind)
    arguments = inspect.signature(kind).parameters if is_class else {}
    if not is_class or (kind not in SEARCHES and "spot" not in arguments):
        checks.refuse(
            "model", kind, f"the class of a one-asset model: {', '.join(known.__name__ for known in SEARCHES)}"
        )
    searches = SEARCHES[kind](Outlook.of(smile)) if kind in SEARCHES else {}
    names = ["vols"] if "vols" in searches else [name for name in arguments if name not in _MARKET]
    fixed = {name: checks.number(f"fixed.{name}", value) for name, value in _table("fixed", fixed, names).items()}
    starts = {name: checks.number(f"start.{name}", value) for name, value in _table("start", start, names).items()}
    for name, value in starts.items():
        search = searches.get(name, Search(value, *getattr(kind, "ranges", {}).get(name, ())))
        searches[name] = Search(value, min(search.low, value), max(search.high, value))
    for name, pair in _table("bounds", bounds, list(searches)).items():
        ends = checks.array(f"bounds.{name}", pair)
        if ends.shape != (2,) or not ends[0] < ends[1]:
            checks.refuse(f"bounds.{name}", pair, "a lower and a higher number")
        searches[name] = Search(float(np.clip(searches[name].start, *ends)), *ends.tolist())
    for name in names:
        if name not in searches | fixed and arguments[name].default is inspect.Parameter.empty:
            raise InputError(f"start has no {name}, and no starting value is known for {kind.__name__}")
    searches = {name: search for name, search in searches.items() if name not in fixed}
    if not searches:
        raise InputError("fixed holds every parameter; leave one to be fitted")
    return searches, fixed


def _flattened(curve: Curve) -> float | Curve:
    return float(curve.values[0]) + 0.0 if np.ptp(curve.values) < 1e-12 else curve


def calibrate(
    model: type,
    smile: Smile,
    *,
    start: Mapping[str, float] | None = None,
    fixed: Mapping[str, float] | None = None,
    bounds: Mapping[str, tuple[float, float]] | None = None,
    tolerance: float = 1e-3,
    backend: str = "auto",
    progress: Callable[[str], None] | None = None,
) -> Calibration:
    """Fit a one-asset model class, such as `Heston`, to a smile's quotes, with the least `misfit`.

    `start`, `fixed` and `bounds` are by parameter, and override the usual ones. The model's implied volatilities are
    solved for to within `tolerance`. `progress` is called with a line of text as the search goes on. A search that
    stops at a bound, or that does not come to rest, gives an `AccuracyWarning`.
    """
    began = time.perf_counter()
    if not isinstance(smile, Smile):
        checks.refuse("smile", smile, "a Smile, as Smile.from_quotes gives it")
    if smile.spot is None:
        raise InputError("smile has no spot; give it to from_quotes")
    if progress is not None and not callable(progress):
        checks.refuse("progress", progress, "a function of one string")
    tolerance = checks.number("tolerance", tolerance, 1e-7, 0.01)
    searches, held = _searches(model, smile, start, fixed, bounds)
    checks.choice("backend", backend, BACKEND_NAMES)
    first, low, high = np.array(list(searches.values())).T
    first = np.clip(first, low, high)
    times = smile.vol.times
    few = np.unique(times[np.linspace(0, len(times) - 1, 2 * _ROUGH_MATURITIES + 1)[1::2].round().astype(int)])

    def build(values: Floats) -> Any:
        return _built(model, dict(zip(searches, values.tolist(), strict=True)) | held)

    reads_spots = model in SEARCHES and len(build(first).process().states) > 0
    objective = Objective(build, list(searches), (low, high), np.maximum(np.abs(first), 0.01), progress)
    with serial_blas():
        rough = Quotes(smile, few, reads_spots, _ROUGH * tolerance, backend)
        quotes = Quotes(smile, times, reads_spots, tolerance, backend)
        values, is_at_rest = objective.search(quotes, objective.search(rough, first)[0])
        quotes.thaw()
        last = quotes.solve(build(values), (), progress)

    misses = np.full(len(smile.vols), np.nan)
    misses[quotes.places] = last.vols - quotes.vols
    parameters = dict(zip(searches, values.tolist(), strict=True))
    margins = _AT_A_BOUND * np.maximum(np.abs(values), np.abs(first))
    at_bounds = tuple(np.array(list(searches))[np.minimum(values - low, high - values) <= margins].tolist())
    doubts = [f"{name} stopped at its bound, at {parameters[name]:.4g}; see bounds." for name in at_bounds]
    if not is_at_rest:
        doubts.append(f"The search had not come to rest after {objective.steps} steps; give it another start.")
    if last.warning:
        doubts.append(last.warning)
    if doubts:
        warnings.warn(f"{model.__name__}: {' '.join(doubts)}", AccuracyWarning, stacklevel=2)
    return Calibration(
        _built(model, parameters | held, smile.spot, _flattened(smile.rate), _flattened(smile.dividend)),
        parameters | held,
        smile.size_of(misses),
        at_bounds,
        is_at_rest and last.warning is None,
        objective.steps,
        time.perf_counter() - began,
        misses,
        smile,
    )
