"""The programs and jobs in the README and the manual of release 0.1.0 still run.

release-0.1.0/manual has each page's blocks as they stood; jobs.toml was also examples/basket.toml. Only the page on
extending the source is left out, which warned that the modules it imports may change.
"""

import runpy
import shutil
from pathlib import Path

import pytest
from references.manual import reader_folder

import sgwave as sg

RELEASED = Path(__file__).with_name("release-0.1.0")
PAGES = ["readme", "clusters", "convergence", "exercise", "gpu", "guide", "histories", "jumps", "parabolic"]
PAGES += ["volatility"]
PRICES_THEN = {
    "job.toml": 11.9235383,
    "manual/cli.toml": 9.2345035,
    "manual/histories.toml": 6.2946969,
    "manual/jobs.toml": 9.6274115,
}


@pytest.mark.parametrize("page", PAGES)
def test_programs_run(page, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    runpy.run_path(str(RELEASED / "manual" / f"{page}.py"), run_name="__main__")
    printed = capsys.readouterr().out
    assert printed and "nan" not in printed


@pytest.mark.parametrize("name", PRICES_THEN)
def test_jobs_give_the_prices_that_they_gave(name, tmp_path):
    result = sg.run_job(shutil.copy(RELEASED / name, reader_folder(tmp_path) / "released.toml"))
    assert result.converged and result.price == pytest.approx(PRICES_THEN[name], rel=1e-5)
