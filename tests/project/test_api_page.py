import runpy
from pathlib import Path

import sgwave as sg


def test_the_reference_is_current_and_has_every_name():
    maker = runpy.run_path(str(Path(__file__).parents[2] / "docs" / "make_api.py"))
    page = maker["PAGE"].read_text(encoding="utf-8")
    assert page == maker["page"](), "run python docs/make_api.py"
    assert [name for name in sg.__all__ if f"### {name}\n" not in page] == ["__version__"]
