"""A desk's markets and term sheets, through books, the command and convergence runs."""

import csv
import io
import json
import multiprocessing
from concurrent.futures import ProcessPoolExecutor

import pytest
from references.families import desk_jobs
from references.jobs import saved, sgwave

import sgwave as sg

JOBS = {name: job | {"greeks": ["delta"]} for name, job in desk_jobs().items()}


def test_a_book_comes_back_whole_from_another_process():
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        results = sg.run_book(list(JOBS.values()), executor=pool)
    for (name, job), there in zip(JOBS.items(), results, strict=True):
        here, spots = sg.run_job(job), [1.01 * spot for spot in job["model"]["spots"]]
        assert there.price == pytest.approx(here.price, rel=1e-10), name
        assert there.greeks["delta"] == pytest.approx(here.greeks["delta"], rel=1e-10), name
        assert there.surface(spots) == pytest.approx(here.surface(spots), rel=1e-10), name


@pytest.mark.parametrize("name", JOBS)
def test_the_command_reports_the_result(name, tmp_path):
    lines, path = [], saved(tmp_path, JOBS[name])
    result = sg.run_job(JOBS[name], progress=lines.append)
    assert result.converged and lines
    status, output, _ = sgwave("price", path, "--json")
    assert status == 0 and json.loads(output)["greeks"]["delta"] == pytest.approx(result.greeks["delta"], rel=1e-10)
    status, output, _ = sgwave("price", path, "--csv")
    [row] = csv.DictReader(io.StringIO(output))
    assert status == 0 and float(row["price"]) == pytest.approx(result.price, rel=1e-10)


@pytest.mark.parametrize("name", [name for name in JOBS if name != "copula"])
def test_a_convergence_run_gains_with_its_levels(name):
    rows = sg.converge(JOBS[name], levels=[1, 2, 3]).rows
    first, second, *_ = (row["l2_error"] for row in rows if row["quantity"] == "price")
    assert second < first / 2


def test_the_copula_has_no_levels():
    with pytest.raises(sg.InputError, match="which the copula does not take"):
        sg.converge(JOBS["copula"])
