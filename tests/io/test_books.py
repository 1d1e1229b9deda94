"""Jobs of one shape share their launches, and nothing else."""

import numpy as np
import pytest
from references.jobs import basket_book

import sgwave as sg
from sgwave.backends import HOST
from sgwave.engines.gaussian.distribution import Distribution


@pytest.fixture
def launches(monkeypatch):
    """The number of markets in each launch of the line kernel."""
    found, launch = [], HOST.line_moments

    def counted(tables, factors, rows, columns):
        found.append(len(columns))
        return launch(tables, factors, rows, columns)

    monkeypatch.setattr(HOST, "line_moments", counted)
    return found


def assert_as_alone(result, job):
    alone = sg.run_job(job)
    assert (result.converged, result.dofs, result.setting) == (alone.converged, alone.dofs, alone.setting)
    assert result.details["levels"] == alone.details["levels"]
    assert result.details["error_shares"] == pytest.approx(alone.details["error_shares"], abs=1e-3)
    assert result.price == pytest.approx(alone.price, rel=1e-12)
    assert result.error_estimate == pytest.approx(alone.error_estimate, rel=1e-3)
    assert result.greeks.keys() == alone.greeks.keys()
    for name, values in alone.greeks.items():
        assert result.greeks[name] == pytest.approx(values, abs=1e-10 * np.abs(values).max())


@pytest.mark.parametrize("greeks", [[], ["delta"], ["gamma", "theta", "vega", "rho"]], ids=str)
def test_a_batch_gives_each_job_its_own_space_and_figures(greeks, launches):
    jobs = basket_book(8, greeks=greeks)
    for job, rtol in zip(jobs, [1e-3, 1e-6, 4e-7, 1e-5], strict=False):
        job["method"]["rtol"] = rtol
    jobs[4]["payoff"]["kind"] = "digital-call"
    results = sg.run_book(jobs)
    assert max(launches) > 4
    assert len({result.dofs for result in results}) > 2
    for result, job in zip(results, jobs, strict=True):
        assert_as_alone(result, job)


def test_shapes_may_be_mixed(launches):
    jobs = basket_book(4, 3) + basket_book(4, 2) + basket_book(3, 3)
    for job in jobs[8:]:
        job["payoff"]["strike"] = job["payoff"]["strike"] * np.array([0.9, 1.1])
    results = sg.run_book(jobs)
    assert 1 < max(launches) <= 4
    for result, job in zip(results, jobs, strict=True):
        assert_as_alone(result, job)
    spots = jobs[0]["model"]["spots"] * 1.01
    assert results[0].surface(spots) == pytest.approx(sg.run_job(jobs[0]).surface(spots), rel=1e-12)


def test_a_bad_job_fails_alone(launches):
    jobs = basket_book(8)
    jobs[1]["model"]["vols"], jobs[1]["contract"]["maturity"] = 9.0, 30.0
    jobs[2]["greeks"] = ["detla"]
    for job in jobs[3:5]:
        job["method"]["max_dofs"] = 500
    with pytest.warns(sg.AccuracyWarning) as caught:
        results = sg.run_book(jobs)
    assert [str(warning.message)[:7] for warning in caught] == ["jobs[3]", "jobs[4]"]
    assert "standard deviation" in str(results[1]) and "detla" in str(results[2])
    assert [result.converged for result in results[3:]] == [False, False, True, True, True]
    assert max(launches) > 1


def test_a_fault_inside_a_batch_is_traced_to_its_job(monkeypatch, launches):
    jobs = basket_book(8)
    distribution_of = Distribution.of

    def fragile(process, timeline):
        if timeline.maturity == jobs[2]["contract"]["maturity"]:
            raise MemoryError
        return distribution_of(process, timeline)

    monkeypatch.setattr(Distribution, "of", fragile)
    results = sg.run_book(jobs)
    assert isinstance(results.pop(2), MemoryError)
    assert all(result.converged for result in results) and max(launches) > 1
