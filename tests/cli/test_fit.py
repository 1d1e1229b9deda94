"""`sgwave fit` prints tables that a job takes as they are."""

import json

import pytest
from references import chains
from typer.testing import CliRunner

import sgwave as sg
from sgwave.cli import app

TABLE = chains.market()
PUT = '[payoff]\ntype = "vanilla"\nkind = "put"\nstrike = 1850\n'
PUT += '[contract]\ntype = "european"\nmaturity = 0.260273972603\n'
QUOTED = TABLE.query("days == 95 and strike == 1850 and side == 'P'").iloc[0]


@pytest.fixture
def fit(tmp_path):
    def run(*options):
        (tmp_path / "chain.csv").write_text(chains.cboe(TABLE))
        outcome = CliRunner().invoke(app, ["fit", str(tmp_path / "chain.csv"), *options], catch_exceptions=False)
        assert outcome.exit_code == 0
        return outcome.stdout

    return run


def test_a_smile_for_a_job(fit, tmp_path):
    printed = fit("--plot", str(tmp_path / "fit.png"))
    assert printed.startswith("# 27 quotes at 3 maturities.\n# Left out: 27 in the money.")
    model = '[model]\ntype = "gaussian-copula"\nspots = 2000\nrate = 0.04\ndividends = 0.015\n'
    (tmp_path / "job.toml").write_text(model + printed + PUT)
    assert sg.run_job(tmp_path / "job.toml").price == pytest.approx(QUOTED.price, rel=5e-4)
    assert (tmp_path / "fit.png").read_bytes().startswith(b"\x89PNG")
    assert "\n[smiles.ABC]\n" in fit("--asset", "ABC")


def test_a_model_for_a_job(fit, tmp_path):
    (tmp_path / "job.toml").write_text(fit("--model", "black-scholes") + PUT)
    vol = json.loads(fit("--model", "black-scholes", "--json"))["model"]["vols"]
    assert 0.2 < vol < 0.25
    wanted = sg.price(
        sg.BlackScholes(2000, vol, rate=0.04, dividends=0.015), sg.European(sg.Vanilla(1850, "put"), 95 / 365)
    )
    assert sg.run_job(tmp_path / "job.toml").price == pytest.approx(wanted.price, rel=1e-4)


def test_a_smile_for_a_market_file(fit, tmp_path):
    head = 'version = 1\ntoday = 2027-03-15\nspots = { ABC = 2000 }\nsticky = "moneyness"\n'
    head += "rate = 0.04\ndividends = 0.015\n"
    (tmp_path / "market.toml").write_text(head + fit("--asset", "ABC"))
    model = sg.Market.read(tmp_path / "market.toml").model(["ABC"])
    put = sg.European(sg.Vanilla(1850, "put"), 95 / 365)
    assert sg.price(model, put).price == pytest.approx(QUOTED.price, rel=5e-4)


def test_a_job_gives_its_day_to_a_chain_and_picks_a_day_of_curves(tmp_path):
    (tmp_path / "chain.csv").write_text(chains.yfinance(TABLE))
    (tmp_path / "rates.csv").write_text("Date,6 Mo,2 Yr\n03/12/2027,1,1\n03/15/2027,4.040268,4.040268\n")
    model = 'today = 2027-03-15\n[model]\ntype = "gaussian-copula"\nspots = 2000\ndividends = 0.015\n'
    model += 'rate = { file = "rates.csv", column = 2027-03-15, unit = "percent", quoted = "par" }\n'
    (tmp_path / "job.toml").write_text(model + 'smiles = { quotes = "chain.csv" }\n' + PUT)
    assert sg.run_job(tmp_path / "job.toml").price == pytest.approx(QUOTED.price, rel=5e-4)
