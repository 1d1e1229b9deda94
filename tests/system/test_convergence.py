"""Convergence runs, and the papers' Black-Scholes studies on their coarser levels."""

import csv
import pickle

import numpy as np
import pytest
from references import lognormal as references
from references import papers as paper_references
from references.jobs import basket_job, geometric_job, saved, sgwave
from references.markets import random_model

import sgwave as sg
from sgwave.studies import Run, Solved, Study, converge, named_studies
from sgwave.studies.closed_forms import lognormal_values
from sgwave.studies.markets import generated_market


def column(rows, name, **wanted):
    return [row[name] for row in rows if all(row[key] == value for key, value in wanted.items())]


def cubic_study(solved, stop_at=None, **fields):
    """Errors of (3, 4) times 8^(−level), on 4^level unknowns."""

    def solve(run):
        if run.level == stop_at:
            raise KeyboardInterrupt
        if run.level > 9:
            raise sg.InputError("too large")
        solved.append(run.level)
        return Solved(4**run.level, {"price": 2 + np.array([3.0, -4.0]) / 8.0**run.level}, [5, 7])

    return Study(name="cubic", title="Cubic", solve=solve, levels=range(1, 6), **fields)


def test_norms_and_rates():
    result = converge(cubic_study([], exact=lambda run: {"price": [2, 2]}, relative=True))
    assert result.rates == {"price": pytest.approx({"l2_rate": 3, "max_rate": 3, "dofs_rate": 1.5})}
    first = result.rows[0]
    assert (first["l2_error"], first["max_error"]) == pytest.approx((12.5**0.5 / 16, 4 / 16))
    assert (first["iterations"], first["l2_rate"], first["reference"]) == (7, None, "exact") and first["memory"] > 1e6


def test_an_interrupted_run_resumes(tmp_path):
    path, solved = tmp_path / "rows.csv", []
    with pytest.raises(KeyboardInterrupt):
        converge(cubic_study([], stop_at=4), csv=path)
    assert column(csv.DictReader(path.read_text().splitlines()), "level") == ["1", "2", "3"]
    result = converge(cubic_study(solved), csv=path)
    assert solved == [4, 5]
    assert column(result.rows, "max_error") == [*(pytest.approx(4 / 8**k - 4 / 8**5) for k in range(1, 5)), None]
    assert column(csv.DictReader(path.read_text().splitlines()), "reference") == ["level 5"] * 5


def test_a_changed_job_is_not_resumed(tmp_path):
    def run(strike, correlation):
        model = {"type": "black-scholes", "spots": 100, "vols": 0.3, "correlation": correlation}
        job = saved(tmp_path, geometric_job(strike, model=model))
        return converge(job, dimensions=[2], levels=[0], csv=tmp_path / "rows.csv").rows[0]

    rows = [run(100, 0.3), run(110, 0.3), run(100, 0.5)]
    assert len({row["l2_error"] for row in rows}) == 3 and run(100, 0.3) == rows[0]  # the times too


def test_a_refused_run_is_skipped():
    result = converge(cubic_study([]), levels=[1, 2, 12])
    assert column(result.rows, "level") == [1, 2] and result.skipped == ["dimension 1, level 12: too large"]
    with pytest.raises(sg.InputError, match="needs about"):
        converge("2010-figure-4", dimensions=[12], levels=[16])


@pytest.mark.parametrize("kind", ["call", "put", "digital-call", "digital-put"])
def test_closed_forms(kind):
    model, weights = random_model(np.random.default_rng(1), 3), np.array([0.5, 0.7, -0.2])
    strike, step = np.prod(model.spots**weights), 1e-4 * model.spots[1]
    spots = model.spots + np.outer([0, -step, step], [0, 1, 0])
    found = lognormal_values(model, sg.European(sg.Geometric(strike, kind, weights), 0.7), spots, ("delta", "gamma"))
    middle, down, up = references.geometric(model, weights, strike, kind, 0.7, spots)
    assert found["price"][0] == pytest.approx([middle, down, up], rel=1e-12)
    assert found["delta"][0, 0, 1] == pytest.approx((up - down) / (2 * step), rel=1e-6)
    assert found["gamma"][0, 0, 1, 1] == pytest.approx((up - 2 * middle + down) / step**2, rel=1e-4)


def test_job_over_dimensions_against_the_closed_form():
    model = {"type": "black-scholes", "spots": 100, "vols": 0.3, "correlation": 0.3}
    job = geometric_job(model=model, greeks=["delta", "vega"], method={"type": "grid", "level": 4, "degree": 1})
    result = converge(job, dimensions=[1, 4], levels=[2, 3, 4])
    assert set(column(result.rows, "reference")) == {"exact"} and len(result.rates) == 6
    assert [rates["l2_rate"] for rates in result.rates.values()] == pytest.approx([2] * 6, abs=0.35)


def test_job_against_its_finest_run():
    rows = converge(basket_job(), dimensions=[2], levels=range(4)).rows
    errors = column(rows, "max_error")
    assert rows[0]["reference"] == "level 3" and errors[0] > errors[1] > errors[2] > 0 and errors[3] is None


def test_sparse_against_full():
    result = converge("2010-figure-2", levels=[4, 5, 6])
    assert column(result.rows, "dofs", level=6) == [769, 127**2]
    assert column(result.rows, "l2_error", level=6, variant="sparse") == [pytest.approx(6.9e-4, rel=0.05)]  # assembled
    assert result.rates["full"] == pytest.approx({"l2_rate": 2, "max_rate": 2, "dofs_rate": 1}, abs=0.1)


def test_excess_to_payoff_is_second_order_and_better_on_low_levels():
    result = converge("2010-figure-4", dimensions=[2], levels=[5, 6, 7])
    assert [rates["l2_rate"] for rates in result.rates.values()] == pytest.approx([2, 2], abs=0.1)
    standard, excess = column(converge("2010-figure-4", dimensions=[6], levels=[3]).rows, "l2_error")
    assert excess < standard / 5


@pytest.mark.parametrize(
    ("variant", "dimension", "level"), [("standard", 2, 7), ("standard", 8, 4), ("excess to payoff", 4, 5)]
)
def test_the_time_steps_add_little_to_the_error_of_the_space(variant, dimension, level):
    study, run = named_studies()["2010-figures-3-4"], Run(variant, dimension, level)
    galerkin = paper_references.first_asset_call(dimension, level, excess=variant != "standard")
    found, exact = study.solve(run).values["price"], study.exact(run)["price"]
    assert np.linalg.norm(found - galerkin) < 0.01 * np.linalg.norm(galerkin - exact)


def test_the_default_space_on_the_papers_line_of_spots():
    rows = converge("2010-figures-3-4", dimensions=[8], levels=[2]).rows
    [error] = column(rows, "l2_error", variant="default space")
    assert error < 1e-8


def test_a_finer_coarsest_mesh_resolves_the_ridge():
    study = named_studies()["2008-figure-5"]
    exact, runs = study.exact(Run("", 3, 0)), [Run("sparse from 16 cells", 3, level) for level in (3, 4)]
    coarse, fine = map(study.solve, runs)
    assert (coarse.dofs, fine.dofs) == (15**3, 15**3 + 3 * 16 * 15**2)
    for name in ("delta", "gamma"):
        assert np.abs(fine.values[name] - exact[name]).max() < np.abs(coarse.values[name] - exact[name]).max() / 2**1.5


def test_greeks_converge_as_the_price_does():
    result = converge("2008-figure-1", levels=[5, 6, 7])
    assert [result.rates[name]["max_rate"] for name in ("price", "delta", "gamma", "vega")] == pytest.approx(
        [2] * 4, abs=0.1
    )
    coarse, fine = np.reshape(
        column(converge("2008-figure-5", levels=[2, 3]).rows, "l2_error", variant="full"), (3, 2)
    ).T
    assert (fine < coarse / 3.5).all()


def test_rank_reduced_errors_flatten_at_that_of_the_aggregation_method():
    study, market = named_studies()["2010-figure-6"], generated_market()
    call = sg.European(sg.Geometric(1.0, "call", 0.3), 1.0)
    aggregated = sg.price(market, call, sg.Aggregation(rank=2, order=0), rtol=1e-6).price
    full = references.geometric(market, 0.3, 1.0, "call", 1.0)
    run = Run("rank 2", 30, 7)  # the middle point is today's spots
    assert study.exact(run)["price"][0, 10] == pytest.approx(full, rel=1e-12)
    assert abs(study.solve(run).values["price"][10] - aggregated) < abs(aggregated - full) / 20


def test_default_space_beats_the_classic_one():
    default, classic = converge("default-against-classic", levels=[2]).rows
    assert default["l2_error"] < 1e-5 < classic["l2_error"]


def test_named_studies_can_be_sent_to_workers():
    for name, study in named_studies().items():
        assert callable(pickle.loads(pickle.dumps((study.solve, study.exact)))[0]), name


def test_command(tmp_path):
    files = ("--csv", tmp_path / "a.csv", "--plot", tmp_path / "a.svg")
    status, output, _ = sgwave("converge", "2010-figure-3", "--dimensions", "2,3", "--levels", "2-3,4", *files)
    assert status == 0 and "d = 3" in output and "The paper: " in output
    assert column(csv.DictReader(files[1].read_text().splitlines()), "dofs", dimension="2") == ["17", "49", "129"]
    assert "d = 3: rate" in files[3].read_text(encoding="utf-8")
    assert "2008-figure-5" in sgwave("converge", "--list")[1]
    job = saved(tmp_path, basket_job())
    for arguments, message in (
        ([], "give a job"),
        (["2010-figure3"], "did you mean"),
        (["2010-figure-2", "--dimensions", "3"], "dimensions"),
        (["2010-figure-2", "--levels", "5-3"], "--levels"),
        (["2010-figure-2", "--csv", tmp_path], "folder"),
        ([job, "--dimensions", "5"], "only equal ones"),
    ):
        status, output, errors = sgwave("converge", *arguments)
        assert (status, output) == (2, "") and message in errors
