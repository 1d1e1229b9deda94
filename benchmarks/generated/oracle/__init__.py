"""A job's price and Greeks, from its own terms and by the plainest means. Nothing here imports sgwave.

Each method is a module whose `figures(job, fineness)` gives, by name, the price and those of the job's Greeks that are
defined, each with its doubt. Twice the fineness costs 4 to 16 times as much.
"""

import ast
import hashlib
import json
import os
from functools import cache
from pathlib import Path

import numpy as np

from . import copula, grids, lookbacks, notes, paths, sums
from .days import in_years
from .figures import Figure
from .market import asset_count

LINE_MODELS = ("black-scholes", "merton", "kou")


def method_for(job):
    """The module that serves a job, or None."""
    model = job["model"]["type"]
    contract = job["contract"]["type"]
    count = asset_count(job["model"])
    if model == "gaussian-copula":
        return copula if count <= 3 else None
    if contract == "asian" or (contract == "european" and count > 2):
        return sums if sums.serves(job) else None
    if contract == "lookback":
        return lookbacks if model in LINE_MODELS else None
    if count > 2:
        return paths if paths.serves(job) else None
    if model not in (*LINE_MODELS, "local-volatility", "heston"):
        return None
    return notes if contract in ("autocallable", "note") else grids


@cache
def _source(name):
    """The code of one of these modules and of all that it imports, whatever its layout and comments."""
    tree = ast.parse(Path(__file__).with_name(f"{name}.py").read_text(encoding="utf-8"))
    imported = [node.module for node in tree.body if isinstance(node, ast.ImportFrom) and node.level == 1]
    return hashlib.sha256("".join([ast.unparse(tree), *map(_source, imported)]).encode()).hexdigest()


def solve(job, fineness=1, folder=None, method=None):
    """The figures of a job. With a `folder` they are kept there, under the job and the code that found them."""
    method = method or method_for(job)
    job = in_years({key: value for key, value in job.items() if key != "method"})
    if folder is None:
        return method.figures(job, fineness)
    key = json.dumps([job, fineness, _source(method.__name__.rpartition(".")[2])], sort_keys=True)
    file = Path(folder, hashlib.sha256(key.encode()).hexdigest()[:32] + ".json")
    if not file.exists():
        figures = method.figures(job, fineness)
        file.parent.mkdir(parents=True, exist_ok=True)
        draft = file.with_suffix(f".{os.getpid()}")
        draft.write_text(json.dumps(figures, default=lambda array: array.tolist()))
        draft.replace(file)
    return {name: Figure(*map(np.array, pair)) for name, pair in json.loads(file.read_text()).items()}
