"""The script for GPU nodes, at its smallest."""

import json

import numpy as np
import pytest

import sgwave as sg
from benchmarks import gpu
from sgwave.backends import HOST, select_backend


def test_it_reports_every_task_on_both_back_ends(cuda, tmp_path):
    sizes = ["--dimensions", "2", "--levels", "2", "40", "--entries", "256", "--jobs"]
    gpu.main([*sizes, "--patience", "100", "--output", str(tmp_path / "a.json")])
    report = json.loads((tmp_path / "a.json").read_text())
    rows = [row for row in report["rows"] if row["level"] == 2]
    assert {(row["backend"], row["task"]) for row in rows} == {(b, task) for b in ("cpu", "cuda") for task in gpu.TASKS}
    assert all(row["unknowns_per_second"] > 0 and row["peak_bytes"] >= 8 * row["unknowns"] for row in rows)
    assert sum("skipped" in row for row in report["rows"]) == len(rows)
    assert "CuPy" in report["machine"]["backend cuda"] and report["parity"]["cuda: product (2, 8)"] < 1e-12
    assert (tmp_path / "a.png").read_bytes().startswith(b"\x89PNG")
    page = (tmp_path / "a.md").read_text(encoding="utf-8")
    assert all(f"| {task} | 2 | 2 |" in page for task in gpu.TASKS) and "| sweep_program" in page and "CuPy" in page


def test_a_whole_job_is_timed_and_compared(cuda, monkeypatch):
    model, put = sg.Heston(1.0, 0.04, 2.0, 0.04, 0.3, -0.5), sg.European(sg.Vanilla(1.0, "put"), 0.5)
    monkeypatch.setitem(gpu.JOBS, "put", lambda name: np.array([sg.price(model, put, rtol=0.1, backend=name).price]))
    monkeypatch.setattr(gpu, "best_time", lambda backend, function, budget: {"cpu": 3.0, "cuda": 2.0}[backend.name])
    job = gpu.time_job("put", [HOST, select_backend("cuda")])
    page = gpu.summary({"machine": {}, "parity": {}, "bandwidths": {}, "rows": [], "jobs": [job]})
    assert job["difference"] < 1e-8 and "| put | 3 s | 2 s | 1.5× |" in page


def test_it_times_nothing_if_parity_fails(machine, tmp_path):
    machine.edit = lambda code: code.replace("alpha = alphas[tile.step]", "alpha = alphas[tile.step] * (1 + 1e-9)")
    with pytest.raises(SystemExit, match="parity fails for cuda: product"):
        gpu.main(["--backends", "cuda", "--output", str(tmp_path / "a.json")])
    assert not list(tmp_path.iterdir())


def test_the_page_pairs_the_highest_common_level_and_keeps_a_row_without_a_partner():
    times = [("cpu", 2, 3, 4.0), ("cuda", 2, 3, 2.0), ("cuda", 2, 4, 3.0), ("cpu", 8, 3, 1.0), ("cpu", 8, 4, 5.0)]
    keys = "backend", "dimension", "level", "seconds"
    rows = [dict(zip(keys, row, strict=True), task="product", unknowns=10) for row in times]
    page = gpu.summary({"machine": {}, "parity": {}, "bandwidths": {}, "rows": rows})
    assert "| 2 | 3 | 10 | 4 s | 2 s | 2× |" in page and "| 8 | 4 | 10 | 5 s |  |  |" in page
