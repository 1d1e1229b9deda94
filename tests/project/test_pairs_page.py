"""docs/jobs.md says what the routes say. tests/system/test_pairs.py prices each pair."""

from references import pairs


def test_the_table_of_what_can_be_priced_is_current():
    assert pairs.PAGE.read_text("utf-8") == pairs.page(), "run python -m tests.references.pairs"
