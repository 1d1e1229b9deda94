"""The copula and local volatility, against Black's formula, quadrature and Black-Scholes."""

import pickle

import numpy as np
import pytest
from scipy.integrate import simpson
from scipy.special import ndtr

import sgwave as sg
from benchmarks.smile_references import black, marginal, total_variance

MODELS = (sg.GaussianCopula, sg.LocalVolatility)
SKEWED = [sg.SSVI(0.195, -0.53, 0.79, 0.45), sg.SSVI(0.3, -0.7, 1.1, 0.4)]
GREEKS = ["delta", "gamma", "vega", "theta", "rho", "correlation"]
CURVED = {
    "rate": sg.Curve([0.5, 2], [0.02, 0.04]),
    "quanto": {"rates": 0.01, "fx_vols": 0.1, "correlations": 0.3},
    "dividend_model": "escrowed",
}


def flat(vol):
    return sg.SSVI(vol, -0.5, 0.0, 0.4)


def assert_agree(ours, theirs, rtol):
    assert ours.converged and ours.price == pytest.approx(theirs.price, rel=rtol)
    for name, values in theirs.greeks.items():
        assert np.abs(ours.greeks[name] - values).max() <= 30 * rtol * np.abs(values).max(), name


@pytest.mark.parametrize("kind", MODELS)
@pytest.mark.parametrize("seed", range(4))
def test_random_admissible_smiles_are_repriced(kind, seed):
    rng = np.random.default_rng(seed)
    vol, rho, share, gamma = rng.uniform([0.1, -0.9, 0.2, 0.2], [0.6, 0.5, 1.0, 0.5])
    smile, maturity = sg.SSVI(vol, rho, share * 2 / np.sqrt(1 + abs(rho)), gamma), 10 ** rng.uniform(-1.5, 0.7)
    k, side = vol * np.sqrt(maturity) * np.array([-1.5, 0.0, 1.0]), (-1) ** seed
    payoff = sg.Vanilla(100 * np.exp(k + 0.02 * maturity), "call" if side > 0 else "put")
    result = sg.price(kind(100, smile, rate=0.03, dividends=0.01), sg.European(payoff, maturity), rtol=1e-3)
    variances = total_variance(smile, k, maturity)
    assert result.converged
    assert result.price == pytest.approx(100 * np.exp(-0.01 * maturity) * black(k, variances, side), rel=1e-3)
    assert result.implied_vol == pytest.approx(np.sqrt(variances / maturity), rel=3e-3)


def test_a_heavy_upper_tail_leaves_a_put_alone():
    smile = sg.SSVI(0.65, 0.26, 1.44, 0.4)
    result = sg.price(sg.GaussianCopula(1, smile), sg.European(sg.Vanilla(0.75, "put"), 5.0))
    assert result.price == pytest.approx(black(np.log(0.75), total_variance(smile, np.log(0.75), 5.0), -1), rel=1e-4)


@pytest.mark.parametrize(
    "payoff",
    [
        sg.Basket([80, 100, 150], "call"),
        sg.Basket(95, "digital-put"),
        sg.Basket(5, "put", weights=[1, -1]),
        sg.Geometric(95, "call"),
        sg.WorstOf(90, "put"),
    ],
    ids=lambda payoff: type(payoff).__name__,
)
def test_a_flat_copula_is_black_scholes(payoff):
    vols, contract = [sg.Curve([0.5, 2], [vol, 1.2 * vol]) for vol in (0.2, 0.3)], sg.European(payoff, 1.0)
    market = CURVED | {"correlation": 0.4, "cash_dividends": [{"times": [0.5], "amounts": [3.0]}, None]}
    models = sg.GaussianCopula([100, 90], list(map(flat, vols)), **market), sg.BlackScholes([100, 90], vols, **market)
    assert_agree(*(sg.price(model, contract, rtol=1e-3, greeks=GREEKS) for model in models), 1e-3)


@pytest.mark.parametrize(
    ("contract", "market"),
    [
        (sg.European(sg.Vanilla(110, "call"), 1.0), CURVED | {"cash_dividends": [{"times": [0.5], "amounts": [3]}]}),
        (sg.Barrier(sg.Vanilla(100, "call"), 1.0, "out", 85, rebate=2), {"rate": 0.03}),
        (
            sg.Bermudan(sg.Vanilla(100, "put"), [0.5, 1.0]),
            {"rate": 0.05, "dividend_model": "spot", "cash_dividends": [{"times": [0.7], "amounts": [3]}]},
        ),
    ],
    ids=["european", "barrier", "bermudan"],
)
def test_flat_local_volatility_is_black_scholes(contract, market):
    models = sg.LocalVolatility(100, flat(0.25), **market), sg.BlackScholes(100, 0.25, **market)
    assert_agree(*(sg.price(model, contract, rtol=1e-3, greeks=GREEKS[:5]) for model in models), 1e-3)


def test_flat_local_volatilities_keep_their_correlation():
    models = sg.LocalVolatility(100, [flat(0.2), flat(0.3)], 0.7), sg.BlackScholes(100, [0.2, 0.3], 0.7)
    assert_agree(*(sg.price(model, sg.European(sg.WorstOf(90, "put"), 1.0), rtol=3e-3) for model in models), 3e-3)


def by_quadrature(payoff, spots=(100, 90), shift=0.0, correlation=0.5, maturity=1.0):
    """On a grid that is oblique to every kink, with the first smile's level shifted."""
    nodes = np.linspace(-6.5, 6.5, 401)
    x, y = np.meshgrid(nodes, nodes)
    first, other = 0.8 * x + 0.6 * y, 0.8 * y - 0.6 * x
    normals = first, correlation * first + np.sqrt(1 - correlation**2) * other
    each = zip(spots, normals, SKEWED, (shift, 0.0), strict=True)
    ends = np.stack([spot * np.interp(z, *marginal(smile, maturity, own)).ravel() for spot, z, smile, own in each], 1)
    weights = np.exp(-(x**2 + y**2) / 2).ravel()
    return payoff(ends) @ weights / weights.sum()


def spread(spots):
    return np.maximum(spots[:, 0] - spots[:, 1] - 5, 0.0)


@pytest.mark.parametrize(
    ("payoff", "function"),
    [
        (sg.Basket(5, "call", weights=[1, -1]), spread),
        (spread, spread),
        (sg.Geometric(85, "put"), lambda spots: np.maximum(85 - np.sqrt(spots.prod(axis=1)), 0.0)),
        (sg.BestOf(105, "call"), lambda spots: np.maximum(spots.max(axis=1) - 105, 0.0)),
    ],
    ids=["spread", "function", "geometric", "best-of"],
)
def test_the_copula_agrees_with_quadrature(payoff, function):
    result = sg.price(sg.GaussianCopula([100, 90], SKEWED, 0.5), sg.European(payoff, 1.0), rtol=2e-4)
    assert result.converged and result.price == pytest.approx(by_quadrature(function), rel=2e-4)


def by_one_factor(spots, smiles, correlation, payoff):
    """A call on the worst is the integral over levels of the chance that all lie above; a put on the best likewise."""
    side = 1.0 if payoff.kind == "call" else -1.0
    factor, weights = np.polynomial.hermite_e.hermegauss(60)
    levels = payoff.strike * np.exp(side * np.linspace(0.0, 3.0, 3001))
    chances = np.ones((len(levels), len(factor)))
    for spot, smile in zip(spots, smiles, strict=True):
        normals, ratios = marginal(smile, 1.0)
        bounds = np.interp(levels / spot, ratios, normals)[:, None]
        chances *= ndtr(side * (np.sqrt(correlation) * factor - bounds) / np.sqrt(1 - correlation))
    return side * simpson(chances @ weights / weights.sum(), x=levels)


@pytest.mark.parametrize("seed", range(4))
def test_the_copula_finds_a_payment_that_peaks_between_two_assets(seed):
    """On a line that crosses their ridge, it may be paid on less than one cell."""
    rng = np.random.default_rng(seed)
    smiles = [sg.SSVI(*rng.uniform([0.12, -0.7, 0.1], [0.35, 0.0, 0.6]), 0.3) for _ in range(3)]
    spots = rng.uniform(92, 112, 3)
    correlation = rng.uniform(0.1, 0.6)
    payoff = sg.BestOf(110, "put") if seed % 2 else sg.WorstOf(95, "call")
    result = sg.price(sg.GaussianCopula(spots, smiles, correlation), sg.European(payoff, 1.0))
    assert result.converged
    assert result.price == pytest.approx(by_one_factor(spots, smiles, correlation, payoff), rel=1e-4)


def test_the_greeks_and_the_surface_of_the_copula_take_the_smiles_along():
    def put(**changes):
        return by_quadrature(lambda spots: np.maximum(90 - spots.mean(axis=1), 0.0), **changes)

    model = sg.GaussianCopula([100, 90], SKEWED, 0.5)
    result = pickle.loads(pickle.dumps(sg.price(model, sg.European(sg.Basket(90, "put"), 1.0), greeks=GREEKS)))
    below, here, above = (put(spots=(spot, 90)) for spot in (98, 100, 102))
    assert result.surface([[98, 90], [102, 90]]) == pytest.approx([below, above], rel=1e-3)
    assert result.greeks["delta"][0] == pytest.approx((above - below) / 4, rel=3e-3)
    assert result.greeks["gamma"][0, 0] == pytest.approx((above - 2 * here + below) / 4, rel=2e-2)
    assert result.greeks["vega"][0] == pytest.approx((put(shift=0.01) - put(shift=-0.01)) / 0.02, rel=3e-3)
    assert result.greeks["theta"] == pytest.approx((put(maturity=0.95) - put(maturity=1.05)) / 0.1, rel=3e-3)
    by_correlation = (put(correlation=0.55) - put(correlation=0.45)) / 0.1
    assert result.greeks["correlation"][0, 1] == pytest.approx(by_correlation, rel=1e-2)


def test_each_asset_keeps_its_forward_among_many():
    """The put is so deep in the money that it is the strike less the forwards, and parity has no part in it."""
    model = sg.GaussianCopula(100, SKEWED * 6, 0.4, 0.03)
    contract = sg.European(sg.Basket(400, "put"), 1.0)
    result = sg.price(model, contract, sg.Aggregation(rank=2, order=1), rtol=1e-5)
    assert result.price == pytest.approx(400 * np.exp(-0.03) - 100, rel=1e-5)


def test_aggregation_bounds_its_distance_from_the_copula():
    model, contract = sg.GaussianCopula(100, SKEWED * 3, 0.6), sg.European(sg.Basket(90, "put"), 1.0)
    result, full = sg.price(model, contract, sg.Aggregation(rank=1, order=1)), sg.price(model, contract).price
    assert 0 < abs(result.price - full) <= result.details["expansion_error"] < 0.05 * full


def test_an_american_under_local_volatility():
    """By Crank-Nicolson on two fine grids."""
    model = sg.LocalVolatility(100, SKEWED[0], rate=0.03, dividends=0.01)
    result = sg.price(model, sg.American(sg.Vanilla(100, "put"), 1.0), rtol=3e-4)
    assert result.converged and result.price == pytest.approx(6.975515, rel=3e-4)


def test_local_volatility_moves_its_smile_with_vega_and_rho_but_not_with_delta():
    def put(vol=0.195, rate=0.03, spot=100):
        k = np.log(95 / spot) - rate
        return spot * black(k, total_variance(sg.SSVI(vol, -0.53, 0.79, 0.45), k, 1.0), -1)

    model, contract = sg.LocalVolatility(100, SKEWED[0], rate=0.03), sg.European(sg.Vanilla(95, "put"), 1.0)
    greeks = sg.price(model, contract, greeks=["delta", "vega", "rho"]).greeks
    assert greeks["vega"][0] == pytest.approx((put(vol=0.196) - put(vol=0.194)) / 0.002, rel=1e-3)
    assert greeks["rho"] == pytest.approx((put(rate=0.031) - put(rate=0.029)) / 0.002, rel=1e-3)
    assert greeks["delta"][0] < (put(spot=101) - put(spot=99)) / 2 - 0.1  # a lower spot meets a higher volatility


def test_implied_vol_under_other_models():
    strikes, model = np.array([-5.0, 1.0, 90.0, 120.0]), sg.BlackScholes(100, 0.25, rate=0.03, dividends=0.01)
    vols = sg.price(model, sg.European(sg.Vanilla(strikes, "call"), 2.0), rtol=1e-7).implied_vol
    assert np.isnan(vols[:2]).all() and vols[2:] == pytest.approx(0.25, rel=1e-5)
    result = sg.price(
        sg.Merton(spot=100, sigma=0.2, lam=0.5, mu_j=-0.1, sigma_j=0.15), sg.European(sg.Vanilla(90, "put"), 1)
    )
    assert 100 * black(np.log(0.9), result.implied_vol**2, -1) == pytest.approx(result.price, rel=1e-10)


def test_implied_vol_of_a_worst_of_is_on_its_own_forward():
    result = sg.price(sg.BlackScholes(100, [0.3, 0.3], 0.5), sg.European(sg.WorstOf(90, "put"), 1.0), rtol=1e-3)
    forward = 200 * ndtr(-0.15)  # Margrabe
    assert forward * black(np.log(90 / forward), result.implied_vol**2, -1) == pytest.approx(result.price, rel=1e-3)


@pytest.mark.parametrize(
    "contract",
    [
        sg.Bermudan(sg.Basket(100, "put"), [0.5, 1.0]),
        sg.European(sg.Basket(100, "digital-put"), 1.0),
        sg.European(sg.Basket(1, "put", weights=[1, -2]), 1.0),
    ],
)
def test_what_has_no_implied_vol(contract):
    result = sg.price(sg.BlackScholes(100, [0.2, 0.3], 0.5, 0.03), contract, rtol=1e-2)
    with pytest.raises(sg.InputError, match="implied_vol"):
        _ = result.implied_vol


SSVI = {"vol": 0.2, "rho": -0.5, "eta": 0.8, "gamma": 0.45}


@pytest.mark.parametrize(
    ("smiles", "message"),
    [
        ([SSVI, SSVI | {"eta": 6.0}], r"smiles\[B\].*butterfly arbitrage: at the maturity"),
        ([SSVI, SSVI | {"vol": {"times": [1, 2], "values": [0.3, 0.1]}}], r"smiles\[B\].*falls"),
        ([SSVI, SSVI | {"rho": 1.0}], r"smiles\[B\]: rho"),
        ([SSVI, {"vol": 0.2}], r"smiles\[B\]: rho is missing"),
        ([SSVI, SSVI | {"gama": 0.2}], "did you mean 'gamma'"),
        ({"A": SSVI}, "smiles has no entry for"),
        ([SSVI], "smiles"),
        ([0.2, 0.2], r"smiles\[A\]"),
    ],
)
def test_bad_smiles_are_refused(smiles, message):
    with pytest.raises(sg.InputError, match=message):
        sg.GaussianCopula({"A": 100, "B": 90}, smiles, 0.3)


def test_arbitrage_is_looked_for_up_to_the_contracts_maturity():
    model = sg.GaussianCopula(100, sg.SSVI(0.1, -0.9, 4.0, 0.0))
    with pytest.raises(sg.InputError, match=r"smiles\[0\].*at the maturity 100"):
        sg.price(model, sg.European(sg.Vanilla(100, "put"), 100.0))


def test_a_quantos_smile_is_centred_on_the_forward_in_its_own_currency():
    cash = {"times": [0.5], "amounts": [5.0]}
    quanto = {"rates": 0.01, "fx_vols": 0.2, "correlations": -0.8}
    model = sg.LocalVolatility(100, SKEWED[1], rate=0.07, cash_dividends=[cash], dividend_model="spot", quanto=quanto)
    forwards = 100 * np.exp(model.process().smile_forwards(np.array([0.25, 2.0]))[:, 0])
    assert forwards == pytest.approx([100 * np.exp(0.0025), 100 * np.exp(0.02) - 5 * np.exp(0.015)], rel=1e-12)


def test_a_quanto_knock_in_with_cash_dividends_against_finite_differences():
    """The figure is that of `benchmarks.generated.oracle`, which is sure of it to 2e-4."""
    maturity = 728 / 365
    model = sg.LocalVolatility(
        [104.13, 86.23],
        [sg.SSVI(0.257, -0.772, 0.887, 0.448), sg.SSVI(0.234, -0.112, 1.066, 0.251)],
        0.612,
        0.069,
        [0.0, sg.Curve([546 / 365, 758 / 365], [0.016, 0.023831])],
        cash_dividends=[
            {"times": [182 / 365, 287 / 365], "amounts": [2.62, 1.86]},
            {"times": [maturity], "amounts": [0.45]},
        ],
        dividend_model="spot",
        quanto={"rates": [0.013, 0.057], "fx_vols": [0.134, 0.142], "correlations": [-0.459, -0.227]},
    )
    result = sg.price(model, sg.Barrier(sg.BestOf(115.85, "put"), maturity, upper=[133.61, 108.78], knock="in"))
    assert result.converged and result.price == pytest.approx(2.77709, abs=2e-4 + 1e-4 * result.price)
