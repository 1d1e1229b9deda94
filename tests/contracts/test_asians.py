"""Asians, against quadrature over their fixings and differences of it."""

import numpy as np
import pytest
from references.desk import lognormal_sum
from references.families import job
from scipy.special import ndtr

import sgwave as sg
from sgwave.solvers.cross import symmetric_matrices

ONE = {"spots": [100.0], "vols": [0.3], "correlation": 0.0, "rate": 0.04, "dividends": [0.01]}
TWO = {"spots": [100.0, 90.0], "vols": [0.3, 0.2], "correlation": 0.4, "rate": 0.04, "dividends": [0.01, 0.03]}


def by_quadrature(market, strike, kind, dates, fixed=(), maturity=None):
    """On the mean of the assets. All dates lie after today."""
    spots, vols, dates = np.array(market["spots"]), np.array(market["vols"]), np.array(dates)
    correlation = np.where(np.eye(len(spots)), 1.0, market["correlation"])
    covariance = np.kron(np.minimum.outer(dates, dates), correlation * np.outer(vols, vols))
    forwards = (spots * np.exp(np.outer(dates, market["rate"] - np.array(market["dividends"])))).ravel()
    count = len(dates) + len(fixed)
    paid = lognormal_sum(forwards / count / len(spots), covariance, strike - sum(fixed) / count, kind)
    return np.exp(-market["rate"] * (maturity or dates[-1])) * paid


def slope(function, step=1e-4):
    return (function(step) - function(-step)) / (2 * step)


@pytest.mark.parametrize("kind", ["call", "digital-put"])
def test_a_seasoned_basket_paid_later_with_every_greek(kind):
    dates, fixed, names = np.array([0.3, 0.7]), [97.0, 92.0], ["delta", "gamma", "vega", "theta", "rho", "correlation"]
    option = sg.Asian(sg.Basket(96.0, kind), dates, fixed=fixed, maturity=0.8)
    result = sg.price(sg.BlackScholes(**TWO), option, rtol=1e-5, greeks=names, sensitivities=["dividends"])

    def exact(key="rate", move=0.0, passed=0.0):
        return by_quadrature(TWO | {key: np.add(TWO[key], move)}, 96.0, kind, dates - passed, fixed, 0.8 - passed)

    first, second = np.eye(2)
    cross = slope(lambda h: slope(lambda k: exact("spots", h * first + k * second), 0.1), 0.1)
    assert result.converged and result.price == pytest.approx(exact(), rel=1e-5)
    for ours, theirs in [
        (result.greeks["delta"][1], slope(lambda h: exact("spots", h * second))),
        (result.greeks["gamma"][0, 1], cross),
        (result.greeks["vega"][0], slope(lambda h: exact("vols", h * first))),
        (result.greeks["theta"], slope(lambda h: exact(passed=h))),
        (result.greeks["rho"], slope(lambda h: exact("rate", h))),
        (result.greeks["correlation"][0, 1], slope(lambda h: exact("correlation", h))),
        (result.sensitivities["dividends"][1], slope(lambda h: exact("dividends", h * second))),
    ]:
        assert ours == pytest.approx(theirs, rel=3e-4)


@pytest.mark.parametrize("market", [ONE, TWO], ids=["one asset", "two"])
def test_the_surface_of_a_ladder(market):
    strikes, dates = [90.0, 105.0], [0.2, 0.5]
    result = sg.price(sg.BlackScholes(**market), sg.Asian(sg.Basket(strikes, "put"), dates, fixed=[99.0]), rtol=1e-6)
    spots = np.array([[108.0, 93.0], [91.0, 88.0]])[:, : len(market["spots"])]

    def exact(move=0.0):
        return np.array(
            [[by_quadrature(market | {"spots": s + move}, k, "put", dates, [99.0]) for s in spots] for k in strikes]
        )

    assert result.surface(spots) == pytest.approx(exact(), abs=30e-6 * result.price.min())
    assert result.greeks_at(spots, ["delta"])["delta"].sum(axis=-1) == pytest.approx(slope(exact), rel=1e-4)


def test_a_fixing_today_moves_with_the_spot_but_does_not_age():
    option = sg.Asian(sg.Vanilla(100.0, "call"), [0.0, 0.25, 0.5])
    result = sg.price(sg.BlackScholes(**ONE), option, rtol=1e-6, greeks=["delta", "theta"])

    def exact(spot=100.0, passed=0.0):
        return by_quadrature(ONE | {"spots": [spot]}, 100.0, "call", np.array([0.25, 0.5]) - passed, [spot])

    assert result.price == pytest.approx(exact(), rel=1e-6)
    assert result.greeks["delta"] == pytest.approx([slope(lambda h: exact(100.0 + h))], rel=3e-5)
    assert result.greeks["theta"] == pytest.approx(slope(lambda h: exact(passed=h)), rel=3e-5)


def test_curves_and_their_sensitivities_by_knot():
    """With a knot on each date, the quotes are the law of the fixings."""
    dates, quotes = (
        np.array([0.3, 0.6, 1.0]),
        {"vols": np.array([0.35, 0.3, 0.28]), "rate": np.array([0.05, 0.04, 0.03])},
    )
    model = sg.BlackScholes(100.0, sg.Curve(dates, quotes["vols"]), rate=sg.Curve(dates, quotes["rate"]))
    result = sg.price(model, sg.Asian(sg.Vanilla(102.0, "call"), dates), rtol=1e-5, sensitivities=list(quotes))

    def exact(key="rate", move=0.0):
        vols, rates = (quotes | {key: quotes[key] + move}).values()
        covariance = np.minimum.outer(vols**2 * dates, vols**2 * dates)
        return np.exp(-rates[-1]) * lognormal_sum(100.0 * np.exp(rates * dates) / 3, covariance, 102.0, "call")

    assert result.price == pytest.approx(exact(), rel=1e-5)
    for key in quotes:
        by_knot = [slope(lambda h, key=key, knot=knot: exact(key, h * knot)) for knot in np.eye(3)]
        assert np.ravel(result.sensitivities[key]) == pytest.approx(by_knot, abs=3e-4 * np.abs(by_knot).max())


def test_calendar_dates_before_today_need_their_fixings():
    model, call = sg.BlackScholes(**ONE), sg.Vanilla(100.0, "call")
    dates = ["2026-11-02", "2026-12-01", "2027-03-15", "2027-05-27"]
    dated = sg.price(model, sg.Asian(call, dates, fixed=[97.0, 104.0]), today="2027-01-01")
    assert dated.price == sg.price(model, sg.Asian(call, [73 / 365, 146 / 365], fixed=[97.0, 104.0])).price
    unpaid = sg.Asian(call, dates[:2], fixed=[97.0, 104.0], maturity=dates[2])
    assert sg.price(model, unpaid, today="2027-01-01").price == pytest.approx(0.5 * np.exp(-0.04 * 0.2))
    for fixed in ([], [97.0], [97.0, 104.0, 99.0]):
        with pytest.raises(sg.InputError, match=r"fixed has .* 2 dates before today"):
            sg.price(model, sg.Asian(call, dates, fixed=fixed), today="2027-01-01")


def test_todays_fixing_may_be_given():
    model = sg.BlackScholes(**ONE)
    call = sg.Vanilla(100.0, "call")
    dates = ["2026-12-01", "2027-01-01", "2027-03-15"]
    given = sg.price(model, sg.Asian(call, dates, fixed=[97.0, 104.0]), today="2027-01-01", greeks=["delta"])
    assert given.price == pytest.approx(by_quadrature(ONE, 100.0, "call", [0.2], [97.0, 104.0]), rel=1e-4)
    assert given.greeks["delta"].item() < 1 / 3
    last = sg.price(model, sg.Asian(call, dates[:2], fixed=[97.0, 104.0]), today="2027-01-01")
    assert last.price == pytest.approx(0.5)
    with pytest.raises(sg.InputError, match="may have one for today"):
        sg.price(model, sg.Asian(call, dates, fixed=[97.0, 104.0, 99.0]), today="2027-01-01")


def geometric(market, dates, passed=0.0):
    """A put at 96 on the geometric mean of the assets, after a fixing of 97, by Black's formula."""
    spots, vols = np.array(market["spots"]), np.array(market["vols"])
    dates = np.array(dates) - passed
    weight = 1 / len(spots) / (len(dates) + 1)
    correlation = np.where(np.eye(len(spots)), 1.0, market["correlation"])
    variance = weight**2 * np.minimum.outer(dates, dates).sum() * (vols @ correlation @ vols)
    logarithms = np.log(spots) + np.outer(dates, market["rate"] - np.array(market["dividends"]) - vols**2 / 2)
    forward = 97.0 ** (1 / (len(dates) + 1)) * np.exp(weight * logarithms.sum() + variance / 2)
    upper = np.log(forward / 96.0) / np.sqrt(variance) + np.sqrt(variance) / 2
    return np.exp(-market["rate"] * dates[-1]) * (96.0 * ndtr(np.sqrt(variance) - upper) - forward * ndtr(-upper))


def floating(market, dates, passed=0.0):
    """A call on the spot at 0.8 less the mean, after a fixing of 97."""
    [spot], [vol], [dividend] = market["spots"], market["vols"], market["dividends"]
    times = np.append(dates, 0.8) - passed
    weights = np.append(np.full(len(dates), -1 / (len(dates) + 1)), 1.0)
    forwards = weights * spot * np.exp((market["rate"] - dividend) * times)
    paid = lognormal_sum(forwards, vol**2 * np.minimum.outer(times, times), 97.0 / (len(dates) + 1), "call")
    return np.exp(-market["rate"] * times[-1]) * paid


@pytest.mark.parametrize(
    ("market", "option", "reference"),
    [
        (ONE, sg.Asian(sg.Geometric(96.0, "put"), [0.3, 0.7], fixed=[97.0]), geometric),
        (TWO, sg.Asian(sg.Geometric(96.0, "put"), np.arange(1, 21) / 20, fixed=[97.0]), geometric),
        (ONE, sg.Asian(sg.Floating("call"), [0.3, 0.7], fixed=[97.0], maturity=0.8), floating),
    ],
    ids=["geometric", "geometric on two", "floating"],
)
def test_other_means_with_their_greeks_and_surface(market, option, reference):
    result = sg.price(sg.BlackScholes(**market), option, rtol=1e-5, greeks=["delta", "gamma", "vega", "theta", "rho"])
    first = np.eye(len(market["spots"]))[0]

    def exact(key="rate", move=0.0, passed=0.0):
        return reference(market | {key: np.add(market[key], move)}, option.dates, passed)

    assert result.converged and result.price == pytest.approx(exact(), rel=1e-5)
    assert result.surface([market["spots"] + 6 * first]) == pytest.approx([exact("spots", 6 * first)], rel=3e-4)
    for ours, theirs in [
        (result.greeks["delta"][0], slope(lambda h: exact("spots", h * first))),
        (result.greeks["gamma"][0, 0], slope(lambda h: slope(lambda k: exact("spots", (h + k) * first), 0.1), 0.1)),
        (result.greeks["vega"][0], slope(lambda h: exact("vols", h * first))),
        (result.greeks["theta"], slope(lambda h: exact(passed=h))),
        (result.greeks["rho"], slope(lambda h: exact("rate", h))),
    ]:
        assert ours == pytest.approx(theirs, rel=5e-4)


def test_a_floating_strike_counts_what_is_in_escrow():
    dividends = {"times": [0.5], "amounts": [4.0]}
    model = sg.BlackScholes(100.0, 0.3, cash_dividends=[dividends], dividend_model="escrowed")
    result = sg.price(model, sg.Asian(sg.Floating("put"), [0.25, 1.0]), rtol=1e-6)
    normals, weights = np.polynomial.hermite_e.hermegauss(40)
    first = 96.0 * np.exp(0.15 * normals - 0.15**2 / 2)  # the spot less its escrow, on the first date
    deviation = 0.3 * np.sqrt(0.75)
    upper = np.log(first / (first + 4.0)) / deviation + deviation / 2
    puts = (first + 4.0) * ndtr(deviation - upper) - first * ndtr(-upper)
    assert result.price == pytest.approx(puts @ weights / weights.sum() / 2, rel=1e-6)
    with pytest.raises(sg.InputError, match="cash_dividends"):
        sg.price(model, sg.Asian(sg.Geometric(100.0, "put"), [0.25, 1.0]))


def test_the_price_of_cerny_and_kyriakou():
    option = sg.Asian(sg.Vanilla(100, "call"), np.arange(1, 13) / 12, fixed=[100.0])
    result = sg.price(sg.BlackScholes(100, 0.17801, rate=0.0367), option, rtol=1e-6)
    assert result.price == pytest.approx(4.8819616, rel=1e-6)


def test_the_greeks_of_many_fixings_are_the_slopes_of_the_price():
    option = sg.Asian(sg.Vanilla(95.0, "call"), np.arange(1, 71) / 70)

    def priced(spot=100.0, vol=0.3, **options):
        return sg.price(sg.BlackScholes(spot, vol, rate=0.04), option, rtol=1e-5, **options)

    greeks = priced(greeks=["gamma", "vega"]).greeks
    bend = sum(weight * priced(100.0 + move).price for weight, move in ((1, -0.5), (-2, 0.0), (1, 0.5))) / 0.25
    assert greeks["gamma"].item() == pytest.approx(bend, rel=1e-3)
    assert greeks["vega"].item() == pytest.approx(slope(lambda h: priced(vol=0.3 + h).price, 0.003), rel=3e-4)


@pytest.mark.parametrize("is_smooth", [True, False])
def test_a_smooth_matrix_needs_few_entries_and_a_rough_one_gets_all(is_smooth):
    places, noise, asked = np.linspace(0.0, 1.0, 200), np.random.default_rng(0).normal(size=(200, 200)), []
    matrix = np.exp(-(np.add.outer(places, places) ** 2)) if is_smooth else noise + noise.T

    def entries(rows, columns):
        asked.append(len(rows))
        return matrix[None, rows, columns]

    [found], [error] = symmetric_matrices(entries, 200, np.array([1e-7]))
    assert np.abs(found - matrix).max() <= error <= 1e-7
    assert sum(asked) < 200 * 201 // 6 if is_smooth else sum(asked) == 200 * 201 // 2


@pytest.mark.parametrize(
    ("vol", "option", "paid"),
    [
        (0.3, sg.Asian(sg.Vanilla(90.0, "call"), [], fixed=[95.0, 105.0], maturity=1.0), 10.0),
        (0.3, sg.Asian(sg.Vanilla(40.0, "call"), [1.0], fixed=[100.0]), 10.0 + 50.0 * np.exp(0.04)),
        (0.0, sg.Asian(sg.Vanilla(90.0, "call"), [0.5, 1.0]), 50.0 * (np.exp(0.02) + np.exp(0.04)) - 90.0),
        (0.3, sg.Asian(sg.Vanilla(90.0, "call"), [0.0], maturity=1.0), 10.0),
        (0.3, sg.Asian(sg.Geometric(90.0, "call"), [], fixed=[80.0, 125.0], maturity=1.0), 10.0),
        (0.3, sg.Asian(sg.Floating("call"), [1.0]), 0.0),
    ],
    ids=["all fixed", "sure to pay", "no variance", "fixed today", "a product all fixed", "its own strike"],
)
def test_a_payment_whose_mean_is_known(vol, option, paid):
    result = sg.price(sg.BlackScholes(100.0, vol, rate=0.04), option, greeks=["gamma"])
    assert result.converged and result.price == pytest.approx(np.exp(-0.04) * paid, rel=1e-9)
    assert result.greeks["gamma"].item() == pytest.approx(0.0, abs=1e-9)


def test_a_grid_has_a_surface_too():
    result = sg.price(sg.BlackScholes(**ONE), sg.Asian(sg.Vanilla(100.0, "put"), [0.25, 0.5]), sg.Grid(level=3))
    exact = by_quadrature(ONE | {"spots": [104.0]}, 100.0, "put", [0.25, 0.5])
    assert result.converged is None and result.surface([104.0]) == pytest.approx([exact], rel=1e-5)


@pytest.mark.parametrize(
    ("changes", "named"),
    [
        ({"contract": {"type": "asian", "dates": [0.5, 0.25]}}, "dates"),
        ({"contract": {"type": "asian", "dates": []}}, "dates"),
        ({"contract": {"type": "asian", "dates": [0.5], "maturity": 0.4}}, "maturity"),
        ({"contract": {"type": "asian", "dates": [], "fixed": [1.0]}}, "maturity"),
        ({"contract": {"type": "asian", "dates": [0.5], "fixed": ["a"]}}, "fixed"),
        ({"contract": {"type": "asian", "dates": np.linspace(0.1, 1, 2001)}}, "2,001 fixings"),
        ({"payoff": {"type": "worst-of", "kind": "put", "strike": 100}}, "payoff"),
        (
            {
                "payoff": {"type": "geometric", "kind": "put", "strike": 1},
                "contract": {"type": "asian", "dates": [1], "fixed": [0]},
            },
            "fixed",
        ),
        ({"payoff": {"type": "floating", "kind": "put"}, "model": {"type": "black-scholes", **TWO}}, "one asset"),
        ({"maturities": [1.0]}, "maturities"),
        ({"model": job("heston")["model"]}, "jointly lognormal"),
    ],
)
def test_refusals(changes, named):
    with pytest.raises(sg.InputError, match=named):
        sg.run_job(job("black-scholes", "asian") | changes)
