"""Convergence files of release 0.1.0 lose nothing when this release runs on them."""

import csv
import json
import shutil
from pathlib import Path

import pytest

import sgwave as sg

WRITTEN = Path(__file__).with_name("release-0.1.0")
OLD_TABLE = (WRITTEN / "rows.csv").read_bytes()
OLD_RUNS = json.loads((WRITTEN / "rows.csv.runs").read_text())


@pytest.fixture
def folder(tmp_path):
    return shutil.copytree(WRITTEN, tmp_path / "study")


def run(folder, dimensions, levels):
    return sg.converge(folder / "job.toml", dimensions=dimensions, levels=levels, csv=folder / "rows.csv")


def column(path, name):
    return [row[name] for row in csv.DictReader(path.read_text().splitlines())]


def copies(folder):
    return {path.name: path.read_bytes() for path in folder.glob("rows.old-*")}


@pytest.mark.parametrize(("dimensions", "levels"), [([1, 2], [0, 1]), ([2], [1, 2])], ids=["same runs", "other runs"])
def test_old_runs_and_rows_are_kept_but_not_reused(folder, dimensions, levels):
    seconds = [row["seconds"] for row in run(folder, dimensions, levels).rows]
    assert not set(seconds) & {record["seconds"] for record in OLD_RUNS.values()}
    assert column(folder / "rows.csv", "seconds") == list(map(str, seconds))
    runs = json.loads((folder / "rows.csv.runs").read_text())
    assert {key: runs[key] for key in OLD_RUNS} == OLD_RUNS and len(runs) == len(OLD_RUNS) + len(seconds)
    assert copies(folder) == {"rows.old-1.csv": OLD_TABLE}


def test_the_columns_stay(folder):
    run(folder, [1], [0])
    assert (folder / "rows.csv").read_bytes().startswith(OLD_TABLE.splitlines()[0])


def test_only_tables_that_this_release_cannot_rebuild_are_copied(folder):
    run(folder, [1], [0, 1])
    run(folder, [1], [1])
    assert copies(folder) == {"rows.old-1.csv": OLD_TABLE}
    shorter = b"".join(OLD_TABLE.splitlines(keepends=True)[:3])
    (folder / "rows.csv").write_bytes(shorter)  # as if 0.1.0 had run again
    run(folder, [1], [1])
    assert copies(folder) == {"rows.old-1.csv": OLD_TABLE, "rows.old-2.csv": shorter}


def test_a_table_without_its_runs_is_kept(folder):
    (folder / "rows.csv.runs").unlink()
    run(folder, [1], [0])
    assert copies(folder) == {"rows.old-1.csv": OLD_TABLE}
