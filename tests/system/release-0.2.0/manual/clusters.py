from concurrent.futures import ThreadPoolExecutor

import sgwave as sg

model = {"type": "black-scholes", "spots": [100, 96, 104], "vols": 0.25, "correlation": 0.5}
jobs = [
    {
        "model": model,
        "payoff": {"type": "basket", "kind": "call", "strike": 100},
        "contract": {"type": "european", "maturity": maturity},
    }
    for maturity in (0.5, 1.0, -1.0)
]
with ThreadPoolExecutor(2) as pool:
    for result in sg.run_book(jobs, executor=pool, greeks=["delta"]):
        print(result if isinstance(result, Exception) else result.price)
