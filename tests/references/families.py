"""One ordinary market under every model, as the tables of a job."""

COMMON = {"spot": 100.0, "rate": 0.03, "dividend": 0.01}
_HESTON = {"type": "heston", "v0": 0.05, "kappa": 2.0, "theta": 0.04, "sigma": 0.3, "rho": -0.5}
_GAUSSIAN = {"y0": 0.22, "alpha": 3.0, "m": 0.2, "beta": 0.1, "rho": -0.4}
_SSVI = {"vol": 0.25, "rho": -0.5, "eta": 0.8, "gamma": 0.45}
_SMILED = {"spots": [100.0], "smiles": [_SSVI], "correlation": 0.4, "rate": 0.03, "dividends": 0.01}
_CGMY = {"type": "cgmy", "C": 0.5, "G": 8.0, "M": 10.0, "Y": 0.8}


def _pair(table):
    return [table | {"spot": spot, "dividend": 0.01} for spot in (100.0, 96.0)]


def lognormal(count):
    spots, vols = [100.0, 96.0, 104.0, 98.0, 102.0, 99.0], [0.25, 0.2, 0.3, 0.22, 0.28, 0.24]
    market = {"spots": spots[:count], "vols": vols[:count], "correlation": 0.4, "rate": 0.03, "dividends": 0.01}
    return {"type": "black-scholes"} | market


MARKETS = {
    table["type"]: table
    for table in (
        lognormal(1),
        _SMILED | {"type": "gaussian-copula"},
        _SMILED | {"type": "local-volatility"},
        COMMON | _HESTON,
        COMMON | _GAUSSIAN | {"type": "stein-stein"},
        COMMON | _GAUSSIAN | {"type": "schobel-zhu"},
        COMMON | _GAUSSIAN | {"type": "scott", "y0": -1.5, "m": -1.6, "beta": 0.5},
        {"type": "multi-volatility", "assets": _pair(_HESTON), "correlation": 0.4, "rate": 0.03},
        COMMON | {"type": "variance-gamma", "sigma": 0.2, "nu": 0.15, "theta": -0.1},
        COMMON | _CGMY,
        COMMON | {"type": "merton", "sigma": 0.2, "lam": 0.5, "mu_j": -0.1, "sigma_j": 0.15},
        COMMON | {"type": "kou", "sigma": 0.2, "lam": 1.0, "p": 0.4, "eta_up": 12.0, "eta_down": 8.0},
        COMMON | {"type": "bns", "v0": 0.05, "lam": 1.5, "a": 1.0, "b": 20.0, "rho": -1.0},
        {"type": "clayton-levy", "assets": _pair(_CGMY), "theta": 1.0, "eta": 0.8, "rate": 0.03},
    )
}
TERMS = {
    "european": {"maturity": 0.5},
    "bermudan": {"dates": [0.25, 0.5]},
    "american": {"maturity": 0.5},
    "barrier": {"maturity": 0.5, "knock": "out", "lower": 75.0},
    "lookback": {"maturity": 0.5},
    "compound": {"maturity": 0.5, "outer_maturity": 0.25, "outer_strike": 0.2, "outer_kind": "call"},
    "asian": {"dates": [0.25, 0.5]},
    "autocallable": {"dates": [0.25, 0.5], "notional": 100.0, "coupon": 0.02, "autocall": 1.0, "knock_in": 0.8},
}


def job(model, contract="european", /, payoff=None, **changes):
    """By default a put on the mean of the assets. `model` is a table, or the name of one."""
    tables = {
        "model": MARKETS[model] if isinstance(model, str) else model,
        "payoff": payoff or {"type": "basket", "kind": "put", "strike": 100.0},
        "contract": {"type": contract} | TERMS[contract],
    } | changes
    is_note = tables["contract"].get("type") == "autocallable"
    if is_note and isinstance(payoff := tables["payoff"], dict) and payoff.get("strike") == 100.0:
        tables["payoff"] = payoff | {"strike": 1.0, "initial": 100.0}
    return tables


def desk_jobs():
    """By name: a quick job for each kind of term sheet and market that a desk has. Their dates are text."""
    curve = {"times": ["2027-06-15", "2028-03-15"], "values": [0.035, 0.03]}
    vols = [{"times": [0.25, 1.0], "values": [0.3, 0.25]}, 0.2]
    paid = [{"times": ["2027-05-12"], "amounts": [1.5]}]
    quanto = {"rates": [0.03, 0.01], "fx_vols": [0.0, 0.1], "correlations": [0.0, -0.3]}
    worst = {"type": "worst-of", "kind": "put", "strike": 1.0, "initial": [105.0, 100.0]}
    smiles = {"spots": [100.0, 96.0], "smiles": [_SSVI, _SSVI | {"vol": vols[0]}]}
    watched = {"type": "barrier", "dates": [0.25, 0.5], "rebate": 1.0} | TERMS["barrier"]
    phoenix = {"type": "autocallable", "coupon_barrier": 0.9, "memory": True, "watch": "dates"} | TERMS["autocallable"]
    jobs = {
        "curves": job(lognormal(2) | {"rate": curve, "vols": vols}, "bermudan"),
        "spot dividends": job(lognormal(1) | {"cash_dividends": paid, "dividend_model": "spot"}, "american"),
        "escrowed dividends": job(lognormal(1) | {"cash_dividends": paid, "dividend_model": "escrowed"}),
        "quanto": job(lognormal(2) | {"quanto": quanto}),
        "asian": job(lognormal(2), contract={"type": "asian", "dates": [0.25, 0.5], "fixed": [97.0]}),
        "dated barrier": job(lognormal(2), contract=watched),
        "note": job(lognormal(2), payoff=worst, contract=phoenix),
        "copula": job(MARKETS["gaussian-copula"] | smiles),
        "local volatility": job("local-volatility", "american"),
    }
    return {name: own | {"today": "2027-03-15", "method": {"rtol": 3e-3}} for name, own in jobs.items()}
