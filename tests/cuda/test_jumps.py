"""Models with jumps on the CUDA back end."""

import pytest

import sgwave as sg
from sgwave.models.levy import BNS, CGMY, ClaytonLevy

ASSET = CGMY(spot=1, C=1, G=12, M=10, Y=1.1)


@pytest.mark.parametrize(
    "model",
    [BNS(spot=1, v0=0.04, lam=1.7, a=1, b=25, rho=-2), ClaytonLevy(assets=[ASSET, ASSET], theta=0.5, eta=1)],
    ids=type,
)
def test_the_tensor_models_agree_with_the_cpu(cuda, model):
    option, grid = sg.European(sg.Basket(1, "call"), 0.5), sg.Grid(level=1, degree=3)
    device, host = (sg.price(model, option, grid, greeks=["theta"], backend=name) for name in ("cuda", "cpu"))
    assert device.backend == "cuda"
    assert (device.price, device.greeks["theta"]) == pytest.approx((host.price, host.greeks["theta"]), rel=1e-8)


def test_the_hp_solver_says_why_it_stays_on_the_cpu(cuda):
    with pytest.raises(sg.InputError, match="dense systems are solved on the CPU"):
        sg.price(ASSET, sg.European(sg.Vanilla(1, "call"), 0.5), backend="cuda")
