"""Cash dividends and quantos, against finite differences, quadrature and Black's formula."""

import numpy as np
import pytest
from references.desk import lognormal_sum, with_dividends
from references.families import job, lognormal
from references.lognormal import black

import sgwave as sg

CONVENTIONS = ["spot", "escrowed"]
PAID = {"times": [0.3, 0.8, 1.4], "amounts": [2.0, 5.0, 3.0]}
QUANTO = {"rates": 0.01, "fx_vols": 0.15, "correlations": -0.5}


def one_asset(convention, paid=PAID, **changes):
    market = {"spots": 100.0, "vols": 0.25, "rate": 0.05, "cash_dividends": [paid], "dividend_model": convention}
    return market | changes


def slope(function, step=1e-4):
    return (function(step) - function(-step)) / (2 * step)


@pytest.mark.parametrize("convention", CONVENTIONS)
def test_an_american_call_is_exercised_just_before_ex_dates(convention):
    market, names = one_asset(convention), ["delta", "rho"]
    result = sg.price(sg.BlackScholes(**market), sg.American(sg.Vanilla(98.0, "call"), 1.0), greeks=names)

    def exact(key="rate", move=0.0):
        return with_dividends(market | {key: market[key] + move}, 98.0, "call", 1.0, exercise=[0.3, 0.8])

    assert result.converged and result.price == pytest.approx(exact(), rel=1e-4)
    assert result.greeks["delta"].item() == pytest.approx(slope(lambda h: exact("spots", h)), rel=1e-3)
    assert result.greeks["rho"] == pytest.approx(slope(lambda h: exact("rate", h), 1e-3), rel=3e-3)


@pytest.mark.parametrize("convention", CONVENTIONS)
def test_a_spot_that_falls_through_a_barrier_touches_it(convention):
    """The ex-dates include today and the maturity."""
    market = one_asset(convention, {"times": [0.0, 0.5, 1.0], "amounts": [2.0, 20.0, 3.0]})
    option = sg.Barrier(sg.Vanilla(98.0, "put"), 1.0, "out", 60.0, 140.0, rebate=2.0)
    result = sg.price(sg.BlackScholes(**market), option, greeks=["delta", "gamma"])
    low, own, high = with_dividends(
        market, 98.0, "put", 1.0, lower=60.0, upper=140.0, rebate=2.0, spots=[99.9, 100, 100.1]
    )
    assert result.converged and result.price == pytest.approx(own, rel=1e-4)
    assert result.greeks["delta"].item() == pytest.approx((high - low) / 0.2, rel=3e-3)
    assert result.greeks["gamma"].item() == pytest.approx((high - 2 * own + low) / 0.01, rel=1e-2)


def test_the_call_of_haug_haug_and_lewis():
    market = one_asset("spot", {"times": [0.5], "amounts": [7.0]}, vols=0.3, rate=0.06)
    result = sg.price(sg.BlackScholes(**market), sg.European(sg.Vanilla([100.0, 130.0], "call"), 1.0), rtol=1e-6)
    assert result.price == pytest.approx([11.106242463, with_dividends(market, 130.0, "call", 1.0)], rel=2e-6)


@pytest.mark.parametrize("dates", [[1.0], [0.0, 0.5, 0.8]], ids=["european", "asian"])
@pytest.mark.parametrize("quanto", [None, QUANTO], ids=["at home", "quanto"])
def test_an_escrowed_basket_with_its_greeks(dates, quanto):
    market = {
        "spots": np.array([100.0, 90.0]),
        "vols": np.array([0.3, 0.2]),
        "rate": 0.04,
        "dividends": np.full(2, 0.01),
    }
    model = sg.BlackScholes(
        **market, correlation=0.4, cash_dividends=[PAID, None], dividend_model="escrowed", quanto=quanto
    )
    call = sg.Basket(92.0, "call")
    option = sg.European(call, 1.0) if len(dates) == 1 else sg.Asian(call, dates, maturity=1.0)
    result = sg.price(model, option, greeks=["delta", "vega", "theta", "rho"], sensitivities=["dividends"])

    def exact(key="rate", move=0.0, passed=0.0):
        spots, vols, rate, yields = (market | {key: market[key] + move}).values()
        drifts = rate - yields if quanto is None else 0.01 - yields + 0.5 * vols * 0.15
        times = np.array([date for date in dates if date]) - passed

        def escrow(time):
            due = zip(np.subtract(PAID["times"][:2], passed), PAID["amounts"], strict=False)
            return np.array([sum(paid * np.exp(-drifts[0] * (date - time)) for date, paid in due if date > time), 0.0])

        means = ((spots - escrow(0.0)) * np.exp(np.outer(times, drifts))).ravel() / 2 / len(dates)
        cash = (sum(escrow(time) for time in times) + spots * (dates[0] == 0)).mean() / len(dates)
        covariance = np.kron(np.minimum.outer(times, times), np.outer(vols, vols) * [[1.0, 0.4], [0.4, 1.0]])
        return np.exp(-rate * (1.0 - passed)) * lognormal_sum(means, covariance, 92.0 - cash, "call")

    first = np.array([1.0, 0.0])
    assert result.converged and result.price == pytest.approx(exact(), rel=1e-4)
    assert result.surface([[104.0, 90.0]]) == pytest.approx([exact("spots", 4 * first)], rel=3e-3)
    for ours, theirs in [
        (result.greeks["delta"][0], slope(lambda h: exact("spots", h * first))),
        (result.greeks["vega"][0], slope(lambda h: exact("vols", h * first))),
        (result.greeks["theta"], slope(lambda h: exact(passed=h))),
        (result.greeks["rho"], slope(lambda h: exact("rate", h))),
        (result.sensitivities["dividends"][0], slope(lambda h: exact("dividends", h * first))),
    ]:
        assert ours == pytest.approx(theirs, rel=3e-3)


@pytest.mark.parametrize("terms", ["bermudan", "barrier"])
def test_a_quanto_is_an_asset_with_another_yield(terms):
    """Its vega and rho then follow by the chain rule."""
    tables = job(lognormal(1), terms, greeks=["vega", "rho"], sensitivities=["dividends"])
    ours = sg.run_job(tables | {"model": lognormal(1) | {"quanto": QUANTO}}, rtol=1e-3)
    plain = sg.run_job(tables | {"model": lognormal(1) | {"dividends": 0.03 - 0.5 * 0.15 * 0.25}}, rtol=1e-3)
    by_yield = plain.sensitivities["dividends"].item()
    assert ours.price == pytest.approx(plain.price, rel=1e-6)
    assert ours.greeks["vega"] == pytest.approx(plain.greeks["vega"] - 0.5 * 0.15 * by_yield, rel=1e-4)
    assert ours.greeks["rho"] == pytest.approx(plain.greeks["rho"] + by_yield, rel=1e-4)


def test_a_quanto_with_curves_has_its_vega_by_knot():
    dates, vols = np.array([0.5, 1.0]), np.array([0.35, 0.28])
    model = sg.BlackScholes(100.0, sg.Curve(dates, vols), rate=sg.Curve(dates, [0.05, 0.03]), quanto=QUANTO)
    result = sg.price(model, sg.European(sg.Vanilla(98.0, "call"), 1.0), sensitivities=["vols"])

    def exact(move=0.0):
        variances = (vols + move) ** 2 * dates
        mean_vol = np.sqrt(np.diff(variances, prepend=0.0) / 0.5).mean()
        return np.exp(-0.03) * black(100.0 * np.exp(0.01 + 0.5 * 0.15 * mean_vol), 98.0, np.sqrt(variances[1]), "call")

    by_knot = [slope(lambda h, knot=knot: exact(h * knot)) for knot in np.eye(2)]
    assert result.price == pytest.approx(exact(), rel=1e-4)
    assert np.ravel(result.sensitivities["vols"]) == pytest.approx(by_knot, rel=3e-3)


def test_ex_dates_before_today_are_dropped_with_their_amounts():
    dated = {"times": ["2026-10-01", "2027-03-15"], "amounts": [9.0, 2.0]}
    option = sg.European(sg.Vanilla(98.0, "call"), 1.0)
    ours = sg.price(sg.BlackScholes(**one_asset("escrowed", dated)), option, today="2027-01-01", maturities=[0.1])
    assert (
        ours.price
        == sg.price(sg.BlackScholes(**one_asset("escrowed", {"times": [0.2], "amounts": [2.0]})), option).price
    )
    assert ours.by_maturity[0] == sg.price(sg.BlackScholes(100.0, 0.25, rate=0.05), option.expiring(0.1)).price


@pytest.mark.parametrize("convention", CONVENTIONS)
def test_without_variance_the_forward_pays(convention):
    result = sg.price(sg.BlackScholes(**one_asset(convention, vols=0.0)), sg.European(sg.Vanilla(90.0, "call"), 1.0))
    assert result.price == pytest.approx(100 - 2 * np.exp(-0.015) - 5 * np.exp(-0.04) - 90 * np.exp(-0.05))


def paying(count, convention, **changes):
    return lognormal(count) | {"cash_dividends": [PAID] * count, "dividend_model": convention} | changes


@pytest.mark.parametrize(
    ("tables", "named"),
    [
        (job(paying(1, None)), "dividend_model"),
        (job(paying(1, "spots")), "dividend_model"),
        (job(paying(2, "spot", cash_dividends=[PAID])), "cash_dividends"),
        (job(paying(2, "spot", names=["A", "B"], cash_dividends={"C": PAID})), "cash_dividends names 'C'"),
        (job(paying(1, "spot", cash_dividends=[PAID | {"amounts": [1.0]}])), r"cash_dividends\[0\].amounts"),
        (job(paying(1, "spot", cash_dividends=[PAID | {"amounts": -1.0}])), r"cash_dividends\[0\].amounts"),
        (job(paying(1, "spot", cash_dividends=[PAID | {"times": [3, 2, 1]}])), r"cash_dividends\[0\].times"),
        (job(paying(1, "spot", cash_dividends=[{"times": "2027-01-05", "amounts": 1}])), "today"),
        (job(paying(1, "escrowed", spots=[1.5])), "less than the spot"),
        (job(paying(4, "spot")), "at most 3 assets"),
        (job(paying(1, "spot"), "asian"), "not lognormal"),
        (job(paying(1, "escrowed"), "lookback"), "lookback"),
        (job(paying(2, "escrowed"), "barrier"), "watched continuously"),
        (job(paying(2, "escrowed"), "bermudan", {"type": "worst-of", "kind": "put", "strike": 99}), "no sum"),
        (job(paying(2, "escrowed"), "bermudan", greeks=["rho"]), "rho"),
        (job(lognormal(2) | {"quanto": {"rates": 0.01}}), "quanto"),
        (job(lognormal(2) | {"quanto": QUANTO | {"correlations": 1.5}}), "quanto.correlations"),
    ],
)
def test_refusals(tables, named):
    with pytest.raises(sg.InputError, match=named):
        sg.run_job(tables)


@pytest.mark.parametrize("convention", CONVENTIONS)
@pytest.mark.parametrize("exercise", [[1.0], [0.3, 0.6, 1.0], "always"])
def test_dividends_with_curves(convention, exercise):
    times = [0.2, 0.5, 2.0]
    curves = {"rate": [0.02, 0.05, 0.07], "dividends": [0.0, 0.02, 0.01], "vols": [0.35, 0.28, 0.24]}
    market = one_asset(convention, **{name: sg.Curve(times, values) for name, values in curves.items()})
    put = sg.Vanilla(98.0, "put")
    option = sg.American(put, 1.0) if exercise == "always" else sg.Bermudan(put, exercise)
    result = sg.price(sg.BlackScholes(**market | {"vols": [market["vols"]]}), option, rtol=2e-4)
    assert result.converged
    assert result.price == pytest.approx(with_dividends(market, 98.0, "put", 1.0, exercise=exercise), rel=2e-4)


@pytest.mark.parametrize(
    ("convention", "kind", "level"), [("spot", "put", {"lower": 80.0}), ("escrowed", "call", {"upper": 125.0})]
)
def test_an_american_may_be_exercised_at_a_barrier_but_not_past_it(convention, kind, level):
    market, option = one_asset(convention), sg.Barrier(sg.Vanilla(98.0, kind), 1.0, "out", **level, american=True)
    result = sg.price(sg.BlackScholes(**market), option, rtol=1e-3)
    assert result.converged
    assert result.price == pytest.approx(with_dividends(market, 98.0, kind, 1.0, exercise="always", **level), rel=1e-3)


@pytest.mark.parametrize("ex_dates", [(0.004, 0.03), (0.254, 0.28), (0.25, 0.49)])
def test_independent_assets_that_go_ex_just_after_today_or_a_date(ex_dates):
    """Both stay above a level with the product of their chances. One asset alone is solved on other functions."""

    def survival(spots, vols, times):
        paid = [{"times": [time], "amounts": [3.5]} for time in times]
        model = sg.BlackScholes(spots, vols, 0.0, cash_dividends=paid, dividend_model="spot")
        return model, sg.Barrier(sg.Cash(1.0), 0.5, "out", lower=85, dates=[0.25, 0.5])

    assets = [100.0, 96.0], [0.3, 0.2], ex_dates
    each = [
        sg.price(*survival([spot], [vol], [time]), rtol=1e-8).price for spot, vol, time in zip(*assets, strict=True)
    ]
    for rtol in (1e-3, 1e-6):
        both = sg.price(*survival(*assets), rtol=rtol, progress=(lines := []).append)
        assert both.price == pytest.approx(np.prod(each), rel=rtol) and "waves" in both.details and len(lines) <= 5


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("ex_dates", [(0.2, 0.8), (2.1, 2.9)], ids=["early", "late"])
def test_a_note_on_an_asset_that_a_dividend_may_wipe_out(ex_dates, seed):
    """The second asset is never the worst, and the first alone is solved on splines."""
    rng = np.random.default_rng(seed)
    vol, paid = rng.uniform(0.7, 1.0), {"times": [rng.uniform(*ex_dates)], "amounts": [rng.uniform(15, 25)]}
    one = sg.BlackScholes([100.0], [vol], cash_dividends=[paid], dividend_model="spot")
    two = sg.BlackScholes({"A": 100, "B": 1e7}, [vol, 0.2], 0.0, cash_dividends={"A": paid}, dividend_model="spot")

    def note(payoff):
        return sg.Autocallable(payoff(1.0, "put", initial=100), [1.0, 2.0, 3.0], autocall=1.0, knock_in=0.7)

    exact = sg.price(one, note(sg.Vanilla), sg.Grid(level=4)).price
    for rtol in (1e-3, 1e-4):
        assert sg.price(two, note(sg.WorstOf), rtol=rtol).price == pytest.approx(exact, rel=rtol)
