"""`sgwave price`, `spectrum` and `info`, and the files that they write."""

import csv
import io
import json
import os
import subprocess
import sys

import numpy as np
import pytest
from references import families
from references import lognormal as references
from references.jobs import basket_job, geometric_job, saved, sgwave

import sgwave as sg
from sgwave.display.files import write_file
from sgwave.io import surfaces
from sgwave.io.jobs import load_job

MODEL = load_job(geometric_job())["model"]
EXACT = references.geometric(MODEL, 1 / 3, 100.0, "call", 1.0)
PNG = b"\x89PNG"


def rows_in(text):
    return list(csv.DictReader(io.StringIO(text)))


def test_table_json_and_csv_agree_and_name_the_assets(tmp_path):
    command = (
        "price",
        saved(tmp_path, geometric_job()),
        "--greeks",
        "delta,gamma",
        "--greeks",
        "theta",
        "--rtol",
        1e-6,
    )
    (status, table, errors), as_json, as_csv = sgwave(*command), sgwave(*command, "--json"), sgwave(*command, "--csv")
    assert (status, as_json[0], as_csv[0]) == (0, 0, 0) and "sgwave: error" not in errors
    found, [row] = json.loads(as_json[1]), rows_in(as_csv[1])
    cells = dict(line.strip().rsplit(maxsplit=1) for line in table.splitlines()[1:])
    assert found["price"] == float(row["price"]) == pytest.approx(EXACT, rel=1e-6)
    assert float(cells["price"]) == pytest.approx(EXACT, rel=1e-6) and cells["converged"] == "yes"
    assert found["names"] == ["AAA", "BBB", "CCC"]
    greeks = found["greeks"]
    labelled = {"delta[BBB]": greeks["delta"][1], "gamma[AAA][CCC]": greeks["gamma"][0][2], "theta": greeks["theta"]}
    for label, value in labelled.items():
        assert float(row[label]) == value == pytest.approx(float(cells[label]), rel=1e-5)


def test_strikes_get_a_row_each_and_formulas_stay_text(tmp_path):
    job = geometric_job([90, 100], greeks=["delta"])
    job["model"]["names"] = ["=1+1", "[red]", "\x1b[2J"]
    path = saved(tmp_path, job, "=job.json")
    with pytest.MonkeyPatch.context() as patch:
        patch.chdir(tmp_path)
        rows = rows_in(sgwave("price", path.name, "--csv")[1])
    assert [(row["job"], row["strike"]) for row in rows] == [("'=job.json", "90.0"), ("'=job.json", "100.0")]
    assert float(rows[1]["price"]) == pytest.approx(EXACT, rel=1e-4) and "delta[=1+1]" in rows[0]
    table = sgwave("price", path)[1]
    assert "delta[[red]]" in table and "\x1b" not in table


def test_further_maturities_get_a_column_each(tmp_path):
    path = saved(tmp_path, geometric_job([90, 100], maturities=[2, 0.25]))
    rows = rows_in(sgwave("price", path, "--csv")[1])
    found = [[float(row[f"price at {time}"]) for row in rows] for time in (2.0, 0.25)]
    exact = [[references.geometric(MODEL, 1 / 3, strike, "call", time) for strike in (90, 100)] for time in (2, 0.25)]
    np.testing.assert_allclose(found, exact, rtol=1e-4)
    assert json.loads(sgwave("price", path, "--json")[1])["by_maturity"] == found
    assert f"{found[1][0]:.10g}" in sgwave("price", path)[1]


def test_a_bad_job_is_reported_and_the_others_finish(tmp_path):
    good, bad = saved(tmp_path, geometric_job()), saved(tmp_path, geometric_job("high"), "bad.json")
    status, output, errors = sgwave("price", bad, tmp_path / "missing.toml", good, "--json")
    assert status == 2 and json.loads(output)["job"] == str(good)
    assert "bad.json: payoff: strike is 'high'" in errors and "missing.toml: cannot be read" in errors


def test_exit_statuses(tmp_path):
    short = saved(tmp_path, basket_job(method={"max_dofs": 10, "rtol": 1e-10}), "short.json")
    status, output, errors = sgwave("price", short, "--json")
    assert (status, json.loads(output)["converged"]) == (3, False) and "warning" in errors
    grid = saved(tmp_path, basket_job(method={"type": "grid", "level": 1}))
    status, output, _ = sgwave("price", grid, "--json")
    assert (status, json.loads(output)["converged"]) == (0, None)
    for options in (
        ["--json", "--csv"],
        ["--backend", "tpu"],
        ["--greeks", "detla"],
        ["--rtol", "-1"],
        ["--plot", tmp_path / "a.doc"],
        ["--plot", tmp_path / "none" / "a.png"],
        ["--plot", tmp_path / "a.png", grid],
        ["--plot-value", "delta"],
        ["--scheduler", " "],
    ):
        status, output, errors = sgwave("price", grid, *options)
        assert (status, output) == (2, "") and errors.startswith("sgwave: error: "), options


def test_history_warnings_go_to_standard_error(tmp_path):
    (tmp_path / "p.csv").write_text(
        "Date,A,B\n2024-01-02,10,20\n2024-01-03,,19\n2024-01-04,10.1,20\n2024-01-05,10,21\n"
    )
    job = saved(tmp_path, basket_job(15, model={"type": "black-scholes", "history": "p.csv"}))
    for command in ("price", "spectrum"):
        status, output, errors = sgwave(command, job, "--json")
        assert status == 0 and json.loads(output) and "warning" in errors and "dropped 1 of 4 dates" in errors


@pytest.fixture
def figures(monkeypatch):
    drawn = []
    monkeypatch.setattr(surfaces, "save_figure", lambda figure, path: drawn.append(figure))
    return drawn


def test_plot_is_written(tmp_path):
    assert sgwave("price", saved(tmp_path, basket_job()), "--plot", tmp_path / "a.png")[0] == 0
    assert (tmp_path / "a.png").read_bytes().startswith(PNG)


def test_plot_shows_the_chosen_spots_greek_and_levels(tmp_path, figures):
    command = ("price", saved(tmp_path, basket_job()), "--json", "--plot", tmp_path / "a.png", "--plot-value", "delta")
    status, output, _ = sgwave(*command, "--plot-assets", "CCC,0")
    surface, levels, colours = figures[0].axes
    assert (status, surface.get_xlabel(), surface.get_ylabel()) == (0, "spot of CCC", "spot of AAA")
    assert colours.get_ylabel() == "delta[CCC]" and 0 < colours.get_ylim()[0] < colours.get_ylim()[1] < 1 / 3
    assert [bar.get_height() for bar in levels.patches] == json.loads(output)["details"]["levels"]
    assert sgwave(*command, "--plot-assets", "AAA,DDD")[0] == 2


def test_plot_of_one_asset_is_its_price_curve(tmp_path, figures):
    job = geometric_job(model={"type": "black-scholes", "spots": 100, "vols": 0.2})
    assert sgwave("price", saved(tmp_path, job), "--plot", tmp_path / "a.png")[0] == 0
    spots, prices = figures[0].axes[0].lines[0].get_data()
    np.testing.assert_allclose(prices, references.black(spots, 100.0, 0.2, "call"), atol=0.03)


@pytest.mark.parametrize("model", ["black-scholes", "kou", "heston"])
def test_plot_shades_where_a_put_on_one_asset_is_exercised(model, tmp_path, figures):
    put = {"type": "vanilla", "kind": "put", "strike": 115}
    tables = families.job(model, payoff=put, contract={"type": "bermudan", "dates": [0, 0.5]}, method={"rtol": 1e-3})
    tables["model"] = tables["model"] | {"rate": 0.1}
    assert sgwave("price", saved(tmp_path, tables), "--plot", tmp_path / "a.png", "--plot-value", "exercise")[0] == 0
    panel = figures[0].axes[0]
    spots, prices = panel.lines[0].get_data()
    [shaded] = panel.collections[0].get_paths()
    inside = spots <= shaded.vertices[:, 0].max()
    assert shaded.vertices[:, 0].min() == spots.min() and 0.1 < inside.mean() < 0.9
    np.testing.assert_allclose(prices[inside], 115 - spots[inside], atol=0.02)
    assert (prices[~inside] > 115 - spots[~inside]).all()


def test_spectrum_of_equal_correlations(tmp_path):
    model = {"type": "black-scholes", "spots": [1] * 4, "vols": 0.2, "correlation": 0.5}
    status, output, _ = sgwave("spectrum", saved(tmp_path, {"model": model}), "--csv", "--plot", tmp_path / "a.png")
    found = np.array([[float(row[key]) for key in ("eigenvalue", "relative", "recovery")] for row in rows_in(output)])
    np.testing.assert_allclose(found.T, [[0.1, 0.02, 0.02, 0.02], [1, 0.2, 0.2, 0.2], [0.625, 0.75, 0.875, 1]])
    assert status == 0 and (tmp_path / "a.png").read_bytes().startswith(PNG)
    assert sgwave("spectrum", tmp_path / "job.json", "--window", 5)[0] == 2


def test_spectrum_of_more_assets_than_returns(tmp_path):
    (tmp_path / "p.txt").write_text(
        "Date,A,B,C\n2024-01-02,9,5,7\n2024-01-03,10,6,8\n2024-01-04,11,5,7\n2024-01-05,10,6,9\n"
    )
    found = json.loads(sgwave("spectrum", tmp_path / "p.txt", "--window", 2, "--json")[1])
    total = 252 * np.var(np.diff(np.log([[10, 6, 8], [11, 5, 7], [10, 6, 9]]), axis=0), axis=0, ddof=1).sum()
    assert found["eigenvalue"] == [pytest.approx(total), 0, 0] and found["recovery"] == [1, 1, 1]


def test_generated_market_has_the_papers_recovery_ratios():
    ratios = json.loads(sgwave("spectrum", "2010-figure-5", "--json")[1])["recovery"]
    assert len(ratios) == 30 and ratios[:5] == pytest.approx([0.5307, 0.6542, 0.7655, 0.8443, 0.8708], abs=0.05)


def test_components_rebuild_the_covariance():
    values, vectors, _ = MODEL.spectrum()
    np.testing.assert_allclose(vectors * values @ vectors.T, MODEL.covariance, atol=1e-15)


def test_an_interrupt_leaves_the_old_file(tmp_path, monkeypatch):
    def interrupt(descriptor):
        raise KeyboardInterrupt

    write_file(tmp_path / "rows.csv", b"old")
    monkeypatch.setattr(os, "fsync", interrupt)
    with pytest.raises(KeyboardInterrupt):
        write_file(tmp_path / "rows.csv", b"new")
    assert [(path.name, path.read_bytes()) for path in tmp_path.iterdir()] == [("rows.csv", b"old")]


@pytest.mark.parametrize("command", ["price", "converge", "spectrum", "info"])
def test_help(command):
    status, output, errors = sgwave(command, "--help")
    assert (status, errors) == (0, "") and "Usage" in output


def test_usage_errors():
    status, output, errors = sgwave()
    assert (status, errors) == (2, "") and "converge" in output
    for arguments, message in ((["price"], "Missing argument"), (["price", "job.toml", "--rtol", "fine"], "--rtol")):
        status, output, errors = sgwave(*arguments)
        assert (status, output) == (2, "") and message in errors


def test_version():
    assert sgwave("--version") == (0, f"sgwave {sg.__version__}\n", "")


def test_info_runs_as_a_program_and_loads_nothing_heavy():
    heavy = "{'pandas', 'matplotlib', 'openpyxl', 'distributed'}"
    code = f"import sys, sgwave.cli\nassert not {heavy} & set(sys.modules)\nsgwave.cli.main()"
    done = subprocess.run([sys.executable, "-c", code, "info"], capture_output=True, text=True, timeout=120)
    assert done.returncode == 0, done.stderr
    assert sg.__version__ in done.stdout and "backend cpu" in done.stdout and "threads" in done.stdout
