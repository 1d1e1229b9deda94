"""A user's job as a study."""

import dataclasses
import hashlib
import os
import pickle
import secrets
from collections.abc import Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from .. import checks
from ..checks import Floats
from ..entry.price import price
from ..errors import InputError
from ..io.jobs import Job, load_job, read_job
from ..methods import Adaptive, Grid
from ..models import BlackScholes
from ..results.result import Result
from ..times import check_date, in_years
from .closed_forms import has_closed_form, lognormal_values
from .study import Run, Solved, Study

_POINTS = 128
_ON_SURFACE = ("delta", "gamma", "theta")  # every model gives these away from today's spots


def _resized(model: Any, count: int, correlation: Any) -> Any:
    """The first `count` assets, or as many as wanted where all are alike. `correlation` is the job's own entry."""
    known = len(model.spots)
    if count == known:
        return model
    if not isinstance(model, BlackScholes):
        raise InputError(f"dimensions has {count}, but the model has {known} assets; only black-scholes can be resized")
    if model.cash_dividends or model.quanto:
        raise InputError(f"dimensions has {count}, but a model with cash_dividends or quanto cannot be resized")
    if count < known:
        kept, names = slice(count), model.names and model.names[:count]
        spots, vols, dividends = model.spots[kept], model.vols[kept], model.dividends[kept]
        return BlackScholes(spots, vols, model.correlation[kept, kept], model.rate, dividends, names=names)
    pairs = model.correlation[np.triu_indices(known, 1)]
    if any(len(set(values)) > 1 for values in (model.spots, model.vols, model.dividends, pairs)):
        raise InputError(f"dimensions has {count}, but the model has {known} assets; only equal ones can be repeated")
    correlation = pairs[0] if known > 1 else correlation
    return BlackScholes([model.spots[0]] * count, model.vols[0], correlation, model.rate, model.dividends[0])


def _spiral(result: Result, spots: Floats) -> Floats:
    """Spots that fill the surface's ellipses of neighbouring assets evenly."""
    count, places = len(spots), np.arange(_POINTS)
    angles = places * np.pi * (3 - np.sqrt(5))
    disc = np.sqrt((places + 0.5) / _POINTS)[:, None] * np.column_stack([np.cos(angles), np.sin(angles)])
    reaches = [result._surface.task.region.reach(first, (first + 1) % count) for first in range(min(count, _POINTS))]
    moves = np.array([0.95 * point @ reaches[place % count] for place, point in enumerate(disc)])
    return result._surface.task.region.spots_at(moves)


def _priced(problem: dict[str, Any], level: int, backend: str) -> Result:
    changes: dict[str, Any] = {"method": dataclasses.replace(problem["method"], level=level), "backend": backend}
    return price(**(problem | changes))


def _as_array(sensitivity: Any) -> Any:
    """One to the curves of several assets is a list, and becomes a row of all their knots."""
    if not isinstance(sensitivity, list):
        return sensitivity
    return (
        np.array([np.hstack(own) for own in sensitivity])
        if isinstance(sensitivity[0], list)
        else np.hstack(sensitivity)
    )


def _solve(problems: Mapping[int, dict[str, Any]], points: Mapping[int, Floats], run: Run) -> Solved:
    result, spots = _priced(problems[run.dimension], run.level, run.backend), points[run.dimension]
    values = {"price": result.surface(spots)} | result.greeks
    if names := [name for name in result.greeks if name in _ON_SURFACE]:
        values |= result.greeks_at(spots, names)
    values |= {f"d/d {name}": _as_array(entries) for name, entries in result.sensitivities.items()}
    return Solved(result.dofs, values, result.details.get("iterations", ()))


def _exact(problems: Mapping[int, dict[str, Any]], points: Mapping[int, Floats], run: Run) -> dict[str, Floats]:
    model, contract, names = (problems[run.dimension][key] for key in ("model", "contract", "greeks"))
    if not has_closed_form(model, contract):
        return {}
    on_surface = tuple(name for name in names if name in _ON_SURFACE)
    today = lognormal_values(model, contract, model.spots[None], names)
    return today | lognormal_values(model, contract, points[run.dimension], on_surface)


def _digest(value: Any) -> str:
    """Equal for equal problems. What a Python function computes cannot be compared, so that matches nothing."""
    if dataclasses.is_dataclass(value):
        parts = [type(value).__name__, *(_digest(getattr(value, entry.name)) for entry in dataclasses.fields(value))]
    elif isinstance(value, Mapping | tuple | list):
        parts = list(map(_digest, value.items() if isinstance(value, Mapping) else value))
    elif callable(value):
        return secrets.token_hex()
    else:
        return hashlib.sha256(pickle.dumps(np.asarray(value).tolist(), 4)).hexdigest()
    return hashlib.sha256(" ".join(parts).encode()).hexdigest()


def job_study(job: Job, dimensions: Sequence[int] | None, levels: Sequence[int] | None) -> Study:
    """The job's grid method sets the space, and its level is the finest by default. Other jobs get the default grid."""
    arguments = load_job(job)
    arguments.pop("maturities", None)  # only the contract's own is measured
    today = check_date("today", arguments.pop("today")) if "today" in arguments else None
    arguments |= {key: in_years(key, arguments[key], today) for key in ("model", "contract")}
    grid, backend = arguments["method"], arguments.pop("backend", "auto")
    if type(grid) is Adaptive:
        largest = max(dimensions or [len(arguments["model"].spots)])
        grid = Grid(level=4 if largest <= 6 else 3 if largest <= 12 else 2, max_memory=grid.max_memory)
    elif not isinstance(grid, Grid):
        raise InputError("method.type must be 'grid' or 'adaptive' for a convergence run")
    levels = levels or range(max(0, grid.level - 4), grid.level + 1)
    model, payoff = arguments["model"], arguments["contract"].payoff
    dimensions, problems, points = dimensions or [len(model.spots)], {}, {}
    correlation = read_job(job)["model"].get("correlation") if len(model.spots) == 1 else None
    for count in dimensions:
        for key in ("weights", "initial") if count != len(model.spots) else ():
            if checks.length_of(getattr(payoff, key, None)) is not None:
                raise InputError(f"dimensions has {count}, but {key} has {len(model.spots)} entries; give one number")
        resized = _resized(model, count, correlation)
        # One coarse solve shows the region of the surface, and any fault of the job.
        coarse = _priced(arguments | {"model": resized, "method": grid}, min(*levels, 1), "cpu")
        problems[count] = arguments | {"model": resized, "method": grid, "greeks": tuple(coarse.greeks)}
        points[count] = _spiral(coarse, resized.spots)
    name = Path(job).name if isinstance(job, str | os.PathLike) else "job"
    return Study(
        name=name,
        title=name,
        solve=partial(_solve, problems, points),
        exact=partial(_exact, problems, points),
        levels=levels,
        dimensions=dimensions,
        panels=("dofs", "cpu_seconds"),
        fingerprint=_digest(arguments | {"method": dataclasses.replace(grid, level=0), "correlation": correlation}),
        backend=backend,
    )
