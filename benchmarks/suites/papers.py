"""The papers' figures beside ours. None depends on the machine.

SGWAVE_LEVEL=11 takes the independent solve of eight assets to the paper's level, in a few minutes.
"""

import os

import numpy as np

import sgwave as sg
from sgwave.studies import Run, named_studies
from tests.references import papers as paper_references

from ..timing import Row

LEVEL = int(os.environ.get("SGWAVE_LEVEL", "9"))


def eight_assets():
    study, run = named_studies()["2010-figure-3"], Run("", 8, 6)
    exact = study.exact(run)["price"]

    def error(values):
        return np.linalg.norm(values - exact) / np.linalg.norm(exact)

    case, ours = "2010, Figure 3, d = 8, level {}", error(study.solve(run).values["price"])
    peer = error(paper_references.first_asset_call(8, run.level))
    gap = abs(ours / peer - 1)
    yield Row(
        case.format(6), f"error {ours:.4g}", f"independent solve: {peer:.4g}", f"{gap:.2%} apart", "< 1%", gap < 0.01
    )
    peer = error(paper_references.first_asset_call(8, LEVEL))
    yield Row(case.format(LEVEL), "", "independent solve", f"error {peer:.3g}", "about 1e-2 on level 11")


def three_assets():
    study = named_studies()["2008-figure-5"]
    runs = [Run("sparse from 16 cells", 3, level) for level in range(3, 7)]
    solves, exact = [study.solve(run).values for run in runs], study.exact(runs[0])
    for name, published in (("delta", 1.82), ("gamma", 1.56)):
        errors = [np.abs(values[name] - exact[name]).max() for values in solves]
        rate = -np.polyfit([run.level for run in runs], np.log2(errors), 1)[0]
        case = f"2008, Figure 5, {name}, sparse from 16 cells"
        yield Row(case, "levels 3 to 6", f"paper: {published}", f"rate {rate:.2f}", f"≥ {published}", rate >= published)


def heston_call():
    rows = sg.converge("2004-table-1", levels=[6]).rows
    for variant, published in (("theta", 0.101792), ("hp-dg", 0.101758)):
        ours = next(row["max_error"] for row in rows if row["variant"] == variant)
        case, theirs = f"2004, Table 1, {variant}, S = 1, v = 0.2", 1 - published / 0.102052
        yield Row(case, "level 6", f"paper: {theirs:.1e}", f"error {ours:.1e}", "≤ the paper's", ours <= theirs)


def run():
    yield from eight_assets()
    yield from three_assets()
    yield from heston_call()
