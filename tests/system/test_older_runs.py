"""Convergence files of each earlier release lose nothing when this release runs on them."""

import csv
import json
import shutil
from pathlib import Path

import pytest

import sgwave as sg


@pytest.fixture(params=["release-0.1.0", "release-0.2.0"])
def written(request):
    return Path(__file__).with_name(request.param)


@pytest.fixture
def old_table(written):
    return (written / "rows.csv").read_bytes()


@pytest.fixture
def folder(written, tmp_path):
    return shutil.copytree(written, tmp_path / "study")


def run(folder, dimensions, levels):
    return sg.converge(folder / "job.toml", dimensions=dimensions, levels=levels, csv=folder / "rows.csv")


def column(path, name):
    return [row[name] for row in csv.DictReader(path.read_text().splitlines())]


def copies(folder):
    return {path.name: path.read_bytes() for path in folder.glob("rows.old-*")}


@pytest.mark.parametrize(("dimensions", "levels"), [([1, 2], [0, 1]), ([2], [1, 2])], ids=["same runs", "other runs"])
def test_old_runs_and_rows_are_kept_but_not_reused(folder, old_table, dimensions, levels):
    old_runs = json.loads((folder / "rows.csv.runs").read_text())
    seconds = [row["seconds"] for row in run(folder, dimensions, levels).rows]
    assert not set(seconds) & {record["seconds"] for record in old_runs.values()}
    assert column(folder / "rows.csv", "seconds") == list(map(str, seconds))
    runs = json.loads((folder / "rows.csv.runs").read_text())
    assert {key: runs[key] for key in old_runs} == old_runs and len(runs) == len(old_runs) + len(seconds)
    assert copies(folder) == {"rows.old-1.csv": old_table}


def test_the_columns_stay(folder, old_table):
    run(folder, [1], [0])
    assert (folder / "rows.csv").read_bytes().startswith(old_table.splitlines()[0])


def test_only_tables_that_this_release_cannot_rebuild_are_copied(folder, old_table):
    run(folder, [1], [0, 1])
    run(folder, [1], [1])
    assert copies(folder) == {"rows.old-1.csv": old_table}
    shorter = b"".join(old_table.splitlines(keepends=True)[:3])
    (folder / "rows.csv").write_bytes(shorter)  # as if that release had run again
    run(folder, [1], [1])
    assert copies(folder) == {"rows.old-1.csv": old_table, "rows.old-2.csv": shorter}


def test_a_table_without_its_runs_is_kept(folder, old_table):
    (folder / "rows.csv.runs").unlink()
    run(folder, [1], [0])
    assert copies(folder) == {"rows.old-1.csv": old_table}
