"""A refusal is a few lines long, however large its cause."""

import pickle

import pytest

import sgwave as sg

MANY = range(3000)
LONG = "x" * 50_000


def _quotes(path):
    return sg.Smile.from_quotes(path, asset="ZZZ")


CAUSES = {
    "assets": (_quotes, "ticker,years,strike,vol\n" + "".join(f"N{k},1,100,0.2\n" for k in MANY), "2,976 more"),
    "columns": (sg.Curve.read, f"tenor,{','.join(f'c{k}' for k in MANY)}\n1Y{',0.01' * len(MANY)}", "set column"),
    "heading": (sg.Curve.read, f"tenor,forward {LONG}\n1Y,0.01", "name it as column"),
    "name": (sg.BlackScholes.from_history, f"date,{LONG},{LONG}\n2024-01-31,1.5,2.5", "two columns are named"),
}


@pytest.mark.parametrize("cause", CAUSES)
def test_a_refusal_is_short_and_keeps_its_remedy(cause, tmp_path):
    read, text, remedy = CAUSES[cause]
    (tmp_path / "table.csv").write_text(text)
    with pytest.raises(sg.InputError, match=remedy) as refusal:
        read(tmp_path / "table.csv")
    assert len(str(refusal.value)) <= 800
    assert str(pickle.loads(pickle.dumps(refusal.value))) == str(refusal.value)
