"""The page of `sgwave risk`, as Chromium shows it."""

import os
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from playwright.sync_api import sync_playwright
from references.jobs import sgwave

SAMPLES = Path(__file__).parents[1] / "system" / "trades-version-1"
ASSET = "<img src=x.png onerror=alert(1)>"
TRADE = "</th><script>alert(2)</script>{{ 7 * 7 }}"


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    """With markup as a name and as an id, and a hedge that has expired."""
    folder = tmp_path_factory.mktemp("desk")
    for name in ("market.toml", "trades.toml"):
        text = (SAMPLES / name).read_text().replace("GLOBEX", f'"{ASSET}"').replace("phoenix", f'"{TRADE}"')
        (folder / name).write_text(text.replace("maturity = 2027-12-01 }", "maturity = 2027-01-04 }"))
    outputs = ["-o", str(folder / "risk.html"), "-o", str(folder / "risk.csv")]
    assert sgwave("risk", str(folder / "market.toml"), str(folder / "trades.toml"), "--rtol", "1e-3", *outputs)[0] == 3
    return folder


@pytest.fixture(scope="module")
def browser():
    program = shutil.which(os.environ.get("CHROMIUM", "chromium"))
    assert program, "install the package chromium, or set CHROMIUM"
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=program)


@pytest.fixture
def page(browser, folder):
    """It must load nothing else, run nothing and complain of nothing."""
    page, address, events = browser.new_page(offline=True), (folder / "risk.html").as_uri(), []
    for event in ("request", "dialog", "console", "pageerror"):
        page.on(event, lambda happened: events.append(getattr(happened, "url", happened)))
    page.goto(address)
    yield page
    page.close()
    assert events == [address]


def rows(page, section):
    return [row.locator("th, td").all_inner_texts() for row in page.locator(f"#{section} tr").all()]


def number(text):
    return float(text.split()[0].replace(",", ""))


def test_the_totals_are_those_of_the_rows(page, folder):
    risk, (header, *body) = pd.read_csv(folder / "risk.csv"), rows(page, "totals")
    assert [row[0] for row in body] == ["ACME", ASSET]
    for measure in ("delta", "vega"):
        sums = risk[risk["measure"] == measure].groupby("asset")["value"].sum()
        assert {row[0]: number(row[header.index(measure)]) for row in body} == pytest.approx(dict(sums), abs=0.51)


def test_a_failed_trade_is_named_beside_the_totals_that_it_touches(page):
    _, acme, other = rows(page, "totals")
    assert all("hedge" in cell for cell in acme[1:]) and not any("hedge" in cell for cell in other)
    assert all("hedge" in text for text in page.locator("#overall dd, #ladder td").all_inner_texts())
    assert rows(page, "problems")[0][0] == "hedge"


def test_the_map_the_ladder_and_the_nearest_notes(page):
    assert rows(page, "vega")[0] == ["asset", "flat", "6M", "1Y"]
    header, *ladder = rows(page, "ladder")
    changes = [number(cell) for row in ladder for cell in row[1:]]
    repriced = [65_789, 13_918, 0, 1_376, 5_350]  # from prices to 1e-4 in the shifted markets
    assert header[3] == "+0%" and changes[5:10] == pytest.approx(repriced, abs=1e-3 * 1e6)
    shades = page.locator("#ladder td").evaluate_all(
        "cells => cells.map(cell => getComputedStyle(cell).backgroundColor)"
    )
    assert shades[np.argmax(changes)].startswith("rgba(46") and max(changes) > 0
    assert shades[np.argmin(changes)].startswith("rgba(214") and min(changes) < 0
    assert rows(page, "near")[1] == [TRADE, "autocall", "2027-06-01", "100.0%", "92.8%", "+7.7%"]


def test_names_make_no_markup(page):
    assert page.locator("img, script").count() == 0


@pytest.mark.parametrize("width", [360, 1280])
def test_it_fits_its_window(page, width):
    page.set_viewport_size({"width": width, "height": 800})
    assert page.evaluate("document.documentElement.scrollWidth") <= width
