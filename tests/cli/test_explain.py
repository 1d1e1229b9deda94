"""`sgwave price --explain` and `--max-seconds`."""

import json

import pytest
from references.families import job, lognormal
from references.jobs import sgwave


@pytest.fixture
def bermudan(tmp_path):
    path = tmp_path / "job.json"
    path.write_text(json.dumps(job(lognormal(2), "bermudan", {"type": "worst-of", "kind": "put", "strike": 100.0})))
    return str(path)


def test_it_names_the_engine_the_needs_and_each_knob(bermudan):
    status, output, errors = sgwave("price", bermudan, "--explain", "--json")
    result = json.loads(output)
    assert status == 0 and result["engine"] == "waves"
    assert "waves: ran" in errors and "contract has a choice" in errors and "line: too many assets" in errors
    assert all(f"  {knob}: " in errors for knob in result["setting"])
    assert sum(result["details"]["error_shares"].values()) * 1e-4 * result["price"] == pytest.approx(
        result["error_estimate"]
    )


def test_when_the_time_is_up_the_coarsest_price_comes_back(bermudan):
    converged = json.loads(sgwave("price", bermudan, "--json")[1])
    status, output, errors = sgwave("price", bermudan, "--json", "--max-seconds", "1e-9")
    hurried = json.loads(output)
    assert status == 3 and hurried["converged"] is False and "max_seconds = 1e-09" in errors
    assert hurried["dofs"] < converged["dofs"] and hurried["price"] == pytest.approx(converged["price"], rel=0.05)


def test_a_time_that_is_not_positive_is_refused(bermudan):
    status, _, errors = sgwave("price", bermudan, "--max-seconds", "0")
    assert status == 2 and "max_seconds" in errors
