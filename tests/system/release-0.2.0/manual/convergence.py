import sgwave as sg

job = {
    "model": {"type": "black-scholes", "spots": 100, "vols": 0.3, "correlation": 0.4},
    "payoff": {"type": "basket", "kind": "call", "strike": 100},
    "contract": {"type": "european", "maturity": 1.0},
}
study = sg.converge(job, dimensions=[2, 4], levels=range(4))
print(study.rates, study.rows[0])
