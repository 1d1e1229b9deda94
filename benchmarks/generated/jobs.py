"""Job number n: a model, a payoff, a contract and Greeks, drawn together.

Give a new feature dice of its own, and let it replace what was drawn. All jobs without it then stay as they are.
"""

from . import contracts, markets
from .draws import TODAY, Days, Dice
from .oracle.market import spots_of

COUNT = 3000  # in the suite
MODELS = {
    "black-scholes": 62,
    "gaussian-copula": 11,
    "local-volatility": 12,
    "heston": 7,
    "merton": 4,
    "kou": 2,
    "cgmy": 2,
}
CONTRACTS = {"european": 8, "bermudan": 22, "american": 14, "barrier": 28, "compound": 4, "autocallable": 10, "note": 8}
MATURITIES = {7: 4, 28: 10, 91: 20, 182: 26, 364: 30, 728: 10}  # days
DAILY_MATURITIES = {7: 1, 28: 3, 63: 4, 126: 2}
GREEKS = {"delta": 0.7, "gamma": 0.6, "theta": 0.4, "vega": 0.35, "rho": 0.3, "correlation": 0.3}


def _contract_kind(number, model, count):
    if model == "gaussian-copula":
        return "european"
    weights = dict(CONTRACTS)
    if model == "black-scholes":
        weights["asian"] = 8
    if count == 1 and model not in ("local-volatility", "heston"):
        weights["lookback"] = 4
    return Dice(number, "kind").pick(weights)


def _conventions(model, contract, count):
    """Of cash dividends. Those that the manual refuses for a whole model or contract are left out."""
    if contract == "lookback":
        return []
    if model == "gaussian-copula" or contract == "asian" or count > 3:
        return ["escrowed"]
    return ["spot", "spot", "escrowed"]


def _greeks(number, count):
    dice = Dice(number, "greeks")
    if dice.chance(0.45):
        return []
    return [name for name, share in GREEKS.items() if dice.chance(share) and (count > 1 or name != "correlation")]


def job(number):
    kind = Dice(number, "model kind").pick(MODELS)
    count = markets.asset_count(number, kind)
    contract = _contract_kind(number, kind, count)
    is_daily = contract in ("barrier", "autocallable", "note") and Dice(number, "daily").chance(0.12)
    dice = Dice(number, "days")
    year = dice.pick({None: 3, 252 if is_daily else 365: 7})
    days = Days(dice, dice.pick(DAILY_MATURITIES if is_daily else MATURITIES), year)
    model = markets.model(number, kind, days, _conventions(kind, contract, count))
    setting = contracts.Setting(Dice(number, "contract"), days, spots_of(model), is_daily)
    if contract == "asian":
        payoff, terms = contracts.asian(setting, takes_geometric="cash_dividends" not in model)
    else:
        payoff, terms = getattr(contracts, "european" if contract == "american" else contract)(setting)
    tables = {
        "model": model,
        "payoff": payoff,
        "contract": {"type": contract, **terms},
        "greeks": _greeks(number, count),
    }
    return ({} if year else {"today": str(TODAY)}) | {name: table for name, table in tables.items() if table}


def features(job):
    """Words by which to describe and to pick jobs."""
    model, terms, payoff = job["model"], job["contract"], job.get("payoff", {})
    words = [model["type"], f"{len(spots_of(model))}-asset", terms["type"], payoff.get("type", terms.get("on"))]
    kind = payoff.get("kind", "")
    words += ["digital" if kind.startswith("digital") else kind, model.get("dividend_model")]
    if terms["type"] == "barrier":
        watch = terms.get("dates", "continuous")
        words += [f"knock-{terms['knock']}", watch if isinstance(watch, str) else "dates"]
    knock_in = terms.get("knock_in")
    if watch := (knock_in if isinstance(knock_in, dict) else terms).get("watch"):
        words.append(watch if isinstance(watch, str) else "dates")
    words += [key for key in ("american", "issuer_call", "quanto") if key in terms or key in model]
    return [word for word in [*words, *job.get("greeks", [])] if word]
