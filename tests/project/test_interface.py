"""The public interface. Later releases may add to what is listed here, but change or remove nothing."""

import dataclasses
import inspect
from operator import attrgetter

import typer

import sgwave as sg
from sgwave.cli import app
from sgwave.contracts import CONTRACTS, PAYOFFS
from sgwave.entry.extremum import ExtremumLaw
from sgwave.methods import METHODS
from sgwave.models import MODELS
from sgwave.models.spectrum import Spectrum
from sgwave.parabolic import ParabolicSolution
from sgwave.portfolio import ValueAtRisk
from sgwave.studies import Convergence

CALLS = """
run_book(jobs, *, executor=None, progress=None, **options)
run_job(job, **options)
parabolic.solve_parabolic(problem, time, points, method=None, *, rtol=0.0001, atol=0.0, backend='auto',
    progress=None)
price(model, contract, method=None, *, rtol=0.0001, atol=None, greeks=(), sensitivities=(), maturities=None,
    today=None, backend='auto', executor=None, progress=None)
extremum_law(model, maturity, levels, method=None, *, kind='max', atol=1e-06, today=None, progress=None)
converge(study, *, dimensions=None, levels=None, csv=None, plot=None, backend=None, executor=None, progress=None)
American(payoff, maturity)
Asian(payoff, dates, *, fixed=(), maturity=None)
Autocallable(payoff, dates, *, notional=1.0, coupon=0.0, coupon_barrier=None, memory=False, missed_coupons=0,
    autocall=None, redemption=1.0, issuer_call=False, callable_from=0.0, knock_in=None, watch='maturity',
    knocked_in=False, calendar=None)
Note(on, initial, maturity, *, weights=None, paid=None, start=None, notional=1.0, coupons=None, calls=None,
    knock_in=None, final=1.0, spread=0.0, calendar=None, knocked_in=None, missed_coupons=None, called=None, owed=None,
    _rolled=None)
Note.rolled(closes, today, **layout)
Note.plot(file=None)
Coupons(dates, amount=None, *, rate=None, day_count='ACT/365', barrier=None, memory=False, paid=None)
Calls(dates, *, level=None, redemption=1.0, by='level', paid=None)
KnockIn(level, *, watch='maturity', final=((0.0, 0.0), (1.0, 1.0), (2.0, 1.0)))
schedule(start, end, every, *, calendar=None)
solve_for(model, contract, term, *, price, method=None, rtol=0.0001, atol=None, today=None, backend='auto')
Bermudan(payoff, dates)
European(payoff, maturity)
Barrier(payoff, maturity, knock, lower=None, upper=None, *, dates=None, rebate=0.0, knocked=False, american=False,
    calendar=None)
Compound(payoff, maturity, outer_maturity, outer_strike, outer_kind)
Lookback(payoff, maturity, extremum=None)
Basket(strike, kind, weights=None, *, initial=None)
BestOf(strike, kind, *, initial=None)
Cash(amount=1.0)
Floating(kind)
Geometric(strike, kind, weights=None, *, initial=None)
Vanilla(strike, kind, *, initial=None)
WorstOf(strike, kind, *, initial=None)
Adaptive(*, max_dofs=50000000, max_memory=None, surface_radius=1.0, max_seconds=None)
Aggregation(*, max_dofs=50000000, max_memory=None, surface_radius=1.0, max_seconds=None, rank=None, epsilon=None,
    order=1, formula='anchored')
Grid(*, level, degree=None, sparse=True, classic=False, domain=None, wavelets='orthonormal', scheme=None, steps=None,
    theta=None, max_memory=None)
BlackScholes(spots, vols=None, correlation=None, rate=0.0, dividends=0.0, *, covariance=None, names=None,
    cash_dividends=None, dividend_model=None, quanto=None)
GaussianCopula(spots, smiles, correlation=None, rate=0.0, dividends=0.0, *, names=None, cash_dividends=None,
    dividend_model=None, quanto=None)
LocalVolatility(spots, smiles, correlation=None, rate=0.0, dividends=0.0, *, names=None, cash_dividends=None,
    dividend_model=None, quanto=None)
SSVI(vol, rho, eta, gamma)
SSVI.implied_vol(moneyness, maturity)
Smile(maturities, strikes, vols, *, strike_unit=None, spot=None, growth=None, discounts=None, bids=None, asks=None,
    _dropped=None, _paid=None, _added=None)
Smile.from_quotes(quotes, *, spot=None, rate=None, dividend=None, today=None, asset=None, strike_unit=None,
    vol_unit=None, date_order=None, decimal=None, exercise='european', kind=None, maturity=None, default_today=None)
calibrate(model, smile, *, start=None, fixed=None, bounds=None, tolerance=0.001, backend='auto', progress=None)
Smile.implied_vol(moneyness, maturity)
Smile.plot(file=None)
Curve(times, values=None, *, discounts=None)
BNS(*, spot, rate=0.0, dividend=0.0, v0, lam, a, b, rho)
CGMY(*, spot, rate=0.0, dividend=0.0, sigma=0.0, C, G, M, Y)
ClaytonLevy(*, assets, theta, eta, rate=0.0)
Kou(*, spot, rate=0.0, dividend=0.0, sigma, lam, p, eta_up, eta_down)
Merton(*, spot, rate=0.0, dividend=0.0, sigma, lam, mu_j, sigma_j)
VarianceGamma(*, spot, rate=0.0, dividend=0.0, sigma, nu, theta)
MultiVolatility(assets, correlation=None, rate=0.0, names=None)
Heston(spot, v0, kappa, theta, sigma, rho, *, rate=0.0, dividend=0.0, risk_premium=0.0)
SchobelZhu(spot, y0, alpha, m, beta, rho, *, rate=0.0, dividend=0.0, risk_premium=0.0)
Scott(spot, y0, alpha, m, beta, rho, *, rate=0.0, dividend=0.0, risk_premium=0.0)
SteinStein(spot, y0, alpha, m, beta, rho, *, rate=0.0, dividend=0.0, risk_premium=0.0)
parabolic.Interval(low, high, left='zero', right='zero', *, cells=2, focus=(), kinks=())
parabolic.Parabolic(intervals, operator, initial=(), source=())
parabolic.Product(scale=1.0, functions=None, *, derivative=(), time=None)
BlackScholes.from_history(history, rate=0.0, dividends=0.0, *, window=None, periods_per_year=None, tickers=None,
    spots=None, date_order=None, decimal=None, price_column=None, cash_dividends=None, dividend_model=None,
    quanto=None)
BlackScholes.spectrum()
Market(today, spots, *, vols=None, smiles=None, correlation=None, rate=0.0, dividends=0.0, cash_dividends=None,
    dividend_model=None, quanto=None, sticky=None)
Market.read(file)
Market.model(assets=None, model=None)
Market.shifted(*, spots=None, vols=None, skew=None, correlation=None, rate=None, dividends=None, cash_dividends=None,
    days=0)
Trade(contract, quantity=1.0, *, assets=None, model=None)
Portfolio(trades)
Portfolio.risk(market, *, measures=None, **options)
Portfolio.scenarios(market, *, spots=None, vols=None, skew=None, correlation=None, rate=None, dividends=None,
    cash_dividends=None, days=None, **options)
Portfolio.value_at_risk(market, history, *, level=0.99, days=1, window=None, date_order=None, decimal=None,
    price_column=None, **options)
Portfolio.explain(before, after, *, closes=None, **options)
Curve.read(file, *, column=None, unit=None, quoted='continuous', sheet=None, date_order=None, decimal=None)
"""
RETURNED = {
    sg.Result: (
        "price error_estimate converged dofs backend seconds greeks sensitivities names details by_maturity engine "
        "setting implied_vol surface(spots, *, states=None) "
        "greeks_at(spots, greeks=('delta', 'gamma', 'theta'), *, states=None) "
        "exercise_now(spots, *, states=None) exercise_boundary(times) probabilities expected_life "
        "to_frame() plot(file=None, *, asset=0) to_dict()"
    ),
    ExtremumLaw: "probability error_estimate converged dofs backend seconds",
    ValueAtRisk: "value_at_risk expected_shortfall level days problems by_trade scenarios returns",
    Spectrum: "eigenvalues vectors recovery",
    Convergence: "title published relative rows skipped rates plot(path)",
    ParabolicSolution: "values error_estimate converged dofs backend seconds details at(points)",
}
ERRORS = {
    "InputError": ValueError,
    "BackendError": RuntimeError,
    "SolverError": ArithmeticError,
    "AccuracyWarning": UserWarning,
    "InputWarning": UserWarning,
    "HistoryWarning": UserWarning,
}
JOB_TYPES = """
black-scholes:BlackScholes heston:Heston stein-stein:SteinStein schobel-zhu:SchobelZhu scott:Scott
multi-volatility:MultiVolatility variance-gamma:VarianceGamma cgmy:CGMY merton:Merton kou:Kou bns:BNS
clayton-levy:ClaytonLevy gaussian-copula:GaussianCopula local-volatility:LocalVolatility
basket:Basket geometric:Geometric vanilla:Vanilla best-of:BestOf worst-of:WorstOf cash:Cash floating:Floating
european:European american:American bermudan:Bermudan barrier:Barrier lookback:Lookback compound:Compound
asian:Asian autocallable:Autocallable note:Note
adaptive:Adaptive grid:Grid aggregation:Aggregation
"""
COMMANDS = {
    "": "--version",
    "price": "--json --csv --chances --rtol --greeks --backend --today --plot --plot-value --plot-assets "
    "--scheduler --max-seconds --explain",
    "risk": "--output -o --closes --measures --rtol --max-seconds --spot-shocks --vol-shocks --date-order "
    "--decimal --backend --scheduler",
    "converge": "--dimensions --levels --csv --plot --backend --scheduler --list",
    "spectrum": "--plot --json --csv --window --periods-per-year --tickers --date-order --decimal --price-column",
    "fit": "--model --plot --json --spot --today --rate --dividend --exercise --asset --kind --maturity --strike-unit "
    "--vol-unit --date-order --decimal",
    "info": "",
}


def shape(function):
    """The signature without its annotations."""
    signature = inspect.signature(function)
    bare = [entry.replace(annotation=entry.empty) for name, entry in signature.parameters.items() if name != "self"]
    return str(signature.replace(parameters=bare, return_annotation=signature.empty))


def offered(kind):
    """The fields, methods and properties of a class that users are given but do not construct."""
    fields = [field.name for field in dataclasses.fields(kind)] if dataclasses.is_dataclass(kind) else kind._fields
    others = {name: value for name, value in vars(kind).items() if name not in fields}
    members = [name + shape(value) if callable(value) else name for name, value in others.items() if name[0] != "_"]
    return " ".join([*(name for name in fields if name[0] != "_"), *members])


def pinned_calls():
    lines = CALLS.strip().replace("\n    ", " ").splitlines()
    return {line.partition("(")[0]: line[line.index("(") :] for line in lines}


def test_the_exported_names():
    names = {name for name in pinned_calls() if "." not in name}
    assert set(sg.__all__) == set(dir(sg)) == {*names, *ERRORS, "Result", "__version__"}
    assert {name: getattr(sg, name).__base__ for name in ERRORS} == ERRORS


def test_the_arguments_of_functions_and_classes():
    assert {name: shape(attrgetter(name)(sg)) for name in pinned_calls()} == pinned_calls()


def test_the_fields_of_what_is_returned():
    assert {kind: offered(kind) for kind in RETURNED} == RETURNED
    assert offered(sg.BlackScholes).startswith("spots vols correlation rate dividends names ")


def test_the_types_in_jobs():
    """Their keys are the arguments of the classes."""
    known = MODELS | PAYOFFS | CONTRACTS | METHODS
    assert {f"{name}:{kind.__name__}" for name, kind in known.items()} == set(JOB_TYPES.split())


def test_the_commands_and_their_options():
    group = typer.main.get_command(app)
    options = {
        name: " ".join(flag for entry in command.params for flag in entry.opts if flag.startswith("-"))
        for name, command in {"": group, **group.commands}.items()
    }
    assert options == COMMANDS
