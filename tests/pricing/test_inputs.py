import dataclasses

import numpy as np
import pandas as pd
import pytest

import sgwave as sg

TWO = sg.BlackScholes([100, 90], 0.2, 0.3)
CALL = sg.European(sg.Basket(95, "call"), 1.0)

BAD_CALLS = [
    ("spots[1]", lambda: sg.BlackScholes([100, 0], 0.2, 0)),
    ("spots[0]", lambda: sg.BlackScholes([np.nan, 1], 0.2, 0)),
    ("spots", lambda: sg.BlackScholes(["100", "90"], 0.2, 0)),
    ("spots", lambda: sg.BlackScholes([100, True], 0.2, 0)),
    ("spots", lambda: sg.BlackScholes([], 0.2, 0)),
    ("spots", lambda: sg.BlackScholes([[1, 2], [3]], 0.2, 0)),
    ("spots", lambda: sg.BlackScholes(np.ones(5000), 0.2, 0)),
    ("spots", lambda: sg.BlackScholes(10**400, 0.2)),
    ("spots", lambda: sg.BlackScholes(np.ma.masked_equal([1.0, 2.0], 2.0), 0.2, 0)),
    ("vols", lambda: sg.BlackScholes(100)),
    ("vols", lambda: sg.BlackScholes(100, -0.2)),
    ("vols", lambda: sg.BlackScholes(100, 25)),
    ("vols", lambda: sg.BlackScholes(100, 0.2 + 1j)),
    ("vols", lambda: sg.BlackScholes([1, 2, 3], [0.2, 0.3], 0)),
    ("correlation", lambda: sg.BlackScholes([1, 2], 0.2)),
    ("correlation", lambda: sg.BlackScholes([1, 2], 0.2, 1.01)),
    ("correlation", lambda: sg.BlackScholes([1, 2, 3], 0.2, -0.6)),
    ("correlation[0][1]", lambda: sg.BlackScholes([1, 2], 0.2, [[1, 0.5], [0.4, 1]])),
    ("correlation[1][1]", lambda: sg.BlackScholes([1, 2], 0.2, [[1, 0.5], [0.5, 0.9]])),
    ("correlation", lambda: sg.BlackScholes([1, 2, 3], 0.2, [[1, 0.9, -0.9], [0.9, 1, 0.9], [-0.9, 0.9, 1]])),
    ("covariance", lambda: sg.BlackScholes([1, 2], 0.2, covariance=np.eye(2))),
    ("covariance[0][1]", lambda: sg.BlackScholes([1, 2], covariance=[[0.04, 0.05], [0.05, 0.04]])),
    ("covariance[1][1]", lambda: sg.BlackScholes([1, 2], covariance=[[0.04, 0.01], [0.01, 0]])),
    ("rate", lambda: sg.BlackScholes(1, 0.2, rate=5)),
    ("names", lambda: sg.BlackScholes([1, 2], 0.2, 0, names=["a", "a"])),
    ("vols", lambda: sg.BlackScholes({"a": 1, "b": 2}, {"a": 0.1, "c": 0.2}, 0)),
    ("kind", lambda: sg.Basket(1, "Call")),
    ("strike", lambda: sg.Basket(np.inf, "call")),
    ("strike", lambda: sg.Basket([], "call")),
    ("maturity", lambda: sg.European(CALL.payoff, -1)),
    ("maturity", lambda: sg.European(CALL.payoff, 365)),
    ("payoff", lambda: sg.European("call", 1)),
    ("payoff", lambda: sg.price(TWO, sg.European(sg.Vanilla(1, "call"), 1))),
    ("payoff", lambda: sg.price(TWO, sg.European(lambda s: s, 1))),
    ("payoff", lambda: sg.price(TWO, sg.European(lambda s: np.where(s[:, 0] > 150, np.nan, 1), 1))),
    ("weights", lambda: sg.price(TWO, sg.European(sg.Basket(1, "call", [1, 2, 3]), 1))),
    ("weights", lambda: sg.price(TWO, sg.European(sg.Basket(1, "call", {"a": 1}), 1))),
    ("weights", lambda: sg.price(TWO, sg.European(sg.Geometric(1, "call", 500), 1))),
    ("vols", lambda: sg.price(sg.BlackScholes(1, 9), sg.European(sg.Vanilla(1, "call"), 50))),
    ("model", lambda: sg.price(CALL, TWO)),
    ("contract", lambda: sg.price(TWO, CALL.payoff)),
    ("method", lambda: sg.price(TWO, CALL, "grid")),
    ("rtol", lambda: sg.price(TWO, CALL, rtol=0)),
    ("atol", lambda: sg.price(TWO, CALL, atol=-1)),
    ("greeks", lambda: sg.price(TWO, CALL, greeks=["detla"])),
    ("sensitivities", lambda: sg.price(TWO, CALL, sensitivities=["kappa"])),
    ("backend", lambda: sg.price(TWO, CALL, backend="gpu")),
    ("executor", lambda: sg.price(TWO, CALL, executor=4)),
    ("max_memory", lambda: sg.price(TWO, CALL, sg.Adaptive(max_memory=16))),
    ("level", lambda: sg.Grid(level=2.5)),
    ("degree", lambda: sg.Grid(level=2, degree=2)),
    ("domain", lambda: sg.Grid(level=2, domain=3)),
    ("spots", lambda: sg.price(TWO, CALL).surface([[1, 2, 3]])),
    ("spots[0][1]", lambda: sg.price(TWO, CALL).surface([[100, -2]])),
]


@pytest.mark.parametrize(("field", "call"), BAD_CALLS)
def test_bad_input_names_its_field(field, call):
    with pytest.raises(sg.InputError) as caught:
        call()
    assert field in str(caught.value)


def test_pandas_objects_are_matched_by_name():
    names, other = ["a", "b", "c"], ["c", "a", "b"]
    correlation = pd.DataFrame([[1, 0.1, 0.2], [0.1, 1, 0.7], [0.2, 0.7, 1]], names, names)
    vols, weights = pd.Series([0.1, 0.2, 0.3], names), pd.Series([1.0, -1.0, 2.0], names)
    model = sg.BlackScholes(pd.Series([90, 100, 110], names), vols[other], correlation.loc[other, names[::-1]])
    plain = sg.BlackScholes([90, 100, 110], vols.to_numpy(), correlation.to_numpy())
    result = sg.price(model, sg.European(sg.Basket(200, "call", weights[other]), 1))
    expected = sg.price(plain, sg.European(sg.Basket(200, "call", [1, -1, 2]), 1))
    assert (result.price, result.names) == (expected.price, tuple(names))
    assert result.surface(pd.DataFrame([[111, 91, 101]], columns=other)) == expected.surface([[91, 101, 111]])


def test_models_are_frozen_copies():
    spots = np.array([100.0, 90.0])
    model = sg.BlackScholes(spots, covariance=[[0.04, 0.03], [0.03, 0.09]])
    spots[0] = 1
    assert model.spots[0] == 100
    assert model.correlation[0, 1] == pytest.approx(0.5)
    assert dataclasses.replace(model, vols=0.1).covariance[0, 1] == pytest.approx(0.005)
    with pytest.raises(dataclasses.FrozenInstanceError):
        model.rate = 1
    with pytest.raises(ValueError, match="read-only"):
        model.vols[0] = 1
